import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional as F

from frdw.models.networks.fast import attention
from frdw.models.networks.fast.front_end import lagged_moments
from frdw.models.networks.fast.kernels import Correlate, MixAndFilter
from frdw.models.networks.fast.layers import dropout
from frdw.models.networks.fast.sublayers import FeedForward, SelfAttention

LENGTHS, TAPS = st.integers(1, 70), st.integers(1, 40)


def normal(*shape):
    values = np.random.default_rng(shape).normal(size=shape)
    return torch.tensor(values, requires_grad=True)


def assert_same_with_gradients(found, expected, inputs):
    torch.testing.assert_close(found, expected)
    cotangent = normal(*found.shape).detach()
    torch.testing.assert_close(
        *(torch.autograd.grad(result, inputs, cotangent) for result in (found, expected))
    )


@given(LENGTHS, TAPS)
def test_mixing_and_filtering_is_a_convolution(n_times, taps):
    inputs = signals, spatial, kernels = normal(2, 3, n_times), normal(4, 3), normal(4, taps)
    expected = F.conv1d(spatial @ signals, kernels[:, None], padding=taps // 2, groups=4)
    assert_same_with_gradients(MixAndFilter.apply(*inputs), expected.transpose(0, 1), inputs)


@given(LENGTHS, TAPS)
def test_the_toeplitz_product_is_a_convolution(n_times, taps):
    inputs = maps, kernels = normal(1, 3, 2, n_times), normal(1, 3, taps)
    expected = F.conv1d(maps[0].transpose(0, 1), kernels[0, :, None], padding=taps // 2, groups=3)
    assert_same_with_gradients(Correlate.apply(*inputs)[0], expected.transpose(0, 1), inputs)


@given(LENGTHS, TAPS)
def test_lagged_moments_are_those_of_the_sliding_windows(n_times, taps):
    signals = normal(2, 3, n_times).detach() + 1
    seen = F.pad(signals, (taps // 2, taps // 2)).unfold(-1, taps, 1).reshape(-1, taps).numpy()
    mean, covariance = lagged_moments(signals, taps)
    np.testing.assert_allclose(mean, seen.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(covariance, np.atleast_2d(np.cov(seen.T, ddof=0)), atol=1e-12)


def sublayer_inputs(n_between, n_mixed, scale=1):
    """Two members' tokens (8 wide, 3 windows of 7), and the weights of two linear layers."""
    first = (normal(2, n_between, 8).detach() * scale / 3).requires_grad_()
    return normal(2, 8, 21), first, normal(2, n_between, 1), normal(2, 8, n_mixed), normal(2, 8, 1)


def layer_norm(tokens):
    return F.layer_norm(tokens.mT, [8]).mT


@pytest.mark.parametrize("rate", [0, 0.5, 0.3])
@pytest.mark.parametrize("scale", [1, 4, 50])  # no scores, some and all are too large for exp2
@pytest.mark.parametrize("n_together", [5, 12])
def test_attention_with_dropout_has_autograds_gradients(rate, scale, n_together, monkeypatch):
    monkeypatch.setattr(attention, "CACHED_SCORES", n_together * 7 * 7)
    inputs = tokens, first, first_bias, second, second_bias = sublayer_inputs(24, 8, scale)
    torch.manual_seed(0)
    found = SelfAttention.apply(*inputs, rate, (2, 4, 3, 7))
    projected = (first @ layer_norm(tokens) + first_bias).view(2, 3, 2, 4, 3, 7)
    queries, keys, values = projected.transpose(3, 4).unbind(1)
    torch.manual_seed(0)
    weights = dropout((keys.mT @ queries / math.sqrt(4)).softmax(-2), rate, training=True)
    mixed = (values @ weights).transpose(2, 3).reshape(2, 8, 21)
    expected = tokens + dropout(second @ mixed + second_bias, rate, training=True)
    assert_same_with_gradients(found, expected, inputs)


@pytest.mark.parametrize("offset", [-300, -120, -30, 0, 30, 120, 300])
def test_single_precision_attention_holds_when_all_scores_are_far_from_zero(offset):
    projected = normal(1, 3, 1, 4, 1, 7).detach()
    projected[0, 0, 0, 0], projected[0, 1, 0, 0] = 1, 2 * offset * math.log(2)
    queries, keys, values = projected[0, :, 0, :, 0]
    expected = values @ (keys.T @ queries / math.sqrt(4)).softmax(0)
    found, _ = attention.attend(projected.float(), rate=0)
    torch.testing.assert_close(found.view(4, 7).double(), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("rate", [0, 0.5, 0.3])
def test_the_feed_forward_layers_with_dropout_have_autograds_gradients(rate):
    inputs = tokens, first, first_bias, second, second_bias = sublayer_inputs(12, 12)
    torch.manual_seed(0)
    found = FeedForward.apply(*inputs, rate)
    torch.manual_seed(0)
    hidden = dropout(F.gelu(first @ layer_norm(tokens) + first_bias), rate, training=True)
    expected = tokens + dropout(second @ hidden + second_bias, rate, training=True)
    assert_same_with_gradients(found, expected, inputs)


@pytest.mark.parametrize("rate", [0.5, 0.25, 0.75, 0.125, 3 / 256, 0.3])
def test_dropout_has_its_rate_everywhere_and_at_no_lag_a_pattern(rate):
    torch.manual_seed(0)
    masks = torch.stack([dropout(torch.ones(67), rate, training=True) for _ in range(4000)])
    torch.testing.assert_close(masks.unique(), torch.tensor([0, 1 / (1 - rate)]))
    dropped = (masks == 0).double()
    assert (dropped.mean(0) - rate).abs().max() < 5 * math.sqrt(rate * (1 - rate) / 4000)
    assert (torch.corrcoef(dropped.T) - torch.eye(67)).abs().max() < 0.15
