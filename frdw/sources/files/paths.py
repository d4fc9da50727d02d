"""From paths, globs and folders to files, and from a file's path to its subject."""

import glob
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from frdw.errors import FrdwError
from frdw.sources.files.events.bids import is_left_out
from frdw.sources.files.events.sidecars import is_recording
from frdw.sources.files.formats import header_of, how_to_convert, precedence, suffix_of

ONLY_SUBJECT = "1"

_BIDS_SUBJECT = re.compile(r"^sub-([A-Za-z0-9]+)_")
# BIDS's tables, and the later parts of a split FIF file, are read with the file they belong to.
_NOT_ALONE = re.compile(
    r"(.*_)?(events|channels|electrodes|scans|sessions|participants)\.tsv"
    r"|.*_split-0*([2-9]|[1-9]\d+)_.*\.fif"
)


def natural_key(text: object) -> list[str | int]:
    """Sorts run2 before run10."""
    parts = re.split(r"([0-9]{1,30})", str(text).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def find_files(entry: str, others_too: bool = False) -> list[Path]:
    """The recordings that a path, a folder or a glob names, in the order of their names.

    With `others_too`, also the files of their formats that hold labels, notes or the like.
    """
    # macOS stores an accent apart from its letter, and keyboards type them as one.
    spellings = [entry, *(unicodedata.normalize(form, entry) for form in ("NFC", "NFD"))]
    for spelling in dict.fromkeys(spellings):
        path = Path(spelling).expanduser() if spelling.startswith("~/") else Path(spelling)
        if _is_one(path):
            return [path]
        # Brackets are more often part of a name than of a pattern.
        for pattern in (str(path).replace("[", "[[]"), str(path)):
            matches = [Path(match) for match in glob.glob(pattern, recursive=True)]  # noqa: PTH207
            found = [match for match in matches if _is_one(match)]
            files = _recordings(found, by_precedence=False)
            for folder in () if "**" in pattern else set(matches) - set(found):
                found += (inside := _in_folder(folder))
                files += _recordings(inside, by_precedence=True)
            if others_too:
                suffixes = {suffix_of(file) for file in files}
                files += [file for file in found if suffix_of(file) in suffixes]
            if files:
                return sorted(set(files), key=lambda file: (natural_key(file), file))
            if matches:
                raise FrdwError(f"{entry} holds no recording. {how_to_convert(found)}")
    raise FrdwError(f"{entry} does not exist and matches no file, seen from {Path.cwd()}.")


def _is_one(path: Path) -> bool:
    return path.is_file() or (path.suffix.lower() == ".mff" and path.is_dir())


def _recordings(paths: Iterable[Path], by_precedence: bool) -> list[Path]:
    """A glob asks for its tables too, whatever lies beside them."""
    found = {
        path
        for path in paths
        if suffix_of(path) and not path.name.startswith(".") and not _NOT_ALONE.fullmatch(path.name)
    }
    groups: dict[int, list[Path]] = {}
    for path in found:
        if not (_continues(path, found) or header_of(path)):
            groups.setdefault(max(precedence(path), not by_precedence), []).append(path)
    kept = (list(filter(is_recording, groups[rank])) for rank in sorted(groups))
    return next(filter(None, kept), [])


def _continues(path: Path, others: set[Path]) -> bool:
    part = re.fullmatch(r"(.*(?:raw|eeg|epo))-\d+\.fif", path.name)
    return bool(part and path.with_name(f"{part[1]}.fif") in others)


def _in_folder(folder: Path) -> list[Path]:
    is_bids = any(folder.glob("sub-*/**/eeg/*_eeg.*"))
    everything = folder.glob("sub-*/**/eeg/*_eeg.*") if is_bids else folder.rglob("*")
    return [
        path
        for path in everything
        if _is_one(path)
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and path.parent.suffix.lower() != ".mff"
        and not (is_bids and is_left_out(path))
    ]


def find_in_path(path: Path, pattern: str) -> str | None:
    """A pattern's first group, or else its match: in the file's name, or else in its path."""
    # The last match, so that a folder high up in the path cannot name every file.
    matches = list(re.finditer(pattern, path.absolute().as_posix()))
    match = re.search(pattern, path.name) or (matches[-1] if matches else None)
    return match[1 if match.re.groups else 0] if match else None


def subjects_of(paths: Sequence[Path], pattern: str | None) -> dict[Path, str]:
    """Each file's subject: what the pattern finds, or BIDS's `sub-`, or the same for all."""
    if pattern is None:
        found = {path: _BIDS_SUBJECT.match(path.name) for path in paths}
        named = {path: match[1] for path, match in found.items() if match}
        return named if len(named) == len(found) else dict.fromkeys(paths, ONLY_SUBJECT)
    subjects = {}
    for path in paths:
        if not (subject := find_in_path(path, pattern)):
            raise FrdwError(f"dataset.subject_pattern={pattern} finds no subject in {path}.")
        subjects[path] = subject
    return subjects
