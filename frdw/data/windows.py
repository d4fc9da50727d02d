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
from frdw.data.training_trials import TrainingTrial, TrainingTrials
from frdw.data.transforms import Transforms
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.filters import Filter
from frdw.dsp.timing import PAPER_SFREQ
from frdw.errors import FrdwError

_INFO = ("subject", "session", "trial")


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
    batch_info: bool = False  # yield a dict of each window's subject, session and trial too

    def __len__(self) -> int:
        return math.ceil(self._n_windows / self.batch_size)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        places = self.places(self._rng if self.shuffle else None)
        if self.shuffle:
            places = places[self._rng.permutation(len(places))]
        for cut, labels, info in self._cut_all(places):
            batch = self._transform(cut, labels)
            if self.batch_info and len(batch[0]) != len(cut):
                raise FrdwError(
                    "batch_info describes each window, so aug.transforms may not change their "
                    "number. Leave one of them out."
                )
            yield (*batch, dict(zip(_INFO, info, strict=True))) if self.batch_info else batch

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
        for cut, labels, _ in self._cut_all(places):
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
        filter = self.trials.filter
        return filter.restart or (self.aug.as_online and not filter.causal)

    def _cut_all(
        self, places: WindowIndex, size: int = 0
    ) -> Iterator[tuple[Tensor, Tensor, list[Tensor]]]:
        """Yield windows, labels and info. The places cross to the device in one transfer."""
        trials, n_times, size = self.trials, self.lengths[-1], size or self.batch_size
        lengths, kinds = np.unique(places.n_real, return_inverse=True)
        by_index = not (self.filters_each_window or trials.fill.custom)
        fills = [trials.fill.positions(n, n_times) for n in lengths.tolist()] if by_index else []
        has_zeros = any(np.min(each) < 0 for each in fills if each is not None)
        firsts = places.trials * trials.n_times + places.starts
        columns = [firsts, kinds, trials.labels[places.trials]]
        if self.batch_info and trials.info is not None:
            columns += list(trials.info[places.trials].T)
        sent = torch.as_tensor(np.concatenate([*columns, *fills]), device=self.device)
        n_table = len(columns) * len(places)
        first, kind, labels, *info = sent[:n_table].view(len(columns), -1)
        positions = sent[n_table:].view(len(fills), n_times)
        for at in range(0, len(places), size):
            batch = slice(at, at + size)
            if by_index:
                times = positions.index_select(0, kind[batch])
                rows = first[batch, None] + (times.clamp_min(0) if has_zeros else times)
                gathered = self._rows.index_select(0, rows.flatten()).view(*rows.shape, -1)
                windows = gathered.transpose(1, 2).contiguous()
                windows = windows * (times >= 0)[:, None] if has_zeros else windows
            else:
                some = places[batch]
                where = some.trials, some.starts, some.n_real
                cut = trials.windows(*where, n_times, self.filters_each_window)
                windows = torch.as_tensor(cut, device=self.device)
            yield windows, labels[batch], [column[batch] for column in info]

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
    each = [TrainingTrial(window[None].astype(np.float32), window, None) for window in windows]
    trials = TrainingTrials(each, labels, np.zeros_like(labels), unknown, *windows.shape[1:])
    return WindowLoader(trials, Sliding(name="none"), windows.shape[-1:], 256, seed=0)


def as_arrays(loader: Iterable[Any]) -> tuple[FloatArray, IntArray]:
    """One epoch: (n_windows, n_signals, n_times) and (n_windows,)."""
    batches = [[torch.as_tensor(part).detach().cpu() for part in batch[:2]] for batch in loader]
    windows, labels = (torch.cat(parts).numpy() for parts in zip(*batches, strict=True))
    return windows, labels if labels.ndim == 1 else labels.argmax(axis=1)
