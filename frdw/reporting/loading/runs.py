"""Reading a run's folder."""

import csv
import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import InstanceOf, TypeAdapter

from frdw.errors import FrdwError
from frdw.evaluation.scores import PROBABILITY, kappa_and_auc
from frdw.method.itr import CLOCKS
from frdw.method.table import ProbabilityTable
from frdw.notes import Note
from frdw.run.folder import (
    CURVE_COLUMNS,
    DECISION_COLUMNS,
    FORMAT,
    RESULT_COLUMNS,
    RUN_COLUMNS,
    SELF_PACED_DECISION_COLUMNS,
    SELF_PACED_RESULT_COLUMNS,
    RunFolder,
)
from frdw.run.upgrade import stored_notes, upgraded
from frdw.storage import from_cell, newest, safe_name

T = TypeVar("T")
_REQUIRED = ("accuracy", "decision_s", *CLOCKS)
_TEXT = (*RUN_COLUMNS[:-1], "subject", "strategy", "label", "outcome", "prediction")
_NODES = ("dataset", "model", "aug", "filter", "online", "stop", "optimizer", "scheduler")
_PEEKED = (
    "its running alignment took its reference from samples after each decision, which no clock "
    "charges"
)
_VOTES = (
    "its CSP+SVM with more than two classes took its confidence from counts of votes, so the "
    "window was hardly dynamic"
)


@dataclass(frozen=True)
class Record:
    """What is needed of run.json."""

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
    validation_hits: float | None = None  # of a self-paced run
    notes: tuple[InstanceOf[Note], ...] = ()
    classes: tuple[str, ...] = ()
    sfreq: float | None = None
    decoder_is_strict: bool = False  # with decoder=, whose filter the config does not tell
    digests: dict[str, str] = field(default_factory=dict)  # of data from memory, by subject


@dataclass(frozen=True, eq=False)
class Run:
    """One job's results. Its other files are read when they are first needed."""

    path: Path | None  # None for a run that wrote no folder
    name: str  # its folder, seen from the one reported on
    record: Record
    results: pd.DataFrame = field(repr=False)  # the rows of results.csv
    modified: float = 0.0
    # The contents of files, by their path in the folder: those read, or all of a run without one.
    files: dict[str, Any] = field(default_factory=dict, repr=False)
    problems: list[str] = field(default_factory=list)  # warnings on the files read so far

    @cached_property
    def subjects(self) -> list[str]:
        """Those that have results."""
        return self.results.subject.unique().tolist()

    @property
    def is_self_paced(self) -> bool:
        return bool(self.record.recipe == "self_paced")

    @property
    def validate_only(self) -> bool:
        return bool(self.record.config.get("validate_only"))

    @property
    def decoders_only(self) -> bool:
        return self.record.split in ("all", "pooled") and not self.record.config.get("decoder")

    @property
    def tested(self) -> bool:
        """Whether it was meant to score test trials."""
        return not (self.validate_only or self.decoders_only)

    @property
    def lacking(self) -> list[str]:
        planned = self.record.subjects if self.tested else ()
        return [subject for subject in planned if subject not in self.subjects]

    @property
    def status(self) -> str:
        if self.record.status == "running":
            return "killed or still running"
        if self.record.status == "finished" and self.lacking:
            return "incomplete"
        return self.record.status

    @property
    def faults(self) -> list[str]:
        """Why an earlier release's figures are not those that the same settings give today."""
        if self.record.frdw != "0.1.0" or not self.record.subjects:
            return []
        model, found = self.record.config["model"], []
        if self.record.config["online"].get("alignment") == "running":
            found.append(_PEEKED)
        is_svm = str(model.get("_target_")).endswith(".CSPSVMSpec")
        if len(self.record.classes) > 2 and (is_svm or "csp_svm" in model.get("kinds", ())):
            found.append(_VOTES)
        return found

    @property
    def decisions(self) -> pd.DataFrame | None:
        return self.read("decisions.csv", _read_commands if self.is_self_paced else _read_decisions)

    def curve(self, subject: str) -> pd.DataFrame | None:
        """A self-paced subject's scores at each threshold."""
        return self.read(_curve_file(subject), lambda p: _read_csv(p, CURVE_COLUMNS, CURVE_COLUMNS))

    def table(self, subject: str, name: str) -> ProbabilityTable | None:
        return self.read(table_file(subject, name), ProbabilityTable.load)

    def read(self, file: str, reader: Callable[[Path], T]) -> T | None:
        """A file's content. It is None if the file is absent, or damaged, which is a problem."""
        if file not in self.files and self.path and newest(self.path / file).exists():
            path = newest(self.path / file)
            try:
                self.files[file] = reader(path)
            except FrdwError as error:
                self.files[file] = None
                self.warn(str(error).replace(str(path), file))
        return self.files.get(file)

    def warn(self, problem: str) -> None:
        if problem not in self.problems:
            self.problems.append(problem)


