"""The table in a file of any format, with its columns named."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools
from panelcred.core.errors import PanelcredError, show, show_some, suggest
from panelcred.core.notes import Note, left_out
from panelcred.core.periods.zones import clock_of, minutes_to_add, moved_note
from panelcred.core.progress import Progress, tick
from panelcred.io.cells import Cells, Merge, Objects, Settings, letters, list_rows, tidy_name
from panelcred.io.delimited import read_delimited
from panelcred.io.fields import Field
from panelcred.io.parquet import read_parquet, read_parquet_folder
from panelcred.io.sheet.layout import find_table
from panelcred.io.source import Source, as_folder, load
from panelcred.io.totals import find_total_rows, is_total, sums_other_columns
from panelcred.io.values import Conventions, read_numbers, read_values, zones_dropped
from panelcred.io.workbooks.calamine import read_by_calamine
from panelcred.io.workbooks.merged import holds_labels, refuse_merged_amounts
from panelcred.io.workbooks.xlsx import read_xlsx


@dataclass(frozen=True, eq=False)
class Contents:
    """A table whose columns are read on demand, so that a fault in an unused one stops nothing.

    `draft` is a first reading, indexed by the file's rows. Parquet needs no other, and so has no
    `fields`. `headers` gives each name's spelling in the file, and `header` their cells.
    `merges` has the numbers that a sheet merges, by column.
    """

    draft: pd.DataFrame
    headers: dict[str, str]
    header: Field
    fields: dict[str, Field]
    conventions: Conventions
    settings: Settings
    notes: list[str]
    merges: dict[str, list[Merge]]
    delimiter: str | None = None

    def find(self, name: object, setting: str) -> str:
        """Find a column, whatever the letter case and spacing of its name."""
        if (tidy := tidy_name(name)) not in self.headers:
            raise PanelcredError(
                f"{spelling.keyword(setting)} names {show(name)}, but the file has no such column."
                f"{suggest(name, self.headers)} Its columns are {show_some(self.headers, 12)}.",
                setting=setting,
            )
        return tidy

    def read(self, names: Sequence[str], amounts: Collection[str] = ()) -> pd.DataFrame:
        """Read some columns, of which the `amounts` must hold numbers."""
        texts = {self.find(name, "text") for name in self.settings.text}
        columns = {}
        for name in names:
            tick()
            if name not in self.fields:
                column = self.draft[name]
                if name in texts:
                    column = column.astype(object).map(str, na_action="ignore")
            elif name in texts and name not in amounts:
                column = self.fields[name].as_text()
            else:
                read = read_numbers if name in amounts else read_values
                column = read(self.fields[name], self.conventions, self.notes)
            columns[name] = column.set_axis(self.draft.index)
        return pd.DataFrame(columns | self._in_one_zone(columns), copy=False)

    def _in_one_zone(self, columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
        """Move times that were written with offsets to the first column's that is not UTC."""
        written = [
            self.fields[name].as_text().rename(name)
            for name, column in columns.items()
            if name in self.fields
            and column.dtype.kind == "M"
            and self.fields[name].dates.has_zone.any()
        ]
        clocks = [clock for clock in map(clock_of, written) if clock] if written[1:] else []
        clocks.sort(key=lambda clock: not np.nan_to_num(clock.offsets).any())
        moved = {}
        for clock in clocks[1:]:
            times = columns[name := str(clock.name)]
            if (shifts := minutes_to_add(clock, times.to_numpy("M8[D]"), clocks[0])).any():
                moved[name] = times + shifts.astype("m8[m]")
                self.notes[:] = [note for note in self.notes if note != zones_dropped(name)]
                self.notes.append(moved_note(clock, clocks[0]))
        return moved

    def refuse_merged(self, amounts: Sequence[str], keys: pd.DataFrame | None = None) -> None:
        """Refuse merged amounts, unless they repeat down rows that have the same `keys`."""
        for name in amounts:
            merges = self.merges.get(name, [])
            refuse_merged_amounts(name, merges, self.draft.index, keys, is_known=True)

    def refuse_merged_unless_labels(self, names: Sequence[str]) -> None:
        """Refuse merged numbers in the columns that seem to hold amounts."""
        texts, first = set(map(tidy_name, self.settings.text)), next(iter(self.headers))
        for name in names:
            if not (merges := self.merges.get(name)) or name in texts:
                continue
            if not holds_labels(name, self.draft[name], is_first=name == first):
                refuse_merged_amounts(name, merges, self.draft.index, None, is_known=False)

    def has_numbers(self, name: str) -> bool:
        """Tell whether any cell of a column is a number."""
        if name in self.fields:
            return bool(self.fields[name].is_number.any())
        return bool(pd.to_numeric(self.draft[name].astype(object), errors="coerce").notna().any())

    def cells(self, name: str) -> Objects:
        """Give a column as it is written, with ``""`` for what is empty."""
        if name in self.fields:
            field = self.fields[name]
            return np.where(field.is_empty, "", field.numerals.cells)[field.codes]
        return np.asarray(self.draft[name].to_numpy(dtype=object, na_value=""))

    def revised(self, columns: Mapping[str, Objects], kept: Bools) -> "Contents":
        """Change the cells of some columns, keep some rows, and read the table afresh."""
        if not self.fields:
            changed = {name: np.where(new == "", np.nan, new) for name, new in columns.items()}
            return replace(self, draft=self.draft.assign(**changed)[kept].infer_objects())
        fields = dict(self.fields)
        for name, cells in columns.items():
            at = fields[name].rows, fields[name].columns
            fields[name] = Field.of(name, cells, at, fields[name].in_workbook, self.settings)
        fields = {name: field.take(kept) for name, field in fields.items()}
        conventions, draft = _first_reading(fields, self.delimiter, self.settings)
        draft = draft.set_axis(self.draft.index[kept])
        return replace(self, draft=draft, fields=fields, conventions=conventions)

    def without_totals(self) -> "Contents":
        """Leave out the rows of totals."""
        if self.settings.keep_totals:
            return self
        kept = ~find_total_rows(self.draft, self.fields, self.settings.skip, self.notes)
        if kept.all():
            return self
        fields = {name: field.take(kept) for name, field in self.fields.items()}
        return replace(self, draft=self.draft[kept], fields=fields)

    def total_columns(self) -> list[str]:
        """List the columns that add up their neighbours, and are unnamed or called a total."""
        if self.settings.keep_totals:
            return []
        suspects = [name for name, said in self.headers.items() if not said or is_total(said)]
        return [name for name in suspects if sums_other_columns(self.draft, name)]


