"""Damaged files either read or raise FrdwError. FRDW_FUZZ sets how many of each are tried."""

import os
import random
import struct

import mne
import numpy as np
import pytest
import scipy.io

from frdw.describe import dry_run
from frdw.errors import FrdwError
from frdw.sources.files.description import describe
from tests.sources.files import writers

_PIECES = [b"\n", b",", b";", b'"', b"\t", b" ", b"\0", b"\xff", b"-", b".", b"nan", b"inf", b"#"]
_PIECES += [b"1e308", b"9" * 25, b"\xff" * 8, b"12:00:00", b"%Sample Rate = 0\n", b"0"]
_KINDS = ["csv", "txt", "rows", "beside", "xdf", "npz", "npy", "mat", "mat73", "edf", "gdf", "fif"]
_KINDS += ["set", "bids", "dat", "raw", "lay", "cnt"]
_SUFFIXES = {"bids": "edf", "mat73": "mat", "rows": "csv", "beside": "csv"}


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([60, 400, 1500, len(data)])) or 1)
        piece = rng.choice([*_PIECES, rng.randbytes(1), rng.randbytes(4)])
        size = rng.choice([len(piece)] * 6 + [0, rng.randrange(60), len(data)])
        data[at : at + size] = piece
    return bytes(data)


def gdf_bytes(signal, cues, labels):
    """GDF 1.25, with one sample a record."""
    n_channels, n_times = signal.shape
    head = b"GDF 1.25".ljust(168) + b"2020010112000000" + struct.pack("<q", 256 * (n_channels + 1))
    head = head.ljust(236, b"\0") + struct.pack("<qIII", n_times, 1, 100, n_channels)
    ranges = [struct.pack(*end) for end in [("<d", -99), ("<d", 99), ("<q", -99), ("<q", 99)]]
    fields = [b" " * 80, b"uV".ljust(8), *ranges, b" " * 80, b"\1\0\0\0", b"\3\0\0\0", b" " * 32]
    head += "".join(name.ljust(16) for name in writers.NAMES).encode()
    head += b"".join(field * n_channels for field in fields)
    events = struct.pack("<BHxI", 1, 100, len(cues)) + (cues + 1).astype("<u4").tobytes()
    events += (768 + labels).astype("<u2").tobytes()
    return head + signal.T.astype("<i2").tobytes() + events


def sample(folder, kind):
    """The file to read, and the file to damage."""
    signal, cues, labels = writers.recording(n_trials=10, spacing=30)
    times = 1000 + np.arange(signal.shape[1]) / writers.SFREQ
    codes = writers.impulses(1, cues, labels, len(times))
    columns = {"time": times, **dict(zip(writers.NAMES, signal, strict=True)), "label": codes}
    path = folder / f"sub-1_eeg.{_SUFFIXES.get(kind, kind)}"
    arrays = {"cnt": signal.T, "mrk": {"pos": cues, "y": labels}, "nfo": {"fs": 100}}
    if kind == "beside":
        del columns["label"]
        events = {"onset": cues / 100, "duration": [0.3] * 10, "label": labels}
        return writers.write_table(path, columns), writers.write_table(
            folder / "events.csv", events
        )
    if kind == "rows":
        writers.write_table(path, dict(enumerate(np.array([*columns.values()]).T)), False)
    elif kind == "mat":
        scipy.io.savemat(path, arrays)
    elif kind == "mat73":
        writers.write_mat73(path, arrays)
    elif kind == "npy":
        np.save(path, np.array([*columns.values()]))
    elif kind == "dat":
        writers.write_bci2000(path, signal, codes)
    elif kind in ("raw", "lay"):
        (writers.write_egi if kind == "raw" else writers.write_persyst)(path, signal, cues, labels)
    elif kind == "cnt":
        writers.write_neuroscan(path, "<i2", 0, signal)
    elif kind == "csv":
        writers.write_table(path, columns)
    elif kind == "txt":
        columns = {"i": np.arange(len(times)) % 256, **columns, "time": signal[0], "t": times + 2e9}
        writers.write_table(path, columns, False, ", ", "%OpenBCI\n%Sample Rate = 100 Hz\n")
    elif kind == "xdf":
        cue_stream = writers.xdf_stream(2, "m", "Markers", 0, times[cues], list(map(str, labels)))
        eeg = writers.xdf_stream(1, "e", "EEG", 100, times, signal.T, writers.NAMES)
        writers.write_xdf(path, cue_stream, eeg)
    elif kind == "gdf":
        path.write_bytes(gdf_bytes(signal, cues, labels))
    elif kind == "fif":
        writers.write_fif(path, signal, cues, labels)
    elif kind == "npz":
        np.savez(path, y=labels, sfreq=100, X=signal.reshape(10, 3, -1))
    else:
        mne.export.export_raw(path, writers.raw_of(signal, cues, labels), verbose="error")
    if kind == "bids":
        events = {"onset": cues / 100, "duration": [0.3] * 10, "trial_type": labels}
        return path, writers.write_table(folder / "sub-1_events.tsv", events, delimiter="\t")
    return path, path


@pytest.mark.parametrize("kind", _KINDS)
def test_damage_never_crashes(tmp_path, kind):
    path, target = sample(tmp_path, kind)
    assert "100 Hz" in describe([str(path)], {}, dry_run)
    whole, refusals = target.read_bytes(), []
    for seed in range(int(os.environ.get("FRDW_FUZZ", 60))):
        target.write_bytes(damage(whole, random.Random(seed)))
        try:
            if "not used" in describe([str(path)], {}, dry_run):  # the labels beside it
                refusals.append(path.name)
        except FrdwError as error:
            refusals.append(str(error))
    assert refusals
    assert [text for text in refusals if path.name not in text or "\n" in text] == []
