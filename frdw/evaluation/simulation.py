"""The online simulation: every trial at every prefix length, in batches."""

from typing import Any, Protocol

import numpy as np
from lightning.pytorch import Callback, LightningModule, Trainer

from frdw.data.streams import OnlineTrials
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.method.replication import to_window


class Model(Protocol):
    def probabilities(self, windows: FloatArray, n_seen: int) -> FloatArray: ...


def simulate(
    model: Model, trials: OnlineTrials, design: Filter, lengths: IntArray, replicate: bool = True
) -> FloatArray:
    """Probabilities (n_trials, n_lengths, n_classes); NaN once a trial's signal has gone flat.

    At each length the model is given the samples up to it and nothing else.
    """
    columns = []
    for n_seen in lengths.tolist():
        n_times = int(lengths[-1]) if replicate else n_seen
        windows = to_window(design, trials.signal[..., :n_seen], n_times)
        if trials.whiteners is not None:
            windows = trials.whiteners @ windows
        columns.append(model.probabilities(windows, n_seen))
    probabilities = np.stack(columns, axis=1).astype(np.float64)
    probabilities[trials.n_usable[:, None] < lengths] = np.nan
    return probabilities


class OnlineSimulation(Callback):
    """Fills the table of probabilities during `Trainer.test`, with the model on its device."""

    def __init__(self, design: Filter, lengths: IntArray, replicate: bool = True) -> None:
        self._design, self._lengths, self._replicate = design, lengths, replicate
        self._batches: list[FloatArray] = []

    @property
    def probabilities(self) -> FloatArray:
        return np.concatenate(self._batches)

    def on_test_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._batches = []

    def on_test_batch_end(
        self,
        trainer: Trainer,
        pl_module: Any,
        outputs: Any,
        batch: OnlineTrials,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        self._batches.append(
            simulate(pl_module, batch, self._design, self._lengths, self._replicate)
        )
