"""Torch models as one ONNX graph.

torch's exporter takes seconds, so it sees each architecture once. Any ensemble of that architecture
is then copies of this template, each with a member's weights put in.
"""

import contextlib
import io
import os
import re
from collections.abc import Iterator, Sequence
from pickle import PicklingError
from typing import Any

import numpy as np
import onnx
import torch
from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor
from joblib.externals.loky.process_executor import TerminatedWorkerError
from onnx import TensorProto, compose, helper, numpy_helper
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

from frdw.decoder.own_parts import CannotSave
from frdw.decoder.predictors import OnnxPredictor
from frdw.models.networks.fast.graph import OPSET, signature
from frdw.models.networks.stock import silence
from frdw.models.task import Task

_TOLERANCE = 1e-3
_KNOWN: dict[tuple[type, str, int, int, bool], "Template"] = {}
_REFUSED: dict[tuple[type, str, int, int, bool], str] = {}


def export(models: Sequence[nn.Module], task: Task, any_length: bool, apart: bool) -> bytes:
    """The mean probabilities of models of one architecture, on the CPU. The graph is checked.

    Unknown code can crash the exporter, and Python with it: `apart` runs that in another process.
    """
    key = type(models[0]), repr(models[0]), task.n_signals, task.n_times, any_length
    if key in _REFUSED:
        raise CannotSave(_REFUSED[key])
    cause = "the exported graph gives other probabilities"
    try:
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            for model in models:  # a layer that constrains its weights does so as it runs
                model.eval()(torch.as_tensor(task.dummy_batch(2)[0]))
            for fresh in (key not in _KNOWN, True):  # a known graph that misfits is redone
                if fresh:
                    graph = (_trace_apart if apart else _trace)(models[0], task, any_length)
                    _KNOWN[key] = Template(graph, task, any_length)
                if all(_KNOWN[key].matches(model) for model in models):
                    return _KNOWN[key].fill([model.state_dict() for model in models])
                if fresh:
                    break
    except Exception as error:  # the exporter's and ONNX Runtime's share no base class
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).strip().partition("\n")[0].split(". ")[0]
    _REFUSED[key] = (
        f"{type(models[0]).__name__} cannot be exported to ONNX, "
        f"which a saved decoder runs ({cause})."
    )
    raise CannotSave(_REFUSED[key])


class _WeightsStayPut(TorchFunctionMode):
    """Max-norm layers set a weight's `.data` as they run, which makes the exporter crash Python."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        data: Any = Tensor.data
        if func == data.__set__:
            return None
        return args[0].detach() if func == data.__get__ else func(*args, **(kwargs or {}))


class _OneWindow(nn.Module):
    def __init__(self, model: nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, window: Tensor) -> Tensor:
        return self.model(window[None]).flatten().softmax(0)


def _trace(model: nn.Module, task: Task, any_length: bool) -> bytes:
    """The graph of a model on the CPU, for one window: not every model exports for any batch."""
    with _silence(), _WeightsStayPut():
        program = torch.onnx.export(
            _OneWindow(model).eval(),
            (torch.zeros(task.n_signals, task.n_times),),
            dynamic_shapes=({1: torch.export.Dim.DYNAMIC},) if any_length else None,
            dynamo=True,
            verbose=False,
            optimize=False,  # it would fold the weights into one another
            opset_version=OPSET,
            input_names=["window"],
            output_names=["member"],
        )
    assert program is not None
    return program.model_proto.SerializeToString()


def _trace_apart(model: nn.Module, task: Task, any_length: bool) -> bytes:
    with ProcessPoolExecutor(1, initializer=_mute) as child:
        try:
            return child.submit(_trace, model, task, any_length).result()
        except TerminatedWorkerError:
            raise RuntimeError("torch's exporter crashed on it") from None
        except (PicklingError, BrokenProcessPool):  # as with parametrized layers: it cannot be sent
            return _trace(model, task, any_length)


def _mute() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


class Template:
    """One member's graph, into which any weights can be put."""

    def __init__(self, graph: bytes, task: Task, any_length: bool) -> None:
        self._any_length = any_length
        self._task, self._proto = task, onnx.load_model_from_string(graph)
        for node in self._proto.graph.node:
            del node.metadata_props[:]  # stack traces, with the paths of the user's machine

    def fill(self, states: Sequence[dict[str, Tensor]]) -> bytes:
        """The mean probabilities of models with these state dicts, for a batch of any size."""
        members = [self._member(state, f"{i}/") for i, state in enumerate(states)]
        nodes = [node for member in members for node in member.node]
        nodes.append(helper.make_node("Mean", [m.output[0].name for m in members], ["mean"]))
        body = helper.make_graph(
            nodes,
            "one_window",
            self._proto.graph.input,
            [helper.make_tensor_value_info("mean", TensorProto.FLOAT, [self._task.n_classes])],
            [constant for member in members for constant in member.initializer],
        )
        scan = helper.make_node(
            "Scan", ["windows"], ["probabilities"], body=body, num_scan_inputs=1
        )
        return helper.make_model(
            helper.make_graph([scan], "frdw", *signature(self._task, self._any_length)),
            opset_imports=self._proto.opset_import,
            ir_version=self._proto.ir_version,
            functions=self._proto.functions,
        ).SerializeToString()

    @torch.no_grad()
    def matches(self, model: nn.Module) -> bool:
        """Whether the template, given this model's weights, computes what the model does."""
        predictor = OnnxPredictor(np.frombuffer(self.fill([model.state_dict()]), dtype=np.uint8))
        task = self._task
        windows = torch.randn(
            (2, task.n_signals, task.n_times), generator=torch.Generator().manual_seed(0)
        )
        lengths = (task.lengths if self._any_length else ()) or (task.n_times,)
        for n_seen in lengths:
            prefixes = windows[..., :n_seen].contiguous()
            with _silence():
                expected = model.eval()(prefixes).softmax(-1).numpy()
            if not np.allclose(predictor(prefixes.numpy(), n_seen), expected, atol=_TOLERANCE):
                return False
        return True

    def _member(self, state: dict[str, Tensor], prefix: str) -> onnx.GraphProto:
        graph = onnx.GraphProto()
        graph.CopyFrom(self._proto.graph)
        for constant in graph.initializer:
            tensor = state.get(constant.name.removeprefix("model."))
            if tensor is not None:
                constant.CopyFrom(numpy_helper.from_array(tensor.cpu().numpy(), constant.name))
        compose.add_prefix_graph(graph, prefix, inplace=True)
        graph.node.insert(0, helper.make_node("Identity", ["window"], [graph.input[0].name]))
        return graph


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    sink = io.StringIO()
    with (
        silence(),
        contextlib.redirect_stdout(sink),
        contextlib.redirect_stderr(sink),
    ):
        yield
