"""How the report spells and orders names."""

import re
from collections.abc import Iterable

MODELS = {"eegnet": "EEGNet", "csp_transformer": "CSP+Transformer", "csp_svm": "CSP+SVM"}
AUGS = ("none", "overlap", "fr")
DATASETS = {"mi1": "MI1", "mi2": "MI2", "mi3": "MI3", "synthetic": "Synthetic data"}
SPLITS = {"within": "within-subject", "loso": "cross-subject", "cv": "cross-validated"}
STRATEGIES = {
    "fw": "FW",
    "fw_short": "FW short",
    "frdw": "FRDW",
    "ea_fw": "EA+FW",
    "ea_fw_short": "EA+FW short",
    "ea_frdw": "EA+FRDW",
}
MEASURES = {
    "itr": "ITR",
    "itr_from_cue": "ITR from cue",
    "itr_with_rest": "ITR with rest",
    "accuracy": "Accuracy",
}
_MOST_LISTED = 12


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")


def natural_order(text: str) -> tuple[tuple[float | str, ...], str]:
    """Sorts S2 before S10, and tau=0.65 before tau=0.7."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text)
    return tuple(float(part) if i % 2 else part for i, part in enumerate(parts)), text


def known_first(name: str, known: Iterable[str]) -> tuple[int, str]:
    """Sorts the paper's names in its order, and others after them."""
    order = list(known)
    return order.index(name) if name in order else len(order), name
