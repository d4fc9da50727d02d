"""Files that are no recordings, and the labels or events that they hold for one beside them."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from frdw.conventions.channels import is_electrode
from frdw.sources.files.arrays import array_roles as roles
from frdw.sources.files.arrays.array_roles import identity, words
from frdw.sources.files.arrays.variables import Variables, load_variables, take
from frdw.sources.files.contents import Marker, Parsed, UnreadableError
from frdw.sources.files.events.event_lists import EventList, from_arrays, place
from frdw.sources.files.events.event_tables import Rows, from_rows, read_rows, rows_about
from frdw.sources.files.formats import ARRAYS, READERS, TABLE, header_of, suffix_of
from frdw.sources.files.tables.dialect import is_number

# Larger files are recordings, and are not opened to find out.
_NAMED_BYTES, _UNNAMED_BYTES = 2**25, 2**18
_SHORT_BYTES = 2**14
_FEWEST_ROWS, _FEWEST_NUMBERS = 30, 200
_MOST_LABELS = 20


def _says_labels(name: str) -> bool:
    return not roles.LABEL_WORDS.isdisjoint(words(name))


def is_recording(path: Path) -> bool:
    """False for a file of labels, events or notes. A damaged file passes, to be refused by name."""
    named, reader = _says_labels(path.stem), READERS.get(suffix_of(path) or "")
    motion = re.fullmatch(r"(.*)\.md(\.[be]df)", path.name, re.I)  # EmotivPRO's
    if motion and path.with_name(motion[1] + motion[2]).exists():
        return False
    with suppress(UnreadableError, OSError):
        if not 0 < path.stat().st_size <= (_NAMED_BYTES if named else _UNNAMED_BYTES):
            return True
        if reader == ARRAYS:
            variables = load_variables(path)
            unseen = not named and any(array is None for array in variables.values())
            return unseen or bool(roles.possible_signals(variables))
        if reader == TABLE:
            try:
                rows = read_rows(path)
            except UnreadableError:  # a short list is blamed when its recording is read
                return not named or path.stat().st_size > _SHORT_BYTES
            return _has_samples(rows, named)
    return not re.fullmatch(r"(.*[_-])?evt\.[be]df", path.name, re.I)  # Neuracle's


def _has_samples(rows: Rows, named: bool) -> bool:
    if len(rows) > _FEWEST_ROWS and any(is_electrode(cell) for row in rows[:5] for cell in row):
        return True
    if sum(is_number(cell) for row in rows[:500] for cell in row) < _FEWEST_NUMBERS:
        return False
    if named and len(rows[-1]) <= 3:  # too narrow for more than labels, if one column has few
        return all(len(set(column)) > _MOST_LABELS for column in zip(*rows[-500:], strict=False))
    # Among samples a label seldom changes. Among events it does so all the time.
    labels = np.array(from_rows(rows, None).labels)
    listed = np.mean(labels[1:] != labels[:-1]) > 0.2 and len(set(labels)) <= _MOST_LABELS
    return not listed or (not named and is_number(rows[0][0]))


def variables_beside(path: Path) -> Variables:
    """Those of the files that complete a file of arrays, such as its labels or its header."""
    variables: Variables = {}
    for other in (other for other, is_own in _neighbours(path) if is_own):
        reader = READERS[suffix_of(other) or ""]
        if reader == TABLE:
            with suppress(UnreadableError):  # `markers_beside` tells what is wrong
                events = from_rows(read_rows(other), None)
                if events.onsets is None:  # their number may settle the axes
                    variables["y"] = np.array(events.labels)
        elif reader == ARRAYS:
            loaded = load_variables(other)
            role = "y" if set(words(other.stem)).isdisjoint(roles.ONSETS) else "onsets"
            if other.suffix == ".npy":
                loaded = {role: loaded.get(other.stem)}
            elif len(loaded) == 1 and _says_labels(other.stem) and not _says_labels(*loaded):
                loaded[role] = next(iter(loaded.values()))  # the file's name says what it is
            variables |= loaded
    return variables


def named_label_file(path: Path, markers_from: str | None) -> Path | None:
    """The file that `markers_from` names, unless its name ties it to another recording.

    Parameters
    ----------
    path : Path
        The recording.
    markers_from : str or None
        A file is looked for from the recording's folder, and then from the current one.

    Returns
    -------
    Path or None
        None also if it names no file, but perhaps a column or a variable.
    """
    if not markers_from or not suffix_of(Path(markers_from)):
        return None
    for other in (path.parent / markers_from, Path(markers_from)):
        if other.is_file() and not other.samefile(path):
            # One setting serves every recording, so `run1_events.csv` stands for the others' too.
            its = identity(other.stem)
            namesakes = (path.parent / n for n in _index(path.parent).by_identity.get(its, ()))
            owners = [file for file in namesakes if not file.samefile(other) and _is_rival(file)]
            return None if its and its != identity(path.stem) and owners else other
    return None


def markers_in(other: Path, path: Path, parsed: Parsed) -> list[Marker]:
    """A recording's markers by a file of labels that the user named.

    Parameters
    ----------
    other : Path
        The file of labels. A table may list the events of several recordings.
    path : Path
        The recording.
    parsed : Parsed
        What it holds. It gains a note, and `label_file` if all the labels are taken.

    Returns
    -------
    list of Marker
    """
    is_own = (other.resolve(), True) in ((file.resolve(), own) for file, own in _neighbours(path))
    try:
        events = None if is_own else _events(other, path, parsed, False, None)
        if events is None and (is_own or not _lists_files(other)):
            events, parsed.label_file = _all_events(other, None), other.resolve()
    except UnreadableError as error:
        raise UnreadableError(f"is to be labelled by {other.name}, which {error}") from error
    if not events or not events.labels:
        raise UnreadableError(
            f"has no labels in {other.name}. That should hold one variable, or one named labels, "
            "or a table with rows about this recording."
        )
    parsed.notes.append(f"Markers come from {other.name}.")
    return place(events, parsed, other.name)


def count_labels(other: Path) -> int | None:
    """Count the labels in a file that the user named.

    Parameters
    ----------
    other : Path
        The file of labels.

    Returns
    -------
    int or None
        None if they are those of several recordings, or unreadable: `markers_in` tells why.
    """
    with suppress(UnreadableError):
        events = None if _lists_files(other) else _all_events(other, None)
        return len(events.labels) if events else None
    return None


def _lists_files(other: Path) -> bool:
    if READERS[suffix_of(other) or ""] != TABLE:
        return False
    return any(re.search("file|path", name, re.I) for row in read_rows(other)[:1] for name in row)


def markers_beside(path: Path, parsed: Parsed, column: str | None) -> list[Marker] | None:
    """The recording's markers by a file beside it, if one speaks of it."""
    for other, is_own in _neighbours(path):
        if is_own and parsed.variables and READERS[suffix_of(other) or ""] == ARRAYS:
            continue  # read with it
        wanted = None if suffix_of(Path(column or "")) else column
        try:
            events = _events(other, path, parsed, is_own, wanted)
        except UnreadableError as error:
            if is_own:
                raise UnreadableError(f"lies beside {other.name}, which {error}") from error
            continue
        if events and events.labels:
            markers = place(events, parsed, other.name)
            parsed.notes.append(f"Markers come from {other.name}.")
            return markers
    return None


