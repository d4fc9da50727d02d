"""Writing files so that a reader, or a crash, never meets half of one."""

import csv
import hashlib
import io
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file that replaces `path` once the block ends without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode("utf-8"))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False) + "\n")


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_file(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_arrays(path: Path) -> dict[str, Any]:
    """Read an .npz file without unpickling. Any kind of damage raises ValueError."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                return dict(archive)
        except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
            raise ValueError(f"{path.name} is not a readable .npz file") from error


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


@cache
def code_digest(*packages: str) -> str:
    """A key for the source of these subpackages: what other code computed is not reused."""
    root = Path(__file__).parent
    paths = sorted(path for package in packages for path in (root / package).rglob("*.py"))
    return digest([file_digest(path) for path in paths])
