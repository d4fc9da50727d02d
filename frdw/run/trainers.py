"""Lightning's Trainer, set up the same way for every fit and every simulation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from frdw.data.datamodules import FoldData
from frdw.data.streams import OnlineTrials
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.evaluation.simulation import OnlineSimulation
from frdw.models.module import Ensemble, ModelModule

_SIMULATION_BATCH = 64


def make_trainer(
    options: dict[str, Any], callbacks: Sequence[Callback] = (), logger: Logger | None = None
) -> Trainer:
    """`options` are the config's `trainer` keys."""
    ours: dict[str, Any] = {
        "callbacks": list(callbacks),
        "logger": logger or False,
        "enable_checkpointing": False,
        "enable_model_summary": False,
        "enable_progress_bar": False,
        "num_sanity_val_steps": 0,
        # A job is one process, also on a cluster, where Lightning would look for others.
        "plugins": [LightningEnvironment()],
    }
    if torch.cuda.is_available():
        ours["deterministic"] = "warn"  # on a CPU it is so anyway, and the flag costs time
    try:
        return Trainer(**ours | options)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise _refusal(error) from error


def _refusal(error: Exception) -> FrdwError:
    return FrdwError(f"Lightning refuses the `trainer` keys: {error}")


def fit(
    module: ModelModule,
    data: FoldData,
    options: dict[str, Any],
    callbacks: Sequence[Callback] = (),
    logger: Logger | None = None,
) -> None:
    """Fit on what `data` is serving."""
    if not module.trains_by_epoch:
        options = options | {"max_epochs": 0, "min_epochs": None}
    if data.serving.retraining or not module.trains_by_epoch:
        options = options | {"limit_val_batches": 0}
    try:
        make_trainer(options, callbacks, logger).fit(module, datamodule=data)
    except MisconfigurationException as error:  # some keys are checked only against the data
        raise _refusal(error) from error


def run_simulation(
    model: Ensemble, trials: OnlineTrials, simulation: OnlineSimulation, options: dict[str, Any]
) -> FloatArray:
    """The table's probabilities. Full precision and every trial, as the decoder will have."""
    placed = {key: value for key, value in options.items() if key in ("accelerator", "devices")}
    batches = _Batches(list(trials.batches(_SIMULATION_BATCH)))
    make_trainer(placed, [simulation]).test(model, batches, verbose=False)
    return np.asarray(simulation.probabilities)


class _Batches:
    """Lightning would take a plain list for a list of loaders."""

    def __init__(self, batches: list[OnlineTrials]) -> None:
        self._batches = batches

    def __iter__(self) -> Iterator[OnlineTrials]:
        return iter(self._batches)

    def __len__(self) -> int:
        return len(self._batches)
