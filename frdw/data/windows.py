"""Batches of windows, gathered from the trials as they are asked for."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from frdw.data.augment import Augmentation, Sliding
from frdw.data.transforms import Transforms
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.covariance import covariance
from frdw.dsp.filters import Filter
from frdw.dsp.timing import PAPER_SFREQ
from frdw.errors import FrdwError
from frdw.method.calibration import Lesson
from frdw.method.replication import to_window


@dataclass(frozen=True)
class TrainingTrials:
    """The trials of one or more subjects as a model reads them: in its bands, and aligned."""

    # (n_trials, n_times, n_signals). Time comes before the signals, so a window is a few rows.
    signals: FloatArray
    labels: IntArray  # (n_trials,)
    ages: IntArray  # (n_trials,), how many of the same subject's trials came later
    # To filter a prefix as it is online, where that differs from a piece of `signals`:
    filter: Filter
    raw: Sequence[FloatArray]  # each (n_channels, n_times)
    whiteners: FloatArray | None  # (n_trials, n_bands, n_channels, n_channels)

    def with_lessons(self, lessons: Sequence[Lesson], bands: Sequence[int]) -> "TrainingTrials":
        """These trials, and after them whole calibration trials."""
        signals = [lesson.first(lesson.n_times)[list(bands)] for lesson in lessons]
        rows = [signal.reshape(-1, signal.shape[-1]).T for signal in signals]
        whiteners = [x.whitener[list(bands)] for x in lessons if x.whitener is not None]
        return TrainingTrials(
            signals=np.concatenate([self.signals, rows]),
            labels=np.append(self.labels, [lesson.label for lesson in lessons]),
            ages=np.append(self.ages + len(lessons), np.arange(len(lessons))[::-1]),
            filter=self.filter,
            raw=[*self.raw, *(lesson.signal for lesson in lessons)],  # unread if the filter runs on
            whiteners=None
            if self.whiteners is None
            else np.concatenate([self.whiteners, whiteners]),
        )

    def class_covariances(self, n_classes: int, n_groups: int = 1) -> FloatArray:
        """(n_classes, n_groups, n, n) within equal groups of signals, such as the bands."""
        n_times, n = self.signals.shape[1], self.signals.shape[2] // n_groups
        sums = np.zeros((n_classes, n_groups, n, n))
        for trial, label in zip(self.signals, self.labels, strict=True):
            sums[label] += covariance(trial.T.reshape(n_groups, n, n_times))
        return sums / np.bincount(self.labels, minlength=n_classes)[:, None, None, None]


@dataclass(frozen=True)
class Places:
    """Where windows lie; all of shape (n_windows,)."""

    trials: IntArray
    starts: IntArray
    n_real: IntArray

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, which: slice | IntArray) -> "Places":
        return Places(self.trials[which], self.starts[which], self.n_real[which])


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

    def __len__(self) -> int:
        return math.ceil(self._n_windows / self.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        places = self.places(self._rng if self.shuffle else None)
        if self.shuffle:
            places = places[self._rng.permutation(len(places))]
        labels = torch.as_tensor(self.trials.labels[places.trials], device=self.device)
        for at in range(0, len(places), self.batch_size):
            batch = slice(at, at + self.batch_size)
            yield self._transform(self.cut(places[batch]), labels[batch])

    def at_length(self, n_times: int) -> "WindowLoader":
        """The same trials, for a model that reads windows of just this length."""
        return replace(self, lengths=(n_times,))

    def places(self, rng: np.random.Generator | None = None) -> Places:
        """One epoch's windows, trial by trial. Without a generator, the same at every call."""
        shape = len(self.trials.labels), self.trials.signals.shape[1]
        rng = rng or np.random.default_rng(self.seed)
        starts, n_real = self.aug.place(shape, self.lengths, self.trials.filter.sfreq, rng)
        trials = np.repeat(np.arange(shape[0]), starts.shape[1])
        return Places(trials, starts.ravel(), n_real.ravel())

    def batches(self, places: Places) -> Iterator[FloatArray]:
        """The windows at these places, as NumPy batches."""
        for at in range(0, len(places), self.batch_size):
            batch = places[at : at + self.batch_size]
            labels = torch.as_tensor(self.trials.labels[batch.trials], device=self.device)
            windows, changed = self._transform(self.cut(batch), labels)
            if changed is not labels and not (
                changed.shape == labels.shape and changed.equal(labels)
            ):
                raise FrdwError(
                    "csp_svm and filterbank tie each window to its trial, so aug.transforms may "
                    "not change their labels or their number. Use a network, or model=sklearn."
                )
            yield windows.cpu().numpy()

    def cut(self, places: Places) -> Tensor:
        if self._filters_each_window:
            return torch.as_tensor(self._filter_prefixes(places), device=self.device)
        n_times = self.lengths[-1]
        first = places.trials * self.trials.signals.shape[1] + places.starts
        rows = first[:, None] + np.arange(n_times) % places.n_real[:, None]
        gathered = self._rows.index_select(0, torch.as_tensor(rows.ravel(), device=self.device))
        return gathered.view(len(places), n_times, -1).transpose(1, 2).contiguous()

    def through(self, filters: FloatArray) -> "WindowLoader | None":
        """The same windows after spatial filters (n_bands, n_filters, n_channels), if those can be
        applied to whole trials instead, which is much quicker."""
        if self._filters_each_window or self.aug.transforms:
            return None
        n_trials, n_times, _ = self.trials.signals.shape
        by_band = self.trials.signals.reshape(n_trials * n_times, len(filters), -1).swapaxes(0, 1)
        sources = (by_band @ filters.astype(np.float32).mT).swapaxes(0, 1)
        signals = np.ascontiguousarray(sources).reshape(n_trials, n_times, -1)
        return replace(self, trials=replace(self.trials, signals=signals))

    @property
    def _filters_each_window(self) -> bool:
        design = self.trials.filter
        return design.restart or (self.aug.as_online and not design.causal)

    def _filter_prefixes(self, places: Places) -> FloatArray:
        trials, n_times = self.trials, self.lengths[-1]
        windows = np.empty((len(places), trials.signals.shape[2], n_times), dtype=np.float32)
        for n_real in np.unique(places.n_real).tolist():
            which = np.flatnonzero(places.n_real == n_real)
            at = zip(places.trials[which], places.starts[which], strict=True)
            prefixes = np.stack([trials.raw[i][:, start : start + n_real] for i, start in at])
            filled = to_window(trials.filter, prefixes, n_times)
            if trials.whiteners is not None:
                filled = trials.whiteners[places.trials[which]] @ filled
            windows[which] = filled.reshape(len(which), -1, n_times)
        return windows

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
    signals = np.ascontiguousarray(windows.mT, dtype=np.float32)
    trials = TrainingTrials(signals, labels, np.zeros_like(labels), unknown, (), None)
    return WindowLoader(trials, Sliding(name="none"), windows.shape[-1:], 256, seed=0)


def as_arrays(loader: Iterable[Any]) -> tuple[FloatArray, IntArray]:
    """One epoch: (n_windows, n_signals, n_times) and (n_windows,)."""
    batches = [[torch.as_tensor(part).detach().cpu() for part in batch[:2]] for batch in loader]
    windows, labels = (torch.cat(parts).numpy() for parts in zip(*batches, strict=True))
    return windows, labels if labels.ndim == 1 else labels.argmax(axis=1)
