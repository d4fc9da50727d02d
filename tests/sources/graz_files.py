"""Writes small files in the layouts of BNCI's .mat and the competition's .gdf downloads."""

import struct
from dataclasses import dataclass

import numpy as np
from scipy.io import savemat

CLASSES = ["left hand", "right hand", "feet", "tongue"]
STEP_UV = 200 / 65535  # of the competition's 16-bit files


@dataclass
class GrazRun:
    samples: np.ndarray  # (n_times, n_eeg + 3), microvolts
    starts: np.ndarray  # each trial's first sample, from 0
    labels: np.ndarray  # from 1
    flags: np.ndarray


def make_run(seed, n_per_class, letter="A"):
    """Noise, with a 12 Hz rhythm on the channel of the trial's class for 4 s from the cue."""
    n_eeg, n_classes, cue = (22, 4, 500) if letter == "A" else (3, 2, 750)
    rng = np.random.default_rng(seed)
    labels = rng.permuted(np.tile(np.arange(n_classes), (n_per_class, 1)), axis=1).ravel() + 1
    starts = 250 + np.arange(len(labels)) * (cue + 1150) + rng.integers(0, 20, len(labels))
    samples = rng.normal(0, 5, (500 + len(labels) * (cue + 1150), n_eeg + 3))
    for start, label in zip(starts, labels, strict=True):
        samples[start + cue : start + cue + 1000, label - 1] += 5 * np.sin(np.arange(1000) * 0.3)
    return GrazRun(samples, starts, labels, np.arange(len(labels)) % 5 == 1)


def make_session(seed, n_runs=2, n_per_class=1, n_empty=3, letter="A"):
    """The runs of a file: first those without trials, in which the EOG was calibrated."""
    counts = [0] * n_empty + [n_per_class] * n_runs
    return [make_run([seed, n], count, letter) for n, count in enumerate(counts)]


def write_mat(path, runs, **changes):
    data = np.empty((1, len(runs)), dtype=object)
    for n, run in enumerate(runs):
        data[0, n] = {
            "X": run.samples,
            "trial": (run.starts + 1).astype(np.int32)[:, None],
            "y": run.labels.astype(np.uint8)[:, None],
            "fs": 250.0,
            "classes": np.array([CLASSES[: 4 if run.samples.shape[1] == 25 else 2]], dtype=object),
            "artifacts": run.flags.astype(np.uint8)[:, None],
            "gender": "female",
            "age": 22,
        } | changes
    _save(path, {"data": data})


def write_labels(path, runs):
    labels = np.concatenate([run.labels for run in runs])
    _save(path, {"classlabel": labels.astype(np.uint8)[:, None]})


def _save(path, content):
    """SciPy puts the time into the header's text. Without it, equal content gives equal bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    savemat(path, content)
    with path.open("r+b") as file:
        file.write(b"MATLAB 5.0 MAT-file".ljust(116))


def write_gdf(path, runs, *, gap="minimum", unit=b"uV", eye_events=True):
    """GDF 1.25. Cues of a file whose name ends in E are 783; 100 missing samples part the runs."""
    n_channels = runs[0].samples.shape[1]
    cue = 500 if n_channels == 25 else 750
    pieces, events, offset = [], [(0, 276), (100, 277)] if eye_events else [], 0
    for run in runs:
        events.append((offset, 32766))
        for start, label, flag in zip(run.starts + offset, run.labels, run.flags, strict=True):
            events += [(start, 768), *[(start, 1023)] * int(flag)]
            events.append((start + cue, 783 if path.stem.endswith("E") else 768 + label))
        pieces += [run.samples, np.full((100, n_channels), np.nan)]
        offset += len(run.samples) + 100
    digital = (np.concatenate(pieces[:-1]) + 100) / STEP_UV - 32768
    if gap == "minimum":
        digital, number_type = np.nan_to_num(digital, nan=-32768).round().astype("<i2"), 3
    else:
        digital, number_type = digital.astype("<f4"), 16
    # One record holds it all, which MNE reads faster than the real files' many.
    n_times = len(digital)

    def each(code, value):
        return struct.pack(f"<{code}", value) * n_channels

    names = [b"EEG-Fz", *[b"EEG"] * (n_channels - 4), b"EOG-left", b"EOG-central", b"EOG-right"]
    positions, codes = np.array(sorted(events)).T
    parts = [
        b"GDF 1.25" + b"X X".ljust(160) + b"2005011712000000",
        struct.pack("<q44xqIII", 256 * (n_channels + 1), 1, n_times, 250, n_channels),
        *(name.ljust(16) for name in names),
        each("80s", b""),
        each("8s", unit.ljust(8)),
        each("d", -100) + each("d", 100) + each("q", -32768) + each("q", 32767),
        each("80s", b""),
        each("i", n_times) + each("i", number_type) + each("32s", b""),
        digital.T.tobytes(),
        struct.pack("<BHxI", 1, 250, len(codes)),
        (positions + 1).astype("<u4").tobytes() + codes.astype("<u2").tobytes(),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(parts))
