"""Everything that one subject leaves behind."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.evaluation.timing import time_updates
from frdw.method.chance import chance_accuracy, imbalance_remark
from frdw.method.itr import CLOCKS, NO_ANSWER
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable, score_together
from frdw.method.tuning import TuningResult
from frdw.notes import about

Row = dict[str, Any]
VALIDATION = "_validation"  # after a strategy's name, for the table of its validation trials
BEST_FIXED = "best_fixed_"  # before a measure's name, in the row of a dynamic strategy


@dataclass(frozen=True)
class Played:
    """One model's test trials. A cross-validation has one of these for each fold."""

    table: ProbabilityTable
    tuned: TuningResult
    numbers: IntArray  # (n_trials,), counted from 1 over the subject's test trials
    faults: IntArray  # (n_trials, n_channels)
    stream: ProbabilityTable  # of every test trial, the unscored ones too


@dataclass
class Outcome:
    subject: str
    validation_itr: float
    notes: list[str] = field(default_factory=list)
    results: list[Row] = field(default_factory=list)  # of results.csv, less the run's own columns
    decisions: list[Row] = field(default_factory=list)
    # These two by the name of the dynamic strategy: `frdw`, and across subjects `ea_frdw`.
    # A table of validation trials has VALIDATION after that.
    tables: dict[str, ProbabilityTable] = field(default_factory=dict)
    weights: dict[str, bytes] = field(default_factory=dict)  # the networks' checkpoints
    decoder: Decoder | None = None

    @classmethod
    def begun(cls, subject: str, tuned: TuningResult) -> "Outcome":
        notes = [f"Subject {subject}: {tuned.note}"] if tuned.note else []
        return cls(subject, tuned.validation_itr, notes)

    def remark(self, *notes: str | None) -> None:
        self.notes += [note for note in notes if note and note not in self.notes]

    def add_strategies(
        self,
        prefix: str,
        folds: Sequence[Played],
        decoder: Decoder,
        tuned: TuningResult,
        timed: FloatArray,
        calibration: int = 0,
    ) -> None:
        """Add the rows of one model's three strategies.

        Updates are timed on the raw `timed`, with the decoder and the rules of `tuned`.
        """
        tables = [fold.table for fold in folds]
        counts = _class_counts(tables)
        windows = [int(table.lengths[-1]) for table in tables]
        for name, timed_rule in _rules(tuned, decoder.description.window_samples).items():
            rules = [_rules(f.tuned, n)[name] for f, n in zip(folds, windows, strict=True)]
            names: Row = {"subject": self.subject, "strategy": prefix + name}
            dynamic = name == "frdw"
            self.results.append(
                names
                | asdict(score_together(tables, rules))
                | asdict(time_updates(decoder, timed_rule, timed))
                | {
                    "chance_accuracy": chance_accuracy(counts),
                    "validation_itr": tuned.validation_itr if dynamic else None,
                    "window": _shared(windows),
                    "min_samples": _shared([rule.min_samples for rule in rules]),
                    "tau": _shared([r.tau for r in rules if dynamic and r.own is None]),
                    "calibration": calibration,
                }
                | _best_fixed(folds if dynamic else ())
            )
            rows = [
                names | row
                for fold, rule in zip(folds, rules, strict=True)
                for row in _decisions(fold, rule, decoder.classes)
            ]
            self.decisions += sorted(rows, key=lambda row: row["trial"])
        if _shared(windows):
            order = np.argsort(np.concatenate([fold.numbers for fold in folds]))
            self.tables[f"{prefix}frdw"] = ProbabilityTable.joined(tables).select(order)
            if validated := [fold.tuned.table for fold in folds if fold.tuned.table]:
                self.tables[f"{prefix}frdw{VALIDATION}"] = ProbabilityTable.joined(validated)

    def remark_on_chance(self, folds: Sequence[Played]) -> None:
        counts = _class_counts([fold.table for fold in folds])
        if remark := imbalance_remark(counts, self.results[-1]["decision_s"]):
            self.remark(about(self.subject, "imbalance", remark))


def _class_counts(tables: Sequence[ProbabilityTable]) -> list[int]:
    labels = np.concatenate([table.labels for table in tables])
    return np.bincount(labels, minlength=tables[0].probabilities.shape[-1]).tolist()


def _rules(tuned: TuningResult, n_times: int) -> dict[str, StoppingRule]:
    return {
        "fw": StoppingRule(n_times, 0.0),
        "fw_short": StoppingRule(tuned.rule.min_samples, 0.0),
        "frdw": tuned.rule,
    }


def _shared(values: Sequence[Any]) -> Any:
    """The value of every fold, or None if they chose different ones."""
    return values[0] if len(set(values)) == 1 else None


def _best_fixed(folds: Sequence[Played]) -> Row:
    """The control of a dynamic strategy: the fixed window that did best on validation."""
    rules = [StoppingRule(f.tuned.best_fixed, 0.0) for f in folds if f.tuned.best_fixed]
    scored = score_together([fold.table for fold in folds], rules) if rules else None
    names = ("accuracy", "decision_s", *CLOCKS)
    return {BEST_FIXED + name: scored and getattr(scored, name) for name in names}


def _decisions(fold: Played, rule: StoppingRule, classes: Sequence[str]) -> list[Row]:
    decided = fold.table.decide(rule)
    return [
        {
            "trial": int(fold.numbers[i]),
            "label": classes[fold.table.labels[i]],
            "prediction": None if prediction == NO_ANSWER else classes[prediction],
            "confidence": float(decided.confidences[i]),
            "n_samples": int(decided.n_samples[i]),
        }
        for i, prediction in enumerate(decided.predictions)
    ]
