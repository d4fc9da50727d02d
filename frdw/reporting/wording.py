"""How the report spells and orders names."""

import re
from collections.abc import Iterable

MODELS = {"eegnet": "EEGNet", "csp_transformer": "CSP+Transformer", "csp_svm": "CSP+SVM"}
AUGS = ("none", "overlap", "fr")
DATASETS = {"mi1": "MI1", "mi2": "MI2", "mi3": "MI3", "synthetic": "Synthetic data"}
SPLITS = {
    "within": "within-subject",
    "loso": "cross-subject",
    "cv": "cross-validated",
    "all": "every trial",
}
STRATEGIES = {
    "fw": "FW",
    "fw_short": "FW short",
    "best_fixed": "FW best",
    "frdw": "FRDW",
    "ea_fw": "EA+FW",
    "ea_fw_short": "EA+FW short",
    "ea_best_fixed": "EA+FW best",
    "ea_frdw": "EA+FRDW",
}
MEASURES = {
    "itr": "ITR",
    "itr_from_cue": "ITR from cue",
    "itr_with_rest": "ITR with rest",
    "accuracy": "Accuracy",
}


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def natural_order(text: str) -> tuple[tuple[float | str, ...], str]:
    """Sorts S2 before S10, and tau=0.65 before tau=0.7."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", text)
    return tuple(float(part) if i % 2 else part for i, part in enumerate(parts)), text


def known_first(name: str, known: Iterable[str]) -> tuple[int, str]:
    """Sorts the paper's names in its order, and others after them."""
    order = list(known)
    return order.index(name) if name in order else len(order), name


def unique_slug(text: str, taken: list[str]) -> str:
    """For file names and W&B keys."""
    stem = "".join(c if c.isascii() and c.isalnum() else "_" for c in text.lower())
    names = (stem, *(f"{stem}_{number}" for number in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def one_line(text: str) -> str:
    """Line breaks and control characters become spaces."""
    return "".join(character if character.isprintable() else " " for character in text)
