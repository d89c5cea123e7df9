"""From the rows of a model with drift to its `Pricing`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from panelcred.credibility.linear.robust.excess import Excess
from panelcred.credibility.linear.settings import Settings
from panelcred.mixed.drift.walks import T_DEGREES, Points, WalkFit, fit_walks, period_means
from panelcred.mixed.reduction import Rows

# A row is listed as limited if it keeps less than this share of its weight.
_LIMITED_BELOW = 0.5


@dataclass(frozen=True, eq=False)
class TExcess(Excess):
    """The excess under t errors, which reweight every row. `amounts` lists only the large cuts."""

    balance: float
    added_variance: float

    @property
    def load(self) -> float:
        """What brings the fitted values' weighted total to the data's, in the last period."""
        return self.balance

    @property
    def row_variance(self) -> float:
        """What the large cuts add to the variance of an outcome of unit weight."""
        return self.added_variance


def price_with_drift(
    groupings: Groupings, all_rows: Sequence[Rows], settings: Settings
) -> DriftPricing:
    """Estimate the variances and the walks. `all_rows` has an entry for each grouping."""
    portfolio, rows = only_portfolio(groupings), all_rows[0]
    panel, without_drift = checked_likelihood(portfolio, rows, settings)
    times = checked_times(portfolio, rows)
    within_variance(portfolio, panel)
    refuse_unidentified_between(portfolio, without_drift)

    observations = portfolio.observations
    points = Points(rows.x, rows.groups, times, observations.response - rows.y)
    fit = partial(
        fit_walks, rows, points, reml=settings.method == "reml", has_t_errors=settings.robust
    )
    found = fit(is_proportional=_is_positive(observations.response, rows.weights, times))
    if is_unsettled := found.walks.is_proportional and not found.converged:
        found = fit(is_proportional=False)
    walks, excess = found.walks, None
    last, within, deviance = walks.linear.last_period(), walks.linear.solution.scale, found.deviance
    if settings.robust:
        excess = _excess(observations.response, rows.weights, points, found)
        last = replace(last, fixed=last.fixed + excess.load * _constant_coefficients(rows.x))
        within, deviance = float(found.squares.mean()) - excess.row_variance, np.nan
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


def _is_positive(observed: Floats, weights: Floats, times: Floats) -> bool:
    """Tell whether each period has a positive total, of which negative rows cancel little."""
    net, gross = (period_means(values, weights, times) for values in (observed, np.abs(observed)))
    return bool((net > gross / 2).all())


def _excess(observed: Floats, weights: Floats, points: Points, found: WalkFit) -> Excess:
    residuals = observed - found.walks.predict(points)[0]
    cuts = np.where(found.multipliers < _LIMITED_BELOW, (1 - found.multipliers) * residuals, 0.0)
    sizes = found.walks.sizes(points.times)
    return TExcess(
        f"weights from Student's t errors with {T_DEGREES:g} degrees of freedom",
        observed,
        cuts,
        weights,
        balance=float(weights @ residuals / (weights @ sizes)),
        added_variance=float(np.mean(weights * cuts * (2 * residuals - cuts) / sizes**2)),
    )


def _constant_coefficients(x: Floats) -> Floats:
    """Return the coefficients that add one to every row."""
    lengths = np.linalg.norm(x, axis=0)
    return np.asarray(np.linalg.lstsq(x / lengths, np.ones(len(x)), rcond=None)[0] / lengths)
