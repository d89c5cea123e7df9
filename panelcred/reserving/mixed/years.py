"""The yearly points on which the effects live, whatever the grain of the triangle.

Years are counted back from the valuation, so that no year is part past and part future. A year's
cells share its effects, and divide its amount as the pool's cells do.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.mixed.field.fitting import sum_by_pool
from panelcred.triangle.grid import Grid

_BANDWIDTH = 0.05  # in the log of the age, so late ages are smoothed and early ones are not
_LEAST_RATE = 1e-9  # as a share of the largest


@dataclass(frozen=True, eq=False)
class Years:
    """Where a grid's cells lie, in years. A period is one year of one origin's development.

    Attributes
    ----------
    rows : ndarray
        The year of each origin, from 0.
    periods : ndarray
        The period of each cell, from 0, by origin and development.
    closes : ndarray
        By origin and period, the development at which the period ends. It may be past the last.
    ages : ndarray
        By period, the years from the start of a year of origins to the period's end.
    """

    grid: Grid
    rows: Ints
    periods: Ints
    closes: Ints
    ages: Floats

    @classmethod
    def of(cls, grid: Grid) -> Years:
        """Lay the years on a grid."""
        rows = (grid.starts - grid.valuation) // 12
        periods = -((grid.valuation - grid.ends) // 12) - rows[:, None] - 1
        numbers = np.arange(periods.min(), periods.max() + 1)
        ends = grid.valuation + 12 * (rows[:, None] + 1 + numbers)
        closes = (ends - grid.ends[:, :1]) // grid.dev_months
        ages = numbers + 1 - (grid.start - grid.valuation) % grid.origin_months / 12
        return cls(grid, rows - rows[0], periods - numbers[0], closes, ages)

    @property
    def points(self) -> Ints:
        """The number of each cell's point, by origin and development."""
        return self.rows[:, None] * len(self.ages) + self.periods

    @property
    def n_points(self) -> int:
        """The number of yearly origins times that of periods."""
        return int(self.rows[-1] + 1) * len(self.ages)

    @property
    def columns(self) -> Ints:
        """The pool's effect that each period takes. Those that no origin has reached share one."""
        return np.arange(len(self.ages)).clip(max=int(self.periods[self.grid.observed].max()))

    @property
    def is_whole(self) -> Bools:
        """Which periods end within the triangle's ages, by origin."""
        return (self.closes >= 0) & (self.closes < len(self.grid.devs))

    def totals(self, cells: Floats) -> Floats:
        """Add up cells by segment, origin and period."""
        if self.grid.steps_a_year == 1:
            return cells
        is_in = self.periods[..., None] == np.arange(len(self.ages))
        return np.asarray((cells.swapaxes(0, 1) @ is_in).swapaxes(0, 1))

    def on_cells(self, by_period: Floats) -> Floats:
        """Give each cell its period's figure."""
        return np.take_along_axis(by_period, self.periods[None], axis=2)

    def at_close(self, cells: Floats) -> Floats:
        """Give a balance at the end of each period, or NaN if that is after the last age."""
        closing = np.take_along_axis(cells, (self.closes * self.is_whole)[None], axis=2)
        return np.where(self.is_whole, closing, np.nan)

    def by_row(self, by_origin: Floats) -> Floats:
        """Add up the origins of each year."""
        return np.add.reduceat(by_origin, np.flatnonzero(np.diff(self.rows, prepend=-1)), axis=1)

    def timing(self, payments: Floats, premium: Floats, pools: Ints) -> tuple[Floats, Floats]:
        """Give each cell's share of its period's payments, and each period's rate, by pool.

        The shares of a period that the last age cuts short sum to less than 1.
        """
        n_pools, (origins, devs) = pools.max() + 1, self.periods.shape
        if self.grid.steps_a_year == 1:
            return np.ones((n_pools, origins, devs)), np.ones((n_pools, origins, devs))
        ages = np.broadcast_to(np.arange(devs), self.periods.shape)
        rates = smooth_rates(payments, premium[..., None], ages, pools)
        # The rest of such a period is taken to fall away as the last year did.
        steps = self.grid.steps_a_year
        decay = np.minimum(rates[:, 0, -1] / rates[:, 0, max(devs - 1 - steps, 0)], 1) ** (
            1 / steps
        )
        beyond = rates[:, 0, -1:] * ((decay[:, None] ** np.arange(steps + 1)).cumsum(axis=1) - 1)
        yearly = self.totals(rates) + beyond[:, (self.closes + 1 - devs).clip(0, steps)]
        return rates / self.on_cells(yearly), yearly


def smooth_rates(amounts: Floats, volumes: Floats, ages: Ints, pools: Ints) -> Floats:
    """Smooth each pool's amounts over its volumes along some `ages`, and give it at those ages."""
    distinct, at = np.unique(ages.clip(min=0), return_inverse=True)
    logs = np.log1p(distinct)
    near = np.exp(-abs(logs[:, None] - logs) / _BANDWIDTH)
    used = np.isfinite(amounts) & (volumes > 0)
    is_at = sparse.csr_array((np.ones(at.size), (np.arange(at.size), at.ravel())))
    top, bottom = (
        sum_by_pool(np.where(used, part, 0.0), pools).reshape(-1, ages.size) @ is_at @ near
        for part in (amounts, volumes)
    )
    rates = divide(top, bottom, 0.0)
    rates = np.maximum(divide(rates, rates.max(axis=1, keepdims=True), 1.0), _LEAST_RATE)
    return rates[:, at.reshape(ages.shape)]
