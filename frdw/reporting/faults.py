"""Results of earlier releases that are known to be wrong."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from frdw.reporting.runs import Run
from frdw.reporting.wording import listed

_PEEKED = (
    "its running alignment took its reference from samples after each decision, which no clock "
    "charges"
)
_VOTES = (
    "its CSP+SVM with more than two classes took its confidence from counts of votes, so the "
    "window was hardly dynamic"
)


def faults(run: Run) -> list[str]:
    """Why a run's figures are not those that its settings give today."""
    config = run.record.config
    if run.record.frdw != "0.1.0":
        return []
    found = []
    if _node(config, "online").get("alignment") == "running":
        found.append(_PEEKED)
    if len(run.record.classes) > 2 and _uses_svm(_node(config, "model")):
        found.append(_VOTES)
    return found


def rerun_requests(runs: Iterable[Run]) -> list[str]:
    """One for each fault, naming the runs whose figures have it."""
    names = defaultdict(list)
    for run in runs:
        if run.scores or run.record.validation_itr is not None:
            for fault in faults(run):
                names[run.record.frdw, fault].append(run.name)
    return [
        f"Run again: {listed(affected)}. The figures are from frdw {version}, and {fault}."
        for (version, fault), affected in names.items()
    ]


def _uses_svm(model: dict[str, Any]) -> bool:
    kinds = model.get("kinds")
    parts = [_node(_node(model, "parts"), str(k)) for k in kinds] if isinstance(kinds, list) else []
    return any(str(each.get("_target_")).endswith(".CSPSVMSpec") for each in (model, *parts))


def _node(config: dict[str, Any], key: str) -> dict[str, Any]:
    """A job that failed may have recorded any config at all."""
    return node if isinstance(node := config.get(key), dict) else {}
