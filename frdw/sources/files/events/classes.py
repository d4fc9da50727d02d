"""Which markers are the classes: as the user names them, or as the markers themselves suggest."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from frdw.conventions.markers import normalise_marker, tidy_marker
from frdw.conventions.quoting import override
from frdw.errors import FrdwError
from frdw.sources.files.contents import Marker
from frdw.sources.files.events.event_lists import UNKNOWN_CUE
from frdw.sources.files.paths import natural_key

Classes = dict[str, list[str]]  # each class's name, with its normalised markers

_GDF_CUES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_LABEL_FILE = (
    f"{UNKNOWN_CUE} is a cue of unknown class. Put the label file of the same name beside the "
    "recording, such as A01E.mat from the competition's true_labels.zip for A01E.gdf."
)
MOVEMENT = re.compile(r"(?<![a-z])(left|right|feet|foot|tongue|hands?|fists?|legs?)")
REST = re.compile(r"rest|idle|relax|neutral")
_ROUTINE = re.compile(
    r"(?<![a-z])(start|stop|end|begin|fix|cross|beep|pause|break|feedback|sync|response|ready"
    r"|muse/)"
)
MOST_CLASSES = 8
_MOST_LISTED = 30
_TOGETHER_SAMPLES = 5


@dataclass(frozen=True)
class Suggestion:
    events: list[str] | dict[str, str]  # a value for dataset.events; empty if there is none
    certain: bool  # no other choice would make sense
    advice: str = (
        "Two classes need a marker each; dataset.markers_from names where markers are. "
        "dataset.class_pattern takes the classes from the names of files or folders."
    )


def parse_events(events: Sequence[Any] | Mapping[Any, Any]) -> Classes:
    """The classes of a list of markers, or of a map from a name to one marker or several."""
    pairs = events.items() if isinstance(events, Mapping) else [(tidy_marker(e), e) for e in events]
    classes: Classes = {}
    owners: dict[str, str] = {}
    for name, markers in pairs:
        group = markers if isinstance(markers, list | tuple) else [markers]
        classes[str(name)] = list(dict.fromkeys(map(normalise_marker, group)))
        if not group or "" in classes[str(name)]:
            raise FrdwError(f'dataset.events gives no marker for the class "{name}".')
        for marker in classes[str(name)]:
            if marker in owners:
                raise FrdwError(
                    f'dataset.events gives the marker "{marker}" to both "{owners[marker]}" and '
                    f'"{name}". A marker belongs to one class.'
                )
            owners[marker] = str(name)
    if not classes:
        example = override("dataset.events", {"left": "T1", "right": "T2"})
        raise FrdwError(f"dataset.events names no class. Write it as in {example}.")
    return classes


def count_markers(files: Sequence[Sequence[Marker]]) -> dict[str, int]:
    """How often each marker comes, under the first of its spellings."""
    spelled = Counter(marker.text for markers in files for marker in markers)
    first: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for text, count in spelled.items():
        counts[first.setdefault(normalise_marker(text), text)] += count
    return {text: counts[text] for text in sorted(counts, key=natural_key)}


def list_markers(files: Sequence[Sequence[Marker]]) -> str:
    counts = count_markers(files)
    shown = set(sorted(counts, key=lambda text: -counts[text])[:_MOST_LISTED])
    items = [
        f'"{text[:80]}" ({count})' if "," in text else f"{text[:80]} ({count})"
        for text, count in counts.items()
        if text in shown
    ]
    more = f" and {len(counts) - len(shown):,} more" if len(counts) > len(shown) else ""
    return (", ".join(items) or "none") + more


def how_to_name(suggestion: Suggestion) -> str:
    if not suggestion.events:
        return suggestion.advice
    return f"Name the classes, as in {override('dataset.events', suggestion.events)}"


def suggest_events(files: Sequence[Sequence[Marker]], *, epoched: bool) -> Suggestion:
    counts = count_markers(files)
    if UNKNOWN_CUE in counts and counts.keys().isdisjoint(_GDF_CUES):
        return Suggestion([], False, _LABEL_FILE)
    if len(counts) < 2:
        return Suggestion([], False)
    if epoched:
        return Suggestion(list(counts)[:_MOST_LISTED], len(counts) <= _MOST_LISTED)
    if len(cues := {name: code for code, name in _GDF_CUES.items() if code in counts}) > 1:
        return Suggestion(cues, True)

    repeated = [text for text, count in counts.items() if count > 1]
    repeated = repeated if len(repeated) > 1 else list(counts)
    frequent = set(sorted(repeated, key=counts.__getitem__)[-100:])
    repeated = [text for text in repeated if text in frequent]
    plain = [text for text in repeated if not _ROUTINE.search(text.casefold())]
    movements = [text for text in plain if MOVEMENT.search(text.casefold())]
    if len(movements) > 1:
        # Rest may be a class or the pause between trials. It is a class if it is no more frequent.
        most = max(counts[text] for text in movements)
        rests = [t for t in plain if REST.search(t.casefold()) and counts[t] <= 1.25 * most]
        chosen = [text for text in plain if text in movements + rests]
        return Suggestion(chosen[:MOST_CLASSES], chosen == plain and _distinct(movements))

    plain = _without_twins(files, plain, counts)
    # What marks the frame of every trial recurs like clockwork, and classes come in random order.
    irregular = [text for text in plain if not _is_regular(files, text)]
    chosen = next(texts for texts in (irregular, plain, repeated) if len(texts) > 1)
    chosen = _balanced(chosen, counts)
    certain = chosen == repeated == plain and (chosen == irregular or _evenly_spaced(files, chosen))
    return Suggestion(chosen, certain)


def _without_twins(
    files: Sequence[Sequence[Marker]], texts: list[str], counts: dict[str, int]
) -> list[str]:
    """Drop each marker that never comes without one of a few others: it adds no class."""
    company: dict[str, list[set[str]]] = {text: [] for text in texts}
    for markers in files:
        found = sorted((markers[i].sample, t) for t in texts for i in _positions(markers, [t]))
        apart = np.flatnonzero(np.diff([at for at, _ in found]) > _TOGETHER_SAMPLES) + 1
        for start, stop in pairwise([0, *apart, len(found)]):
            together = {text for _, text in found[start:stop]}
            for text in together:
                company[text].append(together - {text})
    kept = set(texts)
    for text in sorted(texts, key=lambda t: (-counts[t], not t.isdigit(), -texts.index(t))):
        others = [group & kept for group in company[text]]
        if sum(map(bool, others)) >= 0.9 * len(others) and len(set().union(*others)) < 20:
            kept.remove(text)
    return [text for text in texts if text in kept]


def _distinct(movements: list[str]) -> bool:
    """False for `cue_left` with `go_left`: one class, marked twice."""
    return len({tuple(MOVEMENT.findall(text.casefold())) for text in movements}) == len(movements)


def _positions(markers: Sequence[Marker], texts: Sequence[str]) -> list[int]:
    keys = {normalise_marker(text) for text in texts}
    alike = {text for text in {m.text for m in markers} if normalise_marker(text) in keys}
    return [index for index, marker in enumerate(markers) if marker.text in alike]


def _is_regular(files: Sequence[Sequence[Marker]], text: str) -> bool:
    same: list[bool] = []
    for markers in files:
        steps = np.diff(_positions(markers, [text]))
        same += list(steps[2:] == steps[:-2])  # every other, for a marker that comes twice a trial
    return len(same) > 2 and sum(same) > 0.85 * len(same)


def _balanced(texts: list[str], counts: dict[str, int]) -> list[str]:
    """The markers, about equally frequent, that cover the most trials."""
    groups = [[t for t in texts if counts[low] <= counts[t] < 1.8 * counts[low]] for low in texts]
    best = max(groups, key=lambda group: (len(group) > 1, sum(counts[text] for text in group)))
    return (best if len(best) > 1 else texts)[:MOST_CLASSES]


def _evenly_spaced(files: Sequence[Sequence[Marker]], texts: list[str]) -> bool:
    steps = [
        step
        for markers in files
        for step in np.diff([markers[index].sample for index in _positions(markers, texts)])
    ]
    return bool(steps) and bool(np.percentile(steps, 90) < 1.4 * np.percentile(steps, 10))
