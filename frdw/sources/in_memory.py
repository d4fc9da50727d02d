"""The source that `from_arrays` and `from_mne` return. It finds its trials as `files` does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from frdw.conventions.units import parse_unit
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recordings, Source
from frdw.sources.files.contents import EegFile
from frdw.sources.files.events import Classes
from frdw.sources.files.holdout import of_one_class
from frdw.sources.files.limits import SFREQ_RANGE
from frdw.sources.files.parts import Part, available_s, find_trials
from frdw.sources.files.survey import Survey, survey
from frdw.sources.time_split import DRIFT_NOTE, cut_between_trials, hold_out, split_note

TEST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Stretch:
    """One recording of a subject, or epochs laid end to end."""

    subject: str
    survey: Survey
    signal: FloatArray  # (n_channels, n_times), microvolts, read-only
    is_test: bool | BoolArray  # for all its trials, or for each

    @classmethod
    def of(cls, subject: str, file: EegFile, is_test: bool | BoolArray) -> "Stretch":
        file.signal.flags.writeable = False
        return cls(subject, survey(file), file.signal, is_test)


@dataclass(frozen=True, kw_only=True)
class InMemory(Source):
    """EEG that is already in memory, made by `from_arrays` or `from_mne`.

    `dataclasses.replace(source, tmin=0.5, tmax=3.0)` sets a trial's span, and likewise `window`,
    `validation`, `name` and `test_share`, without copying the signal.
    """

    unit: str  # of the numbers that were given
    test_share: float | None = TEST_SHARE  # None where the test trials were named
    stretches: tuple[Stretch, ...] = field(repr=False)  # each subject's in recorded order
    classes: Classes = field(repr=False, hash=False)  # with their markers in the stretches
    live_markers: Mapping[str, list[str]] = field(repr=False, hash=False, default_factory=dict)
    notes: tuple[str, ...] = field(repr=False, default=())

    def subjects(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(stretch.subject for stretch in self.stretches))

    def markers(self) -> dict[str, list[str]]:
        return {name: list(markers) for name, markers in self.live_markers.items()}

    def layout(self, needed: tuple[str, ...]) -> Layout:
        # Epochs of the test have a say, because none would be left if they were the shorter ones.
        span = available_s(
            [
                part
                for stretch, (part, _) in self._found.items()
                if stretch.is_test is not True or part.survey.file.epoching
            ]
        )
        if span[0] >= span[1] and None in (self.tmin, self.tmax):
            raise FrdwError(
                f"The trials of {self.name} share no signal after the cue: they end "
                f"{span[1]:g} s from it. Check tmin, the time of an epoch's first sample."
            )
        found = [f"Subject {s.subject}: {n}" for s, (_, own) in self._found.items() for n in own]
        notes = tuple(dict.fromkeys((*self.notes, *found)))
        file = self.stretches[0].survey.file
        return Layout(self.subjects(), tuple(self.classes), file.ch_names, file.sfreq, span, notes)

    def load_whole(self, subject: str) -> Recordings:
        parts = self._parts(subject).items()
        return Recordings(tuple(r for own, part in parts for r in part.recordings(own.signal)), ())

    def load(self, subject: str) -> Recordings:
        parts = self._parts(subject)
        labels = np.concatenate([part.labels for part in parts.values()])
        classes = list(self.classes)
        if self.test_share is None:
            sides = [np.broadcast_to(own.is_test, len(part.cues)) for own, part in parts.items()]
            is_test = np.concatenate(sides)
            notes = [DRIFT_NOTE] if np.count_nonzero(np.diff(labels)) < len(classes) else []
        else:
            usable = np.concatenate([part.whole for part in parts.values()])
            runs = np.repeat(np.arange(len(parts)), [len(part.cues) for part in parts.values()])
            units = [runs] if of_one_class(list(parts.values())) else []
            is_test = hold_out(
                labels, classes, self.test_share, f"Subject {subject}", usable=usable, units=units
            )
            notes = [split_note(labels, classes, is_test)]
        lead = max(0, -to_samples(self.tmin or 0, self.stretches[0].survey.file.sfreq))
        whole = InMemory.load_whole(self, subject).train  # a subclass's may call `load`
        pieces = list(cut_between_trials(whole, is_test, lead_samples=lead))
        train, test = (tuple(piece for side, piece in pieces if side == n) for n in (0, 1))
        return Recordings(train, test, tuple(f"Subject {subject}: {note}" for note in notes))

    def _parts(self, subject: str) -> dict[Stretch, Part]:
        parts = {own: part for own, (part, _) in self._found.items() if own.subject == subject}
        if not parts:
            known = ", ".join(self.subjects())
            raise FrdwError(f'{self.name} has no subject "{subject}". Its subjects: {known}.')
        return parts

    @cached_property
    def _found(self) -> dict[Stretch, tuple[Part, list[str]]]:
        return {
            s: find_trials(s.survey, self.classes, self.tmin, self.tmax) for s in self.stretches
        }


def held_out_share(test: Any) -> float | None:
    """The share that a `test=` argument holds out, or None if it names the trials itself."""
    if test is None:
        return TEST_SHARE
    if not isinstance(test, Real):
        return None
    if not 0 < float(test) < 1:
        raise FrdwError(f"test={test} is not a share of the trials. Give one between 0 and 1.")
    return float(test)


def check_rate_and_unit(sfreq: Any, unit: Any) -> None:
    low, high = SFREQ_RANGE
    if not isinstance(sfreq, Real) or not low <= float(sfreq) <= high:
        raise FrdwError(f"sfreq={sfreq!r} is not a rate from {low:g} to {high:,.0f} Hz.")
    if unit is not None and parse_unit(str(unit)) is None:
        raise FrdwError(f"unit={unit!r} is not allowed. Use V, mV, uV or nV.")
