from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder
from hypothesis import assume, example, given
from hypothesis import strategies as st
from mne_bids import BIDSPath, read_raw_bids

from frdw.errors import FrdwError
from frdw.online.record.monitor import Monitor, verdict
from frdw.online.record.plan import Plan
from frdw.online.record.setup import checked_channels, checked_classes, first_setup
from frdw.online.record.writer import Event, RunWriter
from frdw.sources.files.contents import ReadOptions
from frdw.sources.files.read import read_file

TIME = np.arange(500) / 250
EEG = np.random.default_rng(0).normal(scale=10, size=500)


def sine(hertz, rms):
    return rms * 2**0.5 * np.sin(2 * np.pi * hertz * TIME)


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        (EEG, "good"),
        (EEG + 40_000 + 300 * TIME, "good"),  # the offset and drift of a DC amplifier
        (EEG + 150 * np.exp(-(((TIME - 1) / 0.1) ** 2)), "good"),  # a blink
        (np.round(EEG / 20) * 20, "good"),  # a coarse converter
        (EEG + sine(50, 15), "good"),
        (EEG + sine(50, 25), "mains hum"),
        (EEG + sine(60, 2000), "mains hum"),
        (EEG * 10, "noisy"),
        (EEG * 0, "flat"),
        (EEG / 100, "flat"),
        (EEG * np.nan, "flat"),
        (EEG * 0 - 187_500, "railed"),
        (np.minimum(187_000 + EEG + sine(1, 1000), 187_500), "railed"),
    ],
)
def test_verdicts(raw, expected):
    assert verdict(raw, 250) == expected


def test_traces_lose_the_offset_and_outlive_a_gap():
    monitor, raw = Monitor(1, 250), 40_000 + sine(10, 20)[None]
    for block in (raw[:, :7], np.full((1, 9), np.nan), raw[:, :251], raw[:, 251:]):
        monitor.push(block)
        (trace,) = monitor.update(with_traces=True)
    assert np.std(trace) == pytest.approx(20, rel=0.05) and abs(np.mean(trace)) < 2


@given(st.integers(2, 4), st.integers(1, 23), st.integers(0, 99))
def test_a_plan_is_balanced_throughout_however_often_trials_are_cut(n_classes, n_each, seed):
    rng = np.random.default_rng(seed)
    plan, shown = Plan("abcd"[:n_classes], n_each, rng), Counter()
    while plan.label:
        if rng.random() < 0.1:
            plan.postpone()
        shown[plan.label] += 1
        plan.advance()
        counts = [shown[name] for name in "abcd"[:n_classes]]
        assert max(counts) - min(counts) <= 6 and 1.5 <= plan.rest_s <= 3
    assert counts == [n_each] * n_classes and sum(counts) == plan.n_total


@pytest.mark.parametrize(
    "names",
    [
        ["a"],
        list("abcde"),
        ["Left", "left"],
        ["a", " "],
        ["a", "BAD arm"],
        ["a", "b" * 41],
        ["a", "[Comment]"],
    ],
)
def test_classes_that_files_cannot_tell_apart_are_refused(names):
    with pytest.raises(FrdwError):
        checked_classes(names)


@pytest.mark.parametrize(
    ("names", "covered"),
    [(["Fp1", "EEG C3-REF"], True), (["fcz"], True), (["TP9", "AF7", "Channel 3", "FC"], False)],
)
def test_the_motor_cortex(names, covered):
    assert first_setup(250, names, False).covers_motor_cortex == covered


def test_an_amplifiers_twins_are_numbered_and_its_other_sensors_unticked():
    setup = first_setup(250, ["EEG", "EEG", "Accel X"], False)
    assert setup.used_names == ("EEG #1", "EEG #2")


@given(name=st.text(st.characters(codec="utf-8"), max_size=8), sfreq=st.sampled_from([125, 256]))
@example(name='<b>"a", 5%;=', sfreq=300)
def test_an_unclosed_run_opens_with_its_names_and_samples(tmp_path_factory, name, sfreq):
    try:
        channels, (label, _) = checked_channels([name, "C3"]), checked_classes([name, "other"])
    except FrdwError:
        assume(False)
    header = tmp_path_factory.mktemp("run") / "sub-01_task-imagery_run-01_eeg.vhdr"
    writer, signal = RunWriter(header, first_setup(sfreq, channels, False)), np.array([EEG, -EEG])
    signal[:, 100] = np.nan
    writer.append(signal[:, :300])
    writer.mark(Event(label, 0.5, 299))
    writer.append(signal[:, 300:])

    raw = mne.io.read_raw(header, verbose="error")
    assert tuple(raw.ch_names) == channels and raw.info["sfreq"] == pytest.approx(sfreq)
    np.testing.assert_allclose(raw.get_data(units="uV"), signal, rtol=1e-6)
    assert raw.annotations.description[-1] == f"Stimulus/{label}"
    assert round(raw.annotations.onset[-1] * sfreq) == 299
    markers = read_file(header, ReadOptions(channels=("C3",))).markers
    assert [(marker.sample, marker.text) for marker in markers] == [(299, label)]
    writer.close()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mne_bids_opens_the_folder(calibrated):
    path = BIDSPath(subject="01", task="imagery", run="01", datatype="eeg", root=calibrated)
    described = read_raw_bids(path, verbose="error").annotations.description
    assert Counter(described) == {"left hand": 12, "right hand": 12}


def test_the_wheel_ships_the_page():
    root = Path(__file__).parents[3]
    shipped = {file.distribution_path for file in WheelBuilder(str(root)).recurse_included_files()}
    page = {str(file.relative_to(root)) for file in (root / "frdw/online/record/page").iterdir()}
    assert len(page) > 3 and page <= shipped
