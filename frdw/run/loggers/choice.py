"""From the config's `logger` to a Tracker."""

from typing import Any

from lightning.pytorch.loggers import Logger, TensorBoardLogger

from frdw.run.config import LoggerConfig
from frdw.run.folder import RunFolder
from frdw.run.loggers.csv_logger import CsvLogger
from frdw.run.loggers.tracking import Tracker


def check_logger(settings: LoggerConfig | Logger | None) -> None:
    """Refuse what W&B would refuse, before the job reads data or writes a file."""
    if isinstance(settings, LoggerConfig) and settings.name == "wandb":
        from frdw.run.loggers.wandb_session import destination

        destination(settings.project, settings.entity)


def make_tracker(
    settings: LoggerConfig | Logger | None,
    folder: RunFolder,
    plain: dict[str, Any],
    sweep: str | None,
) -> Tracker:
    if not isinstance(settings, LoggerConfig):
        return Tracker(settings, folder.path)
    if settings.name == "csv":
        return Tracker(CsvLogger(folder.path, lambda: folder.is_taken_over), folder.path)
    if settings.name == "tensorboard":
        logger = TensorBoardLogger(folder.path, "tensorboard", version="", default_hp_metric=False)
        logger.log_hyperparams(folder.identity)
        return Tracker(logger, folder.path)
    from frdw.run.loggers.wandb_tracking import WandbTracker

    return WandbTracker(settings, folder, plain, sweep)
