"""How far a payment strays from the mixed model's, and how an ultimate answers when it does."""

import numpy as np

from panelcred.core.arrays import Floats, divide, times
from panelcred.reserving.base.emergence.outlook import Response
from panelcred.reserving.mixed.record import Routes
from panelcred.triangle.grid import Grid

_MOST_LEVERAGE = 0.99  # a cell that the fit follows more closely has no residual to speak of
_RULE = (
    "adds a surprise in paid, and moves that origin's later payments as its model would. What the "
    "refit learns from other origins, the pool and any incurred is among the changed assumptions"
)


def standardised(errors: Floats, routes: Routes, grid: Grid) -> Floats:
    """Divide each known cell's error by its deviation about a fit that leans towards it."""
    fit, points = routes.fit, routes.points
    segments, size = fit.field.shape
    of_logs = fit.estimation_variance(np.broadcast_to(np.eye(size), (segments, size, size)))
    noise = fit.dispersion[:, None, None] * fit.prior.noise[points]
    leverage = divide(routes.paid * (of_logs * fit.weights)[:, points], noise, 1.0)
    variances = np.where(leverage < _MOST_LEVERAGE, noise * routes.paid * (1 - leverage), np.nan)
    residuals = divide(errors, np.sqrt(variances))
    if grid.steps_a_year == 1:
        return residuals
    # The model's dispersion is that of yearly sums, about which shorter periods scatter further.
    squares = divide(np.nansum(residuals**2, axis=(1, 2)), np.isfinite(residuals).sum(axis=(1, 2)))
    return divide(residuals, np.sqrt(squares)[:, None, None])


def response(routes: Routes, grid: Grid, developed: Floats) -> Response:
    """Regress each origin's later payments on its next year's, under the model of payments.

    The slope is kept as a multiple of the chain ladder's, so that it serves every age. That
    can pass 1 for an old origin, where a payment says more of the next than of the whole.
    """
    ahead = np.where(routes.future, routes.paid, 0.0)
    soon = ahead * (grid.periods_ahead[:, :-1] <= grid.steps_a_year)
    sums, slopes = np.stack([soon, ahead - soon, ahead]), np.zeros(ahead.shape[:2])
    for origin in np.flatnonzero(sums[1].any(axis=(0, 2))):
        first, later, both = routes.variance(
            sums * (np.arange(len(grid.origins)) == origin)[:, None]
        )
        slopes[:, origin] = divide(both - first - later, 2 * first, 0.0)
    left = sums[1].sum(axis=2)
    multiple = divide(slopes * (routes.paid.sum(axis=2) - left), left, 0.0)
    by_ladder = divide(1 - developed, developed)
    return Response(_RULE, slopes=1 + times(multiple[..., None], by_ladder))
