"""Why a mixed reserve is what it is: the segment against its pool, the routes, and the bridge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Floats, divide, without_residue
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.projection import Column, Projection, summed, within_data
from panelcred.reserving.chain_ladder.estimator import ChainLadder
from panelcred.reserving.mixed.record import Routes

_WHERE_PRESENT = ("no_chain_ladder", "later_ages", "outstanding", "tail")


@dataclass(frozen=True, eq=False)
class Explanation:
    """What a fit is made of. `weight` is that of the route through outstanding.

    Levels, speeds and routes stop at the last age, since a tail is a setting and not an estimate.
    """

    projection: Projection
    model: Routes
    weight: float

    def against_pool(self) -> dict[str, Column]:
        """Give the level and the speed, with the loss ratios and mean lags that they compare."""
        fits = self.model.paid, self.model.pool
        lag, pool_lag = map(self._mean_lag, fits)
        speed = {
            "months_faster": Column(*map(np.subtract, pool_lag, lag)),
            "months_to_pay": lag,
            "pool_months_to_pay": pool_lag,
        }
        if self.projection.triangle.arrays.exposure is None:
            return speed
        # A premium that was made from the losses says nothing of their level.
        is_priced = ~self.model.stands_in
        own, pool, premium = (
            self._summed(np.where(is_priced, part, 0.0))
            for part in (*(one.sum(axis=2) for one in fits), self.model.premium)
        )
        return {
            "level": Column(*map(divide, own, pool)),
            "expected_loss_ratio": Column(*map(divide, own, premium)),
            "pool_loss_ratio": Column(*map(divide, pool, premium)),
            **speed,
        }

    def routes(self) -> dict[str, Column]:
        """Give each route's reserve, the weight that blends them, and any tail."""
        columns = {"by_payments": self._summed(self._ahead(self.model.paid))}
        if self.model.outstanding is not None:
            columns["by_outstanding"] = self._summed(self._ahead(self.model.outstanding))
            weights = self._summed(np.array(self.weight)).by_origin
            total = np.where(self.projection.failed, np.nan, self.weight)
            columns["outstanding_weight"] = Column(weights, total)
        steps = self.bridge
        return columns | {name: steps[name] for name in ("tail", "reserve") if name in steps}

    @cached_property
    def bridge(self) -> dict[str, Column]:
        """The chain ladder's reserve, the steps from it, and the reserve that they reach."""
        triangle, fitted = self.projection.triangle, self.model.paid
        reserve = self.projection.all_columns()["reserve"].by_origin
        ladder, within = self._chain_ladder(), within_data(triangle)[:, None]
        on_average = self._carried(self.over_origins(fitted)[:, None] * within)
        on_own, to_last_age = self._carried(fitted * within), self._carried(fitted)
        by_payments, blended = self._ahead(fitted), self._ahead(self.model.blend(self.weight))
        steps = {
            "no_chain_ladder": np.where(np.isnan(ladder), on_average, 0.0),
            "pattern": np.where(np.isnan(ladder), 0.0, on_average - ladder),
            "change_of_speed": on_own - on_average,
            "later_ages": to_last_age - on_own,
            "expected_losses": by_payments - to_last_age,
            "outstanding": blended - by_payments,
            "tail": reserve - blended,
        }
        size = abs(triangle.arrays.latest) + abs(reserve)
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
        to_date = np.where(arrays.future, 0.0, pattern).sum(axis=2)
        return arrays.latest * divide(self._ahead(pattern), to_date, 0.0)

    def _chain_ladder(self) -> Floats:
        triangle = self.projection.triangle
        try:
            reserves = ChainLadder().fit(triangle).to_frame()["reserve"].to_numpy()
        except PanelcredError:  # a lone triangle raises where a book's segment gets NaN
            return np.full(triangle.shape[:2], np.nan)
        return np.reshape(reserves, triangle.shape[:2])

    def _mean_lag(self, cells: Floats) -> Column:
        """Average the months from a claim to its payment, up to the last age."""
        grid = self.projection.axes.grid
        # The mean lag is the mean age at payment, less the mean age at which claims occur.
        lags = (np.r_[0, grid.ages[:-1]] + grid.ages - grid.origin_months) / 2
        # Payments build up through the first period, so on average they fall after its middle.
        lags[0] += min(grid.ages[0], grid.origin_months) / 4
        return Column(*map(divide, self._summed(cells @ lags), self._summed(cells.sum(axis=2))))

    def _ahead(self, increments: Floats) -> Floats:
        return np.asarray(np.where(self.model.future, increments, 0.0).sum(axis=2))

    def _summed(self, by_origin: Floats) -> Column:
        """Total a figure, and blank it wherever there is no reserve."""
        triangle, failed = self.projection.triangle, self.projection.failed
        is_blank = failed[:, None] | (triangle.arrays.latest_at < 0)
        values, total = summed(np.where(is_blank, np.nan, by_origin + 0.0), triangle)
        return Column(values, np.where(failed, np.nan, total))
