"""A table of several triangles, cut into a table for each."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools
from panelcred.core.errors import PanelcredError, show, show_remedies, show_some, suggest
from panelcred.core.notes import left_out
from panelcred.io.cells import tidy_name
from panelcred.io.contents import Contents
from panelcred.io.triangles.columns import Roles, usually_named
from panelcred.io.triangles.wide import period_columns
from panelcred.triangle.building.shape.arranging import fill_down

Parts = dict[str, tuple[Contents, Roles]]


def split_by_column(contents: Contents, roles: Roles, wanted: Mapping[str, Any]) -> Parts:
    """Give each triangle its own column of a long table, and the columns that all share."""
    if roles.value is not None:
        raise PanelcredError(
            f"{spelling.keyword('value')} is for a table whose rows are told apart by "
            f"{spelling.keyword('measure')}. Leave it out: {spelling.keyword('values')} names the "
            "columns.",
            setting="value",
        )
    if any(tidy_name(column) not in contents.headers for column in wanted.values()):
        _refuse_other_layouts(contents, wanted)
    columns = {name: contents.find(column, "values") for name, column in wanted.items()}
    if taken := [column for column in columns.values() if column in roles.named]:
        raise PanelcredError(
            f"Column {show(taken[0])} is in {spelling.keyword('values')}, and has another part "
            "too. Name it once.",
            setting="values",
        )
    return {
        name: (_without(contents, {*columns.values()} - {column}), replace(roles, value=column))
        for name, column in columns.items()
    }


def split_by_row(
    contents: Contents, roles: Roles, wanted: Mapping[str, Any], measure: str
) -> Parts:
    """Give each triangle the rows under its label in the column `measure`."""
    if measure in roles.named:
        raise PanelcredError(
            f"Column {show(measure)} is the measure, and has another part too. Name it once.",
            setting="measure",
        )
    # Segments' labels are repeated now, since one may be written only in another triangle's row.
    keys = [*roles.by, measure]
    written = pd.DataFrame({name: contents.cells(name) for name in keys}, dtype=object)
    written[""] = contents.draft.index  # fill_down leaves its last column alone
    filled = fill_down(written.mask(written == ""), contents.notes).to_numpy(object, na_value="")
    said = pd.Series(filled[:, len(keys) - 1])
    labels = said.map({label: _tidy(label) for label in said.unique()}).to_numpy()
    known = [label for label in said.unique() if label != ""]
    _refuse_unlabelled(contents, labels == "", measure)
    for label in wanted.values():
        if _tidy(label) not in labels:
            raise PanelcredError(
                f"{spelling.keyword('values')} names {show(label)}, but no row has that in column "
                f"{show(measure)}.{suggest(label, known)} It has {show_some(known, 12)}.",
                setting="values",
            )
    if others := [one for one in known if _tidy(one) not in map(_tidy, wanted.values())]:
        what = (
            f"the rows of {show_some(others, 12)}, which {spelling.keyword('values')} does not "
            "name."
        )
        contents.notes.append(left_out(what, setting="values"))
    segments = dict(zip(roles.by, filled.T, strict=False))
    return {
        name: (_without(contents.revised(segments, labels == _tidy(label)), {measure}), roles)
        for name, label in wanted.items()
    }


def _refuse_unlabelled(contents: Contents, is_blank: Bools, measure: str) -> None:
    """Refuse a row that belongs to no triangle, unless it is a total."""
    if not is_blank.any():
        return
    rows = contents.draft.index[is_blank].intersection(contents.without_totals().draft.index)
    if len(rows):
        skip = contents.settings.skipping(rows[0])
        raise PanelcredError(
            f"Row {rows[0]} has nothing in column {show(measure)}. Fill it in, or leave the row "
            f"out with {show_remedies(skip)}.",
            setting="skip",
            remedies=[skip],
        )


def _tidy(label: object) -> str:
    return " ".join(normalize("NFKC", str(label)).casefold().split()).removesuffix(".")


def _without(contents: Contents, names: set[str]) -> Contents:
    """Hide some columns, and start a list of notes that the other triangles do not share."""
    kept = np.array([name not in names for name in contents.headers])
    return replace(
        contents,
        draft=contents.draft.loc[:, kept],
        headers={name: said for name, said in contents.headers.items() if name not in names},
        header=contents.header.take(kept),
        fields={name: field for name, field in contents.fields.items() if name not in names},
        notes=list(contents.notes),
    )


def _refuse_other_layouts(contents: Contents, wanted: Mapping[str, Any]) -> None:
    """Say how to read a table in which the triangles are not columns."""
    labels = set(map(_tidy, wanted.values()))
    for name in contents.headers:
        if labels <= set(map(_tidy, pd.unique(contents.cells(name)))):
            raise PanelcredError(
                f"{spelling.keyword('values')} names labels in column {show(name)}, not columns. "
                f"Pass {spelling.argument('measure', name)}.",
                setting="measure",
                remedies=[{"measure": name}],
            )
    names = list(contents.headers)
    if len(period_columns(contents, names)) > len(usually_named(names, "dev")):
        raise PanelcredError(
            "The table has periods as its headers, and so no column for each triangle. If a "
            f"column tells them apart, name it with {spelling.keyword('measure')}. If they have a "
            "sheet or a range each, "
            + spelling.phrase(
                "set_of_sheets", "use TriangleSet(paid=read_triangle(path, sheet=...), ...)."
            ),
            setting="measure",
        )
