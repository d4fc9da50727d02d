"""One small recording, and the ways in which programs save it."""

import itertools
import struct

import h5py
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


def write_mat73(path, content):
    """MATLAB's HDF5 layout: axes reversed, text as 16-bit codes, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, child in value.items():
                put(node, key, child)
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=np.c_[[*map(ord, value)]], dtype="u2"),
                "char",
            )
        elif isinstance(value, list):
            cells = [put(refs, str(next(numbers)), item).ref for item in value]
            node, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
            node[:, 0] = cells
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs, numbers = file.create_group("#refs#"), itertools.count()
        for name, value in content.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_bci2000(path, signal=SIGNAL, codes=None, state="StimulusCode"):
    """Counts of 0.01 uV with an offset, and a state that lies across two bytes."""
    codes = impulses(200) if codes is None else codes
    header = (
        "BCI2000V= 1.1 HeaderLen= ##### SourceCh= 3 StatevectorLen= 3 DataFormat= int32\r\n"
        f"[ State Vector Definition ] \r\nRunning 1 0 0 0\r\n{state} 8 0 0 7\r\n"
        "[ Parameter Definition ] \r\n"
        "Source:Signal%20Properties float SamplingRate= 100Hz 256Hz 0.0 % // sample rate\r\n"
        "Source list ChannelNames= 3 C3 Cz C4 // list of channel names\r\n"
        "Source floatlist SourceChGain= 3 0.01 0.01muV 1e-5mV 0.003 % % // gain\r\n"
        "Source floatlist SourceChOffset= 3 0 0 500 0 % % // offset\r\n\r\n"
    )
    records = np.zeros(len(codes), [("signal", "<i4", 3), ("states", "<u2"), ("spare", "u1")])
    records["signal"], records["states"] = (
        (signal.T * 100).round() + np.array([0, 0, 500]),
        1 + 128 * codes,
    )
    path.write_bytes(header.replace("#####", f"{len(header):5}").encode() + records.tobytes())
    return path


def write_egi(path, signal=SIGNAL, cues=CUES, labels=LABELS):
    """EGI's simple binary format, with floats in microvolts and a line for each kind of event."""
    n_channels, n_times = signal.shape
    header = struct.pack(
        ">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, SFREQ, n_channels, 1, 0, 0, n_times, 2
    )
    lines = [impulses(1, cues, labels, n_times) == label for label in (1, 2)]
    path.write_bytes(header + b"leftrght" + np.vstack([signal, *lines]).T.astype(">f4").tobytes())
    return path


def write_persyst(path, signal=SIGNAL, cues=CUES, labels=LABELS):
    path.with_suffix(".dat").write_bytes((signal.T * 100).round().astype("<i4").tobytes())
    lines = ["[FileInfo]", f"File={path.stem}.dat", "FileType=Interleaved", "SamplingRate=100"]
    lines += ["HeaderLength=0", "Calibration=0.01", "WaveformCount=3", "DataType=7", "[ChannelMap]"]
    lines += [f"{name}={number}" for number, name in enumerate(NAMES, 1)]
    lines += [
        "[Patient]",
        "Sex=",
        "Hand=",
        "BirthDate=01/02/90",
        "TestDate=01/02/2020",
        "TestTime=10:00:00",
    ]
    lines += ["[Comments]", *(f"{c / SFREQ},0,0,0,{y}" for c, y in zip(cues, labels, strict=True))]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_neuroscan(path, dtype, n_samples, signal=SIGNAL, count_uv=0.01):
    """A .cnt file whose header claims `n_samples`."""
    n_channels = len(signal)
    head = bytearray(900 + 75 * n_channels)
    data = (signal.T / count_uv).round().astype(dtype)
    struct.pack_into("<H", head, 370, n_channels)
    struct.pack_into("<H", head, 376, SFREQ)
    struct.pack_into("<i", head, 864, n_samples)
    struct.pack_into("<i", head, 886, len(head) + data.nbytes)
    for index in range(n_channels):
        at = 900 + 75 * index
        struct.pack_into("10s", head, at, [*NAMES, "Pz"][index].encode())
        struct.pack_into("<2f", head, at + 19, index + 1, index**2 + 1)
        struct.pack_into("<f", head, at + 59, 204.8)
        struct.pack_into("<f", head, at + 71, count_uv)
    events = b"".join(
        struct.pack("<HBBl", label, 0, 0, len(head) + (cue + 1) * data[0].nbytes)
        for cue, label in zip(CUES, LABELS, strict=True)
    )
    path.write_bytes(head + data.tobytes() + struct.pack("<Bll", 1, len(events), 0) + events)
    return path
