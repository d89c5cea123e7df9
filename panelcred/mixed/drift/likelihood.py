"""The likelihood of levels that take random walks.

The model is y = x'β + f c(t) + b(t) + e, with Var(e) = σ² / w. Each group's b has a variance in
the first period, and then independent steps. The common level c has steps too, and is zero in the
last period. Each row's loading f is given.

The filter removes b from the response, from X and from a column for each of c's steps. Those
steps are then solved with β in one small dense system, and σ² is profiled out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide, sum_by
from panelcred.mixed.drift.kalman import Filter
from panelcred.mixed.reduction import Rows


class Ratios(NamedTuple):
    """The variances over σ²: of b in the first period, and of b's and c's steps in unit time."""

    start: float
    own: float
    common: float


class Solution(NamedTuple):
    """The deviance and σ², with c's steps and β, and the root of their covariance over σ²."""

    deviance: float
    scale: float
    coefficients: Floats
    root: Floats


@dataclass(frozen=True, eq=False)
class DriftLikelihood:
    """Rows averaged by period and group.

    Attributes
    ----------
    periods : ndarray (T,)
        The distinct times, in order.
    weights : ndarray (T, G + 1)
        The last group has no data.
    values : ndarray (T, G + 1, T + p)
        The columns of c's steps, then X and y in the basis below.
    within : ndarray (T + p, T + p)
        The cross-products of the rows about those averages.
    x_basis, least_squares : ndarray (p, p), (p,)
        X times the first is orthonormal, and y is net of the second. Cross-products then lose
        no digits to a distant origin.
    constant : float
        The part of the full deviance that no variance moves.
    common_weight : float
        The sum of w f².
    """

    periods: Floats
    weights: Floats
    values: Floats
    within: Floats
    x_basis: Floats
    least_squares: Floats
    constant: float
    n_rows: int
    common_weight: float
    reml: bool

    @classmethod
    def of(cls, rows: Rows, times: Floats, loadings: Floats, *, reml: bool) -> DriftLikelihood:
        """Average the rows, which may be any number to a group and period."""
        periods, places = np.unique(times, return_inverse=True)
        (n_rows, p), shape = rows.x.shape, (len(periods), int(rows.groups.max()) + 2)
        roots = np.sqrt(rows.weights)[:, None]
        triangle = np.asarray(np.linalg.qr(roots * np.column_stack([rows.x, rows.y]), mode="r"))
        x_basis = np.linalg.inv(triangle[:p, :p])
        least_squares = x_basis @ triangle[:p, p]
        steps = loadings[:, None] * step_columns(periods, periods)[places]
        columns = np.column_stack([steps, rows.x @ x_basis, rows.y - rows.x @ least_squares])

        cells: Ints = places * shape[1] + rows.groups
        weights = sum_by(cells, rows.weights, shape[0] * shape[1])
        sums = [sum_by(cells, rows.weights * column, len(weights)) for column in columns.T]
        means = divide(np.column_stack(sums), weights[:, None], 0.0)
        about = roots * (columns - means[cells])
        return cls(
            periods,
            weights.reshape(shape),
            means.reshape(*shape, -1),
            about.T @ about,
            x_basis,
            least_squares,
            constant=float(-np.log(rows.weights).sum()),
            n_rows=n_rows,
            common_weight=float(rows.weights @ loadings**2),
            reml=reml,
        )

    @property
    def degrees(self) -> int:
        """The number of rows, less p for REML."""
        return self.n_rows - len(self.x_basis) * self.reml

    def restricted(self) -> DriftLikelihood:
        """Return the REML likelihood of the same rows."""
        return replace(self, reml=True)

    def filter(self, ratios: Ratios) -> Filter:
        """Return the filter of the groups' own levels."""
        return Filter.of(self.weights, ratios.start, ratios.own * np.diff(self.periods))

    def solve(self, ratios: Ratios) -> Solution:
        """Profile out β and σ²."""
        own, gaps, p = self.filter(ratios), np.diff(self.periods), len(self.x_basis)
        units = np.r_[np.sqrt(ratios.common * gaps), np.ones(p + 1)]
        products = (own.cross_products(self.values) + self.within) * np.outer(units, units)
        products[range(len(gaps)), range(len(gaps))] += 1
        lower = np.linalg.cholesky(products)
        pivots = lower.diagonal()
        scale = pivots[-1] ** 2 / self.degrees
        determinant = 2 * np.log(pivots[: len(gaps) + p * self.reml]).sum() + own.log_determinant
        determinant -= 2 * self.reml * np.log(np.abs(self.x_basis.diagonal())).sum()
        deviance = self.constant + determinant + self.degrees * (1 + np.log(2 * np.pi * scale))
        root = units[:-1, None] * np.linalg.inv(lower[:-1, :-1]).T
        return Solution(float(deviance), float(scale), root @ lower[-1, :-1], root)

    def deviance(self, ratios: Ratios) -> float:
        """Return -2 times the log-likelihood."""
        return self.solve(ratios).deviance

    @property
    def units(self) -> Floats:
        """The ratios at which each variance is as large as the noise that hides it."""
        span, totals = self.periods[-1] - self.periods[0], self.weights.sum(axis=0)[:-1]
        group = np.median(totals)
        return np.array([1 / group, 1 / (group * span), 1 / (self.common_weight * span)])


def step_columns(periods: Floats, times: Floats) -> Floats:
    """Return the share of each step between periods that leads back from the last to each time."""
    return np.clip((periods[1:] - times[:, None]) / np.diff(periods), 0.0, 1.0)
