"""Penalised quasi-likelihood (Breslow and Clayton 1993), with Student's weights.

Each round takes the working observations z = η + (y - μ) / μ as normal, and solves for the pools'
effects and the groups' fields. It then updates the weights and the dispersions. No constant here
has the unit of the amounts or of the volumes.
"""

from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.core.progress import tick
from panelcred.mixed.field.model import FieldFit, FieldPrior, marginal_precision

DEGREES = 10.0  # of freedom of Student's t
ROUNDS = 12
SIZE_POWER = -0.3  # the changing covariance goes with this power of a group's total
_POOL_DEGREES = 4  # what the pool's dispersion counts for, against a group's degrees of freedom
_RIDGE = 1e-4  # keeps the effect of a column with no data finite
_LEAST_DISPERSION = 1e-7  # as a share of a group's mean amount, for data with no noise


class _Solution(NamedTuple):
    """`pulls` is the marginal precision times z - α, and `diagonal` is that matrix's."""

    effects: Floats
    effect_covariance: Floats
    pulls: Floats
    diagonal: Floats


def fit_field(
    amounts: Floats,
    volumes: Floats,
    pools: Ints,
    prior: FieldPrior,
    *,
    degrees: float = DEGREES,
    rounds: int = ROUNDS,
) -> FieldFit:
    """Fit amounts that are not negative, by group and point.

    One is left out if it is NaN, or if its volume is not positive.
    """
    used = np.isfinite(amounts) & (volumes > 0)
    top, bottom = (np.where(used, part, 0.0).sum(axis=1) for part in (amounts, volumes))
    pool_rate = divide(sum_by_pool(top, pools), sum_by_pool(bottom, pools), 0.0)
    used &= pool_rate[pools, None] > 0
    seen = np.flatnonzero(used.any(axis=0))
    y = np.where(used, amounts, 0.0)[:, seen]
    v = np.where(used, volumes * pool_rate[pools, None], 0.0)[:, seen]
    used, design, noise = used[:, seen], prior.design[seen], prior.noise[seen]

    has_amounts = np.asarray(y.any(axis=1))
    size = _log_size(y.sum(axis=1), pools)
    multiples = np.exp(SIZE_POWER * size)
    least = _LEAST_DISPERSION * divide(y.sum(axis=1), used.sum(axis=1), 0.0)
    eta = _start(y, v, pools, design)
    mu = v * np.exp(eta)
    dispersion = divide(((y - mu) ** 2).sum(axis=1), 2 * mu.sum(axis=1), 0.0) + 1e4 * least
    dispersion = np.where(has_amounts, dispersion, _typical(dispersion, has_amounts, size, pools))
    weights = np.ones(y.shape)
    for _ in range(rounds):
        tick()
        mu = v * np.exp(eta)
        plain = mu / (dispersion[:, None] * noise)
        precision, z = plain * weights, eta + divide(y - mu, mu, 0.0)
        solved = _solve(z, precision, pools, prior, multiples, seen)
        residuals = divide(solved.pulls, precision, 0.0)
        eta += np.where(used, np.clip(z - residuals - eta, -1, 1), 0.0)
        freedom = divide(solved.diagonal, precision, 0.0)
        weights = (degrees + 1) / (degrees + plain * residuals**2 + (1 - freedom) / weights)
        own_degrees = freedom.sum(axis=1) * has_amounts
        # With the old weights here, an outlier's weight and the dispersion would swing for ever.
        squares = dispersion * (plain * weights * residuals**2).sum(axis=1)
        own = np.maximum(divide(squares, own_degrees, 0.0), least)
        typical = _typical(own, has_amounts, size, pools)
        dispersion = (own * own_degrees + _POOL_DEGREES * typical) / (own_degrees + _POOL_DEGREES)

    points = np.arange(amounts.shape[1])
    field = np.empty(amounts.shape)
    for groups, covariance in prior.covariances(multiples, seen, points):
        field[groups] = (solved.pulls[groups, None] @ covariance)[:, 0]
    all_precision, all_weights = np.zeros(amounts.shape), np.full(amounts.shape, np.nan)
    all_precision[:, seen], all_weights[:, seen] = precision, divide(precision, plain)
    with np.errstate(divide="ignore"):
        effects = solved.effects + np.log(pool_rate)[:, None]
    return FieldFit(
        prior,
        pools,
        effects,
        solved.effect_covariance,
        field,
        dispersion,
        multiples,
        all_precision,
        all_weights,
    )


def _solve(
    z: Floats, precision: Floats, pools: Ints, prior: FieldPrior, multiples: Floats, seen: Ints
) -> _Solution:
    """Estimate the pools' effects by generalised least squares, with the fields as noise."""
    design = prior.design[seen]
    on_design, on_z, diagonal = np.empty((len(z), *design.shape)), z.copy(), z.copy()
    for groups, covariance in prior.covariances(multiples, seen, seen):
        inverse = marginal_precision(covariance, precision[groups])
        on_design[groups], on_z[groups] = inverse @ design, (inverse @ z[groups, :, None])[..., 0]
        diagonal[groups] = np.diagonal(inverse, axis1=1, axis2=2)
    penalty = prior.roughness + _RIDGE * np.eye(design.shape[1])
    effect_covariance = np.linalg.inv(sum_by_pool(design.T @ on_design, pools) + penalty)
    effects = effect_covariance @ sum_by_pool(on_z @ design, pools)[..., None]
    pulls = on_z - (on_design @ effects[pools])[..., 0]
    return _Solution(effects[..., 0], effect_covariance, pulls, diagonal)


def _start(y: Floats, v: Floats, pools: Ints, design: Floats) -> Floats:
    """Give each pool's crude log rates, moved to each group's own level."""
    rates = divide(sum_by_pool(y @ design, pools), sum_by_pool(v @ design, pools), 1.0)
    rates = np.maximum(rates, 1e-3 * np.maximum(rates.max(axis=1, keepdims=True), 1))
    rates = rates[pools] @ design.T
    level = divide(y.sum(axis=1), (v * rates).sum(axis=1), 1.0).clip(0.05, 20)
    return np.asarray(np.log(rates * level[:, None]))


def _log_size(totals: Floats, pools: Ints) -> Floats:
    """Compare each total with its pool's geometric mean. Zero counts as the pool's smallest."""
    is_positive = totals > 0
    logs = np.log(np.where(is_positive, totals, 1.0))
    size = np.where(is_positive, logs - _pool_mean(logs, is_positive, pools), 0.0)
    smallest = np.zeros(pools.max() + 1)
    np.minimum.at(smallest, pools, size)
    return np.where(is_positive, size, smallest[pools])


def _typical(dispersion: Floats, counted: Bools, size: Floats, pools: Ints) -> Floats:
    """Regress log dispersion on log size, with a level for each pool."""
    logs, known_size = np.log(np.where(counted, dispersion, 1.0)), size * counted
    slope = known_size @ logs / (known_size @ known_size + 1)
    return np.asarray(np.exp(_pool_mean(logs, counted, pools) + slope * size))


def _pool_mean(values: Floats, counted: Bools, pools: Ints) -> Floats:
    return divide(sum_by_pool(values * counted, pools), sum_by_pool(counted, pools), 0.0)[pools]


def sum_by_pool(values: Floats | Bools, pools: Ints) -> Floats:
    """Add up the groups of each pool, along the first axis."""
    totals = np.zeros((pools.max() + 1, *values.shape[1:]))
    np.add.at(totals, pools, values)
    return totals
