"""braindecode's EEGNet (Lawhern et al., 2018), rearranged to train several times faster."""

import warnings

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from frdw.dsp.timing import at_rate
from frdw.errors import FrdwError
from frdw.models.networks.fast import layers
from frdw.models.networks.fast.front_end import FrontEnd, depthwise, suits_onednn
from frdw.models.networks.fast.graph import Graph
from frdw.models.networks.fast.kernels import Correlate, elu, padded_length
from frdw.models.networks.stock import braindecode_models
from frdw.models.task import Task

STOCK_NAMES = {
    "front.temporal": "conv_temporal.weight",
    "front.temporal_norm": "bnorm_temporal",
    "front.spatial": "conv_spatial.parametrizations.weight.original",
    "front.spatial_norm": "bnorm_1",
    "depthwise": "conv_separable_depth.weight",
    "pointwise": "conv_separable_point.weight",
    "norm": "bnorm_2",
    "classifier": "final_layer.conv_classifier.weight",
    "classifier_bias": "final_layer.conv_classifier.bias",
}


def stock_name(name: str) -> str:
    """What braindecode calls one of our parameters or buffers."""
    module, _, leaf = name.rpartition(".")
    return STOCK_NAMES.get(name) or f"{STOCK_NAMES[module]}.{leaf}"


class EEGNet(layers.StackedNetwork):
    """`kernel` is in samples at 250 Hz; it and the other spans keep their duration at any rate."""

    def __init__(
        self,
        task: Task,
        *,
        members: int,
        seed: int,
        f1: int = 8,
        depth: int = 2,
        kernel: int = 64,
        dropout: float = 0.25,
    ) -> None:
        super().__init__()
        layers.check_counts(members=members, f1=f1, depth=depth, kernel=kernel)
        layers.check_rates(dropout=dropout)
        self.task, self.members, self.dropout = task, members, dropout
        taps, pool, second_taps, self.pool = (at_rate(n, task.sfreq) for n in (kernel, 4, 16, 8))
        if task.n_times < pool * self.pool:
            raise FrdwError(
                f"EEGNet needs a window of at least {pool * self.pool} samples at "
                f"{task.sfreq:g} Hz; got {task.n_times}. Raise `window`."
            )
        n_pooled = padded_length(task.n_times, taps) // pool
        n_features = padded_length(n_pooled, second_taps) // self.pool

        init, maps = layers.Initializer(members, seed), f1 * depth
        self.front = FrontEnd(init, task.n_signals, f1, depth, taps, pool)
        self.depthwise = init.uniform(maps, second_taps)
        self.pointwise = init.uniform(maps, maps)
        self.norm = layers.BatchNorm(init, maps)
        self.classifier = init.uniform(task.n_classes, maps * n_features)
        self.classifier_bias = init.constant(task.n_classes)

    def _logits(self, windows: Tensor) -> Tensor:
        if self.training or torch.is_grad_enabled() or not suits_onednn(windows):
            features = self._features(windows)
        else:
            features = self._features_by_convolution(windows)
        return torch.baddbmm(self.classifier_bias[:, None], features, self.classifier.mT)

    def _features(self, windows: Tensor) -> Tensor:
        """The classifier's input, (members, batch, n_features)."""
        maps = layers.dropout(self.front(windows), self.dropout, self.training)
        maps = Correlate.apply(maps, self.depthwise)
        maps = self.norm(self.pointwise.bmm(maps.flatten(2)).view_as(maps), self.pool)
        return layers.dropout(maps, self.dropout, self.training).transpose(1, 2).flatten(2)

    def _features_by_convolution(self, windows: Tensor) -> Tensor:
        """The same in evaluation mode, with the maps kept innermost until the end."""
        maps = depthwise(self.front.by_convolution(windows), self.depthwise)
        maps = F.conv2d(maps, *self._folded_pointwise(), groups=self.members)
        pooled = F.avg_pool2d(elu(maps), (1, self.pool))
        return pooled.reshape(len(windows), self.members, -1).transpose(0, 1)

    def _folded_pointwise(self) -> tuple[Tensor, Tensor]:
        """The weight and bias of a grouped convolution that includes the last norm."""
        scale, shift = self.norm.folded()
        return (self.pointwise * scale[..., None]).flatten(0, 1)[..., None, None], shift.flatten()

    @torch.no_grad()
    def to_onnx(self, any_length: bool = False) -> bytes:
        """The classifier fixes the length, so `any_length` changes nothing."""
        graph = Graph()
        maps = graph.front_end(*self.front.folded(), self.front.pool)
        maps = graph.depthwise(maps, self.depthwise)
        maps = graph.op("Conv", maps, *self._folded_pointwise(), group=self.members)
        maps = graph.pool(graph.op("Elu", maps), self.pool)
        features = graph.op("Reshape", maps, [0, self.members, 1, self.classifier.shape[-1]])
        logits = graph.op("MatMul", features, self.classifier.mT)
        logits = graph.op("Add", logits, self.classifier_bias[:, None])
        return graph.finish(logits, self.task, any_length=False)

    def to_braindecode(self, member: int = 0) -> nn.Module:
        """One member as a stock `braindecode.models.EEGNet`, in the same mode and place."""
        models = braindecode_models()
        with warnings.catch_warnings(), torch.random.fork_rng(devices=[]):
            warnings.simplefilter("ignore")
            stock = models.EEGNet(
                n_chans=self.task.n_signals,
                n_outputs=self.task.n_classes,
                n_times=self.task.n_times,
                F1=self.front.temporal.shape[1],
                D=self.front.depth,
                kernel_length=self.front.taps,
                depthwise_kernel_length=self.depthwise.shape[-1],
                pool1_kernel_size=self.front.pool,
                pool2_kernel_size=self.pool,
                batch_norm_momentum=layers.MOMENTUM,
                batch_norm_eps=layers.EPS,
                drop_prob=self.dropout,
            ).to(self.classifier)
        targets = stock.state_dict()
        for name, tensor in self.member_state(member).items():
            target = targets[stock_name(name)]
            target.copy_(tensor.view_as(target))
        return stock.train(self.training)

    to_torch = to_braindecode
