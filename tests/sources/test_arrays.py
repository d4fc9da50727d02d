import doctest
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from frdw.errors import FrdwError
from frdw.sources import arrays, mne_objects
from frdw.sources.arrays import from_arrays

X = np.random.default_rng(0).normal(scale=10, size=(40, 3, 200))
Y = np.tile([0, 1], 20)


def source(X=X, y=Y, **settings):
    return from_arrays(X, y, **{"sfreq": 100, **settings})


def signals(recordings):
    return np.array([recording.signal for recording in recordings])


def labels(recordings):
    return [label for recording in recordings for label in recording.labels.tolist()]


@pytest.mark.parametrize("module", [arrays, mne_objects])
def test_the_examples_in_the_docstrings_run(module):
    result = doctest.testmod(module)
    assert result.attempted > 0 == result.failed


@pytest.mark.parametrize(("test", "n_train"), [(None, 32), (0.5, 20)])
def test_the_last_trials_are_held_out(test, n_train):
    data = source(test=test).load("1")
    assert_array_equal(signals(data.train), X[:n_train])
    assert_array_equal(signals(data.test), X[n_train:])
    assert labels(data.train + data.test) == Y.tolist()
    assert len(data.notes) == 1
    assert f"the last {40 - n_train} of 40 trials" in data.notes[0]


@pytest.mark.parametrize(("tmin", "span", "cue"), [(0.5, (0.5, 2.5), -50), (-0.5, (0, 1.5), 50)])
def test_tmin_is_the_time_of_the_first_sample(tmin, span, cue):
    made = source(tmin=tmin)
    assert (made.layout(()).available_s, made.tmin) == (span, None)
    assert made.load("1").test[0].cues.tolist() == [cue]


@pytest.mark.parametrize(
    ("y", "classes"),
    [
        ([10, 2] * 20, ("2", "10")),
        (np.array([1.5, 0.1] * 20, np.float32)[:, None], ("0.1", "1.5")),
        ([True, False] * 20, ("False", "True")),
        (["left", "Left"] * 20, ("Left", "left")),
        (pd.Series(["b", "a"] * 20, index=range(40, 0, -1), dtype="category"), ("a", "b")),
        (["rest", 1] * 20, ("1", "rest")),
    ],
)
def test_classes_are_the_sorted_labels_as_text(y, classes):
    made = source(y=y)
    assert made.layout(()).classes == classes
    assert labels(made.load_whole("1").train) == [1, 0] * 20


@pytest.mark.parametrize("y", [[0] * 20 + [1] * 20, [0] * 18 + [1] * 3 + [0] * 2 + [1] * 17])
def test_of_trials_sorted_by_class_the_last_of_each_test(y):
    data = source(y=y).load("1")
    last = np.r_[np.flatnonzero(np.equal(y, 0))[-4:], 36:40]
    assert_array_equal(signals(data.test), X[last])
    assert_array_equal(signals(data.train), np.delete(X, last, axis=0))
    assert "drift alone" in data.notes[-1]


def test_a_mask_or_a_pair_names_the_test_and_the_whole_keeps_its_order():
    mask = np.arange(40) % 8 < 2
    masked, paired = source(test=mask), source(X[:30], Y[:30], test=(X[30:], Y[30:]))
    assert_array_equal(signals(masked.load("1").test), X[mask])
    assert_array_equal(signals(masked.load("1").train), X[~mask])
    assert_array_equal(signals(paired.load("1").test), X[30:])
    for made in (masked, paired):
        whole = made.load_whole("1")
        assert_array_equal(signals(whole.train), X)
        assert whole.test == whole.notes == made.load("1").notes == ()


def test_each_subject_has_its_own_trials():
    owners = np.tile([10, 10, 9, 9], 10)
    made = source(subjects=owners)
    assert made.subjects() == made.layout(()).subjects == ("9", "10")
    assert_array_equal(signals(made.load("9").test), X[owners == 9][16:])
    later = source(X[:32], Y[:32], subjects=owners[:32], test=(X[32:], Y[32:], owners[32:]))
    assert_array_equal(signals(later.load("10").test), X[[32, 33, 36, 37]])
    with pytest.raises(FrdwError, match="Its subjects: 9, 10"):
        made.load("1")


