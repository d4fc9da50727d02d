"""Each subject's trials, prepared once and cached by content and settings."""

import contextlib
from collections import Counter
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
from frdw.data.trials import Cut, cut_trials, opening_of, whole_trials
from frdw.dsp.arrays import FloatArray, IntArray
from frdw.errors import FrdwError
from frdw.method.trials import Trials
from frdw.sources.base import Layout, Recording, Source
from frdw.sources.time_split import cut_between_trials
from frdw.storage import read_arrays, write_arrays

# With a cache, the first subjects stay in memory up to this size, and of the others the latest.
KEPT_BYTES = 500_000_000


@dataclass(frozen=True)
class SubjectTrials:
    train: Trials
    test: Trials
    notes: tuple[str, ...]
    # For cross-validation both sides have every trial, and these are each side's blocks.
    train_blocks: IntArray
    test_blocks: IntArray
    landmarks: IntArray  # by which a copy of the subject is found
    opening: tuple[Recording, ...] = ()  # the test recordings, up to the end of their first trials

    @property
    def n_bytes(self) -> int:
        return sum(side.raw.nbytes + side.filtered.nbytes for side in (self.train, self.test))

    def fold(self, block: int) -> "SubjectTrials":
        train, test = self.train_blocks != block, self.test_blocks == block
        blocks = self.train_blocks[train], self.test_blocks[test]
        sides = self.train.select(train), self.test.select(test)
        return SubjectTrials(*sides, self.notes, *blocks, self.landmarks)


class PreparedData:
    """Parallel jobs may prepare a subject twice, but each write is atomic and they agree."""

    def __init__(
        self,
        source: Source,
        layout: Layout,
        subjects: tuple[str, ...],
        cut: Cut,
        cache: Cache | None,
        whole: bool = False,
    ) -> None:
        """`subjects` are those in use. With `whole`, every trial is a training trial."""
        self.source, self.layout, self.subjects, self.cut = source, layout, subjects, cut
        self._cache, self._whole = cache, whole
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
            layout, kind = self.layout, type(self.source)
            with self._errors(subject):
                content = subject_key(self.source, subject)
            self._keys[subject] = trials_key(
                (kind.__qualname__, subject, content, self._whole),
                self.source.validation if self.cut.folds else None,
                (layout.classes, layout.ch_names, layout.sfreq),
                self.cut,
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

        twins = find_twins(self._landmarks, signals, self.layout.sfreq)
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
                self.layout,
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
            blocks = stored["train_blocks"], stored["test_blocks"]
            opening = tuple(
                Recording(stored[f"opening.{i}.signal"], cues, np.zeros_like(cues))
                for i in range(int(stored["n_opening"]))
                for cues in [stored[f"opening.{i}.cues"]]
            )
            return SubjectTrials(
                *sides, tuple(stored["notes"].tolist()), *blocks, stored["landmarks"], opening
            )
        prepared = self._prepare(subject)
        arrays = {f"train.{name}": array for name, array in prepared.train.arrays().items()}
        arrays |= {f"test.{name}": array for name, array in prepared.test.arrays().items()}
        arrays |= {"train_blocks": prepared.train_blocks, "test_blocks": prepared.test_blocks}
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
        whole = self._whole or self.cut.folds
        with self._errors(subject):
            recordings = (self.source.load_whole if whole else self.source.load)(subject)
        notes, sides = list(recordings.notes), []
        train, test = recordings.train, recordings.test
        blocks: list[IntArray] = [np.empty(0, dtype=np.int64)] * 2
        if self.cut.folds:
            train, blocks = self._in_blocks(subject, train, notes)
            test = train
        for side, group in (("training", train), ("test", test)):
            trials, dropped = cut_trials(
                group, self.cut, len(self.layout.ch_names), for_training=side == "training"
            )
            if not trials.scored.any() and not (self._whole and side == "test"):
                cause = f" ({_counts(dropped)} dropped)" if dropped else ""
                raise FrdwError(
                    f"Subject {subject} has no whole {side} trial{cause}. Check the markers, and "
                    "that dataset.tmin and dataset.tmax lie within a trial."
                )
            if dropped:
                notes.append(f"Subject {subject}: dropped {side} trials, {_counts(dropped)}.")
            sides.append(trials)
        signals = sides[0].raw, sides[1].raw
        marks = check_subject(subject, (train, test), signals, blocks[1], self.cut, notes)
        opening = opening_of(test, self.cut)
        return SubjectTrials(sides[0], sides[1], tuple(notes), blocks[0], blocks[1], marks, opening)

    def _in_blocks(
        self, subject: str, recordings: tuple[Recording, ...], notes: list[str]
    ) -> tuple[tuple[Recording, ...], list[IntArray]]:
        """Recordings cut where a block ends, and the blocks of the training and the test trials."""
        cut, sizes = self.cut, [len(recording.cues) for recording in recordings]
        firsts = zip(np.cumsum([0, *sizes]), recordings, strict=False)
        usable = [at + i for at, run in firsts for i in whole_trials(run, cut, True, Counter())]
        if not usable:
            return recordings, []  # which `_prepare` refuses
        labels = np.concatenate([recording.labels for recording in recordings])[usable]
        runs = np.repeat(np.arange(len(sizes)), sizes)[usable]
        chosen, what = choose_blocks(
            labels,
            runs,
            self.layout.classes,
            cut.folds,
            self.source.validation,
            f"Subject {subject}",
        )
        notes.append(f"Subject {subject}: {what}.")
        # A trial that cannot be trained on goes with the next one that can.
        blocks = chosen[np.minimum(np.searchsorted(usable, np.arange(sum(sizes))), len(usable) - 1)]
        pieces = list(
            cut_between_trials(
                recordings,
                blocks,
                lead_samples=max(-cut.start_samples, 0),
                imagery_samples=cut.start_samples + cut.n_samples,
            )
        )
        by_side = [
            [block for block, piece in pieces for _ in whole_trials(piece, cut, side, Counter())]
            for side in (True, False)
        ]
        return tuple(piece for _, piece in pieces), [np.array(side) for side in by_side]


def _side(stored: dict[str, Any], side: str) -> Trials:
    names = [name for name in stored if name.startswith(f"{side}.")]
    return Trials(**{name.removeprefix(f"{side}."): stored[name] for name in names})


def _counts(dropped: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items())
