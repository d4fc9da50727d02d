from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from frdw.errors import FrdwError
from frdw.sources.arrays import from_mne
from frdw.sources.files.source import Files

CUES = 100 + 500 * np.arange(20)
CODES = np.tile([7, 9], 10)
NAMES = ["C3", "Cz", "C4"]


def make_raw(seed=0, sfreq=100, stim=False, scale=1e-5):
    values = np.random.default_rng(seed).normal(scale=scale, size=(5, 10_200))
    values[4] = 0
    values[4, CUES] = CODES * stim
    info = mne.create_info([*NAMES, "eye", "STI"], sfreq, ["eeg"] * 3 + ["eog", "stim"])
    raw = mne.io.RawArray(values, info, first_samp=1234, verbose=False)
    return raw if stim else raw.set_annotations(mne.Annotations(CUES / sfreq, 3, ["T1", "T2"] * 10))


def make_epochs(raw, **settings):
    events = np.c_[CUES + raw.first_samp, 0 * CUES, CODES]
    settings = {"event_id": {"right": 9, "left": 7}, "tmin": -0.5, "tmax": 2.99, **settings}
    return mne.Epochs(raw, events, baseline=None, verbose=False, **settings)


def microvolts(data, picks=NAMES):
    return data.get_data(picks, units="uV", verbose=False)


@pytest.mark.parametrize(("stim", "markers", "latest"), [(False, ["t1", "t2"], 3), (True, "79", 5)])
def test_a_raw_gives_its_eeg_in_microvolts_with_the_cues(stim, markers, latest):
    raw = make_raw(stim=stim)
    source = from_mne(raw, events={"b": markers[1], "a": markers[0]})
    layout, (whole,) = source.layout(()), source.load_whole("1").train
    assert (layout.classes, layout.ch_names) == (("b", "a"), tuple(NAMES))
    assert (layout.available_s, layout.notes) == ((0, latest), ())
    assert_allclose(whole.signal, microvolts(raw))
    assert (whole.cues.tolist(), whole.labels.tolist()) == (CUES.tolist(), [1, 0] * 10)
    assert source.markers() == {"b": [markers[1]], "a": [markers[0]]}


def test_a_raw_is_cut_before_the_first_test_trial_starts():
    data = replace(from_mne(make_raw()), tmin=-0.5).load("1")
    assert data.train[0].signal.shape[1] == CUES[16] - 50
    assert data.test[0].cues.tolist() == [50, 550, 1050, 1550]


def test_a_longer_trial_may_go_past_the_annotations():
    source = from_mne(make_raw())
    assert_array_equal(source.load_whole("1").train[0].ends, CUES + 300)
    assert replace(source, tmax=4.0).load_whole("1").train[0].ends is None


def test_bad_channels_and_spans_are_left_out_and_the_raw_is_unchanged():
    raw, later = make_raw(), make_raw(1)
    raw.info["bads"], later.info["bads"] = ["Cz"], ["C4"]
    raw.annotations.append(raw.first_time + 2, 1, "BAD_blink")
    source = from_mne(raw, test=later)
    assert source.layout(()).ch_names == ("C3", "C4")
    assert "test: Bad in the test only, so kept: C4." in source.layout(()).notes
    lost = np.isnan(source.load("1").train[0].signal).all(axis=0)
    assert np.flatnonzero(lost).tolist() == list(range(200, 300))
    assert_array_equal(raw.get_data(), make_raw().get_data())


@pytest.mark.parametrize("events", [None, ["left", "right"], {"left": 7, "right": 9}])
def test_epochs_are_trials_named_by_their_events(events):
    epochs = make_epochs(make_raw(stim=True), preload=True)
    source = from_mne(epochs, events=events)
    layout, data = source.layout(()), source.load("1")
    assert (layout.classes, layout.available_s) == (("left", "right"), (0, 3))
    assert_allclose([r.signal for r in data.train + data.test], microvolts(epochs))
    assert [(r.cues[0], r.labels[0]) for r in data.test] == [(50, 0), (50, 1)] * 2
    assert "7" in source.markers()["left"]


@pytest.mark.parametrize("event_id", [{"left": 7, "right": 9}, {"9": 7, "7": 9}])
def test_epochs_cut_at_annotations_are_cued_live_by_those_and_not_by_their_codes(event_id):
    first, second = event_id
    epochs = make_epochs(make_raw(), event_id=event_id, tmin=1, preload=True).resample(50)
    assert from_mne(epochs).markers() == {first: [first, "t1"], second: [second, "t2"]}


def test_lazy_epochs_stay_lazy_and_rejected_ones_are_left_out():
    raw = make_raw()
    raw[0, CUES[3] + 10] = 1.0
    epochs = make_epochs(raw, reject={"eeg": 1e-3})
    assert len(from_mne(epochs).load_whole("1").train) == 19
    assert (epochs.preload, len(epochs.events)) == (False, 20)


def test_only_epochs_that_share_samples_are_said_to_overlap():
    apart = make_epochs(make_raw(), preload=True)
    numbered = np.c_[np.arange(20), 0 * CODES, CODES]
    from_array = mne.EpochsArray(apart.get_data(), apart.info, numbered, verbose=False)
    assert from_mne(apart).layout(()).notes == from_mne(from_array).layout(()).notes == ()
    assert "overlap" in from_mne(make_epochs(make_raw(), tmax=5)).layout(()).notes[0]


