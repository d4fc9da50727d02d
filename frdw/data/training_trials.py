"""The trials that a model is fitted on, each read only when it is needed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.covariance import covariance
from frdw.dsp.filters import Filter
from frdw.method.calibration import CalibrationTrial
from frdw.method.fill import Fill


@dataclass(frozen=True)
class TrainingTrial:
    filtered: FloatArray  # (n_bands, n_channels, n_times)
    # To filter a prefix as it is online, where that differs from a piece of `filtered`:
    # (n_channels, n_times), or after spatial filters (n_bands, n_channels, n_times).
    raw: FloatArray
    whitener: FloatArray | None  # (n_bands, n_channels, n_channels), still to be applied to both

    @property
    def signal(self) -> FloatArray:
        """As a model reads it: (n_signals, n_times)."""
        aligned = self.filtered if self.whitener is None else self.whitener @ self.filtered
        return aligned.reshape(-1, aligned.shape[-1])

    def behind(self, filters: FloatArray) -> FloatArray:
        """The whitener and then spatial filters (n_bands, n_filters, n_channels), as one."""
        return (filters if self.whitener is None else filters @ self.whitener).astype(np.float32)


@dataclass(frozen=True)
class TrainingTrials:
    """Of one or more subjects. To go through them in order keeps one subject in memory."""

    each: Sequence[TrainingTrial | Callable[[], TrainingTrial]]
    labels: IntArray  # (n_trials,)
    ages: IntArray  # (n_trials,), how many of the same subject's trials came later
    filter: Filter
    n_signals: int
    n_times: int
    fill: Fill = field(default_factory=Fill)
    info: IntArray | None = None  # (n_trials, 3): the subject, the session and the trial

    def __iter__(self) -> Iterator[TrainingTrial]:
        return (trial if isinstance(trial, TrainingTrial) else trial() for trial in self.each)

    @cached_property
    def signals(self) -> FloatArray:
        """All in memory, as (n_trials, n_times, n_signals), so that a window is a few rows."""
        signals = np.empty((len(self.each), self.n_times, self.n_signals), dtype=np.float32)
        for row, trial in zip(signals, self, strict=True):
            row[:] = trial.signal.T
        return signals

    def select(self, which: IntArray) -> "TrainingTrials":
        each = [self.each[i] for i in which]
        info = None if self.info is None else self.info[which]
        return replace(self, each=each, labels=self.labels[which], ages=self.ages[which], info=info)

    def with_calibration_trials(
        self, calibration_trials: Sequence[CalibrationTrial], bands: Sequence[int]
    ) -> "TrainingTrials":
        """These trials, and after them whole calibration trials."""
        bands, new = list(bands), []
        for trial in calibration_trials:
            filtered = trial.filter.apply_to_prefix(trial.signal)[bands]
            whitener = None if trial.whitener is None else trial.whitener[bands]
            new.append(
                TrainingTrial(filtered, trial.signal, whitener)
            )  # unread if the filter runs on
        return replace(
            self,
            each=[*self.each, *new],
            info=None,
            labels=np.append(self.labels, [trial.label for trial in calibration_trials]),
            ages=np.append(
                self.ages + len(calibration_trials), np.arange(len(calibration_trials))[::-1]
            ),
        )

    def raw_through(self, filters: FloatArray) -> "TrainingTrials":
        """Only the unfiltered trials, after spatial filters (n_bands, n_filters, n_channels)."""
        each = [
            TrainingTrial(np.empty(0), trial.behind(filters) @ trial.raw, None) for trial in self
        ]
        return replace(self, each=each, n_signals=filters.shape[0] * filters.shape[1])

    def class_covariances(self, n_classes: int, n_groups: int = 1) -> FloatArray:
        """(n_classes, n_groups, n, n) within equal groups of signals, such as the bands."""
        n = self.n_signals // n_groups
        sums = np.zeros((n_classes, n_groups, n, n))
        for trial, label in zip(self, self.labels, strict=True):
            sums[label] += covariance(trial.signal.reshape(n_groups, n, self.n_times))
        return sums / np.bincount(self.labels, minlength=n_classes)[:, None, None, None]

    def windows(
        self, trials: IntArray, starts: IntArray, n_real: IntArray, n_times: int, as_online: bool
    ) -> FloatArray:
        """Cut, fill and align pieces of the trials: (n_windows, n_signals, n_times).

        With `as_online` each piece is filtered on its own. Otherwise it is cut from `filtered`.
        """
        signals, whiteners = self._raw if as_online else self._filtered
        windows = np.empty((len(trials), self.n_signals, n_times), dtype=np.float32)
        for n_seen in np.unique(n_real).tolist():
            which = np.flatnonzero(n_real == n_seen)
            at = zip(trials[which], starts[which], strict=True)
            pieces = np.stack([signals[i][..., start : start + n_seen] for i, start in at])
            filled = self.fill(self._filter(pieces) if as_online else pieces, n_times)
            if whiteners:
                filled = np.stack([whiteners[i] for i in trials[which]]) @ filled
            windows[which] = filled.reshape(len(which), -1, n_times)
        return windows

    def _filter(self, pieces: FloatArray) -> FloatArray:
        if pieces.ndim == 3:
            return self.filter.apply_to_prefix(pieces)
        filters = [replace(self.filter, bands=(band,)) for band in self.filter.bands]
        each = [one.apply_to_prefix(pieces[:, b]) for b, one in enumerate(filters)]
        return np.concatenate(each, axis=1)

    @cached_property
    def _raw(self) -> tuple[list[FloatArray], list[FloatArray]]:
        return self._with_whiteners("raw")

    @cached_property
    def _filtered(self) -> tuple[list[FloatArray], list[FloatArray]]:
        return self._with_whiteners("filtered")

    def _with_whiteners(self, name: str) -> tuple[list[FloatArray], list[FloatArray]]:
        pairs = [(getattr(trial, name), trial.whitener) for trial in self]
        return [signal for signal, _ in pairs], [each for _, each in pairs if each is not None]
