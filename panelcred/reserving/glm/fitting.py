"""The GLM of each segment, and its prediction errors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide, sum_by
from panelcred.core.progress import Progress
from panelcred.glm.families import Family
from panelcred.glm.fitting import fit
from panelcred.glm.matrices import COLLINEAR, compact, cross_products
from panelcred.glm.problem import Problem, Solution, Solver
from panelcred.reserving.base.remarks import Place, Remark, marked
from panelcred.reserving.glm.algebra import independent_columns, rough_means
from panelcred.reserving.glm.cells import Cells
from panelcred.reserving.glm.design import CellDesign

# A cell's mean is determined if no aliased coefficient moves its logarithm by this much.
_UNMOVED = 1e-6
# A Newton step this small, in the logarithm of any mean, leaves an error near its square.
_TOLERANCE = 1e-6
# A failed search that lowered the logarithm of a mean by this much was driving it to zero.
_VANISHING = 10
_FAILURES = {
    "undetermined": "No known increment determines the mean at {}; zeros in an origin that has "
    "nothing else say nothing of development. Use a formula with fewer terms, such as a curve in "
    "dev, or a method that borrows from other triangles.",
    "no maximum": "The likelihood has no maximum: the fitted value at {} falls towards zero "
    "without end, as when early amounts sum to zero or less. Use a formula with fewer terms, or a "
    "method that uses exposure.",
    "not converged": "The fit did not converge. Look for extreme values, or use a formula with "
    "fewer terms.",
}


class _UnfitError(Exception):
    """A segment has no fit. The arguments are a key of `_FAILURES`, and the cells concerned."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """What the fits found, by segment. A segment with no fit has NaN throughout.

    Attributes
    ----------
    params, errors : ndarray
        By coefficient, with NaN for one that no fitted cell uses.
    estimated : ndarray of bool
        The coefficients that were not left out or held at zero.
    means, residuals, shares : ndarray
        By cell. A share is the cell's part of its origin's expected total.
    process, parameter : ndarray
        The variances of each origin's reserve, of each future period's payments, and of the total.
    solvers : list
        What fitted each segment, or None if nothing did.
    """

    params: Floats
    errors: Floats
    estimated: Bools
    dispersion: Floats
    df_resid: Floats
    means: Floats
    residuals: Floats
    shares: Floats
    process: Floats
    parameter: Floats
    solvers: list[Solver | None]

    @classmethod
    def blank(cls, cells: tuple[int, ...], n_params: int, n_sums: int) -> Estimates:
        """Make room for the fits."""
        params, sums = (cells[0], n_params), (cells[0], n_sums)
        return cls(
            params=np.full(params, np.nan),
            errors=np.full(params, np.nan),
            estimated=np.zeros(params, dtype=bool),
            dispersion=np.full(cells[0], np.nan),
            df_resid=np.full(cells[0], np.nan),
            means=np.full(cells, np.nan),
            residuals=np.full(cells, np.nan),
            shares=np.full(cells, np.nan),
            process=np.full(sums, np.nan),
            parameter=np.full(sums, np.nan),
            solvers=[None] * cells[0],
        )


class _Coefficients(NamedTuple):
    """The coefficients of one segment, with their covariance at a dispersion of 1.

    Those that are not `kept` are zero, and `aliases` are the directions that they leave open.
    """

    params: Floats
    covariance: Floats
    kept: Bools
    aliases: Floats
    solver: Solver | None


def estimate(
    cells: Cells, design: CellDesign, power: float, ahead: Ints
) -> tuple[Estimates, list[Remark]]:
    """Fit each segment that has not been refused. `ahead` is each cell's future period."""
    shape = cells.amounts.shape
    found = Estimates.blank(shape, len(design.names), shape[1] + ahead.max() + 1)
    faults = {name: np.zeros(shape, dtype=bool) for name in _FAILURES}
    usable = np.flatnonzero(~marked(cells.remarks, "no reserve", shape[0]))
    with Progress("Fitting segments", len(usable)) as bar:
        for at in usable:
            segment = Segment(cells, design, power, int(at))
            try:
                segment.record(segment.fit(), ahead, found)
            except _UnfitError as unfit:
                faults[unfit.args[0]][at] = unfit.args[1]
            bar.advance()
    places: list[tuple[Bools, Place]] = [
        (faults["undetermined"], "cell"),
        (faults["no maximum"], "cell"),
        (faults["not converged"][:, 0, 0], "segment"),
    ]
    largest = np.abs(cells.amounts).max(axis=(1, 2), keepdims=True)
    return found, [
        *(
            Remark(text, marks, place, "no reserve")
            for text, (marks, place) in zip(_FAILURES.values(), places, strict=True)
        ),
        Remark(
            "The error is undefined: the fit has as many coefficients as cells, so no degree of "
            "freedom is left to show the dispersion. Use a formula with fewer terms.",
            np.isnan(found.process[:, -1]),
            level="no error",
        ),
        Remark(
            "The increment expected at {} is over ten times the largest known one. Check how the "
            "formula extrapolates before using the reserve.",
            cells.wanted & (found.means > 10 * largest),
            "cell",
        ),
        Remark(
            "The fitted cells cannot tell all the coefficients apart, as when a factor's first "
            "level is out of the fit. Those shown as 0 are the base; no reserve depends on that.",
            ((found.params == 0) & ~found.estimated).any(axis=1),
        ),
    ]


