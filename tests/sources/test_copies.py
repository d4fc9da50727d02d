import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from frdw.sources.bnci import MI3
from frdw.sources.copies import find_copy, landmarks


def found(trials, sfreq):
    trials = np.asarray(trials, np.float32)
    return find_copy(landmarks(trials, sfreq), np.arange(len(trials)), trials.__getitem__, sfreq)


def noise(sfreq, n_channels=3, seconds=2):
    white = np.random.default_rng(sfreq).normal(size=(40, n_channels, round(seconds * sfreq)))
    return lfilter([4], [1, -0.9], white)


@pytest.mark.parametrize("sfreq", [100, 125, 250, 1000])
@pytest.mark.parametrize("n_channels", [1, 3])
def test_a_copy_is_found_under_hum_whatever_its_rounding_gain_offset_or_start(sfreq, n_channels):
    hum = 500 * np.sin(2 * np.pi * 50 * np.arange(2 * sfreq) / sfreq)
    trials = noise(sfreq, n_channels) + hum
    assert found(trials, sfreq) is None
    later = np.hstack([trials[4][:, sfreq:], trials[5][:, ::-1][:, :sfreq]])
    with_gap = np.where(np.arange(2 * sfreq) == 7, np.nan, trials[4])
    for copy in (trials[4], trials[4].round(1), 7 - 3 * trials[4], later, with_gap):
        assert found([*trials, copy], sfreq) == (4, 40)


def test_a_short_trial_and_one_with_flat_channels_are_found():
    short, flat = noise(250, seconds=0.3), noise(250, 5) * np.c_[[0, 0, 1, 1, 0]]
    for trials in (short, flat):
        assert found(trials, 250) is None
        assert found([*trials, trials[9]], 250) == (9, 40)


TIMES = np.arange(500) / 250
WAVES = 20 * np.sin(2 * np.pi * 10 * TIMES) + 9 * np.sin(2 * np.pi * 23 * TIMES)
ALIKE = {
    "flat": lambda X: 0 * X,
    "lost": lambda X: np.nan * X,
    "ramps": lambda X: X[..., :1] * TIMES,
    "zero padding": lambda X: (X + 5000) * (TIMES < 0.7),
    "railed by hum": lambda X: np.clip(X + 900 * np.sin(2 * np.pi * 50 * TIMES + 0.3), -99, 99),
    "sine waves with little noise": lambda X: X / 1000 + WAVES,
    "one pop in each": lambda X: X + 5000 * (TIMES > 1),
    "a channel that repeats": lambda X: np.where(np.c_[[1, 0, 0]], X[0], X),
    "too short to tell": lambda X: X[..., :4],
}


@pytest.mark.parametrize("kind", ALIKE)
def test_trials_that_are_alike_by_nature_are_no_copies(kind):
    assert found(ALIKE[kind](noise(250)), 250) is None


def real_trials(folder, name):
    if name == "bnci2014-004":
        runs = MI3(name="mi3", root=str(folder)).load_whole("4").train
        return [run.signal[:, cue : cue + 1000] for run in runs for cue in run.cues], 250
    if name == "bciiv2a-slice":
        return np.concatenate([np.load(path)["X"] for path in sorted(folder.glob("*.npz"))]), 250
    raws = [mne.io.read_raw(path, verbose="error") for path in sorted(folder.rglob("*.edf"))[:8]]
    signal = np.hstack([raw.get_data(units="uV") for raw in raws])
    return np.split(signal, range(400, signal.shape[1], 400), axis=1)[:-1], raws[0].info["sfreq"]


@pytest.mark.parametrize("name", ["bnci2014-004", "bciiv2a-slice", "physionet", "ds003810"])
def test_real_trials_are_no_copies_of_each_other(real_data, name):
    trials, sfreq = real_trials(real_data / name, name)
    trials = np.array(trials)
    for changed in (trials, trials[:, :1], np.clip(trials - trials[..., :1], -8, 8)):
        assert found(changed, sfreq) is None
    assert found([*trials, trials[20].round(1)], sfreq) == (20, len(trials))
