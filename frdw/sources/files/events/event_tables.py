"""Small text tables of events or labels, with a header or without."""

import csv
import re
from functools import lru_cache
from pathlib import Path, PureWindowsPath

import numpy as np

from frdw.conventions.markers import tidy_marker
from frdw.sources.files.contents import Parsed, UnreadableError
from frdw.sources.files.events.event_lists import EventList, from_arrays, on_own_clock
from frdw.sources.files.tables.dialect import MISSING, UNIT_CELL, has_cells, is_number
from frdw.sources.files.tables.text import decode

Rows = list[list[str]]

# Each role's column names, the likeliest first.
_LABEL = (
    r"label|class|trial.?type|condition|direction|^y$|target",
    r"marker|description|annotation|trigger|stim|code|task|value|type|event|cue|name",
)
_ONSET = (r"onset|cue|latency", r"start|begin", r"time|(^|_)(ts?|sec\w*|ms)$|sample|pos|frame")
_DURATION = r"duration|length"
_NO_LABEL = re.compile(rf"onset|time|_ts$|sample|latency|file|path|{_DURATION}")


def read_rows(path: Path) -> Rows:
    return _rows(path.read_bytes())


@lru_cache(maxsize=2)  # one table may serve thousands of files
def _rows(data: bytes) -> Rows:
    lines = [
        line.decode()
        for line in decode(data)[0].split(b"\n")
        if has_cells(line) and line.decode().strip()
    ]
    mark = next((m for m in "\t;,|" if all(m in line for line in lines[-3:])), None)
    if mark is None:
        spaced = all(is_number(line.split()[0]) for line in lines[-3:])
        return [line.split() if spaced else [line.strip(' \t"')] for line in lines]
    try:
        reader = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise UnreadableError(f"is not a regular table ({error}).") from error


def _split(rows: Rows) -> tuple[list[str], Rows]:
    """The header in lower case, which may be empty, and the columns below it."""
    roles = "|".join((*_LABEL, *_ONSET))
    for at, row in enumerate(rows[:5]):
        is_wide = len(row) >= len(rows[-1]) or any(not cell for cell in rows[-1])
        if is_wide and not any(map(is_number, row)) and re.search(roles, " ".join(row), re.I):
            if row in rows[at + 1 :]:  # a label such as class_a
                break
            header, body = [name.casefold() for name in row], rows[at + 1 :]
            if body and len(row) > 1 and all(map(UNIT_CELL.fullmatch, body[0])):
                body = body[1:]  # a row of units
            return header, [[r[i] if i < len(r) else "" for r in body] for i in range(len(row))]
    rows = [[cell] for cell in rows[0]] if len(rows) == 1 else rows
    return [], [list(column) for column in zip(*rows, strict=False)]


def _numbers(cells: list[str]) -> np.ndarray:
    from frdw.sources.files.tables.table_time import time_of_day

    return np.array([float(c.replace(",", ".")) if is_number(c) else time_of_day(c) for c in cells])


def from_rows(rows: Rows, wanted: str | None) -> EventList:
    header, columns = _split(rows)
    if not header:
        if wanted or not 1 <= len(columns) <= 3:
            raise UnreadableError("has no header. Name its columns onset and label.")
        if len(columns) > 1 and all(map(is_number, columns[-1])):
            return from_arrays("rows", np.array([_numbers(c) for c in columns]).T, None, [])
        header = [["label"], ["onset", "label"], ["onset", "duration", "label"]][len(columns) - 1]

    def first(patterns: tuple[str, ...], among: list[int]) -> int | None:
        return next((i for p in patterns for i in among if re.search(p, header[i])), None)

    usable = [i for i, name in enumerate(header) if not _NO_LABEL.search(name)]
    # Some lists call every event "stimulus" and tell them apart in another column.
    label = first(_LABEL, [i for i in usable if len(set(columns[i])) > 1] or usable)
    if wanted:
        label = first((f"^{re.escape(wanted.casefold())}$",), list(range(len(header))))
    if label is None:
        raise UnreadableError(
            f"has no column {wanted or 'of labels'}. "
            f"Name one of {', '.join(header)} with dataset.markers_from."
        )
    labels = ["" if cell.lower() in MISSING else tidy_marker(cell) for cell in columns[label]]
    numbers = {i: _numbers(column) for i, column in enumerate(columns) if i != label}
    timed = [i for i in numbers if np.isfinite(numbers[i]).sum() > len(labels) / 2]
    duration = first((_DURATION,), timed)
    end = first((r"(^|[^a-z])(end|stop|offset)",), timed)
    if (onset := first(_ONSET, [i for i in timed if i not in (duration, end)])) is None:
        return EventList(labels)
    units = {"samples": r"sample|frame|index", "ms": r"(^|[^a-z])ms|milli", "s": r"sec|[_(]s\)?$"}
    unit = next((unit for unit, key in units.items() if re.search(key, header[onset])), None)
    durations = None if duration is None else numbers[duration]
    if duration is None and end is not None:
        durations = numbers[end] - numbers[onset]
    return EventList(labels, numbers[onset], unit, durations)


def rows_about(rows: Rows, events: EventList, path: Path, parsed: Parsed) -> EventList | None:
    """The events of one recording, in a table that may list those of many.

    Its rows are known by the file's name, by their timestamps, or by the number in the name.
    """
    header, columns = _split(rows)
    if any(len(column) != len(events.labels) for column in columns):
        return None
    for column in columns:
        named = np.array([_names(cell, path) for cell in column], bool)
        if named.any():
            return events.only(named)
    if events.onsets is not None and parsed.stamps and parsed.stamps[0][0] > 3600:
        return events.only(on_own_clock(events.onsets, parsed)[0])
    numbers = re.findall(r"\d+", path.stem)
    for name, column in zip(header, columns, strict=False):
        if len(numbers) == 1 and re.fullmatch(r"(trial|epoch)?[ _]?(id|no|number|index)?", name):
            own = np.array([tidy_marker(cell) == tidy_marker(numbers[0]) for cell in column], bool)
            if name and own.sum() == 1 and parsed.values.shape[1] < 30 * parsed.sfreq:
                return EventList(events.only(own).labels)
    return None


def _names(cell: str, path: Path) -> bool:
    if path.stem not in cell or is_number(cell):
        return False
    parts = PureWindowsPath(cell).parts  # takes both kinds of slash
    whole = path.absolute()
    return parts in (whole.parts[-len(parts) :], whole.with_suffix("").parts[-len(parts) :])
