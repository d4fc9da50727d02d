"""The output folder of a run. docs/outputs.md describes its format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from frdw import __version__
from frdw.run import earlier
from frdw.storage import atomic_file, csv_text, file_digest, safe_name, write_json, write_text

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
    *("largest_class", "kappa", "auc", "continual"),
)
DECISION_COLUMNS = (
    "subject",
    "strategy",
    "trial",
    "label",
    "prediction",
    "confidence",
    "n_samples",
    "session",
)
# A self-paced run has these in their place. Its decisions.csv has a row for each command.
SELF_PACED_MEASURES = ("hits", "shifted_hits", "wrong", "false_per_min", "median_delay_s")
SELF_PACED_RESULT_COLUMNS = (
    *(*RUN_COLUMNS, "subject", "strategy", "n_trials", *SELF_PACED_MEASURES),
    *("shifted_p", "rest_cue_commands", "n_commands", "rest_minutes", "unreadable"),
    *("validation_hits", "validation_false_per_min", "window", "tau"),
)
SELF_PACED_DECISION_COLUMNS = (
    *("subject", "strategy", "trial", "label", "prediction", "confidence"),
    *("recording", "time_s", "outcome", "delay_s"),
)
CURVE_COLUMNS = ("tau", *SELF_PACED_MEASURES)  # of tables/<subject>/thresholds.csv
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
    """Rewrites each file whole and atomically, so that it is always as of a finished subject.

    An earlier run in the folder stays until this one has a result. Users' files always stay.
    """

    def __init__(self, path: Path, config: dict[str, Any]) -> None:
        """`config` is the plain config, which may not have been checked yet."""
        self.path = path
        self.identity = {key: _name(config.get(key)) for key in RUN_COLUMNS}
        if config.get("decoder") is not None:  # the config's recipe, model and aug are not its own
            is_shipped = str(config["decoder"]).startswith("pretrained:")
            name = config["decoder"] if is_shipped else "decoder"
            self.identity |= {"recipe": "transfer", "model": name, "aug": "none"}
        self.results: list[dict[str, Any]] = []
        self.decisions: list[dict[str, Any]] = []
        self.curves: dict[str, list[dict[str, Any]]] = {}  # of a self-paced run, by subject
        self.files: dict[str, str] = {}  # the SHA-256 of the subjects' files, by relative path
        self.is_taken_over = False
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
            "files": self.files,
        }
        self._earlier_files: set[Path] = set()

    def start(self, **facts: Any) -> None:
        """Begin the run, with `facts` for run.json, once the config and the data are sound."""
        self._record |= facts
        self._earlier_files = earlier.files_of_run(self.path)
        if not earlier.has_result(self.path):
            self._take_over()

    def note(self, **facts: Any) -> None:
        """Add `facts` to run.json, unless that is still an earlier run's or a user's."""
        self._record |= facts
        path = self.path / "run.json"
        if self.is_taken_over:
            self._write_rows()  # a file that was open in a spreadsheet may be free by now
            write_json(path, self._record)
        elif not (self.path / "results.csv").exists():
            record = earlier.read_record(self.path)
            if not path.exists() or (record and not record.get("subjects")):
                write_json(path, self._record)

    @contextmanager
    def staging(self) -> Iterator["RunFolder"]:
        """Give a temporary folder for a subject's files, which move here when the block ends."""
        with TemporaryDirectory() as scratch:
            staged = Path(scratch)
            yield RunFolder(staged, {})
            self._take_over()
            paths = sorted(path for path in staged.rglob("*") if path.is_file())
            sources = {path.relative_to(staged).as_posix(): path for path in paths}
            for name in sources:
                if Path(name).name == earlier.DECODER_INDEX:
                    self._make_way(name, whole_folder=True)
            for name, source in sources.items():
                self._make_way(name)
                self.files[name] = file_digest(source)
            self.note()  # first, so that a crash leaves no file that run.json does not list
            for name, source in sources.items():
                with atomic_file(self.path / name) as file:
                    file.write(source.read_bytes())

    @property
    def record(self) -> dict[str, Any]:
        """A copy of what run.json holds."""
        return dict(self._record)

    @property
    def is_self_paced(self) -> bool:
        return self.identity["recipe"] == "self_paced"

    @property
    def result_columns(self) -> tuple[str, ...]:
        """Those of results.csv."""
        return SELF_PACED_RESULT_COLUMNS if self.is_self_paced else RESULT_COLUMNS

    @property
    def decision_columns(self) -> tuple[str, ...]:
        """Those of decisions.csv. The last ones hold each class's probability."""
        if self.is_self_paced:
            return SELF_PACED_DECISION_COLUMNS
        return (*DECISION_COLUMNS, *(f"p_{name}" for name in self._record.get("classes", ())))

    def subject_path(self, kind: str, subject: str) -> Path:
        return self.path / kind / safe_name(subject)

    def add(self, results: list[dict[str, Any]], decisions: list[dict[str, Any]]) -> None:
        self.results += [self.identity | row for row in results]
        self.decisions += decisions
        place = {subject: i for i, subject in enumerate(self._record["subjects"])}
        for rows in (self.results, self.decisions):  # whichever subject finished first
            rows.sort(key=lambda row: place.get(row["subject"], 0))
        self._take_over()
        self._write_rows()

    def write_tests(self, rows: list[dict[str, Any]]) -> None:
        write_text(self.path / "tests.csv", csv_text(TEST_COLUMNS, rows))

    def _take_over(self) -> None:
        """Replace the earlier run, if that has not been done yet."""
        if self.is_taken_over:
            return
        # Since the start, the user may have saved a decoder, and this run's logger has written.
        self._earlier_files &= earlier.files_of_run(self.path)
        rewritten = ["run.json", "results.csv", "decisions.csv"]
        logs_csv = _name(self._record["config"].get("logger")) == "csv"
        for name in [*rewritten, "tests.csv", *(["metrics.csv"] if logs_csv else [])]:
            self._make_way(name)
        earlier.delete(self.path, self._earlier_files - {self.path / name for name in rewritten})
        self._earlier_files = {path for path in self._earlier_files if path.exists()}
        self.is_taken_over = True
        self.note()

    def _make_way(self, name: str, whole_folder: bool = False) -> None:
        path = self.path / name
        if path.exists() and path not in self._earlier_files and name not in self.files:
            earlier.set_aside(path.parent if whole_folder else path)

    def _write_rows(self) -> None:
        write_text(self.path / "decisions.csv", csv_text(self.decision_columns, self.decisions))
        write_text(self.path / "results.csv", csv_text(self.result_columns, self.results))


def _name(node: Any) -> Any:
    return node.get("name") if isinstance(node, dict) else node
