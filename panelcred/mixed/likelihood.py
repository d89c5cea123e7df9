"""The likelihood of a reduced panel as a function of Λ, with β and σ² profiled out.

With R and C a group's reduced Z and [X, y], and LL' = I + RΛΛ'R', the rows L⁻¹C and the within
rows are independent with variance σ². Least squares on them gives β, the residual sum of squares
r and F = X'V⁻¹X. For REML, with n - p degrees of freedom d,

    -2 log L = 2 Σ log|L| + log|F| + d log(2πσ²) + r/σ² - Σ log w,

which is least at σ² = r/d. ML drops log|F| and has d = n. This is lme4's convention.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from panelcred.core.arrays import Floats, triangular_factor
from panelcred.mixed import stacks
from panelcred.mixed.reduction import ReducedPanel

# With fewer reduced entries than this, a pass costs little more than the calls to numpy.
_TOGETHER = 100_000


@dataclass(frozen=True, eq=False)
class Solution:
    """Generalised least squares at one Λ; `triangle` is the factor of the whitened [X, y]."""

    triangle: Floats
    scale: float
    deviance: float


class Surface(Protocol):
    """What the search needs of a likelihood. `Likelihood` documents each part."""

    @property
    def blocks(self) -> tuple[slice, ...]: ...
    @property
    def n_terms(self) -> int: ...
    @property
    def n_groups(self) -> int: ...
    @property
    def degrees_of_freedom(self) -> int: ...
    def with_z_basis(self, basis: Floats) -> Self: ...
    def deviance(self, factor: Floats) -> float: ...
    def slope(self, factor: Floats) -> tuple[float, Floats]: ...
    def information_roots(self, factor: Floats) -> list[Floats]: ...


@runtime_checkable
class CurvedSurface(Protocol):
    """A `Surface` on which the search can take second-order steps."""

    def average_information(self, factor: Floats, directions: Floats) -> Floats:
        """Approximate the deviance's second derivatives along k symmetric changes in ΛΛ'.

        `directions` is (k, q, q). With V's changes A and B, the entry is y'PAPBPy / σ², less
        (y'PAPy)(y'PBPy) / (σ⁴d) if σ² is profiled out. P takes y to V⁻¹ times its residual.
        """


class Slopes(NamedTuple):
    """What a `CurvedSurface` gives at several Λs, which are on the first axis of each array."""

    deviance: Floats
    gradient: Floats
    information_roots: Callable[[], list[Floats]]
    average_information: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The deviance, -2 log-likelihood, of a panel with one grouping.

    Attributes
    ----------
    panel : ReducedPanel
        With X orthonormal and y replaced by its least-squares residual.
    xy_basis : ndarray
        The matrix that took the caller's [X, y] there.
    blocks : tuple of slice
        The runs of random terms that may be correlated with each other.
    known_scale : float or None
        σ², if it is not to be estimated.
    """

    panel: ReducedPanel
    xy_basis: Floats
    blocks: tuple[slice, ...]
    reml: bool
    known_scale: float | None = None

    @classmethod
    def of(
        cls,
        panel: ReducedPanel,
        blocks: tuple[slice, ...],
        *,
        reml: bool = True,
        known_scale: float | None = None,
    ) -> Likelihood:
        """Set up the likelihood of a panel whose X has full rank."""
        triangle = panel.pooled_xy.copy()
        triangle[-1, -1] = 1.0
        basis = np.linalg.inv(triangle)
        return cls(panel.with_xy_basis(basis), basis, blocks, reml, known_scale)

    @property
    def n_terms(self) -> int:
        """The order of Λ."""
        return len(self.panel.z)

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.panel.counts)

    @property
    def degrees_of_freedom(self) -> int:
        """The divisor of the residual sum of squares."""
        return self.panel.n_rows - self.reml * self.panel.n_fixed

    def with_z_basis(self, basis: Floats) -> Likelihood:
        """Return the same likelihood as a function of basis⁻¹Λ."""
        return replace(self, panel=self.panel.with_z_basis(basis))

    def absorbs_random_terms(self) -> bool:
        """Tell whether X spans a random term of every group, which hides its variance."""
        panel, p = self.panel, self.panel.n_fixed
        between_groups = p - np.linalg.matrix_rank(panel.within[:, :p], tol=1e-9) if p else 0
        if between_groups < (panel.ranks > 0).sum():
            return False
        z = stacks.times(panel.z, np.linalg.inv(panel.pooled_z))
        spanned = stacks.gram(stacks.product(stacks.transpose(panel.xy[:, :p]), z))
        return bool(np.linalg.eigvalsh(spanned)[-1] > 1 - 1e-12)

    def can_sample(self) -> bool:
        """Tell whether X has only columns of Z, so that a sample of the groups can estimate β."""
        return not self.panel.within[:, :-1].any()

    def solve(self, factor: Floats) -> Solution:
        """Profile out β and σ² at Λ = `factor`."""
        if (solution := self._latest.get(key := factor.tobytes())) is None:
            triangle, scale, deviance, _ = self._whiten(factor[None])
            solution = Solution(triangle[0], float(scale[0]), float(deviance[0]))
            self._latest.clear()
            self._latest[key] = solution
        return solution

    @cached_property
    def _latest(self) -> dict[bytes, Solution]:
        """The last solution, by its Λ. The predictor asks for it again."""
        return {}

    def deviance(self, factor: Floats) -> float:
        """Return the profiled deviance at Λ = `factor`."""
        return self.solve(factor).deviance

    def deviances(self, factors: Floats) -> Floats:
        """Return the profiled deviance at each of several Λs."""
        return np.concatenate([self._whiten(some).deviance for some in self.batches(factors)])

    def batches(self, factors: Floats) -> list[Floats]:
        """Cut several Λs into runs that are worth computing together."""
        size = _TOGETHER // self.panel.xy.size + 1
        return [factors[run] for run in stacks.chunks(len(factors), size)]

    def slope(self, factor: Floats) -> tuple[float, Floats]:
        """Return the deviance and its gradient with respect to the matrix ΛΛ'."""
        found = self.slopes(factor[None])
        return float(found.deviance[0]), found.gradient[0]

    def slopes(self, factors: Floats) -> Slopes:
        """Return the deviance, its gradient and its curvature at several Λs."""
        found = self._whiten(factors)
        whitened = [stacks.solve_lower(root, z) for z, root, _ in found.parts]
        information = np.sum([stacks.gram(z) for z in whitened], axis=0)
        explained = self._explained(found, whitened)

        def average_information(directions: Floats) -> Floats:
            own = np.zeros((*directions.shape[:2], directions.shape[1]))
            for z, scores in zip(whitened, explained.scores, strict=True):
                moved = directions.transpose(2, 0, 1, 3) @ scores.swapaxes(0, 1)
                own += stacks.gram(stacks.product(z, moved.swapaxes(1, 2)))
            shared = np.einsum("sjab,skab->sjk", explained.shared(), directions)
            shared[:, -1] *= np.sqrt((self.known_scale is None) / self.degrees_of_freedom)
            return np.asarray(own - shared.swapaxes(1, 2) @ shared)

        roots = partial(self._information_roots, whitened, information)
        return Slopes(found.deviance, information - explained.total, roots, average_information)

    def _explained(self, found: Whitened, whitened: list[Floats]) -> Explained:
        standardiser = found.standardiser
        products = [
            stacks.product(stacks.transpose(stacks.times(xy, standardiser)), z)
            for z, (_, _, xy) in zip(whitened, found.parts, strict=True)
        ]

        def shared(part: Floats) -> Floats:
            return np.asarray(part.transpose(2, 0, 1, 3) @ part[-1].transpose(1, 2, 0)[:, None])

        return Explained(
            np.sum([stacks.gram(part[0 if self.reml else -1 :]) for part in products], axis=0),
            [part[-1] for part in products],
            lambda: np.sum([shared(part) for part in products], axis=0),
        )

    def effects(self, factors: Floats) -> Floats:
        """Return, at each of several Λs, each group's predicted b over σ, as a column."""
        found = self._whiten(factors)
        spherical = [
            stacks.product(
                stacks.transpose(stacks.solve_lower(root, stacks.times(z, factors))),
                stacks.times(xy, found.standardiser[..., -1:]),
            )[:, 0]
            for z, root, xy in found.parts
        ]
        return factors @ np.concatenate(spherical, axis=2).swapaxes(0, 1)

    def information_roots(self, factor: Floats) -> list[Floats]:
        """Return, for each block, a triangular root of the mean of Z'V⁻¹Z over the groups.

        Several Λs give several roots of each block.
        """
        if factor.ndim == 2:
            if not factor.any():
                pooled = self.panel.pooled_z / np.sqrt(self.n_groups)
                return [triangular_factor(pooled[:, block]) for block in self.blocks]
            return [root[0] for root in self.information_roots(factor[None])]
        whitened = [stacks.solve_lower(root, z) for _, z, root in self._roots(factor)]
        return self._information_roots(whitened, np.sum(list(map(stacks.gram, whitened)), axis=0))

    def _information_roots(self, whitened: list[Floats], information: Floats) -> list[Floats]:
        return [
            stacks.triangle([z[:, block] for z in whitened], products=information[:, block, block])
            / np.sqrt(self.n_groups)
            for block in self.blocks
        ]

    def _roots(self, factors: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield each batch of groups, with its R and L."""
        nonzero = factors[..., factors.any(axis=(0, 1))]
        for batch in stacks.batches(self.n_groups):
            z = self.panel.z[:, :, None, batch]
            yield batch, z, stacks.root_of_identity_plus(stacks.times(z, nonzero))

    def _whiten(self, factors: Floats) -> Whitened:
        parts = [
            (z, root, stacks.solve_lower(root, self.panel.xy[:, :, None, batch]))
            for batch, z, root in self._roots(factors)
        ]
        triangle = stacks.triangle([xy for _, _, xy in parts], self.panel.within)
        return Whitened(triangle, *self._profile(triangle, [root for _, root, _ in parts]), parts)

    def _profile(self, triangle: Floats, roots: list[Floats]) -> tuple[Floats, Floats]:
        """Return σ² and the deviance at each Λ, from the factor of [X, y] and the groups' L."""
        pivots, degrees = triangle.diagonal(0, 1, 2), self.degrees_of_freedom
        squares = pivots[:, -1] ** 2
        scale = squares / degrees
        if self.known_scale is not None:
            scale[:] = self.known_scale
        deviance = degrees * np.log(2 * np.pi * scale) + squares / scale - self.panel.log_weights
        for root in roots:
            deviance += 2 * np.log(np.einsum("aa...->a...", root).prod(axis=0)).sum(axis=1)
        if self.reml:
            deviance += 2 * np.log((pivots / self.xy_basis.diagonal())[:, :-1]).sum(axis=1)
        return scale, deviance


class Whitened(NamedTuple):
    """A `Solution` at each of several Λs, with R, L and L⁻¹C for each batch of groups."""

    triangle: Floats
    scale: Floats
    deviance: Floats
    parts: list[tuple[Floats, Floats, Floats]]

    @property
    def standardiser(self) -> Floats:
        """Takes the whitened [X, y] to X times a root of F⁻¹, and the residual over σ."""
        triangle = self.triangle.copy()
        triangle[:, -1, -1] = np.sqrt(self.scale)
        return np.linalg.inv(triangle)


class Explained(NamedTuple):
    """What the fitted β and the residual take from Z'V⁻¹Z, at each of several Λs.

    Attributes
    ----------
    total : ndarray (Λs, q, q)
        The amount taken, over all groups.
    scores : list of ndarray (q, Λs, groups)
        For each batch of groups, Z'V⁻¹ times the residual over σ.
    shared : callable
        Sums the scores' products with Z'V⁻¹ times each standardised column, as (Λs, p + 1, q, q).
    """

    total: Floats
    scores: list[Floats]
    shared: Callable[[], Floats]


def slopes_at(likelihood: Surface, factors: Floats) -> Slopes:
    """Return the slopes at some Λs. A surface other than `Likelihood` takes one at a time."""
    if isinstance(likelihood, Likelihood):
        return likelihood.slopes(factors)
    assert isinstance(likelihood, CurvedSurface)
    (factor,) = factors
    deviance, gradient = likelihood.slope(factor)
    return Slopes(
        np.array([deviance]),
        gradient[None],
        lambda: [root[None] for root in likelihood.information_roots(factor)],
        lambda directions: likelihood.average_information(factor, directions[0])[None],
    )
