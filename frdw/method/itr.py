"""The information transfer rate, on its three clocks."""

import math
from dataclasses import dataclass

import numpy as np

from frdw.dsp.arrays import IntArray

NO_ANSWER = -1
CLOCKS = ("itr", "itr_from_cue", "itr_with_rest")


def bits_per_trial(accuracy: float, n_classes: int) -> float:
    """Wolpaw's bits: zero at or below chance, log2(n_classes) when always right."""
    if accuracy <= 1 / n_classes:
        return 0.0
    bits = math.log2(n_classes) + accuracy * math.log2(accuracy)
    if accuracy < 1:
        bits += (1 - accuracy) * math.log2((1 - accuracy) / (n_classes - 1))
    return max(bits, 0.0)


def itr(accuracy: float, n_classes: int, trial_s: float) -> float:
    """Bits a minute, when a trial takes `trial_s` seconds."""
    return 60 / trial_s * bits_per_trial(accuracy, n_classes)


@dataclass(frozen=True)
class Clock:
    """What turns a window's length into time."""

    sfreq: float
    tmin: float  # from the cue to the window's first sample, in seconds
    rest_s: float

    def trial_s(self, n_samples: IntArray, name: str) -> float:
        """What a trial takes on average on one of the CLOCKS, from each one's window length."""
        overhead_s = (0.0, self.tmin, self.tmin + self.rest_s)[CLOCKS.index(name)]
        return float(np.mean(n_samples)) / self.sfreq + max(overhead_s, 0.0)


@dataclass(frozen=True)
class Score:
    n_trials: int
    accuracy: float  # of all trials: one without an answer counts as wrong
    decision_s: float  # the mean window length
    itr: float
    itr_from_cue: float
    itr_with_rest: float
    unanswered: float  # the share of trials that gave no command
    answered_accuracy: float  # of the others; NaN if there are none


def score(
    labels: IntArray, predictions: IntArray, n_samples: IntArray, n_classes: int, clock: Clock
) -> Score:
    """Score one subject's trials. A trial with NO_ANSWER takes its time and carries no bits."""
    correct, answered = predictions == labels, predictions != NO_ANSWER
    answered_accuracy = float(correct[answered].mean()) if answered.any() else math.nan
    bits = answered.mean() * bits_per_trial(answered_accuracy, n_classes) if answered.any() else 0
    decision_s, from_cue_s, with_rest_s = (clock.trial_s(n_samples, name) for name in CLOCKS)
    return Score(
        n_trials=len(labels),
        accuracy=float(correct.mean()),
        decision_s=decision_s,
        itr=float(60 * bits / decision_s),
        itr_from_cue=float(60 * bits / from_cue_s),
        itr_with_rest=float(60 * bits / with_rest_s),
        unanswered=float(1 - answered.mean()),
        answered_accuracy=answered_accuracy,
    )
