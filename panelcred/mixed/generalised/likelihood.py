"""The marginal log-likelihood and its slopes, as a function of β, Λ and the family's parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints, sum_by, triangular_factor
from panelcred.glm.densities import Constant, Density
from panelcred.glm.families import typical_size
from panelcred.mixed import columns
from panelcred.mixed.generalised import integrals
from panelcred.mixed.generalised.cells import Cells, Rows, Sensitivity, Totals
from panelcred.mixed.generalised.design import Grouping, RandomDesign
from panelcred.mixed.generalised.integrals import Mode
from panelcred.mixed.joint import block_roots
from panelcred.mixed.stacks import chunks

# An estimated power stays this near 1.5. Towards 1 the density breaks up into spikes.
POWER_REACH = 0.49
_REMEMBERED_EFFECTS = 4_000_000


class Point(NamedTuple):
    """β in the orthonormal basis, the block-diagonal Λ, and the family's two parameters.

    `scale` is the log of the dispersion of a response of typical size 1. `shape` is the root of
    1/θ, or the angle whose sine gives the power, so that each bound is an ordinary point.
    """

    fixed: Floats
    factor: Floats
    scale: float = 0.0
    shape: float = 0.0


class Evaluation(NamedTuple):
    """The log-likelihood, the size of the sums that made it, and its slopes.

    `by_covariance` is in ΛΛ', and `by_natural_shape` in 1/θ or the power. `information` is each
    grouping's summed Z'V⁻¹Z, in its orthonormal basis.
    """

    loglik: float
    gross: float
    by_fixed: Floats
    by_covariance: Floats
    by_scale: float
    by_natural_shape: float
    information: list[Floats]
    cells: Cells
    mode: Mode


@dataclass(frozen=True, eq=False)
class FixedDesign:
    """X, made orthonormal by `basis`. `rows` gives each row of the data its row of X."""

    x: Floats
    basis: Floats
    rows: Ints | None
    offset: Floats

    @classmethod
    def of(cls, x: Floats, rows: Ints | None, offset: Floats) -> FixedDesign:
        """Find the basis, from a few rows at a time to save memory."""
        if rows is not None and np.array_equal(rows, np.arange(len(x))):
            rows = None
        roots = np.ones(len(x)) if rows is None else np.sqrt(np.bincount(rows, minlength=len(x)))
        parts = chunks(len(x), 8192)
        triangles = [triangular_factor(x[part] * roots[part, None]) for part in parts]
        basis = np.linalg.inv(triangular_factor(np.vstack(triangles)) / np.sqrt(len(offset)))
        return cls((basis.T @ x.T).T, basis, rows, offset)

    def spread(self, fixed: Floats) -> Floats:
        """Return Xβ."""
        return self.x @ fixed if self.rows is None else (self.x @ fixed)[self.rows]

    def total(self, values: Floats) -> Floats:
        """Sum a value of the rows by row of `x`."""
        return values if self.rows is None else sum_by(self.rows, values, len(self.x))

    def collect(self, values: Floats) -> Floats:
        """Return X' times a value of the rows."""
        return self.total(values) @ self.x


