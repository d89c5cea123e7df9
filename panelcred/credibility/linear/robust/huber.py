"""Limits on each row's standardised residual: Huber's (1964) estimator in a mixed model.

A row of weight w and leverage h is limited to its fitted value ± c s √((1 - h) / w). The effects
solve Henderson's equations for the limited rows, and the variances are estimated from those rows
too. Without the leverage, a claim in a risk's only row would pass for that risk's effect.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError
from panelcred.credibility.linear.fitting import Structure
from panelcred.credibility.linear.pricing import Pricing
from panelcred.mixed.joint import JointLikelihood
from panelcred.mixed.joint.predictor import JointPredictor, joint_predictor
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.predictor import Predictor, best_predictor
from panelcred.mixed.reduction import Rows, reduce_rows

# The three-sigma rule. Huber's usual 1.345 would cut a fifth of clean rows, and on skewed claims
# would move much of the worst risks' cost into the load.
CUTOFF = 3.0
# The mean of min(u², c²) for a standard normal u.
_NORMAL_MEAN = special.chdtr(3, CUTOFF**2) + CUTOFF**2 * special.chdtrc(1, CUTOFF**2)
# With fewer claims than this, none can lie so many standard deviations from its fitted value.
FEWEST_CLAIMS = int(CUTOFF**2 / _NORMAL_MEAN) + 1
_TOLERANCE = 1e-6
_MOST_FITS = 100
_MOST_STEPS = 200


class Limits(NamedTuple):
    """Each row's excess, how many rows the scale rests on, and whether the limits settled."""

    amounts: Floats
    n_claims: int
    converged: bool


def huber_limits(rows: Rows, observed: Floats, price: Callable[[Floats], Pricing]) -> Limits:
    """Limit the rows and estimate the variances in turn. `price` fits any response."""
    amounts, change = np.zeros_like(rows.y), np.zeros_like(rows.y)
    shares, roots, step = np.ones_like(rows.y), np.sqrt(rows.weights), 1.0
    for _ in range(_MOST_FITS):
        structure = price(rows.y - amounts).structure
        errors = _predictor(structure, rows).mean_squared_error(rows.x, rows.z, rows.groups)
        rest = 1 - rows.weights * errors / structure.within
        rest[rest < 1e-9] = np.nan  # the row is fitted exactly, whatever its value
        # Rows with no claim would pull the scale to zero, and every claim would then be large.
        is_claim = (observed != 0) & (rest > 0)
        if (n_claims := int(is_claim.sum())) < FEWEST_CLAIMS:
            return Limits(np.zeros(len(amounts)), n_claims, converged=True)
        found, shares, limit = _at_variances(structure, rows, observed, is_claim, rest, shares)
        before, change = change, (found - amounts) * roots
        if _is_settled(change, found * roots, 10 * limit):
            return Limits(found, n_claims, converged=True)
        # In a small portfolio, the limits and the variances can chase each other round.
        if change @ before < 0 and change @ change > before @ before / 4:
            step /= 2
        amounts = found - (1 - step) * change / roots
    return Limits(found, n_claims, converged=False)


def _at_variances(
    structure: Structure,
    rows: Rows,
    observed: Floats,
    is_claim: Bools,
    rest: Floats,
    shares: Floats,
) -> tuple[Floats, Floats, float]:
    """Return each row's excess, the share of its residual that is kept, and the limit c s.

    `rest` is 1 less each row's leverage.
    """
    units, scaled = np.nan_to_num(np.sqrt(rows.weights / rest)), np.full(len(rest), np.inf)
    rounding = 1e-12 * np.median(np.abs(observed * units)[is_claim])
    for _ in range(_MOST_STEPS):
        # Lowering a row's weight has the same fixed point as limiting it, and gets there sooner.
        best = _predictor(structure, replace(rows, weights=rows.weights * shares))
        residuals = rows.y - best.mean(rows.x, rows.z, rows.groups)
        before, scaled = scaled, residuals * units
        if (limit := CUTOFF * limited_scale(scaled[is_claim])) <= rounding:
            raise PanelcredError(
                "The model fits nearly all rows exactly, so there is no ordinary noise to measure "
                f"a large claim against. Leave {spelling.keyword('robust')} out, or cap the "
                "response yourself.",
                setting="robust",
            )
        limits = np.full(len(rest), limit)
        if observed.min() >= 0:
            from_others = observed - residuals * (1 + shares * (1 - rest) / rest)
            limits *= _widening(from_others, is_claim)
        shares = limits / np.maximum(np.abs(scaled), limits)
        if _is_settled(scaled - before, scaled, limit):
            break
    return residuals * (1 - shares), shares, limit


def _widening(expected: Floats, is_claim: Bools) -> Floats:
    """Allow a row that costs more than most a variance in proportion, as claims have.

    One limit for all would cut the worst risks' ordinary years, and charge them too little.
    """
    usual = np.abs(expected[is_claim]).mean()
    return np.sqrt(np.fmax(divide(expected, usual), 1))


def _is_settled(changes: Floats, values: Floats, limit: float) -> bool:
    """Compare changes with the limit, and with the rounding error of a huge claim."""
    return bool(np.all(np.abs(changes) <= _TOLERANCE * limit + 1e-14 * np.abs(values)))


def limited_scale(residuals: Floats) -> float:
    r"""Return the scale of Huber's proposal 2, for residuals of equal variance.

    Notes
    -----
    .. math:: \sum_t \min(r_t^2, c^2 s^2) = n \, s^2 \operatorname{E} \min(u^2, c^2)

    Taking any k of the rows as limited gives an upper bound for :math:`s^2`, and the right k
    gives the least.
    """
    kept = np.cumsum(np.sort(residuals**2))[::-1]
    room = len(kept) * _NORMAL_MEAN - CUTOFF**2 * np.arange(len(kept))
    return float(np.sqrt(np.min(kept[room > 0] / room[room > 0])))


def _predictor(structure: Structure, rows: Rows) -> Predictor | JointPredictor:
    """Return the best predictor of other rows of the same model, at these variances."""
    model = structure.likelihood
    if isinstance(model, JointLikelihood):
        joint = JointLikelihood.of(rows, model.layers, model.crossing)
        return joint_predictor(joint, structure.factor, structure.within, [[]] * len(model.layers))
    panel = reduce_rows(rows, int(rows.groups.max()) + 1)
    return best_predictor(Likelihood.of(panel, model.blocks), structure.factor, structure.within)
