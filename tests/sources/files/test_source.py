import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from frdw.errors import FrdwError
from frdw.sources.files import source as source_module
from frdw.sources.files.contents import Marker
from frdw.sources.files.events.classes import suggest_events
from frdw.sources.files.source import Files
from tests.run.launch import read_rows, train
from tests.sources.files.writers import NAMES, recording, write_fif

SIGNAL, CUES, LABELS = recording(n_trials=20)


def files(train, **settings):
    train = list(map(str, train)) if isinstance(train, list) else str(train)
    return Files(name="files", train=train, **settings)


@pytest.fixture
def run(tmp_path):
    return write_fif(tmp_path / "run.fif", SIGNAL, CUES, LABELS)


def other_run(path, seed, **settings):
    return write_fif(path, *recording(n_trials=10, seed=seed), **settings)


@pytest.mark.parametrize("tmin", [None, -0.5])
def test_the_end_is_held_out_and_no_sample_is_on_both_sides(run, tmin):
    data = files(run, tmin=tmin, events={"b": 2.0, "a": "1.000"}).load("1")
    (early,), (late,) = data.train, data.test
    assert_allclose(np.hstack([early.signal, late.signal]), SIGNAL)
    assert early.cues.tolist() == CUES[:16].tolist()
    assert (late.cues + early.signal.shape[1]).tolist() == CUES[16:].tolist()
    assert late.cues[0] == (50 if tmin else 0)
    assert [*early.labels, *late.labels] == (2 - LABELS).tolist()


def test_the_test_grows_until_it_has_every_class_and_spares_a_run(tmp_path):
    labels = np.repeat([1, 2, 1, 2], 5)
    data = files(write_fif(tmp_path / "a.fif", SIGNAL, CUES, labels), events=[1, 2]).load("1")
    assert data.test[0].labels.tolist() == [0] * 5 + [1] * 5


def test_too_few_trials_are_refused_with_their_counts(tmp_path):
    path = write_fif(tmp_path / "a.fif", SIGNAL, CUES[:8], LABELS[:8])
    with pytest.raises(FrdwError, match=r"too few trials to split: 1 \(4\), 2 \(4\)"):
        files(path, events=[1, 2]).load("1")


@pytest.mark.parametrize("labels", [LABELS, np.repeat([1, 2], [16, 4])])
def test_the_whole_is_uncut_even_where_nothing_can_be_held_out(tmp_path, labels):
    source = files(write_fif(tmp_path / "a.fif", SIGNAL, CUES, labels), events=[1, 2])
    refused = any("Nothing can be held out" in note for note in source.layout(()).notes)
    assert refused == (labels is not LABELS)
    assert source.fingerprint("1")
    data = source.load_whole("1")
    (whole,) = data.train
    assert (data.test, data.notes) == ((), ())
    assert_allclose(whole.signal, SIGNAL)
    assert (whole.cues.tolist(), whole.labels.tolist()) == (CUES.tolist(), (labels - 1).tolist())


def test_runs_follow_their_numbers_and_a_pattern_gives_subjects(tmp_path):
    for seed, name in enumerate(["S1/run10", "S1/run2", "S2/run1"]):
        other_run(tmp_path / "a [b]" / f"{name}.fif", seed)
    source = files(tmp_path / "a [b]" / "*" / "*.fif", subject_pattern=r"S(\d+)")
    assert source.subjects() == ("1", "2")
    assert_allclose(source.load("1").train[0].signal, recording(n_trials=10, seed=1)[0])
    with pytest.raises(FrdwError, match="finds no subject in"):
        files(tmp_path, subject_pattern="nobody").subjects()


def test_channels_are_matched_by_name(run, tmp_path):
    signal, cues, labels = recording(seed=1)
    names = ["EEG C4", "cz..", "C3 ", "Pz", "EOG"]
    write_fif(tmp_path / "b.fif", np.vstack([signal[::-1], signal[:2]]), cues, labels, names)
    source = files(run, test=str(tmp_path / "b.fif"))
    assert source.layout(()).ch_names == tuple(NAMES)
    assert_allclose(source.load("1").test[0].signal, signal)
    other_run(tmp_path / "b.fif", 1, names=["C3", "Pz", "C4"])
    with pytest.raises(FrdwError, match=r"b\.fif has no channel Cz"):
        files(run, test=str(tmp_path / "b.fif")).layout(())


def test_only_training_data_decide_which_channels_are_flat(tmp_path):
    signal = SIGNAL.copy()
    signal[0, : CUES[16]] = 187500
    signal[1, CUES[16] :] = 0
    layout = files(write_fif(tmp_path / "a.fif", signal, CUES, LABELS)).layout(())
    assert layout.ch_names == ("Cz", "C4")
    assert "Dropped the channels flat in the training data: C3." in layout.notes


def test_files_that_cannot_go_together_are_refused_by_name(run, tmp_path):
    with pytest.raises(FrdwError, match=r"fast\.fif is at 200 Hz, but .*run\.fif is at 100"):
        files([run, other_run(tmp_path / "fast.fif", 1, sfreq=200)]).layout(())
    with pytest.raises(FrdwError, match="names every file"):
        files(run, test=str(run)).layout(())


def test_a_test_file_that_the_glob_also_matches_is_not_trained_on(run, tmp_path):
    data = files(tmp_path / "*.fif", test=str(other_run(tmp_path / "last.fif", 1))).load("1")
    assert [len(side[0].cues) for side in (data.train, data.test)] == [20, 10]
    assert len(data.train) == 1


@pytest.mark.parametrize(("duration", "latest"), [(0, 3), (0.2, 3), (2.5, 2.5), (3.9, 3)])
def test_a_trial_has_room_until_its_end_or_the_next_cue(tmp_path, duration, latest):
    path = write_fif(tmp_path / "a.fif", SIGNAL, CUES, LABELS, duration=duration)
    assert files(path).layout(()).available_s == (0, latest)


