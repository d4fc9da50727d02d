"""Euclidean alignment as trials go by. Training, simulation and the decoder all use this class."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from frdw.dsp.arrays import FloatArray
from frdw.dsp.covariance import covariance, inverse_sqrt

# A trial weighs at most this many times the reference's power, so one artifact cannot swamp it.
_MAX_POWER_RATIO = 3.0
# A covariance of more channels needs more trials, so the prior counts for one trial per so many.
_CHANNELS_PER_PRIOR_TRIAL = 3.0


@dataclass(frozen=True)
class Alignment:
    """How the reference is kept.

    `initial` is the paper's: the mean over the first `n_trials`, fixed from then on.
    `running` starts from a prior and follows about the last `n_trials`.
    `fixed` stays at the prior.
    """

    mode: Literal["initial", "running", "fixed"]
    n_trials: int
    # How much of each trial goes into the reference: never more than it surely shows before its
    # decision, or later trials would be decided with samples that no clock charges.
    n_samples: int


class Aligner:
    """The reference of one user, from past trials only. Arrays are (n_bands, n_ch, n_ch)."""

    def __init__(self, settings: Alignment, prior: FloatArray) -> None:
        self.settings = settings
        self.prior = prior  # the mean covariance of the training data
        self.reset()

    def reset(self) -> None:
        self.restore(np.zeros_like(self.prior), 0)

    def restore(self, mean: FloatArray, count: int) -> None:
        self.mean, self.count = mean, count
        # What the next trial is multiplied by.
        self.whitener: FloatArray = inverse_sqrt(self._reference()).astype(np.float32)

    @property
    def waiting(self) -> bool:
        """Whether the next trial is one of the first, from which the reference will be made."""
        return self.settings.mode == "initial" and self.count < self.settings.n_trials

    @property
    def listening(self) -> bool:
        """Whether another trial would change the reference."""
        return self.settings.mode == "running" or self.waiting

    @property
    def whitener_so_far(self) -> FloatArray:
        """For learning from the trial that was just added, even before the reference is made."""
        if self.waiting and self.count:
            return inverse_sqrt(self._steadied()).astype(np.float32)
        return self.whitener

    def add(self, filtered: FloatArray) -> None:
        """Take in a trial that is over, as (n_bands, n_channels, n_times)."""
        moments = covariance(filtered)
        if self.settings.mode == "running" and self.count:
            moments *= np.minimum(1, _MAX_POWER_RATIO * _power(self.mean) / _power(moments))
        weight = 1 / min(self.count + 1, self.settings.n_trials)
        self.restore(self.mean + weight * (moments - self.mean), self.count + 1)

    def _reference(self) -> FloatArray:
        if self.waiting or not self.count:
            return self.prior
        return self.mean if self.settings.mode == "initial" else self._steadied()

    def _steadied(self) -> FloatArray:
        # The prior lends its shape only: a new user's amplitude may be quite another.
        prior = self.prior * (_power(self.mean) / _power(self.prior))
        n_prior = self.prior.shape[-1] / _CHANNELS_PER_PRIOR_TRIAL
        share = n_prior / (n_prior + min(self.count, self.settings.n_trials))
        return share * prior + (1 - share) * self.mean


def _power(moments: FloatArray) -> FloatArray:
    return np.trace(moments, axis1=-2, axis2=-1)[..., None, None] + 1e-30
