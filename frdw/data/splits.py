"""Who is trained on, and which whole trials validate, before any window is cut."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from frdw.data.order import by_class, interleaved
from frdw.data.screening import Screening, screen
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.dsp.covariance import covariance
from frdw.dsp.quality import rms
from frdw.errors import FrdwError
from frdw.method.settings import Settings
from frdw.method.trials import Trials
from frdw.notes import Note, about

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
    """What every fold needs to know of one subject's training set, without the samples."""

    subject: str
    labels: IntArray  # (n_trials,)
    validates: BoolArray  # (n_trials,)
    sessions: IntArray  # (n_trials,)
    # (n_trials,), each one's place among the stored trials. Those with artifacts are left out, and
    # if the trials were stored class by class, the classes take turns here.
    rows: IntArray
    by_class: bool
    screening: Screening
    reference: FloatArray  # (n_bands, n_channels, n_channels), of those that do not validate
    sizes: FloatArray  # (n_trials,), each one's RMS
    shape: tuple[int, ...]  # a filtered trial's: (n_bands, n_channels, n_times)
    read: Callable[[], Trials]  # in stored order

    def trials(self) -> Trials:
        return _in_order(self.screening.repaired(self.read()), self.rows)

    @property
    def notes(self) -> list[Note]:
        return [about(self.subject, "signal", finding) for finding in self.screening.findings]


def _in_order(trials: Trials, rows: IntArray) -> Trials:
    return trials if np.array_equal(rows, np.arange(len(trials))) else trials.select(rows)


def n_validating(n_trials: int, validation: int | float) -> int:
    return validation if isinstance(validation, int) else max(1, round(validation * n_trials))


def split_off_validation(
    subject: str, read: Callable[[], Trials], settings: Settings, validation: int | float
) -> Split:
    """The last trials of each class validate: `validation` is their count, or their share."""
    trials = read()
    screening = screen(trials, settings.ch_names)
    rows = np.flatnonzero(screening.kept)
    # In stored order a running alignment, or a weight for recent trials, would follow the class.
    is_by_class = by_class(trials.labels)
    if is_by_class:
        rows = rows[interleaved(trials.labels[rows])]
    trials = _in_order(screening.repaired(trials), rows)
    validates = np.zeros(len(trials), dtype=bool)
    for label, name in enumerate(settings.classes):
        own = np.flatnonzero(trials.labels == label)
        n_held = n_validating(len(own), validation)
        if len(own) < n_held + MIN_TRAINING_TRIALS:
            lower = ", lower dataset.validation" if n_held > 1 else ""
            raise FrdwError(
                f'Subject {subject} has too few trials to split: the class "{name}" has {len(own)} '
                f"for training, and needs {n_held + MIN_TRAINING_TRIALS} ({MIN_TRAINING_TRIALS} to "
                f"train on, {n_held} to validate). Add recordings{lower} or leave the class out."
                + "".join(f" The check of the signal {each}" for each in screening.findings)
            )
        validates[own[-n_held:]] = True
    kept, filtered = np.flatnonzero(~validates), trials.filtered
    reference = np.asarray(sum(covariance(filtered[i]) for i in kept)) / len(kept)
    sizes = rms(filtered) if filtered.size else np.zeros(len(trials))
    order, shape = (rows, is_by_class, screening), filtered.shape[1:]
    sessions = np.zeros_like(rows) if trials.sessions is None else trials.sessions
    return Split(subject, trials.labels, validates, sessions, *order, reference, sizes, shape, read)
