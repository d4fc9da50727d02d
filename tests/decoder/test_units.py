"""A signal in another unit than the decoder's."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from frdw import Decoder
from tests.run.launch import TINY, train
from tests.run.sources import assert_same, on_side, stream, tiny_source

RELEASE = Path(__file__).parents[1] / "release_1"
(RECORDING,) = tiny_source().load("1").test
SVM = (*TINY, "subjects=[1]", "model=csp_svm", "aug=none")


def scaled(factor):
    return lambda recording: replace(recording, signal=recording.signal * factor)


@pytest.fixture(scope="module")
def svm(tmp_path_factory):
    return train(tmp_path_factory.mktemp("svm"), *SVM) / "decoders/1"


@pytest.mark.parametrize(("factor", "unit"), [(1e-6, "in volts"), (1e-3, "milli"), (1e3, "nano")])
def test_it_gives_no_command_and_a_warning_that_names_the_unit(factor, unit, svm):
    with pytest.warns(UserWarning, match=unit):
        decisions = stream(Decoder.load(svm), [scaled(factor)(RECORDING)], (250,))
    assert {(d.status, d.label) for d in decisions} == {("invalid", None)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [0.05, 20])
def test_another_amplifiers_gain_is_no_other_unit(factor, svm):
    decisions = stream(Decoder.load(svm), [scaled(factor)(RECORDING)], (250,))
    assert {d.status for d in decisions} == {"decided"}


@pytest.mark.parametrize(
    ("overrides", "n_invalid"),
    [(("online.alignment=running",), 1), (("split=loso", "online.n_ea=4"), 4)],
)
def test_an_alignment_absorbs_the_scale_once_it_has_heard_it(overrides, n_invalid, tmp_path):
    with pytest.warns(UserWarning, match="in volts"):
        train(tmp_path, *SVM, *overrides, on_side("test", scaled(1e-6), "1"))
        decisions = stream(Decoder.load(tmp_path / "decoders/1"), [scaled(1e-6)(RECORDING)], (250,))
    assert [d.status for d in decisions] == ["invalid"] * n_invalid + ["decided"] * (16 - n_invalid)
    assert_same(decisions, tmp_path)


def test_a_decoder_of_the_first_release_refuses_volts_too():
    stored = np.load(RELEASE / "subject_1_2_classes.npz")
    volts = SimpleNamespace(signal=stored["signal"] * 1e-6, cues=stored["cues"])
    with pytest.warns(UserWarning, match="in volts"):
        decisions = stream(Decoder.load(RELEASE / "runs/eegnet_within/decoders/1"), [volts], (250,))
    assert {d.label for d in decisions} == {None}
