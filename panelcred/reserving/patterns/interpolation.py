"""Shares developed between the ages at which they are known, and for origins of other lengths.

Claims occur evenly through an origin of L months, and F(t) is the share of a claim developed t
months after it occurs. With H the integral of F from 0, the origin's share at age a is

    G(a) = (H(a) - H(a - L)) / L.

So known shares are means of F. A curve with those means gives the share at any age, for any L.
Shares are by segment and age throughout, and the last is 1.
"""

import numpy as np

from panelcred.core import lazy
from panelcred.core.arrays import Floats, divide

interpolate = lazy.Deferred("scipy.interpolate")

# Flat periods added at the end, enough that where a pattern stops does not move the curve.
_PADDING = 24


def shares_at(known: Floats, shares: Floats, months: int, ages: Floats, length: int) -> Floats:
    """Give the shares at some ages of an origin `length` months long, from one of `months`."""
    if length > months and length % months == 0:  # it is a run of the shorter origins
        starts = range(0, length, months)
        parts = (shares_at(known, shares, months, ages - start, months) for start in starts)
        return np.asarray(sum(parts) / len(starts))
    known, shares = np.r_[0.0, known], np.pad(shares, [(0, 0), (1, 0)])
    within = np.clip(ages, 0, known[-1])
    after = np.searchsorted(known, within)
    before = np.where(known[after] == within, after, after - 1)
    if length == months and (before == after).all():
        return shares[:, after]
    low, high = shares[:, before], shares[:, after]
    lags = _Lags(known, _filled(shares), months)
    if length != months:
        return np.where(np.isnan(low + high), np.nan, lags.shares(ages, length))
    # The curve gives the path between two known shares, and is held to them.
    start, end = lags.shares(known[before], months), lags.shares(known[after], months)
    by_time = divide(within - known[before], known[after] - known[before], 0.0)
    by_curve = divide(lags.shares(within, months) - start, end - start, 0.0)
    progress = np.where(abs(end - start) > 1e-9, by_curve.clip(0, 1), by_time)
    return np.asarray(low + (high - low) * progress)


def _filled(shares: Floats) -> Floats:
    """Let the next known share stand in for an undefined one, to keep the curve finite."""
    columns = np.where(np.isfinite(shares), np.arange(shares.shape[1]), shares.shape[1] - 1)
    following = np.minimum.accumulate(columns[:, ::-1], axis=1)[:, ::-1]
    return np.nan_to_num(np.take_along_axis(shares, following, axis=1), nan=1.0)


class _Lags:
    """F, in pieces. Each has the right mean, and stays between the means of its neighbours."""

    def __init__(self, known: Floats, shares: Floats, months: int) -> None:
        # H is known at each age within the origin, and at whole origins after the last of those.
        early = known[known <= months]
        first = early[-1] or known[1] % months or months
        later = np.arange(first, known[-1] + _PADDING * months, months)
        self.cuts = np.r_[early[early < first], later]
        ended = np.pad(shares, [(0, 0), (0, 1)], mode="edge")
        with np.errstate(over="ignore"):
            through = interpolate.PchipInterpolator(np.r_[known, known[-1] + months], ended, axis=1)
        self.areas = months * through(np.minimum(self.cuts, known[-1]))
        self.areas[:, -len(later) :] = self.areas[:, -len(later) :].cumsum(axis=1)
        self.widths = np.diff(self.cuts)
        self.means = np.diff(self.areas) / self.widths

        slopes = (1, np.zeros(len(shares))), (1, self.means[:, -1])
        spline = interpolate.CubicSpline(self.cuts, self.areas, axis=1, bc_type=slopes)
        sides = self.means[:, :-1], self.means[:, 1:]
        inner = spline(self.cuts[1:-1], 1).clip(np.minimum(*sides), np.maximum(*sides))
        self.edges = np.column_stack([slopes[0][1], inner, slopes[1][1]])
        self.end = known[-1]

    def shares(self, ages: Floats, length: int) -> Floats:
        """Give G."""
        found = (self._area(ages) - self._area(ages - length)) / length
        return np.where((ages >= self.end + length) | (abs(found - 1) < 1e-12), 1.0, found)

    def _area(self, ages: Floats) -> Floats:
        """Give H."""
        ages = np.clip(ages, 0, self.cuts[-1])
        piece = np.minimum(np.searchsorted(self.cuts, ages, side="right"), len(self.widths)) - 1
        x = (ages - self.cuts[piece]) / self.widths[piece]
        start, mean = self.edges[:, piece], self.means[:, piece]
        rise = self.edges[:, piece + 1] - start
        height = divide(mean - start, rise, 0.0)
        is_sloped = (height > 1e-9) & (height < 1 - 1e-9)  # at a peak or a trough it is level
        sloped = start * x + rise * _rising_area(x, np.where(is_sloped, height, 0.5))
        within = np.where(is_sloped, sloped, mean * x)
        return np.asarray(self.areas[:, piece] + self.widths[piece] * within)


def _rising_area(x: Floats, mean: Floats) -> Floats:
    """Integrate to x a curve with some mean, which rises from (0, 0) to (1, 1) and never falls.

    It is a parabola where one will do, and else a power.
    """
    parabola = x**2 / 2 + (6 * mean - 3) * (x**2 / 2 - x**3 / 3)
    late = mean * x ** (1 / mean)
    early = x - (1 - mean) * (1 - (1 - x) ** (1 / (1 - mean)))
    return np.select([mean < 1 / 3, mean > 2 / 3], [late, early], parabola)
