"""What a guess that never looks at the signal would score on a variant's own test trials."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from frdw.dsp.arrays import FloatArray
from frdw.method.chance import ChanceTest, chance_test
from frdw.method.itr import bits_per_trial
from frdw.reporting.loading.variants import Variant

_DRAWS = 4000


@dataclass(frozen=True)
class Guessing:
    """Of the mean over subjects. An ITR is never negative, so luck on a few trials adds up."""

    itr: float = math.nan  # on average
    itr_high: float = math.nan  # what it exceeds 1 time in 20
    accuracy: float = math.nan
    accuracy_low: float = math.nan  # and what it stays below, 1 time in 20
    accuracy_high: float = math.nan
    test: ChanceTest | None = None

    @property
    def explains_accuracy(self) -> bool:
        """Whether the variant's accuracy cannot be told from guessing."""
        return self.test is not None and not self.test.beats_guessing


def guessing(variant: Variant, clock: str, strategy: str | None = None) -> Guessing:
    """At the variant's own decision times. Undefined for runs that do not record their classes."""
    n_classes = len(variant.classes)
    scores = variant.by_subject[strategy or variant.strategy]
    if n_classes < 2 or scores[["n_trials", "chance_accuracy"]].isna().any(axis=None):
        return Guessing()
    rows, extra_s = scores.to_dict("records"), overhead_s(variant, clock)
    rng, expected, accuracies, rates = np.random.default_rng(0), [], [], []
    for row in rows:
        n = round(row["n_trials"])
        if math.isnan(row["largest_class"]):  # earlier releases did not store it
            row["largest_class"] = _largest_share(n, n_classes, row["chance_accuracy"])
        by_count = 60 / (row["decision_s"] + extra_s) * _bits(n, n_classes)
        expected.append(stats.binom.pmf(np.arange(n + 1), n, row["largest_class"]) @ by_count)
        n_right = rng.binomial(n, row["largest_class"], _DRAWS)
        accuracies.append(n_right / n)
        rates.append(by_count[n_right])
    low, high = np.quantile(np.mean(accuracies, axis=0), [0.05, 0.95]).tolist()
    lucky = float(np.quantile(np.mean(rates, axis=0), 0.95))
    share = float(np.mean([row["largest_class"] for row in rows]))
    return Guessing(float(np.mean(expected)), lucky, share, low, high, chance_test(rows))


def overhead_s(variant: Variant, clock: str) -> float:
    """What the clock adds to the window, as the variant's own figures imply it."""
    rows = variant.results[variant.results[clock] > 0]
    return 0.0 if clock == "itr" else (rows.decision_s * (rows.itr / rows[clock] - 1)).mean()


@cache
def _bits(n_trials: int, n_classes: int) -> FloatArray:
    return np.array([bits_per_trial(k / n_trials, n_classes) for k in range(n_trials + 1)])


@cache
def _largest_share(n_trials: int, n_classes: int, chance_accuracy: float) -> float:
    """The largest class's, which `chance_accuracy` gives away to within a trial."""
    shares = np.arange(math.ceil(n_trials / n_classes), n_trials + 1) / n_trials
    reached = stats.binom.ppf(0.95, n_trials, shares) / n_trials
    return float(shares[np.abs(reached - chance_accuracy).argmin()])
