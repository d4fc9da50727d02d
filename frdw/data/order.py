"""Trials that come class by class, which misleads whatever follows a session through time."""

import numpy as np

from frdw.dsp.arrays import IntArray
from frdw.notes import Note, about

# In random order the class changes at a known rate. This share of it, or less, is no accident.
_FEW_CHANGES = 0.25


def by_class(labels: IntArray) -> bool:
    """Whether trials of one class come in long runs."""
    shares = np.bincount(labels) / max(len(labels), 1)
    expected = (len(labels) - 1) * (1 - shares @ shares)
    return bool(np.count_nonzero(np.diff(labels)) < _FEW_CHANGES * expected)


def interleaved(labels: IntArray) -> IntArray:
    """An order in which the classes take turns, and each keeps its own order."""
    progress = np.empty(len(labels))
    for label in np.unique(labels):
        own = labels == label
        progress[own] = (np.arange(own.sum()) + 0.5) / own.sum()
    return np.argsort(progress, kind="stable")


def order_note(subject: str, labels: IntArray) -> list[Note]:
    """Warn if an alignment meets the test trials class by class. Their labels change only this."""
    text = (
        "the test trials come class by class, so the alignment takes its reference from "
        "one class at a time, and aligned strategies score too low. Record the classes in "
        "mixed order, or use online.alignment=none."
    )
    return [about(subject, "data", text)] if by_class(labels) else []
