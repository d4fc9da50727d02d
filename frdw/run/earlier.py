"""Telling the files of an earlier run from a user's files in the same folder."""

import itertools
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from frdw.errors import FrdwError
from frdw.storage import file_digest, newest, read_arrays, remove, safe_name

DECODER_INDEX = "decoder.json"
_SUBJECT_FOLDERS = ("decoders", "tables", "weights", "learnt")
# How each file's first line starts, in every release.
_HEADERS = {
    "results.csv": b"dataset,split,recipe,model,aug,seed,subject,strategy,",
    "decisions.csv": b"subject,strategy,trial,",
    "tests.csv": b"first,second,measure,",
}


def read_record(folder: Path) -> dict[str, Any]:
    """Read a folder's run.json.

    Parameters
    ----------
    folder : Path
        A run's folder.

    Returns
    -------
    dict
        The content. Empty if the file is absent, damaged, or not frdw's.
    """
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(newest(folder / "run.json").read_text(encoding="utf-8-sig"))
        if record["frdw"] and record["format"] and isinstance(record["config"], dict):
            return record
    return {}


def files_of_run(folder: Path) -> set[Path]:
    """Find the files that the run in a folder wrote.

    Parameters
    ----------
    folder : Path
        Any folder.

    Returns
    -------
    set of Path
        A file is left out if in doubt. So is a decoder that was saved over the run's.
    """
    files = set()
    for name, header in _HEADERS.items():
        with suppress(OSError), (folder / name).open("rb") as file:
            if file.read(len(header)) == header:
                files.add(folder / name)
    record = read_record(folder)
    if not record:
        return files
    files.add(folder / "run.json")
    with suppress(OSError, KeyError, TypeError, AttributeError):  # run.json was edited
        files |= _logged_files(folder, record)
        if "files" in record:
            files |= _listed_files(folder, record["files"])
        else:
            files |= _files_by_name(folder, record)
    return {path for path in files if path.is_file()}


def has_result(folder: Path) -> bool:
    """Tell whether a folder holds a run that finished a subject.

    Parameters
    ----------
    folder : Path
        Any folder.

    Returns
    -------
    bool
        Whether replacing that run would lose something.
    """
    files = files_of_run(folder)
    results = folder / "results.csv"
    if results in files and len(newest(results).read_bytes().splitlines()) > 1:
        return True
    has_decoder = any(path.name == DECODER_INDEX for path in files)
    return has_decoder or read_record(folder).get("status") == "finished"


def delete(folder: Path, files: set[Path]) -> None:
    """Delete files, and the folders below `folder` that this leaves empty.

    Parameters
    ----------
    folder : Path
        A run's folder.
    files : set of Path
        From `files_of_run`.
    """
    for path in files:
        remove(path)
        with suppress(OSError):  # it holds something else
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()


def set_aside(path: Path) -> None:
    """Rename a user's file or folder that is in a run's way, and say so.

    Parameters
    ----------
    path : Path
        Nothing happens if it does not exist.
    """
    if not path.exists():
        return
    names = (path.with_stem(f"{path.stem}.kept-{n}") for n in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    try:
        path.rename(kept)
    except OSError as error:
        raise FrdwError(
            f"The run needs the name {path}, and cannot rename what is there ({error.strerror}). "
            "Move it, or choose another folder for the run."
        ) from error
    print(f"{path} is not as a run wrote it, so it is kept as {kept.name}.", file=sys.stderr)


def _listed_files(folder: Path, digests: dict[str, str]) -> set[Path]:
    files = set()
    for path in (path for name in _SUBJECT_FOLDERS for path in (folder / name).rglob("*")):
        digest = digests.get(path.relative_to(folder).as_posix())
        if digest and path.is_file() and file_digest(path) == digest:
            files.add(path)
    # A decoder that was saved over the run's may share its model's file.
    saved_over = {path.parent for path in set(folder.glob(f"decoders/*/{DECODER_INDEX}")) - files}
    return {path for path in files if path.parent not in saved_over}


def _files_by_name(folder: Path, record: dict[str, Any]) -> set[Path]:
    """Of a release whose run.json lists no files. A run writes its rows after a subject's files."""
    last_written = [newest(folder / name) for name in ("run.json", "results.csv")]
    ended = max(path.stat().st_mtime for path in last_written if path.exists())
    kinds = record["config"]["model"].get("kinds") or ()
    files = set()
    for subject in map(safe_name, record["subjects"]):
        files.add(folder / "learnt" / f"{subject}.npz")
        for strategy in ("frdw", "ea_frdw"):
            for name in (strategy, f"{strategy}_validation"):
                files.add(folder / "tables" / subject / f"{name}.npz")
            for name in (strategy, *(f"{strategy}_{safe_name(kind)}" for kind in kinds)):
                files.add(folder / "weights" / subject / f"{name}.ckpt")
        index = folder / "decoders" / subject / DECODER_INDEX
        if index.is_file() and index.stat().st_mtime <= ended:
            text = index.read_text(encoding="utf-8", errors="replace")
            files |= {index, *(path for path in index.parent.iterdir() if f'"{path.name}"' in text)}
    if record["split"] == "pooled":  # run.json does not name the subjects that were pooled
        for path in folder.glob("learnt/*.npz"):
            with suppress(ValueError):
                if path.stat().st_mtime <= ended and read_arrays(path, "probes."):
                    files.add(path)
    return files


def _logged_files(folder: Path, record: dict[str, Any]) -> set[Path]:
    """What the logger and Lightning's ModelCheckpoint wrote during training."""
    files: set[Path] = set()
    logger = record["config"].get("logger") or {}
    if not record["subjects"]:  # it was refused before it began
        return files
    if logger.get("name") == "csv":
        files.add(folder / "metrics.csv")
    if logger.get("name") == "tensorboard":
        files.update(folder.glob("tensorboard/events.out.tfevents.*"))
    for subject in map(safe_name, record["subjects"]):
        for name in ("epoch=*.ckpt", "last.ckpt", "last-v*.ckpt"):
            files.update((folder / "weights" / subject).glob(f"*/checkpoints/{name}"))
    return files
