import json
import os
import signal
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, replace
from functools import partial
from io import StringIO
from unittest.mock import Mock

import psutil
import pytest
from rich.console import Console

import frdw
from frdw.api import keywords
from frdw.run.config import parse_config
from frdw.run.device import Device
from frdw.run.plan import make_plan
from frdw.run.progress import JobProgress, time_left
from frdw.run.terminal import Terminal
from frdw.run.workers import schedule
from frdw.run.workers.pool import SubjectTask, WorkerPool, side_by_side
from frdw.sources.synthetic import Synthetic
from tests.run.launch import TINY, read_rows, train
from tests.run.wandb_files import read_offline_run

THREE = (*TINY, "dataset.n_subjects=3", "resume=false")


@dataclass
class Fatal:
    """Kills its process when subject 1 is trained."""

    def __call__(self):
        from lightning.pytorch.callbacks import LambdaCallback

        def kill(trainer, module):
            if trainer.datamodule.subject == "1":
                psutil.Process().kill()

        return LambdaCallback(on_train_start=kill)


fatal = Fatal()


def workers():
    return [child for child in psutil.Process().children() if "LokyProcess" in str(child.cmdline())]


def test_two_jobs_decide_and_log_as_one_does(tmp_path):
    """Each subject may change hands after its first fit."""
    one, two = (
        train(tmp_path / str(n), *THREE, "split=loso", "logger=wandb", f"jobs={n}") for n in (1, 2)
    )
    assert (one / "decisions.csv").read_bytes() == (two / "decisions.csv").read_bytes()
    assert (one / "tests.csv").read_bytes() == (two / "tests.csv").read_bytes()
    assert (one / "decoders/3/decoder.json").read_text() == (
        two / "decoders/3/decoder.json"
    ).read_text()
    logs = [read_offline_run(folder) for folder in (one, two)]
    for key in ("val/loss/1/fit", "train/loss/3/fit_ea", "mean/val/loss/fit"):
        serial, parallel = ([row[key] for row in log.history if key in row] for log in logs)
        assert len(serial) == 2 and serial == pytest.approx(parallel)
    assert not workers()


def test_a_worker_that_dies_loses_only_its_subject(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, *THREE, "jobs=2", f"+callbacks.fatal._target_={__name__}.fatal")
    assert "The process of subject 1 died" in capsys.readouterr().err
    assert [row["subject"] for row in read_rows(tmp_path / "results.csv", strategy="fw")] == [*"23"]
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "failed"


@pytest.mark.skipif(os.name == "nt", reason="signals a process group")
def test_ctrl_c_ends_every_process_without_a_traceback(tmp_path):
    command = [sys.executable, "-m", "frdw.train", *THREE[1:], "logger=csv", "jobs=2"]
    command += ["trainer.max_epochs=100000", f"hydra.run.dir='{tmp_path}'"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's `&` has it ignored
    with psutil.Popen(command, start_new_session=True, preexec_fn=heed, **pipes) as job:
        try:
            assert any("side by side" in line for line in job.stdout)
            while sum("LokyProcess" in str(child.cmdline()) for child in job.children()) < 2:
                time.sleep(0.05)
            time.sleep(0.5)
            children = job.children()
            os.killpg(job.pid, signal.SIGINT)
            error = job.communicate(timeout=60)[1]
        finally:
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGKILL)
    assert (job.returncode, error.splitlines()[1:]) == (130, ["Interrupted."])
    assert json.loads((tmp_path / "run.json").read_text())["status"] == "interrupted"
    alive = psutil.wait_procs(children, timeout=1)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    data = frdw.dataset("synthetic", n_train=12, n_test=4, n_channels=2)
    with pytest.raises(frdw.FrdwError, match=r"cannot be sent.*Use jobs=1"):
        frdw.evaluate(data, model="csp_svm", stop=lambda p, n: lock.locked(), jobs=2)
    assert not workers()


def test_workers_start_while_the_data_are_read_and_end_if_those_are_bad(monkeypatch):
    started, load = [], Synthetic.load

    def second_is_bad(self, subject):
        if subject == "2":
            started.extend(workers())
            raise frdw.FrdwError("A damaged file.")
        return load(self, subject)

    monkeypatch.setattr(Synthetic, "load", second_is_bad)
    data = frdw.dataset("synthetic", n_train=12, n_test=4, n_channels=2)
    with pytest.raises(frdw.FrdwError, match="damaged"):
        frdw.evaluate(data, model="csp_svm", jobs=2)
    assert len(started) == 2 and not workers()


