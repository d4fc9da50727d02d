import re
from datetime import datetime, timedelta

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from frdw.errors import FrdwError
from frdw.sources.files.read import ReadOptions, read_file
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
    write_table,
)

ROWS = np.arange(SIGNAL.shape[1])
EIGHT = np.vstack([SIGNAL, -SIGNAL, 2 * SIGNAL[:2]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.csv"


def assert_same(file, signal=SIGNAL, sfreq=SFREQ):
    assert (file.sfreq, events_of(file)) == (sfreq, EVENTS)
    assert_allclose(file.signal, signal, atol=1e-9)


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVINGS = {
    "clean": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"Séance n°1\n{text}".encode("cp1252"),
    "decimal commas": lambda text: f"sep=;\n{european(text)}".encode(),
    "quoted decimal commas": lambda t: (
        re.sub(r"[^;\n]+", r'"\g<0>"', european(t)).replace(";", ",").encode()
    ),
    "titles": lambda text: f"Subject,7,,,\n,,,,\n# a, b\n{text}\n,,,,\nEnd of export\n".encode(),
    "empty rows": lambda text: text.replace("\n", "\r\n\r\n,,,,\r\n").encode(),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "capitals and padding": lambda text: text.upper().replace(",", " , ").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "trailing commas": lambda text: text.replace("\n", ",\n").encode(),
    "header as a comment": lambda text: f"# {text}".encode(),
    "row of units": lambda text: text.replace("\n", "\ns,uV,uV,uV,\n", 1).encode(),
    "typographic minus": lambda text: text.replace("-", "\u2212").encode(),
    "a row of totals": lambda text: f"{text}Total,1.5,2.5,3.5,18\n".encode(),
    "no header": lambda text: text.split("\n", 1)[1].encode(),
    "numbered header": lambda text: ("0,1,2,3,4\n" + text.split("\n", 1)[1]).encode(),
    "empty marker cells": lambda text: text.replace(",0\n", ",\n").encode(),
    "no marker cells": lambda text: text.replace(",0\n", "\n").encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_table_reads_the_same_however_it_was_saved(path, saving):
    path.write_bytes(SAVINGS[saving](write_table(path, table_columns()).read_text()))
    assert_same(read_file(path))


def clock_times(form, start=datetime(2024, 2, 1, 23, 59, 50)):
    return [(start + timedelta(seconds=row / SFREQ)).strftime(form) for row in ROWS.tolist()]


@pytest.mark.parametrize(
    "times",
    [
        ROWS * 10,
        1.7e9 + ROWS / SFREQ,
        1_700_000_000_000_000_000 + ROWS * 10**7,
        45000 + ROWS / SFREQ / 86400,
        clock_times("%Y-%m-%dT%H:%M:%S.%f+01:00"),
        clock_times("%d/%m/%Y %I:%M:%S.%f %p"),
        1.7e12 + (ROWS // 10) * 100 + np.random.default_rng(0).integers(0, 9, 380).repeat(10),
    ],
    ids=["ms", "Unix", "ns", "days", "ISO", "midnight", "bursts"],
)
def test_time_columns(path, times):
    assert_same(read_file(write_table(path, table_columns() | {"time": times})))


def test_sample_numbers_are_not_taken_for_milliseconds(path):
    write_table(path, table_columns() | {"time": ROWS})
    with pytest.raises(FrdwError, match=r"no sampling rate.*dataset\.sfreq"):
        read_file(path)
    assert_same(read_file(path, ReadOptions(sfreq=SFREQ)))


def test_rounded_times_give_the_rate_and_no_gaps(path):
    write_table(path, table_columns() | {"time": (ROWS / 256).round(3)})
    assert_same(read_file(path), sfreq=256)


def test_missing_rows_and_empty_cells_become_lost_samples(path):
    frame = pd.DataFrame(table_columns()).drop([*range(500, 530), 2000])
    frame.loc[900, "Cz"] = None
    frame.to_csv(path)
    expected = SIGNAL.copy()
    expected[:, 500:530] = expected[:, 2000] = expected[1, 900] = np.nan
    assert_same(read_file(path), expected)


def test_a_spreadsheet_error_is_an_empty_cell_and_no_comment(path):
    path.write_text(write_table(path, table_columns()).read_text().replace("\n0.0,", "\n#REF!,"))
    file = read_file(path)
    assert_same(file)
    assert file.ch_names == tuple(NAMES)


def test_blocks_of_labels_are_trials_with_an_end(path):
    words = np.array(["", "Left", "Right"])[impulses(200)]
    words[CUES[0] + 50 : CUES[0] + 200] = words[CUES[0]].upper()
    columns = table_columns()
    del columns["marker"]
    file = read_file(write_table(path, {"Aufgabe": words, **columns}))
    found = [(m.sample, m.text, m.n_samples) for m in file.markers]
    assert found == [(cue, words[cue], 200) for cue in CUES]


def test_words_on_single_rows_of_a_column_with_any_name(path):
    columns = table_columns()
    columns["Hinweis"] = np.array(["", "links", "rechts"])[columns.pop("marker")]
    expected = [(cue, columns["Hinweis"][cue]) for cue in CUES]
    assert events_of(read_file(write_table(path, columns))) == expected


def test_zero_can_be_a_class_and_a_trial_column_parts_its_blocks(path):
    extra = {"marker": ROWS // 1900, "trial": ROWS // 950}
    file = read_file(write_table(path, table_columns() | extra))
    assert events_of(file) == [(0, "0"), (950, "0"), (1900, "1"), (2850, "1")]


def test_epochs_exported_by_mne(path):
    data = np.stack([SIGNAL[:, cue - 50 : cue + 200] for cue in CUES])
    info, events = mne.create_info(NAMES, SFREQ, "eeg"), np.c_[CUES, 0 * CUES, LABELS]
    mne.EpochsArray(data * 1e-6, info, events, -0.5, verbose=False).to_data_frame().to_csv(path)
    file = read_file(path)
    assert (file.epoching.start, file.epoching.n_times) == (-50, 250)
    assert [marker.text for marker in file.markers] == [text for _, text in EVENTS]
    assert_allclose(file.signal, np.hstack(data))


def board(n_other):
    eeg = {f"EXG Channel {number}": channel for number, channel in enumerate(EIGHT)}
    others = {f"Accel Channel {number}": SIGNAL[0] / 99 for number in range(n_other)}
    return {"Sample Index": ROWS % 256.0, **eeg, **others}


@pytest.mark.parametrize("marker", ["Marker Channel", "Other"])
def test_openbci_gui(path, marker):
    stamps = {"Timestamp": 1.7e9 + ROWS // 20 * 0.08, marker: impulses() * 1.0}
    columns = board(3) | stamps | {"Timestamp (Formatted)": clock_times("%Y-%m-%d %H:%M:%S.%f")}
    preamble = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n"
    lost = {name: np.delete(cells, [767, 768, 769]) for name, cells in columns.items()}
    expected = np.where((ROWS >= 767) & (ROWS < 770), np.nan, EIGHT)
    assert_same(read_file(write_table(path, lost, True, ", ", preamble)), expected, 250)


def test_old_openbci_gui_has_no_header(path):
    columns = board(3) | {"Accel Channel 0": impulses(), "t": clock_times("%H:%M:%S.%f")}
    preamble = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 100.0 Hz\n%First Column = SampleIndex\n"
    write_table(path, columns, False, ", ", preamble)
    assert_same(read_file(path, ReadOptions(markers_from="Other 1")), EIGHT)


def test_brainflow(path):
    stamps = {"t": 1.7e9 + ROWS / 250, "m": impulses() * 1.0}
    assert_same(read_file(write_table(path, board(13) | stamps, False, "\t")), EIGHT, 250)
    write_table(path, board(2) | stamps, False, "\t")
    with pytest.raises(FrdwError, match=r"BrainFlow.*dataset\.channels"):
        read_file(path)
    assert_same(read_file(path, ReadOptions(channels=("Column 2", "Column 3"))), EIGHT[:2], 250)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0.5,1.5,oops,2.5,0", '"oops" in line 52, column Cz'),
        ('0.5,1.5,"1,234.5",2.5,0', '"1,234.5" in line 52'),
        ("0.5,1.5,2.5,0", "4 cells in line 52"),
        ("0.5,1,5,2,5,3,5,0", "8 cells in line 52"),
    ],
)
def test_a_broken_line_is_named(path, line, message):
    lines = write_table(path, table_columns()).read_text().split("\n")
    path.write_text("\n".join([*lines[:51], line, *lines[52:]]))
    with pytest.raises(FrdwError, match=message):
        read_file(path)


def test_ambiguous_tables_name_the_cause(path):
    text = write_table(path, table_columns()).read_text()
    path.write_text(text[:-9])
    with pytest.raises(FrdwError, match=r"run\.csv is truncated"):
        read_file(path)
    path.write_text(text.replace(".", ","))
    with pytest.raises(FrdwError, match="decimal commas"):
        read_file(path)
    write_table(path, table_columns() | {"label": impulses(200)})
    with pytest.raises(FrdwError, match=r"marker, label\. Name one with dataset\.markers_from"):
        read_file(path)
    write_table(
        path, table_columns(np.char.mod("%s", SIGNAL)) | {"c3": SIGNAL[0], "C3 ": SIGNAL[0]}
    )
    with pytest.raises(FrdwError, match="several channels for C3"):
        read_file(path)
    grouped = [[f"{round(value * 70):,}" for value in channel] for channel in SIGNAL]
    write_table(path, dict(zip(NAMES, grouped, strict=True)), delimiter=";")
    with pytest.raises(FrdwError, match="decimals or thousands"):
        read_file(path, ReadOptions(sfreq=SFREQ))
