"""The source that `from_arrays` and `from_mne` return: recordings that are already in memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from frdw.conventions.units import parse_unit
from frdw.dsp.arrays import BoolArray, FloatArray
from frdw.dsp.filters import finite_samples
from frdw.dsp.timing import to_samples
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording, Recordings, Source, content_digest
from frdw.sources.files.limits import SFREQ_RANGE
from frdw.sources.files.parts import goes_past_ends, needed_room, room_after
from frdw.sources.memory import NoRoomError, check_room
from frdw.sources.time_split import (
    DRIFT_NOTE,
    cut_between_trials,
    hold_out,
    single_class_runs,
    split_note,
)

TEST_SHARE = 0.2
UNIT_TRIALS = 200  # so many epochs are enough to tell the unit by


@dataclass(frozen=True, kw_only=True)
class InMemory(Source):
    """EEG that is already in memory, made by `from_arrays` or `from_mne`.

    `dataclasses.replace(source, tmin=0.5, tmax=3.0)` sets a trial's span, and likewise `window`,
    `validation`, `name` and `test_share`, without copying the signal.
    """

    unit: str  # of the numbers that were given
    test_share: float | None = TEST_SHARE  # None where the test trials were named
    shared: Layout = field(repr=False)
    # By subject, in recorded order. Those of one array or object have its name.
    recordings: Mapping[str, tuple[Recording, ...]] = field(repr=False, hash=False)
    tested: frozenset[Recording] = field(repr=False, default=frozenset())  # if they were named
    live_markers: Mapping[str, list[str]] = field(repr=False, hash=False, default_factory=dict)
    hints: tuple[str, ...] = field(repr=False, default=())  # notes that `tmax` makes needless

    def __repr__(self) -> str:
        layout = self.shared
        n_trials = sum(len(each.cues) for own in self.recordings.values() for each in own)
        return (
            f"<{super().__repr__()}: {n_trials} trials of {', '.join(layout.classes)}; subjects "
            f"{', '.join(layout.subjects)}; {len(layout.ch_names)} channels at {layout.sfreq:g} Hz>"
        )

    def subjects(self) -> tuple[str, ...]:
        return self.shared.subjects

    def markers(self) -> dict[str, list[str]]:
        return {name: list(markers) for name, markers in self.live_markers.items()}

    def digest(self, subject: str) -> str:
        """Tells the subject's data from other data. No setting changes it."""
        return content_digest(Recordings(self.recordings[subject], ()))

    def layout(self, needed: tuple[str, ...]) -> Layout:
        earliest, latest = self.shared.available_s
        if earliest >= latest and None in (self.tmin, self.tmax):
            raise FrdwError(
                f"The trials of {self.name} share no signal after the cue: they end "
                f"{latest:g} s from it. Check tmin, the time of an epoch's first sample."
            )
        notes = [*self.shared.notes, *(self.hints if self.tmax is None else ())]
        for subject in self.subjects():
            own: list[str] = []
            self._recordings(subject, own)
            notes += [f"Subject {subject}: {note}" for note in own]
        return replace(self.shared, notes=tuple(dict.fromkeys(notes)))

    def load_whole(self, subject: str) -> Recordings:
        return Recordings(self._recordings(subject, []), ())

    def load(self, subject: str) -> Recordings:
        whole, classes = self._recordings(subject, []), self.shared.classes
        labels = np.concatenate([recording.labels for recording in whole])
        sizes = [len(recording.cues) for recording in whole]
        if self.test_share is None:
            is_test = np.repeat([each in self.tested for each in self.recordings[subject]], sizes)
            notes = [DRIFT_NOTE] if np.count_nonzero(np.diff(labels)) < len(classes) else []
        else:
            runs = np.unique([recording.name for recording in whole], return_inverse=True)[1]
            is_test = hold_out(
                labels,
                classes,
                self.test_share,
                f"Subject {subject}",
                usable=np.concatenate([self._usable(recording) for recording in whole]),
                units=single_class_runs(labels, np.repeat(runs, sizes)),
            )
            notes = [split_note(labels, classes, is_test)]
        lead = max(0, -to_samples(self.tmin or 0, self.shared.sfreq))
        pieces = list(cut_between_trials(whole, is_test, lead_samples=lead))
        train, test = (tuple(piece for side, piece in pieces if side == n) for n in (0, 1))
        return Recordings(train, test, tuple(f"Subject {subject}: {note}" for note in notes))

    def _recordings(self, subject: str, notes: list[str]) -> tuple[Recording, ...]:
        """The subject's recordings, without the ends that `tmax` overrules."""
        if subject not in self.recordings:
            known = ", ".join(self.subjects())
            raise FrdwError(f'{self.name} has no subject "{subject}". Its subjects: {known}.')
        recordings = []
        for each in self.recordings[subject]:
            overruled = each.ends is not None and goes_past_ends(
                each.cues, each.ends, self.tmax, self.shared.sfreq, notes
            )
            recordings.append(replace(each, ends=None) if overruled else each)
        return tuple(recordings)

    def _usable(self, recording: Recording) -> BoolArray:
        """The trials that will not be dropped, as far as can be told yet."""
        cues, n_times, sfreq = recording.cues, recording.signal.shape[1], self.shared.sfreq
        room = room_after(cues, recording.ends, n_times)
        length = needed_room(room, self.tmax, sfreq)
        starts = np.maximum(cues, 0) if self.tmin is None else cues + to_samples(self.tmin, sfreq)
        finite = finite_samples(recording.signal)
        spans = zip(starts, cues + length, strict=True)
        inside = [0 <= a < b <= n_times and finite[a:b].all() for a, b in spans]
        return (length <= room) & np.array(inside, dtype=bool)


def in_microvolts(values: FloatArray, factor: float, owner: str) -> FloatArray:
    """A read-only copy in double precision. `owner` names the values if they do not fit."""
    try:
        check_room(8 * values.size)
    except NoRoomError as error:
        raise FrdwError(f"{owner} {error}") from None
    with np.errstate(invalid="ignore", over="ignore"):
        signal = np.multiply(values, factor, dtype=float, order="C")
    signal.flags.writeable = False
    return signal


def epoch_recording(signal: FloatArray, label: int, start: int, name: str) -> Recording:
    """An epoch (n_channels, n_times) whose first sample lies `start` samples after its cue."""
    return Recording(signal, np.array([-start]), np.array([label]), name=name)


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
