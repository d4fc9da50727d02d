"""What stands beside a paired t-test: Wilcoxon's test, an effect size and Holm's correction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from frdw.evaluation.statistics import PairedTest, paired_t_test

_LEVEL = 0.95
_MOST_EXACT = 50


@dataclass(frozen=True)
class Comparison:
    test: PairedTest
    wilcoxon_p: float = math.nan
    effect: float = math.nan  # Cohen's d_z: the mean difference over the differences' SD
    effect_low: float = math.nan
    effect_high: float = math.nan


def compare(first: Mapping[str, float], second: Mapping[str, float]) -> Comparison:
    """Each maps a subject to its one value. Only the subjects in both count."""
    differences = [first[subject] - second[subject] for subject in first if subject in second]
    test = paired_t_test(differences, [0.0] * len(differences))
    if test.undefined:
        return Comparison(test)
    root_n, tail = math.sqrt(test.n_subjects), (1 - _LEVEL) / 2
    low, high = (_noncentrality(test.t, test.n_subjects - 1, q) for q in (1 - tail, tail))
    return Comparison(test, wilcoxon_p(differences), test.t / root_n, low / root_n, high / root_n)


def wilcoxon_p(differences: Sequence[float]) -> float:
    """Two-sided, with zeros dropped. It is exact for up to 50 subjects, also with ties."""
    values = np.round(differences, 12)  # equal differences tie, whatever their rounding errors
    values = values[values != 0]
    if len(values) > _MOST_EXACT:
        return float(stats.wilcoxon(values).pvalue)
    # With a tie or a zero SciPy tries every sign, or approximates. Counting rank sums is quicker.
    ranks = np.rint(2 * stats.rankdata(np.abs(values))).astype(int)
    ways = np.zeros(ranks.sum() + 1)
    ways[0] = 1
    for rank in ranks:
        ways[rank:] = ways[rank:] + ways[:-rank]
    smaller = min(ranks[values > 0].sum(), ranks[values < 0].sum())
    return min(1.0, float(2 * ways[: smaller + 1].sum() / ways.sum()))


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's adjusted p-values. A NaN stays one, and is no member of the family."""
    order = sorted((p, i) for i, p in enumerate(p_values) if not math.isnan(p))
    adjusted, highest = [math.nan] * len(p_values), 0.0
    for rank, (p, i) in enumerate(order):
        highest = max(highest, min(1.0, (len(order) - rank) * p))
        adjusted[i] = highest
    return adjusted


def _noncentrality(t: float, df: int, quantile: float) -> float:
    """That of the noncentral t distribution which has `t` at this quantile."""
    if abs(t) > 1e3:  # only the spread of the SD matters out here, where SciPy's CDF gives up
        return t * math.sqrt(stats.chi2.ppf(1 - quantile if t > 0 else quantile, df) / df)

    def excess(centre: float) -> float:
        below = special.nctdtr(df, centre, t)
        return (float(centre < t) if math.isnan(below) else below) - quantile  # NaN: a far tail

    reach = 4 * math.sqrt(1 + t * t / (2 * df))
    return optimize.brentq(excess, t - reach, t + reach, xtol=1e-8)
