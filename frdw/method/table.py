"""The table of probabilities: the algorithms for all trials at once, with stopping as a lookup.

Nothing that fills the table depends on when a trial stopped, so one table serves every rule.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.dsp.quality import ANY_SCALE, RmsRange, rms
from frdw.errors import FrdwError
from frdw.method.itr import NO_ANSWER, Clock, Score, score
from frdw.method.replication import to_window
from frdw.method.stopping import StoppingRule
from frdw.storage import read_arrays, write_arrays

FORMAT = 1
_BATCH = 64


@dataclass(frozen=True)
class OnlineTrials:
    """All that the simulation shows a model. The labels are not part of it."""

    signal: FloatArray  # (n_trials, ..., n_times): what `to_window` takes prefixes of
    n_usable: IntArray  # (n_trials,), the samples before a gap or a flat signal
    filter: Filter
    whiteners: FloatArray | None = None  # (n_trials, n_bands, n_channels, n_channels)
    rms_range: RmsRange = ANY_SCALE  # of the windows that the model can read

    def select(self, which: slice) -> "OnlineTrials":
        whiteners = None if self.whiteners is None else self.whiteners[which]
        return replace(
            self, signal=self.signal[which], n_usable=self.n_usable[which], whiteners=whiteners
        )

    def windows(self, n_seen: int, n_times: int) -> FloatArray:
        """(n_trials, n_bands, n_channels, n_times), of the first `n_seen` samples and no others."""
        windows = to_window(self.filter, self.signal[..., :n_seen], n_times)
        return windows if self.whiteners is None else self.whiteners @ windows

    def readable(self, lengths: IntArray | int, sizes: FloatArray) -> BoolArray:
        """Of windows with these lengths and this RMS (n_trials, n_lengths)."""
        low, high = self.rms_range
        return (self.n_usable[:, None] >= lengths) & (low <= sizes) & (sizes <= high)


# From a batch of trials and the lengths, to probabilities (batch, n_lengths, n_classes) and the
# windows' RMS (batch, n_lengths). Where a window cannot be read, the probabilities may be anything.
Fill = Callable[[OnlineTrials, IntArray], tuple[FloatArray, FloatArray]]


def tabulate(fill: Fill, trials: OnlineTrials, lengths: IntArray) -> FloatArray:
    """Probabilities (n_trials, n_lengths, n_classes); NaN where a signal cannot be read."""
    batches = []
    for at in range(0, len(trials.signal), _BATCH):
        batch = trials.select(slice(at, at + _BATCH))
        probabilities, sizes = fill(batch, lengths)
        batches.append(np.where(batch.readable(lengths, sizes)[..., None], probabilities, np.nan))
    return np.concatenate(batches).astype(np.float64)


def length_by_length(classify: Callable[[FloatArray, int], FloatArray], replicate: bool) -> Fill:
    """The plain way, which suits any model. `evaluation.filling` has the quicker ones."""

    def fill(trials: OnlineTrials, lengths: IntArray) -> tuple[FloatArray, FloatArray]:
        columns, sizes = [], []
        for n_seen in lengths.tolist():
            windows = trials.windows(n_seen, int(lengths[-1]) if replicate else n_seen)
            sizes.append(rms(windows))
            # A model need not cope with what the decoder never shows it.
            if (spoilt := ~trials.readable(n_seen, sizes[-1][:, None])[:, 0]).any():
                windows[spoilt] = np.random.default_rng(0).normal(size=windows[spoilt].shape)
            columns.append(classify(windows, n_seen))
        return np.stack(columns, axis=1), np.stack(sizes, axis=1)

    return fill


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
