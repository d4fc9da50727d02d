"""Keeping a subject's outcome: in the run's folder, and in the cache so that a sweep can resume."""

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
from frdw.evaluation.outcome import Outcome
from frdw.method.table import ProbabilityTable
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


def write_files(outcome: Outcome, folder: RunFolder) -> None:
    """All but the rows. A decoder that cannot be saved becomes a note."""
    if isinstance(folder, NoFolder):
        return
    _write_arrays(
        outcome, *(folder.subject_path(k, outcome.subject) for k in ("tables", "weights"))
    )
    try:
        if outcome.decoder is not None:
            outcome.decoder.save(folder.subject_path("decoders", outcome.subject))
    except CannotSave as error:
        outcome.remark(f"No decoder is saved, though the scores stand. {error}")


def to_cache(outcome: Outcome, cache: Cache, key: str) -> None:
    """Store an outcome under `key`, unless its decoder cannot be saved or the disk is full."""
    with suppress(OSError, FrdwError), TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if outcome.decoder is not None:
            outcome.decoder.save(folder)
        _write_arrays(outcome, folder, folder)
        names = {"tables": list(outcome.tables), "weights": list(outcome.weights)}
        plain = vars(outcome) | names | {"decoder": bool(outcome.decoder)}
        write_json(folder / "outcome.json", plain)
        files = {path.name: path.read_bytes() for path in folder.iterdir()}
        cache.write_files("outcomes", f"{key}.npz", files)


def from_cache(cache: Cache, key: str) -> Outcome | None:
    """None unless the cache holds a whole, undamaged outcome, whose decoder needs no trust."""
    files = cache.read_files("outcomes", f"{key}.npz")
    with suppress(OSError, ValueError, KeyError, TypeError, FrdwError):
        plain = json.loads(files["outcome.json"])
        plain["weights"] = {name: files.pop(f"{name}.ckpt") for name in plain["weights"]}
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for name, content in files.items():
                (folder / Path(name).name).write_bytes(content)
            tables = {n: ProbabilityTable.load(folder / f"{n}.npz") for n in plain["tables"]}
            decoder = Decoder.load(folder) if plain["decoder"] else None
        return Outcome(**plain | {"tables": tables, "decoder": decoder})
    return None


def _write_arrays(outcome: Outcome, tables: Path, weights: Path) -> None:
    for name, table in outcome.tables.items():
        table.save(tables / f"{name}.npz")
    for name, content in outcome.weights.items():
        with atomic_file(weights / f"{name}.ckpt") as file:
            file.write(content)
