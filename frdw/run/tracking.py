"""Logging a job through one of Lightning's loggers. docs/wandb.md lists the keys."""

import math
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, Logger

from frdw.run.folder import RunFolder


class Tracker:
    """Curves and summary figures into `metrics.csv`."""

    logger: Logger

    def __init__(self, folder: Path) -> None:
        (folder / "metrics.csv").unlink(missing_ok=True)
        self.logger = CSVLogger(folder, name="", version="")

    def log_figures(
        self, means: dict[str, dict[str, float]], tests: list[dict[str, Any]], validation_itr: float
    ) -> None:
        figures = {"val/itr": validation_itr}
        for strategy, mean in means.items():
            figures |= {f"test/{strategy}/{name}": value for name, value in mean.items()}
        figures |= {f"p/{test['first']}_vs_{test['second']}": test["p"] for test in tests}
        self.logger.log_metrics({k: v for k, v in figures.items() if not math.isnan(v)})

    def log_trials(self, folder: RunFolder, classes: tuple[str, ...], sfreq: float) -> None:
        """Nothing to add here: the folder's own files hold the tables."""

    def close(self, failed: bool) -> str | None:
        """Returns what the user should be told of where the log went."""
        self.logger.finalize("failed" if failed else "success")
        return None
