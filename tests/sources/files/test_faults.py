"""What recorders do when something goes wrong: rows saved twice, dropouts and damaged files."""

import edfio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from frdw.data.resolve import find_subjects
from frdw.errors import FrdwError
from frdw.sources.files.read import ReadOptions, read_file
from frdw.sources.files.source import Files
from tests.sources.files.writers import (
    CUES,
    EVENTS,
    NAMES,
    SFREQ,
    SIGNAL,
    events_of,
    impulses,
    recording,
    table_columns,
    write_fif,
    write_table,
    write_xdf,
    xdf_stream,
)

ROWS = np.arange(SIGNAL.shape[1])
STAMPS = {
    "seconds": {"time": ROWS / SFREQ},
    "unix": {"time": 1.7e9 + ROWS / SFREQ},
    "bursts": {"time": 1.7e9 + ROWS // 10 / 10},
    "counter": {"counter": ROWS % 256},
    "both": {"counter": ROWS % 256, "time": 1.7e9 + ROWS / SFREQ},
}
COPIES = {"all": 2, "late": 1 + (ROWS > 1900), "thrice": 3, "one": 1 + (ROWS == 400)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


def frame(stamps, signal=SIGNAL):
    return pd.DataFrame(STAMPS[stamps] | dict(zip(NAMES, signal, strict=False)))


def assert_whole(file):
    assert (file.sfreq, events_of(file)) == (SFREQ, EVENTS)
    assert_allclose(file.signal, SIGNAL)


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("copies", COPIES)
def test_rows_saved_again_are_dropped(path, stamps, copies):
    rows = ROWS.repeat(COPIES[copies])
    frame(stamps).assign(marker=impulses()).iloc[rows].to_csv(path, index=False)
    file = read_file(path, ReadOptions(sfreq=SFREQ if stamps == "counter" else None))
    assert_whole(file)
    assert file.notes[0].startswith(f"Left out {len(rows) - len(ROWS):,} rows that repeat")


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_repeats_with_a_marker_on_the_second_copy_and_a_number_for_each_row(path, header, index):
    rows = ROWS.repeat(1 + (ROWS % 100 == 0))
    table = frame("unix").assign(marker=impulses()).iloc[rows].reset_index(drop=True)
    table.loc[np.diff(rows, append=-1) == 0, "marker"] = 0
    table.to_csv(path, header=header, index=index)
    assert_whole(read_file(path))


def test_chunks_that_overlap_are_joined(path):
    rows = np.concatenate([ROWS[max(0, start - 30) : start + 50] for start in ROWS[::50]])
    frame("both").assign(marker=impulses()).iloc[rows].to_csv(path, index=False)
    assert_whole(read_file(path))


def test_rows_that_agree_by_chance_stay(path):
    coarse = (SIGNAL[:2] / 8).round() * 8
    frame("bursts", coarse).to_csv(path, index=False)
    assert_allclose(read_file(path).signal, coarse)


def test_a_signal_that_stands_still_under_one_timestamp_is_lost_and_not_repeated(path):
    signal = SIGNAL.copy()
    signal[:, 500:540] = 7
    frame("bursts", signal).to_csv(path, index=False)
    assert np.flatnonzero(np.isnan(read_file(path).signal[0])).tolist() == [*range(500, 540)]


@pytest.mark.parametrize("start", [1, 12, 99])
@pytest.mark.parametrize("words", [False, True])
def test_a_marker_column_that_starts_late(path, start, words):
    texts = np.array(["", "left", "right"] if words else ["0", "1", "2"])
    lines = frame("unix").to_csv(index=False).splitlines()
    for row in ROWS[start:]:
        lines[row + 1] += f",{texts[impulses()[row]]}"
    path.write_text("\n".join(lines))
    file = read_file(path)
    assert_allclose(file.signal, SIGNAL)
    assert events_of(file) == [(cue, texts[int(label)]) for cue, label in EVENTS]


@pytest.mark.parametrize("named", [False, True])
def test_a_marker_column_that_starts_after_most_rows(path, named):
    lines = frame("unix").to_csv(index=False).splitlines()
    lines[0] += ",Marker0" * named
    for row in ROWS[2400:]:
        lines[row + 1] += f",{impulses()[row]}"
    path.write_text("\n".join(lines))
    assert events_of(read_file(path)) == EVENTS[8:]


@pytest.mark.parametrize("start", [3000, len(ROWS) - 1])
def test_decimal_commas_are_no_late_column(path, start):
    lines = frame("unix").to_csv(index=False).splitlines()
    lines[start + 1 :] = [line.replace(".", ",") for line in lines[start + 1 :]]
    path.write_text("\n".join(lines))
    with pytest.raises(FrdwError, match="decimal commas"):
        read_file(path)


def with_dropout(folder, kind, lost_s):
    """A cue every 5 s, which goes on while the EEG stops, until 0.5 s after a cue."""
    signal, cues, labels = recording(n_trials=20 + lost_s // 10 * 2, spacing=500)
    times = 1000 + np.arange(signal.shape[1]) / SFREQ
    kept = np.r_[:2650, 2650 + SFREQ * lost_s : len(times)]
    columns = {"time": times[kept], **dict(zip(NAMES, signal[:, kept], strict=True))}
    events = {"time": times[cues], "label": labels}
    if kind == "xdf":
        eeg = xdf_stream(1, "e", "EEG", SFREQ, times[kept], signal.T[kept], NAMES)
        markers = xdf_stream(2, "m", "Markers", 0, times[cues], list(map(str, labels)))
        return write_xdf(folder / "run.xdf", eeg, markers), signal, cues
    if kind == "beside":
        write_table(folder / "run_events.csv", events)
        return write_table(folder / "run.csv", columns), signal, cues
    table = pd.concat([pd.DataFrame(events), pd.DataFrame(columns)])
    table.sort_values("time", kind="stable").to_csv(folder / "run.csv", index=False)
    return folder / "run.csv", signal, cues


@pytest.mark.parametrize("kind", ["xdf", "beside", "rows"])
@pytest.mark.parametrize("lost_s", [8, 30, 200])
def test_cues_keep_their_places_through_a_dropout(tmp_path, kind, lost_s):
    path, signal, cues = with_dropout(tmp_path, kind, lost_s)
    file = read_file(path)
    assert [marker.sample for marker in file.markers] == cues.tolist()
    signal[:, 2650 : 2650 + SFREQ * lost_s] = np.nan
    assert_allclose(file.signal, signal)
    assert Files(name="files", train=str(path), events=[1, 2]).layout(()).available_s == (0, 5)


def test_a_very_long_dropout_loses_its_middle(tmp_path):
    path, signal, _ = with_dropout(tmp_path, "xdf", 1000)
    file = read_file(path)
    cues = np.array([marker.sample for marker in file.markers])
    assert file.signal.shape[1] == signal.shape[1] - 990 * SFREQ
    assert set(np.diff(cues)) == {500}
    assert_allclose(file.signal[:, cues[7] + 50 :], signal[:, cues[7] + 50 + 990 * SFREQ :])
    assert "Left out 198 markers that lie deep in a long gap." in file.notes
    assert any("Its length and times leave out 990 s" in note for note in file.notes)


def runs(folder, names, damaged=()):
    for seed, name in enumerate(names):
        signal, cues, labels = recording(seed=seed)
        columns = table_columns(signal) | {"marker": impulses(1, cues, labels)}
        path = write_table(folder / f"{name}.csv", columns)
        if name in damaged:
            path.write_bytes(path.read_bytes().replace(b"\n1.0,", b"\n\0001.0,"))
    return str(folder)


@pytest.mark.parametrize("listed", [False, True])
def test_an_unreadable_file_among_readable_ones_is_left_out_and_named(tmp_path, listed):
    train = runs(tmp_path, "abc", "a")
    train = sorted(map(str, tmp_path.iterdir())) if listed else train
    source = Files(name="files", train=train, events=[1, 2])
    (note,) = [note for note in source.layout(()).notes if "a.csv" in note]
    assert note.startswith(f"A file is left out: {tmp_path / 'a.csv'} has a byte that is not text")
    assert [len(run.cues) for run in source.load_whole("1").train] == [12, 12]


@pytest.mark.parametrize(("names", "damaged"), [("ab", "b"), ("abcd", "ad")])
def test_half_of_the_files_are_too_many_to_leave_out(tmp_path, names, damaged):
    with pytest.raises(FrdwError, match=rf"{damaged[0]}\.csv has a byte"):
        Files(name="files", train=runs(tmp_path, names, damaged), events=[1, 2]).layout(())


def test_an_unreadable_test_file_is_not_replaced_by_the_end_of_training(tmp_path):
    train = runs(tmp_path, "abcd", "d")
    with pytest.raises(FrdwError, match=r"d\.csv has a byte"):
        Files(name="files", train=train, test=f"{train}/d.csv", events=[1, 2]).layout(())


def test_a_subject_goes_with_its_only_file(tmp_path):
    train = runs(tmp_path, ["S1", "S2", "S3"], ["S2"])
    source = Files(name="files", train=train, subject_pattern=r"S(\d)", events=[1, 2])
    assert source.subjects() == source.layout(()).subjects == ("1", "3")
    with pytest.raises(FrdwError, match=r'no subject "2".*S2\.csv has a byte'):
        find_subjects(source, ["2"])


@pytest.mark.parametrize(
    ("name", "rate", "channel"),
    [
        ("run.md.edf", 16, "Q0"),
        ("run.md.edf", 64, "Q0"),
        ("a.edf", 16, "Q0"),
        ("z.edf", 64, "ACCX"),
    ],
)
def test_a_file_of_motion_sensors_is_left_out_and_named(tmp_path, name, rate, channel):
    signals = [edfio.EdfSignal(x, SFREQ, label=n) for n, x in zip(NAMES, SIGNAL, strict=True)]
    marks = [edfio.EdfAnnotation(cue / SFREQ, None, text) for cue, text in EVENTS]
    edfio.Edf(signals, annotations=marks).write(tmp_path / "run.edf")
    motion = edfio.EdfSignal(SIGNAL[0, : 38 * rate], rate, label=channel)
    edfio.Edf([motion], annotations=marks).write(tmp_path / name)
    layout = Files(name="files", train=str(tmp_path), events=[1, 2]).layout(())
    assert (layout.ch_names, layout.sfreq) == (tuple(NAMES), SFREQ)
    assert sum(name in note for note in layout.notes) == 1


def test_muscles_are_left_out_by_name_and_other_odd_names_are_told(tmp_path):
    names = [*NAMES, "EMGleft", "lemg", "FDI"]
    file = read_file(write_fif(tmp_path / "a.fif", np.tile(SIGNAL, (2, 1)), CUES, names=names))
    assert file.ch_names == (*NAMES, "FDI")
    assert file.notes[0] == "Left out as not EEG: EMGleft, lemg."
    assert "not named like electrodes: FDI." in file.notes[1]


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("size", [2, 10, 50])
def test_packets_saved_twice_are_dropped(path, stamps, size):
    rows = np.tile(ROWS.reshape(-1, size), 2).ravel()
    frame(stamps).assign(marker=impulses()).iloc[rows].to_csv(path, index=False)
    assert_whole(read_file(path, ReadOptions(sfreq=SFREQ if stamps == "counter" else None)))


def test_a_signal_with_the_period_of_the_counter_stays(path):
    signal = SIGNAL[:, ROWS % 256]
    frame("counter", signal).to_csv(path, index=False)
    assert_allclose(read_file(path, ReadOptions(sfreq=SFREQ)).signal, signal)


@pytest.mark.parametrize("stamps", ["seconds", "unix"])
def test_copies_with_timestamps_of_their_own(path, stamps):
    table = frame(stamps).assign(marker=impulses()).iloc[ROWS.repeat(2)]
    is_copy = np.arange(len(table)) % 2
    table.assign(time=table.time + 1e-4 * is_copy).to_csv(path, index=False)
    assert_whole(read_file(path))
    table.assign(time=table.time + is_copy / SFREQ / 2).to_csv(path, index=False)
    file = read_file(path)
    assert file.sfreq == 2 * SFREQ
    assert file.notes[0].startswith("50% of its rows equal the row before.")


def test_an_odd_name_in_a_table_is_told(path):
    write_table(path, table_columns() | {"Muscle R": SIGNAL.mean(axis=0)})
    assert any("not named like electrodes: Muscle R." in note for note in read_file(path).notes)


@pytest.mark.parametrize("culprit", ["a", "c"])
def test_a_file_without_its_header_is_blamed(tmp_path, culprit):
    train, path = runs(tmp_path, "abc"), tmp_path / f"{culprit}.csv"
    path.write_text(path.read_text().partition("\n")[2])
    with pytest.raises(FrdwError, match=rf"{culprit}\.csv has the channels Column 2"):
        Files(name="files", train=train, events=[1, 2]).layout(())


def test_a_file_with_only_a_header_is_named_with_the_cause(tmp_path):
    (tmp_path / "c.csv").write_text("time,C3,Cz,C4,marker\n")
    layout = Files(name="files", train=runs(tmp_path, "ab"), events=[1, 2]).layout(())
    assert "Not taken for recordings: c.csv (few or no EEG samples)." in layout.notes
