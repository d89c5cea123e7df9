"""Reserves from adjusted triangles, shown on the actual paid one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import pandas as pd

from panelcred.core.arrays import Floats, divide
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base.emergence.outlook import OWN, Outlook
from panelcred.reserving.base.link_ratio_sheet import LinkRatios
from panelcred.reserving.base.result import ReserveResult, link_ratios_of, workings
from panelcred.reserving.base.workings import TailSteps
from panelcred.reserving.berquist_sherman.trends import severity_trends
from panelcred.reserving.review.outlook import review_outlook
from panelcred.reserving.review.record import Choice
from panelcred.triangle.triangle_set import TriangleSet


@dataclass(frozen=True, eq=False, repr=False)
class BerquistShermanResult(ReserveResult):
    """The actual paid triangle, completed to the ultimates of a fit to the adjusted triangles.

    ``reserve`` is ultimate less paid. With a severity trend it is split into ``case`` and ``ibnr``.
    """

    _claims: TriangleSet
    _adjusted: TriangleSet
    _choice: Choice
    _paid_pattern: Floats
    _ultimate_counts: Floats | None

    @property
    def adjusted(self) -> TriangleSet:
        """The adjusted triangles, for any other method."""
        return self._adjusted

    @property
    def adjusted_fit(self) -> ReserveResult:
        """The method's own fit to the adjusted data, with its factors, plots and any errors."""
        [fit] = self._choice.fits.values()
        return fit

    def _link_ratios(self) -> LinkRatios | None:
        return link_ratios_of(self.adjusted_fit, " of the adjusted triangle")

    def _outlook(self) -> Outlook:
        paid, claims = super()._outlook().forecasts[OWN], self._claims
        if OWN in self._choice.bases.values():
            claims = TriangleSet(paid=claims[OWN])
        return review_outlook(paid, self._curve(), claims, self._choice, None)

    def _developed(self) -> Floats:
        return self._paid_pattern

    def _tail_steps(self, segment_position: int) -> TailSteps:
        return workings(self.adjusted_fit).tail_steps(segment_position)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {}
        if self._ultimate_counts is not None:
            rates = divide(
                self._claims["closed"].arrays.cumulative, self._ultimate_counts[..., None]
            )
            tables["Disposal rates, before adjustment"] = self._axes.wide(rates)
        if "case" in self._projection.columns:
            trends = severity_trends(self._claims)
            if self._ultimate_counts is not None:
                trends["paid_trend_at_latest_speed"] = severity_trends(self._adjusted)["paid_trend"]
            tables["Yearly severity trends"] = trends
        inner = workings(self.adjusted_fit).tables()
        return tables | {f"{caption}, adjusted": table for caption, table in inner.items()}

    def summary(self) -> Summary:
        """Report the reserves, the evidence for the adjustments, the settings and the remarks."""
        summary = super().summary()
        return replace(summary, alike=[*summary.alike, "case"])

    def _full_summary(self) -> Summary:
        changed = [name for name in ("paid", "incurred", "closed") if name in self._adjusted]
        tables = {f"Adjusted {name}": self._adjusted[name].to_frame() for name in changed}
        return extended(super()._full_summary(), tables)
