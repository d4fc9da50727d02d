"""A pre-norm transformer encoder block for every member at once."""

import math

import torch
from torch import Tensor, nn

from frdw.models.networks.fast.graph import Graph
from frdw.models.networks.fast.layers import Initializer
from frdw.models.networks.fast.sublayers import LAYER_EPS, FeedForward, SelfAttention

WIDTH = 16
HEADS = 4
HIDDEN = 64
HEAD_WIDTH = WIDTH // HEADS


class Linear(nn.Module):
    """The weights of a layer from (members, n_in, n) to (members, n_out, n)."""

    def __init__(self, init: Initializer, n_in: int, n_out: int) -> None:
        super().__init__()
        self.weight = init.uniform(n_out, n_in)
        self.bias = init.uniform(n_out, 1, bound=1 / math.sqrt(n_in))

    def write(self, graph: Graph, tokens: str) -> str:
        """The layer in a graph, whose tokens are (batch, members, n, width)."""
        return graph.op("Add", graph.op("MatMul", tokens, self.weight.mT), self.bias.mT)


class NormedLinear(Linear):
    """Layer norm, then a linear layer that takes over the norm's scale and shift."""

    def __init__(self, init: Initializer, n_out: int) -> None:
        super().__init__(init, WIDTH, n_out)
        self.norm_weight = init.constant(1, WIDTH, value=1.0)
        self.norm_bias = init.constant(WIDTH, 1)

    def folded(self) -> tuple[Tensor, Tensor]:
        return self.weight * self.norm_weight, torch.baddbmm(self.bias, self.weight, self.norm_bias)

    def forward(self, values: Tensor) -> Tensor:
        centred = values - values.mean(1, keepdim=True)
        normed = centred * torch.rsqrt((centred * centred).mean(1, keepdim=True) + LAYER_EPS)
        weight, bias = self.folded()
        return torch.baddbmm(bias, weight, normed)

    def write(self, graph: Graph, tokens: str) -> str:
        weight, bias = self.folded()
        normed = graph.op("LayerNormalization", tokens, torch.ones(WIDTH), epsilon=LAYER_EPS)
        return graph.op("Add", graph.op("MatMul", normed, weight.mT), bias.mT)


class EncoderBlock(nn.Module):
    """`nn.TransformerEncoderLayer(norm_first=True)` with GELU on (members, width, batch, time)."""

    def __init__(self, init: Initializer, rate: float) -> None:
        super().__init__()
        self.rate = rate
        self.project = NormedLinear(init, 3 * WIDTH)
        self.merge = Linear(init, WIDTH, WIDTH)
        self.expand = NormedLinear(init, HIDDEN)
        self.contract = Linear(init, HIDDEN, WIDTH)

    def forward(self, maps: Tensor) -> Tensor:
        rate = self.rate if self.training else 0
        weights = *self.project.folded(), self.merge.weight, self.merge.bias
        shape = HEADS, HEAD_WIDTH, *maps.shape[2:]
        tokens = SelfAttention.apply(maps.flatten(2), *weights, rate, shape)
        weights = *self.expand.folded(), self.contract.weight, self.contract.bias
        return FeedForward.apply(tokens, *weights, rate).view(maps.shape)

    def write(self, graph: Graph, tokens: str) -> str:
        heads = graph.op("Reshape", self.project.write(graph, tokens), [0, 0, 0, -1, HEAD_WIDTH])
        heads = graph.op("Transpose", heads, perm=[0, 1, 3, 2, 4])
        queries, keys, values = (
            graph.op("Slice", heads, [part * HEADS], [(part + 1) * HEADS], [2]) for part in range(3)
        )
        scores = graph.op("MatMul", queries, graph.op("Transpose", keys, perm=[0, 1, 2, 4, 3]))
        scores = graph.op("Mul", scores, torch.tensor(1 / math.sqrt(HEAD_WIDTH)))
        mixed = graph.op("MatMul", graph.op("Softmax", scores, axis=-1), values)
        mixed = graph.op("Transpose", mixed, perm=[0, 1, 3, 2, 4])
        mixed = graph.op("Reshape", mixed, [0, 0, 0, WIDTH])
        tokens = graph.op("Add", tokens, self.merge.write(graph, mixed))
        hidden = graph.op("Gelu", self.expand.write(graph, tokens))
        return graph.op("Add", tokens, self.contract.write(graph, hidden))
