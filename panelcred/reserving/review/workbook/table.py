"""A worksheet with a row for each segment and origin, built a column of formulas at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Bools, Floats, times
from panelcred.core.export.styles import Style
from panelcred.core.export.xlsx import Cell, Page, column_letters, sheet_prefix
from panelcred.reserving.base import sheets
from panelcred.reserving.base.sheets import EMPTY, UNDEFINED, Heading, Labels, figure, words
from panelcred.triangle.axes import Axes

Formula = Callable[[int, int], str]  # given a segment and an origin; empty for a plain value
NA = f'"{UNDEFINED}"'
_DIGITS_COMPARED = 10


@dataclass(eq=False)
class Column:
    """A column's place, and the values that its formulas give, by segment and origin."""

    table: OriginTable
    letter: str
    header: str
    values: Floats
    width: float
    cell: Callable[[int, int], Cell]
    totals: Floats | None = None
    total_cell: Callable[[int], Cell] = lambda _: Cell(None, sheets.TOTAL)

    def at(self, segment: int, origin: int) -> str:
        """Give a cell's address. The origin after the last is the total."""
        return f"{self.letter}{self.table.row(segment, origin)}"

    def from_afar(self, segment: int, origin: int) -> str:
        """Give a cell's address, for another sheet."""
        return self.table.prefix + self.at(segment, origin)

    def span(self, segment: int) -> str:
        """Give the range of a segment's origins."""
        first, last = (self.table.row(segment, at) for at in (0, self.table.n_origins - 1))
        return f"{self.letter}${first}:{self.letter}${last}"

    def total_at(self, segment: int) -> str:
        """Give the address of a segment's total."""
        return f"{self.letter}${self.table.row(segment, self.table.n_origins)}"

    def whole(self) -> str:
        """Give the range of all segments, with their totals, for another sheet."""
        return f"{self.from_afar(0, 0)}:{self.at(len(self.values) - 1, self.table.n_origins)}"


