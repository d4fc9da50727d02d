"""The output folder of a run. docs/outputs.md describes its format."""

import shutil
from pathlib import Path
from typing import Any

from frdw import __version__
from frdw.storage import csv_text, remove, safe_name, write_json, write_text

FORMAT = 1
RUN_COLUMNS = ("dataset", "split", "recipe", "model", "aug", "seed")
RESULT_COLUMNS = (
    *RUN_COLUMNS,
    *("subject", "strategy", "n_trials", "accuracy", "decision_s"),
    *("itr", "itr_from_cue", "itr_with_rest"),
    *("update_ms_mean", "update_ms_sd", "update_ms_p99", "update_over_budget"),
    *("unanswered", "answered_accuracy", "chance_accuracy", "validation_itr"),
    *("window", "min_samples", "tau", "replicate", "members", "calibration"),
    *("best_fixed_accuracy", "best_fixed_decision_s"),
    *("best_fixed_itr", "best_fixed_itr_from_cue", "best_fixed_itr_with_rest"),
)
DECISION_COLUMNS = (
    "subject",
    "strategy",
    "trial",
    "label",
    "prediction",
    "confidence",
    "n_samples",
)
TEST_COLUMNS = (
    "first",
    "second",
    "measure",
    "n_subjects",
    "mean_difference",
    "t",
    "p",
    "undefined",
)


class RunFolder:
    """Rewrites each file whole and atomically, so that it is always as of a finished subject."""

    def __init__(self, path: Path, config: dict[str, Any]) -> None:
        """`config` is the plain config, which may not have been checked yet."""
        self.path = path
        self.identity = {key: _name(config.get(key)) for key in RUN_COLUMNS}
        self.results: list[dict[str, Any]] = []
        self.decisions: list[dict[str, Any]] = []
        self._record: dict[str, Any] = {
            "format": FORMAT,
            "frdw": __version__,
            "status": "running",
            "error": None,
            **self.identity,
            "experiment": config.get("experiment"),
            "subjects": [],
            "validation_itr": None,
            "notes": [],
            "config": config,
        }
        self._started = False

    def start(self, **facts: Any) -> None:
        """Take the folder over, once the config and the data are known to be sound."""
        if (self.path / "run.json").exists():
            for earlier in ("decoders", "tables", "weights"):
                shutil.rmtree(self.path / earlier, ignore_errors=True)
            remove(self.path / "tests.csv")
        self._started = True
        self.note(**facts)

    def note(self, **facts: Any) -> None:
        self._record |= facts
        if self._started:
            self._write_rows()  # a file that was open in a spreadsheet may be free by now
        # A job that never started leaves an earlier run in the same folder as it is.
        if self._started or not (self.path / "results.csv").exists():
            write_json(self.path / "run.json", self._record)

    def subject_path(self, kind: str, subject: str) -> Path:
        return self.path / kind / safe_name(subject)

    def add(self, results: list[dict[str, Any]], decisions: list[dict[str, Any]]) -> None:
        self.results += [self.identity | row for row in results]
        self.decisions += decisions
        place = {subject: i for i, subject in enumerate(self._record["subjects"])}
        for rows in (self.results, self.decisions):  # whichever subject finished first
            rows.sort(key=lambda row: place.get(row["subject"], 0))
        self._write_rows()

    def write_tests(self, rows: list[dict[str, Any]]) -> None:
        write_text(self.path / "tests.csv", csv_text(TEST_COLUMNS, rows))

    def _write_rows(self) -> None:
        write_text(self.path / "decisions.csv", csv_text(DECISION_COLUMNS, self.decisions))
        write_text(self.path / "results.csv", csv_text(RESULT_COLUMNS, self.results))


def _name(node: Any) -> Any:
    return node.get("name") if isinstance(node, dict) else node
