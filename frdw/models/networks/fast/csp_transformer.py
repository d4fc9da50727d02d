"""CSP-filtered signals through a convolutional embedding and a small transformer."""

import torch
from torch import Tensor, nn

from frdw.dsp.arrays import FloatArray
from frdw.dsp.csp import csp_one_vs_rest, csp_pair
from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.models.networks.csp_transformer import TEMPORAL_FILTERS, PlainCSPTransformer
from frdw.models.networks.fast import layers
from frdw.models.networks.fast.encoder import WIDTH, EncoderBlock, NormedLinear
from frdw.models.networks.fast.front_end import FrontEnd
from frdw.models.networks.fast.graph import Graph
from frdw.models.networks.fast.kernels import Correlate
from frdw.models.task import Task

FILTERS_PER_CLASS = 4


class CSPTransformer(layers.StackedNetwork):
    """Takes windows of any length that leaves a token: 4 samples or more at 250 Hz."""

    shared = ("csp",)
    csp: Tensor

    def __init__(
        self,
        task: Task,
        *,
        members: int,
        seed: int,
        dropout: float = 0.25,
        encoder_dropout: float = 0.5,
        blocks: int = 3,
    ) -> None:
        super().__init__()
        layers.check_counts(members=members, blocks=blocks)
        layers.check_rates(dropout=dropout, encoder_dropout=encoder_dropout)
        self.task, self.members = task, members
        self.dropout, self.encoder_dropout = dropout, encoder_dropout
        taps, pool, second_taps = (at_rate(n, task.sfreq) for n in (64, 4, 16))
        if task.n_times < pool:
            raise FrdwError(
                f"CSP+Transformer needs a window of at least {pool} samples at "
                f"{task.sfreq:g} Hz; got {task.n_times}. Raise `window`."
            )
        self._n_each = min(FILTERS_PER_CLASS, task.n_signals)
        n_filters = task.n_signals if task.n_classes == 2 else task.n_classes * self._n_each
        self.register_buffer("csp", torch.eye(n_filters, task.n_signals))

        init = layers.Initializer(members, seed)
        self.front = FrontEnd(
            init, n_filters, TEMPORAL_FILTERS, WIDTH // TEMPORAL_FILTERS, taps, pool
        )
        self.depthwise = init.uniform(WIDTH, second_taps)
        self.norm = layers.BatchNorm(init, WIDTH)
        self.blocks = nn.Sequential(*(EncoderBlock(init, encoder_dropout) for _ in range(blocks)))
        self.classifier = NormedLinear(init, task.n_classes)

    def prepare(self, class_covariances: FloatArray) -> None:
        if self.task.n_classes == 2:
            filters = csp_pair(class_covariances[0], class_covariances[1], len(self.csp))
        else:
            filters = csp_one_vs_rest(class_covariances, self._n_each)
        self.csp.copy_(torch.from_numpy(filters).to(self.csp.dtype))

    def _logits(self, windows: Tensor) -> Tensor:
        maps = layers.dropout(self.front(self.csp @ windows), self.dropout, self.training)
        maps = self.norm(Correlate.apply(maps, self.depthwise))
        maps = self.blocks(layers.dropout(maps, self.dropout, self.training))
        return self.classifier(maps.mean(-1)).mT.contiguous()

    def to_torch(self, member: int = 0) -> nn.Module:
        return PlainCSPTransformer(self, member)

    @torch.no_grad()
    def to_onnx(self, any_length: bool = False) -> bytes:
        graph = Graph()
        spatial, kernels, shift = self.front.folded()
        maps = graph.front_end(spatial @ self.csp, kernels, shift, self.front.pool)
        scale, shift = self.norm.folded()
        maps = graph.op("Elu", graph.depthwise(maps, self.depthwise * scale[..., None], shift))
        maps = graph.op("Reshape", maps, [0, self.members, WIDTH, -1])
        tokens = graph.op("Transpose", maps, perm=[0, 1, 3, 2])
        for block in self.blocks:
            assert isinstance(block, EncoderBlock)
            tokens = block.write(graph, tokens)
        logits = self.classifier.write(graph, graph.op("ReduceMean", tokens, [2]))
        return graph.finish(logits, self.task, any_length)
