"""How far a job has come: one display for all the subjects under way, with the time left."""

import time
from collections.abc import Sequence
from typing import Any, Self

from lightning.pytorch import Callback, LightningModule, Trainer
from rich.progress import BarColumn, Progress, TaskID, TextColumn

from frdw.run.terminal import Terminal

_SHOWN = ("train/loss", "val/accuracy", "val/loss")
# In a log file, where no bar can move, an epoch gets a line this seldom at most.
_LOG_EVERY_S = 15.0
_LEAST_TO_JUDGE_S = 10.0


class JobProgress:
    def __init__(self, terminal: Terminal, subjects: Sequence[str], n_fits: int) -> None:
        """Each subject takes about `n_fits` fits."""
        self._terminal, self._subjects, self._n_fits = terminal, list(subjects), n_fits
        self._fits = dict.fromkeys(subjects, 0.0)  # done so far, of the subjects that take time
        self._begun = dict.fromkeys(subjects, 0)
        self._started = self._last_line = time.monotonic()
        text, figures = (
            TextColumn(f"{{task.{field}}}", markup=False)
            for field in ("description", "fields[figures]")
        )
        console = terminal.console
        self._moves = console.is_terminal and not console.quiet
        self._bars = Progress(text, BarColumn(12), figures, console=console, transient=True)
        self._whole = self._bars.add_task("All subjects", total=1, figures="")
        self._tasks: dict[str, TaskID] = {}

    def __enter__(self) -> Self:
        if self._moves:
            self._bars.start()
        return self

    def __exit__(self, *_: Any) -> None:
        if self._moves:
            self._bars.stop()

    def say(self, text: str) -> None:
        self._terminal.say(text)

    def detail(self, subject: str, text: str) -> None:
        self.say(f"{self._heading(subject)}: {text}")

    def activity(self, subject: str, label: str) -> None:
        if not any(self._begun.values()):  # starting the workers says nothing of the pace
            self._started = time.monotonic()
        if subject not in self._tasks:
            self._tasks[subject] = self._bars.add_task("", total=None, figures="")
        description = f"{self._heading(subject)} {label}"
        self._bars.update(self._tasks[subject], description=description, completed=0, figures="")
        self._advance(subject, self._begun[subject])
        self._begun[subject] += 1

    def epoch(self, subject: str, label: str, epoch: int, n_epochs: int, figures: str) -> None:
        left = self._advance(subject, self._begun[subject] - 1 + epoch / n_epochs)
        figures = f"epoch {epoch}/{n_epochs}, {figures}"
        if self._moves:
            task = self._tasks[subject]
            self._bars.update(task, completed=epoch, total=n_epochs, figures=figures)
        elif epoch == n_epochs or time.monotonic() - self._last_line > _LOG_EVERY_S:
            self._last_line = time.monotonic()
            self.detail(subject, f"{label} {figures}" + (f"; {left}" if left else ""))

    def end(self, subject: str) -> None:
        if subject in self._tasks:
            self._bars.remove_task(self._tasks.pop(subject))
            self._advance(subject, self._n_fits)
        else:  # it came from the cache, which says nothing of the others' time
            del self._fits[subject]

    def _advance(self, subject: str, n_fits: float) -> str:
        self._fits[subject] = min(n_fits, self._n_fits)
        share = sum(self._fits.values()) / (self._n_fits * len(self._fits))
        left = time_left(time.monotonic() - self._started, share)
        self._bars.update(self._whole, completed=share, figures=left)
        return left

    def _heading(self, subject: str) -> str:
        return f"Subject {subject} ({self._subjects.index(subject) + 1}/{len(self._subjects)})"


def time_left(elapsed_s: float, share: float) -> str:
    if elapsed_s < _LEAST_TO_JUDGE_S or not 0 < share < 1:
        return ""
    minutes = elapsed_s * (1 - share) / share / 60
    if minutes < 1:
        return "under a minute left"
    return f"about {minutes:.0f} min left" if minutes < 90 else f"about {minutes / 60:.1f} h left"


class EpochReport(Callback):
    def __init__(self, progress: JobProgress, subject: str, label: str) -> None:
        self._progress, self._names = progress, (subject, label)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # there is one display

    # A module sums up its epoch after the callbacks' `on_train_epoch_end`, so this looks later.
    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer, trainer.max_epochs)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer, None)

    def _report(self, trainer: Trainer, n_epochs: int | None) -> None:
        logged, epoch = trainer.callback_metrics, trainer.current_epoch
        if figures := [f"{key} {float(logged[key]):.3f}" for key in _SHOWN if key in logged]:
            self._progress.epoch(*self._names, epoch, n_epochs or epoch or 1, ", ".join(figures))
