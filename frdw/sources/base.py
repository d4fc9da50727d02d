"""What every dataset gives: labelled recordings, a training and a test set for each subject."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, StrictInt

from frdw.dsp.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Recording:
    """One stretch of unfiltered EEG. A file of epochs gives one recording for each epoch."""

    signal: FloatArray  # (n_channels, n_times), microvolts; NaN where samples were lost
    cues: IntArray  # (n_trials,), ascending: each cue's sample, negative if before the first
    labels: IntArray  # (n_trials,), indices into `Layout.classes`
    # (n_trials,), the sample at which each trial's imagery ends, where the file says so. A trial
    # that would run past it is dropped and counted.
    ends: IntArray | None = None


@dataclass(frozen=True)
class Recordings:
    """One subject's data, each side in recorded order. No sample is on both sides."""

    train: tuple[Recording, ...]
    test: tuple[Recording, ...]
    notes: tuple[str, ...] = ()  # what the user should know of this subject's data


@dataclass(frozen=True)
class Layout:
    """What all subjects of a dataset share."""

    subjects: tuple[str, ...]
    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    # From when to when after the cue a trial has imagery to offer, in seconds.
    available_s: tuple[float, float]
    notes: tuple[str, ...] = ()  # guesses made and channels dropped


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """A dataset. Its fields are the keys of `conf/dataset/<name>.yaml`, checked by their types.

    The module of a source is imported to check a config, so it leaves slow imports to its methods.
    """

    name: str
    # A trial, in seconds from the cue. Unset: 1 to 4 s, or as near as `available_s` allows.
    tmin: float | None = None
    tmax: float | None = None
    # The default N, in samples at 250 Hz.
    window: Annotated[int, Field(gt=0)] = 150
    # The last trials of each class that validate: a count, or a share.
    validation: Annotated[StrictInt, Field(gt=0)] | Annotated[float, Field(gt=0, lt=1)] = 0.2

    def subjects(self) -> tuple[str, ...]:
        """Every subject's name. Override it where that needs no download and no reading."""
        return self.layout(()).subjects

    def markers(self) -> dict[str, list[str]]:
        """For each class, the markers other than its name that cue it on a live stream."""
        return {}

    @abstractmethod
    def layout(self, needed: tuple[str, ...]) -> Layout:
        """Describe the dataset, reading or downloading `needed` subjects at most (empty: any)."""

    @abstractmethod
    def fingerprint(self, subject: str) -> str:
        """A digest of the content of the subject's files and of every setting that `load` uses."""

    @abstractmethod
    def load(self, subject: str) -> Recordings:
        """Read one subject, with the channels and classes in the order of the layout."""
