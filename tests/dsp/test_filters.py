import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from frdw.dsp.filters import Band, Filter
from frdw.dsp.quality import most_usable, usable_lengths
from frdw.method.fill import replicate_front

PAPER = Filter((Band(8, 26, 5),), 250.0, causal=False)
BANK = Filter((Band(6, 10, 2), Band(16, 22, 1)), 250.0, causal=True)


def to_window(filter, prefix, n_times):
    return replicate_front(filter.apply_to_prefix(prefix), n_times)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_replication_starts_the_prefix_over():
    assert replicate_front(np.array([[1, 2, 3]]), 7).tolist() == [[1, 2, 3, 1, 2, 3, 1]]


@given(n_seen=st.integers(34, 150), seed=st.integers(0, 99))
def test_prefix_matrix_equals_scipy(n_seen, seed):
    prefix = noise(2, 3, n_seen, seed=seed) + 5e4
    sos = signal.butter(5, [8, 26], "bandpass", fs=250, output="sos")
    expected = np.tile(signal.sosfiltfilt(sos, signal.detrend(prefix)), 5)[..., :150]
    assert_allclose(to_window(PAPER, prefix, 150)[:, 0], expected, atol=1e-5)


def test_long_prefixes_and_several_bands_equal_scipy():
    design = Filter((Band(8, 12, 2), Band(14, 30, 3)), 250.0, causal=False)
    for n_seen, n_times in ((60, 100), (600, 750)):
        prefix = noise(3, n_seen)
        sos = signal.butter(3, [14, 30], "bandpass", fs=250, output="sos")
        expected = signal.sosfiltfilt(sos, signal.detrend(prefix))
        assert_allclose(to_window(design, prefix, n_times)[1, :, :n_seen], expected, atol=1e-5)


def test_a_prefix_shorter_than_the_padding_is_filtered():
    assert np.isfinite(to_window(PAPER, noise(3, 2), 100)).all()


@given(cuts=st.lists(st.integers(0, 300), max_size=12))
def test_running_filter_ignores_the_chunking(cuts):
    recording = noise(3, 300)
    recording[1, 120:125] = np.nan
    running = BANK.running()
    pieces = [running.push(chunk) for chunk in np.split(recording, sorted(cuts), axis=1)]
    assert_array_equal(np.concatenate(pieces, axis=-1), BANK.whole(recording))


def test_causal_filter_equals_scipy_from_a_steady_state():
    recording = noise(2, 400) + 1e3
    sos = signal.butter(2, [6, 10], "bandpass", fs=250, output="sos")
    steady = signal.sosfilt_zi(sos)[:, None] * recording[:, :1]
    assert_allclose(
        BANK.whole(recording)[0], signal.sosfilt(sos, recording, zi=steady)[0], atol=1e-5
    )


@pytest.mark.parametrize("design", [PAPER, BANK])
def test_nans_do_not_spread(design):
    recording = noise(2, 1000)
    recording[0, [400, 402]] = np.nan
    assert np.flatnonzero(np.isnan(design.whole(recording)).any(axis=(0, 1))).tolist() == [400, 402]


def test_usable_length_ends_at_a_nan_or_a_flat_signal():
    trial = noise(3, 200)
    trial[0] = 7
    assert most_usable(usable_lengths(trial, 250)) == 200
    trial[1, 100:] = 3
    assert most_usable(usable_lengths(trial, 250)) == 125
    trial[2, 40] = np.nan
    assert most_usable(usable_lengths(trial, 250)) == 40
