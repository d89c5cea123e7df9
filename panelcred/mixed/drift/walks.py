"""Fits the walks with a common level that adds or multiplies, and normal or Student's t errors.

A common level that multiplies gives y = exp(c(t)) (offset + x'β + b(t) + e). That is made linear
about the present estimates, as in Lindstrom and Bates (1990), with each group at its mean level. A
t error is a normal one whose weight is multiplied by a gamma variable, which variational EM sets to
its mean given the row's squared error. Both leave the linear model, which is fitted again until
nothing moves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.drift.search import Optimum, maximise
from panelcred.mixed.predictor import Predictor
from panelcred.mixed.reduction import Rows

T_DEGREES = 4.0
_MOST_CLIMBS = 60
_UPDATES_PER_CLIMB = 5
_SETTLED_MULTIPLIERS = 5e-3
_SETTLED_LOG_SIZES = 5e-4


class Points(NamedTuple):
    """Rows to predict."""

    x: Floats
    groups: Ints
    times: Floats
    offset: Floats | float


@dataclass(frozen=True, eq=False)
class Outlook:
    """The walks from the last period on, where a prediction stays put and its error grows.

    Attributes
    ----------
    last : Predictor
        The predictor of the last `period`.
    scale : float
        σ².
    steps : (float, float)
        The variance that a group's level and the common level gain in a unit of time.
    """

    last: Predictor
    period: float
    scale: float
    steps: tuple[float, float]
    is_proportional: bool

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        """Return each row's prediction and its mean squared error."""
        rows = points.x, np.ones((len(points.times), 1)), points.groups
        mean, (own, common) = self.last.mean(*rows) + points.offset, self.steps
        growth = own + common * (mean**2 if self.is_proportional else 1)
        return mean, self.last.mean_squared_error(*rows) + growth * (points.times - self.period)


@dataclass(frozen=True, eq=False)
class Walks:
    """The linear model's predictor, and whether its common level multiplies."""

    linear: DriftPredictor
    is_proportional: bool

    @property
    def scale(self) -> float:
        """σ²."""
        return self.linear.solution.scale

    @cached_property
    def outlook(self) -> Outlook:
        """All that the last period and later ones need."""
        linear, scale = self.linear, self.scale
        steps = scale * linear.ratios.own, scale * linear.ratios.common
        period = float(linear.likelihood.periods[-1])
        return Outlook(linear.last_period(), period, scale, steps, self.is_proportional)

    def own_and_gain(self, groups: Ints, times: Floats) -> tuple[Floats, Floats]:
        """Return the mean of each group's departures, and its credibility."""
        return self.linear.own_and_gain(groups, times)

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
        if (times >= self.linear.likelihood.periods[-1]).all():
            return self.outlook.predict(points)
        sizes = self.sizes(times)
        mean = self.common_mean(points) + sizes * self.linear.own_level(groups, times)
        loadings = mean / sizes if self.is_proportional else np.ones(len(times))
        return mean, sizes**2 * self.linear.mean_squared_error(x, groups, times, loadings)


class WalkFit(NamedTuple):
    """The walks, and whether they settled.

    `multipliers` are what t errors multiplied each row's weight by, and `squares` are the means of
    w e² given the data. `deviance` is that of the linear model at those weights.
    """

    walks: Walks
    multipliers: Floats
    squares: Floats
    deviance: float
    converged: bool


def period_means(values: Floats, weights: Floats, times: Floats) -> Floats:
    """Return the weighted mean of each period."""
    places = np.unique(times, return_inverse=True)[1]
    return np.asarray(np.bincount(places, weights * values) / np.bincount(places, weights))


def fit_walks(
    rows: Rows, points: Points, *, reml: bool, is_proportional: bool, has_t_errors: bool
) -> WalkFit:
    """Fit rows whose response is net of the offset."""
    times, observed = points.times, rows.y + points.offset
    multipliers, log_sizes = np.ones(len(times)), np.zeros(len(times))
    loadings: Floats = np.ones(len(times))
    furthest = np.inf  # a common level that moves far more than the data has run away
    if is_proportional:
        furthest = np.ptp(np.log(period_means(observed, rows.weights, times))) + 1
        loadings *= np.average(observed, weights=rows.weights)

    def linearised(loadings: Floats) -> DriftLikelihood:
        y = observed * np.exp(-log_sizes) - points.offset + loadings * log_sizes
        working = replace(rows, y=y, weights=rows.weights * multipliers)
        return DriftLikelihood.of(working, times, loadings, reml=reml)

    def squares(walks: Walks) -> Floats:
        mean, error = walks.predict(points)
        return np.asarray(rows.weights * ((observed - mean) ** 2 + error) / walks.sizes(times) ** 2)

    def usual_levels(linear: DriftPredictor) -> Floats:
        # Loadings that followed each period's own noise would let c explain that noise.
        weights, own = rows.weights * multipliers, linear.own_level(rows.groups, times)
        means = np.bincount(rows.groups, weights * own) / np.bincount(rows.groups, weights)
        return np.asarray(rows.x @ linear.fixed + points.offset + means[rows.groups])

    def climbed(likelihood: DriftLikelihood, start: Ratios | None) -> Optimum:
        if not is_proportional or start is None:
            return maximise(likelihood, start)
        # The loadings hold the groups' own levels, so a free c would explain their variance away.
        given_sizes = replace(rows, y=observed * np.exp(-log_sizes) - points.offset)
        plain = DriftLikelihood.of(
            replace(given_sizes, weights=rows.weights * multipliers), times, loadings, reml=reml
        )
        own, converged = maximise(plain, start, {"common": 0.0})
        found = maximise(likelihood, start, {"start": own.start, "own": own.own})
        return Optimum(found.ratios, converged and found.converged)

    likelihood, ratios, is_settled = (
        linearised(loadings),
        None,
        not (is_proportional or has_t_errors),
    )
    for climb in range(_MOST_CLIMBS + 1):
        ratios, converged = climbed(likelihood, ratios)
        walks = Walks(DriftPredictor.of(likelihood, ratios), is_proportional)
        if is_settled or climb == _MOST_CLIMBS or np.abs(log_sizes).max() > furthest:
            break
        before = multipliers, log_sizes
        for _ in range(_UPDATES_PER_CLIMB):
            if has_t_errors:
                standard = squares(walks) / walks.scale
                multipliers = (T_DEGREES + 1) / (T_DEGREES + standard)
            if is_proportional:
                step = np.clip(walks.linear.common_level(times) - log_sizes, -1, 1)
                loadings, log_sizes = usual_levels(walks.linear), log_sizes + step
            likelihood = linearised(loadings)
            walks = Walks(DriftPredictor.of(likelihood, ratios), is_proportional)
        is_settled = bool(
            np.abs(multipliers - before[0]).max() < _SETTLED_MULTIPLIERS
            and np.abs(log_sizes - before[1]).max() < _SETTLED_LOG_SIZES
        )
    deviance = walks.linear.solution.deviance + 2 * log_sizes.sum()
    return WalkFit(walks, multipliers, squares(walks), float(deviance), converged and is_settled)