def test_the_arrays_of_a_real_npz_go_in_as_they_are(real_data):
    with np.load(real_data / "bciiv2a-slice" / "A01.npz") as saved:
        made = from_arrays(**{key: saved[key] for key in ("X", "y", "sfreq", "tmin", "ch_names")})
        assert_array_equal(signals(made.load_whole("1").train), saved["X"])
    assert (made.unit, len(made.layout(()).classes), made.layout(()).sfreq) == ("uV", 4, 250)


def test_too_few_trials_fail_only_when_some_are_held_out():
    made = source(X[:8], Y[:8])
    assert made.layout(()).classes == ("0", "1")
    assert made.fingerprint("1")
    assert len(made.load_whole("1").train) == 8
    with pytest.raises(FrdwError, match=r"too few trials to split: 0 \(4\), 1 \(4\)"):
        made.load("1")


def test_the_unit_is_guessed_aloud_and_without_the_test():
    guessed, told = source(X * 1e-6), source(X * 1e-3, unit="mV")
    assert "Guessed the unit V" in guessed.layout(()).notes[0]
    assert told.layout(()).notes == ()
    for made in (guessed, told):
        assert_allclose(signals(made.load_whole("1").train), X)
    mask = np.arange(40) < 20
    assert source(np.where(mask[:, None, None], X * 1e-6, X), test=mask).unit == "uV"


@pytest.mark.parametrize("n_channels", [1, 3])
def test_the_callers_array_is_neither_changed_nor_shared(n_channels):
    own = X[:, :n_channels] * 1e-6
    made = source(own)
    assert_array_equal(own, X[:, :n_channels] * 1e-6)
    own[:] = 0
    assert_allclose(signals(made.load_whole("1").train), X[:, :n_channels])


def test_it_can_be_replaced_printed_and_sent_to_another_process():
    made = replace(source(), tmin=0.5, tmax=1.5, window=50, validation=2, name="mine")
    assert (made.tmin, made.name, made.layout(()).available_s) == (0.5, "mine", (0, 2))
    assert len(repr(made)) < 200
    assert_array_equal(signals(pickle.loads(pickle.dumps(made)).load("1").test), X[32:])


def test_the_fingerprint_follows_content_and_settings():
    others = [
        source(X + 1),
        source(y=1 - Y),
        source(tmin=0.5),
        source(unit="mV"),
        source(test=0.5),
        source(test=np.arange(40) < 8),
    ]
    assert source().fingerprint("1") == source(X.copy()).fingerprint("1")
    assert len({made.fingerprint("1") for made in [source(), *others]}) == 7


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"X": X[0]}, r"not float64 of shape \(3, 200\)"),
        ({"X": X.astype(complex)}, "real numbers"),
        ({"X": [X[0], X[1, :, :5]]}, "differ in shape"),
        ({"X": X * np.nan}, "none of it is finite"),
        ({"X": X.transpose(0, 2, 1)}, "transpose"),
        ({"y": Y[:-1]}, "each of the 40 trials, but has 39"),
        ({"y": np.eye(2)[Y]}, r"shape \(40, 2\)"),
        ({"y": None}, "not None"),
        ({"y": np.r_[Y[:-1], np.nan]}, "no value at index 39"),
        ({"y": [None, *Y[1:]]}, "no value at index 0"),
        ({"y": [1] * 40}, "two classes or more"),
        ({"y": [1, "1"] * 20}, "read alike"),
        ({"subjects": [1, 2]}, "subjects needs one value for each"),
        ({"sfreq": 0}, "not a rate"),
        ({"sfreq": "250"}, "not a rate"),
        ({"tmin": 500}, "seconds"),
        ({"tmin": -3}, "no signal after the cue"),
        ({"unit": "tesla"}, "V, mV, uV"),
        ({"ch_names": ["C3", "C4"]}, "2 names"),
        ({"ch_names": ["C3", "c3", "C4"]}, "twice: C3, c3"),
        ({"test": 20}, "between 0 and 1"),
        ({"test": np.arange(30, 40)}, "40 booleans"),
        ({"test": Y}, "40 booleans"),
        ({"test": np.zeros(40, bool)}, "no test trial"),
        ({"test": (X[:, :2], Y)}, "same channels and samples"),
        ({"test": (-X, Y + 1)}, '"2" is only in the test'),
        ({"test": (-X, Y), "subjects": Y}, r"\(X, y, subjects\)"),
    ],
)
def test_bad_input_is_refused_with_its_cause(settings, message):
    with pytest.raises(FrdwError, match=message):
        source(**settings).layout(())
