"""The cells of a text table, as columns of numbers or of text."""

import io
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from frdw.dsp.arrays import BoolArray, FloatArray, IntArray
from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError
from frdw.sources.files.tables.dialect import (
    MISSING,
    SPACES,
    Dialect,
    is_number,
    sniff,
    split_cells,
    upright,
)
from frdw.sources.files.tables.text import decode

CLOCK_TIME = re.compile(r"(\d{1,2}):(\d\d):(\d\d)(?:[.,:](\d+))?")
MAX_LABELS = 64  # a column with more distinct values is not taken for labels unasked

_MISSING_SPELLINGS = sorted(
    {form for cell in MISSING for form in (cell, cell.upper(), cell.title())} | {"NaN"}
)
_NO_NUMBER = MISSING | {"none", "-", "inf", "-inf", "infinity", "-infinity"}


@dataclass(frozen=True)
class Cells:
    names: list[str]  # `Column 1` and so on where the file gives none
    unnamed: frozenset[int]  # the columns that have no name, or only a number
    columns: list[Any]  # pandas Series
    numeric: frozenset[int]
    decimal: str
    preamble: list[str]
    line_numbers: IntArray  # of each row, from 1
    notes: list[str]

    def numbers(self, index: int) -> FloatArray:
        """A column as floats, with NaN for empty cells. Any other text is an error."""
        column = self.columns[index]
        if column.dtype.kind in "fiu":
            return column.to_numpy(float)
        codes, cells = pd.factorize(column)
        values = np.full(len(cells) + 1, np.nan)
        other_mark = "." if self.decimal == "," else ","
        for code, cell in enumerate(cells):
            text = str(cell).strip()
            if isinstance(cell, float):
                values[code] = cell
            elif is_number(text) and other_mark not in text:
                values[code] = float(text.replace(",", ".").replace("\u2212", "-"))
            elif text.lower() not in _NO_NUMBER:
                raise UnreadableError(
                    f'has "{text[:40]}" in line {self.line_numbers[np.argmax(codes == code)]}, '
                    f"column {self.names[index]}, where a number such as -1234{self.decimal}5 "
                    "belongs. Correct the cell, or leave it empty."
                )
        return values[codes]

    def texts(self, index: int) -> tuple[IntArray, list[str]]:
        """A column as codes into its distinct cells, among which a missing one is empty."""
        codes, cells = pd.factorize(self.columns[index])
        texts = [str(cell).strip() for cell in cells]
        texts = ["" if text.lower() in MISSING else text for text in texts]
        if self.decimal == ",":
            texts = [text.replace(",", ".") if is_number(text) else text for text in texts]
        return np.where(codes < 0, len(texts), codes), [*texts, ""]

    def holds_clock_times(self, index: int) -> bool:
        if index in self.numeric:
            return False
        start = self.columns[index].iloc[:20]
        return sum(bool(CLOCK_TIME.search(str(cell))) for cell in start) > len(start) / 2

    def holds_timestamps(self, index: int) -> bool:
        """Whether a column is Unix time or the time of day."""
        if index not in self.numeric:
            return self.holds_clock_times(index)
        return bool(np.mean(self.numbers(index) > 1e9) > 0.9)

    def only(self, rows: BoolArray) -> "Cells":
        columns = [column[rows] for column in self.columns]
        return replace(self, columns=columns, line_numbers=self.line_numbers[rows])


def cells_of(values: Any, names: list[str], numbered: bool) -> Cells:
    """An array (n_columns, n_rows) as a table."""
    columns, every = [pd.Series(column, dtype=float) for column in values], range(len(values))
    unnamed, lines = frozenset(every if numbered else ()), np.arange(values.shape[1]) + 1
    return Cells(names, unnamed, columns, frozenset(every), ".", [], lines, [])


