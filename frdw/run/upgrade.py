"""Configs and notes of earlier releases, in today's terms."""

import re
from copy import deepcopy
from typing import Any

from frdw.notes import Note, from_record

_MOVED = {
    "frdw.data.bnci.MI1": "frdw.sources.bnci.MI1",
    "frdw.data.bnci.MI2": "frdw.sources.bnci.MI2",
    "frdw.data.bnci.MI3": "frdw.sources.bnci.MI3",
    "frdw.data.files.source.Files": "frdw.sources.files.source.Files",
    "frdw.data.moabb_source.Moabb": "frdw.sources.moabb.source.Moabb",
    "frdw.data.synthetic.Synthetic": "frdw.sources.synthetic.Synthetic",
}
# Each key that a release lacked, with the value that does what that release did.
_ADDED: dict[str, Any] = {
    "filter.restart": False,
    "aug.transforms": [],
    "stop": {"name": "threshold"},
    "optimizer": {"_target_": "torch.optim.Adam", "lr": None},
    "scheduler": {"_target_": None},
    "callbacks": {},
    "cache_gb": 20,
    "folds": 5,
    "calibration": 0,
    "score_after": 0,
    "online.min_s": None,
    "jobs": 1,
    "batch_info": False,
    "decoder": None,
    "trust": None,
    "preprocess": {"channels": None, "reference": None, "notch": None, "sfreq": None},
    "online.fill": "replicate",
    "online.adapt": None,
    "online.false_per_min": None,
    "online.refractory_s": None,
    "online.rest_class": None,
}
# The words of release 0.2, whose run.json holds only the text of each note.
_ARTIFACTS = re.compile(
    r"Artifact check, subject (.*): the classes can be told from (.*?) about as .*?\)\. (.*)",
    re.DOTALL,
)
_IMBALANCE = re.compile(r"Subject (.*): The scored classes are unequal")


def stored_notes(record: dict[str, Any]) -> list[Note]:
    """Read the notes of any release's run.json."""
    texts = record.get("notes", [])
    if len(record.get("notes_about", [])) == len(texts) > 0:
        return from_record(record)
    return [_from_text(text) for text in texts]


def _from_text(text: str) -> Note:
    found = _ARTIFACTS.fullmatch(text)
    if found:
        return Note(text, "artifacts", found[1], {"features": found[2], "advice": found[3]})
    found = _IMBALANCE.match(text)
    return Note(text, "imbalance", found[1]) if found else Note(text)


def upgraded(config: dict[str, Any]) -> dict[str, Any]:
    """A copy of a whole config, with today's `_target_` paths and the keys added since."""
    config = with_todays_targets(config)
    for key, value in _ADDED.items():
        *parents, last = key.split(".")
        node: Any = config
        for parent in parents:
            node = node.get(parent) if isinstance(node, dict) else None
        if isinstance(node, dict):
            node.setdefault(last, deepcopy(value))
    return config


def with_todays_targets(node: Any) -> Any:
    """A copy of a config in which each `_target_` that has moved has its new path."""
    if not isinstance(node, dict):
        return node
    return {
        key: _MOVED.get(str(child), child) if key == "_target_" else with_todays_targets(child)
        for key, child in node.items()
    }
