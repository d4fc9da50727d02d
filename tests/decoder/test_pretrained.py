"""`pretrained:hands`, on synthetic rhythms from amplifiers of all kinds."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import frdw
from frdw.decoder.pretrained import FOLDER
from frdw.errors import SignalWarning

NAMES = ["C3", "Cz", "C4", "Pz"]
LABELS = np.array([0, 1, 1, 0, 1, 0, 0, 1] * 3)


def trials(sfreq):
    """Imagery halves the rhythms over the other side of the head."""
    rng, band = np.random.default_rng(0), butter(4, (8, 28), "bandpass", fs=sfreq, output="sos")
    for label in LABELS:
        noise = rng.normal(0, np.sqrt(sfreq), (2, 4, round(4.5 * sfreq)))
        rhythms = sosfilt(band, noise[0])
        rhythms[0 if label else 2] /= 2
        yield rhythms + noise[1] / 5


def accuracy(sfreq=250, change=lambda signal: signal):
    decoder = frdw.Decoder.load("pretrained:hands").for_stream(NAMES, sfreq)
    answers = []
    for trial in trials(sfreq):
        decoder.cue()
        answers.append(decoder.push(change(trial)).label)
    return np.mean(np.array(answers) == np.array(decoder.classes)[LABELS])


@pytest.mark.parametrize("sfreq", [100, 125, 160, 512])
def test_it_decodes_at_any_rate(sfreq):
    assert accuracy(sfreq) > 0.9


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 30 * x + 5e4,
        lambda x: x / 30,
        lambda x: x - x.mean(axis=0),
        lambda x: x - x[3],
    ],
)
def test_it_takes_another_gain_and_reference(change):
    assert accuracy(change=change) > 0.85


def test_cz_may_be_the_reference_but_c3_must_work():
    with pytest.warns(SignalWarning, match="Cz is flat or railed, and was replaced"):
        assert accuracy(change=lambda x: 10 * (x - x[1])) > 0.7
    with pytest.warns(SignalWarning, match="no command: C3 is flat"):
        assert accuracy(change=lambda x: x * [[0], [1], [1], [1]]) == 0


@pytest.mark.parametrize(
    ("names", "sfreq", "message"),
    [
        (["C3", "C4"], 250, "The stream has no channel Cz"),
        (NAMES, 50, "cannot hold the decoder's bands, up to 29 Hz"),
        (NAMES, float("nan"), "sfreq must be a rate"),
        ("C3", 250, "must be a list of names"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(names, sfreq, message):
    with pytest.raises(frdw.FrdwError, match=message):
        frdw.Decoder.load("pretrained:hands").for_stream(names, sfreq)


def test_it_is_small_and_loads_without_torch():
    assert sum(file.stat().st_size for file in (FOLDER / "hands").iterdir()) < 100_000
    code = "import sys, frdw; frdw.Decoder.load('pretrained:hands'); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
