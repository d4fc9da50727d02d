"""MATLAB and NumPy files in known layouts and in people's own."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from frdw.errors import FrdwError
from frdw.sources.bnci.mat import read_mat
from frdw.sources.bnci.protocol import IV_2B
from frdw.sources.files import limits
from frdw.sources.files.read import ReadOptions, read_file
from tests.sources.files.writers import (
    CUES,
    EVENTS,
    LABELS,
    NAMES,
    SIGNAL,
    events_of,
    impulses,
    write_mat73,
)
from tests.sources.graz_files import make_session, write_mat

EPOCHS = np.stack([SIGNAL[:, cue : cue + 200] for cue in CUES])
RATE = ReadOptions(sfreq=100)


def write_mat5(path, content):
    def cells(value):
        if isinstance(value, dict):
            return {key: cells(child) for key, child in value.items()}
        if not isinstance(value, list):
            return value
        array = np.empty(len(value), object)
        for index, item in enumerate(value):
            array[index] = cells(item)
        return array

    savemat(path, cells(content), do_compression=True)
    return path


CONTINUOUS = {
    "Berlin": {
        "cnt": SIGNAL.T,
        "mrk": {"pos": np.r_[CUES + 1, 3700], "y": np.r_[2 * LABELS - 3, np.nan]},
        "nfo": {"fs": 100, "clab": NAMES, "classes": ["1", "2"]},
    },
    "BioSig": {
        "s": SIGNAL.T,
        "HDR": {"SampleRate": 100, "Label": NAMES, "EVENT": {"TYP": LABELS, "POS": CUES + 1}},
    },
    "OpenViBE": {
        "samples": SIGNAL.T,
        "samplingFreq": 100,
        "channelNames": NAMES,
        "stims": np.c_[CUES / 100, LABELS, 0 * CUES],
    },
    "BNCI": {"data": {"X": SIGNAL.T, "y": LABELS, "trial": CUES + 1, "fs": 100, "channels": NAMES}},
    "a label a sample": {
        "o": {"data": SIGNAL.T, "marker": impulses(), "sampFreq": 100, "chnames": NAMES}
    },
    "MNE's events": {
        "mine": SIGNAL,
        "events": np.c_[CUES, 0 * CUES, LABELS],
        "Fs": 100,
        "clab": NAMES,
    },
    "a row of markers": {"y": np.vstack([SIGNAL, impulses()]), "fs": 100, "clab": [*NAMES, "Trig"]},
}
EPOCHED = {
    "competition": {"x_train": EPOCHS.T, "y_train": LABELS, "x_test": EPOCHS.T[..., :9], "fs": 100},
    "structs": {
        "train": {"X": EPOCHS, "y": LABELS},
        "test": {"X": -EPOCHS, "y": 3 - LABELS},
        "fs": 100,
    },
    "g.tec": {
        "P_C_S": {
            "data": EPOCHS.transpose(0, 2, 1),
            "samplingfrequency": 100,
            "attribute": np.array([0 * LABELS, LABELS == 1, LABELS == 2], float),
            "attributename": ["ARTIFACT", "1", "2"],
        }
    },
    "FieldTrip": {
        "ft": {"trial": list(EPOCHS), "trialinfo": LABELS, "fsample": 100, "label": NAMES}
    },
}


def assert_epochs(file, labels=LABELS):
    assert_allclose(file.signal, np.hstack(EPOCHS))
    assert (file.sfreq, [marker.text for marker in file.markers]) == (100, list(map(str, labels)))


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
@pytest.mark.parametrize("layout", CONTINUOUS)
def test_continuous_layouts(tmp_path, layout, write):
    file = read_file(write(tmp_path / "a.mat", CONTINUOUS[layout]))
    assert (file.ch_names, file.sfreq, events_of(file)) == (tuple(NAMES), 100, EVENTS)
    assert_allclose(file.signal, SIGNAL)


@pytest.mark.parametrize("write", [write_mat5, write_mat73])
@pytest.mark.parametrize("layout", EPOCHED)
def test_epoched_layouts(tmp_path, layout, write):
    assert_epochs(read_file(write(tmp_path / "a.mat", EPOCHED[layout])))


def test_struct_arrays_objects_and_counts(tmp_path):
    def structs(**fields):
        return np.array(list(zip(*fields.values(), strict=True)), [(name, "O") for name in fields])

    event = structs(type=list(map(str, LABELS)), latency=CUES + 1.0)
    eeglab = {"data": SIGNAL, "srate": 100, "event": event, "chanlocs": structs(labels=NAMES)}
    file = read_file(write_mat5(tmp_path / "a.mat", {"EEG": eeglab}))
    assert (file.ch_names, events_of(file)) == (tuple(NAMES), EVENTS)

    fields = {key: [value] for key, value in EPOCHED["g.tec"]["P_C_S"].items()}
    savemat(tmp_path / "a.mat", {"P_C_S": MatlabObject(structs(**fields), "data")})
    assert_epochs(read_file(tmp_path / "a.mat"))

    counts = CONTINUOUS["Berlin"] | {"cnt": (10 * SIGNAL.T).round().astype("i2")}
    assert_allclose(read_file(write_mat5(tmp_path / "a.mat", counts)).signal, SIGNAL, atol=0.051)


def test_graz_files_give_the_cues_of_their_own_reader(tmp_path):
    write_mat(path := tmp_path / "mine.mat", make_session(0, letter="B"))
    file = read_file(path)
    cued = [
        (r.signal[:, c], y)
        for r in read_mat(path, IV_2B)
        for c, y in zip(r.cues, r.labels, strict=True)
    ]
    assert [marker.text for marker in file.markers] == [IV_2B.classes[y] for _, y in cued]
    assert_allclose(file.signal[:, [m.sample for m in file.markers]].T, [x for x, _ in cued])


def test_a_signal_never_takes_the_labels_of_another(tmp_path):
    content = {"x_train": -EPOCHS, "y_train": LABELS, "x_test": EPOCHS}
    path = write_mat5(tmp_path / "a.mat", content)
    options = ReadOptions(sfreq=100, signal_from="x_test", axes=("trials", "channels", "samples"))
    assert_epochs(read_file(path, options), [])
    assert_epochs(
        read_file(write_mat5(path, content | {"y_test": 3 - LABELS}), options), 3 - LABELS
    )


def test_doubt_is_a_question(tmp_path):
    path = write_mat5(tmp_path / "a.mat", {"one": EPOCHS, "two": -EPOCHS, "kind": LABELS})
    with pytest.raises(FrdwError, match=r"one \(12 x 3 x 200\), two .*dataset\.signal_from=one"):
        read_file(path, RATE)
    with pytest.raises(FrdwError, match=r"axes are in doubt.*\[trials,channels,samples\].* or "):
        read_file(path, ReadOptions(sfreq=100, signal_from="one"))
    assert_epochs(read_file(path, ReadOptions(sfreq=100, signal_from="one", markers_from="kind")))
    write_mat5(path, {"X": EPOCHS[:3], "y": LABELS[:3]})
    with pytest.raises(FrdwError, match="axes are in doubt"):
        read_file(path, RATE)
    with pytest.raises(FrdwError, match=r"dataset\.axes does not fit"):
        read_file(path, ReadOptions(sfreq=100, axes=("samples", "channels", "trials")))


def test_a_variable_for_each_class(tmp_path):
    path = write_mat5(tmp_path / "a.mat", {"left": EPOCHS[:5], "right": EPOCHS[5:], "clab": NAMES})
    file = read_file(path, ReadOptions(sfreq=100, signal_from="*"))
    assert_epochs(file, ["left"] * 5 + ["right"] * 7)


def test_npy_takes_its_own_labels_and_never_unpickles_them(tmp_path):
    for part, labels in (("train", LABELS), ("test", 3 - LABELS)):
        np.save(tmp_path / f"X_{part}.npy", EPOCHS[:, None])
        np.save(tmp_path / f"y_{part}.npy", labels)
    assert_epochs(read_file(tmp_path / "X_test.npy", RATE), 3 - LABELS)
    np.save(tmp_path / "y_train.npy", np.eye(3)[LABELS])
    assert_epochs(read_file(tmp_path / "X_train.npy", RATE))
    np.save(tmp_path / "y_train.npy", LABELS.astype(object))
    with pytest.raises(FrdwError, match="pickled"):
        read_file(tmp_path / "X_train.npy", RATE)


def test_a_list_of_labels_settles_the_axes(tmp_path):
    np.save(tmp_path / "eeg.npy", EPOCHS.transpose(0, 2, 1))
    (tmp_path / "labels.txt").write_text("\n".join(map(str, LABELS)))
    assert_epochs(read_file(tmp_path / "eeg.npy", RATE))


def test_hdf5_may_not_claim_too_much_refer_elsewhere_or_run_in_a_circle(tmp_path):
    def refused(change, message):
        with h5py.File(
            path := write_mat73(tmp_path / "a.mat", {"X": EPOCHS, "c": ["a"]}), "r+"
        ) as file:
            change(file)
        with pytest.raises(FrdwError, match=message):
            read_file(path, RATE)

    refused(lambda f: f.create_dataset("big", (limits.MAX_VALUES, 2), "u1"), "over the limit")
    refused(
        lambda f: f.create_dataset("e", (9,), "u1", external=tmp_path / "a.mat"), "another place"
    )
    refused(lambda f: f.update(link=h5py.ExternalLink("b.mat", "/")), "another place")
    refused(lambda f: f["c"].__setitem__((0, 0), f["c"].ref), "corrupt")
