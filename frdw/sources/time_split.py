"""Parting a subject's trials into an earlier training set and a later test set.

A split is a mask over the trials in recorded order, true for the test. It is chosen from labels
and boundaries alone, and `cut_between_trials` then parts the signal.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from frdw.dsp.arrays import BoolArray, IntArray
from frdw.sources.base import Recording

# Of each class. Training needs two trials to fit and one to validate.
MIN_TRAIN, MIN_TEST = 3, 2
NEEDS = f"Each class needs {MIN_TRAIN} early trials to train on and {MIN_TEST} late ones to test."


def last_trials(
    counted: BoolArray, labels: IntArray, share: float, may_start: BoolArray | bool = True
) -> BoolArray | None:
    """The last `share` of the trials, or as much more as gives the test every class, if any does.

    `counted` (n_trials, n_classes) is true at each trial's class, unless it will be dropped.
    `may_start` (n_trials,) is true at those with which the test may start.
    """
    before: IntArray = np.cumsum(counted, axis=0) - counted  # if a trial is the first of the test
    after = counted.sum(axis=0) - before
    cuts = np.flatnonzero(((before >= MIN_TRAIN) & (after >= MIN_TEST)).all(axis=1) & may_start)
    if not len(cuts):
        return None
    excess = after[cuts].sum(axis=1) - round(share * counted.sum())
    miss = np.abs(excess) + 0.5 * (excess < 0)
    # If trials always come in runs of a class, each may be one imagery, for one side only.
    runs = np.diff(np.flatnonzero(np.r_[True, labels[1:] != labels[:-1], True]))
    if np.mean(runs > 1) > 0.9:
        miss += runs.max() * (labels[cuts] == labels[cuts - 1])
    return np.arange(len(labels)) >= cuts[np.argmin(miss)]


def last_of_each_class(labels: IntArray, share: float) -> BoolArray:
    is_test = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        trials = np.flatnonzero(labels == label)
        is_test[trials[-max(1, round(share * len(trials))) :]] = True
    return is_test


def last_sessions(
    labels: IntArray, sessions: Sequence[str], runs: Sequence[str], share: float
) -> tuple[BoolArray, str]:
    """The coarsest split that is fair, and its name. Each trial has a session and a run."""
    order, target = np.arange(len(labels)), len(labels) * (1 - share)
    names = np.array([sessions, runs])
    named = np.asarray(np.char.endswith(names, "test").any(axis=0))
    splits = [(named, "the dataset's own test set")] if (named[1:] >= named[:-1]).all() else []
    changes = names[:, 1:] != names[:, :-1]
    for unit, changed in (("session", changes[0]), ("run", changes.any(axis=0))):
        starts = np.flatnonzero(changed) + 1
        for start in sorted(starts, key=lambda start: abs(start - target)):
            n = (starts >= start).sum()
            splits.append(
                (order >= start, f"the last {n} {unit}s" if n > 1 else f"the last {unit}")
            )
    splits.append((order >= round(target), f"the last {share:.0%} of the trials"))
    for is_test, what in splits:
        if is_fair(labels, is_test) and is_fair(labels, ~is_test):
            return is_test, what
    what = "the last trials of each class, since the classes were not recorded in turn"
    return last_of_each_class(labels, share), what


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
                Recording(signal, cues[a:b] - start, whole.labels[a:b], ends, whole.name),
            )
