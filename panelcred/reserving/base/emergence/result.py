"""Actual against expected."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide, without_residue
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice, show_some
from panelcred.core.plotting import (
    BLUE,
    GREY,
    Plots,
    label_axes,
    new_figure,
    plots_of,
    title_figure,
)
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base import report
from panelcred.reserving.base.emergence.matching import Match, later_triangles, shifted
from panelcred.reserving.base.emergence.outlook import OWN, Forecast, Outlook
from panelcred.reserving.base.projection import Column, Projection
from panelcred.reserving.base.remarks import Remark, by_segment, remark_table, summary_notes
from panelcred.triangle import drawing
from panelcred.triangle.axes import Axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Panel
    from matplotlib.figure import Figure

_AMOUNTS = ("actual", "expected", "difference", "se", "restated")
_MOST_SEGMENTS = 12


@dataclass(frozen=True, eq=False, repr=False)
class ActualVsExpected(Result):
    """What has emerged since a fit's valuation, beside what the fit expected.

    Make one with :meth:`ReserveResult.actual_vs_expected`.
    """

    _axes: Axes
    _facts: Mapping[str, str]
    _bases: Mapping[str, Mapping[str, Column]]
    _remarks: tuple[Remark, ...]

    @property
    def totals(self) -> pd.DataFrame:
        """The columns of :meth:`to_frame`, with a row for each segment."""
        return self._axes.by_segment({name: one.total for name, one in self._columns.items()})

    @property
    def notes(self) -> pd.DataFrame:
        """Every remark on every segment."""
        return remark_table(self._remarks, self._axes)

    def to_frame(self) -> pd.DataFrame:
        """Return ``actual``, ``expected``, ``difference``, ``se`` and ``z`` by segment and origin.

        ``difference`` is actual less expected, and ``z`` is that in standard errors. ``restated``
        appears if the later data changes an earlier latest value. For a review these are of paid
        amounts, and the same names ending in ``_incurred`` follow. An origin with no later value
        has NaN, and is left out of the totals.
        """
        return self._axes.by_origin({name: one.by_origin for name, one in self._columns.items()})

    def predict(self) -> pd.Series:
        """Return what was expected of each segment and origin."""
        return self.to_frame()["expected"]

    def summary(self) -> Summary:
        """Report each triangle's differences, by origin or for a book by segment."""
        axes, tables = self._axes, {}
        for basis, columns in self._bases.items():
            caption = basis.capitalize() if len(self._bases) > 1 else "Actual and expected"
            table = axes.by_segment({name: one.total for name, one in columns.items()})
            if axes.segments is None:
                parts = axes.by_origin({name: one.by_origin for name, one in columns.items()})
                table = report.with_total(parts, table)
            elif axes.n_segments > 1:
                amounts = table.drop(columns=["se", "z"])
                tables[f"{caption}, summed over the segments with both"] = report.sum_segments(
                    amounts
                )
            tables[caption] = table.drop(columns=["se", "z"] if table["se"].isna().all() else [])
        notes = summary_notes(self._remarks, axes)
        return Summary("Actual against expected", self._facts, tables, notes, alike=_AMOUNTS)

    def plot(self, kind: str = "differences", *, segment: Hashable = None) -> Figure:
        """Draw actual less expected, with a band of two standard errors if the method has them.

        The bars are by origin, or for a book with no `segment` named, the largest segments' totals.
        With ``kind="amounts"``, actual and expected stand side by side.
        """
        check_choice("kind", kind, ["differences", "amounts"])
        axes, title = self._axes, "Actual less expected" if kind == "differences" else "Emerged"
        is_book, gaps = segment is None and axes.n_segments > 1, self._bases[OWN]["difference"]
        if is_book:
            if np.isnan(gaps.total).all():
                raise PanelcredError("No segment has a difference to draw. See .notes for why.")
            kept = drawing.largest_segments(gaps.total, _MOST_SEGMENTS)
            labels = axes.segment_index()[kept]
            if len(kept) < axes.n_segments:
                title += f" (the {len(kept)} largest differences of {axes.n_segments:,} segments)"
        else:
            at = drawing.segment_at(axes, segment)
            if np.isnan(gaps.total[at]):
                why = next(remark for remark in self._remarks if remark.segments[at])
                raise why.error(axes, at, "There is no difference to draw. ")
            labels, title = axes.grid.origins, drawing.of_segment(title, axes, at)
        figure, panels = new_figure(len(self._bases), size=(4.0 + 4.0 * len(self._bases), 4.4))
        for panel, (basis, columns) in zip(panels, self._bases.items(), strict=True):
            values = {
                name: one.total[kept] if is_book else one.by_origin[at]
                for name, one in columns.items()
            }
            _draw(panel, kind, values, labels)
            names = " / ".join(map(str, labels.names))
            label_axes(panel, basis if len(panels) > 1 else "", "amount", names)
        title_figure(figure, title)
        keys = {
            label: handle
            for panel in panels
            for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=2, frameon=False)
        return figure

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "differences", "amounts")

    def _full_summary(self) -> Summary:
        tables = {"By origin": self.to_frame(), "Totals": self.totals}
        if self._axes.segments is not None:
            tables["Notes by segment"] = self.notes
        return extended(self.summary(), tables)

    @property
    def _columns(self) -> dict[str, Column]:
        return {
            name if basis == OWN else f"{name}_{basis}": column
            for basis, columns in self._bases.items()
            for name, column in columns.items()
        }


