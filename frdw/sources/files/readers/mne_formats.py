"""EDF, BDF, GDF, FIF, BrainVision, EEGLAB and some makers' own formats, through MNE."""

import importlib.util
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import mne
import numpy as np

from frdw.conventions.channels import is_eeg_name
from frdw.conventions.markers import tidy_marker
from frdw.conventions.units import CSD_NOTE, CSD_TO_VOLTS, MICROVOLTS_PER, parse_unit
from frdw.errors import FrdwError
from frdw.sources.files import limits
from frdw.sources.files.arrays.epochs import join_epochs
from frdw.sources.files.contents import Marker, NoEegError, Parsed, ReadOptions, UnreadableError
from frdw.sources.files.events import bids
from frdw.sources.files.events.event_lists import EventList
from frdw.sources.files.readers.brainvision import open_brainvision
from frdw.sources.files.readers.containers import check_fif, check_mat
from frdw.sources.files.readers.edf import EdfHeader, check_gdf, read_edf_header
from frdw.sources.files.readers.mne_markers import (
    BREAK,
    STIM_NAME,
    annotation_markers,
    blank_bad_spans,
    open_pauses,
    stim_markers,
)
from frdw.sources.files.readers.neuroscan import open_neuroscan

# MNE's reader for each further suffix, with the package that it needs beyond MNE's own.
_MAKERS = {
    ".cdt": ("curry", "curryreader"),
    ".cnt": ("cnt", None),
    ".dat": ("curry", "curryreader"),
    ".data": ("nicolet", None),
    ".eeg": ("nihon", None),
    ".lay": ("persyst", None),
    ".mff": ("egi", "mffpy"),
    ".nedf": ("nedf", "defusedxml"),
    ".nxe": ("eximia", None),
    ".raw": ("egi", None),
}


def parse(path: Path, options: ReadOptions) -> Parsed:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        # MNE reports some damage only by a warning, which it drops at any quieter level.
        with (
            warnings.catch_warnings(record=True) as caught,
            mne.utils.use_log_level("warning"),
            mne.utils.catch_logging(),
        ):
            warnings.simplefilter("always")
            parsed = _READERS.get(suffix, _read_makers)(path, options)
    except (UnreadableError, FrdwError, MemoryError, PermissionError):
        raise
    except FileNotFoundError as error:
        raise UnreadableError(f"needs a file that is missing: {error.filename or error}") from error
    except Exception as error:  # a damaged file makes MNE raise nearly any kind
        # Some of its readers wrap the cause in an error whose text is a traceback.
        inner = error.__context__ if str(error).lstrip().startswith('File "') else None
        cause = str(inner or error).strip().split("\n")[0][:160] or type(inner or error).__name__
        raise UnreadableError(f"is truncated, corrupt or not {suffix} ({cause}).") from error
    for message in (str(warning.message) for warning in caught):
        outside = message.startswith("Omitted") and "annotation" in message
        if message.startswith("Invalid tag") or (outside and suffix in (".vhdr", ".ahdr")):
            raise UnreadableError("is truncated: its signal ends too early. Copy it again.")
        if outside and suffix not in (".edf", ".bdf"):
            parsed.notes.append(message)
    return parsed


def annotations_of(path: Path) -> EventList:
    """The events of an EDF or BDF file that holds nothing else."""
    read_edf_header(path)
    try:
        found = mne.read_annotations(path)
    except (ValueError, IndexError) as error:
        raise UnreadableError("has corrupt annotations.") from error
    return EventList(list(map(tidy_marker, found.description)), found.onset, "s", found.duration)


def _read_makers(path: Path, options: ReadOptions) -> Parsed:
    reader, package = _MAKERS[path.suffix.lower()]
    if reader == "cnt":  # Neuroscan and ANT share a suffix
        with path.open("rb") as file:
            if file.read(4) in (b"RIFF", b"RF64"):
                reader, package = "ant", "antio"
    if package and not importlib.util.find_spec(package):
        raise UnreadableError(f"needs one more package to be read: pip install {package}")
    settings = {"ch_type": "eeg"} if reader == "nicolet" else {}
    notes: list[str] = []
    if reader == "cnt":
        raw = open_neuroscan(path, notes)
    else:
        raw = getattr(mne.io, f"read_raw_{reader}")(path, **settings)
    if reader == "egi" and len(raw.annotations):  # its stim channels say the same again
        raw.pick("eeg")
    parsed = _continuous(path, raw, options, "uV", _from_volts(raw, "uV"))
    parsed.notes += notes
    return parsed


