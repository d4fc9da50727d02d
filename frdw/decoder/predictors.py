"""Trained models reduced to plain arrays, in the form that is quickest on one window.

Each maps windows (batch, n_bands, n_channels, n_times), or with those two axes as one, to
probabilities (batch, n_classes). `n_seen` samples are real and the rest replicated. Their fields
are what a saved decoder stores.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.coupling import couple, pair_members
from frdw.dsp.covariance import covariance
from frdw.dsp.features import log_variance, shrink, tangent_vectors


@dataclass(frozen=True)
class Predictor:
    kind: ClassVar[str]

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        raise NotImplementedError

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

    def __call__(self, windows: FloatArray, n_seen: int) -> FloatArray:
        windows = windows.reshape(len(windows), len(self.projection), -1, windows.shape[-1])
        moments = covariance(self.projection @ windows[..., :n_seen] * self.taper[:n_seen])
        features = tangent_vectors(shrink(moments, float(self.shrinkage)))
        at = np.searchsorted(self.lengths, n_seen)
        logits = features.reshape(len(windows), -1) @ self.weights[at] + self.intercepts[at]
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


PREDICTORS: dict[str, type[Predictor]] = {
    predictor.kind: predictor
    for predictor in (OnnxPredictor, SvmPredictor, CoupledSvmPredictor, TangentPredictor)
}
