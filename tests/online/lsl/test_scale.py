import numpy as np
import pytest

from frdw.errors import FrdwError
from frdw.online.lsl.scale import Scale

EEG = np.random.default_rng(0).normal(0, 10, (3, 2500))


def convert(signal, unit, forced=None):
    notes = []
    scale = Scale("stream", 250.0, {unit}, forced, notes.append)
    chunks = np.split(signal, signal.shape[1] // 10, axis=1)
    blocks = [scale.convert(chunk, np.zeros(10)) for chunk in chunks]
    return np.concatenate([block[0] for block in blocks if block], axis=1), notes


@pytest.mark.parametrize("unit", ["uV", None])
@pytest.mark.parametrize("opening", [np.linspace(0, 5, 750), np.zeros(750), np.full(750, np.nan)])
def test_a_stream_that_opens_without_eeg_keeps_its_unit(unit, opening):
    out, _ = convert(np.hstack([np.tile(opening, (3, 1)), EEG]), unit)
    assert out.shape[1] == 3250
    np.testing.assert_array_equal(out[:, 1000:], EEG[:, 250:])


def test_a_guess_is_told_once_and_holds_from_the_first_sample():
    out, (note,) = convert(EEG / 1e6, None)
    np.testing.assert_allclose(out, EEG)
    assert "Guessed the unit V" in note


def test_the_users_word_holds_with_a_warning():
    out, (note,) = convert(EEG / 1e6, "V", forced="uV")
    np.testing.assert_array_equal(out, EEG / 1e6)
    assert "unlike EEG" in note


def test_channels_in_different_units_are_refused():
    with pytest.raises(FrdwError, match="different units"):
        Scale("stream", 250.0, {"V", "uV"}, None, print)
