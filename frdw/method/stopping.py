"""When to stop listening: the rule that the simulation and the live decoder share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from frdw.conventions.own_code import name_of, own_code
from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.errors import FrdwError

# From one trial's updates so far, (n_updates, n_classes) and (n_updates,), to whether to stop.
OwnRule = Callable[[FloatArray, IntArray], bool]


def update_lengths(n_times: int, step: int) -> IntArray:
    """The prefix lengths at which a trial can be classified: each update's end, and N."""
    return np.append(np.arange(step, n_times, step), n_times)


@dataclass(frozen=True)
class StoppingRule:
    """From `min_samples` on, stop once the top probability reaches `tau`, or else at N.

    A fixed window of L samples is `StoppingRule(min_samples=L, tau=0)`.
    """

    min_samples: int
    tau: float  # NaN with a rule of one's own
    abstain: bool = False  # give no answer if still not sure at N
    own: OwnRule | None = None  # says when it is sure, in place of tau

    @property
    def is_fixed(self) -> bool:
        return self.tau == 0

    def not_before(self, n_samples: int) -> "StoppingRule":
        return replace(self, min_samples=n_samples)

    def is_sure(self, probabilities: Sequence[FloatArray], lengths: Sequence[int]) -> bool:
        """Given a trial's updates so far, from `min_samples` on."""
        if self.own is None:
            return bool(probabilities[-1].max() >= self.tau)
        what = f"The stopping rule {name_of(self.own)}"
        with own_code(what):
            # Copies, so that no later update can be reached through a view.
            sure = self.own(np.array(probabilities, dtype=np.float64), np.array(lengths))
        if not isinstance(sure, bool | np.bool_):
            raise FrdwError(f"{what} must return True or False, but it returned {sure!r}.")
        return bool(sure)

    def sure_at(self, probabilities: FloatArray, lengths: IntArray) -> BoolArray:
        """`is_sure` for (n_trials, n_lengths, n_classes), up to each trial's first True."""
        if self.own is None:
            return (lengths >= self.min_samples) & (probabilities.max(axis=-1) >= self.tau)
        sure = np.zeros(probabilities.shape[:2], dtype=bool)
        first = int(np.searchsorted(lengths, self.min_samples))
        for row, trial in zip(sure, probabilities, strict=True):
            for at in range(first, len(lengths)):
                if np.isnan(trial[at]).any():
                    break
                if self.is_sure(list(trial[first : at + 1]), lengths[first : at + 1].tolist()):
                    row[at] = True
                    break
        return sure
