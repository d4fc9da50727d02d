"""Amplifiers whose tables have a known layout or a known rate."""

import re
from dataclasses import dataclass

import numpy as np

from frdw.conventions.channels import channel_key, is_electrode
from frdw.conventions.quoting import override
from frdw.sources.files.contents import ReadOptions, UnreadableError
from frdw.sources.files.tables.cells import Cells


@dataclass(frozen=True)
class Board:
    name: str
    columns: list[str]  # an empty name leaves the column its number
    rates: tuple[float, ...] = ()


def _openbci(n_eeg: int, width: int, ending: list[str]) -> list[str]:
    names = ["Sample Index", *(f"EXG Channel {number}" for number in range(n_eeg))]
    return names + [f"Other {n + 1}" for n in range(width - len(names) - len(ending))] + ending


_BRAINFLOW_END = ["Timestamp", "Marker"]
_MOTION = [f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
_UNICORN = [*[""] * 8, *_MOTION, "Battery", "Counter", "Validation"]
# Files without a header. Each is known by the places of its counter and its timestamps.
_BOARDS = (
    Board("BrainFlow's Ganglion", _openbci(4, 15, _BRAINFLOW_END), (200,)),
    Board("BrainFlow's Cyton", _openbci(8, 24, _BRAINFLOW_END), (250,)),
    # The synthetic board has as many columns, at 250 Hz.
    Board("BrainFlow's Cyton with Daisy", _openbci(16, 32, _BRAINFLOW_END), (125, 250)),
    Board("BrainFlow's Unicorn", _UNICORN + _BRAINFLOW_END, (250,)),
    Board("the Unicorn Recorder", _UNICORN, (250,)),
)
# Files with a header, by all their electrodes.
_RATES = {
    r"exgchannel\d+( exgchannel\d+)*": (125.0, 200.0, 250.0),  # OpenBCI
    r"(raw)?af7 (raw)?af8 (raw)?tp10 (raw)?tp9": (220.0, 256.0),  # Muse
    r"af3 af4 (pz t7 t8|f3 f4 f7 f8 fc5 fc6 o1 o2 p7 p8 t7 t8)": (128.0, 256.0),  # Emotiv
}


def rates_by_header(names: list[str]) -> tuple[float, ...]:
    electrodes = " ".join(sorted(map(channel_key, filter(is_electrode, names))))
    return next((rates for key, rates in _RATES.items() if re.fullmatch(key, electrodes)), ())


def find_board(cells: Cells, options: ReadOptions) -> Board | None:
    """The board that wrote the unnamed columns, with a name for every column of the table.

    A script may have put an index before them, and columns of its own after them.
    """
    width = len(cells.names)
    while width and cells.columns[width - 1].isna().all():
        width -= 1

    def placed(board: Board, start: int) -> Board:
        names = list(cells.names)
        for index, name in enumerate(board.columns, start):
            names[index] = name or names[index]
        return Board(board.name, names, board.rates)

    preamble = " ".join(cells.preamble)
    headless = len(cells.unnamed) == len(cells.names)
    if headless and "openbci" in preamble.lower():
        ending = ["Timestamp" for i in range(max(width - 2, 0), width) if cells.holds_timestamps(i)]
        stated = re.search(r"Number of channels\s*=\s*(\d{1,3})", preamble, re.I)
        room = width - 1 - len(ending)
        n_eeg = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n <= max(room, 0))
        if n_eeg > room:
            raise UnreadableError(f"claims {n_eeg} channels, but has only {width} columns.")
        return placed(Board("the OpenBCI GUI", _openbci(n_eeg, width, ending)), 0)
    for start in (0, 1):
        for board in _BOARDS:
            if start + len(board.columns) <= width and _fits(cells, board, start):
                return placed(board, start)
    if headless and width > 3 and cells.holds_timestamps(width - 2) and _counts(cells, 0):
        if options.channels is None:
            raise UnreadableError(
                f"looks like a BrainFlow file, but no known board has {width} columns. Name the "
                "EEG columns, counted from 1, as in "
                f"{override('dataset.channels', ['Column 2', 'Column 3'])}."
            )
        return placed(Board("BrainFlow", _BRAINFLOW_END), width - 2)
    return None


def _fits(cells: Cells, board: Board, start: int) -> bool:
    at = {name: index for index, name in enumerate(board.columns, start)}
    if not cells.unnamed >= set(range(start, start + len(board.columns))) or (
        start and not _counts(cells, 0)
    ):
        return False
    if "Timestamp" in at and not cells.holds_timestamps(at["Timestamp"]):
        return False
    if "Counter" not in at:
        return _counts(cells, start)
    steady = cells.columns[at["Validation"]].isin((0, 1)).mean() > 0.9
    return steady and _counts(cells, at["Counter"]) and cells.columns[at["Counter"]].nunique() > 9


def _counts(cells: Cells, index: int) -> bool:
    if index not in cells.numeric:
        return False
    values = np.nan_to_num(cells.numbers(index), posinf=0, neginf=0)
    return not (values % 1).any() and bool(np.mean(values[1:] >= values[:-1]) > 0.9)
