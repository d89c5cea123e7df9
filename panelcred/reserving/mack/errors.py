"""Mean squared errors of prediction in Mack's model, for any variance power."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core.arrays import (
    Bools,
    Floats,
    any_along,
    divide,
    segments_adjacent,
    sum_along,
    times,
    zero_unless,
)
from panelcred.reserving.base.projection import Column, with_tail_column
from panelcred.reserving.chain_ladder.development import cumulative_factors
from panelcred.reserving.chain_ladder.links import (
    Power,
    abs_power,
    has_power_zero,
    in_units,
    multipliers,
)


@dataclass(frozen=True, eq=False)
class MackModel:
    """A completed triangle, and what is known of the steps that completed it.

    Attributes
    ----------
    cumulative : ndarray
        By segment, origin and development, ending in the ultimate.
    ahead : ndarray of bool
        The steps that each origin has still to take.
    factors, sigma2, factor_variance : ndarray
        By segment and step.
    power : float or ndarray
        As in `Links`, with the tail as one more step.
    unit : float or ndarray
        As in `Links`: `sigma2` is the variance of a step from this amount.
    tail_reached : ndarray, optional
        If a segment ends early, the share of its tail that is paid by each age. The model keeps
        the tail as one step, and takes these shares as certain.
    """

    cumulative: Floats
    ahead: Bools
    factors: Floats
    sigma2: Floats
    factor_variance: Floats
    power: Power
    unit: Floats | float = 1.0
    tail_reached: Floats | None = None

    @property
    def powers(self) -> Floats:
        """The variance power of each segment and step."""
        return np.broadcast_to(self.power, self.ahead.shape)[:, 0]

    @cached_property
    def _starts(self) -> Floats:
        """The value from which each future step starts, and zero for a past one."""
        return zero_unless(segments_adjacent(self.ahead), self.cumulative[..., :-1])

    @cached_property
    def _step_variances(self) -> Floats:
        """The variance that each future step adds, over sigma²."""
        sizes = abs_power(in_units(self._starts, self.unit), self.power)
        # A past step starts from zero, which only the power 0 turns into a variance.
        return zero_unless(self.ahead, sizes) if has_power_zero(self.power) else sizes

    @cached_property
    def _growth_after(self) -> Floats:
        """The product of the factors after each step."""
        return with_tail_column(cumulative_factors(self.factors)[:, 1:], 1.0)

    @cached_property
    def needed(self) -> Bools:
        """The steps whose sigma enters some origin's error."""
        return any_along(self._step_variances != 0, 1)

    @property
    def reached(self) -> Bools:
        """The steps that some origin takes after it has begun to vary."""
        return np.asarray(np.logical_or.accumulate(self.needed, axis=1))

    @np.errstate(over="ignore", invalid="ignore")
    def of_reserves(self) -> tuple[Column, Column]:
        """Return the process and parameter variance of the reserves."""
        # An unknown sigma leaves the error unknown, even if a later factor is estimated as zero.
        is_unknown = np.isnan(self.sigma2 + self.factor_variance)
        growth = np.where(is_unknown, np.nan, self._growth_after) ** 2
        # All origins have the same slopes here, so each sum of `_variances` is one product.
        process = _over_steps(self._step_variances, segments_adjacent(times(growth, self.sigma2)))
        of_factors = segments_adjacent(times(growth, self.factor_variance))
        parameter = _over_steps(self._starts**2, of_factors)
        shared = times(self._starts.sum(axis=1) ** 2, of_factors).sum(axis=1)
        shared[np.isnan(parameter).any(axis=1)] = np.nan
        return Column(process, process.sum(axis=1)), Column(parameter, shared)

    def of_sum(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return the process and parameter variance of Σ share × increment, for each segment.

        `shares` is by origin and development, the tail included, and may differ by segment. Any sum
        of windows is such a sum.
        """
        process, parameter = self.of_sum_by_origin(shares)
        return process.total, parameter.total

    def of_sum_by_origin(self, shares: Floats) -> tuple[Column, Column]:
        """Return the variances of `of_sum`, with those of each origin's part."""
        return self._variances(self._effects(shares))

    def of_first_shares(self, shares: Floats, prices: Floats | float = 1.0) -> Column:
        """Return the whole variance of what emerges in the first share of each cell.

        If amounts vary alike all through a step of factor f, the part that grows by g has the
        share g (g - 1) / (f (f - 1)) of its process variance. That is more than the square which
        `of_sum` gives it. The tail's shares are certain, as they are there.
        """
        parts = (shares * (1 - shares) * prices**2)[..., 1:-1]
        parts = parts / np.fmax(self.factors[:, None, :-1], 1)
        noise = times(times(parts, self._step_variances[..., :-1]), self.sigma2[:, None, :-1])
        extra = noise.sum(axis=2), noise.sum(axis=(1, 2))
        return Column(*map(np.add, extra, map(np.add, *self.of_sum_by_origin(shares * prices))))

    @np.errstate(over="ignore", invalid="ignore")
    def of_tails(self, shares: Floats) -> Floats:
        """Return the whole variance of Σ share × last column, for shares by segment and origin."""
        process, slopes = self._last_column
        shared = (shares[:, None] @ slopes)[:, 0] ** 2
        parameter = times(shared, self.factor_variance).sum(axis=1)
        return np.asarray(times(shares**2, process).sum(axis=1) + parameter)

    @cached_property
    def _last_column(self) -> tuple[Floats, Floats]:
        """Each origin's process variance in the last column, and its slope in each factor."""
        columns = np.arange(self.cumulative.shape[2])
        effects = self._effects(1.0 * (columns == columns[-1]))
        # An undefined slope comes with an undefined variance, which marks the origins it affects.
        slopes = np.nan_to_num(times(self._starts, effects))
        return self._variances(effects)[0].by_origin, slopes

    def _effects(self, shares: Floats) -> Floats:
        """Give the slope of Σ share × increment in each step's end value."""
        if self.tail_reached is not None:
            paid = np.diff(self.tail_reached, prepend=0.0)[:, None]
            on_tail = (shares * paid).sum(axis=2, keepdims=True)
            shares = np.where(self.tail_reached[:, None] != 0, on_tail, shares)
        effects = np.zeros(self.ahead.shape)
        effect = np.zeros(self.ahead.shape[:2])
        on_cumulative = shares - with_tail_column(shares[..., 1:], 0.0)
        factors = with_tail_column(self.factors, 0.0)
        for step in reversed(range(self.ahead.shape[2])):
            effect = on_cumulative[..., step + 1] + times(effect, factors[:, step + 1, None])
            effects[..., step] = effect
        return effects

    @np.errstate(over="ignore", invalid="ignore")
    def _variances(self, effects: Floats) -> tuple[Column, Column]:
        """Add up the steps' variances. `effects` is the target's slope in each step's end value."""
        # One array serves every step, since on a book a new one costs as much as the arithmetic.
        cells = times(self._step_variances, effects**2)
        process = sum_along(times(cells, self.sigma2[:, None], out=cells), 2)
        slopes = times(self._starts, effects, out=cells)
        shared = times(sum_along(slopes, 1) ** 2, self.factor_variance).sum(axis=1)
        squares = np.square(slopes, out=cells)
        parameter = sum_along(times(squares, self.factor_variance[:, None], out=cells), 2)
        return Column(process, process.sum(axis=1)), Column(parameter, shared)

    @np.errstate(over="ignore", invalid="ignore")
    def of_cells(self, *, cumulative: bool) -> Floats:
        """Return the variance of each cumulative value or increment; zero for a known one."""
        added = times(self._step_variances, self.sigma2[:, None]) + times(
            self._starts**2, self.factor_variance[:, None]
        )
        variances = np.zeros(self.cumulative.shape)
        for step in range(added.shape[2]):
            carried = times(variances[..., step], self.factors[:, step, None] ** 2)
            variances[..., step + 1] = carried + added[..., step]
        before, factors = variances[..., :-1], self.factors[:, None]
        if (reached := self.tail_reached) is not None:
            # Each cell in the tail holds a share of the one step that the model has for it.
            in_tail = reached[:, None, 1:] != 0
            step = in_tail.argmax(axis=2, keepdims=True)
            start, noise, tail = (np.take_along_axis(x, step, 2) for x in (before, added, factors))
            share = (reached[:, 1:] if cumulative else np.diff(reached))[:, None]
            spread = times(start, (cumulative + share * (tail - 1)) ** 2) + times(share**2, noise)
        if not cumulative:
            variances[..., 1:] = times(before, (factors - 1) ** 2) + added
        if reached is not None:
            np.copyto(variances[..., 1:], spread, where=in_tail)
        return variances

    @np.errstate(over="ignore", invalid="ignore")
    def of_revision(self, is_seen: Bools, volume: Floats) -> tuple[Column, Column]:
        """Return the variances of the change in the estimated ultimates, as steps become known.

        This is the linear form of Merz and Wüthrich (2008). The ratios of the steps `is_seen`
        join averages whose denominators are `volume`. An infinite volume marks a
        factor that is never revised, such as the tail.
        """
        # Callers subtract these sums, so their rounding must not depend on the memory order.
        starts, variances = map(np.ascontiguousarray, (self._starts, self._step_variances))
        seen, later = self.ahead & is_seen, np.where(is_seen, 0.0, starts)
        own, noise = np.where(seen, starts, 0.0), np.where(seen, variances, 0.0)
        weights = multipliers(own / self.unit, self.power)
        joining = (weights * own).sum(axis=1, keepdims=True)
        # How far a surprise in the new ratios moves a later origin, through the revised factor.
        revision = times(later, divide(1, volume[:, None] + joining, 0.0))
        spread = (weights * noise * weights).sum(axis=1, keepdims=True)
        total_revision = revision.sum(axis=1, keepdims=True)
        slopes = own + revision * joining

        def over_steps(by_origin: Floats, total: Floats, variance: Floats) -> Column:
            scale = times(self._growth_after**2, variance)[:, None]
            return Column(times(by_origin, scale).sum(axis=2), times(total, scale).sum(axis=(1, 2)))

        process = noise + revision**2 * spread, noise * (1 + total_revision * weights) ** 2
        parameter = slopes**2, slopes.sum(axis=1, keepdims=True) ** 2
        return over_steps(*process, self.sigma2), over_steps(*parameter, self.factor_variance)


def _over_steps(cells: Floats, estimates: Floats) -> Floats:
    """Sum each origin's cells, each `times` its segment's estimate for the step."""
    if np.isinf(estimates).any():
        return sum_along(times(cells, estimates[:, None]), 2)
    is_unknown = np.isnan(estimates)
    sums = np.einsum("sok,sk->so", cells, np.where(is_unknown, 0.0, estimates))
    return np.where(((cells != 0) & is_unknown[:, None]).any(axis=2), np.nan, sums)
