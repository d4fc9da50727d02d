"""What a guess that never looks at the signal would score on a variant's own test trials."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from frdw.dsp.arrays import FloatArray
from frdw.method.itr import bits_per_trial
from frdw.reporting.variants import Variant

_DRAWS = 4000


@dataclass(frozen=True)
class Guessing:
    """Of the mean over subjects. An ITR is never negative, so luck on a few trials adds up."""

    itr: float = math.nan  # on average
    itr_high: float = math.nan  # what it exceeds 1 time in 20
    accuracy_low: float = math.nan  # and what it stays below, 1 time in 20
    accuracy_high: float = math.nan


def guessing(variant: Variant, strategy: str, clock: str) -> Guessing:
    """At the variant's own decision times. Undefined for runs that do not record their classes."""
    n_classes = len(variant.repeats[0].runs[0].record.classes)
    columns = ("n_trials", "chance_accuracy", "decision_s")
    rows = list(zip(*(variant.by_subject(strategy, key).values() for key in columns), strict=True))
    if n_classes < 2 or np.isnan(rows).any():
        return Guessing()
    rng, expected, accuracies, rates = np.random.default_rng(0), [], [], []
    for n_trials, chance, decision_s in rows:
        n, share = round(n_trials), _largest_share(round(n_trials), n_classes, chance)
        by_count = 60 / (decision_s + overhead_s(variant, clock)) * _bits(n, n_classes)
        expected.append(stats.binom.pmf(np.arange(n + 1), n, share) @ by_count)
        n_right = rng.binomial(n, share, _DRAWS)
        accuracies.append(n_right / n)
        rates.append(by_count[n_right])
    low, high = np.quantile(np.mean(accuracies, axis=0), [0.05, 0.95]).tolist()
    lucky = float(np.quantile(np.mean(rates, axis=0), 0.95))
    return Guessing(float(np.mean(expected)), lucky, low, high)


def overhead_s(variant: Variant, clock: str) -> float:
    """What the clock adds to the window, as the variant's own figures imply it."""
    for repeat in variant.repeats:
        for figures in repeat.scores.values():
            if figures[clock] > 0:
                return figures["decision_s"] * (figures["itr"] / figures[clock] - 1)
    return 0.0 if clock == "itr" else math.nan


@cache
def _bits(n_trials: int, n_classes: int) -> FloatArray:
    return np.array([bits_per_trial(k / n_trials, n_classes) for k in range(n_trials + 1)])


@cache
def _largest_share(n_trials: int, n_classes: int, chance_accuracy: float) -> float:
    """The largest class's, which `chance_accuracy` gives away to within a trial."""
    shares = np.arange(math.ceil(n_trials / n_classes), n_trials + 1) / n_trials
    reached = stats.binom.ppf(0.95, n_trials, shares) / n_trials
    return float(shares[np.abs(reached - chance_accuracy).argmin()])