class Likelihood:
    """One model's likelihood. It remembers the latest modes, to start the next search from them.

    A model without groupings is given one whose Λ has no terms and so is zero.
    """

    def __init__(
        self,
        density: Density,
        fixed: FixedDesign,
        groupings: Sequence[Grouping],
        *,
        nodes: int = 1,
        has_free_shape: bool = False,
        callback: Callable[[], object] | None = None,
    ) -> None:
        self.density, self.fixed, self.nodes, self.callback = density, fixed, nodes, callback
        family = density.family
        self.has_free_shape = has_free_shape
        self.has_free_scale = family.name == "normal" or family.power > 1
        self.size = 1.0 if family.name == "normal" else typical_size(density.y, density.weights)
        self.spans = columns.runs([grouping.n_terms for grouping in groupings])
        self.blocks = tuple(
            slice(span.start + block.start, span.start + block.stop)
            for grouping, span in zip(groupings, self.spans, strict=True)
            for block in grouping.blocks or [slice(0, grouping.n_terms)]
        )
        self.triangles = [
            np.eye(1) if one.z is None else triangular_factor(one.z / np.sqrt(len(one.z)))
            for one in groupings
        ]
        self.to_orthonormal = columns.block_diagonal(*self.triangles)
        self.design = RandomDesign(
            tuple(map(in_basis, groupings, self.triangles))
            or (Grouping(np.zeros(len(density.y), dtype=np.intp), 1),)
        )
        self.n_groups = min(grouping.n_levels for grouping in self.design.groupings)
        self.cell_of_row: Ints | None = None
        is_power = family.name in ("poisson", "gamma", "tweedie") and not has_free_shape
        if is_power and all(grouping.z is None for grouping in groupings):
            self.design, self.cell_of_row = self.design.merged()
        self._guess: Floats = np.zeros(self.design.spans[-1].stop)
        self._earlier: dict[bytes, Floats] = {}
        self._constant: tuple[tuple[float, float], Constant] | None = None
        self._latest: tuple[Point, Evaluation | None] | None = None

    def density_at(self, point: Point) -> Density:
        """Give the density the point's dispersion and shape."""
        if not (self.has_free_scale or self.has_free_shape):
            return self.density
        family = self.density.family
        if self.has_free_shape and family.name == "tweedie":
            family = replace(family, power=1.5 + POWER_REACH * float(np.sin(point.shape)))
        elif self.has_free_shape:
            family = replace(family, theta=1 / point.shape**2 if point.shape**2 else np.inf)
        dispersion = np.exp(point.scale) * self.size ** (2 - family.power)
        return replace(
            self.density, family=family, dispersion=dispersion if self.has_free_scale else 1.0
        )

    def shape_slope(self, point: Point) -> float:
        """Return the slope of the power, or of 1/θ, in the point's shape."""
        is_tweedie = self.density.family.name == "tweedie"
        return POWER_REACH * float(np.cos(point.shape)) if is_tweedie else 2 * point.shape

    def evaluate(self, point: Point) -> Evaluation | None:
        """Return the log-likelihood and its slopes, or None so far out that they fail."""
        if self._latest is None or not _is_same(point, self._latest[0]):
            self._latest = None
            with np.errstate(all="ignore"):
                self._latest = point, self._evaluate(point)
            if self.callback is not None:
                self.callback()
        return self._latest[1]

    def loglik(self, point: Point) -> float:
        """Return the log-likelihood, or minus infinity where it fails."""
        found = self.evaluate(point)
        return -np.inf if found is None else found.loglik

    def fixed_information(self, found: Evaluation) -> Floats:
        """Return X'V⁻¹X, which is near the information on β."""
        mode, cells, fixed = found.mode, self.cell_of_row, self.fixed
        with np.errstate(all="ignore"):  # the slope in the shape, unused here, can overflow
            weights = -found.cells.slopes([Sensitivity(mode.shift, slope=1.0)]).rows
        pulls = np.empty(fixed.x.shape[::-1])
        for pull, column in zip(pulls, fixed.x.T, strict=True):
            forces = weights * (column if fixed.rows is None else column[fixed.rows])
            moves = mode.curvature.response(forces if cells is None else sum_by(cells, forces, 0))
            forces -= weights * (moves if cells is None else moves[cells])
            pull[:] = fixed.total(forces)
        return pulls @ fixed.x

    def _evaluate(self, point: Point) -> Evaluation | None:
        density, factor = self.density_at(point), self.to_orthonormal @ point.factor
        linear = self.fixed.offset + self.fixed.spread(point.fixed)
        if not (np.isfinite(factor).all() and 0 < density.dispersion < np.inf):
            return None
        cells: Cells = Rows(density, linear, self.has_free_shape)
        if self.cell_of_row is not None:
            cells = Totals.of(density, linear, self.cell_of_row)
        roots = [factor[span, span] for span in self.spans] or [np.zeros((1, 1))]
        # Extreme modes may be out of reach from afar, and the search comes back to earlier points.
        earlier = self._earlier.get(point.fixed.tobytes(), 0 * self._guess)
        mode = integrals.find_mode(self.design, roots, cells, self._guess)
        mode = mode or integrals.find_mode(self.design, roots, cells, earlier)
        if mode is None:
            return None
        information = mode.curvature.information()
        # With next to no variance Laplace is exact, and quadrature's slope would be 0 / 0.
        if self.nodes > 1 and mode.curvature.log_determinant > 1e-10:
            integral = integrals.quadrature(mode, cells, self.nodes)
        else:
            integral = integrals.laplace(mode, information)
        if self._constant is None or self._constant[0] != point[2:]:
            self._constant = point[2:], density.constant()
        slopes, constant = cells.slopes(integral.by_cells), self._constant[1]
        by_scale = slopes.dispersion + constant.by_dispersion
        by_shape = slopes.shape + constant.by_shape
        if density.family.name == "tweedie":
            by_shape -= by_scale * np.log(self.size)
        by_fixed = self.fixed.collect(slopes.rows)
        by_covariance = columns.block_diagonal(*integral.by_covariance[: len(roots) * factor.size])
        by_covariance = self.to_orthonormal.T @ by_covariance @ self.to_orthonormal
        sums = np.array([integral.value, cells.base, constant.value])
        if not np.isfinite(sums.sum() + by_fixed.sum() + by_covariance.sum() + by_scale + by_shape):
            return None
        self._guess = mode.effects
        self._earlier.setdefault(point.fixed.tobytes(), mode.effects)
        if len(self._earlier) * len(mode.effects) > _REMEMBERED_EFFECTS:
            del self._earlier[next(iter(self._earlier))]
        gross = float(np.abs(sums).sum() + np.abs(mode.kernel.value).sum())
        slopes_found = by_fixed, by_covariance, by_scale, by_shape
        return Evaluation(float(sums.sum()), gross, *slopes_found, information, cells, mode)


