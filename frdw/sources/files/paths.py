"""From paths, globs and folders to files, and from a file's path to its subject."""

import glob
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from frdw.errors import FrdwError
from frdw.sources.files.read import READERS, suffix_of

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


def find_files(entry: str) -> list[Path]:
    """The recordings that a path, a folder or a glob names, in the order of their names."""
    # macOS stores an accent apart from its letter, and keyboards type them as one.
    spellings = [entry, *(unicodedata.normalize(form, entry) for form in ("NFC", "NFD"))]
    for spelling in dict.fromkeys(spellings):
        path = Path(spelling).expanduser() if spelling.startswith("~/") else Path(spelling)
        if path.is_file():
            return [path]
        # Brackets are more often part of a name than of a pattern.
        for pattern in (str(path).replace("[", "[[]"), str(path)):
            matches = [Path(match) for match in glob.glob(pattern, recursive=True)]  # noqa: PTH207
            files = _recordings(match for match in matches if match.is_file())
            if "**" not in pattern:
                files += [file for match in matches if match.is_dir() for file in _in_folder(match)]
            if files:
                return sorted(set(files), key=lambda file: (natural_key(file), file))
            if matches:
                raise FrdwError(f"{entry} holds no recording. Known formats: {', '.join(READERS)}.")
    raise FrdwError(f"{entry} does not exist and matches no file, seen from {Path.cwd()}.")


def _recordings(paths: Iterable[Path]) -> list[Path]:
    found = {
        path
        for path in paths
        if suffix_of(path) and not path.name.startswith(".") and not _NOT_ALONE.fullmatch(path.name)
    }
    return [path for path in found if not _continues(path, found)]


def _continues(path: Path, others: set[Path]) -> bool:
    part = re.fullmatch(r"(.*(?:raw|eeg|epo))-\d+\.fif", path.name)
    return bool(part and path.with_name(f"{part[1]}.fif") in others)


def _in_folder(folder: Path) -> list[Path]:
    is_bids = any(folder.glob("sub-*/**/eeg/*_eeg.*"))
    everything = folder.glob("sub-*/**/eeg/*_eeg.*") if is_bids else folder.rglob("*")
    files = _recordings(
        path
        for path in everything
        if path.is_file() and not any(p.startswith(".") for p in path.relative_to(folder).parts)
    )
    # Beside recordings of another format, text files are logs and notes.
    return [path for path in files if READERS[suffix_of(path) or ""] != "table"] or files


def subjects_of(paths: Sequence[Path], pattern: str | None) -> dict[Path, str]:
    """Each file's subject: what the pattern finds, or BIDS's `sub-`, or the same for all."""
    if pattern is None:
        found = {path: _BIDS_SUBJECT.match(path.name) for path in paths}
        named = {path: match[1] for path, match in found.items() if match}
        return named if len(named) == len(found) else dict.fromkeys(paths, ONLY_SUBJECT)
    subjects = {}
    for path in paths:
        # The last match, so that a folder high up in the path cannot name every subject.
        matches = list(re.finditer(pattern, path.absolute().as_posix()))
        in_name = re.search(pattern, path.name)
        match = in_name or (matches[-1] if matches else None)
        if not match or not (subject := match[1 if match.re.groups else 0]):
            raise FrdwError(f"dataset.subject_pattern={pattern} finds no subject in {path}.")
        subjects[path] = subject
    return subjects
