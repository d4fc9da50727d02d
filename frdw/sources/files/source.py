"""`dataset=files`: the user's own recordings."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from frdw.conventions.channels import channel_key, match_channels
from frdw.conventions.units import parse_unit
from frdw.errors import FrdwError
from frdw.sources.base import Layout, Recording, Recordings, Source
from frdw.sources.files.catalogue import Catalogue, Settings, Sides, build_catalogue
from frdw.sources.files.contents import EegFile, ReadOptions
from frdw.sources.files.events import parse_events
from frdw.sources.files.holdout import CannotHoldOutError
from frdw.sources.files.parts import Part, find_trials
from frdw.sources.files.paths import find_files, natural_key, subjects_of
from frdw.sources.files.read import read_file
from frdw.sources.files.survey import Survey, survey
from frdw.storage import digest

# Hydra reads `1` as a number, whether it is a marker, a channel or a folder.
Name = str | int
MarkerName = str | bool | int | float

# Signals stay in memory from the survey to their loading up to this size, or are read again.
_KEPT_BYTES = 2**28


@dataclass(frozen=True, kw_only=True)
class Files(Source):
    train: Name | list[Name] | None = None
    test: Name | list[Name] | None = None
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.2
    subject_pattern: str | None = None
    events: list[MarkerName] | dict[MarkerName, MarkerName | list[MarkerName]] | None = None
    markers_from: Name | None = None
    channels: Annotated[list[Name], Field(min_length=1)] | None = None
    unit: str | None = None
    sfreq: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    stream: Name | None = None

    def __post_init__(self) -> None:
        if not _entries(self.train):
            raise FrdwError(
                "dataset=files needs dataset.train: a file, a folder, a glob or a list. "
                "`python -m frdw.describe FILE` prints a whole command."
            )
        if self.events is not None:
            parse_events(self.events)
        if self.unit is not None and parse_unit(self.unit) is None:
            raise FrdwError(f"dataset.unit={self.unit} is not allowed. Use V, mV, uV or nV.")
        keys = [channel_key(str(name)) for name in self.channels or ()]
        if len(set(keys)) < len(keys):
            raise FrdwError(f"dataset.channels={self.channels} names a channel twice.")
        for name in ("tmin", "tmax"):
            if not abs(getattr(self, name) or 0) <= 600:
                raise FrdwError(f"dataset.{name} is in seconds from the cue, and at most 600.")
        try:
            re.compile(self.subject_pattern or "")
        except re.error as error:
            raise FrdwError(f"dataset.subject_pattern is no regular expression: {error}.") from None

    def subjects(self) -> tuple[str, ...]:
        return tuple(self._paths[0])

    def layout(self, needed: tuple[str, ...]) -> Layout:
        """Reads every file, so that the channels do not depend on which subjects are tested."""
        layout, refusal = self._catalogue.layout, self._plan[1]
        unsplit = [f"Nothing can be held out. {refusal}"] if refusal else []
        return replace(layout, notes=(*self._path_notes(), *layout.notes, *unsplit))

    def markers(self) -> dict[str, list[str]]:
        """Each class's name, with its normalised markers."""
        return parse_events(self.events) if self.events is not None else self._catalogue.classes

    def fingerprint(self, subject: str) -> str:
        sides = self._catalogue.sides[subject]
        parts = [
            [
                (part.survey.digest, part.survey.file.ch_names, part.survey.file.epoching),
                (part.start, part.stop),
                [array.tolist() for array in (part.cues, part.labels, part.ends)],
            ]
            for part in (*sides.train, *sides.test)
        ]
        return digest("files", len(sides.train), parts, sides.notes, self.layout(()).ch_names)

    def load(self, subject: str) -> Recordings:
        if refusal := self._plan[1]:
            raise FrdwError(refusal)
        return self._read(self._catalogue.sides[subject])

    def load_whole(self, subject: str) -> Recordings:
        sides, classes = self._catalogue.sides[subject], self._catalogue.classes
        uncut = {part.survey.file.path: part.survey for part in (*sides.train, *sides.test)}
        parts = [find_trials(file, classes, self.tmin, self.tmax)[0] for file in uncut.values()]
        return self._read(Sides(parts, [], ()))

    def _read(self, sides: Sides) -> Recordings:
        ch_names, signals = self._catalogue.layout.ch_names, {}

        def recordings(parts: list[Part]) -> tuple[Recording, ...]:
            for path in (part.survey.file.path for part in parts):
                if path not in signals:
                    file = self._read_again(path)
                    picks = match_channels(ch_names, file.ch_names, str(path))
                    as_is = picks == list(range(len(file.ch_names)))
                    signals[path] = file.signal if as_is else file.signal[picks]
            return tuple(r for p in parts for r in p.recordings(signals[p.survey.file.path]))

        return Recordings(recordings(sides.train), recordings(sides.test), sides.notes)

    def with_events(self, events: Any) -> "Files":
        """The same files with other classes, without reading them again."""
        other = replace(self, events=events)
        vars(other).update(surveys=self.surveys, _kept=self._kept)
        return other

    @cached_property
    def surveys(self) -> dict[Path, Survey]:
        """Every file, read once."""
        surveys, n_bytes = {}, 0
        for side in self._paths:
            for path in (path for paths in side.values() for path in paths):
                file = read_file(path, self._options)
                surveys[path] = survey(file)
                if (n_bytes := n_bytes + file.signal.nbytes) <= _KEPT_BYTES:
                    file.signal.flags.writeable = False
                    self._kept[path] = file
                del file  # before the next one is read
        return surveys

    @cached_property
    def _kept(self) -> dict[Path, EegFile]:
        return {}

    def _read_again(self, path: Path) -> EegFile:
        if path in self._kept:
            return self._kept[path]
        file = read_file(path, self._options)
        if survey(file).digest != self.surveys[path].digest:
            raise FrdwError(f"{path} changed during the run. Start it again.")
        return file

    @property
    def _options(self) -> ReadOptions:
        return ReadOptions(
            unit=self.unit,
            sfreq=self.sfreq,
            channels=None if self.channels is None else tuple(map(str, self.channels)),
            markers_from=None if self.markers_from is None else str(self.markers_from),
            stream=None if self.stream is None else str(self.stream),
        )

    @cached_property
    def _paths(self) -> tuple[dict[str, list[Path]], dict[str, list[Path]]]:
        """The training files and the test files, by subject."""
        test = _distinct_files(self.test)
        train = [path for real, path in _distinct_files(self.train).items() if real not in test]
        if not train:
            raise FrdwError(
                "dataset.test names every file of dataset.train. Unset it to hold out the end."
            )
        subject_of = subjects_of([*train, *test.values()], self.subject_pattern)
        names = sorted(set(subject_of.values()), key=natural_key)
        by_train: dict[str, list[Path]] = {name: [] for name in names}
        by_test: dict[str, list[Path]] = {name: [] for name in names}
        for side, paths in ((by_train, train), (by_test, list(test.values()))):
            for path in paths:
                side[subject_of[path]].append(path)
        for key, side in (("train", by_train), ("test", by_test if test else {})):
            if lacking := [name for name, paths in side.items() if not paths]:
                raise FrdwError(
                    f"dataset.{key} has no file of subject {', '.join(lacking)}. Each subject "
                    "needs both kinds; without dataset.test, the end of its data is held out."
                )
        return by_train, by_test if test else {}

    def _path_notes(self) -> list[str]:
        train, notes = [path for paths in self._paths[0].values() for path in paths], []
        if self.test is not None and (both := len(_distinct_files(self.train)) - len(train)):
            notes.append(f"Files that dataset.test also names are only tested on ({both}).")
        if len(train) > 1 and len(self._paths[0]) == 1 and self.subject_pattern is None:
            notes.append(
                f"The {len(train)} training files count as one subject. "
                "dataset.subject_pattern tells subjects apart."
            )
        tasks = {found[1] for path in train if (found := re.search(r"_task-([^_]+)", path.name))}
        if len(tasks) > 1:
            notes.append(f"The files are of several tasks: {', '.join(sorted(tasks))}.")
        return notes

    @property
    def _catalogue(self) -> Catalogue:
        return self._plan[0]

    @cached_property
    def _plan(self) -> tuple[Catalogue, str | None]:
        """The catalogue, and why it holds nothing out if it cannot: `load_whole` does not mind."""
        train, test = (
            {subject: self._in_order(paths, given) for subject, paths in side.items()}
            for side, given in zip(self._paths, (self.train, self.test), strict=True)
        )
        classes = None if self.events is None else parse_events(self.events)
        keep_bad = self.channels is not None
        settings = Settings(classes, self.tmin, self.tmax, self.test_share, keep_bad)
        try:
            return build_catalogue(train, test, settings), None
        except CannotHoldOutError as error:
            return build_catalogue(train, test, replace(settings, test_share=0)), str(error)

    def _in_order(self, paths: list[Path], given: Name | list[Name] | None) -> list[Survey]:
        """As listed; or, for a glob or a folder, by the times in the files if they all differ."""
        surveys = [self.surveys[path] for path in paths]
        times = {survey.file.started for survey in surveys}
        if len(_entries(given)) == 1 and None not in times and len(times) == len(surveys):
            surveys.sort(key=lambda survey: survey.file.started or 0)
        return surveys


def _entries(given: Name | list[Name] | None) -> list[str]:
    entries = given if isinstance(given, list) else [given]
    return [str(entry) for entry in entries if entry not in (None, "")]


def _distinct_files(given: Name | list[Name] | None) -> dict[Path, Path]:
    """Each file as it was named, by its real path."""
    files: dict[Path, Path] = {}
    for entry in _entries(given):
        for path in find_files(entry):
            files.setdefault(path.resolve(), path)
    return files
