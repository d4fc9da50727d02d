"""A model whose answers depend on its batch must not see the future through it."""

from dataclasses import replace

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

import frdw
from tests.evaluation.test_faults import Changed
from tests.run.sources import stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = frdw.dataset("synthetic", n_subjects=1, n_train=24, n_test=12, n_channels=4)
KEYS = {"aug": "none", "online": {"step": 50, "timed_trials": 0}, "trainer": {"max_epochs": 2}}


def tangent(tsupdate):
    space = TangentSpace(tsupdate=tsupdate)
    return make_pipeline(Covariances("oas"), space, LogisticRegression())


def batch_norm(n_chans, n_times, n_outputs):
    norm = nn.BatchNorm1d(n_chans, track_running_stats=False)
    return nn.Sequential(norm, nn.Flatten(), nn.Linear(n_chans * n_times, n_outputs))


def change_later_trials(recordings, layout):
    (recording,) = recordings
    signal = recording.signal.copy()
    signal[0, recording.cues[6] :] *= 2
    return (replace(recording, signal=signal),)


@pytest.mark.parametrize("model", [tangent(True), batch_norm], ids=["tsupdate", "batch_norm"])
def test_it_is_scored_as_its_decoder_runs_it(model):
    result, changed = (
        frdw.evaluate(Changed(source=DATA, change=change), model=model, **KEYS)
        for change in (None, change_later_trials)
    )
    assert any("one window at a time" in note for note in result.notes)
    assert not any("disagrees" in note for note in result.notes)
    early = result.decisions.trial <= 6
    assert result.decisions[early].equals(changed.decisions[early])
    live = stream(result.decoders["1"], DATA.load("1").test, (250,))
    scored = result.decisions[result.decisions.strategy == "frdw"]
    np.testing.assert_allclose([d.confidence for d in live], scored.confidence, atol=1e-4)


def test_an_ordinary_model_gets_no_such_note():
    notes = frdw.evaluate(DATA, model=tangent(False), **KEYS).notes
    assert not any("one window" in note or "disagrees" in note for note in notes)


def test_a_decoder_that_disagrees_with_the_simulation_is_reported():
    rng = np.random.default_rng(0)
    result = frdw.evaluate(DATA, model="csp_svm", stop=lambda p, n: rng.random() < 0.5, **KEYS)
    assert any("the decoder disagrees with the simulation" in note for note in result.notes)
