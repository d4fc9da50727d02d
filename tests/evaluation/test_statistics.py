import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

from frdw.evaluation.statistics import compare_paired, holm, wilcoxon_p


def compare(first, second):
    return SimpleNamespace(**compare_paired(pd.Series(first), pd.Series(second)))


def against_zero(differences):
    return compare(dict(enumerate(differences)), dict.fromkeys(range(len(differences)), 0.0))


def test_students_sleep_data():
    compared = against_zero([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
    assert (compared.t, compared.p) == pytest.approx((4.0621, 0.002833), rel=1e-3)
    assert compared.effect == pytest.approx(1.58 / 1.23, abs=1e-3)
    assert compared.wilcoxon_p == 2 / 2**9


@given(st.lists(st.integers(-30, 60), min_size=2, max_size=20))
def test_the_intervals_ends_put_t_in_the_tails(differences):
    assume(len(set(differences)) > 1)
    compared, n = against_zero(differences), len(differences)
    for effect, share in ((compared.effect_low, 0.975), (compared.effect_high, 0.025)):
        assert stats.nct.cdf(compared.t, n - 1, effect * math.sqrt(n)) == pytest.approx(
            share, abs=1e-5
        )


@pytest.mark.parametrize("spread", [1e-1, 1e-2, 1e-3, 1e-7])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_huge_effect_still_has_an_interval(spread, sign):
    compared = against_zero(sign * (1 + spread * np.array([-1.0, 0.0, 1.0])))
    ends = sorted(abs(end) * spread for end in (compared.effect_low, compared.effect_high))
    assert ends == pytest.approx(np.sqrt(stats.chi2.ppf([0.025, 0.975], 2) / 2), abs=0.02)
    assert compared.effect_low < compared.effect < compared.effect_high


@given(st.lists(st.integers(-4, 6), min_size=2, max_size=6))
def test_wilcoxon_with_ties_and_zeros_is_scipys_exhaustive_one(differences):
    assume(np.count_nonzero(differences) > 1)
    exhaustive = stats.wilcoxon(differences, method=stats.PermutationMethod())
    assert wilcoxon_p(differences) == pytest.approx(exhaustive.pvalue)


@pytest.mark.parametrize("n", [9, 50, 109])
def test_wilcoxon_without_ties_is_scipys(n):
    differences = np.random.default_rng(n).normal(0.3, size=n)
    assert wilcoxon_p(differences) == pytest.approx(stats.wilcoxon(differences).pvalue)


def test_holm_by_hand():
    adjusted = holm([0.01, math.nan, 0.04, 0.03, 0.005])
    assert adjusted == pytest.approx([0.03, math.nan, 0.06, 0.06, 0.02], nan_ok=True)
    assert holm([0.6, 0.7]) == [1.0, 1.0]


@pytest.mark.parametrize(
    ("differences", "reason"), [([], "fewer"), ([1.0], "fewer"), ([2.0, 2.0, 2.0], "do not vary")]
)
def test_what_is_not_defined_has_a_reason(differences, reason):
    compared = against_zero(differences)
    assert reason in compared.undefined
    assert np.isnan([compared.wilcoxon_p, compared.effect, compared.effect_low]).all()


def test_subjects_are_paired_by_name():
    compared = compare({"a": 3.0, "b": 5.0, "c": 9.0}, {"d": 0.0, "b": 4.0, "a": 1.0})
    assert (compared.n_subjects, compared.mean_difference) == (2, 1.5)
