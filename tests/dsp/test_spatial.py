import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyriemann.geometry.tangentspace import tangent_space
from scipy.linalg import fractional_matrix_power

from frdw.dsp.covariance import covariance, inverse_sqrt
from frdw.dsp.csp import csp_filters
from frdw.dsp.features import shrink, tangent_vectors, temper

DEFICIENCIES = {
    "average reference": lambda x: x - x.mean(axis=1, keepdims=True),
    "flat channel": lambda x: x * np.array([0, 1, 1, 1, 1, 1])[:, None],
    "doubled channel": lambda x: x[:, [0, 0, 2, 3, 4, 5]],
}


def trials(n_classes, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(20 * n_classes) % n_classes
    sources = rng.normal(size=(len(labels), 6, 200))
    sources[np.arange(len(labels)), labels] *= 1.5 + 0.2 * labels[:, None]
    return (rng.normal(size=(6, 6)) @ sources).astype(np.float32), labels


def by_class(x, labels):
    return np.array([covariance(x[labels == k]).mean(axis=0) for k in np.unique(labels)])


@given(seed=st.integers(0, 999), n=st.integers(1, 8))
def test_inverse_sqrt_and_tangent_vectors_equal_their_references(seed, n):
    moments = covariance(np.random.default_rng(seed).normal(size=(n, 40)))
    assert_allclose(inverse_sqrt(moments), fractional_matrix_power(moments, -0.5), atol=1e-9)
    assert_allclose(tangent_vectors(moments), tangent_space(moments, np.eye(n)), atol=1e-9)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_csp_equals_mne(n_classes):
    x, labels = trials(n_classes)
    with mne.use_log_level("error"):
        theirs = mne.decoding.CSP().fit(x.astype(float), labels).filters_[:n_classes]
    ours = csp_filters(by_class(x, labels), n_classes)
    ours, theirs = (f / np.linalg.norm(f, axis=1, keepdims=True) for f in (ours, theirs))
    assert_allclose(np.abs(ours @ theirs.T).max(axis=0), 1, atol=1e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("spoil", DEFICIENCIES.values(), ids=DEFICIENCIES)
def test_rank_deficient_data_are_whitened_and_separated(spoil, n_classes):
    x, labels = trials(n_classes)
    x = spoil(x)
    aligned = inverse_sqrt(covariance(x).mean(axis=0)) @ x
    assert_allclose(np.linalg.eigvalsh(covariance(aligned).mean(0)), [0, 1, 1, 1, 1, 1], atol=1e-6)
    filters = csp_filters(by_class(x, labels), 6)
    powers = np.einsum("fc,kcd,fd->kf", filters, by_class(x, labels), filters)
    assert len(filters) == 5
    assert powers[:, 0].max() > 2 * powers[:, 0].min()


def test_shrinkage_and_temperature_by_hand():
    assert_allclose(shrink(np.diag([3.0, 1.0]), 0.5), np.diag([2.5, 1.5]))
    assert_allclose(temper(np.array([0.9, 0.1]), 0.5), [0.75, 0.25])


def test_csp_finds_very_separable_classes():
    variances = np.ones((4, 8)) + 60 * np.eye(4, 8)
    filters = csp_filters(np.array([np.diag(own) for own in variances]), 4)
    assert sorted(np.abs(filters).argmax(axis=1)) == [0, 1, 2, 3]
