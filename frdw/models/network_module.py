"""Training a network's members side by side, each to its own best epoch."""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.utils._pytree import tree_leaves

from frdw.conventions.own_code import Target, as_target, own_code
from frdw.data.datamodules import FoldData
from frdw.data.windows import as_windows
from frdw.decoder.classifier import Part
from frdw.decoder.own_parts import CannotSave, UnexportedNetwork
from frdw.decoder.predictors import OnnxPredictor, Predictor
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.method.calibration import CalibrationTrial
from frdw.models.adapting import AdaptingNetwork
from frdw.models.fine_tuning import fine_tune
from frdw.models.module import ModelModule, cross_entropy, evaluating
from frdw.models.networks.base import Network
from frdw.models.networks.builtin import rebuild_network
from frdw.models.networks.own import TorchNetwork
from frdw.models.optimization import make_optimization
from frdw.models.task import Task


class NetworkModule(ModelModule):
    """Trains a torch network with cross-entropy, on any loader of `(X, y)`.

    It logs `train/loss`, `val/loss` and `val/accuracy` each epoch. Training ends with the weights
    of the best validation accuracy, and the loss breaks a tie. (Validation windows all last as
    long, so the best accuracy is also the best ITR.)

    Parameters
    ----------
    net : nn.Module, or a list of them
        From (batch, n_chans, n_times) to logits (batch, n_classes). A list is an ensemble, whose
        probabilities are averaged. `load_from_checkpoint` needs it again, unless it is frdw's.
    lr : float
    optimizer, scheduler : class or factory, optional
        Called with the parameters and `lr`, and with the optimizer. Unset, Adam at a constant rate.
    keep_best : bool
        False ends with the last weights instead.

    Examples
    --------
    >>> module = frdw.NetworkModule(nn.Sequential(nn.Flatten(), nn.Linear(450, 2)))
    >>> module(torch.zeros(5, 3, 150)).shape
    torch.Size([5, 2])
    """

    trains_by_epoch = True

    def __init__(
        self,
        net: nn.Module | Sequence[nn.Module] | dict[str, Any] | None = None,
        lr: float = 0.001,
        optimizer: Any = None,
        scheduler: Any = None,
        keep_best: bool = True,
    ) -> None:
        super().__init__()
        self.network = _as_network(net)
        # Plain values only, so that a checkpoint loads under weights_only=True and names no code.
        plain = {"net": self.network.origin, "lr": lr, "keep_best": keep_best}
        self.save_hyperparameters(plain, logger=False)
        self.lr, self.keep_best = lr, keep_best
        self._optimizer, self._scheduler = as_target(optimizer), as_target(scheduler)
        self.best_epochs = [0] * self.network.members  # counted from 1; 0 before any training
        self.rates: list[list[float]] = []  # the learning rates of each epoch
        self._validated: tuple[list[int], list[list[float]]] | None = None
        self._best: dict[int, tuple[tuple[float, float], int, dict[str, Tensor]]] = {}
        self._losses: list[Tensor] = []

    def forward(self, windows: Tensor) -> Tensor:
        logits = self.member_logits(windows)
        return logits[0] if len(logits) == 1 else logits.softmax(dim=-1).mean(dim=0).log()

    def member_logits(self, windows: Tensor) -> Tensor:
        return self.network(windows.to(self.dtype))

    def to_torch(self, member: int = 0) -> nn.Module:
        """One member as an ordinary torch model: one's own, or braindecode's."""
        return self.network.to_torch(member)

    def configure_optimizers(self) -> Any:
        fused = not self.trainer.gradient_clip_val  # under mixed precision the two do not combine
        parameters = list(self.network.parameters())
        made = make_optimization(parameters, self.lr, self._optimizer, self._scheduler, fused)
        # A schedule that watches validation cannot in retraining: its rates are played back.
        self._plays_back = bool(self._validated and made.get("lr_scheduler", {}).get("monitor"))
        return made["optimizer"] if self._plays_back else made

    def on_train_start(self) -> None:
        if type(self.network).prepare is not Network.prepare and not any(self.best_epochs):
            trials = as_windows(self.trainer.train_dataloader or ()).trials
            self.network.prepare(trials.class_covariances(trials.labels.max() + 1)[:, 0])
        del self.rates[self.current_epoch :]

    def on_train_epoch_start(self) -> None:
        groups = self.trainer.optimizers[0].param_groups
        if self._validated and self._plays_back:
            rates = self._validated[1]
            for group, lr in zip(
                groups, rates[min(self.current_epoch, len(rates) - 1)], strict=True
            ):
                group["lr"] = lr
        self.rates.append([float(group["lr"]) for group in groups])

    def training_step(self, batch: Sequence[Tensor], batch_idx: int) -> Tensor:
        logits, labels = self.member_logits(batch[0]), batch[1]
        if not batch_idx and not self.current_epoch:
            self._check(logits, labels)
        # Summed over members, so that each gets the gradient that it would get alone.
        loss = cross_entropy(logits, labels).sum() / len(labels)
        self._losses.append(loss.detach())
        return loss

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        if self.trainer.sanity_checking:
            self._check(self.member_logits(batch[0]), batch[1])
        super().validation_step(batch, batch_idx)

    def on_validation_epoch_end(self) -> None:
        scores = self.log_scores("val")
        if self.trainer.state.fn != "fit" or self.trainer.sanity_checking or self._validated:
            return
        for member, (accuracy, loss) in enumerate(scores):
            best = self._best[member][0] if member in self._best else (-math.inf, -math.inf)
            if math.isfinite(loss) and (accuracy, -loss) > best:
                self._keep(member, (accuracy, -loss))

    def on_train_epoch_end(self) -> None:
        if not self._losses:  # resumed at an epoch's end
            return
        loss = torch.stack(self._losses).mean().item() / self.network.members
        self._losses.clear()
        if not math.isfinite(loss):
            raise FrdwError(f"Training diverged in epoch {self.current_epoch + 1}. Lower model.lr.")
        self.log("train/loss", loss)
        for member, epoch in enumerate(self._validated[0] if self._validated else ()):
            if epoch == self.current_epoch + 1:
                self._keep(member, (0.0, 0.0))

    def on_train_end(self) -> None:
        # A step limit can end training before the first validation.
        self.best_epochs = [max(self.current_epoch, 1)] * self.network.members
        for member, (_, epoch, state) in self._best.items() if self.keep_best else ():
            self.network.load_member_state(member, state)
            self.best_epochs[member] = epoch
        self._best, self._validated = {}, None

    def prepare_refit(self, validated: ModelModule) -> int | None:
        assert isinstance(validated, NetworkModule)
        self._validated = validated.best_epochs, validated.rates
        return max(validated.best_epochs)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["frdw"] |= {"epochs": self.best_epochs, "rates": self.rates, "best": self._best}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        stored = checkpoint["frdw"]
        self.best_epochs, self.rates = stored["epochs"], stored["rates"]
        # The best so far counts only if this very training goes on.
        if self._trainer is not None and self._trainer.state.fn == "fit":
            self._best = stored["best"]

    @torch.inference_mode()
    def probabilities(self, windows: Tensor, n_seen: int) -> Tensor:
        with evaluating(self.network):
            logits = self.member_logits(windows)
        return logits.float().softmax(dim=-1).mean(dim=0)

    def predict_proba(self, windows: FloatArray, n_seen: int) -> FloatArray:
        there = torch.as_tensor(windows, device=self.device).flatten(1, -2)
        return self.probabilities(there, n_seen).cpu().numpy()

    def adapted(
        self, calibration_trials: Sequence[CalibrationTrial], data: FoldData
    ) -> "NetworkModule":
        with torch.inference_mode(False), torch.enable_grad():
            module = NetworkModule(_copy_of(self.network)).to(self.device)
            fine_tune(module, calibration_trials, data, self.lr)
        return module

    def frozen_parts(
        self, task: Task, any_length: bool = False, adapter: Target | None = None
    ) -> tuple[Part, ...]:
        with torch.inference_mode(False):
            network = _copy_of(self.network).cpu().float().eval()
            network.task = task
            predictor: Predictor
            if adapter is None:
                predictor = _exported(network, any_length)
            else:
                models = [network.to_torch(member) for member in range(network.members)]
                predictor = AdaptingNetwork(models, [adapter.copy_of_function() for _ in models])
        return (Part(predictor, tuple(range(task.n_bands))),)

    def dry_run(self, task: Task) -> None:
        """Dry run. It changes the batch-norm statistics, so discard the module afterwards."""
        windows, labels = map(torch.as_tensor, task.dummy_batch(8))
        parameters = list(self.network.parameters())
        with torch.random.fork_rng(devices=[]):
            self.network.check_output(self.network.eval()(windows), task.n_classes)
            logits = self.network.train()(windows)
            self.network.check_output(logits, task.n_classes)
            make_optimization(parameters, self.lr, self._optimizer, self._scheduler, False)
            with own_code(f"A training step of {self.network.name}"):
                cross_entropy(logits, labels).mean().backward()
                if not all(p.grad.isfinite().all() for p in parameters if p.grad is not None):
                    raise FrdwError(f"The network {self.network.name} has NaN in its gradients.")

    def _keep(self, member: int, score: tuple[float, float]) -> None:
        self._best[member] = score, self.current_epoch + 1, self.network.member_state(member)

    def _check(self, logits: Tensor, labels: Tensor) -> None:
        data = getattr(self.trainer, "datamodule", None)
        least = int(labels.max()) + 1 if labels.ndim == 1 else labels.shape[1]
        n_classes = getattr(data, "n_outputs", max(least, logits.shape[-1]))
        self.network.check_output(logits, n_classes)


