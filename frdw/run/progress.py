"""Telling the terminal how each epoch went."""

from lightning.pytorch import Callback, LightningModule, Trainer

from frdw.run.terminal import Terminal

_SHOWN = ("train/loss", "val/accuracy", "val/loss")


class EpochReport(Callback):
    def __init__(self, terminal: Terminal, label: str) -> None:
        self._terminal, self._label = terminal, label

    # A module sums up its epoch after the callbacks' `on_train_epoch_end`, so this looks later.
    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer, trainer.max_epochs)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer, None)

    def _report(self, trainer: Trainer, n_epochs: int | None) -> None:
        logged, epoch = trainer.callback_metrics, trainer.current_epoch
        if figures := [f"{key} {float(logged[key]):.3f}" for key in _SHOWN if key in logged]:
            self._terminal.epoch(self._label, epoch, n_epochs or epoch, ", ".join(figures))
