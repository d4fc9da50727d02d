"""The ways to align: each keeps a reference covariance, and gives the matrix that whitens it.

An alignment has `partial_fit(trial)` and `matrix`, which is None until it is ready. If it also has
`fit(trials)`, a training subject is aligned by all of its trials at once. The built-in ones work on
several bands at a time: a trial is (n_bands, n_channels, n_samples).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.covariance import covariance, inverse_sqrt

# A trial counts with at most this many times the reference's power.
_MAX_POWER_RATIO = 3.0
# A covariance of more channels needs more trials, so the prior counts for one trial per so many.
_CHANNELS_PER_PRIOR_TRIAL = 3.0


class FixedAlignment:
    """Stays at the training data's mean covariance. The base of the built-in alignments.

    Parameters
    ----------
    prior : array (n_bands, n_channels, n_channels)
        The mean covariance of the training data.
    n_trials : int
        How many trials the reference rests on.
    """

    can_fit: ClassVar[bool] = False

    def __init__(self, prior: FloatArray, n_trials: int) -> None:
        self.prior, self.n_trials = prior, n_trials
        self.mean, self.count = np.zeros_like(prior), 0

    @property
    def is_adapting(self) -> bool:
        """Whether another trial would change the reference."""
        return False

    @property
    def is_ready(self) -> bool:
        return True

    @property
    def matrix(self) -> FloatArray | None:
        """What the next trial is multiplied by, (n_bands, n_channels, n_channels)."""
        return self.provisional_matrix if self.is_ready else None

    @property
    def provisional_matrix(self) -> FloatArray:
        """The best matrix from the trials so far, also before the alignment is ready."""
        return inverse_sqrt(self._reference() if self.count else self.prior)

    def fit(self, trials: Iterable[FloatArray]) -> None:
        raise NotImplementedError

    def partial_fit(self, trial: FloatArray) -> None:
        """Take in a filtered trial that is over."""
        if self.is_adapting:
            self.count += 1
            self.mean = self._moved(covariance(trial), 1 / min(self.count, self.n_trials))

    def _moved(self, moments: FloatArray, weight: float) -> FloatArray:
        return self.mean + weight * (moments - self.mean)

    def _reference(self) -> FloatArray:
        # The prior lends its shape only: a new user's amplitude may be quite another.
        prior = self.prior * (_power(self.mean) / _power(self.prior))
        n_prior = self.prior.shape[-1] / _CHANNELS_PER_PRIOR_TRIAL
        share = n_prior / (n_prior + min(self.count, self.n_trials))
        return share * prior + (1 - share) * self.mean


class InitialAlignment(FixedAlignment):
    """The paper's Euclidean alignment: the mean over the first `n_trials`, fixed from then on."""

    can_fit = True

    @property
    def is_adapting(self) -> bool:
        return not self.is_ready

    @property
    def is_ready(self) -> bool:
        return self.count >= self.n_trials

    def fit(self, trials: Iterable[FloatArray]) -> None:
        moments = [covariance(trial) for trial in trials]
        self.mean, self.count = np.asarray(sum(moments)) / len(moments), self.n_trials

    def _reference(self) -> FloatArray:
        return self.mean if self.is_ready else super()._reference()


class RunningAlignment(FixedAlignment):
    """Starts from the prior, and follows the mean of about the last `n_trials`."""

    @property
    def is_adapting(self) -> bool:
        return True

    def _moved(self, moments: FloatArray, weight: float) -> FloatArray:
        if self.count > 1:
            moments *= np.minimum(1, _MAX_POWER_RATIO * _power(self.mean) / _power(moments))
        return super()._moved(moments, weight)


def _power(moments: FloatArray) -> FloatArray:
    return np.trace(moments, axis1=-2, axis2=-1)[..., None, None] + 1e-30


_KINDS = {"initial": InitialAlignment, "running": RunningAlignment, "fixed": FixedAlignment}


@dataclass(frozen=True)
class AlignmentSpec:
    """Which alignment to make for each subject."""

    mode: Literal["initial", "running", "fixed"]
    n_trials: int
    # How much of each trial a decoder before format 3 takes. Unset, `Pipeline.n_remembered` says.
    n_samples: int | None = None

    def build(self, prior: FloatArray) -> FixedAlignment:
        return _KINDS[self.mode](prior, self.n_trials)
