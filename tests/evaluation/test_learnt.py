"""Spectra, ERD and patterns against SciPy and what was planted."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import frdw
from frdw.errors import FrdwError
from frdw.evaluation.diagnostics.artifacts import probe
from frdw.evaluation.diagnostics.epochs import Epochs
from frdw.evaluation.diagnostics.rhythms import rhythms
from frdw.evaluation.diagnostics.stored import Diagnostics
from frdw.sources.base import Recording
from frdw.storage import read_arrays, write_arrays
from tests.data.spans import span

FORMAT_1 = Path(__file__).with_name("learnt_format_1.npz")
SOURCE = np.array([1.0, 0.6, 0.0, -0.3])


@pytest.fixture(scope="module")
def halved():
    """A 10 Hz rhythm whose amplitude halves on channel 0 after the cues of class 1."""
    cues, labels = 500 + 1500 * np.arange(20), np.arange(20) % 2
    eeg = np.tile(10 * np.sin(2 * np.pi * 10 * np.arange(31000) / 250), (2, 1))
    for cue in cues[labels == 1]:
        eeg[0, cue : cue + 1000] /= 2
    eeg += np.random.default_rng(0).normal(scale=0.1, size=eeg.shape) + 300
    return Epochs.cut([Recording(eeg, cues, labels)], span(250, 750, 2))


def test_the_spectrum_is_welchs(halved):
    found = rhythms(halved, 2)
    trials = halved.signal[halved.labels == 1][..., halved.trial].astype(float)
    hz, density = signal.welch(trials, 250, nperseg=250, detrend="linear")
    assert found.hz.tolist() == hz[2:61].tolist()
    np.testing.assert_allclose(found.density[1], density.mean(axis=0)[:, 2:61], rtol=0.01)


def test_half_the_amplitude_is_an_erd_of_75_percent(halved):
    found = rhythms(halved, 2)
    mu, during = found.erd[:, 0], found.times_s > 0.25
    assert found.baseline_s[0] == -1 and found.baseline_s[1] <= 0
    np.testing.assert_allclose(mu[1, 0, during], -75, atol=1)
    for unchanged in (mu[1, 0, found.times_s < -0.25], mu[0], mu[1, 1]):
        np.testing.assert_allclose(unchanged, 0, atol=2)


def one_source():
    """A source that weakens in class 1, under noise that makes its filter unlike its pattern."""
    rng, labels = np.random.default_rng(0), np.arange(60) % 2
    source = rng.normal(size=(60, 1, 400)) * np.where(labels, 3, 12)[:, None, None]
    common = 15 * np.array([1.0, 1, 1, 1])[:, None] * rng.normal(size=(60, 1, 400))
    eeg = SOURCE[:, None] * source + common + rng.normal(size=(60, 4, 400))
    return frdw.from_arrays(eeg, labels, sfreq=250, unit="uV")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("keys", "tolerance"),
    [
        ({"model": "csp_svm", "aug": "none"}, 0.1),
        ({"model": "csp_svm", "aug": "none", "online__alignment": "running"}, 0.1),
        ({"recipe": "fast"}, 0.2),
        ({"model": "csp_transformer", "trainer__max_epochs": 3}, 0.5),
    ],
)
def test_the_first_pattern_is_the_planted_source(keys, tolerance, tmp_path):
    frdw.evaluate(one_source(), out=tmp_path, online__timed_trials=1, **keys)
    (path,) = (tmp_path / "learnt").iterdir()
    found = Diagnostics.load(path).patterns
    np.testing.assert_allclose(found.values[0], SOURCE, atol=tolerance)
    assert found.powers[0, 0] > 2 * found.powers[0, 1]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ones_own_model_gets_the_rhythms_only(tmp_path):
    from pyriemann.classification import MDM
    from pyriemann.estimation import Covariances
    from sklearn.pipeline import make_pipeline

    model = make_pipeline(Covariances(), MDM())
    frdw.evaluate(one_source(), out=tmp_path, model=model, aug="none", online__timed_trials=1)
    (path,) = (tmp_path / "learnt").iterdir()
    learnt = Diagnostics.load(path)
    assert learnt.patterns is None and learnt.rhythms.density.shape[:2] == (2, 4)


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    learnt = Diagnostics.load(FORMAT_1)
    assert (learnt.classes, learnt.ch_names[:2]) == (("left_hand", "right_hand"), ("C3", "C4"))
    assert [each.name for each in learnt.probes] == ["rhythms", "muscle", "slow", "before"]
    assert learnt.patterns.values.shape[1] == learnt.rhythms.erd.shape[2] == 4
    write_arrays(tmp_path / "new.npz", read_arrays(FORMAT_1) | {"format": 2})
    with pytest.raises(FrdwError, match="newer frdw"):
        Diagnostics.load(tmp_path / "new.npz")


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(
    sfreq=st.sampled_from([20.0, 64.0, 125.0, 1000.0]),
    n_channels=st.integers(1, 3),
    start_s=st.sampled_from([-1.5, -0.2, 0, 1]),
    length_s=st.sampled_from([0.1, 0.3, 2]),
    apart_s=st.sampled_from([0, 2]),
    damage=st.sampled_from(["none", "dead channel", "gaps at the cues", "epochs", "one class"]),
)
def test_any_recording_that_has_trials_can_be_surveyed(
    sfreq, n_channels, start_s, length_s, apart_s, damage
):
    start, n_samples = round(start_s * sfreq), round(length_s * sfreq)
    n_each = abs(start) + n_samples + round(apart_s * sfreq)
    cues, labels = max(-start, 0) + n_each * np.arange(12), np.arange(12) % 2
    eeg = np.random.default_rng(0).normal(size=(n_channels, n_each * 13))
    if damage == "dead channel":
        eeg[0] = 7
    if damage == "gaps at the cues" and start > 0:
        eeg[:, cues] = np.nan
    recordings = [Recording(eeg, cues, labels * (damage != "one class"))]
    if damage == "epochs":
        recordings = [
            Recording(eeg[:, at : at + n_samples], np.array([-start]), labels[[i]])
            for i, at in enumerate(cues + start)
        ]
    epochs = Epochs.cut(recordings, span(start, n_samples, n_channels, sfreq=sfreq))
    assert len(epochs.labels) == 12
    assert all(0 <= p.accuracy <= 1 for p in probe(epochs, "abc"[:n_channels]) if p.n_trials)
    found = rhythms(epochs, 2)
    assert found.erd.shape == (2, 2, n_channels, len(found.times_s))
    assert np.isfinite(found.density[0]).all()
