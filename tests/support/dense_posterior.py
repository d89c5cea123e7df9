"""Premiums averaged over the variances, from the definition, sharing nothing with the package."""

import itertools

import numpy as np
from scipy import optimize, special, stats


def unit_grid(*sizes):
    """Gauss-Legendre points and weights on the unit cube, which is the uniform prior."""
    rules = [special.roots_sh_legendre(size) for size in sizes]
    points, weights = (
        np.array(list(itertools.product(*part))) for part in zip(*rules, strict=True)
    )
    return points, weights.prod(axis=1)


class DensePosterior:
    """The law of new rows' true means or outcomes, given the fitted rows `y`.

    `x` has the fitted rows and then the new ones. `covariances` holds their covariance over the
    within variance at each point of a grid with the weights `prior`. The collective has a flat
    prior, and the within variance has 1/s² unless it is given.
    """

    def __init__(self, y, x, covariances, prior, within=None):
        n, p = len(y), x.shape[1]
        old, cross = covariances[:, :n, :n], covariances[:, n:, :n]
        precision = np.linalg.inv(old)
        information = x[:n].T @ precision @ x[:n]
        beta = np.linalg.solve(information, (x[:n].T @ precision @ y)[..., None])[..., 0]
        residual = y - beta @ x[:n].T
        squares = np.einsum("ka,kab,kb->k", residual, precision, residual)
        deviance = np.linalg.slogdet(old)[1] + np.linalg.slogdet(information)[1]
        deviance += squares / within if within else (n - p) * np.log(squares)
        gain = cross @ precision
        rest = x[n:] - gain @ x[:n]
        errors = covariances[:, n:, n:] - gain @ cross.swapaxes(1, 2)
        errors += rest @ np.linalg.solve(information, rest.swapaxes(1, 2))
        scale = np.full(len(prior), within) if within else squares / (n - p)
        self.weights = special.softmax(np.log(prior) - deviance / 2)
        self.gain, self.means = gain, beta @ x[n:].T + np.einsum("kab,kb->ka", gain, residual)
        self.scales = np.sqrt(scale[:, None] * np.einsum("kaa->ka", errors))
        self.law = stats.norm() if within else stats.t(n - p)
        self.premium = self.weights @ self.means
        spread = (self.means - self.premium) ** 2 + self.law.var() * self.scales**2
        self.rmse = np.sqrt(self.weights @ spread)

    def quantile(self, chance):
        def gap(value, row):
            t = (value - self.means[:, row]) / self.scales[:, row]
            return self.weights @ self.law.cdf(t) - chance

        ends = self.premium + np.outer([-5, 5], self.rmse)
        return np.array(
            [optimize.brentq(gap, *pair, (row,), 1e-5) for row, pair in enumerate(ends.T)]
        )
