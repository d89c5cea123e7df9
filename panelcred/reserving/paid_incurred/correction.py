"""How far a link ratio follows the ratio of paid to incurred, after Quarg and Mack (2004)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide, times, without_residue
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.mack.sigmas import extend_sigmas
from panelcred.reserving.paid_incurred.steps import Steps


@dataclass(frozen=True, eq=False)
class Correction:
    """The Munich model's estimates. Arrays are by basis and segment, and then as stated.

    Attributes
    ----------
    lambdas, estimates : ndarray
        The slopes in use, and those of the residuals, which are NaN if there are none.
    link_residuals, ratio_residuals : ndarray
        By origin and step. Both are NaN unless the pair counts in the slope.
    sigmas, rhos : ndarray
        By development. A sigma stands where its step starts.
    pull : ndarray
        By segment and step alone: the share of an origin's departure from the usual ratio that the
        undamped step moves, on both triangles together.
    lacks_scale : ndarray of bool
        By step: where there is no correction for want of a sigma, or of a rho above zero.
    """

    lambdas: Floats
    estimates: Floats
    link_residuals: Floats
    ratio_residuals: Floats
    sigmas: Floats
    rhos: Floats
    pull: Floats
    lacks_scale: Bools

    @property
    def points(self) -> Floats:
        """The number of pairs of residuals behind each slope."""
        return np.asarray((~np.isnan(self.link_residuals)).sum(axis=(2, 3)))


def estimate(
    cumulative: Floats,
    developments: Sequence[Development],
    given: Floats,
    last_sigma: str,
    damp: bool,
) -> tuple[Correction, Steps]:
    """Fit the model. `cumulative`, `developments` and the `given` lambdas, or NaN, are by basis."""
    has_both = np.asarray(~np.isnan(cumulative).any(axis=0))
    paid, incurred = np.where(has_both, cumulative, 0.0)
    # A ratio of the two triangles has the mean and variance of a link ratio from one to the other.
    weights = has_both.astype(float)
    ratios = Links(paid, incurred, weights, 1.0), Links(incurred, paid, weights, 1.0)
    links = [
        Links.of(cells, one.links.weights, 1.0)
        for cells, one in zip(cumulative, developments, strict=True)
    ]
    ys, xs = (np.stack([_residuals(one) for one in pair]) for pair in (links, ratios))
    xs, ys = (np.where(np.isnan(xs[..., :-1] + ys), np.nan, part) for part in (xs[..., :-1], ys))
    products, sizes, squares = np.nansum([xs * ys, abs(xs * ys), xs**2], axis=(3, 4))
    estimates = divide(without_residue(products, sizes), squares)
    lambdas = np.where(np.isnan(given[:, None]), np.nan_to_num(estimates), given[:, None])

    sigmas = with_tail_column(np.sqrt([extend_sigmas(one.sigma2(), last_sigma) for one in links]))
    rhos = np.sqrt([extend_sigmas(one.sigma2(), "log-linear") for one in ratios])
    usual = ratios[1].average
    factors = np.stack([one.timed_factors for one in developments])
    # Written on the gap q I - P, the paper's corrections need no division by an origin's amounts.
    per_gap = np.stack([divide(1, usual), -np.ones_like(usual)])
    slopes = np.where(usual > 0, times(lambdas[..., None], divide(sigmas, rhos)) * per_gap, np.nan)
    before_tail = np.stack([one.before_tail for one in developments])
    lacks_scale = before_tail & ~np.isfinite(slopes)
    slopes = np.where(before_tail & ~lacks_scale, slopes, 0.0)
    usual = np.nan_to_num(usual)
    moved = divide(slopes, factors, 0.0)
    pull = np.nan_to_num(abs(moved[0]) + abs(moved[1] * usual))
    if damp:
        slopes = slopes / np.maximum(pull, 1)
    correction = Correction(lambdas, estimates, ys, xs, sigmas, rhos, pull, lacks_scale)
    return correction, Steps(factors, slopes, usual)


def _residuals(links: Links) -> Floats:
    """Standardise the errors. Those of a step with no scatter say nothing, and are left out."""
    sigma2 = links.sigma2()
    return np.where((sigma2 > 0)[:, None], links.residuals(sigma2), np.nan)
