"""What every model is to the Trainer, and the ensemble of several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any, ClassVar

import lightning
import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor, nn
from torch.nn import functional as F

from frdw.conventions.own_code import Target
from frdw.decoder.classifier import Part
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.calibration import CalibrationTrial
from frdw.models.task import Task

if TYPE_CHECKING:
    from frdw.data.datamodules import FoldData

FORMAT = 1  # of what our modules add to a checkpoint


class ModelModule(LightningModule, ABC):
    """Maps windows (batch, n_chans, n_times) to logits (batch, n_classes), and trains on `(X, y)`.

    It logs `val/loss`, `val/accuracy`, `test/loss` and `test/accuracy` over windows.
    """

    trains_by_epoch: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()
        self._scores: list[Tensor] = []

    @abstractmethod
    def predict_proba(self, windows: FloatArray, n_seen: int) -> FloatArray:
        """From (batch, n_chans, n_times), of which `n_seen` are real, to (batch, n_classes)."""

    @abstractmethod
    def frozen_parts(
        self, task: Task, any_length: bool = False, adapter: Target | None = None
    ) -> tuple[Part, ...]:
        """Its form in a decoder. A user's `adapter` gets a copy of the model, if it can."""

    @abstractmethod
    def adapted(
        self, calibration_trials: Sequence[CalibrationTrial], data: "FoldData"
    ) -> "ModelModule":
        """A copy that has learnt from calibration trials too. It was trained on `data`."""

    def probabilities(self, windows: Tensor, n_seen: int) -> Tensor:
        """`predict_proba` on the windows' device, which a network never leaves."""
        found = self.predict_proba(windows.detach().float().cpu().numpy(), n_seen)
        return torch.as_tensor(found.astype(np.float32), device=windows.device)

    def forward(self, windows: Tensor) -> Tensor:
        return self.probabilities(windows, windows.shape[-1]).clamp_min(1e-30).log()

    def member_logits(self, windows: Tensor) -> Tensor:
        """(members, batch, n_classes)."""
        return self(windows)[None]

    def fit_on(
        self, data: "FoldData", callbacks: Sequence[Callback], make_trainer: Callable[..., Trainer]
    ) -> None:
        """Train in a job. `make_trainer` takes the callbacks."""
        make_trainer(callbacks).fit(self, datamodule=data)
        self.trainer = None  # or the model would keep its training windows

    def prepare_refit(self, validated: "ModelModule") -> int | None:
        """Before retraining, take over what validation chose. Returns the epochs to train for."""
        return None

    def repeat(self, validated: "ModelModule") -> int | None:
        """The name of `prepare_refit` in release 0.2."""
        return self.prepare_refit(validated)

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        self._score(self.member_logits(batch[0]), batch[1])

    def on_validation_epoch_end(self) -> None:
        self.log_scores("val")

    def test_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        self._score(self(batch[0])[None], batch[1])

    def on_test_epoch_end(self) -> None:
        self.log_scores("test")

    def predict_step(self, batch: Tensor | Sequence[Tensor], batch_idx: int = 0) -> Tensor:
        """Probabilities (batch, n_classes)."""
        return self(batch if isinstance(batch, Tensor) else batch[0]).softmax(dim=-1)

    def log_scores(self, stage: str) -> list[tuple[float, float]]:
        """Log the epoch's means over members, and return each member's accuracy and loss."""
        if not self._scores:
            return []
        accuracies, losses = torch.cat(self._scores, dim=-1).mean(dim=-1).cpu()
        self._scores.clear()
        self.log_dict({f"{stage}/accuracy": accuracies.mean(), f"{stage}/loss": losses.mean()})
        return list(zip(accuracies.tolist(), losses.tolist(), strict=True))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["frdw"] = {"format": FORMAT}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("frdw", {}).get("format", FORMAT) > FORMAT:
            raise FrdwError("This checkpoint was saved by a newer frdw. Upgrade frdw to load it.")

    def weights(self) -> bytes:
        """A checkpoint for `load_from_checkpoint`, without a Trainer's state."""
        checkpoint = {
            "pytorch-lightning_version": lightning.__version__,
            "state_dict": self.state_dict(),
            self.CHECKPOINT_HYPER_PARAMS_KEY: dict(self.hparams),
        }
        self.on_save_checkpoint(checkpoint)
        content = BytesIO()
        torch.save(checkpoint, content)
        return content.getvalue()

    def load_weights(self, content: bytes) -> None:
        """Become the model in a checkpoint. Nothing is unpickled."""
        checkpoint = torch.load(BytesIO(content), map_location="cpu", weights_only=True)
        self.load_state_dict(checkpoint["state_dict"])
        self.on_load_checkpoint(checkpoint)

    def _score(self, logits: Tensor, labels: Tensor) -> None:
        correct = logits.argmax(dim=-1) == labels
        self._scores.append(torch.stack([correct.float(), cross_entropy(logits, labels).float()]))


