import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyriemann.geometry.base import logm
from pyriemann.geometry.tangentspace import upper

from frdw.dsp.features import shrink
from frdw.dsp.moments import many_tangent_vectors, prefix_moments, ramped_moments


@given(st.integers(0, 999), st.floats(1, 70))
def test_running_sums_give_each_window_its_weighted_covariance(seed, n_rising):
    rng = np.random.default_rng(seed)
    signal, n_seen = rng.normal(size=(2, 3, 60)), rng.integers(1, 61, size=8)
    starts = rng.integers(0, 61 - n_seen)
    found = ramped_moments(signal, starts, n_seen, n_rising)
    for moments, start, n in zip(found, starts, n_seen, strict=True):
        piece = signal[..., start : start + n]
        weights = np.minimum(1, (np.arange(n) + 1) / n_rising)
        assert_allclose(moments, piece * weights @ piece.mT / n, atol=1e-10)


def test_prefix_moments_take_no_later_sample():
    signal = np.random.default_rng(0).normal(size=(2, 3, 25))
    signal[..., 20] = np.nan
    first, second, third = prefix_moments(signal, np.array([10, 20, 23]))
    assert_allclose(first, signal[..., :10] @ signal[..., :10].mT / 10)
    assert_allclose(second, signal[..., :20] @ signal[..., :20].mT / 20)
    assert np.isnan(third).all()


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 12), st.sampled_from([1e-4, 1, 1e8]))
def test_rotations_give_pyriemanns_tangent_vectors(seed, n, n_times, scale):
    signal = np.random.default_rng(seed).normal(size=(20, 2, n, n_times))
    moments = scale * shrink(signal @ signal.mT, 0.05)
    moments[0] = np.eye(n)  # equal eigenvalues
    assert_allclose(many_tangent_vectors(moments), upper(logm(moments)), atol=1e-11)
    assert_allclose(many_tangent_vectors(moments, np.float32), upper(logm(moments)), atol=1e-4)


def test_rotations_leave_even_a_single_matrix_as_it_was():
    moments = np.array([[[2.0, 1.0], [1.0, 3.0]]])
    many_tangent_vectors(moments)
    assert moments.tolist() == [[[2, 1], [1, 3]]]
