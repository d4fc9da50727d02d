"""What each column of a table is: EEG, time, a packet counter, or markers."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from frdw.conventions.channels import is_eeg_name, is_electrode
from frdw.dsp.arrays import FloatArray
from frdw.sources.files.contents import ReadOptions, UnreadableError
from frdw.sources.files.events.triggers import MAX_CODES
from frdw.sources.files.tables.boards import find_board, rates_by_header
from frdw.sources.files.tables.cells import MAX_LABELS, Cells

_TIME = re.compile(r"time|^(t|s|ms|secs?|seconds|millis\w*|zeit|temps|tiempo|date|unix)($|[^a-z])")
_COUNTER = re.compile(r"(^|[^a-z])(index|counter|packet|package|sample)")
_MARKER = re.compile(
    r"marker|label|trigger|event|class|condition|annotation|direction|stimul"
    r"|(^|[^a-z])(stim?|trig|trg|cue|task|target|y)($|[^a-z])"
)
# Columns that only say more about the marker in another, as Emotiv's and OpenViBE's do.
_ABOUT_MARKER = re.compile(r"date|duration|onset|latency|index|^markertype$")
_SENSOR = re.compile(r"acc|gyr|mag|quat|mot")
_TRIAL = re.compile(r"(trial|epoch)[\s_.]*(id|no|nr|num|number|index|#)?")


@dataclass
class Roles:
    names: list[str]
    signals: list[int] = field(default_factory=list)  # columns of numbers, EEG or not
    not_eeg: set[int] = field(default_factory=set)
    times: list[int] = field(default_factory=list)  # candidates, the likeliest first
    counter: int | None = None
    trial: int | None = None
    marker: int | None = None
    rates: tuple[float, ...] = ()  # those that its amplifier can have, if that is known
    notes: list[str] = field(default_factory=list)


def assign_roles(cells: Cells, options: ReadOptions) -> Roles:
    roles = Roles(list(cells.names), rates=rates_by_header(cells.names))
    if board := find_board(cells, options):
        roles.names, roles.rates = board.columns, board.rates
        roles.notes.append(f"Read in the layout of {board.name}.")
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
        made_up = index in cells.unnamed and roles.names[index] == cells.names[index]
        electrode = is_electrode(name) and not made_up
        if _TRIAL.fullmatch(name):
            roles.trial = index
        elif _TIME.search(name) or cells.holds_clock_times(index):
            roles.times.append(index)
        elif _MARKER.search(name) and not _SENSOR.search(name):
            by_name += [index] if _has_few_values(cells, index, MAX_CODES) else []
        elif not electrode and _holds_words(cells, index):
            by_content.append(index)
        elif _COUNTER.search(name):
            roles.counter = index if roles.counter is None else roles.counter
        elif electrode or not is_eeg_name(roles.names[index]):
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
    foremost = [index for index in by_name if not _ABOUT_MARKER.search(named[index])]
    for candidates in (foremost, by_name, by_content):
        if roles.marker is None:
            roles.marker = _marker_column(cells, roles, candidates)
    if roles.marker in roles.signals:
        roles.signals.remove(roles.marker)
    return roles


def _has_few_values(cells: Cells, index: int, most: int) -> bool:
    return bool(cells.columns[index].nunique() <= most)


def _holds_words(cells: Cells, index: int) -> bool:
    """Words on a few rows escape the sample by which columns were told apart."""
    if index not in cells.numeric:
        return True
    return cells.columns[index].dtype.kind == "O" and _has_few_values(cells, index, MAX_LABELS)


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
    if whole and len(np.unique(known)) <= MAX_LABELS:
        sparse = len(known) < len(values) / 2
        return "labels" if steps.any() and (sparse or np.mean(steps == 0) > 0.8) else "signal"
    # A slow sensor also seldom falls, but it rises no more often.
    rising = np.mean(steps < 0) < min(0.02, np.mean(steps > 0) / 3) and known[-1] > known[0]
    return "time" if rising else "signal"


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
