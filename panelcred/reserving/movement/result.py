"""The result of a roll-forward."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice, count
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base import report
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.remarks import Remark, remark_table, summary_notes
from panelcred.reserving.movement.waterfall import waterfall
from panelcred.triangle import drawing
from panelcred.triangle.axes import Axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class RollForward(Result):
    """The parts by which a reserve moved between two valuations. See :func:`roll_forward`.

    Each part has the sign of its effect, so a row's ``opening`` and parts sum to its ``closing``.
    """

    _axes: Axes
    _facts: Mapping[str, str]
    _reserves: Mapping[str, Column]
    _ultimates: Mapping[str, Column]
    _remarks: tuple[Remark, ...]

    @property
    def totals(self) -> pd.DataFrame:
        """The columns of :meth:`to_frame`, with a row for each segment."""
        return self._totals(self._reserves)

    @property
    def ultimates(self) -> pd.DataFrame:
        """The same bridge for the ultimates, by segment and origin. It has no payments."""
        return self._by_origin(self._ultimates)

    @property
    def notes(self) -> pd.DataFrame:
        """Every remark on every segment, with the reason why any figure is NaN."""
        return remark_table(self._remarks, self._axes)

    def to_frame(self) -> pd.DataFrame:
        """Return the bridge of each segment and origin's reserve.

        The columns are ``opening``, ``expected_payments``, ``experience``, ``changed_assumptions``,
        ``new_origins`` and ``closing``. ``restated`` and ``dropped_origins`` appear where they
        move anything. Fits that use ``over_paid`` have ``actual_payments`` instead of expected.
        """
        return self._by_origin(self._reserves)

    def predict(self) -> pd.Series:
        """Return the reserve that the earlier fit expected to be left at the later valuation."""
        if "expected_payments" not in self._reserves:
            raise PanelcredError("Fits to incurred amounts expect no payments. Use a Review.")
        table = self.to_frame()
        return (table["opening"] + table["expected_payments"]).rename("expected_reserve")

    def summary(self) -> Summary:
        """Report the bridges of the reserves and the ultimates, by origin or else by segment."""
        tables, notes = {}, summary_notes(self._remarks, self._axes)
        for caption, columns in {"Reserves": self._reserves, "Ultimates": self._ultimates}.items():
            totals = self._totals(columns)
            if self._axes.segments is None:
                tables[caption] = report.with_total(self._by_origin(columns), totals)
                continue
            if len(totals) > 1:
                sums = report.sum_segments(totals)
                tables[f"{caption}, summed over the segments with a whole bridge"] = sums
            tables[f"{caption} by segment"] = totals
        return Summary(
            "Roll-forward", self._facts, tables, notes, alike=[*self._reserves, *self._ultimates]
        )

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw a waterfall of the ``"reserves"`` or the ``"ultimates"``.

        In a book with no `segment` named, it is the sum of the segments that have a whole bridge.
        """
        check_choice("kind", kind, ["reserves", "ultimates"])
        axes = self._axes
        totals = self._totals(self._reserves if kind == "reserves" else self._ultimates)
        title = f"{kind.capitalize()} from {self._facts['From']} to {self._facts['To']}"
        if segment is None and axes.n_segments > 1:
            if (whole := totals.dropna()).empty:
                raise PanelcredError("No segment has a whole bridge to draw. See .notes for why.")
            of = f"{len(whole):,} of " * (len(whole) < len(totals))
            return waterfall(whole.sum(), f"{title}: sum of {of}{count(len(totals), 'segment')}")
        at = drawing.segment_at(axes, segment)
        if np.isnan(totals.iloc[at]).any():
            why = next(remark for remark in self._remarks if remark.segments[at])
            raise why.error(axes, at, "There is no whole bridge to draw. ")
        return waterfall(totals.iloc[at], drawing.of_segment(title, axes, at))

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "reserves", "ultimates")

    def _full_summary(self) -> Summary:
        tables = {"Reserves by origin": self.to_frame(), "Ultimates by origin": self.ultimates}
        if self._axes.segments is not None:
            tables["Notes by segment"] = self.notes
        return extended(self.summary(), tables)

    def _by_origin(self, columns: Mapping[str, Column]) -> pd.DataFrame:
        return self._axes.by_origin({name: one.by_origin for name, one in columns.items()})

    def _totals(self, columns: Mapping[str, Column]) -> pd.DataFrame:
        return self._axes.by_segment({name: one.total for name, one in columns.items()})
