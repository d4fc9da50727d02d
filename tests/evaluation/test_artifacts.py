"""Planted artifacts are named, and clean data are left alone."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import frdw
from frdw.dsp.filters import Band, Filter
from frdw.evaluation.diagnostics import artifacts
from frdw.evaluation.diagnostics.epochs import Epochs
from frdw.notes import from_record
from frdw.sources.synthetic import Synthetic
from tests.data.spans import span
from tests.run.launch import TINY, read_rows, train
from tests.run.sources import on_side

CUT = span(250, 750, 4)
NAMES = ("C3", "C4", "Cz", "EEG F7-REF")


def planted(recording, what, start=0, stop=1000):
    """Add `what(n_samples)` to the last channel, in each trial of the first class."""
    signal = recording.signal.copy()
    for cue in recording.cues[recording.labels == 0]:
        signal[-1, cue + start : cue + stop] += what(stop - start)
    return replace(recording, signal=signal)


def muscle(recording):
    rng = np.random.default_rng(0)
    return planted(recording, lambda n: rng.normal(scale=30, size=n))


def glance(recording):
    return planted(recording, lambda n: 60.0, start=60)


def late_markers(recording):
    return replace(recording, cues=recording.cues + 400)


def probes(change=lambda recording: recording, subject="1", cut=CUT, names=NAMES, n_train=80):
    recordings = Synthetic(n_channels=4, n_train=n_train, n_test=1).load(subject).train
    return artifacts.probe(Epochs.cut([change(r) for r in recordings], cut), names)


def flagged(found, accuracy=0.85):
    return [each.name for each in found if each.rivals(accuracy)]


def test_clean_data_are_not_flagged_even_beside_a_model_that_guesses():
    for subject in range(1, 13):
        found = probes(subject=str(subject), n_train=40)
        assert all(each.n_trials == 40 for each in found)
        assert flagged(found, 0.5) == []


def test_each_planted_artifact_is_named():
    assert flagged(probes(muscle)) == ["muscle"]
    assert flagged(probes(glance)) == ["eyes"]
    assert flagged(probes(glance, names=("a", "b", "c", "d"))) == ["slow"]
    assert flagged(probes(glance, names=("Fp1", "C4", "Cz", "Oz"))) == []
    assert flagged(probes(late_markers, cut=replace(CUT, start_samples=0)), 0.75) == ["before"]


def test_drift_shows_where_the_classes_were_recorded_one_after_the_other():
    def drifting(recording):
        gain = np.linspace(1, 4, recording.signal.shape[1])
        return replace(recording, signal=recording.signal * gain, labels=np.sort(recording.labels))

    assert "before" in flagged(probes(drifting, n_train=40))


def test_a_probe_well_short_of_the_model_is_no_warning():
    weak = artifacts.Probe("muscle", "power", 0.65, 400, 0.5)
    assert weak.rivals(0.68) and not weak.rivals(0.9)
    assert not replace(weak, n_trials=20).rivals(0.68)
    assert not replace(weak, guessing=0.64).rivals(0.64)


def test_what_cannot_be_tried_says_why():
    def filtered(recording):
        design = Filter((Band(8, 26, 8),), 250.0, False)
        return replace(recording, signal=design.whole(recording.signal)[0])

    def padded(recording):
        signal = recording.signal.copy()
        for cue in recording.cues:
            signal[:, cue - 200 : cue] = np.linspace(0, 5, 200)
        return replace(recording, signal=signal)

    def untried(found):
        return {each.name: each.what for each in found if not each.n_trials}

    assert untried(probes(filtered)) == {"muscle": "the recording holds nothing above 40 Hz"}
    assert untried(probes(padded)) == {"before": "the recording has no rest before the cues"}
    assert set(untried(probes(n_train=8)).values()) == {"it needs 5 trials of each class"}


def test_the_lda_is_scikit_learns_once_trials_far_outnumber_features():
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=6000)
    features = (rng.normal(size=(6000, 4)) + np.eye(4)[labels]) @ (np.eye(4) + 0.7) * [1, 5, 25, 1]
    theirs = LinearDiscriminantAnalysis().fit(features, labels).predict(features)
    assert np.mean(artifacts._lda(features, labels, features) == theirs) > 0.97


@pytest.mark.parametrize("split", ["within", "all"])
def test_a_run_warns_in_the_terminal_and_its_notes_also_from_the_cache(split, tmp_path, capsys):
    overrides = (*TINY, "model=csp_svm", "aug=none", f"split={split}", "dataset.n_test=4")
    for folder in (tmp_path / "first", tmp_path / "cached"):
        train(folder, *overrides, on_side("train", muscle, "2"))
        (note,) = artifact_notes(folder)
        assert note.subject == "2"
        assert note.startswith("Artifact check, subject 2: the classes can be told from power well")
        assert "muscle" in note and note in capsys.readouterr().out


def artifact_notes(folder):
    notes = from_record(json.loads((folder / "run.json").read_text()))
    return [note for note in notes if note.kind == "artifacts"]


def test_test_trials_are_not_looked_at(tmp_path):
    overrides = (*TINY, "model=csp_svm", "aug=none", "subjects=[1]", "dataset.n_test=40")
    folder = train(tmp_path, *overrides, on_side("test", muscle))
    assert artifact_notes(folder) == []
    assert read_rows(folder / "results.csv")


def test_evaluate_has_the_warning_among_its_notes():
    rng = np.random.default_rng(0)
    signals, labels = rng.normal(scale=10, size=(60, 3, 500)), np.arange(60) % 2
    signals[labels == 1, 0] += rng.normal(scale=20, size=(30, 500))
    with pytest.warns(UserWarning, match="Artifact check"):
        result = frdw.evaluate(
            frdw.from_arrays(signals, labels, sfreq=250, unit="uV"), model="csp_svm", aug="none"
        )
    assert sum(note.startswith("Artifact check") for note in result.notes) == 1
