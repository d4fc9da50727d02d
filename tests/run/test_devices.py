"""No real GPU is tried here: one device is a pretend one, and the others are mocks."""

import json
import os
import re
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import LambdaCallback
from torch.utils import backend_registration

import frdw
from frdw.errors import FrdwError
from frdw.method.table import ProbabilityTable
from frdw.run import device
from frdw.sources.synthetic import Synthetic
from tests.run.launch import TINY, read_rows, train

SMALL = (*TINY, "subjects=[1]", "window=100", "online.n_ea=4", "aug.stride=100", "resume=false")
SMALL += ("online.step=20", "online.timed_trials=0")
NETWORKS = {
    "eegnet": ("model=eegnet", "model.members=2"),
    "csp_transformer": ("model=csp_transformer", "model.blocks=1"),
    "braindecode": ("model=braindecode", "model.name=ShallowFBCSPNet"),
    "torch": ("model=torch", "model.net._target_=tests.mine.Plain"),
}
JOBS = {
    f"{name}_{split}": (*SMALL, *model, f"split={split}")
    for name, model in NETWORKS.items()
    for split in ("within", "loso")
} | {
    "mixed": (*SMALL, "recipe=fast", "model=ensemble", "calibration=4"),
    "restart": (*SMALL, "filter=bank", "filter.restart=true", "online.alignment=running"),
    "three_batches": (
        *SMALL,
        *NETWORKS["eegnet"],
        "online.fill=reflect",
        "dataset.n_test=130",
        "model.batch_size=16",
    ),
    "bare": (*SMALL, *NETWORKS["csp_transformer"], "online.replicate=false"),
    "zeros": (*SMALL, *NETWORKS["eegnet"], "online.fill=zero"),
    "lightning": (
        *SMALL,
        "model=torch",
        "model.net._target_=tests.mine.Adversarial",
        "batch_info=true",
    ),
}
AUTO = {"accelerator": "auto", "devices": 1}

needs_pretend_device = pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch has no devices written in Python",
)


