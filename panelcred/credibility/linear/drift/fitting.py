"""From the rows of a model with drift to its `Pricing`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.credibility.linear.drift.checks import checked_times, only_portfolio
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.drift.report import cautions
from panelcred.credibility.linear.fitting import (
    Structure,
    checked_likelihood,
    refuse_unidentified_between,
    within_variance,
)
from panelcred.credibility.linear.groupings import Groupings
from panelcred.credibility.linear.robust.excess import DriftExcess, Excess
from panelcred.credibility.linear.robust.fitting import huber_excess
from panelcred.credibility.linear.robust.huber import Limits
from panelcred.credibility.linear.settings import Settings
from panelcred.mixed.drift.walks import T_DEGREES, Points, WalkFit, fit_walks, period_means
from panelcred.mixed.reduction import Rows

# A row is listed as limited if it keeps less than this share of its weight.
_LIMITED_BELOW = 0.5
# Shares of the gross total. A fit further out of balance than the first has been led astray. With
# a load above Huber's by the second, t errors did worse than his rule on simulated skewed claims.
_MOST_IMBALANCE = 0.01
_MOST_SKEW_LOAD = 0.02


def price_with_drift(
    groupings: Groupings, all_rows: Sequence[Rows], settings: Settings
) -> DriftPricing:
    """Estimate the variances and the walks. `all_rows` has an entry for each grouping."""
    portfolio, rows = only_portfolio(groupings), all_rows[0]
    panel, without_drift = checked_likelihood(portfolio, rows, settings)
    times = checked_times(portfolio, rows)
    within_variance(portfolio, panel)
    refuse_unidentified_between(portfolio, without_drift)

    observed = portfolio.observations.response
    points = Points(rows.x, rows.groups, times, observed - rows.y)
    fit = partial(_fit, points=points, reml=settings.method == "reml")
    found, is_unsettled = fit(rows, has_t_errors=settings.robust)
    huber = None
    if settings.robust and (skewed := _limits_if_skewed(groupings, rows, settings, points, found)):
        huber, limits = skewed
        found, is_unsettled = fit(replace(rows, y=rows.y - huber.amounts), has_t_errors=False)
        found = found._replace(converged=found.converged and limits.converged)
    walks, excess = found.walks, None
    last, within, deviance = walks.outlook.last, walks.scale, found.deviance
    if settings.robust:
        excess, deviance = _excess(observed, rows.weights, points, found, huber), np.nan
        last = replace(last, fixed=last.fixed + excess.load * _constant_coefficients(rows.x))
        if excess.has_t_errors:
            within = float(found.squares.mean()) - excess.row_variance
    method = f"{settings.method.upper()}, with drift" + ", robust" * settings.robust
    notes = cautions(str(portfolio.time), walks.linear, is_unsettled=is_unsettled)
    factor = last.between_root / np.sqrt(within)
    structure = Structure(
        without_drift, factor, within, method, found.converged, notes, deviance=deviance
    )
    return DriftPricing(
        groupings,
        structure,
        last,
        excess=excess,
        walks=walks,
        multipliers=found.multipliers,
    )


def _fit(rows: Rows, points: Points, *, reml: bool, has_t_errors: bool) -> tuple[WalkFit, bool]:
    """Return the walks, and whether a collective that multiplies was tried and given up."""
    fit = partial(fit_walks, rows, points, reml=reml, has_t_errors=has_t_errors)
    observed = rows.y + points.offset
    if not _is_positive(observed, rows.weights, points.times):
        return fit(is_proportional=False), False
    found = fit(is_proportional=True)
    imbalance = _imbalance(observed, rows.weights * found.multipliers, points, found)
    if found.converged and abs(imbalance) <= _MOST_IMBALANCE:
        return found, False
    return fit(is_proportional=False), True


def _imbalance(observed: Floats, weights: Floats, points: Points, found: WalkFit) -> float:
    """Return what the fitted total lacks, as a share of the gross total."""
    residuals = observed - found.walks.predict(points)[0]
    return float(weights @ residuals / (weights @ np.abs(observed)))


def _limits_if_skewed(
    groupings: Groupings, rows: Rows, settings: Settings, points: Points, found: WalkFit
) -> tuple[Excess, Limits] | None:
    """Return Huber's limits if the t errors cut ordinary claims, and not just the large ones.

    They follow the most common value, which for rare or skewed claims is far below the mean. The
    load would then carry much of the cost, and the worst risks would pay too little.
    """
    observed = rows.y + points.offset
    beyond = abs(_imbalance(observed, rows.weights, points, found)) - _MOST_SKEW_LOAD
    if beyond <= 0:
        return None
    huber, limits = huber_excess(groupings, [rows], replace(settings, drift=False))
    size = np.average(np.abs(observed), weights=rows.weights)
    return (huber, limits) if abs(huber.load) < beyond * size else None


def _is_positive(observed: Floats, weights: Floats, times: Floats) -> bool:
    """Tell whether each period has a positive total, of which negative rows cancel little."""
    net, gross = (period_means(values, weights, times) for values in (observed, np.abs(observed)))
    return bool((net > gross / 2).all())


def _excess(
    observed: Floats, weights: Floats, points: Points, found: WalkFit, huber: Excess | None
) -> DriftExcess:
    residuals = observed - found.walks.predict(points)[0]
    rule = f"weights from Student's t errors with {T_DEGREES:g} degrees of freedom"
    cuts = np.where(found.multipliers < _LIMITED_BELOW, (1 - found.multipliers) * residuals, 0.0)
    if huber is not None:
        rule, cuts = huber.rule, huber.amounts
    sizes = found.walks.sizes(points.times)
    return DriftExcess(
        rule,
        observed,
        cuts,
        weights,
        balance=float(weights @ residuals / (weights @ sizes)),
        added_variance=float(np.mean(weights * cuts * (2 * residuals - cuts) / sizes**2)),
        has_t_errors=huber is None,
    )


def _constant_coefficients(x: Floats) -> Floats:
    """Return the coefficients that add one to every row."""
    lengths = np.linalg.norm(x, axis=0)
    return np.asarray(np.linalg.lstsq(x / lengths, np.ones(len(x)), rcond=None)[0] / lengths)
