"""Trials that are stored class by class."""

import numpy as np
import pytest

import frdw
from frdw.data.order import by_class, interleaved
from tests import mine


def test_only_long_runs_count():
    rng = np.random.default_rng(0)
    for odds in ([0.5, 0.5], [0.9, 0.1], [0.25] * 4):
        assert not any(by_class(rng.choice(len(odds), 100, p=odds)) for _ in range(200))
    assert by_class(np.repeat([0, 1], 5)) and by_class(np.repeat([0, 1, 0, 1], 20))
    assert interleaved(np.array([0, 0, 0, 0, 1, 1])).tolist() == [0, 4, 1, 2, 5, 3]


def scored(sort_training, sort_test):
    sides = []
    for seed, sort in enumerate((sort_training, sort_test)):
        X, y = mine.arrays(80, seed)
        order = np.argsort(y, kind="stable") if sort else slice(None)
        sides.append((X[order], y[order]))
    data = frdw.from_arrays(*sides[0], sfreq=250, test=sides[1], unit="uV")
    return frdw.evaluate(data, recipe="fast", aug="none", window=60, online={"timed_trials": 0})


def test_the_running_alignment_does_not_whiten_a_class_by_itself():
    with pytest.warns(UserWarning, match="training trials come class by class"):
        assert scored(True, True).results.accuracy.min() > 0.95


def test_a_test_set_in_such_an_order_is_told():
    with pytest.warns(UserWarning, match="test trials come class by class"):
        assert scored(False, True).results.accuracy.max() < 0.9
