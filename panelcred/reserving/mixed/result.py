"""The result of the mixed model."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base.cash_flows import count_periods
from panelcred.reserving.base.emergence.outlook import Response
from panelcred.reserving.base.plots import KINDS
from panelcred.reserving.base.projection import Column, summed, with_tail_column
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.credible.calibration import ErrorLaw
from panelcred.reserving.mixed import plots, report
from panelcred.reserving.mixed.errors import Errors
from panelcred.reserving.mixed.explanation import Explanation
from panelcred.reserving.mixed.record import Routes
from panelcred.reserving.mixed.surprises import response, standardised
from panelcred.reserving.mixed.tails import Tails
from panelcred.triangle import drawing
from panelcred.triangle.triangle import Triangle

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MixedReserveResult(ReserveResult):
    """Reserves from a mixed model of paid and incurred losses, and what they are made of.

    ``latest`` is what has been paid, and ``reserve`` the ultimate less that. Given incurred losses,
    the tables split the reserve into ``case`` and ``ibnr``. With exposure they have the
    ``loss_ratio`` at ultimate.
    """

    _routes: Routes
    _weight: float
    _errors: Errors
    _tails: Tails
    _incurred: Triangle | None = None  # the user's own, if the data was a set that has one

    def against_pool(self, *, by_origin: bool = False) -> pd.DataFrame:
        """Return each segment's level and speed, against a typical segment of its pool.

        ``level`` is the ``expected_loss_ratio`` over the ``pool_loss_ratio``. ``months_faster`` is
        the ``pool_months_to_pay`` less the segment's own ``months_to_pay``: the mean time from a
        claim to its payment. All are the model's credible estimates from payments, up to the last
        age, and not raw experience. Only origins with exposure have a level.
        """
        return report.table(self._axes, self._explanation.against_pool(), by_origin)

    def routes(self, *, by_origin: bool = False) -> pd.DataFrame:
        """Return the reserve ``by_payments`` and ``by_outstanding``, and the latter's weight.

        Both stop at the last age. The ``reserve`` is their weighted average, plus any ``tail``.
        """
        return report.table(self._axes, self._explanation.routes(), by_origin)

    def bridge(self, *, by_origin: bool = False) -> pd.DataFrame:
        """Return the steps from the reserve of ``ChainLadder()`` on paid to this ``reserve``.

        In each row, the columns before ``reserve`` sum to it:

        - ``chain_ladder``, with no tail. Where that fails it is NaN, and ``no_chain_ladder`` has
          the paid amounts carried forward on the model's pattern.
        - ``pattern``: the model's credible pattern for the segment, in place of its own factors.
        - ``change_of_speed``: each origin's own pattern, in place of the segment's average one.
        - ``later_ages``: what that pattern adds at ages that only the pool has reached.
        - ``expected_losses``: the model's, in place of the ultimates that the paid amounts
          imply. This reaches the reserve by payments.
        - ``outstanding``: the move towards the reserve by outstanding, at its weight.
        - ``tail``: what the setting of that name adds.

        ``no_chain_ladder``, ``later_ages`` and the last two are left out if they move nothing.
        """
        return report.table(self._axes, self._explanation.bridge, by_origin)

    def over_paid(self, paid: Any) -> NoReturn:
        """Refuse, since this reserve is counted from what is paid already."""
        raise PanelcredError(
            "A mixed reserve is counted from what is paid. Leave over_paid out, and fit a "
            "TriangleSet of paid and incurred for case reserves and IBNR."
        )

    def summary(self) -> Summary:
        """Report the reserves, the segments against their pools, the routes and the bridge."""
        return report.explained(super().summary(), self._explanation, self.totals)

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw the result, or with `segment` one segment of a book.

        Parameters
        ----------
        kind : str
            Level and speed ``"against_pool"``; the reserve by both ``"routes"``; or the
            ``"bridge"`` from the chain ladder. With no segment named, these show the whole book.
            The other kinds are those of :meth:`ReserveResult.plot`.
        """
        check_choice("kind", kind, [*KINDS, *plots.KINDS])
        if kind in KINDS:
            return super().plot(kind, segment=segment)
        at = None
        if segment is not None or self._axes.n_segments == 1:
            at = drawing.segment_at(self._axes, segment)
            self._projection.raise_reason(at, "no reserve")
        return plots.KINDS[kind](self._explanation, at)

    def _page_plots(self) -> Plots:
        return {**super()._page_plots(), **plots_of(self.plot, "routes", "bridge")}

    @cached_property
    def _explanation(self) -> Explanation:
        return Explanation(self._projection, self._routes, self._weight)

    def _full_summary(self) -> Summary:
        return extended(super()._full_summary(), report.by_origin(self._explanation))

    def _columns(self) -> dict[str, Column]:
        columns, paid = super()._columns(), self.triangle
        if self._incurred is not None:
            incurred = self._incurred.arrays
            # An incurred value that is older than the paid one gives no case reserve for today.
            reported = np.where(incurred.latest_at < paid.arrays.latest_at, np.nan, incurred.latest)
            columns["case"] = summed(reported - paid.arrays.latest, paid)
            columns["ibnr"] = Column(*map(np.subtract, columns["reserve"], columns["case"]))
        if paid.arrays.exposure is not None:
            exposure = columns["exposure"] = summed(paid.arrays.exposure, paid)
            positive = (np.where(part > 0, part, np.nan) for part in exposure)
            columns["loss_ratio"] = Column(*map(divide, columns["ultimate"], positive))
        return columns

    def _quantiles(self, levels: Floats) -> tuple[str, Floats]:
        errors = self._total_law().quantiles(levels)
        return "Johnson SU", self._columns()["reserve"].total[:, None] + errors

    def _total_law(self) -> ErrorLaw:
        return self._errors.law(self._routes.future)

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        return self._errors.law(window).quantiles(levels)

    def _weighted_errors(self, weights: Floats) -> Floats:
        return self._errors.law(weights).root_mean_square

    def _period_errors(self) -> Floats:
        grid = self._axes.grid
        errors = self._errors.of_groups(self._routes.future, grid.periods_ahead[:, :-1] - 1)
        of_tail_alone = count_periods(grid, self._projection.payout) - errors.shape[1]
        padded = np.pad(errors, [(0, 0), (0, of_tail_alone)])
        return np.where(np.isnan(self._projection.columns["se"].total)[:, None], np.nan, padded)

    def _window_errors(self, shares: Floats) -> Column:
        # Part of a cell is a smaller cell, whose noise falls with its mean and not with the square.
        routes, parts = self._routes, shares[..., :-1]
        outstanding = None if routes.outstanding is None else routes.outstanding * parts
        smaller = replace(routes, paid=routes.paid * parts, outstanding=outstanding)
        return replace(self._errors, routes=smaller).column()

    def _response(self) -> Response:
        return response(self._routes, self._axes.grid, self._developed())

    def _developed(self) -> Floats:
        """Give each origin its own pattern of payments, and the tail its share of the ultimate."""
        routes, blend = self._routes, self._routes.blend(self._weight)
        tail = self._tails.added(blend, routes.future) - with_tail_column(blend, 0.0)
        before_tail = self._projection.cumulative[..., -1] - tail.sum(axis=2)
        scale = np.where(before_tail > 0, divide(before_tail, routes.paid.sum(axis=2), 0.0), 1.0)
        paid = (with_tail_column(routes.paid * scale[..., None], 0.0) + tail).cumsum(axis=2)
        return divide(paid, paid[..., -1:])

    def _fitted_increments(self) -> Floats:
        return np.where(self._projection.failed[:, None, None], np.nan, self._routes.paid)

    def _residuals(self) -> Floats:
        errors = self.triangle.arrays.increments - self._fitted_increments()
        return standardised(errors, self._routes, self._axes.grid)
