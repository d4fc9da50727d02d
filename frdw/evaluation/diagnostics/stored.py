"""What a subject's training trials show, as stored in `learnt/<subject>.npz`."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from frdw.errors import FrdwError
from frdw.evaluation.diagnostics.artifacts import Probe
from frdw.evaluation.diagnostics.patterns import Patterns
from frdw.evaluation.diagnostics.rhythms import Rhythms
from frdw.storage import read_arrays, write_arrays

FORMAT = 1
FOLDER = "learnt"


@dataclass(frozen=True)
class Diagnostics:
    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    probes: tuple[Probe, ...]
    rhythms: Rhythms
    patterns: Patterns | None = None  # one's own model has none

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"classes": self.classes, "ch_names": self.ch_names}
        for field in fields(Probe):
            arrays[f"probes.{field.name}"] = [getattr(each, field.name) for each in self.probes]
        for name in ("rhythms", "patterns"):
            if (part := getattr(self, name)) is not None:
                arrays |= {f"{name}.{k}": v.astype(np.float32) for k, v in vars(part).items()}
        write_arrays(path, {"format": FORMAT, **arrays})

    @classmethod
    def load(cls, path: Path) -> "Diagnostics":
        try:
            stored = read_arrays(path)
            if stored["format"] > FORMAT:
                raise FrdwError(f"{path} was written by a newer frdw. Upgrade frdw to read it.")

            def parts(name: str, kind: Any) -> list[Any]:
                return [stored[f"{name}.{field.name}"] for field in fields(kind)]

            columns = [column.tolist() for column in parts("probes", Probe)]
            return cls(
                tuple(stored["classes"].tolist()),
                tuple(stored["ch_names"].tolist()),
                tuple(Probe(*row) for row in zip(*columns, strict=True)),
                Rhythms(*parts("rhythms", Rhythms)),
                Patterns(*parts("patterns", Patterns)) if "patterns.values" in stored else None,
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise FrdwError(f"{path} is missing or damaged. Run its job again.") from error
