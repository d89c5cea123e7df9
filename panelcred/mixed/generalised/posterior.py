"""The effects given the data, with the fitted parameters taken as known.

Arrays by level have one more entry than the data has levels. It belongs to a new level.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.glm.densities import Density
from panelcred.glm.families import Family
from panelcred.mixed.generalised.cells import Cells, Rows
from panelcred.mixed.generalised.curvature import Covariance, Curvature
from panelcred.mixed.generalised.design import Grouping, RandomDesign
from panelcred.mixed.generalised.integrals import Mode, newton_step, shorten

_FALL = 25.0  # of the log-density, from the mode to each end of a grid
_MAX_STEPS = 200


class Grid(NamedTuple):
    """Evenly spaced points for each level."""

    start: Floats
    step: Floats
    n_steps: int


@dataclass(frozen=True, eq=False)
class ScalarPosterior:
    """The exact posterior of one scalar effect, by the trapezium rule on a grid for each level.

    The grids are in u = b / `root`, and `peak` and `width` are Laplace's mode and spread of u.
    """

    density: Density
    linear: Floats | float
    grouping: Grouping
    root: float
    peak: Floats
    width: Floats

    def moments(self) -> tuple[list[Floats], list[Floats]]:
        """Return the effects' means by term and level, and the stack of their covariances."""
        _, first, second, _ = self._integrals
        variance = self.root**2 * (second - first**2)
        return [self.root * (self.peak + first)[None]], [variance[None, None]]

    def mean(self, family: Family, linear: Floats, design: RandomDesign) -> Floats:
        """Return the mean response of rows whose fixed terms give `linear`."""
        rows = design.groupings[0]
        if family.link == "identity":
            return linear + rows.spread(self.moments()[0][0])
        if family.link == "log" and rows.z is None and not self._is_normal:
            return np.asarray(np.exp(linear) * self.mean_exp[rows.levels])
        reach = max(np.abs(rows.terms).max(initial=0), self.reach)
        total, sums = np.zeros(len(self.peak)), np.zeros(len(linear))
        for effects, height in self.points(reach, is_tilted=family.link == "log"):
            total += height
            sums += height[rows.levels] * family.mean(linear + rows.spread(effects[None]))
        return sums / total[rows.levels]

    @property
    def mean_exp(self) -> Floats:
        """Each level's mean of e to its effect."""
        return np.asarray(self._integrals[3])

    @property
    def reach(self) -> float:
        """The largest z that one grid serves, so that rows' means do not depend on each other."""
        return 1.0 if self.grouping.z is None else 2 * float(np.abs(self.grouping.z).max())

    def points(self, reach: float, *, is_tilted: bool) -> Iterator[tuple[Floats, Floats]]:
        """Yield each level's effect and its relative density, along a grid for z up to `reach`."""
        for u, height, _ in self._walk(self._grid(reach, is_tilted=is_tilted)):
            yield self.root * u, height

    def quantiles(self, probabilities: Floats) -> Floats:
        """Return the effects' quantiles, by probability and level."""
        start, step, n_steps = self._usual_grid
        walk = self._walk(Grid(start, step / 2, 2 * n_steps))
        targets = 2 * probabilities[:, None] * self._integrals[0]
        before, low, low_slope = next(walk)
        below, found = np.zeros(len(low)), np.tile(before, (len(targets), 1))
        for u, high, high_slope in walk:
            # Euler and Maclaurin's correction to the trapezium, and then its inverse.
            area = np.maximum((low + high) / 2 + (low_slope - high_slope) * step / 24, 0)
            above = below + area
            for target, quantile in zip(targets, found, strict=True):
                at = np.flatnonzero((target > below) & (target <= above))
                share, a, b = (target[at] - below[at]) / area[at], low[at], high[at]
                part = share * (a + b) / (a + np.sqrt(a**2 + share * (b**2 - a**2)))
                quantile[at] = before[at] + part * step[at] / 2
            before, low, low_slope, below = u, high, high_slope, above
        return self.root * np.where(targets > below, before, found)

    @property
    def _is_normal(self) -> bool:
        return self.density.family.name == "normal"

    @cached_property
    def _usual_grid(self) -> Grid:
        return self._grid(0.0 if self._is_normal else 1.0, is_tilted=True)

    @cached_property
    def _integrals(self) -> Floats:
        """The sum of the grid's heights, and the means of u - peak, of its square and of e^b."""
        sums = np.zeros((4, len(self.peak)))
        for u, height, _ in self._walk(self._usual_grid):
            sums[0] += height
            sums[1] += (moment := height * (gap := u - self.peak))
            sums[2] += moment * gap
            sums[3] += height * np.exp(np.minimum(self.root * u, 700))
        sums[1:] /= sums[0]
        return sums

    @cached_property
    def _top(self) -> Floats:
        return self._log_density(self.peak)[0]

    def _log_density(self, u: Floats) -> tuple[Floats, Floats]:
        """Return it, up to a constant, and its slope."""
        grouping = self.grouping
        with np.errstate(all="ignore"):
            kernel = self.density.kernel(self.linear + grouping.spread(self.root * u[None]))
            value = grouping.total(kernel.value) - u**2 / 2
            return np.fmax(value, -np.inf), self.root * grouping.collect(kernel.slope)[0] - u

    def _grid(self, reach: float, *, is_tilted: bool) -> Grid:
        """Lay a grid for functions of `reach` × b, which grow exponentially if `is_tilted`."""
        rate, ends = reach * self.root * is_tilted, []
        for side in -1, 1:
            # The prior alone brings the density down by the far end, so bisect from there.
            near, far = self.width, np.full(len(self.peak), np.sqrt(2 * _FALL) + 2 * rate)
            for _ in range(int(np.log2(np.log(far / near).max())) + 4):
                middle = np.sqrt(near * far)
                fall = self._top - self._log_density(self.peak + side * middle)[0]
                is_beyond = fall > _FALL + rate * middle
                near, far = np.where(is_beyond, near, middle), np.where(is_beyond, middle, far)
            ends.append(self.peak + side * far)
        # The density can fall off a cliff that is about 1 wide in the predictor.
        cliffs = 0 if self._is_normal else np.abs(self.grouping.terms).max()
        span = ends[1] - ends[0]
        n_steps = int(np.clip(2 * max(cliffs, reach) * self.root * span.max(), 32, 1000))
        return Grid(ends[0], span / n_steps, n_steps)

    def _walk(self, grid: Grid) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield u, the density there as a share of the peak's, and its slope."""
        for index in range(grid.n_steps + 1):
            value, slope = self._log_density(u := grid.start + index * grid.step)
            height = np.exp(value - self._top)
            yield u, height, height * np.where(height > 0, slope, 0.0)


