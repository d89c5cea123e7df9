"""Finds the variances of the walks at which the likelihood is highest."""

from __future__ import annotations

from collections.abc import Mapping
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


def maximise(
    likelihood: DriftLikelihood,
    start: Ratios | None = None,
    held: Mapping[str, float] | None = None,
) -> Optimum:
    """Climb from `start`, or else from the best points of a coarse grid. Some may be `held`."""
    held = held or {}
    free = [name for name in Ratios._fields if name not in held]
    units = likelihood.units[[Ratios._fields.index(name) for name in free]]

    def ratios(point: Floats) -> Ratios:
        return Ratios(**held, **dict(zip(free, (units * np.expm1(point)).tolist(), strict=True)))

    def deviance(point: Floats) -> float:
        return likelihood.deviance(ratios(point))

    if start is None:
        points = sorted(map(np.array, product(_STARTS, repeat=len(free))), key=deviance)[:_CLIMBS]
    else:
        points = [np.log1p([getattr(start, name) for name in free] / units).clip(0, CEILING)]
    how = {"method": "L-BFGS-B", "jac": "3-point", "options": {"ftol": 1e-12, "gtol": 1e-3}}
    bounds = [(0, CEILING)] * len(free)
    climbs = [optimize.minimize(deviance, point, bounds=bounds, **how) for point in points]
    best = min(climbs, key=lambda climb: climb.fun)
    slope = np.abs((best.x - best.jac).clip(0, CEILING) - best.x).max()
    is_flat = slope < _FLAT_SLOPE * max(1.0, np.sqrt(likelihood.degrees / 1000))
    return Optimum(ratios(best.x), bool(is_flat))
