"""The blocks of a cross-validation, chosen from labels and boundaries alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from frdw.data.order import by_class
from frdw.data.splits import MIN_TRAINING_TRIALS, n_validating
from frdw.dsp.arrays import IntArray
from frdw.errors import FrdwError
from frdw.sources.time_split import is_fair


def choose_blocks(
    labels: IntArray,
    runs: IntArray,
    classes: Sequence[str],
    n_folds: int,
    validation: int | float,
    owner: str,
) -> tuple[IntArray, str]:
    """Each trial's block, counted from 0, and what the blocks are.

    `labels` and `runs` (n_trials,) are in recorded order. The coarsest blocks are taken that leave
    every fold enough of each class to train on, and in like shares: a fold that is trained mostly
    on the class that it does not test scores below chance.
    """
    counts = np.bincount(labels, minlength=len(classes))
    for blocks, what in _candidates(labels, runs, n_folds):
        blocks = np.unique(blocks, return_inverse=True)[1]
        rests = [blocks != block for block in range(blocks.max() + 1)]
        left = np.array([np.bincount(labels[rest], minlength=len(classes)) for rest in rests])
        enough = all(n >= n_validating(int(n), validation) + MIN_TRAINING_TRIALS for n in left.flat)
        if enough and all(is_fair(labels, rest) for rest in rests):
            return blocks, f"{len(rests)} folds, {what}"
    listed = ", ".join(f"{name} ({n})" for name, n in zip(classes, counts, strict=True))
    needed = n_validating(0, validation) + MIN_TRAINING_TRIALS
    remedies = ["Add recordings"]
    if counts.min() > needed:  # so that a fold can test one trial
        remedies.append("raise folds")
    if counts.min() > MIN_TRAINING_TRIALS + 1 and n_validating(int(counts.min()), validation) > 1:
        remedies.append("lower dataset.validation")
    if len(classes) > 2 and (counts > needed).sum() > 1:
        remedies.append("leave a class out")
    raise FrdwError(
        f"{owner} has too few trials for folds={n_folds}: {listed}. Each fold needs {needed} of "
        f"every class to train and validate on. {', or '.join(remedies)}."
    )


def _candidates(labels: IntArray, runs: IntArray, n_folds: int) -> Iterator[tuple[IntArray, str]]:
    n_trials = len(labels)
    _, run, sizes = np.unique(runs, return_inverse=True, return_counts=True)
    # A file of epochs has a recording for each trial, and those are not runs.
    if 1 < len(sizes) < n_trials:
        middles = ((np.cumsum(sizes) - sizes / 2) * n_folds // n_trials).astype(np.int64)
        yield run if len(sizes) <= n_folds else middles[run], "each of whole runs"
    if not by_class(labels):
        yield np.arange(n_trials) * n_folds // n_trials, "each a stretch of trials"
    blocks = np.empty(n_trials, dtype=np.int64)
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        blocks[own] = np.arange(len(own)) * n_folds // len(own)
    yield blocks, "each a stretch of every class's trials"
