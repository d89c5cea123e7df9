"""The profiled likelihood as a statsmodels model, in coordinates scaled at one starting point."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from statsmodels.base.model import LikelihoodModel

from panelcred.core.arrays import Bools, Floats
from panelcred.core.warning_filters import silenced
from panelcred.mixed.likelihood import Surface, slopes_at

Roots: TypeAlias = Sequence[Floats]  # of the information, for each block

# Loose on purpose: Newton steps refine the best result to full precision.
OPTIMIZERS: dict[str, dict[str, float]] = {
    "bfgs": {"gtol": 1e-5, "maxiter": 30},
    "lbfgs": {"pgtol": 1e-5, "maxiter": 30},
    "cg": {"gtol": 1e-5, "maxiter": 30},
    "nm": {"xtol": 1e-5, "ftol": 1e-10, "maxiter": 1000},
    "powell": {"xtol": 1e-5, "ftol": 1e-10, "maxiter": 30},
}


def principal_axes(likelihood: Surface, factor: Floats) -> tuple[Floats, Floats]:
    """Write Λ as basis @ diag(sizes), in a basis where the data's information is the identity.

    A unit step then matters about as much in every direction, whatever the units of the weights
    and the origin of time. Sizes fall within each block, and those of Λ's null space are zero.
    """
    return axes_from_roots(likelihood.information_roots(factor), factor, likelihood.blocks)


def axes_from_roots(
    roots: Roots, factor: Floats, blocks: tuple[slice, ...]
) -> tuple[Floats, Floats]:
    """Return `principal_axes` from the roots of the information, at one Λ or at each of several."""
    basis, sizes = np.zeros(factor.shape), np.zeros(factor.shape[:-1])
    for block, root in zip(blocks, roots, strict=True):
        rows = factor[..., block, :]
        directions, lengths, _ = np.linalg.svd(root @ rows)
        rank = rows.any(axis=-2).sum(axis=-1, keepdims=True)
        basis[..., block, block] = np.linalg.solve(root, directions)
        sizes[..., block] = lengths * (np.arange(lengths.shape[-1]) < rank)
    return basis, sizes


def cholesky_curvature(
    information: Callable[[Floats], Floats],
    basis: Floats,
    lower: Floats,
    gradient: Floats,
    free: Bools,
) -> Floats:
    """Return the deviance's curvature in the free entries of L, where Λ = basis @ L.

    `information` gives its curvature along changes in ΛΛ', and `gradient` its slope in LL'.
    """
    rows, columns = np.nonzero(free)
    moved, factor = basis.swapaxes(-1, -2), (basis @ lower).swapaxes(-1, -2)
    halves = moved[..., rows, :, None] * factor[..., columns, None, :]
    bending = 2 * gradient[..., rows[:, None], rows] * (columns[:, None] == columns)
    curvature: Floats = information(halves + halves.swapaxes(-1, -2)) + bending
    return curvature


def free_entries(blocks: tuple[slice, ...], sizes: Floats) -> Bools:
    """Mark the entries of a Cholesky factor that lie in a block and in a column with variance."""
    free = np.zeros((len(sizes),) * 2, dtype=bool)
    for block in blocks:
        free[block, block] = True
    return np.tril(free) & (sizes > 0)


class CholeskyModel(LikelihoodModel):  # type: ignore[misc]
    """The likelihood near one Λ, as a function of a Cholesky factor in its principal axes.

    The covariance stays positive semidefinite and may be singular. Columns that are zero at the
    start stay zero, since the score vanishes there; leaving the boundary is the search's job.
    """

    def __init__(self, likelihood: Surface, factor: Floats, near: Roots | None = None) -> None:
        """Set the axes. With `near`, they come from the information at a point close by."""
        roots = likelihood.information_roots(factor) if near is None else near
        self.basis, self.sizes = axes_from_roots(roots, factor, likelihood.blocks)
        self.likelihood = likelihood.with_z_basis(self.basis)
        self.free = free_entries(likelihood.blocks, self.sizes)
        self.start: Floats = np.diag(self.sizes)[self.free]
        self._latest: tuple[bytes, float, Floats] | None = None
        # statsmodels divides by the length of endog, and a group is the natural unit here.
        super().__init__(np.zeros(likelihood.n_groups), hasconst=False)

    @cached_property
    def start_deviance(self) -> float:
        """The deviance at the start."""
        return self.slope(self.start)[0]

    def cholesky(self, params: Floats) -> Floats:
        """Unpack the parameters."""
        lower = np.zeros(self.free.shape)
        lower[self.free] = params
        return lower

    def factor(self, params: Floats) -> Floats:
        """Return Λ in the caller's basis."""
        return self.basis @ self.cholesky(params)

    def slope(self, params: Floats) -> tuple[float, Floats]:
        """Return the deviance and its gradient in the covariance, reusing the latest."""
        if self._latest is None or self._latest[0] != params.tobytes():
            self._latest = (params.tobytes(), *self.likelihood.slope(self.cholesky(params)))
        return self._latest[1:]

    def loglike(self, params: Floats) -> float:
        """Return the log-likelihood less its value at the start."""
        return (self.start_deviance - self.slope(params)[0]) / 2

    def score(self, params: Floats) -> Floats:
        """Return the analytic gradient of the log-likelihood."""
        return -(self.slope(params)[1] @ self.cholesky(params))[self.free]

    def hessian(self, params: Floats) -> Floats:
        """Return the Hessian, by differences of the score."""
        centre, step = self.score(params), 1e-7
        rows = [(self.score(params + step * unit) - centre) / step for unit in np.eye(len(params))]
        return (np.array(rows) + np.array(rows).T) / 2

    def approximate_hessian(self) -> Floats:
        """Return the Hessian at the start, from the average information."""
        lower = self.cholesky(self.start)[None]
        found = slopes_at(self.likelihood, lower)
        self._latest = self.start.tobytes(), float(found.deviance[0]), found.gradient[0]
        basis, information = np.eye(len(self.sizes))[None], found.average_information
        curvatures = cholesky_curvature(information, basis, lower, found.gradient, self.free)
        return np.asarray(-curvatures[0] / 2)

    def climb(self, optimizer: str) -> Floats:
        """Run one of statsmodels' optimisers from the start, and return where it stops."""
        if not len(self.start):
            return self.start
        # The search judges convergence itself, in terms that do not depend on units.
        with silenced():
            result: Any = self.fit(
                self.start, method=optimizer, disp=False, skip_hessian=True, **OPTIMIZERS[optimizer]
            )
        params: Floats = np.atleast_1d(result.params)
        return params if np.isfinite(params).all() and self.loglike(params) > 0 else self.start
