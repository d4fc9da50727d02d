"""Features of band-passed windows, for the models that are not networks."""

from functools import cache

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray

# Keeps logarithms finite where a component has no signal. Components have a variance near 1.
_FLOOR = 1e-10


def log_variance(filters: FloatArray, windows: FloatArray) -> FloatArray:
    """Of each spatial filter's output: (batch, ..., n_times) to (batch, n_filters)."""
    sources = filters @ windows.reshape(len(windows), -1, windows.shape[-1])
    return np.log(np.einsum("bft,bft->bf", sources, sources) / sources.shape[-1] + _FLOOR)


def shrink(moments: FloatArray, shrinkage: float) -> FloatArray:
    """Move covariances (..., n, n) towards the multiple of the identity with the same trace."""
    n = moments.shape[-1]
    power = np.trace(moments, axis1=-2, axis2=-1)[..., None, None] / n
    return (1 - shrinkage) * moments + (shrinkage * power + _FLOOR) * np.eye(n)


def tangent_vectors(moments: FloatArray) -> FloatArray:
    """Positive definite (..., n, n) in the tangent space at the identity: (..., n (n + 1) / 2)."""
    values, vectors = np.linalg.eigh(moments)
    logarithm = (vectors * np.log(np.maximum(values, _FLOOR))[..., None, :]) @ vectors.mT
    rows, columns, weights = _upper_triangle(moments.shape[-1])
    return logarithm[..., rows, columns] * weights


def temper(probabilities: FloatArray, inverse_temperature: FloatArray | float) -> FloatArray:
    """Temperature scaling of (..., n_classes): a value below 1 makes them less sure."""
    powers = (probabilities.astype(np.float64) + 1e-12) ** inverse_temperature
    return powers / powers.sum(axis=-1, keepdims=True)


@cache
def _upper_triangle(n: int) -> tuple[IntArray, IntArray, FloatArray]:
    rows, columns = np.triu_indices(n)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2))
