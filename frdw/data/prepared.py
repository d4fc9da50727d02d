"""Each subject's trials, prepared once and cached by content and settings."""

import contextlib
from collections import Counter
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from frdw.data.trials import Cut, Trials, cut_trials
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Source
from frdw.storage import code_digest, digest, read_arrays, write_arrays


@dataclass(frozen=True)
class SubjectTrials:
    train: Trials
    test: Trials
    notes: tuple[str, ...]


class PreparedData:
    """Parallel jobs may prepare a subject twice, but each write is atomic and they agree."""

    def __init__(self, source: Source, layout: Layout, cut: Cut, cache_dir: Path) -> None:
        self._source, self._layout, self._cut, self._folder = source, layout, cut, cache_dir
        self._keys: dict[str, str] = {}

    def key(self, subject: str) -> str:
        """Differs whenever the subject's trials might."""
        if subject not in self._keys:
            layout = self._layout
            self._keys[subject] = digest(
                code_digest("data", "dsp", "conventions", "sources"),
                subject,
                self._source.fingerprint(subject),
                (layout.classes, layout.ch_names, layout.sfreq),
                self._cut,
            )
        return self._keys[subject]

    def load(self, subject: str) -> SubjectTrials:
        path = self._folder / f"{self.key(subject)}.npz"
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
        return prepared

    def _prepare(self, subject: str) -> SubjectTrials:
        recordings = self._source.load(subject)
        notes, sides = list(recordings.notes), []
        for side, group in (("training", recordings.train), ("test", recordings.test)):
            trials, dropped = cut_trials(
                group, self._cut, len(self._layout.ch_names), for_training=side == "training"
            )
            if not trials.scored.any():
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