def _events(
    other: Path, path: Path, parsed: Parsed, is_own: bool, column: str | None
) -> EventList | None:
    if READERS[suffix_of(other) or ""] == TABLE and not is_own:
        rows = read_rows(other)
        return rows_about(rows, from_rows(rows, column), path, parsed)
    return _all_events(other, column) if is_own else None


def _all_events(other: Path, column: str | None) -> EventList | None:
    reader = READERS[suffix_of(other) or ""]
    if reader == TABLE:
        return from_rows(read_rows(other), column)
    if reader == ARRAYS:
        variables = load_variables(other)
        only = next(iter(variables)) if len(variables) == 1 else None
        if not (name := column or only or roles.find(variables, "", roles.LABELS)):
            return None
        onsets = variables.get(roles.find(variables, "", roles.ONSETS) or "")
        return from_arrays(name, take(variables, name), onsets, [])
    if other.suffix.lower() not in (".edf", ".bdf"):
        return None
    from frdw.sources.files.readers.mne_formats import annotations_of

    return annotations_of(other)


def own_label_file(path: Path) -> Path | None:
    return next((other for other, is_own in _neighbours(path) if is_own), None)


def _neighbours(path: Path) -> Iterator[tuple[Path, bool]]:
    """Files of labels near a recording, and whether each is its own or may serve several."""
    path = path.absolute()
    home, own = path.parent, identity(path.stem)
    for folder in (home, *(home / name for name in _index(home).labelling)):
        for name in _index(folder).by_identity.get(own, ()):
            other = folder / name
            belongs = _says_labels(other.stem) or other.suffix.lower() == ".mat"
            if other != path and belongs and not is_recording(other):
                yield other, True
    for folder in (home, home.parent):
        index = _index(folder)
        for name, its in index.labelling.items():
            other = folder / name
            shared = set(its) < set(own) or (folder != home and not its)
            if shared and suffix_of(other) and other.is_file() and not is_recording(other):
                rivals = (folder / n for names in index.by_identity.values() for n in names)
                yield other, folder == home and not any(r != path and _is_rival(r) for r in rivals)


def _is_rival(path: Path) -> bool:
    return not header_of(path) and is_recording(path)


class _Index:
    """A folder's names, sorted once for all of its files."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.by_identity: dict[tuple[str, ...], list[str]] = {}
        self.labelling: dict[str, tuple[str, ...]] = {}
        for file in (Path(name) for name in sorted(names) if not name.startswith(".")):
            if suffix_of(file):
                self.by_identity.setdefault(identity(file.stem), []).append(file.name)
            if _says_labels(file.stem):
                self.labelling[file.name] = identity(file.stem)


_indexed = lru_cache(maxsize=8)(_Index)


def _index(folder: Path) -> _Index:
    try:
        return _indexed(tuple(os.listdir(folder)))  # noqa: PTH208
    except OSError:  # not a folder, or not ours to list
        return _Index(())
