"""Reading a run's folder, and saying what became of its job."""

import csv
import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import InstanceOf, TypeAdapter

from frdw.errors import FrdwError
from frdw.notes import Note
from frdw.run.folder import FORMAT, RUN_COLUMNS
from frdw.run.upgrade import stored_notes, upgraded
from frdw.storage import from_cell, newest

_REQUIRED = ("accuracy", "decision_s", "itr", "itr_from_cue", "itr_with_rest")
_OPTIONAL = (
    *("update_ms_mean", "update_ms_sd", "update_ms_p99", "update_over_budget"),
    *("unanswered", "answered_accuracy", "chance_accuracy", "largest_class"),
    *("window", "min_samples", "tau", "members", "n_trials"),
    *(f"best_fixed_{name}" for name in _REQUIRED),
)

Figures = dict[str, float]  # by column of results.csv; NaN where the cell is empty
Scores = dict[str, Figures]  # one subject's, by strategy


@dataclass(frozen=True)
class Record:
    """What the report needs of run.json."""

    status: Literal["running", "finished", "failed", "interrupted"]
    dataset: Any
    split: Any
    recipe: Any
    model: Any
    aug: Any
    seed: Any
    subjects: tuple[str, ...]  # those planned
    config: dict[str, Any]  # empty if the folder has no run.json
    frdw: str = ""  # the version that ran it
    error: str | None = None
    validation_itr: float | None = None
    notes: tuple[InstanceOf[Note], ...] = ()
    classes: tuple[str, ...] = ()
    sfreq: float | None = None


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    name: str  # its folder, seen from the one reported on
    record: Record
    scores: dict[str, Scores] = field(repr=False)  # by subject
    modified: float

    @property
    def validate_only(self) -> bool:
        return bool(self.record.config.get("validate_only"))

    @property
    def decoders_only(self) -> bool:
        return self.record.split in ("all", "pooled")

    @property
    def tested(self) -> bool:
        """Whether it was meant to score test trials."""
        return not (self.validate_only or self.decoders_only)

    @property
    def lacking(self) -> list[str]:
        planned = self.record.subjects if self.tested else ()
        return [subject for subject in planned if subject not in self.scores]

    @property
    def status(self) -> str:
        if self.record.status == "running":
            return "killed or still running"
        if self.record.status == "finished" and self.lacking:
            return "incomplete"
        return self.record.status


_RECORD = TypeAdapter(Record)


def read_run(path: Path, name: str) -> Run:
    results, described = newest(path / "results.csv"), newest(path / "run.json")
    record = _read_record(described) if described.exists() else None
    scores: dict[str, Scores] = {}
    row: dict[str, str] = {}
    if results.exists():
        try:
            for row in _rows(results, (*RUN_COLUMNS, "subject", "strategy", *_REQUIRED)):
                scores.setdefault(from_cell(row["subject"]), {})[row["strategy"]] = _figures(row)
            if len({frozenset(by_strategy) for by_strategy in scores.values()}) > 1:
                raise ValueError("a subject lacks some of its rows")
            if any(not {"fw", "frdw"} <= by_strategy.keys() for by_strategy in scores.values()):
                raise ValueError("the rows of fw or frdw are missing")
        except (OSError, ValueError, csv.Error) as error:
            raise _damaged(results, error) from error
    if record is None:
        if not scores:
            raise FrdwError("There is no run.json, and results.csv has no rows. Run the job again.")
        names = {key: from_cell(row[key]) for key in RUN_COLUMNS}
        record = _RECORD.validate_python(
            {**names, "status": "finished", "subjects": list(scores), "config": {}}
        )
    modified = (results if results.exists() else described).stat().st_mtime
    return Run(path, name, record, scores, modified)


def read_stops(run: Run) -> dict[tuple[str, str], Counter[int]]:
    """For each subject and strategy, how many trials ended at each length."""
    path = newest(run.path / "decisions.csv")
    stops: dict[tuple[str, str], Counter[int]] = defaultdict(Counter)
    if path.exists():
        try:
            for row in _rows(path, ("subject", "strategy", "n_samples")):
                stops[from_cell(row["subject"]), row["strategy"]][int(row["n_samples"])] += 1
        except (OSError, ValueError, csv.Error) as error:
            raise _damaged(path, error) from error
    return dict(stops)


def _read_record(path: Path) -> Record:
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        if stored["format"] > FORMAT:
            raise FrdwError(
                f"run.json has format {stored['format']}, from a newer frdw. "
                "Upgrade frdw to read it."
            )
        record = _RECORD.validate_python(stored | {"notes": stored_notes(stored)})
        return replace(record, config=upgraded(record.config)) if record.config else record
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise FrdwError("run.json is damaged, or is not frdw's. Run the job again.") from error


def _rows(path: Path, needed: tuple[str, ...]) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file)
        header = next(reader, [])
        if absent := [column for column in needed if column not in header]:
            raise ValueError(f"it has no column {absent[0]}")
        for cells in filter(None, reader):
            if len(cells) != len(header):
                raise ValueError(f"line {reader.line_num} has {len(cells)} of {len(header)} cells")
            yield dict(zip(header, cells, strict=True))


def _figures(row: dict[str, str]) -> Figures:
    figures = {key: float(row.get(key) or "nan") for key in (*_REQUIRED, *_OPTIONAL)}
    for key, value in figures.items():
        if math.isinf(value) or (key in _REQUIRED and math.isnan(value)):
            raise ValueError(f"a row has no finite {key}")
    return figures


def _damaged(path: Path, error: Exception) -> FrdwError:
    return FrdwError(f"{path.name} is damaged ({error}). Run the job again.")
