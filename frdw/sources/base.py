"""What every dataset gives: labelled recordings, a training and a test set for each subject."""

import hashlib
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.storage import digest


@dataclass(frozen=True, eq=False)
class Recording:
    """One stretch of unfiltered EEG. A file of epochs gives one recording for each epoch."""

    signal: FloatArray  # (n_channels, n_times), microvolts; NaN where samples were lost
    cues: IntArray  # (n_trials,), ascending: each cue's sample, negative if before the first
    labels: IntArray  # (n_trials,), indices into `Layout.classes`
    # (n_trials,), the sample at which each trial's imagery ends, where the file says so. A trial
    # that would run past it is dropped and counted.
    ends: IntArray | None = None
    name: str = ""  # where it comes from, such as its file, for messages
    session: str = ""  # the same for a session's recordings; unset, `name` tells them apart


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
    def load(self, subject: str) -> Recordings:
        """Read one subject, with the channels and classes in the order of the layout."""

    def load_whole(self, subject: str) -> Recordings:
        """Read one subject with nothing held out: every trial in `train`, in recorded order."""
        loaded = self.load(subject)
        return Recordings((*loaded.train, *loaded.test), (), loaded.notes)

    def fingerprint(self, subject: str) -> str:
        """A digest of all that `load` and `load_whole` give for the subject.

        Override it where the files and the settings can be digested faster than they are loaded.
        """
        if type(self).load_whole is Source.load_whole:
            return content_digest(self.load(subject))
        split = None
        with suppress(FrdwError):  # what cannot be split may still be used whole
            split = content_digest(self.load(subject))
        return digest(content_digest(self.load_whole(subject)), split)

    def __repr__(self) -> str:
        """Its keys that are set. Nothing is read."""
        keys = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        shown = ", ".join(f"{key}={value!r}" for key, value in keys.items() if value is not None)
        return f"{type(self).__name__}({shown})"

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """A parent's shortcuts know nothing of a subclass's way of loading, so they are undone."""
        super().__init_subclass__(**kwargs)
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]  # or @dataclass would write one

        def depth(method: str) -> int:
            return next(n for n, parent in enumerate(cls.__mro__) if method in vars(parent))

        loading = min(depth("load"), depth("load_whole"))
        for method, outdated_by in (("load_whole", depth("load")), ("fingerprint", loading)):
            if outdated_by < depth(method):
                setattr(cls, method, getattr(Source, method))


def content_digest(recordings: Recordings) -> str:
    """The SHA-256 of the signals, cues and labels."""
    content = hashlib.sha256(repr((len(recordings.train), recordings.notes)).encode())
    for recording in (*recordings.train, *recordings.test):
        ends = () if recording.ends is None else recording.ends
        for values in (recording.signal, recording.cues, recording.labels, ends):
            array = np.ascontiguousarray(values)
            content.update(repr((array.shape, array.dtype.str)).encode())
            content.update(array.data)
    return content.hexdigest()
