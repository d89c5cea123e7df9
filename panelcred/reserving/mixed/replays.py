"""The book fitted again at earlier valuations, to learn its incurred's worth and its errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core.arrays import Bools, Floats
from panelcred.core.progress import Progress
from panelcred.reserving.base.outcomes import later_payments
from panelcred.reserving.credible.calibration import REPLAY_SHARES, is_sparse
from panelcred.reserving.credible.pooling import last_ages
from panelcred.reserving.mixed.errors import Calibration, Forecast, calibrate
from panelcred.reserving.mixed.preparing import Book
from panelcred.reserving.mixed.priors import Priors
from panelcred.reserving.mixed.record import Routes
from panelcred.reserving.mixed.routes import fit_routes
from panelcred.reserving.mixed.years import Years
from panelcred.triangle.triangle import Triangle

# All segments share one stretch of the reserving cycle, so no book counts for more than this many.
_MOST_SEGMENTS = 100
_WEIGHTS = (np.arange(200) + 0.5) / 200
_WILD = 3.0  # standard errors, beyond which a case adds no more to the scale of the errors


class Learned(NamedTuple):
    """The weight of the route through outstanding, and the errors of that blend."""

    weight: float
    calibration: Calibration


class _Replay(NamedTuple):
    """An earlier fit, the future cells of it that are now known, and what was paid in them."""

    routes: Routes
    window: Bools
    actual: Floats
    is_sparse: Bools


def learn(book: Book, priors: Priors) -> Learned:
    """Learn from what the book has paid since a few earlier valuations."""
    replays = _replay(book, priors)
    weight = 0.0 if book.incurred is None else _weigh_routes(replays)
    cases = [
        (one.actual, Forecast.of(one.routes, weight, one.window), one.is_sparse) for one in replays
    ]
    return Learned(weight, calibrate(cases, book.pools, _has_empty_years(book)))


def _has_empty_years(book: Book) -> Bools:
    """Judge sparseness on whole years, as one empty quarter says little of a segment."""
    years = Years.of(book.paid.grid)
    return is_sparse(years.by_row(years.at_close(book.paid.cumulative)))


def _replay(book: Book, priors: Priors) -> list[_Replay]:
    """Go back by whole years, so that each fit sees the same season as the latest."""
    grid = book.paid.grid
    years = (grid.valuation - grid.start) // 12
    replays = []
    cuts = sorted({round(share * years) for share in REPLAY_SHARES} - {0, 1, years})
    with Progress("Replaying earlier years", len(cuts)) as bar:
        for kept in cuts:
            earlier = book.until(grid.valuation - 12 * (years - kept))
            last = last_ages(earlier.paid, book.pools)
            window, actual = later_payments(Triangle(earlier.paid), Triangle(book.paid), last)
            if window.any():
                sparse = _has_empty_years(earlier)
                replays.append(_Replay(fit_routes(earlier, priors), window, actual, sparse))
            bar.advance()
    return replays


def _weigh_routes(replays: Sequence[_Replay]) -> float:
    """Give the weight's posterior mean, with Laplace errors and a Beta(2, 2) prior.

    So it stays near a half unless the replays tell the routes apart, however few the segments.
    """
    errors, segments = [], 0
    for routes, window, actual, _ in replays:
        paid = Forecast.of(routes, 0.0, window)
        cells = window[..., : routes.future.shape[2]]
        gap = np.where(cells, routes.blend(1.0) - routes.blend(0.0), 0.0).sum(axis=(1, 2))
        # With the gap in the unit, no one case can pull far.
        unit = np.sqrt(paid.variance + gap**2 / 4)
        tells = np.isfinite(actual + unit) & (abs(gap) > 1e-9 * unit)
        missed = (actual - paid.mean)[tells, None] - gap[tells, None] * _WEIGHTS
        errors.append(abs(missed) / unit[tells, None])
        segments = max(segments, tells.sum())
    if not segments:
        return 0.5
    cases = np.vstack(errors)
    scale = max(np.minimum(cases, _WILD).mean(axis=0).min(), 1e-9)
    evidence = cases.mean(axis=0) / scale / (1 / segments + 1 / _MOST_SEGMENTS)
    return float(special.softmax(np.log(_WEIGHTS * (1 - _WEIGHTS)) - evidence) @ _WEIGHTS)
