"""The distribution of the error in any sum of future payments, calibrated on the replays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from panelcred.core.arrays import Bools, Floats, Ints, divide, times
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.credible.calibration import FEW_CASES, REPLAY_SHARES, ErrorLaw
from panelcred.reserving.mixed.record import Routes

# Normal priors for the parameters of `_law`, and their bounds. A book with no replays gets the
# means, which are rounded from Schedule P as at 2006.
_MEANS, _SPREADS, _LOWEST, _HIGHEST = np.transpose(
    [
        (0.1, 0.3, -5.0, 3.0),  # log scale
        (0.5, 0.3, -1.5, 1.5),  # skew
        (1.0, 1.0, -2.0, 2.0),  # its slope in the noisiness, se / (se + mean)
        (-0.4, 0.3, -3.0, 0.0),  # log tail: with a heavier one, a few cases would set the se
        (0.0, 1.0, -5.0, 3.0),  # log multiple of the variance between the routes
        (0.0, 0.15, -0.5, 0.5),  # the power of the span in the model's error
    ]
)
_POOL_SPREAD = 0.1  # of a pool's log scale about the book's
_USUAL_NOISINESS = 0.25
_USUAL_SPAN = 2.0
_OVERLAP = 2  # replays share their later payments, so this many cases count as one
# A law does worse on new outcomes than on those that it was fitted to. This much more width made
# 90% intervals hold 90% on Schedule P's valuations of 2002 to 2006.
_UNSEEN = 1.08
_FAR = 5.0  # model errors, within which no case is taken for wild
_CELLS_AT_ONCE = 4_000_000


class Forecast(NamedTuple):
    """A sum of future payments: its mean, its model variance, and that between the routes.

    `span` is about how many calendar years it covers. Where incurred tells how much will be paid
    but not when, one year's error is undone in another, so a longer sum is the surer.
    """

    mean: Floats
    variance: Floats
    between: Floats
    span: Floats

    @classmethod
    def of(cls, routes: Routes, weight: float, shares: Floats | Bools) -> Forecast:
        """Sum share × payment by segment. Any axes before the segments' are further sums."""
        counted: Floats = np.where(routes.future, shares[..., : routes.future.shape[2]], 0.0)
        means = np.where(routes.future, routes.blend(weight), 0.0)
        mean, gap = (
            times(counted, cells).sum(axis=(-2, -1))
            for cells in (means, routes.blend(1.0) - routes.blend(0.0))
        )
        # The variance is the paid route's. The replays correct this first guess at incurred's help.
        saved = weight / 2 * routes.informed.any(axis=1)
        means = np.nan_to_num(means)
        variance = np.where(np.isnan(mean), np.nan, (1 - saved) * routes.variance(means, counted))
        return cls(mean, variance, weight * (1 - weight) * gap**2, routes.span(means * counted))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The laws of two kinds of segment: the usual, and the sparse.

    Attributes
    ----------
    cases : ndarray
        By kind, how many outcomes the law was learned from.
    params : ndarray
        By kind, the parameters of the law and then a log scale for each pool.
    is_sparse : ndarray of bool
        Each segment's kind.
    """

    cases: Ints
    params: Floats
    is_sparse: Bools


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of a blend of the routes. They leave out any tail.

    `shares` are by segment, origin and development, or broadcast to that, and may have a last
    column for the tail. Any axes before the segments' stand for several sums.
    """

    routes: Routes
    weight: float
    calibration: Calibration

    @property
    def facts(self) -> dict[str, str]:
        """What a summary says of the errors."""
        outcomes = self.calibration.cases[np.unique(self._kinds)].sum()
        return {"Errors": f"learned from {outcomes:,} earlier outcomes"}

    def remarks(self, tails: Floats) -> list[Remark]:
        """Say what the errors lack. `tails` are the amounts after the last age, by origin."""
        future = self.routes.future
        reserve = np.where(future, self.routes.blend(self.weight), 0.0).sum(axis=(1, 2))
        lower = reserve + self.law(future).quantiles(np.array([0.05]))[:, 0]
        return [
            Remark(
                "Its error is so large that the 5% quantile of its payments is below zero. The "
                "fitted distribution has no floor, so read the low quantiles as about nil.",
                lower < 0,
                kind="negative_quantile",
            ),
            Remark(
                "Earlier valuations give few outcomes to learn from, so the width and skew of the "
                "errors lean on defaults taken from US insurers.",
                self.calibration.cases[self._kinds] < FEW_CASES,
                kind="few_outcomes",
            ),
            Remark(
                "The errors allow for no uncertainty in the tail.",
                np.asarray((abs(tails) > 0).any(axis=1)),
                kind="tail_without_error",
            ),
        ]

    def law(self, shares: Floats | Bools) -> ErrorLaw:
        """Give the law of the outcome less the estimate, for each segment's Σ share × payment."""
        params, pools = self.calibration.params, self.routes.fit.pools
        forecast = Forecast.of(self.routes, self.weight, shares)
        own = params[self._kinds, len(_MEANS) + pools] + np.log(_UNSEEN)
        return _law(params[self._kinds, : len(_MEANS)].T, own, forecast)

    def of_groups(self, shares: Floats | Bools, groups: Ints) -> Floats:
        """Give the standard errors by segment and group. `groups` numbers the cells from 0."""
        numbers, step = np.arange(groups.max() + 1), max(_CELLS_AT_ONCE // self.routes.paid.size, 1)
        errors = [
            self.law(shares * (groups == some[:, None, None, None])).root_mean_square
            for some in np.split(numbers, numbers[step::step])
        ]
        return np.concatenate(errors).T

    def column(self, shares: Floats | Bools | None = None) -> Column:
        """Give the standard errors by origin and in total, by default of all future payments."""
        shares = self.routes.future if shares is None else shares
        origins = np.arange(self.routes.future.shape[1])[:, None]
        return Column(self.of_groups(shares, origins), self.law(shares).root_mean_square)

    @property
    def _kinds(self) -> Ints:
        return self.calibration.is_sparse[: len(self.routes.future)].astype(int)


def calibrate(
    replays: Sequence[tuple[Floats, Forecast, Bools]], pools: Ints, is_sparse: Bools
) -> Calibration:
    """Fit the laws to each replay's outcomes, forecasts and sparse segments.

    A sparse segment has rare but large errors, which would distort the law of the others.
    """
    rows = [np.array([actual, *forecast, pools, kind]) for actual, forecast, kind in replays]
    cases = np.hstack([np.zeros((7, 0)), *rows])
    cases = cases[:, np.isfinite(cases).all(axis=0) & (cases[2] > 0)]
    kinds = [cases[:-1, cases[-1] == kind] for kind in (0, 1)]
    params = [_most_likely(kind, pools.max() + 1) for kind in kinds]
    return Calibration(np.array([kind.shape[1] for kind in kinds]), np.array(params), is_sparse)


def _most_likely(cases: Floats, n_pools: int) -> Floats:
    actual, mean, variance, between, span, pools = cases
    # In units of the model's error, the search is the same in any currency.
    se, at, shared = np.sqrt(variance), pools.astype(int), len(_MEANS)
    errors, forecast = (actual - mean) / se, Forecast(mean / se, se / se, between / variance, span)
    # One wild cell spoils a case in each replay, and must not widen every other segment's errors.
    most = max(2 * np.sort(abs(errors))[: -len(REPLAY_SHARES)].max(initial=0), _FAR)
    errors = errors.clip(-most, most)

    def deviances(params: Floats, own: Floats) -> Floats:
        return _law(params, own, forecast).deviance(errors) / _OVERLAP

    def loss(params: Floats) -> tuple[float, Floats]:
        # Each case has one pool, so one difference gives the slopes of all the pools' scales.
        common, own, step = params[:shared], params[shared:][at], 1e-5
        slopes = [
            (deviances(common + move, own) - deviances(common - move, own)).sum()
            for move in step * np.eye(shared)
        ]
        by_case = deviances(common, own + step) - deviances(common, own - step)
        gradient = np.r_[slopes, np.bincount(at, by_case, n_pools)] / (2 * step)
        away = (params - start) / spreads
        return deviances(common, own).sum() + away @ away, gradient + 2 * away / spreads

    start, spreads = np.r_[_MEANS, np.zeros(n_pools)], np.r_[_SPREADS, [_POOL_SPREAD] * n_pools]
    bounds = [*zip(_LOWEST, _HIGHEST, strict=True), *[(-3, 3)] * n_pools]
    options = {"ftol": 1e-14, "gtol": 1e-7}
    best = optimize.minimize(
        loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return np.asarray(best.x)


def _law(params: Floats, pool_scale: Floats, forecast: Forecast) -> ErrorLaw:
    """Give a law with a mean of zero, and more skew the noisier the sum."""
    log_scale, skew, skew_slope, log_tail, log_between, span_power = params
    se = np.sqrt(forecast.variance) * (forecast.span / _USUAL_SPAN) ** span_power
    noisiness = divide(se, se + abs(forecast.mean), 0.0) - _USUAL_NOISINESS
    unit = np.sqrt(se**2 + np.exp(log_between) * forecast.between)
    unit *= np.exp(log_scale + pool_scale)
    return ErrorLaw.centred(unit, skew + skew_slope * noisiness, np.exp(log_tail))
