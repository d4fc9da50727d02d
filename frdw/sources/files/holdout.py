"""Without test files, the last part in time is the test."""

from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray
from frdw.errors import FrdwError
from frdw.sources.files.parts import Part, counted_trials
from frdw.sources.time_split import MIN_TEST, MIN_TRAIN, NEEDS, is_fair, last_trials

Cut = tuple[list[Part], list[Part]]


class CannotHoldOutError(FrdwError):
    """The files can be trained on, but not split."""


def hold_out(
    parts: list[Part], classes: list[str], share: float, lead: int, owner: str, by_name: bool
) -> Cut:
    """Cut parts, in order of time, into training and test. `owner` names them in errors.

    Files that have their class `by_name` stay whole if they can. Where files of one class each
    cannot be cut at one moment, each class gives its own end. `lead` is in samples.
    """
    if not share:
        return parts, [parts[-1].only(slice(0), parts[-1].stop, parts[-1].stop)]
    labels, counted = counted_trials(parts, len(classes))
    is_test = last_trials(counted, labels, share, _opens_a_file(parts) if by_name else True)
    if is_test is not None and (not by_name or is_fair(labels, ~is_test)):
        return _cut(parts, is_test, lead)
    if counted.sum(axis=0).min() < MIN_TRAIN + MIN_TEST:
        advice = "Add recordings, or leave the class out of dataset.events."
        if by_name and len(labels) > len(parts):
            advice += " A lower dataset.tmax cuts a block into more trials."
        raise CannotHoldOutError(f"{owner} {too_few(classes, counted)} {advice}")
    if not of_one_class(parts):
        raise CannotHoldOutError(
            f"{owner} {too_few(classes, counted)} They were recorded one class after "
            "another. Record them in mixed order, or name a second recording with dataset.test."
        )
    cuts = []
    for label in range(len(classes)):
        own = [part for part in parts if part.labels[0] == label]
        args = counted[labels == label][:, [label]], labels[labels == label], share
        is_test = last_trials(*args, _opens_a_file(own))
        cuts.append(_cut(own, last_trials(*args) if is_test is None else is_test, lead))
    order = {part.survey.file.path: index for index, part in enumerate(parts)}
    train, test = (
        sorted((p for cut in cuts for p in cut[side]), key=lambda p: order[p.survey.file.path])
        for side in (0, 1)
    )
    return train, test


def of_one_class(parts: list[Part]) -> bool:
    """Whether each holds trials of a single class."""
    return all(len(set(part.labels)) <= 1 for part in parts)


def _opens_a_file(parts: list[Part]) -> BoolArray:
    return np.concatenate([np.arange(len(part.cues)) == 0 for part in parts])


def _cut(parts: list[Part], is_test: Any, lead_samples: int) -> Cut:
    first, index = int(is_test.argmax()), 0
    while first >= len(parts[index].cues):
        first, index = first - len(parts[index].cues), index + 1
    if first == 0:
        return parts[:index], parts[index:]
    head, tail = parts[index].cut(first, lead_samples)
    return [*parts[:index], head], [tail, *parts[index + 1 :]]


def too_few(classes: list[str], counted: BoolArray) -> str:
    listed = ", ".join(f"{c} ({n})" for c, n in zip(classes, counted.sum(axis=0), strict=True))
    lost = len(counted) - counted.sum()
    dropped = f" Another {lost} have gaps or no room for dataset.tmin to dataset.tmax."
    return f"has too few trials to split: {listed}.{dropped if lost else ''} {NEEDS}"
