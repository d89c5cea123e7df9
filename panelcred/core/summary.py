"""A report of facts, tables and notes, shown as text, as HTML or in a workbook."""

import textwrap
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from panelcred.core.export.html.report import Report, notebook_html, page_table, write_page
from panelcred.core.export.html.tables import Table, table_of
from panelcred.core.export.saving import FilePath
from panelcred.core.formatting import (
    MAX_ROWS,
    TEXT_WIDTH,
    format_table,
    joined,
    visible,
)
from panelcred.core.plotting import Plots
from panelcred.core.progress import watched
from panelcred.core.warning_filters import confining


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What a fit found and what it assumed.

    Attributes
    ----------
    title : str
    facts : mapping of str to str
        The settings and headline figures.
    tables : mapping of str to DataFrame
        Tables by caption, whole and unrounded. Only their display is shortened.
    notes : sequence of str
        Whatever a reader should know before relying on the figures.
    by_row : sequence of str
        The captions of tables whose rows, rather than columns, share their units.
    alike : sequence
        The names of columns that hold amounts, and so are shown with the same decimals.
    """

    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    by_row: Sequence[str] = ()
    alike: Sequence[Hashable] = ()

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook: a sheet of facts and notes, and one for each whole, unrounded table.

        A file already at `path` is replaced, or left whole if the writing fails.
        """
        from panelcred.core.export.workbook import Contents, write_workbook

        contents = Contents(
            self.title, self.facts, self.tables, self.notes, self.by_row, self.alike
        )
        write_workbook(contents, path)

    @watched
    @confining
    def to_html(self, path: FilePath) -> None:
        """Write one self-contained web page of the facts, notes and tables.

        A file already at `path` is replaced, or left whole if the writing fails.
        """
        write_html(self, path, {})

    def _html_tables(self, *, for_page: bool) -> list[Table]:
        word = page_table if for_page else partial(table_of, most_rows=MAX_ROWS)
        return [
            word(caption, table, by_row=caption in self.by_row, alike=self.alike)
            for caption, table in self.tables.items()
        ]

    def _shown_tables(self) -> list[tuple[str, pd.DataFrame]]:
        shown = []
        for caption, table in self.tables.items():
            cut = f" (first and last {MAX_ROWS // 2} of {len(table):,} rows)"
            cells = format_table(table, by_row=caption in self.by_row, alike=self.alike)
            shown.append((visible(caption) + (cut if len(table) > MAX_ROWS else ""), cells))
        return shown

    def _shown_text(self) -> tuple[str, list[tuple[str, str]], list[str]]:
        facts = [(visible(name), visible(value)) for name, value in self.facts.items()]
        return visible(self.title), facts, [visible(note) for note in self.notes]

    @confining
    def __repr__(self) -> str:
        title, facts, notes = self._shown_text()
        width = max((len(name) for name, _ in facts), default=0)
        lines = [title, "=" * len(title)]
        for name, value in facts:
            first, *rest = textwrap.wrap(value, max(TEXT_WIDTH - width, 40)) or [""]
            lines += [f"{name:<{width}}  {first}", *(f"{'':<{width}}  {more}" for more in rest)]
        for caption, table in self._shown_tables():
            lines += ["", caption, *(line.rstrip() for line in table.to_string().splitlines())]
        if notes:
            lines += ["", "Notes"]
            lines += [
                textwrap.fill(note, TEXT_WIDTH, initial_indent="- ", subsequent_indent="  ")
                for note in notes
            ]
        return "\n".join(lines)

    @confining
    def _repr_html_(self) -> str:
        title, facts, notes = self._shown_text()
        return notebook_html(Report(title, facts, self._html_tables(for_page=False), notes))


def write_html(summary: Summary, path: FilePath, plots: Plots, origin: Sequence[str] = ()) -> None:
    """Write a summary as a page, with plots and with sentences on where its figures came from."""
    title, facts, notes = summary._shown_text()
    write_page(
        Report(title, facts, summary._html_tables(for_page=True), notes), path, plots, origin
    )


def extended(
    summary: Summary, further: Mapping[str, pd.DataFrame], amounts: Sequence[Hashable] = ()
) -> Summary:
    """Add to a summary the tables that it does not hold already.

    A table with columns by quantity and fit counts as a table for each quantity.
    """
    tables = dict(summary.tables)
    for name, whole in further.items():
        parts = {name: whole}
        if whole.columns.nlevels > 1:
            parts = {f"{name}, {top}": pd.DataFrame(whole[top]) for top in whole.columns.unique(0)}
        for caption, table in parts.items():
            if not _is_held(table, tables.values()):
                tables[f"{caption}, in full" if caption in tables else caption] = table
    return replace(summary, tables=tables, alike=[*summary.alike, *amounts])


def _is_held(table: pd.DataFrame, others: Iterable[pd.DataFrame]) -> bool:
    """Tell whether another table has all of this one's values, under the same labels."""
    filled = table.dropna(axis=1, how="all")
    return filled.empty or any(_holds(other, filled) for other in others)


def _holds(outer: pd.DataFrame, inner: pd.DataFrame) -> bool:
    if outer.index.nlevels != inner.index.nlevels or len(outer) < len(inner):
        return False
    # A summary may put a total under the rows, and then has dates in place of timestamps.
    labels = list(inner.index.date if isinstance(inner.index, pd.DatetimeIndex) else inner.index)
    for rows in (outer.iloc[: len(inner)], outer.iloc[len(outer) - len(inner) :]):
        if rows.index.equals(inner.index) or list(map(repr, rows.index)) == list(map(repr, labels)):
            held = {joined(name): column.reset_index(drop=True) for name, column in rows.items()}
            if all(
                joined(name) in held and _same(held[joined(name)], column.reset_index(drop=True))
                for name, column in inner.items()
            ):
                return True
    return False


def _same(one: pd.Series, other: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(one) and pd.api.types.is_numeric_dtype(other):
        one, other = one.astype(float), other.astype(float)
    return bool(one.equals(other))
