"""What timestamps and packet counters say about the rate, and about samples that were lost.

Timestamps often tell when a sample reached the computer, not when it was taken: they come in
bursts, and stall and catch up. Only a delay that is never made up is a loss.
"""

import itertools
from dataclasses import replace

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.sources.files import limits
from frdw.sources.files.contents import Marker, Parsed, UnreadableError

_USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048]
)
_CATCH_UP_S = 3.0
# Gaps may add the signal's own length and this much. Beyond that the longest are shortened, so
# that a wild timestamp or a night's pause cannot fill the memory.
_GAPS_S = 600.0
_SHORTENED_GAP_S = 10.0


def measure_rate(times: FloatArray) -> tuple[float, bool]:
    """Samples for each unit of `times`, pauses aside, and whether the steps are even."""
    steps = np.diff(times)
    stride = max(1, min(len(times) // 5, 5000))
    period = float(np.median(times[stride:] - times[:-stride])) / stride
    usual = np.median(steps)
    single = steps[steps <= 1.5 * usual]
    single = single[single >= 0]
    even = bool(usual > 0 and len(single) >= 0.8 * len(steps) and single.std() < 0.02 * usual)
    if even and single.mean() > period / 2:
        return 1 / float(single.mean()), True
    return (1 / period if period > 0 else 0.0), False


def usual_rate(measured: float) -> float | None:
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES - measured).argmin()]
    return float(nearest) if abs(measured / nearest - 1) < 0.01 else None


def nominal_rate(measured: float, even: bool) -> float:
    """The rate that an amplifier was set to, given the one that its timestamps show."""
    if even and abs(measured / round(measured) - 1) < 1e-4:
        return float(round(measured))
    if usual := usual_rate(measured):
        return usual
    if even:
        return round(measured, 3)
    # Samples get lost but never gained, so the true rate lies above the measured one.
    above = _USUAL_RATES[(measured < _USUAL_RATES) & (measured > 0.9 * _USUAL_RATES)]
    if len(above):
        return float(above[0])
    raise UnreadableError(
        f"has uneven timestamps, at about {measured:.4g} samples a second. "
        "Give the amplifier's rate with dataset.sfreq."
    )


def rate_note(measured: float, sfreq: float) -> list[str]:
    if abs(measured / sfreq - 1) < 0.01:
        return []
    cause = "samples were lost all along, or " if measured < sfreq else ""
    return [
        f"Read at {sfreq:g} Hz, but its timestamps show {measured:.4g} samples a second: "
        f"{cause}that rate is wrong. dataset.sfreq sets it."
    ]


def check_declared_rate(measured: float, declared: float) -> None:
    if abs(measured / declared - 1) > 0.15:
        raise UnreadableError(
            f"claims {declared:g} Hz, but its timestamps show {measured:.4g} samples a second. "
            "Give the true rate with dataset.sfreq."
        )


