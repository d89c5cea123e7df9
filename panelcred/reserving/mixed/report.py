"""The summary of a mixed reserve: the common one, with the tables that explain it."""

from dataclasses import replace

import pandas as pd

from panelcred.core.summary import Summary
from panelcred.reserving.base import report
from panelcred.reserving.base.projection import Column
from panelcred.reserving.mixed.explanation import Explanation
from panelcred.triangle.axes import Axes

_POOL, _ROUTES, _BRIDGE = "Against the pool", "Routes", "Bridge from the chain ladder"
_AMOUNTS = ("case", "exposure", "by_payments", "by_outstanding")


def table(axes: Axes, columns: dict[str, Column], by_origin: bool) -> pd.DataFrame:
    """Label some columns, with a row for each segment, or for each segment and origin."""
    if by_origin:
        return axes.by_origin({name: column.by_origin for name, column in columns.items()})
    return axes.by_segment({name: column.total for name, column in columns.items()})


def explained(summary: Summary, explanation: Explanation, reserves: pd.DataFrame) -> Summary:
    """Add the explaining tables: by origin for a lone triangle, and by segment for a book."""
    axes, tables = explanation.projection.axes, dict(summary.tables)
    if "case" in reserves:
        tables = {caption: _with_case(one, reserves) for caption, one in tables.items()}
    for caption, columns in _parts(explanation).items():
        totals = table(axes, columns, by_origin=False)
        if axes.segments is None:
            tables[caption] = report.with_total(table(axes, columns, by_origin=True), totals)
            continue
        if caption == _BRIDGE and axes.n_segments > 1 and totals["reserve"].notna().any():
            whole = totals.dropna(subset="reserve").fillna({"chain_ladder": 0.0})
            tables[f"{caption}, summed"] = report.sum_segments(whole)
        tables[caption] = totals
    return replace(summary, tables=tables, alike=[*summary.alike, *_AMOUNTS, *explanation.bridge])


def by_origin(explanation: Explanation) -> dict[str, pd.DataFrame]:
    """Give the same tables by segment and origin, for a workbook."""
    axes = explanation.projection.axes
    parts = zip(report.EXPLAINED_BY_ORIGIN, _parts(explanation).values(), strict=True)
    return {caption: table(axes, columns, by_origin=True) for caption, columns in parts}


def _with_case(shown: pd.DataFrame, reserves: pd.DataFrame) -> pd.DataFrame:
    """Put case reserves beside IBNR. A sum has the two only if all its segments do."""
    first = ["latest", "ultimate", "case", "ibnr", "reserve"]
    if "segments" in shown:
        amounts = reserves.loc[reserves["reserve"].notna(), first]
        return report.sum_segments(amounts.dropna(axis=1))
    first = [name for name in first if name in shown]
    return shown[[*first, *shown.columns.drop(first)]]


def _parts(explanation: Explanation) -> dict[str, dict[str, Column]]:
    return {
        _POOL: explanation.against_pool(),
        _ROUTES: explanation.routes(),
        _BRIDGE: explanation.bridge,
    }
