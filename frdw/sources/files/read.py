"""One file of any supported format, as EEG in microvolts with its markers."""

import importlib
import math
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from frdw.conventions.channels import is_eeg_name, is_electrode, match_channels
from frdw.conventions.units import choose_unit, parse_unit
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.errors import FrdwError
from frdw.sources.files import limits
from frdw.sources.files.channel_types import like_eeg
from frdw.sources.files.contents import (
    EegFile,
    Marker,
    NoEegError,
    Parsed,
    ReadOptions,
    UnreadableError,
)
from frdw.sources.files.events import bids
from frdw.sources.files.events.event_lists import UNKNOWN_CUE
from frdw.sources.files.events.sidecars import (
    count_labels,
    markers_beside,
    markers_in,
    named_label_file,
    own_label_file,
)
from frdw.sources.files.events.triggers import split_joined
from frdw.sources.files.formats import READERS, header_of, how_to_convert, suffix_of
from frdw.sources.memory import NoRoomError

__all__ = ["EegFile", "Marker", "ReadOptions", "read_file"]

# No amplifier holds every channel still for this long: it is padding for lost samples.
_FROZEN_S = 0.25
_HIGHEST_UV = 1e30  # trials are kept as float32


def read_file(path: Path | str, options: ReadOptions | None = None) -> EegFile:
    """Read a recording. Whatever is wrong with it raises a FrdwError that names the file."""
    path, options = Path(path), options or ReadOptions()
    if options.unit is not None and parse_unit(options.unit) is None:
        raise FrdwError(f'The unit must be V, mV, uV or nV, not "{options.unit}".')
    try:
        return _finish(path, _parse(path, options), options)
    except UnreadableError as error:
        raise FrdwError(f"{path} {' '.join(str(error).split())}") from error
    except NoRoomError as error:
        raise FrdwError(f"{path} {error}") from None
    except MemoryError:
        raise FrdwError(f"{path} does not fit in memory. Save it as several files.") from None
    except OSError as error:
        raise FrdwError(f"{path} cannot be read: {error.strerror or error}.") from error


def _parse(path: Path, options: ReadOptions) -> Parsed:
    """A file with its own markers or, if they name no classes, with those of a file beside it."""
    reader = importlib.import_module(f"{__package__}.{_reader_name(path)}")
    label_file = named_label_file(path, options.markers_from)
    if label_file:
        n_labels = count_labels(label_file)
        parsed = reader.parse(path, replace(options, markers_from=None, n_labels=n_labels))
        limits.check_sfreq(parsed.sfreq)
        parsed.markers = markers_in(label_file, path, parsed)
        return parsed
    try:
        parsed = reader.parse(path, options)
    except (UnreadableError, FrdwError) as error:
        if not options.markers_from:
            raise
        # What it names may be beside the file. If not, the first complaint stands.
        with suppress(UnreadableError, FrdwError):
            parsed = reader.parse(path, replace(options, markers_from=None))
            if markers := markers_beside(path, parsed, options.markers_from):
                return replace(parsed, markers=markers)
        if suffix_of(Path(options.markers_from)) and options.markers_from in str(error):
            raise UnreadableError(f"has no file {options.markers_from} beside it.") from error
        raise
    if options.markers_from or bids.sidecar(path, "events"):
        return parsed
    limits.check_sfreq(parsed.sfreq)
    counts = Counter(marker.text for marker in parsed.markers if marker.text)
    if UNKNOWN_CUE in counts or sum(count > 1 for count in counts.values()) < 2:
        try:
            parsed.markers = markers_beside(path, parsed, None) or parsed.markers
        except UnreadableError as error:  # the signal may still serve, as for `predict`
            parsed.notes.append(f"Labels were not used: it {' '.join(str(error).split())}")
    elif not parsed.variables and (other := own_label_file(path)):
        parsed.notes.append(f"dataset.markers_from={other.name} takes the markers from that file.")
    return parsed


def _reader_name(path: Path) -> str:
    suffix = suffix_of(path)
    if not (path.is_file() or (suffix == ".mff" and path.is_dir())):
        raise UnreadableError("is not a file." if path.exists() else "does not exist.")
    if header := header_of(path):
        raise UnreadableError(f"is one part of a recording. Name its {header} file.")
    if suffix is None:
        raise UnreadableError(f"is not of a known format. {how_to_convert([path])}")
    if not (n_bytes := path.stat().st_size) and path.is_file():
        raise UnreadableError("is empty.")
    limits.check_bytes(n_bytes)
    return READERS[suffix]


