"""Going online or offline, against a stand-in for W&B's server."""

import socket
import subprocess
import sys

import psutil
import pytest
import wandb
from wandb.sdk import wandb_setup

from frdw.run import schedule, wandb_session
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
    assert "offline" not in printed.err and "stopped" not in printed.err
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
    assert capsys.readouterr().err.count("W&B stopped logging") == 1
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
