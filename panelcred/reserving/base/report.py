"""The summary of a reserving result."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import divide
from panelcred.core.export.html.report import workbook
from panelcred.core.notes import Note, kind_of
from panelcred.core.summary import Summary
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.base.remarks import marked, summary_notes
from panelcred.reserving.base.sense.book import driver_notes, finding_notes
from panelcred.reserving.base.sense.checks import FINDINGS

_SUMMED = ("latest", "paid", "ultimate", "ibnr", "reserve")
NO_SUMMED_SE = "The sums have no se, since how segments move together is not known."
_AMOUNTS = (*_SUMMED, "se", "process_se", "parameter_se", "yet_to_occur")
_MOST_GROUPS = 20
EXPLAINED_BY_ORIGIN = ("Against the pool by origin", "Routes by origin", "Bridge by origin")
_WORKINGS = ("Completed triangle, cumulative", "Cash flows", *EXPLAINED_BY_ORIGIN)
_MOST_WORKING_ROWS = 120


def of_triangle(
    projection: Projection,
    by_origin: pd.DataFrame,
    totals: pd.DataFrame,
    own_tables: Mapping[str, pd.DataFrame],
) -> Summary:
    """Show a lone triangle by origin, and then the method's own tables."""
    tables = {"Reserves": _readable(with_total(by_origin, totals)), **own_tables}
    return Summary(projection.title, facts(projection), tables, remarks(projection), alike=_AMOUNTS)


def of_book(projection: Projection, totals: pd.DataFrame) -> Summary:
    """Show a book by segment."""
    axes, notes = projection.axes, remarks(projection)
    tables = {"Reserves by segment": _readable(totals)}
    if axes.n_segments > 1 and not projection.failed.all():
        amounts = totals[[name for name in _SUMMED if name in totals]]
        tables = {"Sums over the segments with a reserve": sum_segments(amounts), **tables}
        if "se" in projection.columns:
            notes.append(NO_SUMMED_SE)
    if projection.remarks or any(kind_of(note) in FINDINGS for note in notes):
        notes.append(_more_notes(spelling.phrase("notes_table", "The result's .notes")))
    return Summary(projection.title, facts(projection), tables, notes, alike=_AMOUNTS)


def pointing_to_sheet(summary: Summary, caption: str) -> Summary:
    """Have a book's summary name the table of remarks in a workbook or page, not ``.notes``."""
    pointer = _more_notes(f"The table {caption!r}")
    notes = [pointer if kind_of(note) == pointer.kind else note for note in summary.notes]
    return replace(summary, notes=notes)


def for_page(summary: Summary) -> Summary:
    """Leave a large book's workings to the workbook, as they would print to dozens of sheets."""
    long = [one for one in _WORKINGS if len(summary.tables.get(one, ())) > _MOST_WORKING_ROWS]
    if not long:
        return summary
    tables = {caption: one for caption, one in summary.tables.items() if caption not in long}
    note = f"{workbook()} also has these long tables: {'; '.join(long)}."
    return replace(summary, tables=tables, notes=[*summary.notes, note])


def _more_notes(where: str) -> Note:
    return Note(f"{where} has every segment's own remarks.", kind="more_notes")


def facts(projection: Projection) -> dict[str, str]:
    """Describe the data, and give every setting that moved a number."""
    axes = projection.axes
    segments = {} if axes.segments is None else {"Segments": count_segments(projection)}
    return {**segments, **axes.grid.describe(), **settings(projection)}


def settings(projection: Projection) -> dict[str, str]:
    """Give every setting that moved a number."""
    facts = dict(projection.facts)
    if projection.paid is not None:
        facts["Reserve"] = "ultimate less paid, which is ibnr plus case reserves"
    return facts


def remarks(projection: Projection) -> list[str]:
    """Give the method's remarks, the gravest first, then the sense checks and the data's notes."""
    axes, found = projection.axes, projection.all_remarks()
    findings = [remark for remark in found if remark.kind in FINDINGS]
    reserves = projection.all_columns()["reserve"].total
    notes = summary_notes([remark for remark in found if remark.kind not in FINDINGS], axes)
    if axes.n_segments > 1:
        notes += driver_notes(findings, axes, reserves, projection.to_date.total)
    notes += finding_notes(findings, axes, reserves)
    if projection.paid is not None and np.isnan(projection.paid.by_origin).all():
        notes.append("Only the total paid was given, so the origins have an ibnr but no reserve.")
    return [*notes, *projection.triangle.notes]


def count_segments(projection: Projection) -> str:
    """Say how many segments there are, and how many lack a reserve or an error."""
    text = f"{projection.axes.n_segments:,}"
    for level in ("no reserve", "no error"):
        if number := np.count_nonzero(
            marked(projection.remarks, level, projection.axes.n_segments)
        ):
            text += f", {number:,} with {level}"
    return text


def with_total(by_origin: pd.DataFrame, total: pd.DataFrame) -> pd.DataFrame:
    """Put a lone triangle's total under its origins."""
    origins = by_origin.index
    labels = origins.date if isinstance(origins, pd.DatetimeIndex) else origins
    index = pd.Index([*labels, "total"], dtype=object, name=origins.name)
    return pd.DataFrame(np.vstack([by_origin, total]), index, by_origin.columns)


def sum_segments(amounts: pd.DataFrame) -> pd.DataFrame:
    """Add up the segments that have every amount: by the first of several `by` columns, and all."""
    whole = amounts.dropna().copy()
    whole.insert(0, "segments", 1.0, allow_duplicates=True)
    total = whole.sum().to_frame("total").T
    if whole.index.nlevels == 1 or not 1 < len(whole.index.unique(0)) <= _MOST_GROUPS:
        return total
    return with_total(whole.groupby(level=0, sort=False, observed=True).sum(), total)


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """Add the coefficient of variation, and leave out columns with nothing in them."""
    first = [name for name in (*_SUMMED, "se") if name in table]
    table = table[[*first, *table.columns.drop(first)]].copy()
    ratios = divide(table["se"].to_numpy(), table["reserve"].abs().to_numpy())
    table.insert(len(first), "cv", ratios)
    return table.loc[:, table.notna().any() | (table.columns == "reserve")]
