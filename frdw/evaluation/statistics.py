"""Tests and intervals across subjects."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

ALPHA = 0.05
_MOST_EXACT = 50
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


def compare_paired(first: pd.Series, second: pd.Series) -> dict[str, Any]:
    """Test whether two sets of scores differ, on the subjects that both have.

    Parameters
    ----------
    first, second : Series
        One score for each subject, indexed by the subject.

    Returns
    -------
    dict
        The fields of `PairedTest`; `low` and `high`, the mean difference's 95% interval;
        `wilcoxon_p`; and `effect` (Cohen's dz) with its interval, `effect_low` and `effect_high`.
    """
    differences = (first - second).dropna().tolist()
    test = paired_t_test(differences, [0.0] * len(differences))
    row = asdict(test)
    row["low"], row["high"] = t_interval(differences)
    if test.undefined:
        return row | dict.fromkeys(("wilcoxon_p", "effect", "effect_low", "effect_high"), math.nan)
    root_n, df = math.sqrt(test.n_subjects), test.n_subjects - 1
    return row | {
        "wilcoxon_p": wilcoxon_p(differences),
        "effect": test.t / root_n,
        "effect_low": _noncentrality(test.t, df, 1 - ALPHA / 2) / root_n,
        "effect_high": _noncentrality(test.t, df, ALPHA / 2) / root_n,
    }


def with_holm(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Add `holm_p` and `wilcoxon_holm_p` to one family of rows from `compare_paired`."""
    for raw, corrected in (("p", "holm_p"), ("wilcoxon_p", "wilcoxon_holm_p")):
        for row, p in zip(rows, holm([row.get(raw, math.nan) for row in rows]), strict=True):
            row[corrected] = p
    return rows


def t_interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's 95% interval of the mean. It is NaN for fewer than two values."""
    n = len(values)
    if n < 2:
        return math.nan, math.nan
    reach = stats.t.ppf(1 - ALPHA / 2, n - 1) * np.std(values, ddof=1) / math.sqrt(n)
    return float(np.mean(values) - reach), float(np.mean(values) + reach)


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
