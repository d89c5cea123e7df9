"""What an origin's payments to date say about its number of claims.

The number of claims M has a mean and a dispersion, its variance over its mean. It is binomial,
Poisson or negative binomial as the dispersion is below, at or above 1. Given M, the number of
payments to date is Poisson with mean M times `rate`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from panelcred.core.arrays import Bools, Floats, Ints, divide, sum_by
from panelcred.core.progress import tick

_NEGLIGIBLE = -45.0
_MOST_TERMS = 1_000_000
_LINEAR_FROM = 1_000.0
_WHOLE_COUNTS = 80
_ROOT_STEPS = (0.04, 0.25)


class _Origins(NamedTuple):
    mean: Floats
    dispersion: Floats
    rate: Floats
    payments: Floats

    def take(self, which: Bools | Ints) -> _Origins:
        return _Origins(*(part[which] for part in self))

    @property
    def trials(self) -> Floats:
        """The most claims that there can be."""
        return np.rint(divide(self.mean, np.maximum(1 - self.dispersion, 0), np.inf))

    def log_step(self, claims: Floats) -> Floats:
        """Give log P(M = m + 1 | payments) / P(M = m | payments), which falls as m rises."""
        is_inside = (claims >= 1) & (claims < self.trials)
        m = np.maximum(claims, 1)
        prior = (self.mean + (self.dispersion - 1) * m) / (self.dispersion * (m + 1))
        step = np.log(np.where(is_inside, prior, 1)) - self.rate + self.payments * np.log1p(1 / m)
        return np.where(is_inside, step, np.where(claims < 1, np.inf, -np.inf))


def posterior(
    mean: ArrayLike, dispersion: ArrayLike, rate: ArrayLike, payments: ArrayLike
) -> tuple[Floats, Floats]:
    """Give the mean and variance of the number of claims, given the payments; NaN for NaN."""
    parts = np.broadcast_arrays(*(np.asarray(x, float) for x in (mean, dispersion, rate, payments)))
    origins = _Origins(*parts)
    is_known = np.isfinite(parts).all(axis=0)
    # With no payments, the posterior is in the prior's family, and has a closed form.
    survival = np.exp(-origins.rate)
    scale = origins.dispersion * -np.expm1(-origins.rate) + survival
    claims = np.where(is_known, origins.mean * divide(survival, scale, 1.0), np.nan)
    variance = np.asarray(claims * divide(origins.dispersion, scale, 0.0))
    is_summed = is_known & (origins.payments > 0) & (origins.mean * origins.dispersion > 0)
    some = origins.take(is_summed)
    _, claims[is_summed], variance[is_summed] = _moments(some, _mode(some))
    return claims, variance


def _mode(origins: _Origins) -> Floats:
    low, high = np.zeros_like(origins.mean), np.ceil(origins.mean)
    while (rises := origins.log_step(high) > 0).any():
        high = np.where(rises, 2 * high, high)
    for _ in range(int(np.log2(high.max(initial=1))) + 1):
        middle = np.floor((low + high) / 2)
        rises = origins.log_step(middle) > 0
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    return high


def _moments(origins: _Origins, mode: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the total weight, counting the mode's as 1, and the mean and variance.

    Neighbours' ratios avoid the logarithms of large factorials, and moments about the mode avoid
    the difference of two large squares.
    """
    total, first, second = _side(origins, mode, 1) + _side(origins, mode, -1)
    total = total + 1
    shift = first / total
    return total, mode + shift, second / total - shift**2


