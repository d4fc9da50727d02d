"""The bytes of a text file, whatever saved it, as UTF-8 with Unix line ends."""

import codecs
import re

from frdw.sources.files.contents import UnreadableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]+")  # bytes that are not UTF-8


def decode(data: bytes) -> tuple[bytes, list[str]]:
    """The text as UTF-8, and a note if its encoding had to be guessed."""
    notes = []
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(wide, errors="replace").count("\n") + 1
            raise UnreadableError(
                f"is truncated or corrupt {wide.upper()} text, in line {line}."
            ) from None
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeError:
            data = _STRAY.sub(_as_windows, data.decode(errors="surrogateescape")).encode()
            notes.append("Not UTF-8, so read as Windows-1252. If names look wrong, save as UTF-8.")
    data = data.replace(codecs.BOM_UTF8, b"").removesuffix(b"\x1a")
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (at := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, at) + 1
        fix = "Correct or delete that line." if line > 2 else "Save a spreadsheet as CSV."
        raise UnreadableError(f"has a byte that is not text (NUL) in line {line}. {fix}")
    return data, notes


def _as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
