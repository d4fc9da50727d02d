import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from frdw.dsp.covariance import covariance
from frdw.method.channels import FLAT, NOISY, UNTRAINED, ChannelCheck

CHECK = ChannelCheck(np.ones((2, 3)), np.eye(3))


def faults(check, *powers):
    return check.faults(np.array(powers, float), np.zeros(len(powers), bool), check.limits).tolist()


def after(check, *trials):
    for powers in trials:
        check = check.after(np.array(powers, float), np.array(faults(check, *powers)))
    return check


@pytest.mark.parametrize(
    ("powers", "expected"),
    [
        ((1, 5, 0.2), [0, 0, 0]),
        ((400, 900, 200), [0, 0, 0]),  # another amplifier's gain
        ((100, 1, 1), [NOISY, 0, 0]),
        ((100, 1.2, 300), [NOISY, 0, NOISY]),
        ((1, 0, 1), [0, FLAT, 0]),
        ((1e-4, 1e-9, 1e-4), [0, FLAT, 0]),
    ],
)
def test_a_fault_is_what_one_channel_does_and_the_others_do_not(powers, expected):
    assert faults(CHECK, *powers) == expected


def test_a_noisy_channel_stays_suspect_until_it_is_back_to_normal():
    assert faults(CHECK, 12, 1, 1) == [0, 0, 0]
    for earlier in ([(100, 1, 1)], [(12, 1, 1)] * 3):
        assert faults(after(CHECK, *earlier), 12, 1, 1) == [NOISY, 0, 0]
        assert faults(after(CHECK, *earlier), 2, 1, 1) == [0, 0, 0]


def test_noise_that_comes_over_all_channels_is_no_gain():
    assert faults(after(CHECK, (1, 1, 1), *[(400, 400, 400)] * 20), 400, 400, 400) == [NOISY] * 3


def test_a_channel_that_was_flat_in_training_is_ignored():
    check = ChannelCheck(np.array([[1.0, 0, 1]] * 2), np.diag([1.0, 0, 1]))
    assert faults(check, 1, 0, 1) == [0, 0, 0]
    assert faults(check, 1, 1, 1) == [0, UNTRAINED, 0]
    assert_allclose(check.interpolation(np.array([0, UNTRAINED, 0])), np.diag([1, 0, 1]))


def test_interpolation_is_the_least_squares_regression_and_needs_many_channels():
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(32, 6)) @ rng.normal(size=(6, 2000)) + rng.normal(0, 0.3, (32, 2000))
    bad = np.isin(np.arange(32), [3, 20])
    matrix = ChannelCheck(np.ones((2, 32)), covariance(signal)).interpolation(NOISY * bad)
    fitted = LinearRegression(fit_intercept=False).fit(signal[~bad].T, signal[bad].T)
    assert_allclose(matrix[bad][:, ~bad], fitted.coef_, atol=1e-4)
    assert_allclose(matrix[~bad], np.eye(32)[~bad])
    assert not matrix[:, bad].any()
    few = ChannelCheck(np.ones((2, 3)), covariance(signal[:3]))
    assert few.interpolation(np.array([FLAT, 0, 0])) is None
