"""When to stop listening: the rule that the simulation and the live decoder share."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from frdw.conventions.own_code import name_of, own_code
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.errors import FrdwError

# From one trial's updates so far, (n_updates, n_classes) and (n_updates,), to whether to stop.
CustomRule = Callable[[FloatArray, IntArray], bool]


def update_lengths(n_times: int, step: int) -> IntArray:
    """The prefix lengths at which a trial can be classified: each update's end, and N."""
    return np.append(np.arange(step, n_times, step), n_times)


def margin_at(tau: float, n_classes: int) -> float:
    """The margin of a top probability `tau` over other classes that share the rest equally."""
    return round(max(tau - (1 - tau) / (n_classes - 1), 0.0), 9)


@dataclass(frozen=True)
class StoppingRule:
    """From `min_samples` on, stop once the top probability reaches `tau`, or else at N.

    A fixed window of L samples is `StoppingRule(min_samples=L, tau=0)`.
    """

    min_samples: int
    tau: float  # NaN with a custom rule
    abstain: bool = False  # give no answer if still not sure at N
    custom: CustomRule | None = None  # says when it is sure, in place of tau
    margin: bool = False  # it is the lead over the second class that must reach tau
    streak: int = 1  # and it must in so many updates running, for the same class

    @property
    def is_fixed(self) -> bool:
        return self.tau == 0 and self.streak == 1

    def only_at(self, n_times: int) -> "StoppingRule":
        """For a trial that is classified just once, at its full length."""
        return replace(self, min_samples=n_times, streak=1)

    @property
    def can_fit(self) -> bool:
        return hasattr(self.custom, "fit")

    def fitted(
        self, probabilities: FloatArray, lengths: IntArray, labels: IntArray
    ) -> "StoppingRule":
        """Fit a copy of a custom rule on those validation trials that can be read to their end."""
        if not self.can_fit:
            return self
        readable = ~np.isnan(probabilities).any(axis=(1, 2))
        with own_code(f"Fitting the stopping rule {name_of(self.custom)}"):
            custom: Any = deepcopy(self.custom)
            custom.fit(probabilities[readable], lengths.copy(), labels[readable])
        return replace(self, custom=custom)

    def levels(self, probabilities: FloatArray) -> FloatArray:
        """What must reach tau: from (..., n_updates, n_classes) to (..., n_updates).

        The first of these updates is the first that is classified, so no streak began before it.
        """
        level = probabilities.max(axis=-1)
        if self.margin:
            level = level - np.partition(probabilities, -2, axis=-1)[..., -2]
        if self.streak == 1:
            return level
        best, lowest = probabilities.argmax(axis=-1), level.copy()
        for back in range(1, min(self.streak, level.shape[-1])):
            earlier = np.where(best[..., back:] == best[..., :-back], level[..., :-back], -1)
            lowest[..., back:] = np.minimum(lowest[..., back:], earlier)
        lowest[..., : self.streak - 1] = -1
        return lowest

    def is_sure(self, probabilities: Sequence[FloatArray], lengths: Sequence[int]) -> bool:
        """Given a trial's updates so far, from `min_samples` on."""
        if self.custom is None:
            return bool(self.levels(np.array(probabilities[-self.streak :]))[-1] >= self.tau)
        what = f"The stopping rule {name_of(self.custom)}"
        with own_code(what):
            # Copies, so that no later update can be reached through a view.
            sure = self.custom(np.array(probabilities, dtype=np.float64), np.array(lengths))
        if not isinstance(sure, bool | np.bool_):
            raise FrdwError(f"{what} must return True or False, but it returned {sure!r}.")
        return bool(sure)

    def sure_at(self, probabilities: FloatArray, lengths: IntArray) -> BoolArray:
        """`is_sure` for (n_trials, n_lengths, n_classes), up to each trial's first True."""
        sure = np.zeros(probabilities.shape[:2], dtype=bool)
        first = int(np.searchsorted(lengths, self.min_samples))
        if self.custom is None:
            sure[:, first:] = self.levels(probabilities[:, first:]) >= self.tau
            return sure
        for row, trial in zip(sure, probabilities, strict=True):
            for at in range(first, len(lengths)):
                if np.isnan(trial[at]).any():
                    break
                if self.is_sure(list(trial[first : at + 1]), lengths[first : at + 1].tolist()):
                    row[at] = True
                    break
        return sure
