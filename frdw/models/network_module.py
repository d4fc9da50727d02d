"""Training a network's members side by side, each to its own best epoch."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from frdw.decoder.predictors import OnnxPredictor
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.models.module import ModelModule
from frdw.models.networks.base import Network
from frdw.models.task import Task


class NetworkModule(ModelModule):
    """Keeps each member as it was at its best validation accuracy; the loss breaks a tie.

    Validation windows all last as long, so the best accuracy is also the best ITR.
    """

    trains_by_epoch = True

    def __init__(self, network: Network, task: Task, lr: float) -> None:
        super().__init__()
        self.network, self.task, self.lr = network, task, lr
        self.best_epochs = [0] * network.members  # counted from 1
        self._best_scores = [(-math.inf, -math.inf)] * network.members
        self._kept: dict[int, dict[str, Tensor]] = {}
        self._losses: list[Tensor] = []
        self._validation: list[Tensor] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        fused = not self.trainer.gradient_clip_val  # under mixed precision the two do not combine
        return torch.optim.Adam(self.network.parameters(), lr=self.lr, fused=fused)

    def on_fit_start(self) -> None:
        trials = self.trainer.datamodule.train_dataloader().trials  # type: ignore[attr-defined]
        self.network.prepare(trials.class_covariances(self.task.n_classes)[:, 0])

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch  # it was gathered there

    def training_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> Tensor:
        windows, labels = batch
        # Summed over members, so that each gets the gradient that it would get alone.
        loss = _losses(self.network(windows), labels).sum() / len(labels)
        self._losses.append(loss.detach())
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor], batch_idx: int) -> None:
        windows, labels = batch
        logits = self.network(windows)
        correct = logits.argmax(dim=-1) == labels
        self._validation.append(torch.stack([correct.float(), _losses(logits, labels).float()]))

    def on_validation_epoch_end(self) -> None:
        accuracies, losses = torch.cat(self._validation, dim=-1).mean(dim=-1).cpu().numpy()
        self._validation.clear()
        self.curves |= {"val/accuracy": float(accuracies.mean()), "val/loss": float(losses.mean())}
        for member, score in enumerate(zip(accuracies, -losses, strict=True)):
            if math.isfinite(score[1]) and score > self._best_scores[member]:
                self._best_scores[member] = score
                self.best_epochs[member] = self.current_epoch + 1

    def on_train_epoch_end(self) -> None:
        loss = torch.stack(self._losses).mean().item() / self.network.members
        self._losses.clear()
        if not math.isfinite(loss):
            raise FrdwError(f"Training diverged in epoch {self.current_epoch + 1}. Lower model.lr.")
        self.curves["train/loss"] = loss
        for member, epoch in enumerate(self.best_epochs):
            if epoch == self.current_epoch + 1:
                self._kept[member] = self.network.member_state(member)

    def on_train_end(self) -> None:
        for member, state in self._kept.items():
            self.network.load_member_state(member, state)
        # A step limit can end training before the first validation.
        self.best_epochs = [epoch or max(self.current_epoch, 1) for epoch in self.best_epochs]

    def repeat(self, validated: ModelModule) -> int:
        assert isinstance(validated, NetworkModule)
        self.best_epochs = list(validated.best_epochs)
        return max(self.best_epochs)

    @torch.inference_mode()
    def probabilities(self, windows: FloatArray, n_seen: int) -> FloatArray:
        signals = torch.as_tensor(windows, device=self.device).flatten(1, 2)
        return self.network.eval()(signals).float().softmax(dim=-1).mean(dim=0).cpu().numpy()

    def predictor(self, any_length: bool = False) -> OnnxPredictor:
        graph = self.network.cpu().eval().to_onnx(any_length)
        return OnnxPredictor(np.frombuffer(graph, dtype=np.uint8))

    def learnt(self) -> dict[str, Any]:
        state = {name: value.cpu().numpy() for name, value in self.network.state_dict().items()}
        return {**state, "best_epochs": np.array(self.best_epochs)}

    def restore(self, learnt: dict[str, Any]) -> None:
        state = {name: torch.as_tensor(value) for name, value in learnt.items()}
        self.best_epochs = state.pop("best_epochs").tolist()
        self.network.load_state_dict(state)


def _losses(logits: Tensor, labels: Tensor) -> Tensor:
    """From logits (members, batch, n_classes) to cross-entropies (members, batch)."""
    flat = F.cross_entropy(logits.flatten(0, 1), labels.repeat(len(logits)), reduction="none")
    return flat.view(len(logits), -1)
