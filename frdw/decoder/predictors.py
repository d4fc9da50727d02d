"""Trained models reduced to plain arrays, in the form that is quickest on one window.

Each maps windows (batch, n_bands, n_channels, n_times), or with those two axes as one, to
probabilities (batch, n_classes). `n_seen` samples are real and the rest filled. Their fields
are what a saved decoder stores.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.coupling import couple, pair_members
from frdw.dsp.covariance import covariance
from frdw.dsp.features import log_variance, shrink, tangent_vectors
from frdw.dsp.moments import many_tangent_vectors, prefix_moments
from frdw.method.calibration import N_WINDOWS, NEW_USER, CalibrationTrial, fit_correction

# A model that learns keeps the features of this many trials, and forgets older ones.
MAX_CALIBRATION_TRIALS = 120


@dataclass(frozen=True)
class Predictor:
    kind: ClassVar[str]

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        raise NotImplementedError

    @property
    def adapts(self) -> bool:
        """Whether `adapt` changes it. All other predictors never change."""
        return False

    def adapt(self, windows: FloatArray, labels: IntArray | None) -> None:
        """Show a user's adapter a trial that is over."""

    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class OnnxPredictor(Predictor):
    kind = "onnx"
    graph: NDArray[np.uint8]  # the bytes of an ONNX file

    @cached_property
    def _session(self) -> Any:
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        return onnxruntime.InferenceSession(self.graph.tobytes(), options, ["CPUExecutionProvider"])

    def __getstate__(self) -> dict[str, Any]:
        return self.arrays()  # a session cannot be copied, and is made again when it is needed

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        signals = windows.reshape(len(windows), -1, windows.shape[-1])
        return self._session.run(None, {"windows": signals})[0]


@dataclass(frozen=True)
class SvmPredictor(Predictor):
    """CSP, log-variance, an SVM and Platt's sigmoid, for two classes.

    Decoders of frdw 0.1.0 also have it for more, with a sigmoid on each class's count of votes.
    """

    kind = "csp_svm"
    filters: FloatArray  # (n_features, n_signals)
    centre: FloatArray  # (n_features,)
    support: FloatArray  # (n_features, n_support); no columns for a linear kernel
    gamma: FloatArray  # ()
    weights: FloatArray  # (n_support or n_features, n_pairs), positive for a pair's second class
    intercepts: FloatArray  # (n_pairs,)
    platt: FloatArray  # (2, n_classes), slopes and offsets; one column for two classes

    @cached_property
    def _rbf_terms(self) -> tuple[FloatArray, FloatArray]:
        return 2 * self.gamma * self.support, self.gamma * (self.support**2).sum(axis=0)

    @cached_property
    def _pair_classes(self) -> tuple[FloatArray, FloatArray]:
        first, second = pair_members(self.platt.shape[1])
        return second - first, first.sum(axis=0)

    def scores(self, windows: FloatArray) -> FloatArray:
        """The SVM's decision values (batch, n_pairs)."""
        features = log_variance(self.filters, windows) - self.centre
        if self.support.size:
            scaled, norms = self._rbf_terms
            own_norms = self.gamma * (features**2).sum(axis=1, keepdims=True)
            features = np.exp(features @ scaled - norms - own_norms)
        return features @ self.weights + self.intercepts

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        scores = self.scores(windows)
        if scores.shape[1] == 1:
            second = expit(-(self.platt[0] * scores + self.platt[1]))
            return np.concatenate([1 - second, second], axis=1)
        signs, times_first = self._pair_classes
        margins = scores @ signs
        votes = (scores > 0) @ signs + times_first + margins / (3 * (np.abs(margins) + 1))
        each = expit(-(self.platt[0] * votes + self.platt[1]))
        return each / each.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class CoupledSvmPredictor(SvmPredictor):
    """For more than two classes, libsvm's probabilities: `platt` has a column for each pair."""

    kind = "csp_svm_coupled"

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        return couple(expit(-(self.platt[0] * self.scores(windows) + self.platt[1])))


