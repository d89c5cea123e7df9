"""A fitted growth curve: its levels, its means, and the variance of any sum of future amounts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from panelcred.core import limits, spelling
from panelcred.core.arrays import Bools, Floats, divide, times
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import Column
from panelcred.reserving.clark.likelihood import UNIT_AGE, Cells, as_growth, find_peak, trace
from panelcred.reserving.patterns.growth import Growth
from panelcred.triangle.grid import Grid

_TAIL_YEARS = 100  # the last of these takes all that is left
_MOST_STEPS = 10_000_000  # segments times periods, those of the tail included
_INSTANT = (100.0, 1.0)  # the parameters of a curve that is 1 from the start


@dataclass(frozen=True, eq=False)
class Model:
    """The estimates of each segment. Derivatives are by the two parameters of the search.

    Attributes
    ----------
    steps : ndarray
        What the curve adds, and its two derivatives, by segment and period. The periods are the
        triangle's, and then those of the `payout`.
    levels, weights, drifts : ndarray
        By segment and level: its estimate, its W, and on a first axis the derivatives of log W.
    inverse : ndarray
        The covariance of the two parameters, over the dispersion.
    pearson : ndarray
        By cell, (amount - mean) over the root of the mean; NaN for one that is not in the fit.
    is_still : ndarray of bool
        The segments in which nothing moves after the first age. They have no curve and no reserve
        to come.
    """

    growth: Growth
    steps: Floats
    payout: Payout | None
    volume: Floats
    levels: Floats
    weights: Floats
    drifts: Floats
    inverse: Floats
    pearson: Floats
    df: Floats
    dispersion: Floats
    is_still: Bools

    @classmethod
    @np.errstate(all="ignore")
    def fit(cls, name: str, cells: Cells, last_age: float) -> Model:
        """Fit the curve, and carry it to `last_age`, which may be infinite."""
        grid, used = cells.grid, cells.usable()
        params, inverse = find_peak(name, used)
        added = cells.added(trace(name, params, grid.ages, grid.origin_months)[:4])
        # An origin with a level of its own keeps it, even if it has no say in the curve.
        counted = used if cells.share_level else cells
        weights = counted.weights(added * counted.known)
        levels = divide(counted.by_level(counted.totals), weights[0], 0.0)
        means = (levels * cells.volume)[..., None] * added[0]
        pearson = np.where(used.known, divide(used.amounts - means, np.sqrt(means), 0.0), np.nan)
        n_levels = (used.by_level(used.known.sum(axis=2, dtype=float)) > 0).sum(axis=1)
        df = used.known.sum(axis=(1, 2)) - n_levels - 2.0
        dispersion = divide(np.where(used.known, pearson**2, 0.0).sum(axis=(1, 2)), df.clip(0))
        is_instant = _is_instant(cells)
        curves = np.where(is_instant[:, None], _INSTANT, params)
        return cls(
            as_growth(name, curves, last_age - grid.origin_months / 2),
            *_carry(name, params, grid, last_age),
            cells.volume,
            levels,
            weights[0],
            divide(weights[1:], weights[0], 0.0),
            inverse,
            pearson,
            df,
            dispersion,
            is_instant | ~cells.amounts.any(axis=(1, 2)),
        )

    @property
    def scales(self) -> Floats:
        """What the whole curve is worth to each origin."""
        return self.levels * self.volume

    def increments(self, n_devs: int) -> Floats:
        """Give the mean of each cell, and then of the tail."""
        steps = np.column_stack([self.steps[0, :, :n_devs], self.steps[0, :, n_devs:].sum(axis=1)])
        return np.where(self.is_still[:, None, None], 0.0, self.scales[..., None] * steps[:, None])

    def variances(self, summed: Callable[[int], Floats]) -> tuple[Column, Column]:
        """Give the process and parameter variances of one sum of future amounts for each origin.

        Given an origin's position, `summed` gives four rows by segment: its sum of each row of
        `steps`, and the sum of the first that carries the process variance.
        """
        sums = np.stack([summed(at) for at in range(self.volume.shape[1])], axis=-1)
        process = abs(self.scales) * sums[3]
        parts = sums[:3] * self.volume
        gradient = self.levels * (parts[1:] - parts[0] * self.drifts)
        by_level = parts[0].sum(axis=1, keepdims=True) if self.levels.shape[1] == 1 else parts[0]
        total = (by_level**2 * self.level_variances).sum(axis=1, keepdims=True)
        total += self.through_curve(gradient.sum(axis=2, keepdims=True))
        by_origin = parts[0] ** 2 * self.level_variances + self.through_curve(gradient)
        return (
            Column(self.scaled(process), self.scaled(process).sum(axis=1)),
            Column(self.scaled(by_origin), self.scaled(total)[:, 0]),
        )

    def period_variances(self, summed: Callable[[int], Floats]) -> Floats:
        """Give the variance of each period's total. `summed` gives three rows, by period too."""
        is_shared = self.levels.shape[1] == 1
        own, shared, gradient = np.zeros(1), np.zeros(1), np.zeros(1)
        for at in range(self.volume.shape[1]):
            level = slice(0, 1) if is_shared else slice(at, at + 1)
            parts, size = summed(at) * self.volume[:, at, None], self.levels[:, level]
            gradient = gradient + size * (parts[1:] - parts[0] * self.drifts[..., level])
            own = own + abs(size * parts[0])
            if is_shared:
                shared = shared + parts[0]
            else:
                own = own + parts[0] ** 2 * self.level_variances[:, level]
        own = own + shared**2 * self.level_variances[:, :1]
        return self.scaled(own + self.through_curve(gradient))

    @property
    def level_variances(self) -> Floats:
        """The variance of each level if the curve were known, over the dispersion."""
        return divide(abs(self.levels), self.weights, 0.0)

    def through_curve(self, gradient: Floats) -> Floats:
        """Give the variance, over the dispersion, of figures with some derivatives."""
        return np.asarray(np.einsum("isk,sij,jsk->sk", gradient, self.inverse, gradient))

    def scaled(self, variances: Floats) -> Floats:
        """Multiply by the dispersion."""
        return np.where(self.is_still[:, None], 0.0, times(variances, self.dispersion[:, None]))

    def parameters(self) -> dict[str, tuple[Floats, Floats]]:
        """Give omega, theta and any shared level, each with its standard error."""
        omega, theta = np.where(self.is_still, np.nan, [self.growth.omega, self.growth.theta])

        def error(gradient: Floats, more: Floats | float = 0.0) -> Floats:
            return np.sqrt((self.through_curve(gradient[..., None])[:, 0] + more) * self.dispersion)

        level = np.where(self.is_still, np.nan, self.levels[:, 0])
        by_theta = -theta / omega * np.stack([np.ones_like(theta), np.log(theta / UNIT_AGE)])
        return {
            "omega": (omega, np.sqrt(self.inverse[:, 1, 1] * self.dispersion)),
            "theta": (theta, error(by_theta)),
            "loss_ratio": (level, error(level * self.drifts[..., 0], self.level_variances[:, 0])),
        }


