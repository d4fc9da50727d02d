"""Rows of a table that were saved more than once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from frdw.conventions.markers import tidy_marker
from frdw.dsp.arrays import BoolArray, IntArray
from frdw.sources.files.tables.cells import Cells
from frdw.sources.files.tables.columns import Roles
from frdw.sources.files.tables.table_time import times_in

# So many equal rows in a row are a signal that stands still, which counts as lost.
_STILL_ROWS = 8
# The share of rows equal to the one before that chance does not explain.
_MANY_ROWS = 0.2
# A copy with a timestamp of its own follows within this share of the step between samples.
_COPY_STEP = 0.25


def without_repeats(cells: Cells, roles: Roles) -> Cells:
    """Drop each row that has the signal of an earlier one, and its timestamp or its counter too.

    Parameters
    ----------
    cells : Cells
        The table.
    roles : Roles
        What its columns are.

    Returns
    -------
    Cells
        The table with each sample once, and a note. It is `cells` itself if none repeats.
        Where many rows equal the one before and no timestamp shows them to be copies, they stay,
        and `roles` gains a note.
    """
    original = _originals(cells, roles)
    if (original == np.arange(len(original))).all():
        original = _restamped_originals(cells, roles)
    kept = original == np.arange(len(original))
    if kept.all():
        return cells
    columns = list(cells.columns)
    if roles.marker is not None:  # a marker may have been written to the second copy only
        codes, texts = cells.texts(roles.marker)
        marked = np.array([tidy_marker(text) not in ("", "0") for text in texts])[codes]
        copies = np.flatnonzero(marked & ~marked[original])
        source = np.arange(len(original))
        source[original[copies]] = copies
        columns[roles.marker] = columns[roles.marker].iloc[source].reset_index(drop=True)
    if roles.counter in cells.numeric and (np.diff(cells.numbers(roles.counter)) == 1).all():
        # It numbers the rows, and would show a lost sample for each that is dropped.
        columns[roles.counter] = pd.Series(np.cumsum(kept) - 1)
    note = (
        f"Left out {(~kept).sum():,} rows that repeat an earlier sample, "
        f"the first in line {cells.line_numbers[kept.argmin()]}."
    )
    return replace(cells, columns=columns, notes=[*cells.notes, note]).only(kept)


def _originals(cells: Cells, roles: Roles) -> IntArray:
    """For each row, the first one that holds its sample."""
    rows = np.arange(len(cells.line_numbers))
    stamped = [index for index in (*roles.times, roles.counter) if index is not None]
    stamped = [index for index in stamped if 1 < cells.columns[index].nunique() < len(rows)]
    if not stamped or not roles.signals:
        return rows
    frame = pd.DataFrame({index: cells.columns[index] for index in roles.signals}, copy=False)
    signals = pd.factorize(pd.util.hash_pandas_object(frame, index=False))[0]
    moving = frame.notna().any(axis=1).to_numpy() & ~_stands_still(signals)
    for index in stamped:
        stamps = pd.factorize(cells.columns[index])[0]
        usable = moving & (stamps >= 0)
        samples = np.where(usable, stamps * len(rows) + signals, -1 - rows)
        if not cells.holds_timestamps(index):
            samples = _within_a_turn(samples, int(stamps.max()) + 1)
        _, first, inverse = np.unique(samples, return_index=True, return_inverse=True)
        # Coarse timestamps and coarse signals also agree by chance. True repeats account for most
        # of the rows that share a timestamp, or else for most of those that share a signal.
        n_shared = min(pd.Series(codes[usable]).duplicated().sum() for codes in (stamps, signals))
        if 2 * (len(rows) - len(first)) > n_shared:
            return first[inverse]
    return rows


def _within_a_turn(samples: IntArray, turn: int) -> IntArray:
    """Tell equal samples apart if a clock that starts again after `turn` rows may have done so."""
    order = np.argsort(samples, kind="stable")
    lags = np.zeros(len(samples), np.int64)  # back to the last equal row
    lags[order[1:]] = np.where(np.diff(samples[order]) == 0, np.diff(order), 0)
    # One row alone is no packet: trials may all start from zero.
    runs = _runs(lags)
    repeats = (lags == 1) | ((lags > 1) & (lags < turn) & (np.bincount(runs)[runs] > 1))
    parted = np.empty_like(samples)
    parted[order] = np.cumsum(~repeats[order])
    return parted


def _restamped_originals(cells: Cells, roles: Roles) -> IntArray:
    """As `_originals`, for copies that were stamped anew, just after their sample."""
    rows = np.arange(len(cells.line_numbers))
    if not roles.signals or len(rows) < _STILL_ROWS:
        return rows
    same = np.ones(len(rows) - 1, bool)  # as the row before
    for index in roles.signals:
        column = cells.columns[index].to_numpy()
        same &= column[1:] == column[:-1]
    changes = ~same
    same &= ~_stands_still(np.r_[0, np.cumsum(changes)])[1:]
    if same.mean() < _MANY_ROWS or not changes.any():
        return rows
    for index in roles.times:
        with np.errstate(all="ignore"):
            steps = pd.Series(times_in(cells, index)).diff().abs()[1:]
            copies = same & (steps < _COPY_STEP * steps[changes].median()).to_numpy()
        if copies.sum() > 0.9 * same.sum():
            return np.maximum.accumulate(np.where(np.r_[False, copies], 0, rows))
    roles.notes.append(
        f"{same.mean():.0%} of its rows equal the row before. If samples were saved more than "
        "once, its rate or its length is wrong: delete the copies."
    )
    return rows


def _runs(codes: IntArray) -> IntArray:
    """The number of each code's run of equal ones."""
    return np.r_[0, np.cumsum(codes[1:] != codes[:-1])]


def _stands_still(signals: IntArray) -> BoolArray:
    runs = _runs(signals)
    return np.bincount(runs)[runs] >= _STILL_ROWS
