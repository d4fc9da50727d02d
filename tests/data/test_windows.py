from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from frdw.data.augment import RandomPrefix, Sliding
from frdw.data.splits import split_off_validation
from frdw.data.training_set import TrainingSet
from frdw.data.trials import cut_trials
from frdw.data.windows import WindowLoader
from frdw.dsp.covariance import covariance
from frdw.dsp.filters import Band, Filter
from frdw.errors import FrdwError
from frdw.method.alignment import AlignmentSpec
from frdw.method.settings import Settings
from frdw.method.trials import Trials
from frdw.sources.base import Recording
from tests.data.spans import span

PAPER = Filter((Band(8, 26, 5),), 250.0, causal=False)
NONE, OVERLAP = Sliding(name="none"), Sliding(name="overlap", stride=25)
FR, PREFIX = Sliding(name="fr", stride=25, share=0.7), RandomPrefix(name="prefix")


def trials_of(x):
    n = len(x)
    n_usable = np.full(x.shape[:2], x.shape[-1])
    return Trials(x, x[:, None], np.arange(n) % 2, n_usable, np.ones(n, dtype=bool))


def split(trials, validation=0.2):
    return split_off_validation("1", lambda: trials, span(0, 750, trials.raw.shape[1]), validation)


def settings(filter):
    sizes = {"start_samples": 0, "window_samples": 100, "step_samples": 10}
    return Settings(classes=("a", "b"), ch_names=(), sfreq=250.0, filter=filter, **sizes)


def numbered(n_trials=10):
    """Channel 0 holds 100 plus the trial's number, and channel 1 the sample's."""
    grid = np.meshgrid(100 + np.arange(n_trials), np.arange(750), indexing="ij")
    return trials_of(np.stack(grid, axis=1).astype(np.float32))


def loaders(trials, aug, lengths=(100,), design=PAPER):
    """For training and for validation."""
    training = TrainingSet([split(trials)])
    validates, resolved = training.splits[0].validates, settings(design)
    return [
        WindowLoader(training.gather([mask], (0,), None, resolved), aug, lengths, 64, 0, shuffle)
        for mask, shuffle in ((~validates, True), (validates, False))
    ]


def everything(loader):
    windows, labels = zip(*loader, strict=True)
    assert len(windows) == len(loader)
    return np.concatenate(windows), np.concatenate(labels)


@pytest.mark.parametrize(("aug", "n_each"), [(NONE, 7), (OVERLAP, 27), (FR, 28)])
def test_no_trial_feeds_both_training_and_validation(aug, n_each):
    (train, labels), (val, _) = map(everything, loaders(numbered(), aug))
    assert np.bincount(train[:, 0, 0].astype(int) - 100).tolist() == [n_each] * 8
    assert set(train[:, 0].ravel()) == set(range(100, 108))
    assert set(val[:, 0].ravel()) == {108, 109}
    assert (labels == train[:, 0, 0] % 2).all()


def test_fr_windows_repeat_their_front():
    windows, _ = everything(loaders(numbered(), FR)[1])
    assert windows[1, 1].tolist() == [*range(25, 95), *range(25, 55)]


def test_prefixes_have_online_lengths_and_change_each_epoch():
    loader = loaders(numbered(), PREFIX, (60, 70, 100), replace(PAPER, causal=True))[0]
    first, second = everything(loader)[0][:, 1], everything(loader)[0][:, 1]
    n_real = (np.ptp(first, axis=1) + 1).astype(int)
    assert set(n_real) == {60, 70, 100}
    assert (first == first[:, :1] + np.arange(100) % n_real[:, None]).all()
    assert sorted(first[:, 0]) != sorted(second[:, 0])


def test_zero_phase_prefixes_are_filtered_as_online():
    x = np.random.default_rng(0).normal(size=(10, 2, 750)).astype(np.float32)
    loader = loaders(trials_of(x), PREFIX, (60, 100))[1]
    places, (windows, _) = loader.places(), everything(loader)
    prefix = x[8, :, places.starts[3] :][:, : places.n_real[3]].astype(float)
    sos = signal.butter(5, [8, 26], "bandpass", fs=250, output="sos")
    expected = np.tile(signal.sosfiltfilt(sos, signal.detrend(prefix)), 2)[:, :100]
    assert_allclose(windows[3], expected, atol=1e-5)


@pytest.mark.parametrize("aug", [NONE, FR, PREFIX])
def test_a_filter_that_restarts_does_so_at_each_training_window(aug):
    x = np.random.default_rng(0).normal(size=(10, 2, 750)).astype(np.float32) + 50
    design = Filter((Band(8, 26, 2),), 250.0, causal=True, restart=True)
    loader = loaders(trials_of(x), aug, (60, 100), design)[1]
    places, (windows, _) = loader.places(), everything(loader)
    prefix = x[8, :, places.starts[3] :][:, : places.n_real[3]].astype(float)
    sos = signal.butter(2, [8, 26], "bandpass", fs=250, output="sos")
    steady = signal.sosfilt_zi(sos)[:, None] * prefix[:, :1]
    expected = np.tile(signal.sosfilt(sos, prefix, zi=steady)[0], 2)[:, :100]
    assert_allclose(windows[3], expected, atol=1e-4)


def test_each_source_subject_is_aligned_by_its_own_reference():
    rng = np.random.default_rng(0)
    mixed = [rng.normal(size=(3, 3)) @ rng.normal(size=(10, 3, 200)) for _ in range(2)]
    splits = [split(trials_of(x), 1) for x in mixed]
    masks = [~each.validates for each in splits]
    trials = TrainingSet(splits).gather(masks, (0,), AlignmentSpec("initial", 10), settings(PAPER))
    for own in np.split(trials.signals, 2):
        assert_allclose(covariance(own.mT).mean(axis=0), np.eye(3), atol=1e-4)


def test_a_class_with_too_few_trials_is_named():
    with pytest.raises(FrdwError, match='too few trials to split: the class "b" has 2'):
        split(numbered(5))


def test_spoilt_trials_are_dropped_and_counted():
    x = np.random.default_rng(0).normal(size=(2, 2000))
    x[0, 450] = np.nan
    x[:, 720:800] = 0
    cues = np.array([0, 400, 700, 1000, 1050, 1950])
    recording = Recording(x, cues, np.arange(6))
    trials, dropped = cut_trials([recording], span(10, 100, 2, PAPER), for_training=True)
    assert trials.labels.tolist() == [0, 4]
    assert list(dropped.values()) == [1, 1, 1, 1]
    assert np.isfinite(trials.filtered).all()
    assert_allclose(trials.raw[1], x[:, 1060:1160] - x[:, 1060:1061], atol=1e-6)


def test_test_trials_are_never_filtered_with_zero_phase():
    recording = Recording(
        np.random.default_rng(0).normal(size=(2, 500)), np.array([0]), np.array([0])
    )
    assert cut_trials([recording], span(0, 100, 2, PAPER), for_training=False)[0].filtered.size == 0
