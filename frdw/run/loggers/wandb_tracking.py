"""A job as a W&B run."""

import io
import re
import shutil
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd
import wandb
from lightning.pytorch.loggers import WandbLogger
from PIL import Image

from frdw.evaluation.summary import by_class, by_session, guessing_note, summarize
from frdw.method.chance import ChanceTest
from frdw.run.config import LoggerConfig
from frdw.run.folder import RunFolder
from frdw.run.loggers.tracking import FirstPlot, Tracker
from frdw.run.loggers.wandb_session import Lifeline, close_run, destination, log_artifact, open_run

_MAX_TAG_LENGTH = 64
_STEPS = ("epoch", "trainer/global_step")


class _Logger(WandbLogger):
    def __init__(self, lifeline: Lifeline, **settings: Any) -> None:
        super().__init__(**settings)
        self._lifeline = lifeline
        self._defined: set[str] = set()
        self.curves: dict[str, dict[int, float]] = defaultdict(dict)  # by key and epoch
        # Lightning always passes this, and W&B warns that it is obsolete.
        self._wandb_init.pop("anonymous", None)
        if settings["mode"] == "offline":
            self._wandb_init.pop("resume", None)  # likewise, that it is ignored

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        """A subject's curve or a single figure is logged, but gets no panel of its own."""
        with self._lifeline.held():
            for key, value in metrics.items():
                self.define(key, hidden=True, by_epoch="epoch" in metrics)
                if "epoch" in metrics and key not in _STEPS:
                    self.curves[key][round(metrics["epoch"])] = value
            super().log_metrics(metrics, step)

    def define(self, key: str, hidden: bool, by_epoch: bool = False) -> None:
        """Key by key: of two patterns that match one, such as Lightning's `*`, either may win."""
        if key not in self._defined:
            self._defined.add(key)
            axis = "epoch" if by_epoch and key not in _STEPS else None
            self.experiment.define_metric(key, step_metric=axis, hidden=hidden, overwrite=True)

    def log_hyperparams(self, *arguments: Any, **named: Any) -> None:
        with self._lifeline.held():
            super().log_hyperparams(*arguments, **named)


