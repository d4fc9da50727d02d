"""What each column of a table is: EEG, time, a packet counter, or markers."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from frdw.conventions.channels import channel_key, is_eeg_name
from frdw.conventions.quoting import override
from frdw.dsp.arrays import FloatArray
from frdw.sources.files.cells import Cells
from frdw.sources.files.contents import ReadOptions, UnreadableError
from frdw.sources.files.triggers import MAX_CODES

CLOCK_TIME = re.compile(r"(\d{1,2}):(\d\d):(\d\d)(?:[.,:](\d+))?")

_TIME = re.compile(r"time|^(t|s|ms|secs?|seconds|millis\w*|zeit|temps|tiempo|date|unix)($|[^a-z])")
_COUNTER = re.compile(r"(^|[^a-z])(index|counter|packet|package|sample)")
_MARKER = re.compile(
    r"marker|label|trigger|event|class|condition|annotation|direction|stimul"
    r"|(^|[^a-z])(stim?|trig|trg|cue|task|target|y)($|[^a-z])"
)
_SENSOR = re.compile(r"acc|gyr|mag|quat|mot")
_TRIAL = re.compile(r"(trial|epoch)[\s_.]*(id|no|nr|num|number|index|#)?")
_ELECTRODE = re.compile(r"([a-z]{1,3}(\d{1,3}h?|z)|(exg)?(ch|chan|channel)?\d+)")
_MAX_LABELS = 64
# BrainFlow's boards by their number of columns, with how many of those after the first are EEG.
# Cyton and Daisy has as many as the synthetic board.
_BRAINFLOW = {15: 4, 24: 8, 32: 16}


@dataclass
class Roles:
    names: list[str]
    signals: list[int] = field(default_factory=list)  # columns of numbers, EEG or not
    not_eeg: set[int] = field(default_factory=set)
    times: list[int] = field(default_factory=list)  # candidates, the likeliest first
    counter: int | None = None
    trial: int | None = None
    marker: int | None = None
    notes: list[str] = field(default_factory=list)


def assign_roles(cells: Cells, options: ReadOptions) -> Roles:
    roles = Roles(list(cells.names))
    if not cells.has_header and (names := _known_layout(cells, options, roles.notes)):
        roles.names = names
    named = [name.casefold() for name in roles.names]
    if options.markers_from:
        if options.markers_from.strip().casefold() not in named:
            raise UnreadableError(
                f'has no column "{options.markers_from}". Its columns: {", ".join(roles.names)}.'
            )
        roles.marker = named.index(options.markers_from.strip().casefold())

    by_name, by_content = [], []
    for index, name in enumerate(named):
        if index == roles.marker:
            continue
        if _TRIAL.fullmatch(name):
            roles.trial = index
        elif _TIME.search(name) or _holds_clock_times(cells, index):
            roles.times.append(index)
        elif _MARKER.search(name) and not _SENSOR.search(name):
            by_name += [index] if _has_few_values(cells, index, MAX_CODES) else []
        elif not _is_electrode(name) and _holds_words(cells, index):
            by_content.append(index)
        elif _COUNTER.search(name):
            roles.counter = index if roles.counter is None else roles.counter
        elif _is_electrode(name) or not is_eeg_name(name):
            roles.signals.append(index)
        else:
            kind = _kind(cells.numbers(index))
            if kind == "time":
                roles.times.append(index)
            elif kind == "counter":
                roles.counter = index if roles.counter is None else roles.counter
            else:
                roles.signals.append(index)
                if kind == "labels":
                    roles.not_eeg.add(index)
                    by_content.append(index)
    # The OpenBCI GUI of version 5 writes its markers in an `Other` column after the timestamp.
    if "sample index" in named and "timestamp" in named[:-1]:
        after = named.index("timestamp") + 1
        by_name += [after] if named[after] == "other" else []
    roles.times.sort(key=lambda index: index not in cells.numeric)
    for candidates in (by_name, by_content):
        if roles.marker is None:
            roles.marker = _marker_column(cells, roles, candidates)
    if roles.marker in roles.signals:
        roles.signals.remove(roles.marker)
    return roles


def _is_electrode(name: str) -> bool:
    return not name.isdigit() and bool(_ELECTRODE.fullmatch(channel_key(name)))


def _has_few_values(cells: Cells, index: int, most: int) -> bool:
    return bool(cells.columns[index].nunique() <= most)


def _holds_words(cells: Cells, index: int) -> bool:
    """Words on a few rows escape the sample by which columns were told apart."""
    if index not in cells.numeric:
        return True
    return cells.columns[index].dtype.kind == "O" and _has_few_values(cells, index, _MAX_LABELS)


def _holds_clock_times(cells: Cells, index: int) -> bool:
    if index in cells.numeric:
        return False
    start = cells.columns[index].iloc[:20]
    return sum(bool(CLOCK_TIME.search(str(cell))) for cell in start) > len(start) / 2


def _kind(values: FloatArray) -> str:
    """What a column that its name does not explain behaves like."""
    known = values[np.isfinite(values)]
    if len(known) < 3:
        return "labels" if len(known) else "signal"
    with np.errstate(over="ignore"):
        steps = np.diff(known)
    whole = not (known % 1).any()
    if whole and np.mean(steps == 1) > 0.9:
        return "counter"
    if whole and len(np.unique(known)) <= _MAX_LABELS:
        sparse = len(known) < len(values) / 2
        return "labels" if steps.any() and (sparse or np.mean(steps == 0) > 0.8) else "signal"
    return "time" if np.mean(steps < 0) < 0.02 and known[-1] > known[0] else "signal"


def _marker_column(cells: Cells, roles: Roles, candidates: list[int]) -> int | None:
    """The one candidate that says something. One that never changes is the last resort."""
    patterns = {}
    for index in candidates:
        codes, texts = cells.texts(index)
        if any(text not in ("", "0", "0.0") for text in texts):
            patterns[index] = pd.factorize(codes)[0]
    varying = [index for index in patterns if patterns[index].any()]
    if len(varying) > 1:
        if not all(np.array_equal(patterns[varying[0]], patterns[index]) for index in varying):
            names = ", ".join(roles.names[index] for index in varying)
            raise UnreadableError(
                f"has several columns that may be markers: {names}. "
                "Name one with dataset.markers_from."
            )
        varying.sort(key=lambda index: index in cells.numeric)  # names say more than their codes
    return next(iter(varying or patterns), None)


def _known_layout(cells: Cells, options: ReadOptions, notes: list[str]) -> list[str] | None:
    """Names for the columns of the files that OpenBCI's GUI and BrainFlow write without any."""
    width = len(cells.names)
    while width and cells.columns[width - 1].isna().all():
        width -= 1
    preamble = " ".join(cells.preamble)
    if "openbci" in preamble.lower():
        tail = [i for i in range(max(width - 2, 0), width) if _is_timestamp(cells, i)]
        stated = re.search(r"Number of channels\s*=\s*(\d{1,3})", preamble, re.I)
        room = width - 1 - len(tail)
        n_eeg = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n <= max(room, 0))
        ending = ["Timestamp"] * len(tail)
    elif width > 3 and _is_timestamp(cells, width - 2) and _counts_packets(cells):
        n_eeg, ending = _BRAINFLOW.get(width, 0), ["Timestamp", "Marker"]
        if not n_eeg and options.channels is None:
            raise UnreadableError(
                f"looks like a BrainFlow file, but no known board has {width} columns. Name the "
                "EEG columns, counted from 1, as in "
                f"{override('dataset.channels', ['Column 2', 'Column 3'])}."
            )
        if not n_eeg:
            return cells.names[: width - 2] + ending + cells.names[width:]
        notes.append(f"Read as BrainFlow's layout, with the EEG in columns 2 to {n_eeg + 1}.")
    else:
        return None
    if 1 + n_eeg + len(ending) > width:
        raise UnreadableError(f"claims {n_eeg} channels, but has only {width} columns.")
    names = ["Sample Index", *(f"EXG Channel {number}" for number in range(n_eeg))]
    names += [f"Other {number + 1}" for number in range(width - len(names) - len(ending))]
    return names + ending + cells.names[width:]


def _is_timestamp(cells: Cells, index: int) -> bool:
    if index not in cells.numeric:
        return _holds_clock_times(cells, index)
    return bool(np.mean(cells.numbers(index) > 1e9) > 0.9)


def _counts_packets(cells: Cells) -> bool:
    if 0 not in cells.numeric:
        return False
    values = np.nan_to_num(cells.numbers(0), posinf=0, neginf=0)
    return not (values % 1).any() and bool(np.mean(values[1:] >= values[:-1]) > 0.9)