class Ensemble(ModelModule):
    """The mean of fitted models' probabilities, each model reading its own of `n_bands` bands."""

    def __init__(
        self, modules: Sequence[ModelModule], bands: Sequence[tuple[int, ...]], n_bands: int
    ) -> None:
        super().__init__()
        self.parts, self.bands, self._n_bands = list(modules), bands, n_bands
        self.registered = nn.ModuleList(modules)  # so that they follow it to a device

    def predict_proba(self, windows: FloatArray, n_seen: int) -> FloatArray:
        batch, n_times = len(windows), windows.shape[-1]
        by_band = windows.reshape(batch, self._n_bands, -1, n_times)
        each = [
            part.predict_proba(by_band[:, bands].reshape(batch, -1, n_times), n_seen)
            for part, bands in zip(self.parts, self.bands, strict=True)
        ]
        return np.mean(each, axis=0)

    def probabilities(self, windows: Tensor, n_seen: int) -> Tensor:
        by_band = windows.unflatten(1, (self._n_bands, -1))
        each = [
            part.probabilities(torch.cat([by_band[:, b] for b in bands], dim=1), n_seen)
            for part, bands in zip(self.parts, self.bands, strict=True)
        ]
        return torch.stack(each).mean(dim=0)

    def adapted(
        self, calibration_trials: Sequence[CalibrationTrial], data: "FoldData"
    ) -> "Ensemble":
        pairs = zip(self.parts, self.bands, strict=True)
        parts = [part.adapted(calibration_trials, data.but(bands=bands)) for part, bands in pairs]
        return Ensemble(parts, self.bands, self._n_bands)

    def frozen_parts(
        self, task: Task, any_length: bool = False, adapter: Target | None = None
    ) -> tuple[Part, ...]:
        return tuple(
            Part(frozen.predictor, bands)
            for part, bands in zip(self.parts, self.bands, strict=True)
            for frozen in part.frozen_parts(task.with_bands(len(bands)), any_length, adapter)
        )


@contextmanager
def evaluating(model: nn.Module) -> Iterator[None]:
    """Switch to evaluation mode, and then give each layer back the mode that it had."""
    training = [layer for layer in model.modules() if layer.training]
    if training:
        model.eval()
    try:
        yield
    finally:
        for layer in training:
            layer.training = True


def supply_steps(module: LightningModule) -> None:
    """Lightning validates and tests only a module that has these steps, so give it empty ones."""
    for name in ("validation_step", "test_step"):
        if not is_overridden(name, module):
            vars(module)[name] = _empty_step


def _empty_step(batch: Any, batch_idx: int) -> None:
    pass


def cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    """From logits (members, batch, n_classes) to losses (members, batch)."""
    if labels.ndim == 2:  # shares of classes, from an augmentation that mixes trials
        shares = F.pad(labels, (0, logits.shape[-1] - labels.shape[1]))
        return -(logits.log_softmax(dim=-1) * shares).sum(dim=-1)
    each = labels.long().repeat(len(logits))
    return F.cross_entropy(logits.flatten(0, 1), each, reduction="none").view(len(logits), -1)
