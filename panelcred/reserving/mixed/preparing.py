"""A book as arrays, and the amounts and volumes that the model can take from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.triangle.arrays import TriangleArrays


@dataclass(frozen=True, eq=False)
class Book:
    """The user's segments and then any benchmark's, as given. `paid` has the exposure."""

    paid: TriangleArrays
    incurred: TriangleArrays | None
    pools: Ints

    def until(self, valuation: int) -> Book:
        """Keep what was known at an earlier valuation, in the months that the grid counts."""
        incurred = None if self.incurred is None else self.incurred.until(valuation)
        return Book(self.paid.until(valuation), incurred, self.pools)


def net_payments(paid: TriangleArrays) -> Floats:
    """Give the increments, with each recovery taken off the payments just before it."""
    lowest_ahead = np.fmin.accumulate(paid.cumulative[..., ::-1], axis=2)[..., ::-1]
    netted = np.where(np.isnan(paid.cumulative), np.nan, np.maximum(lowest_ahead, 0.0))
    return np.diff(netted, prepend=0.0)


def repair_premium(premium: Floats, cumulative: Floats) -> tuple[Floats, Bools]:
    """Replace a premium under half or over twice both neighbours', unless the losses follow it.

    The three origins' losses are compared at the last age that all have reached.
    """
    before, own, after = premium[:, :-2], premium[:, 1:-1], premium[:, 2:]
    is_odd = (own < np.minimum(before, after) / 2) | (own > 2 * np.maximum(before, after))
    is_odd &= (before > 0) & (own > 0) & (after > 0)
    between = np.sqrt(np.where(is_odd, before, 1.0)) * np.sqrt(np.where(is_odd, after, 1.0))
    trio = np.stack([cumulative[:, :-2], cumulative[:, 1:-1], cumulative[:, 2:]])
    shared = np.where(np.isnan(trio).any(axis=0), 0, np.arange(trio.shape[3])).max(axis=2)
    losses = np.take_along_axis(trio, shared[None, ..., None], axis=3)[..., 0].clip(min=0)
    jump = divide(losses[1], np.sqrt(losses[0]) * np.sqrt(losses[2]))
    # On the log scale, the losses are nearer to no jump than to the premium's.
    halfway = np.sqrt(np.where(is_odd, own, 1.0) / between)
    is_odd &= np.where(halfway > 1, jump < halfway, jump > halfway)
    repaired, marks = premium.copy(), np.zeros(premium.shape, dtype=bool)
    repaired[:, 1:-1], marks[:, 1:-1] = np.where(is_odd, between, own), is_odd
    return repaired, marks
