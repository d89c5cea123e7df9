"""The over-dispersed Poisson likelihood of a growth curve, and the search for its peak.

An amount c has the mean u w d. Here d is what the curve adds over the amount's ages, w is its
origin's volume, and u is a level: each origin's own, or one for the segment. A level's estimate is
C / W, where C sums its amounts and W its w d. That leaves the log-likelihood

    sum of c log d  -  sum of C log W.

The curve is read at z = a + omega log(mean age / 12), and all segments are searched at once.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide, times, without_residue
from panelcred.core.progress import tick
from panelcred.reserving.patterns.growth import Growth, exposed, standard_curve
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.grid import Grid

UNIT_AGE = 12.0
_START_SHAPES = (0.6, 1.2, 2.5)
_START_SCALES = (0.03, 0.1, 0.3, 1.0)  # times the last age
_MOST_STEPS = 100
_SETTLED = 1e-8  # the size of a Newton step at a peak
_RIDGE = 1e-7  # a bend that is this share of the other is a ridge, and not a peak
_SHAPES = (0.02, 50.0)  # a search that leaves these, or the next, is running away
_LARGEST_Z = 20.0  # at the last age, this far below zero
_PAIRS = np.array([[0, 1], [1, 2]])  # where a Hessian's entries are among its three


@dataclass(frozen=True, eq=False)
class Cells:
    """The amounts that a curve is fitted to, by segment, origin and development.

    Attributes
    ----------
    amounts : ndarray
        Zero where none is known. One that follows missing running totals covers their periods too.
    since : ndarray
        The first development period that each amount covers.
    known : ndarray of bool
    volume : ndarray
        By segment and origin: the exposure if the origins share a level, and else 1.
    """

    amounts: Floats
    since: Ints
    known: Bools
    volume: Floats
    share_level: bool
    grid: Grid

    @classmethod
    def of(cls, arrays: TriangleArrays, exposure: Floats | None) -> Cells:
        """Read a book. With `exposure`, the origins of a segment share a level."""
        known, devs = ~np.isnan(arrays.values), np.arange(arrays.shape[2])
        amounts, since = arrays.values, np.broadcast_to(devs, arrays.shape)
        if arrays.holds_cumulative:
            before = [(0, 0), (0, 0), (1, 0)]
            since = np.pad(np.maximum.accumulate(known * (devs + 1), axis=2), before)[..., :-1]
            amounts = amounts - np.take_along_axis(np.pad(amounts, before), since, axis=2)
        volume = np.ones(arrays.shape[:2]) if exposure is None else np.nan_to_num(exposure)
        amounts = np.where(known, amounts, 0.0)
        return cls(amounts, since, known, volume, exposure is not None, arrays.grid)

    @property
    def totals(self) -> Floats:
        """The sum of each origin's amounts."""
        return without_residue(self.amounts.sum(axis=2), abs(self.amounts).sum(axis=2))

    @property
    def has_enough_ages(self) -> Bools:
        """Which segments have amounts at the three ages that a level and a curve need."""
        return np.asarray(self.known.any(axis=1).sum(axis=1) >= 3)

    def usable(self) -> Cells:
        """Leave out the origins whose means could not be positive."""
        kept = (self.volume if self.share_level else self.totals)[..., None] > 0
        return replace(self, amounts=self.amounts * kept, known=self.known & kept)

    def take(self, rows: Ints) -> Cells:
        """Keep some segments."""
        parts = self.amounts[rows], self.since[rows], self.known[rows], self.volume[rows]
        return Cells(*parts, self.share_level, self.grid)

    def by_level(self, by_origin: Floats) -> Floats:
        """Sum the last axis over the origins that share a level."""
        return by_origin.sum(axis=-1, keepdims=True) if self.share_level else by_origin

    def added(self, path: Floats) -> Floats:
        """Give what a path, as from `trace`, adds over each known amount's ages."""
        rows = np.arange(len(self.since))[:, None, None]
        rises = path[:, :, None, 1:] - path[:, rows, self.since]
        # Where the curve is near 1, only what is left has any digits.
        rises[1] = np.where(path[1, :, None, 1:] < 0.5, rises[1], -rises[0])
        return np.where(self.known, rises[1:], 0.0)

    def weights(self, added: Floats) -> Floats:
        """Give W, or its derivatives, for each level."""
        return self.by_level(added.sum(axis=-1) * self.volume)


def trace(name: str, params: Floats, ages: Floats | Ints, origin_months: int) -> Floats:
    """Follow each segment's curve from an age of zero through some ages, which may be infinite.

    The rows are what is left, what is reached, and its two first and three second derivatives.
    """
    occurred, mean_age = exposed(ages, origin_months)
    is_end = np.isinf(mean_age)
    x = np.log(np.where(is_end, UNIT_AGE, mean_age) / UNIT_AGE)
    z = np.where(is_end, np.inf, params[:, :1] + params[:, 1:] * x)
    reached, left, slope, bend = (occurred * part for part in standard_curve(name, z))
    path = np.stack([1 - occurred + left, reached, slope, slope * x, bend, bend * x, bend * x**2])
    path = np.pad(path, [(0, 0), (0, 0), (1, 0)])
    path[0, :, 0] = 1
    return path


