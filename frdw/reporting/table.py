"""A table, before it takes any file format."""

import math
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any


@dataclass(frozen=True)
class Column:
    key: str  # its name in CSV and W&B
    heading: str
    digits: int | None = None  # None for text
    signed: bool = False
    heads_block: bool = False  # describes a block of rows, so is shown once for them

    @property
    def numeric(self) -> bool:
        return self.digits is not None


@dataclass
class Row:
    values: dict[str, Any]
    bold: set[str] = field(default_factory=set)
    instead: dict[str, str] = field(default_factory=dict)  # what readers see in place of a value
    warning: bool = False

    def value(self, column: Column) -> Any:
        value = self.values.get(column.key)
        return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value

    def text(self, column: Column) -> str:
        if column.key in self.instead:
            return self.instead[column.key]
        value = self.value(column)
        if value is None or not column.numeric:
            return "" if value is None else str(value)
        return f"{value:{'+' * column.signed}z.{column.digits}f}"


@dataclass(frozen=True)
class Cell:
    text: str
    bold: bool
    column: Column
    n_rows: int  # that it stands for; 0 if a cell above stands for this one


@dataclass(frozen=True)
class Line:
    cells: list[Cell]
    opens_block: bool
    warning: bool


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    columns: list[Column]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    folded: bool = False  # on the page, also once its part is opened

    @property
    def shown(self) -> list[Column]:
        """Readers are spared the columns that are empty throughout; CSV files keep them."""
        return [column for column in self.columns if any(row.text(column) for row in self.rows)]

    @property
    def by_key(self) -> dict[str, Column]:
        return {column.key: column for column in self.columns}

    def lines(self) -> list[Line]:
        """The rows as readers see them."""
        columns, lines = self.shown, []
        heads = [column for column in columns if column.heads_block]
        for _, group in groupby(self.rows, key=lambda row: [row.text(head) for head in heads]):
            block = list(group)
            for i, row in enumerate(block):
                cells = []
                for column in columns:
                    n_rows = (0 if i else len(block)) if column.heads_block else 1
                    text = row.text(column) if n_rows else ""
                    cells.append(Cell(text, column.key in row.bold, column, n_rows))
                lines.append(Line(cells, i == 0 or not heads, row.warning))
        return lines


def embolden_best(rows: list[Row], key: str) -> None:
    values = [row.values.get(key, math.nan) for row in rows]
    defined = [value for value in values if not math.isnan(value)]
    for row, value in zip(rows, values, strict=True):
        if len(defined) > 1 and value == max(defined) > min(defined):
            row.bold.add(key)
