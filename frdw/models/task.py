"""What a model is built for."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.method.settings import Settings

if TYPE_CHECKING:
    from frdw.data.datamodules import FoldData


@dataclass(frozen=True)
class Task:
    """A model's input is (batch, n_bands * n_channels, n_times), one band after the other."""

    n_channels: int
    n_times: int
    n_classes: int
    sfreq: float
    n_bands: int = 1
    lengths: tuple[int, ...] = ()  # the prefix lengths that it will be shown online
    cross_subject: bool = False
    tmin: float = 1.0  # from the cue to an online window's first sample, in seconds
    n_subjects: int = 1  # that are trained on

    @property
    def n_signals(self) -> int:
        return self.n_bands * self.n_channels

    @classmethod
    def of(cls, data: "FoldData") -> "Task":
        return cls.for_settings(
            data.settings, len(data.bands), data.kind.cross_subject, data.n_subjects
        )

    @classmethod
    def for_settings(
        cls, settings: Settings, n_bands: int, cross_subject: bool, n_subjects: int
    ) -> "Task":
        return cls(
            n_channels=len(settings.ch_names),
            n_times=settings.window_samples,
            n_classes=len(settings.classes),
            sfreq=settings.sfreq,
            n_bands=n_bands,
            lengths=tuple(settings.lengths.tolist()),
            cross_subject=cross_subject,
            tmin=settings.clock.tmin,
            n_subjects=n_subjects,
        )

    def with_bands(self, n_bands: int) -> "Task":
        return replace(self, n_bands=n_bands)

    def dummy_batch(self, n_windows: int) -> tuple[FloatArray, IntArray]:
        """Noise of EEG's size, and labels: something to try code on before any data is read."""
        windows = np.random.default_rng(0).normal(0, 5, (n_windows, self.n_signals, self.n_times))
        return windows.astype(np.float32), np.arange(n_windows) % self.n_classes
