"""The one renderer of HTML tables."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core.errors import plain
from panelcred.core.formatting import both_ends, format_columns, is_counter, visible

GAP = "..."
_NUMBER = re.compile(r"\[?[-+]?(?:[\d,.]+(?:e[-+]?\d+)?%?|inf)\]? ?")
_NO_VALUE = {"", "n/a", "nan", "None", "<NA>", GAP}
_LONGEST_UNWRAPPED = 28  # characters
_WRAPPED_WIDTH, _PADDING = 16.0, 1.1  # em, as in the style sheet

Role = Literal["plain", "latest", "missing", "faint", "total"]
# Written on the cells, to outlast a stripped style sheet. Translucent colours suit any theme.
_STYLES: dict[Role, str] = {
    "latest": "font-weight:bold;background:rgba(0,114,178,0.18)",
    "missing": "font-style:italic;background:rgba(213,94,0,0.18)",
    "faint": "opacity:0.6",
}


class Cell(NamedTuple):
    """What one place of a shown table says."""

    text: str
    role: Role = "plain"


@dataclass(frozen=True)
class Column:
    """A header for each level, and the cells under them."""

    headers: Sequence[str]
    cells: Sequence[Cell]
    is_numeric: bool = False

    @cached_property
    def wraps(self) -> bool:
        """Whether its text is too long to keep on one line."""
        texts = [*self.headers[-1].split(), *(cell.text for cell in self.cells)]
        return any(len(text) > _LONGEST_UNWRAPPED for text in texts)

    @cached_property
    def width(self) -> float:
        """The room that it needs in em, in a broad typeface."""
        if self.wraps:
            return _WRAPPED_WIDTH + _PADDING
        words = [Cell(word, "total") for word in self.headers[-1].split()]
        return max(map(_width, [*words, *self.cells]), default=0) + _PADDING


@dataclass(frozen=True)
class Table:
    """A table whose cells are text already. The `remark` says what it leaves out."""

    caption: str
    labels: Sequence[Column]
    columns: Sequence[Column]
    remark: str = ""

    @property
    def n_rows(self) -> int:
        return max((len(column.cells) for column in [*self.labels, *self.columns]), default=0)

    @property
    def width(self) -> float:
        return sum(column.width for column in [*self.labels, *self.columns])


def table_of(
    caption: str,
    frame: pd.DataFrame,
    *,
    most_rows: int | None = None,
    most_columns: int | None = None,
    by_row: bool = False,
    alike: Sequence[Hashable] = (),
) -> Table:
    """Word a frame. If it has too many rows or columns, keep both ends, with a gap between."""
    index, (n_rows, n_columns) = frame.index, frame.shape
    has_total = n_rows > 1 and str(index[-1:].get_level_values(0)[0]) == "total"
    shown = frame.iloc[both_ends(n_rows, most_rows), both_ends(n_columns, most_columns)]
    depth, n_labels = shown.columns.nlevels, 0 if is_counter(index) else index.nlevels

    def column(headers: Sequence[object], texts: list[str], is_numeric: bool) -> Column:
        cells = [Cell(text) for text in texts]
        if has_total:
            cells[-1] = Cell(texts[-1], "total")
        if len(shown) < n_rows:
            cells.insert(len(shown) // 2, Cell(GAP))
        return Column([_label(header) for header in headers], cells, is_numeric)

    labels = [
        column([*[""] * (depth - 1), _name(level.name)], [*map(_label, level)], False)
        for level in map(shown.index.get_level_values, range(n_labels))
    ]
    if labels and depth == 1 and (across := shown.columns.name) is not None:
        corner = f"{labels[-1].headers[0]} \\ {_label(across)}".lstrip("\\ ")
        labels[-1] = replace(labels[-1], headers=[corner])
    worded = format_columns(shown, by_row=by_row, alike=alike)
    columns = [
        column(name if depth > 1 else [name], texts, _is_numeric(values, texts))
        for (name, values), texts in zip(shown.items(), worded, strict=True)
    ]
    cuts = [
        f"first and last {kept // 2} of {whole:,} {noun}"
        for kept, whole, noun in zip(shown.shape, frame.shape, ["rows", "columns"], strict=True)
        if kept < whole
    ]
    if len(columns) < n_columns:
        columns.insert(len(columns) // 2, column([GAP] * depth, [GAP] * len(shown), True))
    remark = f"Only the {' and the '.join(cuts)} are shown." if cuts else ""
    return Table(visible(caption), labels, columns, remark)


def blocks(table: Table, room: float) -> Iterator[Table]:
    """Split a wide table into even runs of columns that fit in `room` em, each with the labels."""
    if table.width <= room or len(table.columns) < 2:
        yield table
        return
    widths = np.array([column.width for column in table.columns])
    room = max(room - sum(label.width for label in table.labels), widths.max())
    room = min(room, widths.sum() / np.ceil(widths.sum() / room) + widths.max())
    first = 0
    while first < len(widths):
        end = first + max(int((widths[first:].cumsum() <= room).sum()), 1)
        run = table.columns[first:end]
        rows = list(range(table.n_rows))
        if first:  # a triangle's later origins have nothing here
            rows = [at for at in rows if any(column.cells[at].text.strip() for column in run)]
        labels, run = (
            [replace(one, cells=[one.cells[at] for at in rows]) for one in part]
            for part in (table.labels, run)
        )
        yield replace(table, labels=labels, columns=run)
        first = end


def table_html(table: Table) -> str:
    """Write a table that is aligned even where style sheets or style attributes are stripped."""
    if not table.n_rows:
        return "<p>This table has no rows.</p>"
    written = [
        *(_cells_html(label, "th") for label in table.labels),
        *(_cells_html(column, "td") for column in table.columns),
    ]
    leading = [*table.labels, *table.columns][0].cells
    outer = table.labels[0].cells if len(table.labels) > 1 else []
    is_grouped = len(set(outer)) <= len(outer) / 2
    rows = []
    for at, cells in enumerate(zip(*written, strict=True)):
        starts_group = outer and is_grouped and at and outer[at] != outer[at - 1]
        kind = "total" if leading[at].role == "total" else "group" if starts_group else ""
        rows.append(f"<tr{_attribute('class', kind)}>{''.join(cells)}</tr>")
    head, body = "".join(_header_rows(table)), "\n".join(rows)
    return f'<table cellpadding="4"><thead>{head}</thead><tbody>\n{body}\n</tbody></table>'


def facts_html(facts: Sequence[tuple[str, str]]) -> str:
    """Write names beside their values."""
    left = _side(is_numeric=False)
    rows = "\n".join(
        f"<tr><th{_attribute('class', 'wraps' * (len(name) > _LONGEST_UNWRAPPED))}{left}>"
        f"{escape(name)}</th><td{left}>{escape(value)}</td></tr>"
        for name, value in facts
    )
    return f'<table class="facts"><tbody>\n{rows}\n</tbody></table>' if facts else ""


def _header_rows(table: Table) -> Iterator[str]:
    columns = [*table.labels, *table.columns]
    for level in range(1, len(columns[0].headers)):
        cells = []
        for headers, run in groupby(columns, lambda column: column.headers[:level]):  # noqa: B023
            text = escape(headers[-1])
            kind = _attribute("class", "over" if text else "")
            cells.append(f'<th colspan="{len(list(run))}"{kind}>{text}</th>')
        yield f"<tr>{''.join(cells)}</tr>"
    names = (
        f"<th{_attribute('class', 'wraps' * one.wraps)}{_side(one.is_numeric)}>"
        f"{escape(one.headers[-1])}</th>"
        for one in columns
    )
    yield f"<tr>{''.join(names)}</tr>"


def _cells_html(column: Column, tag: str) -> list[str]:
    kind = _attribute("class", "wraps" * column.wraps)
    starts = {
        role: f"<{tag}{kind}{_side(column.is_numeric, _STYLES.get(role, ''))}>"
        for role in {cell.role for cell in column.cells}
    }
    return [
        f"{starts[role]}<strong>{escape(text)}</strong></{tag}>"
        if role == "total"
        else f"{starts[role]}{escape(text)}</{tag}>"
        for text, role in column.cells
    ]


def _side(is_numeric: bool, style: str = "") -> str:
    """Align a cell. GitHub keeps only `align`, which Jupyter's own right alignment overrules."""
    if is_numeric:
        return f' align="right"{_attribute("style", style)}'
    return f' align="left" style="text-align:left{";" * bool(style)}{style}"'


def _attribute(name: str, value: str) -> str:
    return f' {name}="{value}"' if value else ""


def _is_numeric(values: pd.Series, texts: list[str]) -> bool:
    if pd.api.types.is_numeric_dtype(values):
        return not pd.api.types.is_bool_dtype(values)
    filled = set(texts) - _NO_VALUE
    return bool(filled) and all(map(_NUMBER.fullmatch, filled))


def _name(name: Hashable) -> object:
    return "" if name is None else name


def _label(label: object) -> str:
    return f"{label:.15g}" if isinstance(label, float) else visible(plain(label))


def _width(cell: Cell) -> float:
    text = cell.text
    narrow = text.count(",") + text.count(".") + text.count(" ")
    broad = 0 if text.islower() and text.isascii() else sum(map(_is_broad, text))
    return (0.64 * len(text) - 0.32 * narrow + 0.36 * broad) * (1 if cell.role == "plain" else 1.1)


def _is_broad(character: str) -> bool:
    return character.isupper() or character >= "\u2e80"  # from there on, East Asian scripts
