"""A book as arrays, and the amounts and volumes that the model can take from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, Ints, divide, without_residue
from panelcred.mixed.field.fitting import sum_by_pool
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.sense.evidence import median
from panelcred.triangle.arrays import TriangleArrays

OTHER_UNIT = 30  # times the pool's loss ratio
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
        return sum_by_pool(values, self.pools)[self.pools]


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
    has_some = np.asarray((outstanding > 0).any(axis=(1, 2)))
    outstanding[~has_some | (book.pool_totals(has_some) < 2)] = np.nan
    return outstanding


def read_premium(
    book: Book, netted: Floats, outstanding: Floats | None
) -> tuple[Floats, Bools, Bools]:
    """Give each origin's volume, and mark the premiums that were repaired and the stand-ins.

    An origin with no positive premium gets a stand-in if it has losses. It also does if its premium
    is only missing and the year before has losses, since it may just be too young to have paid.
    """
    paid = book.paid
    given = np.full(paid.shape[:2], np.nan) if paid.exposure is None else paid.exposure
    premium, repaired = repair_premium(np.where(given > 0, given, 0.0), netted)
    latest = np.nan_to_num(np.fmax.reduce(netted, axis=2))
    developed = _developed(book, netted)
    premium[_is_other_unit(book, latest, premium * developed)] = 0.0
    held = np.zeros(latest.shape)
    if outstanding is not None:
        held = np.nan_to_num(np.take_along_axis(outstanding, paid.latest_at[..., None], 2)[..., 0])
    months_later = paid.grid.starts - paid.grid.starts[:, None]
    follows_losses = latest @ ((months_later > 0) & (months_later <= 12)) > 0
    is_written = (latest > 0) | (held > 0) | (np.isnan(given) & follows_losses)
    stands_in = (premium == 0) & is_written & (paid.latest_at >= 0)
    if stands_in.any():
        developed = developed * ((premium > 0) | stands_in)
        near = _NEIGHBOUR ** (abs(months_later) / 12)
        ultimate = latest + (1 - developed) * divide(latest @ near, developed @ near, 0.0)
        ultimate = np.where(latest > 0, ultimate, np.maximum(ultimate, held))
        ratios = _loss_ratios(book, latest * (premium > 0), premium * developed)
        premium = np.where(stands_in, ultimate / ratios[:, None], premium)
    return premium, repaired & ~stands_in & (premium > 0), stands_in & (premium > 0)


def _developed(book: Book, netted: Floats) -> Floats:
    """Give the share of each origin that is paid, by its pool's chain ladder."""
    is_link = ~np.isnan(np.diff(netted))
    earlier, later = (
        book.pool_totals(np.where(is_link, part, 0.0).sum(axis=1))
        for part in (netted[..., :-1], netted[..., 1:])
    )
    steps = with_tail_column(np.where(earlier > 0, divide(earlier, later), 1.0), 1.0)
    shares = steps[:, ::-1].cumprod(axis=1)[:, ::-1]
    developed = np.take_along_axis(shares, book.paid.latest_at, axis=1)
    return np.where(book.paid.latest_at >= 0, developed, 0.0)


def _is_other_unit(book: Book, losses: Floats, used_up: Floats) -> Bools:
    """Mark the segments whose usual loss ratio is too far above the pool's to be of the same kind.

    The robust fit would take all their payments for outliers. Medians ignore a few large claims.
    A ratio far below is left alone, since a small segment may well have almost no losses.
    """
    usual = median(divide(losses, used_up))
    usual = np.where(usual > 0, usual, np.nan)
    of_pool = pd.Series(usual).groupby(book.pools).transform("median").to_numpy()
    return np.asarray(usual > OTHER_UNIT * of_pool)


def _loss_ratios(book: Book, losses: Floats, used_up: Floats) -> Floats:
    """Give each segment's Cape Cod ratio, or else its pool's, or else 1."""
    losses, used_up = losses.sum(axis=1), used_up.sum(axis=1)
    own, of_pool = (
        divide(losses, used_up),
        divide(book.pool_totals(losses), book.pool_totals(used_up)),
    )
    return np.select([own > 0, of_pool > 0], [own, of_pool], 1.0)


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
