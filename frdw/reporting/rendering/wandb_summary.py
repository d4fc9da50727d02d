"""A report's tables and plots as one W&B run. docs/wandb.md lists the keys."""

import os
from pathlib import Path
from typing import Any

from frdw.errors import FrdwError
from frdw.reporting.contents import Report
from frdw.reporting.rendering.output import FILES


def wandb_loggers(report: Report) -> list[dict[str, Any]]:
    """The `logger` settings of the runs that logged to W&B, the newest first."""
    runs = sorted(report.runs, key=lambda run: -run.modified)
    loggers = (run.record.config.get("logger") for run in runs)
    return [each for each in loggers if isinstance(each, dict) and each.get("name") == "wandb"]


def log_summary(report: Report, folder: Path) -> str | None:
    """Log the report written in `folder` to its runs' project, and return where it went."""
    import wandb  # slow, and most reports do without it

    from frdw.run.loggers.wandb_session import close_run, destination, open_run

    loggers = wandb_loggers(report)
    newest = loggers[0] if loggers else {}
    project = newest.get("project") or os.environ.get("WANDB_PROJECT", "")
    project, entity = destination(str(project), newest.get("entity"))

    def init(**how: Any) -> Any:
        return wandb.init(
            name=f"report-{report.name}",
            project=project,
            entity=entity,
            group=str(newest.get("group") or report.name),
            job_type="report",
            dir=folder / FILES,
            **how,
        )

    logged: dict[str, Any] = {}
    try:
        run = open_run(init, offline=any(logger.get("offline") for logger in loggers))
        for name, frame in report.frames.items():
            logged[f"report/tables/{name}"] = wandb.Table(list(frame), frame.to_numpy().tolist())
        for plot in report.plots:
            path = folder / FILES / f"{plot.name}.png"
            logged[f"report/plots/{plot.name}"] = wandb.Image(str(path), caption=plot.title)
        run.log(logged)
        return close_run(run)
    except wandb.Error as error:
        raise FrdwError(
            f"The report is written, but W&B did not take it: {error} --no-wandb skips this step."
        ) from error
