"""The log-likelihood of each cell at one β, as a function of the shift Zb of its predictor.

A cell is a row, or all the rows that share their levels if the family lets them be totalled.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.glm.densities import Density, Kernel


class Sensitivity(NamedTuple):
    """How much a result moves with the cells' kernels, slopes and curvatures at some shifts."""

    shift: Floats
    value: Floats | float = 0.0
    slope: Floats | float = 0.0
    curvature: Floats | float = 0.0

    def total(self, value: Floats, slope: Floats, curvature: Floats) -> Floats:
        """Return the move for given moves of those three."""
        return self.value * value + self.slope * slope + self.curvature * curvature


class Slopes(NamedTuple):
    """A result's slopes in each row's predictor, the log of the dispersion, and the shape."""

    rows: Floats
    dispersion: float
    shape: float


@dataclass(eq=False)
class Rows:
    """Each row as its own cell. `base` is the part of the kernels' sum that `at` leaves out."""

    density: Density
    linear: Floats
    has_free_shape: bool
    base: float = 0.0
    _latest: tuple[Floats, Kernel] | None = None

    def at(self, shift: Floats) -> Kernel:
        """Return the cells' kernels. The latest are kept, as the slopes ask for them again."""
        if self._latest is None or self._latest[0] is not shift:
            self._latest = shift, self.density.kernel(self.linear + shift)
        return self._latest[1]

    def slopes(self, parts: Iterable[Sensitivity]) -> Slopes:
        """Apply the chain rule."""
        rows, dispersion, shape = np.zeros(len(self.linear)), 0.0, 0.0
        for part in parts:
            kernel = self.at(part.shift)
            rows += part.total(kernel.slope, -kernel.curvature, kernel.skew)
            dispersion -= part.total(*kernel[:3]).sum()
            if self.has_free_shape:
                shape += part.total(*self.density.by_shape(self.linear + part.shift)).sum()
        return Slopes(rows, dispersion, shape)


@dataclass(frozen=True, eq=False)
class Totals:
    """The cells of a power family. A cell's rows act as one row, with two totals for its data."""

    density: Density
    cells: Ints
    gains: Floats
    costs: Floats
    base: float

    @classmethod
    def of(cls, density: Density, linear: Floats, cells: Ints) -> Totals:
        """Total the rows at the predictor of the fixed terms."""
        gains, costs = density.sides(linear)
        gain, cost = sum_by(cells, gains, 0), sum_by(cells, costs, 0)
        power = density.family.power
        base = gains @ linear if power == 1 else -costs @ linear if power == 2 else 0.0
        return cls(Density(density.family, gain / cost, cost), cells, gains, costs, float(base))

    def at(self, shift: Floats) -> Kernel:
        """Return the cells' kernels."""
        return self.density.kernel(shift)

    def slopes(self, parts: Iterable[Sensitivity]) -> Slopes:
        """Apply the chain rule. Only its last step touches the rows."""
        power, dispersion = self.density.family.power, -self.base
        rates, factors = (1 - power, 2 - power), np.zeros((2, len(self.density.y)))
        for part in parts:
            for side, rate in enumerate(rates):
                moved = part.value + rate * part.slope - rate**2 * part.curvature
                factors[side] += moved * np.exp(rate * part.shift) if rate else moved
            if power > 1:
                dispersion -= part.total(*self.at(part.shift)[:3]).sum()
        rows = self.gains * factors[0][self.cells] - self.costs * factors[1][self.cells]
        return Slopes(rows, dispersion, 0.0)


Cells: TypeAlias = Rows | Totals
