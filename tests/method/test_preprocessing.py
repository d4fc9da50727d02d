from fractions import Fraction

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import frdw
from frdw.dsp.resampling import DELAY_SAMPLES, Resampler, rate_ratio
from frdw.method.preprocessing import Preprocessing, Preprocessor
from tests.run.sources import stream

NAMES = ("C3", "Cz", "C4", "M1", "M2")
EEG = np.random.default_rng(0).normal(0, 10, (5, 600)) + 3000
RATES = [(250, 160), (160, 250), (500, 100), (256, 250), (125, 128), (1000 / 3, 128)]


def whole(x, rate_in=250.0, rate_out=250.0, picks=(0, 1, 2), **steps):
    return Preprocessor(Preprocessing(NAMES, rate_in, rate_out, picks, **steps)).push(x)


@pytest.mark.parametrize(("rate_in", "rate_out"), RATES)
def test_a_resampled_sine_is_the_same_sine_a_little_later(rate_in, rate_out):
    def sine(times, hz=21):
        return np.sin(2 * np.pi * hz * times)[None]

    found = Resampler(rate_ratio(rate_in, rate_out)).push(5e4 + sine(np.arange(1000) / rate_in))
    assert found.shape[1] == np.ceil(round(1000 * rate_out / rate_in, 6))
    times = np.arange(found.shape[1]) / rate_out - DELAY_SAMPLES / min(rate_in, rate_out)
    assert_allclose(found[:, 30:] - 5e4, sine(times)[:, 30:], atol=0.01)


def test_what_the_lower_rate_cannot_hold_is_removed():
    mains = np.sin(2 * np.pi * 75 * np.arange(2000) / 500)[None]
    assert np.abs(Resampler(Fraction(1, 5)).push(mains)[:, 20:]).max() < 0.005


@pytest.mark.parametrize(("reference", "indices"), [("average", (0, 1, 2)), (["M1", "M2"], (3, 4))])
def test_the_reference_is_mnes(reference, indices):
    raw = mne.io.RawArray(EEG.copy(), mne.create_info(list(NAMES), 250, "eeg"), verbose="error")
    raw = raw.pick(NAMES[:3]) if reference == "average" else raw
    expected = raw.set_eeg_reference(reference, verbose="error").get_data(NAMES[:3])
    assert_allclose(whole(EEG, reference=indices), expected, atol=1e-9)


def test_the_notch_is_scipys():
    expected = signal.lfilter(*signal.iirnotch(50, 30, 250), EEG[:3] - EEG[:3, :1])
    assert_allclose(whole(EEG, notch_hz=(50,)), expected, atol=1e-4)


@given(st.sampled_from(RATES), st.lists(st.integers(0, 600), max_size=12), st.integers(0, 599))
def test_any_chunks_give_the_same_and_no_later_sample_counts(rates, cuts, gap):
    x = EEG.copy()
    x[0, 100:200], x[:, gap] = 5, np.nan
    steps = Preprocessing(NAMES, *rates, (2, 0), (3, 4), (50,))
    running, expected = Preprocessor(steps), Preprocessor(steps).push(x)
    pieces = [running.push(chunk) for chunk in np.split(x, sorted(cuts), axis=1)]
    assert_array_equal(np.hstack(pieces), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("preprocess", [{"reference": "average"}, {"notch": 50, "sfreq": 128}])
@pytest.mark.parametrize("fault", ["flat", "noisy"])
def test_preprocessing_hides_no_faulty_channel(preprocess, fault):
    data = frdw.dataset("synthetic", n_subjects=1, n_train=20, n_test=6)
    decoder = frdw.evaluate(data, recipe="fast", preprocess=preprocess).decoders["1"]
    (test,) = data.load("1").test
    row, at = decoder.ch_names.index("C3"), test.cues[3]
    noise = np.random.default_rng(0).normal(0, 2000, test.signal.shape[1] - at)
    test.signal[row, at:] = 187_500 if fault == "flat" else noise
    decisions = stream(decoder, [test], (50,))
    assert [each.status for each in decisions] == ["decided"] * 3 + ["invalid"] * 3
    assert all("C3" in each.reason for each in decisions[3:])


@pytest.mark.parametrize(
    ("preprocess", "message"),
    [
        ({"channels": ["C3", "T9"]}, "has no channel T9. Its channels"),
        ({"channels": ["C3", "c3"]}, "names a channel twice"),
        ({"reference": "mean"}, "must be average, or channels"),
        ({"channels": "Cz", "reference": "Cz"}, "leaves no channel"),
        ({"notch": 150}, "below half the recorded rate, 125 Hz"),
        ({"sfreq": 0}, "preprocess.sfreq=0 is not allowed"),
        ({"rate": 100}, "no key preprocess.rate"),
    ],
)
def test_bad_settings_are_named(preprocess, message):
    with pytest.raises(frdw.FrdwError, match=message):
        frdw.evaluate(frdw.dataset("synthetic"), model="csp_svm", preprocess=preprocess)


def test_resampling_hides_no_signal_that_both_trains_and_tests():
    rng = np.random.default_rng(0)
    info = mne.create_info(["C3", "C4"], 250, "eeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (2, 50_000)), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(1, 195, 5), 0, ["a", "b"] * 19 + ["a"]))
    with pytest.raises(frdw.FrdwError, match="both train and test"):
        data = frdw.from_mne(raw, test=raw.copy().crop(tmin=80.004))
        frdw.evaluate(data, model="csp_svm", preprocess={"sfreq": 160})