@dataclass(frozen=True)
class TangentPredictor(Predictor):
    """Band-wise covariances of the real samples, in tangent space, under a linear model."""

    kind = "tangent"
    projection: FloatArray  # (n_bands, n_components, n_channels), to where the mean is identity
    taper: FloatArray  # (N,), what each sample is multiplied by
    shrinkage: FloatArray  # ()
    lengths: IntArray  # (n_lengths,)
    weights: FloatArray  # (n_lengths, n_features, n_classes)
    intercepts: FloatArray  # (n_lengths, n_classes)

    def features(self, sources: FloatArray) -> FloatArray:
        """From (batch, n_bands, n_components, n_seen), after the projection."""
        moments = covariance(sources * self.taper[: sources.shape[-1]])
        return tangent_vectors(shrink(moments, float(self.shrinkage))).reshape(len(sources), -1)

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        windows = windows.reshape(len(windows), len(self.projection), -1, windows.shape[-1])
        features = self.features(self.projection @ windows[..., :n_seen])
        return self._classify(features, np.searchsorted(self.lengths, n_seen))

    def at_lengths(self, signal: FloatArray, lengths: IntArray) -> FloatArray:
        """Of each prefix of (batch, n_bands, n_channels, N): (batch, n_lengths, n_classes)."""
        moments = prefix_moments(self.projection @ signal * self.taper, lengths)
        features = many_tangent_vectors(shrink(moments, float(self.shrinkage)))
        features = features.reshape(len(lengths), len(signal), -1)
        return self._classify(features, np.searchsorted(self.lengths, lengths)).swapaxes(0, 1)

    def _classify(self, features: FloatArray, at: Any) -> FloatArray:
        logits = features @ self.weights[at] + self.intercepts[at, None]
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class LearningPredictor(TangentPredictor):
    """The same, with what it needs to learn from labelled trials.

    A correction is fitted at a few lengths, the anchors, and each length takes its nearest one's.
    """

    kind = "tangent_learning"
    trained_weights: FloatArray  # as training left them
    trained_intercepts: FloatArray
    anchors: IntArray  # (n_anchors,), indices into `lengths`
    spreads: FloatArray  # (n_anchors, n_features, n_features), the prior of each correction
    # (n_trials, n_anchors, N_WINDOWS, n_features); NaN where a trial was shorter than the anchor
    lesson_features: FloatArray
    lesson_labels: IntArray  # (n_trials,)
    gain_sd: FloatArray | float = NEW_USER.gain_sd  # (), the prior of the gain

    def adapted(self, calibration_trials: Sequence[CalibrationTrial], bands: Sequence[int]) -> Self:
        """After these trials too. It comes to the same whether they come together or one by one."""
        if not calibration_trials:
            return self
        new = [self._lesson_features(trial, bands) for trial in calibration_trials]
        features = np.concatenate([self.lesson_features, new])[-MAX_CALIBRATION_TRIALS:]
        labels = np.append(self.lesson_labels, [trial.label for trial in calibration_trials])[
            -MAX_CALIBRATION_TRIALS:
        ]
        weights, intercepts = self.trained_weights.copy(), self.trained_intercepts.copy()
        sizes = np.linalg.norm(weights - weights.mean(axis=-1, keepdims=True), axis=(1, 2)) + 1e-12
        nearest = np.abs(np.log(self.lengths[:, None] / self.lengths[self.anchors])).argmin(axis=1)
        for i, at in enumerate(self.anchors):
            if (heard := ~np.isnan(features[:, i, 0, 0])).any():
                own, served = features[heard, i], nearest == i
                logits = own @ weights[at] + intercepts[at]
                gain, change = fit_correction(
                    own, logits, labels[heard], self.spreads[i], float(self.gain_sd)
                )
                # Longer windows are less noisy and bear larger weights, so larger corrections too.
                scale = sizes[served, None, None] / sizes[at]
                weights[served] = gain * weights[served] + scale * change
                intercepts[served] *= gain
        return replace(
            self,
            weights=weights,
            intercepts=intercepts,
            lesson_features=features,
            lesson_labels=labels,
        )

    def _lesson_features(self, trial: CalibrationTrial, bands: Sequence[int]) -> FloatArray:
        features = np.full(self.lesson_features.shape[1:], np.nan, dtype=np.float32)
        for row, n_seen in zip(features, self.lengths[self.anchors].tolist(), strict=True):
            if n_seen <= trial.n_times:
                # Long windows overlap so much that fewer do.
                n_distinct = min(N_WINDOWS, math.ceil(3 * trial.n_times / n_seen) - 2)
                starts = np.linspace(0, trial.n_times - n_seen, n_distinct).astype(int)
                pairs = zip(bands, self.projection, strict=True)
                sources = [trial.sources(band, own, starts, n_seen) for band, own in pairs]
                row[:] = np.resize(self.features(np.stack(sources, axis=1)), row.shape)
        return features


_KINDS = (OnnxPredictor, SvmPredictor, CoupledSvmPredictor, TangentPredictor, LearningPredictor)
PREDICTORS: dict[str, type[Predictor]] = {predictor.kind: predictor for predictor in _KINDS}
