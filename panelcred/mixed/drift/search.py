"""Finds the variances of the walks, with normal or Student's t errors."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from panelcred.core.arrays import Floats
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.reduction import Rows

# The search runs over log(1 + ratio / unit), which reaches zero and spans many scales.
CEILING = 18.0
_STARTS = (0.5, 3.0, 7.0)
_CLIMBS = 3
_FLAT_SLOPE = 1e-2
T_DEGREES = 4.0
_MOST_ROUNDS = 200
_UPDATES_PER_CLIMB = 5
_SETTLED_MULTIPLIERS = 1e-3


class Optimum(NamedTuple):
    """The best ratios, and whether the search settled."""

    ratios: Ratios
    converged: bool


class WalkFit(NamedTuple):
    """A predictor, what each row's weight was multiplied by, and whether the search settled."""

    predictor: DriftPredictor
    multipliers: Floats
    converged: bool


def ratios_at(likelihood: DriftLikelihood, point: Floats) -> Ratios:
    """Turn a point of the search into ratios."""
    return Ratios(*(likelihood.units * np.expm1(point)).tolist())


def point_of(likelihood: DriftLikelihood, ratios: Ratios) -> Floats:
    """Turn ratios into a point of the search."""
    return np.asarray(np.log1p(np.array(ratios) / likelihood.units))


def maximise(likelihood: DriftLikelihood, start: Ratios | None = None) -> Optimum:
    """Climb from `start`, or else from the best points of a coarse grid."""
    units = likelihood.units

    def deviance(point: Floats) -> float:
        return likelihood.deviance(Ratios(*(units * np.expm1(point))))

    if start is None:
        points = sorted(map(np.array, product(_STARTS, repeat=3)), key=deviance)[:_CLIMBS]
    else:
        points = [point_of(likelihood, start).clip(0, CEILING)]
    options = {"ftol": 1e-13, "gtol": 1e-4}
    climbs = [
        optimize.minimize(
            deviance,
            point,
            method="L-BFGS-B",
            jac="3-point",
            bounds=[(0, CEILING)] * 3,
            options=options,
        )
        for point in points
    ]
    best = min(climbs, key=lambda climb: climb.fun)
    slope = np.abs((best.x - best.jac).clip(0, CEILING) - best.x).max()
    is_flat = slope < _FLAT_SLOPE * max(1.0, np.sqrt(likelihood.degrees / 1000))
    return Optimum(ratios_at(likelihood, best.x), bool(is_flat))


def fit_walks(rows: Rows, times: Floats, sizes: Floats, *, reml: bool) -> WalkFit:
    """Fit with normal errors."""
    likelihood = DriftLikelihood.of(rows, times, sizes, reml=reml)
    ratios, converged = maximise(likelihood)
    return WalkFit(DriftPredictor.of(likelihood, ratios), np.ones(len(times)), converged)


def fit_walks_with_t_errors(rows: Rows, times: Floats, sizes: Floats, *, reml: bool) -> WalkFit:
    """Fit with Student's t errors, by variational EM.

    A t error is a normal one whose weight is multiplied by a gamma variable. Each row's multiplier
    is set to its mean given the row's squared error, and the variances are fitted at those
    weights, in turn. Both steps raise a lower bound of the likelihood.
    """
    predictor, multipliers, converged = fit_walks(rows, times, sizes, reml=reml)
    for _ in range(_MOST_ROUNDS):
        before = multipliers
        for _ in range(_UPDATES_PER_CLIMB):
            squares = expected_squares(predictor, rows, times) / predictor.solution.scale
            multipliers = (T_DEGREES + 1) / (T_DEGREES + squares)
            weighted = replace(rows, weights=rows.weights * multipliers)
            likelihood = DriftLikelihood.of(weighted, times, sizes, reml=reml)
            predictor = DriftPredictor.of(likelihood, predictor.ratios)
        ratios, converged = maximise(likelihood, predictor.ratios)
        predictor = DriftPredictor.of(likelihood, ratios)
        if np.abs(multipliers - before).max() < _SETTLED_MULTIPLIERS:
            return WalkFit(predictor, multipliers, converged)
    return WalkFit(predictor, multipliers, converged=False)


def expected_squares(predictor: DriftPredictor, rows: Rows, times: Floats) -> Floats:
    """Return the mean of each fitted row's w e², given the data."""
    mean, error = predictor.predict(rows.x, rows.groups, times)
    return rows.weights * ((rows.y - mean) ** 2 + error) / predictor.sizes(times) ** 2
