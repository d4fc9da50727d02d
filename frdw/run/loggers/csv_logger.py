"""A Lightning logger for `metrics.csv`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from frdw.storage import csv_text, write_text


class CsvLogger(Logger):
    """Writes the file whole after each fit. Lightning's own appends, and fails if Excel has it."""

    def __init__(self, folder: Path, may_write: Callable[[], bool] = lambda: True) -> None:
        """The rows are held back until `may_write()`: the file may be an earlier run's."""
        self._path = folder / "metrics.csv"
        self._rows: list[dict[str, float]] = []
        self._may_write = may_write

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """run.json has them."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        values = {k: v if isinstance(v, int) else float(v) for k, v in metrics.items()}
        self._rows.append(values | {"step": step or 0})

    def save(self) -> None:
        if self._rows and self._may_write():
            write_text(self._path, csv_text(sorted(set().union(*self._rows)), self._rows))
