"""Keeping a subject's outcome: in the run's folder, and in the cache so that a sweep can resume."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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

    def write_tests(self, rows: list[dict[str, Any]]) -> None: ...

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


def to_cache(outcome: Outcome, folder: Path) -> None:
    if outcome.decoder is not None:
        outcome.decoder.save(folder / "decoder")
    _write_arrays(outcome, folder, folder)
    names = {"tables": list(outcome.tables), "weights": list(outcome.weights)}
    # Written last: where it exists, so does the rest.
    write_json(folder / "outcome.json", vars(outcome) | names | {"decoder": bool(outcome.decoder)})


def from_cache(folder: Path) -> Outcome | None:
    """None unless the folder holds a whole outcome, whose decoder needs no trust."""
    try:
        plain = json.loads((folder / "outcome.json").read_text(encoding="utf-8"))
        plain["tables"] = {n: ProbabilityTable.load(folder / f"{n}.npz") for n in plain["tables"]}
        plain["weights"] = {n: (folder / f"{n}.ckpt").read_bytes() for n in plain["weights"]}
        plain["decoder"] = Decoder.load(folder / "decoder") if plain["decoder"] else None
        return Outcome(**plain)
    except (OSError, ValueError, KeyError, TypeError, FrdwError):
        return None


def _write_arrays(outcome: Outcome, tables: Path, weights: Path) -> None:
    for name, table in outcome.tables.items():
        table.save(tables / f"{name}.npz")
    for name, content in outcome.weights.items():
        with atomic_file(weights / f"{name}.ckpt") as file:
            file.write(content)
