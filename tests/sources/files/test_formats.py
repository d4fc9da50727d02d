"""Binary formats, written by other libraries, give back what went in."""

import gzip
import inspect
import io
import zipfile

import edfio
import mne
import mne_bids
import numpy as np
import pybv
import pytest
import scipy.io
from numpy.testing import assert_allclose

from frdw.conventions.markers import normalise_marker
from frdw.errors import FrdwError
from frdw.sources.files import limits
from frdw.sources.files.paths import find_files, subjects_of
from frdw.sources.files.read import ReadOptions, read_file
from tests.sources.files.writers import (
    CUES,
    EVENTS,
    LABELS,
    NAMES,
    SFREQ,
    SIGNAL,
    events_of,
    impulses,
    raw_of,
    write_bci2000,
    write_egi,
    write_fif,
    write_neuroscan,
    write_persyst,
    write_xdf,
    xdf_stream,
)

TIMES = 1000 + np.arange(SIGNAL.shape[1]) / SFREQ
EPOCHS = np.stack([SIGNAL[:, cue - 50 : cue + 200] for cue in CUES])


def assert_same(file, atol=0.01):
    assert (file.ch_names, file.sfreq) == (tuple(NAMES), SFREQ)
    assert_allclose(file.signal, SIGNAL, atol=atol)
    assert [(at, normalise_marker(text)) for at, text in events_of(file)] == EVENTS


def assert_same_epochs(file):
    assert (file.epoching.start, file.epoching.n_times) == (-50, 250)
    assert_allclose(file.signal, np.hstack(EPOCHS), atol=0.01)
    assert events_of(file) == [(250 * i + 50, str(label)) for i, label in enumerate(LABELS)]


def export(path):
    mne.export.export_raw(path, raw_of(), verbose="error")
    return path


def brainvision(folder):
    pybv.write_brainvision(
        data=SIGNAL * 1e-6,
        sfreq=SFREQ,
        ch_names=NAMES,
        fname_base="run",
        folder_out=folder,
        events=np.c_[CUES, LABELS],
    )
    return folder / "run.vhdr"


def edf_signals(unit="uV", scale=1.0, kind=edfio.EdfSignal):
    return [
        kind(channel * scale, SFREQ, label=name, physical_dimension=unit)
        for name, channel in zip(NAMES, SIGNAL, strict=True)
    ]


def eeg_stream(times=TIMES, rows=SIGNAL.T, name="amp", number=1, rate=SFREQ):
    return xdf_stream(number, name, "EEG", rate, times, rows, NAMES, offset=-40.0)


def marker_stream():
    texts = [f"{label:.6f}" for label in LABELS]
    return xdf_stream(9, "cues", "Markers", 0, TIMES[CUES], texts, offset=700.0)


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.set"])
def test_exported_files(tmp_path, name):
    assert_same(read_file(export(tmp_path / name)))


@pytest.mark.parametrize("name", ["a.edf", "a.fif"])
def test_suffixes_in_capitals(tmp_path, name):
    path = (export if name == "a.edf" else write_fif)(tmp_path / name)
    assert_same(read_file(path.rename(tmp_path / name.upper())))


def test_compressed_fif_and_eeglab(tmp_path):
    assert_same(read_file(write_fif(tmp_path / "a.fif.gz")))
    content = scipy.io.loadmat(export(tmp_path / "a.set"), appendmat=False)
    content = {name: value for name, value in content.items() if not name.startswith("__")}
    scipy.io.savemat(tmp_path / "b.set", content, appendmat=False, do_compression=True)
    assert_same(read_file(tmp_path / "b.set"))


def test_a_fif_whose_tags_run_in_a_circle_is_refused(tmp_path):
    data = write_fif(tmp_path / "a.fif").read_bytes()
    (tmp_path / "a.fif").write_bytes(data[:68] + (36).to_bytes(4, "big") + data[72:])
    with pytest.raises(FrdwError, match="corrupt"):
        read_file(tmp_path / "a.fif")


def test_brainvision(tmp_path):
    assert_same(read_file(brainvision(tmp_path)))
    with pytest.raises(FrdwError, match=r"Name its \.vhdr"):
        read_file(tmp_path / "run.eeg")
    (tmp_path / "run.eeg").unlink()
    with pytest.raises(FrdwError, match=r"missing.*run\.eeg"):
        read_file(tmp_path / "run.vhdr")


