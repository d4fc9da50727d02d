"""Any motor-imagery dataset of MOABB as a source."""

import hashlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from frdw.conventions.quoting import override
from frdw.dsp.arrays import BoolArray, IntArray
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording, Recordings, Source
from frdw.sources.moabb.datasets import open_dataset, read_runs
from frdw.sources.moabb.store import moabb_settings
from frdw.sources.time_split import cut_between_trials, hold_out, is_fair, split_note, tests_last
from frdw.storage import digest


@dataclass(frozen=True)
class _Summary:
    ch_names: tuple[str, ...]  # the EEG channels that all of a subject's runs have
    sfreq: float
    content: str  # a digest


@dataclass
class _Seen:
    """What was learnt by reading, since MOABB tells channels and rate in no other way."""

    summaries: dict[str, _Summary] = field(default_factory=dict)
    ch_names: tuple[str, ...] | None = None  # of the latest layout


@dataclass(frozen=True, kw_only=True)
class Moabb(Source):
    """`name` is the name of MOABB's class. conf/dataset/moabb.yaml explains the other fields."""

    root: str | int | None = None  # Hydra reads a folder called 1 as a number
    events: list[str] | dict[str, str] | None = None
    channels: Annotated[list[str], Field(min_length=1)] | None = None
    pool: Annotated[list[int | str], Field(min_length=1)] | None = None
    exclude: list[int | str] = field(default_factory=list)
    options: dict[str, Any] | None = None
    cue_s: Annotated[float, Field(allow_inf_nan=False)] | None = None
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.3

    def __post_init__(self) -> None:
        if not self.name:
            raise FrdwError("dataset=moabb needs a dataset's name, as in dataset.name=PhysionetMI.")

    def subjects(self) -> tuple[str, ...]:
        names = tuple(self._ids)
        for key, chosen in (("pool", self.pool or ()), ("exclude", self.exclude)):
            if unknown := [subject for subject in chosen if str(subject) not in names]:
                raise FrdwError(
                    f"dataset.{key} names subject {unknown[0]}, but {self.name} has "
                    f"{len(names)} subjects, {names[0]} to {names[-1]}."
                )
        pool = {*map(str, self.pool or names)} - {*map(str, self.exclude)}
        if not pool:
            raise FrdwError("dataset.exclude leaves no subject. Take some out of it.")
        return tuple(name for name in names if name in pool)

    def layout(self, needed: tuple[str, ...]) -> Layout:
        subjects, classes, available_s = self.subjects(), tuple(self._classes), self._available_s()
        summaries = {subject: self._summary(subject) for subject in needed or subjects[:1]}
        sfreq = Counter(summary.sfreq for summary in summaries.values()).most_common(1)[0][0]
        if odd := [subject for subject, summary in summaries.items() if summary.sfreq != sfreq]:
            raise FrdwError(
                f"Subject {odd[0]} of {self.name} was recorded at {summaries[odd[0]].sfreq:g} Hz, "
                f"and others at {sfreq:g} Hz. Leave out those that differ with "
                f"{self._excluding(*odd)}."
            )
        each = [summary.ch_names for summary in summaries.values()]
        ch_names = self._seen.ch_names = self._pick(_shared(each))
        lost = [] if self.channels else sorted({*np.concatenate(each).tolist()} - {*ch_names})
        notes = (f"Dropped channels that some subjects lack: {', '.join(lost)}.",) if lost else ()
        return Layout(subjects, classes, ch_names, sfreq, available_s, notes)

    def fingerprint(self, subject: str) -> str:
        settings = (self._ch_names(subject), self._available_s(), self.test_share)
        return digest("moabb", self._summary(subject).content, settings)

    def load(self, subject: str) -> Recordings:
        names, recordings = self._recordings(subject)
        labels = np.concatenate([recording.labels for recording in recordings])
        each = np.repeat(names, [len(recording.cues) for recording in recordings], axis=0)
        is_test, note = self._test_trials(f"Subject {subject}", labels, each)
        imagery_samples = round(self._available_s()[1] * self._summary(subject).sfreq)
        pieces = list(cut_between_trials(recordings, is_test, imagery_samples=imagery_samples))
        train, test = (tuple(piece for side, piece in pieces if side == n) for n in (0, 1))
        return Recordings(train, test, (note,))

    def _test_trials(self, owner: str, labels: IntArray, names: Any) -> tuple[BoolArray, str]:
        """Which trials test, and a note. `names` (n_trials, 2) are their sessions and runs."""
        named = np.asarray(np.char.endswith(names, "test").any(axis=1))
        if tests_last(named) and is_fair(labels, named) and is_fair(labels, ~named):
            return named, "Testing on the dataset's own test set."
        changes = names[1:] != names[:-1]
        units = {
            "sessions": np.cumsum(np.r_[0, changes[:, 0]]),
            "runs": np.cumsum(np.r_[0, changes.any(axis=1)]),
        }
        classes = list(self._classes)
        is_test = hold_out(labels, classes, self.test_share, owner, units=list(units.values()))
        note = f"{owner}: {split_note(labels, classes, is_test)}"
        for what, unit in units.items():
            if not np.isin(unit[is_test], unit[~is_test]).any():
                return is_test, f"{note} They are whole {what}."
        return is_test, note

    def load_whole(self, subject: str) -> Recordings:
        return Recordings(self._recordings(subject)[1], ())

    def _recordings(self, subject: str) -> tuple[list[tuple[str, str]], tuple[Recording, ...]]:
        """The subject's runs, after their (session, run) names."""
        runs = self._runs(subject)
        self._summary(subject, runs)  # or `_ch_names` would read them again
        ch_names = self._ch_names(subject)
        recordings = []
        for session, run, raw in runs:
            signal, name = self._signal(raw, ch_names), f"session {session}, run {run}"
            recordings.append(
                Recording(signal, *self._trials(raw), name=name, session=str(session))
            )
        return [run[:2] for run in runs], tuple(recordings)

    def _excluding(self, *subjects: str) -> str:
        return override("dataset.exclude", [*map(str, self.exclude), *subjects])

    @cached_property
    def _seen(self) -> _Seen:
        return _Seen()

    @cached_property
    def _dataset(self) -> Any:
        events = self.events.values() if isinstance(self.events, dict) else self.events
        return open_dataset(self.name, self.options or {}, events)

    @cached_property
    def _ids(self) -> dict[str, Any]:
        return {str(subject): subject for subject in self._dataset.subject_list}

    @cached_property
    def _classes(self) -> dict[str, str]:
        """Each class's name, and the name of its event in MOABB."""
        known = list(self._dataset.event_id)
        chosen = known if self.events is None else self.events
        classes = chosen if isinstance(chosen, dict) else {event: event for event in chosen}
        example = override("dataset.events", known[:2])
        advice = f"Its events: {', '.join(known)}. Choose with {example}."
        if unknown := [event for event in classes.values() if event not in known]:
            raise FrdwError(f'{self.name} has no event "{unknown[0]}". {advice}')
        if len(chosen) < 2 or len({*classes.values()}) < len(chosen):
            raise FrdwError(f"{self.name} needs two or more events, each named once. {advice}")
        return classes

    @property
    def _cue_s(self) -> float:
        """From MOABB's marker to the cue.

        Where a marker starts the trial, MOABB's interval starts at the cue. An interval that starts
        before its marker takes in a baseline, and the marker is the cue.
        """
        return max(0.0, float(self._dataset.interval[0])) if self.cue_s is None else self.cue_s

    def _available_s(self) -> tuple[float, float]:
        start, stop = map(float, self._dataset.interval)
        if self._cue_s >= stop:
            raise FrdwError(
                f"dataset.cue_s={self._cue_s:g} is too late: the imagery of {self.name} ends "
                f"{stop:g} s after its marker."
            )
        return max(0.0, start - self._cue_s), stop - self._cue_s

    def _runs(self, subject: str) -> list[tuple[str, str, Any]]:
        """The subject's (session, run, Raw) that hold a trial of a chosen class."""
        if subject not in self.subjects():
            raise FrdwError(f"Subject {subject} is not in the pool of {self.name}.")
        root = None if self.root is None else Path(str(self.root)).expanduser().absolute()
        events = self._classes.values()
        runs = read_runs(self._dataset, self._ids[subject], root)
        labels = [self._trials(raw)[1] for _, _, raw in runs]
        for label, event in enumerate(events):
            if not any(label in held for held in labels):
                raise FrdwError(
                    f'Subject {subject} of {self.name} has no trial of "{event}". Choose other '
                    f"classes with dataset.events, or set {self._excluding(subject)}."
                )
        return [run for run, held in zip(runs, labels, strict=True) if len(held)]

    def _trials(self, raw: Any) -> tuple[IntArray, IntArray]:
        """Cues and labels. MOABB annotates each trial at the start of the dataset's interval."""
        label_of = {event: label for label, event in enumerate(self._classes.values())}
        sfreq, start_s = raw.info["sfreq"], self._dataset.interval[0]
        labels = np.array([label_of.get(text, -1) for text in raw.annotations.description], int)
        onsets = np.round(raw.annotations.onset * sfreq).astype(np.int64) - raw.first_samp
        # MNE moves an annotation from before the recording to its first sample: the cue is lost.
        keep = (labels >= 0) & ((onsets > 0) | (start_s >= 0))
        return onsets[keep] - int(start_s * sfreq) + round(self._cue_s * sfreq), labels[keep]

    def _signal(self, raw: Any, ch_names: tuple[str, ...]) -> Any:
        picks = [raw.ch_names.index(name) for name in ch_names]
        with moabb_settings():
            return raw.get_data(picks=picks) * self._dataset.unit_factor

    def _summary(self, subject: str, runs: list[tuple[str, str, Any]] | None = None) -> _Summary:
        if subject not in self._seen.summaries:
            self._seen.summaries[subject] = self._summarise(subject, runs or self._runs(subject))
        return self._seen.summaries[subject]

    def _summarise(self, subject: str, runs: list[tuple[str, str, Any]]) -> _Summary:
        rates = sorted({float(raw.info["sfreq"]) for _, _, raw in runs})
        ch_names = _shared([_eeg_names(raw) for _, _, raw in runs])
        if len(rates) > 1 or not ch_names:
            raise FrdwError(
                f"The runs of subject {subject} of {self.name} differ in their "
                f"{'sampling rate' if ch_names else 'EEG channels'}. "
                f"Leave it out with {self._excluding(subject)}."
            )
        # MOABB does not tell which files it read, so the digest is of what came out of them.
        content = hashlib.sha256(repr((ch_names, rates)).encode())
        for session, run, raw in runs:
            content.update(repr((session, run, raw.n_times)).encode())
            for array in (self._signal(raw, ch_names), *self._trials(raw)):
                content.update(array.tobytes())
        return _Summary(ch_names, rates[0], content.hexdigest())

    def _ch_names(self, subject: str) -> tuple[str, ...]:
        own = self._summary(subject).ch_names
        ch_names = self._seen.ch_names or self._pick(own)
        if lacking := [name for name in ch_names if name not in own]:
            raise FrdwError(
                f"Subject {subject} of {self.name} lacks channel {lacking[0]}. "
                "Choose channels that all subjects have with dataset.channels."
            )
        return ch_names

    def _pick(self, ch_names: tuple[str, ...]) -> tuple[str, ...]:
        """The user's channels, in the user's order and the dataset's spelling."""
        if not ch_names:
            raise FrdwError(
                f"The subjects of {self.name} share no EEG channel. Choose some with dataset.pool."
            )
        if self.channels is None:
            return ch_names
        spelling = {name.lower(): name for name in ch_names}
        if unknown := [name for name in self.channels if name.lower() not in spelling]:
            raise FrdwError(
                f'{self.name} has no EEG channel "{unknown[0]}". '
                f"Choose dataset.channels from: {', '.join(ch_names)}."
            )
        return tuple(dict.fromkeys(spelling[name.lower()] for name in self.channels))


def _eeg_names(raw: Any) -> tuple[str, ...]:
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return tuple(name for name, kind in kinds if kind == "eeg")


def _shared(each: list[tuple[str, ...]]) -> tuple[str, ...]:
    """The names that all have, in the order of the first."""
    common = set(each[0]).intersection(*each)
    return tuple(name for name in each[0] if name in common)
