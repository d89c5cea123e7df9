"""Reserves in the money of the days on which they are paid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core.arrays import Bools, Floats, divide, times
from panelcred.core.summary import Summary
from panelcred.reserving.base.cash_flows import for_each_period
from panelcred.reserving.base.emergence.outlook import Response
from panelcred.reserving.base.link_ratio_sheet import LinkRatios
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.result import ReserveResult, link_ratios_of, workings
from panelcred.reserving.base.workings import TailSteps, Workings
from panelcred.reserving.inflation.restating import (
    cell_prices,
    future_part,
    has_flat_prices,
    prices_with_tail,
)
from panelcred.reserving.mack.result import error_model


@dataclass(frozen=True, eq=False, repr=False)
class InflationAdjustedResult(ReserveResult):
    """Reserves in the money of the days on which they are paid.

    The column ``inflation`` is the part of the reserve that comes from changes in prices.
    """

    _real: ReserveResult
    _levels: Floats

    @property
    def real(self) -> ReserveResult:
        """The inner method's own fit, at the prices of the latest period."""
        return self._real

    @property
    def price_index(self) -> pd.Series:
        """The price level of each past and future calendar period; the latest's is 1."""
        grid = self._axes.grid
        ends = grid.start + grid.first_age + grid.dev_months * np.arange(len(self._levels))
        return pd.Series(self._levels, grid.calendar_labels(ends), name="price_index", copy=True)

    def summary(self) -> Summary:
        """Report the reserves, the price index, the settings and the remarks."""
        summary = super().summary()
        index = self.price_index
        rates = (index / index.shift()) ** self._axes.grid.steps_a_year - 1
        tables = {**summary.tables, "Prices": index.to_frame().assign(**{"yearly rate": rates})}
        return replace(summary, tables=tables, alike=[*summary.alike, "inflation"])

    def _link_ratios(self) -> LinkRatios | None:
        return link_ratios_of(self._real, " at constant prices")

    @property
    def _inner(self) -> Workings:
        return workings(self._real)

    @property
    def _prices(self) -> Floats:
        return prices_with_tail(self._levels, self._axes.grid, self._inner.projection.payout)[0]

    def _where_flat(self, figures: Floats) -> Floats:
        return np.where(has_flat_prices(self.triangle, self._prices)[:, None], figures, np.nan)

    def _quantiles(self, levels: Floats) -> tuple[str, Floats]:
        if (
            error_model(self._real) is not None
            or not has_flat_prices(self.triangle, self._prices).any()
        ):
            return super()._quantiles(levels)
        name, values = self._inner.quantiles(levels)
        shift = (
            self._columns()["reserve"].total - self._inner.projection.all_columns()["reserve"].total
        )
        return name, self._where_flat(values + shift[:, None])

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats | None:
        if (model := error_model(self._real)) is not None:
            variance = np.add(*model.of_sum(self._prices * window))
            return np.asarray(np.sqrt(variance)[:, None] * special.ndtri(levels))
        errors = self._inner.window_quantiles(window, levels)
        return None if errors is None else self._where_flat(errors)

    def _response(self) -> Response:
        real, developed = self._inner.response(), self._inner.developed()
        slopes = real.at(developed) if real.slopes is None else real.slopes
        # What a surprise does to later payments is at their prices, and not at its own.
        steps, prices = np.diff(developed, append=1.0), self._prices
        inflated = times(steps, np.roll(prices, -1, axis=-1))[..., ::-1].cumsum(axis=2)[..., ::-1]
        rise = divide(inflated, (1 - developed) * prices, 1.0)
        return Response(f"{real.rule}, in real terms", slopes=1 + (slopes - 1) * rise)

    def _window_errors(self, shares: Floats) -> Column | None:
        if (model := error_model(self._real)) is None:
            return None
        return Column(*map(np.sqrt, model.of_first_shares(shares, self._prices)))

    def _weighted_errors(self, weights: Floats) -> Floats | None:
        return self._inner.weighted_errors(self._prices * weights)

    def _period_errors(self) -> Floats | None:
        grid = self._axes.grid
        future = future_part(self._levels, grid)
        # The cells of one period share its price, unless some of them are overdue.
        relative = cell_prices(self._levels, grid) / future[grid.periods_ahead - 1]
        if (model := error_model(self._real)) is not None:
            variances = for_each_period(
                self._inner.projection,
                lambda shares: np.add(*model.of_sum(shares * relative)),
                model.of_tails,
            )
            return np.asarray(np.sqrt(variances) * future)
        if (errors := self._inner.period_errors()) is None:
            return None
        is_alike = has_flat_prices(self.triangle, relative)
        return np.where(is_alike[:, None], errors * future[: errors.shape[1]], np.nan)

    def _developed(self) -> Floats:
        real = self._inner.developed()
        nominal = real + times(self._prices - 1, np.diff(real, prepend=0.0)).cumsum(axis=2)
        return divide(nominal, nominal[..., -1:])

    def _fitted_increments(self) -> Floats:
        return self._inner.fitted_increments() * self._prices[..., :-1]

    def _residuals(self) -> Floats:
        return self._inner.residuals()

    def _tail_steps(self, segment_position: int) -> TailSteps:
        return self._inner.tail_steps(segment_position)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {f"{name}, in real terms": table for name, table in self._inner.tables().items()}
