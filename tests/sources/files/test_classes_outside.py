"""Classes in a file beside the signal, or in the names of files and folders."""

import re
from pathlib import Path

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from frdw.errors import FrdwError
from frdw.sources.files.events.class_names import propose_pattern
from frdw.sources.files.paths import find_files, find_in_path
from frdw.sources.files.read import ReadOptions, read_file
from frdw.sources.files.source import Files
from tests.sources.files.writers import (
    CUES,
    EVENTS,
    LABELS,
    NAMES,
    SIGNAL,
    events_of,
    impulses,
    table_columns,
    write_fif,
    write_table,
)

START = 1.7e9
LISTS = {
    "run1_events.csv": {"onset": CUES / 100, "label": LABELS},
    "events_run1.tsv": {"onset": CUES / 100, "type": ["stimulus"] * 12, "value": LABELS},
    "run1-markers.txt": {"class": LABELS, "sample": CUES},
    "markers.csv": {"trial": range(12), "time_ms": 10 * CUES, "marker": LABELS},
    "run1_log.csv": {"timestamp": 1000 * START + 10 * CUES, "condition": LABELS},
    "run1_triggers.csv": {"pos": CUES, "code": LABELS},
    "labels.csv": {"label": impulses()},
    "run1_labels.txt": (CUES / 100, CUES * 0 + 2, LABELS),
    "run1_evt.txt": (CUES, CUES * 0, LABELS),
}


def unlabelled(path, signal=SIGNAL, start=START):
    path.parent.mkdir(parents=True, exist_ok=True)
    times = start + np.arange(signal.shape[1]) / 100
    return write_table(path, {"time": times, **dict(zip(NAMES, signal, strict=True))})


@pytest.mark.parametrize("name", LISTS)
def test_events_beside_a_recording(tmp_path, name):
    path, columns = unlabelled(tmp_path / "run1.csv"), LISTS[name]
    header = isinstance(columns, dict)
    delimiter = {"csv": ",", "tsv": "\t", "txt": " "}[name[-3:]] if not header else ";"
    write_table(tmp_path / name, columns if header else dict(enumerate(columns)), header, delimiter)
    (tmp_path / "README.txt").write_text("Recorded on 3 May, with 3 channels.\n")
    assert find_files(str(tmp_path)) == [path]
    assert events_of(read_file(path)) == EVENTS


@pytest.mark.parametrize(
    ("cell", "told"), [("#REF!", "onset of event 3 in a_events.csv"), ("7\0", "NUL) in line 5")]
)
def test_a_fault_in_the_list_is_named(tmp_path, cell, told):
    onsets = ["s", *CUES[:2] / 100, cell, *CUES[3:] / 100]
    write_table(tmp_path / "a_events.csv", {"onset": onsets, "label": ["", *LABELS]})
    unlabelled(tmp_path / "a.csv")
    with pytest.raises(FrdwError, match=re.escape(told)):
        Files(name="files", train=str(tmp_path)).layout(())


def test_events_stay_on_their_samples_after_a_long_gap(tmp_path):
    times = np.arange(SIGNAL.shape[1]) / 100 + 40 * (np.arange(SIGNAL.shape[1]) > 1000)
    path = write_table(tmp_path / "a.csv", {"time": times, **dict(zip(NAMES, SIGNAL, strict=True))})
    for column, onsets in (("onset", times[CUES]), ("sample", CUES)):
        write_table(tmp_path / "a_events.csv", {column: onsets, "label": LABELS})
        file = read_file(path)
        assert_allclose(file.signal[:, [marker.sample for marker in file.markers]], SIGNAL[:, CUES])


def test_a_list_is_not_given_to_recordings_that_it_may_not_be_about(tmp_path):
    paths = [unlabelled(tmp_path / name, start=0) for name in ("cue_a.csv", "cue_b.csv")]
    write_table(tmp_path / "events.csv", LISTS["run1_events.csv"])
    assert [read_file(path).markers for path in paths] == [(), ()]


