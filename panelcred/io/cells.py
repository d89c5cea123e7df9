"""The cells of a file before they are understood, and the reader's settings."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Ints
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.export.xlsx import column_letters
from panelcred.io.bulk.spans import Spans

Objects: TypeAlias = NDArray[np.object_]


@dataclass(frozen=True)
class Settings:
    """How to read a file. The fields are the arguments of `read_table`."""

    sheet: str | None
    header: int | None
    skip: tuple[int, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    dayfirst: bool | None
    dash: str | None
    missing: tuple[object, ...]
    text: tuple[object, ...]
    keep_totals: bool
    cells: str | None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [None, ".", ","])
        check_choice("dayfirst", self.dayfirst, [None, True, False])
        check_choice("dash", self.dash, [None, "zero", "missing"])
        check_choice("keep_totals", self.keep_totals, [True, False])
        check_choice("delimiter", self.delimiter, [None, ",", ";", "\t", "|", " "])
        if not isinstance(self.encoding, str | None):
            raise PanelcredError(
                f"{spelling.setting('encoding')} must be a name, as 'cp1250' is, not "
                f"{self.encoding}.",
                setting="encoding",
            )
        if not isinstance(self.cells, str | None):
            raise PanelcredError(
                f"{spelling.setting('cells')} must be a range, as 'A2:G8' is, not {self.cells}.",
                setting="cells",
            )
        if self.header is not None:
            name = f"{spelling.setting('header')}, the number of a row,"
            check_number(name, self.header, at_least=1, whole=True)
        for row in self.skip:
            check_number(f"Each row in {spelling.setting('skip')}", row, at_least=1, whole=True)

    def skipping(self, *rows: Any) -> dict[str, object]:
        """Give the remedy that leaves out some rows, with any that are left out already."""
        return {"skip": [*self.skip, *map(int, rows)]}


class Merge(NamedTuple):
    """A number that a sheet shows over several cells, such as ``"C3:C4"``."""

    span: str
    value: object
    left: int
    top: int
    right: int
    bottom: int


@dataclass(frozen=True, eq=False)
class Cells:
    """Trimmed text, or numbers where a workbook stores them. An empty cell is ``""``.

    `rows` and `columns` count from 1, as the user's program does. A text file also has its
    delimiter, and the number of fields in each row. A long one keeps its `values` as bytes, so
    search whole columns with the methods here.
    """

    values: Objects | Spans
    rows: Ints
    columns: Ints
    delimiter: str | None = None
    lengths: Ints | None = None

    def take(self, rows: Any, columns: Any = slice(None)) -> "Cells":
        """Keep some rows and columns."""
        lengths = None if self.lengths is None else self.lengths[rows]
        grid = self.values
        values = grid.take(rows, columns) if isinstance(grid, Spans) else grid[rows][:, columns]
        return Cells(values, self.rows[rows], self.columns[columns], self.delimiter, lengths)

    @cached_property
    def filled(self) -> Bools:
        grid = self.values
        return np.asarray(grid.sizes > 0 if isinstance(grid, Spans) else grid != "")

    def column(self, at: int, rows: slice = slice(None)) -> Objects | Spans:
        """Give the cells of one column."""
        grid = self.values
        return grid.take(rows, at) if isinstance(grid, Spans) else grid[rows, at]

    def matches(self, at: int, value: object) -> Bools:
        """Mark the rows that have a value in one column."""
        cells = self.column(at)
        return cells.equals(str(value)) if isinstance(cells, Spans) else np.asarray(cells == value)


def letters(column: int) -> str:
    """Spell the number of a column as a spreadsheet does."""
    return column_letters(column - 1)


def place(row: int, column: int, *, in_workbook: bool) -> str:
    """Name a cell as the user sees it."""
    return f"cell {letters(column)}{row}" if in_workbook else f"row {row}, column {column}"


def list_rows(rows: Ints) -> str:
    """Name rows by their numbers in the file."""
    if len(rows) > 5:
        return f"{len(rows):,} rows ({show_some(rows)})"
    return f"row{'s' * (len(rows) > 1)} {show_some(rows)}"


def quote(values: Iterable[object]) -> str:
    """Quote the start of what some cells hold."""
    return show(shortened(" ".join(str(value) for value in values if value != "")))


def shortened(text: str) -> str:
    """Cut a long text to what a message has room for."""
    return text if len(text) <= 80 else f"{text[:77]}..."


def tidy_name(name: object) -> str:
    """Put a header in lower case, with an underscore for each run of spaces inside it."""
    text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", str(name)))
    return "_".join(text.lower().split())


def as_tuple(given: Any) -> tuple[Any, ...]:
    """Accept one value, several or none."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return () if given is None else (given,)
    return tuple(given)
