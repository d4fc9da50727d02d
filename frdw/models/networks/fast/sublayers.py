"""The two halves of a pre-norm encoder block, with hand-written gradients that work in place.

Each is layer norm, a linear layer, attention or GELU, a second linear layer, dropout and the
residual sum. Tokens are (members, width, n), weights (members, n_out, n_in) and biases
(members, n_out, 1). The norm's scale and shift are part of the first linear layer.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import Function
from torch.autograd.function import once_differentiable
from torch.nn import functional as F

from frdw.models.networks.fast.attention import attend, attend_backward
from frdw.models.networks.fast.kernels import keep_flags

LAYER_EPS = 1e-5


class SelfAttention(Function):
    """`shape` splits the tokens' last two axes into (heads, head width, batch, time)."""

    @staticmethod
    def forward(
        ctx: Any,
        tokens: Tensor,
        first: Tensor,
        first_bias: Tensor,
        second: Tensor,
        second_bias: Tensor,
        rate: float,
        shape: tuple[int, int, int, int],
    ) -> Tensor:
        normed, inverse_std = _standardize(tokens)
        projected = torch.baddbmm(first_bias, first, normed)
        mixed, saved = attend(projected.view(len(tokens), 3, *shape), rate)
        mixed = mixed.view(tokens.shape)
        result, keep = _add_dropped(tokens, torch.baddbmm(second_bias, second, mixed), rate)
        ctx.save_for_backward(first, second, normed, inverse_std, mixed, keep, *saved)
        ctx.rate = rate
        return result

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        first, second, normed, inverse_std, mixed, keep, *saved = ctx.saved_tensors
        d_mixed, *d_second = _second_backward(grad, second, mixed, keep, ctx.rate)
        d_projected = attend_backward(d_mixed, saved, ctx.rate).view(*first.shape[:2], -1)
        d_first = _first_backward(d_projected, first, normed, inverse_std, grad)
        return *d_first, *d_second, None, None


class FeedForward(Function):
    """The hidden values have dropout as well."""

    @staticmethod
    def forward(
        ctx: Any,
        tokens: Tensor,
        first: Tensor,
        first_bias: Tensor,
        second: Tensor,
        second_bias: Tensor,
        rate: float,
    ) -> Tensor:
        normed, inverse_std = _standardize(tokens)
        expanded = torch.baddbmm(first_bias, first, normed)
        hidden, keep_hidden = F.gelu(expanded), keep_flags(expanded.shape, rate, expanded)
        if keep_hidden is not None:
            hidden.mul_(keep_hidden)
        second = second / (1 - rate)  # dropout's scale, on the smaller factor
        result, keep = _add_dropped(tokens, torch.baddbmm(second_bias, second, hidden), rate)
        ctx.save_for_backward(
            first, second, normed, inverse_std, expanded, hidden, keep_hidden, keep
        )
        ctx.rate = rate
        return result

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> Any:
        first, second, normed, inverse_std, expanded, hidden, keep_hidden, keep = ctx.saved_tensors
        d_hidden, d_second, d_bias = _second_backward(grad, second, hidden, keep, ctx.rate)
        if keep_hidden is not None:
            d_hidden.mul_(keep_hidden)
        torch.ops.aten.gelu_backward.grad_input(d_hidden, expanded, grad_input=d_hidden)
        d_first = _first_backward(d_hidden, first, normed, inverse_std, grad)
        return *d_first, d_second.div_(1 - ctx.rate), d_bias, None


def _standardize(tokens: Tensor) -> tuple[Tensor, Tensor]:
    """The tokens with mean 0 and variance 1, and the factor that took them there."""
    centred = torch.sub(tokens, tokens.sum(1, keepdim=True), alpha=1 / tokens.shape[1])
    inverse_std = (centred * centred).mean(1, keepdim=True).add_(LAYER_EPS).rsqrt_()
    return centred.mul_(inverse_std), inverse_std


def _add_dropped(tokens: Tensor, update: Tensor, rate: float) -> tuple[Tensor, Tensor | None]:
    """`tokens + dropout(update)`, written over `update`, and dropout's flags."""
    keep = keep_flags(update.shape, rate, update)
    if keep is None:
        return update.add_(tokens), None
    return torch.addcmul(tokens, update, keep, value=1 / (1 - rate), out=update), keep


def _second_backward(
    grad: Tensor, weight: Tensor, values: Tensor, keep: Tensor | None, rate: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Back through dropout and a linear layer: the gradients of its values, weight and bias."""
    if keep is not None:
        grad = keep.to(grad.dtype).mul_(grad).mul_(1 / (1 - rate))
    return weight.mT.bmm(grad), grad.bmm(values.mT), grad.sum(2, keepdim=True)


def _first_backward(
    grad: Tensor, weight: Tensor, normed: Tensor, inverse_std: Tensor, d_residual: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Back through a linear layer and the norm: the gradients of the tokens, weight and bias."""
    # The norm takes the mean off the gradient. Taking it off the weight does the same.
    d_normed = (weight - weight.mean(2, keepdim=True)).mT.bmm(grad)
    along = (d_normed * normed).sum(1, keepdim=True)
    d_normed.addcmul_(normed, along, value=-1 / normed.shape[1])
    d_tokens = torch.addcmul(d_residual, d_normed, inverse_std, out=d_normed)
    return d_tokens, grad.bmm(normed.mT), grad.sum(2, keepdim=True)