def _is_instant(cells: Cells) -> Bools:
    """Mark the segments whose origins have all their losses at the first age, and none later."""
    is_watched = cells.known[..., 1:].any(axis=2) & (cells.totals > 0)
    is_quiet = ~cells.amounts[..., 1:].any(axis=(1, 2))
    has_ended = cells.grid.first_age >= cells.grid.origin_months
    return np.asarray(is_watched.any(axis=1) & is_quiet & has_ended)


def _carry(name: str, params: Floats, grid: Grid, last_age: float) -> tuple[Floats, Payout | None]:
    """Give `Model.steps`, and the payout of those after the triangle's last age."""
    n_devs = len(grid.ages)
    later = int(np.ceil(min(last_age - grid.ages[-1], 12 * _TAIL_YEARS) / grid.dev_months))
    limits.refuse_over(
        _MOST_STEPS,
        size := len(params) * (n_devs + later),
        f"The {size:,} values of {len(params):,} curves over {n_devs + later:,} periods",
        f"End them sooner with {spelling.keyword('truncate_at')}, or fit fewer segments at a time.",
        setting="truncate_at",
    )
    ages = grid.first_age + grid.dev_months * np.arange(n_devs + later, dtype=float)
    ages[-1] = last_age
    path = trace(name, params, ages, grid.origin_months)
    steps = np.stack([-np.diff(path[0]), *np.diff(path[2:4])])
    if not later:
        return steps, None
    payout = Payout.of(steps[0, :, n_devs:], "along the curve", grid)
    # A payout ends once little is left, and its last period takes the rest.
    rest = steps[..., : n_devs - 1 : -1].cumsum(axis=2)[..., ::-1][..., : payout.length]
    rest = np.where(payout.unpaid > 0, rest, 0.0)
    return np.concatenate([steps[..., :n_devs], -np.diff(rest, append=0.0)], axis=2), payout