@pytest.mark.parametrize(
    ("keys", "each_s", "each_gb", "n_workers"),
    [
        ({}, 60, 1, 8),
        ({}, 3, 1, 1),
        ({}, 60, 5, 3),
        ({}, 60, 50, 1),
        ({"threads": 3}, 60, 1, 2),
        ({"callbacks": "early_stopping"}, 60, 1, 8),
        ({"callbacks": [fatal]}, 60, 1, 1),
        ({"jobs": 20}, 0, 50, 9),
    ],
)
def test_auto_goes_as_far_as_cores_and_memory_allow(keys, each_s, each_gb, n_workers, monkeypatch):
    monkeypatch.setattr(schedule, "cpu_count", lambda **_: 8)
    monkeypatch.setattr(schedule, "free_bytes", lambda: 16e9)
    plan = make_plan(parse_config(keywords.compose({"trainer.accelerator": "cpu", **keys})))
    footprint = Mock(n_bytes=each_gb * 1e9, gpu_bytes=0)
    assert schedule.count_workers(plan, 9, each_s, footprint) == n_workers


@pytest.mark.parametrize(
    ("gpu_gb", "main_gb", "n_workers"), [(1, 64, 1), (7, 64, 3), (80, 64, 8), (80, 13, 4)]
)
def test_auto_shares_a_gpu_as_far_as_its_memory_allows(gpu_gb, main_gb, n_workers, monkeypatch):
    monkeypatch.setattr(schedule, "cpu_count", lambda **_: 8)
    monkeypatch.setattr(schedule, "free_bytes", lambda: main_gb * 1e9)
    monkeypatch.setattr("torch.cuda.mem_get_info", {1: (gpu_gb * 1e9, 96e9)}.get)
    plan = make_plan(parse_config(keywords.compose({"trainer.accelerator": "cpu"})))
    plan = replace(plan, device=Device("cuda", 1))
    assert schedule.count_workers(plan, 9, 60, Mock(n_bytes=1e9, gpu_bytes=2e9)) == n_workers


@pytest.mark.parametrize(
    ("model", "n_workers", "halved"),
    [("eegnet", 2, "6789"), ("eegnet", 7, "123456789"), ("eegnet", 9, ""), ("csp_svm", 2, "")],
)
def test_the_networks_of_the_last_two_rounds_go_in_halves(model, n_workers, halved):
    plan = make_plan(parse_config(keywords.compose({"model": model})))
    tasks = schedule.subject_tasks(plan, [*"123456789"], n_workers)
    assert [each.subject for each in tasks] == [*"123456789"]
    assert "".join(each.subject for each in tasks if each.fit_only) == halved


def test_the_first_fits_go_first_and_then_the_longest_retraining(monkeypatch):
    best_epochs, done, worker = {"a": 3, "b": 20, "c": 7}, [], Mock()

    def receive():
        subject, fit_only = worker.task.subject, worker.task.fit_only
        done.append(subject if fit_only else subject.upper())
        return "done", SubjectTask(subject, n_epochs=best_epochs[subject]) if fit_only else subject

    worker.receive, kept = receive, []
    monkeypatch.setattr("frdw.run.workers.pool._Worker", lambda pool: worker)
    monkeypatch.setattr("frdw.run.workers.pool.wait", list)
    tasks = [SubjectTask(subject, fit_only=True) for subject in best_epochs]
    side_by_side(Mock(), WorkerPool(), b"", tasks, 1, kept.append)
    assert ("".join(done), kept) == ("abcBCA", ["b", "c", "a"])


def test_one_display_shows_all_subjects_under_way_and_the_time_left(monkeypatch):
    terminal, now = Terminal(), [0.0]
    terminal.console = Console(file=StringIO(), force_terminal=True, width=100)
    monkeypatch.setattr("frdw.run.progress.time.monotonic", lambda: now[0])
    with JobProgress(terminal, ["[b]a", "b", "c"], n_fits=2) as progress:
        progress.end("c")  # from the cache
        for subject in ("[b]a", "b"):
            progress.activity(subject, "fit")
        now[0] = 120
        for subject in ("[b]a", "b"):
            progress.epoch(subject, "fit", 5, 10, "train/loss 0.5")
    shown = terminal.console.file.getvalue()
    assert all(text in shown for text in ("Subject [b]a (1/3) fit", "b (2/3)", "about 6 min left"))
    assert [time_left(s, 0.5) for s in (1, 20, 7200)] == [
        *("", "under a minute left", "about 2.0 h left")
    ]
