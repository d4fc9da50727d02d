"""Parting a subject's runs into an earlier training set and a later test set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from frdw.dsp.arrays import BoolArray, IntArray
from frdw.sources.base import Recording, Recordings


@dataclass(frozen=True)
class NamedRun:
    session: str  # MOABB's names: an index, then perhaps a word, as in "0train"
    run: str
    recording: Recording


def split_runs(runs: Sequence[NamedRun], test_share: float, n_imagery: int) -> Recordings:
    """Split runs, given in recorded order, at the coarsest boundary that is fair to each class.

    `n_imagery` is the length of a trial's imagery in samples, from its cue.
    """
    labels = np.concatenate([run.recording.labels for run in runs])
    is_test, what = next(
        (
            (is_test, what)
            for is_test, what in _candidates(runs, test_share)
            if _is_fair(labels, is_test)
        ),
        (
            _last_of_each_class(labels, test_share),
            "the last trials of each class, since the classes were not recorded in turn",
        ),
    )
    train: list[Recording] = []
    test: list[Recording] = []
    stops = np.cumsum([len(run.recording.cues) for run in runs])
    for run, sides in zip(runs, np.split(is_test, stops[:-1]), strict=True):
        for piece, tests in _pieces(run.recording, sides, n_imagery):
            (test if tests else train).append(piece)
    return Recordings(tuple(train), tuple(test), (f"Testing on {what}.",))


def _candidates(runs: Sequence[NamedRun], test_share: float) -> Iterator[tuple[BoolArray, str]]:
    """Which trials would test, and in words, from the most wanted split to the least."""
    counts = [len(run.recording.cues) for run in runs]
    named = np.repeat(
        [run.session.endswith("test") or run.run.endswith("test") for run in runs], counts
    )
    if (np.diff(named.astype(int)) >= 0).all():
        yield named, "the dataset's own test set"

    order = np.arange(sum(counts))
    target = len(order) * (1 - test_share)
    run_starts = np.cumsum(counts)[:-1]
    new_session = np.array([a.session != b.session for a, b in pairwise(runs)], dtype=bool)
    for starts, unit in ((run_starts[new_session], "session"), (run_starts, "run")):
        for start in sorted(starts, key=lambda start: abs(start - target)):
            n_units = int((starts >= start).sum())
            yield (
                order >= start,
                f"the last {unit}" if n_units == 1 else f"the last {n_units} {unit}s",
            )
    yield order >= round(target), f"the last {test_share:.0%} of the trials"


def _is_fair(labels: IntArray, is_test: BoolArray) -> bool:
    """Whether every class has, on each side, at least half the share that is its due."""
    return all(
        side.any() and side[labels == label].mean() >= side.mean() / 2
        for side in (is_test, ~is_test)
        for label in np.unique(labels)
    )


def _last_of_each_class(labels: IntArray, test_share: float) -> BoolArray:
    is_test = np.zeros(len(labels), dtype=bool)
    for label in np.unique(labels):
        trials = np.flatnonzero(labels == label)
        is_test[trials[-max(1, round(test_share * len(trials))) :]] = True
    return is_test


def _pieces(
    recording: Recording, is_test: BoolArray, n_imagery: int
) -> Iterator[tuple[Recording, bool]]:
    """Cut a recording wherever its trials change sides, so that no filter reaches across."""
    cues = recording.cues
    changes = np.flatnonzero(np.diff(is_test)) + 1
    # Halfway through the rest between the two trials, or at the later cue if they overlap.
    cuts = np.minimum((cues[changes - 1] + n_imagery + cues[changes]) // 2, cues[changes])
    samples = pairwise([0, *np.maximum(cuts, 0), recording.signal.shape[1]])
    trials = pairwise([0, *changes, len(cues)])
    for (start, stop), (first, last) in zip(samples, trials, strict=True):
        piece = Recording(
            recording.signal[:, start:stop], cues[first:last] - start, recording.labels[first:last]
        )
        yield piece, bool(is_test[first])
