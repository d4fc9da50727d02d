"""The table of probabilities: the algorithms for all trials at once, with stopping as a lookup.

Nothing that fills the table depends on when a trial stopped, so one table serves every rule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.method.itr import NO_ANSWER, Clock, Score, score
from frdw.method.stopping import StoppingRule
from frdw.storage import read_arrays, write_arrays

FORMAT = 1


@dataclass(frozen=True)
class Decisions:
    """Each trial's outcome; all of shape (n_trials,)."""

    predictions: IntArray  # a class index, or NO_ANSWER
    confidences: FloatArray
    n_samples: IntArray


@dataclass(frozen=True)
class ProbabilityTable:
    """What a model says of each trial after each update."""

    probabilities: FloatArray  # (n_trials, n_lengths, n_classes); NaN where unreadable
    lengths: IntArray  # (n_lengths,), ascending; the last is N
    labels: IntArray  # (n_trials,), for scoring only
    full_length: BoolArray  # (n_trials,), trials that never stop early: those that start EA
    clock: Clock
    # (n_trials,), in a table that joins several: each trial's fold, or its training subject.
    groups: IntArray | None = None

    def select(self, which: slice | IntArray | BoolArray) -> "ProbabilityTable":
        own = {name: getattr(self, name)[which] for name in _BY_TRIAL}
        return replace(self, **own, groups=None if self.groups is None else self.groups[which])

    def parts(self) -> list["ProbabilityTable"]:
        """The tables that it was joined from."""
        if self.groups is None:
            return [self]
        return [self.select(self.groups == group) for group in np.unique(self.groups)]

    @classmethod
    def joined(cls, tables: Sequence["ProbabilityTable"]) -> "ProbabilityTable":
        """Of tables with the same lengths."""
        if len(tables) == 1:
            return tables[0]
        own: dict[str, Any] = {n: np.concatenate([vars(t)[n] for t in tables]) for n in _BY_TRIAL}
        groups = np.repeat(np.arange(len(tables)), [len(table.labels) for table in tables])
        return replace(tables[0], **own, groups=groups)

    def decide(self, rule: StoppingRule) -> Decisions:
        confidence = self.probabilities.max(axis=-1)
        sure = rule.sure_at(self.probabilities, self.lengths)
        stops = sure | (np.isnan(confidence) & (self.lengths >= rule.min_samples))
        if self.full_length.any():
            at_n = rule.only_at(int(self.lengths[-1]))
            sure[self.full_length] = at_n.sure_at(
                self.probabilities[self.full_length], self.lengths
            )
            stops[self.full_length] = False
        stops[:, -1] = True
        at = np.arange(len(stops)), stops.argmax(axis=1)
        answered = sure[at] if rule.abstain else ~np.isnan(confidence[at])
        predictions = np.where(answered, self.probabilities[at].argmax(axis=-1), NO_ANSWER)
        return Decisions(predictions, confidence[at], self.lengths[at[1]])

    def score(self, rule: StoppingRule) -> Score:
        return score_together([self], [rule])

    def save(self, path: Path) -> None:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        arrays |= {} if self.groups is None else {"groups": self.groups}
        clock = [self.clock.sfreq, self.clock.tmin, self.clock.rest_s]
        write_arrays(path, {"format": FORMAT, "clock": clock, **arrays})

    @classmethod
    def load(cls, path: Path) -> "ProbabilityTable":
        try:
            stored = read_arrays(path)
            if stored["format"] > FORMAT:
                raise FrdwError(f"{path} was written by a newer frdw. Upgrade frdw to read it.")
            arrays = {name: stored[name] for name in _ARRAYS}
            return cls(
                **arrays, clock=Clock(*stored["clock"].tolist()), groups=stored.get("groups")
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FrdwError(f"{path} is missing or damaged. Run its job again.") from error


_BY_TRIAL = ("probabilities", "labels", "full_length")
_ARRAYS = (*_BY_TRIAL, "lengths")


def score_together(tables: Sequence[ProbabilityTable], rules: Sequence[StoppingRule]) -> Score:
    """One subject's score, from folds that each have their own table and rule."""
    columns = []
    for table, rule in zip(tables, rules, strict=True):
        decided = table.decide(rule)
        # A trial that broke off is charged all it might have taken, or faults would raise the ITR.
        broke_off = np.isnan(decided.confidences) & (not rule.is_fixed)
        n_samples = np.where(broke_off, table.lengths[-1], decided.n_samples)
        columns.append((table.labels, decided.predictions, n_samples))
    labels, predictions, n_samples = np.concatenate(columns, axis=1)
    return score(labels, predictions, n_samples, tables[0].probabilities.shape[-1], tables[0].clock)
