"""Each subject's trials, prepared once and cached by content and settings."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from frdw.conventions.own_code import own_code
from frdw.data.cache import Cache
from frdw.data.folds import choose_blocks
from frdw.data.keys import subject_key, trials_key
from frdw.data.leaks import check_subject, find_twins
from frdw.data.splits import Split, split_off_validation
from frdw.data.trials import cut_trials, opening_of, preprocessed, whole_trials, with_sessions
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.method.settings import Settings
from frdw.method.trials import Trials
from frdw.sources.base import Recording, Source
from frdw.sources.time_split import cut_between_trials
from frdw.storage import read_arrays, write_arrays

# With a cache, the first subjects stay in memory up to this size, and of the others the latest.
KEPT_BYTES = 500_000_000


@dataclass(frozen=True)
class SubjectTrials:
    train: Trials
    test: Trials
    notes: tuple[str, ...]
    landmarks: IntArray  # by which a copy of the subject is found
    opening: tuple[Recording, ...] = ()  # the test recordings, up to the end of their first trials

    @property
    def n_bytes(self) -> int:
        return sum(side.raw.nbytes + side.filtered.nbytes for side in (self.train, self.test))

    def fold(self, block: int) -> "SubjectTrials":
        """For cross-validation, where both sides have every trial: test one block."""
        is_tested = np.asarray(self.test.blocks) == block
        train = self.train.select(np.asarray(self.train.blocks) != block)
        # The opening serves the fold that tests its first trials, as far as that fold's trials go.
        n_left, opening = int(np.argmin(np.append(is_tested, False))), []
        for recording in self.opening:
            if 0 < len(recording.cues) <= n_left:
                opening.append(recording)
            n_left -= len(recording.cues)
        return replace(self, train=train, test=self.test.select(is_tested), opening=tuple(opening))


class PreparedData:
    """Parallel jobs may prepare a subject twice, but each write is atomic and they agree."""

    def __init__(
        self,
        source: Source,
        subjects: tuple[str, ...],
        settings: Settings,
        cache: Cache | None = None,
        whole: bool = False,
        folds: int = 0,
    ) -> None:
        """`subjects` are those in use. With `whole`, every trial is a training trial. With `folds`,
        the recordings are cut into so many blocks for a cross-validation."""
        self.source, self.subjects, self.settings = source, subjects, settings
        self._cache, self._whole, self.folds = cache, whole, folds
        self._is_ours = type(source).__module__.startswith("frdw.")
        self._keys: dict[str, str] = {}
        self._kept: dict[str, SubjectTrials] = {}
        self._latest: dict[str, SubjectTrials] = {}
        self._splits: dict[tuple[str, int | None], Split] = {}
        self._landmarks: dict[str, IntArray] = {}  # until all subjects have been compared
        self._twins: str | None = None  # which subjects share signal; empty if none do

    def __getstate__(self) -> dict[str, Any]:
        """Another process reads the trials from the cache."""
        return vars(self) | ({"_kept": {}, "_latest": {}} if self._cache else {})

    def key(self, subject: str) -> str:
        """Differs whenever the subject's trials might."""
        if subject not in self._keys:
            settings, kind = self.settings, type(self.source)
            with self._errors(subject):
                content = subject_key(self.source, subject)
            self._keys[subject] = trials_key(
                (kind.__qualname__, subject, content, self._whole),
                (self.folds, self.source.validation if self.folds else None),
                (settings.classes, settings.ch_names, settings.preprocessing, settings.filter),
                (settings.start_samples, settings.trial_samples),
            )
        return self._keys[subject]

    def load(self, subject: str, fold: int | None = None) -> SubjectTrials:
        if (trials := self._kept.get(subject) or self._latest.get(subject)) is None:
            self._latest.clear()
            trials = self._compared(subject, self._fetch(subject))
            size = sum(each.n_bytes for each in (trials, *self._kept.values()))
            (self._latest if self._cache and size > KEPT_BYTES else self._kept)[subject] = trials
        return trials if fold is None else trials.fold(fold)

    def check_subjects_differ(self) -> None:
        """Refuse to test across subjects if two of them share signal."""
        for subject in self.subjects:
            if self._twins is None and subject not in self._landmarks:
                self.load(subject)
        if self._twins:
            raise FrdwError(
                f"{self._twins}, so one person would both train and test. Leave one of them out."
            )

    def _compared(self, subject: str, trials: SubjectTrials) -> SubjectTrials:
        """The last subject to be loaded gets a note if any two share signal."""
        if self._twins is not None or len(self.subjects) < 2:
            return trials
        self._landmarks[subject] = trials.landmarks
        if len(self._landmarks) < len(self.subjects):
            return trials

        def signals(name: str) -> tuple[FloatArray, FloatArray]:
            loaded = trials if name == subject else self._kept.get(name) or self._fetch(name)
            return loaded.train.raw, loaded.test.raw

        twins = find_twins(self._landmarks, signals, self.settings.sfreq)
        self._landmarks, self._twins = {}, ""
        if twins is None:
            return trials
        self._twins = f"Subject {twins[1]} holds the same signal as subject {twins[0]}"
        return replace(trials, notes=(*trials.notes, f"{self._twins}, in whole or in part."))

    def split(self, subject: str, fold: int | None = None) -> Split:
        """Made once, for all the folds that train on the subject."""
        if (subject, fold) not in self._splits:
            self._splits[subject, fold] = split_off_validation(
                subject,
                partial(self._training, subject, fold),
                self.settings,
                self.source.validation,
            )
        return self._splits[subject, fold]

    def _training(self, subject: str, fold: int | None) -> Trials:
        """Spares reading the test trials, where it can."""
        if self._cache and fold is None and subject not in self._kept | self._latest:
            with contextlib.suppress(OSError, ValueError, KeyError):
                return _side(read_arrays(self._path(self._cache, subject), "train."), "train")
        return self.load(subject, fold).train

    def _path(self, cache: Cache, subject: str) -> Path:
        return cache.entry("trials", f"{self.key(subject)}.npz")

    def _fetch(self, subject: str) -> SubjectTrials:
        if self._cache is None:
            return self._prepare(subject)
        path = self._path(self._cache, subject)
        with contextlib.suppress(OSError, ValueError, KeyError):  # absent or damaged: made anew
            stored = read_arrays(path)
            sides = _side(stored, "train"), _side(stored, "test")
            opening = tuple(
                Recording(stored[f"opening.{i}.signal"], cues, np.zeros_like(cues))
                for i in range(int(stored["n_opening"]))
                for cues in [stored[f"opening.{i}.cues"]]
            )
            return SubjectTrials(
                *sides, tuple(stored["notes"].tolist()), stored["landmarks"], opening
            )
        prepared = self._prepare(subject)
        arrays = {f"train.{name}": array for name, array in prepared.train.arrays().items()}
        arrays |= {f"test.{name}": array for name, array in prepared.test.arrays().items()}
        arrays["landmarks"] = prepared.landmarks
        arrays["n_opening"] = np.array(len(prepared.opening))
        for i, recording in enumerate(prepared.opening):
            arrays |= {f"opening.{i}.signal": recording.signal, f"opening.{i}.cues": recording.cues}
        with contextlib.suppress(OSError):  # a full or read-only cache only costs time
            write_arrays(path, {**arrays, "notes": np.array(prepared.notes, dtype=str)})
        self._cache.prune()
        return prepared

    def _errors(self, subject: str) -> contextlib.AbstractContextManager[None]:
        what = f"Loading subject {subject} of {type(self.source).__name__}"
        return contextlib.nullcontext() if self._is_ours else own_code(what)

    def _prepare(self, subject: str) -> SubjectTrials:
        settings, whole = self.settings, self._whole or self.folds
        with self._errors(subject):
            loaded = (self.source.load_whole if whole else self.source.load)(subject)
        notes, recorded = list(loaded.notes), with_sessions(loaded.train, loaded.test)
        train, test = (preprocessed(side, settings) for side in recorded)
        inspected, blocks = train, None
        if self.folds:
            pieces, blocks = self._in_blocks(subject, recorded[0], train, notes)
            recorded = pieces, pieces
            train = test = preprocessed(pieces, settings)
        training, from_training = self._cut(subject, train, "training", blocks)
        tested, from_test = self._cut(subject, test, "test", blocks)
        sides = training, tested
        dropped = {"training trials": from_training, "test trials": from_test}
        if self.folds:  # both sides have every trial
            dropped = {"trials": from_test, "training trials": from_training - from_test}
        notes += dropped_notes(subject, dropped)
        if settings.preprocessing and settings.preprocessing.is_stateful:
            self._check_as_recorded(subject, recorded, blocks)
        signals = sides[0].raw, sides[1].raw
        marks = check_subject(subject, (train, test), signals, sides[1].blocks, settings, notes)
        self._inspect(subject, inspected)
        opening = opening_of(recorded[1], test, settings)
        return SubjectTrials(sides[0], sides[1], tuple(notes), marks, opening)

    def _inspect(self, subject: str, training: Sequence[Recording]) -> None:
        """For a subclass to look at the preprocessed recordings while they are in memory."""

    def _cut(
        self,
        subject: str,
        recordings: Sequence[Recording],
        side: str,
        blocks: IntArray | None,
    ) -> tuple[Trials, Counter[str]]:
        trials, dropped = cut_trials(recordings, self.settings, side == "training", blocks)
        if not trials.scored.any() and (recordings or not (self._whole and side == "test")):
            cause = f" ({_counts(dropped)} dropped)" if dropped else ""
            raise FrdwError(
                f"Subject {subject} has no whole {side} trial{cause}. Check the markers, and "
                "that dataset.tmin and dataset.tmax lie within a trial."
            )
        return trials, dropped

    def _check_as_recorded(
        self,
        subject: str,
        recorded: tuple[Sequence[Recording], Sequence[Recording]],
        blocks: IntArray | None,
    ) -> None:
        """Resampling makes two copies of a signal differ if they start at different samples."""
        n_recorded = self.settings.to_input(self.settings.trial_samples)
        settings = self.settings.as_recorded(n_recorded - 2)  # whichever way it was rounded
        train, test = (cut_trials(recorded[i], settings, not i, blocks)[0] for i in (0, 1))
        check_subject(subject, recorded, (train.raw, test.raw), test.blocks, settings, [])

    def _in_blocks(
        self,
        subject: str,
        recorded: tuple[Recording, ...],
        recordings: tuple[Recording, ...],
        notes: list[str],
    ) -> tuple[tuple[Recording, ...], IntArray | None]:
        """Cut the `recorded` ones where a block ends. Returns the pieces, and each one's block."""
        settings, sizes = self.settings, [len(recording.cues) for recording in recordings]
        firsts = zip(np.cumsum([0, *sizes]), recordings, strict=False)
        usable = [
            at + i for at, run in firsts for i in whole_trials(run, settings, True, Counter())
        ]
        if not usable:
            return recorded, None  # which `_cut` refuses
        labels = np.concatenate([recording.labels for recording in recordings])[usable]
        runs = np.repeat(np.arange(len(sizes)), sizes)[usable]
        chosen, what = choose_blocks(
            labels, runs, settings.classes, self.folds, self.source.validation, f"Subject {subject}"
        )
        notes.append(f"Subject {subject}: {what}.")
        # A trial that cannot be trained on goes with the next one that can.
        blocks = chosen[np.minimum(np.searchsorted(usable, np.arange(sum(sizes))), len(usable) - 1)]
        pieces = list(
            cut_between_trials(
                recorded,
                blocks,
                lead_samples=settings.to_input(max(-settings.start_samples, 0)),
                imagery_samples=settings.to_input(settings.start_samples + settings.trial_samples),
            )
        )
        return tuple(piece for _, piece in pieces), np.array([block for block, _ in pieces])


def _side(stored: dict[str, Any], side: str) -> Trials:
    names = [name for name in stored if name.startswith(f"{side}.")]
    return Trials(**{name.removeprefix(f"{side}."): stored[name] for name in names})


def dropped_notes(subject: str, dropped: dict[str, Counter[str]]) -> list[str]:
    """A note for each kind of trial, such as "test trials", of which any were dropped."""
    return [
        f"Subject {subject}: dropped {what}, {_counts(counts)}."
        for what, counts in dropped.items()
        if counts
    ]


def _counts(dropped: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items())
