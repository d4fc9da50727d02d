"""The table of probabilities, in which every strategy and threshold is a lookup."""

from dataclasses import dataclass
from pathlib import Path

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

    probabilities: FloatArray  # (n_trials, n_lengths, n_classes); NaN where the signal is flat
    lengths: IntArray  # (n_lengths,), ascending; the last is N
    labels: IntArray  # (n_trials,), for scoring only
    full_length: BoolArray  # (n_trials,), trials that never stop early: those that start EA
    clock: Clock

    def decide(self, rule: StoppingRule) -> Decisions:
        confidence = self.probabilities.max(axis=-1)
        stops = rule.stops(self.lengths, confidence) & ~self.full_length[:, None]
        stops |= np.isnan(confidence) & (self.lengths >= rule.min_samples)
        stops[:, -1] = True
        at = np.arange(len(stops)), stops.argmax(axis=1)
        answered = rule.answers(confidence[at])
        predictions = np.where(answered, self.probabilities[at].argmax(axis=-1), NO_ANSWER)
        return Decisions(predictions, confidence[at], self.lengths[at[1]])

    def score(self, rule: StoppingRule) -> Score:
        decided = self.decide(rule)
        n_classes = self.probabilities.shape[-1]
        # A trial that broke off is charged all it might have taken, or faults would raise the ITR.
        broke_off = np.isnan(decided.confidences) & (rule.tau > 0)
        n_samples = np.where(broke_off, self.lengths[-1], decided.n_samples)
        return score(self.labels, decided.predictions, n_samples, n_classes, self.clock)

    def save(self, path: Path) -> None:
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        clock = [self.clock.sfreq, self.clock.tmin, self.clock.rest_s]
        write_arrays(path, {"format": FORMAT, "clock": clock, **arrays})

    @classmethod
    def load(cls, path: Path) -> "ProbabilityTable":
        try:
            stored = read_arrays(path)
            if stored["format"] > FORMAT:
                raise FrdwError(f"{path} was written by a newer frdw. Upgrade frdw to read it.")
            arrays = {name: stored[name] for name in _ARRAYS}
            return cls(**arrays, clock=Clock(*stored["clock"].tolist()))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FrdwError(f"{path} is missing or damaged. Run its job again.") from error


_ARRAYS = ("probabilities", "lengths", "labels", "full_length")
