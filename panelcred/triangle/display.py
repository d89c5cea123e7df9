"""A triangle as text, as HTML and as a picture."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import check_choice, count, plain, show, show_some
from panelcred.core.formatting import TEXT_WIDTH, format_amounts, visible
from panelcred.core.summary import html_block
from panelcred.triangle import plots
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.drawing import segment_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ORIGINS = 24
_MOST_DEVS_IN_TEXT = 12
_MOST_DEVS_IN_HTML = 20

# Translucent colours suit both light and dark notebooks.
_STYLES = {
    "plain": "",
    "latest": ' style="font-weight:bold;background:rgba(0,114,178,0.18)"',
    "missing": ' style="font-style:italic;background:rgba(213,94,0,0.18)"',
}


class Cell(NamedTuple):
    """What one place of the shown table says."""

    text: str
    role: Literal["plain", "latest", "missing"] = "plain"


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
Table = list[list[Cell]]


def as_text(views: Views, notes: Sequence[str]) -> str:
    """Lay out the facts and the first segment's cells, with a star on the latest diagonal."""
    title, facts = _title(views), _facts(_first(views).arrays)
    lines = [title, "=" * len(title)]
    lines += [f"{name:<{max(map(len, facts))}}  {value}" for name, value in facts.items()]
    tables = _tables(views, _MOST_DEVS_IN_TEXT)
    for caption, rows in tables:
        texts = [[text + ("*" if role == "latest" else " ") for text, role in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
        lines += ["", *filter(None, [caption])]
        lines += [
            " ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for label, *cells in texts
        ]
    notes = [*_key(views, tables, "A star", _MOST_DEVS_IN_TEXT), *map(visible, notes)]
    return "\n".join([*lines, "", *(textwrap.fill(note, TEXT_WIDTH) for note in notes)])


def as_html(views: Views, notes: Sequence[str]) -> str:
    """Lay out the facts and the first segment's cells, with the latest diagonal in bold."""
    facts = "<br>".join(
        f"<strong>{name}</strong>: {escape(value)}"
        for name, value in _facts(_first(views).arrays).items()
    )
    parts = [f"<h4>{_title(views)}</h4><p>{facts}</p>"]
    tables = _tables(views, _MOST_DEVS_IN_HTML)
    for caption, (header, *body) in tables:
        head = "".join(f"<th>{escape(cell.text)}</th>" for cell in header)
        lines = "\n".join(
            f"<tr><th>{escape(label.text)}</th>"
            + "".join(f"<td{_STYLES[role]}>{text}</td>" for text, role in cells)
            + "</tr>"
            for label, *cells in body
        )
        parts += [f"<p><strong>{escape(caption)}</strong></p>"] * bool(caption)
        parts += [
            '<table style="text-align:right;white-space:nowrap">',
            f"<thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>",
        ]
    notes = [*_key(views, tables, "Bold type", _MOST_DEVS_IN_HTML), *map(visible, notes)]
    parts.append(f"<p><small>{'<br>'.join(map(escape, notes))}</small></p>")
    return html_block("\n".join(parts))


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


def _tables(views: Views, most_devs: int) -> list[tuple[str, Table]]:
    """Caption and word each triangle. They share their exposure, so only the first shows it."""
    segments, tables = _first(views).arrays.axes.segments, []
    for at, (name, view) in enumerate(views.items()):
        caption = "" if segments is None else f"First segment, {show(segments[0])}"
        if name:
            caption = f"{visible(name)} ({view.basis}){'. ' * bool(caption)}{caption}"
        tables.append((caption, _rows(view, most_devs, with_exposure=at == 0)))
    return tables


def _key(views: Views, tables: list[tuple[str, Table]], stress: str, most_devs: int) -> list[str]:
    """Explain the tables' marks, and say how to reach what they do not show."""
    arrays, key = _first(views).arrays, f"{stress} marks the latest diagonal."
    if any(cell.role == "missing" for _, rows in tables for row in rows for cell in row):
        key += " n/a is a missing value, not a zero."
        key += " A ratio to zero is missing." * any(view.is_ratio for view in views.values())
    notes = [key]
    _, origins, devs = arrays.shape
    if origins > _MOST_ORIGINS or devs > most_devs:
        notes.append(
            f"Only the corners of {count(origins, 'origin')} by "
            f"{count(devs, 'development period')} are shown; to_frame() has every cell."
        )
    if (segments := arrays.axes.segments) is not None and "" not in views:
        notes.append("Pick segments with select(...), and add them up with sum().")
    elif segments is not None:
        notes.append(
            f"Pick one segment with book[{show(segments[0])}] or several with book.select(...), "
            "and add them up with book.sum()."
        )
    return notes


def _both_ends(length: int, most: int) -> Ints:
    """Choose the positions to show, with -1 for the gap between the two ends."""
    if length <= most:
        return np.arange(length)
    end = min(most // 2, 6)
    return np.concatenate([np.arange(end), [-1], np.arange(length - end, length)])


def _rows(view: View, most_devs: int, *, with_exposure: bool) -> Table:
    """Word the header and the shown rows of the first segment."""
    if view.arrays.axes.segments is not None:
        view = View(view.arrays.take(np.array([0])), view.is_cumulative, view.is_ratio)
    arrays = view.arrays
    grid, gap = arrays.grid, Cell("...")
    origins = _both_ends(len(grid.origins), _MOST_ORIGINS)
    devs = _both_ends(len(grid.devs), most_devs)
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
