"""The look of the reserving worksheets that are laid out by hand: headings, labels and figures."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from panelcred.core.export.cells import plain_cells, text_cell
from panelcred.core.export.styles import Style
from panelcred.core.export.workbook import fitted_to_paper, styled
from panelcred.core.export.xlsx import Cell, Page
from panelcred.triangle.axes import Axes

CHECK_ROW, HEADER_ROW = 4, 5
MOST_CELLS = 5_000_000  # on all such sheets of a workbook
UNDEFINED = "n/a"  # text, so that no formula can take it for zero
FACTOR, SHARE = "0.0000", "0.0%"

PLAIN, TITLE, BOLD = Style(), Style(size=14, is_bold=True), Style(is_bold=True)
INPUT = Style(colour="0000FF", fill="FFF9DB")
FIXED = Style(colour="6B6B6B")
TOTAL = Style(is_bold=True, fill="F2F2F2")
HEADER = Style(is_bold=True, fill="DCE9F2", is_wrapped=True)
EMPTY = Cell(None)

_WIDEST_LABEL, _WIDEST_FROZEN, _LINE_HEIGHT = 40, 60, 15


def figure(value: float, style: Style, formula: str = "") -> Cell:
    """Store a number, or "n/a", with any formula that gives it."""
    if math.isfinite(value):
        return Cell(value, style, formula=formula)
    if formula and UNDEFINED not in formula:
        formula = f'IFERROR({formula},"{UNDEFINED}")'
    return Cell(UNDEFINED, style.but(side="right"), formula=formula)


def unless_blank(inputs: str, formula: str) -> str:
    """Give an error if an input has been cleared, as a spreadsheet would take it for zero."""
    return f"IF(COUNTBLANK({inputs})>0,NA(),{formula})"


def words(text: str, style: Style = PLAIN) -> Cell:
    """Store text that is never taken for a formula."""
    return styled(text_cell(text), style)


class Labels(NamedTuple):
    """The first columns of a sheet: one for each `by` column of a book, and one for the origin."""

    names: list[str]
    segments: list[list[Cell]]
    origins: list[Cell]

    @classmethod
    def of(cls, axes: Axes) -> "Labels":
        """Turn a triangle's labels into cells."""
        index, origins = axes.segments, axes.grid.origins
        levels = [] if index is None else [index.get_level_values(n) for n in range(index.nlevels)]
        columns = [
            [styled(cell, Style(side="left")) for cell in plain_cells(level.tolist())]
            for level in [*levels, origins]
        ]
        segments = [[column[at] for column in columns[:-1]] for at in range(axes.n_segments)]
        return cls([str(level.name) for level in [*levels, origins]], segments, columns[-1])

    def widths(self, least: int = 8) -> list[float]:
        """Make room for the labels, and in the last column for `least` characters."""
        columns = [*zip(*self.segments, strict=True), [*self.origins, Cell(None, width=least)]]
        return [
            min(max(len(name), *(cell.width for cell in column)) + 3, _WIDEST_LABEL)
            for name, column in zip(self.names, columns, strict=True)
        ]


class Heading(NamedTuple):
    """What stands above a sheet's table: a title, two lines of explanation, and any check."""

    title: str
    first: str = ""
    second: str = ""
    check: Cell = EMPTY


def headed_page(
    name: str,
    heading: Heading,
    labels: Sequence[tuple[str, float]],
    columns: Sequence[tuple[str, float]],
    rows: Iterable[Sequence[Cell]],
) -> Page:
    """Put a heading and a frozen row of headers, each given with its width, above some rows."""
    headers = [words(header, HEADER.but(side="left")) for header, _ in labels]
    headers += [words(header, HEADER.but(side="right")) for header, _ in columns]
    lines = max(len(textwrap.wrap(header, int(width) - 1)) for header, width in columns)

    def all_rows() -> Iterable[Sequence[Cell]]:
        yield [words(heading.title, TITLE)]
        yield from ([words(heading.first)], [words(heading.second)], [heading.check], headers)
        yield from rows

    page = Page(
        name,
        [width for _, width in (*labels, *columns)],
        all_rows(),
        {HEADER_ROW: _LINE_HEIGHT * min(max(lines, 1), 5)},
        has_header=True,
        header_row=HEADER_ROW,
        frozen_columns=len(labels) if sum(width for _, width in labels) <= _WIDEST_FROZEN else 0,
        has_grid=False,
    )
    return fitted_to_paper(page)
