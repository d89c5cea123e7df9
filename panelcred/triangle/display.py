"""A triangle as text, as HTML and as a picture."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import check_choice, count, plain, show, show_some
from panelcred.core.export.html.report import (
    MOST_CELLS,
    Report,
    notebook_html,
    workbook,
    write_page,
)
from panelcred.core.export.html.tables import Cell, Column, Table
from panelcred.core.export.saving import FilePath
from panelcred.core.formatting import TEXT_WIDTH, format_amounts, visible
from panelcred.core.plotting import Plots
from panelcred.triangle import plots
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.drawing import segment_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The most origins and development periods that are shown whole.
Size = tuple[int, int]
_IN_TEXT, _IN_NOTEBOOK, _ON_PAGE = (24, 12), (24, 20), (240, 240)
_MOST_TABLES_ON_PAGE = 60
_MOST_SEGMENTS_DRAWN = 4


class View(NamedTuple):
    """A triangle's cells, and what they are shown as."""

    arrays: TriangleArrays
    is_cumulative: bool
    is_ratio: bool

    @property
    def basis(self) -> str:
        """The word for running totals or for single periods."""
        return "cumulative" if self.is_cumulative else "incremental"

    @property
    def quantity(self) -> str:
        """What a cell holds."""
        return f"{self.basis} {'ratio' if self.is_ratio else 'amount'}"

    @property
    def name(self) -> str:
        """What the whole is called."""
        return f"{self.basis}{' ratio' * self.is_ratio} triangle"

    @property
    def cells(self) -> Floats:
        """The cells as they are shown."""
        return self.arrays.cumulative if self.is_cumulative else self.arrays.increments

    @property
    def empty_cells(self) -> str:
        """What an empty cell of a workbook means."""
        if self.is_ratio:
            return "An empty cell is missing, a ratio to zero, or later than the valuation."
        return "An empty cell is missing, or later than the valuation."


Views = Mapping[str, View]  # a set's by name, or a lone one under ""
Rows = list[list[Cell]]


