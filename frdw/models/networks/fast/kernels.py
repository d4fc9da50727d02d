"""Operations with hand-written gradients, each standing in for one that torch runs slowly on a CPU.

They are made of ordinary tensor operations, so they run on any device.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.autograd import Function
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

LOG2_E = math.log2(math.e)  # exp2 is vectorised where exp and expm1 may not be


def padded_length(n_times: int, taps: int) -> int:
    """The length after a convolution padded by taps // 2: an even kernel adds one sample."""
    return n_times + 1 - taps % 2


def keep_flags(shape: Sequence[int], rate: float, like: Tensor) -> Tensor | None:
    """Bytes that are 0 with probability `rate`, else 1, or None if nothing is dropped.

    They come from the fewest random bits that give that rate.
    """
    if rate == 0:
        return None
    bits = next((bits for bits in (1, 2, 4, 8) if (rate * 2**bits) % 1 == 0), None)
    if bits is None or like.is_mps:  # which draws no whole words
        return like.new_empty(shape).uniform_().ge_(rate).to(torch.int8)
    count = math.prod(shape)
    words = like.new_empty(-(-count * bits // 64), dtype=torch.int64).random_(-(2**63), None)
    # Shifting whole words brings each field in turn to the bottom of a byte.
    fields = (words >> torch.arange(0, 8, bits, device=like.device)[:, None]).view(torch.uint8)
    keep = fields.bitwise_and_(2**bits - 1)
    if bits > 1:
        keep.ge_(int(rate * 2**bits))
    return keep.view(torch.int8).view(-1)[:count].view(shape)  # signed bytes convert sooner


def _elu_slope(values: Tensor) -> Tensor:
    return values.clamp_max(0).mul_(LOG2_E).exp2_()


def elu(values: Tensor) -> Tensor:
    if values.requires_grad:
        return F.elu(values)
    return _elu_slope(values).sub_(1).clamp_min_(values)


def average_pool(maps: Tensor, size: int) -> Tensor:
    """Over the last axis, dropping a remainder. Either way here is quicker than torch's."""
    if size == 1:
        return maps
    if not _by_strides(maps, size):
        return maps @ _pooling_matrix(maps.shape[-1], size, maps.dtype, maps.device)
    first, second, *others = _phases(maps, size)
    return functools.reduce(Tensor.add_, others, first + second).div_(size)


def _unpool(grad: Tensor, like: Tensor, size: int) -> Tensor:
    """The gradient of `average_pool` on a tensor like this one."""
    if not _by_strides(like, size):
        return grad @ _pooling_matrix(like.shape[-1], size, like.dtype, like.device).T
    spread, share = torch.empty_like(like), grad / size
    spread[..., size * grad.shape[-1] :] = 0
    for phase in _phases(spread, size):
        phase.copy_(share)
    return spread


def _by_strides(maps: Tensor, size: int) -> bool:
    """For these sizes a few sums give the product's very bits, several times sooner."""
    return maps.is_cpu and size in (2, 4)


def _phases(maps: Tensor, size: int) -> list[Tensor]:
    return [maps[..., at : maps.shape[-1] // size * size : size] for at in range(size)]


@functools.lru_cache(maxsize=64)
@torch.inference_mode(False)  # training will use it too
def _pooling_matrix(n_times: int, size: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    bins = torch.arange(n_times, device=device) // size
    return (bins[:, None] == torch.arange(n_times // size, device=device)).to(dtype) / size


class NormEluPool(Function):
    """Training-mode batch norm, ELU and average pooling of (members, maps, batch, time).

    Also gives the batch's mean and variance, (members, maps).
    """

    @staticmethod
    def forward(ctx: Any, maps: Tensor, weight: Tensor, bias: Tensor, eps: float, pool: int) -> Any:
        mean = maps.mean((2, 3), keepdim=True)
        centred = maps - mean
        var = torch.linalg.vector_norm(centred.flatten(2), dim=2).square_()
        var /= maps.shape[2:].numel()
        inverse_std = (var + eps).rsqrt_()
        normed = centred.mul_((weight * inverse_std).view_as(mean)).add_(bias.view_as(mean))
        slope, mean = _elu_slope(normed), mean.view_as(var)
        ctx.save_for_backward(maps, weight, mean, inverse_std, slope)
        ctx.eps, ctx.pool = eps, pool
        ctx.mark_non_differentiable(mean, var)
        return average_pool(normed.clamp_min_(0).add_(slope), pool).sub_(1), mean, var

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor, *_: Tensor) -> Any:
        maps, weight, mean, inverse_std, slope = ctx.saved_tensors
        grad = grad * slope if ctx.pool == 1 else _unpool(grad, slope, ctx.pool).mul_(slope)
        flat = 1, weight.numel(), -1
        d_maps, d_weight, d_bias = torch.ops.aten.native_batch_norm_backward.default(
            *(grad.reshape(flat), maps.reshape(flat), weight.view(-1), None, None),
            *(mean.view(-1), inverse_std.view(-1), True, ctx.eps, [True] * 3),
        )
        return d_maps.view_as(maps), d_weight.view_as(mean), d_bias.view_as(mean), None, None


class Correlate(Function):
    """Correlate (..., rows, time) with kernels (..., taps) as a product with Toeplitz matrices.

    Padded as by `padded_length`. Its cost is quadratic in time, so it suits short rows.
    """

    @staticmethod
    def forward(ctx: Any, rows: Tensor, kernels: Tensor) -> Tensor:
        n_in, taps = rows.shape[-1], kernels.shape[-1]
        n_out = padded_length(n_in, taps)
        # Row t is the kernel moved to output t.
        line = F.pad(kernels, (n_out - 1 - taps // 2, n_in - taps + taps // 2))
        toeplitz = line.unfold(-1, n_in, 1).flip(-2)
        ctx.save_for_backward(rows, toeplitz)
        ctx.taps = taps
        return rows @ toeplitz.mT

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        rows, toeplitz = ctx.saved_tensors
        d_toeplitz = F.pad(grad.mT @ rows, (ctx.taps // 2, ctx.taps // 2))
        *outer, n_out, width = d_toeplitz.shape
        strides = (*d_toeplitz.stride()[:-2], width + 1, 1)
        diagonals = d_toeplitz.as_strided((*outer, n_out, ctx.taps), strides)
        return grad @ toeplitz, diagonals.sum(-2)


class MixAndFilter(Function):
    """Mix (batch, signals, time) by (maps, signals), then correlate with (kernels, taps).

    Gives (kernels, maps of a kernel * batch, time), padded as by `padded_length`.
    Works on spectra.
    """

    @staticmethod
    def forward(ctx: Any, signals: Tensor, spatial: Tensor, kernels: Tensor) -> Tensor:
        n_times, taps = signals.shape[-1], kernels.shape[-1]
        # Long enough that whatever wraps around is padding.
        n_fft = 16 * next_fast_len(-(-max(n_times + taps // 2 + 1, taps) // 16), real=True)
        spectra = torch.view_as_real(torch.fft.rfft(signals.transpose(0, 1), n_fft)).contiguous()
        mixed = (spatial @ spectra.flatten(1)).view(len(kernels), -1, *spectra.shape[2:])
        mixed = torch.view_as_complex(mixed)
        response = torch.fft.rfft(F.pad(kernels, (0, n_fft - taps)).roll(-(taps // 2), -1))[:, None]
        ctx.save_for_backward(spectra, mixed, response, spatial)
        ctx.sizes = n_times, taps, n_fft
        maps = torch.fft.irfft(mixed * response.conj_physical(), n_fft)
        return maps[..., : padded_length(n_times, taps)].contiguous()

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        spectra, mixed, response, spatial = ctx.saved_tensors
        n_times, taps, n_fft = ctx.sizes
        d_maps = torch.fft.rfft(grad, n_fft)
        d_mixed = torch.view_as_real(d_maps * response).reshape(len(spatial), *spectra.shape[1:])
        cross = torch.view_as_real(d_maps.conj_physical_().mul_(mixed)).sum(1)
        d_kernels = torch.fft.irfft(torch.view_as_complex(cross), n_fft).roll(taps // 2, -1)
        # Parseval: every bin but the first and the last stands for two.
        weights = spectra.new_full(spectra.shape[2:], 2 / n_fft)
        weights[0] = weights[-1] = 1 / n_fft
        d_spatial = d_mixed.flatten(1) @ (spectra * weights).flatten(1).T
        d_signals = None
        if ctx.needs_input_grad[0]:
            d_spectra = torch.view_as_complex(torch.tensordot(spatial.T, d_mixed, 1))
            d_signals = torch.fft.irfft(d_spectra, n_fft)[..., :n_times].transpose(0, 1)
        return d_signals, d_spatial, d_kernels[:, :taps]