def _read_edf(path: Path, options: ReadOptions) -> Parsed:
    header = read_edf_header(path)
    sizes = header.record_samples
    eeg = [name for name in sizes if is_eeg_name(name)] or list(sizes)
    size = Counter(sizes[name] for name in eeg).most_common(1)[0][0]
    is_bdf = path.suffix.lower() == ".bdf"
    # MNE cuts the decimals off a stim channel, which turns a scaled 0.9998 into 0. So it is only
    # told of those that it must not scale or must not interpolate.
    stim = [name for name in sizes if STIM_NAME.fullmatch(name) and sizes[name] < size]
    stim += [name for name in sizes if header.has_status_bits and name.lower() == "status"]
    # MNE would resample these with future samples.
    other_rate = [name for name in sizes if sizes[name] != size and name not in stim]
    read = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    settings = {"exclude": other_rate, "stim_channel": stim or False}
    try:
        raw = read(path, **settings)
    except Exception:  # annotations should be UTF-8, but older recorders write Latin-1
        raw = read(path, **settings, encoding="latin1")
    parsed = _continuous(path, raw, options, *_edf_units(raw, header), header=header)
    if other_rate:
        parsed.notes.append(f"Left out for having another rate: {', '.join(other_rate)}.")
    if header.unfinished:
        parsed.notes.append("The recorder did not close this file, so its end may be missing.")
    return parsed


def _edf_units(raw: Any, header: EdfHeader | None) -> tuple[str | None, Any]:
    """The EEG's unit, and for each channel the factor from MNE's numbers to that unit.

    MNE scales to volts only the few spellings of a unit that it knows.
    """
    gains = np.asarray(raw._raw_extras[0]["units"], float)[: len(raw.ch_names)]
    gains[gains == 0] = 1
    spelled = header.units if header else {}
    units = [
        {1e-6: "uV", 1e-3: "mV"}.get(gain) or parse_unit(spelled.get(name))
        for name, gain in zip(raw.ch_names, gains, strict=True)
    ]
    of_eeg = [u for name, u in zip(raw.ch_names, units, strict=True) if is_eeg_name(name)]
    unit = Counter(of_eeg or units).most_common(1)[0][0]
    to_common = [
        MICROVOLTS_PER[own] / MICROVOLTS_PER[unit] if own and unit and is_eeg_name(name) else 1
        for name, own in zip(raw.ch_names, units, strict=True)
    ]
    return unit, np.array(to_common) / gains


def _read_gdf(path: Path, options: ReadOptions) -> Parsed:
    check_gdf(path)
    raw = mne.io.read_raw_gdf(path)
    parsed = _continuous(path, raw, options, *_edf_units(raw, None))
    # A GDF cue lasts as long as its arrow is shown, and the imagery goes on after that.
    parsed.markers = [Marker(marker.sample, marker.text) for marker in parsed.markers]
    return parsed


def _read_brainvision(path: Path, options: ReadOptions) -> Parsed:
    notes: list[str] = []
    raw = open_brainvision(path, notes)
    spelled = Counter(parse_unit(unit) for unit in raw._orig_units.values())
    unit = spelled.most_common(1)[0][0] if spelled else None
    parsed = _continuous(path, raw, options, unit, _from_volts(raw, unit))
    parsed.notes += notes
    return parsed


def _read_fif(path: Path, options: ReadOptions) -> Parsed:
    check_fif(path)
    if mne.what(path) != "epochs":
        raw = mne.io.read_raw_fif(path)
        return _continuous(path, raw, options, "V", _from_volts(raw, "V"))
    epochs = mne.read_epochs(path, proj=False, preload=False)
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names[code] for code in epochs.events[:, 2]]
    if column := options.markers_from:
        if epochs.metadata is None or column not in epochs.metadata:
            raise UnreadableError(f'has no column "{column}" in its metadata.')
        labels = list(epochs.metadata[column].fillna(""))
    parsed = _epoched(epochs, labels, "V")
    if (np.diff(epochs.events[:, 0]) < len(epochs.times)).any():
        parsed.notes.append(
            "Its epochs overlap or are out of order, so held-out ones may not be independent."
        )
    return parsed


