"""Files that share a stretch of signal, whatever their rounding, gain, offset or start.

The steepest rises of a channel stay on their samples under all of these, so the distances
between a few neighbouring rises name a stretch. Their heights then confirm a match.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from frdw.conventions.channels import channel_key
from frdw.dsp.arrays import FloatArray
from frdw.sources.files.contents import EegFile

_RISES = 9  # in one stretch, which then lasts 1 to 2 s
_MATCHES = 3
_CORRELATION = 0.98


def landmarks(file: EegFile) -> FloatArray:
    """(2, n_rises): the sample and the height of the steepest rises, in two channels at most."""
    from scipy.ndimage import maximum_filter1d

    lag, reach = max(1, round(file.sfreq / 60)), max(8, round(file.sfreq / 25))
    in_order = range(len(file.signal))
    by_name = sorted(in_order, key=lambda pick: channel_key(file.ch_names[pick]))
    found = {}
    for picks in (in_order, by_name):  # a copy may have other names, or another order
        for pick in picks:
            with np.errstate(all="ignore"):
                rises = np.nan_to_num(file.signal[pick, lag:] - file.signal[pick, :-lag])
            if len(rises) and rises.max() > 0:
                tops = np.flatnonzero(
                    (rises == maximum_filter1d(rises, 2 * reach + 1)) & (rises > 0)
                )
                tops = tops[np.diff(tops, prepend=-reach - 1) > reach]  # the first of a tie
                found[pick] = np.stack([tops, rises[tops]])
                break
    return np.hstack([np.empty((2, 0)), *found.values()])


def find_copy(files: Sequence[FloatArray]) -> tuple[int, int, float] | None:
    """Two files that overlap, as indices into `files`, and the second's gain over the first."""
    marks = np.hstack(files)
    if len(files) < 2 or marks.shape[1] < _RISES:
        return None
    owners = np.repeat(np.arange(len(files)), [own.shape[1] for own in files])
    distances = sliding_window_view(np.diff(marks[0]).astype(np.int64), _RISES - 1)
    heights = sliding_window_view(marks[1], _RISES)
    keys = np.zeros(len(distances), np.int64)
    for column in distances.T:
        keys = keys * 1_000_003 + column
    # A test signal or mains hum repeats itself, and is no sign of a copy.
    varied = (np.diff(np.sort(distances), axis=1) > 1).sum(axis=1) > 2
    usable = np.flatnonzero(varied & (distances > 0).all(axis=1))
    order = usable[np.argsort(keys[usable], kind="stable")]
    first, second = order[:-1], order[1:]
    alike = (keys[first] == keys[second]) & (owners[first] != owners[second])
    matches: Counter[tuple[int, int]] = Counter()
    for one, other in zip(first[alike], second[alike], strict=True):
        pair = int(owners[one]), int(owners[other])
        with np.errstate(all="ignore"):
            matches[pair] += int(np.corrcoef(heights[one], heights[other])[0, 1] > _CORRELATION)
        if matches[pair] == _MATCHES:
            return *pair, float(np.median(heights[other] / heights[one]))
    return None