def test_a_narrow_recording_is_no_list_whatever_its_name(tmp_path):
    paths = [tmp_path / f"trials_{n}.csv" for n in (1, 2)]
    for path in paths:
        np.savetxt(path, SIGNAL.T[:300], "%.2f", ",")
    assert find_files(str(tmp_path)) == paths


def test_a_recordings_own_classes_stand_unless_the_list_is_named(tmp_path):
    path = write_table(tmp_path / "with_labels.csv", table_columns())
    write_table(tmp_path / "with_events.csv", {"onset": CUES / 100, "hand": 3 - LABELS})
    assert events_of(read_file(path)) == EVENTS
    swapped = [(at, str(3 - int(text))) for at, text in EVENTS]
    assert events_of(read_file(path, ReadOptions(markers_from="hand"))) == swapped
    with pytest.raises(FrdwError, match='has no column "foot"'):
        read_file(path, ReadOptions(markers_from="foot"))


def test_neuracle_keeps_its_events_in_a_second_file(tmp_path):
    signals = [edfio.BdfSignal(row, 100, label=n) for n, row in zip(NAMES, SIGNAL, strict=True)]
    edfio.Bdf(signals).write(tmp_path / "data.bdf")
    marks = [edfio.EdfAnnotation(at / 100, None, text) for at, text in EVENTS]
    edfio.Bdf([edfio.BdfSignal(np.arange(38.0), 1)], annotations=marks).write(tmp_path / "evt.bdf")
    (path,) = find_files(str(tmp_path))
    assert events_of(read_file(path)) == EVENTS


def test_unknown_cues_ask_for_their_label_file_and_take_it(tmp_path):
    path = write_fif(tmp_path / "A01E.fif", SIGNAL, np.r_[CUES, CUES - 50], [783] * 12 + [768] * 12)
    with pytest.raises(FrdwError, match=r"783 is a cue of unknown class.*true_labels\.zip"):
        Files(name="files", train=str(path)).layout(())
    (tmp_path / "true_labels").mkdir()
    savemat(tmp_path / "true_labels" / "A01E.mat", {"classlabel": LABELS[:, None]})
    source = Files(name="files", train=str(tmp_path))
    assert source.layout(()).classes == ("left", "right")
    assert source.load_whole("1").train[0].labels.tolist() == (LABELS - 1).tolist()


def trial_files(folder, name_of):
    for n, (cue, label) in enumerate(zip(CUES, LABELS, strict=True)):
        name = name_of(n, ["left", "right"][label - 1])
        unlabelled(folder / name, SIGNAL[:, cue : cue + 250], START + 8 * n)


def assert_trials(source):
    data = source.load("1")
    assert source.layout(()).available_s == (0, 2.5)
    assert_allclose(
        [r.signal for r in data.train + data.test], [SIGNAL[:, c : c + 250] for c in CUES]
    )
    assert [r.labels.item() for r in data.train + data.test] == (LABELS - 1).tolist()
    assert len(data.test) == 4


@pytest.mark.parametrize(
    "column",
    [
        {"file": [f"eeg/t{n}.csv" for n in range(12)]},
        {"cue_ts": START + 8 * np.arange(12)},
        {"trial": range(12)},
    ],
)
def test_one_table_labels_a_file_for_each_trial(tmp_path, column):
    trial_files(tmp_path / "eeg", lambda n, _: f"t{n}.csv")
    write_table(tmp_path / "trials.csv", column | {"label": LABELS})
    assert_trials(Files(name="files", train=str(tmp_path)))


def test_trials_named_by_class_go_by_their_clocks(tmp_path):
    trial_files(tmp_path, lambda n, name: f"{name}/{99 - n}.csv")
    assert_trials(Files(name="files", train=str(tmp_path), class_pattern="(left|right)"))
    with pytest.raises(FrdwError, match="must find two classes or more, but finds left"):
        Files(name="files", train=str(tmp_path), class_pattern="left").layout(())


