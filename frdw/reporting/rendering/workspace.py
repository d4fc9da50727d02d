"""A W&B dashboard over the keys that runs and reports log. docs/wandb.md describes it."""

from typing import Any

import wandb

from frdw.errors import FrdwError
from frdw.reporting.wording import MEASURES, STRATEGIES
from frdw.run.loggers.wandb_session import destination, has_login

_REPORT_PLOTS = ("overview", "confusion", "accuracy_time", "paired", "tau", "decision_times")
_REPORT_TABLES = ("ranking", "summary", "main_itr", "classes")
_EACH_SUBJECT = "Training, each subject"
_TIMEOUT_S = 20


def make_workspace(entity: str, project: str, name: str, studies: list[str]) -> Any:
    """`studies` are the report's names for a dataset and split, such as mi3_within."""
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as workspaces
    except ImportError as error:
        raise FrdwError(
            'The dashboard needs wandb-workspaces. In a clone of frdw: pip install ".[dashboard]"'
        ) from error

    project, owner = destination(project, entity)
    entity = owner or ""

    def bars(title: str, measure: str) -> Any:
        names = [n for n in STRATEGIES if not ("best" in n and measure.startswith("update"))]
        keys: list[Any] = [f"test/{strategy}/{measure}" for strategy in names]
        return panels.BarPlot(title=title, metrics=keys)

    def scatter(strategy: str) -> Any:
        return panels.ScatterPlot(
            title=f"{STRATEGIES[strategy]}: accuracy against decision time",
            x=panels.SummaryMetric(f"test/{strategy}/decision_s"),
            y=panels.SummaryMetric(f"test/{strategy}/accuracy"),
        )

    def table(key: str) -> Any:
        return panels.WeavePanelSummaryTable(table_name=key)

    def curves(prefix: str) -> list[Any]:
        keys = (prefix + key for key in ("train/loss", "val/loss", "val/accuracy"))
        return [panels.LinePlot(title=key, x="epoch", metric_regex=f"^{key}/") for key in keys]

    layout = {
        "Test results": [
            panels.MediaBrowser(media_keys=["overview"]),
            *(bars(words, measure) for measure, words in MEASURES.items()),
            scatter("frdw"),
            scatter("ea_frdw"),
        ],
        "Subjects and trials": [
            *map(table, ("summary", "results", "classes", "sessions", "decisions"))
        ],
        "Training": [*curves("mean/"), panels.BarPlot(title="Validation ITR", metrics=["val/itr"])],
        _EACH_SUBJECT: curves(""),
        "Computation time": [
            bars("Mean update (ms)", "update_ms_mean"),
            bars("99th percentile (ms)", "update_ms_p99"),
        ],
        "Report": [table("report/tables/jobs")],
    }
    for study in studies:
        keys = (f"report/plots/{plot}_{study}" for plot in _REPORT_PLOTS)
        plots = (panels.MediaBrowser(media_keys=[key]) for key in keys)
        tables = (table(f"report/tables/{kind}_{study}") for kind in _REPORT_TABLES)
        layout[f"Report: {study}"] = [*tables, *plots]
    sections = [
        workspaces.Section(name=k, panels=v, is_open=k != _EACH_SUBJECT) for k, v in layout.items()
    ]
    try:
        return workspaces.Workspace(entity=entity, project=project, name=name, sections=sections)
    except ValueError as error:
        raise FrdwError("W&B takes no emoji in a dashboard's name. Change --name.") from error


def save_workspace(workspace: Any) -> str:
    """Save it as a new view, under the login's own entity if it names none. Returns its URL."""
    try:
        if has_login(wandb.setup().settings.base_url):  # or W&B would prompt for one
            workspace.entity = workspace.entity or wandb.Api(timeout=_TIMEOUT_S).default_entity
            return workspace.save().url
    except Exception as error:  # W&B's transports share no base class for their errors
        raise FrdwError(
            f"W&B did not save the dashboard: {error}\nCheck the connection and --entity, and "
            f'that the project "{workspace.project}" exists.'
        ) from error
    raise FrdwError("A dashboard is saved on W&B's server. Log in first: wandb login")
