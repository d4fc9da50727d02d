"""Telling the user which channels were faulty in the test trials."""

from collections.abc import Iterator, Sequence

import numpy as np

from frdw.evaluation.scores import FoldResult
from frdw.method.channels import count_faults, describe_restart
from frdw.notes import Note, about


def fault_notes(
    subject: str, folds: Sequence[FoldResult], ch_names: Sequence[str]
) -> Iterator[Note]:
    faults = np.concatenate([np.asarray(fold.faults) for fold in folds])
    is_faulty = faults.any(axis=1)
    is_refused = np.concatenate([_is_refused(fold) for fold in folds])
    outcomes = {
        "had a faulty channel, and gave no command unless decided before": is_faulty & is_refused,
        "had a faulty channel, which was interpolated from the others": is_faulty & ~is_refused,
    }
    for outcome, which in outcomes.items():
        if which.any():
            yield about(
                subject,
                "signal",
                f"{which.sum()} of {len(faults)} test trials {outcome} "
                f"({count_faults(faults[which], ch_names)}).",
            )
    restarts = np.concatenate([np.asarray(fold.restarts) for fold in folds])
    if restarts.any():
        trials = ", ".join(map(str, np.flatnonzero(restarts.any(axis=1)) + 1))
        why = describe_restart(np.asarray(restarts.any(axis=0)), ch_names)
        yield about(subject, "signal", f"after test trial {trials} the {why}.")
    n_others = np.count_nonzero(is_refused & ~is_faulty)
    if n_others:
        yield about(
            subject,
            "signal",
            f"{n_others} of {len(faults)} test trials gave no command, because "
            "the signal was far smaller or larger than in training, as if in volts or nanovolts. "
            "Check the recordings' unit.",
        )


def _is_refused(fold: FoldResult) -> np.ndarray:
    classified = fold.table.lengths >= fold.tuned.rule.min_samples
    return np.isnan(fold.table.probabilities[:, classified, 0].sum(axis=1))
