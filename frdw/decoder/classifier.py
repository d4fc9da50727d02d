"""A trained ensemble with its calibration and stopping rule, ready for the decoder."""

from dataclasses import dataclass

from frdw.decoder.predictors import Predictor
from frdw.dsp.arrays import FloatArray
from frdw.dsp.features import temper
from frdw.method.stopping import StoppingRule


@dataclass(frozen=True)
class Part:
    predictor: Predictor
    bands: tuple[int, ...]  # which of the filter's bands it reads


@dataclass(frozen=True)
class Classifier:
    parts: tuple[Part, ...]
    rule: StoppingRule
    sharpness: tuple[float, ...] | None = None  # the calibration, for each update length

    def __call__(self, window: FloatArray, n_seen: int, update: int) -> FloatArray:
        """From one window (n_bands, n_channels, n_times) to probabilities (n_classes,)."""
        each = [
            part.predictor(window.take(part.bands, axis=0)[None], n_seen) for part in self.parts
        ]
        mean = sum(each[1:], each[0])[0] / len(each)
        return mean if self.sharpness is None else temper(mean, self.sharpness[update])