def test_vamp_stores_a_channel_more(tmp_path):
    header = brainvision(tmp_path)
    values = np.fromfile(tmp_path / "run.eeg", "<f4").reshape(-1, 3)
    data = np.pad(values, ((0, 0), (0, 1))).tobytes()
    (tmp_path / "run.eeg").write_bytes(data)
    (tmp_path / "run.vmrk").rename(tmp_path / "run.amrk")
    header.write_bytes(header.read_bytes().replace(b".vmrk", b".amrk"))
    path = header.rename(tmp_path / "run.ahdr")
    assert_same(read_file(path))
    for n_bytes in (len(data) - 4, len(data) // 2):
        (tmp_path / "run.eeg").write_bytes(data[:n_bytes])
        with pytest.raises(FrdwError, match="is truncated"):
            read_file(path)


@pytest.mark.parametrize("suffixes", [(".eeg", ".vmrk"), (".eeg",), (".vmrk",)])
def test_renamed_brainvision_files_are_found_by_the_headers_name(tmp_path, suffixes):
    path = brainvision(tmp_path).rename(tmp_path / "Zoé 1.vhdr")
    for suffix in suffixes:
        (tmp_path / f"run{suffix}").rename(path.with_suffix(suffix))
    if "overrides" not in inspect.signature(mne.io.read_raw_brainvision).parameters:
        with pytest.raises(FrdwError, match=f"Edit it to say .*File=Zoé 1{suffixes[0]}"):
            read_file(path)
        return
    assert_same(read_file(path))
    assert read_file(path).notes == tuple(
        f"Its header names run{suffix}, which is missing, so Zoé 1{suffix} is read."
        for suffix in suffixes
    )


def test_a_brainvision_header_is_followed_while_its_files_are_there(tmp_path):
    path = brainvision(tmp_path).rename(tmp_path / "copy.vhdr")
    (tmp_path / "copy.eeg").write_bytes(bytes(1200))
    assert_same(read_file(path))
    assert "and not copy.eeg" in read_file(path).notes[0]


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
@pytest.mark.parametrize("count", [b"-1", b"0"])
def test_an_unclosed_edf_gives_its_whole_records(tmp_path, suffix, count):
    path = export(tmp_path / f"a{suffix}")
    data = path.read_bytes()
    path.write_bytes(data[:236] + count.ljust(8) + data[244:-101])
    file = read_file(path)
    assert_allclose(file.signal, SIGNAL[:, :-SFREQ], atol=0.01)
    assert events_of(file) == EVENTS
    assert "did not close" in file.notes[0]


@pytest.mark.parametrize("n_samples", [SIGNAL.shape[1], 0, 1234])
@pytest.mark.parametrize("n_channels", [3, 4])
@pytest.mark.parametrize(("dtype", "count_uv"), [("<i2", 0.01), ("<i4", 0.01), ("<i4", 2e-5)])
def test_neuroscan_whatever_count_its_header_has(tmp_path, n_samples, n_channels, dtype, count_uv):
    known = inspect.signature(mne.io.read_raw_cnt).parameters
    if n_samples == 1234 and "recompute_n_samples" not in known:
        pytest.skip("this MNE trusts a count that is too small")
    signal = np.vstack([SIGNAL, SIGNAL[1, ::-1]])[:n_channels]
    file = read_file(write_neuroscan(tmp_path / "a.cnt", dtype, n_samples, signal, count_uv))
    assert_allclose(file.signal, signal, atol=0.01)
    assert events_of(file) == EVENTS
    assert len(file.notes) == (n_samples != SIGNAL.shape[1])


def test_a_damaged_neuroscan_file_gets_its_cause(tmp_path):
    path = write_neuroscan(tmp_path / "a.cnt", "<i2", 0)
    data = path.read_bytes()
    path.write_bytes(data[:5000])
    with pytest.raises(FrdwError, match=r"a\.cnt is truncated"):
        read_file(path)
    with pytest.raises(FrdwError, match="whether its samples have 16 bits or 32"):
        read_file(write_neuroscan(path, "<i2", 0, 0 * SIGNAL))


@pytest.mark.parametrize(("unit", "scale"), [("mV", 1e-3), ("UV", 1), ("", 1), ("V", 1)])
def test_edf_with_any_unit_a_scaled_trigger_and_a_faster_channel(tmp_path, unit, scale):
    others = [
        edfio.EdfSignal(impulses(3), SFREQ, label="Trigger", physical_range=(-200, 333)),
        edfio.EdfSignal(np.tile(SIGNAL[0], 2), 2 * SFREQ, label="Mic"),
    ]
    edfio.Edf(others + edf_signals(unit, scale)).write(tmp_path / "a.edf")
    assert_same(read_file(tmp_path / "a.edf"))


def test_a_forced_unit_is_that_of_the_numbers_in_the_file(tmp_path):
    assert_same(read_file(export(tmp_path / "a.edf"), ReadOptions(unit="uV")))


def test_bdf_status_bits_are_not_markers(tmp_path):
    status = impulses(5) | 0xFF00 | 0x100000
    status[1500:] |= 0x10000
    whole = (-(2**23), 2**23 - 1)
    trigger = edfio.BdfSignal(status.astype(float), SFREQ, label="Status", physical_range=whole)
    edfio.Bdf([*edf_signals(kind=edfio.BdfSignal), trigger]).write(tmp_path / "a.bdf")
    assert_same(read_file(tmp_path / "a.bdf"))


def test_a_scaled_bdf_status_and_a_slower_edf_trigger(tmp_path):
    status = edfio.BdfSignal(impulses(5) * 1.0, SFREQ, label="Status")
    edfio.Bdf([*edf_signals(kind=edfio.BdfSignal), status]).write(tmp_path / "a.bdf")
    assert_same(read_file(tmp_path / "a.bdf"))
    slower = edfio.EdfSignal(impulses(4)[::2] * 1.0, SFREQ / 2, label="Marker")
    edfio.Edf([*edf_signals(), slower]).write(tmp_path / "a.edf")
    file = read_file(tmp_path / "a.edf")
    assert [marker.text for marker in file.markers] == [text for _, text in EVENTS]
    assert_allclose([marker.sample for marker in file.markers], CUES, atol=1)


def test_markers_after_a_pause_in_edf_stay_on_their_samples(tmp_path):
    marks = [edfio.EdfAnnotation(15, None, "a"), edfio.EdfAnnotation(35, None, "b")]
    data = edfio.Edf(edf_signals(), annotations=marks).to_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(37, 29, -1):
        data = data.replace(b"+%d\x14" % second, b"+%d\x14" % (second + 50))
    (tmp_path / "a.edf").write_bytes(data)
    file = read_file(tmp_path / "a.edf")
    assert_allclose(
        file.signal[:, [m.sample for m in file.markers]], SIGNAL[:, [1500, 3500]], 0, 0.01
    )
    assert np.isnan(file.signal[:, 3000]).all()


@pytest.mark.parametrize("dated", [False, True])
def test_a_cropped_fif_counts_from_its_own_start(tmp_path, dated):
    raw = raw_of().set_meas_date(1e9 if dated else None).crop(2.5)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert events_of(read_file(tmp_path / "a_raw.fif")) == [(at - 250, t) for at, t in EVENTS[1:]]


def test_bad_spans_and_breaks_become_lost_samples(tmp_path):
    raw = raw_of()
    raw.annotations.append([5, 20], [1, 30], ["BAD_blink", "boundary"])
    raw.annotations.duration[raw.annotations.description == "boundary"] = 3
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    file = read_file(tmp_path / "a_raw.fif")
    assert np.flatnonzero(np.isnan(file.signal[0])).tolist() == [*range(500, 600), 1999]
    assert events_of(file) == EVENTS


@pytest.mark.parametrize("state", ["StimulusCode", "TargetCode"])
def test_bci2000(tmp_path, state):
    assert_same(read_file(write_bci2000(tmp_path / "a.dat", state=state)))
    with pytest.raises(FrdwError, match=f"Its states: Running, {state}"):
        read_file(tmp_path / "a.dat", ReadOptions(markers_from="Cue"))


@pytest.mark.skipif(not hasattr(mne.io, "read_raw_bci2k"), reason="this MNE has no such reader")
def test_bci2000_as_mne_reads_its_counts(tmp_path):
    file = read_file(write_bci2000(tmp_path / "a.dat"))
    counts = mne.io.read_raw_bci2k(tmp_path / "a.dat", preload=True, verbose="error").get_data()
    assert_allclose(file.signal[:2], counts[:2] / 100)
    assert [counts[3, marker.sample] for marker in file.markers] == LABELS.tolist()


def test_makers_formats_go_through_mne(tmp_path):
    path = write_persyst(tmp_path / "a.lay")
    assert find_files(str(tmp_path)) == [path]
    assert_allclose(read_file(path).signal, SIGNAL, atol=0.01)
    assert events_of(read_file(path)) == EVENTS
    file = read_file(write_egi(tmp_path / "b.raw"))
    assert_allclose(file.signal, SIGNAL, atol=0.01)
    assert events_of(file) == [(at, {"1": "left", "2": "rght"}[text]) for at, text in EVENTS]


def test_fif_epochs(tmp_path):
    info = mne.create_info(NAMES, SFREQ, "eeg")
    epochs = mne.EpochsArray(
        EPOCHS * 1e-6, info, np.c_[CUES, 0 * CUES, LABELS], -0.5, verbose=False
    )
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    assert_same_epochs(read_file((tmp_path / "a-epo.fif").rename(tmp_path / "any name.fif")))


def test_eeglab_epochs_are_labelled_by_their_event_at_time_zero(tmp_path):
    def cell(*values):
        return np.array(values, dtype=object)

    events, epochs = [], []
    for index, label in enumerate(map(str, LABELS)):
        events += [("beep", 250 * index + 11, index + 1), (label, 250 * index + 51, index + 1)]
        epochs.append(([2 * index + 1, 2 * index + 2], cell("beep", label), cell(-400, 0)))
    content = {
        "data": EPOCHS.transpose(1, 2, 0).astype("f4"),
        "chanlocs": np.array([(name,) for name in NAMES], [("labels", "O")]),
        "event": np.array(events, [("type", "O"), ("latency", "f8"), ("epoch", "f8")]),
        "epoch": np.array(epochs, [(name, "O") for name in ("event", "eventtype", "eventlatency")]),
    }
    sizes = {"nbchan": 3, "pnts": 250, "trials": 12, "srate": 100.0, "xmin": -0.5, "xmax": 1.99}
    scipy.io.savemat(tmp_path / "a.set", {"EEG": content | sizes}, appendmat=False)
    assert_same_epochs(read_file(tmp_path / "a.set"))


def test_npz_in_either_order_of_axes(tmp_path):
    for epochs in (EPOCHS, EPOCHS.transpose(0, 2, 1) * 1e-6):
        np.savez(tmp_path / "a.npz", X=epochs, y=LABELS * 1.0, fs=100, tmin=-0.5, ch_names=NAMES)
        assert_same_epochs(read_file(tmp_path / "a.npz"))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_npz_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", X=EPOCHS, y=np.array([Trap(tmp_path / "ran")] * 12), sfreq=100)
    with pytest.raises(FrdwError, match="pickled"):
        read_file(tmp_path / "a.npz")
    assert not (tmp_path / "ran").exists()


def test_bids_tables_overrule_the_recording(tmp_path):
    for subject, session in [("01", "b"), ("01", "a"), ("02", "a")]:
        path = mne_bids.BIDSPath(subject, session, "mi", run=1, root=tmp_path, datatype="eeg")
        raw = raw_of(names=["C3", "Cz", "X1"]).set_channel_types({"X1": "eog"})
        raw.info["bads"] = ["Cz"]
        mne_bids.write_raw_bids(raw, path, allow_preload=True, format="EDF", verbose="error")
    export_path = tmp_path / "derivatives" / "sub-01" / "eeg" / "sub-01_eeg.fif"
    write_fif(export_path)
    files = find_files(str(tmp_path))
    assert [path.name[:12] for path in files] == ["sub-01_ses-a", "sub-01_ses-b", "sub-02_ses-a"]
    assert list(subjects_of(files, None).values()) == ["01", "01", "02"]
    table = next(files[0].parent.glob("*events.tsv"))
    table.write_text("\ufeffonset\tduration\ttrial_type\n2.5\tn/a\tleft\n7\t3\tright\n", "utf-8")
    file = read_file(files[0])
    assert (file.ch_names, file.bad_channels) == (("C3", "Cz"), ("Cz",))
    assert events_of(file) == [(250, "left"), (700, "right")]


def test_xdf_streams_on_different_clocks(tmp_path):
    motion = xdf_stream(2, "imu", "Accelerometer", SFREQ, TIMES, SIGNAL.T * 2)
    empty = xdf_stream(3, "cues", "Markers", 0, [], [])
    path = write_xdf(tmp_path / "a.xdf", motion, empty, marker_stream(), eeg_stream())
    assert_same(read_file(path))
    (tmp_path / "a.xdfz").write_bytes(gzip.compress(path.read_bytes(), 1))
    assert_same(read_file(tmp_path / "a.xdfz"))


def test_xdf_with_two_amplifiers_asks_which(tmp_path):
    other = eeg_stream(rows=-SIGNAL.T, name="other", number=2)
    path = write_xdf(tmp_path / "a.xdf", other, eeg_stream(), marker_stream())
    with pytest.raises(FrdwError, match=r"several EEG streams.*dataset\.stream"):
        read_file(path)
    assert_same(read_file(path, ReadOptions(stream="amp")))


def test_xdf_dropout_is_a_gap_and_a_stall_is_not(tmp_path):
    times = TIMES + np.random.default_rng(0).normal(0, 0.002, len(TIMES))
    times[2450:2530] = times[2530]
    kept = np.r_[:1150, 1230 : len(times)]
    path = write_xdf(tmp_path / "a.xdf", eeg_stream(times[kept], SIGNAL.T[kept]), marker_stream())
    file = read_file(path)
    lost = np.flatnonzero(np.isnan(file.signal[0]))
    assert (lost[0], lost[-1]) == pytest.approx((1150, 1229), abs=1)
    assert_allclose(file.signal[:, [m.sample for m in file.markers]], SIGNAL[:, CUES])


def test_xdf_with_a_false_rate_is_refused_until_the_true_one_is_given(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", eeg_stream(rate=250), marker_stream())
    with pytest.raises(FrdwError, match=r"claims 250 Hz.*100 samples a second"):
        read_file(path)
    assert_same(read_file(path, ReadOptions(sfreq=100)))


@pytest.mark.parametrize("kind", ["edf", "bdf", "set", "fif", "vhdr", "xdf", "npz"])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.93])
def test_truncated_files_get_one_line_with_their_name(tmp_path, capfd, kind, share):
    path = cut = tmp_path / f"run.{kind}"
    if kind == "vhdr":
        cut = brainvision(tmp_path).with_suffix(".eeg")
    elif kind == "xdf":
        write_xdf(path, marker_stream(), eeg_stream())
    elif kind == "npz":
        np.savez(path, X=EPOCHS, y=LABELS, sfreq=100)
    else:
        (write_fif if kind == "fif" else export)(path)
    cut.write_bytes(cut.read_bytes()[: int(share * cut.stat().st_size) | 1])
    with pytest.raises(FrdwError, match=rf"run\.{kind} is truncated") as error:
        read_file(path)
    assert "\n" not in str(error.value)
    assert capfd.readouterr() == ("", "")


