"""Telling EEG from a dead signal, and from one in another unit."""

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import finite_samples
from frdw.dsp.timing import to_samples

FLAT_S = 0.1
# Units differ by a thousand at least; people, amplifiers and days by far less than this.
_SCALE_TOLERANCE = 200.0

# No amplifier gives a thousand volts. Such a sample is damage, and would overflow the models.
_MAX_MICROVOLTS = 1e9

RmsRange = tuple[float, float]
ANY_SCALE: RmsRange = (0.0, 1e30)


def without_damage(signal: FloatArray) -> FloatArray:
    """The signal, with NaN for samples that no amplifier could give."""
    sound = np.abs(signal) < _MAX_MICROVOLTS
    return signal if sound.all() else np.where(sound, signal, np.nan)


def flat_samples(sfreq: float) -> int:
    """After so many repeats of one value, a channel counts as flat."""
    return max(to_samples(FLAT_S, sfreq), 2)


def usable_lengths(raw: FloatArray, sfreq: float) -> IntArray:
    """For each channel of unfiltered (n_channels, n_times), the longest prefix that holds EEG.

    It ends before a NaN in any channel, or once this channel has not moved for FLAT_S.
    """
    finite = finite_samples(raw)
    lengths = np.full(len(raw), len(finite) if finite.all() else finite.argmin())
    repeats, n_flat = raw[:, 1:] == raw[:, :-1], flat_samples(sfreq)
    if np.count_nonzero(repeats) >= n_flat:
        for channel in np.flatnonzero(repeats.sum(axis=1) >= n_flat):
            counts = np.append(0, repeats[channel].cumsum())
            starts = np.flatnonzero(counts[n_flat:] - counts[:-n_flat] == n_flat)
            if len(starts):
                lengths[channel] = min(lengths[channel], starts[0] + n_flat)
    return lengths


def most_usable(lengths: IntArray) -> IntArray:
    """The longest prefix in which at least half of the channels (..., n_channels) are usable."""
    return np.sort(lengths)[..., lengths.shape[-1] // 2]


def rms_range(typical: float) -> RmsRange:
    """The sizes of window that a model can read, if it was trained on this size."""
    return typical / _SCALE_TOLERANCE, typical * _SCALE_TOLERANCE


def rms(windows: FloatArray) -> FloatArray:
    """Of each window in a batch (batch, ...)."""
    rows = windows.reshape(len(windows), -1)
    return np.sqrt(np.einsum("bi,bi->b", rows, rows) / rows.shape[1])
