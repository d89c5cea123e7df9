"""What the model makes of a book at one valuation."""

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats
from panelcred.mixed.field.model import FieldFit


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
    premium, repaired : ndarray
        By segment and origin, the volume that was used, and whether it replaced an odd premium.
    fit : FieldFit
        The model of payments on premium. Its points are yearly, whatever the grain of the cells.
    """

    paid: Floats
    outstanding: Floats | None
    pool: Floats
    future: Bools
    premium: Floats
    repaired: Bools
    fit: FieldFit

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

    def _on_points(self, cells: Floats) -> Floats:
        return cells.reshape(-1, len(self.paid), self.paid[0].size).swapaxes(0, 1)
