"""Writing files so that a reader, or a crash, never meets half of one."""

import csv
import hashlib
import io
import json
import os
import sys
import time
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Virus scanners and other readers hold a file for a moment; Excel holds it until it is closed.
_WAITS_S = (0.02, 0.1, 0.4)
_MAX_STAND_INS = 9


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file that replaces `path` once the block ends without error.

    Windows replaces no file that another program holds open. The content then goes to a stand-in,
    such as `results.pending-1.csv`, which `newest` finds and the next write of `path` removes.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _put_in_place(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def newest(path: Path) -> Path:
    """Where the content last written to `path` is: there, or in a stand-in."""
    present = [each for each in (path, *_stand_ins(path)) if each.is_file()]
    return max(present, key=lambda each: each.stat().st_mtime_ns, default=path)


def remove(path: Path) -> None:
    """Delete an outdated file and its stand-ins, or say that one has to stay."""
    for each in (path, *_stand_ins(path)):
        try:
            each.unlink(missing_ok=True)
        except PermissionError:
            print(f"{each} is out of date, but another program holds it open.", file=sys.stderr)


def _stand_ins(path: Path) -> list[Path]:
    """Several, for the user may well open a stand-in too."""
    return [path.with_stem(f"{path.stem}.pending-{n + 1}") for n in range(_MAX_STAND_INS)]


def _put_in_place(partial: Path, path: Path) -> None:
    stand_ins = _stand_ins(path)
    for target in (path, *stand_ins):
        is_new = not target.exists()
        if _replaced(partial, target):
            break
    else:
        raise PermissionError(f"{path} is open in another program. Close it.")
    if target != path and is_new:
        print(
            f"{path} is open in another program, so its new content is in {target.name}.",
            file=sys.stderr,
        )
    for outdated in stand_ins:
        if outdated != target:
            with suppress(OSError):
                outdated.unlink()


def _replaced(partial: Path, target: Path) -> bool:
    for wait_s in (*_WAITS_S, 0):
        try:
            partial.replace(target)
        except PermissionError:
            if not target.is_file():
                raise
            time.sleep(wait_s)
        else:
            return True
    return False


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode("utf-8"))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def npz_bytes(arrays: Mapping[str, Any]) -> bytes:
    """The content of an .npz file. An array that would need pickling raises ValueError."""
    content = io.BytesIO()
    _write_npz(content, arrays)
    return content.getvalue()


def _write_npz(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    # Before NumPy 2.2, savez takes allow_pickle=False for one more array.
    for name, array in arrays.items():
        if np.asarray(array).dtype.hasobject:
            raise ValueError(f"{name} holds Python objects, which are not stored")
    np.savez(file, **arrays)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_file(path) as file:
        _write_npz(file, arrays)


def read_arrays(path: Path, prefix: str = "") -> dict[str, Any]:
    """Read an .npz file, with no unpickling, and verify each array against its CRC-32.

    Parameters
    ----------
    path : Path
        The file.
    prefix : str
        Read only the arrays whose names start with this.

    Returns
    -------
    dict
        The arrays, by name.

    Raises
    ------
    ValueError
        If the file is damaged.
    """
    arrays = {}
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                for member in archive.namelist():
                    name = member.removesuffix(".npy")
                    # frdw 0.1.0 stored this stray array under NumPy 2.0 and 2.1.
                    if name != "allow_pickle" and name.startswith(prefix):
                        arrays[name] = _read_verified(archive, member)
        except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
            raise ValueError(f"{path.name} is not a readable .npz file") from error
    return arrays


def _read_verified(archive: zipfile.ZipFile, member: str) -> Any:
    with archive.open(member) as file:
        array = np.lib.format.read_array(file, allow_pickle=False)
        # zipfile checks the CRC at the member's end. With a damaged shape, NumPy stops before it.
        if file.read(1):
            raise ValueError(f"{member} is longer than its array")
    return array


def _is_formula(text: str) -> bool:
    if not text.lstrip("'").startswith(_FORMULA_STARTS):
        return False
    try:
        float(text)
    except ValueError:
        return True
    return False


def to_cell(value: Any) -> Any:
    """A value for a CSV cell: text that a spreadsheet would run gets a leading apostrophe."""
    if isinstance(value, str) and _is_formula(value):
        return f"'{value}"
    if isinstance(value, float) and np.isnan(value):
        return None
    return value


def from_cell(text: str) -> str:
    """Undo `to_cell` on a text cell."""
    return text[1:] if text.startswith("'") and _is_formula(text) else text


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([to_cell(column) for column in columns])
    writer.writerows([to_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def safe_name(text: str) -> str:
    """Users' text as one path component, percent-encoded where a path would misread it."""
    name = "".join(c if c.isalnum() or c in "-_ " else quote(c, safe="") for c in text)
    return name.replace(".", "%2E") or "%"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*parts: Any) -> str:
    """A short key for JSON-like values; anything else counts by its repr."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:32]
