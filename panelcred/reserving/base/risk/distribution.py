"""The distribution of a total reserve, as its user sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core.arrays import Floats, divide
from panelcred.core.contracts import Reported
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.summary import Summary
from panelcred.reserving.base.plots import MARKED_LEVELS
from panelcred.reserving.base.quantiles import read_levels
from panelcred.reserving.base.risk import adjustment, plots
from panelcred.reserving.base.risk.adjustment import RiskAdjustment
from panelcred.reserving.base.risk.laws import Drawn
from panelcred.reserving.base.risk.record import Total

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CORRELATIONS_SHOWN = 8
_CAPITAL_LEVEL = 0.995


@dataclass(frozen=True, eq=False, repr=False)
class ReserveDistribution(Reported):
    """The distribution of a total reserve, from :meth:`ReserveResult.distribution`.

    A book's tables have a row for each segment, then ``"diversification"``, which is the total less
    the sum of the segments, and ``"total"``. Under a discount, every figure is a present value.
    """

    _total: Total

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation between the segments' errors; with draws, the one that they have."""
        labels = self._total.segments
        labels = pd.Index(["total"]) if labels is None else labels
        rows, columns = labels.copy(deep=True), labels.copy(deep=True)
        return pd.DataFrame(self._total.correlation, rows, columns, copy=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the ``reserve``, its ``se`` and their ratio ``cv``, and any ``undiscounted``."""
        total = self._total
        columns: dict[object, Floats] = {"reserve": total.mean, "se": total.se}
        if total.undiscounted is not None:
            columns = {"undiscounted": total.undiscounted, **columns}
        table = total.table(columns, diversification=True)
        return table.assign(cv=divide(table["se"], table["reserve"].where(table["reserve"] > 0)))

    def quantile(self, levels: ArrayLike) -> pd.DataFrame:
        """Return quantiles, with a column for each level. The header names the distribution."""
        checked, law = read_levels(levels), self._total.law
        columns = dict(zip(checked, law.quantiles(checked).T, strict=True))
        table = self._total.table(columns, diversification=True)
        return table.rename_axis(columns=f"{law.name} quantile")

    def risk_adjustment(
        self,
        *,
        confidence: float | None = None,
        cost_of_capital: float | None = None,
        capital: Literal["one-year", "proportional"] | None = None,
        capital_level: float = _CAPITAL_LEVEL,
    ) -> RiskAdjustment:
        """Work out a risk adjustment for IFRS 17, and allocate it to the segments.

        Parameters
        ----------
        confidence : float, optional
            The adjustment is the total's quantile at this level, less its reserve.
        cost_of_capital : float, optional
            Or it is the present value of this yearly charge on the capital of each future year.
        capital : {"one-year", "proportional"}, optional
            Capital covers each year's development result, which needs Mack's run-off and is the
            default where there is one. Or it starts as that of the whole distribution, and falls
            with the value of the unpaid claims.
        capital_level : float
            The level of the value at risk that sets the capital.
        """
        if cost_of_capital is not None and confidence is None:
            return adjustment.by_cost_of_capital(
                self._total, cost_of_capital, capital, capital_level
            )
        if confidence is None or cost_of_capital is not None:
            raise PanelcredError(
                "Give one basis for the risk adjustment, as in confidence=0.75 or "
                "cost_of_capital=0.06. The level of the capital is capital_level."
            )
        if capital is not None or capital_level != _CAPITAL_LEVEL:
            raise PanelcredError(
                "capital and capital_level belong to cost_of_capital. Leave them out.",
                setting="capital",
            )
        return adjustment.by_confidence(self._total, confidence)

    def confidence_level(self, margin: float | RiskAdjustment) -> float:
        """Return the probability that the total reserve and a margin, in money, will be enough."""
        amount = margin.amount if isinstance(margin, RiskAdjustment) else margin
        check_number("margin", amount)
        if 0 < amount < 1 and amount < 1e-3 * self._total.se[-1]:
            raise PanelcredError(
                f"margin is an amount of money, but {amount:g} looks like a share. Multiply it by "
                "the total reserve.",
                setting="margin",
            )
        return adjustment.confidence_level(self._total, amount)

    def summary(self) -> Summary:
        """Report the segments, the total and the diversification, and what they assume."""
        marks = self._marks()
        quantiles = {name: self.quantile(level).to_numpy()[:, 0] for name, level in marks.items()}
        tables = {"Reserves": self.to_frame().assign(**quantiles)}
        if 1 < len(self._total.correlation) <= _MOST_CORRELATIONS_SHOWN:
            tables["Correlation"] = self.correlation
        alike = ["undiscounted", "reserve", "se", *marks]
        title = "Distribution of the total reserve"
        return Summary(title, dict(self._total.facts), tables, self._total.notes, alike=alike)

    def plot(self, kind: Literal["distribution", "segments"] = "distribution") -> Figure:
        """Draw the total's ``"distribution"``, or the errors of the ``"segments"`` in it."""
        check_choice("kind", kind, ["distribution", "segments"])
        if kind == "segments":
            return plots.segments(self._total)
        marks = {name: self.quantile(at).to_numpy()[-1, 0] for name, at in self._marks().items()}
        return plots.total(self._total, marks)

    def _page_plots(self) -> Plots:
        return plots_of(
            self.plot, "distribution", *["segments"] * (len(self._total.correlation) > 1)
        )

    def _full_summary(self) -> Summary:
        summary = self.summary()
        if len(self._total.correlation) == 1:
            return summary
        return replace(summary, tables={**summary.tables, "Correlation": self.correlation})

    def _marks(self) -> dict[str, float]:
        """Name the usual levels, less those that the draws are too few to show."""
        law = self._total.law
        draws = law.draws.shape[1] if isinstance(law, Drawn) else np.inf
        return {f"{100 * at:g}%": at for at in MARKED_LEVELS if (1 - at) * draws >= 1}
