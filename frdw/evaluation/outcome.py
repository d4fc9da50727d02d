"""Everything that one subject leaves behind."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from frdw.decoder.streaming import Decoder
from frdw.dsp.arrays import FloatArray
from frdw.evaluation.timing import time_updates
from frdw.method.chance import chance_accuracy, imbalance_remark
from frdw.method.itr import NO_ANSWER
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable
from frdw.method.tuning import Tuned

Row = dict[str, Any]


@dataclass
class Outcome:
    subject: str
    validation_itr: float
    notes: list[str] = field(default_factory=list)
    results: list[Row] = field(default_factory=list)  # of results.csv, less the run's own columns
    decisions: list[Row] = field(default_factory=list)
    # These two by the name of the dynamic strategy: `frdw`, and across subjects `ea_frdw`.
    tables: dict[str, ProbabilityTable] = field(default_factory=dict)
    weights: dict[str, bytes] = field(default_factory=dict)  # the networks' checkpoints
    decoder: Decoder | None = None

    @classmethod
    def begun(cls, subject: str, tuned: Tuned) -> "Outcome":
        notes = [f"Subject {subject}: {tuned.note}"] if tuned.note else []
        return cls(subject, tuned.validation_itr, notes)

    def remark(self, note: str | None) -> None:
        if note and note not in self.notes:
            self.notes.append(note)

    def add_strategies(
        self,
        prefix: str,
        table: ProbabilityTable,
        tuned: Tuned,
        decoder: Decoder,
        timed: FloatArray,
    ) -> None:
        """Add the rows of one model's three strategies. Updates are timed on the raw `timed`."""
        self.tables[f"{prefix}frdw"] = table
        classes, n_times = decoder.classes, int(table.lengths[-1])
        counts = np.bincount(table.labels, minlength=len(classes)).tolist()
        rules = {
            "fw": StoppingRule(n_times, 0.0),
            "fw_short": StoppingRule(tuned.rule.min_samples, 0.0),
            "frdw": tuned.rule,
        }
        for name, rule in rules.items():
            names: Row = {"subject": self.subject, "strategy": prefix + name}
            self.results.append(
                names
                | asdict(table.score(rule))
                | asdict(time_updates(decoder.with_rule(rule), timed))
                | {
                    "chance_accuracy": chance_accuracy(counts),
                    "validation_itr": tuned.validation_itr if name == "frdw" else None,
                    "window": n_times,
                    "min_samples": rule.min_samples,
                    "tau": rule.tau if name == "frdw" and rule.own is None else None,
                }
            )
            decided = table.decide(rule)
            self.decisions += [
                names
                | {
                    "trial": i + 1,
                    "label": classes[table.labels[i]],
                    "prediction": None if prediction == NO_ANSWER else classes[prediction],
                    "confidence": float(decided.confidences[i]),
                    "n_samples": int(decided.n_samples[i]),
                }
                for i, prediction in enumerate(decided.predictions)
            ]

    def remark_on_chance(self) -> None:
        (*_, table), row = self.tables.values(), self.results[-1]
        counts = np.bincount(table.labels, minlength=table.probabilities.shape[-1]).tolist()
        if remark := imbalance_remark(counts, row["decision_s"]):
            self.remark(f"Subject {self.subject}: {remark}")
