"""Errors that are correlated within each series, with weights and gaps in time.

Row t has the error σ u / √w. In an AR(1) process, u has unit variance and the correlation ρ^d at a
distance d. Taking from each row what the one before it predicts leaves independent errors. With
any other covariance of u, all the earlier rows are needed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.mixed.columns import scale_rows
from panelcred.mixed.reduction import Rows

HIGHEST_RHO = 0.999
_GRID = np.array([-HIGHEST_RHO, -0.9, -0.6, -0.3, 0, 0.3, 0.6, 0.8, 0.95, HIGHEST_RHO])


def latest_before(series: Ints, times: Floats, at_series: Ints, at_times: Floats) -> Ints:
    """Find, for some series and times, the series' latest earlier row, or -1."""
    periods = np.unique(times)
    keys = series * (len(periods) + 1) + np.searchsorted(periods, times)
    order = np.argsort(keys, kind="stable")
    wanted = at_series * (len(periods) + 1) + np.searchsorted(periods, at_times)
    place = np.searchsorted(keys[order], wanted) - 1
    return np.where((place >= 0) & (series[order[place]] == at_series), order[place], -1)


def innovations(rows: Rows, earlier: Rows, correlations: Floats) -> Rows:
    """Take from each row the share of an earlier one that their correlation carries over."""
    carried = correlations * np.sqrt(earlier.weights / rows.weights)
    return Rows(
        rows.y - carried * earlier.y,
        rows.x - scale_rows(carried, earlier.x),
        rows.z - scale_rows(carried, earlier.z),
        rows.weights / (1 - correlations**2),
        rows.groups,
    )


class Carried(NamedTuple):
    """What their series' earlier rows predict of some rows, for a weight of 1.

    The weights of `rows` are those of the latest earlier rows. `variances` are what is left of u's.
    """

    rows: Rows
    variances: Floats

    def taken_from(self, rows: Rows) -> Rows:
        """Leave the innovations. A row with no weight is taken to have that of the latest row."""
        scales = np.where(rows.weights > 0, rows.weights, self.rows.weights) ** -0.5
        return Rows(
            rows.y - scales * self.rows.y,
            rows.x - scale_rows(scales, self.rows.x),
            rows.z - scale_rows(scales, self.rows.z),
            rows.weights / self.variances,
            rows.groups,
        )


def carried_to(
    groups: Ints, places: Ints, fitted: Rows, series: Ints, fitted_places: Ints, covariance: Floats
) -> Carried:
    """Predict some rows' errors from all the earlier fitted rows of their series.

    Places are positions in `covariance`. Nothing is carried to a row at -1, whose variance is NaN.
    """
    # The last row of this table is a series with no fitted rows, and its last column is place -1.
    row_at = np.full((series.max() + 2, len(covariance) + 1), -1)
    row_at[series, fitted_places] = np.arange(len(series))
    _, first, history = np.unique(
        np.packbits(row_at >= 0, axis=1), axis=0, return_index=True, return_inverse=True
    )
    slopes, variances = _regress_on_earlier(np.pad(covariance, (0, 1)), row_at[first] >= 0)
    history = history.ravel()[groups]
    shares = slopes[history, places]
    row, place = np.nonzero(shares)
    source = row_at[groups[row], place]
    latest = latest_before(series, fitted_places.astype(float), groups, places.astype(float))
    entries = shares[row, place] * np.sqrt(fitted.weights[source])
    sums = sparse.csr_array((entries, (row, source)), shape=(len(places), len(series)))
    return Carried(
        Rows(sums @ fitted.y, sums @ fitted.x, sums @ fitted.z, fitted.weights[latest], groups),
        np.where(places < 0, np.nan, variances[history, places]),
    )


def _regress_on_earlier(covariance: Floats, seen: Bools) -> tuple[Floats, Floats]:
    """Regress each period on the earlier ones that each history has seen.

    Returns the slopes, by history, period and earlier period, and the variances that are left.
    """
    among_seen = np.where(seen[:, :, None] & seen[:, None], covariance, np.eye(len(covariance)))
    whitener = np.tril(np.linalg.inv(np.linalg.cholesky(among_seen)))
    loadings = np.triu(whitener @ (seen[:, :, None] * covariance), 1) * seen[:, :, None]
    slopes = (loadings.transpose(0, 2, 1) @ whitener) * seen[:, None]
    return slopes, covariance.diagonal() - (loadings**2).sum(axis=1)


def best_rho(
    on_grid: Callable[[float], float], refine: Callable[[float], float], *, may_be_negative: bool
) -> float:
    """Find the correlation of least profiled deviance.

    `on_grid` gives that deviance on a grid, from zero outwards, and `refine` near each local
    minimum of the grid.
    """
    grid = _GRID if may_be_negative else _GRID[_GRID >= 0]
    deviances = {rho: on_grid(rho) for rho in sorted(grid, key=abs)}
    heights = np.array([np.inf, *(deviances[rho] for rho in grid), np.inf])
    found = [(heights.min(), grid[heights.argmin() - 1])]
    for at in np.flatnonzero((heights[1:-1] < heights[:-2]) & (heights[1:-1] <= heights[2:])):
        bounds = grid[np.clip([at - 1, at + 1], 0, len(grid) - 1)]
        dip = optimize.minimize_scalar(
            refine, bounds=bounds, method="bounded", options={"xatol": 1e-6}
        )
        found.append((dip.fun, dip.x))
    return float(min(found)[1])
