"""Each subject's trials, prepared once and cached by content and settings."""

import contextlib
from collections import Counter
from dataclasses import dataclass, fields

import numpy as np

from frdw.conventions.own_code import own_code
from frdw.data.cache import Cache
from frdw.data.keys import trials_key
from frdw.data.trials import Cut, Trials, cut_trials
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Source
from frdw.storage import read_arrays, write_arrays


@dataclass(frozen=True)
class SubjectTrials:
    train: Trials
    test: Trials
    notes: tuple[str, ...]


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
        self._in_memory: dict[str, SubjectTrials] = {}

    def key(self, subject: str) -> str:
        """Differs whenever the subject's trials might."""
        if subject not in self._keys:
            layout, kind = self.layout, type(self.source)
            # Only our own classes' fingerprints are known to cover all that their `load` does.
            with self._errors(subject):
                content = (kind if self._is_ours else Source).fingerprint(self.source, subject)
            self._keys[subject] = trials_key(
                (kind.__qualname__, subject, content, self._whole),
                (layout.classes, layout.ch_names, layout.sfreq),
                self.cut,
            )
        return self._keys[subject]

    def load(self, subject: str) -> SubjectTrials:
        if self._cache is None:
            if subject not in self._in_memory:
                self._in_memory[subject] = self._prepare(subject)
            return self._in_memory[subject]
        path = self._cache.entry("trials", f"{self.key(subject)}.npz")
        with contextlib.suppress(OSError, ValueError, KeyError):  # absent or damaged: made anew
            stored = read_arrays(path)
            train, test = (
                Trials(*(stored[f"{side}.{field.name}"] for field in fields(Trials)))
                for side in ("train", "test")
            )
            return SubjectTrials(train, test, tuple(stored["notes"].tolist()))
        prepared = self._prepare(subject)
        arrays = {f"train.{name}": array for name, array in vars(prepared.train).items()}
        arrays |= {f"test.{name}": array for name, array in vars(prepared.test).items()}
        with contextlib.suppress(OSError):  # a full or read-only cache only costs time
            write_arrays(path, {**arrays, "notes": np.array(prepared.notes, dtype=str)})
        self._cache.prune()
        return prepared

    def _errors(self, subject: str) -> contextlib.AbstractContextManager[None]:
        what = f"Loading subject {subject} of {type(self.source).__name__}"
        return contextlib.nullcontext() if self._is_ours else own_code(what)

    def _prepare(self, subject: str) -> SubjectTrials:
        with self._errors(subject):
            recordings = (self.source.load_whole if self._whole else self.source.load)(subject)
        notes, sides = list(recordings.notes), []
        for side, group in (("training", recordings.train), ("test", recordings.test)):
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
        return SubjectTrials(sides[0], sides[1], tuple(notes))


def _counts(dropped: Counter[str]) -> str:
    return ", ".join(f"{count} {reason}" for reason, count in dropped.items())
