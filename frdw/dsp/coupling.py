"""From the probabilities within each pair of classes to those of all classes.

Pairs come in the order (0, 1), (0, 2), ..., (1, 2), ...
"""

from functools import cache
from math import isqrt

import numpy as np

from frdw.dsp.arrays import FloatArray

_LEAST = 1e-7  # libsvm's bound on a pair's probabilities


@cache
def pair_members(n_classes: int) -> tuple[FloatArray, FloatArray]:
    """Each pair's first class and its second, one-hot: both (n_pairs, n_classes)."""
    first, second = np.triu_indices(n_classes, 1)
    return np.eye(n_classes)[first], np.eye(n_classes)[second]


def couple(second_wins: FloatArray) -> FloatArray:
    """Probabilities (batch, n_classes) from that of each pair's second class (batch, n_pairs).

    The second method of Wu, Lin and Weng (2004): the p of sum 1 that minimises, over the pairs, the
    squares of r p[first] - (1 - r) p[second]. libsvm iterates towards it; this solves for it.
    """
    first, second = pair_members(isqrt(2 * second_wins.shape[1]) + 1)
    wins = np.clip(second_wins, _LEAST, 1 - _LEAST, dtype=np.float64)[..., None]
    misfit = wins * (first + second) - second
    # Adding 1 throughout adds (sum of p)^2, a constant, and makes the matrix invertible.
    unscaled = np.linalg.solve(misfit.swapaxes(1, 2) @ misfit + 1, np.ones(first.shape[1]))
    unscaled = np.maximum(unscaled, 0)  # only rounding takes it below
    return unscaled / unscaled.sum(axis=1, keepdims=True)
