"""Parting a subject's trials into an earlier training set and a later test set.

A split is a mask over the trials in recorded order, true for the test. `hold_out` chooses it from
labels and boundaries alone, for every source, and `cut_between_trials` then parts the signal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from frdw.dsp.arrays import BoolArray, IntArray
from frdw.errors import FrdwError
from frdw.sources.base import Recording

# Of each class. Training needs two trials to fit and one to validate.
MIN_TRAIN, MIN_TEST = 3, 2
DRIFT_NOTE = (
    "The classes are not mixed evenly in time. If they were recorded in that order, drift alone "
    "may explain the score; if they were sorted, give them as recorded."
)


class CannotHoldOutError(FrdwError):
    """The trials can be trained on, but not split."""


def hold_out(
    labels: IntArray,
    classes: Sequence[str],
    share: float,
    owner: str,
    *,
    usable: BoolArray | None = None,
    units: Sequence[IntArray] = (),
) -> BoolArray:
    """Choose the test trials: the last in time or, if that is unfair, the last of each class.

    Parameters
    ----------
    labels : array (n_trials,)
        Indices into `classes`, in recorded order.
    classes : list of str
        Their names.
    share : float
        The share of trials to aim for in the test.
    owner : str
        Whose trials they are, for the error.
    usable : array (n_trials,), optional
        False for the trials that will be dropped.
    units : list of arrays (n_trials,)
        What should stay on one side if it can, coarsest first: each trial's session, then its run.

    Returns
    -------
    array (n_trials,)
        True for the test trials.

    Raises
    ------
    CannotHoldOutError
        If there are too few trials.
    """
    counted = labels[:, None] == np.arange(len(classes))
    if usable is not None:
        counted &= usable[:, None]
    units = [*units, np.arange(len(labels))]
    for is_test in _last_trials(counted, labels, share, units):
        if is_fair(labels, ~is_test):
            return is_test

    counts = counted.sum(axis=0)
    # A short run in mixed order lacks trials. Its order is not at fault.
    is_short = share * counts.sum() < MIN_TEST * len(classes) and not _in_runs(labels)
    if is_short or counts.min() < MIN_TRAIN + MIN_TEST:
        lost = len(labels) - counts.sum()
        dropped = f" Another {lost} have gaps or no room for dataset.tmin to dataset.tmax."
        enough = counts >= MIN_TRAIN + MIN_TEST
        fewer = " or leave a class out" if len(classes) > 2 and enough.sum() > 1 else ""
        # A fold must keep enough of every class while it tests one trial.
        cv = ", or try split=cv" if counts.min() > MIN_TRAIN else ""
        raise CannotHoldOutError(
            f"{owner} has too few trials to split: {_listed(classes, counts)}."
            f"{dropped if lost else ''} Each class needs {MIN_TRAIN} early trials to train on and "
            f"{MIN_TEST} late ones to test. Add trials{fewer}{cv}."
        )
    is_test = np.zeros(len(labels), dtype=bool)
    for label in range(len(classes)):
        own = labels == label
        own_units = [unit[own] for unit in units]
        is_test[own] = next(_last_trials(counted[own][:, [label]], labels[own], share, own_units))
    return is_test


def single_class_runs(labels: IntArray, runs: IntArray) -> list[IntArray]:
    """The `units` for a user's recordings: they stay whole if each holds a single class."""
    mixes = (labels[1:] != labels[:-1]) & (runs[1:] == runs[:-1])
    return [] if mixes.any() else [runs]


def _last_trials(
    counted: BoolArray, labels: IntArray, share: float, units: Sequence[IntArray]
) -> Iterator[BoolArray]:
    """For each unit, the cut nearest to `share` that leaves both sides enough of every class.

    `counted` (n_trials, n_classes) is true at each usable trial's class.
    """
    before: IntArray = np.cumsum(counted, axis=0) - counted  # if a trial is the first of the test
    after = counted.sum(axis=0) - before
    enough = ((before >= MIN_TRAIN) & (after >= MIN_TEST)).all(axis=1)
    excess = after.sum(axis=1) - round(share * counted.sum())
    miss = np.abs(excess) + 0.5 * (excess < 0)
    # If trials always come in runs of a class, each may be one imagery, for one side only.
    if _in_runs(labels):
        miss[1:] += _run_lengths(labels).max() * (labels[1:] == labels[:-1])
    for unit in units:
        cuts = np.flatnonzero(enough[1:] & (unit[1:] != unit[:-1])) + 1
        if len(cuts):
            yield np.arange(len(labels)) >= cuts[np.argmin(miss[cuts])]


def _run_lengths(labels: IntArray) -> IntArray:
    return np.diff(np.flatnonzero(np.r_[True, labels[1:] != labels[:-1], True]))


def _in_runs(labels: IntArray) -> bool:
    return bool(np.mean(_run_lengths(labels) > 1) > 0.9)


def _listed(classes: Sequence[str], counts: IntArray) -> str:
    return ", ".join(f"{name} ({count})" for name, count in zip(classes, counts, strict=True))


def tests_last(is_test: BoolArray) -> bool:
    """Whether every test trial comes after every training trial."""
    return bool((is_test[1:] >= is_test[:-1]).all())


def split_note(labels: IntArray, classes: Sequence[str], is_test: BoolArray) -> str:
    """What the user should know of the test trials that `hold_out` chose."""
    listed = _listed(classes, np.bincount(labels[is_test], minlength=len(classes)))
    tested = f"{is_test.sum()} of {len(labels)} trials are the test: {listed}."
    if tests_last(is_test):
        return f"the last {tested}"
    return f"the last of each class, {tested} {DRIFT_NOTE}"


def is_fair(labels: IntArray, side: BoolArray) -> bool:
    """Whether every class has at least half the share of a side that is its due."""
    shares = [side[labels == label].mean() for label in np.unique(labels)]
    return bool(side.any() and min(shares) >= side.mean() / 2)


def cut_between_trials(
    recordings: Sequence[Recording],
    blocks: IntArray | BoolArray,
    *,
    lead_samples: int = 0,
    imagery_samples: int | None = None,
) -> Iterator[tuple[int, Recording]]:
    """Cut recordings wherever `blocks` (n_trials,) changes, so that no filter reaches across.

    Yields each piece with its block. A cut lies `lead_samples` before the later cue or, if that is
    earlier, halfway through the rest that follows the `imagery_samples` after the earlier cue.
    """
    stops = np.cumsum([len(recording.cues) for recording in recordings])
    for whole, own in zip(recordings, np.split(blocks, stops[:-1]), strict=True):
        if not len(cues := whole.cues):
            continue
        changes = np.flatnonzero(np.diff(own)) + 1
        cuts = cues[changes] - lead_samples
        if imagery_samples is not None:
            cuts = np.minimum(cuts, (cues[changes - 1] + imagery_samples + cues[changes]) // 2)
        samples = pairwise([0, *np.maximum(cuts, 0), whole.signal.shape[1]])
        for (start, stop), (a, b) in zip(samples, pairwise([0, *changes, len(cues)]), strict=True):
            ends = None if whole.ends is None else whole.ends[a:b] - start
            signal = whole.signal[:, start:stop]
            yield (
                int(own[a]),
                replace(
                    whole,
                    signal=signal,
                    cues=cues[a:b] - start,
                    labels=whole.labels[a:b],
                    ends=ends,
                ),
            )
