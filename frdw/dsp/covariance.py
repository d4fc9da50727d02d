"""Euclidean alignment (He and Wu, 2020): whitening by a mean covariance."""

import numpy as np

from frdw.dsp.arrays import FloatArray

# Directions weaker than this share of the strongest hold only rounding error: the signals are
# float32, and stored recordings are coarser still.
RANK_TOLERANCE = 1e-7


def covariance(signal: FloatArray) -> FloatArray:
    """Second moments per sample of a band-passed (..., n_channels, n_times), in float64."""
    signal = np.asarray(signal, dtype=np.float64)
    return signal @ signal.swapaxes(-1, -2) / signal.shape[-1]


def inverse_sqrt(reference: FloatArray) -> FloatArray:
    """R^(-1/2) of (..., n_channels, n_channels). Directions without signal map to zero."""
    values, vectors = np.linalg.eigh(reference)
    present = values > RANK_TOLERANCE * np.maximum(values[..., -1:], 0)
    scale = np.where(present, np.where(present, values, 1.0) ** -0.5, 0.0)
    return (vectors * scale[..., None, :]) @ vectors.swapaxes(-1, -2)


def geodesic(start: FloatArray, end: FloatArray, share: float) -> FloatArray:
    """The covariance that lies this share of the way from `start` to `end`, in Riemannian terms.

    pyRiemann's refuses singular matrices, which an average reference makes.
    """
    whitener = inverse_sqrt(start)
    values, vectors = np.linalg.eigh(whitener @ end @ whitener)
    basis = start @ whitener @ vectors
    return (basis * np.maximum(values, RANK_TOLERANCE)[..., None, :] ** share) @ basis.mT
