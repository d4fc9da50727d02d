import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import fractional_matrix_power

from frdw.dsp.covariance import covariance
from frdw.method.alignment import Aligner, Alignment

RNG = np.random.default_rng(0)
TRIALS = RNG.normal(size=(3, 3)) @ RNG.normal(size=(200, 1, 3, 300))


def test_initial_alignment_is_the_papers_and_then_stays():
    aligner = Aligner(Alignment("initial", 10, 300), np.eye(3)[None])
    for trial in TRIALS[:10]:
        assert aligner.waiting and aligner.listening
        aligner.add(trial)
    reference = np.mean([x @ x.T / 300 for x in TRIALS[:10, 0]], axis=0)
    assert_allclose(aligner.whitener[0], fractional_matrix_power(reference, -0.5), rtol=1e-5)
    assert not aligner.listening


def test_running_alignment_starts_at_once_and_follows_a_drift():
    aligner = Aligner(Alignment("running", 20, 300), covariance(TRIALS).mean(axis=0))
    assert_allclose(covariance(aligner.whitener @ TRIALS).mean(axis=0)[0], np.eye(3), atol=1e-5)
    for i, trial in enumerate(TRIALS):
        aligner.add(trial * (100 if i < 50 else 150))
    followed = covariance(aligner.whitener @ (150 * TRIALS)).mean(axis=0)[0]
    assert_allclose(followed, np.eye(3), atol=0.05)


def test_one_artifact_barely_moves_the_running_reference():
    aligner = Aligner(Alignment("running", 20, 300), np.eye(3)[None])
    for trial in TRIALS[:30]:
        aligner.add(trial)
    before = np.trace(aligner.mean[0])
    aligner.add(1000 * TRIALS[30])
    assert np.trace(aligner.mean[0]) < 1.11 * before
