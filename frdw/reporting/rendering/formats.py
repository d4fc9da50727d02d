"""A table as Markdown and LaTeX. Whatever a cell holds stays text."""

import math
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cache

from frdw.reporting.tables.table import Cell, Column, Table
from frdw.reporting.wording import one_line

_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # After the \\ that ends a row, these would be read as its options.
        **{character: f"{{{character}}}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
    }
)
_MARKDOWN = str.maketrans(
    {
        **{character: f"\\{character}" for character in "\\`*_[]|~$#"},
        **{"&": "&amp;", "<": "&lt;", ">": "&gt;"},
    }
)
# In points, at 8 pt. LaTeX's two-column article has a text block of 469 by 550.
_PAGE_WIDTH, _PAGE_HEIGHT, _LINE, _GAP = 465, 490, 9.5, 6
_WRAP_AT = 110  # a text column is at most this wide, unless there is room left
_MOST_CHARACTERS = 1200  # more would make a cell taller than the page


def to_markdown(table: Table, title: str, notes: list[str]) -> str:
    def cell(cell: Cell) -> str:
        return f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text)

    columns = table.formatted()
    rows = [
        ["Variant", *(_markdown(column.heading) for column in columns)],
        [":--", *("--:" if column.numeric else ":--" for column in columns)],
    ]
    for heading, block in table.blocks():
        for i in block:
            name = _markdown(heading) if i == block[0] else ""
            rows.append([name, *(cell(column.cells[i]) for column in columns)])
    grid = "\n".join(f"| {' | '.join(row if table.in_blocks else row[1:])} |" for row in rows)
    return "\n\n".join([f"### {_markdown(title)}", grid, *map(_markdown, notes)]) + "\n"


def to_latex(table: Table, label: str, title: str, notes: list[str]) -> str:
    """One float, or as many as a wide or long table needs to fit a two-column page at 8 pt."""
    room = _PAGE_HEIGHT - sum(_LINE * _n_lines(note, _PAGE_WIDTH) + 3 for note in notes)
    floats: list[str] = []
    for columns in pieces(table.formatted(), lambda c: _width(c, _WRAP_AT) + _GAP, _PAGE_WIDTH):
        widths = _widths(columns)
        layout = "".join("r" if column.numeric else "l" for column in columns)
        for body in _bodies(table, columns, widths, room):
            caption = rf"\caption{{{_paragraph(title)}}}\label{{tab:{label}}}"
            lines = [
                r"\begin{table*}",
                r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_paragraph(title)} (continued)}}" if floats else caption,
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{layout}}}",
                r"\toprule",
                " & ".join(map(_heading, columns)) + r" \\",
                *body,
                r"\bottomrule",
                r"\end{tabular}}",
                *(rf"\par\smallskip\raggedright {_paragraph(note)}" for note in notes),
                r"\end{table*}",
            ]
            floats.append("\n".join(lines))
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *floats, ""])


def pieces(
    columns: list[Column], width: Callable[[Column], float], limit: float
) -> list[list[Column]]:
    """Split a table that is too wide. Each piece repeats the column that names the rows."""
    first = next((column for column in columns if not column.numeric), columns[0])
    found: list[list[Column]] = [[]]
    for column in columns:
        if sum(map(width, [*found[-1], column])) > limit and len(found[-1]) > 1:
            found.append([first])
        found[-1].append(column)
    return found


def _bodies(
    table: Table, columns: list[Column], widths: list[float], room: float
) -> Iterator[list]:
    """The lines of each float. A block moves whole to the next float, if that can hold it."""
    body: list[str] = []
    # A heading that is wider than the columns would stretch the last one, and `widths` err high.
    used, span = 0.0, max(0.85 * sum(widths) + _GAP * (len(widths) - 1), _PAGE_WIDTH / 2)
    for heading, block in table.blocks():
        opening, opening_height = [r"\midrule"], 6.0
        if heading:
            name = _boxed(heading, span, r"\textit")
            opening.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{{name}}} \\")
            opening_height += _LINE * _n_lines(heading, span)
        rows = [[(c.cells[i], w) for c, w in zip(columns, widths, strict=True)] for i in block]
        heights = [_LINE * max(_n_lines(cell.text, w) for cell, w in row) for row in rows]
        for i, row in enumerate(rows):
            needed = heights[i] if i else opening_height + min(sum(heights), room / 2)
            if body and used + needed > room:
                yield body
                body, used = [], 0.0
            if i == 0 or not body:
                body, used = body + opening, used + opening_height
            cells = (_boxed(cell.text, w, r"\textbf" if cell.bold else "") for cell, w in row)
            body.append(" & ".join(cells) + r" \\")
            used += heights[i]
    yield body


def _widths(columns: list[Column]) -> list[float]:
    """Text columns grow alike into the room that is left."""
    for wrap_at in range(_PAGE_WIDTH, _WRAP_AT, -5):
        if sum(_width(column, wrap_at) + _GAP for column in columns) <= _PAGE_WIDTH:
            return [_width(column, wrap_at) for column in columns]
    return [_width(column, _WRAP_AT) for column in columns]


def _width(column: Column, wrap_at: float) -> float:
    widest = max(_text_width(cell.text) for cell in column.cells)
    return max(min(widest, wrap_at), *map(_text_width, _heading_lines(column)))


@cache
def _text_width(text: str) -> float:
    """A little more than Computer Modern needs, with digits as wide as bold ones."""
    wide = sum(character.isupper() or character in "mw=+<±%#&@" for character in text)
    narrow = sum(character in " .,:;ijl'" for character in text)
    return 4.9 * len(text) + 2.2 * (wide - narrow)


def _n_lines(text: str, width: float) -> int:
    needed = _text_width(text[:_MOST_CHARACTERS])
    return 1 if needed <= width else math.ceil(1.1 * needed / width)  # ragged lines waste some


def _heading_lines(column: Column) -> list[str]:
    lines = textwrap.wrap(one_line(column.heading), 11, break_long_words=False) or [""]
    return [part for line in lines for part in textwrap.wrap(line, 14) or [""]]


def _heading(column: Column) -> str:
    lines = [_latex(line) for line in _heading_lines(column)]
    stacked, side = r" \\ ".join(lines), "r" if column.numeric else "l"
    return rf"\shortstack[{side}]{{{stacked}}}" if lines[1:] else stacked


def _boxed(text: str, width: float, font: str) -> str:
    """A cell, as a paragraph if it is wider than its column."""
    if _text_width(text) > width:
        return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright{font}{{{_paragraph(text)}}}\strut}}"
    source = re.sub(r"^-(?=\d)", "$-$", _latex(text))
    return f"{font}{{{source}}}" if font else source


def _paragraph(text: str) -> str:
    """A long word may break after its punctuation, or else anywhere."""
    text = text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}..."
    pattern = r"^.{1,16}$|[^=/,_.]{0,14}[=/,_.]\d{0,4}|.{1,14}"
    words = (re.findall(pattern, word) for word in one_line(text).split(" "))
    return " ".join(r"\allowbreak{}".join(map(_latex, parts)) for parts in words)


def _markdown(text: str) -> str:
    return one_line(text).translate(_MARKDOWN)


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))