def test_claims_past_the_limits_are_refused_before_allocating(tmp_path, monkeypatch):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 64, 10**5)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(FrdwError, match="smaller than its shape"):
        read_file(tmp_path / "a.npz")

    data = export(tmp_path / "a.edf").read_bytes()
    (tmp_path / "b.edf").write_bytes(data[:252] + b"9999" + data[256:])
    with pytest.raises(FrdwError, match="9,999 channels, over the limit of 2,048"):
        read_file(tmp_path / "b.edf")

    path = write_fif(tmp_path / "a.fif")
    monkeypatch.setattr(limits, "MAX_VALUES", 1000)
    monkeypatch.setattr(mne.io.Raw, "get_data", lambda *_: pytest.fail("allocated"))
    with pytest.raises(FrdwError, match="over the limit of 1,000 values"):
        read_file(path)


def test_real_gdf_is_in_microvolts_and_checked_for_its_length(real_data, tmp_path):
    path = real_data / "formats" / "graz_left_right.gdf"
    assert_allclose(read_file(path).signal, mne.io.read_raw_gdf(path, verbose="error").get_data())
    (tmp_path / "cut.gdf").write_bytes(path.read_bytes()[:-100])
    with pytest.raises(FrdwError, match=r"cut\.gdf is truncated"):
        read_file(tmp_path / "cut.gdf")
