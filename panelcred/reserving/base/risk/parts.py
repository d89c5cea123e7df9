"""What one fit brings to a total: its segments' discounted reserves, errors and run-off."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base import cash_flows
from panelcred.reserving.base.risk.yield_curve import Discount
from panelcred.reserving.base.workings import Workings


@dataclass(frozen=True, eq=False)
class Part:
    """A fit under a discount. Every figure is by segment, and is worked out when first read."""

    fit: Workings
    discount: Discount | None
    timing: float

    def __post_init__(self) -> None:
        projection = self.fit.projection
        if "se" not in projection.columns:
            raise PanelcredError(
                f"{projection.title} has no standard error, and so no distribution. Use "
                f"{spelling.method('Mack')}, {spelling.method('GLMReserve')} or "
                f"{spelling.method('ODPBootstrap')}, or give one as a Review's errors."
            )
        if self.discount is not None:
            cash_flows.check_paid(projection)

    @cached_property
    def undiscounted(self) -> Floats:
        """The reserve."""
        return self.fit.projection.all_columns()["reserve"].total

    @cached_property
    def mean(self) -> Floats:
        """The present value of the expected payments."""
        return self.undiscounted if self.discount is None else self._payments @ self._factors

    @cached_property
    def se(self) -> Floats:
        """The standard error of the present value."""
        own = self.fit.projection.columns["se"].total
        if self.discount is None:
            return own
        if self.draws is None:
            return own * self._error_ratio
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.isnan(own), np.nan, self.draws.std(axis=1, ddof=1))

    @property
    def is_usable(self) -> Bools:
        """Which segments have both a reserve and an error."""
        return np.asarray(np.isfinite(self.mean + self.se))

    @cached_property
    def draws(self) -> Floats | None:
        """The method's simulated present values, by segment and draw, if it simulates."""
        if (draws := self.fit.weighted_draws(self._factors)) is None:
            return None
        projection = self.fit.projection
        case_reserves = projection.latest.total - projection.to_date.total
        return np.asarray(draws + case_reserves[:, None])

    @cached_property
    def shape(self) -> str:
        """The name of the method's own distribution."""
        return self.fit.quantiles(np.array([0.5]))[0]

    def values(self, number: int) -> Floats:
        """Give equally likely present values: the draws, or else evenly spaced quantiles."""
        levels = (np.arange(number) + 0.5) / number
        if self.draws is None:
            errors = self.fit.quantiles(levels)[1] - self.undiscounted[:, None]
            ratio = divide(self.se, self.fit.projection.columns["se"].total, 1.0)
            return np.asarray(self.mean[:, None] + ratio[:, None] * errors)
        if self.draws.shape[1] == number:
            return self.draws
        with np.errstate(invalid="ignore"):
            return np.asarray(np.quantile(self.draws, levels, axis=1).T)

    @property
    def discounted_error(self) -> str:
        """Where the error of the present value comes from, for a summary."""
        if self.draws is not None:
            return "each draw's payments are discounted"
        if self._exact_ratio is not None:
            return "that of the discounted payments, with their covariances"
        return "assumed to shrink as the payments do, since the method gives no covariances"

    def unpaid(self) -> tuple[Floats, Floats] | None:
        """Give what is unpaid at the start of each future year, and its value today.

        Recoveries count as payments, since they carry risk too. An incurred fit has no dates.
        """
        if self.fit.projection.paid is not None:
            return None
        sizes, steps = abs(self._payments), self.fit.projection.axes.grid.steps_a_year
        amounts, values = (
            part[:, ::-1].cumsum(axis=1)[:, ::-1][:, ::steps]
            for part in (sizes, sizes * self._factors)
        )
        return amounts, values

    @cached_property
    def _payments(self) -> Floats:
        projection = self.fit.projection
        increments, grid = projection.future_increments, projection.axes.grid
        return cash_flows.payments(increments, grid, projection.payout)

    @cached_property
    def _factors(self) -> Floats:
        discount = 0.0 if self.discount is None else self.discount
        grid = self.fit.projection.axes.grid
        return cash_flows.period_factors(discount, self._payments.shape[1], self.timing, grid)

    @cached_property
    def _exact_ratio(self) -> Floats | None:
        weights = cash_flows.cell_weights(self._factors, self.fit.projection)
        discounted = self.fit.weighted_errors(weights)
        if discounted is None or (whole := self.fit.weighted_errors(np.ones_like(weights))) is None:
            return None
        return divide(discounted, whole, 1.0)

    @property
    def _error_ratio(self) -> Floats:
        """The error of the present value over that of the reserve."""
        if self._exact_ratio is not None:
            return self._exact_ratio
        sizes = abs(self._payments)
        return divide(sizes @ self._factors, sizes.sum(axis=1), self._factors[0])