def _side(origins: _Origins, mode: Floats, sign: int) -> Floats:
    """Sum weights times powers 0 to 2 of the distance from the mode, until they are negligible."""
    sums, level = np.zeros((3, len(mode))), np.zeros(len(mode))
    left, done = np.arange(len(mode)), 0
    while len(left):
        tick()
        width = max(min(16 + done // 2, _MOST_TERMS // len(left)), 1)
        offsets = sign * np.arange(done + 1.0, done + width + 1)
        steps = origins.take(left).log_step(mode[left] + offsets[:, None] - (sign > 0))
        logs = level[left] + sign * steps.cumsum(axis=0)
        sums[:, left] += offsets ** np.arange(3)[:, None] @ np.exp(logs)
        level[left], done = logs[-1], done + width
        left = left[logs[-1] > _NEGLIGIBLE]
    return sums


def mean_posterior_variance(mean: Floats, dispersion: Floats, rate: Floats) -> Floats:
    """Average the posterior variance over the numbers of payments that might have been seen.

    The error of the best linear estimate is an upper bound, and stands in where it is so large
    that the two agree to about four digits.
    """
    mean, dispersion, rate = np.broadcast_arrays(mean, dispersion, rate)
    variance = mean * dispersion / (1 + rate * dispersion)
    is_summed = (variance > 0) & (variance < _LINEAR_FROM) & (rate > 0)
    cases = np.column_stack([part[is_summed] for part in (mean, dispersion, rate)])
    cases, case_of = np.unique(cases, axis=0, return_inverse=True)
    averages = [_average(*cases[at : at + 100].T) for at in range(0, len(cases), 100)]
    variance[is_summed] = np.concatenate([[], *averages])[case_of.ravel()]
    return np.asarray(variance)


def _average(mean: Floats, dispersion: Floats, rate: Floats) -> Floats:
    case, payments, widths = _nodes(mean, dispersion, rate)
    origins = _Origins(mean[case], dispersion[case], rate[case], payments)
    mode = _mode(origins)
    total, _, variance = _moments(origins, mode)
    expected = mode * origins.rate
    log_poisson = payments * np.log(expected) - expected - special.gammaln(payments + 1)
    chances = widths * total * np.exp(_log_prior(origins, mode) + log_poisson)
    paying, excess = -np.expm1(-rate), dispersion - 1
    log_none = -mean * np.where(excess == 0, paying, divide(np.log1p(excess * paying), excess))
    if_none = np.exp(log_none) * posterior(mean, dispersion, rate, 0)[1]
    return np.asarray(if_none + sum_by(case, chances * variance, len(mean)))


def _nodes(mean: Floats, dispersion: Floats, rate: Floats) -> tuple[Ints, Floats, Floats]:
    """Give the case, number of payments and weight of each term in a sum over positive numbers.

    Small numbers are taken one by one. The terms of large ones are smooth on the scale of their
    root, so the trapezium rule in the root sums them. A smooth blend joins the two.
    """
    centre = mean * rate
    reach = 9 * np.sqrt(centre * (1 + rate * dispersion))
    low = np.maximum(centre - reach - 10 * rate, 0)
    high = centre + reach + 30 * (1 + rate * np.maximum(dispersion, 1))
    small_case, whole = _ranges(np.maximum(low, 1), np.minimum(high, _WHOLE_COUNTS))
    # The variance peaks where m claims and m + 1 are equally likely, over this width of the root.
    # Peaks narrower than the finest step lie too far from either to have any chance.
    step = np.clip(np.sqrt(np.maximum(low / rate, 1) / rate) / 2, *_ROOT_STEPS)
    large_case, steps = _ranges(np.sqrt(low + 1) / step, np.sqrt(high) / step)
    roots, middle, blend = steps * step[large_case], _WHOLE_COUNTS / 2, _WHOLE_COUNTS / 16
    widths = [
        special.ndtr((middle - whole) / blend),
        special.ndtr((roots**2 - middle) / blend) * 2 * roots * step[large_case],
    ]
    return np.r_[small_case, large_case], np.r_[whole, roots**2], np.concatenate(widths)


def _ranges(low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """List the whole numbers that span each interval, with the interval's position."""
    sizes = np.maximum(np.ceil(high) - np.floor(low) + 1, 0).astype(int)
    case = np.repeat(np.arange(len(low)), sizes)
    return case, np.arange(len(case)) + (np.floor(low) - sizes.cumsum() + sizes)[case]


def _log_prior(origins: _Origins, claims: Floats) -> Floats:
    from scipy import stats

    mean, dispersion = origins.mean, origins.dispersion
    logs = np.asarray(stats.poisson.logpmf(claims, mean))
    at = dispersion < 1
    logs[at] = stats.binom.logpmf(claims[at], origins.trials[at], 1 - dispersion[at])
    at = dispersion > 1
    logs[at] = stats.nbinom.logpmf(claims[at], mean[at] / (dispersion[at] - 1), 1 / dispersion[at])
    return logs
