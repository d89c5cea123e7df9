"""The adjustment coefficient: the rate at which the probability of ruin falls with surplus."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_number
from panelcred.core.progress import watched
from panelcred.risk.loss.base import Loss, layer_moment, point_masses_of, tail_of
from panelcred.risk.loss.continuous import Continuous, describe, quadrature
from panelcred.risk.loss.conversion import as_loss
from panelcred.risk.loss.transforms import Composite, tilted_cumulants

ROUNDING = 1e-12  # a loading this small is only the error of a computed mean
_FLOOR_LEVEL = 1e-15


def root(function: Callable[[float], float], start: float, limit: float = np.inf) -> float:
    """Find where a function of a positive number turns positive, or NaN if not by `limit`."""
    from scipy.optimize import brentq

    function = cache(function)
    low = high = min(start, limit)
    while function(high) < 0:
        if high >= min(limit, 1e300):
            return np.nan
        low, high = high, min(4 * high, limit)
    if low == high:
        while function(low := high / 4) > 0:
            high = low
    return float(brentq(lambda x: np.arctan(function(x)), low, high, xtol=1e-300, rtol=1e-13))


def safe_mgf_limit(loss: Loss) -> float:
    """Give the largest argument at which the generating function is safe to evaluate."""
    return tail_of(loss).mgf_limit * (1 - 1e-9)


def poisson_coefficient(severity: Loss, loading: float) -> float:
    """Solve M(r) = 1 + (1 + loading) m r for r > 0, or give NaN if it has no such root."""
    if loading <= ROUNDING or not (limit := safe_mgf_limit(severity)) > 0:
        return np.nan
    mean = severity.mean()
    return root(
        lambda r: layer_moment(severity, order=0, tilt=r) / (r * mean) - (1 + loading),
        2 * loading * mean / severity.moment(2),
        limit,
    )


def why_no_coefficient(name: str, loss: Loss, loading: float) -> str:
    """Say why the adjustment equation has no positive root."""
    if loading <= ROUNDING:
        return (
            f"There is no adjustment coefficient: the loading is {loading:.6g}, and with a loading "
            "of zero or less ruin is certain. Charge more than the expected claims."
        )
    if not (limit := tail_of(loss).mgf_limit) > 0:
        return (
            f"There is no adjustment coefficient: {name} has no moment generating function, as its "
            "tail is heavier than exponential. Limit the losses, as ExcessOfLoss does."
        )
    return (
        f"There is no adjustment coefficient: the moment generating function of {name} ends at "
        f"{limit:.6g}, and the equation has no root below that. Limit the losses, as ExcessOfLoss "
        "does."
    )


@watched
def adjustment_coefficient(total: Any, premium: float) -> float:
    r"""Return the adjustment coefficient of a surplus that is checked once a period.

    Parameters
    ----------
    total : distribution
        The claims of one period, independent of other periods'. A continuous scipy distribution
        may reach below zero, as the normal does.
    premium : float
        The premium of one period.

    Notes
    -----
    It is the positive root of

    .. math:: E[e^{R(S - c)}] = 1,

    and ruin from a surplus :math:`u` has a probability of at most :math:`e^{-Ru}`. It is ``inf``
    if the total cannot pass the premium.

    References
    ----------
    Faculty and Institute of Actuaries, Actuarial Mathematics II, chapter 5.

    Examples
    --------
    >>> from scipy import stats
    >>> round(adjustment_coefficient(stats.norm(100, 50), premium=120), 6)
    0.016
    """
    check_number("premium", premium, above=0)
    loss, origin, name = _read_total(total)
    level, mean = premium - origin, loss.mean()
    margin = level - mean
    if margin <= ROUNDING * level or not safe_mgf_limit(loss) > 0:
        loading = premium / (mean + origin) - 1 if mean + origin > 0 else np.inf
        raise PanelcredError(why_no_coefficient(name, loss, loading * (abs(loading) > 1e-10)))
    if level >= loss.support()[1]:
        return np.inf
    found = root(_balance(loss, level), 2 * margin / loss.var(), safe_mgf_limit(loss))
    if not np.isnan(found):
        return found
    if np.isfinite(end := tail_of(loss).mgf_limit) and np.isinf(loss.mgf(end)):
        return end  # the function rises to infinity here, so the root is within rounding of it
    raise PanelcredError(why_no_coefficient(name, loss, np.inf))


def _balance(loss: Loss, level: float) -> Callable[[float], float]:
    """Give a function of r with the sign of E[exp(r (S - level))] - 1, which may not overflow."""
    if isinstance(loss, Composite):
        return lambda r: tilted_cumulants(loss, 0, r)[0] / (r * level) - 1
    # The parts above and below the level are integrated apart.
    lower = np.r_[10.0 ** np.arange(-14, -1, 0.5), np.arange(0.05, 1, 0.05)]
    near = level * 0.7 ** np.arange(80)
    edges = np.r_[0, loss.ppf(lower), loss.isf(lower), point_masses_of(loss)[0], near, level - near]
    edges = np.unique(np.minimum(np.r_[edges, level], level))
    x, weights = (part.ravel() for part in quadrature(edges[:-1], edges[1:]))
    weights = weights * loss.cdf(x)
    return lambda r: (
        float(
            layer_moment(loss, level, np.inf, order=0, tilt=r) / r
            - weights @ np.exp(r * (x - level))
        )
        / level
    )


def _read_total(total: Any) -> tuple[Loss, float, str]:
    """Give a total as a loss, with the amount from which that is measured, and its name."""
    if hasattr(total, "dist") and hasattr(total, "pdf") and np.all(total.support()[0] < 0):
        origin = total.ppf(_FLOOR_LEVEL)
        if np.ndim(origin) == 0:
            return Continuous(_Shifted(total, float(origin))), float(origin), describe(total)
    loss = as_loss(total, "total")
    return loss, 0.0, repr(loss)


@dataclass(frozen=True)
class _Shifted:
    """A scipy distribution that can be negative, measured from an origin far in its lower tail."""

    frozen: Any
    origin: float

    def support(self) -> tuple[float, float]:
        return 0.0, self.frozen.support()[1] - self.origin

    def cdf(self, x: Floats) -> Any:
        return self.frozen.cdf(x + self.origin)

    def sf(self, x: Floats) -> Any:
        return self.frozen.sf(x + self.origin)

    def logpdf(self, x: Floats) -> Any:
        return self.frozen.logpdf(x + self.origin)

    def ppf(self, levels: Floats) -> Any:
        return np.maximum(self.frozen.ppf(levels) - self.origin, 0)

    def isf(self, levels: Floats) -> Any:
        return np.maximum(self.frozen.isf(levels) - self.origin, 0)