def read_contents(
    source: Source,
    settings: Settings,
    find: Callable[[Cells, Settings, list[str]], Cells] = find_table,
) -> Contents:
    """Find the table in a file. `find` picks it from the cells of a sheet or a text file."""
    folder = as_folder(source)
    data, kind = (b"", "parquet") if folder else load(source)
    _refuse_unusable_settings(settings, kind)
    notes: list[str] = []
    if kind == "parquet":
        frame = read_parquet_folder(folder, notes) if folder else read_parquet(data, notes)
        return _from_frame(frame, settings, notes)
    if kind == "xlsx":
        cells, merges = read_xlsx(data, settings.sheet, notes)
    elif kind != "text":
        cells, merges = read_by_calamine(data, kind, settings.sheet, notes)
    else:
        cells, merges = read_delimited(data, settings, notes), []
    return _from_cells(find(cells, settings, notes), merges, settings, notes)


def _refuse_unusable_settings(settings: Settings, kind: str) -> None:
    """Refuse a choice of sheet, rows or values that the format cannot honour."""
    unusable = {"text": ["sheet"], "parquet": ["sheet", "cells", "header", "missing"]}
    for name in unusable.get(kind, []):
        if getattr(settings, name) not in (None, ()):
            raise PanelcredError(
                f"{spelling.keyword(name)} does not apply to a {kind} file. Leave it out.",
                setting=name,
            )


def _from_cells(
    table: Cells, merges: list[Merge], settings: Settings, notes: list[str]
) -> Contents:
    in_workbook = table.delimiter is None
    header = Field.of(
        "header", table.values[0], (table.rows[:1], table.columns), in_workbook, settings
    )
    written = [str(cell) for cell in table.values[0]]
    headers = _name_columns(written, table.columns.tolist(), notes)
    fields = {}
    with Progress("Reading the columns", len(headers)) as bar:
        for at, (name, column) in enumerate(zip(headers, table.columns, strict=True)):
            cells = table.column(at, slice(1, None))
            fields[name] = Field.of(name, cells, (table.rows[1:], column), in_workbook, settings)
            bar.advance()
    conventions, draft = _first_reading(fields, table.delimiter, settings)
    names, by_column = dict(zip(table.columns.tolist(), headers, strict=True)), defaultdict(list)
    for merge in merges:
        if merge.left in names:  # empty columns that it covers are no part of the table
            right = table.columns[table.columns.searchsorted(merge.right, "right") - 1]
            by_column[names[merge.left]].append(Merge(*merge[:4], right, merge.bottom))
    return Contents(
        draft.set_axis(table.rows[1:]),
        headers,
        header,
        fields,
        conventions,
        settings,
        notes,
        by_column,
        table.delimiter,
    )


def _first_reading(
    fields: dict[str, Field], delimiter: str | None, settings: Settings
) -> tuple[Conventions, pd.DataFrame]:
    texts = set(map(tidy_name, settings.text))
    evidence = [field for name, field in fields.items() if name not in texts]
    conventions = Conventions.of(evidence, delimiter)
    columns = {name: field.draft(conventions.decimal) for name, field in fields.items()}
    return conventions, pd.DataFrame(columns, copy=False)


def _from_frame(frame: pd.DataFrame, settings: Settings, notes: list[str]) -> Contents:
    written, columns = [str(name).strip() for name in frame.columns], np.arange(frame.shape[1]) + 1
    headers = _name_columns(written, columns.tolist(), notes)
    header = Field.of("header", np.array(written, object), (columns[:1], columns), False, settings)
    draft = frame.set_axis(list(headers), axis=1).set_axis(np.arange(len(frame)) + 1)
    if (skipped := draft.index.isin(settings.skip)).any():
        notes.append(
            left_out(
                f"{list_rows(draft.index[skipped])}, as {spelling.keyword('skip')} asks.",
                setting="skip",
            )
        )
    if (draft := draft[~skipped]).empty:
        raise PanelcredError("The file has no rows. Check that the export worked.")
    return Contents(draft, headers, header, {}, Conventions(None, None, False), settings, notes, {})


def _name_columns(written: list[str], columns: list[int], notes: list[str]) -> dict[str, str]:
    headers: dict[str, str] = {}
    for header, column in zip(written, columns, strict=True):
        name = tidy_name(header) or f"column_{letters(column).lower()}"
        if name in headers:
            raise PanelcredError(
                f"Columns {columns[list(headers).index(name)]} and {column} are both called "
                f"{show(name)}, letter case and spaces aside. Give each a name of its own, in one "
                f"row, or give that row with {spelling.keyword('header')}.",
                setting="header",
            )
        headers[name] = header
    if unnamed := [name for name, header in headers.items() if not header]:
        notes.append(
            Note(
                f"Columns with no header are named for their place: {show_some(unnamed)}.",
                kind="column_names",
                setting="header",
            )
        )
    return headers
