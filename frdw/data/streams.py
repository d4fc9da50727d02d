"""Trials as they arrive online: one after another, each aligned by those before it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from frdw.data.trials import Trials
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.method.alignment import Aligner
from frdw.method.replication import to_window


@dataclass(frozen=True)
class OnlineTrials:
    """All that the simulation shows a model. The labels are not part of it."""

    signal: FloatArray  # (n_trials, ..., n_times): what `Filter.window` takes prefixes of
    n_usable: IntArray  # (n_trials,)
    whiteners: FloatArray | None = None  # (n_trials, n_bands, n_channels, n_channels)

    def __len__(self) -> int:
        return len(self.signal)

    def batches(self, size: int) -> Iterator["OnlineTrials"]:
        for at in range(0, len(self), size):
            part = slice(at, at + size)
            whiteners = None if self.whiteners is None else self.whiteners[part]
            yield OnlineTrials(self.signal[part], self.n_usable[part], whiteners)


def follow(trials: Trials, design: Filter, aligner: Aligner) -> tuple[FloatArray, BoolArray]:
    """Each trial's whitener, from earlier trials only, and which trials had none yet."""
    n_samples = aligner.settings.n_samples
    whiteners = np.zeros((len(trials), *aligner.prior.shape), dtype=np.float32)
    waiting = np.ones(len(trials), dtype=bool)
    for i, signal in enumerate(trials.online_input(design)):
        if aligner.whitener is not None:
            whiteners[i], waiting[i] = aligner.whitener, False
        if aligner.listening and trials.n_usable[i] >= n_samples:
            aligner.add(to_window(design, signal[..., :n_samples], n_samples))
    return whiteners, waiting
