"""A summary as an Excel workbook."""

import math
import re
import textwrap
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, count
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelcred.core import limits
from panelcred.core.errors import PanelcredError, show
from panelcred.core.export.cells import excel_length, number_cells, plain_cells, text_cell
from panelcred.core.export.saving import FilePath, check_target, failure, save
from panelcred.core.export.styles import Style
from panelcred.core.export.xlsx import MOST_ROWS, Cell, Condition, Page, xlsx_content
from panelcred.core.formatting import flatten, format_columns
from panelcred.core.progress import Progress

MOST_COLUMNS = 16_384
_LONGEST_NAME = 31
_NOT_IN_NAMES = re.compile(
    "[][:*?/\\\\\\s\x00-\x1f\ud800-\udfff\ufffe\uffff]+|_(?=x[0-9A-Fa-f]{4}_)"
)
_FIRST_SHEET = "Summary"
_WIDEST, _WIDEST_FROZEN, _TEXT_WIDTH = 80, 70, 100
_UPRIGHT_PAGE, _SHRUNK_PAGE = 85, 220  # characters across a printed page
_LINE_HEIGHT, _TALLEST = 15, 409
_PREPARING = 0.3  # the share of a sheet's time that passes before its first row is written
_TITLE = Style(size=14, is_bold=True)
_NAME, _TEXT = Style(is_wrapped=True, is_bold=True), Style(is_wrapped=True)
_LINK = Style(is_wrapped=True, is_underlined=True, colour="0072B2")
_HEADER = Style(is_bold=True, fill="DCE9F2")
_AS_FITTED = "As fitted: this sheet does not recalculate."
AS_FITTED_TAB = "A6A6A6"

Namer = Callable[[str], str]  # turns a caption into a sheet's name that is not yet taken


class Contents(NamedTuple):
    """What a workbook holds. The fields mean what they do in a summary."""

    title: str
    facts: Mapping[str, str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str]
    by_row: Sequence[str]
    alike: Sequence[Hashable]


class Further(NamedTuple):
    """Sheets that are laid out by hand, each with its description, and notes on them.

    Sheets that recalculate come with a `check` of whether their figures have changed, and that
    condition as a formula. They then stand first, and the summary's tables say that they are fixed.
    """

    pages: Sequence[tuple[Page, str]] = ()
    notes: Sequence[str] = ()
    check: Cell | None = None
    when_changed: str = ""


class _Sheet(NamedTuple):
    """A table, or as many of its rows as one sheet holds."""

    name: str
    caption: str
    description: str
    table: pd.DataFrame

    @property
    def size(self) -> int:
        return len(self.table) * (len(self.table.index.names) + len(self.table.columns))


def write_workbook(
    contents: Contents, path: FilePath, lay_out: Callable[[Namer], Further] = lambda _: Further()
) -> None:
    """Write a first sheet of facts, contents and notes, and then a sheet for each table."""
    target = check_target(path, (".xlsx",))
    taken = {_FIRST_SHEET.casefold(), "history"}  # Excel keeps "History"

    def free_name(caption: str) -> str:
        taken.add((name := _free_name(caption, taken)).casefold())
        return name

    sheets = list(_sheets(contents, free_name))
    further = lay_out(free_name)
    with Progress("Writing the workbook", sum(sheet.size for sheet in sheets)) as bar:
        pages = (_table_page(sheet, contents, bar) for sheet in sheets)
        front, own = _front_page(contents, sheets, further), [page for page, _ in further.pages]
        if further.check is None:
            ordered = chain([front], pages, own)
        else:
            fixed = (_as_fitted(page, further.when_changed) for page in pages)
            ordered = chain([front], own, fixed)
        try:
            content = xlsx_content(ordered)
        except OSError as error:  # a large sheet passes through a temporary file
            raise failure(path, error) from error
        save(target, content)


def _as_fitted(page: Page, when_changed: str) -> Page:
    struck = Condition("", "struck", when_changed)
    return replace(page, tab_colour=AS_FITTED_TAB, notice=_AS_FITTED, conditions=[struck])


def _sheets(contents: Contents, free_name: Namer) -> Iterator[_Sheet]:
    room = MOST_ROWS - 1
    for caption, table in contents.tables.items():
        if table.index.nlevels + len(table.columns) > MOST_COLUMNS:
            raise PanelcredError(
                f"The table {show(caption)} has {len(table.columns):,} columns besides its labels, "
                f"but a sheet holds {MOST_COLUMNS:,} in all. Write it with to_csv instead."
            )
        limits.refuse_over(
            limits.SHEET_CELLS,
            cells := min(len(table), room) * (table.index.nlevels + len(table.columns)),
            f"The {cells:,} cells on a sheet of the table {show(caption)}",
            "Write it with to_csv instead.",
        )
        across = " / ".join(str(name) for name in table.columns.names if name is not None)
        for start in range(0, max(len(table), 1), room):
            rows = table.iloc[start : start + room]
            description = caption + (f" (across: {across})" if across else "")
            if len(table) > room:
                description += f", rows {start + 1:,} to {start + len(rows):,} of {len(table):,}"
                if isinstance(table.index, pd.RangeIndex):  # later sheets need the same columns
                    rows = rows.set_axis(rows.index.to_numpy())
            yield _Sheet(free_name(caption), caption, description, rows)


