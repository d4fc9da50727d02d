"""Going online or offline, against a stand-in for W&B's server."""

import shlex
import socket
import subprocess
import sys

import psutil
import pytest
import wandb
from wandb.sdk import wandb_setup

from frdw.run import job
from frdw.run.loggers import wandb_session, wandb_tracking
from frdw.run.workers import schedule
from tests.run.launch import TINY, read_rows, train
from tests.run.wandb_files import read_offline_run
from tests.run.wandb_server import ENTITY, KEY

SVM = (*TINY, "subjects=[1]", "model=csp_svm", "aug=none", "logger=wandb")


def test_a_login_takes_the_run_online(wandb_server, netrc, tmp_path, capsys):
    netrc.write_text(
        f"machine {wandb_server.url.removeprefix('http://')} login user password {KEY}"
    )
    train(tmp_path, *SVM)
    printed = capsys.readouterr()
    assert f"W&B: {wandb_server.url}/{ENTITY}/frdw/runs/" in printed.out
    assert "offline" not in printed.err and "failed" not in printed.err
    assert {path.rpartition("/")[2] for path in wandb_server.paths} == {"graphql", "file_stream"}


@pytest.mark.parametrize(
    ("key", "entity", "words"),
    [
        (None, ENTITY, ["there is no login", "wandb login"]),
        (KEY, "mistyped", ["entity mistyped not found", "Check logger.entity"]),
        ("2" * 40, ENTITY, ["login was refused", "--relogin"]),
        ("short", ENTITY, ["WANDB_API_KEY invalid", "--relogin"]),
    ],
    ids=["no login", "entity", "refused key", "malformed key"],
)
def test_why_a_run_is_offline_is_told_before_it_trains(
    wandb_server, monkeypatch, tmp_path, capsys, key, entity, words
):
    if key:
        monkeypatch.setenv("WANDB_API_KEY", key)
    monkeypatch.setattr("sys.stderr", sys.stdout)
    train(tmp_path, *SVM, f"logger.entity={entity}")
    before, _, after = capsys.readouterr().out.partition("Subject 1")
    assert all(word in before for word in words) and "wandb sync" in after
    (synced,) = tmp_path.glob("wandb/offline-*")
    assert read_offline_run(tmp_path).folder == synced
    assert key or not wandb_server.paths


def test_without_a_network_the_run_is_offline_and_says_so(
    wandb_server, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(wandb_session, "_CONNECT_TIMEOUT_S", 2.0)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        monkeypatch.setenv("WANDB_BASE_URL", url)
        monkeypatch.setenv("WANDB_API_KEY", KEY)
        train(tmp_path, *SVM)
    assert f"W&B stays offline: {url} did not answer" in capsys.readouterr().err
    assert read_offline_run(tmp_path).exit_code == 0


def test_a_run_that_is_meant_to_be_offline_asks_and_says_nothing(
    wandb_server, monkeypatch, tmp_path, capsys
):
    monkeypatch.setenv("WANDB_API_KEY", KEY)
    train(tmp_path, *SVM, "logger.offline=true")
    assert not wandb_server.paths and "offline" not in capsys.readouterr().err


@pytest.fixture
def outage(wandb_server, monkeypatch):
    """The server goes down when the last subject has finished."""
    sum_up = job._sum_up

    def down(*arguments):
        wandb_server.is_down = True
        sum_up(*arguments)

    monkeypatch.setenv("WANDB_API_KEY", KEY)
    monkeypatch.setattr(job, "_sum_up", down)
    monkeypatch.setattr(wandb.Api, "_HTTP_TIMEOUT", 1)  # for 19 s
    return wandb_server


def assert_all_arrived(server, folder):
    assert {each["exitcode"] for each in server.streamed if "exitcode" in each} == {0}
    assert "test/frdw/itr" in str(server.streamed)
    for file in (folder / "decoders/1").iterdir():
        assert server.uploads[f"1/{file.name}"] == file.read_bytes()


def test_an_outage_at_the_end_loses_nothing(outage, monkeypatch, tmp_path, capsys):
    def back(*arguments):
        outage.is_down = False
        return wandb_session.close_run(*arguments)

    monkeypatch.setattr(wandb_tracking, "close_run", back)
    train(tmp_path, *SVM)
    assert_all_arrived(outage, tmp_path)
    assert outage.n_artifacts == 8  # the decoders, five tables, and the two plots' tables
    printed = capsys.readouterr()
    assert f"W&B: {outage.url}" in printed.out and "W&B failed" not in printed.err


def test_after_a_long_outage_the_printed_command_uploads_figures_and_decoders(
    outage, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(wandb_session, "_UPLOAD_TIMEOUT_S", 1.0)
    train(tmp_path, *SVM)
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "wandb sync" in line]
    assert not outage.n_artifacts
    outage.is_down = False
    command = shlex.split(line.rpartition(": ")[2])
    subprocess.run([sys.executable, "-m", *command], check=True, cwd=tmp_path, timeout=120)
    assert_all_arrived(outage, tmp_path)
    assert outage.n_artifacts == 1


def test_a_job_outlives_the_service_process(netrc, monkeypatch, tmp_path, capsys):
    """SLURM signals every process of a job."""
    run_subject = schedule.run_subject

    def signalled(*arguments):
        (service,) = (p for p in psutil.Process().children() if p.name().startswith("wandb-core"))
        service.terminate()
        service.wait(60)
        return run_subject(*arguments)

    with monkeypatch.context() as slurm:
        slurm.setattr(schedule, "run_subject", signalled)
        train(tmp_path / "first", *SVM, "model=eegnet")
    assert capsys.readouterr().err.count("W&B failed to log") == 1
    assert len(read_rows(tmp_path / "first/results.csv")) == 3
    assert read_offline_run(train(tmp_path / "next", *SVM)).last("val/itr") >= 0


@pytest.mark.parametrize(("machine", "found"), [("api.wandb.ai", True), ("localhost", False)])
def test_an_older_login_counts_for_the_default_server(netrc, monkeypatch, machine, found):
    attempts = []

    def forbidden(*arguments, **_):
        attempts.append(arguments)
        raise AssertionError("finding a login needs neither a connection nor W&B's service")

    monkeypatch.setattr(wandb, "setup", wandb_setup.singleton)  # which starts no service
    settings = wandb.setup().settings
    monkeypatch.setattr(subprocess.Popen, "__init__", forbidden)
    monkeypatch.setattr(socket.socket, "connect", forbidden)
    monkeypatch.setattr(socket, "getaddrinfo", forbidden)
    netrc.write_text(f"machine {machine} login user password {KEY}")
    assert wandb_session.has_login(settings.base_url) == found
    assert settings.mode == "offline" and not attempts
