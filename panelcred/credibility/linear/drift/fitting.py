"""From the rows of a model with drift to its `Pricing`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.credibility.linear.robust.excess import Excess
from panelcred.credibility.linear.settings import Settings
from panelcred.mixed.drift import search
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.reduction import Rows

# A collective within this many standard errors of zero is no measure of size.
_CLEAR_OF_ZERO = 3.0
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
    """Fit the walks twice: to find the collective's path, and then in proportion to that path."""
    portfolio, rows = only_portfolio(groupings), all_rows[0]
    panel, without_drift = checked_likelihood(portfolio, rows, settings)
    times = checked_times(portfolio, rows)
    within_variance(portfolio, panel)
    refuse_unidentified_between(portfolio, without_drift)

    fit = search.fit_walks_with_t_errors if settings.robust else search.fit_walks
    reml = settings.method == "reml"
    found = fit(rows, times, np.ones(len(np.unique(times))), reml=reml)
    sizes = _relative_collective(portfolio, found.predictor)
    if sizes is not None and not np.allclose(sizes, 1, rtol=1e-9, atol=0):
        found = fit(rows, times, sizes, reml=reml)

    walks, excess = found.predictor, None
    last, within, deviance = walks.last_period(), walks.solution.scale, walks.solution.deviance
    if settings.robust:
        excess = _excess(portfolio, rows, times, found)
        last = replace(last, fixed=last.fixed + excess.load * _constant_coefficients(rows.x))
        within = float(search.expected_squares(walks, rows, times).mean()) - excess.row_variance
        deviance = np.nan
    method = f"{settings.method.upper()}, with drift" + ", robust" * settings.robust
    notes = cautions(str(portfolio.time), walks)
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
        is_proportional=sizes is not None,
    )


def _relative_collective(portfolio: Portfolio, walks: DriftPredictor) -> Floats | None:
    """Return the collective at one mix in each period, over its last; None unless it is positive."""
    periods, weights = walks.likelihood.periods, np.append(portfolio.group_weights, 0)
    shares = weights[portfolio.risk_groups] / weights.sum()
    points = [{str(portfolio.time): period} for period in periods]
    x = np.array([shares @ portfolio.risk_matrices(point)[0] for point in points])
    levels, variances = walks.common(x, periods)
    levels += [np.sum(shares * portfolio.risk_offsets(point)) for point in points]
    return levels / levels[-1] if (levels > _CLEAR_OF_ZERO * np.sqrt(variances)).all() else None


def _excess(portfolio: Portfolio, rows: Rows, times: Floats, found: search.WalkFit) -> Excess:
    residuals = rows.y - found.predictor.predict(rows.x, rows.groups, times)[0]
    cuts = np.where(found.multipliers < _LIMITED_BELOW, (1 - found.multipliers) * residuals, 0.0)
    sizes = found.predictor.sizes(times)
    return TExcess(
        f"weights from Student's t errors with {search.T_DEGREES:g} degrees of freedom",
        portfolio.observations.response,
        cuts,
        rows.weights,
        balance=float(rows.weights @ residuals / (rows.weights @ sizes)),
        added_variance=float(np.mean(rows.weights * cuts * (2 * residuals - cuts) / sizes**2)),
    )


def _constant_coefficients(x: Floats) -> Floats:
    """Return the coefficients that add one to every row."""
    lengths = np.linalg.norm(x, axis=0)
    return np.asarray(np.linalg.lstsq(x / lengths, np.ones(len(x)), rcond=None)[0] / lengths)
