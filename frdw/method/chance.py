"""What a guess that never looks at the signal would score."""

from collections.abc import Sequence

from scipy import stats

from frdw.method.itr import itr

UNEQUAL = "The scored classes are unequal"  # by which a report finds the remark among a run's notes
_NOTICEABLE_ITR = 1.0  # bits a minute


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
        f"{UNEQUAL} ({', '.join(map(str, class_counts))} trials), which "
        f"inflates the ITR: always guessing the largest scores accuracy {share:.3f} and "
        f"{blind:.1f} bits/min at {trial_s:.2f} s a trial."
    )
