"""Which windows are cut from a training trial, and what is then done to them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from frdw.conventions.own_code import RequiredTarget
from frdw.dsp.arrays import IntArray
from frdw.dsp.timing import at_rate


@dataclass(frozen=True, kw_only=True)
class Augmentation(ABC):
    """Its fields are the keys of `conf/aug/<name>.yaml`."""

    name: str
    transforms: tuple[RequiredTarget, ...] = ()  # each (X, y) -> (X, y), on a training batch
    # Whether a window is filtered as a prefix is online, rather than cut from a filtered run.
    as_online: ClassVar[bool] = False

    @abstractmethod
    def place(
        self,
        shape: tuple[int, int],
        lengths: Sequence[int],
        sfreq: float,
        rng: np.random.Generator,
    ) -> tuple[IntArray, IntArray]:
        """One epoch's starts and real lengths, each (n_trials, n_windows).

        `shape` is (n_trials, n_times); `lengths` are the prefixes shown online, the last being N.
        """


@dataclass(frozen=True, kw_only=True)
class Sliding(Augmentation):
    """Windows at fixed places, of which a `share` is real and the rest filled."""

    stride: Annotated[int, Field(gt=0)] | None = None  # samples at 250 Hz; unset, no overlap
    share: Annotated[float, Field(gt=0, le=1)] = 1.0

    def place(
        self,
        shape: tuple[int, int],
        lengths: Sequence[int],
        sfreq: float,
        rng: np.random.Generator,
    ) -> tuple[IntArray, IntArray]:
        n_real = max(1, int(round(self.share * lengths[-1], 6)))
        stride = lengths[-1] if self.stride is None else at_rate(self.stride, sfreq)
        starts = np.tile(np.arange(0, shape[1] - n_real + 1, stride), (shape[0], 1))
        return starts, np.full_like(starts, n_real)


@dataclass(frozen=True, kw_only=True)
class RandomPrefix(Augmentation):
    """A random start and a random one of the online lengths, drawn anew each epoch."""

    stride: Annotated[int, Field(gt=0)] = 25  # one window for so many samples at 250 Hz
    as_online = True

    def place(
        self,
        shape: tuple[int, int],
        lengths: Sequence[int],
        sfreq: float,
        rng: np.random.Generator,
    ) -> tuple[IntArray, IntArray]:
        size = shape[0], (shape[1] - lengths[0]) // at_rate(self.stride, sfreq) + 1
        # Every trial is shown the first length online, and ever fewer reach the later ones.
        odds = 1 / np.asarray(lengths)
        n_real = rng.choice(lengths, size=size, p=odds / odds.sum())
        return rng.integers(0, shape[1] - n_real + 1), n_real
