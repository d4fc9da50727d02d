"""Spatial patterns: how the sources that a model listens to show on the scalp.

A filter w also cancels noise, so its weights may be largest where there is no source. The pattern
is the covariance of each channel with the filter's output, C w (Haufe et al., 2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from scipy import fft, linalg

from frdw.decoder.predictors import Predictor, SvmPredictor, TangentPredictor
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.covariance import inverse_sqrt
from frdw.method.trials import Trials

MOST = 4
_ALIKE = 0.95  # the cosine at which a second pattern of the same band adds nothing
_MAX_TRIALS = 200  # for a filter with a temporal kernel, which has to be run over them


@dataclass(frozen=True)
class SpatialFilter:
    weights: FloatArray  # (len(bands) * n_channels,)
    bands: tuple[int, ...]  # indices into the job's filter's
    kernel: FloatArray | None = None  # a network's temporal filter


@dataclass(frozen=True)
class Patterns:
    """The most telling first."""

    values: FloatArray  # (n_patterns, n_channels); the largest in size is 1
    bands_hz: FloatArray  # (n_patterns, 2)
    powers: FloatArray  # (n_patterns, n_classes), the source's in each class, over their mean


def predictor_filters(predictor: Predictor, bands: tuple[int, ...]) -> list[SpatialFilter]:
    if isinstance(predictor, SvmPredictor):
        return [SpatialFilter(weights, bands) for weights in predictor.filters]
    if not isinstance(predictor, TangentPredictor):
        return []
    # A class's weights on a band's tangent vector are a symmetric matrix. Its eigenvectors with
    # the extreme eigenvalues are the filters whose log power counts most for and against it.
    n_bands, n, _ = predictor.projection.shape
    rows, columns = np.triu_indices(n)
    weights = predictor.weights[-1] - predictor.weights[-1].mean(axis=1, keepdims=True)
    matrices = np.zeros((weights.shape[1], n_bands, n, n))
    matrices[..., columns, rows] = weights.T.reshape(-1, n_bands, len(rows)) * np.where(
        rows == columns, 1, np.sqrt(0.5)
    )
    return [
        SpatialFilter(vector @ projection, (band,))
        for of_class in np.linalg.eigh(matrices)[1]
        for vectors, projection, band in zip(of_class, predictor.projection, bands, strict=True)
        for vector in vectors.T[[0, -1]]
    ]


def network_filters(checkpoint: bytes, bands: tuple[int, ...]) -> list[SpatialFilter]:
    """The first member's, of frdw's EEGNet or CSP+Transformer; none of any other network."""
    import torch

    state = torch.load(BytesIO(checkpoint), map_location="cpu", weights_only=True)["state_dict"]
    if "network.front.spatial" not in state:
        return []
    spatial, kernels = (state[f"network.front.{n}"][0].double() for n in ("spatial", "temporal"))
    if "network.csp" in state:
        spatial = spatial @ state["network.csp"].double()
    kernels = kernels.repeat_interleave(len(spatial) // len(kernels), 0)
    return [
        SpatialFilter(w, bands, k) for w, k in zip(spatial.numpy(), kernels.numpy(), strict=True)
    ]


def patterns(
    filters: Sequence[SpatialFilter],
    trials: Trials,
    bands_hz: Sequence[tuple[float, float]],
    n_classes: int,
    aligned: bool,
) -> Patterns | None:
    """On one subject's training trials. An `aligned` model reads them whitened by their mean."""
    if len(np.unique(trials.labels)) < n_classes:  # as a held-out subject's may be
        return None
    signals, n_channels = trials.filtered, trials.filtered.shape[2]
    covariances = _by_class(signals @ signals.mT, trials.labels, n_classes)
    whiteners = inverse_sqrt(covariances.mean(axis=0))
    found = []
    for each in filters:
        weights = each.weights
        if aligned:
            weights = weights @ linalg.block_diag(*whiteners[list(each.bands)])
        with_source: FloatArray
        if each.kernel is None and len(each.bands) == 1:
            with_source = covariances[:, each.bands[0]] @ weights
        else:
            with_source = _with_source(trials, each, weights, n_classes)
        powers = with_source @ weights
        if (powers > 0).all():
            by_band = with_source.mean(axis=0).reshape(-1, n_channels)
            loudest = int(np.linalg.norm(by_band, axis=1).argmax())
            values = by_band[loudest] / by_band[loudest, np.abs(by_band[loudest]).argmax()]
            found.append((values, bands_hz[each.bands[loudest]], powers / powers.mean()))
    kept: list[tuple[FloatArray, tuple[float, float], FloatArray]] = []
    for values, band, powers in sorted(found, key=lambda one: -np.ptp(np.log(one[2]))):
        if all(band != other or _cosine(values, theirs) < _ALIKE for theirs, other, _ in kept):
            kept.append((values, band, powers))
    widths = n_channels, 2, n_classes
    return Patterns(
        *(np.array([one[i] for one in kept[:MOST]]).reshape(-1, n) for i, n in enumerate(widths))
    )


def _with_source(
    trials: Trials, spatial: SpatialFilter, weights: FloatArray, n_classes: int
) -> FloatArray:
    """For each class, each signal's covariance with the source, both behind the kernel."""
    places = np.concatenate(
        [np.flatnonzero(trials.labels == k)[-_MAX_TRIALS // n_classes :] for k in range(n_classes)]
    )
    signals = trials.filtered[places[:, None], spatial.bands].reshape(len(places), len(weights), -1)
    source = weights.astype(np.float32) @ signals
    if spatial.kernel is not None:  # twice over the source is as once over it and the channels
        n_fft = fft.next_fast_len(source.shape[-1] + len(spatial.kernel), real=True)
        gain = np.abs(fft.rfft(spatial.kernel, n_fft)).astype(np.float32) ** 2
        source = fft.irfft(fft.rfft(source, n_fft) * gain, n_fft)[:, : source.shape[-1]]
    return _by_class((signals @ source[..., None])[..., 0], trials.labels[places], n_classes)


def _by_class(values: FloatArray, labels: IntArray, n_classes: int) -> FloatArray:
    return np.stack([values[labels == k].mean(axis=0, dtype=float) for k in range(n_classes)])


def _cosine(first: FloatArray, second: FloatArray) -> float:
    return float(abs(first @ second) / np.linalg.norm(first) / np.linalg.norm(second))