def table_file(subject: str, name: str) -> str:
    return f"tables/{safe_name(subject)}/{name}.npz"


def _curve_file(subject: str) -> str:
    return f"tables/{safe_name(subject)}/thresholds.csv"


def read_run(path: Path, name: str) -> Run:
    """Read run.json and results.csv, of which one may be absent."""
    results_file, record_file = newest(path / "results.csv"), newest(path / "run.json")
    record = _read_record(record_file) if record_file.exists() else None
    results = pd.DataFrame(columns=list(RESULT_COLUMNS))
    if results_file.exists() and _is_self_paced(results_file):
        results = _read_csv(results_file, SELF_PACED_RESULT_COLUMNS, SELF_PACED_RESULT_COLUMNS)
    elif results_file.exists():
        results = _read_results(results_file)
    if record is None:
        if results.empty:
            raise FrdwError("There is no run.json, and results.csv has no rows. Run the job again.")
        names = results[list(RUN_COLUMNS)].to_dict("records")[0]
        record = Record("finished", **names, subjects=tuple(results.subject.unique()), config={})
    modified = (results_file if results_file.exists() else record_file).stat().st_mtime
    run = Run(path, name, record, results, modified)
    if not run.is_self_paced:
        _add_kappa_and_auc(run)
    return run


def run_of(folder: RunFolder, tables: dict[str, dict[str, ProbabilityTable]], **facts: Any) -> Run:
    """The run that a job has just finished, in memory. `facts` are its last for run.json."""
    results = pd.DataFrame(folder.results, columns=list(folder.result_columns))
    results = results.where(results.notna(), math.nan).infer_objects()
    files: dict[str, Any] = {table_file(s, k): t for s in tables for k, t in tables[s].items()}
    files["decisions.csv"] = pd.DataFrame(folder.decisions, columns=list(folder.decision_columns))
    files |= {_curve_file(subject): pd.DataFrame(rows) for subject, rows in folder.curves.items()}
    record = _record(folder.record | facts | {"status": "finished"})
    return Run(None, "this run", record, results, files=files)


def _add_kappa_and_auc(run: Run) -> None:
    """Earlier releases stored neither, nor each class's probability at the decision."""
    classes, scores = run.record.classes, {}
    if run.results.kappa.notna().any() or not classes or run.decisions is None:
        return
    columns = [PROBABILITY + name for name in classes]
    for (subject, strategy), trials in run.decisions.groupby(["subject", "strategy"]):
        table = run.table(subject, "ea_frdw" if strategy.startswith("ea_") else "frdw")
        probabilities = np.full((len(trials), len(classes)), np.nan)
        if table is not None and np.array_equal(
            np.take(classes, table.labels, mode="clip"), trials.label
        ):
            stops = np.searchsorted(table.lengths[:-1], trials.n_samples)
            probabilities = table.probabilities[np.arange(len(trials)), stops]
        elif len(classes) == 2 and trials.prediction.notna().all():
            second = trials.confidence.where(trials.prediction == classes[1], 1 - trials.confidence)
            probabilities = np.column_stack([1 - second, second])
        rows = trials.assign(**dict(zip(columns, probabilities.T, strict=True)))
        scores[subject, strategy] = kappa_and_auc(rows.to_dict("records"), classes)
    keys = list(zip(run.results.subject, run.results.strategy, strict=True))
    for name in ("kappa", "auc"):
        run.results[name] = [scores.get(key, {}).get(name, math.nan) for key in keys]


