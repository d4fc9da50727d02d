"""Runs jobs on a device that computes on the CPU, but is as strict as CUDA about what is where.

python -m tests.run.pretend FOLDER JOBS, where JOBS is JSON: overrides by name. FOLDER/NAME gets the
run, with its transfers in `crossings.json`, and FOLDER/cpu/NAME the same run on the CPU. The device
rests on private parts of torch and cannot be taken back, so it needs a process of its own.
"""

import json
import sys
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock, patch

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.overrides import TorchFunctionMode
from torch.utils import _pytree, backend_registration
from torch.utils._python_dispatch import TorchDispatchMode

from frdw.decoder.own_parts import CannotSave
from frdw.models.networks.own import TorchNetwork
from frdw.run import trainers
from tests.run.launch import train

backend_registration._setup_privateuseone_for_python_backend(rename="far")
torch.far.get_amp_supported_dtype = lambda: [torch.bfloat16]
torch.__future__.set_overwrite_module_params_on_conversion(True)
FAR, aten = torch.device("far", 0), torch.ops.aten
MAY_MIX = (aten.copy_.default, aten.index.Tensor, aten.index_put_.default)


class Ledger(Callback):
    """Transfers in training epochs, and in simulations."""

    counts, phase = Counter(), None

    def on_train_epoch_start(self, *_):
        Ledger.phase = "train"
        self.counts["epochs"] += 1

    def on_train_batch_end(self, *_):
        self.counts["steps"] += 1

    def on_validation_start(self, *_):
        Ledger.phase = None

    on_train_end = on_validation_start


class Far(torch.Tensor):
    """A shell on the device, around the CPU tensor `near`."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, near):
        layout = {"strides": near.stride(), "storage_offset": near.storage_offset()}
        shell = cls._make_wrapper_subclass(cls, near.shape, dtype=near.dtype, device=FAR, **layout)
        shell.near = near
        return shell

    def __repr__(self):
        return f"Far({self.near})"

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return compute(op, args, kwargs or {})


class Operations(TorchDispatchMode):
    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        return compute(op, args, kwargs or {})


class Constructors(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        keys = dict(kwargs or {})
        if function in (torch.tensor, torch.as_tensor) and names_far(keys.get("device")):
            del keys["device"]
            return function(*args, **keys).to(FAR)
        return function(*args, **keys)


def names_far(device):
    return str(device).startswith("far")


def compute(op, args, keys):
    given = _pytree.tree_leaves((args, keys))
    far = [each for each in given if isinstance(each, Far)]
    if not far and not names_far(keys.get("device")):
        return op(*args, **keys)
    if op._can_decompose():
        with Operations():
            if (result := op.decompose(*args, **keys)) is not NotImplemented:
                return result
    near = [x for x in given if torch.is_tensor(x) and not isinstance(x, Far) and x.ndim]
    if (far and near and op not in MAY_MIX) or any(isinstance(x, torch.Generator) for x in given):
        print(f"{op} mixes devices", file=sys.stderr, flush=True)  # in backward, raising aborts
        raise RuntimeError(f"{op} mixes devices")
    if op is aten._fused_adam_.default:
        for weight, grad in zip(args[0], args[1], strict=True):
            assert weight.near.squeeze().stride() == grad.near.squeeze().stride()
    ends_far = keys.get("device") is None or names_far(keys["device"])
    ends_far = isinstance(args[0], Far) if op is aten.copy_.default else ends_far
    if near or not ends_far or op is aten._local_scalar_dense.default:
        Ledger.counts[str(Ledger.phase)] += 1

    plain_args, plain_keys = _pytree.tree_map_only(Far, lambda x: x.near, (args, keys))
    result = op(*plain_args, **plain_keys | ({"device": "cpu"} if keys.get("device") else {}))
    if result is None or not ends_far:
        return result
    if (first := op._schema.arguments[0].alias_info) and first.is_write:
        return args[0]
    inference = far[0].is_inference() if op.is_view else torch.is_inference_mode_enabled()
    with torch.inference_mode(inference), torch.no_grad():
        return _pytree.tree_map_only(torch.Tensor, Far, result)


class FarAccelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


class FarTrainer(Trainer):
    def __init__(self, callbacks, **keys):
        keys |= {"accelerator": FarAccelerator(), "strategy": SingleDeviceStrategy(FAR)}
        super().__init__(callbacks=[Ledger(), *callbacks], **keys | {"devices": 1})

    def _run(self, *args, **keys):
        with pretending():
            return super()._run(*args, **keys)


@contextmanager
def pretending():
    with Operations(), Constructors(), torch.autograd.set_multithreading_enabled(False):
        yield


@contextmanager
def on_far_device(device, *models, on_device=trainers.on_device):
    with pretending(), on_device(Mock(for_torch=FAR), *models):
        Ledger.phase = "test"
        yield
        Ledger.phase = None


if __name__ == "__main__":
    # torch's exporter is slow, and is only ever shown a copy on the CPU.
    TorchNetwork.to_onnx = Mock(side_effect=CannotSave("Not exported."))
    for name, overrides in json.loads(sys.argv[2]).items():
        train(Path(sys.argv[1], "cpu", name), *overrides)
        Ledger.counts.clear()
        with patch.multiple(trainers, Trainer=FarTrainer, on_device=on_far_device):
            folder = train(Path(sys.argv[1], name), *overrides)
        (folder / "crossings.json").write_text(json.dumps(Ledger.counts))
