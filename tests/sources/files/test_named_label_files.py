"""dataset.markers_from as the name of a file, whatever that name is."""

import numpy as np
import pytest
import scipy.io

from frdw.errors import FrdwError
from frdw.sources.files.read import ReadOptions, read_file
from frdw.sources.files.source import Files
from tests.sources.files.writers import (
    CUES,
    EVENTS,
    LABELS,
    SFREQ,
    SIGNAL,
    events_of,
    recording,
    write_fif,
    write_table,
)

EPOCHS = np.stack([SIGNAL[:, cue : cue + 300] for cue in CUES])
TEXTS = list(map(str, LABELS))


def save_labels(path, labels=LABELS):
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".mat":
        scipy.io.savemat(path, {"trainingVec": labels})
    elif path.suffix == ".npy":
        np.save(path, labels)
    else:
        np.savetxt(path, labels, "%d")


def labels_of(path, markers_from):
    file = read_file(path, ReadOptions(sfreq=SFREQ, markers_from=markers_from))
    return [marker.text for marker in file.markers]


@pytest.mark.parametrize("name", ["trainingVec.mat", "labels.mat", "order.npy", "log/day 1.txt"])
@pytest.mark.parametrize("suffix", [".mat", ".fif"])
def test_the_named_file_gives_the_labels(tmp_path, name, suffix):
    scipy.io.savemat(tmp_path / "MIData.mat", {"MIData": EPOCHS})
    write_fif(tmp_path / "MIData.fif", labels=["cue"] * 12)
    save_labels(tmp_path / "MIData_labels.npy", 3 - LABELS)
    save_labels(tmp_path / name)
    for spelled in (name, str(tmp_path / name)):
        assert labels_of(tmp_path / f"MIData{suffix}", spelled) == TEXTS


def test_the_only_variable_of_a_file_named_labels_needs_no_name(tmp_path):
    scipy.io.savemat(tmp_path / "MIData.mat", {"MIData": EPOCHS})
    save_labels(tmp_path / "labels.mat")
    assert labels_of(tmp_path / "MIData.mat", None) == TEXTS


def test_faults_of_the_named_file_are_told(tmp_path):
    path = tmp_path / "MIData.mat"
    scipy.io.savemat(path, {"MIData": EPOCHS})
    with pytest.raises(FrdwError, match=r"has no file order\.mat beside it"):
        labels_of(path, "order.mat")
    save_labels(tmp_path / "order.mat", LABELS[:10])
    with pytest.raises(FrdwError, match=r"for 10 trials, but MIData has shape \(12,"):
        labels_of(path, "order.mat")
    scipy.io.savemat(tmp_path / "order.mat", {"a": LABELS, "b": LABELS})
    with pytest.raises(FrdwError, match=r"has no labels in order\.mat"):
        labels_of(write_fif(tmp_path / "a.fif"), "order.mat")


def test_each_folder_has_its_own_and_two_recordings_cannot_share_one(tmp_path):
    expected = {}
    for seed in (1, 2):
        signal, cues, expected[str(seed)] = recording(seed=seed)
        write_fif(tmp_path / f"S{seed}" / "run.fif", signal, cues, ["cue"] * 12)
        save_labels(tmp_path / f"S{seed}" / "order.mat", expected[str(seed)])
    keys = {"name": "files", "train": str(tmp_path), "subject_pattern": r"S(\d)", "events": [1, 2]}
    source = Files(**keys, markers_from="order.mat")
    for subject, labels in expected.items():
        assert source.load_whole(subject).train[0].labels.tolist() == (labels - 1).tolist()
    with pytest.raises(FrdwError, match=r"order\.mat would label both"):
        Files(**keys, markers_from=str(tmp_path / "S1" / "order.mat")).layout(())


def test_a_table_gives_each_recording_the_rows_that_name_it(tmp_path):
    paths = [write_fif(tmp_path / f"{name}.fif", labels=["cue"] * 12) for name in ("a", "b", "c")]
    files = ["a.fif"] * 8 + ["b.fif"] * 4
    write_table(tmp_path / "protocol.csv", {"file": files, "onset": CUES / SFREQ, "label": LABELS})
    options = ReadOptions(markers_from="protocol.csv")
    assert events_of(read_file(paths[1], options)) == EVENTS[8:]
    with pytest.raises(FrdwError, match=r"has no labels in protocol\.csv"):
        read_file(paths[2], options)
