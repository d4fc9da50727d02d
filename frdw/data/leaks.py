"""The check that no signal both trains and tests. Every source's trials pass through it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from frdw.data.trials import whole_trials
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.method.settings import Settings
from frdw.sources.base import Recording
from frdw.sources.copies import find_copy, landmarks


def check_subject(
    subject: str,
    recordings: tuple[Sequence[Recording], Sequence[Recording]],
    trials: tuple[FloatArray, FloatArray],
    blocks: IntArray | None,
    settings: Settings,
    notes: list[str],
) -> IntArray:
    """Refuse a test trial that shares signal with a trial that its model is trained on.

    Parameters
    ----------
    subject : str
        Its name, for messages.
    recordings, trials : pairs
        For training and for the test, each with its unfiltered trials (n, n_channels, n_times).
    blocks : array (n_test_trials,) or None
        For cross-validation, where both sides have every trial: each test trial's block.
    settings : Settings
        How the trials were cut.
    notes : list of str
        Gains a note if trials repeat within one side or block.

    Returns
    -------
    array (3, n_keys)
        The landmarks of the training trials and then the test trials, for `find_twins`.
    """
    sfreq, n_train = settings.sfreq, len(trials[0])
    marks = landmarks(trials[1], sfreq)
    marks[1] += n_train
    if blocks is not None:
        groups = np.r_[np.zeros(n_train, np.int64), blocks]
    else:
        marks = np.hstack([landmarks(trials[0], sfreq), marks])
        groups = np.repeat([0, 1], [n_train, len(trials[1])])

    def read(index: int) -> FloatArray:
        return _trial(trials, index)

    def name(index: int) -> str:
        if index < n_train:
            return f"training trial {index + 1}"
        return f"{'test ' if blocks is None else ''}trial {index - n_train + 1}"

    pair = find_copy(marks, groups, read, sfreq)
    if pair is not None:
        origins = [
            f" ({recording.name})" if recording.name else ""
            for side, for_training in zip(recordings, (True, False), strict=True)
            for recording in side
            for _ in whole_trials(recording, settings, for_training, Counter())
        ]
        original, copy = (name(index) + origins[index] for index in pair)
        raise FrdwError(
            f"Subject {subject}: {copy} holds the same signal as {original}, in whole or in part, "
            "so it would both train and test. Leave out the recordings or trials that repeat "
            "others. If epochs overlap, shorten them with dataset.tmin and dataset.tmax."
        )
    pair = find_copy(marks, np.arange(len(groups)), read, sfreq)
    if pair is not None:
        notes.append(
            f"Subject {subject}: {name(pair[1])} holds the same signal as {name(pair[0])}, in "
            "whole or in part. Trials that repeat flatter the validation and the p-values."
        )
    return marks


def find_twins(
    marks: Mapping[str, IntArray],
    load: Callable[[str], tuple[FloatArray, FloatArray]],
    sfreq: float,
) -> tuple[str, str] | None:
    """Two subjects that share signal, if there are any.

    Parameters
    ----------
    marks : dict
        What `check_subject` returned for each subject.
    load : callable
        Gives a subject's training and test trials. It is called only where keys agree.
    sfreq : float
        The sampling rate in Hz.
    """
    subjects, load = list(marks), lru_cache(2)(load)
    sizes = [own[1].max(initial=0) + 1 for own in marks.values()]
    owners, firsts = np.repeat(np.arange(len(sizes)), sizes), np.cumsum([0, *sizes])
    joined = np.hstack(list(marks.values()))
    joined[1] += np.repeat(firsts[:-1], [own.shape[1] for own in marks.values()])

    def read(index: int) -> FloatArray:
        return _trial(load(subjects[owners[index]]), index - firsts[owners[index]])

    pair = find_copy(joined, owners, read, sfreq)
    return None if pair is None else (subjects[owners[pair[0]]], subjects[owners[pair[1]]])


def _trial(sides: tuple[FloatArray, FloatArray], index: int) -> FloatArray:
    train, test = sides
    return train[index] if index < len(train) else test[index - len(train)]
