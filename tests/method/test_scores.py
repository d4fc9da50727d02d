import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from frdw.errors import FrdwError
from frdw.evaluation.statistics import paired_t_test
from frdw.method import tuning
from frdw.method.chance import chance_accuracy
from frdw.method.itr import NO_ANSWER, Clock, bits_per_trial, itr, score
from frdw.method.stopping import StoppingRule, update_lengths
from frdw.method.table import ProbabilityTable

CLOCK = Clock(sfreq=250, tmin=1, rest_s=2)


def table(first_class, labels, lengths, full_length=None):
    p = np.array(first_class, dtype=float)
    waits = np.zeros(len(p), dtype=bool) if full_length is None else np.array(full_length)
    probabilities = np.stack([p, 1 - p], axis=-1)
    return ProbabilityTable(probabilities, np.array(lengths), np.array(labels), waits, CLOCK)


def drifting(n_trials, inverse_temperature=1.0):
    """Evidence that adds up; at a inverse_temperature of 1 these are the true posteriors."""
    rng = np.random.default_rng(0)
    labels = np.arange(n_trials) % 2
    steps = rng.normal(0.3 * (1 - 2 * labels)[:, None], 1, size=(n_trials, 15))
    odds = np.exp(inverse_temperature * 0.6 * steps.cumsum(axis=1))
    return table(odds / (1 + odds), labels, update_lengths(150, 10))


def test_itr_gives_a_figure_of_the_paper():
    assert itr(196 / 288, 4, 0.4) == pytest.approx(88.5, abs=0.1)
    assert 76.42 in [round(itr(k / 288, 4, 0.4), 2) for k in range(288)]


@given(n_classes=st.integers(2, 9), accuracy=st.floats(0, 1))
def test_bits_are_the_mutual_information_of_a_symmetric_channel(n_classes, accuracy):
    errors = [(1 - accuracy) / (n_classes - 1)] * (n_classes - 1)
    expected = math.log2(n_classes) - stats.entropy([accuracy, *errors], base=2)
    above_chance = accuracy > 1 / n_classes
    assert bits_per_trial(accuracy, n_classes) == pytest.approx(expected * above_chance, abs=1e-9)


def test_three_clocks_and_abstentions_by_hand():
    labels, predictions = np.array([0, 1, 0, 1]), np.array([0, 1, 0, NO_ANSWER])
    scored = score(labels, predictions, np.array([100, 100, 150, 150]), 2, CLOCK)
    assert (scored.accuracy, scored.unanswered, scored.answered_accuracy) == (0.75, 0.25, 1)
    assert (scored.itr, scored.itr_from_cue, scored.itr_with_rest) == (90, 30, 45 / 3.5)


def test_stopping_by_hand():
    rows = [[0.9, 0.75, 0.1], [0.9, 0.4, 0.375], [0.9, 0.9, 0.125], [0.9, np.nan, np.nan]]
    looked_up = table(rows, [0] * 4, [10, 20, 25], [False, False, True, False])
    decided = looked_up.decide(StoppingRule(15, 0.75))
    assert decided.n_samples.tolist() == [20, 25, 25, 20]
    assert decided.predictions.tolist() == [0, 1, 1, NO_ANSWER]
    assert looked_up.score(StoppingRule(15, 0.75)).decision_s == (20 + 25 + 25 + 25) / 4 / 250
    unsure = looked_up.decide(StoppingRule(15, 0.75, abstain=True))
    assert unsure.predictions.tolist() == [0, NO_ANSWER, 1, NO_ANSWER]


def test_a_table_is_stored_whole_and_damage_is_told(tmp_path):
    drifting(8).save(tmp_path / "t.npz")
    rule = StoppingRule(20, 0.7)
    assert ProbabilityTable.load(tmp_path / "t.npz").score(rule) == drifting(8).score(rule)
    (tmp_path / "t.npz").write_bytes(b"PK")
    with pytest.raises(FrdwError, match="damaged"):
        ProbabilityTable.load(tmp_path / "t.npz")


def test_calibration_undoes_overconfidence():
    inverse_temperature = tuning.fit_inverse_temperature(
        [drifting(4000, inverse_temperature=3)], 20
    )
    np.testing.assert_allclose(inverse_temperature[1:], 1 / 3, rtol=0.15)


def test_a_slower_clock_asks_for_a_higher_threshold():
    tables, rule = [drifting(1000)], StoppingRule(20, 0)
    quick, slow = (tuning.tau_for_itr(tables, rule, c, False) for c in ("itr", "itr_with_rest"))
    assert quick < slow
    best = max(tables[0].score(StoppingRule(20, t / 100)).itr for t in range(50, 100))
    assert tables[0].score(StoppingRule(20, quick)).itr == pytest.approx(best)


def test_true_confidences_find_the_threshold_without_the_labels():
    known = drifting(30_000)
    unlabelled = replace(known, labels=np.zeros_like(known.labels))
    tau = tuning.tau_for_itr([unlabelled], StoppingRule(20, 0), "itr", by_confidence=True)
    rates = {t: known.score(StoppingRule(20, t / 100)).itr for t in range(50, 100)}
    assert rates[round(100 * tau)] > 0.95 * max(rates.values())


def test_threshold_for_an_accuracy_is_the_lowest_that_reaches_it():
    tables, rule = [drifting(1000)], StoppingRule(20, 0)
    tau, reached = tuning.tau_for_accuracy(tables, rule, 0.8)
    lower, chosen = (tables[0].score(StoppingRule(20, t)).accuracy for t in (tau - 0.01, tau))
    assert reached and lower < 0.8 <= chosen
    assert not tuning.tau_for_accuracy(tables, rule, 0.999)[1]


def test_paired_t_test_equals_scipy_or_says_why_not():
    first, second = [3.0, 5.0, 4.0, 9.0], [1.0, 4.5, 5.0, 2.0]
    assert paired_t_test(first, second).p == pytest.approx(stats.ttest_rel(first, second).pvalue)
    assert "fewer than two" in paired_t_test([1], [2]).undefined
    assert "do not vary" in paired_t_test([1, 2], [2, 3]).undefined


def test_chance_by_hand():
    # Of 1024 ways to guess 10 trials, 56 get 8 or more right, and 11 get more than 8.
    assert chance_accuracy([5, 5]) == 0.8
