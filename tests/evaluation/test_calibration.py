"""Learning from the first test trials: in a run, in a decoder, and in the commands' runner."""

from dataclasses import replace

import numpy as np
import pytest

import frdw
from frdw import Decoder, FrdwError
from frdw.decoder import predictors
from frdw.dsp.filters import Band, Filter
from frdw.method.calibration import CalibrationTrial
from frdw.online.scoring import Cue, Tally, TrialRunner
from frdw.sources.synthetic import Synthetic
from tests.run.sources import CHANGES, Changed, stream

SIZES = {"n_subjects": 2, "n_train": 24, "n_test": 20, "n_channels": 4}
K = 8
SETUPS = {
    "fast": {"recipe": "fast"},
    "new-user": {"recipe": "fast", "split": "loso", "filter": {"restart": True}, "stop": "streak"},
    "paper-alignment": {"model": "filterbank", "split": "loso", "online": {"n_ea": K + 2}},
}
(RECORDING,) = Synthetic(name="s", **SIZES).load("1").test
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def evaluate(change=lambda recording: recording, sizes=SIZES, **keys):
    CHANGES["current"] = lambda _, loaded: replace(loaded, test=tuple(map(change, loaded.test)))
    keys = {"subjects": [1], "online__timed_trials": 0, "online__step": 30, "aug": "none"} | keys
    return frdw.evaluate(Changed(name="s", **sizes), **keys)


def last_strategy(result):
    decisions = result.decisions
    return decisions[decisions.strategy == result.results.strategy.iloc[-1]]


def run(decoder, recording, calibrate):
    trials = []
    runner = TrialRunner(decoder.with_rule(), trials.append, calibrate)
    for cue, label in zip(recording.cues, recording.labels, strict=True):
        for chunk in np.array_split(recording.signal[:, runner.n_pushed : cue], 3, axis=1):
            runner.push(chunk)
        runner.cue(Cue(0.0, decoder.classes[label]), cue)
    runner.push(recording.signal[:, runner.n_pushed :])
    runner.reset()
    return trials, runner.decoder


def with_gap(recording):
    signal = recording.signal.copy()
    signal[:, recording.cues[2] + 700] = np.nan
    return replace(recording, signal=signal)


@pytest.fixture(scope="module")
def plain():
    return evaluate(recipe="fast")


@pytest.fixture(scope="module")
def calibrated():
    return evaluate(recipe="fast", calibration=K)


@pytest.mark.parametrize("keys", SETUPS.values(), ids=SETUPS)
def test_a_decoder_that_learns_decides_as_the_simulation(keys):
    before = evaluate(with_gap, score_after=K, **keys)
    after = evaluate(with_gap, calibration=K, **keys)
    trials, _ = run(before.decoders["1"], with_gap(RECORDING), K)
    statuses = [trial.status for trial in trials[:K]]
    assert statuses == ["calibration"] * 2 + ["calibration_failed"] + ["calibration"] * (K - 3)
    rows = last_strategy(after)
    assert [(t.prediction, t.n_samples) for t in trials[K:]] == list(
        zip(rows.prediction, rows.n_samples, strict=True)
    )
    np.testing.assert_allclose([t.confidence for t in trials[K:]], rows.confidence, atol=1e-4)
    assert list(rows.trial) == list(last_strategy(before).trial)
    assert np.abs(rows.confidence.to_numpy() - last_strategy(before).confidence).max() > 0.005
    assert any(f"1 of the {K} calibration trials" in note for note in after.notes)


def test_a_calibrated_run_is_marked_and_scores_the_later_trials(plain, calibrated):
    assert set(calibrated.results.calibration) == {K} and set(plain.results.calibration) == {0}
    assert set(calibrated.results.n_trials) == {20 - K}
    assert list(last_strategy(calibrated).trial) == list(range(K + 1, 21))
    assert any(note.startswith("Calibrated") for note in calibrated.notes)


def test_scored_labels_change_nothing(calibrated):
    def flip(recording):
        return replace(recording, labels=np.r_[recording.labels[:K], 1 - recording.labels[K:]])

    flipped = evaluate(flip, recipe="fast", calibration=K).decisions
    assert flipped.drop(columns="label").equals(calibrated.decisions.drop(columns="label"))


