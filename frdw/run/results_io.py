"""Keeping a subject's result: in the run's folder, and in the cache so that a sweep can resume."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from frdw.data.cache import Cache
from frdw.decoder.own_parts import CannotSave
from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.evaluation.subject import SubjectResult
from frdw.method.table import ProbabilityTable
from frdw.notes import Note, from_record, to_record
from frdw.run.folder import RunFolder
from frdw.storage import atomic_file, write_json


class NoFolder(RunFolder):
    """Collects a job's rows, and writes nothing."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(Path.cwd(), config)

    def start(self, **facts: Any) -> None:
        self._record |= facts

    def note(self, **facts: Any) -> None: ...

    @contextmanager
    def staging(self) -> Iterator[RunFolder]:
        yield self

    def write_tests(self, rows: list[dict[str, Any]]) -> None: ...

    def _take_over(self) -> None: ...

    def _write_rows(self) -> None: ...


@contextmanager
def failure_noted(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        folder.note(status="interrupted")
        raise
    except Exception as error:
        folder.note(status="failed", error=str(error) or repr(error))
        raise


def write_files(result: SubjectResult, folder: RunFolder) -> None:
    """All but the rows. A decoder that cannot be saved becomes a note."""
    if isinstance(folder, NoFolder):
        return
    _write_arrays(result, *(folder.subject_path(k, result.subject) for k in ("tables", "weights")))
    try:
        if result.decoder is not None:
            result.decoder.save(folder.subject_path("decoders", result.subject))
    except CannotSave as error:
        result.notes.append(Note(f"No decoder is saved, though the scores stand. {error}", "model"))


def to_cache(result: SubjectResult, cache: Cache, key: str) -> None:
    """Store a result under `key`, unless its decoder cannot be saved or the disk is full."""
    with suppress(OSError, FrdwError), TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if result.decoder is not None:
            result.decoder.save(folder)
        _write_arrays(result, folder, folder)
        names = {"tables": list(result.tables), "weights": list(result.weights)}
        plain = vars(result) | names | to_record(result.notes) | {"decoder": bool(result.decoder)}
        write_json(folder / "outcome.json", plain)
        files = {path.name: path.read_bytes() for path in folder.iterdir()}
        cache.write_files("outcomes", f"{key}.npz", files)


def from_cache(cache: Cache, key: str) -> SubjectResult | None:
    """None unless the cache holds a whole, undamaged result, whose decoder needs no trust."""
    files = cache.read_files("outcomes", f"{key}.npz")
    with suppress(OSError, ValueError, KeyError, TypeError, FrdwError):
        plain = json.loads(files["outcome.json"])
        plain["notes"] = from_record(plain)
        del plain["notes_about"]
        plain["weights"] = {name: files.pop(f"{name}.ckpt") for name in plain["weights"]}
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for name, content in files.items():
                (folder / Path(name).name).write_bytes(content)
            tables = {n: ProbabilityTable.load(folder / f"{n}.npz") for n in plain["tables"]}
            decoder = Decoder.load(folder) if plain["decoder"] else None
        return SubjectResult(**plain | {"tables": tables, "decoder": decoder})
    return None


def _write_arrays(result: SubjectResult, tables: Path, weights: Path) -> None:
    for name, table in result.tables.items():
        table.save(tables / f"{name}.npz")
    for name, content in result.weights.items():
        with atomic_file(weights / f"{name}.ckpt") as file:
            file.write(content)
