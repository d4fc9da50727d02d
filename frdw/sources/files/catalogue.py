"""Many files as one dataset: its classes, rate and channels, and each subject's two sides."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from frdw.conventions.channels import channel_key, match_channels
from frdw.conventions.markers import normalise_marker
from frdw.conventions.quoting import override
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.base import Layout
from frdw.sources.files.events import classes as marker_rules
from frdw.sources.files.events.classes import Classes
from frdw.sources.files.holdout import of_one_class, split_parts
from frdw.sources.files.parts import Part, available_s, find_trials
from frdw.sources.files.survey import Survey

# How the notes start that tell why a file has no class.
_NO_CLASS = ("dataset.class_pattern finds no", "Labels were not used")


@dataclass(frozen=True)
class Settings:
    classes: Classes | None
    tmin: float | None
    tmax: float | None
    test_share: float
    keep_bad: bool  # the user named the channels


@dataclass(frozen=True)
class Sides:
    train: list[Part]
    test: list[Part]
    notes: tuple[str, ...]
    whole_notes: tuple[str, ...] = ()  # those that hold however the trials are split


@dataclass(frozen=True)
class Catalogue:
    layout: Layout
    classes: Classes
    sides: dict[str, Sides]  # by subject


def build_catalogue(
    train: dict[str, list[Survey]], test: dict[str, list[Survey]], settings: Settings
) -> Catalogue:
    """Each subject's files come in order of time. `test` is empty if the end is to be held out."""
    notes: list[str] = []
    training = [survey for surveys in train.values() for survey in surveys]
    classes = settings.classes or _unambiguous_classes(training, notes)
    file_notes: list[tuple[Path, str]] = []

    def with_trials(surveys: list[Survey], every_class: bool) -> list[Part]:
        parts = []
        for survey in surveys:
            part, own = find_trials(survey, classes, settings.tmin, settings.tmax)
            if len(part.cues):
                parts.append(part)
            own = [*survey.file.notes, *own] if len(part.cues) else [_left_out(survey)]
            file_notes.extend((survey.file.path, note) for note in own)
        _check_classes(surveys, parts, classes, every_class)
        return parts

    sides = {}
    for subject, surveys in train.items():
        first = with_trials(surveys, every_class=True)
        last = with_trials(test[subject], every_class=False) if test else []
        drift = _drift_notes(subject, first + last, len(classes))
        by_class = None
        if not test:
            _check_rates(first)
            lead = max(0, -to_samples(settings.tmin or 0, first[0].survey.file.sfreq))
            owner = f"Subject {subject}" if first[1:] else str(first[0].survey.file.path)
            first, last, by_class = split_parts(
                first, list(classes), settings.test_share, lead, owner
            )
        split = _split_notes(subject, first, last, classes, not test)
        if by_class:
            split = (f"Subject {subject}: {by_class}",)
        told = test or any("drift" in note for note in split)
        sides[subject] = Sides(first, last, split if told else split + drift, drift)

    train_parts = [part for side in sides.values() for part in side.train]
    test_parts = [part for side in sides.values() for part in side.test]
    _check_rates(train_parts + test_parts)
    _check_alike(train_parts + test_parts)
    ch_names = _channels(train_parts, settings.keep_bad, notes)
    for part in test_parts:
        file_notes += _check_test_channels(part.survey, ch_names)
    span = available_s(train_parts)
    if span[0] >= span[1] and None in (settings.tmin, settings.tmax):
        raise FrdwError(f"{_name(training)} has no signal after its cues to cut trials from.")
    layout = Layout(
        subjects=tuple(sides),
        classes=tuple(classes),
        ch_names=ch_names,
        sfreq=train_parts[0].survey.file.sfreq,
        available_s=span,
        notes=(*_condensed(file_notes), *notes),
    )
    return Catalogue(layout, classes, sides)


def _left_out(survey: Survey) -> str:
    reasons = (note for note in survey.file.notes if note.startswith(_NO_CLASS))
    return " ".join(["No trials, so left out.", *reasons])


def _name(surveys: Sequence[Survey]) -> str:
    more = len(surveys) - 1
    return f"{surveys[0].file.path}" + (f" (with {more} more)" if more else "")


def suggest(surveys: Sequence[Survey]) -> marker_rules.Suggestion:
    epoched = all(survey.file.epoching for survey in surveys)
    return marker_rules.suggest_events([survey.file.markers for survey in surveys], epoched=epoched)


def _its_markers(surveys: Sequence[Survey]) -> str:
    listed = marker_rules.list_markers([survey.file.markers for survey in surveys])
    unused = "".join(f"{note} " for note in surveys[0].file.notes if note.startswith(_NO_CLASS))
    return f"Its markers: {listed}. {unused}{marker_rules.how_to_name(suggest(surveys))}"


def _unambiguous_classes(surveys: list[Survey], notes: list[str]) -> Classes:
    suggestion = suggest(surveys)
    if not suggestion.certain:
        raise FrdwError(
            f"{_name(surveys)} does not show what its classes are. {_its_markers(surveys)}"
        )
    notes.append(
        f"Took the classes from the markers: {override('dataset.events', suggestion.events)}"
    )
    return marker_rules.parse_events(suggestion.events)


def _check_classes(
    surveys: list[Survey], parts: list[Part], classes: Classes, every_class: bool
) -> None:
    texts = {marker.text for survey in surveys for marker in survey.file.markers}
    present = set(map(normalise_marker, texts))
    absent = [keys[0] for keys in classes.values() if present.isdisjoint(keys)]
    if not parts or (absent and every_class):
        wanted = " or ".join(f'"{key}"' for key in absent)
        raise FrdwError(f"{_name(surveys)} has no marker {wanted}. {_its_markers(surveys)}")


