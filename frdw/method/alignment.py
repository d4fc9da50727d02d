"""The ways to align: each keeps a reference covariance, and gives the matrix that whitens it.

An alignment has `partial_fit(trial)` and `matrix`, which is None until it is ready. If it also has
`fit`, a training subject is aligned by all of its trials at once. The built-in ones work on several
bands at a time: a trial is (n_bands, n_channels, n_samples).
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

import numpy as np

from frdw.conventions.own_code import Target, name_or_target, own_code
from frdw.dsp.arrays import FloatArray
from frdw.dsp.covariance import covariance, geodesic, inverse_sqrt
from frdw.errors import FrdwError

ALIGNMENTS = ("initial", "running", "riemann", "none")
AlignmentChoice = Annotated[Any, name_or_target("online.alignment", ALIGNMENTS)]  # or a Target
Mode = Literal["initial", "running", "riemann", "fixed", "custom"]

# A trial counts with at most this many times the reference's power.
_MAX_POWER_RATIO = 3.0
# A covariance of more channels needs more trials, so the prior counts for one trial per so many.
_CHANNELS_PER_PRIOR_TRIAL = 3.0
# A short trial's covariance may be singular, which is infinitely far from any Riemannian mean.
_TRIAL_SHRINKAGE = 0.1


class FixedAlignment:
    """Stays at the training data's mean covariance. The base of all alignments.

    Parameters
    ----------
    prior : array (n_bands, n_channels, n_channels)
        The mean covariance of the training data.
    spec : AlignmentSpec
    """

    def __init__(self, prior: FloatArray, spec: "AlignmentSpec") -> None:
        self.prior, self.n_trials = prior, spec.n_trials
        self.mean, self.count = np.zeros_like(prior), 0
        self.copies: list[Any] = []  # a user's objects, one for each band

    @property
    def can_fit(self) -> bool:
        """Whether `fit` works."""
        return False

    @property
    def is_adapting(self) -> bool:
        """Whether another trial would change the reference."""
        return False

    @property
    def matrix(self) -> FloatArray | None:
        """What the next trial is multiplied by, (n_bands, n_channels, n_channels)."""
        return self.provisional_matrix

    @property
    def provisional_matrix(self) -> FloatArray:
        """The best matrix from the trials so far, also before the alignment is ready."""
        return inverse_sqrt(self._reference() if self.count else self.prior)

    def fit(self, trials: Iterable[FloatArray], mean: FloatArray) -> None:
        """Take in a subject's whole training trials, whose mean covariance is `mean`."""
        raise NotImplementedError

    def partial_fit(self, trial: FloatArray) -> None:
        """Take in a filtered trial that is over."""
        if self.is_adapting:
            self.count += 1
            self.mean = self._moved(covariance(trial), 1 / min(self.count, self.n_trials))

    def _moved(self, moments: FloatArray, weight: float) -> FloatArray:
        return self.mean + weight * (moments - self.mean)

    def _reference(self) -> FloatArray:
        n_prior = self.prior.shape[-1] / _CHANNELS_PER_PRIOR_TRIAL
        return self._shrunk(self.mean, n_prior / (n_prior + min(self.count, self.n_trials)))

    def _shrunk(self, moments: FloatArray, share: float) -> FloatArray:
        # The prior lends its shape only: a new user's amplitude may be quite another.
        prior = self.prior * (_power(moments) / _power(self.prior))
        return share * prior + (1 - share) * moments


class InitialAlignment(FixedAlignment):
    """The paper's Euclidean alignment: the mean over the first `n_trials`, fixed from then on."""

    @property
    def can_fit(self) -> bool:
        return True

    @property
    def is_adapting(self) -> bool:
        return self.count < self.n_trials

    @property
    def matrix(self) -> FloatArray | None:
        return None if self.is_adapting else self.provisional_matrix

    def fit(self, trials: Iterable[FloatArray], mean: FloatArray) -> None:
        self.mean, self.count = mean, self.n_trials

    def _reference(self) -> FloatArray:
        return super()._reference() if self.is_adapting else self.mean


class RunningAlignment(FixedAlignment):
    """Starts from the prior, and follows the mean of about the last `n_trials`."""

    @property
    def is_adapting(self) -> bool:
        return True

    def _moved(self, moments: FloatArray, weight: float) -> FloatArray:
        if self.count > 1:
            moments *= np.minimum(1, _MAX_POWER_RATIO * _power(self.mean) / _power(moments))
        return super()._moved(moments, weight)