def _record(stored: dict[str, Any]) -> Record:
    record = _RECORD.validate_python(stored | {"notes": stored_notes(stored)})
    config = upgraded(record.config) if record.config else {}
    # Only a job that was refused before it began may have recorded any config at all.
    if record.subjects and not all(isinstance(config[key], dict) for key in _NODES):
        raise ValueError("the config is not whole")
    return replace(record, config=config)


def _read_record(path: Path) -> Record:
    try:
        stored = json.loads(path.read_text(encoding="utf-8-sig"))
        if stored["format"] > FORMAT:
            raise FrdwError(
                f"run.json has format {stored['format']}, from a newer frdw. "
                "Upgrade frdw to read it."
            )
        return _record(stored)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise FrdwError("run.json is damaged, or is not frdw's. Run the job again.") from error


_RECORD = TypeAdapter(Record)


def _is_self_paced(results: Path) -> bool:
    """By the file's header, because run.json may be absent."""
    with suppress(OSError), results.open("rb") as file:
        return b",false_per_min," in file.readline()
    return False


def _read_commands(path: Path) -> pd.DataFrame:
    return _read_csv(path, SELF_PACED_DECISION_COLUMNS, SELF_PACED_DECISION_COLUMNS)


def _read_results(path: Path) -> pd.DataFrame:
    results = _read_csv(path, RESULT_COLUMNS, (*RUN_COLUMNS, "subject", "strategy", *_REQUIRED))
    strategies = {frozenset(names) for _, names in results.groupby("subject").strategy}
    if not np.isfinite(results[list(_REQUIRED)].to_numpy(float)).all():
        raise _damaged(path, "a row lacks one of its scores")
    if len(strategies) > 1 or any(not {"fw", "frdw"} <= names for names in strategies):
        raise _damaged(path, "a subject lacks some of its rows")
    return results


def _read_decisions(path: Path) -> pd.DataFrame:
    return _read_csv(path, DECISION_COLUMNS, ("subject", "strategy", "label", "n_samples"))


def _read_csv(path: Path, columns: Sequence[str], needed: Sequence[str]) -> pd.DataFrame:
    """Stricter than pandas, which fills a cut-off row and takes a subject "NA" for a gap.

    Those of today's `columns` that an earlier release lacked are empty.
    """
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = [cells for cells in csv.reader(file) if cells] or [[]]
        for column in needed:
            if column not in header:
                raise ValueError(f"it has no column {column}")
        for line, cells in enumerate(rows, 2):
            if len(cells) != len(header):
                raise ValueError(f"line {line} has {len(cells)} of {len(header)} cells")
        frame = {
            name: [_value(cells[i], name, name in columns) for cells in rows]
            for i, name in enumerate(map(from_cell, header))
        }
    except (OSError, ValueError, csv.Error) as error:
        raise _damaged(path, error) from error
    return pd.DataFrame(frame).reindex(columns=list(dict.fromkeys([*columns, *frame])))


def _value(cell: str, column: str, is_known: bool) -> Any:
    if not cell:
        return math.nan
    if column in _TEXT:
        return from_cell(cell)
    if cell.lower() in ("true", "false"):  # a spreadsheet saves them in capitals
        return cell.lower() == "true"
    with suppress(ValueError):
        return int(cell) if cell.isdecimal() else float(cell)
    if is_known:
        raise ValueError(f"its column {column} holds {cell!r}")
    return from_cell(cell)


def _damaged(path: Path, reason: object) -> FrdwError:
    return FrdwError(f"{path.name} is damaged ({reason}). Run the job again.")
