"""Band-wise covariances in tangent space, under a logistic regression for each prefix length."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_riemann
from sklearn.exceptions import ConvergenceWarning

from frdw.data.windows import WindowIndex, WindowLoader
from frdw.decoder.predictors import LearningPredictor
from frdw.dsp.arrays import FloatArray
from frdw.dsp.covariance import covariance, inverse_sqrt
from frdw.dsp.csp import csp_one_vs_rest, csp_pair
from frdw.dsp.features import shrink
from frdw.dsp.moments import many_tangent_vectors, ramped_moments
from frdw.method.calibration import N_WINDOWS, NEW_DAY, NEW_USER, prior_spread
from frdw.models.logistic import logistic_regression
from frdw.models.task import Task

# Overlapping windows repeat each other: more than these, or more to a sample, only add time.
_MAX_WINDOWS = 4000
_MAX_OVERLAP = 3
_TRIALS_FOR_MEAN = 200
# A prefix uses the model of a longer one if that is longer by less than this factor.
_SAME_LENGTH = 1.06
# Calibration is fitted at N, at half of it, and so on down to this.
_LEAST_ANCHOR_S = 0.24


def fit_filterbank(
    windows: WindowLoader,
    task: Task,
    *,
    n_components: int,
    shrinkage: float,
    c: float,
    half_life: float | None,
    onset_s: float,
    power_weight: float = 1.0,
) -> LearningPredictor:
    trials = windows.trials
    projection = _projection(windows, task, n_components, shrinkage)
    recency = 0.5 ** (trials.ages / half_life) if half_life else np.ones(len(trials.ages))
    n_rising = max(1.0, (onset_s - task.tmin) * task.sfreq)
    model = logistic_regression(c, max_iter=200, warm_start=True)
    prior = NEW_USER if task.cross_subject else NEW_DAY
    weights, intercepts, spreads = [], [], []
    # A feature that is scaled up is penalised less. The stored weights take the scale in.
    rows, columns = np.triu_indices(projection.shape[1])
    scale = np.tile(np.where(rows == columns, power_weight, 1), len(projection)).astype(np.float32)
    lengths = _distinct(task.lengths, _SAME_LENGTH)
    anchors = _distinct(
        [n for n in lengths if n >= min(_LEAST_ANCHOR_S * task.sfreq, lengths[-1])], 2
    )
    n_trials, by_length = len(trials.labels), [_places(windows, n_seen) for n_seen in lengths]
    are_pieces = not (windows.filters_each_window or windows.aug.transforms)
    find_moments = _piece_moments if are_pieces else _window_moments
    all_moments = find_moments(windows, projection, by_length, n_rising)
    for n_seen, places, moments in zip(lengths, by_length, all_moments, strict=True):
        features = many_tangent_vectors(shrink(moments, shrinkage), np.float32)
        features = features.reshape(len(places), -1)
        # A trial weighs one however many windows it gave, so that C means the same for any aug.
        weight = recency[places.trials] * n_trials / recency[places.trials].sum()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(features * scale, trials.labels[places.trials], sample_weight=weight)
        # Two classes come as one logit: the second's, against zero for the first.
        padding = task.n_classes - len(model.coef_)
        weights.append(np.pad((model.coef_ * scale).T, ((0, 0), (padding, 0))))
        intercepts.append(np.pad(model.intercept_, (padding, 0)))
        if n_seen in anchors:
            spreads.append(prior_spread(features, prior.correction_sd))
    return LearningPredictor(
        projection.astype(np.float32),
        _taper(task.n_times, n_rising),
        np.array(shrinkage),
        np.array(lengths),
        np.array(weights),
        np.array(intercepts),
        trained_weights=np.array(weights),
        trained_intercepts=np.array(intercepts),
        anchors=np.searchsorted(lengths, anchors),
        spreads=np.array(spreads, dtype=np.float32),
        lesson_features=np.empty((0, len(anchors), N_WINDOWS, len(weights[0])), dtype=np.float32),
        lesson_labels=np.empty(0, dtype=np.int64),
        gain_sd=np.array(prior.gain_sd),
    )


def _distinct(lengths: Sequence[int], factor: float) -> list[int]:
    kept = [lengths[-1]]
    for length in reversed(lengths):
        if length * factor <= kept[-1]:
            kept.append(length)
    return kept[::-1]


def _projection(
    windows: WindowLoader, task: Task, n_components: int, shrinkage: float
) -> FloatArray:
    """For each band, CSP down to a few components, centred on the trials' Riemannian mean.

    The reduction keeps the cost of a matrix logarithm the same at any number of channels.
    """
    by_class = windows.trials.class_covariances(task.n_classes, task.n_bands)
    by_band = shrink(by_class, shrinkage).swapaxes(0, 1)
    filters = np.array([_spatial_filters(own, n_components) for own in by_band])
    n_trials = len(windows.trials.labels)
    some = windows.trials.select(np.arange(0, n_trials, max(1, n_trials // _TRIALS_FOR_MEAN)))
    moments = np.concatenate([_moments(filters, trial.signal[None]) for trial in some])
    means = [
        mean_riemann(own, tol=1e-3, maxiter=200)
        for own in shrink(moments, shrinkage).swapaxes(0, 1)
    ]
    return invsqrtm(np.array(means)) @ filters


def _spatial_filters(by_class: FloatArray, n_components: int) -> FloatArray:
    n_classes, n_channels, _ = by_class.shape
    if n_channels <= n_components:
        return inverse_sqrt(by_class.mean(axis=0))
    if n_classes == 2:
        return csp_pair(by_class[0], by_class[1], n_components)
    return csp_one_vs_rest(by_class, math.ceil(n_components / n_classes))


def _moments(filters: FloatArray, batch: FloatArray) -> FloatArray:
    by_band = batch.reshape(len(batch), len(filters), -1, batch.shape[-1])
    sources = filters.astype(np.float32) @ by_band
    # Single precision is twice as quick, and plenty for matrices that are shrunk anyway.
    return (sources @ sources.mT).astype(np.float64) / batch.shape[-1]


def _taper(n_times: int, n_rising: float) -> FloatArray:
    return np.sqrt(np.minimum(1, np.arange(1, n_times + 1) / n_rising)).astype(np.float32)


def _places(windows: WindowLoader, n_seen: int) -> WindowIndex:
    """Equally many of every trial's windows, trial by trial."""
    n_trials, n_trial_samples = len(windows.trials.labels), windows.trials.n_times
    n_each = max(min(_MAX_WINDOWS // n_trials, _MAX_OVERLAP * n_trial_samples // n_seen), 2)
    places = windows.at_length(n_seen).places()
    by_trial = np.arange(len(places)).reshape(n_trials, -1)
    rng = np.random.default_rng(windows.seed)
    places = places[rng.permuted(by_trial, axis=1)[:, :n_each].ravel()]
    # Only the places are the augmentation's: this model is never shown replicated samples.
    starts = np.minimum(places.starts, n_trial_samples - n_seen)
    return WindowIndex(places.trials, starts, np.full_like(starts, n_seen))


def _window_moments(
    windows: WindowLoader, projection: FloatArray, by_length: Sequence[WindowIndex], n_rising: float
) -> Iterator[FloatArray]:
    """For each length, (n_windows, n_bands, n_sources, n_sources)."""
    if not windows.aug.transforms:  # all is linear, so the channels are reduced first
        n_bands, n_sources, _ = projection.shape
        windows = replace(windows, trials=windows.trials.raw_through(projection))
        projection = np.tile(np.eye(n_sources), (n_bands, 1, 1))
    for places in by_length:
        taper = _taper(places.n_real[0], n_rising)
        batches = windows.at_length(len(taper)).batches(places)
        yield np.concatenate([_moments(projection, batch * taper) for batch in batches])


def _piece_moments(
    windows: WindowLoader, projection: FloatArray, by_length: Sequence[WindowIndex], n_rising: float
) -> Iterator[FloatArray]:
    """The same for windows that are mere pieces of their trials, in one pass over each trial."""
    n_trials, (n_bands, n_sources, _) = len(windows.trials.labels), projection.shape
    starts = np.hstack([places.starts.reshape(n_trials, -1) for places in by_length])
    n_seen = np.hstack([places.n_real[: len(places) // n_trials] for places in by_length])
    moments = np.empty((*starts.shape, n_bands, n_sources, n_sources), dtype=np.float32)
    for row, own, trial in zip(moments, starts, windows.trials, strict=True):
        sources = trial.behind(projection) @ trial.filtered
        if len(own) == 1:  # running sums pay off only for several windows
            row[0] = covariance(
                sources[..., own[0] :][..., : n_seen[0]] * _taper(n_seen[0], n_rising)
            )
        else:
            row[:] = ramped_moments(sources, own, n_seen, n_rising)
    for length in np.unique(n_seen):
        yield moments[:, n_seen == length].reshape(-1, *moments.shape[2:])