class RiemannAlignment(RunningAlignment):
    """The same with the Riemannian mean: each trial moves it along the geodesic towards itself."""

    def _moved(self, moments: FloatArray, weight: float) -> FloatArray:
        moments = self._shrunk(moments, _TRIAL_SHRINKAGE)
        return moments if self.count == 1 else geodesic(self.mean, moments, weight)


class CustomAlignment(FixedAlignment):
    """A user's alignment, with a copy for each band."""

    def __init__(self, prior: FloatArray, spec: "AlignmentSpec") -> None:
        super().__init__(prior, spec)
        assert spec.custom is not None
        self._what = f"The alignment {spec.custom.name}"
        self.copies = [spec.custom.make_object() for _ in prior]
        if not {"partial_fit", "matrix"} <= set(dir(self.copies[0])):
            raise FrdwError(
                f"{self._what} needs the method partial_fit(trial), and the attribute `matrix`, "
                "which is None until it is ready."
            )

    @property
    def can_fit(self) -> bool:
        return hasattr(self.copies[0], "fit")

    @property
    def is_adapting(self) -> bool:
        return True

    @property
    def matrix(self) -> FloatArray | None:
        with own_code(self._what):
            found = [each.matrix for each in self.copies]
            if any(matrix is None for matrix in found):
                return None
            matrices = np.array(found)
        if matrices.shape != self.prior.shape:
            raise FrdwError(
                f"{self._what} must have a matrix of the shape {self.prior.shape[1:]}, "
                f"but it has {matrices.shape[1:]}."
            )
        if matrices.dtype.kind not in "fiu" or not np.isfinite(matrices).all():
            raise FrdwError(
                f"{self._what} has NaN, infinity or complex numbers in its matrix. A covariance "
                "may be singular: add a little of the identity before you invert it."
            )
        return matrices.astype(np.float64)

    @property
    def provisional_matrix(self) -> FloatArray:
        matrix = self.matrix
        return inverse_sqrt(self.prior) if matrix is None else matrix

    def fit(self, trials: Iterable[FloatArray], mean: FloatArray) -> None:
        by_band = np.stack(list(trials), axis=1, dtype=np.float64)
        with own_code(self._what):
            for each, band in zip(self.copies, by_band, strict=True):
                each.fit(band)
        if self.matrix is None:
            raise FrdwError(f"{self._what} must have a matrix after fit, but it is None.")

    def partial_fit(self, trial: FloatArray) -> None:
        with own_code(self._what):
            for each, band in zip(self.copies, trial, strict=True):
                each.partial_fit(band.astype(np.float64))


def _power(moments: FloatArray) -> FloatArray:
    return np.trace(moments, axis1=-2, axis2=-1)[..., None, None] + 1e-30


_KINDS = {
    "initial": InitialAlignment,
    "running": RunningAlignment,
    "riemann": RiemannAlignment,
    "fixed": FixedAlignment,
    "custom": CustomAlignment,
}


@dataclass(frozen=True)
class AlignmentSpec:
    """Which alignment to make for each subject."""

    mode: Mode
    n_trials: int
    # How much of each trial a decoder before format 3 takes. Unset, `Pipeline.n_remembered` says.
    n_samples: int | None = None
    custom: Target | None = field(default=None, hash=False)

    @classmethod
    def chosen(
        cls, choice: Any, n_ea: int, ea_memory: int, cross_subject: bool
    ) -> "AlignmentSpec | None":
        """From one of ALIGNMENTS, or a user's object. The paper's aligns across subjects only."""
        if isinstance(choice, Target):
            return cls("custom", 0, custom=choice)
        if choice == "initial":
            return cls("initial", n_ea) if cross_subject else None
        return None if choice == "none" else cls(choice, ea_memory)

    def build(self, prior: FloatArray) -> FixedAlignment:
        return _KINDS[self.mode](prior, self)

    @property
    def can_fit(self) -> bool:
        """Whether a training subject is aligned by all of its trials at once."""
        return self.build(np.ones((1, 1, 1))).can_fit

    def frozen(self) -> "AlignmentSpec":
        """One that stays at the training data's mean."""
        return replace(self, mode="fixed", custom=None)

    def for_trials_by_class(self) -> "AlignmentSpec":
        """A running alignment would whiten each class by itself, so it is frozen."""
        return self.frozen() if issubclass(_KINDS[self.mode], RunningAlignment) else self
