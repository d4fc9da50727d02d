"""CSV, TSV and TXT, as OpenBCI's GUI, BrainFlow, a script or a spreadsheet writes them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from frdw.conventions.markers import normalise_marker, tidy_marker
from frdw.conventions.units import parse_unit
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.sources.files.arrays.epochs import join_epochs
from frdw.sources.files.contents import Marker, NoEegError, Parsed, ReadOptions, UnreadableError
from frdw.sources.files.events.triggers import markers_from_labels
from frdw.sources.files.tables import clock
from frdw.sources.files.tables.cells import Cells, read_cells
from frdw.sources.files.tables.columns import Roles, assign_roles
from frdw.sources.files.tables.repeats import without_repeats
from frdw.sources.files.tables.table_time import Timing, read_timing, times_in

_UNIT_IN_NAME = re.compile(r"[(\[_ ](\w+)[)\]]?$")


def parse(path: Path, options: ReadOptions) -> Parsed:
    return parse_cells(read_cells(path, options.axes), options)


def parse_cells(cells: Cells, options: ReadOptions) -> Parsed:
    roles = assign_roles(cells, options)
    distinct = without_repeats(cells, roles)
    if distinct is not cells:  # the repeats may have hidden a counter
        cells, roles = distinct, assign_roles(distinct, options)
    if not roles.signals:
        raise NoEegError(f"has no column of EEG among {', '.join(roles.names)}.")
    values = np.stack([cells.numbers(index) for index in roles.signals])
    names = [roles.names[index] for index in roles.signals]
    events, is_sample = _event_rows(cells, roles, values)
    every_row = cells
    if events:
        cells, values = cells.only(is_sample), values[:, is_sample]
    timing = read_timing(cells, roles, options.sfreq)
    codes, texts = _labels(cells, roles, values)

    parsed = _as_epochs(values, names, codes, texts, timing)
    if parsed is None:
        lost = _lost(cells, roles, timing, values.shape[1])
        new_trial = None if roles.trial is None else np.diff(cells.texts(roles.trial)[0]) != 0
        markers = markers_from_labels(codes, texts, timing.sfreq, new_trial)
        parsed = Parsed(values, timing.sfreq, names, [])
        places = clock.open_gaps(parsed, lost)
        parsed.markers = clock.move_markers(markers, places)
        parsed.stamps = None if timing.seconds is None else (timing.seconds, places)
        if events and timing.column is not None:
            times = times_in(every_row, timing.column)
            parsed.markers += _place_events(events, times[~is_sample], times[is_sample], parsed)
        else:
            parsed.markers += clock.move_markers(events, places)
    parsed.untyped, parsed.numbered = True, {cells.names[index] for index in cells.unnamed}
    parsed.not_eeg = {roles.names[index] for index in roles.not_eeg}
    units = {parse_unit(found[1]) for name in names if (found := _UNIT_IN_NAME.search(name))}
    units.discard(None)
    if len(units) > 1 and options.channels is None:
        raise UnreadableError(
            "has columns in different units. Name those of one unit with dataset.channels."
        )
    parsed.unit = units.pop() if len(units) == 1 else None
    parsed.notes += cells.notes + roles.notes + timing.notes
    if roles.marker is not None and not options.markers_from:
        parsed.notes.append(
            f'Markers come from the column "{roles.names[roles.marker]}". '
            "dataset.markers_from names another."
        )
    return parsed


def _event_rows(cells: Cells, roles: Roles, values: FloatArray) -> tuple[list[Marker], BoolArray]:
    """The markers of rows that hold an event and no sample, and which rows are left without them.

    An empty row within a block of its own label is a lost sample.
    """
    empty = np.asarray(np.isnan(values).all(axis=0))
    if roles.marker is None or not empty.any() or (~empty).sum() < 3:
        return [], ~empty
    codes, texts = cells.texts(roles.marker)
    rows, full = np.flatnonzero(empty), np.flatnonzero(~empty)
    following = np.searchsorted(full, rows)
    before, after = (full[np.clip(at, 0, len(full) - 1)] for at in (following - 1, following))
    says = np.array([tidy_marker(text) not in ("", "0") for text in texts])[codes[rows]]
    rows = rows[says & (codes[rows] != codes[before]) & (codes[rows] != codes[after])]
    is_sample = np.ones(len(empty), bool)
    is_sample[rows] = False
    samples = np.minimum(rows - np.arange(len(rows)), is_sample.sum() - 1)
    marked = zip(samples.tolist(), codes[rows], strict=True)
    return [Marker(at, tidy_marker(texts[code])) for at, code in marked], is_sample


def _place_events(
    events: list[Marker], event_times: FloatArray, row_times: FloatArray, parsed: Parsed
) -> list[Marker]:
    """An event belongs to the next sample, unless a gap comes first: then its own time tells."""
    assert parsed.stamps is not None
    seconds, places = parsed.stamps
    after = np.array([event.sample for event in events])
    before = np.maximum(after - 1, 0)
    with np.errstate(all="ignore"):
        share = (event_times - row_times[before]) / (row_times[after] - row_times[before])
    in_gap = (places[after] - places[before] > 1) & np.isfinite(share)
    in_gap &= (np.diff(seconds) > -1).all()
    moments = seconds[before] + np.clip(share, 0, 1) * (seconds[after] - seconds[before])
    on_rows = clock.move_markers([events[i] for i in np.flatnonzero(~in_gap)], places)
    timed = [replace(events[i], n_samples=1) for i in np.flatnonzero(in_gap)]
    return on_rows + clock.place_markers(
        timed, moments[in_gap], parsed.stamps, parsed.sfreq, parsed.notes
    )


def _labels(cells: Cells, roles: Roles, values: FloatArray) -> tuple[IntArray, list[str]]:
    """Each row's label as a code, the same for all spellings of it."""
    if roles.marker is None:
        return np.zeros(values.shape[1], int), [""]
    codes, cell_texts = cells.texts(roles.marker)
    first: dict[str, int] = {}
    merged = [first.setdefault(normalise_marker(t), code) for code, t in enumerate(cell_texts)]
    codes, texts = np.array(merged)[codes], [tidy_marker(text) for text in cell_texts]
    # A lost row has no label either, and must not cut a block into two trials.
    lost = (codes == first[""]) & np.isnan(values).all(axis=0)
    codes = codes[np.maximum.accumulate(np.where(lost, 0, np.arange(len(codes))))]
    used, codes = np.unique(codes, return_inverse=True)
    return codes, [texts[code] for code in used]


def _lost(cells: Cells, roles: Roles, timing: Timing, n_rows: int) -> IntArray:
    lost = None
    if roles.counter is not None:
        lost = clock.lost_by_counter(cells.numbers(roles.counter))
    if timing.seconds is not None:
        lost = clock.lost_by_clock(timing.seconds, timing.sfreq, lost)
    return np.zeros(n_rows - 1, int) if lost is None else lost


def _as_epochs(
    values: FloatArray, names: list[str], codes: IntArray, texts: list[str], timing: Timing
) -> Parsed | None:
    """A table of epochs, as MNE exports it: the same times from the cue, again and again."""
    if timing.seconds is None:
        return None
    restarts = np.flatnonzero(np.diff(timing.seconds) < 0)
    if not len(restarts) or len(codes) % (size := int(restarts[0]) + 1) or size < 8:
        return None
    times, labels = timing.seconds.reshape(-1, size), codes.reshape(-1, size)
    if (times != times[0]).any() or (labels != labels[:, :1]).any() or abs(times[0, 0]) > 60:
        return None
    epochs = values.reshape(len(values), -1, size).transpose(1, 0, 2)
    return join_epochs(epochs, [texts[c] for c in labels[:, 0]], timing.sfreq, times[0, 0], names)