def lost_by_counter(counter: FloatArray) -> IntArray | None:
    """Samples lost after each but the last, by a counter that may wrap; None if it is none."""
    if len(counter) < 3 or not (np.abs(counter) < 2**53).all() or (counter % 1).any():
        return None
    steps = np.diff(counter).astype(np.int64)
    step = int(np.median(steps))
    if step <= 0 or np.mean(steps == step) < 0.9:
        return None
    backward = steps < 0
    if backward.any():
        # The usual step back is a whole turn. The very first value may lie outside the cycle.
        turn = step - int(np.percentile(steps[backward], 25, method="lower"))
        steps[backward] %= turn
    return np.maximum(steps // step - 1, 0)


def lost_by_clock(times: FloatArray, sfreq: float, known: IntArray | None = None) -> IntArray:
    """Samples lost after each but the last, by times in seconds, with those already `known`."""
    from scipy.ndimage import minimum_filter1d

    lost = np.zeros(len(times) - 1, np.int64) if known is None else known.copy()
    steps = np.diff(times)
    restarts = steps < -1.0
    delay = np.r_[0, np.cumsum(np.where(restarts, 0, steps - (1 + lost) / sfreq))]
    size = 2 * round(_CATCH_UP_S * sfreq / 2) + 1
    lasting = minimum_filter1d(delay, size, mode="nearest", origin=-(size // 2))
    threshold = max(0.6 / sfreq, 6 * float(np.percentile(delay - lasting, 90)))
    jumps = np.diff(lasting)
    # One early timestamp also ends in a jump, but back to where the delay was before it.
    gaps = (jumps > threshold) & (delay[1:] - np.r_[delay[0], delay[:-2]] > threshold / 2)
    lost[gaps] += np.round(np.minimum(jumps[gaps] * sfreq, 2**40)).astype(np.int64)
    lost[restarts] += 1
    return lost


def open_gaps(parsed: Parsed, lost: IntArray) -> IntArray:
    """Put NaN for lost samples into the signal. Gives each sample's new place."""
    values, sfreq = parsed.values, parsed.sfreq
    shown = np.minimum(lost, round(_SHORTENED_GAP_S * sfreq))
    if shown.sum() > 9 * values.shape[1] + 60 * sfreq:
        raise UnreadableError("has timestamps by which over nine tenths of its samples are lost.")
    longest = min(2 * values.shape[1] + _GAPS_S * sfreq, limits.MAX_VALUES / max(len(values), 1))
    long = np.flatnonzero(lost > shown)
    long = long[np.argsort(lost[long], kind="stable")]
    lengths = values.shape[1] + shown.sum() + np.cumsum((lost - shown)[long], dtype=float)
    in_full = long[lengths <= longest]
    shown[in_full] = lost[in_full]
    parsed.n_skipped = int((lost - shown).sum(dtype=float))
    places = np.r_[0, np.cumsum(1 + shown)]
    n_times = int(places[-1]) + 1
    if n_times > values.shape[1]:
        limits.check_shape(len(values), n_times)
        parsed.values = np.full((len(values), n_times), np.nan)
        parsed.values[:, places] = values
    return places


def move_markers(markers: list[Marker], places: IntArray) -> list[Marker]:
    """Markers that count rows, moved to where `open_gaps` put those rows."""
    moved = []
    for marker in markers:
        first, last = places[marker.sample], places[marker.sample + max(marker.n_samples, 1) - 1]
        moved.append(Marker(int(first), marker.text, int(last - first) + 1))
    return moved


def place_markers(
    markers: list[Marker],
    moments: FloatArray,
    stamps: tuple[FloatArray, IntArray],
    sfreq: float,
    notes: list[str],
) -> list[Marker]:
    """Move markers to the samples of their moments, by timestamps with their jitter removed.

    Parameters
    ----------
    markers : list of Marker
        Their texts and lengths are kept.
    moments : ndarray, shape (n_markers,)
        In seconds, on the clock of the timestamps.
    stamps : tuple of ndarray, each of shape (n_recorded,)
        The timestamps in seconds, and the places that `open_gaps` gave their samples.
    sfreq : float
        The rate in Hz.
    notes : list of str
        Gains a note if markers are left out.

    Returns
    -------
    list of Marker
        All but those in what was cut from the middle of a shortened gap.
    """
    times, places = stamps
    smooth = np.empty(len(times))
    edges = np.r_[0, np.flatnonzero(np.diff(places) > 1) + 1, len(times)]
    for start, stop in itertools.pairwise(edges):
        smooth[start:stop] = _dejitter(times[start:stop], sfreq)
    smooth = np.maximum.accumulate(smooth)
    beyond = (moments - np.clip(moments, smooth[0], smooth[-1])) * sfreq
    exact = np.interp(moments, smooth, places) + np.clip(beyond, -1e12, 1e12)

    # In a shortened gap, a marker keeps its distance from the nearer end.
    following = np.clip(np.searchsorted(smooth, moments), 1, len(smooth) - 1)
    since, until = (moments - smooth[following - 1]) * sfreq, (smooth[following] - moments) * sfreq
    start, stop = places[following - 1], places[following]
    shortened = (stop - start > 1) & (since + until > stop - start + sfreq) & (beyond == 0)
    exact = np.where(shortened, np.where(since < until, start + since, stop - until), exact)
    cut_out = shortened & (np.minimum(since, until) > (stop - start) / 2)
    if cut_out.any():
        notes.append(f"Left out {cut_out.sum():,} markers that lie deep in a long gap.")
    samples = np.floor(exact + 0.5).astype(np.int64)
    return [replace(markers[i], sample=int(samples[i])) for i in np.flatnonzero(~cut_out)]


def _dejitter(times: FloatArray, sfreq: float) -> FloatArray:
    """Follow the median delay of every few seconds, which tracks drift but not a stall."""
    index = np.arange(len(times))
    delay = times - index / sfreq
    pieces = np.array_split(index, max(1, round(len(times) / (5 * sfreq))))
    centres = [piece.mean() for piece in pieces]
    return index / sfreq + np.interp(index, centres, [np.median(delay[p]) for p in pieces])