def as_model(module: LightningModule) -> ModelModule:
    """Any LightningModule whose `forward` gives logits can be simulated."""
    return module if isinstance(module, ModelModule) else NetworkModule(module).to(module.device)


def _copy_of(network: Network) -> Network:
    """A user's module may keep results of its training steps, which torch refuses to copy."""
    kept = tree_leaves([vars(layer) for layer in network.modules()])
    copies = {id(x): x.detach().clone() for x in kept if isinstance(x, Tensor) and not x.is_leaf}
    with own_code(f"Copying the trained {network.name}"):
        return deepcopy(network, copies)


def _exported(network: Network, any_length: bool) -> Predictor:
    try:
        return OnnxPredictor(np.frombuffer(network.to_onnx(any_length), np.uint8))
    except CannotSave as error:
        return UnexportedNetwork(NetworkModule(network).predict_proba, str(error))


def _as_network(net: Any) -> Network:
    if isinstance(net, Network):
        return net
    if isinstance(net, dict):
        return rebuild_network(net)
    members = list(net) if isinstance(net, list | tuple) else [net]
    if not members or not all(isinstance(member, nn.Module) for member in members):
        raise FrdwError(
            f"NetworkModule needs an nn.Module, such as net=MyNet(...), and got {net!r}. "
            "A checkpoint of one's own network holds only its weights, so loading needs one too."
        )
    return TorchNetwork(members)
