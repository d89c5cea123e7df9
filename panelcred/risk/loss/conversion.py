"""What may stand for a loss: a scipy distribution, a number, amounts, or a mixture of such."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from panelcred.core.arrays import Floats, sum_by
from panelcred.core.errors import PanelcredError, show
from panelcred.risk.loss.base import Loss, tail_of
from panelcred.risk.loss.continuous import Continuous, describe
from panelcred.risk.loss.derived import Mixed
from panelcred.risk.loss.normal import floored_normal
from panelcred.risk.loss.point_masses import PointMasses, UnboundedPointMasses

_MOST_AMOUNTS = 10_000_000


def as_loss(given: Any, what: str = "severity") -> Loss:
    """Accept a loss, a frozen scipy distribution, a fit that has one, or a fixed amount."""
    given = getattr(given, "distribution", given)
    if isinstance(given, Loss):
        return given
    if isinstance(given, Real) and not isinstance(given, bool):
        return discrete([float(given)])
    if hasattr(given, "xk"):
        return discrete(given.xk, given.pk)
    if hasattr(given, "icdf"):
        raise PanelcredError(
            f"{what} is one of scipy's newer random variables, which panelcred does not take. Give "
            "a frozen distribution, such as scipy.stats.gamma(2, scale=500)."
        )
    if not hasattr(given, "dist"):
        raise PanelcredError(
            f"{what} must be a distribution with its parameters, such as scipy.stats.gamma(2, "
            f"scale=500), not {type(given).__name__}. For a list of amounts, use risk.discrete."
        )
    with np.errstate(all="ignore"):
        low, high = given.support()
    if np.ndim(low) or np.isnan(low):
        raise PanelcredError(
            f"The parameters of {what} are not valid, or are arrays. Give one distribution."
        )
    if given.dist.name == "norm":
        return floored_normal(given, what)
    if low < 0:
        raise PanelcredError(
            f"{what}, {describe(given)}, can be negative, which a loss cannot. Truncate it at "
            "zero, or choose another."
        )
    if hasattr(given, "pdf"):
        return Continuous(given)
    if hasattr(given.dist, "xk"):
        return discrete(given.dist.xk + (low - given.dist.xk.min()), given.dist.pk)
    with np.errstate(all="ignore"):
        return _listed(given, float(low), float(high), what)


def mark_unseen(fitted: Any, share: float) -> None:
    """Record on a fitted distribution the share of its claims that truncation hid."""
    if isinstance(fitted, Mixed):
        for part in fitted.parts:
            mark_unseen(part, share)
    else:
        (fitted.frozen if isinstance(fitted, Continuous) else fitted).unseen_share = share


def _listed(given: Any, low: float, high: float, what: str) -> Loss:
    """List the amounts of a discrete scipy distribution, until the rest are negligible."""
    size = 64
    while low + size < high and (given.logpmf(low + size) > -100 or given.cdf(low + size) < 0.5):
        if (size := 2 * size) > _MOST_AMOUNTS:
            raise PanelcredError(
                f"{what}, {describe(given)}, takes over {_MOST_AMOUNTS:,} values. Use a continuous "
                "distribution for it."
            )
    amounts = np.arange(low, min(low + size, high) + 1)
    masses = given.pmf(amounts)
    # A mass near underflow has few digits. UnboundedPointMasses sums those in logarithms.
    kept = masses > (0 if np.isfinite(high) else 1e-300)
    amounts, masses = amounts[kept].astype(float), masses[kept] / masses.sum()
    if np.isfinite(high):
        return PointMasses(amounts, masses)
    loss = UnboundedPointMasses(amounts, masses, given)
    if np.isfinite(tail_of(loss).moment_limit):
        raise PanelcredError(
            f"{what}, {describe(given)}, has too heavy a tail to list its amounts. Use a "
            "continuous distribution for it."
        )
    return loss


def read_probabilities(given: ArrayLike | None, number: int, what: str) -> Floats:
    """Check probabilities, one for each of a number of things. By default they are equal."""
    shares = np.full(number, 1 / max(number, 1)) if given is None else _numbers(given, what)
    if (
        not number
        or shares.shape != (number,)
        or (shares < 0).any()
        or abs(shares.sum() - 1) > 1e-6
    ):
        raise PanelcredError(
            f"{what} must be {number} numbers of 0 or more that sum to 1, but {shares.size} sum to "
            f"{shares.sum():g}. Divide them by their sum if they are counts."
        )
    return np.asarray(shares / shares.sum())


def discrete(amounts: ArrayLike, probabilities: ArrayLike | None = None) -> Loss:
    """Return the loss that takes some amounts, by default each as often as it is listed.

    Examples
    --------
    >>> discrete([1, 2, 3], [0.5, 0.25, 0.25]).mean()
    1.75
    """
    values = _numbers(amounts, "amounts")
    if (values < 0).any():
        raise PanelcredError(
            f"A loss cannot be negative, but one amount is {values.min():g}. Correct it."
        )
    shares = read_probabilities(probabilities, len(values), "probabilities")
    distinct, at = np.unique(values[shares > 0] + 0.0, return_inverse=True)
    return PointMasses(distinct, sum_by(at, shares[shares > 0], len(distinct)))


def mixture(parts: Sequence[Any], weights: ArrayLike | None = None) -> Loss:
    """Return the loss that is one of several, chosen with some probabilities, by default equal.

    Examples
    --------
    >>> from scipy import stats
    >>> round(mixture([stats.expon(scale=100), 5000], [0.9, 0.1]).mean(), 6)
    590.0
    """
    if not isinstance(parts, list | tuple):
        raise PanelcredError("A mixture takes a list of distributions. Put them in brackets.")
    losses = [as_loss(part, "A part of a mixture") for part in parts]
    shares = read_probabilities(weights, len(losses), "weights")
    return Mixed(
        tuple(loss for loss, share in zip(losses, shares, strict=True) if share), shares[shares > 0]
    )


def _numbers(given: ArrayLike, what: str) -> Floats:
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not np.isfinite(values).all():
        raise PanelcredError(f"{what} must be a list of finite numbers, not {show(given)[:60]}.")
    return values
