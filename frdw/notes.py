"""What a run has to say besides its figures."""

from collections.abc import Iterable
from typing import Any, Literal, Self

# settings: follows from the config alone. no_effect: a setting that was given does nothing.
# data: found while reading and splitting.
# signal: faulty channels. artifacts: the classes can be told from something other than imagery.
# imbalance: unequal classes inflate the ITR. guessing: an accuracy is no better than chance.
Kind = Literal[
    "settings",
    "no_effect",
    "device",
    "data",
    "signal",
    "model",
    "artifacts",
    "imbalance",
    "guessing",
    "other",
]


class Note(str):
    """A sentence for the user, which also says what it is about. No code parses the sentence.

    Parameters
    ----------
    text : str
    kind : str
        "settings", "no_effect", "device", "data", "signal", "model", "artifacts", "imbalance",
        "guessing" or "other".
    subject : str, optional
        Unset, the note is about the whole run.
    details : dict of str, optional
        For "artifacts", the `features` that tell the classes apart, and the `advice`. A dataset's
        note that `needs` a "test" is left out where every trial is trained on.

    Examples
    --------
    >>> note = Note("Subject 3: C3 is flat.", "signal", "3")
    >>> note.kind, note.startswith("Subject")
    ('signal', True)
    """

    kind: Kind
    subject: str | None
    details: dict[str, str]

    def __new__(
        cls,
        text: str,
        kind: Kind = "other",
        subject: str | None = None,
        details: dict[str, str] | None = None,
    ) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.subject, note.details = kind, subject, details or {}
        return note


def about(subject: str, kind: Kind, text: str) -> Note:
    """Make a note that starts with the subject's name."""
    return Note(f"Subject {subject}: {text}", kind, subject)


def as_notes(texts: Iterable[str], kind: Kind, subject: str | None = None) -> list[Note]:
    """Give a kind to plain sentences, such as a dataset's. Notes stay as they are."""
    return [text if isinstance(text, Note) else Note(text, kind, subject) for text in texts]


def to_record(notes: Iterable[Note]) -> dict[str, Any]:
    """Return the JSON entries that store notes: `notes`, and `notes_about` in the same order."""
    notes = list(notes)
    return {"notes": list(map(str, notes)), "notes_about": [vars(note) for note in notes]}


def from_record(record: dict[str, Any]) -> list[Note]:
    """Read what `to_record` gave."""
    pairs = zip(record["notes"], record["notes_about"], strict=True)
    return [Note(text, each["kind"], each["subject"], each["details"]) for text, each in pairs]
