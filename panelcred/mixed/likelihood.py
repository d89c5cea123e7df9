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
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.mixed import stacks
from panelcred.mixed.reduction import ReducedPanel


@dataclass(frozen=True, eq=False)
class Solution:
    """Generalised least squares at one Λ; `triangle` is the factor of the whitened [X, y]."""

    triangle: Floats
    scale: float
    deviance: float

    @property
    def standardiser(self) -> Floats:
        """Takes the whitened [X, y] to X times a root of F⁻¹, and the residual over σ."""
        triangle = self.triangle.copy()
        triangle[-1, -1] = np.sqrt(self.scale)
        return np.linalg.inv(triangle)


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
    information_roots: list[Floats]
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

    def solve(self, factor: Floats) -> Solution:
        """Profile out β and σ² at Λ = `factor`."""
        return self._whiten(factor)[0]

    def deviance(self, factor: Floats) -> float:
        """Return the profiled deviance at Λ = `factor`."""
        return self.solve(factor).deviance

    def slope(self, factor: Floats) -> tuple[float, Floats]:
        """Return the deviance and its gradient with respect to the matrix ΛΛ'."""
        solution, parts = self._whiten(factor)
        standardiser = solution.standardiser[:, 0 if self.reml else -1 :]
        gradient = np.zeros((self.n_terms,) * 2)
        for raw_z, root, xy in parts:
            z = stacks.solve_lower(root, raw_z)
            z_products = stacks.product(stacks.transpose(stacks.times(xy, standardiser)), z)
            gradient += stacks.gram(z) - stacks.gram(z_products)
        return solution.deviance, gradient

    def average_information(self, factor: Floats, directions: Floats) -> Floats:
        """Approximate the deviance's curvature, as `CurvedSurface` describes."""
        solution, parts = self._whiten(factor)
        q, standardiser = self.n_terms, solution.standardiser
        own, shared = np.zeros((q * q, q * q)), np.zeros((len(standardiser), q * q))
        for raw_z, root, xy in parts:
            z = stacks.solve_lower(root, raw_z)
            products = stacks.product(stacks.transpose(stacks.times(xy, standardiser)), z)
            loaded = (z[:, :, None] * products[-1]).reshape(q, q * q, -1)
            own += stacks.gram(loaded)
            shared += (products @ products[-1].T).reshape(len(shared), -1)
        shared[-1] *= np.sqrt((self.known_scale is None) / self.degrees_of_freedom)
        flat = directions.reshape(len(directions), -1)
        information: Floats = flat @ (own - shared.T @ shared) @ flat.T
        return information

    def effects(self, factor: Floats) -> Floats:
        """Return each group's predicted b over σ, as a column."""
        solution, parts = self._whiten(factor)
        spherical = [
            stacks.product(
                stacks.transpose(stacks.solve_lower(root, stacks.times(z, factor))),
                stacks.times(xy, solution.standardiser[:, -1:]),
            )[:, 0]
            for z, root, xy in parts
        ]
        return factor @ np.hstack(spherical)

    def information_roots(self, factor: Floats) -> list[Floats]:
        """Return, for each block, a triangular root of the mean of Z'V⁻¹Z over the groups."""
        whitened = [stacks.solve_lower(root, z) for z, root, _ in self._roots(factor)]
        return [
            stacks.triangle([z[:, block] for z in whitened]) / np.sqrt(self.n_groups)
            for block in self.blocks
        ]

    def _roots(self, factor: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield R, L and C for each batch of groups."""
        nonzero = factor[:, factor.any(axis=0)]
        for batch in stacks.batches(self.n_groups):
            z = self.panel.z[..., batch]
            yield (
                z,
                stacks.root_of_identity_plus(stacks.times(z, nonzero)),
                self.panel.xy[..., batch],
            )

    def _whiten(self, factor: Floats) -> tuple[Solution, list[tuple[Floats, Floats, Floats]]]:
        """Return the solution, and R, L and L⁻¹C for each batch of groups."""
        parts, deviance = [], -self.panel.log_weights
        for z, root, xy in self._roots(factor):
            parts.append((z, root, stacks.solve_lower(root, xy)))
            deviance += 2 * np.log(root.diagonal().T.prod(axis=0)).sum()
        triangle = stacks.triangle([xy for _, _, xy in parts], self.panel.within)
        squares, degrees = float(triangle[-1, -1] ** 2), self.degrees_of_freedom
        scale = squares / degrees if self.known_scale is None else self.known_scale
        deviance += degrees * np.log(2 * np.pi * scale) + squares / scale
        if self.reml:
            deviance += 2 * np.log(triangle.diagonal() / self.xy_basis.diagonal())[:-1].sum()
        return Solution(triangle, scale, float(deviance)), parts
