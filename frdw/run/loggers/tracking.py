"""Logging a job through one of Lightning's loggers. docs/wandb.md lists the keys."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from frdw.method.chance import ChanceTest
from frdw.run.folder import RunFolder

# From a finished run's folder to the PNG that its report opens with, which a higher layer draws.
FirstPlot = Callable[[Path], bytes | None]


class Tracker:
    """Curves and summary figures into a logger, if there is one."""

    def __init__(self, logger: Logger | None, folder: Path) -> None:
        self.logger, self.folder = logger, folder

    def for_fit(self, suffix: str) -> Logger | None:
        return FitLogger(self.logger, suffix, self.folder) if self.logger else None

    def log_guessing(self, tests: dict[str, ChanceTest]) -> None:
        """Log 1 for each strategy whose accuracy can be told from guessing, or else 0."""
        if self.logger and tests:
            self.logger.log_metrics(
                {f"test/{name}/beats_guessing": int(t.beats_guessing) for name, t in tests.items()}
            )

    def log_figures(
        self, means: dict[str, dict[str, float]], tests: list[dict[str, Any]], validation_itr: float
    ) -> None:
        figures = {"val/itr": validation_itr}
        for strategy, mean in means.items():
            figures |= {f"test/{strategy}/{name}": value for name, value in mean.items()}
        figures |= {f"p/{test['first']}_vs_{test['second']}": test["p"] for test in tests}
        if self.logger:
            self.logger.log_metrics({k: v for k, v in figures.items() if not math.isnan(v)})

    def log_trials(self, folder: RunFolder, classes: tuple[str, ...], sfreq: float) -> None:
        """Nothing to add here: the folder's own files hold the tables."""

    def log_files(self, folder: RunFolder, first_plot: FirstPlot | None) -> None:
        """Nor here, once the job has finished: the report draws from the folder."""

    def close(self, failed: bool) -> str | None:
        """Returns what the user should be told of where the log went."""
        if self.logger:
            self.logger.finalize("failed" if failed else "success")
        return None


class FitLogger(Logger):
    """One fit's view of the job's logger: its keys get a suffix, and an epoch is one row."""

    def __init__(self, logger: Logger, suffix: str, folder: Path) -> None:
        self._logger, self._suffix, self._folder = logger, suffix, folder
        self._row: dict[str, float] = {}
        self._step: int | None = None

    # Lightning keeps a ModelCheckpoint's files in save_dir/name/version/checkpoints.
    save_dir = property(lambda self: str(self._folder))
    name = property(lambda self: "weights")
    version = property(lambda self: self._suffix)
    experiment = property(lambda self: getattr(self._logger, "experiment", None))

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """The job has logged its whole config."""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if step != self._step:
            self._flush()
        self._step = step
        for key, value in metrics.items():
            self._row |= {key: value + 1} if key == "epoch" else {f"{key}/{self._suffix}": value}
        if "train/loss" in metrics:
            self._flush()

    def finalize(self, status: str) -> None:
        self._flush()
        self._logger.save()

    def _flush(self) -> None:
        if self._row:
            self._logger.log_metrics(self._row, self._step)
        self._row = {}
