"""How a text table is laid out: its delimiter, decimal mark, header, and which lines are data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from frdw.conventions.quoting import override
from frdw.sources.files import limits
from frdw.sources.files.contents import UnreadableError

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "null"} | _SPREADSHEET_ERRORS)
SPACES = " "

_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_NUMBER = re.compile(r"[+\u2212-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_COMMENT = re.compile(rb'[ "]*(?:%|#(?!N/A|[A-Z/0]+[!?])|//)')
_CONTENT = re.compile(rb'[^\s,;|"]')
UNIT_CELL = re.compile(r"[(\[]?(?:[uµμmn]?v|m?s|sec|\w*volts?|-|)[)\]]?", re.I)
_LONGEST_LINE = 64 * limits.MAX_CHANNELS
# More rows than this, each longer than the table is high, may as well be trials as channels.
_SURELY_CHANNELS = 40


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # SPACES stands for any run of white space
    decimal: str
    width: int
    numeric: frozenset[int]  # the columns that hold numbers, by a sample of the rows
    header: list[str] | None
    preamble: list[str]  # comments and titles
    rows: list[int]  # the indices of the lines that hold data
    notes: list[str]


def is_number(cell: str) -> bool:
    return len(cell) < 400 and bool(_NUMBER.fullmatch(cell))


def has_cells(line: bytes) -> bool:
    """False for an empty row or a comment."""
    return bool(_CONTENT.search(line)) and not _COMMENT.match(line)


def split_cells(line: bytes, delimiter: str) -> list[str]:
    text = line[:_LONGEST_LINE].decode(errors="replace")
    if delimiter == SPACES:
        text = text.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [text]
    return [cell.strip() for cell in cells]


def upright(lines: list[bytes], axes: tuple[str, ...] | None, notes: list[str]) -> list[bytes]:
    """The lines of a table with a sample in each, though it was saved with a channel in each."""
    if axes == ("samples", "channels") or (not axes and len(lines) > limits.MAX_CHANNELS):
        return lines
    if axes and "trials" in axes:
        raise UnreadableError("is a table, so its dataset.axes are channels and samples.")
    rows = list(filter(has_cells, lines))
    mark = next((m for m in (b"\t", b";", b",", b"|") if rows and m in rows[-1]), None)
    width = len(rows[-1].split(mark)) if rows else 0
    if not rows or (not axes and width <= max(limits.USUAL_CHANNELS, len(rows))):
        return lines
    titles = list(takewhile(lambda row: 2 * len(row.strip(mark).split(mark)) < width, rows[:-1]))
    rows = rows[len(titles) :]
    if not axes and len(rows) > _SURELY_CHANNELS:
        raise UnreadableError(
            f"has {len(rows)} rows of {width:,} cells. If each row is a channel, set "
            f"{override('dataset.axes', ['channels', 'samples'])}. Save trials as a .npz file."
        )
    limits.check_shape(len(rows), width)
    cells = [row.split(mark) for row in rows]
    if len({len(row) for row in cells}) > 1:
        raise UnreadableError("has a channel in each row, but rows of different lengths.")
    notes.append("It is transposed: each row is read as a channel.")
    comments = [line for line in lines if _COMMENT.match(line)] + [b"#" + row for row in titles]
    return comments + [(mark or b"\t").join(sample) for sample in zip(*cells, strict=True)]


def sniff(lines: list[bytes]) -> Dialect:
    if max(map(len, lines)) > _LONGEST_LINE:
        raise UnreadableError(
            f"has a line too long for {limits.MAX_CHANNELS:,} channels, the limit. "
            "In a table, a channel is a column and a sample is a row."
        )
    rows = [i for i, line in enumerate(lines) if has_cells(line)]
    if len(rows) < 3:
        raise UnreadableError("has too few rows to be a recording.")
    body = rows[len(rows) // 10 + 1 :]
    sampled = [lines[row] for row in body[:: max(1, len(body) // 100)]]
    delimiter = max(_DELIMITERS, key=lambda mark: _numeric_share(sampled[::4], mark))
    sample = [split_cells(line, delimiter) for line in sampled]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    limits.check_shape(width, len(rows))
    columns = [[cells[i] for cells in sample if i < len(cells)] for i in range(width)]
    numeric = frozenset(i for i, column in enumerate(columns) if _mostly_numbers(column))
    if width < 2 or not numeric:
        raise UnreadableError("has no columns of numbers parted by commas, semicolons or tabs.")

    def is_data(row: int) -> bool:
        cells = split_cells(lines[row], delimiter)[:width]
        own = [cell for i, cell in enumerate(cells) if i in numeric]
        fitting = sum(is_number(cell) or cell.lower() in MISSING - {""} for cell in own)
        # A row of lost samples can be a timestamp and empty cells; a title starts with words.
        only_numbers = fitting > 0 and fitting == len(own) - own.count("") and len(cells) == width
        return fitting > len(numeric) / 2 or only_numbers

    first = next((n for n, row in enumerate(rows[:1000]) if is_data(row)), None)
    if first is None:
        raise UnreadableError("has no row of numbers in its first 1,000 lines.")
    if _counts_columns(split_cells(lines[rows[first]], delimiter)) and first + 1 < len(rows):
        first += 1
    header, header_at = _header(lines, rows[first], delimiter, width)
    preamble = [line.decode(errors="replace") for line in lines[: rows[first]][:1000]]

    notes = []
    last = len(rows)
    while last > first + 1 and _is_footer(split_cells(lines[rows[last - 1]], delimiter), numeric):
        last -= 1
    if last < len(rows):
        notes.append(f"Left out the text from line {rows[last] + 1} on.")
    rows = rows[first:last]
    if header_at is not None:  # files joined end to end repeat their header
        rows = [row for row in rows if lines[row] != lines[header_at]]
    decimal = _decimal_mark([columns[i] for i in numeric])
    return Dialect(delimiter, decimal, width, numeric, header, preamble, rows, notes)


def _numeric_share(lines: list[bytes], delimiter: str) -> float:
    rows = [split_cells(line, delimiter) for line in lines]
    cells = [cell for row in rows for cell in row if cell]
    if sum(len(row) > 1 for row in rows) < 0.8 * len(rows):
        return 0
    # Split at commas, `1,5;2,5` gives numbers too, but also cells with the true delimiter in them.
    stray = sum(bool(re.search(r"\d[\t;|]", cell)) for cell in cells)
    return (sum(map(is_number, cells)) - stray) / max(len(cells), 1)


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return sum(map(is_number, filled)) > 0.8 * len(filled)


def _counts_columns(cells: list[str]) -> bool:
    """Whether a row is the header `0,1,2,...` that pandas writes for columns without names."""
    numbers = [cell for cell in cells if is_number(cell)]
    return len(numbers) > 2 and any(
        numbers == [str(start + i) for i in range(len(numbers))] for start in (0, 1)
    )


def _is_footer(cells: list[str], numeric: frozenset[int]) -> bool:
    if re.fullmatch(r"(total|sum|mean|average):?", cells[0], re.I):
        return True
    lead = cells[min(numeric)] if min(numeric) < len(cells) else cells[0]
    return lead[:1].isalpha() and lead.lower() not in MISSING and lead.lower() != "inf"


def _header(
    lines: list[bytes], first: int, delimiter: str, width: int
) -> tuple[list[str] | None, int | None]:
    units: list[str] = []
    above = [row for row in range(first - 1, -1, -1) if _CONTENT.search(lines[row])]
    for nearness, row in enumerate(above[:20]):
        comment = _COMMENT.match(lines[row])
        cells = split_cells(lines[row].lstrip(b"%#/ ") if comment else lines[row], delimiter)
        while len(cells) > width and not cells[-1]:
            cells.pop()
        filled = [cell for cell in cells if cell]
        if sum(map(is_number, filled)) > width / 2 and not _counts_columns(cells):
            continue  # a row that was commented out
        if comment:
            # NumPy writes its header as a comment, directly above the data.
            prose = delimiter == SPACES and any(c in lines[row] for c in b"=:")
            if nearness == 0 and len(filled) == len(cells) == width and not prose:
                return cells, None
        elif not units and len(filled) > 1 and all(UNIT_CELL.fullmatch(cell) for cell in cells):
            units = [cell.strip("()[]-") for cell in cells]
        elif len(filled) > width / 2:
            for i, unit in enumerate(units[: len(cells)]):
                cells[i] += f" ({unit})" if unit else ""
            return cells, row
    return None, None


def _decimal_mark(columns: list[list[str]]) -> str:
    numbers = [[cell for cell in column if is_number(cell)] for column in columns]
    marks = Counter(mark for column in numbers for cell in column for mark in ".," if mark in cell)
    mark = "," if marks[","] > marks["."] else "."
    marked = [cell for column in numbers for cell in column if mark in cell]
    # Fixed decimals would also give 0.123 or 1234.567, and no whole numbers beside them.
    if len(marked) > 5 and all(_GROUPED.fullmatch(cell) for cell in marked):
        for column in numbers:
            if len(column) / 10 < sum(mark in cell for cell in column) < len(column) * 0.9:
                raise UnreadableError(
                    f'has numbers such as {marked[0]}, where "{mark}" may mark decimals or '
                    "thousands. Save it without thousands separators."
                )
    return mark
