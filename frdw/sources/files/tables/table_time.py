"""The rate of a table, and its times in seconds."""

import math
import re
from dataclasses import dataclass

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError
from frdw.sources.files.tables import clock
from frdw.sources.files.tables.cells import CLOCK_TIME, Cells
from frdw.sources.files.tables.columns import Roles

_STATED_RATE = re.compile(
    r"\b(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|srate|fs)\b\W*(?:hz\W*)?(\d{1,6}(?:\.\d+)?)"
    r"\s*(khz)?",
    re.I,
)
# Seconds, their thousandths down to nanoseconds, and a spreadsheet's days. Only one of them can
# give a rate between these bounds.
_SECONDS_PER_UNIT = (1.0, 1e-3, 1e-6, 1e-9, 86400.0)
_RATES_HZ = (20.0, 19_999.0)
_DAY_S = 86400
# How far bursts of timestamps can put the rate of a short file off its amplifier's.
_BURST_FACTOR = 1.5


@dataclass(frozen=True)
class Timing:
    sfreq: float
    seconds: FloatArray | None  # of each row; None without times that agree with the rate
    notes: list[str]
    column: int | None = None  # that the seconds come from


def read_timing(cells: Cells, roles: Roles, given: float | None) -> Timing:
    stated = None
    if found := _STATED_RATE.search("\n".join(cells.preamble)):
        stated = float(found[1]) * (1000 if found[2] else 1)
    known = given or stated
    if known is not None:
        limits.check_sfreq(known)
    for index in roles.times:
        if (seconds := _seconds(cells, index, roles.names[index], known)) is None:
            continue
        measured, even = clock.measure_rate(seconds)
        board = min(roles.rates, key=lambda rate: abs(rate - (known or measured)), default=0)
        # Over a long file, bursts even out.
        settled = even or (len(seconds) > 20 * measured and clock.usual_rate(measured))
        trusted = not settled and measured / _BURST_FACTOR < board < measured * _BURST_FACTOR
        sfreq = known or (board if trusted else clock.nominal_rate(measured, even))
        if not given and not (trusted and sfreq == board):
            clock.check_declared_rate(measured, sfreq)
        notes = clock.rate_note(measured, sfreq)
        if not (known or notes or even):
            notes = [f"Took {sfreq:g} Hz from the column {roles.names[index]}."]
        if abs(measured / sfreq - 1) > 0.15:
            return Timing(sfreq, None, notes)
        return Timing(sfreq, seconds, notes, index)
    if not known and len(roles.rates) == 1 and not roles.times:
        return Timing(roles.rates[0], None, [f"Took that amplifier's rate, {roles.rates[0]:g} Hz."])
    if not known:
        tried = ", ".join(roles.names[index] for index in roles.times)
        cause = f"its column {tried} does not show one" if tried else "it has no time column"
        raise UnreadableError(f"gives no sampling rate: {cause}. Give it with dataset.sfreq.")
    return Timing(known, None, [])


def times_in(cells: Cells, index: int) -> FloatArray:
    """A column of times as numbers in its own unit, with NaN where a row has none."""
    return cells.numbers(index) if index in cells.numeric else _times_of_day(cells, index)


def _seconds(cells: Cells, index: int, name: str, known: float | None) -> FloatArray | None:
    numeric = index in cells.numeric
    times = times_in(cells, index)
    valid = np.abs(times) < 1e20
    if valid.sum() < 3:
        return None
    rows = np.arange(len(times))
    times = np.interp(rows, rows[valid], times[valid])
    steps = np.diff(times)
    if np.mean(steps < 0) > 0.9:
        raise UnreadableError(f"runs backwards in its column {name}. Sort it by time.")
    # Times that start again with each trial or file still show the rate between their restarts.
    usual = np.median(steps)
    restarts = steps < -20 * usual if usual > 0 else np.zeros(len(steps), bool)
    rate, _ = clock.measure_rate(np.r_[0, np.cumsum(np.where(restarts, usual, steps))])
    # Steps of 1 are more often the numbers of the samples than milliseconds.
    says_ms = re.search(r"(^|[^a-z])(ms|msec|milli)", name.lower()) or times[0] > 1e12
    if numeric and usual == 1 and math.isclose(rate, 1) and not says_ms:
        return times / known if known else None
    for unit in _SECONDS_PER_UNIT if numeric else (1.0,):
        if _RATES_HZ[0] <= rate / unit <= _RATES_HZ[1]:
            return times * unit
    return None


def time_of_day(text: str) -> float:
    """Seconds from midnight, or NaN."""
    if not (found := CLOCK_TIME.search(text)):
        return math.nan
    hour = int(found[1])
    if half := re.search(r"([ap])\.?m", text[found.end() :], re.I):
        hour = hour % 12 + (12 if half[1] in "pP" else 0)
    return hour * 3600 + int(found[2]) * 60 + float(f"{found[3]}.{found[4] or 0}")


def _times_of_day(cells: Cells, index: int) -> FloatArray:
    """Seconds from the first midnight. Dates are passed over, as 01/02 could be either month."""
    codes, texts = cells.texts(index)
    times = np.array([time_of_day(text) for text in texts])[codes]
    valid = ~np.isnan(times)
    times[valid] = np.unwrap(times[valid], period=_DAY_S)
    return times
