"""Without test files, the files are cut where `hold_out` says."""

from itertools import pairwise

import numpy as np

from frdw.sources.files.parts import Part
from frdw.sources.time_split import (
    CannotHoldOutError,
    hold_out,
    single_class_runs,
    split_note,
    tests_last,
)


def split_parts(
    parts: list[Part], classes: list[str], share: float, lead_samples: int, owner: str
) -> tuple[list[Part], list[Part], str | None]:
    """Cut parts, in order of time, into training and test. `owner` names them in errors.

    The note is for files that hold several classes and cannot be cut at one moment.
    """
    if not share:
        return parts, [parts[-1].only(slice(0), parts[-1].stop, parts[-1].stop)], None
    labels = np.concatenate([part.labels for part in parts])
    usable = np.concatenate([part.whole for part in parts])
    files = np.repeat(np.arange(len(parts)), [len(part.cues) for part in parts])
    units = single_class_runs(labels, files)
    try:
        is_test = hold_out(labels, classes, share, owner, usable=usable, units=units)
    except CannotHoldOutError as error:
        raise CannotHoldOutError(" ".join([str(error), *_lone_files(parts, classes)])) from None

    train: list[Part] = []
    test: list[Part] = []
    for index, rest in enumerate(parts):
        own = is_test[files == index]
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(own)) + 1)]):
            piece, rest = rest.cut(stop - first, lead_samples)
            (test if own[first] else train).append(piece)
        (test if own[-1] else train).append(rest)
    if units or tests_last(is_test):
        return train, test, None
    return train, test, split_note(labels, classes, is_test)


def _lone_files(parts: list[Part], classes: list[str]) -> list[str]:
    """Name each file that has a class to itself, as after a typing error, among many files."""
    sentences = []
    for label, name in enumerate(classes):
        paths = [part.survey.file.path for part in parts if label in part.labels]
        if len(paths) == 1 and len(parts) > len(classes):
            sentences.append(f'Only {paths[0]} has the class "{name}".')
    return sentences


def of_one_class(parts: list[Part]) -> bool:
    """Whether each holds trials of a single class."""
    return all(len(set(part.labels)) <= 1 for part in parts)