@dataclass(eq=False)
class OriginTable:
    """Each segment's origins, and then its total. An origin with no value has only its label."""

    name: str
    axes: Axes
    has_value: Bools
    amount_format: str
    columns: list[Column] = field(default_factory=list)
    has_totals: bool = True

    @cached_property
    def labels(self) -> Labels:
        """The first columns."""
        return Labels.of(self.axes)

    @cached_property
    def prefix(self) -> str:
        """What another sheet puts before an address on this one."""
        return sheet_prefix(self.name)

    @property
    def n_origins(self) -> int:
        """The rows of a segment, without its total."""
        return int(self.has_value.shape[1])

    def row(self, segment: int, origin: int) -> int:
        """Give the number of a row."""
        return sheets.HEADER_ROW + 1 + segment * (self.n_origins + self.has_totals) + origin

    def add_cells(
        self, header: str, values: Floats, cell: Callable[[int, int], Cell], width: float = 0
    ) -> Column:
        """Add a column that makes its own cells."""
        letter = column_letters(len(self.labels.names) + len(self.columns))
        largest = np.abs(np.where(np.isfinite(values), values, 0.0)).sum(axis=1).max()
        width = width or min(max(11, len(f"{largest:,.0f}") + 4), 30)
        self.columns.append(column := Column(self, letter, header, values, width, cell))
        return column

    def add(
        self,
        header: str,
        values: Floats,
        formula: Formula | None = None,
        number_format: str = "",
        style: Style = sheets.PLAIN,
    ) -> Column:
        """Add a column of figures, which are amounts by default. Plain values are grey."""
        values = np.broadcast_to(values, self.has_value.shape)
        values = np.where(self.has_value & np.isfinite(values), values, np.nan)
        style = style.but(number_format=number_format or self.amount_format)
        fixed = style.but(colour=style.colour or sheets.FIXED.colour)

        def cell(segment: int, origin: int) -> Cell:
            text = formula(segment, origin) if formula else ""
            return figure(values.item(segment, origin), style if text else fixed, text)

        return self.add_cells(header, values, cell)

    def add_product(
        self, header: str, left: Column, right: Column, inputs: Sequence[Column] = ()
    ) -> Column:
        """Add a product, which is zero if one part is zero, even if the other is undefined.

        `inputs` are neighbouring columns that it rests on, and that must not be blank.
        """
        multiplied = filled(inputs, by_row("{}*{}", left, right))

        def formula(segment: int, origin: int) -> str:
            product = multiplied(segment, origin)
            for one, other in ((left, right), (right, left)):
                if one.values[segment, origin] == 0 and np.isnan(other.values[segment, origin]):
                    return f"IF({one.at(segment, origin)}=0,0,{product})"
            return product

        values = np.where(right.values == 0, 0.0, times(left.values, right.values))
        return self.add(header, values, formula)

    def total(self, column: Column, may_lapse: bool = False) -> Column:
        """Sum a column. SUM skips text, so wherever "n/a" is or may come, a count guards it."""
        counts = self.has_value.sum(axis=1)
        sums = np.where(self.has_value, column.values, 0.0).sum(axis=1)

        def formula(segment: int) -> str:
            span = column.span(segment)
            if not counts[segment]:
                return ""
            if may_lapse or np.isnan(sums[segment]):
                return f"IF(COUNT({span})={counts[segment]},SUM({span}),{NA})"
            return f"SUM({span})"

        return self.set_total(column, np.where(counts > 0, sums, np.nan), formula)

    def set_total(
        self, column: Column, totals: Floats, formula: Callable[[int], str], number_format: str = ""
    ) -> Column:
        """Fill a column's cell in each segment's total row."""
        style = sheets.TOTAL.but(number_format=number_format or self.amount_format)
        column.totals = totals
        column.total_cell = lambda segment: figure(totals.item(segment), style, formula(segment))
        return column

    def add_comparison(self, header: str, live: Column, fitted: Floats, sizes: Floats) -> Column:
        """Add the figures as fitted, and the change since, rounded to clear the last bits."""
        before = self.total(self.add(header, fitted))
        sums = np.nansum(sizes, axis=1)
        digits = _DIGITS_COMPARED - np.ceil(np.log10(np.where(sums > 0, sums, 1.0))).astype(int)

        def formula(segment: int, origin: int) -> str:
            change = f"{live.at(segment, origin)}-{before.at(segment, origin)}"
            return f"IFERROR(ROUND({change},{digits[segment]}),{NA})"

        return self.total(self.add("Change", 0 * before.values, formula), may_lapse=True)

    def page(self, heading: Heading) -> Page:
        """Lay the sheet out."""
        labels = list(zip(self.labels.names, self.labels.widths(), strict=True))
        columns = [(column.header, column.width) for column in self.columns]
        return sheets.headed_page(self.name, heading, labels, columns, self._rows())

    def _rows(self) -> Iterator[list[Cell]]:
        for segment, labels in enumerate(self.labels.segments):
            for origin, label in enumerate(self.labels.origins):
                if self.has_value[segment, origin]:
                    yield [*labels, label, *(one.cell(segment, origin) for one in self.columns)]
                else:
                    yield [*labels, label, *[EMPTY] * len(self.columns)]
            if self.has_totals:
                totals = (column.total_cell(segment) for column in self.columns)
                yield [*labels, words("total", sheets.TOTAL), *totals]


def by_row(template: str, *columns: Column) -> Formula:
    """Make a formula of cells in its own row, as in ``by_row("{}-{}", ultimate, paid)``."""
    return lambda segment, origin: template.format(*(one.at(segment, origin) for one in columns))


def across(columns: Sequence[Column]) -> Formula:
    """Give the range of some neighbouring columns, in a formula's own row."""
    return by_row("{}:{}", columns[0], columns[-1]) if columns[1:] else columns[0].at


def filled(inputs: Sequence[Column], formula: Formula) -> Formula:
    """Make a formula give an error if any of some neighbouring inputs is blank."""
    if not inputs:
        return formula
    cells = across(inputs)
    return lambda *at: sheets.unless_blank(cells(*at), formula(*at))
