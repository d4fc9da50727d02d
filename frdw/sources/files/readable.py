"""Reading many files, of which a few may be damaged or hold no EEG."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from frdw.errors import FrdwError
from frdw.sources.files.contents import EegFile, NoEegError, ReadOptions, UnreadableError
from frdw.sources.files.read import read_file

_IN_DETAIL = 5


def read_most(
    paths: Sequence[Path], options: ReadOptions, left_out: dict[Path, str]
) -> Iterator[EegFile]:
    """Read recordings one at a time, passing over those that cannot be read if most can.

    Parameters
    ----------
    paths : sequence of Path
        The recordings. Files without EEG, such as a motion sensor's, count neither way.
    options : ReadOptions
        The same for all.
    left_out : dict
        Gains each file that is passed over, with its error.

    Yields
    ------
    EegFile
        In the order of `paths`.

    Raises
    ------
    FrdwError
        If half of the recordings or more cannot be read, or two would share one file's labels.
    """
    failures: list[FrdwError] = []
    n_recordings = len(paths)
    labelled: dict[Path, Path] = {}
    for path in paths:
        try:
            file = read_file(path, options)
        except FrdwError as error:
            if not isinstance(error.__cause__, UnreadableError | OSError):
                raise
            left_out[path] = str(error)
            if isinstance(error.__cause__, NoEegError):
                n_recordings -= 1
            else:
                failures.append(error)
            if 2 * len(failures) < n_recordings:
                continue
            if len(failures) < 2:
                raise (failures or [error])[0] from None
            raise FrdwError(
                f"At least {len(failures)} of {n_recordings} files cannot be read. {failures[0]}"
            ) from failures[0]
        if file.label_file and labelled.setdefault(file.label_file, path) != path:
            raise FrdwError(
                f"{file.label_file.name} would label both {labelled[file.label_file]} and {path}. "
                f"Give each recording its own, named like {path.stem}_labels"
                f"{file.label_file.suffix}, and leave dataset.markers_from unset."
            )
        yield file
        del file  # before the next one is read


def left_out_notes(left_out: dict[Path, str]) -> list[str]:
    """Name every file that `read_most` passed over, and give the cause for the first few.

    Parameters
    ----------
    left_out : dict
        Each file, with its error.

    Returns
    -------
    list of str
        The notes.
    """
    notes = [f"A file is left out: {error}" for error in list(left_out.values())[:_IN_DETAIL]]
    others = [str(path) for path in list(left_out)[_IN_DETAIL:]]
    if others:
        notes.append(f"Also left out, as they cannot be read: {', '.join(others)}.")
    return notes
