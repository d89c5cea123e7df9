"""The over-dispersed Poisson model behind a selection of factors, from which draws are made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, any_along, divide
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.bootstrap.refit import is_plain, links_in_use
from panelcred.reserving.bootstrap.residuals import (
    ROUNDING,
    Residuals,
    carry_back,
    changes,
    starts_from_zero,
    without_rounding,
)
from panelcred.reserving.chain_ladder.averaging import Averaging
from panelcred.reserving.chain_ladder.development import Development, complete
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class ODPModel:
    """What each segment's draws are made from. The tail is one more step, and one more column.

    Attributes
    ----------
    linked : ndarray of bool
        The link ratios that have residuals and are refitted, by segment, origin and step.
    fitted : ndarray
        The cumulative values about which pseudo triangles are drawn. They are the latest values,
        carried back by the selected factors. Where a selection replaced an estimate that is further
        from 1, the estimate serves, so that the selection keeps all of its error.
    means : ndarray
        The changes in `fitted` from one known cell to the next; NaN elsewhere.
    growth : ndarray
        Each selected factor less one, by segment and step.
    unlinked : ndarray of bool
        The steps that have a factor but no link ratios to refit it from, such as the tail.
    growth_variance : ndarray
        The variance of those steps' factors.
    projected : ndarray of bool
        The future cells in which a draw can have a payment.
    is_selected : ndarray of bool
        The segments whose factors are other than the volume-weighted ones of all link ratios.
    """

    triangle: Triangle
    residuals: Residuals
    averaging: Averaging
    linked: Bools
    fitted: Floats
    means: Floats
    growth: Floats
    unlinked: Bools
    growth_variance: Floats
    projected: Bools
    is_selected: Bools
    payout: Payout | None

    @classmethod
    def of(cls, triangle: Triangle, development: Development, tail_se: Floats) -> ODPModel:
        """Work back from a chain ladder. `tail_se` is by segment, and NaN where none is given."""
        averaging, averages = development.averaging, development.averages
        assert averaging is not None
        assert averages is not None
        links, factors = development.links, development.timed_factors
        is_set = development.picked | development.replaced | ~development.before_tail
        estimates = with_tail_column(averages.factors)
        is_usable = estimates > 0
        keeps_estimate = is_set & is_usable & (abs(estimates - 1) > abs(factors - 1))
        drawn_about = np.where(keeps_estimate, estimates, factors)
        # A factor that was set for want of an estimate has no link ratios worth resampling.
        unlinked = is_set & ~is_usable
        linked = links_in_use(averaging, triangle) & ~unlinked[:, None, :-1]
        residuals = Residuals.of(triangle, linked)
        fitted = carry_back(triangle, drawn_about[:, :-1], starts_from_zero(links))

        growth = np.where(abs(factors - 1) <= ROUNDING, 0.0, factors - 1)
        has_value = abs(without_rounding(triangle.arrays.latest[..., None], triangle)) > 0
        projected = triangle.arrays.future_and_tail & has_value
        projected[..., 1:] &= ~(abs(drawn_about - 1) <= ROUNDING)[:, None]
        unlinked &= growth != 0
        variance = np.zeros_like(growth)
        if unlinked.any():
            variance = _one_origin_variance(triangle, factors, residuals.dispersion)
        is_given = ~development.before_tail & ~np.isnan(tail_se)[:, None]
        variance = np.where(is_given, _spread(tail_se[:, None], development), variance)
        is_selected = ~is_plain(averaging, triangle) | (
            development.picked | development.replaced | unlinked
        ).any(axis=1)
        means = without_rounding(changes(fitted, triangle), triangle)
        return cls(
            triangle,
            residuals,
            averaging,
            linked,
            fitted,
            means,
            growth,
            unlinked,
            variance,
            projected,
            is_selected,
            development.payout,
        )

    def carried_back(self) -> Floats:
        """Carry the latest values back by the selected factors alone."""
        # Where a factor is undefined, the fitted values say whether its step starts from zero.
        from_zero = any_along((self.fitted[..., :-1] == 0) & (self.fitted[..., 1:] != 0), 1)
        return carry_back(self.triangle, 1 + self.growth[:, :-1], from_zero)

    @property
    def unfitted(self) -> Bools:
        """The known cells with no fitted value, because a later factor is zero or undefined."""
        return np.asarray(~np.isnan(self.triangle.arrays.cumulative) & ~np.isfinite(self.means))

    @property
    def is_settled(self) -> Bools:
        """The segments with nothing left to project, whose reserve is zero in every draw."""
        return np.asarray(~self.projected.any(axis=(1, 2)))

    @property
    def can_be_drawn(self) -> Bools:
        """The segments that have something to project, and residuals to do it with."""
        has_noise = np.isfinite(self.residuals.dispersion)
        return np.asarray(~self.is_settled & ~self.unfitted.any(axis=(1, 2)) & has_noise)


@np.errstate(over="ignore", invalid="ignore")
def _one_origin_variance(triangle: Triangle, factors: Floats, dispersion: Floats) -> Floats:
    """Give the variance of each factor, had it been estimated from one origin of average size."""
    sizes = np.nan_to_num(abs(complete(triangle, factors)[0][..., :-1]))
    average = divide(sizes.sum(axis=1), np.count_nonzero(sizes, axis=1))
    return divide(dispersion[:, None] * abs(factors - 1), average, 0.0)


def _spread(tail_se: Floats, development: Development) -> Floats:
    """Share the tail factor's variance among its steps: several, in a segment that ends early."""
    factors = np.where(development.before_tail, 1.0, development.timed_factors)
    shares = divide(abs(factors - 1), abs(factors - 1).sum(axis=1, keepdims=True), 0.0)
    return shares * divide(tail_se * factors, factors.prod(axis=1, keepdims=True)) ** 2
