"""Comparing strategies across subjects, and what chance alone would give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

# (first, second): is the first strategy's ITR other than the second's?
COMPARISONS = (
    ("frdw", "fw"),
    ("frdw", "fw_short"),
    ("ea_frdw", "ea_fw"),
    ("ea_frdw", "ea_fw_short"),
    ("ea_frdw", "frdw"),
)


@dataclass(frozen=True)
class PairedTest:
    n_subjects: int
    mean_difference: float
    t: float = math.nan
    p: float = math.nan  # two-sided
    undefined: str = ""  # why t and p are not defined, if they are not


def paired_t_test(first: Sequence[float], second: Sequence[float]) -> PairedTest:
    """Each sequence has one value for each subject, in the same order."""
    differences = np.subtract(first, second)
    n, mean = len(differences), float(np.mean(differences)) if len(differences) else math.nan
    if n < 2:
        return PairedTest(n, mean, undefined="fewer than two subjects")
    if np.ptp(differences) <= 1e-9 * max(1.0, abs(mean)):
        return PairedTest(n, mean, undefined="the differences do not vary")
    result = stats.ttest_1samp(differences, 0.0)
    return PairedTest(n, mean, float(result.statistic), float(result.pvalue))


def chance_accuracy(class_counts: Sequence[int]) -> float:
    """The accuracy that guessing exceeds at most 1 time in 20 on these test trials.

    The guess is as good as a blind one can be: right as often as the largest class occurs.
    """
    n_trials = sum(class_counts)
    return float(stats.binom.ppf(0.95, n_trials, max(class_counts) / n_trials)) / n_trials
