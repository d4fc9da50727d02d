"""A job as a W&B run."""

import math
from typing import Any

import wandb
from lightning.pytorch.loggers import WandbLogger

from frdw.run.config import LoggerConfig
from frdw.run.folder import DECISION_COLUMNS, RESULT_COLUMNS, RunFolder
from frdw.run.tracking import Tracker
from frdw.run.wandb_session import Lifeline, close_run, open_run

_MAX_TAG_LENGTH = 64


class _Logger(WandbLogger):
    def __init__(self, lifeline: Lifeline, **settings: Any) -> None:
        super().__init__(**settings)
        self._lifeline = lifeline
        # Lightning always passes this, and W&B warns that it is obsolete.
        self._wandb_init.pop("anonymous", None)
        if settings["mode"] == "offline":
            self._wandb_init.pop("resume", None)  # likewise, that it is ignored

    def log_metrics(self, *arguments: Any, **named: Any) -> None:
        with self._lifeline.held():
            super().log_metrics(*arguments, **named)

    def log_hyperparams(self, *arguments: Any, **named: Any) -> None:
        with self._lifeline.held():
            super().log_hyperparams(*arguments, **named)


class WandbTracker(Tracker):
    def __init__(
        self, settings: LoggerConfig, folder: RunFolder, config: dict[str, Any], sweep: str | None
    ) -> None:
        *names, seed = map(str, folder.identity.values())
        tags = dict.fromkeys([*names, config["experiment"], *settings.tags])
        job = [f"job{folder.path.name}"] if sweep else []  # jobs may differ in any other key
        self._lifeline, self.folder = Lifeline(), folder.path

        def init(**how: Any) -> Any:
            self.logger = logger = _Logger(
                self._lifeline,
                name="-".join([*names, f"seed{seed}", *job]),
                project=settings.project,
                entity=settings.entity,
                group=settings.group or sweep or "-".join(names[:3]),
                job_type="train",
                tags=[str(tag)[:_MAX_TAG_LENGTH] for tag in tags if tag],
                config=config,
                save_dir=folder.path,
                **how,
            )
            return logger.experiment

        self._run = open_run(init, settings.offline)
        self._run.define_metric("train/*", step_metric="epoch")
        self._run.define_metric("val/*", step_metric="epoch")

    def log_trials(self, folder: RunFolder, classes: tuple[str, ...], sfreq: float) -> None:
        if not folder.results:
            return
        main = [
            row for row in folder.decisions if row["strategy"] == folder.results[-1]["strategy"]
        ]
        names = [*classes, *(["(no answer)"] if any(not row["prediction"] for row in main) else [])]
        index = {name: i for i, name in enumerate(classes)}
        times = wandb.Table(["decision_s"], [[row["n_samples"] / sfreq] for row in main])
        logged = {
            "results": _table(RESULT_COLUMNS, folder.results),
            "decisions": _table(DECISION_COLUMNS, folder.decisions),
            "confusion_matrix": wandb.plot.confusion_matrix(
                y_true=[index[row["label"]] for row in main],
                preds=[index.get(row["prediction"], len(classes)) for row in main],
                class_names=names,
            ),
            "decision_time": wandb.plot.histogram(times, "decision_s", title="Decision time (s)"),
        }
        with self._lifeline.held():
            self._run.log(logged)

    def close(self, failed: bool) -> str | None:
        where = None
        if not self._lifeline.lost:
            with self._lifeline.held():
                where = close_run(self._run, failed)
        return where


def _table(columns: tuple[str, ...], rows: list[dict[str, Any]]) -> wandb.Table:
    def cell(value: Any) -> Any:
        return None if isinstance(value, float) and math.isnan(value) else value

    return wandb.Table(list(columns), [[cell(row[column]) for column in columns] for row in rows])