@needs_pretend_device
def test_every_network_decides_on_a_pretend_device_as_on_the_cpu(tmp_path):
    command = [sys.executable, "-m", "tests.run.pretend", tmp_path, json.dumps(JOBS)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    for name in JOBS:
        far, near = tmp_path / name, tmp_path / "cpu" / name
        decided = [read_rows(folder / "decisions.csv") for folder in (far, near)]
        confidences = [[float(row.pop("confidence")) for row in rows] for rows in decided]
        columns = [key for key in decided[0][0] if not key.startswith("p_")]
        first, second = ([[row[key] for key in columns] for row in rows] for rows in decided)
        assert first == second, name
        np.testing.assert_allclose(*confidences, atol=1e-3, err_msg=name)
        tables = [ProbabilityTable.load(f / "tables/1/frdw.npz") for f in (far, near)]
        np.testing.assert_allclose(*(t.probabilities for t in tables), atol=1e-3, err_msg=name)

    one, three = (
        json.loads((tmp_path / name / "crossings.json").read_text())
        for name in ("eegnet_within", "three_batches")
    )
    assert three["test"] - one["test"] == 2 * 2  # the trials go, and the table comes back
    assert three["steps"] > 2 * one["steps"] and 0 < three["train"] <= 5 * three["epochs"]


@needs_pretend_device
def test_workers_share_a_pretend_device_and_make_way_when_it_is_full(tmp_path):
    command = [sys.executable, "-m", "tests.run.pretend_shared", tmp_path, *SMALL]
    command += ["dataset.n_subjects=3", "subjects=[1,2,3]"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as job:
        said = job.stdout.read()
    assert job.returncode == 0
    assert said.count("2 subjects run side by side") == said.count("no room on the GPU") == 2

    def processes(name, stage):
        fits = list((tmp_path / name / "fits").glob(f"{stage} *"))
        assert len(fits) == 3
        return {int(path.name.split()[-1]) for path in fits}

    shared = processes("shared", "fit") | processes("shared", "retrain")
    assert len(shared) == 2 and job.pid not in shared
    assert processes("crowded", "retrain") == {job.pid}
    alone = (tmp_path / "alone/decisions.csv").read_bytes()
    for name in ("shared", "crowded"):
        assert (tmp_path / name / "decisions.csv").read_bytes() == alone


def test_a_full_gpu_is_explained(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(Trainer, "fit", Mock(side_effect=torch.OutOfMemoryError("Tried to")))
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path, *SMALL)
    assert "lower model.batch_size" in capsys.readouterr().err


@pytest.mark.parametrize("before", [(False, False), (True, False)])
def test_a_python_caller_keeps_its_deterministic_settings(before, monkeypatch):
    def settings():
        warn_only = torch.is_deterministic_algorithms_warn_only_enabled()
        mode = torch.are_deterministic_algorithms_enabled(), warn_only
        return mode, torch.backends.cudnn.benchmark, os.environ.get("CUBLAS_WORKSPACE_CONFIG")

    seen = []
    spy = LambdaCallback(on_train_start=lambda *_: seen.append(settings()))
    data = frdw.dataset("synthetic", n_subjects=1, n_train=12, n_test=4, n_channels=2)
    trainer = {"max_epochs": 1, "deterministic": "warn"}  # as on a GPU
    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    monkeypatch.delenv("CUBLAS_WORKSPACE_CONFIG", raising=False)
    torch.use_deterministic_algorithms(before[0], warn_only=before[1])
    try:
        frdw.evaluate(data, aug="none", trainer=trainer, callbacks=[spy])
        assert set(seen) == {((True, True), False, ":4096:8")}
        assert settings() == (before, True, None)
    finally:
        torch.use_deterministic_algorithms(False)


@pytest.fixture
def driver(monkeypatch, tmp_path):
    """Installs an nvidia-smi with the given answer, beside a torch that lists no GPU."""
    if os.name == "nt":
        pytest.skip("the stand-in is a shell script")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)

    def install(answer, status=0):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\nprintf '{answer}'\nexit {status}\n")
        (tmp_path / "nvidia-smi").chmod(0o755)

    return install


@pytest.mark.parametrize(
    ("cuda", "visible", "fix"),
    [
        (None, None, "without CUDA, as pip's is on Windows. Run `pip uninstall torch torchaudio`"),
        ("13.2", None, "torch 2.14, the last that is built for CUDA 12.6"),
        ("12.6", None, "a build that suits the card"),
        ("13.2", "4", "CUDA_VISIBLE_DEVICES=4"),
    ],
)
def test_a_card_that_torch_does_not_see_is_named_with_the_fix(
    driver, monkeypatch, cuda, visible, fix
):
    driver("NVIDIA RTX 4070\r\nNVIDIA T400\r\n")
    monkeypatch.setattr(torch.version, "cuda", cuda)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    chosen = device.choose_device(AUTO, True)
    assert chosen.kind == "cpu" and "(NVIDIA RTX 4070)" in chosen.note and fix in chosen.note
    with pytest.raises(FrdwError, match=re.escape(fix)):
        device.choose_device(AUTO | {"accelerator": "gpu"}, True)


def test_nothing_is_said_of_a_card_that_is_absent_hidden_or_not_needed(driver, monkeypatch):
    assert device.choose_device(AUTO, True).note is None
    driver("No devices were found", status=6)
    assert device.choose_device(AUTO, True).note is None
    driver("NVIDIA RTX 4070")
    assert device.choose_device(AUTO, has_network=False).note is None
    assert device.choose_device(AUTO | {"accelerator": "cpu"}, True).note is None
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert device.choose_device(AUTO, True).note is None


@pytest.fixture
def gpus(monkeypatch):
    """Lists three GPUs, on which an operation raises the given error or works."""

    def have(error=None):
        def attempt(kind, index):
            if error:
                raise error
            return f"Card ({kind}:{index})"

        monkeypatch.setattr(torch.cuda, "device_count", lambda: 3)
        monkeypatch.setattr(torch.version, "cuda", "13.0")
        monkeypatch.setattr(device, "_try", attempt)

    return have


def test_parallel_jobs_take_the_gpus_in_turn_unless_one_is_named(gpus):
    gpus()
    chosen = [device.choose_device(AUTO, True, number) for number in range(4)]
    assert [each.options["devices"] for each in chosen] == [[0], [1], [2], [0]]
    assert chosen[1].name == "Card (cuda:1)"
    assert device.choose_device(AUTO | {"devices": [2]}, True, 1).index == 2
    assert device.choose_device(AUTO, has_network=False).kind == "cpu"
    with pytest.raises(FrdwError, match="the GPUs are 0 to 2"):
        device.choose_device(AUTO | {"devices": [3]}, True)


def test_an_unusable_gpu_is_refused_before_any_data_are_asked_for(
    gpus, monkeypatch, tmp_path, capsys
):
    gpus(RuntimeError("CUDA error: no kernel image is available\nSearch for ..."))
    monkeypatch.setattr(Synthetic, "layout", None)
    with pytest.raises(SystemExit, match="1"):
        train(tmp_path / "run", "trainer.accelerator=gpu")
    (line,) = capsys.readouterr().err.splitlines()
    assert "no kernel image is available)" in line and "driver 580" in line
    assert not (tmp_path / "run").exists()


@pytest.mark.skipif(torch.cuda.is_available(), reason="the GPU must not work")
def test_auto_falls_back_from_a_gpu_that_is_only_listed(monkeypatch, tmp_path, capsys):
    for module in (torch.cuda, torch.cuda.random):
        monkeypatch.setattr(module, "device_count", lambda: 1)
    train(tmp_path, *SMALL, "model=csp_svm")
    assert "GPU" not in capsys.readouterr().out
    record = json.loads((train(tmp_path, *SMALL) / "run.json").read_text())
    assert (record["status"], record["device"]) == ("finished", "CPU")
    assert any(note.startswith("The GPU cannot be used") for note in record["notes"])
    said = capsys.readouterr().out
    assert "seed=0, on the CPU" in said and "This job runs on the CPU." in said
