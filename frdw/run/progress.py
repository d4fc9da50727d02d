"""Telling the terminal and the logger how each epoch went."""

from typing import Any

from lightning.pytorch import Callback, Trainer

from frdw.run.terminal import Terminal
from frdw.storage import safe_name


class EpochReport(Callback):
    def __init__(self, terminal: Terminal, subject: str, label: str) -> None:
        self._terminal, self._subject, self._label = terminal, subject, label
        self._n_reported = 0

    # A module sums up its epoch after the callbacks' `on_train_epoch_end`, so this looks later.
    def on_train_epoch_start(self, trainer: Trainer, pl_module: Any) -> None:
        self._report(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        self._report(trainer, pl_module)

    def _report(self, trainer: Trainer, module: Any) -> None:
        epoch = trainer.current_epoch
        if epoch == self._n_reported or not module.curves:
            return
        self._n_reported = epoch
        figures = ", ".join(f"{name} {value:.3f}" for name, value in sorted(module.curves.items()))
        self._terminal.epoch(self._label, epoch, trainer.max_epochs or epoch, figures)
        if trainer.logger is not None:
            suffix = f"{safe_name(self._subject)}/{self._label}"
            curves = {f"{name}/{suffix}": value for name, value in module.curves.items()}
            trainer.logger.log_metrics({**curves, "epoch": epoch}, step=trainer.global_step)
