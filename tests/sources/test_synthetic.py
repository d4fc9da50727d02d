import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from frdw.errors import FrdwError
from frdw.sources.synthetic import Synthetic


def trials(recordings):
    sos = signal.butter(5, [8, 26], "band", fs=250, output="sos")
    filtered = [(signal.sosfiltfilt(sos, run.signal), run.cues) for run in recordings]
    x = np.array([run[:, cue + 250 : cue + 1000] for run, cues in filtered for cue in cues])
    return x, np.concatenate([run.labels for run in recordings])


def covariance(x):
    return (x @ x.mT).mean(axis=0) / x.shape[-1]


def aligned(x, reference):
    return linalg.inv(linalg.sqrtm(covariance(reference))) @ x


def csp_accuracy(x, y, x_test, y_test):
    """On the first 0.6 s of each test trial."""
    x, y = np.concatenate(np.split(x, 5, axis=-1)), np.tile(y, 5)
    filters = linalg.eigh(covariance(x[y == 0]), covariance(x))[1][:, [0, 1, -2, -1]].T
    model = LinearDiscriminantAnalysis().fit(np.log((filters @ x).var(axis=-1)), y)
    return model.score(np.log((filters @ x_test[..., :150]).var(axis=-1)), y_test)


def test_subjects_are_learnable_but_not_perfectly_and_alignment_matters():
    subjects = [Synthetic().load(subject) for subject in "123"]
    train, test = [trials(s.train) for s in subjects], [trials(s.test) for s in subjects]
    within, cross, with_ea = [], [], []
    for n, (x_test, y_test) in enumerate(test):
        xs, ys = zip(*train[:n], *train[n + 1 :], strict=True)
        y = np.concatenate(ys)
        within.append(csp_accuracy(*train[n], x_test, y_test))
        cross.append(csp_accuracy(np.concatenate(xs), y, x_test, y_test))
        x = np.concatenate([aligned(x, x) for x in xs])
        with_ea.append(csp_accuracy(x, y, aligned(x_test, x_test[:10]), y_test))
    assert 0.75 < np.mean(within) < 0.85
    assert np.mean(with_ea) > np.mean(cross) + 0.15


def test_the_spectrum_falls_as_one_over_f_with_mu_and_beta_peaks():
    hz, power = signal.welch(Synthetic().load("1").train[0].signal, fs=250, nperseg=500)
    flattened = power.mean(axis=0) * hz

    def level(low, high):
        return flattened[(hz >= low) & (hz <= high)].mean()

    assert level(2, 5) == pytest.approx(level(50, 100), rel=0.15)
    assert min(level(9, 12), level(19, 23)) > 1.3 * level(50, 100)


def test_the_seed_and_the_subject_decide_the_data():
    def first(subject, **fields):
        source = Synthetic(n_train=2, **{"n_test": 2, **fields})
        return source.load(subject).train[0].signal[:, :100], source.fingerprint(subject)

    data, fingerprint = first("1")
    assert_array_equal(first("1", n_subjects=9, n_test=4)[0], data)
    assert first("1", n_subjects=9)[1] == fingerprint
    for other, other_fingerprint in (first("2"), first("1", seed=1)):
        assert not np.allclose(other, data)
        assert other_fingerprint != fingerprint


@given(
    n_classes=st.integers(2, 5),
    n_channels=st.integers(5, 10),
    n_train=st.integers(1, 45),
    sfreq=st.sampled_from([64, 100.5, 128]),
)
def test_recordings_match_the_layout(n_classes, n_channels, n_train, sfreq):
    source = Synthetic(
        n_classes=n_classes, n_channels=n_channels, n_train=n_train, n_test=1, sfreq=sfreq
    )
    layout, runs = source.layout(()), source.load("1").train
    counts = np.bincount(np.concatenate([run.labels for run in runs]), minlength=n_classes)
    assert len({*layout.classes}) == len(counts) == n_classes
    assert counts.sum() == n_train
    assert np.ptp(counts) <= 1
    for run in runs:
        assert len(run.signal) == len({*layout.ch_names}) == n_channels
        assert np.diff([*run.cues, run.signal.shape[1]]).min() > 5 * sfreq


def test_impossible_sizes_are_refused():
    with pytest.raises(FrdwError, match="n_channels to 4"):
        Synthetic(n_classes=4, n_channels=3)
    with pytest.raises(FrdwError, match="at most"):
        Synthetic(n_train=10**9)