def test_epochs_are_recordings_of_their_own(tmp_path):
    epochs = np.stack([SIGNAL[:, cue + 50 : cue + 250] for cue in CUES])
    np.savez(tmp_path / "a.npz", X=epochs, y=LABELS, sfreq=100, tmin=0.5)
    source = files(tmp_path / "a.npz")
    data = source.load("1")
    assert source.layout(()).available_s == (0.5, 2.5)
    assert_allclose([r.signal for r in data.train + data.test], epochs)
    assert (len(data.test), data.test[0].cues.tolist()) == (4, [-50])


def test_a_missing_marker_lists_those_there_are(run):
    with pytest.raises(FrdwError, match=r'no marker "left". Its markers: 1 \(10\), 2 \(10\)\.'):
        files(run, events=["left", 1]).layout(())


@pytest.mark.parametrize(
    ("trial", "classes", "events", "certain"),
    [
        (["{}"], ["1", "2"], ["1", "2"], True),
        (["T0", "{}"], ["T1", "T2"], ["T1", "T2"], False),
        (["7", "{}", "8"], ["1", "2"], ["1", "2"], False),
        (["rest", "{}"], ["left", "right"], ["left", "right"], False),
        (["768", "{}"], ["769", "770"], {"left": "769", "right": "770"}, True),
        (["start", "end"], ["", ""], ["end", "start"], False),
    ],
)
def test_classes_are_taken_from_markers_only_without_doubt(trial, classes, events, certain):
    texts = [text.format(classes[label - 1]) for label in LABELS for text in trial]
    markers = [Marker(100 * index, text) for index, text in enumerate(texts)]
    suggestion = suggest_events([markers], epoched=False)
    assert (suggestion.events, suggestion.certain) == (events, certain)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"events": [1, "1.0"]}, "belongs to one class"),
        ({"events": []}, "names no class"),
        ({"unit": "tesla"}, "V, mV, uV"),
        ({"channels": ["C3", "c3"]}, "twice"),
        ({"subject_pattern": "("}, "regular expression"),
    ],
)
def test_bad_settings_are_refused_before_reading(settings, message):
    with pytest.raises(FrdwError, match=message):
        files("absent.edf", **settings)


def test_the_fingerprint_follows_content_and_settings(run):
    prints = [files(run).fingerprint("1"), files(run, events=[2, 1]).fingerprint("1")]
    assert files(run).fingerprint("1") == prints[0]
    prints.append(files(run, test_share=0.4).fingerprint("1"))
    prints.append(files(write_fif(run, SIGNAL + 1, CUES, LABELS)).fingerprint("1"))
    prints.append(files(write_fif(run, SIGNAL, CUES + 1, LABELS)).fingerprint("1"))
    assert len(set(prints)) == 5


def test_large_files_are_read_again_and_must_not_have_changed(run, monkeypatch):
    monkeypatch.setattr(source_module, "_KEPT_BYTES", 0)
    source = files(run)
    assert_allclose(source.load("1").train[0].signal, SIGNAL[:, : CUES[16]])
    write_fif(run, -SIGNAL, CUES, LABELS)
    with pytest.raises(FrdwError, match="changed during the run"):
        source.load("1")


def test_checking_a_config_imports_nothing_slow():
    code = (
        "import sys, frdw.sources.files.source;print({'scipy', 'mne', 'pandas'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_any_unit_gives_the_same_decisions_and_a_gap_costs_one_trial(tmp_path):
    signal, cues, labels = recording(n_trials=30)
    signal[:, cues[3] + 150] = signal[:, cues[-2] + 150] = np.nan
    decisions = []
    for scale in (1, 1e6):
        path = write_fif(tmp_path / f"{scale:.0f}.fif", signal * scale, cues, labels)
        keys = (f"dataset.train='{path}'", "dataset.events={left:1,right:2}")
        folder = train(tmp_path / f"{scale:.0f}", "dataset=files", "model=csp_svm", *keys)
        rows = read_rows(folder / "decisions.csv", strategy="fw")
        decisions.append([(row["prediction"], float(row["confidence"])) for row in rows])
    expected = [["left", "right"][label - 1] for label in np.delete(labels[-7:], -2)]
    assert [name for name, _ in decisions[0]] == [name for name, _ in decisions[1]] == expected
    assert [p for _, p in decisions[0]] == pytest.approx([p for _, p in decisions[1]], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "events", "n_trials", "n_channels", "sfreq"),
    [
        ("formats/graz_left_right.gdf", None, 40, 4, 256),
        ("formats/openbci_numeric_markers.xdf", [1, 2, 3], 60, 11, 125),
        ("formats/gtec_text_markers.xdf", ["switch,3,0,2", "switch,3,1,2"], 30, 16, 256),
        ("formats/stim_channel_raw.fif", None, 90, 13, 125),
        ("physionet/S002R*.edf", ["T1", "T2"], 45, 64, 160),
        ("bciiv2a-slice/A01.npz", None, 58, 22, 250),
    ],
)
def test_real_files(real_data, name, events, n_trials, n_channels, sfreq):
    source = files(real_data / name, events=events)
    data = source.load("1")
    assert sum(len(r.cues) for r in data.train + data.test) == n_trials
    assert (len(data.test[0].signal), source.layout(()).sfreq) == (n_channels, sfreq)


def test_the_real_table_has_too_few_trials(real_data):
    with pytest.raises(FrdwError, match=r"too few trials to split: Left \(4\), Rest \(4\), Right"):
        files(real_data / "formats" / "openbci_label_column.csv").load("1")