def blocks(folder, names):
    signals = np.random.default_rng(0).normal(0, 10, (len(names), 3, 2500)).round(2)
    for name, signal in zip(names, signals, strict=True):
        write_fif(folder / f"{name}.fif", signal, CUES[:0], [])
    return Files(name="files", train=str(folder), class_pattern="(left|right)"), signals


@pytest.mark.parametrize(
    ("names", "tested", "drifts"),
    [
        (["1_left", "2_right", "3_left", "4_right"], [2, 3], False),
        (["1_left", "2_left", "3_right", "4_right"], [1, 3], True),
    ],
)
def test_a_block_stays_on_one_side(tmp_path, names, tested, drifts):
    source, signals = blocks(tmp_path, names)
    data = source.load("1")
    assert_allclose([recording.signal for recording in data.test], signals[tested])
    assert [recording.cues.tolist() for recording in data.train] == [list(range(0, 2400, 400))] * 2
    assert any("drift alone" in note for note in data.notes) == drifts
    assert_allclose([recording.signal for recording in source.load_whole("1").train], signals)


def test_a_single_block_of_each_class_is_cut_with_a_warning(tmp_path):
    source, signals = blocks(tmp_path, ["left", "right"])
    data, whole = source.load("1"), source.load_whole("1")
    for early, late, signal in zip(data.train, data.test, signals, strict=True):
        assert (len(early.cues), len(late.cues)) == (4, 2)
        assert_allclose(np.hstack([early.signal, late.signal]), signal)
    assert [recording.labels.tolist() for recording in whole.train] == [[0] * 6, [1] * 6]
    assert all("drift alone may explain" in notes[-1] for notes in (data.notes, whole.notes))
    assert len(source.with_keys(tmax=2).load_whole("1").train[0].cues) == 12


def test_a_block_with_its_label_on_every_row_is_cut_too(tmp_path):
    for name, signal in (("left", SIGNAL[:, :1900]), ("right", SIGNAL[:, 1900:])):
        columns = dict(zip(NAMES, signal, strict=True)) | {"label": [""] * 200 + [name] * 1700}
        write_table(tmp_path / f"{name}.csv", columns)
    source = Files(name="files", train=str(tmp_path), class_pattern="left|right", sfreq=100)
    assert [r.cues.tolist() for r in source.load_whole("1").train] == [[200, 600, 1000, 1400]] * 2


@pytest.mark.parametrize(
    ("paths", "classes"),
    [
        ("t_01_LEFT t_02_RIGHT t_03_LEFT", "LEFT RIGHT LEFT"),
        ("left_hand/1 left_foot/1 rest/1", "left_hand left_foot rest"),
        ("anna_left ben_left ben_right baseline", "left left right -"),
        ("bright/left/a/1 bright/right/a/1", "left right"),
        ("s1_links_1 s1_rechts_1 s2_links_2", "links rechts links"),
        ("left/1 none/2 right/3", "left none right"),
        ("0/a1 0/a2 1/a3", "0 0 1"),
        ("x_class1_01 x_class2_01", "class1 class2"),
        ("S1/run1 S2/run1 S2/run2", None),
        ("train test", None),
    ],
)
def test_the_proposed_pattern_finds_the_classes(paths, classes):
    paths = [Path("/data", f"{path}.csv") for path in paths.split()]
    proposal = propose_pattern(paths)
    found = proposal and " ".join(find_in_path(path, proposal[0]) or "-" for path in paths)
    assert found == classes


def test_results_beside_recordings_are_not_read_and_other_formats_get_advice(tmp_path):
    (tmp_path / "a.ov").write_bytes(b"1")
    for entry in (tmp_path, tmp_path / "a.ov"):
        with pytest.raises(FrdwError, match=re.escape("openvibe-convert")):
            Files(name="files", train=str(entry)).layout(())
    path = write_table(tmp_path / "a.csv", table_columns())
    np.save(tmp_path / "weights.npy", SIGNAL)
    assert find_files(str(tmp_path)) == find_files(str(tmp_path / "*")) == [path]
