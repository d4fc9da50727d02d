"""One small recording, and the ways in which programs save it."""

import struct

import mne
import numpy as np

SFREQ = 100
NAMES = ["C3", "Cz", "C4"]


def recording(n_trials=12, seed=0, spacing=300, sfreq=SFREQ):
    """Microvolts (3, n_times), cues and labels. Class 1 has a rhythm on C3, and class 2 on C4."""
    rng = np.random.default_rng(seed)
    cues = 100 + spacing * np.arange(n_trials)
    labels = np.concatenate([rng.permutation([1, 2]) for _ in range(n_trials // 2)])
    signal = rng.normal(0, 10, (3, cues[-1] + spacing + 100))
    for cue, label in zip(cues, labels, strict=True):
        rhythm = 25 * np.sin(2 * np.pi * 11 * np.arange(spacing) / sfreq)
        signal[2 * (label - 1), cue : cue + spacing] += rhythm
    return signal.round(2), cues, labels


SIGNAL, CUES, LABELS = recording()
EVENTS = [(int(cue), str(label)) for cue, label in zip(CUES, LABELS, strict=True)]


def events_of(file):
    return [(marker.sample, marker.text) for marker in file.markers]


def impulses(width=1, cues=CUES, labels=LABELS, n_times=SIGNAL.shape[1]):
    codes = np.zeros(n_times, int)
    for cue, label in zip(cues, labels, strict=True):
        codes[cue : cue + width] = label
    return codes


def raw_of(signal=SIGNAL, cues=CUES, labels=LABELS, names=NAMES, sfreq=SFREQ, duration=0.0):
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(names, sfreq, "eeg"), verbose="error")
    texts = [str(label) for label in labels]
    return raw.set_annotations(mne.Annotations(cues / sfreq, duration, texts), verbose="error")


def write_fif(path, *args, **kwargs):
    path.parent.mkdir(parents=True, exist_ok=True)
    raw_of(*args, **kwargs).save(path, fmt="double", overwrite=True, verbose="error")
    return path


def write_table(path, columns, header=True, delimiter=",", preamble="", encoding="utf-8"):
    """`columns` maps a name to its cells."""
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    text = preamble + "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
    path.write_bytes(text.encode(encoding))
    return path


def table_columns(signal=SIGNAL):
    times = np.arange(signal.shape[1]) / SFREQ
    return {"time": times, **dict(zip(NAMES, signal, strict=True)), "marker": impulses()}


def _chunk(tag, content):
    return b"\x04" + struct.pack("<IH", len(content) + 2, tag) + content


def xdf_stream(number, name, kind, rate, times, rows, labels=(), offset=0.0):
    """The chunks of a stream whose clock is `offset` seconds behind the recorder's."""
    is_text = len(rows) == 0 or isinstance(rows[0], str)
    described = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if is_text else len(rows[0])}</channel_count>"
        f"<channel_format>{'string' if is_text else 'double64'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    )
    samples = b"".join(
        b"\x08"
        + struct.pack("<d", time - offset)
        + (bytes([1, len(row.encode())]) + row.encode() if is_text else row.astype("<f8").tobytes())
        for time, row in zip(times, rows, strict=True)
    )
    own = struct.pack("<I", number)
    offsets = [_chunk(4, own + struct.pack("<dd", t - offset, offset)) for t in (1000, 1005, 1010)]
    return b"".join(
        [
            _chunk(2, own + header.encode()),
            _chunk(3, own + b"\x04" + struct.pack("<I", len(rows)) + samples),
            *offsets,
            _chunk(6, own + b"<info></info>"),
        ]
    )


def write_xdf(path, *streams):
    path.write_bytes(
        b"XDF:" + _chunk(1, b"<info><version>1.0</version></info>") + b"".join(streams)
    )
    return path
