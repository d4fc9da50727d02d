"""What a run shows in the terminal."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn
from rich.table import Table

# In a log file, where no bar can move, an epoch gets a line this seldom at most.
_LOG_EVERY_S = 15.0
_COLUMNS = {
    "accuracy": ".3f",
    "decision_s": ".3f",
    "itr": ".2f",
    "itr_from_cue": ".2f",
    "itr_with_rest": ".2f",
}


class Terminal:
    def __init__(self, quiet: bool = False) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, quiet=quiet)
        self._bar: tuple[Progress, TaskID] | None = None
        self._heading = ""
        self._last_line = time.monotonic()

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def detail(self, text: str) -> None:
        self.say(f"{self._heading}: {text}")

    @contextmanager
    def subject(self, name: str, number: int, total: int) -> Iterator[None]:
        self._heading = f"Subject {name} ({number}/{total})"
        if self._console.quiet or not self._console.is_terminal:
            yield
            return
        text, figures = (
            TextColumn(f"{{task.{field}}}", markup=False)
            for field in ("description", "fields[figures]")
        )
        with Progress(text, BarColumn(12), figures, console=self._console, transient=True) as bar:
            self._bar = bar, bar.add_task(self._heading, total=None, figures="")
            try:
                yield
            finally:
                self._bar = None

    def activity(self, label: str) -> None:
        if self._bar:
            bar, task = self._bar
            bar.update(task, description=f"{self._heading} {label}", completed=0, figures="")

    def epoch(self, label: str, epoch: int, n_epochs: int, figures: str) -> None:
        figures = f"epoch {epoch}/{n_epochs}, {figures}"
        if self._bar:
            self._bar[0].update(self._bar[1], completed=epoch, total=n_epochs, figures=figures)
        elif epoch == n_epochs or time.monotonic() - self._last_line > _LOG_EVERY_S:
            self._last_line = time.monotonic()
            self.detail(f"{label} {figures}")

    def summary(self, means: dict[str, dict[str, float]], tests: list[dict[str, Any]]) -> None:
        table = Table("strategy", box=None, pad_edge=False, collapse_padding=True)
        for name in (*_COLUMNS, "update_ms"):
            table.add_column(name, justify="right")
        for strategy, mean in means.items():
            cells = [format(mean[name], spec) for name, spec in _COLUMNS.items()]
            table.add_row(strategy, *cells, f"{mean['update_ms_mean']:.2f}")
        self._console.print("", table, "")
        for strategy, mean in means.items():
            if mean["unanswered"]:
                self.say(
                    f"{strategy} gave no command in {mean['unanswered']:.1%} of trials, which "
                    f"count as wrong above. Its answers' accuracy: {mean['answered_accuracy']:.3f}."
                )
        if any(test["second"].endswith("best_fixed") for test in tests):
            self.say("best_fixed is the fixed window that did best on the validation trials.")
        for test in tests:
            verdict = f"p not defined: {test['undefined']}" if test["undefined"] else None
            self.say(
                f"{test['first']} - {test['second']}: {test['mean_difference']:+.2f} "
                f"{test['measure']}, " + (verdict or f"paired t-test p = {test['p']:.3f}")
            )
