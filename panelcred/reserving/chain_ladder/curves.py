"""Curves through development factors, to be carried past the data."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide

CURVES = ("exponential", "inverse_power", "weibull", "bondy")
_FLAT = 1e-12  # a slope this small is rounding error
_BONDY_RATIOS = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve for each segment's factors f, where t is the age at which a step starts, in steps.

    ============= =================================
    exponential   log(f - 1) = a + b t
    inverse_power log(f - 1) = a + b log t
    weibull       log log(f / (f - 1)) = a + b log t
    bondy         log f = a b^(t - t0)
    ============= =================================

    Attributes
    ----------
    level, slope : ndarray
        The a and b, by segment. They are NaN where no falling curve can be fitted.
    offset : ndarray
        By segment, what turns the number of a step into t, or for Bondy's curve into t - t0.
    used : ndarray of bool
        The steps that it is fitted to, by segment.
    """

    name: str
    level: Floats
    slope: Floats
    offset: Floats
    used: Bools

    @classmethod
    def fit(cls, name: str, factors: Floats, first_age: float) -> Curve:
        """Fit by least squares to the factors, by segment and step, that are not NaN."""
        if name == "bondy":
            used = factors > 0
            first = used.argmax(axis=1)
            return cls(name, *_fit_bondy(factors, used, first), -1.0 * first, used)
        ages, used = first_age + np.arange(factors.shape[1]), factors > 1
        excess = np.where(used, factors - 1, np.nan)
        level, slope = log_line(
            ages if name == "exponential" else np.log(ages),
            np.log1p(1 / excess) if name == "weibull" else excess,
        )
        falls = slope > _FLAT if name == "weibull" else slope < -_FLAT
        offset = np.full(len(level), first_age)
        return cls(name, level, np.where(falls, slope, np.nan), offset, used)

    @np.errstate(over="ignore", divide="ignore", invalid="ignore")
    def excess(self, steps: Floats | Ints) -> Floats:
        """Give f - 1 at some steps, which are the same for all segments or have a row for each."""
        level, slope, time = self.level[:, None], self.slope[:, None], self.offset[:, None] + steps
        if self.name == "bondy":
            return np.asarray(np.expm1(level * slope**time))
        line = np.exp(level + slope * (time if self.name == "exponential" else np.log(time)))
        return np.asarray(1 / np.expm1(line) if self.name == "weibull" else line)

    def take(self, rows: slice) -> Curve:
        """Keep some segments."""
        parts = self.level[rows], self.slope[rows], self.offset[rows]
        return Curve(self.name, *parts, self.used[rows])


@dataclass(frozen=True, eq=False)
class BorrowedCurve:
    """The factors of a pattern, which serve as a `Curve` that is fitted to no step.

    `excesses` is f - 1 by segment and step, and its last column holds for all later steps.
    """

    excesses: Floats
    used: Bools
    name: str = "borrowed"

    def excess(self, steps: Floats | Ints) -> Floats:
        """Give f - 1 at some steps, as a `Curve` does."""
        at = np.minimum(steps, self.excesses.shape[1] - 1).astype(int)
        return np.asarray(self.excesses[np.arange(len(self.excesses))[:, None], at])

    def take(self, rows: slice) -> BorrowedCurve:
        """Keep some segments."""
        return replace(self, excesses=self.excesses[rows], used=self.used[rows])


def log_line(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Regress the logarithm of each row's positive values on x; NaN with fewer than two."""
    used = values > 0
    logs = np.log(np.where(used, values, 1.0))
    number = used.sum(axis=-1)
    mean_x, mean_log = divide((used * x).sum(axis=-1), number), divide(logs.sum(axis=-1), number)
    centred = np.where(used, x - mean_x[..., None], 0.0)
    slope = divide(
        (centred * logs).sum(axis=-1), np.where(number > 1, (centred**2).sum(axis=-1), 0)
    )
    return mean_log - slope * mean_x, slope


def _fit_bondy(factors: Floats, used: Bools, first: Ints) -> tuple[Floats, Floats]:
    """Fit log f = a b^k, with k counted from the `first` step and b from 0 to 1.

    A single factor takes b = 1/2, which makes the tail equal to it: Bondy's own rule.
    """
    logs = np.log(np.where(used, factors, 1.0))
    since = np.maximum(np.arange(factors.shape[1]) - first[:, None], 0)

    def best_level(ratio: Floats) -> tuple[Floats, Floats]:
        shape = np.where(used, ratio[:, None] ** since, 0.0)
        level = divide((shape * logs).sum(axis=1), (shape**2).sum(axis=1))
        return level, np.where(used, logs - level[:, None] * shape, 0.0)

    ratio = np.full(len(logs), 0.5)
    if (has_several := used.sum(axis=1) > 1).any():
        # The sum of squares may have several dips, so find the lowest on a grid, and then bisect.
        squares = [(best_level(np.full(len(logs), b))[1] ** 2).sum(axis=1) for b in _BONDY_RATIOS]
        at = np.argmin(squares, axis=0)
        low, high = (_BONDY_RATIOS.take(at + side, mode="clip") for side in (-1, 1))
        for _ in range(45):
            middle = (low + high) / 2
            level, misses = best_level(middle)
            is_low = level * (misses * since * middle[:, None] ** since).sum(axis=1) > 0
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        ratio = np.where(has_several, high, ratio)
    level = best_level(ratio)[0]
    return level, np.where((ratio < 1) & ~np.isnan(level), ratio, np.nan)
