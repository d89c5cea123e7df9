"""Limits on a row's distance from its fitted value: Huber's (1964) estimator in a mixed model.

Row t is limited to its fitted value ± c s / √w. The effects solve Henderson's equations for the
limited rows, and the variances are estimated from those rows too (Fellner 1986).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats
from panelcred.core.errors import PanelcredError
from panelcred.credibility.linear.fitting import Structure
from panelcred.credibility.linear.pricing import Pricing
from panelcred.mixed.joint import JointLikelihood
from panelcred.mixed.joint_predictor import JointPredictor, joint_predictor
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.predictor import Predictor, best_predictor
from panelcred.mixed.reduction import Rows, reduce_rows

# The three-sigma rule. Huber's usual 1.345 would cut a fifth of clean rows, and on skewed claims
# would move much of the worst risks' cost into the load.
CUTOFF = 3.0
# The mean of min(u², c²) for a standard normal u.
_NORMAL_MEAN = special.chdtr(3, CUTOFF**2) + CUTOFF**2 * special.chdtrc(1, CUTOFF**2)
# With fewer claims than this, none can lie so many standard deviations from its fitted value.
FEWEST_CLAIMS = int(CUTOFF**2 / _NORMAL_MEAN) + 2
_TOLERANCE = 1e-6
_MOST_FITS = 60
_MOST_STEPS = 200


class Limits(NamedTuple):
    """Each row's excess, the limit c s for a row of unit weight, and whether they settled."""

    amounts: Floats
    limit: float
    converged: bool


def huber_limits(rows: Rows, has_claim: Bools, price: Callable[[Floats], Pricing]) -> Limits:
    """Limit the rows and estimate the variances in turn. `price` fits any response."""
    amounts, shares, roots = np.zeros(len(rows.y)), np.ones(len(rows.y)), np.sqrt(rows.weights)
    for _ in range(_MOST_FITS):
        structure = price(rows.y - amounts).structure
        best = _predictor(structure, rows)
        leverage = rows.weights * best.mean_squared_error(rows.x, rows.z, rows.groups)
        degrees = float(np.sum(1 - leverage[has_claim] / structure.within))
        if degrees * _NORMAL_MEAN <= CUTOFF**2:  # too few rows for one to stand out
            return Limits(np.zeros(len(amounts)), np.inf, converged=True)
        before = amounts
        amounts, shares, limit = _at_variances(structure, rows, shares, has_claim, degrees)
        if _is_settled((amounts - before) * roots, amounts * roots, 10 * limit):
            return Limits(amounts, limit, converged=True)
    return Limits(amounts, limit, converged=False)


def _at_variances(
    structure: Structure, rows: Rows, shares: Floats, has_claim: Bools, degrees: float
) -> tuple[Floats, Floats, float]:
    """Return each row's excess, the share of its residual that is kept, and the limit."""
    roots, residuals = np.sqrt(rows.weights), np.full(len(shares), np.inf)
    for _ in range(_MOST_STEPS):
        # Lowering a row's weight has the same fixed point as limiting it, and gets there sooner.
        best = _predictor(structure, replace(rows, weights=rows.weights * shares))
        before, residuals = residuals, (rows.y - best.mean(rows.x, rows.z, rows.groups)) * roots
        limit = CUTOFF * limited_scale(residuals[has_claim], degrees)
        if limit <= 1e-9 * np.median(np.abs(rows.y * roots)[has_claim]):
            raise PanelcredError(
                "The model fits nearly all rows exactly, so there is no ordinary noise to measure "
                f"a large claim against. Leave {spelling.keyword('robust')} out, or cap the "
                "response yourself.",
                setting="robust",
            )
        shares = limit / np.maximum(np.abs(residuals), limit)
        if _is_settled(residuals - before, residuals, limit):
            break
    return residuals * (1 - shares) / roots, shares, limit


def _is_settled(changes: Floats, values: Floats, limit: float) -> bool:
    """Compare changes with the limit, and with the rounding error of a huge claim."""
    return bool(np.all(np.abs(changes) <= _TOLERANCE * limit + 1e-14 * np.abs(values)))


def limited_scale(residuals: Floats, degrees: float) -> float:
    r"""Return the scale of Huber's proposal 2, for residuals with these degrees of freedom.

    Notes
    -----
    .. math:: \sum_t \min(r_t^2, c^2 s^2) = d \, s^2 \operatorname{E} \min(u^2, c^2)

    Taking any k of the rows as limited gives an upper bound for :math:`s^2`, and the right k
    gives the least.
    """
    kept = np.cumsum(np.sort(residuals**2))[::-1]
    room = degrees * _NORMAL_MEAN - CUTOFF**2 * np.arange(len(kept))
    return float(np.sqrt(np.min(kept[room > 0] / room[room > 0])))


def _predictor(structure: Structure, rows: Rows) -> Predictor | JointPredictor:
    """Return the best predictor of other rows of the same model, at these variances."""
    model = structure.likelihood
    if isinstance(model, JointLikelihood):
        joint = JointLikelihood.of(rows, model.layers, reml=True, known_scale=None)
        return joint_predictor(joint, structure.factor, structure.within, [[]] * len(model.layers))
    panel = reduce_rows(rows, int(rows.groups.max()) + 1)
    return best_predictor(Likelihood.of(panel, model.blocks), structure.factor, structure.within)
