"""Lightning's Trainer, set up the same way for every fit."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from frdw.data.datamodules import FoldData
from frdw.errors import FrdwError
from frdw.models.module import ModelModule
from frdw.run.device import Device


class _Garbage:
    """A Trainer and its data refer to each other, so only a collection frees them. That takes a
    good part of a second, which small fits need not each pay."""

    worth_bytes, _n_bytes = 100_000_000, 0

    def make_room(self, n_bytes: int) -> None:
        if self._n_bytes >= self.worth_bytes:
            gc.collect()
            self._n_bytes = 0
        self._n_bytes += n_bytes


_GARBAGE = _Garbage()


def make_trainer(
    options: dict[str, Any], callbacks: Sequence[Callback] = (), logger: Logger | None = None
) -> Trainer:
    """`options` are the config's `trainer` keys."""
    ours: dict[str, Any] = {
        "callbacks": list(callbacks),
        "logger": logger or False,
        "enable_checkpointing": any(isinstance(each, Checkpoint) for each in callbacks),
        "enable_model_summary": False,
        "enable_progress_bar": False,
        "num_sanity_val_steps": 0,
        # A job is one process, also on a cluster, where Lightning would look for others.
        "plugins": [LightningEnvironment()],
    }
    if options.get("accelerator") == "cuda":
        ours["deterministic"] = "warn"  # on a CPU it is so anyway, and the flag costs time
    try:
        return Trainer(**ours | options)
    except (MisconfigurationException, TypeError, ValueError) as error:
        raise _refusal(error) from error


def _refusal(error: Exception) -> FrdwError:
    return FrdwError(f"Lightning refuses the `trainer` keys: {error}")


@contextmanager
def _full_gpu_explained() -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise FrdwError(
            "The GPU ran out of memory. End the other programs that use it, lower "
            "model.batch_size or model.members, or use trainer.accelerator=cpu."
        ) from error


@_full_gpu_explained()
def fit(
    module: ModelModule,
    data: FoldData,
    options: dict[str, Any],
    callbacks: Sequence[Callback] = (),
    logger: Logger | None = None,
) -> None:
    if data.options.retrain:
        options = options | {"limit_val_batches": 0}
    _GARBAGE.make_room(data.training_set.n_bytes)
    try:
        module.fit_on(data, callbacks, partial(make_trainer, options, logger=logger))
    except MisconfigurationException as error:  # some keys are checked only against the data
        raise _refusal(error) from error


@_full_gpu_explained()
def fit_without_validation(
    module: ModelModule,
    data: Any,
    options: dict[str, Any],
    callbacks: Sequence[Callback] = (),
    logger: Logger | None = None,
) -> None:
    """Train for all of the epochs, on a DataModule that has only a training loader."""
    options = options | {"limit_val_batches": 0}
    try:
        module.fit_on(data, callbacks, partial(make_trainer, options, logger=logger))
    except MisconfigurationException as error:
        raise _refusal(error) from error
    if module.trains_by_epoch:
        gc.collect()  # the Trainer and its windows refer to each other


@contextmanager
def on_device(device: Device, *models: ModelModule | None) -> Iterator[None]:
    """Keep trained models on the job's device while they are simulated, in full precision."""
    present = [model for model in models if model is not None]
    with _full_gpu_explained():
        for model in present:
            model.to(device.for_torch)
        yield
    for model in present:
        model.cpu()