def _draw(panel: Panel, kind: str, values: Mapping[str, Floats], labels: pd.Index) -> None:
    rows, se = np.arange(len(labels)), values["se"]
    if kind == "amounts":
        panel.barh(rows - 0.2, values["actual"], 0.4, color=BLUE, label="actual")
        panel.barh(rows + 0.2, values["expected"], 0.4, color=GREY, label="expected")
    else:
        if not np.isnan(se).all():
            panel.barh(rows, 4 * se, 0.85, -2 * se, color="#DDDDDD", label="± 2 standard errors")
        panel.barh(rows, values["difference"], 0.45, color=BLUE, label="actual less expected")
    panel.axvline(0, color="#333333", lw=0.8)
    panel.use_sticky_edges = False
    panel.set_ylim(len(rows) - 0.4, -0.6)
    drawing.label_ticks(panel.yaxis, labels, 20)
    drawing.amounts_across(panel)


def actual_vs_expected(projection: Projection, outlook: Outlook, later: object) -> ActualVsExpected:
    """Set each of a fit's forecasts beside the later data."""
    axes, triangles = projection.axes, later_triangles(outlook, later)
    bases, remarks = {}, [one for one in projection.remarks if one.level != "note"]
    own = Match.of(projection.triangle, triangles[OWN])
    if not own.is_newer.any():
        raise PanelcredError(
            f"The data, valued at {own.later.valuation}, has nothing later than the fit at "
            f"{own.earlier.valuation}. Give data with a later diagonal, or fit an earlier one "
            "with as_at."
        )
    for basis, forecast in outlook.forecasts.items():
        if basis not in triangles:
            text = f"The later data has no {basis} triangle, so only paid amounts are compared."
            remarks.append(Remark(text, np.ones(axes.n_segments, dtype=bool)))
            continue
        match = own if basis == OWN else Match.of(forecast.triangle, triangles[basis])
        name = basis if outlook.is_named else ""
        bases[basis], found = _compared(forecast, match, projection.failed, name)
        remarks += [*found, *match.remarks(name)]
    facts = {
        "Method": projection.title,
        **({} if axes.segments is None else {"Segments": report.count_segments(projection)}),
        **own.facts(),
    }
    remarks += [*_new_origins(own), own.interpolation_remark()]
    return ActualVsExpected(axes, facts, bases, tuple(one for one in remarks if one.marks.any()))


def _compared(
    forecast: Forecast, match: Match, failed: Bools, name: str
) -> tuple[dict[str, Column], list[Remark]]:
    counted, ages, named = match.is_newer, match.ages, name and f"{name} "

    def column(values: Floats) -> Column:
        total = np.where(counted, values, 0.0).sum(axis=1)
        return Column(
            np.where(counted, values, np.nan), np.where(counted.any(axis=1), total, np.nan)
        )

    actual = column(match.actual)
    expected = column(np.where(failed[:, None], np.nan, forecast.expected(ages)))
    gaps = actual.by_origin - expected.by_origin
    gap = column(without_residue(gaps, abs(match.earlier.arrays.latest) + abs(actual.by_origin)))
    errors = forecast.errors(ages) or column(np.full(ages.shape, np.nan))
    se = Column(*(np.where(np.isnan(g), np.nan, e) for g, e in zip(gap, errors, strict=True)))
    columns = {"actual": actual, "expected": expected, "difference": gap, "se": se}
    columns["z"] = Column(*map(divide, gap, se))
    if (restated := match.restated).any():
        columns["restated"] = Column(restated, restated.sum(axis=1))
    apart = np.zeros(len(ages))
    if forecast.errors_about is not None:
        apart = column(forecast.errors_about(ages)).total - expected.total
    return columns, [
        Remark(
            f"The {named}se is that of a method which expected {{theirs}}, against the review's "
            "{ours}. So z shows how the two differ, as well as any surprise.",
            abs(apart) > se.total,
            kind="errors_far",
            figures=by_segment(theirs=expected.total + apart, ours=expected.total),
        ),
        Remark(
            f"The fit has no {named}pattern by which to expect anything of {{}}."
            + " A method on incurred gives one, even with no weight." * (name == "incurred"),
            counted & ~failed[:, None] & np.isnan(expected.by_origin),
            "origin",
            kind="undated",
        ),
        Remark(f"The later {named}data has nothing new.", np.asarray(~counted.any(axis=1))),
        Remark(
            f"The {named}se of {{}} is zero, since the fit expects no more development there. Its "
            "difference has no z, and the total's se does not allow for it.",
            (se.by_origin == 0) & (gap.by_origin != 0),
            "origin",
            kind="zero_error",
        ),
    ]


def _new_origins(match: Match) -> list[Remark]:
    """Name the origins that only the later data has."""
    ours, theirs = match.earlier.arrays, match.later.arrays
    had = shifted(np.ones((1, ours.shape[1]), dtype=bool), -match.shift, theirs.shape[1], False)[0]
    names = show_some(theirs.grid.origins[~had]).replace(" 00:00:00", "")
    has_value = theirs.latest_at >= 0
    return [
        Remark(
            f"The fit expects nothing of new origins, so they are left out: {names}.",
            np.asarray(has_value[match.segments][:, ~had].any(axis=1)),
            kind="new_origin",
        ),
        Remark(
            "The fit had no value for {}, so what has emerged there is left out.",
            match.take(has_value, False) & (ours.latest_at < 0),
            "origin",
            kind="new_origin",
        ),
    ]
