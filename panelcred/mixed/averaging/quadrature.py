"""Nodes and weights for a likelihood times a standard normal prior.

A fixed rule is laid over the peak, and then moved to the mean and covariance that it finds
(Naylor and Smith, 1982). The same steps serve a wide posterior and a narrow one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import combinations, combinations_with_replacement, product
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from panelcred.core.arrays import Floats, Ints
from panelcred.core.progress import Progress

# Gauss-Hermite points along each axis, by dimension: to place the rule, and to integrate.
_ORDERS = {2: (5, 9), 3: (4, 7), 4: (3, 5)}
# Points in more dimensions than those: as a rule, and where each is costly.
_SOBOL_POINTS, _FEWER_SOBOL_POINTS = 1024, 256
_STEP = 1e-3
_NEGLIGIBLE = 1e-5  # a node's weight


class Nodes(NamedTuple):
    """Points, a row each, and weights that sum to one."""

    points: Floats
    weights: Floats

    @property
    def mean(self) -> Floats:
        """The weighted mean point."""
        return self.weights @ self.points

    @property
    def covariance(self) -> Floats:
        """The weighted covariance of the points."""
        centred = self.points - self.mean
        return centred.T * self.weights @ centred


def posterior_nodes(
    deviance: Callable[[Floats], float], start: Floats, *, is_costly: bool = False
) -> Nodes:
    """Integrate exp(-deviance / 2) under the prior. The first coordinate changes slowest."""

    def height(point: Floats) -> float:
        return (deviance(point) + float(point @ point)) / 2

    rule = partial(_rule, len(start), _FEWER_SOBOL_POINTS if is_costly else _SOBOL_POINTS)
    centre, covariance = _peak(height, start)
    rough = _weighted(height, centre, covariance, rule(is_final=False))
    # If a few nodes took all the weight, their spread says little, and the peak's is kept.
    kept = min(1.0, float(rough.weights @ rough.weights) * len(start) / 2)
    covariance = kept * covariance + (1 - kept) * rough.covariance
    points, weights = _weighted(height, rough.mean, covariance, rule(is_final=True))
    used = weights > _NEGLIGIBLE
    return Nodes(points[used], weights[used] / weights[used].sum())


def thinned(nodes: Nodes, most: int) -> tuple[Ints, Floats]:
    """Choose about `most` nodes, and new weights that keep as many moments as they can.

    The mean and covariance are always kept, so an average is at least right to second order, as
    in Kackar and Harville (1984).
    """
    size = nodes.points.shape[1]
    if len(nodes.weights) <= max(most, comb(size + 2, 2)):
        return np.arange(len(nodes.weights)), nodes.weights
    degree = max([2, *(degree for degree in range(9) if comb(size + degree, size) <= most)])
    values, axes = np.linalg.eigh(nodes.covariance)
    standard = (nodes.points - nodes.mean) @ axes / np.sqrt(np.maximum(values, 1e-20))
    columns = np.vstack([np.ones(len(standard)), standard.T])
    powers = combinations_with_replacement(range(size + 1), degree)
    moments = np.array([columns[list(power)].prod(axis=0) for power in powers])
    # Scaling by the weights makes the solver take up the heavy nodes first.
    root = np.sqrt(nodes.weights)
    basis = np.linalg.qr((moments * root).T)[0].T
    weights = root * optimize.nnls(basis, basis @ root, maxiter=100 * len(root))[0]
    chosen = np.flatnonzero(weights > 0)
    return chosen, weights[chosen] / weights.sum()


def _peak(height: Callable[[Floats], float], start: Floats) -> tuple[Floats, Floats]:
    """Return the lowest point, and the inverse of the curvature there."""
    steps = _STEP * np.eye(len(start))

    @lru_cache(maxsize=2)
    def derivatives(at: tuple[float, ...]) -> tuple[Floats, Floats]:
        point = np.array(at)
        here = height(point)
        up, down = (np.array([height(point + sign * step) for step in steps]) for sign in (1, -1))
        curvature = np.diag(up + down - 2 * here)
        for first, second in combinations(range(len(point)), 2):
            both = steps[first] + steps[second]
            along = height(point + both) + height(point - both) - 2 * here
            mixed = (along - curvature[first, first] - curvature[second, second]) / 2
            curvature[first, second] = curvature[second, first] = mixed
        return (up - down) / (2 * _STEP), curvature / _STEP**2

    def stop_when_close(point: Floats) -> None:
        slope, curvature = derivatives(tuple(point))
        values, axes = np.linalg.eigh(curvature)
        if values[0] > 0 and ((slope @ axes) ** 2 / values).sum() < 1e-4:
            raise StopIteration

    peak = optimize.minimize(
        height,
        start,
        method="trust-exact",
        jac=lambda point: derivatives(tuple(point))[0],
        hess=lambda point: derivatives(tuple(point))[1],
        callback=stop_when_close,
        options={"maxiter": 60},
    ).x
    values, axes = np.linalg.eigh(derivatives(tuple(peak))[1])
    # A flat top is not much wider than the prior, whose curvature is one.
    return peak, axes / np.maximum(values, 0.7) @ axes.T


def _weighted(
    height: Callable[[Floats], float], centre: Floats, covariance: Floats, rule: Nodes
) -> Nodes:
    points = centre + rule.points @ np.linalg.cholesky(covariance).T
    heights = np.empty(len(points))
    with Progress("Averaging over the variances", total=len(points)) as bar:
        for at, point in enumerate(points):
            heights[at] = height(point)
            bar.advance()
    return Nodes(points, special.softmax(np.log(rule.weights) - heights))


@cache
def _rule(size: int, n_sobol: int, *, is_final: bool) -> Nodes:
    """Return a rule for the plain integral of a function that is roughly standard normal."""
    if size == 1:
        # Steps that lengthen outwards reach a long tail, or a second peak.
        grid = np.linspace(-3, 3, 31 if is_final else 15)
        return Nodes(2 * np.sinh(grid)[:, None], np.cosh(grid) / np.cosh(grid).sum())
    if size in _ORDERS:
        axis, shares = special.roots_hermitenorm(_ORDERS[size][is_final])
        places = np.array(list(product(range(len(axis)), repeat=size)))
        points, weights = axis[places], (shares * np.exp(axis**2 / 2))[places].prod(axis=1)
    else:
        # Sobol's points, spread as Student's t for its longer tails.
        chances = stats.qmc.Sobol(size, scramble=False).random(n_sobol)
        points = special.stdtrit(10, chances + 0.5 / n_sobol)
        weights = 1 / stats.t.pdf(points, 10).prod(axis=1)
    return Nodes(points, weights / weights.sum())