def _free_name(caption: str, taken: set[str]) -> str:
    valid = _NOT_IN_NAMES.sub(" ", caption).strip(" '") or "Table"
    names = (_shortened(valid, f" ({number})" if number > 1 else "") for number in count(1))
    return next(name for name in names if name.casefold() not in taken)


def _shortened(name: str, ending: str) -> str:
    """Cut between words, and mark the cut, so that "at year 2025" cannot become "at year 20"."""
    if excel_length(name + ending) <= _LONGEST_NAME:
        return name + ending
    name = name[:_LONGEST_NAME]
    while excel_length(f"{name}…{ending}") > _LONGEST_NAME:
        name = name.rpartition(" ")[0] or name[:-1]
    return f"{name}…{ending}"


def _front_page(contents: Contents, sheets: Sequence[_Sheet], further: Further) -> Page:
    tables = {one.name: "" if one.description == one.name else one.description for one in sheets}
    own = {page.name: description for page, description in further.pages}
    lists = {"Sheets": tables | own}
    if further.check is not None:
        lists = {"Live sheets": own, "Sheets as fitted": tables}
    names, notes = [*contents.facts, *tables, *own], [*contents.notes, *further.notes]
    widths = [min(max(map(len, [*names, *lists])), 48) + 3, _TEXT_WIDTH]
    rows: list[list[Cell]] = [[styled(text_cell(contents.title), _TITLE)], []]
    heights, links, conditions = {}, {}, []

    def add(name: str, text: str, style: Style = _NAME) -> None:
        rows.append([styled(text_cell(name), style), styled(text_cell(text), _TEXT)])
        # Not every spreadsheet makes room for wrapped text on opening a file.
        if (lines := max(map(len, map(textwrap.wrap, [name, text], widths)))) > 1:
            heights[len(rows)] = min(lines * _LINE_HEIGHT, _TALLEST)

    if further.check is not None:
        rows.append([styled(text_cell("Live figures"), _NAME), further.check])
        conditions.append(Condition(f"B{len(rows)}", "red", further.when_changed))
        add("This sheet", "Its facts and notes are as fitted, and do not follow a changed input.")
        rows.append([])
    for name, value in contents.facts.items():
        add(name, value)
    if notes:
        rows.append([])
    for at, note in enumerate(notes):
        add("" if at else "Notes", note)
    for heading, listed in lists.items():
        if listed:
            rows.append([])
            add(heading, "")
        for name, description in listed.items():
            add(name, description, _LINK)
            links[f"A{len(rows)}"] = name
    page = Page(_FIRST_SHEET, widths, rows, heights, links, has_grid=False, conditions=conditions)
    return fitted_to_paper(page)


def fitted_to_paper(page: Page) -> Page:
    """Print all columns across one page if they can still be read."""
    width = sum(page.widths)
    return replace(
        page,
        orientation="landscape" if width > _UPRIGHT_PAGE else "portrait",
        pages_across=math.ceil(width / _SHRUNK_PAGE),
    )


def _table_page(sheet: _Sheet, contents: Contents, bar: Progress) -> Page:
    table = sheet.table
    names, columns = flatten(table)
    n_labels = len(columns) - len(table.columns)
    headers, body, widths = [], [], []
    shown = format_columns(table, by_row=sheet.caption in contents.by_row, alike=contents.alike)
    for at, (header, column) in enumerate(zip(plain_cells(names), columns, strict=True)):
        cells: Iterable[Cell]
        texts = next(shown) if at >= n_labels else []
        if texts and pd.api.types.is_float_dtype(column):
            cells = number_cells(column.to_numpy(float, na_value=np.nan).tolist(), texts)
            width = max(map(len, texts))
        else:
            cells = plain_cells(column.tolist())
            width = max((cell.width for cell in cells), default=0)
        is_left = at < n_labels or not pd.api.types.is_numeric_dtype(column.infer_objects())
        headers.append(styled(header, _HEADER.but(side="left" if is_left else "right")))
        body.append(_aligned(cells, is_left))
        widths.append(min(max(6, header.width, width) + 3, _WIDEST))
        bar.advance(_PREPARING * sheet.size / len(columns))

    def rows() -> Iterator[Sequence[Cell]]:
        yield headers
        share = (1 - _PREPARING) * sheet.size / max(len(table), 1)
        for row in zip(*body, strict=True):
            yield row
            bar.advance(share)

    # Frozen columns that filled the window would hide the rest.
    frozen = n_labels if sum(widths[:n_labels]) <= _WIDEST_FROZEN else 0
    page = Page(sheet.name, widths, rows(), has_header=True, frozen_columns=frozen)
    return fitted_to_paper(page)


def styled(cell: Cell, style: Style) -> Cell:
    """Give a cell another look, and keep what its value needs."""
    style = style.but(number_format=cell.style.number_format, is_quoted=cell.style.is_quoted)
    return Cell(cell.value, style, cell.width)


def _aligned(cells: Iterable[Cell], is_left: bool) -> Iterator[Cell]:
    """Move a column's cells to one side. Left alone, text goes left and numbers go right."""
    side = "left" if is_left else "right"
    moved = cache(lambda style: style.but(side=side))
    return (
        cell
        if isinstance(cell.value, str) == is_left or cell.value is None
        else Cell(cell.value, moved(cell.style), cell.width)
        for cell in cells
    )
