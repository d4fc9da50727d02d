"""When to stop listening: the rule that the simulation and the live decoder share."""

from dataclasses import dataclass

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray


def update_lengths(n_times: int, step: int) -> IntArray:
    """The prefix lengths at which a trial can be classified: each update's end, and N."""
    return np.append(np.arange(step, n_times, step), n_times)


@dataclass(frozen=True)
class StoppingRule:
    """From `min_samples` on, stop once the top probability reaches `tau`, or else at N.

    A fixed window of L samples is `StoppingRule(min_samples=L, tau=0)`.
    """

    min_samples: int
    tau: float
    abstain: bool = False  # give no answer if still below tau at N

    def stops(self, n_seen: IntArray | int, confidence: FloatArray | float) -> BoolArray:
        """Whether this update is sure enough. The caller stops at N in any case."""
        return np.logical_and(n_seen >= self.min_samples, confidence >= self.tau)

    def answers(self, confidence: FloatArray | float) -> BoolArray:
        """Whether stopping with this confidence gives a command."""
        return np.greater_equal(confidence, self.tau if self.abstain else 0.0)
