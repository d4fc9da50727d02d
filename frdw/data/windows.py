"""Batches of windows, gathered from the trials as they are asked for."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from frdw.data.augment import Augmentation, Sliding
from frdw.data.training_trials import TrainingTrials, Trial
from frdw.data.transforms import Transforms
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.dsp.timing import PAPER_SFREQ
from frdw.errors import FrdwError


@dataclass(frozen=True)
class WindowIndex:
    """Where windows lie; all of shape (n_windows,)."""

    trials: IntArray
    starts: IntArray
    n_real: IntArray

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, which: slice | IntArray) -> "WindowIndex":
        return WindowIndex(self.trials[which], self.starts[which], self.n_real[which])


@dataclass(frozen=True)
class WindowLoader:
    """Yields windows (batch, n_signals, N) and their labels. Only their places are kept."""

    trials: TrainingTrials
    aug: Augmentation
    lengths: tuple[int, ...]  # the prefixes shown online; the last is N
    batch_size: int
    seed: int
    shuffle: bool = False  # as for training; only then are the transforms applied
    device: torch.device | str = "cpu"
    idle: bool = False  # it yields one made-up batch: see `Options`

    def __len__(self) -> int:
        return math.ceil(self._n_windows / self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        if self.idle:
            shape = 2, self.trials.n_signals, self.lengths[-1]
            noise = np.random.default_rng(0).normal(size=shape)
            yield torch.as_tensor(noise, dtype=torch.float32), torch.arange(2)
            return
        places = self.places(self._rng if self.shuffle else None)
        if self.shuffle:
            places = places[self._rng.permutation(len(places))]
        for windows, labels in self._cut_all(places):
            yield self._transform(windows, labels)

    def at_length(self, n_times: int) -> "WindowLoader":
        """The same trials, for a model that reads windows of just this length."""
        return replace(self, lengths=(n_times,))

    def places(self, rng: np.random.Generator | None = None) -> WindowIndex:
        """One epoch's windows, trial by trial. Without a generator, the same at every call."""
        shape = len(self.trials.labels), self.trials.n_times
        rng = rng or np.random.default_rng(self.seed)
        starts, n_real = self.aug.place(shape, self.lengths, self.trials.filter.sfreq, rng)
        trials = np.repeat(np.arange(shape[0]), starts.shape[1])
        return WindowIndex(trials, starts.ravel(), n_real.ravel())

    def batches(self, places: WindowIndex) -> Iterator[FloatArray]:
        """The windows at these places, as NumPy batches."""
        for cut, labels in self._cut_all(places):
            windows, changed = self._transform(cut, labels)
            if changed is not labels and not (
                changed.shape == labels.shape and changed.equal(labels)
            ):
                raise FrdwError(
                    "csp_svm and filterbank tie each window to its trial, so aug.transforms may "
                    "not change their labels or their number. Use a network, or model=sklearn."
                )
            yield windows.cpu().numpy()

    def cut(self, places: WindowIndex) -> Tensor:
        return next(self._cut_all(places, len(places)))[0]

    @property
    def filters_each_window(self) -> bool:
        design = self.trials.filter
        return design.restart or (self.aug.as_online and not design.causal)

    def _cut_all(self, places: WindowIndex, size: int = 0) -> Iterator[tuple[Tensor, Tensor]]:
        """The places cross to the device together, and the rest is done there."""
        n_times, size = self.lengths[-1], size or self.batch_size
        firsts = places.trials * self.trials.n_times + places.starts
        table = np.stack([firsts, places.n_real, self.trials.labels[places.trials]])
        first, n_real, labels = torch.as_tensor(table, device=self.device)
        times = torch.arange(n_times, device=self.device)
        for at in range(0, len(places), size):
            batch = slice(at, at + size)
            if self.filters_each_window:
                own = places[batch]
                windows = self.trials.prefixes(own.trials, own.starts, own.n_real, n_times)
                yield torch.as_tensor(windows, device=self.device), labels[batch]
            else:
                rows = first[batch, None] + times % n_real[batch, None]
                gathered = self._rows.index_select(0, rows.flatten()).view(*rows.shape, -1)
                yield gathered.transpose(1, 2).contiguous(), labels[batch]

    @cached_property
    def _transform(self) -> Transforms:
        return Transforms(self.aug.transforms if self.shuffle else ())

    @cached_property
    def _rows(self) -> Tensor:
        return torch.as_tensor(self.trials.signals, device=self.device).flatten(0, 1)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def _n_windows(self) -> int:
        return len(self.places())


def as_windows(loader: Iterable[Any]) -> WindowLoader:
    """Any loader of `(X, y)` as ours, on the CPU. Each of its windows counts as a trial."""
    if isinstance(loader, WindowLoader):
        return replace(loader, device="cpu")
    windows, labels = as_arrays(loader)
    unknown = Filter((), PAPER_SFREQ, causal=True)
    each = [Trial(window[None].astype(np.float32), window, None) for window in windows]
    trials = TrainingTrials(each, labels, np.zeros_like(labels), unknown, *windows.shape[1:])
    return WindowLoader(trials, Sliding(name="none"), windows.shape[-1:], 256, seed=0)


def as_arrays(loader: Iterable[Any]) -> tuple[FloatArray, IntArray]:
    """One epoch: (n_windows, n_signals, n_times) and (n_windows,)."""
    loader = replace(loader, idle=False) if isinstance(loader, WindowLoader) else loader
    batches = [[torch.as_tensor(part).detach().cpu() for part in batch[:2]] for batch in loader]
    windows, labels = (torch.cat(parts).numpy() for parts in zip(*batches, strict=True))
    return windows, labels if labels.ndim == 1 else labels.argmax(axis=1)
