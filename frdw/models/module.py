"""What every model is to the Trainer, and the ensemble of several."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from lightning.pytorch import LightningModule
from torch import nn

from frdw.decoder.classifier import Part
from frdw.decoder.predictors import Predictor
from frdw.dsp.arrays import FloatArray


class ModelModule(LightningModule, ABC):
    """One kind of model, with all of its members."""

    trains_by_epoch: ClassVar[bool]

    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, float] = {}  # the last epoch's figures, averaged over members

    @abstractmethod
    def probabilities(self, windows: FloatArray, n_seen: int) -> FloatArray:
        """From (batch, n_bands, n_channels, n_times) to (batch, n_classes), on its device."""

    @abstractmethod
    def predictor(self, any_length: bool = False) -> Predictor:
        """Its frozen form, for the decoder."""

    @abstractmethod
    def learnt(self) -> dict[str, Any]:
        """All that fitting gave, as plain arrays."""

    @abstractmethod
    def restore(self, learnt: dict[str, Any]) -> None:
        """Become the model that `learnt` came from."""

    def repeat(self, validated: "ModelModule") -> int | None:
        """Before retraining, take over what validation chose. Returns the epochs to train for."""
        return None


class Ensemble(LightningModule):
    """The mean of fitted models' probabilities, each model reading its own bands."""

    def __init__(self, modules: Sequence[ModelModule], bands: Sequence[tuple[int, ...]]) -> None:
        super().__init__()
        self._parts = list(zip(modules, bands, strict=True))
        self.registered = nn.ModuleList(modules)  # so that they follow it to a device

    def probabilities(self, windows: FloatArray, n_seen: int) -> FloatArray:
        each = [part.probabilities(windows[:, bands], n_seen) for part, bands in self._parts]
        return np.mean(each, axis=0)

    def frozen_parts(self, any_length: bool = False) -> tuple[Part, ...]:
        return tuple(Part(part.predictor(any_length), bands) for part, bands in self._parts)

    def test_step(self, batch: Any, batch_idx: int) -> None:
        """Nothing to do: the simulation callback shows it each batch, prefix by prefix."""

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch
