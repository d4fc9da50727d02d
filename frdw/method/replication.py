"""Front-end replication: from the samples so far to a window of the training length."""

from functools import lru_cache

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.filters import Filter

# Past this many entries a prefix matrix costs more memory than its speed is worth.
_MAX_MATRIX_SIZE = 250_000


def replicate_front(prefix: FloatArray, n_times: int) -> FloatArray:
    """Fill a prefix (..., n_seen) to (..., n_times) by starting it over as often as needed."""
    n_whole, n_more = divmod(n_times, prefix.shape[-1])
    return np.concatenate([prefix] * n_whole + [prefix[..., :n_more]], axis=-1)


def to_window(design: Filter, prefix: FloatArray, n_times: int) -> FloatArray:
    """Filter a prefix, then replicate it: float32 (..., n_bands, n_channels, n_times).

    A filter that runs on has done so already, and its prefix is (..., n_bands, n_channels, n_seen).
    Any other takes the unfiltered (..., n_channels, n_seen) and sees nothing else.
    """
    n_seen = prefix.shape[-1]
    if design.runs_on:
        filled = replicate_front(prefix, n_times)
    elif n_seen * n_times > _MAX_MATRIX_SIZE:
        filled = replicate_front(design.afresh(prefix), n_times)
    else:
        rows = prefix.reshape(-1, n_seen) @ _prefix_matrix(design, n_seen, n_times)
        filled = rows.reshape(*prefix.shape[:-1], -1, n_times).swapaxes(-2, -3)
    return np.ascontiguousarray(filled, dtype=np.float32)


@lru_cache(maxsize=256)
def _prefix_matrix(design: Filter, n_seen: int, n_times: int) -> FloatArray:
    """Filtering and replication are linear: one (n_seen, n_bands * n_times) matrix."""
    responses = replicate_front(design.afresh(np.eye(n_seen)), n_times)
    return np.concatenate(list(responses), axis=1)
