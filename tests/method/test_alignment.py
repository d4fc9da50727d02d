import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.geometry.geodesic import geodesic_riemann
from scipy.linalg import fractional_matrix_power
from sklearn.covariance import shrunk_covariance

from frdw.dsp.covariance import covariance
from frdw.method.aligner import Aligner
from frdw.method.alignment import AlignmentSpec

RNG = np.random.default_rng(0)
TRIALS = RNG.normal(size=(3, 3)) @ RNG.normal(size=(200, 1, 3, 300))
PRIOR = covariance(TRIALS).mean(axis=0)


def after(trials, mode, n_trials, prior=PRIOR):
    aligner = Aligner(AlignmentSpec(mode, n_trials), prior)
    for trial in trials:
        aligner.partial_fit(trial)
    return aligner


def test_initial_alignment_is_the_papers_and_then_stays():
    assert after(TRIALS[:9], "initial", 10).is_warming_up
    reference = np.mean([x @ x.T / 300 for x in TRIALS[:10, 0]], axis=0)
    for n_heard in (10, 20):
        aligner = after(TRIALS[:n_heard], "initial", 10, 1e-4 * np.eye(3)[None])
        assert_allclose(aligner.whitener[0], fractional_matrix_power(reference, -0.5), rtol=1e-5)
        assert not aligner.is_warming_up


def test_running_alignment_starts_at_once_and_follows_a_drift():
    aligner = after([], "running", 20)
    assert_allclose(covariance(aligner.whitener @ TRIALS).mean(axis=0)[0], np.eye(3), atol=1e-5)
    aligner = after([*(100 * TRIALS[:50]), *(150 * TRIALS[50:])], "running", 20)
    followed = covariance(aligner.whitener @ (150 * TRIALS)).mean(axis=0)[0]
    assert_allclose(followed, np.eye(3), atol=0.05)


@pytest.mark.parametrize("mode", ["initial", "running"])
@pytest.mark.parametrize("place", [0, 1, 4, 9])
@pytest.mark.parametrize("gains", [(4, 1, 1), (1000, 1, 1), (5, 5, 5)])
def test_one_artifact_leaves_no_trace(mode, place, gains):
    spoilt = np.insert(TRIALS[:15], place, np.array(gains)[:, None] * TRIALS[99], axis=0)
    assert_allclose(after(spoilt, mode, 10).whitener, after(TRIALS[:15], mode, 10).whitener)


def test_the_bands_of_a_large_montage_are_updated_one_at_a_time():
    trials = np.random.default_rng(0).normal(size=(3, 2, 70, 200))
    aligner = after(trials, "running", 10, np.tile(np.eye(70), (2, 1, 1)))
    aligner.catch_up(n_parts=1)
    assert [part.count for part in aligner.parts] == [3, 2]
    for band in range(2):
        alone = after(trials[:, [band]], "running", 10, np.eye(70)[None])
        assert_allclose(aligner.whitener[band], alone.whitener[0])


def test_the_riemannian_alignment_follows_pyriemanns_geodesic():
    rng = np.random.default_rng(0)
    trials = rng.normal(size=(3, 3)) @ rng.normal(size=(5, 1, 3, 80))
    alignment, expected = AlignmentSpec("riemann", 30).build(np.eye(3)[None]), None
    for count, trial in enumerate(trials, 1):
        alignment.partial_fit(trial)
        moments = shrunk_covariance(trial[0] @ trial[0].T / 80, 0.1)
        expected = moments if count == 1 else geodesic_riemann(expected, moments, 1 / count)
        np.testing.assert_allclose(alignment.mean[0], expected, rtol=1e-6)


@pytest.mark.parametrize("mode", ["initial", "running", "riemann"])
@pytest.mark.parametrize("n_noisy", [5, 20])
def test_it_starts_again_when_the_noise_of_the_first_trials_is_over(mode, n_noisy):
    trials = TRIALS[:60].copy()
    noise = np.random.default_rng(1).normal(size=trials[:n_noisy, :, 0].shape)
    trials[:n_noisy, :, 0] += 4 * np.sqrt(PRIOR[0, 0, 0]) * noise
    aligner = Aligner(AlignmentSpec(mode, 10), PRIOR)
    restarts = np.array([aligner.partial_fit(trial) for trial in trials])
    assert np.argwhere(restarts).tolist() == [[n_noisy + 3, 0]]
    assert_allclose(aligner.whitener, after(trials[n_noisy + 3 :], mode, 10).whitener)