def as_growth(name: str, params: Floats, stop: float) -> Growth:
    """Turn a and omega into Clark's omega and theta."""
    return Growth(name, params[:, 1], UNIT_AGE * np.exp(-params[:, 0] / params[:, 1]), stop)


def _height(name: str, params: Floats, cells: Cells) -> Floats:
    """Give the log-likelihood, or minus infinity where it is undefined."""
    added = cells.added(trace(name, params, cells.grid.ages, cells.grid.origin_months)[:2])[0]
    height = times(cells.amounts, np.log(added)).sum(axis=(1, 2))
    height -= times(cells.by_level(cells.totals), np.log(cells.weights(added))).sum(axis=1)
    return np.where(np.isfinite(height) & (params[:, 1] > 0), height, -np.inf)


def _log_derivatives(amounts: Floats, values: Floats) -> Floats:
    """Differentiate each segment's sum of amounts times log values, given their derivatives."""
    ratios = divide(values[1:], values[0], 0.0)
    ratios[2:] -= ratios[[0, 0, 1]] * ratios[[0, 1, 1]]
    return np.asarray(times(amounts, ratios).reshape(5, len(amounts), -1).sum(axis=2))


def _slopes(name: str, params: Floats, cells: Cells) -> tuple[Floats, Floats]:
    """Give the score, and the observed information, by segment."""
    added = cells.added(trace(name, params, cells.grid.ages, cells.grid.origin_months))
    both = _log_derivatives(cells.amounts, added)
    both -= _log_derivatives(cells.by_level(cells.totals), cells.weights(added))
    both = np.where(np.isfinite(both).all(axis=0), both, 0.0)
    return both[:2].T, -both[2:].T[:, _PAIRS]


def _start(name: str, cells: Cells) -> Floats:
    """Pick the best of a few curves. Recoveries are left out, as they favour absurd ones."""
    positive = replace(cells, amounts=cells.amounts.clip(0))
    scales = np.log(np.array(_START_SCALES) * cells.grid.ages[-1] / UNIT_AGE)
    starts = np.array([(-shape * scale, shape) for shape, scale in product(_START_SHAPES, scales)])
    heights = [_height(name, np.tile(one, (len(cells.since), 1)), positive) for one in starts]
    return np.asarray(starts[np.argmax(heights, axis=0)])


@np.errstate(all="ignore")
def find_peak(name: str, cells: Cells) -> tuple[Floats, Floats]:
    """Climb by Newton's method. Give a and omega, and the inverse of their information.

    Both are NaN for a segment with no peak.
    """
    totals = cells.totals.sum(axis=1)
    cells = replace(cells, amounts=divide(cells.amounts, totals[:, None, None], 0.0))
    params, inverse = _start(name, cells), np.full((len(totals), 2, 2), np.nan)
    active, reach = np.flatnonzero((totals > 0) & cells.has_enough_ages), np.ones(len(totals))
    last = np.log(exposed(cells.grid.ages, cells.grid.origin_months)[1][-1] / UNIT_AGE)
    for _ in range(_MOST_STEPS):
        tick()
        if not len(active):
            break
        part, now = cells.take(active), params[active]
        score, information = _slopes(name, now, part)
        bends, axes = np.linalg.eigh(information)
        # Taking each bend by its size makes the step go uphill where the surface is not concave.
        uphill = (axes / np.maximum(abs(bends), 1e-14)[:, None]) @ axes.swapaxes(1, 2)
        step = (uphill @ score[..., None])[..., 0]
        size = abs(step).max(axis=1)
        trial = now + step * np.minimum(1, divide(reach[active], size, 1.0))[:, None]
        is_better = _height(name, trial, part) >= _height(name, now, part) - 1e-13
        params[active[is_better]] = trial[is_better]
        reach[active] = np.where(
            is_better, np.minimum(2 * reach[active], 2), np.minimum(reach[active], size) / 4
        )
        is_peak = (size < _SETTLED) & (bends[:, 0] > _RIDGE * abs(bends[:, 1]) + 1e-14)
        inverse[active[is_peak]] = uphill[is_peak]
        level, shape = params[active].T
        is_sane = (shape > _SHAPES[0]) & (shape < _SHAPES[1]) & (level + shape * last > -_LARGEST_Z)
        active = active[(size >= _SETTLED) & is_sane & (reach[active] > 1e-10)]
    params[np.isnan(inverse[:, 0, 0])] = np.nan
    return params, divide(inverse, totals[:, None, None])
