"""Recordings laid end to end as one stream, for `predict` and `replay`."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from frdw.conventions.channels import match_channels
from frdw.dsp.arrays import FloatArray
from frdw.errors import FrdwError
from frdw.sources.base import Recording
from frdw.sources.bnci.gdf import read_gdf
from frdw.sources.bnci.mat import mat_kind, read_mat
from frdw.sources.bnci.protocol import IV_2A, IV_2B, SFREQ, Protocol, Run
from frdw.sources.files.read import Marker, ReadOptions, read_file
from frdw.sources.synthetic import Synthetic

_SYNTHETIC = re.compile(r"synthetic(?::(.*))?")
_COMPETITION_GDF = re.compile(r"A0[1-9][TE]\.gdf|B0[1-9]0[1-5][TE]\.gdf", re.IGNORECASE)
_TRAINING_KEY = re.compile(r"\bdataset\.(unit|sfreq|markers_from|stream|signal_from|axes)\b")

Stretch = tuple[FloatArray, Sequence[Marker]]


@dataclass(frozen=True)
class Playback:
    """Runs, files and epochs are parted by NaN, so that no filter or window spans two."""

    name: str
    signal: FloatArray  # (n_channels, n_times), microvolts
    sfreq: float
    ch_names: tuple[str, ...]
    markers: tuple[Marker, ...]  # in order of time, each at a sample of the signal
    notes: tuple[str, ...] = ()
    epoch_samples: tuple[int, int] | None = None  # what an epoch holds, counted from its cue
    parts: tuple[slice, ...] = ()  # of the signal: each run, file or epoch that was joined


def load_playback(
    recordings: Sequence[str], options: ReadOptions, decoder: Path | None = None
) -> Playback:
    """Each recording is a file, `synthetic[:SUBJECT]`, or a decoder of a synthetic run.

    `decoder` lends plain `synthetic` the subject and settings of its run.
    """
    first, *others = (_load(recording, options, decoder) for recording in recordings)
    if not others:
        return first
    stretches: list[Stretch] = []
    notes: list[str] = []
    for part in (first, *others):
        if not same_rate(part.sfreq, first.sfreq):
            raise FrdwError(
                f"{part.name} is at {part.sfreq:g} Hz and {first.name} at {first.sfreq:g} Hz. "
                "Take them one at a time."
            )
        picks = match_channels(first.ch_names, part.ch_names, part.name)
        stretches.append((part.signal[picks], part.markers))
        notes += part.notes
    name = f"{first.name} and {len(others)} more"
    whole = _join(name, stretches, first.sfreq, first.ch_names)
    return replace(whole, notes=tuple(notes), epoch_samples=first.epoch_samples)


def same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-3)


def _load(recording: str, options: ReadOptions, decoder: Path | None) -> Playback:
    if named := _SYNTHETIC.fullmatch(recording):
        settings = _synthetic_settings(decoder) if decoder else None
        own = decoder.resolve().name if decoder and settings else "1"
        return _synthetic(settings or {}, named[1] or own)
    path = Path(recording).expanduser()
    if (path / "decoder.json").is_file():
        if (settings := _synthetic_settings(path)) is None:
            raise FrdwError(
                f"{path} is a decoder, and not in a run on synthetic data. Name a recording."
            )
        return _synthetic(settings, path.resolve().name)
    if path.is_file() and path.suffix.lower() == ".mat":
        return _mat(path, options)
    if path.is_file() and _COMPETITION_GDF.fullmatch(path.name):
        named_alike = sorted(path.parent.glob(f"*/{path.stem}.mat"))
        candidates = [path.with_suffix(".mat"), *named_alike]
        labels = [file for file in candidates if file.is_file() and mat_kind(file) == "labels"]
        protocol = _protocols(path)[0]
        return _graz(path, read_gdf(path, labels, protocol), protocol)
    return _own_file(path, options)


def _synthetic_settings(decoder: Path) -> dict[str, Any] | None:
    try:
        record = (decoder.resolve().parent.parent / "run.json").read_text(encoding="utf-8")
        settings = dict(json.loads(record)["config"]["dataset"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    target = str(settings.pop("_target_", ""))  # its package has changed between releases
    return settings if target.endswith(".synthetic.Synthetic") else None


def _synthetic(settings: dict[str, Any], subject: str) -> Playback:
    try:
        source = TypeAdapter(Synthetic).validate_python(settings)
    except ValidationError:
        raise FrdwError("The dataset in the decoder's run.json is damaged. Train again.") from None
    layout = source.layout(())
    if subject not in layout.subjects:
        raise FrdwError(
            f'The synthetic dataset has no subject "{subject}". '
            f"Name one from synthetic:1 to synthetic:{source.n_subjects}."
        )
    stretches = _labelled(source.load(subject).test, layout.classes)
    return _join(f"synthetic:{subject}", stretches, layout.sfreq, layout.ch_names)


def _protocols(path: Path) -> tuple[Protocol, Protocol]:
    """The likelier first, by the file's name."""
    return (IV_2A, IV_2B) if path.name.upper().startswith(IV_2A.letter) else (IV_2B, IV_2A)


