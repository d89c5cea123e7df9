"""Reserves from paid and incurred together, by a mixed model of the whole triangle."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from panelcred.core.columns import as_names
from panelcred.reserving.base.method import ReserveEstimator, as_set
from panelcred.reserving.base.projection import add_increments, project, with_tail_column
from panelcred.reserving.credible.pooling import pool_segments
from panelcred.reserving.mixed.errors import Errors
from panelcred.reserving.mixed.preparing import Book
from panelcred.reserving.mixed.priors import Priors
from panelcred.reserving.mixed.replays import learn
from panelcred.reserving.mixed.result import MixedReserveResult
from panelcred.reserving.mixed.routes import fit_routes
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedReserve(ReserveEstimator):
    """Reserves from a mixed model of a book's paid losses, and of its incurred if given.

    Parameters
    ----------
    pool : column name or list of them, optional
        The `by` columns whose values make a pool. By default, all segments are one pool.
    """

    pool: Hashable | Sequence[Hashable] | None = None

    takes_set = True

    def fit(self, data: Triangle | TriangleSet) -> MixedReserveResult:
        """Estimate the reserves of each segment of a paid book, or of a set with incurred too."""
        incurred = None
        if isinstance(data, TriangleSet):
            incurred = data["incurred"].arrays if "incurred" in data else None
            data = as_set(data, ["paid"], "MixedReserve")["paid"]
        pooled = pool_segments(data, as_names(self.pool), None, self.max_cells)
        book, priors = Book(data.arrays, incurred, pooled.pools), Priors()
        routes, (weight, calibration) = fit_routes(book, priors), learn(book, priors)
        errors = Errors(routes, weight, calibration)
        cumulative = add_increments(data, with_tail_column(routes.blend(weight), 0.0))
        projection = project(
            data, "Mixed reserve", pooled.facts, cumulative, {"se": errors.column()}
        )
        return MixedReserveResult(projection, routes, weight, errors)
