"""Labels and onsets that are kept apart from the signal, and where on it they belong."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frdw.conventions.markers import tidy_marker
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.sources.files import limits
from frdw.sources.files.arrays.variables import texts_of
from frdw.sources.files.contents import Marker, Parsed, UnreadableError
from frdw.sources.files.events.triggers import markers_from_labels
from frdw.sources.files.tables import clock

UNKNOWN_CUE = "783"  # GDF's code for a cue whose class is told elsewhere
_FIRST_CUE = 769
_FLAGS = re.compile(r"artifact|remove", re.I)  # g.tec lists these among the classes
# A cue's timestamp may be a moment older than the first sample that was saved for it.
_EARLY_S = 0.1
_OVERHANG = 1.1  # the last event may come after the recording has stopped


@dataclass(frozen=True)
class EventList:
    labels: list[str]
    onsets: FloatArray | None = None  # None for a label to each trial, cue or sample
    unit: str | None = None  # "s", "ms", "samples", or None if the numbers must tell
    durations: FloatArray | None = None

    def only(self, rows: BoolArray) -> "EventList":
        onsets, durations = (None if a is None else a[rows] for a in (self.onsets, self.durations))
        labels = [label for label, kept in zip(self.labels, rows, strict=True) if kept]
        return EventList(labels, onsets, self.unit, durations)


def from_arrays(
    name: str, labels: Any, onsets: Any, classes: list[str], of_trials: bool = False
) -> EventList:
    """`labels` is a vector, a matrix with a 1 for each trial's class, or rows of events."""
    labels = labels.squeeze()
    is_matrix = labels.ndim == 2 and labels.dtype.kind in "biuf" and labels.size
    if is_matrix and np.isin(labels, (0, 1)).all():
        by_rows = len(classes) == len(labels) if classes else len(labels) < labels.shape[1]
        hot = (labels.T if by_rows else labels) > 0
        names = classes if len(classes) == hot.shape[1] else list(map(str, range(hot.shape[1])))
        is_flag = np.array([bool(_FLAGS.fullmatch(text)) for text in names])
        texts = [
            "" if row[is_flag].any() else "/".join(np.array(names)[row].tolist()) for row in hot
        ]
    elif is_matrix and labels.shape[1] in (2, 3) and onsets is None:
        # MNE has (sample, previous value, code), and OpenViBE (seconds, code, duration).
        times, second, last = labels[:, 0], labels[:, 1], labels[:, -1]
        ends_in_code = last.all() and not (last % 1).any() and len(set(last)) > 1
        events = from_arrays(name, last if ends_in_code else second, times, classes)
        counted = not (second.any() or (times % 1).any()) and np.ptp(times) > 20 * len(times)
        unit = "samples" if counted else None
        return EventList(events.labels) if of_trials else replace(events, unit=unit)
    elif labels.ndim > 1:
        raise UnreadableError(
            f"has {name} of shape {labels.shape}, which is no list of labels. "
            "Name their variable with dataset.markers_from."
        )
    else:
        values, codes = np.unique(labels.ravel(), return_inverse=True)
        distinct = [tidy_marker(text) for text in texts_of(values)]
        numbers = ["-1", "1"] if "-1" in distinct else [str(n + 1) for n in range(len(classes))]
        named = dict(zip(numbers, classes, strict=True)) if len(numbers) == len(classes) else {}
        distinct = ["" if text == "nan" else named.get(text, text) for text in distinct]
        texts = [distinct[code] for code in codes]
    if onsets is None:
        return EventList(texts)
    if onsets.dtype.kind not in "fiu" or onsets.size != len(texts):
        raise UnreadableError(f"has {len(texts)} labels in {name}, but not as many onsets.")
    return EventList(texts, onsets.ravel().astype(float))


