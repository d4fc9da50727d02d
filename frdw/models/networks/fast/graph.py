"""Writes ONNX graphs straight from weights: milliseconds, where torch's exporter takes seconds."""

from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor

from frdw.models.task import Task

OPSET = 20  # the first with Gelu
IR_VERSION = 9


def signature(task: Task, any_length: bool) -> tuple[list[Any], list[Any]]:
    """The inputs and outputs that every network's graph has."""
    windows: list[str | int] = ["batch", task.n_signals, "time" if any_length else task.n_times]
    return (
        [helper.make_tensor_value_info("windows", TensorProto.FLOAT, windows)],
        [
            helper.make_tensor_value_info(
                "probabilities", TensorProto.FLOAT, ["batch", task.n_classes]
            )
        ],
    )


class Graph:
    """A graph under construction. Values go by name; tensors and lists become constants."""

    def __init__(self) -> None:
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def op(self, kind: str, *inputs: str | Tensor | list[int], **attributes: Any) -> str:
        names = [value if isinstance(value, str) else self._constant(value) for value in inputs]
        output = f"{kind}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def front_end(self, spatial: Tensor, kernels: Tensor, shift: Tensor, pool: int) -> str:
        """From `windows` through a folded front end to (batch, members * maps, 1, time).

        Maps have four axes because ONNX Runtime's vectorised convolutions are two-dimensional.
        """
        mixed = self.op("MatMul", spatial.flatten(0, 1), "windows")
        maps = self.depthwise(self.op("Unsqueeze", mixed, [2]), kernels, shift)
        return self.pool(self.op("Elu", maps), pool)

    def depthwise(self, maps: str, kernels: Tensor, shift: Tensor | None = None) -> str:
        """Correlate each map with its kernel in (members, maps, taps), padded by taps // 2."""
        weight, pad = kernels.flatten(0, 1)[:, None, None], kernels.shape[-1] // 2
        bias = [] if shift is None else [shift.flatten()]
        return self.op("Conv", maps, weight, *bias, group=len(weight), pads=[0, pad, 0, pad])

    def pool(self, maps: str, size: int) -> str:
        return self.op("AveragePool", maps, kernel_shape=[1, size], strides=[1, size])

    def finish(self, logits: str, task: Task, any_length: bool) -> bytes:
        """The serialised graph, given logits (batch, members, 1, n_classes)."""
        mean = self.op("ReduceMean", self.op("Softmax", logits, axis=-1), [1, 2], keepdims=0)
        nodes = [*self._nodes, helper.make_node("Identity", [mean], ["probabilities"])]
        graph = helper.make_graph(nodes, "frdw", *signature(task, any_length), self._constants)
        opsets = [helper.make_opsetid("", OPSET)]
        model = helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION)
        return model.SerializeToString()

    def _constant(self, value: Tensor | list[int]) -> str:
        array = (
            value.detach().cpu().float().numpy()
            if isinstance(value, Tensor)
            else np.array(value, dtype=np.int64)
        )
        name = f"constant_{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(array, name))
        return name
