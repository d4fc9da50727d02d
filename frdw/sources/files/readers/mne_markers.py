"""The markers of a continuous recording that MNE has opened."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from frdw.conventions.channels import match_channels
from frdw.conventions.markers import tidy_marker
from frdw.dsp.timing import to_samples
from frdw.sources.files import limits
from frdw.sources.files.contents import Marker, Parsed, UnreadableError
from frdw.sources.files.events.triggers import biosemi_triggers, markers_from_stim
from frdw.sources.files.tables import clock

STIM_NAME = re.compile(
    r"(status|stim?|trig|trg|triggers?|markers?|marker_?value(int)?|events?)(\W.*|[\d_]*)", re.I
)
BREAK = re.compile(r"(bad |edge )?boundary|new segment.*", re.I)
_BAD = re.compile(r"bad([_ ].*)?", re.I)


def annotation_markers(annotations: Any, first_time: float, sfreq: float) -> list[Marker]:
    limits.check_markers(len(annotations))
    spans = zip(annotations.onset, annotations.duration, annotations.description, strict=True)
    return [
        Marker(
            to_samples(onset - first_time, sfreq),
            tidy_marker(text),
            to_samples(np.nan_to_num(duration), sfreq),
        )
        for onset, duration, text in spans
    ]


def open_pauses(path: Path, parsed: Parsed, onsets: Any) -> list[Marker]:
    """MNE joins the records of an EDF+D file without its pauses, and so misplaces its markers."""
    sfreq, size = parsed.sfreq, parsed.values.shape[1] // len(onsets)
    times = (onsets[:, None] - onsets[0] + np.arange(size) / sfreq).ravel()
    lost = np.clip(np.round(np.diff(times) * sfreq) - 1, 0, 2**40).astype(np.int64)
    places = clock.open_gaps(parsed, lost)
    markers = annotation_markers(mne.read_annotations(path), 0, sfreq)
    moments = np.array([marker.sample / sfreq for marker in markers])
    return clock.place_markers(markers, moments, (times, places), sfreq, parsed.notes)


def stim_markers(path: Path, raw: Any, parsed: Parsed, chosen: str | None) -> list[Marker]:
    names = parsed.ch_names
    kinds = raw.get_channel_types()
    picks = [i for i, name in enumerate(names) if kinds[i] == "stim" or STIM_NAME.fullmatch(name)]
    if chosen:
        picks = match_channels([chosen], names, str(path))
    elif combined := [i for i in picks if names[i] in ("STI101", "STI 014")]:
        picks = combined[:1]  # the others are its single bits
    found = {}
    for pick in picks:
        parsed.not_eeg.add(names[pick])
        values = parsed.values[pick]
        if path.suffix.lower() == ".bdf" and kinds[pick] == "stim":
            values = biosemi_triggers(np.nan_to_num(values))
        try:
            markers = markers_from_stim(values, parsed.sfreq, names[pick])
        except UnreadableError:
            if chosen:
                raise
            parsed.notes.append(f"{names[pick]} has too many different values to be markers.")
            continue
        if any(marker.n_samples < len(values) for marker in markers):
            found[names[pick]] = markers
    if len(found) == 1:
        return next(iter(found.values()))
    # With a trigger line for each class, a pulse means nothing without the line's name.
    return [
        Marker(marker.sample, f"{name}/{marker.text}", marker.n_samples)
        for name, markers in found.items()
        for marker in markers
    ]


def blank_bad_spans(parsed: Parsed) -> None:
    """Turn breaks and spans marked as bad into lost samples."""
    kept, n_bad = [], 0
    for marker in parsed.markers:
        if BREAK.fullmatch(marker.text):
            # EEGLAB's duration is that of what was cut out, not of what is here.
            if 1 < marker.sample < parsed.values.shape[1]:
                parsed.values[:, marker.sample - 1] = np.nan
        elif _BAD.fullmatch(marker.text):
            stop = marker.sample + max(marker.n_samples, 1)
            parsed.values[:, max(marker.sample, 0) : max(stop, 0)] = np.nan
            n_bad += 1
        else:
            kept.append(marker)
    parsed.markers = kept
    if n_bad:
        parsed.notes.append(f"Spans marked as bad count as missing ({n_bad}).")
