"""No real GPU is tried here: one device is a pretend one, and the others are mocks."""

import json
import subprocess
import sys

import numpy as np
import pytest
import torch
from torch.utils import backend_registration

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
    "three_batches": (*SMALL, *NETWORKS["eegnet"], "dataset.n_test=130", "model.batch_size=16"),
    "bare": (*SMALL, *NETWORKS["csp_transformer"], "online.replicate=false"),
}
AUTO = {"accelerator": "auto", "devices": 1}


@pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch has no devices written in Python",
)
def test_every_network_decides_on_a_pretend_device_as_on_the_cpu(tmp_path):
    command = [sys.executable, "-m", "tests.run.pretend", tmp_path, json.dumps(JOBS)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    for name in JOBS:
        far, near = tmp_path / name, tmp_path / "cpu" / name
        decided = [read_rows(folder / "decisions.csv") for folder in (far, near)]
        confidences = [[float(row.pop("confidence")) for row in rows] for rows in decided]
        assert decided[0] == decided[1], name
        np.testing.assert_allclose(*confidences, atol=1e-3, err_msg=name)
        tables = [ProbabilityTable.load(f / "tables/1/frdw.npz") for f in (far, near)]
        np.testing.assert_allclose(*(t.probabilities for t in tables), atol=1e-3, err_msg=name)

    one, three = (
        json.loads((tmp_path / name / "crossings.json").read_text())
        for name in ("eegnet_within", "three_batches")
    )
    assert three["test"] - one["test"] == 2 * 2  # the trials go, and the table comes back
    assert three["steps"] > 2 * one["steps"] and 0 < three["train"] <= 5 * three["epochs"]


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
    assert record["notes"][0].startswith("The GPU cannot be used")
    said = capsys.readouterr().out
    assert "seed=0, on the CPU" in said and "This job runs on the CPU." in said
