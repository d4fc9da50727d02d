"""What a guess that never looks at the signal would score."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal, stats

from frdw.method.itr import itr

GUESSING = "cannot be told from guessing"
_NOTICEABLE_ITR = 1.0  # bits a minute


@dataclass(frozen=True)
class ChanceTest:
    """A one-sided exact test, at the 5% level, of a strategy's answers against a blind guess.

    Attributes
    ----------
    n_right, n_answers : int
        Summed over the subjects.
    n_lucky : int
        The number of right answers that guessing exceeds at most 1 time in 20.
    """

    n_right: int
    n_answers: int
    n_lucky: int

    @property
    def beats_guessing(self) -> bool:
        """Whether the accuracy can be told from guessing."""
        return self.n_right > self.n_lucky

    def __str__(self) -> str:
        return f"{self.n_right} of {self.n_answers} answers right; guessing reaches {self.n_lucky}"


def chance_test(rows: Iterable[Mapping[str, Any]]) -> ChanceTest:
    """Test one strategy's accuracy against guessing, over one subject or several.

    The guess is right as often as the subject's largest class occurs. Trials without an answer are
    left out, so that abstaining is not taken for guessing.

    Parameters
    ----------
    rows : iterable of mappings
        For each subject: `n_trials`, `accuracy`, `unanswered` and `largest_class`, as in
        results.csv.

    Returns
    -------
    ChanceTest
        The counts and the verdict.
    """
    n_right, distribution = 0, np.ones(1)
    for row in rows:
        unanswered = 0.0 if math.isnan(row["unanswered"]) else row["unanswered"]
        n_answers = round(row["n_trials"] * (1 - unanswered))
        n_right += round(row["n_trials"] * row["accuracy"])
        guesses = stats.binom.pmf(np.arange(n_answers + 1), n_answers, row["largest_class"])
        distribution = signal.convolve(distribution, guesses)
    n_lucky = int(np.argmax(np.cumsum(distribution) >= 0.95))
    return ChanceTest(n_right, len(distribution) - 1, n_lucky)


def chance_accuracy(class_counts: Sequence[int]) -> float:
    """The accuracy that guessing exceeds at most 1 time in 20 on these test trials.

    The guess is as good as a blind one can be: right as often as the largest class occurs.
    """
    n_trials = sum(class_counts)
    return float(stats.binom.ppf(0.95, n_trials, max(class_counts) / n_trials)) / n_trials


def imbalance_remark(class_counts: Sequence[int], trial_s: float) -> str | None:
    """A remark if always naming the largest class earns a noticeable ITR, at `trial_s` a trial.

    Wolpaw's formula takes the classes for equally frequent. `class_counts` has the scored trials of
    every class that the model knows, also of one that has none.
    """
    if not any(class_counts):
        return None
    share = max(class_counts) / sum(class_counts)
    blind = itr(share, len(class_counts), trial_s)
    if blind < _NOTICEABLE_ITR:
        return None
    return (
        f"The scored classes are unequal ({', '.join(map(str, class_counts))} trials), which "
        f"inflates the ITR: always guessing the largest scores accuracy {share:.3f} and "
        f"{blind:.1f} bits/min at {trial_s:.2f} s a trial."
    )
