"""Telling EEG from a dead signal, and from one in another unit."""

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.filters import finite_samples, stretches
from frdw.dsp.timing import to_samples

FLAT_S = 0.1
# Units differ by a thousand at least; people, amplifiers and days by far less than this.
_SCALE_TOLERANCE = 200.0

RmsRange = tuple[float, float]
ANY_SCALE: RmsRange = (0.0, 1e30)


def usable_length(raw: FloatArray, sfreq: float) -> int:
    """The longest prefix of unfiltered (n_channels, n_times) that can be classified.

    It ends before a NaN, or once most channels have not moved for FLAT_S. One dead electrode
    among several is not enough: the models cope with that.
    """
    finite = finite_samples(raw)
    n_usable = len(finite) if finite.all() else int(finite.argmin())
    frozen = 2 * (raw[:, 1:] == raw[:, :-1]).sum(axis=0) > len(raw)
    n_flat = max(to_samples(FLAT_S, sfreq), 2)
    if np.count_nonzero(frozen) >= n_flat:
        for run in stretches(frozen):
            if run.stop - run.start >= n_flat:
                return min(n_usable, run.start + n_flat)
    return n_usable


def rms_range(typical: float) -> RmsRange:
    """The sizes of window that a model can read, if it was trained on this size."""
    return typical / _SCALE_TOLERANCE, typical * _SCALE_TOLERANCE


def rms(windows: FloatArray) -> FloatArray:
    """Of each window in a batch (batch, ...)."""
    rows = windows.reshape(len(windows), -1)
    return np.sqrt(np.einsum("bi,bi->b", rows, rows) / rows.shape[1])