def _read_eeglab(path: Path, options: ReadOptions) -> Parsed:
    check_mat(path)
    try:
        raw = mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "trials" not in str(error):
            raise
    else:
        return _continuous(path, raw, options, "uV", _from_volts(raw, "uV"))
    epochs = mne.read_epochs_eeglab(path)
    names = {code: name for name, code in epochs.event_id.items()}
    labels = [names[code] for code in epochs.events[:, 2]]
    # MNE joins the names of all events in an epoch. The class is the one at time 0.
    sfreq, n_times = epochs.info["sfreq"], len(epochs.times)
    at_cue: dict[int, list[str]] = {}
    if any("/" in label for label in labels):
        for event in mne.read_annotations(path):
            index, offset = divmod(round((event["onset"] + epochs.tmin) * sfreq) + 1, n_times)
            if offset <= 2:
                at_cue.setdefault(index, []).append(tidy_marker(event["description"]))
    labels = ["/".join(at_cue.get(index, [label])) for index, label in enumerate(labels)]
    return _epoched(epochs, labels, "uV")


def _from_volts(data: Any, unit: str | None) -> Any:
    factor = 1e6 / MICROVOLTS_PER[unit or "V"]
    others = {"stim": 1.0, "misc": 1.0, "csd": factor * CSD_TO_VOLTS}
    return np.array([others.get(kind, factor) for kind in data.get_channel_types()])


def _describe_channels(data: Any, parsed: Parsed) -> None:
    kinds = zip(data.ch_names, data.get_channel_types(), strict=True)
    parsed.not_eeg = {name for name, kind in kinds if kind not in ("eeg", "csd")}
    if "csd" in data.get_channel_types():
        parsed.notes.append(CSD_NOTE)
    parsed.bad_channels = set(data.info["bads"])
    if data.info["meas_date"]:
        parsed.started = data.info["meas_date"].timestamp()


def _epoched(epochs: Any, labels: list[Any], unit: str) -> Parsed:
    limits.check_shape(len(epochs.ch_names), len(epochs.events) * len(epochs.times))
    texts = [tidy_marker(label) for label in labels]
    values = epochs.get_data(copy=False)
    if len(values) != len(texts):
        raise UnreadableError(f"has {len(texts)} labels for {len(values)} epochs.")
    parsed = join_epochs(values, texts, epochs.info["sfreq"], epochs.tmin, list(epochs.ch_names))
    parsed.values *= _from_volts(epochs, unit)[:, None]
    parsed.unit = unit
    _describe_channels(epochs, parsed)
    return parsed


def _continuous(
    path: Path,
    raw: Any,
    options: ReadOptions,
    unit: str | None,
    factors: Any,
    header: EdfHeader | None = None,
) -> Parsed:
    sfreq = raw.info["sfreq"]
    if 0 < sfreq < limits.SFREQ_RANGE[0]:
        raise NoEegError(f"has a rate of {sfreq:g} Hz, which is too low for EEG.")
    limits.check_sfreq(sfreq)
    limits.check_shape(len(raw.ch_names), raw.n_times)
    parsed = Parsed(raw.get_data(), sfreq, list(raw.ch_names), [], unit)
    parsed.values *= factors[:, None]
    _describe_channels(raw, parsed)
    if table := bids.sidecar(path, "channels"):
        bids.apply_channels(table, parsed)
    parsed.untyped = header is not None and not table  # MNE calls every signal of an EDF file EEG

    # Onsets count from the start of the acquisition, which a cropped file no longer holds.
    annotated = annotation_markers(raw.annotations, raw.first_time, sfreq)
    if header and header.record_onsets_s is not None:
        annotated = open_pauses(path, parsed, header.record_onsets_s)
    if table := bids.sidecar(path, "events"):
        breaks = [marker for marker in annotated if BREAK.fullmatch(marker.text)]
        parsed.markers = breaks + bids.read_events(table, sfreq, options.markers_from)
    else:
        stim = stim_markers(path, raw, parsed, options.markers_from)
        parsed.markers = stim + [
            marker
            for marker in annotated
            if not options.markers_from or BREAK.fullmatch(marker.text)
        ]
    blank_bad_spans(parsed)
    return parsed


_READERS = {
    ".edf": _read_edf,
    ".bdf": _read_edf,
    ".gdf": _read_gdf,
    ".vhdr": _read_brainvision,
    ".ahdr": _read_brainvision,
    ".fif": _read_fif,
    ".set": _read_eeglab,
}
