"""A pooled book's credible pattern and ultimates, and their errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide, times
from panelcred.core.progress import tick
from panelcred.reserving.base.cash_flows import payments
from panelcred.reserving.base.outcomes import later_payments
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import Column, with_tail_column
from panelcred.reserving.chain_ladder.averaging import Averaging
from panelcred.reserving.chain_ladder.development import (
    Development,
    extend_factors,
    shares_developed,
)
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.reserving.credible.calibration import (
    REPLAY_SHARES,
    Calibration,
    calibrate,
    is_sparse,
)
from panelcred.reserving.credible.factors import CredibleFactors, credible_factors
from panelcred.reserving.credible.pooling import last_ages
from panelcred.reserving.credible.ratios import CredibleRatios, credible_ratios, dispersions
from panelcred.reserving.mack.errors import MackModel
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle


def credible_development(
    book: Triangle, pools: Ints, selection: Selection
) -> tuple[Development, CredibleFactors]:
    """Shrink the factors, and develop every segment as far as its pool's data goes."""
    cumulative = book.arrays.cumulative
    weights = Averaging.of(book, selection).weights
    too_few = np.zeros(weights.shape[::2], dtype=bool)
    links = Links.of(
        cumulative, weights * (cumulative[..., :-1] > 0) * (cumulative[..., 1:] >= 0), 1.0
    )
    credible = credible_factors(links, pools)
    last = last_ages(book.arrays, pools)
    return extend_factors(book, selection, links, credible.factors, last, too_few), credible


@dataclass(frozen=True, eq=False)
class CredibleModel:
    """A pattern, and each origin's credible `level`. The reserve is its undeveloped share."""

    book: Triangle
    development: Development
    credible: CredibleFactors
    ratios: CredibleRatios
    developed: Floats
    level: Floats

    @classmethod
    def of(cls, book: Triangle, pools: Ints, selection: Selection) -> CredibleModel:
        """Fit the pattern, and then the loss ratios."""
        development, credible = credible_development(book, pools, selection)
        shares = shares_developed(development.factors)
        developed = np.take_along_axis(shares, book.arrays.latest_at, axis=1)
        exposure = (
            np.full(developed.shape, np.nan)
            if book.arrays.exposure is None
            else book.arrays.exposure
        )
        dispersion = dispersions(
            credible.sigma2, credible.factors, shares[:, :-2], development.links.counts
        )
        used = np.where(developed > 0, exposure * developed, 0.0)
        ratios = credible_ratios(book.arrays.latest, used, dispersion, pools)
        own, expected = divide(book.arrays.latest, developed), ratios.expected[:, None] * exposure
        # An origin with no losses and no exposure has an ultimate of zero, even if a factor is
        # undefined.
        own[(book.arrays.latest == 0) & ~(exposure > 0)] = 0
        return cls(
            book,
            development,
            credible,
            ratios,
            developed,
            ratios.z * own + times(1 - ratios.z, expected),
        )

    @property
    def path(self) -> Floats:
        """The cumulative values that each origin's level implies."""
        return times(
            self.level[..., None], shares_developed(self.development.timed_factors)[:, None]
        )

    @property
    def increments(self) -> Floats:
        """The amount expected in each future cell and in the tail."""
        shares = np.diff(shares_developed(self.development.timed_factors), prepend=0.0)
        level = self.level[..., None]
        return np.where(
            self.book.arrays.future_and_tail & (level != 0), times(shares[:, None], level), 0.0
        )

    def errors(self) -> MackModel:
        """Return Mack's model along `path`, with the credible factors' errors."""
        inside = self.development.before_tail
        sigma2, variance = (
            np.where(inside, with_tail_column(part), 0.0)
            for part in (self.credible.sigma2, self.credible.factor_variance)
        )
        ahead = self.book.arrays.future_and_tail[..., 1:] & inside[:, None]
        return MackModel(self.path, ahead, self.development.timed_factors, sigma2, variance, 1.0)


def exposure_to_drift(increments: Floats, grid: Grid, payout: Payout | None = None) -> Column:
    """Return the standard deviation of summed payments whose level drifts.

    The drift is a random walk with a yearly variance of 1.
    """
    ahead = grid.periods_ahead
    unpaid = increments[..., ::-1].cumsum(axis=2)[..., ::-1]
    spans = np.diff(ahead, prepend=0)
    by_origin = (unpaid**2 * spans).sum(axis=2)
    if payout is not None:
        later = payout.unpaid[:, 1:] ** 2 @ np.diff(payout.periods(grid)).T
        by_origin += increments[..., -1] ** 2 * later
    by_period = payments(increments, grid, payout)[:, ::-1].cumsum(axis=1)
    squares = by_origin, (by_period**2).sum(axis=1)
    return Column(*(np.sqrt(part / grid.steps_a_year) for part in squares))


def learn_errors(book: Triangle, pools: Ints, selection: Selection) -> Calibration:
    """Fit the book as it stood at earlier valuations, and learn from what was paid since.

    Sparse segments, which have a cumulative value of zero or less, have rare but large errors.
    Their distribution is learned apart, so that it does not distort that of the others.
    """
    grid = book.arrays.grid
    first = grid.start + grid.first_age
    diagonals = (grid.valuation - first) // grid.dev_months + 1
    cases = [np.zeros((4, 0))]
    for kept in {round(share * diagonals) for share in REPLAY_SHARES} - {0, 1, diagonals}:
        tick()
        earlier = Triangle(book.arrays.until(first + (kept - 1) * grid.dev_months))
        model = CredibleModel.of(earlier, pools, selection)
        window, actual = later_payments(earlier, book, model.development.last)
        expected = np.where(window, model.increments, 0.0)
        se = np.sqrt(np.add(*model.errors().of_sum(1.0 * window)))
        exposed = exposure_to_drift(expected, earlier.arrays.grid).total
        cases.append(
            np.array(
                [
                    actual - expected.sum(axis=(1, 2)),
                    se,
                    exposed,
                    is_sparse(earlier.arrays.cumulative),
                ]
            )
        )
    known = np.hstack(cases)
    counts, params = zip(*(calibrate(*known[:3, known[3] == kind]) for kind in (0, 1)), strict=True)
    kinds = is_sparse(book.arrays.cumulative).astype(int)
    return Calibration(np.array(counts)[kinds], np.column_stack(params)[:, kinds])