def as_text(views: Views, notes: Sequence[str]) -> str:
    """Lay out the facts and the first segment's cells, with a star on the latest diagonal."""
    title, facts = _title(views), _facts(_first(views).arrays)
    lines = [title, "=" * len(title)]
    lines += [f"{name:<{max(map(len, facts))}}  {value}" for name, value in facts.items()]
    tables = _tables(views, _IN_TEXT)
    for caption, rows in tables:
        texts = [[text + ("*" if role == "latest" else " ") for text, role in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
        lines += ["", *filter(None, [caption])]
        lines += [
            " ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for label, *cells in texts
        ]
    notes = [*_key(views, tables, "A star", _IN_TEXT), *_picking(views), *map(visible, notes)]
    return "\n".join([*lines, "", *(textwrap.fill(note, TEXT_WIDTH) for note in notes)])


def as_html(views: Views, notes: Sequence[str]) -> str:
    """Lay out the facts and the first segment's cells, with the latest diagonal in bold."""
    tables = _tables(views, _IN_NOTEBOOK)
    key = [*_key(views, tables, "Bold type", _IN_NOTEBOOK), *_picking(views)]
    return notebook_html(_report(views, tables, key, notes))


def write_html(
    views: Views, notes: Sequence[str], draw: Callable[..., Figure], path: FilePath
) -> None:
    """Write a page with a table for each triangle of as many segments as it holds, and plots."""
    arrays = _first(views).arrays
    (n_segments, origins, devs), segments = arrays.shape, arrays.axes.segments
    most = min(_MOST_TABLES_ON_PAGE, MOST_CELLS // (origins * devs)) // len(views)
    shown = min(max(most, 1), n_segments)
    tables = [one for at in range(shown) for one in _tables(views, _ON_PAGE, at)]
    if shown < n_segments:
        rest = f"{workbook()} has them all, and select(...) picks others for a page."
        notes = [f"Only the first {shown} of {n_segments:,} segments are shown. {rest}", *notes]
    figures: Plots = {"Development": draw}
    if segments is not None:
        drawn = segments[:_MOST_SEGMENTS_DRAWN]
        figures = {
            f"Segment {at:,} of {n_segments:,}, {plain(one)}": partial(draw, segment=one)
            for at, one in enumerate(drawn, start=1)
        }
    elif "" in views and devs > 1 and not views[""].is_ratio:
        figures = {**figures, "Link ratios": partial(draw, "link_ratios")}
    key = _key(views, tables, "Bold type", _ON_PAGE)
    tables = [(caption or _title(views), rows) for caption, rows in tables]
    write_page(_report(views, tables, key, notes), path, figures)


def _report(
    views: Views, tables: list[tuple[str, Rows]], key: list[str], notes: Sequence[str]
) -> Report:
    worded = []
    for at, (caption, rows) in enumerate(tables):
        label, *cells = ((header.text, cells) for header, *cells in zip(*rows, strict=True))
        columns = [Column([header], values, True) for header, values in cells]
        remark = "" if at else " ".join(key)
        worded.append(Table(caption, [Column([label[0]], label[1])], columns, remark))
    facts = list(_facts(_first(views).arrays).items())
    return Report(_title(views), facts, worded, [*map(visible, notes)])


def plot(view: View, kind: str, segment: Hashable) -> Figure:
    """Draw one segment."""
    check_choice("kind", kind, ["development", "link_ratios"])
    at = segment_at(view.arrays.axes, segment)
    if kind == "link_ratios":
        return plots.link_ratios(view.arrays, at)
    return plots.development(
        view.arrays, at, is_cumulative=view.is_cumulative, quantity=view.quantity
    )


def _first(views: Views) -> View:
    return next(iter(views.values()))


def _title(views: Views) -> str:
    view = _first(views)
    is_book = view.arrays.axes.segments is not None
    if "" not in views:
        each = f", each of {count(view.arrays.shape[0], 'segment')}" * is_book
        return f"Set of {count(len(views), 'book' if is_book else 'triangle')}{each}"
    return (
        f"Book of {count(view.arrays.shape[0], view.name)}" if is_book else view.name.capitalize()
    )


def _facts(arrays: TriangleArrays) -> dict[str, str]:
    facts = {name: visible(value) for name, value in arrays.grid.describe().items()}
    segments = arrays.axes.segments
    if segments is None:
        return facts
    levels = (
        f"{visible(str(name))} ({count(segments.get_level_values(at).nunique(), 'value')})"
        for at, name in enumerate(segments.names)
    )
    return {"By": ", ".join(levels), "Segments": show_some(segments[:4], 3), **facts}


def _tables(views: Views, most: Size, segment: int | None = None) -> list[tuple[str, Rows]]:
    """Caption and word each triangle of the segment at a position, or else of the first.

    They share their exposure, so only the first triangle shows it.
    """
    segments, tables = _first(views).arrays.axes.segments, []
    which, segment = "First segment," if segment is None else "Segment", segment or 0
    for at, (name, view) in enumerate(views.items()):
        caption = "" if segments is None else f"{which} {show(segments[segment])}"
        if name:
            caption = f"{visible(name)} ({view.basis}){'. ' * bool(caption)}{caption}"
        tables.append((caption, _rows(view, segment, most, with_exposure=at == 0)))
    return tables


def _key(views: Views, tables: list[tuple[str, Rows]], stress: str, most: Size) -> list[str]:
    """Explain the tables' marks, and say how to reach what they do not show."""
    arrays, key = _first(views).arrays, f"{stress} marks the latest diagonal."
    if any(cell.role == "missing" for _, rows in tables for row in rows for cell in row):
        key += " n/a is a missing value, not a zero."
        key += " A ratio to zero is missing." * any(view.is_ratio for view in views.values())
    notes = [key]
    _, origins, devs = arrays.shape
    if origins > most[0] or devs > most[1]:
        notes.append(
            f"Only the corners of {count(origins, 'origin')} by "
            f"{count(devs, 'development period')} are shown; to_frame() has every cell."
        )
    return notes


def _picking(views: Views) -> list[str]:
    """Say how to reach a book's other segments."""
    if (segments := _first(views).arrays.axes.segments) is None:
        return []
    if "" not in views:
        return ["Pick segments with select(...), and add them up with sum()."]
    one = f"Pick one segment with book[{show(segments[0])}] or several with book.select(...)"
    return [f"{one}, and add them up with book.sum()."]


def _both_ends(length: int, most: int) -> Ints:
    """Choose the positions to show, with -1 for the gap between the two ends."""
    if length <= most:
        return np.arange(length)
    end = min(most // 2, 6)
    return np.concatenate([np.arange(end), [-1], np.arange(length - end, length)])


def _rows(view: View, segment: int, most: Size, *, with_exposure: bool) -> Rows:
    """Word the header and the shown rows of one segment."""
    if view.arrays.axes.segments is not None:
        view = View(view.arrays.take(np.array([segment])), view.is_cumulative, view.is_ratio)
    arrays = view.arrays
    grid, gap = arrays.grid, Cell("...")
    origins = _both_ends(len(grid.origins), most[0])
    devs = _both_ends(len(grid.devs), most[1])
    shown = np.ix_(origins, devs)
    values, observed = view.cells[0][shown], grid.observed[shown]
    latest_at = grid.observed.sum(axis=1) - 1 if view.is_ratio else arrays.latest_at[0]
    amounts = np.reshape(format_amounts(values.ravel().tolist()), values.shape)

    def cell(row: int, column: int) -> Cell:
        if origins[row] < 0 or devs[column] < 0:
            before = origins[row - (origins[row] < 0)], devs[column - (devs[column] < 0)]
            return gap if grid.observed[before] else Cell("")
        if not observed[row, column]:
            return Cell("")
        if np.isnan(values[row, column]):
            return Cell("n/a", "missing")
        is_latest = devs[column] == latest_at[origins[row]]
        return Cell(str(amounts[row, column]), "latest" if is_latest else "plain")

    corner = Cell(visible(f"{grid.origins.name} \\ {grid.devs.name}"))
    rows = [[corner, *(gap if at < 0 else Cell(visible(plain(grid.devs[at]))) for at in devs)]]
    for row, at in enumerate(origins):
        label = gap if at < 0 else Cell(visible(plain(grid.origins[at])))
        rows.append([label, *(cell(row, column) for column in range(len(devs)))])
    if with_exposure and arrays.exposure is not None:
        exposures = format_amounts(arrays.exposure[0, origins].tolist())
        rows[0].append(Cell("exposure"))
        for line, at, text in zip(rows[1:], origins, exposures, strict=True):
            line.append(gap if at < 0 else Cell(text, "missing" if text == "n/a" else "plain"))
    return rows