def _check_rates(parts: list[Part]) -> None:
    first = parts[0].survey.file
    for file in (part.survey.file for part in parts):
        if not math.isclose(file.sfreq, first.sfreq, rel_tol=1e-3):
            raise FrdwError(
                f"{file.path} is at {file.sfreq:g} Hz, but {first.path} is at {first.sfreq:g} Hz. "
                "Files are never resampled: train on those of one rate."
            )


def _channels(parts: list[Part], keep_bad: bool, notes: list[str]) -> tuple[str, ...]:
    """Those that are sound in all training data. The test has no say."""
    spelled: dict[str, str] = {}
    seen: Counter[str] = Counter()
    flat, bad = set(), set()
    for part in parts:
        file = part.survey.file
        for name in file.ch_names:
            spelled.setdefault(channel_key(name), name)
        seen.update(set(map(channel_key, file.ch_names)))
        flat |= set(map(channel_key, part.survey.flat_channels(part.stop)))
        bad |= set() if keep_bad else set(map(channel_key, file.bad_channels))
    reasons = {
        "not in every training file": {key for key in seen if seen[key] < len(parts)},
        "flat in the training data": flat,
        "marked as bad": bad,
    }
    dropped = [
        f"{reason}: {', '.join(name for key, name in spelled.items() if key in keys)}"
        for reason, keys in reasons.items()
        if keys
    ]
    unusable = set().union(*reasons.values())
    names = tuple(n for n in parts[0].survey.file.ch_names if channel_key(n) not in unusable)
    if not names:
        owner = _name([part.survey for part in parts])
        raise FrdwError(f"{owner} leaves no channel to train on. Channels {'; '.join(dropped)}.")
    notes += [f"Dropped the channels {text}." for text in dropped]
    return names


def _check_alike(parts: list[Part]) -> None:
    """Blame the files that have none of the channels that are most usual."""
    surveys = list({part.survey.file.path: part.survey for part in parts}.values())
    usual = Counter(survey.file.ch_names for survey in surveys).most_common(1)[0][0]
    keys = set(map(channel_key, usual))
    odd = [survey for survey in surveys if keys.isdisjoint(map(channel_key, survey.file.ch_names))]
    if odd:
        raise FrdwError(
            f"{_name(odd)} has the channels {', '.join(odd[0].file.ch_names)}, and none of the "
            f"other files' {', '.join(usual)}. Correct its header, or leave it out."
        )


def _check_test_channels(survey: Survey, ch_names: tuple[str, ...]) -> list[tuple[Path, str]]:
    file = survey.file
    try:
        used = {file.ch_names[i] for i in match_channels(ch_names, file.ch_names, str(file.path))}
    except FrdwError as error:
        raise FrdwError(f"{error} Name those that all files share in dataset.channels.") from None
    flat = [name for name in survey.flat_channels(survey.n_times) if name in used]
    faults = {"Flat": flat, "Marked as bad": [name for name in file.bad_channels if name in used]}
    return [
        (file.path, f"{fault} in the test only, so kept: {', '.join(names)}.")
        for fault, names in faults.items()
        if names
    ]


def _split_notes(
    subject: str, train: list[Part], test: list[Part], classes: Classes, held_out: bool
) -> tuple[str, ...]:
    labels = np.concatenate([part.labels for part in test])
    counts = dict(zip(classes, np.bincount(labels, minlength=len(classes)), strict=True))
    listed = ", ".join(f"{name} ({count})" for name, count in counts.items())
    if held_out:
        file, n_train = test[0].survey.file, sum(len(part.cues) for part in train)
        if len(labels) and of_one_class(train + test):
            trained = {part.survey.file.path for part in train}
            both = [p.survey.file.path.name for p in test if p.survey.file.path in trained]
            how = "in files of their own"
            if both:
                how = f"cut from the end of {', '.join(both)}, whose start trains"
            drift = " So drift alone may explain the score." * bool(both)
            return (
                f"Subject {subject}: {len(labels)} of {n_train + len(labels)} trials are the test, "
                f"{how}: {listed}.{drift}",
            )
        where = (
            ""
            if file.epoching
            else f", from {test[0].start / file.sfreq:.0f} s into {file.path.name}"
        )
        return (
            f"Subject {subject}: the last {len(labels)} of {n_train + len(labels)} trials are the "
            f"test{where}: {listed}.",
        )
    return (
        () if all(counts.values()) else (f"Subject {subject}: the test lacks a class: {listed}.",)
    )


def _drift_notes(subject: str, parts: list[Part], n_classes: int) -> tuple[str, ...]:
    labels = np.concatenate([part.labels for part in parts])
    in_turn = np.count_nonzero(np.diff(labels)) >= n_classes
    n_files = np.bincount([part.labels[0] for part in parts], minlength=n_classes)
    if not of_one_class(parts) or (in_turn and n_files.min() > 1):
        return ()
    cause = "a class has only one file" if in_turn else "the files come one class after another"
    return (
        f"Subject {subject}: {cause}, so drift alone may explain the score. "
        "Record several blocks of each class, in mixed order.",
    )


def _condensed(file_notes: list[tuple[Path, str]]) -> list[str]:
    """One line for notes that differ only in their figures."""
    groups: dict[str, list[tuple[Path, str]]] = {}
    for path, note in dict.fromkeys(file_notes):
        alike = re.sub(r"[\d.,]+(?= (samples|s|uV)\b)|(?<=Markers come from )\S+$", "", note)
        groups.setdefault(alike, []).append((path, note))
    lines = []
    for (path, note), *others in groups.values():
        more = f", and likewise {len(others)} more" if others else ""
        lines.append(f"{path.name}{more}: {note}")
    return lines
