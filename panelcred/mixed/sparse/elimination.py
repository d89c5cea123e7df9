"""The work that depends only on the pattern, done once for many factors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.mixed.sparse.factor import Factor, Listed
from panelcred.mixed.sparse.layout import Layout
from panelcred.mixed.sparse.ordering import order_unknowns

_REMEDY = "Merge rare levels, or leave out one of the crossed groupings."


@dataclass(frozen=True, eq=False)
class Elimination:
    """A plan to factorise symmetric matrices. `places` has the place of each listed entry."""

    layout: Layout
    places: Ints
    ends: tuple[Ints, Ints]

    @classmethod
    def of(cls, size: int, rows: Ints, columns: Ints, *, remedy: str = _REMEDY) -> Elimination:
        """Plan for a matrix with some entries, and a diagonal.

        An entry stands for its mirror image too, so list it in one triangle only, either one.
        Repeated entries are added up.
        """
        layout = Layout(order_unknowns(size, rows, columns, remedy))
        ends = np.asarray(rows, dtype=np.int32), np.asarray(columns, dtype=np.int32)
        return cls(layout, layout.places(rows, columns), ends)

    def factor(self, values: Floats, diagonal: Floats | float = 0.0) -> Factor:
        """Factorise the matrix with these values of the listed entries, plus a diagonal."""
        flat = sum_by(self.places, values, self.layout.length).astype(np.float64, copy=False)
        flat[self.layout.diagonal] += diagonal
        return Factor(self.layout, flat, Listed(*self.ends, values, diagonal))
