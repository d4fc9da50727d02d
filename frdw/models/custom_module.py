"""A user's LightningModule, trained by its own `training_step`, optimizers and hooks."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor

from frdw.conventions.own_code import own_code
from frdw.data.datamodules import FoldData
from frdw.errors import FrdwError
from frdw.models.module import ModelModule, cross_entropy, supply_steps
from frdw.models.network_module import NetworkModule
from frdw.models.optimization import make_optimization
from frdw.models.task import Task


def trains_itself(model: torch.nn.Module) -> bool:
    """Whether a model is a LightningModule with a hook of its own besides `forward`."""
    prefixes = "training_step", "validation_step", "configure_", "on_", "optimizer_", "backward"
    hooks = [name for name in dir(LightningModule) if name.startswith(prefixes) or name == "setup"]
    return isinstance(model, LightningModule) and any(
        callable(getattr(LightningModule, name)) and is_overridden(name, model) for name in hooks
    )


class CustomModule(NetworkModule):
    """Each member is a user's LightningModule, which gets a Trainer of its own.

    As for any network, a member ends with the weights of its best validation accuracy, and is
    retrained for that many epochs. A missing `training_step` or `configure_optimizers` is frdw's.
    """

    @property
    def has_own_optimizer(self) -> bool:
        return is_overridden("configure_optimizers", self._member(0))

    def fit_on(
        self, data: FoldData, callbacks: Sequence[Callback], make_trainer: Callable[..., Trainer]
    ) -> None:
        self.rates = []  # of each member in turn, for as many epochs as it is to be retrained
        for i in range(self.network.members):
            member, best = self._member(i), _BestEpoch(self._rates_to_repeat(i))
            supply_steps(member)
            if not is_overridden("training_step", member):
                vars(member)["training_step"] = partial(_training_step, member)
            if not is_overridden("configure_optimizers", member):
                vars(member)["configure_optimizers"] = partial(self._optimization, member)
            batches = "(X, y, info)" if data.options.batch_info else "(X, y) (see batch_info)"
            with own_code(
                f"Training {self.network.name} on batches {batches}",
                passed=(torch.OutOfMemoryError,),
            ):
                make_trainer([best, *deepcopy(callbacks)]).fit(member, datamodule=data)
            member.trainer = None
            for name in ("training_step", "configure_optimizers", "validation_step", "test_step"):
                vars(member).pop(name, None)
            self.best_epochs[i] = best.epoch
            self.rates += best.rates[: best.epoch]
        self._validated = None

    def prepare_refit(self, validated: ModelModule) -> None:
        """`max_epochs` stays, so that a schedule that reads it takes the same course."""
        super().prepare_refit(validated)

    def dry_run(self, task: Task) -> None:
        """Only `forward` is tried: a user's training step may need its Trainer."""
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            logits = self.network.eval()(torch.as_tensor(task.dummy_batch(8)[0]))
        self.network.check_output(logits, task.n_classes)

    def _member(self, i: int) -> LightningModule:
        member = self.to_torch(i)
        assert isinstance(member, LightningModule)
        return member

    def _optimization(self, member: LightningModule) -> Any:
        parameters = list(member.parameters())
        return make_optimization(parameters, self.lr, self._optimizer, self._scheduler, False)

    def _rates_to_repeat(self, i: int) -> list[list[float]] | None:
        if self._validated is None:
            return None
        epochs, rates = self._validated
        return rates[sum(epochs[:i]) :][: epochs[i]]


def _training_step(member: LightningModule, batch: Sequence[Tensor], batch_idx: int) -> Tensor:
    return cross_entropy(member(batch[0])[None], batch[1]).mean()


class _BestEpoch(Callback):
    """Scores `forward` on the validation windows, and ends with the best epoch's weights.

    With `repeat`, the learning rates of an earlier fit, it retrains for as many epochs.
    """

    def __init__(self, repeat: list[list[float]] | None) -> None:
        self.epoch = 0  # counted from 1
        self.rates: list[list[float]] = []
        self._repeat, self._plays_back = repeat, False
        self._best, self._state = (-math.inf, -math.inf), dict[str, Any]()
        self._scores: list[Tensor] = []
        self._losses: list[Tensor] = []
        self._is_ours: dict[str, bool] = {}

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._repeat is None:
            return
        # Retraining has no validation trials to watch.
        schedules = trainer.strategy.lr_scheduler_configs
        self._plays_back = any(each.reduce_on_plateau for each in schedules)
        schedules[:] = [each for each in schedules if not each.reduce_on_plateau]
        for callback in trainer.early_stopping_callbacks:
            assert isinstance(callback, EarlyStopping)
            callback.strict = False

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        groups = [group for optimizer in trainer.optimizers for group in optimizer.param_groups]
        if self._repeat and self._plays_back:
            rates = self._repeat[min(trainer.current_epoch, len(self._repeat) - 1)]
            for group, lr in zip(groups, rates, strict=False):
                group["lr"] = lr
        self.rates.append([float(group["lr"]) for group in groups])

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, *_: Any, **__: Any
    ) -> None:
        if isinstance(outputs, dict) and isinstance(outputs.get("loss"), Tensor):
            self._losses.append(outputs["loss"].detach().float().mean())

    def on_validation_batch_end(
        self,
        trainer: Trainer,
        pl_module: LightningModule,
        outputs: Any,
        batch: Any,
        *_: Any,
        **__: Any,
    ) -> None:
        logits, labels = pl_module(batch[0]).float(), batch[1]
        correct = (logits.argmax(dim=-1) == labels).float()
        self._scores.append(torch.stack([correct, cross_entropy(logits[None], labels)[0]]))

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        accuracy, loss = torch.cat(self._scores, dim=-1).mean(dim=-1).cpu().tolist()
        self._scores.clear()
        self._log(pl_module, {"val/accuracy": accuracy, "val/loss": loss})
        if math.isfinite(loss) and (accuracy, -loss) > self._best and not trainer.sanity_checking:
            self._best, self.epoch = (accuracy, -loss), trainer.current_epoch + 1
            self._state = deepcopy(pl_module.state_dict())

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._losses:
            loss = torch.stack(self._losses).mean().item()
            self._losses.clear()
            if not math.isfinite(loss):
                raise FrdwError(
                    f"Training {type(pl_module).__name__} diverged in epoch "
                    f"{trainer.current_epoch + 1}: its loss is {loss}. Lower its learning rate."
                )
            self._log(pl_module, {"train/loss": loss})
        if self._repeat and trainer.current_epoch + 1 >= len(self._repeat):
            trainer.should_stop = True

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._state:
            pl_module.load_state_dict(self._state)
        self.epoch = self.epoch or len(self.rates)

    def _log(self, module: LightningModule, figures: dict[str, float]) -> None:
        """Log the usual figures, unless the module logs its own under those names."""
        for name, value in figures.items():
            if self._is_ours.setdefault(name, name not in module.trainer.callback_metrics):
                module.log(name, value)
