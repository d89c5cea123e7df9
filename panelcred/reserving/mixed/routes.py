"""The two routes to a reserve: payments on premium, and payments on what is outstanding."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide, times
from panelcred.mixed.field.fitting import fit_field, sum_by_pool
from panelcred.mixed.field.model import FieldFit, FieldPrior
from panelcred.reserving.credible.pooling import last_ages
from panelcred.reserving.mixed.bias import Smearing
from panelcred.reserving.mixed.preparing import Book, net_paid, read_outstanding, read_premium
from panelcred.reserving.mixed.priors import OUTSTANDING_PERSISTENCE, Priors, Spreads, field_prior
from panelcred.reserving.mixed.record import Routes
from panelcred.reserving.mixed.years import Years, smooth_rates

_FIRST_NOISE = 0.25  # the first year's payments are many and small
_OWN_SHARE = 0.9  # of the volume outstanding; the rest is what the paid route has still to pay
_STAND_IN_SPREAD = 0.5  # a further standard deviation of an origin that has no premium


@dataclass(frozen=True, eq=False)
class _Payments:
    """A book's payments by segment, origin and period, and how a period divides among its cells.

    `known` is the share of a period that its `amounts` cover, and `due` the share that falls
    within the pool's ages. `shares` is by cell, and zero after those ages.
    """

    years: Years
    pools: Ints
    amounts: Floats
    known: Floats
    due: Floats
    shares: Floats

    def on_cells(self, by_period: Floats) -> Floats:
        """Divide whole periods' amounts among their cells."""
        return self.shares * self.years.on_cells(by_period)


@dataclass(frozen=True, eq=False)
class _Model:
    """One fit on the yearly points, read by segment, origin and period.

    `tilts` say how the origins of one year differ, and are NaN where the pool shows no rate.
    """

    years: Years
    fit: FieldFit
    smearing: Smearing
    tilts: Floats

    @classmethod
    def of(
        cls, payments: _Payments, amounts: Floats, volumes: Floats, tilts: Floats, prior: FieldPrior
    ) -> _Model:
        """Fit the amounts that are known, and have a positive volume."""
        years, used = payments.years, np.isfinite(amounts) & (volumes > 0)
        top, bottom = (
            years.by_row(np.where(used, part, 0.0)).reshape(len(used), -1)
            for part in (amounts, volumes * tilts)
        )
        fit = fit_field(top, bottom, payments.pools, prior)
        return cls(years, fit, Smearing.of(fit, top, bottom), tilts)

    def means(self, volumes: Floats, period: int) -> Floats:
        """Give the expected amounts of one period, on volumes by segment and origin."""
        points, rows = slice(period, None, self.tilts.shape[2]), self.years.rows
        fitted = times(volumes, self.tilts[..., period]) * self._rates[:, points][:, rows]
        lift = self.smearing.factors(self.years.by_row(np.nan_to_num(fitted)), points)
        return np.asarray(fitted * lift[:, rows])

    @cached_property
    def _rates(self) -> Floats:
        return self.fit.rates


