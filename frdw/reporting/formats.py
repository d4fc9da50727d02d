"""A table as CSV, Markdown and LaTeX. Whatever a cell holds stays text."""

import re
import textwrap

from frdw.reporting.table import Cell, Column, Table
from frdw.storage import csv_text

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
    }
)
_MARKDOWN = str.maketrans(
    {
        **{character: f"\\{character}" for character in "\\`*_[]|~$#"},
        **{"&": "&amp;", "<": "&lt;", ">": "&gt;"},
    }
)
_LONG_TEXT, _HEADING_WIDTH = 40, 8


def to_csv(table: Table) -> str:
    rows = ({column.key: row.value(column) for column in table.columns} for row in table.rows)
    return csv_text([column.key for column in table.columns], rows)


def to_markdown(table: Table) -> str:
    def cell(cell: Cell) -> str:
        return f"**{_markdown(cell.text)}**" if cell.bold else _markdown(cell.text)

    rows = [
        [_markdown(column.heading) for column in table.shown],
        ["--:" if column.numeric else ":--" for column in table.shown],
        *([cell(each) for each in line.cells] for line in table.lines()),
    ]
    grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([f"### {_markdown(table.title)}", grid, *map(_markdown, table.notes)]) + "\n"


def to_latex(table: Table) -> str:
    def cell(cell: Cell) -> str:
        text = _latex(cell.text)
        if cell.column.numeric:
            text = re.sub(r"-(?=\d)", "$-$", text)
        return rf"\textbf{{{text}}}" if cell.bold else text

    def heading(column: Column) -> str:
        words = textwrap.wrap(one_line(column.heading), _HEADING_WIDTH, break_long_words=False)
        stacked = r" \\ ".join(map(_latex, words))
        return rf"\shortstack[r]{{{stacked}}}" if len(words) > 1 else stacked

    layout = ""
    for column in table.shown:
        long = any(len(row.text(column)) > _LONG_TEXT for row in table.rows)
        layout += "r" if column.numeric else "p{5cm}" if long else "l"
    lines, body = table.lines(), []
    has_blocks = not all(line.opens_block for line in lines)
    for number, line in enumerate(lines):
        if number == 0 or (has_blocks and line.opens_block):
            body.append(r"\midrule")
        body.append(" & ".join(map(cell, line.cells)) + r" \\")
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs,graphicx}",
            r"\begin{table*}",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_latex(table.title)}}}\label{{tab:{table.name}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{layout}}}",
            r"\toprule",
            " & ".join(map(heading, table.shown)) + r" \\",
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            *(rf"\par\smallskip\raggedright {_latex(note)}" for note in table.notes),
            r"\end{table*}",
            "",
        ]
    )


def one_line(text: str) -> str:
    """Line breaks and control characters become spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def _markdown(text: str) -> str:
    return one_line(text).translate(_MARKDOWN)


def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))
