"""What must not pass for EEG, for a second recording, for a lost sample or for a class."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from frdw.errors import FrdwError
from frdw.sources.files.contents import Marker
from frdw.sources.files.events.classes import suggest_events
from frdw.sources.files.read import ReadOptions, read_file
from frdw.sources.files.source import Files
from tests.sources.files.writers import (
    CUES,
    EVENTS,
    LABELS,
    NAMES,
    SFREQ,
    SIGNAL,
    events_of,
    impulses,
    table_columns,
    write_fif,
    write_table,
)

ROWS = np.arange(SIGNAL.shape[1])
NOISE = np.random.default_rng(1).normal(size=(8, len(ROWS))).round(3)
STRAYS = {
    "cursor": impulses(300) + 0.1 * NOISE[0],
    "tilt": 0.02 * NOISE[1],
    "seq": 2 * ROWS % 60,
    "fit": (30 * NOISE[2])[ROWS // 12],
    "raw_imu": 9000 * NOISE[3],
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("stray", STRAYS)
def test_a_stray_column_is_left_out_and_named(path, stray, header):
    file = read_file(write_table(path, table_columns() | {stray: STRAYS[stray]}, header))
    assert_allclose(file.signal, SIGNAL)
    assert f"Left out as not EEG: {stray if header else 'Column 6'}." in file.notes


@pytest.mark.parametrize("name", ["EEG.RawCq", "Alpha_TP9", "BatteryPercent", "az", "contact_C3"])
def test_a_name_can_rule_a_column_out_whatever_its_signal(path, name):
    file = read_file(write_table(path, table_columns() | {name: SIGNAL.mean(axis=0)}))
    assert file.ch_names == tuple(NAMES)


def test_an_odd_name_is_eeg_if_it_shares_the_electrodes_signal_and_else_a_question(path):
    write_table(path, table_columns() | {"Ohr": SIGNAL[0] + 5 * NOISE[0]})
    assert read_file(path).ch_names == (*NAMES, "Ohr")
    write_table(path, table_columns() | {"Ohr": 10 * NOISE[0]})
    with pytest.raises(FrdwError, match=r"may not be EEG: Ohr\..*channels=\W*C3,Cz,C4\W*$"):
        read_file(path)
    assert read_file(path, ReadOptions(channels=("C3", "Ohr"))).ch_names == ("C3", "Ohr")


def test_unnamed_columns_stay_if_loud_or_flat_and_are_a_question_if_quiet(path):
    write_table(path, table_columns() | {"loose": 150 * NOISE[0], "dead": 0 * ROWS}, False)
    assert len(read_file(path).ch_names) == 5
    write_table(path, table_columns() | {"gyroscope": NOISE[0]}, False)
    with pytest.raises(FrdwError, match="may not be EEG: Column 6"):
        read_file(path)
    write_table(path, table_columns() | dict(enumerate(NOISE[:6] / 100)), False)
    with pytest.raises(FrdwError, match="may not be EEG: Column 2, Column 3, Column 4"):
        read_file(path)


def ganglion(stamps):
    eeg = np.vstack([SIGNAL, -SIGNAL[:1]])
    return eeg, np.vstack([ROWS % 200, eeg, 10 * NOISE, stamps, 0 * ROWS])


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("index", [True, False])
def test_added_columns_do_not_hide_a_board(path, header, index):
    eeg, board = ganglion(1.7e9 + ROWS / 200)
    pd.DataFrame(board.T).assign(label=impulses()).to_csv(path, header=header, index=index)
    file = read_file(path)
    assert (file.sfreq, events_of(file)) == (200, EVENTS)
    assert_allclose(file.signal, eeg)


def test_a_known_board_keeps_its_rate_under_bursts(path):
    eeg, board = ganglion(1.7e9 + (ROWS // 90 * 90 + ROWS % 90 / 20) / 200)
    pd.DataFrame(board.T[:600]).to_csv(path, header=False, index=False)
    file = read_file(path)
    assert file.sfreq == 200
    assert_allclose(file.signal, eeg[:, :600])


def test_columns_about_a_marker_are_none_and_joined_markers_are_parted(path):
    columns = table_columns()
    codes = np.array(["", "769", "770"], object)[columns.pop("marker")]
    codes[CUES[::3]] += ":33282"
    dates = np.where(codes == "", "", (ROWS / SFREQ).astype(str))
    file = read_file(write_table(path, columns | {"Event Id": codes, "Event Date": dates}))
    expected = [(cue, str(768 + label)) for cue, label in zip(CUES, LABELS, strict=True)]
    assert [event for event in events_of(file) if event[1] != "33282"] == expected
    columns["marker"] = np.array(["", "1:1", "1:2"])[impulses()]
    assert {marker.text for marker in read_file(write_table(path, columns)).markers} == {
        "1:1",
        "1:2",
    }


def test_a_row_that_holds_only_an_event_is_no_sample(path):
    lines = (
        write_table(path, table_columns() | {"marker": [""] * len(ROWS)}).read_text().split("\n")
    )
    for cue, label in EVENTS[::-1]:
        lines.insert(cue + 1, f"{cue / SFREQ},,,,{label}")
    path.write_text("\n".join(lines))
    file = read_file(path)
    assert events_of(file) == EVENTS
    assert_allclose(file.signal, SIGNAL)


def test_a_long_gap_is_told_at_its_length(path):
    write_table(path, table_columns() | {"time": ROWS / SFREQ + 15 * (ROWS > 2000)})
    assert any(note.startswith("1,500 samples (15 s) are") for note in read_file(path).notes)


def test_a_bad_byte_is_named_by_its_line(path):
    lines = write_table(path, table_columns()).read_bytes().split(b"\n")
    path.write_bytes(b"\r\n".join([*lines[:70], b"\0" + lines[70], *lines[71:]]))
    with pytest.raises(FrdwError, match=r"run\.csv has a byte .* in line 71\."):
        read_file(path)


def test_channels_as_rows(path):
    path.write_text("Day 1,,\n" + pd.DataFrame(table_columns()).T.to_csv(header=False))
    file = read_file(path)
    assert (file.ch_names, events_of(file)) == (tuple(NAMES), EVENTS)
    assert_allclose(file.signal, SIGNAL)
    np.savetxt(path, many := 10 * NOISE.reshape(50, -1), "%.2f")
    with pytest.raises(FrdwError, match=r"If each row is a channel, set dataset\.axes"):
        read_file(path, ReadOptions(sfreq=100))
    assert_allclose(
        read_file(path, ReadOptions(sfreq=100, axes=("channels", "samples"))).signal, many
    )


@pytest.mark.parametrize(
    ("text", "room"),
    [("end", 2), ("TrialEnd", 2), ("800", 2), ("rest", 2), ("cue_end", 3), ("99", 3)],
)
def test_a_marker_that_ends_the_task_ends_the_room(tmp_path, text, room):
    labels = [*LABELS, *[text] * len(CUES)]
    path = str(write_fif(tmp_path / "a.fif", SIGNAL, np.r_[CUES, CUES + 200], labels))
    layout = Files(name="files", train=path, events=[1, 2]).layout(())
    assert layout.available_s == (0, room)
    assert any("comes 2 s after each cue" in note for note in layout.notes) == (room == 3)


def test_markers_that_come_together_are_one_class():
    trials = [("1111", "1", "7"), ("1111", "2", "17"), ("1111", "2", "17")]
    order = np.random.default_rng(0).permutation(18) % 3
    markers = [Marker(300 * n + i, t) for n, k in enumerate(order) for i, t in enumerate(trials[k])]
    assert suggest_events([markers], epoched=False).events == ["1", "2"]
