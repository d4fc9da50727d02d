"""Front-end replication."""

import numpy as np

from frdw.dsp.arrays import FloatArray


def replicate_front(prefix: FloatArray, n_times: int) -> FloatArray:
    """Fill a prefix (..., n_seen) to (..., n_times) by starting it over as often as needed."""
    return np.take(prefix, np.arange(n_times) % prefix.shape[-1], axis=-1)