@dataclass(frozen=True, eq=False)
class Section:
    """The deviance as a function of Λ alone: a `Surface`, for the linear engine's search."""

    likelihood: Likelihood
    point: Point
    basis: Floats
    blocks: tuple[slice, ...]
    n_terms: int
    n_groups: int
    degrees_of_freedom: int

    @classmethod
    def through(cls, likelihood: Likelihood, point: Point) -> Section:
        """Hold the other parameters at a point's."""
        found, n_terms = likelihood.evaluate(point), len(point.factor)
        assert found is not None
        # The search judges rounding by the number of rows, and a large count rounds like many.
        rows = max(len(likelihood.density.y), int(found.gross / 50))
        sizes = n_terms, likelihood.n_groups, rows
        return cls(likelihood, point, np.eye(n_terms), likelihood.blocks, *sizes)

    def with_z_basis(self, basis: Floats) -> Section:
        """Return the same deviance as a function of basis⁻¹Λ."""
        return replace(self, basis=self.basis @ basis)

    def deviance(self, factor: Floats) -> float:
        """Return -2 log-likelihood."""
        return -2 * self.likelihood.loglik(self.point._replace(factor=self.basis @ factor))

    def slope(self, factor: Floats) -> tuple[float, Floats]:
        """Return the deviance and its gradient with respect to the matrix ΛΛ'."""
        found = self._evaluate(factor)
        return -2 * found.loglik, -2 * self.basis.T @ found.by_covariance @ self.basis

    def information_roots(self, factor: Floats) -> list[Floats]:
        """Return, for each block, a triangular root of its information over `n_groups`."""
        if not self.blocks:
            return []
        means = [total / self.n_groups for total in self._evaluate(factor).information]
        return block_roots(means, self.likelihood.to_orthonormal @ self.basis, self.blocks)

    def _evaluate(self, factor: Floats) -> Evaluation:
        found = self.likelihood.evaluate(self.point._replace(factor=self.basis @ factor))
        assert found is not None
        return found


def in_basis(grouping: Grouping, triangle: Floats) -> Grouping:
    """Return a grouping with its Z divided by a triangular factor."""
    if grouping.z is None and triangle.item() == 1:
        return grouping
    return replace(grouping, z=grouping.terms.T @ np.linalg.inv(triangle))


def _is_same(one: Point, other: Point) -> bool:
    """Tell whether two points differ only by a rotation of Λ, which changes nothing."""
    if one[2:] != other[2:] or not np.array_equal(one.fixed, other.fixed):
        return False
    first, second = one.factor @ one.factor.T, other.factor @ other.factor.T
    sizes = np.sqrt(first.diagonal())
    return bool((np.abs(first - second) <= 4e-15 * np.outer(sizes, sizes)).all())
