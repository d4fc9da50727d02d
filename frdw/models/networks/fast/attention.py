"""Scaled dot-product attention over a few dozen tokens, with dropout, and its gradient.

The softmax's divisor and dropout's scale are applied to the small result, not to the weights.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import torch
from torch import Tensor

from frdw.models.networks.fast.kernels import LOG2_E, keep_flags

CACHED_SCORES = 2**19  # a CPU works on about this many at a time, so that they stay in its cache
SAFE_TOTAL = 2.0**32  # a softmax's divisor up to this, or down to its inverse, loses no precision


def attend(projected: Tensor, rate: float) -> tuple[Tensor, list[Tensor | None]]:
    """Attend with queries, keys and values as (members, 3, heads, width, batch, tokens).

    Gives (members, heads, width, batch, tokens), and the tensors that `attend_backward` needs.
    """
    members, _, heads, width, batch, n_tokens = projected.shape
    stacked = projected.permute(1, 0, 2, 4, 3, 5).reshape(3, -1, width, n_tokens)
    n_heads = members * heads * batch
    keep = keep_flags((n_heads, n_tokens, n_tokens), rate, stacked)
    mixed, total = stacked.new_empty(stacked.shape[1:]), stacked.new_empty(n_heads, n_tokens)
    all_weights = []
    for queries, keys, values, flags, product, sums in _groups(*stacked, keep, mixed, total):
        weights = _softmax_numerators(queries, keys, sums)
        torch.bmm(values, _kept(weights, flags), out=product)
        all_weights.append(weights)
    total = total.view(members, heads, 1, batch, n_tokens)
    result = mixed.view(members, heads, batch, width, n_tokens).transpose(2, 3).contiguous()
    result.div_(total * (1 - rate))
    return result, [stacked, keep, total, result, *all_weights]


def attend_backward(grad: Tensor, saved: Sequence[Any], rate: float) -> Tensor:
    """From the gradient of `attend`'s result to that of `projected`."""
    stacked, keep, total, result, *all_weights = saved
    members, heads, width, batch, n_tokens = result.shape
    grad = grad.view_as(result) / total
    d_total = (grad * result).sum(2).view(-1, 1, n_tokens)
    d_mixed = grad.div_(1 - rate).transpose(2, 3).reshape(stacked.shape[1:]).contiguous()
    d_stacked, scale = stacked.new_empty(stacked.shape), 1 / math.sqrt(width)
    groups = _groups(*stacked, *d_stacked, keep, d_mixed, d_total)
    for group, weights in zip(groups, all_weights, strict=True):
        queries, keys, values, d_queries, d_keys, d_values, flags, d_product, d_sums = group
        kept = _kept(weights, flags)
        torch.bmm(d_product, kept.mT, out=d_values)
        d_scores = values.mT.bmm(d_product).mul_(kept).addcmul_(weights, d_sums, value=-1)
        d_queries.baddbmm_(keys, d_scores, beta=0, alpha=scale)
        d_keys.baddbmm_(queries, d_scores.mT, beta=0, alpha=scale)
    d_stacked = d_stacked.view(3, members, heads, batch, width, n_tokens)
    return d_stacked.permute(1, 0, 2, 4, 3, 5).contiguous()


def _groups(first: Tensor, *others: Tensor | None) -> Iterator[tuple[Any, ...]]:
    """The pieces of (heads, ..., tokens) tensors to work on together. A GPU takes them whole."""
    size = max(CACHED_SCORES // first.shape[-1] ** 2 if first.is_cpu else len(first), 1)
    pieces = [repeat(None) if other is None else other.split(size) for other in others]
    return zip(first.split(size), *pieces, strict=False)


def _softmax_numerators(queries: Tensor, keys: Tensor, sums: Tensor) -> Tensor:
    """Unnormalised weights (heads, keys, queries). Their sums over the keys go into `sums`."""
    n_heads, width, n_tokens = queries.shape
    weights, scale = queries.new_empty(n_heads, n_tokens, n_tokens), LOG2_E / math.sqrt(width)
    # Subtracting each query's top score only keeps the powers in range, and is slow on a CPU.
    # A GPU would have to stop for the check.
    if queries.is_cpu:
        torch.sum(weights.baddbmm_(keys.mT, queries, beta=0, alpha=scale).exp2_(), 1, out=sums)
        low, high = torch.aminmax(sums)
        if low.item() > 1 / SAFE_TOTAL and high.item() < SAFE_TOTAL:
            return weights
    scores = weights.baddbmm_(keys.mT, queries, beta=0, alpha=scale)
    # The floor keeps clear of subnormal numbers, which are slow.
    weights = scores.sub_(scores.amax(1, keepdim=True)).clamp_min_(-64).exp2_()
    torch.sum(weights, 1, out=sums)
    return weights


def _kept(weights: Tensor, keep: Tensor | None) -> Tensor:
    """The weights after dropout. Computing them twice is as quick as storing them."""
    if keep is None:
        return weights
    return keep.to(weights.dtype).mul_(weights)