def read_cells(path: Path, axes: tuple[str, ...] | None) -> Cells:
    limits.check_bytes(path.stat().st_size, limits.MAX_TABLE_BYTES)
    text, notes = decode(path.read_bytes())
    lines = upright(text.split(b"\n"), axes, notes)
    del text
    dialect = sniff(lines)
    notes += dialect.notes
    width = _width_with_late_markers(lines, dialect, notes)
    if width is None:
        width, header = _check_widths(lines, dialect), dialect.header or []
    else:
        header = [*(dialect.header or ()), *[""] * width][:width]
    body = io.BytesIO(b"\n".join([lines[row] for row in dialect.rows]))
    del lines
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                body,
                sep=r"\s+" if dialect.delimiter == SPACES else dialect.delimiter,
                decimal=dialect.decimal,
                header=None,
                names=range(width),
                index_col=False,
                dtype={i: str for i in range(width) if i not in dialect.numeric},
                keep_default_na=False,
                na_values=_MISSING_SPELLINGS,
                skipinitialspace=True,
            )
    except (ValueError, OverflowError) as error:
        raise UnreadableError(f"is not a regular table ({str(error)[:160]}).") from error
    if len(frame) != len(dialect.rows):
        raise UnreadableError("has a quotation mark that is not closed on its line.")

    filled = [i for i in range(width) if frame[i].notna().any()]
    if header and filled and filled[-1] >= len(header):
        raise UnreadableError(
            f"has {len(header)} names in its header but {filled[-1] + 1} cells in its rows. "
            "Name every column; with decimal commas, part the columns by semicolons."
        )
    names = [header[i] if i < len(header) else "" for i in range(width)]
    return Cells(
        names=[name or f"Column {i + 1}" for i, name in enumerate(names)],
        unnamed=frozenset(i for i, name in enumerate(names) if not name or name.isdigit()),
        columns=[frame[i] for i in range(width)],
        numeric=dialect.numeric,
        decimal=dialect.decimal,
        preamble=dialect.preamble,
        line_numbers=np.array(dialect.rows) + 1,
        notes=notes,
    )


def _width_with_late_markers(lines: list[bytes], dialect: Dialect, notes: list[str]) -> int | None:
    """The number of columns, if the rows gain cells of markers at some line and keep them.

    A recorder that writes its header before the first marker has come leaves them unnamed.
    """
    rows, delimiter = dialect.rows, dialect.delimiter
    narrow, wide = (len(split_cells(lines[row], delimiter)) for row in (rows[0], rows[-1]))
    if narrow >= wide or not dialect.header or len(dialect.header) not in (narrow, wide):
        return None
    n_narrow = 0
    added: set[tuple[str, ...]] = set()
    for position, row in enumerate(rows):
        cells = split_cells(lines[row], delimiter)
        if len(cells) == narrow and position == n_narrow:
            n_narrow += 1
        elif len(cells) == wide and len(added) <= MAX_LABELS:
            added.add(tuple(cells[narrow:]))
        else:
            return None
    # One odd row at either end has lost or gained a cell, which may be any of them.
    n_wide = len(rows) - n_narrow
    if n_wide == 1 or (n_narrow == 1 and len(dialect.header) == wide):
        return None
    limits.check_shape(wide, len(rows))
    notes.append(f"Column {narrow + 1} starts in line {rows[n_narrow] + 1}.")
    return wide


def _check_widths(lines: list[bytes], dialect: Dialect) -> int:
    """The number of columns. pandas would pad a short row, whichever cell it has lost."""
    delimiter = dialect.delimiter.encode()
    allowed = widest = max(dialect.width, len(dialect.header or ()))
    for row in dialect.rows:
        line = lines[row]
        quick = len(line.split()) if dialect.delimiter == SPACES else line.count(delimiter) + 1
        if quick == dialect.width and b'"' not in line:
            continue
        cells = split_cells(line, dialect.delimiter)
        widest = max(widest, len(cells))
        if len(cells) < dialect.width and row == dialect.rows[-1]:
            raise UnreadableError(f"is truncated: its last line, {row + 1}, is cut short.")
        # Some programs write a marker's cell only on the rows that have one.
        if len(cells) <= max(dialect.numeric) or any(cells[allowed:]):
            raise UnreadableError(
                f"has {len(cells)} cells in line {row + 1}, where most lines have {dialect.width}. "
                "Correct that line; with decimal commas, part the columns by semicolons."
            )
    limits.check_shape(widest, len(dialect.rows))
    return widest
