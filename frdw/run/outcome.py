"""Everything that one subject leaves behind, and keeping it so that a sweep can resume."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from frdw.decoder.streaming import Decoder
from frdw.errors import FrdwError
from frdw.method.table import ProbabilityTable
from frdw.storage import write_json

Row = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    subject: str
    validation_itr: float
    notes: list[str]
    results: list[Row] = field(default_factory=list)  # of results.csv, less the run's own columns
    decisions: list[Row] = field(default_factory=list)
    # By the name of the dynamic strategy that reads them: `frdw`, and under LOSO `ea_frdw`.
    tables: dict[str, ProbabilityTable] = field(default_factory=dict)
    decoder: Decoder | None = None

    def save(self, folder: Path) -> None:
        for name, table in self.tables.items():
            table.save(folder / f"{name}.npz")
        if self.decoder is not None:
            self.decoder.save(folder / "decoder")
        # Written last: where it exists, so does the rest.
        plain = vars(self) | {"tables": list(self.tables), "decoder": self.decoder is not None}
        write_json(folder / "outcome.json", plain)

    @classmethod
    def load(cls, folder: Path) -> "Outcome | None":
        """None unless the folder holds a whole outcome."""
        try:
            plain = json.loads((folder / "outcome.json").read_text(encoding="utf-8"))
            plain["tables"] = {
                n: ProbabilityTable.load(folder / f"{n}.npz") for n in plain["tables"]
            }
            plain["decoder"] = Decoder.load(folder / "decoder") if plain["decoder"] else None
            return cls(**plain)
        except (OSError, ValueError, KeyError, TypeError, FrdwError):
            return None
