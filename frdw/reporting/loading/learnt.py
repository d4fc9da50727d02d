"""What was learnt, from the runs' `learnt/` folders."""

from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import unquote

from frdw.evaluation.diagnostics.stored import FOLDER, Diagnostics
from frdw.reporting.loading.runs import Run
from frdw.reporting.wording import natural_order
from frdw.storage import safe_name

_MOST_MODELS = 3


@dataclass(frozen=True)
class ModelDiagnostics:
    """One model's `learnt/` file of one subject."""

    model: str  # the variant's name
    run: Run
    learnt: Diagnostics


def read_learnt(runs: Iterable[tuple[str, Run]]) -> dict[str, list[ModelDiagnostics]]:
    """For each subject, what the first run of each of the first few models stored.

    The runs come with their variants' names. A pooled run has files of its training subjects.
    """
    found: dict[str, dict[str, ModelDiagnostics]] = {}
    for name, run in runs:
        for path in (run.path / FOLDER).glob("*.npz") if run.path else ():
            subject = unquote(path.stem)
            models = found.setdefault(subject, {})
            if run.record.model not in models and len(models) < _MOST_MODELS:
                learnt = run.read(f"{FOLDER}/{safe_name(subject)}.npz", Diagnostics.load)
                if learnt:
                    models[run.record.model] = ModelDiagnostics(name, run, learnt)
    return {s: list(found[s].values()) for s in sorted(found, key=natural_order) if found[s]}
