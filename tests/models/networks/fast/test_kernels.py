import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional as F

from frdw.models.networks.fast.front_end import lagged_moments
from frdw.models.networks.fast.kernels import Attention, Correlate, MixAndFilter, keep_mask
from frdw.models.networks.fast.layers import dropout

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


@pytest.mark.parametrize("rate", [0, 0.5, 0.3])
@pytest.mark.parametrize("scale", [1, 50])
def test_attention_with_dropout_has_autograds_gradients(rate, scale):
    stacked = normal(3, 5, 4, 7)
    torch.manual_seed(0)
    found = Attention.apply(stacked * scale, rate)
    queries, keys, values = stacked * scale
    weights = (keys.mT @ queries / math.sqrt(4)).softmax(1)
    torch.manual_seed(0)
    expected = values @ (weights * keep_mask(weights, rate) / (1 - rate))
    assert_same_with_gradients(found, expected, [stacked])


@pytest.mark.parametrize("rate", [0.5, 0.25, 0.75, 0.125, 3 / 256, 0.3])
def test_dropout_has_its_rate_everywhere_and_at_no_lag_a_pattern(rate):
    torch.manual_seed(0)
    masks = torch.stack([dropout(torch.ones(67), rate, training=True) for _ in range(4000)])
    torch.testing.assert_close(masks.unique(), torch.tensor([0, 1 / (1 - rate)]))
    dropped = (masks == 0).double()
    assert (dropped.mean(0) - rate).abs().max() < 5 * math.sqrt(rate * (1 - rate) / 4000)
    assert (torch.corrcoef(dropped.T) - torch.eye(67)).abs().max() < 0.15
