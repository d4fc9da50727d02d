"""Trials that share half a second of signal or more, whatever their rounding, gain or offset.

The peaks of a channel's rhythms stay on their samples under all of these, and so do the signs of
the samples that follow. Those signs are a key, and trials that have a key in common are compared.
"""

import math
from collections.abc import Callable

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray

_RATE_HZ = 170  # a faster signal is read at every second sample, or every third, and so on
_KEY_SIGNS = 62
_PEAK_S = 0.06  # a peak is the highest sample for this long on each side
_MIN_SAMPLES = 24
_AR_ORDER = 6
# How far two copies may differ, as a share of their size: in their rhythms, and in the part that
# the past does not predict. Unrelated signals differ by about 1.4 in both.
_RHYTHM_ERROR, _NOISE_ERROR = 0.2, 0.8


def landmarks(trials: FloatArray, sfreq: float) -> IntArray:
    """The keys by which copies of trials are found.

    Parameters
    ----------
    trials : array (n_trials, n_channels, n_times)
        Unfiltered. The first and the last channel that move in a trial give its keys.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    array (3, n_keys)
        Each key, its trial and its sample.
    """
    from scipy.ndimage import maximum_filter1d

    step = _step(sfreq)
    moves = np.fmax.reduce(trials, axis=2) > np.fmin.reduce(trials, axis=2)
    first, last = moves.argmax(axis=1), trials.shape[1] - 1 - moves[:, ::-1].argmax(axis=1)
    found = [np.empty((3, 0), np.int64)]
    for channels in (first, last)[: trials.shape[1]]:
        rhythms = _rhythms(trials[np.arange(len(trials)), channels], sfreq)
        n_signs = min(_KEY_SIGNS, rhythms.shape[1] // step)
        if n_signs < _MIN_SAMPLES:
            break
        sizes = np.abs(rhythms)
        is_peak = (sizes == maximum_filter1d(sizes, 2 * round(_PEAK_S * sfreq) + 1)) & (sizes > 0)
        is_peak[:, 0] = True  # for trials with no room after a peak
        trial, sample = np.nonzero(is_peak[:, : rhythms.shape[1] - (n_signs - 1) * step])
        positive, at = (rhythms > 0).ravel(), trial * rhythms.shape[1] + sample
        keys, n_changes = np.zeros(len(at), np.int64), np.zeros(len(at), np.int64)
        for n in range(1, n_signs):
            changes = positive[at + n * step] != positive[at + (n - 1) * step]
            keys = 2 * keys + changes
            n_changes += changes
        # Flat lines and ramps are alike by nature.
        found.append(np.stack([keys, trial, sample])[:, n_changes > n_signs // 8])
    return np.hstack(found)


def find_copy(
    marks: IntArray, groups: IntArray, read: Callable[[int], FloatArray], sfreq: float
) -> tuple[int, int] | None:
    """Two trials of different groups that share signal, if there are any.

    Parameters
    ----------
    marks : array (3, n_keys)
        The trials' `landmarks`.
    groups : array (n_trials,)
        Each trial's group, such as its side of a split.
    read : callable
        Gives a trial (n_channels, n_times) by its index.
    sfreq : float
        The sampling rate in Hz.

    Returns
    -------
    (int, int) or None
        The indices of the two trials, the lower first.
    """
    keys, trials, samples = marks[:, np.lexsort((marks[1], marks[0]))]
    alike = np.flatnonzero((keys[1:] == keys[:-1]) & (np.diff(groups[trials]) != 0))
    pairs = np.c_[trials[alike], trials[alike + 1], samples[alike] - samples[alike + 1]]
    # Group by group, since reading a trial may mean loading its group.
    for *_, one, other, shift in np.unique(np.c_[groups[pairs[:, :2]], pairs], axis=0).tolist():
        first, second = read(one)[:, max(shift, 0) :], read(other)[:, max(-shift, 0) :]
        n_times = min(first.shape[1], second.shape[1])
        if _is_copy(np.stack([first[:, :n_times], second[:, :n_times]], axis=1), sfreq):
            return one, other
    return None


def _step(sfreq: float) -> int:
    return math.ceil(sfreq / _RATE_HZ)


def _rhythms(signal: FloatArray, sfreq: float) -> FloatArray:
    """About 8 to 35 Hz, by a short filter that removes offsets and hum. Lost samples give 0."""
    step = _step(sfreq)
    with np.errstate(all="ignore"):
        signal = signal[..., step:] - signal[..., :-step]
        for hum_hz in (50, 60):
            middle = 2 * math.cos(2 * math.pi * hum_hz * step / sfreq) * signal[..., step:-step]
            signal = signal[..., 2 * step :] - middle + signal[..., : -2 * step]
    return np.where(np.isfinite(signal), signal, 0)


def _is_copy(pairs: FloatArray, sfreq: float) -> bool:
    """Whether most of the channels that move are the same in pairs (n_channels, 2, n_times).

    One is not enough: it may be a trigger or a counter.
    """
    step, n_same, n_different = _step(sfreq), 0, 0
    # Hum that drives a channel from rail to rail is the same at any time.
    rails = [extreme.reduce(pairs, axis=2, keepdims=True) for extreme in (np.fmin, np.fmax)]
    pairs = np.where((pairs > rails[0]) & (pairs < rails[1]), pairs, np.nan)
    for pair, rhythms in zip(pairs, _rhythms(pairs, sfreq), strict=True):
        moves = (rhythms != 0).all(axis=0)
        if moves.sum() < _MIN_SAMPLES * step:
            continue
        same = _error(rhythms[:, moves]) < _RHYTHM_ERROR
        if same and _error(_unpredicted(pair[:, ::step])) < _NOISE_ERROR:
            n_same += 1
        else:
            n_different += 1
        if 2 * max(n_same, n_different) > len(pairs):
            break
    return n_same > 0 and n_same >= n_different


def _error(pair: FloatArray) -> float:
    """How far two rows differ at like size and sign. Quantiles ignore the edges of padding."""
    if pair.shape[1] < _MIN_SAMPLES:
        return math.inf
    sizes = np.quantile(np.abs(pair), 0.75, axis=1, keepdims=True)
    if not sizes.all():
        return math.inf
    one, other = pair / sizes
    return float(np.quantile(np.abs([one - other, one + other]), 0.75, axis=1).min())


def _unpredicted(pair: FloatArray) -> FloatArray:
    """What an autoregression leaves of two rows. Sine waves agree, but their noise does not."""
    with np.errstate(invalid="ignore"):
        rises = np.diff(pair.astype(float))
    rows = np.lib.stride_tricks.sliding_window_view(rises, _AR_ORDER + 1, axis=1)
    rows = rows[:, np.isfinite(rows).all(axis=(0, 2)) & rows.any(axis=2).all(axis=0)]
    # Rows of one length, so that neither a gain nor an artifact rules the fit.
    scaled = (rows / np.linalg.norm(rows, axis=2, keepdims=True)).reshape(-1, _AR_ORDER + 1)
    weights = np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], rcond=None)[0]
    return rows[..., -1] - rows[..., :-1] @ weights
