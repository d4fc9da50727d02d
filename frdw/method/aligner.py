"""Feeding one user's trials to an alignment, and keeping artifacts out of it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.covariance import inverse_sqrt
from frdw.method.alignment import AlignmentSpec
from frdw.method.channels import N_RECENT, channel_powers, lower_median

# A trial is held back while one of its channels has this many times the recent trials' power.
_OUTLIER_RATIO = 8.0
# The alignment starts again if a channel is so many times stronger in the reference than in the
# training data and in each of the last trials, relative to the other channels. The more channels,
# the higher the ratio that chance reaches. Chosen on MI3's sessions 1-3 and PhysioNet's runs 4, 8.
_STALE_RATIO, _N_QUIET = 2.5, 4
# Past this many channels each band is updated on its own, so that no update takes long.
_MOST_CHANNELS_AT_ONCE = 64


class Aligner:
    """The alignment of one user, from past trials only.

    A trial that is far louder than the recent ones is left out. If the next trials are as loud,
    the level has changed, and they are used. Otherwise it was an artifact. If a channel was noisy
    for so long that it got into the reference, the alignment starts again once the noise is over.

    Parameters
    ----------
    spec : AlignmentSpec
    prior : array (n_bands, n_channels, n_channels)
        The mean covariance of the training data.
    """

    def __init__(self, spec: AlignmentSpec, prior: FloatArray) -> None:
        self.spec, self.prior = spec, prior
        n_bands = len(prior)
        size = n_bands if prior.shape[-1] <= _MOST_CHANNELS_AT_ONCE else 1
        self._bands = [slice(first, first + size) for first in range(0, n_bands, size)]
        self.reset()

    def reset(self) -> None:
        """Forget the user."""
        self.parts = [self.spec.build(self.prior[bands]) for bands in self._bands]
        # The training data's power stands in for the trials before the first.
        self._recent = [np.einsum("bcc->c", self.prior) / len(self.prior)]
        self._held: list[tuple[int, FloatArray]] = []  # each with the number of trials since
        # For each part, the trials that it has yet to take in, and its matrix if that is current.
        self._queues: list[list[FloatArray]] = [[] for _ in self.parts]
        self._matrices: list[FloatArray | None] = [None for _ in self.parts]
        self._is_ready = [False for _ in self.parts]

    @property
    def is_warming_up(self) -> bool:
        """Whether the next trial is one of the first, from which the reference will be made."""
        self.catch_up()
        return not all(self._is_ready)

    @property
    def is_adapting(self) -> bool:
        return any(part.is_adapting for part in self.parts)

    @property
    def whitener(self) -> FloatArray:
        """What the next trial is multiplied by: the prior's matrix while it is warming up."""
        self.catch_up()
        return np.concatenate(self._matrices, dtype=np.float32)  # type: ignore[arg-type]

    @property
    def provisional_whitener(self) -> FloatArray:
        """For learning from the trial that was just added, also while it is warming up."""
        if not self.is_warming_up:
            return self.whitener
        return np.concatenate([part.provisional_matrix for part in self.parts], dtype=np.float32)

    def fit(self, read: Callable[[], FloatArray], mean: FloatArray) -> None:
        """Align by a subject's whole training trials, whose mean covariance is `mean`.

        `read` gives them as (n_trials, n_bands, n_channels, n_times), if they are needed.
        """

        def trials(bands: slice) -> Iterator[FloatArray]:
            yield from read()[:, bands]

        for part, bands in zip(self.parts, self._bands, strict=True):
            part.fit(trials(bands), mean[bands])
        self._matrices = [None for _ in self.parts]

    def partial_fit(self, trial: FloatArray) -> BoolArray:
        """Take a filtered trial (n_bands, n_channels, n_times) that is over.

        This is quick. The work is done by `catch_up`, at the latest when the result is needed.
        Returns the channels for whose past noise the alignment started again, if any.
        """
        is_start = len(self._recent) < N_RECENT
        self._recent = [*self._recent, channel_powers(trial)][-N_RECENT:]
        is_stale = self._stale_channels()
        if is_stale.any():
            recent = self._recent[-_N_QUIET:]
            self.reset()
            self._recent = recent
        usual = lower_median(np.array(self._recent))
        limit = _OUTLIER_RATIO * usual + 1e-6 * usual.mean()
        candidates, self._held = [*self._held, (0, trial.copy())], []
        for age, candidate in candidates if self.is_adapting else ():
            if (channel_powers(candidate) <= limit).all():
                for queue, bands in zip(self._queues, self._bands, strict=True):
                    queue.append(candidate[bands])
            elif is_start and age < N_RECENT // 2:  # a new user may just be louder than the others
                self._held.append((age + 1, candidate))
        return is_stale

    def _stale_channels(self) -> BoolArray:
        if any(self._queues):
            self.catch_up()
        level = np.concatenate([part.mean.diagonal(0, 1, 2) for part in self.parts]).mean(axis=0)
        if len(self._recent) <= _N_QUIET or not level.any():
            return np.zeros(len(level), dtype=bool)
        others = np.array([self.prior.diagonal(0, 1, 2).mean(axis=0), *self._recent[-_N_QUIET:]])
        ratios = level / (others + 1e-6 * others.mean(axis=1, keepdims=True) + 1e-30)
        limit = max(_STALE_RATIO, 1.5 * len(level) ** (1 / 3))
        return (ratios > limit * lower_median(ratios.T)[:, None]).all(axis=0)

    def catch_up(self, n_parts: int | None = None) -> None:
        """Bring the matrices up to date: all of them, or at most `n_parts`."""
        behind = [i for i, queue in enumerate(self._queues) if queue or self._matrices[i] is None]
        for i in behind[:n_parts]:
            part = self.parts[i]
            while self._queues[i]:
                part.partial_fit(self._queues[i].pop(0))
            matrix = part.matrix
            self._is_ready[i] = matrix is not None
            self._matrices[i] = inverse_sqrt(part.prior) if matrix is None else matrix

    def arrays(self) -> dict[str, Any]:
        """Its state, for a saved decoder."""
        self.catch_up()
        return {
            "prior": self.prior,
            "mean": np.concatenate([part.mean for part in self.parts]),
            "count": self.parts[0].count,
            "recent": np.array(self._recent),
            **{f"held_{age}": trial for age, trial in self._held},
        }

    def copies(self) -> list[Any]:
        """The rest of its state: a user's objects, one for each band."""
        self.catch_up()
        return [each for part in self.parts for each in part.copies]

    def restore(self, arrays: dict[str, Any], copies: Sequence[Any] = ()) -> None:
        """Go on from that state. Decoders before format 3 have no recent trials."""
        for part, bands in zip(self.parts, self._bands, strict=True):
            part.copies = list(copies[bands])
            part.mean, part.count = arrays["mean"][bands], int(arrays["count"])
        self._matrices = [None for _ in self.parts]
        if "recent" in arrays:
            self._recent = list(arrays["recent"])
        elif arrays["count"]:
            self._recent = [np.einsum("bcc->c", arrays["mean"]) / len(self.prior)]
        ages = [age for age in range(N_RECENT, 0, -1) if f"held_{age}" in arrays]
        self._held = [(age, arrays[f"held_{age}"]) for age in ages]