def _finish(path: Path, parsed: Parsed, options: ReadOptions) -> EegFile:
    limits.check_sfreq(parsed.sfreq)
    limits.check_markers(len(parsed.markers))
    if options.sfreq and not math.isclose(options.sfreq, parsed.sfreq, rel_tol=1e-3):
        raise UnreadableError(
            f"was recorded at {parsed.sfreq:g} Hz, not {options.sfreq:g}. Leave dataset.sfreq "
            "unset: it is for files that do not give their rate, and it does not resample."
        )
    if parsed.values.shape[1] < 2:
        raise UnreadableError("holds no signal.")
    if any(abs(marker.sample) + abs(marker.n_samples) > 2**40 for marker in parsed.markers):
        raise UnreadableError("is corrupt: a marker lies years from its signal.")
    picks = _pick_channels(path, parsed, options)
    names = tuple(parsed.ch_names[pick] for pick in picks)
    everything = picks == list(range(len(parsed.values)))
    signal = np.require(parsed.values if everything else parsed.values[picks], float, ["C", "W"])

    choice = choose_unit(signal, parsed.sfreq, declared=parsed.unit, forced=options.unit)
    if choice.note:
        parsed.notes.append(f"{choice.note} dataset.unit sets it.")
    with np.errstate(over="ignore", invalid="ignore"):
        signal *= choice.to_microvolts
    for channel in signal:
        channel[np.abs(channel) > _HIGHEST_UV] = np.nan
    signal[:, _frozen(signal, round(_FROZEN_S * parsed.sfreq))] = np.nan
    if lost := int(lost_samples(signal).sum()) + parsed.n_skipped:
        skipped = (
            f" Its length and times leave out {parsed.n_skipped / parsed.sfreq:.6g} s of that."
        )
        parsed.notes.append(
            f"{lost:,} samples ({round(lost / parsed.sfreq, 3):.6g} s) are missing. "
            f"Trials that touch them are dropped.{skipped if parsed.n_skipped else ''}"
        )
    markers = parsed.markers if parsed.epoching else split_joined(parsed.markers)
    return EegFile(
        path=path,
        signal=signal,
        sfreq=float(parsed.sfreq),
        ch_names=names,
        markers=tuple(sorted((m for m in markers if m.text), key=lambda m: m.sample)),
        unit=choice.unit,
        notes=tuple(parsed.notes),
        epoching=parsed.epoching,
        bad_channels=tuple(name for name in names if name in parsed.bad_channels),
        started=parsed.started,
        first_stamp=float(parsed.stamps[0][0]) if parsed.stamps else None,
        variables=parsed.variables,
        label_file=parsed.label_file,
    )


def _pick_channels(path: Path, parsed: Parsed, options: ReadOptions) -> list[int]:
    names = parsed.ch_names
    if options.channels is not None:
        return match_channels(options.channels, names, str(path))
    eeg = [name for name in names if name not in parsed.not_eeg and is_eeg_name(name)]
    if not eeg:
        raise NoEegError(
            f"has no EEG channel among {', '.join(names) or 'its columns'}. "
            "Name them with dataset.channels."
        )
    picks = match_channels(eeg, names, str(path))
    picks = like_eeg(parsed, picks) if parsed.untyped else picks
    eeg = [names[pick] for pick in picks]
    if others := [name for name in names if name not in eeg]:
        parsed.notes.append(f"Left out as not EEG: {', '.join(others)}.")
    # Most formats call a channel EEG unless they were told otherwise.
    unusual = [name for name in eeg if not is_electrode(name) and name not in parsed.numbered]
    if 0 < len(unusual) < len(eeg):
        parsed.notes.append(
            f"Taken for EEG, though not named like electrodes: {', '.join(unusual)}. "
            "dataset.channels names the channels to use."
        )
    return picks


def _frozen(signal: FloatArray, min_samples: int) -> BoolArray:
    """The samples in long stretches over which no channel changes."""
    still = np.ones(signal.shape[1] - 1, bool)
    for channel in signal:
        still &= (channel[1:] == channel[:-1]) | np.isnan(channel[1:]) & np.isnan(channel[:-1])
    frozen = np.zeros(signal.shape[1], bool)
    if not still.all():
        spans = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in spans[spans[:, 1] - spans[:, 0] >= min_samples]:
            frozen[start : stop + 1] = True
    return frozen


def lost_samples(signal: FloatArray) -> BoolArray:
    """Where any channel is missing, but for mostly empty ones: training drops those as flat."""
    lost = np.zeros(signal.shape[1], bool)
    partly = [missing for missing in map(np.isnan, signal) if missing.any()]
    sound = [missing for missing in partly if missing.mean() < 0.5]
    for missing in partly if len(partly) - len(sound) == len(signal) else sound:
        lost |= missing
    return lost