def test_save_keeps_what_was_learnt_and_learning_goes_on(plain, calibrated, tmp_path):
    def part(trials):
        return replace(RECORDING, cues=RECORDING.cues[trials], labels=RECORDING.labels[trials])

    plain.decoders["1"].save(tmp_path)
    n_files = len(list(tmp_path.iterdir()))
    for trials in (slice(3), slice(3, K)):
        run(Decoder.load(tmp_path), part(trials), K)[1].save(tmp_path)
    assert len(list(tmp_path.iterdir())) == n_files
    expected = last_strategy(calibrated).confidence
    for decoder in (Decoder.load(tmp_path), calibrated.decoders["1"].with_rule()):
        decided = stream(decoder, [part(slice(K, None))], (500,))
        np.testing.assert_allclose([d.confidence for d in decided], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("keys", "n_classes", "shift"),
    [
        # The classes trade places after training, or else the training was far too short.
        ({"recipe": "fast"}, 3, 1),
        ({"model": "csp_svm"}, 2, 1),
        ({"model": "eegnet", "model__lr": 0.01, "trainer": {"max_epochs": 1}}, 2, 0),
    ],
    ids=["filterbank", "csp_svm", "eegnet"],
)
def test_calibration_mends_a_model_that_is_wrong(keys, n_classes, shift):
    def relabel(recording):
        return replace(recording, labels=(recording.labels + shift) % n_classes)

    sizes = SIZES | {"n_train": 18, "n_test": 120, "n_classes": n_classes}
    before, after = (
        evaluate(relabel, sizes, **keys, **more)
        for more in ({"score_after": 80}, {"calibration": 80})
    )
    assert after.results.accuracy.iloc[0] > before.results.accuracy.iloc[0] + 0.15
    decoder = after.decoders["1"]
    assert decoder.can_learn == ("recipe" in keys)
    if not decoder.can_learn:
        with pytest.raises(FrdwError, match="cannot learn"):
            decoder.learn(decoder.classes[0])
        with pytest.raises(FrdwError, match="cannot learn"):
            TrialRunner(decoder, print, calibrate=1)


@pytest.mark.parametrize(("causal", "restart"), [(True, False), (True, True), (False, False)])
def test_a_lessons_sources_are_those_of_its_window(causal, restart):
    rng = np.random.default_rng(0)
    design = Filter((Band(8, 12, 1), Band(16, 24, 2)), 250, causal, restart)
    signal = rng.normal(size=(2, 5, 200) if design.is_stateful else (5, 200))
    lesson, filters = (
        CalibrationTrial(signal, 0, design, rng.normal(size=(2, 5, 5))),
        rng.normal(size=(3, 5)),
    )
    window = replace(lesson, signal=signal[..., 30:]).first(70)
    found = lesson.sources(1, filters, np.array([0, 30]), 70)[1]
    np.testing.assert_allclose(found, filters @ window[1], atol=1e-4)


def test_memory_is_bounded(plain, monkeypatch):
    monkeypatch.setattr(predictors, "MAX_CALIBRATION_TRIALS", 5)
    _, decoder = run(plain.decoders["1"], RECORDING, 12)
    kept = decoder._classifier.parts[0].predictor
    assert len(kept.lesson_features) == 5
    np.testing.assert_array_equal(kept.lesson_labels, RECORDING.labels[7:12])


def test_learn_says_what_is_wrong_and_takes_a_late_label(plain):
    decoder, signal = plain.decoders["1"].with_rule(), RECORDING.signal
    label = decoder.classes[0]
    with pytest.raises(FrdwError, match="no trial"):
        decoder.learn(label)
    decoder.cue()
    with pytest.raises(FrdwError, match="not over"):
        decoder.learn(label)
    decoder.push(signal[:, :400])
    with pytest.raises(FrdwError, match="not one of the classes"):
        decoder.learn("nose")
    assert decoder.learn(label)  # from the part that was heard
    with pytest.raises(FrdwError, match="no trial"):
        decoder.learn(label)
    decoder.cue()
    decoder.push(signal)
    assert decoder.learn(decoder.classes[1])


def test_the_tally_leaves_calibration_out(plain):
    trials, decoder = run(plain.decoders["1"], RECORDING, K)
    tally = Tally(decoder.description)
    for trial in trials:
        tally.add(trial)
    assert tally.score().n_trials == 20 - K
    assert f"Calibrated: the first {K} labelled trials are not scored." in tally.summary()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"calibration": 20}, "20 test trials, and calibration=20 leaves none"),
        ({"calibration": -1}, "calibration=-1 is not allowed"),
        ({"calibration": 4, "split": "cv"}, "split=cv has no such set"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(keys, message):
    with pytest.raises(FrdwError, match=message):
        evaluate(recipe="fast", **keys)
