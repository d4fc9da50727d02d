"""Markers from a value for each sample: a stim channel or a label column."""

import re
from collections.abc import Sequence

import numpy as np

from frdw.conventions.markers import tidy_marker
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.sources.files import limits
from frdw.sources.files.contents import Marker, UnreadableError

_BLOCK_S = 0.5
MAX_CODES = 1000
_JOINED_CODES = re.compile(r"\d+(:\d+)+")


def markers_from_labels(
    codes: IntArray, texts: Sequence[str], sfreq: float, restarts: BoolArray | None = None
) -> list[Marker]:
    """A marker for each run of equal codes (n_times,), which index `texts`.

    An empty text is no marker. Neither is 0 between impulses, but among blocks it can be a class.
    A run also ends where `restarts` (n_times - 1,) says that the next sample opens a new trial.
    """
    changes = codes[1:] != codes[:-1]
    starts = np.flatnonzero(np.r_[True, changes if restarts is None else changes | restarts])
    limits.check_markers(len(starts) // 2)
    lengths = np.diff(starts, append=len(codes))
    runs = [
        Marker(int(start), texts[codes[start]], int(length))
        for start, length in zip(starts, lengths, strict=True)
        if texts[codes[start]]
    ]
    nonzero = [run for run in runs if run.text != "0"]
    if not nonzero:
        return runs if "" in texts else []
    blocks = np.median([run.n_samples for run in nonzero]) >= _BLOCK_S * sfreq
    return runs if blocks or ("" in texts and _zero_is_rare(runs, len(codes))) else nonzero


def _zero_is_rare(runs: list[Marker], n_times: int) -> bool:
    """Counted from the first label, since a column may start late."""
    return sum(run.n_samples for run in runs if run.text == "0") < (n_times - runs[0].sample) / 2


def markers_from_stim(values: FloatArray, sfreq: float, name: str) -> list[Marker]:
    """A marker at each step of a trigger channel (n_times,) to a value other than 0."""
    values = np.nan_to_num(values, nan=0, posinf=0, neginf=0)
    # Formats that store scaled integers give back 0.9998 for 1.
    if np.abs(values - np.round(values)).max() < 0.05:
        values = np.round(values)
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) > MAX_CODES:
        raise UnreadableError(
            f"has {len(levels):,} different values in {name}, so these are not markers. "
            "Name their source with dataset.markers_from."
        )
    texts = [tidy_marker(level) if level else "" for level in levels]
    return markers_from_labels(codes, texts, sfreq)


def split_joined(markers: list[Marker]) -> list[Marker]:
    """Part markers that share a sample and were saved as one, such as `769:33282` or `left;beep`.

    They stay as they are in a file where no part is ever a marker of its own.
    """
    parts = {
        text: [tidy_marker(part) for part in re.split(":" if is_codes else "[;|]", text)]
        for text in {marker.text for marker in markers}
        for is_codes in [_JOINED_CODES.fullmatch(text)]
    }
    if not any(part and part in parts for own in parts.values() if own[1:] for part in own):
        return markers
    return [Marker(m.sample, part, m.n_samples) for m in markers for part in parts[m.text]]


def biosemi_triggers(status: FloatArray) -> FloatArray:
    """The trigger codes in a BDF Status channel, whose upper bits report on the amplifier."""
    codes = status.astype(np.int64) & 0xFFFF
    # With an 8-bit cable, the other eight trigger inputs stay high.
    always_high = np.bitwise_and.reduce(codes) & 0xFF00
    return (codes & ~always_high).astype(float)
