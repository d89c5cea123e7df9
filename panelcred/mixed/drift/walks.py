"""Fits the walks with a common level that adds or multiplies, and normal or Student's t errors.

A common level that multiplies gives y = exp(c(t)) (offset + x'β + b(t) + e). That is made linear
about the present estimates, as in Lindstrom and Bates (1990). A t error is a normal one whose
weight is multiplied by a gamma variable, which variational EM sets to its mean given the row's
squared error. Both leave the linear model, which is fitted again until nothing moves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.mixed.drift.likelihood import DriftLikelihood
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.drift.search import maximise
from panelcred.mixed.reduction import Rows

T_DEGREES = 4.0
_MOST_CLIMBS = 200
_UPDATES_PER_CLIMB = 5
_SETTLED_MULTIPLIERS = 1e-3
_SETTLED_LOG_SIZES = 1e-5


class Points(NamedTuple):
    """Rows to predict."""

    x: Floats
    groups: Ints
    times: Floats
    offset: Floats | float


@dataclass(frozen=True, eq=False)
class Walks:
    """The linear model's predictor, and whether its common level multiplies."""

    linear: DriftPredictor
    is_proportional: bool

    def sizes(self, times: Floats) -> Floats:
        """Return what the common level multiplies by, which is one from the last period on."""
        return np.exp(self.is_proportional * self.linear.common_level(times))

    def common_mean(self, points: Points) -> Floats:
        """Predict each row without its group's own level."""
        fixed = points.x @ self.linear.fixed + points.offset
        if self.is_proportional:
            return fixed * self.sizes(points.times)
        return fixed + self.linear.common_level(points.times)

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """Return each row's prediction and its mean squared error."""
        x, groups, times, _ = points
        sizes = self.sizes(times)
        mean = self.common_mean(points) + sizes * self.linear.own_level(groups, times)
        loadings = mean / sizes if self.is_proportional else np.ones(len(times))
        return mean, sizes**2 * self.linear.mean_squared_error(x, groups, times, loadings)


class WalkFit(NamedTuple):
    """The walks, and whether they settled.

    `multipliers` are what t errors multiplied each row's weight by, and `squares` are the means of
    w e² given the data. With t errors, `deviance` is a variational bound, short of a constant.
    """

    walks: Walks
    multipliers: Floats
    squares: Floats
    deviance: float
    converged: bool


def fit_walks(
    rows: Rows, points: Points, *, reml: bool, is_proportional: bool, has_t_errors: bool
) -> WalkFit:
    """Fit rows whose response is net of the offset."""
    times, observed = points.times, rows.y + points.offset
    multipliers, log_sizes = np.ones(len(times)), np.zeros(len(times))
    loadings = np.ones(len(times))
    if is_proportional:
        loadings *= np.average(observed, weights=rows.weights)

    def linearised() -> DriftLikelihood:
        y = observed * np.exp(-log_sizes) - points.offset + loadings * log_sizes
        working = replace(rows, y=y, weights=rows.weights * multipliers)
        return DriftLikelihood.of(working, times, loadings, reml=reml)

    def updated(walks: Walks) -> tuple[Floats, Floats]:
        """Return each row's mean before its size, and its expected w e²."""
        (mean, error), sizes = walks.predict(points), walks.sizes(times)
        return mean / sizes, rows.weights * ((observed - mean) ** 2 + error) / sizes**2

    likelihood, ratios, is_settled = linearised(), None, not (is_proportional or has_t_errors)
    for climb in range(_MOST_CLIMBS + 1):
        ratios, converged = maximise(likelihood, ratios)
        walks = Walks(DriftPredictor.of(likelihood, ratios), is_proportional)
        if is_settled or climb == _MOST_CLIMBS:
            break
        before = multipliers, log_sizes
        for _ in range(_UPDATES_PER_CLIMB):
            levels, squares = updated(walks)
            if has_t_errors:
                multipliers = (T_DEGREES + 1) / (T_DEGREES + squares / walks.linear.solution.scale)
            if is_proportional:
                step = np.clip(walks.linear.common_level(times) - log_sizes, -1, 1)
                loadings, log_sizes = levels, log_sizes + step
            likelihood = linearised()
            walks = Walks(DriftPredictor.of(likelihood, ratios), is_proportional)
        is_settled = bool(
            np.abs(multipliers - before[0]).max() < _SETTLED_MULTIPLIERS
            and np.abs(log_sizes - before[1]).max()
            < _SETTLED_LOG_SIZES * (100 if has_t_errors else 1)
        )
    deviance = walks.linear.solution.deviance + 2 * log_sizes.sum()
    deviance += T_DEGREES * (multipliers - 1 - np.log(multipliers)).sum()
    return WalkFit(walks, multipliers, updated(walks)[1], float(deviance), converged and is_settled)
