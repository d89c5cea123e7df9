"""Why a mixed reserve is what it is: the segment against its pool, the routes, and the bridge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Floats, divide, times, without_residue
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.projection import (
    Column,
    Projection,
    summed,
    with_tail_column,
    within_data,
)
from panelcred.reserving.chain_ladder.estimator import ChainLadder

_WHERE_PRESENT = ("no_chain_ladder", "tail", "outstanding", "bias_correction")


@dataclass(frozen=True, eq=False)
class Explanation:
    """What a fit is made of. The increments are by segment, origin and development, and then tail.

    Attributes
    ----------
    pooled : ndarray
        What the pool's typical segment would pay in every cell, on this segment's exposure.
    by_payments : ndarray
        What the route through payments expects of every cell, past and future.
    by_outstanding : ndarray or None
        What the route through outstanding expects of the future cells, if there is one.
    weight : ndarray
        That route's weight, by segment.
    premium : ndarray or None
        By segment and origin, the exposure that the model used, if the triangle has any.
    """

    projection: Projection
    pooled: Floats
    by_payments: Floats
    by_outstanding: Floats | None
    weight: Floats
    premium: Floats | None

    def against_pool(self) -> dict[str, Column]:
        """Give the level and the speed, with the loss ratios and mean lags that they compare."""
        own, pool = (self._summed(one.sum(axis=2)) for one in (self.by_payments, self.pooled))
        lag, pool_lag = self._mean_lag(self.by_payments), self._mean_lag(self.pooled)
        columns = {"level": Column(*map(divide, own, pool))}
        if self.premium is not None:
            premium = self._summed(self.premium)
            columns["expected_loss_ratio"] = Column(*map(divide, own, premium))
            columns["pool_loss_ratio"] = Column(*map(divide, pool, premium))
        return columns | {
            "months_faster": Column(*map(np.subtract, pool_lag, lag)),
            "months_to_pay": lag,
            "pool_months_to_pay": pool_lag,
        }

    def routes(self) -> dict[str, Column]:
        """Give each route's reserve, the weight that blends them, and what is added to that."""
        columns = {"by_payments": self._summed(self._ahead(self.by_payments))}
        if self.by_outstanding is not None:
            columns["by_outstanding"] = self._summed(self._ahead(self.by_outstanding))
            by_origin = self._summed(self.weight[:, None]).by_origin
            total = np.where(self.projection.failed, np.nan, self.weight)
            columns["outstanding_weight"] = Column(by_origin, total)
        steps = self.bridge
        return columns | {
            name: steps[name] for name in ("bias_correction", "reserve") if name in steps
        }

    @cached_property
    def bridge(self) -> dict[str, Column]:
        """The chain ladder's reserve, the steps from it, and the reserve that they reach."""
        arrays, fitted = self.projection.triangle.arrays, self.by_payments
        reserve = self.projection.all_columns()["reserve"].by_origin
        by_payments = self._ahead(fitted)
        within = with_tail_column(1.0 * within_data(self.projection.triangle), 0.0)[:, None]
        on_average = self._carried(self.over_origins(fitted)[:, None] * within)
        on_own, with_tail = self._carried(fitted * within), self._carried(fitted)
        ladder = self._chain_ladder()
        has_ladder = ~np.isnan(ladder)
        blended = by_payments
        if self.by_outstanding is not None:
            gap = self._ahead(self.by_outstanding) - by_payments
            blended = by_payments + times(self.weight[:, None], gap)
        steps = {
            "no_chain_ladder": np.where(has_ladder, 0.0, on_average),
            "pattern": np.where(has_ladder, on_average - ladder, 0.0),
            "change_of_speed": on_own - on_average,
            "tail": with_tail - on_own,
            "expected_losses": by_payments - with_tail,
            "outstanding": blended - by_payments,
            "bias_correction": reserve - blended,
        }
        size = abs(arrays.latest) + abs(reserve)
        columns = {
            "chain_ladder": self._summed(ladder),
            **{name: self._summed(without_residue(step, size)) for name, step in steps.items()},
            "reserve": self._summed(reserve),
        }
        return {
            name: column
            for name, column in columns.items()
            if name not in _WHERE_PRESENT or np.nan_to_num(column.by_origin).any()
        }

    def over_origins(self, increments: Floats) -> Floats:
        """Sum increments over the origins that have a value, for a segment's average pattern."""
        has_value = self.projection.triangle.arrays.latest_at >= 0
        return np.asarray(np.where(has_value[..., None], increments, 0.0).sum(axis=1))

    def _carried(self, pattern: Floats) -> Floats:
        """Give the reserve of a chain ladder whose factors are those of some increments."""
        arrays = self.projection.triangle.arrays
        to_date = np.where(arrays.future_and_tail, 0.0, pattern).sum(axis=2)
        return arrays.latest * divide(self._ahead(pattern), to_date, 0.0)

    def _chain_ladder(self) -> Floats:
        triangle = self.projection.triangle
        try:
            reserves = ChainLadder().fit(triangle).to_frame()["reserve"].to_numpy()
        except PanelcredError:  # a lone triangle raises where a book's segment gets NaN
            return np.full(triangle.shape[:2], np.nan)
        return reserves.reshape(triangle.shape[:2])

    def _mean_lag(self, increments: Floats) -> Column:
        """Average the months from the middle of an origin to payment, up to the last age."""
        grid, cells = self.projection.axes.grid, increments[..., :-1]
        ends = grid.ages.astype(float)
        middles = (np.r_[0.0, ends[:-1]] + ends) / 2
        # While an origin is running, only the claims of its elapsed part can be paid.
        lags = middles - np.minimum(middles, grid.origin_months) / 2
        return Column(*map(divide, self._summed(cells @ lags), self._summed(cells.sum(axis=2))))

    def _ahead(self, increments: Floats) -> Floats:
        future = self.projection.triangle.arrays.future_and_tail
        return np.asarray(np.where(future, increments, 0.0).sum(axis=2))

    def _summed(self, by_origin: Floats) -> Column:
        """Total a figure, and blank it wherever there is no reserve."""
        triangle, failed = self.projection.triangle, self.projection.failed
        is_blank = failed[:, None] | (triangle.arrays.latest_at < 0)
        values, total = summed(np.where(is_blank, np.nan, by_origin + 0.0), triangle)
        return Column(values, np.where(failed, np.nan, total))
