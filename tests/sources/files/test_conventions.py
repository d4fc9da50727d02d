import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frdw.conventions.channels import is_eeg_name, match_channels
from frdw.conventions.markers import normalise_marker
from frdw.conventions.units import band_amplitude, choose_unit
from frdw.errors import FrdwError
from tests.sources.files.writers import SFREQ, SIGNAL


@pytest.mark.parametrize(
    "name", ["c3", "C3..", "EEG C3", "EEG C3-REF", "EEG.C3", "C3 (µV)", " C3 "]
)
def test_spellings_of_a_channel_match(name):
    assert match_channels(["C3"], ["C4", "FC3", "C3-C4", name], "x") == [3]


def test_missing_and_doubled_channels_are_named():
    with pytest.raises(FrdwError, match=r"run1 has no channel Cz\. Its channels: C3, C4"):
        match_channels(["C3", "Cz"], ["C3", "C4"], "run1")
    with pytest.raises(FrdwError, match="c3 and EEG C3"):
        match_channels(["C3"], ["c3", "EEG C3"], "run1")


def test_names_tell_eeg_from_the_rest():
    assert all(map(is_eeg_name, ["Fp1", "EXG Channel 1", "EEG-0", "T7..", "Ch 3", "TP10", "A1"]))
    assert not any(map(is_eeg_name, ["EOG-left", "VEOG", "Accel X", "ECG1", "STI 014", "EXG1"]))


@pytest.mark.parametrize("sensor", ["EMG", "EOG", "ECG", "GSR", "AUX"])
@pytest.mark.parametrize("form", ["{}left", "{}Left", "left{}", "{}_l"])
def test_a_word_joined_to_a_sensors_name_does_not_hide_it(sensor, form):
    assert not is_eeg_name(form.format(sensor))


def test_no_electrode_of_a_standard_cap_is_taken_for_a_sensor():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    names += mne.channels.make_standard_montage("brainproducts-RNP-BA-128").ch_names
    assert all(is_eeg_name(form) for name in names for form in (name, name.upper(), f"EEG{name}"))


def test_spellings_of_a_marker_are_one():
    ones = [1, 1.0, "1.000000", " 01", np.float32(1), b"1", "Stimulus/S  1", "S  1", "1e0"]
    assert set(map(normalise_marker, ones)) == {"1"}
    assert normalise_marker(" LEFT ") == "left"
    distinct = ["1", "10", "1.5", "T1", "Response/R  1", "1_0", "9007199254740993", 2**53]
    assert len(set(map(normalise_marker, distinct))) == len(distinct)


@given(st.text() | st.floats() | st.integers())
def test_a_normalised_marker_stays_as_it_is(marker):
    assert normalise_marker(normalise_marker(marker)) == normalise_marker(marker)


def test_amplitude_is_the_rms_in_the_band_whatever_the_offset_and_hum():
    times = np.arange(2500) / 250
    signal = 10 * np.sin(2 * np.pi * 15 * times) + 900 * np.sin(2 * np.pi * 50 * times) + 4e4
    assert band_amplitude(signal[None], 250) == pytest.approx(10 / np.sqrt(2), rel=0.01)


@pytest.mark.parametrize(("unit", "scale"), [("V", 1e-6), ("mV", 1e-3), ("uV", 1)])
@pytest.mark.parametrize("declared", [None, "volts", "µV"])
def test_amplitude_overrules_a_wrong_label_and_says_so(unit, scale, declared):
    choice = choose_unit(SIGNAL * scale, SFREQ, declared=declared)
    assert choice.unit == unit
    assert (choice.note is None) == ((unit, declared) in [("V", "volts"), ("uV", "µV")])


def test_a_forced_unit_holds_with_a_warning():
    choice = choose_unit(SIGNAL, SFREQ, forced="V")
    assert choice.unit == "V"
    assert "unlike EEG" in choice.note


def test_the_end_of_a_signal_has_no_say_in_its_unit():
    assert choose_unit(np.hstack([SIGNAL, np.tile(SIGNAL, 5) * 1e-6]), SFREQ).unit == "uV"
