"""Runs jobs whose workers share the pretend device, which passes for a GPU with 2.5 GB free.

python -m tests.run.pretend_shared FOLDER OVERRIDE... writes three runs into FOLDER: `alone` has
jobs=1, `shared` has jobs=auto, and in `crowded` the workers find no room for a retraining. Each
has the id of every fit's process in `fits/`.
"""

import os
import sys
from functools import partial
from pathlib import Path
from unittest.mock import Mock, patch

import torch

from frdw.decoder.own_parts import CannotSave
from frdw.models.networks.own import TorchNetwork
from frdw.run import plan, trainers
from frdw.run.device import Device
from frdw.run.workers import pool, schedule
from tests.run.launch import train
from tests.run.pretend import FarTrainer, on_far_device

TorchNetwork.to_onnx = Mock(side_effect=CannotSave("Not exported."))
trainers.on_device = on_far_device


def noting_trainer(folder, is_full):
    class NotingTrainer(FarTrainer):
        def fit(self, module, datamodule):
            stage = "retrain" if datamodule.options.retrain else "fit"
            if is_full and stage == "retrain":
                raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 MiB.")
            super().fit(module, datamodule=datamodule)
            (folder / "fits").mkdir(exist_ok=True)
            (folder / "fits" / f"{stage} {datamodule.subject} {os.getpid()}").touch()

    return NotingTrainer


def serve(folder, pipe):
    trainers.Trainer = noting_trainer(folder, is_full=folder.name == "crowded")
    pool._serve(pipe)


def main(parent, *overrides):
    plan.choose_device = lambda *_: Device("cuda", 0, "pretend GPU")
    torch.cuda.mem_get_info = lambda index: (2.5e9, 8e9)
    schedule.cpu_count, schedule.free_bytes, schedule._WORTH_S = lambda **_: 8, lambda: 64e9, 0
    for name, jobs in {"alone": 1, "shared": "auto", "crowded": "auto"}.items():
        folder = Path(parent, name)
        trainers.Trainer = noting_trainer(folder, is_full=False)
        with patch.object(pool, "_serve", partial(serve, folder)):
            train(folder, *overrides, f"jobs={jobs}")


if __name__ == "__main__":
    from tests.run import pretend_shared  # under the name by which a worker imports it

    pretend_shared.main(*sys.argv[1:])