@dataclass(frozen=True, eq=False)
class NormalPosterior:
    """The normal distribution nearest to the posterior, in Kullback and Leibler's sense.

    It balances the mean slopes of the log-likelihood against the prior, as the exact posterior
    does, where Laplace's balances the slopes at the mode (Opper and Archambeau, 2009).
    """

    means: Floats
    covariance: Covariance
    layout: RandomDesign

    @classmethod
    def near(cls, mode: Mode, cells: Cells) -> NormalPosterior:
        """Iterate from Laplace's approximation."""
        curvature, spherical, shift = mode.curvature, mode.spherical, mode.shift
        design, roots = curvature.design, curvature.roots
        variances = curvature.variances()
        for _ in range(0 if cells.density.family.name == "normal" else _MAX_STEPS):
            slopes, weights = np.zeros((2, len(shift)))
            for points, weight in _normal_nodes(shift, variances):
                kernel = cells.at(points)
                slopes += weight * kernel.slope
                weights += weight * kernel.curvature
            curvature = Curvature(design, roots, weights)
            step, move = newton_step(curvature, slopes, spherical)
            spherical = spherical + shorten(design, step, move)
            shift = design.spread(design.transform(roots, spherical))
            change = curvature.variances() - variances
            # A larger variance raises the weights, which lowers it again, so a full step swings.
            variances = variances + change / (1 + variances / 2)
            if max(np.abs(move).max(), np.abs(change).max()) < 1e-7:
                break
        layout = [
            Grouping(one.codes[:0], one.n_levels, one.terms.T[:0]) for one in design.groupings
        ]
        means = design.transform(roots, spherical)
        return cls(means, curvature.covariance, RandomDesign(tuple(layout)))

    def moments(self) -> tuple[list[Floats], list[Floats]]:
        """Return each grouping's means by term and level, and the stack of their covariances."""
        return self.layout.split(self.means), self.covariance.of_levels(self.layout)

    def mean(self, family: Family, linear: Floats, design: RandomDesign) -> Floats:
        """Return the mean response of rows whose fixed terms give `linear`."""
        centre, variances = linear + design.spread(self.means), self.covariance.of_cells(design)
        if family.link != "logit":
            return family.mean(centre + variances / 2 * (family.link == "log"))
        parts = (weight * family.mean(at) for at, weight in _normal_nodes(centre, variances))
        return sum(parts, np.zeros(len(centre)))


Posterior: TypeAlias = ScalarPosterior | NormalPosterior


def posterior_at(mode: Mode, cells: Cells) -> Posterior:
    """Return the exact posterior of one scalar effect, and otherwise the nearest normal."""
    curvature = mode.curvature
    if sum(map(len, curvature.roots)) > 1 or not curvature.roots[0].any():
        with np.errstate(all="ignore"):
            return NormalPosterior.near(mode, cells)
    root, linear = curvature.roots[0].item(), cells.linear if isinstance(cells, Rows) else 0.0
    peak, width = mode.effects / abs(root), curvature.widths
    grouping = curvature.design.groupings[0]
    return ScalarPosterior(cells.density, linear, grouping, abs(root), peak, width)


def _normal_nodes(means: Floats, variances: Floats) -> Iterator[tuple[Floats, float]]:
    """Yield Gauss-Hermite points and weights, enough of them for the largest variance."""
    spreads = np.sqrt(variances)
    largest = spreads.max(initial=0)
    nodes, weights = special.roots_hermitenorm(int(min(3 + 7 * largest + 2 * largest**2, 100)))
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        yield means + node * spreads, weight
