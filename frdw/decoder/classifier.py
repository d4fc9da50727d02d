"""A trained ensemble with its calibration and stopping rule, ready for the decoder."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from frdw.decoder.predictors import LearningPredictor, Predictor
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.features import temper
from frdw.dsp.quality import ANY_SCALE, RmsRange, rms
from frdw.method.calibration import CalibrationTrial
from frdw.method.pipeline import Pipeline
from frdw.method.stopping import StoppingRule


@dataclass(frozen=True)
class Part:
    predictor: Predictor
    bands: tuple[int, ...]  # which of the filter's bands it reads


@dataclass(frozen=True)
class Classifier:
    parts: tuple[Part, ...]
    rule: StoppingRule
    inverse_temperature: tuple[float, ...] | None = None  # the calibration, for each update length
    rms_range: RmsRange = ANY_SCALE  # of the windows that it can read

    def __call__(self, window: FloatArray, n_seen: int, update: int) -> FloatArray:
        """From one window (n_bands, n_channels, n_times) to probabilities (n_classes,)."""
        mean = self.uncalibrated(window, n_seen)
        if self.inverse_temperature is None:
            return mean
        return temper(mean, self.inverse_temperature[update])

    def uncalibrated(self, window: FloatArray, n_seen: int) -> FloatArray:
        """The mean of the parts' probabilities."""
        each = [
            part.predictor(window.take(part.bands, axis=0)[None], n_seen) for part in self.parts
        ]
        return sum(each[1:], each[0])[0] / len(each)

    @property
    def adapts(self) -> bool:
        """Whether it has a user's adapter, and so changes from trial to trial."""
        return any(part.predictor.adapts for part in self.parts)

    def copy(self) -> "Classifier":
        return deepcopy(self) if self.adapts else self

    def adapt(
        self,
        pipeline: Pipeline,
        prefix: FloatArray,
        n_usable: IntArray,
        whitener: FloatArray | None,
        limits: FloatArray | None,
        label: int | None = None,
    ) -> bool:
        """Show the adapters a trial that is over, as the model read it at the minimum length.

        Later samples would leak data that the ITR does not count. The arguments are one trial's,
        as for `Pipeline.windows`. Returns whether the trial could be read.
        """
        first = prefix[None, ..., : pipeline.settings.classified_lengths[0]]
        windows, readable, _ = pipeline.windows(first, n_usable[None], whitener, limits)
        if not readable[0] or self.scale_fault(windows[0]):
            return False
        for part in self.parts:
            labels = None if label is None else np.array([label], dtype=np.int64)
            part.predictor.adapt(windows.take(part.bands, axis=1), labels)
        return True

    @property
    def can_learn(self) -> bool:
        return all(isinstance(part.predictor, LearningPredictor) for part in self.parts)

    @property
    def min_calibration_samples(self) -> int:
        learners = [p.predictor for p in self.parts if isinstance(p.predictor, LearningPredictor)]
        return min(int(learner.lengths[learner.anchors[0]]) for learner in learners)

    def adapted(self, calibration_trials: Sequence[CalibrationTrial]) -> "Classifier":
        parts = []
        for part in self.parts:
            assert isinstance(part.predictor, LearningPredictor)
            parts.append(Part(part.predictor.adapted(calibration_trials, part.bands), part.bands))
        return replace(self, parts=tuple(parts))

    def predict(self, window: FloatArray, n_seen: int, update: int) -> FloatArray:
        """The same, or NaN if `scale_fault` finds one."""
        return np.array([np.nan]) if self.scale_fault(window) else self(window, n_seen, update)

    def scale_fault(self, window: FloatArray) -> str | None:
        """Why the window is too small or large. In another unit a model names one class always."""
        (low, high), size = self.rms_range, float(rms(window[None])[0])
        if low <= size <= high:
            return None
        if size > high or np.isnan(size):
            cause = "far larger than in training, as if in nanovolts or an amplifier's counts"
        elif size < low / 150:
            cause = "far smaller than in training, as if in volts (MNE's unit: multiply by 1e6)"
        else:
            cause = "far smaller than in training, as if in millivolts (multiply by 1000)"
        return f"the signal is {cause}"


def learn_trial(
    pipeline: Pipeline,
    classifier: Classifier,
    unaligned: Classifier | None,
    signal: FloatArray,
    n_usable: IntArray,
    label: int,
) -> tuple[Classifier, Classifier | None] | None:
    """Return a decoder's filter banks after one more labelled trial, or None if it is unusable.

    `Pipeline.partial_fit` must have taken the trial.
    """
    if signal.shape[-1] < classifier.min_calibration_samples:
        return None
    labelled = pipeline.calibration_trial(signal, n_usable, label)
    n_times = pipeline.settings.window_samples
    if labelled is None or classifier.scale_fault(labelled.first(n_times)):
        return None
    plain = replace(labelled, whitener=None)
    if unaligned is not None and not unaligned.scale_fault(plain.first(n_times)):
        unaligned = unaligned.adapted([plain])
    return classifier.adapted([labelled]), unaligned
