"""CSP, log-variance and an SVM with libsvm's probabilities, from folds that keep trials whole."""

import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.multiclass import OneVsOneClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, LinearSVC

from frdw.data.windows import WindowLoader
from frdw.decoder.predictors import CoupledSvmPredictor, SvmPredictor
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.coupling import couple
from frdw.dsp.csp import csp_filters
from frdw.dsp.features import log_variance
from frdw.models.logistic import logistic_regression

_PLATT_FOLDS = 5
# libsvm's time grows with the square of the windows. Past this many, the RBF kernel is expanded
# on a fixed number of landmarks, which in so few dimensions reproduces it all but exactly.
MAX_LIBSVM_WINDOWS = 3000
_LANDMARKS = 300


def fit_csp_svm(
    windows: WindowLoader, *, n_classes: int, n_components: int, kernel: str, c: float
) -> SvmPredictor:
    filters = csp_filters(windows.trials.class_covariances(n_classes)[:, 0], n_components)
    places = windows.places()
    features = np.concatenate([log_variance(filters, batch) for batch in windows.batches(places)])
    pipeline = fit_pipeline(features, windows.trials.labels, places.trials, kernel, c)
    return freeze(filters, pipeline)


def fit_pipeline(
    features: FloatArray, trial_labels: IntArray, trials: IntArray, kernel: str, c: float
) -> Pipeline:
    """Fit on windows' features (n_windows, n_features); `trials` gives each window's trial."""
    gamma = 1 / max(features.var(axis=0).sum(), 1e-12)
    steps = [StandardScaler(with_std=False)]
    many_classes = trial_labels.max() > 1
    if kernel == "rbf" and len(features) <= MAX_LIBSVM_WINDOWS:
        svm = SVC(C=c, kernel="rbf", gamma=gamma, decision_function_shape="ovo")
    else:
        # libsvm's problem, pair by pair, but solved in time linear in the number of windows.
        svm = LinearSVC(C=c, loss="hinge", tol=1e-2, random_state=0)
        svm = OneVsOneClassifier(svm) if many_classes else svm
        if kernel == "rbf":
            steps.append(Nystroem(gamma=gamma, n_components=_LANDMARKS, random_state=0))
    folds = trial_folds(trial_labels)[trials]
    cv = [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]
    if many_classes:
        pipeline = make_pipeline(*steps, PairwisePlatt(svm, cv))
    else:
        pipeline = make_pipeline(*steps, CalibratedClassifierCV(svm, cv=cv, ensemble=False))
    with warnings.catch_warnings():
        # liblinear's last digits converge slowly on overlapping classes, and decide nothing.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return pipeline.fit(features, trial_labels[trials])


def trial_folds(labels: IntArray) -> IntArray:
    """Each trial's fold. Every class is dealt out in turn, so that each fold has them all."""
    n_folds = min(_PLATT_FOLDS, np.bincount(labels).min())
    folds = np.empty_like(labels)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        folds[own] = np.arange(len(own)) % n_folds
    return folds


class PairwisePlatt(BaseEstimator):
    """A sigmoid for each pair of classes, fitted on held-out scores, then pairwise coupling.

    `SVC(probability=True)` does the same, but its folds would part the windows of one trial.
    `CalibratedClassifierCV` would be given counts of votes, which say little of confidence.
    """

    def __init__(
        self, svm: SVC | OneVsOneClassifier, cv: Sequence[tuple[IntArray, IntArray]]
    ) -> None:
        self.svm, self.cv = svm, cv

    def fit(self, features: FloatArray, labels: IntArray) -> Self:
        self.svm_ = clone(self.svm).fit(features, labels)
        pairs = list(combinations(self.svm_.classes_, 2))
        scores = np.empty((len(labels), len(pairs)))
        for fitted, held in self.cv:
            svm = clone(self.svm).fit(features[fitted], labels[fitted])
            scores[held] = _pair_scores(svm, features[held])
        sigmoids = [
            platt_sigmoid(column[labels == first], column[labels == second])
            for column, (first, second) in zip(scores.T, pairs, strict=True)
        ]
        self.platt_ = np.array(sigmoids).T
        return self

    def predict_proba(self, features: FloatArray) -> FloatArray:
        slopes, offsets = self.platt_
        return couple(expit(-(slopes * _pair_scores(self.svm_, features) + offsets)))


def platt_sigmoid(first: FloatArray, second: FloatArray) -> tuple[float, float]:
    """From two classes' scores, (a, b) such that P(second) = 1 / (1 + exp(a * score + b))."""
    # Platt's targets stop short of 0 and 1, so that separable classes get a finite slope.
    counts = len(first), len(second)
    targets = np.repeat([1 / (counts[0] + 2), 1 - 1 / (counts[1] + 2)], counts)
    scores = np.concatenate([first, second])
    scale = max(scores.std(), 1e-12)
    # A soft target is the same score under both labels, weighted.
    fit = logistic_regression(1e10, tol=1e-8).fit(
        np.tile(scores / scale, 2)[:, None],
        np.repeat([0, 1], len(scores)),
        sample_weight=np.concatenate([1 - targets, targets]),
    )
    return -fit.coef_[0, 0] / scale, -fit.intercept_[0]


def _pair_scores(svm: SVC | OneVsOneClassifier, features: FloatArray) -> FloatArray:
    """Decision values (n_windows, n_pairs), positive for a pair's second class."""
    if isinstance(svm, SVC):
        return -svm.decision_function(features)
    return np.stack([pair.decision_function(features) for pair in svm.estimators_], axis=1)


def freeze(filters: FloatArray, pipeline: Pipeline) -> SvmPredictor:
    kind: type[SvmPredictor]
    if isinstance(last := pipeline[-1], PairwisePlatt):
        kind, svm, platt = CoupledSvmPredictor, last.svm_, last.platt_
    else:
        calibrated = last.calibrated_classifiers_[0]
        (sigmoid,) = calibrated.calibrators
        kind, svm, platt = (
            SvmPredictor,
            calibrated.estimator,
            np.array([[sigmoid.a_], [sigmoid.b_]]),
        )
    if isinstance(svm, SVC):
        support, gamma = np.ascontiguousarray(svm.support_vectors_.T), svm.gamma
        weights, intercepts = _pair_weights(svm)
    else:
        support, gamma = np.empty((len(filters), 0)), 0.0
        pairs = getattr(svm, "estimators_", [svm])
        weights = np.stack([pair.coef_[0] for pair in pairs], axis=1)
        intercepts = np.concatenate([pair.intercept_ for pair in pairs])
        if isinstance(landmarks := pipeline[-2], Nystroem):
            support, gamma = np.ascontiguousarray(landmarks.components_.T), landmarks.gamma
            weights = landmarks.normalization_.T @ weights
    centre = pipeline[0].mean_
    return kind(filters, centre, support, np.array(gamma), weights, intercepts, platt)


def _pair_weights(svm: SVC) -> tuple[FloatArray, FloatArray]:
    """Unpack libsvm's coefficients into (n_support, n_pairs), positive for the second class."""
    n_classes = len(svm.classes_)
    if n_classes == 2:
        return svm.dual_coef_.T, svm.intercept_
    owners = np.repeat(np.arange(n_classes), svm.n_support_)
    columns = [
        np.where(owners == i, svm.dual_coef_[j - 1], 0)
        + np.where(owners == j, svm.dual_coef_[i], 0)
        for i, j in combinations(range(n_classes), 2)
    ]
    return -np.stack(columns, axis=1), -svm.intercept_
