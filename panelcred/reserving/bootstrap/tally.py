"""What is kept of the draws: each total, and running moments of everything finer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.reserving.base.cash_flows import count_periods
from panelcred.reserving.bootstrap.model import ODPModel
from panelcred.reserving.bootstrap.noise import Plan
from panelcred.reserving.bootstrap.sampler import NEAR_ZERO, Sampler

# Beyond this relative simulation error, a standard deviation rests on about 25 draws or fewer.
MAX_SD_ERROR = 0.1
NEGATIVES = ("pseudo_increments", "denominators", "projected_means", "total_reserves")


class Moments:
    """Sums of powers of draws, taken about the first draw to limit rounding error."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, values: Floats) -> Moments:
        """Take in more draws, which lie along the last axis."""
        if not self._count:
            self._centre, self._sums = values[..., :1].copy(), np.zeros((4, *values.shape[:-1]))
        gaps = values - self._centre
        squares = gaps * gaps
        powers = gaps, squares, squares * gaps, squares * squares
        self._sums += [power.sum(axis=-1) for power in powers]
        self._count += values.shape[-1]
        return self

    @property
    def variance(self) -> Floats:
        """The sample variance."""
        first, second = self._sums[:2] / self._count
        return np.asarray(np.maximum(second - first**2, 0) * self._count / (self._count - 1))

    @property
    def sd_error(self) -> Floats:
        """The standard deviation's relative simulation error, sqrt((kurtosis - 1) / 4n)."""
        first, second, third, fourth = self._sums / self._count
        central = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
        kurtosis = divide(central, (second - first**2) ** 2, 1.0)
        return np.asarray(np.sqrt(np.maximum(kurtosis - 1, 0) / (4 * self._count)))


class Tally:
    """The draws of every segment. Figures by origin have one more column, for the total.

    Attributes
    ----------
    totals : ndarray
        The total reserve, by segment and draw. It is NaN for a segment that cannot be drawn.
    means : ndarray
        The mean payment of each cell, and of the tail.
    variance, process_share, sd_error : ndarray
        By origin: the variance of the draws, the part of it that is process noise, and the
        relative simulation error of its root.
    negatives, chances : ndarray
        By segment and each of `NEGATIVES`: how many were negative, and out of how many.
    near_zero : ndarray of bool
        The steps whose denominator came near zero in some draw.
    """

    def __init__(self, model: ODPModel, plan: Plan) -> None:
        segments, origins, devs = model.triangle.shape
        self.plan = plan
        self.totals = np.zeros((segments, plan.draws))
        self.means = np.zeros((segments, origins, devs + 1))
        self.variance, self.process_share, self.sd_error = np.zeros((3, segments, origins + 1))
        self.period_variance = np.zeros(
            (segments, count_periods(model.triangle.arrays.grid, model.payout))
        )
        self.negatives, self.chances = np.zeros((2, segments, len(NEGATIVES)), dtype=np.int64)
        self.near_zero = np.zeros((segments, devs - 1), dtype=bool)
        self.is_drawn = np.zeros(segments, dtype=bool)
        self.fingerprints: dict[int, int] = {}

    @property
    def is_unstable(self) -> Bools:
        """The segments whose variance is dominated by a few draws with a denominator near zero."""
        return np.asarray(self.near_zero.any(axis=1) & ~(self.sd_error[:, -1] <= MAX_SD_ERROR))

    def record(self, segment: int, model: ODPModel, advance: Callable[[int], None]) -> None:
        """Draw one segment, and keep its totals and moments."""
        sampler, grid = Sampler(model, segment, self.plan), model.triangle.arrays.grid
        to_origins = summing_matrix(sampler.origins, len(grid.origins))
        to_periods = period_shares(model, segment, sampler)
        reserves, expectations, payments = Moments(), Moments(), Moments()
        sums, sizes = np.zeros((2, len(sampler.origins)))
        done = 0
        for chunk in sampler.chunks():
            by_origin = _with_total(to_origins @ chunk.payments)
            totals = by_origin[-1]
            self.totals[segment, done : done + len(totals)] = totals
            reserves.add(by_origin)
            expectations.add(_with_total(to_origins @ chunk.expected))
            payments.add(to_periods @ chunk.payments)
            sums += chunk.payments.sum(axis=1)
            sizes += abs(chunk.expected).sum(axis=1)
            below = chunk.denominators <= 0, chunk.expected < 0, totals < 0
            self.negatives[segment] += [chunk.negative_increments, *map(np.count_nonzero, below)]
            self.near_zero[segment, sampler.steps] |= chunk.denominators.min(axis=1) <= NEAR_ZERO
            done += len(totals)
            advance(len(totals))
        process = sampler.dispersion * _with_total(to_origins @ sizes) / done
        past = np.count_nonzero(abs(model.means[segment]) > 0)
        self.chances[segment] = [done * each for each in (past, len(sampler.steps), len(sums), 1)]
        self.means[segment, sampler.origins, sampler.devs] = sums / done
        self.variance[segment], self.sd_error[segment] = reserves.variance, reserves.sd_error
        self.process_share[segment] = divide(process, process + expectations.variance, 0.0)
        # A tail is drawn whole. Drawn by period, a share s of it would have the noise s, not s².
        timing = abs(to_periods) - to_periods.power(2)
        self.period_variance[segment] = (
            payments.variance + sampler.dispersion * (timing @ sizes) / done
        )
        self.is_drawn[segment], self.fingerprints[segment] = True, sampler.fingerprint


