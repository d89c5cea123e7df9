"""The fallback solver: Newton steps, each halved until it improves the fit.

statsmodels never shortens a step, so it can overshoot or leave the family's range. It also needs
a dense design, and this solver does not.
"""

import numpy as np
from scipy.special import exprel

from panelcred.core.arrays import Floats
from panelcred.core.progress import tick
from panelcred.glm.families import typical_size
from panelcred.glm.problem import Problem

MAX_STEPS = 100
_MAX_HALVINGS = 50


def climb(
    problem: Problem, start: Floats, tolerance: float, min_pivot: float
) -> tuple[Floats, int, bool]:
    """Return the coefficients, the number of steps, and whether they converged.

    They have converged when a step changes no mean by more than `tolerance` of itself. The search
    gives up when the information is singular, as `min_pivot` defines it in `Problem.steps`.
    """
    params, family = start, problem.family
    with np.errstate(all="ignore"):
        for iteration in range(1, MAX_STEPS + 1):
            tick()
            linear = problem.linear(params)
            mean = family.mean(linear)
            if not family.allows(mean).all():
                break
            step = next((s for s in problem.steps(mean, min_pivot) if s is not None), None)
            if step is None or not np.isfinite(step).all():
                break
            move = problem.x @ step
            if problem.is_negligible(move, linear, tolerance):
                params = params + step
                return params, iteration, bool(family.allows(problem.mean(params)).all())
            if family.is_log_concave:
                share = _share_by_quasi_likelihood(problem, mean, move)
            else:
                share = _share_by_deviance(problem, params, step)
            if not share:
                break
            params = params + share * step
    return params, iteration, False


def _share_by_quasi_likelihood(problem: Problem, mean: Floats, move: Floats) -> float:
    """Halve a step until it raises the quasi-likelihood, or is too short to overshoot.

    Unlike the deviance, the change in quasi-likelihood is defined for a negative response.
    """
    p, share = problem.family.power, 1.0
    gain, cost = problem.weights * problem.y * mean ** (1 - p), problem.weights * mean ** (2 - p)
    while 0.01 < np.abs(part := share * move).max() < np.inf:
        if part @ (gain * exprel((1 - p) * part) - cost * exprel((2 - p) * part)) > 0:
            break
        share /= 2
    return share


def _share_by_deviance(problem: Problem, params: Floats, step: Floats) -> float:
    """Halve a step until the deviance does not rise beyond rounding. Return 0 if it always does."""
    size = typical_size(problem.y, problem.weights)
    rounding = 1e-13 * problem.weights.sum() * size ** (2 - problem.family.power)
    ceiling = problem.deviance(params) * (1 + 1e-13) + rounding
    shares = (0.5**halvings for halvings in range(_MAX_HALVINGS))
    return next((s for s in shares if problem.deviance(params + s * step) <= ceiling < np.inf), 0.0)
