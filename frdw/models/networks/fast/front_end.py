"""EEGNet's first block, with the spatial convolution moved ahead of the temporal one.

The plain order is temporal convolution, batch norm, spatial convolution, batch norm, ELU, pooling.
The first three are linear for given statistics, so they commute. The first norm's statistics
belong to maps that are then never computed, but they follow from the input's lagged moments.
"""

import math

import torch
from torch import Tensor, nn
from torch.backends import mkldnn
from torch.nn import functional as F

from frdw.models.networks.fast.kernels import MixAndFilter, average_pool, elu, padded_length
from frdw.models.networks.fast.layers import EPS, BatchNorm, Initializer

MAX_NORM = 1.0


def lagged_moments(signals: Tensor, taps: int) -> tuple[Tensor, Tensor]:
    """The mean (taps,) and covariance (taps, taps) of what a sliding kernel sees of (..., time)."""
    rows = signals.reshape(-1, signals.shape[-1])
    pad, n_out = taps // 2, padded_length(rows.shape[1], taps)
    count = len(rows) * n_out
    mean = F.pad(rows.sum(0), (pad, pad)).unfold(0, taps, 1).sum(0) / count
    gram = F.pad(rows.T @ rows, (pad, pad, pad, pad))
    along_diagonal = gram.as_strided((n_out, taps, taps), (len(gram) + 1, len(gram), 1))
    return mean, torch.addr(along_diagonal.sum(0), mean, mean, beta=1 / count, alpha=-1)


def suits_onednn(signals: Tensor) -> bool:
    return signals.is_cpu and signals.dtype == torch.float32 and mkldnn.is_available()


def depthwise(maps: Tensor, kernels: Tensor, shift: Tensor | None = None) -> Tensor:
    """Correlate (batch, members * maps, 1, time) with (members, maps, taps), padded by half."""
    weight, padding = kernels.flatten(0, 1)[:, None, None], (0, kernels.shape[-1] // 2)
    return F.conv2d(maps, weight, shift, padding=padding, groups=len(weight))


class FrontEnd(nn.Module):
    """From (batch, n_signals, time) to (members, f1 * depth, batch, pooled time)."""

    def __init__(
        self, init: Initializer, n_signals: int, f1: int, depth: int, taps: int, pool: int
    ) -> None:
        super().__init__()
        self.depth, self.taps, self.pool = depth, taps, pool
        maps = f1 * depth
        self.temporal = init.uniform(f1, taps)
        self.temporal_norm = BatchNorm(init, f1)
        glorot = math.sqrt(6 / (n_signals + maps * n_signals))
        self.spatial = init.uniform(maps, n_signals, bound=glorot)
        self.spatial_norm = BatchNorm(init, maps)

    def forward(self, signals: Tensor) -> Tensor:
        if self.training:
            return self._with_batch_statistics(signals)
        if suits_onednn(signals):
            maps = self.by_convolution(signals)[:, :, 0]
            return maps.transpose(0, 1).contiguous().unflatten(0, self.spatial.shape[:2])
        spatial, kernels, shift = self.folded()
        maps = _mix_and_filter(signals, spatial, kernels) + shift[..., None, None]
        return average_pool(elu(maps), self.pool)

    def by_convolution(self, signals: Tensor) -> Tensor:
        """In evaluation mode, to (batch, members * maps, 1, pooled time) with the maps innermost.

        In that layout oneDNN beats the FFT, though not at gradients.
        """
        spatial, kernels, shift = self.folded()
        image = signals.mT.contiguous()[:, None].permute(0, 3, 1, 2)
        mixed = F.conv2d(image, spatial.flatten(0, 1)[..., None, None])
        mixed = mixed.contiguous(memory_format=torch.channels_last)
        return F.avg_pool2d(elu(depthwise(mixed, kernels, shift.flatten())), (1, self.pool))

    def folded(self) -> tuple[Tensor, Tensor, Tensor]:
        """Spatial filters, kernels and shifts, each (members, maps, ...), with both norms in."""
        spatial = self._constrained()
        first_scale, first_shift = self.temporal_norm.folded()
        scale, shift = self.spatial_norm.folded()
        kernels = (self.temporal * first_scale[..., None]).repeat_interleave(self.depth, 1)
        return (
            spatial,
            kernels * scale[..., None],
            self._offset(first_shift, spatial) * scale + shift,
        )

    def _with_batch_statistics(self, signals: Tensor) -> Tensor:
        norm, spatial = self.temporal_norm, self._constrained()
        lag_mean, lag_covariance = lagged_moments(signals, self.taps)
        var = ((self.temporal @ lag_covariance) * self.temporal).sum(-1).clamp_min(0)
        scale = norm.weight * torch.rsqrt(var + EPS)
        with torch.no_grad():
            mean, n_out = self.temporal @ lag_mean, padded_length(signals.shape[-1], self.taps)
            norm.track(mean, var, signals.shape[:2].numel() * n_out)
            offset = self._offset(norm.bias - mean * scale, spatial)
        maps = _mix_and_filter(signals, spatial, self.temporal * scale[..., None])
        return self.spatial_norm(maps, self.pool, offset)

    def _constrained(self) -> Tensor:
        return self.spatial.flatten(0, 1).renorm(2, 0, MAX_NORM).view_as(self.spatial)

    def _offset(self, first_shift: Tensor, spatial: Tensor) -> Tensor:
        """What the first norm's shift adds to each map."""
        return first_shift.repeat_interleave(self.depth, 1) * spatial.sum(-1)


def _mix_and_filter(signals: Tensor, spatial: Tensor, kernels: Tensor) -> Tensor:
    """To (members, maps, batch, time). Neighbouring maps share a kernel if there are fewer."""
    maps = MixAndFilter.apply(signals, spatial.flatten(0, 1), kernels.flatten(0, 1))
    return maps.view(*spatial.shape[:2], len(signals), -1)
