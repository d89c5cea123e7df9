"""Steps that carry paid and incurred claims forward together.

Each takes an amount X, paid P or incurred I, to X' = f X + b (q I - P). The Munich chain ladder
has its factors for f and the average ratio of paid to incurred for q. Case outstanding development
has 1 for both, so that the gap q I - P is the case reserve.
"""

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, times, without_residue
from panelcred.reserving.base.projection import with_tail_column
from panelcred.triangle.triangle_set import TriangleSet

BASES = ("paid", "incurred")


@dataclass(frozen=True, eq=False)
class Steps:
    """The coefficients of each step, of which the tail is the last.

    Attributes
    ----------
    factors, slopes : ndarray
        The f and b, by basis, segment and step.
    usual_ratios : ndarray
        The q, by segment and step.
    """

    factors: Floats
    slopes: Floats
    usual_ratios: Floats

    def complete(self, claims: TriangleSet) -> Floats:
        """Carry the latest values to ultimate, by basis, segment, origin and development."""
        cells = np.stack([with_tail_column(claims[name].arrays.cumulative) for name in BASES])
        future = np.stack([claims[name].arrays.future_and_tail for name in BASES])
        for step in range(cells.shape[-1] - 1):
            with np.errstate(over="ignore", invalid="ignore"):  # `project` reports what overflows
                carried = times(cells[..., step], self.factors[..., step, None])
                carried += times(self.slopes[..., step, None], self.gaps(cells, step))
            np.copyto(cells[..., step + 1], carried, where=future[..., step + 1])
        return cells

    def gaps(self, cells: Floats, step: int) -> Floats:
        """Give q I - P at the start of a step, by segment and origin."""
        paid, incurred = cells[..., step]
        return without_residue(self.usual_ratios[:, step, None] * incurred - paid, abs(paid))

    def leverage(self) -> Floats:
        """Give what one more unit adds to the paid ultimate: by basis, segment and age."""
        effects = np.zeros((*self.factors.shape[:2], self.factors.shape[2] + 1))
        effects[0, :, -1] = 1
        for step in reversed(range(self.factors.shape[2])):
            later = effects[..., step + 1]
            with np.errstate(over="ignore", invalid="ignore"):
                of_gap = times(later, self.slopes[..., step]).sum(axis=0)
                effects[..., step] = times(later, self.factors[..., step])
                effects[..., step] += [-of_gap, self.usual_ratios[:, step] * of_gap]
        return effects