def test_labels_can_come_from_metadata():
    table = pd.DataFrame({"task": ["b", "b", "a", None] * 5})
    source = from_mne(make_epochs(make_raw(), metadata=table), markers_from="task")
    assert [r.labels[0] for r in source.load_whole("1").train] == [1, 1, 0] * 5


def test_subjects_lists_and_tests_with_channels_in_another_order():
    later = make_raw(3).reorder_channels(NAMES[::-1])
    source = from_mne({"anna": [make_raw(), make_raw(1)], 2: make_raw(2)}, test=0.5)
    assert source.subjects() == ("anna", "2")
    assert_allclose(source.load("anna").test[0].signal, microvolts(make_raw(1)))
    source = from_mne({"anna": make_raw()}, test={"anna": [later]})
    assert_allclose(source.load("anna").test[0].signal, microvolts(make_raw(3)))


def test_microvolts_called_volts_and_a_filter_are_pointed_out():
    source = from_mne(make_raw(scale=10).filter(8, 30, verbose=False))
    assert source.unit == "uV"
    assert "though it is labelled V" in source.layout(()).notes[-1]
    assert "future samples" in source.layout(()).notes[-2]


def with_rest():
    raw = make_raw()
    raw.annotations.append(raw.first_time + CUES / 100 + 3, 1, "T0")
    return raw


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_mne(np.zeros((2, 2))), "from_arrays"),
        (lambda: from_mne([]), "not MNE's Raw or Epochs"),
        (lambda: from_mne({"a": [make_raw(), "b.fif"]}), r"data\['a'\]\[1\] is a str"),
        (lambda: from_mne([make_raw(), make_raw(sfreq=200)]), r"data\[1\] is at 200 Hz"),
        (lambda: from_mne(make_raw(), test=make_raw(1).drop_channels("Cz")), "channels Cz"),
        (lambda: from_mne(make_raw().pick("eye")), "no good EEG channel"),
        (lambda: from_mne(make_raw(), events=["T1", "x"]), r'no marker "x".*T1 \(10\), T2'),
        (lambda: from_mne(make_raw(), events=[]), "must name the classes"),
        (lambda: from_mne(make_raw(), events={"a": "T1", "b": "t1"}), "^events gives"),
        (lambda: from_mne(with_rest()), r"does not show.*events=\["),
        (lambda: from_mne(make_epochs(make_raw())["left"]), "Two classes"),
        (lambda: from_mne(make_epochs(make_raw(), reject={"eeg": 1e-9})), "no epochs"),
        (lambda: from_mne(make_epochs(make_raw()), markers_from="task"), "no column"),
        (lambda: from_mne({"a": make_raw()}, test=make_raw(1)), "no recording of subject a"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(FrdwError, match=message):
        call()


@pytest.mark.parametrize(
    ("pattern", "events"),
    [
        ("physionet/S002R*.edf", ["T1", "T2"]),
        ("formats/stim_channel_raw.fif", None),
    ],
)
def test_real_recordings_give_what_their_files_give(real_data, pattern, events):
    raws = [mne.io.read_raw(path, verbose="error") for path in sorted(real_data.glob(pattern))]
    ours = from_mne(raws, events=events)
    theirs = Files(name="files", train=str(real_data / pattern), events=events)
    assert replace(ours.layout(()), notes=()) == replace(theirs.layout(()), notes=())
    assert ours.markers() == theirs.markers()
    for side in ("train", "test"):
        pairs = zip(getattr(ours.load("1"), side), getattr(theirs.load("1"), side), strict=True)
        for own, other in pairs:
            read = np.isfinite(other.signal)
            assert_allclose(own.signal[read], other.signal[read], atol=1e-6)
            assert_array_equal([own.cues, own.labels], [other.cues, other.labels])


@pytest.mark.parametrize("epoched", [False, True])
def test_current_source_density_is_read_in_millivolts_per_square_metre(tmp_path, epoched):
    plain = make_raw().pick(NAMES)
    places = {"C3": [-0.06, 0, 0.07], "Cz": [0, 0, 0.09], "C4": [0.06, 0, 0.07]}
    plain.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    plain = make_epochs(plain, preload=True) if epoched else plain
    data = mne.preprocessing.compute_current_source_density(plain, (0, 0, 0, 0.09), verbose=False)
    path = tmp_path / ("a-epo.fif" if epoched else "a_raw.fif")
    data.save(path, fmt="double", verbose=False)
    expected = data.get_data(units="mV/m²")
    for source in (from_mne(data), Files(name="files", train=str(path))):
        layout, signals = source.layout(()), [r.signal for r in source.load_whole("1").train]
        assert layout.ch_names == tuple(NAMES)
        assert any("mV/m²" in note for note in layout.notes)
        assert_allclose(np.squeeze(signals), expected, rtol=1e-6)
    assert_array_equal(data.get_data(units="mV/m²"), expected)
    with pytest.raises(FrdwError, match="Only one of data and test is current source density"):
        from_mne(data, test=plain)


def test_advice_on_tmax_ends_once_it_is_set():
    raw = make_raw(stim=True).set_annotations(mne.Annotations(CUES / 100 + 2, 0, "99"))
    source = from_mne(raw, events=[7, 9])
    assert "comes 2 s after each cue" in source.layout(()).notes[0]
    assert replace(source, tmax=2.0).layout(()).notes == ()
