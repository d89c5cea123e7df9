"""What the model makes of a book at one valuation."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.mixed.field.model import FieldFit
from panelcred.reserving.credible.pooling import Pooled


@dataclass(frozen=True, eq=False)
class Routes:
    """Two estimates of each payment. Arrays are by segment, origin and development.

    Attributes
    ----------
    paid : ndarray
        The expected increment of every cell, past or future, from payments on premium.
    outstanding : ndarray or None
        The same from payments on outstanding, if there is an incurred triangle.
    pool : ndarray
        What a typical segment of the pool would pay on the same premium. So the log of `paid` over
        it is the segment's field.
    future : ndarray of bool
        The cells after each origin's latest paid value.
    premium : ndarray
        By segment and origin, the volume that was used.
    repaired, stands_in : ndarray of bool
        Whether that replaced an odd premium, or was made from the losses for want of any.
    informed : ndarray of bool
        The origins whose future draws on what is outstanding. For the rest the routes are alike.
    left : ndarray or None
        By segment and origin, what is or will be outstanding at the last age; NaN if unknown.
    last : ndarray
        By segment, the last development period of its pool. Nothing is expected after it.
    points : ndarray
        By origin and development, the point of `fit` that each cell belongs to.
    fit : FieldFit
        The model of payments on premium. Its points are yearly, whatever the grain of the cells.
    """

    paid: Floats
    outstanding: Floats | None
    pool: Floats
    future: Bools
    premium: Floats
    repaired: Bools
    stands_in: Bools
    informed: Bools
    left: Floats | None
    last: Ints
    points: Ints
    fit: FieldFit

    def own_part(self, pooled: Pooled) -> Routes:
        """Keep the user's segments and origins, once a benchmark's have served."""
        by_origin = {one.name for one in fields(self)} - {"last", "points", "fit"}
        kept: dict[str, Any] = {
            name: pooled.own_part(values, by_origin=True).copy()
            for name in by_origin
            if (values := getattr(self, name)) is not None
        }
        return replace(
            self,
            last=pooled.own_part(self.last),
            points=pooled.own_part(self.points[None], by_origin=True)[0],
            fit=self.fit.take(slice(pooled.own.shape[0])),
            **kept,
        )

    def blend(self, weight: float | Floats) -> Floats:
        """Give every cell's expected increment, with some weight on the outstanding route."""
        if self.outstanding is None:
            return self.paid
        return np.asarray((1 - weight) * self.paid + weight * self.outstanding)

    def variance(self, means: Floats, weights: Floats | Bools | float = 1.0) -> Floats:
        """Give each segment's model variance of a weighted sum of cells with these means.

        Axes before the segments' stand for several sums, which cost little more than one.
        """
        weighted, squared = (self._on_points(means * weights**power) for power in (1, 2))
        variance = self.fit.estimation_variance(weighted) + self.fit.process_variance(squared)
        return variance.T.reshape(np.broadcast_shapes(means.shape, np.shape(weights))[:-2])

    def span(self, amounts: Floats) -> Floats:
        """Give the number of equal calendar years that each segment's amounts are as spread as.

        It is 1 for amounts within one year, and for none. Axes before the segments' are kept.
        """
        rows = self.fit.prior.rows
        calendar = rows + np.arange(len(rows)) - np.searchsorted(rows, rows)
        by_year = self._on_points(abs(amounts)) @ np.eye(calendar.max() + 1)[calendar]
        span = divide(by_year.sum(axis=2) ** 2, (by_year**2).sum(axis=2), 1.0)
        return span.T.reshape(amounts.shape[:-2])

    def _on_points(self, cells: Floats) -> Floats:
        size, n_points = self.points.size, self.fit.precision.shape[1]
        members = sparse.csr_array(
            (np.ones(size), (self.points.ravel(), np.arange(size))), shape=(n_points, size)
        )
        totals = (members @ cells.reshape(-1, size).T).T
        return np.asarray(totals.reshape(-1, len(self.paid), n_points).swapaxes(0, 1))
