"""`dataset=files`: the user's own recordings."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from frdw.conventions.channels import channel_key, match_channels
from frdw.conventions.markers import normalise_marker
from frdw.conventions.quoting import override
from frdw.conventions.units import parse_unit
from frdw.errors import FrdwError
from frdw.method.paper import TRIAL_S
from frdw.notes import Note
from frdw.sources.base import Layout, Recording, Recordings, Source
from frdw.sources.files.catalogue import Catalogue, Settings, Sides, build_catalogue
from frdw.sources.files.contents import AXES, EegFile, ReadOptions
from frdw.sources.files.events.bids import recorded_classes
from frdw.sources.files.events.class_names import in_recorded_order, with_class
from frdw.sources.files.events.classes import count_markers, parse_events
from frdw.sources.files.events.sidecars import is_recording
from frdw.sources.files.parts import Part, find_trials
from frdw.sources.files.paths import find_files, natural_key, subjects_of
from frdw.sources.files.read import read_file
from frdw.sources.files.readable import left_out_notes, read_most
from frdw.sources.files.survey import Survey, survey
from frdw.sources.memory import NoRoomError, check_room
from frdw.sources.time_split import CannotHoldOutError
from frdw.storage import digest

# Hydra reads `1` as a number, whether it is a marker, a channel or a folder.
Name = str | int | float
MarkerName = str | bool | int | float

# Signals stay in memory from the survey to their loading up to this size, or are read again.
_KEPT_BYTES = 2**28
# For each value: of a signal, of a trial before and after one filter, and while it is filtered.
_SIGNAL_BYTES, _TRIAL_BYTES, _FILTERING_BYTES = 8, 8, 36


@dataclass(frozen=True, kw_only=True)
class Files(Source):
    train: Name | list[Name] | None = None
    test: Name | list[Name] | None = None
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.2
    subject_pattern: str | None = None
    class_pattern: str | None = None
    events: list[MarkerName] | dict[MarkerName, MarkerName | list[MarkerName]] | None = None
    markers_from: Name | None = None
    channels: Annotated[list[Name], Field(min_length=1)] | None = None
    unit: str | None = None
    sfreq: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    stream: Name | None = None
    signal_from: str | None = None
    axes: str | list[str] | None = None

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
        for name in ("subject_pattern", "class_pattern"):
            try:
                re.compile(getattr(self, name) or "")
            except re.error as error:
                raise FrdwError(f"dataset.{name} is no regular expression: {error}.") from None
        if self._axes is not None and sorted(self._axes) not in (sorted(AXES), sorted(AXES[1:])):
            raise FrdwError(
                "dataset.axes lists channels, samples and perhaps trials in the array's order, "
                f"as in {override('dataset.axes', AXES)}"
            )

    def subjects(self) -> tuple[str, ...]:
        return tuple(self._paths[0])

    def layout(self, needed: tuple[str, ...]) -> Layout:
        """Reads every file, so that the channels do not depend on which subjects are tested."""
        layout, refusal = self._catalogue.layout, self._plan[1]
        unsplit = (
            [Note(f"Nothing can be held out. {refusal}", "settings", details={"needs": "test"})]
            if refusal
            else []
        )
        return replace(layout, notes=(*self._path_notes, *layout.notes, *unsplit))

    def markers(self) -> dict[str, list[str]]:
        """Each class's name, with its normalised markers."""
        return parse_events(self.events) if self.events is not None else self._catalogue.classes

    def notes(self, subject: str) -> tuple[str, ...]:
        """What `load` would say of the subject's split."""
        sides = self._catalogue.sides[subject]
        return sides.whole_notes if self._plan[1] else sides.notes

    def left_out(self) -> list[str]:
        """Tell which files could not be read.

        Returns
        -------
        list of str
            Notes that name them.
        """
        return left_out_notes(self._left_out) if self._as_read else []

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
        sides = self._catalogue.sides[subject]
        runs = [part.stop - part.start for part in sides.train if not part.survey.file.epoching]
        self._check_room(subject, [*sides.train, *sides.test], max(runs, default=0))
        return self._read(sides)

    def load_whole(self, subject: str) -> Recordings:
        sides, classes = self._catalogue.sides[subject], self._catalogue.classes
        used = {part.survey.file.path for part in (*sides.train, *sides.test)}
        files = [file for side in self._ordered for file in side.get(subject, ())]
        parts = [
            find_trials(file, classes, self.tmin, self.tmax)[0]
            for file in files
            if file.file.path in used
        ]
        self._check_room(subject, parts, 0)  # a cross-validation filters them block by block
        return self._read(Sides(parts, [], sides.whole_notes))

    def _check_room(self, subject: str, parts: list[Part], n_filtered: int) -> None:
        """Refuse what cannot be read and cut into trials, filtering so many samples at once."""
        layout = self._catalogue.layout
        lengths = {part.survey.file.path: part.survey.n_times for part in parts}
        n_unread = sum(n_times for path, n_times in lengths.items() if path not in self._kept)
        tmax = min(TRIAL_S[1], layout.available_s[1]) if self.tmax is None else self.tmax
        tmin = TRIAL_S[0] if self.tmin is None else self.tmin
        n_cut = sum(int(part.whole.sum()) for part in parts) * max(tmax - tmin, 0) * layout.sfreq
        each = _SIGNAL_BYTES * n_unread + _TRIAL_BYTES * n_cut + _FILTERING_BYTES * n_filtered
        try:
            check_room(len(layout.ch_names) * each)
        except NoRoomError as error:
            raise FrdwError(f"Subject {subject} {error}") from None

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

    def with_keys(self, **keys: Any) -> "Files":
        """The same files with other classes or trials, without reading them again."""
        other = replace(self, **keys)
        for name in ("_named", "_as_read", "_kept", "_left_out"):
            vars(other)[name] = getattr(self, name)
        return other

    @cached_property
    def surveys(self) -> dict[Path, Survey]:
        """Every file, with the markers that training sees."""
        if (pattern := self.class_pattern) is None:
            return self._as_read
        return {
            path: with_class(file, pattern, self.tmin, self.tmax, self.markers_from is not None)
            for path, file in self._as_read.items()
        }

    @cached_property
    def _as_read(self) -> dict[Path, Survey]:
        surveys, n_bytes = {}, 0
        for paths in self._named:
            for file in read_most(paths, self._options, self._left_out):
                surveys[file.path] = survey(file)
                if (n_bytes := n_bytes + file.signal.nbytes) <= _KEPT_BYTES:
                    file.signal.flags.writeable = False
                    self._kept[file.path] = file
                del file  # before the next one is read
        return surveys

    @cached_property
    def _kept(self) -> dict[Path, EegFile]:
        return {}

    @cached_property
    def _left_out(self) -> dict[Path, str]:
        """The files that `_as_read` could not read, with their errors."""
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
            signal_from=self.signal_from,
            axes=self._axes,
        )

    @property
    def _axes(self) -> tuple[str, ...] | None:
        return None if self.axes is None else tuple(re.findall(r"\w+", str(self.axes)))

    @cached_property
    def _named(self) -> tuple[list[Path], list[Path]]:
        """The training files and the test files, before any is read."""
        test = _distinct_files(self.test, self.markers_from)
        named = _distinct_files(self.train, self.markers_from)
        train = [path for real, path in named.items() if real not in test]
        if not train:
            raise FrdwError(
                "dataset.test names every file of dataset.train. Unset it to hold out the end."
            )
        return train, list(test.values())

    @cached_property
    def _paths(self) -> tuple[dict[str, list[Path]], dict[str, list[Path]]]:
        """The training files and the test files that can be read, by subject."""
        train, test = ([path for path in side if path in self._as_read] for side in self._named)
        subject_of = subjects_of([*train, *test], self.subject_pattern)
        names = sorted(set(subject_of.values()), key=natural_key)
        by_train: dict[str, list[Path]] = {name: [] for name in names}
        by_test: dict[str, list[Path]] = {name: [] for name in names}
        for side, paths in ((by_train, train), (by_test, test)):
            for path in paths:
                side[subject_of[path]].append(path)
        for key, side in (("train", by_train), ("test", by_test if test else {})):
            if lacking := [name for name, paths in side.items() if not paths]:
                causes = "".join(f" {note}" for note in self.left_out())
                raise FrdwError(
                    f"dataset.{key} has no file of subject {', '.join(lacking)}. Each subject "
                    "needs both kinds; without dataset.test, the end of its data is held out."
                    f"{causes}"
                )
        return by_train, by_test if test else {}

    @cached_property
    def _path_notes(self) -> list[str]:
        train = [path for paths in self._paths[0].values() for path in paths]
        notes = self.left_out()
        both = len(_distinct_files(self.train, self.markers_from)) - len(self._named[0])
        if self.test is not None and both:
            notes.append(f"Files that dataset.test also names are only tested on ({both}).")
        named = (path for entry in _entries(self.train) for path in find_files(entry, True))
        read = {path.resolve() for path in (*self.surveys, *self._left_out)}
        if others := [path for path in named if path.resolve() not in read]:
            more = f" and {len(others) - 5} more" if others[5:] else ""
            listed = ", ".join(
                path.name if is_recording(path) else f"{path.name} (few or no EEG samples)"
                for path in others[:5]
            )
            notes.append(f"Not taken for recordings: {listed}{more}.")
        if len(train) > 1 and len(self._paths[0]) == 1 and self.subject_pattern is None:
            notes.append(
                f"The {len(train)} training files count as one subject. "
                "dataset.subject_pattern tells subjects apart."
            )
        if (pattern := self.class_pattern) and not all(
            in_recorded_order(files, pattern)[1] or len(files) == len(self._catalogue.classes)
            for files in self._ordered[0].values()
        ):
            notes.append(
                "The files do not tell in which order the classes were recorded. If one came "
                "after another, drift alone may explain the score."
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
        train, test = self._ordered
        classes = None if self.events is None else parse_events(self.events)
        if self.class_pattern is not None:
            found = list(count_markers([file.file.markers for file in self.surveys.values()]))
            present = set(map(normalise_marker, found))
            absent = [name for name, keys in (classes or {}).items() if present.isdisjoint(keys)]
            if absent and found:
                raise FrdwError(
                    f"There is no class {' or '.join(absent)}; the names give {', '.join(found)}. "
                    "Choose among those with dataset.events."
                )
            if classes is None and len(found) < 2:
                raise FrdwError(
                    f"dataset.class_pattern={self.class_pattern} must find two classes or more, "
                    f"but finds {', '.join(found) or 'none'} in paths such as "
                    f"{next(iter(self.surveys))}."
                )
            classes = classes or parse_events(found)
        elif classes is None and (shown := recorded_classes(next(iter(self.surveys)))):
            classes = parse_events(shown)
        keep_bad = self.channels is not None
        settings = Settings(classes, self.tmin, self.tmax, self.test_share, keep_bad)
        try:
            return build_catalogue(train, test, settings), None
        except CannotHoldOutError as error:
            unsplit = build_catalogue(train, test, replace(settings, test_share=0))
            parts = [part for sides in unsplit.sides.values() for part in sides.train]
            advice = "dataset.events names the classes."
            if self.class_pattern is not None and any(len(part.cues) > 1 for part in parts):
                advice += " A lower dataset.tmax cuts a block into more trials."
            return unsplit, f"{error} {advice}"

    @cached_property
    def _ordered(self) -> list[dict[str, list[Survey]]]:
        return [
            {subject: self._in_order(paths, given) for subject, paths in side.items()}
            for side, given in zip(self._paths, (self.train, self.test), strict=True)
        ]

    def _in_order(self, paths: list[Path], given: Name | list[Name] | None) -> list[Survey]:
        """As listed; or, for a glob or a folder, by the times in the files if they all differ."""
        surveys = [self.surveys[path] for path in paths]
        if self.class_pattern is not None:
            return in_recorded_order(surveys, self.class_pattern)[0]
        times = {survey.file.started for survey in surveys}
        if len(_entries(given)) == 1 and None not in times and len(times) == len(surveys):
            surveys.sort(key=lambda survey: survey.file.started or 0)
        return surveys


def _entries(given: Name | list[Name] | None) -> list[str]:
    entries = given if isinstance(given, list) else [given]
    return [str(entry) for entry in entries if entry not in (None, "")]


def _distinct_files(given: Name | list[Name] | None, markers_from: Name | None) -> dict[Path, Path]:
    """Each file as it was named, by its real path."""
    files: dict[Path, Path] = {}
    for entry in _entries(given):
        for path in find_files(entry):
            files.setdefault(path.resolve(), path)
    labels = Path(str(markers_from)).name
    files = {real: path for real, path in files.items() if path.name != labels} or files
    if len(_entries(given)) > 1:  # a shell expands *.csv to the files of labels too
        return {real: path for real, path in files.items() if is_recording(path)} or files
    return files