def simulate(model: ODPModel, wanted: Bools, plan: Plan, advance: Callable[[int], None]) -> Tally:
    """Draw the wanted segments one by one, reporting the number of draws in each chunk."""
    tally = Tally(model, plan)
    tally.totals[~wanted & ~model.is_settled] = np.nan
    # A segment that overflows is marked as unstable, and its error is withheld.
    with np.errstate(over="ignore", invalid="ignore"):
        for segment in np.flatnonzero(wanted).tolist():
            tally.record(segment, model, advance)
    return tally


def summing_matrix(groups: Ints, n_groups: int) -> Any:
    """Return the sparse matrix that sums rows by group."""
    from scipy import sparse

    cells = len(groups)
    return sparse.csc_array((np.ones(cells), groups, np.arange(cells + 1)), (n_groups, cells))


def period_shares(model: ODPModel, segment: int, sampler: Sampler) -> Any:
    """Return the sparse matrix of the share of each future cell that is paid in each period."""
    from scipy import sparse

    grid, payout = model.triangle.arrays.grid, model.payout
    shape = count_periods(grid, payout), len(sampler.origins)
    in_tail = sampler.devs == len(grid.devs)
    cells = np.flatnonzero(~in_tail)
    periods, shares = (
        grid.periods_ahead[sampler.origins[cells], sampler.devs[cells]],
        np.ones(len(cells)),
    )
    if payout is not None:
        own = payout.shares[segment % len(payout.shares)]
        periods = np.append(periods, payout.periods(grid)[sampler.origins[in_tail]])
        shares = np.append(shares, np.tile(own, in_tail.sum()))
        cells = np.append(cells, np.flatnonzero(in_tail).repeat(len(own)))
    return sparse.csc_array((shares, (periods - 1, cells)), shape)


def window_variances(sampler: Sampler, shares: Floats, advance: Callable[[int], None]) -> Floats:
    """Draw again, for the variance of the first share of each cell: by origin, then in total."""
    parts, moments = shares[sampler.origins, sampler.devs], Moments()
    to_origins, sizes, done = summing_matrix(sampler.origins, len(shares)), np.zeros(len(parts)), 0
    for chunk in sampler.chunks():
        moments.add(_with_total(to_origins @ (parts[:, None] * chunk.payments)))
        sizes += abs(chunk.expected).sum(axis=1)
        done += chunk.payments.shape[1]
        advance(chunk.payments.shape[1])
    # A share s of a cell has the noise s, where s times a whole draw has only s².
    timing = _with_total(to_origins @ (parts * (1 - parts) * sizes)) / done
    return moments.variance + sampler.dispersion * timing


def _with_total(by_origin: Floats) -> Floats:
    return np.concatenate([by_origin, by_origin.sum(axis=0, keepdims=True)])


def quantile_errors(draws: Floats, levels: Floats) -> Floats:
    """Return the simulation errors of quantiles, from the draws two binomial errors either side.

    An error is NaN if the draws do not reach that far.
    """
    reach = 2 * np.sqrt(levels * (1 - levels) / len(draws))
    low, high = np.quantile(draws, np.clip([levels - reach, levels + reach], 0, 1))
    return np.where((levels > reach) & (levels + reach < 1), (high - low) / 4, np.nan)


def tail_means(draws: Floats, levels: Floats) -> Floats:
    """Average the highest 1 - level of the draws, counting the one at the boundary in part."""
    bounds = np.quantile(draws, levels, method="inverted_cdf")
    excess = [np.maximum(draws - bound, 0).mean() for bound in bounds]
    return np.asarray(bounds + np.array(excess) / (1 - levels))
