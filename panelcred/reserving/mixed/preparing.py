"""A book as arrays, and the amounts and volumes that the model can take from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide, without_residue
from panelcred.mixed.field.fitting import sum_by_pool
from panelcred.reserving.base.projection import with_tail_column
from panelcred.triangle.arrays import TriangleArrays

_NEIGHBOUR = 0.5  # what an origin a year away counts for in a stand-in for premium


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

    def pool_totals(self, values: Floats | Bools) -> Floats:
        """Give each segment its pool's total."""
        return sum_by_pool(1.0 * values, self.pools)[self.pools]


def net_paid(paid: TriangleArrays) -> Floats:
    """Give the cumulative values, with each recovery taken off the payments just before it."""
    lowest_ahead = np.fmin.accumulate(paid.cumulative[..., ::-1], axis=2)[..., ::-1]
    return np.where(np.isnan(paid.cumulative), np.nan, np.maximum(lowest_ahead, 0.0))


def read_outstanding(book: Book) -> Floats | None:
    """Give incurred less paid, or zero if that is more.

    It is NaN for a segment that never has any, since its incurred losses then only repeat the paid,
    and for the only segment of a pool that has some, which has no other to learn their worth from.
    """
    if book.incurred is None:
        return None
    incurred = book.incurred.cumulative
    outstanding = np.maximum(without_residue(incurred - book.paid.cumulative, abs(incurred)), 0.0)
    has_some = (outstanding > 0).any(axis=(1, 2))
    outstanding[~has_some | (book.pool_totals(has_some) < 2)] = np.nan
    return outstanding


def read_premium(book: Book, netted: Floats) -> tuple[Floats, Bools, Bools]:
    """Give each origin's volume, and mark the premiums that were repaired and the stand-ins."""
    given = book.paid.exposure
    premium = np.zeros(netted.shape[:2]) if given is None else np.where(given > 0, given, 0.0)
    premium, repaired = repair_premium(premium, netted)
    latest = np.nan_to_num(np.fmax.reduce(netted, axis=2))
    stands_in = (premium == 0) & (latest > 0)
    if stands_in.any():
        premium = np.where(stands_in, _stand_ins(book, premium, netted, latest), premium)
    return premium, repaired, stands_in


def _stand_ins(book: Book, premium: Floats, netted: Floats, latest: Floats) -> Floats:
    """Give the premium that would suit each origin's losses, on its pool's chain ladder."""
    is_link = ~np.isnan(np.diff(netted))
    earlier, later = (
        book.pool_totals(np.where(is_link, part, 0.0).sum(axis=1))
        for part in (netted[..., :-1], netted[..., 1:])
    )
    steps = with_tail_column(np.where(earlier > 0, divide(earlier, later), 1.0), 1.0)
    shares = steps[:, ::-1].cumprod(axis=1)[:, ::-1]
    developed = np.take_along_axis(shares, book.paid.latest_at, axis=1) * (latest > 0)
    starts = book.paid.grid.starts
    near = _NEIGHBOUR ** (abs(starts[:, None] - starts) / 12)
    ultimate = latest + (1 - developed) * divide(latest @ near, developed @ near, 0.0)
    losses, used_up = (latest * (premium > 0)).sum(axis=1), (premium * developed).sum(axis=1)
    of_pool = divide(book.pool_totals(losses), book.pool_totals(used_up), 1.0)
    return np.asarray(ultimate / np.where(losses > 0, divide(losses, used_up), of_pool)[:, None])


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
    losses = np.take_along_axis(trio, shared[None, ..., None], axis=3)[..., 0]
    jump = divide(losses[1], np.sqrt(losses[0]) * np.sqrt(losses[2]))
    # On the log scale, the losses are nearer to no jump than to the premium's.
    halfway = np.sqrt(np.where(is_odd, own, 1.0) / between)
    is_odd &= np.where(halfway > 1, jump < halfway, jump > halfway)
    repaired, marks = premium.copy(), np.zeros(premium.shape, dtype=bool)
    repaired[:, 1:-1], marks[:, 1:-1] = np.where(is_odd, between, own), is_odd
    return repaired, marks
