"""The summary run, offline, and the dashboard against a stand-in for W&B's server."""

import json
import sys

import pytest
import wandb

from frdw import dashboard, report
from frdw.reporting.contents import make_report
from tests.reporting.made_up import (
    NINE,
    write_run,
)
from tests.run.wandb_server import ENTITY, KEY

LOGGER = {"name": "wandb", "project": "mine", "entity": None, "group": None, "offline": False}


def test_the_summary_holds_every_table_and_plot(tmp_path, monkeypatch, capsys):
    write_run(tmp_path / "0", {"logger": LOGGER}, subjects=NINE)
    write_run(tmp_path / "1", aug="fr", subjects=("1", "001", "NA"), n_done=2, status="running")
    seen, log = {}, wandb.Run.log

    def spy(run, data):
        seen.update(keys=set(data), where=(run.project, run.group, run.job_type))
        log(run, data)

    monkeypatch.setattr(wandb.Run, "log", spy)
    report.main([str(tmp_path)])
    assert "wandb sync" in capsys.readouterr().out
    assert seen["where"] == ("mine", tmp_path.name, "report")
    files = tmp_path / "report"
    tables = {f"report/tables/{path.stem}" for path in files.glob("*.csv")}
    plots = {f"report/plots/{path.stem}" for path in files.glob("*.png")}
    assert seen["keys"] == tables | plots
    (stored,) = files.glob("wandb/offline-*/files/media/table/report/tables/results_mi3_within*")
    table = json.loads(stored.read_text())
    assert [row[table["columns"].index("published_itr")] for row in table["data"][:2]] == [
        19.56,
        None,
    ]


@pytest.mark.parametrize(
    ("logger", "flags", "logs"),
    [
        ({"name": "csv"}, [], False),
        ({"name": "csv"}, ["--wandb"], True),
        (LOGGER, ["--no-wandb"], False),
    ],
)
def test_when_a_summary_is_logged(tmp_path, monkeypatch, no_drawing, logger, flags, logs):
    write_run(tmp_path, {"logger": logger})
    calls = []
    monkeypatch.setattr(
        "frdw.reporting.rendering.wandb_summary.log_summary", lambda *a: calls.append(a)
    )
    report.main([str(tmp_path), *flags])
    assert bool(calls) == logs


def test_the_dashboard_shows_keys_that_the_report_logs(
    tmp_path, wandb_server, no_drawing, monkeypatch, capsys
):
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    dashboard.main(["mi3_within", "--project", "mine"])
    assert capsys.readouterr().out.startswith(f"Dashboard: {wandb_server.url}/me/mine?nw=")
    (request,) = wandb_server.views
    assert (request["entityName"], request["projectName"]) == ("me", "mine")
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", aug="fr")
    made = make_report(tmp_path)
    logged = {f"report/tables/{name}" for name in made.tables}
    logged |= {f"report/plots/{plot.name}" for plot in made.plots}
    words = set(request["spec"].split('"'))
    shown = {word for word in words if word.startswith("report/")}
    assert len(shown) == 11 and shown <= logged
    assert any(word.endswith("test/frdw/itr_from_cue") for word in words)


@pytest.mark.parametrize(
    ("lacking", "advice"),
    [("login", "wandb login"), ("package", ".[dashboard]"), ("entity", "entity you not found")],
)
def test_the_dashboard_says_what_it_lacks(wandb_server, monkeypatch, capsys, lacking, advice):
    if lacking != "login":
        monkeypatch.setenv("WANDB_API_KEY", KEY)
    if lacking == "package":
        monkeypatch.setitem(sys.modules, "wandb_workspaces.workspaces", None)
    with pytest.raises(SystemExit, match="1"):
        dashboard.main(["--entity", "you" if lacking == "entity" else ENTITY])
    assert advice in capsys.readouterr().err
    assert wandb_server.views == []
