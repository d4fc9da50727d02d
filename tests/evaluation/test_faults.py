"""Artifacts and faulty channels: no confident wrong command, and the same live as simulated."""

import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frdw
from experiments.faults import artifact, bad_channel
from frdw.sources.base import Source
from tests.run.sources import stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SVM = {"model": "csp_svm", "aug": "none"}
SETUPS = {
    "svm": SVM,
    "svm-loso": SVM | {"split": "loso", "online": {"n_ea": 5}},
    "fast": {"recipe": "fast"},
    "calibrated": {"recipe": "fast", "calibration": 6},
}
SMALL = frdw.dataset("synthetic", n_train=40, n_test=24)
DENSE = frdw.dataset("synthetic", n_subjects=1, n_train=40, n_test=24, n_channels=64)


@dataclass(frozen=True, kw_only=True)
class Changed(Source):
    name: str = "changed"
    source: Source
    side: str = "test"
    change: Any = None

    def layout(self, needed):
        return self.source.layout(needed)

    def load(self, subject):
        loaded = self.source.load(subject)
        if self.change is None:
            return loaded
        changed = self.change(getattr(loaded, self.side), self.layout((subject,)))
        return replace(loaded, **{self.side: changed})


@cache
def run(source, setup, side="test", change=None, subject="1"):
    """The last strategy's decisions, the notes, and what the Decoder decides and warns of."""
    data = Changed(source=source, side=side, change=change)
    result = frdw.evaluate(data, subjects=[subject], online__timed_trials=0, **SETUPS[setup])
    rows = result.decisions[result.decisions.strategy == result.results.strategy.iloc[-1]]
    assert not any("disagrees" in note for note in result.notes)
    if setup == "calibrated":
        return rows, result.notes, None, None
    with warnings.catch_warnings(record=True, action="always") as said:
        live = stream(result.decoders[subject], data.load(subject).test, (333, 7))
    assert [(d.label or "", d.n_samples) for d in live] == list(
        zip(rows.prediction.fillna(""), rows.n_samples, strict=True)
    )
    assert_allclose([d.confidence for d in live], rows.confidence, atol=1e-4)
    return rows, result.notes, live, " ".join(str(warning.message) for warning in said)


def accuracy(rows, without=None):
    return (rows.label == rows.prediction)[rows.trial != without].mean()


@pytest.mark.parametrize("setup", ["svm", "svm-loso", "fast"])
@pytest.mark.parametrize(
    ("kind", "words"), [("flat", "flat"), ("railed", "railed"), ("noisy", "noisier")]
)
def test_a_faulty_channel_gives_no_command_is_named_and_may_come_back(setup, kind, words):
    rows, notes, live, said = run(SMALL, setup, "test", partial(bad_channel, kind, slice(8, 16)))
    assert live[8].label is None or kind == "noisy"  # whose first window may happen to be quiet
    assert all(d.label is None for d in live[9:16])
    assert all(d.reason.startswith("C3 is") and words in d.reason for d in live[9:16])
    assert all(d.status == "decided" and d.reason is None for d in live[:8] + live[17:])
    assert "no command: C3 is" in said
    assert any("no command" in note and words in note and "C3 (" in note for note in notes)
    clean = run(SMALL, setup)[0]
    assert (rows.prediction.values[17:] == clean.prediction.values[17:]).sum() >= 6


@pytest.mark.parametrize("setup", ["svm", "fast"])
@pytest.mark.parametrize("side", ["train", "test"])
def test_among_many_channels_a_faulty_one_is_interpolated(setup, side):
    rows, notes, live, said = run(DENSE, setup, side, partial(bad_channel, "flat", slice(4, 16)))
    assert {d.status for d in live} == {"decided"}
    assert any("interpolated" in note and "C3 (12)" in note for note in notes)
    assert ("C3 is flat or railed, and was replaced" in said) == (side == "test")
    if side == "test":
        assert (rows.prediction.values == run(DENSE, setup)[0].prediction.values).sum() >= 20


def test_a_channel_that_is_flat_in_all_of_training_is_ignored_later():
    dead = partial(bad_channel, "flat", slice(0, 99))
    _, notes, live, _ = run(SMALL, "fast", "train", dead)
    assert any("ignored channels that are flat or railed in training: C3" in n for n in notes)
    decoder = frdw.evaluate(
        Changed(source=SMALL, side="train", change=dead), subjects=[1], recipe="fast"
    ).decoders["1"]
    without = stream(decoder, dead(SMALL.load("1").test, SMALL.layout(())), (250,))
    assert [(d.label, d.n_samples) for d in without] == [(d.label, d.n_samples) for d in live]


def test_a_run_at_another_gain_is_no_artifact():
    def louder(recordings, layout):
        return (replace(recordings[0], signal=8 * recordings[0].signal), *recordings[1:])

    two_runs = frdw.dataset("synthetic", n_subjects=1, n_test=10)
    assert not any("training trials" in note for note in run(two_runs, "fast", "train", louder)[1])


@pytest.mark.parametrize(
    ("setup", "side", "kind", "size_uv", "trial"),
    [
        ("fast", "test", "pop", 500, 0),
        ("fast", "test", "burst", 100, 0),
        ("svm-loso", "test", "pop", 200, 4),
        ("svm", "train", "pop", 5000, 0),
        ("fast", "train", "pop", 5000, 0),
        ("calibrated", "test", "blink", 5000, 2),
    ],
)
def test_one_artifact_in_real_eeg_leaves_the_other_trials_alone(
    real_data, setup, side, kind, size_uv, trial
):
    mi3 = frdw.dataset("mi3", root=str(real_data / "bnci2014-004"))
    clean = run(mi3, setup, subject="4")[0]
    spoilt = run(mi3, setup, side, partial(artifact, kind, size_uv, trial), "4")[0]
    assert accuracy(clean) > 0.75
    assert accuracy(spoilt, without=trial + 1) >= accuracy(clean, without=trial + 1) - 0.03


def moderate_noise_at_the_start(recordings, layout):
    (test,) = recordings
    signal, row = test.signal.copy(), layout.ch_names.index("C3")
    noise = np.random.default_rng(0).normal(size=test.cues[5])
    signal[row, : test.cues[5]] += 7 * signal[row].std() * noise
    return (replace(test, signal=signal),)


def test_noise_below_the_limit_does_not_stay_in_the_alignment():
    setup = "svm-loso"  # where the limit is wider
    rows, notes, _, said = run(SMALL, setup, "test", moderate_noise_at_the_start)
    assert "started again, because C3" in said and any("because C3" in note for note in notes)
    assert accuracy(rows[10:]) >= accuracy(run(SMALL, setup)[0][10:]) - 0.1
