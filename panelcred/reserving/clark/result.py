"""Reserves along a growth curve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.reserving.base.cash_flows import count_periods, sum_by_period
from panelcred.reserving.base.emergence.outlook import ADDS, MULTIPLIES, Response
from panelcred.reserving.base.projection import Column, error_columns, with_tail_column
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.base.workings import TailSteps
from panelcred.reserving.clark.model import Model
from panelcred.reserving.patterns.fits import fitted_shares
from panelcred.reserving.patterns.pattern import Pattern
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.arrays import TriangleArrays


def unknown_cells(arrays: TriangleArrays) -> Bools:
    """Mark what is to be predicted, and the tail. An increment after a missing one is known."""
    return np.asarray(arrays.future_and_tail & np.isnan(with_tail_column(arrays.values)))


def errors_of(
    model: Model, future: Bools, weights: Floats, *, are_shares: bool = False
) -> dict[str, Column]:
    """Give the errors of a weighted sum of the future cells and the tail.

    With `are_shares`, each weight is the first share of its cell, and not a multiplier.
    """
    weights, payout = np.where(future, weights, 0.0), model.payout

    def summed(origin: int) -> Floats:
        each, tail = weights[:, origin, :-1], weights[:, origin, -1:]
        if payout is not None:
            tail = np.broadcast_to(tail, payout.shares.shape)
            if are_shares:
                tail = divide(tail - 1 + payout.unpaid, payout.shares, 0.0).clip(0, 1)
            each = np.hstack([each, tail])
        noise = model.steps[0] * (each if are_shares else each**2)
        return np.vstack([(model.steps * each).sum(axis=2), noise.sum(axis=1)])

    return error_columns(*model.variances(summed))


@dataclass(frozen=True, eq=False, repr=False)
class ClarkResult(ReserveResult):
    """Reserves along a growth curve, with ``se``, ``process_se`` and ``parameter_se``.

    :attr:`pattern` is the curve itself, exact at any age. :meth:`residuals` are Clark's: each
    amount less its mean, over the root of the dispersion times that mean.
    """

    _model: Model
    _is_cape_cod: bool

    @property
    def params(self) -> pd.DataFrame:
        """Each segment's ``omega``, ``theta`` in months and ``dispersion``.

        The Cape Cod form adds the ``loss_ratio``, which is for the whole curve, before any
        truncation. Standard errors are in ``omega_se`` and the like.
        """
        columns: dict[str, Floats] = {}
        for name, (estimate, se) in self._estimates().items():
            columns |= {name: estimate, f"{name}_se": se}
        columns["dispersion"] = self._model.dispersion
        failed = self._projection.failed
        return self._axes.by_segment(
            {name: np.where(failed, np.nan, column) for name, column in columns.items()}
        )

    def to_pattern(self) -> Pattern:
        """Return the curve as a :class:`Pattern`, scaled to reach 1 where it is truncated."""
        return Pattern(self._curve())

    def _estimates(self) -> dict[str, tuple[Floats, Floats]]:
        found = self._model.parameters()
        return {name: found[name] for name in found if self._is_cape_cod or name != "loss_ratio"}

    def _curve(self) -> Shares:
        growth = self._model.growth
        growth = replace(growth, omega=np.where(self._projection.failed, np.nan, growth.omega))
        shares = replace(fitted_shares(self._projection, self._developed()), growth=growth)
        return replace(shares, values=shares.at(shares.ages))

    def _developed(self) -> Floats:
        grid = self._axes.grid
        shares = self._model.growth.shares(grid.ages, grid.origin_months)
        shares[self._projection.failed] = np.nan
        return with_tail_column(shares, 1.0)[:, None]

    def _response(self) -> Response:
        return ADDS if self._is_cape_cod else MULTIPLIES

    def _window_errors(self, shares: Floats) -> Column:
        future = unknown_cells(self.triangle.arrays)
        return errors_of(self._model, future, shares, are_shares=True)["se"]

    def _weighted_errors(self, weights: Floats) -> Floats:
        return errors_of(self._model, unknown_cells(self.triangle.arrays), weights)["se"].total

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        return np.asarray(self._weighted_errors(1.0 * window)[:, None] * special.ndtri(levels))

    def _period_errors(self) -> Floats:
        model, grid, unknown = self._model, self._axes.grid, unknown_cells(self.triangle.arrays)
        ahead, n_periods = grid.periods_ahead[:, :-1], count_periods(grid, self._projection.payout)
        if model.payout is not None:
            ahead = np.hstack([ahead, model.payout.periods(grid)])
        columns = np.minimum(np.arange(ahead.shape[1]), len(grid.ages))

        def summed(origin: int) -> Floats:
            steps = model.steps * unknown[:, origin, columns]
            sums = sum_by_period(steps[..., None, :], ahead[origin, None])
            return np.pad(sums, [(0, 0), (0, 0), (0, n_periods - sums.shape[2])])

        return np.sqrt(model.period_variances(summed))

    def _fitted_increments(self) -> Floats:
        means = self._model.increments(self.triangle.shape[2])[..., :-1]
        means = np.where(
            self._model.is_still[:, None, None], self.triangle.arrays.increments, means
        )
        return np.where(self._projection.failed[:, None, None], np.nan, means)

    def _residuals(self) -> Floats:
        spread = np.where(self._projection.failed, np.nan, np.sqrt(self._model.dispersion))
        return divide(self._model.pearson, spread[:, None, None])

    def _tail_steps(self, segment_position: int) -> TailSteps:
        cumulative, steps = self.triangle.arrays.cumulative, self._model.steps[0, segment_position]
        earlier, later = cumulative[segment_position, :, :-1], cumulative[segment_position, :, 1:]
        is_link = ~np.isnan(earlier + later)
        seen = divide(*(np.where(is_link, part, 0.0).sum(axis=0) for part in (later, earlier)))
        reached, everywhere = steps.cumsum(), np.ones(len(seen), dtype=bool)
        factor = divide(1, self._developed()[segment_position, 0, -2])
        curve = divide(reached[1:], reached[:-1])
        return TailSteps(
            seen, everywhere, ~everywhere, curve, self._model.growth.name, float(factor)
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        rows = {name: [part[0] for part in both] for name, both in self._estimates().items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"])
        return {"The curve, with theta in months": table.rename_axis("parameter")}
