"""Common spatial patterns that survive rank-deficient data."""

import warnings

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.covariance import RANK_TOLERANCE


def principal_whitener(moments: FloatArray) -> FloatArray:
    """Filters (rank, n_channels) onto the principal axes, each with unit variance."""
    values, vectors = np.linalg.eigh(moments)
    present = values > RANK_TOLERANCE * max(values[-1], 0)
    return (vectors[:, present] / np.sqrt(values[present])).T


def csp_filters(class_covariances: FloatArray, n_filters: int) -> FloatArray:
    """The most telling filters (at most n_filters, n_channels), for any number of classes.

    More than two classes are diagonalised jointly, as in MNE, and ranked by how unequal their
    variances are. MNE's ranking adds a kurtosis term, which puts the very best filters last.
    """
    whitener = principal_whitener(class_covariances.mean(axis=0))
    n_filters = min(n_filters, len(whitener))
    if len(class_covariances) == 2 or len(whitener) == 1:
        return csp_pair(class_covariances[0], class_covariances[1:].mean(axis=0), n_filters)
    from pyriemann.geometry.ajd import ajd_pham

    # A channel may be dead in the trials of one class only, and the solver needs full rank.
    whitened = whitener @ class_covariances @ whitener.T + 1e-9 * np.eye(len(whitener))
    with warnings.catch_warnings():
        # Directions that tell no class apart never settle, and are not the ones wanted.
        warnings.filterwarnings("ignore", "Convergence not reached")
        filters = ajd_pham(whitened)[0]
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    variances = np.einsum("fc,kcd,fd->kf", filters, whitened, filters)
    order = np.argsort(np.log(variances).mean(axis=0), kind="stable")
    return filters[order[:n_filters]] @ whitener


def csp_pair(first: FloatArray, second: FloatArray, n_filters: int) -> FloatArray:
    """Filters (n_filters, n_channels) for two class covariances, the most telling first.

    Each has unit variance on the mean of the two. Filters beyond the data's rank are zero.
    """
    whitener = principal_whitener((first + second) / 2).T
    shares, rotation = np.linalg.eigh(whitener.T @ first @ whitener / 2)
    order = np.argsort(-np.abs(shares - 0.5), kind="stable")[:n_filters]
    filters = np.zeros((n_filters, len(first)))
    filters[: len(order)] = (whitener @ rotation[:, order]).T
    return filters


def csp_one_vs_rest(class_covariances: FloatArray, n_each: int) -> FloatArray:
    """Filters (n_classes * n_each, n_channels) from (n_classes, n_channels, n_channels)."""
    total, n_others = class_covariances.sum(axis=0), len(class_covariances) - 1
    return np.concatenate(
        [csp_pair(own, (total - own) / n_others, n_each) for own in class_covariances]
    )
