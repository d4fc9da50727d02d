"""NumPy archives of epochs: X (trials, channels, samples), y, sfreq, and tmin and ch_names."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.markers import tidy_marker
from frdw.sources.files import limits
from frdw.sources.files.contents import Parsed, ReadOptions, UnreadableError
from frdw.sources.files.epochs import join_epochs

_NAMES = {
    "X": ("x", "data", "epochs", "eeg", "signals", "trials"),
    "y": ("y", "labels", "label", "targets", "target"),
    "sfreq": ("sfreq", "fs", "srate", "sampling_rate", "sample_rate"),
    "tmin": ("tmin",),
    "times": ("times",),
    "ch_names": ("ch_names", "channels", "channel_names"),
}


def parse(path: Path, options: ReadOptions) -> Parsed:
    arrays = _load(path)
    epochs = arrays["X"]
    if epochs.ndim != 3 or epochs.dtype.kind not in "fiu" or not epochs.size:
        raise UnreadableError(
            f"has an X of {epochs.dtype} and shape {epochs.shape}. "
            "It must be numbers of shape (trials, channels, samples)."
        )
    notes: list[str] = []
    names = [_text(name).strip() for name in arrays.get("ch_names", np.empty(0)).ravel()]
    if len(names) == epochs.shape[2] != epochs.shape[1]:
        epochs = epochs.transpose(0, 2, 1)
        notes.append("Read X as (trials, samples, channels), to fit ch_names.")
    elif names and len(names) != epochs.shape[1]:
        raise UnreadableError(f"has {len(names)} ch_names for an X of shape {epochs.shape}.")
    elif not names and epochs.shape[1] > epochs.shape[2]:
        raise UnreadableError(
            f"has an X of shape {epochs.shape}, with more channels than samples. "
            "Save it as (trials, channels, samples), with ch_names."
        )
    limits.check_shape(epochs.shape[1], epochs.shape[0] * epochs.shape[2])

    labels = arrays.get("y")
    if labels is not None and labels.size != len(epochs):
        raise UnreadableError(
            f"has a y of shape {labels.shape} for {len(epochs)} trials. Save one label a trial."
        )
    texts = [""] * len(epochs) if labels is None else [tidy_marker(y) for y in labels.ravel()]

    sfreq = _number(arrays, "sfreq") or options.sfreq
    if sfreq is None:
        raise UnreadableError("has no sfreq. Give its rate with dataset.sfreq.")
    limits.check_sfreq(sfreq)
    tmin = _number(arrays, "tmin" if "tmin" in arrays else "times")
    if tmin is None:
        notes.append("It has no tmin, so each epoch is taken to start at its cue.")
    elif abs(tmin) > 60:
        raise UnreadableError(f"has epochs that start {tmin:g} s from the cue. Save seconds.")
    names = names or [f"Channel {number + 1}" for number in range(epochs.shape[1])]
    parsed = join_epochs(epochs, ["" if t == "nan" else t for t in texts], sfreq, tmin or 0, names)
    parsed.notes += notes
    return parsed


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _number(arrays: dict[str, Any], name: str) -> float | None:
    if name not in arrays:
        return None
    values = arrays[name].ravel()
    one = values.size == 1 or (name == "times" and values.size > 1)
    if not one or values.dtype.kind not in "fiu" or not np.isfinite(values[0]):
        raise UnreadableError(f"has a {name} that is not a number.")
    return float(values[0])


def _load(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {m.filename.removesuffix(".npy").lower(): m for m in archive.infolist()}
            arrays = {}
            for name, spellings in _NAMES.items():
                if found := [members[spelling] for spelling in spellings if spelling in members]:
                    arrays[name] = _read_member(archive, found[0], name)
    except (UnreadableError, MemoryError, PermissionError):
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
        raise UnreadableError(f"is truncated or is not an .npz file ({error}).") from error
    if "X" not in arrays:
        raise UnreadableError(
            f"has no array X. Its arrays: {', '.join(members) or 'none'}. "
            "Save X, y, sfreq, tmin and ch_names."
        )
    return arrays


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Any:
    npy = np.lib.format
    limits.check_bytes(member.file_size)
    with archive.open(member) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise UnreadableError(
                f"holds {name} as pickled objects, which are never loaded. "
                f"Save it as numbers or text, such as np.array({name}, dtype=str)."
            )
        n_values = int(np.prod(shape, dtype=object))
        if n_values * max(dtype.itemsize, 1) > member.file_size:
            raise UnreadableError(f"is truncated: {name} is smaller than its shape {shape}.")
        limits.check_shape(1, n_values)
        if name != "X":
            limits.check_markers(n_values)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