def place(events: EventList, parsed: Parsed, owner: str) -> list[Marker]:
    """The markers of a recording by a list, which `owner` names in errors."""
    if events.onsets is None or parsed.epoching:
        return _in_turn(events.labels, parsed, owner)
    limits.check_markers(len(events.labels))
    if not len(events.onsets):
        return []
    if not (valid := np.abs(events.onsets) < 1e20).all():
        raise UnreadableError(
            f"has no number as the onset of event {valid.argmin() + 1} in {owner}."
        )
    seconds, unit_s = _seconds(events, parsed, owner)
    lengths = np.zeros(len(seconds)) if events.durations is None else events.durations * unit_s
    lengths = np.clip(np.nan_to_num(lengths), 0, 1e6) * parsed.sfreq
    seconds = np.where(seconds < -_EARLY_S, seconds, np.maximum(seconds, 0))
    samples = np.floor(np.clip(seconds * parsed.sfreq, -1e12, 1e12) + 0.5).astype(np.int64)
    counts_rows = unit_s == 1 / parsed.sfreq
    if parsed.stamps and counts_rows:  # rows may have been lost
        places = parsed.stamps[1]
        inside = np.clip(samples, 0, len(places) - 1)
        samples += places[inside] - inside
    rows = zip(samples, events.labels, lengths, strict=True)
    markers = [Marker(int(sample), label, round(length)) for sample, label, length in rows]
    if parsed.stamps and not counts_rows and (np.diff(parsed.stamps[0]) > -1).all():
        moments = parsed.stamps[0][0] + seconds
        return clock.place_markers(markers, moments, parsed.stamps, parsed.sfreq, parsed.notes)
    return markers


def on_own_clock(onsets: FloatArray, parsed: Parsed) -> tuple[BoolArray, float]:
    """The onsets that lie among a table's timestamps, and the seconds in their unit."""
    if parsed.stamps is None:
        return np.zeros(len(onsets), bool), 1.0
    first, last = parsed.stamps[0][[0, -1]]
    units = (1.0, 1e-3, 1e-6, 1e-9) if first > 1e8 else (1.0,)
    inside = [((onsets * u >= first - _EARLY_S) & (onsets * u <= last), u) for u in units]
    return max(inside, key=lambda pair: pair[0].sum())


def _seconds(events: EventList, parsed: Parsed, owner: str) -> tuple[FloatArray, float]:
    """The onsets in seconds from the first sample, and the seconds in their unit."""
    onsets = np.asarray(events.onsets)
    units = {"s": 1.0, "ms": 1e-3, "samples": 1 / parsed.sfreq}
    inside, unit_s = on_own_clock(onsets, parsed)
    if parsed.stamps and inside.mean() > 0.5 and (events.unit in (None, "s") or unit_s < 1):
        return onsets * unit_s - parsed.stamps[0][0], unit_s
    if events.unit:
        return onsets * units[events.unit], units[events.unit]
    length = (parsed.values.shape[1] + parsed.n_skipped) / parsed.sfreq
    last = float(onsets.max()) / _OVERHANG
    # Events fill most of a recording, and do so in one unit only.
    fitting = {size for size in units.values() if 0.45 * length < last * size <= length}
    if last > length and len(fitting) != 1:
        raise UnreadableError(
            f"lasts {length:.6g} s, but the onsets in {owner} go up to {onsets.max():.12g}. "
            "Save them in seconds from its start, or in a column named sample or onset_ms."
        )
    unit_s = 1.0 if last <= length else fitting.pop()
    if unit_s != 1:
        unit = "samples" if unit_s == units["samples"] else "ms"
        parsed.notes.append(f"Took the onsets in {owner} as {unit}, to fit its length.")
    return onsets * unit_s, unit_s


def _in_turn(labels: list[str], parsed: Parsed, owner: str) -> list[Marker]:
    """Labels without onsets: one for each epoch, sample or cue, or one for the file."""
    cues, n_rows = parsed.markers, len(parsed.stamps[0] if parsed.stamps else parsed.values[0])
    if not parsed.epoching:
        if len(labels) == n_rows:
            texts, codes = np.unique(labels, return_inverse=True)
            markers = markers_from_labels(codes, texts.tolist(), parsed.sfreq)
            return clock.move_markers(markers, parsed.stamps[1]) if parsed.stamps else markers
        if len(labels) == 1 and len(cues) != 1:
            return [Marker(0, labels[0])]
        counts = Counter(marker.text for marker in cues)
        fitting = [text for text, count in counts.items() if count == len(labels)]
        fitting = [UNKNOWN_CUE] if UNKNOWN_CUE in counts else fitting
        cues = [marker for marker in cues if marker.text in fitting] or cues
        if UNKNOWN_CUE in counts:
            labels = [str(_FIRST_CUE - 1 + int(t)) if t in list("1234") else t for t in labels]
    if len(labels) != len(cues):
        kind = "epochs" if parsed.epoching else "cues"
        raise UnreadableError(
            f"has {len(cues)} {kind}, but {owner} has {len(labels)} labels and no onsets."
        )
    named = dict(zip(cues, labels, strict=True))
    return [replace(marker, text=named.get(marker, marker.text)) for marker in parsed.markers]
