"""Finds the variances of the walks at which the likelihood is highest."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize

from panelcred.core.arrays import Floats
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios

# The search runs over log(1 + ratio / unit), which reaches zero and spans many scales.
CEILING = 18.0
_STARTS = (0.5, 3.0, 7.0)
_CLIMBS = 3
_FLAT_SLOPE = 1e-2


class Optimum(NamedTuple):
    """The best ratios, and whether the search settled."""

    ratios: Ratios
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
