"""What would not fit under a limit on memory is refused before it is allocated."""

import sys
import tracemalloc
from contextlib import contextmanager

import h5py
import numpy as np
import psutil
import pytest
from scipy.io import savemat

from frdw.errors import FrdwError
from frdw.sources import memory
from frdw.sources.files.read import ReadOptions, read_file
from frdw.sources.files.source import Files
from tests.sources.files import writers

ROOM = 60_000_000
SHAPE = (40, 20, 10_000)  # 64 MB once it is read


@contextmanager
def little_room(monkeypatch):
    """A container whose limit is a little above what this process holds."""
    limit = psutil.Process().memory_info().rss + ROOM
    monkeypatch.setattr(memory, "group_limits", lambda: [limit])
    memory._room.cache_clear()
    yield
    memory._room.cache_clear()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "field", "option"), [("DATA", "data", "-d"), ("AS", "vms", "-v")])
def test_the_limits_of_ulimit_count(kind, field, option):
    process, kind = psutil.Process(), getattr(psutil, f"RLIMIT_{kind}")
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), field) + 500_000_000, before[1]))
    try:
        memory._room.cache_clear()
        memory.check_room(4e8)
        with pytest.raises(MemoryError, match=f"0.6 GB more, .*ulimit {option}` leaves 0.5 GB"):
            memory.check_room(6e8)
    finally:
        process.rlimit(kind, before)
        memory._room.cache_clear()


def write_hdf5(path, X):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", X.shape, "i1")


WRITERS = {
    "a.npz": lambda path, X: np.savez_compressed(path, X=X),
    "a.npy": np.save,
    "a.mat": lambda path, X: savemat(path, {"X": X}, do_compression=True),
    "version_7_3.mat": write_hdf5,
    "a.fif": lambda path, X: writers.raw_of(X.reshape(2, -1), names=["C3", "C4"]).save(
        path, verbose="error"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_would_not_fit_is_refused_before_its_signal_is_made(
    tmp_path, monkeypatch, name
):
    WRITERS[name](tmp_path / name, np.zeros(SHAPE, np.int8))
    options = ReadOptions(sfreq=100, axes=("trials", "channels", "samples"))
    with little_room(monkeypatch):
        tracemalloc.start()
        try:
            with pytest.raises(FrdwError, match=rf"{name} does not fit in memory: .* container"):
                read_file(tmp_path / name, options)
            assert tracemalloc.get_traced_memory()[1] < ROOM
        finally:
            tracemalloc.stop()


def test_a_recording_that_can_be_read_but_not_filtered_is_refused(tmp_path, monkeypatch):
    path = writers.write_fif(tmp_path / "a.fif", *writers.recording(n_trials=30, spacing=40_000))
    source = Files(name="files", train=str(path))
    assert len(source.load("1").train[0].cues) == 24
    with little_room(monkeypatch), pytest.raises(FrdwError, match="Subject 1 does not fit"):
        source.load("1")
