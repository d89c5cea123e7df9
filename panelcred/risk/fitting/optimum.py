"""The search for a likelihood's peak, and the check that it is one."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.progress import tick
from panelcred.core.warning_filters import silenced

Objective = Callable[[Floats], float]
_FLAT = 1e-8  # the least curvature for each row, in logarithms of parameters, of a true peak
_PENALTY = 1e10  # the cost of a point at which the likelihood cannot be computed


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a search ended. It has an `inverse` Hessian only if it ended on a true peak."""

    point: Floats
    cost: float
    inverse: Floats | None


def find_peak(cost: Objective, start: Floats) -> Peak:
    """Minimise minus the mean log-likelihood, whose parameters are logarithms or like them."""
    from scipy.optimize import minimize

    def guarded(move: Floats) -> float:
        value = cost(start + move)
        return value if abs(value) < _PENALTY else _PENALTY

    with silenced(), np.errstate(all="ignore"):
        options = {"gtol": 1e-5, "maxiter": 60 * len(start)}
        move = minimize(guarded, np.zeros(len(start)), method="BFGS", options=options).x
        move, inverse = _polish(guarded, move)
        return Peak(start + move, guarded(move), inverse)


def _polish(cost: Objective, point: Floats) -> tuple[Floats, Floats | None]:
    """Take Newton steps, and give the inverse Hessian if they converge.

    If the likelihood rises for ever, the steps stay large even where it is nearly flat. That tells
    such a ridge from a true peak, which the gradient alone cannot.
    """
    axes = 1e-3 * np.eye(len(point))
    for turn in range(20):
        tick()
        value, gradient, hessian = _derivatives(cost, point, axes)
        curvatures, directions = np.linalg.eigh(hessian)
        sizes = np.maximum(abs(curvatures), _FLAT)
        inverse = directions / sizes @ directions.T
        step = -inverse @ gradient
        # Differences along the principal axes measure a long flat ridge beside steep sides.
        axes = directions * np.minimum(1e-3 / np.sqrt(sizes), 0.02)
        if turn and curvatures[0] < _FLAT and abs(gradient).max() < 1e-6:
            break
        if turn and abs(step).max() < 1e-4 and curvatures[0] > _FLAT:
            return point + step, inverse
        for share in 0.5 ** np.arange(12) / max(abs(step).max() / 2, 1):
            if cost(point + share * step) <= value:
                point = point + share * step
                break
        else:
            if turn:
                break
    return point, None


def _derivatives(cost: Objective, point: Floats, axes: Floats) -> tuple[float, Floats, Floats]:
    """Return the value, gradient and Hessian, by central differences along the columns."""
    value = cost(point)
    up, down, half_up, half_down = np.array(
        [[cost(point + share * axis) for axis in axes.T] for share in (1, -1, 0.5, -0.5)]
    )
    bends = up + down - 2 * value
    hessian = np.diag(bends)
    for i, j in combinations(range(len(point)), 2):
        both = axes[:, i] + axes[:, j]
        bend = cost(point + both) + cost(point - both) - 2 * value
        hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
    back = np.linalg.inv(axes)
    gradient = (8 * (half_up - half_down) - (up - down)) / 6
    return value, back.T @ gradient, back.T @ hessian @ back


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Differentiate by central differences, giving a row for each output."""
    steps = 1e-5 * np.eye(len(point))
    return np.array([function(point + step) - function(point - step) for step in steps]).T / 2e-5