class WandbTracker(Tracker):
    def __init__(
        self, settings: LoggerConfig, folder: RunFolder, config: dict[str, Any], sweep: str | None
    ) -> None:
        *names, seed = map(str, folder.identity.values())
        calibrated = [f"calibration{k}"] if (k := config.get("calibration")) else []
        calibrated = ["continual"] if k == "continual" else calibrated
        names += calibrated
        tags = dict.fromkeys(
            [*names, *["calibrated"] * len(calibrated), config["experiment"], *settings.tags]
        )
        job = [f"job{folder.path.name}"] if sweep else []  # jobs may differ in any other key
        self._lifeline, self.folder = Lifeline(), folder.path
        project, entity = destination(settings.project, settings.entity)

        def init(**how: Any) -> Any:
            self.logger = self._logger = logger = _Logger(
                self._lifeline,
                name="-".join([*names, f"seed{seed}", *job]),
                project=project,
                entity=entity,
                group=settings.group or sweep or "-".join(names[:3]),
                job_type="train",
                tags=[str(tag)[:_MAX_TAG_LENGTH] for tag in tags if tag],
                config=config,
                save_dir=folder.path,
                **how,
            )
            return logger.experiment

        self._run = open_run(init, settings.offline)
        for key in _STEPS:
            self._logger.define(key, hidden=True)

    def log_guessing(self, tests: dict[str, ChanceTest]) -> None:
        """Also in the run's notes, which W&B shows beside its name, and as a tag to filter by."""
        note = guessing_note(tests)
        if note:
            with self._lifeline.held():
                self._run.notes = "\n".join(filter(None, [note, self._run.notes]))
                if not list(tests.values())[-1].beats_guessing:  # the saved decoder's strategy
                    self._run.tags = (*(self._run.tags or ()), "guessing")
        super().log_guessing(tests)

    def log_figures(
        self, means: dict[str, dict[str, float]], tests: list[dict[str, Any]], validation_itr: float
    ) -> None:
        rows: dict[int, dict[str, float]] = defaultdict(dict)
        with self._lifeline.held():
            for key, curve in mean_curves(self._logger.curves).items():
                self._logger.define(key, hidden=len(curve) < 2, by_epoch=True)
                for epoch, value in curve.items():
                    rows[epoch][key] = value
            for epoch in sorted(rows):
                self._run.log({"epoch": epoch, **rows[epoch]})
        super().log_figures(means, tests, validation_itr)

    def log_trials(self, folder: RunFolder, classes: tuple[str, ...], sfreq: float) -> None:
        if not folder.results:
            return
        results = pd.DataFrame(folder.results, columns=list(folder.result_columns))
        decisions = pd.DataFrame(folder.decisions, columns=list(folder.decision_columns))
        if folder.is_self_paced:
            with self._lifeline.held():
                self._run.log({"results": _table(results), "decisions": _table(decisions)})
            return
        main = [
            row for row in folder.decisions if row["strategy"] == folder.results[-1]["strategy"]
        ]
        names = [*classes, *(["(no answer)"] if any(not row["prediction"] for row in main) else [])]
        index = {name: i for i, name in enumerate(classes)}
        times = wandb.Table(["decision_s"], [[row["n_samples"] / sfreq] for row in main])
        logged = {
            "results": _table(results),
            "decisions": _table(decisions),
            "summary": _table(summarize(results).reset_index()),
            "classes": _table(by_class(decisions, classes).reset_index()),
            "sessions": _table(by_session(decisions, classes, sfreq).reset_index()),
            "confusion_matrix": wandb.plot.confusion_matrix(
                y_true=[index[row["label"]] for row in main],
                preds=[index.get(row["prediction"], len(classes)) for row in main],
                class_names=names,
            ),
            "decision_time": wandb.plot.histogram(times, "decision_s", title="Decision time (s)"),
        }
        with self._lifeline.held():
            self._run.log(logged)

    def log_files(self, folder: RunFolder, first_plot: FirstPlot | None) -> None:
        if self._run.disabled:
            return
        with self._lifeline.held():
            png = first_plot(folder.path) if first_plot else None
            if png:
                self._run.log({"overview": wandb.Image(Image.open(io.BytesIO(png)))})
        with self._lifeline.held():
            self._log_decoders(folder)

    def close(self, failed: bool) -> str | None:
        return close_run(self._run, failed)

    def _log_decoders(self, folder: RunFolder) -> None:
        """This run's, and none that the user keeps beside them."""
        files = [file for file in folder.files if file.startswith("decoders/")]
        if not files:
            return
        name = re.sub(r"[^\w.-]", "_", f"decoders-{self._run.id}", flags=re.ASCII)
        artifact = wandb.Artifact(name, type="model")
        for file in files:
            # W&B deletes its own copy even if the upload fails, and `wandb sync` needs one.
            copy = Path(self._run.dir).parent / file
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(folder.path / file, copy)
            entry = file.removeprefix("decoders/")
            artifact.add_file(str(copy), entry, skip_cache=True, policy="immutable")
        log_artifact(self._run, artifact)


def mean_curves(curves: Mapping[str, Mapping[int, float]]) -> dict[str, dict[int, float]]:
    """From `METRIC/SUBJECT/FIT` to `mean/METRIC/FIT`, each by epoch.

    A fit that ended early counts on with its last value, or the mean would jump as they drop out.
    """
    grouped = defaultdict(list)
    for key, curve in curves.items():
        metric, _, fit = key.rsplit("/", 2)
        grouped[f"mean/{metric}/{fit}"].append(curve)
    means: dict[str, dict[int, float]] = defaultdict(dict)
    for key, members in grouped.items():
        latest: dict[int, float] = {}
        for epoch in sorted({epoch for curve in members for epoch in curve}):
            latest |= {i: curve[epoch] for i, curve in enumerate(members) if epoch in curve}
            means[key][epoch] = fmean(latest.values())
    return means


def _table(frame: pd.DataFrame) -> wandb.Table:
    cells = frame.astype(object).where(frame.notna(), None)
    return wandb.Table(list(frame), cells.to_numpy().tolist())