def fit_routes(book: Book, priors: Priors) -> Routes:
    """Fit a book at its own valuation. For an earlier one, pass ``book.until(...)``."""
    paid, pools, years = book.paid, book.pools, Years.of(book.paid.grid)
    netted, outstanding = net_paid(paid), read_outstanding(book)
    increments = np.diff(netted, prepend=0.0)
    premium, repaired, stands_in = read_premium(book, netted, outstanding)
    shares, tilts = years.timing(increments, premium, pools)
    last = last_ages(paid, pools)
    shares = shares[pools] * (np.arange(paid.shape[2]) <= last[:, None, None])
    amounts, known = (
        years.totals(np.where(np.isnan(increments), 0.0, part)) for part in (increments, shares)
    )
    payments = _Payments(years, pools, amounts, known, years.totals(shares), shares)

    share_standing_in = divide(years.by_row(premium * stands_in), years.by_row(premium), 0.0)
    tilts = _about_one(tilts, years.columns)[pools]
    prior = field_prior(
        priors.paid, years.ages, years.columns, _STAND_IN_SPREAD * share_standing_in, _FIRST_NOISE
    )
    model = _Model.of(payments, amounts, premium[..., None] * known, tilts, prior)
    expected = np.stack([model.means(premium, at) for at in range(len(years.ages))], axis=2)
    by_cell = payments.on_cells(expected)

    through, left, informed = None, None, np.zeros(premium.shape, dtype=bool)
    if outstanding is not None:
        by_period, left = _through_outstanding(payments, outstanding, expected, priors)
        informed = np.asarray((paid.future & ~np.isnan(years.on_cells(by_period))).any(axis=2))
        through = payments.on_cells(np.where(np.isnan(by_period), expected, by_period))
        at_last = np.take_along_axis(outstanding, last[:, None, None], axis=2)[..., 0]
        left = np.where(np.isnan(at_last), left, at_last)
    return Routes(
        paid=by_cell,
        outstanding=through,
        pool=by_cell * np.exp(-model.fit.field[:, years.points]),
        future=paid.future,
        premium=premium,
        repaired=repaired,
        stands_in=stands_in,
        informed=informed,
        left=left,
        last=last,
        points=years.points,
        fit=model.fit,
    )


def _through_outstanding(
    payments: _Payments, outstanding: Floats, expected: Floats, priors: Priors
) -> tuple[Floats, Floats]:
    """Roll what is outstanding forward, a year at a time.

    Returns each period's payments, and what is left at the last age. Both are NaN where nothing
    is known to roll forward, or the pool does not show how.
    """
    closing, due = payments.years.at_close(outstanding), payments.due
    through, held = np.full(expected.shape, np.nan), closing[..., 0]
    if payments.years.columns[-1] == 0:
        return through, np.full(held.shape, np.nan)
    to_come = (expected * due)[..., :0:-1].cumsum(axis=2)[..., ::-1]
    volumes = _OWN_SHARE * closing[..., :-1] + (1 - _OWN_SHARE) * to_come
    paid_on = volumes * payments.known[..., 1:]
    payout = _on_opening(payments, payments.amounts[..., 1:], paid_on, priors.payout)
    carry = _on_opening(payments, closing[..., 1:], volumes, priors.carry)
    for step in range(volumes.shape[2]):
        volume = _OWN_SHARE * held + (1 - _OWN_SHARE) * to_come[..., step]
        through[..., step + 1] = payout.means(volume, step)
        carried = held + times(due[..., step + 1], carry.means(volume, step) - held)
        held = np.where(np.isnan(closing[..., step + 1]), carried, closing[..., step + 1])
    return through, held


def _on_opening(payments: _Payments, amounts: Floats, volumes: Floats, spreads: Spreads) -> _Model:
    """Fit each period's amounts on the volume that it opens with.

    A period in which the pool has no example gets no rate, since smoothing alone can run away.
    """
    years, pools = payments.years, payments.pools
    columns = years.columns[1:] - 1
    examples = sum_by_pool((np.isfinite(amounts) & (volumes > 0)).sum(axis=1), pools)
    tilts = np.where(examples[:, None, columns] > 0, 1.0, np.nan)
    if years.grid.origin_months < 12:  # the origins of a year then open a period at different ages
        rates = smooth_rates(amounts, volumes, years.closes[:, :-1], pools)
        tilts = tilts * _about_one(rates, columns)
    loose = np.zeros((len(pools), years.rows[-1] + 1))
    prior = field_prior(spreads, years.ages[:-1], columns, loose, 1.0, OUTSTANDING_PERSISTENCE)
    return _Model.of(payments, amounts, volumes, tilts[pools], prior)


def _about_one(rates: Floats, columns: Ints) -> Floats:
    """Keep how the origins of a year differ, and leave their common level to the pool's effects."""
    return divide(rates, rates.mean(axis=1, keepdims=True)[..., columns], 1.0)
