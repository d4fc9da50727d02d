"""Without test files, the last part in time is the test."""

import numpy as np

from frdw.errors import FrdwError
from frdw.sources.files.parts import Part

# Of each class. Training needs two trials to fit and one to validate.
MIN_TRAIN, MIN_TEST = 3, 2


def hold_out(
    parts: list[Part], classes: list[str], share: float, lead_samples: int, owner: str
) -> tuple[list[Part], list[Part]]:
    """Cut parts, in order of time, into training and test. `owner` names them in errors.

    The test is the last `share` of the trials, or as much more as gives it every class.
    """
    labels = np.concatenate([part.labels for part in parts])
    whole = np.concatenate([part.whole for part in parts])
    counted = (labels[:, None] == np.arange(len(classes))) & whole[:, None]
    before = np.cumsum(counted, axis=0) - counted  # if a trial is the first of the test
    total = counted.sum(axis=0)
    possible = (before >= MIN_TRAIN).all(axis=1) & (total - before >= MIN_TEST).all(axis=1)
    if not possible.any():
        raise FrdwError(_too_few(classes, total.tolist(), int((~whole).sum()), owner))

    cuts = np.flatnonzero(possible)
    n_test = total.sum() - before[cuts].sum(axis=1)
    wanted = round(share * total.sum())
    # Neighbours of one class may be one long imagery, which should not feed both sides.
    inside_a_run = labels[cuts] == labels[cuts - 1]
    miss = np.abs(n_test - wanted) + 0.5 * (n_test < wanted)
    first = int(cuts[np.argmin(miss + _run_penalty(labels) * inside_a_run)])

    for index, part in enumerate(parts):
        if first < len(part.cues):
            if first == 0:
                return parts[:index], parts[index:]
            head, tail = part.cut(first, lead_samples)
            return [*parts[:index], head], [tail, *parts[index + 1 :]]
        first -= len(part.cues)
    raise AssertionError("the cut lies among the trials")


def _run_penalty(labels: np.ndarray) -> int:
    """How many trials the cut may move to avoid a run: none, unless trials always come in runs."""
    runs = np.diff(np.flatnonzero(np.r_[True, labels[1:] != labels[:-1], True]))
    return int(runs.max()) if np.mean(runs > 1) > 0.9 else 0


def _too_few(classes: list[str], counts: list[int], n_dropped: int, owner: str) -> str:
    listed = ", ".join(f"{name} ({count})" for name, count in zip(classes, counts, strict=True))
    needs = f"{MIN_TRAIN} early trials to train on and {MIN_TEST} late ones to test"
    if min(counts) >= MIN_TRAIN + MIN_TEST:
        return (
            f"{owner} has too few trials of some class early or late to split in time: {listed}, "
            f"recorded one class after another. Each class needs {needs}. Record the classes in "
            "mixed order, or name a second recording with dataset.test."
        )
    dropped = ""
    if n_dropped:
        dropped = f" Another {n_dropped} have gaps or no room for dataset.tmin to dataset.tmax."
    return (
        f"{owner} has too few trials to split: {listed}.{dropped} Each class needs {needs}. "
        "Add recordings, or leave the class out of dataset.events."
    )