class Segment:
    """The fit of one segment."""

    def __init__(self, cells: Cells, design: CellDesign, power: float, at: int) -> None:
        self.cells, self.design, self.power, self.at = cells, design, power, at
        self.active = cells.active(at)
        self.fitted = cells.known[at] & self.active
        self.wanted = cells.wanted[at] & self.active
        self.y = cells.amounts[at][self.fitted]
        self.offsets = cells.offsets[at, :, None] + design.offsets

    def rows(self, cells: Bools) -> Any:
        """Return the design of some cells, sparse if that is quicker."""
        return compact(self.design.matrix[cells])

    def fit(self) -> _Coefficients:
        """Estimate the coefficients that the cells determine."""
        X = self.rows(self.fitted)
        kept, aliases = independent_columns(cross_products(X), self.design.priority)
        if (open_cells := self.wanted & _is_moved(self.design.matrix @ aliases)).any():
            raise _UnfitError("undetermined", open_cells)
        params, covariance = np.zeros(len(kept)), np.zeros((len(kept), len(kept)))
        if not kept.any():
            return _Coefficients(params, covariance, kept, aliases, None)
        family, offsets = Family.of_power(self.power), self.offsets[self.fitted]
        problem = Problem(self.y, X[:, np.flatnonzero(kept)], family, np.ones(len(self.y)), offsets)
        solution = self._solve(problem)
        params[kept], covariance[np.ix_(kept, kept)] = solution.params, problem.covariance(solution)
        return _Coefficients(params, covariance, kept, aliases, solution.solver)

    def record(self, solved: _Coefficients, ahead: Ints, found: Estimates) -> None:
        """Write all that follows from the coefficients into this segment's part of `found`."""
        at, X = self.at, self.rows(self.fitted)
        linear, moves = self.design.matrix @ solved.params, self.design.matrix @ solved.aliases
        with np.errstate(all="ignore"):
            means = np.where(_is_moved(moves), np.nan, np.exp(linear + self.offsets))
            found.means[at] = means = np.where(self.active, means, 0.0)
            found.shares[at] = _shares(
                linear + self.design.offsets, moves, ~self.cells.zero_cells[at]
            )
            weights = means[self.fitted] ** (2 - self.power)
            pearson = divide(
                self.y - means[self.fitted], means[self.fitted] ** (self.power / 2), 0.0
            )
            found.df_resid[at] = self._df_resid(solved)
            dispersion = np.nan
            if len(self.y) > solved.kept.sum():
                is_exact = pearson @ pearson < 1e-20 * weights.sum()
                dispersion = 0.0 if is_exact else pearson @ pearson / found.df_resid[at]
            # A cell with a coefficient to itself is fitted exactly, and has no residual.
            free = 1 - weights * (X * (X @ solved.covariance)).sum(axis=1)
            spread = np.sqrt(dispersion * np.where(free > 1e-8, free, np.nan))
            found.residuals[at][self.fitted] = divide(pearson, spread)
            variances = self._variances(means[self.wanted], solved.covariance, ahead)
            found.process[at], found.parameter[at] = (
                np.where(part == 0, 0.0, dispersion * part) for part in variances
            )
            errors = np.sqrt(dispersion * solved.covariance.diagonal())
        found.params[at] = np.where(abs(X).sum(axis=0) > 0, solved.params, np.nan)
        found.errors[at] = np.where(solved.kept, errors, np.nan)
        found.estimated[at], found.dispersion[at] = solved.kept, dispersion
        found.solvers[at] = solved.solver

    def _solve(self, problem: Problem) -> Solution:
        if not (self.y > 0).any():
            raise _UnfitError("no maximum", self.fitted)
        X, means = problem.x, rough_means(self.cells.amounts[self.at], self.fitted)
        start = np.linalg.solve(cross_products(X), X.T @ (np.log(means) - problem.offset))
        solution = fit(problem, start, tolerance=_TOLERANCE, min_pivot=COLLINEAR)
        if solution.converged:
            return solution
        vanishing = np.zeros_like(self.fitted)
        vanishing[self.fitted] = X @ (solution.params - start) < -_VANISHING
        # With positive amounts there is always a maximum, whether or not it was found.
        if vanishing.any() and (self.y <= 0).any():
            raise _UnfitError("no maximum", vanishing)
        raise _UnfitError("not converged", True)

    def _df_resid(self, solved: _Coefficients) -> int:
        """Count cells with a mean of zero and their coefficients too, as the full GLM would."""
        known, kept = self.cells.known[self.at], solved.kept
        if (known != self.fitted).any():
            kept, _ = independent_columns(cross_products(self.rows(known)), self.design.priority)
        return int(known.sum() - kept.sum())

    def _variances(self, means: Floats, covariance: Floats, ahead: Ints) -> tuple[Floats, Floats]:
        """Return the process and parameter variances of each sum, at a dispersion of 1."""
        from scipy.sparse import csr_array

        total = len(ahead) + ahead.max()
        origins, periods = np.nonzero(self.wanted)[0], len(ahead) + ahead[self.wanted] - 1
        sums = np.concatenate([origins, periods, np.full(len(means), total)])
        cells = np.tile(np.arange(len(means)), 3)
        process = sum_by(sums, means[cells] ** self.power, total + 1)
        by_sum = csr_array((means[cells], (sums, cells)), shape=(total + 1, len(means)))
        gradients = by_sum @ self.design.matrix[self.wanted]
        return process, ((gradients @ covariance) * gradients).sum(axis=1)


def _is_moved(moves: Floats) -> Bools:
    return np.asarray((np.abs(moves) > _UNMOVED).any(axis=2))


def _shares(linear: Floats, moves: Floats, paying: Bools) -> Floats:
    """Spread each origin over its cells. That needs only their ratios, not the origin's level."""
    first = np.arange(len(paying)), paying.argmax(axis=1)
    ratios = np.exp(linear - linear[first][:, None])
    ratios[_is_moved(moves - moves[first][:, None])] = np.nan
    ratios[~paying] = 0.0
    return divide(ratios, ratios.sum(axis=1, keepdims=True))
