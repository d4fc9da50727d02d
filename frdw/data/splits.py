"""Who is trained on, and which whole trials validate, before any window is cut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from frdw.data.order import by_class, interleaved
from frdw.data.trials import Trials
from frdw.dsp.arrays import BoolArray
from frdw.errors import FrdwError

# Two to train on, because Platt's sigmoids need two folds, and one to validate.
MIN_TRAINING_TRIALS = 2


@dataclass(frozen=True)
class SplitKind:
    # Within a subject the model is retrained on the validation trials too. Across, it is kept.
    cross_subject: bool
    tests: bool  # otherwise every trial is trained on

    def sources(self, subject: str, pool: Sequence[str]) -> tuple[str, ...]:
        """Whose trials are trained on for `subject`."""
        if not self.cross_subject:
            return (subject,)
        return tuple(other for other in pool if other != subject or not self.tests)


# The values of the config's `split`.
SPLITS = {
    "within": SplitKind(cross_subject=False, tests=True),
    "loso": SplitKind(cross_subject=True, tests=True),
    "cv": SplitKind(cross_subject=False, tests=True),
    "all": SplitKind(cross_subject=False, tests=False),
    "pooled": SplitKind(cross_subject=True, tests=False),
}


@dataclass(frozen=True)
class Split:
    """One subject's training set."""

    subject: str
    trials: Trials
    validates: BoolArray  # (n_trials,)
    was_by_class: bool = False  # if so, the classes take turns here


def n_validating(n_trials: int, validation: int | float) -> int:
    return validation if isinstance(validation, int) else max(1, round(validation * n_trials))


def split_off_validation(
    subject: str, trials: Trials, classes: tuple[str, ...], validation: int | float
) -> Split:
    """The last trials of each class validate: `validation` is their count, or their share."""
    # In stored order a running alignment, or a weight for recent trials, would follow the class.
    if was_by_class := by_class(trials.labels):
        trials = trials.select(interleaved(trials.labels))
    validates = np.zeros(len(trials), dtype=bool)
    for label, name in enumerate(classes):
        own = np.flatnonzero(trials.labels == label)
        n_held = n_validating(len(own), validation)
        if len(own) < n_held + MIN_TRAINING_TRIALS:
            lower = ", lower dataset.validation" if n_held > 1 else ""
            raise FrdwError(
                f'Subject {subject} has too few trials to split: the class "{name}" has {len(own)} '
                f"for training, and needs {n_held + MIN_TRAINING_TRIALS} ({MIN_TRAINING_TRIALS} to "
                f"train on, {n_held} to validate). Add recordings{lower} or leave the class out."
            )
        validates[own[-n_held:]] = True
    return Split(subject, trials, validates, was_by_class)
