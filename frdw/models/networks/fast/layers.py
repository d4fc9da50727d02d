"""Layers that hold every member of an ensemble: each tensor's first axis is the member.

Feature maps are laid out as (members, maps, ...), so that a layer is one batched matrix product.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from frdw.errors import FrdwError
from frdw.models.networks.base import Network
from frdw.models.networks.fast.allocator import keep_freed_memory
from frdw.models.networks.fast.kernels import NormEluPool, average_pool, elu, keep_flags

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
    """Batch normalisation of (members, maps, batch, time), with the layers that follow it."""

    running_mean: Tensor
    running_var: Tensor

    def __init__(self, init: Initializer, maps: int) -> None:
        super().__init__()
        self.weight = init.constant(maps, value=1.0)
        self.bias = init.constant(maps)
        self.register_buffer("running_mean", torch.zeros(init.members, maps))
        self.register_buffer("running_var", torch.ones(init.members, maps))

    def forward(self, maps: Tensor, pool: int = 1, offset: Tensor | None = None) -> Tensor:
        """Normalise, apply ELU and pool by `pool`.

        In training, `offset` (members, maps) stands for a constant added to each map. The batch
        mean would take it off again, so it has no gradient and only moves the running mean.
        """
        if not self.training:
            scale, shift = (part[..., None, None] for part in self.folded())
            return average_pool(elu((maps * scale).add_(shift)), pool)
        pooled, mean, var = NormEluPool.apply(maps, self.weight, self.bias, EPS, pool)
        self.track(mean if offset is None else mean + offset, var, maps.shape[2:].numel())
        return pooled

    @torch.no_grad()
    def track(self, mean: Tensor, var: Tensor, count: int) -> None:
        """Move the running statistics towards those of a batch of `count` values."""
        self.running_mean.lerp_(mean, MOMENTUM)
        self.running_var.lerp_(var * (count / max(count - 1, 1)), MOMENTUM)

    def folded(self) -> tuple[Tensor, Tensor]:
        """The scale and shift of evaluation mode, each (members, maps)."""
        scale = self.weight * torch.rsqrt(self.running_var + EPS)
        return scale, self.bias - self.running_mean * scale


def dropout(values: Tensor, rate: float, training: bool) -> Tensor:
    keep = keep_flags(values.shape, rate if training else 0, values)
    if keep is None:
        return values
    return values * keep.to(values.dtype).mul_(1 / (1 - rate))
