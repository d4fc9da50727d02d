"""Comparing strategies across subjects."""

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
