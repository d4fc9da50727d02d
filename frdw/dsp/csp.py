"""Common spatial patterns that survive rank-deficient data."""

import numpy as np

from frdw.dsp.alignment import RANK_TOLERANCE
from frdw.dsp.arrays import FloatArray


def csp_pair(first: FloatArray, second: FloatArray, n_filters: int) -> FloatArray:
    """Filters (n_filters, n_channels) for two class covariances, the most telling first.

    Each has unit variance on the mean of the two. Filters beyond the data's rank are zero.
    """
    values, vectors = np.linalg.eigh((first + second) / 2)
    present = values > RANK_TOLERANCE * max(values[-1], 0)
    whitener = vectors[:, present] / np.sqrt(values[present])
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
