"""Setting whole trials aside for validation, before any window is cut."""

from dataclasses import dataclass

import numpy as np

from frdw.data.trials import Trials
from frdw.dsp.arrays import BoolArray
from frdw.errors import FrdwError

# Two to train on, because Platt's sigmoids need two folds, and one to validate.
MIN_TRAINING_TRIALS = 2


@dataclass(frozen=True)
class Split:
    """One subject's training set."""

    subject: str
    trials: Trials
    validates: BoolArray  # (n_trials,)


def split_off_validation(
    subject: str, trials: Trials, classes: tuple[str, ...], validation: int | float
) -> Split:
    """The last trials of each class validate: `validation` is their count, or their share."""
    validates = np.zeros(len(trials), dtype=bool)
    for label, name in enumerate(classes):
        own = np.flatnonzero(trials.labels == label)
        n_held = validation if isinstance(validation, int) else max(1, round(validation * len(own)))
        if len(own) < n_held + MIN_TRAINING_TRIALS:
            lower = ", lower dataset.validation" if n_held > 1 else ""
            raise FrdwError(
                f'Subject {subject} has too few trials to split: the class "{name}" has {len(own)} '
                f"for training, and needs {n_held + MIN_TRAINING_TRIALS} ({MIN_TRAINING_TRIALS} to "
                f"train on, {n_held} to validate). Add recordings{lower} or leave the class out."
            )
        validates[own[-n_held:]] = True
    return Split(subject, trials, validates)
