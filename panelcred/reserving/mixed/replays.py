"""The book fitted again at earlier valuations, to learn what its incurred losses are worth."""

import numpy as np

from panelcred.reserving.mixed.preparing import Book
from panelcred.reserving.mixed.priors import Priors
from panelcred.reserving.mixed.routes import fit_routes

_SHARES = (0.6, 0.7, 0.8)  # of the calendar
_EVEN_SEGMENTS = 30  # an even blend counts as this many segments


def learn_weight(book: Book, priors: Priors) -> float:
    """Find the outstanding route's weight with the least absolute error over premium."""
    if book.incurred is None:
        return 0.0
    grid, weights = book.paid.grid, np.linspace(0, 1, 21)
    years, loss = (grid.valuation - grid.start) // 12, np.zeros(len(weights))
    for back in {years - round(share * years) for share in _SHARES} - {0, years}:
        routes = fit_routes(book.until(grid.valuation - 12 * back), priors)
        _, origins, devs = routes.paid.shape
        later = book.paid.increments[:, :origins, :devs]
        window, premium = routes.future & ~np.isnan(later), routes.premium.sum(axis=1)
        for at, weight in enumerate(weights):
            errors = np.where(window, later - routes.blend(weight), 0.0).sum(axis=(1, 2))
            loss[at] += (abs(errors[premium > 0]) / premium[premium > 0]).sum()
    segments = len(book.pools)
    return float(segments * weights[loss.argmin()] + _EVEN_SEGMENTS / 2) / (
        segments + _EVEN_SEGMENTS
    )
