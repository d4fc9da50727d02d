"""Layers that hold every member of an ensemble: each tensor's first axis is the member.

Feature maps are laid out as (members, maps, ...), so that a layer is one batched matrix product.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from frdw.errors import FrdwError
from frdw.models.networks.allocator import keep_freed_memory
from frdw.models.networks.base import Network
from frdw.models.networks.kernels import NormElu, elu, keep_mask, padded_length

MOMENTUM = 0.1
EPS = 1e-3  # braindecode's, for EEGNet


def member_seed(seed: int, member: int) -> int:
    """A seed that does not depend on the ensemble's size, nor recur in the next seed's ensemble."""
    return int(np.random.SeedSequence([seed % 2**64, member]).generate_state(1)[0])


def check_counts(**counts: int) -> None:
    for name, value in counts.items():
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
            raise FrdwError(f"model.{name} must be a whole number, 1 or more; got {value!r}.")


def check_rates(**rates: float) -> None:
    for name, value in rates.items():
        if not isinstance(value, int | float) or not 0 <= value < 1:
            raise FrdwError(f"model.{name} must be at least 0 and below 1; got {value!r}.")


class Initializer:
    """Draws each member's weights from a generator of its own."""

    def __init__(self, members: int, seed: int) -> None:
        self.members = members
        self._generators = [
            torch.Generator().manual_seed(member_seed(seed, member)) for member in range(members)
        ]

    def uniform(self, *shape: int, bound: float | None = None) -> nn.Parameter:
        """By default within torch's own bound for a layer whose inputs are the last axis."""
        bound = bound or 1 / math.sqrt(shape[-1])
        draws = [torch.empty(shape).uniform_(-bound, bound, generator=g) for g in self._generators]
        return nn.Parameter(torch.stack(draws))

    def constant(self, *shape: int, value: float = 0.0) -> nn.Parameter:
        return nn.Parameter(torch.full((self.members, *shape), value))


class StackedNetwork(Network):
    """A network whose tensors, but for those in `shared`, have the member as their first axis."""

    shared: Sequence[str] = ()

    def __init__(self) -> None:
        super().__init__()
        keep_freed_memory()

    def forward(self, windows: Tensor) -> Tensor:
        # Spectra and lagged moments need full precision, whatever the Trainer's is.
        kind = windows.device.type
        with torch.autocast(
            kind if torch.amp.is_autocast_available(kind) else "cpu", enabled=False
        ):
            return self._logits(windows)

    @abstractmethod
    def _logits(self, windows: Tensor) -> Tensor: ...

    def member_state(self, member: int) -> dict[str, Tensor]:
        state = self.state_dict()
        return {name: state[name][member].clone() for name in state if name not in self.shared}

    def load_member_state(self, member: int, state: dict[str, Tensor]) -> None:
        for name, tensor in self.state_dict().items():
            if name not in self.shared:
                tensor[member] = state[name]


class BatchNorm(nn.Module):
    """Batch normalisation of (members, maps, ...) over the trailing axes."""

    running_mean: Tensor
    running_var: Tensor

    def __init__(self, init: Initializer, maps: int) -> None:
        super().__init__()
        self.weight = init.constant(maps, value=1.0)
        self.bias = init.constant(maps)
        self.register_buffer("running_mean", torch.zeros(init.members, maps))
        self.register_buffer("running_var", torch.ones(init.members, maps))

    def elu(self, maps: Tensor, offset: Tensor | None = None) -> Tensor:
        """Normalise, then apply ELU.

        In training, `offset` (members, maps) stands for a constant added to each map. The batch
        mean would take it off again, so it has no gradient and only moves the running mean.
        """
        rows = maps.reshape(self.weight.numel(), -1)
        if not self.training:
            scale, shift = self.folded()
            return elu((rows * scale.view(-1, 1)).add_(shift.view(-1, 1))).view(maps.shape)
        rows, mean, var = NormElu.apply(rows, self.weight.view(-1), self.bias.view(-1), EPS)
        mean = mean.view_as(self.bias)
        self.track(mean if offset is None else mean + offset, var.view_as(mean), rows.shape[1])
        return rows.view(maps.shape)

    @torch.no_grad()
    def track(self, mean: Tensor, var: Tensor, count: int) -> None:
        """Move the running statistics towards those of a batch of `count` values."""
        self.running_mean.lerp_(mean, MOMENTUM)
        self.running_var.lerp_(var * (count / max(count - 1, 1)), MOMENTUM)

    def affine(self, mean: Tensor, var: Tensor) -> tuple[Tensor, Tensor]:
        """The scale and shift, each (members, maps), that normalise by these statistics."""
        scale = self.weight * torch.rsqrt(var + EPS)
        return scale, self.bias - mean * scale

    def folded(self) -> tuple[Tensor, Tensor]:
        """The scale and shift of evaluation mode."""
        return self.affine(self.running_mean, self.running_var)


def dropout(values: Tensor, rate: float, training: bool) -> Tensor:
    if not training or rate == 0:
        return values
    return values * keep_mask(values, rate).mul_(1 / (1 - rate))


def average_pool(maps: Tensor, size: int) -> Tensor:
    """Over the last axis, dropping a remainder. As a matrix product it is quicker than torch's."""
    return maps @ _pooling_matrix(maps.shape[-1], size, maps.dtype, maps.device)


@functools.lru_cache(maxsize=64)
@torch.inference_mode(False)  # training will use it too
def _pooling_matrix(n_times: int, size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    bins = torch.arange(n_times, device=device) // size
    return (bins[:, None] == torch.arange(n_times // size, device=device)).to(dtype) / size


def depthwise(maps: Tensor, kernels: Tensor) -> Tensor:
    """Correlate (members, maps, batch, time) with (members, maps, taps), padded by taps // 2."""
    n_in, taps = maps.shape[-1], kernels.shape[-1]
    n_out = padded_length(n_in, taps)
    # Row t is the kernel moved to output t. Toeplitz products beat grouped convolutions here.
    line = F.pad(kernels, (n_out - 1 - taps // 2, n_in - taps + taps // 2))
    return maps @ line.unfold(-1, n_in, 1).flip(-2).transpose(-1, -2)
