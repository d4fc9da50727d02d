"""EEGNet's first block, with the spatial convolution moved ahead of the temporal one.

The plain order is temporal convolution, batch norm, spatial convolution, batch norm, ELU, pooling.
The first three are linear for given statistics, so they commute. The first norm's statistics
belong to maps that are then never computed, but they follow from the input's lagged moments.
"""

import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn
from torch.nn import functional as F

from frdw.models.networks.layers import (
    BatchNorm,
    Initializer,
    padded_length,
    pooling_matrix,
)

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
        if not self.training:
            spatial, kernels, shift = self.folded()
            maps = self._convolve(signals, spatial, kernels) + shift[..., None, None]
        else:
            mean, covariance = lagged_moments(signals.detach(), self.taps)
            mean = self.temporal @ mean
            var = ((self.temporal @ covariance) * self.temporal).sum(-1).clamp_min(0)
            n_out = padded_length(signals.shape[-1], self.taps)
            self.temporal_norm.track(mean, var, signals.shape[:2].numel() * n_out)
            spatial, kernels, offset = self._linear(*self.temporal_norm.affine(mean, var))
            maps = self.spatial_norm(
                self._convolve(signals, spatial, kernels) + offset[..., None, None]
            )
        return F.elu_(maps) @ pooling_matrix(maps.shape[-1], self.pool, maps)

    def folded(self) -> tuple[Tensor, Tensor, Tensor]:
        """Spatial filters, kernels and shifts, each (members, maps, ...), with both norms in."""
        spatial, kernels, offset = self._linear(*self.temporal_norm.folded())
        scale, shift = self.spatial_norm.folded()
        return spatial, kernels * scale[..., None], offset * scale + shift

    def _linear(self, scale: Tensor, shift: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The same as `folded`, up to the second norm, given the first one's scale and shift."""
        spatial = self.spatial.flatten(0, 1).renorm(2, 0, MAX_NORM).view_as(self.spatial)
        kernels = (self.temporal * scale[..., None]).repeat_interleave(self.depth, 1)
        return spatial, kernels, shift.repeat_interleave(self.depth, 1) * spatial.sum(-1)

    def _convolve(self, signals: Tensor, spatial: Tensor, kernels: Tensor) -> Tensor:
        n_times, pad = signals.shape[-1], self.taps // 2
        n_fft = next_fast_len(max(n_times + pad + 1, self.taps), real=True)
        spectra = torch.view_as_real(torch.fft.rfft(signals.transpose(0, 1), n_fft)).contiguous()
        mixed = (spatial @ spectra.flatten(1)).unflatten(-1, spectra.shape[1:])
        centred = F.pad(kernels, (0, n_fft - self.taps)).roll(-pad, -1)
        response = torch.fft.rfft(centred).conj()[:, :, None]
        maps = torch.fft.irfft(torch.view_as_complex(mixed) * response, n_fft)
        return maps[..., : padded_length(n_times, self.taps)]
