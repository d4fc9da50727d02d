"""Markers as stimulus programs and file formats spell them."""

import re
import unicodedata

_INTEGER = re.compile(r"([+-]?[0-9]{1,30})(?:\.0*)?")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]{1,30}\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,2})?")
_BRAINVISION = re.compile(r"^(?:stimulus/|comment/)?(?:s ?(?=[0-9]+$))?")
_HAND = re.compile(r"(left|right)(?:[ _]hand)?")


def tidy_marker(marker: object) -> str:
    """A marker for people to read: without padding, and a number in its shortest form."""
    text = marker.decode(errors="replace") if isinstance(marker, bytes) else str(marker)
    text = " ".join(unicodedata.normalize("NFC", text).replace("\0", " ").split())
    if whole := _INTEGER.fullmatch(text):
        return str(int(whole[1]))
    if _DECIMAL.fullmatch(text):
        # Seven digits, so that a code sent as float32 equals the one that was typed.
        number = float(text)
        return str(int(number)) if number.is_integer() else f"{number:.7g}"
    return text


def normalise_marker(marker: object) -> str:
    """The form in which markers are compared.

    `1`, `1.0`, `"1.000000"` and BrainVision's `Stimulus/S  1` are one marker, as are `Left` and
    `LEFT`.
    """
    text = tidy_marker(unicodedata.normalize("NFKC", tidy_marker(marker)).casefold())
    while (bare := tidy_marker(_BRAINVISION.sub("", text))) not in ("", text):
        text = bare
    return text


def class_spellings(name: str) -> list[str]:
    """The normalised markers that name a class: `left`, `left_hand` and `Left Hand` are one."""
    text = normalise_marker(name)
    hand = _HAND.fullmatch(text)
    if hand is None:
        return [text]
    return list(dict.fromkeys([text, hand[1], f"{hand[1]}_hand", f"{hand[1]} hand"]))
