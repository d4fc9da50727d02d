from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.method import tuning
from frdw.method.itr import Clock
from frdw.method.stopping import StoppingRule
from frdw.method.table import ProbabilityTable

LENGTHS = np.arange(10, 70, 10)
TRIAL = [
    [0.9, 0.05, 0.05],
    [0.5, 0.45, 0.05],
    [0.2, 0.6, 0.2],
    [0.1, 0.7, 0.2],
    [0.1, 0.8, 0.1],
    [0.3, 0.4, 0.3],
]


def table_of(probabilities, labels, full_length=False):
    waits = np.full(len(labels), full_length)
    return ProbabilityTable(
        np.array(probabilities), LENGTHS, np.array(labels), waits, Clock(250, 1, 2)
    )


def random_table(seed, n_trials=12):
    rng = np.random.default_rng(seed)
    return table_of(
        rng.dirichlet([2, 1, 0.5], (n_trials, 6)), rng.choice([0, 0, 0, 1, 2], n_trials)
    )


@pytest.mark.parametrize(
    ("rule", "stop"),
    [
        (StoppingRule(20, 0.5), 20),
        (StoppingRule(20, 0.3, margin=True), 30),
        (StoppingRule(10, 0.5, streak=2), 20),
        (StoppingRule(20, 0.5, streak=2), 40),  # not from before the minimum, nor across classes
        (StoppingRule(10, 0.5, streak=3), 50),
        (StoppingRule(10, 0.65, streak=3), 60),
        (StoppingRule(10, 0.0, streak=9), 60),
    ],
)
def test_rules_by_hand(rule, stop):
    assert table_of([TRIAL], [1]).decide(rule).n_samples == [stop]


def test_a_trial_that_waits_for_the_alignment_needs_no_streak_to_answer():
    rule = StoppingRule(10, 0.4, abstain=True, streak=3)
    assert table_of([TRIAL], [1], full_length=True).decide(rule).predictions == [1]


RULES = st.builds(
    StoppingRule,
    st.integers(1, 60),
    st.floats(0, 0.9),
    abstain=st.booleans(),
    margin=st.booleans(),
    streak=st.integers(1, 4),
)


@given(RULES, st.integers(0, 99))
def test_the_table_stops_where_a_live_trial_does(rule, seed):
    table = random_table(seed)
    shown = rule.min_samples <= LENGTHS
    for trial, stop in zip(table.probabilities, table.decide(rule).n_samples, strict=True):
        seen, lengths = list(trial[shown]), LENGTHS[shown].tolist()
        sure = (n for i, n in enumerate(lengths, 1) if rule.is_sure(seen[:i], lengths[:i]))
        assert stop == next(sure, 60)


@given(RULES, st.integers(0, 99))
def test_the_chosen_rule_is_the_best_of_all_by_brute_force(rule, seed):
    tables = [random_table(seed), random_table(seed + 1)]
    tuned = tuning.tune(
        tables,
        rule,
        clock="itr",
        calibrate=False,
        choose_tau=True,
        choose_length=True,
        accuracy=None,
    )
    lengths = LENGTHS[rule.min_samples <= LENGTHS].tolist()
    others = [replace(tuned.rule, min_samples=n) for n in lengths]
    others += [replace(tuned.rule, tau=tau) for tau in tuning._candidates(tables[0], rule)]
    assert tuned.rule.min_samples in lengths
    assert tuned.validation_itr == pytest.approx(
        max(tuning.mean_score(tables, r, "itr") for r in others)
    )
    fixed = {n: tuning.mean_score(tables, StoppingRule(n, 0), "itr") for n in lengths}
    assert fixed[tuned.best_fixed] == pytest.approx(max(fixed.values()))


def test_a_later_start_is_chosen_where_early_confidence_is_false():
    labels = np.arange(40) % 2
    second = np.where(labels[:, None], 0.9, 0.1) * np.ones(6)
    second[:, :3] = 0.9  # as sure, of one class always
    table = table_of(np.stack([1 - second, second], axis=-1), labels)
    rule = tuning.with_best_length([table], StoppingRule(10, 0.7), "itr_with_rest", True, True)
    assert rule.min_samples == 40
