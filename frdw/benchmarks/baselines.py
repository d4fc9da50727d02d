"""An online update as one would first write it, with SciPy, stock torch and scikit-learn."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy import signal
from sklearn.pipeline import Pipeline
from torch import nn

from frdw.benchmarks.workload import BAND, SFREQ
from frdw.dsp.arrays import FloatArray

Classify = Callable[[FloatArray], FloatArray]  # from (..., n_channels, n_times) to (..., n_classes)


class PlainUpdate:
    """Filter, align, replicate and classify. The filter is designed only once."""

    def __init__(self, classify: Classify, whitener: FloatArray, n_times: int) -> None:
        self._classify, self._whitener, self._n_times = classify, whitener, n_times
        edges = BAND.low_hz, BAND.high_hz
        self._sos = signal.butter(BAND.order, edges, "bandpass", fs=SFREQ, output="sos")

    def __call__(self, prefix: FloatArray) -> FloatArray:
        filtered = signal.sosfiltfilt(self._sos, signal.detrend(prefix.astype(np.float64)))
        aligned = self._whitener @ filtered
        return self._classify(aligned[..., np.arange(self._n_times) % prefix.shape[-1]])


def torch_ensemble(models: Sequence[nn.Module], device: str) -> Classify:
    models = [model.to(device).eval() for model in models]

    @torch.inference_mode()
    def classify(window: FloatArray) -> FloatArray:
        batch = torch.as_tensor(window, dtype=torch.float32, device=device)
        batch = batch.reshape(-1, *window.shape[-2:])
        mean = torch.stack([model(batch) for model in models]).softmax(-1).mean(0)
        return mean.cpu().numpy().reshape(*window.shape[:-2], -1)

    return classify


def csp_svm(filters: FloatArray, pipeline: Pipeline) -> Classify:
    def classify(window: FloatArray) -> FloatArray:
        return pipeline.predict_proba(np.log(((filters @ window) ** 2).mean(axis=1))[None])[0]

    return classify