def _mat(path: Path, options: ReadOptions) -> Playback:
    for protocol in _protocols(path) if mat_kind(path) == "signal" else ():
        with suppress(FrdwError):
            return _graz(path, read_mat(path, protocol), protocol)
    try:
        return _own_file(path, options)
    except FrdwError as error:
        raise FrdwError(f"{error} (It is not a BNCI signal file either.)") from error


def _graz(path: Path, runs: Sequence[Run], protocol: Protocol) -> Playback:
    return _join(str(path), _labelled(runs, protocol.classes), SFREQ, protocol.ch_names)


def _labelled(runs: Iterable[Run | Recording], classes: Sequence[str]) -> list[Stretch]:
    return [
        (
            run.signal,
            [Marker(int(at), classes[k]) for at, k in zip(run.cues, run.labels, strict=True)],
        )
        for run in runs
    ]


def _own_file(path: Path, options: ReadOptions) -> Playback:
    try:
        file = read_file(path, options)
    except FrdwError as error:
        raise FrdwError(_with_flags(str(error))) from error
    notes = [f"{path.name}: {_with_flags(note)}" for note in file.notes]
    span = None
    if epoching := file.epoching:
        span = epoching.start, epoching.start + epoching.n_times
        stretches: list[Stretch] = [
            (file.signal[:, m.sample + span[0] : m.sample + span[1]], [Marker(-span[0], m.text)])
            for m in file.markers
        ]
        if not stretches:
            raise FrdwError(f"{path} has no labelled epoch. Give every epoch a label.")
    else:
        inside = [m for m in file.markers if 0 <= m.sample < file.signal.shape[1]]
        if outside := len(file.markers) - len(inside):
            notes.append(f"{path.name}: {outside} markers lie outside the signal and are left out.")
        stretches = [(file.signal, inside)]
    whole = _join(str(path), stretches, file.sfreq, file.ch_names)
    return replace(whole, notes=tuple(notes), epoch_samples=span)


def _with_flags(message: str) -> str:
    """The readers advise in the terms of training."""
    message = message.replace("touch them are dropped", "touch them are invalid")
    return _TRAINING_KEY.sub(lambda key: f"--{key[1].replace('_', '-')}", message)


def _join(
    name: str, stretches: Sequence[Stretch], sfreq: float, ch_names: tuple[str, ...]
) -> Playback:
    def nothing(n_samples: int) -> FloatArray:
        return np.full((len(ch_names), n_samples), np.nan)

    parts, markers, places, n_times = [], [], [], 0
    for signal, own in stretches:
        # An epoch may start after its cue, or end before it.
        before = max(-own[0].sample if own else 0, 0) + (n_times > 0)
        after = max(own[-1].sample + 1 - signal.shape[1] if own else 0, 0)
        markers += [Marker(n_times + before + marker.sample, marker.text) for marker in own]
        parts += [part for part in (nothing(before), signal, nothing(after)) if part.size]
        places.append(slice(n_times + before, n_times + before + signal.shape[1]))
        n_times += before + signal.shape[1] + after
    signal = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    return Playback(name, signal, sfreq, ch_names, tuple(markers), parts=tuple(places))
