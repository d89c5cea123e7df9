"""The distribution of an amount that is never negative.

Users call the methods of `Loss`, which check their arguments. Each kind of loss supplies the
private hooks, and one that wraps another calls that one's hooks. All other code uses the functions
below the class, which take trusted arguments and may share their arrays with the loss.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from panelcred.core import limits
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.core.notes import Note
from panelcred.core.progress import watch_methods

_BATCH = 2**20


def elementwise(function: Callable[[Floats], Floats], values: ArrayLike, what: str) -> Any:
    """Apply a function of a flat array to a number or an array, as scipy's methods do."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if np.isnan(array).any():
        raise PanelcredError(f"{what} must be a number or numbers, not {show(values)[:60]}.")
    with np.errstate(all="ignore"):
        found = function(array.ravel()).reshape(array.shape)
    return found if array.ndim else float(found)


def at_levels(function: Callable[[Floats], Floats], levels: ArrayLike) -> Any:
    """Apply a function to probabilities."""

    def checked(levels: Floats) -> Floats:
        if (outside := (levels < 0) | (levels > 1)).any():
            raise PanelcredError(
                f"A level is a probability, such as 0.995, not {levels[outside][0]:g}."
            )
        return function(levels)

    return elementwise(checked, levels, "A level")


class Tail(NamedTuple):
    """How heavy a tail is. Both limits are infinite for a bounded loss."""

    moment_limit: float = np.inf  # the order from which moments are infinite
    mgf_limit: float = np.inf  # the t from which E[exp(t X)] is infinite; 0 for a heavy tail


@watch_methods
@dataclass(frozen=True, eq=False, repr=False)
class Loss(ABC):
    """An amount that is never negative, with the methods of a frozen scipy distribution.

    It may have point masses, as a limited claim has. A moment that does not exist is ``inf``.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        watch_methods(cls)

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X ≤ x)."""
        return elementwise(self._cdf, x, "An amount")

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x)."""
        return elementwise(self._sf, x, "An amount")

    def ppf(self, level: ArrayLike) -> Any:
        """Return the least x with P(X ≤ x) ≥ `level`."""
        return at_levels(self._ppf, level)

    def isf(self, level: ArrayLike) -> Any:
        """Return the least x with P(X > x) ≤ `level`."""
        return at_levels(self._isf, level)

    def moment(self, order: int) -> float:
        """Return E[X ** order]."""
        check_number("order", order, at_least=1, below=21, whole=True)
        return self._layer(0.0, np.inf, order, 0.0)

    def mean(self) -> float:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> float:
        """Return the variance."""
        return self.cumulant(2)

    def std(self) -> float:
        """Return the standard deviation."""
        return float(np.sqrt(self.var()))

    def cumulant(self, order: int) -> float:
        """Return a cumulant: the second and third are the central moments."""
        if np.isinf(self.moment(order)):
            return np.inf
        # Moments about the least value keep the digits of a loss that varies little.
        least = self.support()[0]
        moments = [self._layer(least, np.inf, k, 0.0) for k in range(1, order + 1)]
        if order > 1:
            # If no probability lies near the least value, start closer to the mean.
            start = least + moments[0] - 15 * np.sqrt(cumulants_of(moments)[1])
            if least < start < least + moments[0] and self.cdf(start) < 1e-40:
                moments = [self._layer(start, np.inf, k, 0.0) for k in range(1, order + 1)]
        return cumulants_of(moments)[-1] + least * (order == 1)

    def skewness(self) -> float:
        """Return the third central moment over the cube of the standard deviation."""
        variance = self._variance_for("skewness")
        return float(self.cumulant(3) / variance / np.sqrt(variance))

    def kurtosis(self) -> float:
        """Return the excess kurtosis: the fourth cumulant over the square of the variance.

        As in scipy, it is 0 for a normal law. It is ``inf`` if the fourth moment is, and like the
        skewness it needs a positive, finite variance.
        """
        variance = self._variance_for("kurtosis")
        return float(self.cumulant(4) / variance / variance)

    def _variance_for(self, measure: str) -> float:
        if not 0 < (variance := self.var()) < np.inf:
            raise PanelcredError(
                f"The variance is {variance:g}, so there is no {measure}. Describe the loss by its "
                "quantiles."
            )
        return variance

    def mgf(self, t: ArrayLike) -> Any:
        """Return E[exp(t X)], which is ``inf`` where the tail is too heavy.

        A value below about 1e-15, as a negative t can give, is only rounding error.
        """
        return elementwise(
            lambda ts: 1 + np.maximum([self._layer(0.0, np.inf, 0, t) for t in ts], -1.0), t, "t"
        )

    def stop_loss(self, retention: ArrayLike) -> Any:
        """Return E[max(X - retention, 0)]."""

        def premiums(points: Floats) -> Floats:
            edges, at = np.unique(np.r_[np.maximum(points, 0), np.inf], return_inverse=True)
            beyond = np.r_[self._layer_means(edges), 0][::-1].cumsum()[::-1]
            return np.asarray(beyond[at[:-1]] - np.minimum(points, 0))

        return elementwise(premiums, retention, "A retention")

    def limited_mean(self, limit: ArrayLike) -> Any:
        """Return E[min(X, limit)]."""

        def means(points: Floats) -> Floats:
            edges, at = np.unique(np.r_[np.maximum(points, 0), 0], return_inverse=True)
            return np.asarray(
                np.r_[0, self._layer_means(edges).cumsum()][at[:-1]] + np.minimum(points, 0)
            )

        return elementwise(means, limit, "A limit")

    def tail_value_at_risk(self, level: ArrayLike) -> Any:
        """Return the mean of the worst outcomes that together have the probability 1 - `level`."""

        def means(levels: Floats) -> Floats:
            quantiles = self._ppf(levels)
            return np.where(
                levels < 1, quantiles + self.stop_loss(quantiles) / (1 - levels), quantiles
            )

        return at_levels(means, level)

    def rvs(self, size: int, *, seed: int | np.random.Generator | None = None) -> Floats:
        """Draw amounts."""
        check_number("size", size, at_least=0, whole=True)
        remedy = "Draw them in batches, passing one numpy Generator as the seed of each."
        limits.refuse_over(limits.DRAWN_AMOUNTS, size, f"{size:,} draws", remedy, setting="size")
        return self._rvs(size, np.random.default_rng(seed))

    @abstractmethod
    def support(self) -> tuple[float, float]:
        """Return the least and the greatest amount."""

    # The hooks that each kind of loss supplies. Arrays are flat.

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _isf(self, levels: Floats) -> Floats: ...

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    def _ppf(self, levels: Floats) -> Floats:
        # Allow for the rounding of 1 - level, which would step over an atom.
        return self._isf(np.where(levels < 1, np.minimum(1 - levels + 2e-16, 1), 0))

    def _rvs(self, size: int, rng: np.random.Generator) -> Floats:
        draws = rng.random(size)
        for start in range(0, size, _BATCH):  # a quantile function may need many working arrays
            draws[start : start + _BATCH] = self._isf(1 - draws[start : start + _BATCH])
        return draws

    @abstractmethod
    def _layer(self, low: float, high: float, order: int, tilt: float) -> float:
        """See `layer_moment`."""

    @abstractmethod
    def _layer_means(self, edges: Floats) -> Floats:
        """See `layer_means`."""

    @abstractmethod
    def _atoms(self) -> tuple[Floats, Floats]:
        """See `point_masses_of`."""

    @property
    @abstractmethod
    def _tail(self) -> Tail:
        """See `tail_of`."""

    @property
    def _unseen_share(self) -> float:
        """The share of claims below the truncation of a fit that this is built on; the largest."""
        return 0.0


def ground_up_notes(loss: Loss) -> list[Note]:
    """Warn if a loss is built on a fit whose data left out the small claims."""
    if (unseen := loss._unseen_share) <= 0.0005:
        return []
    text = (
        f"The fitted claim size is from the ground up, and {100 * unseen:.4g}% of its claims are "
        "extrapolated below the truncation. A total is right if its count includes them, as the "
        "fit's ground_up_count(number) does. If the count is only of observed claims, the total is "
        "too low: use the fit's as_observed() as the claim size."
    )
    return [Note(text, kind="ground_up", setting="truncation")]


def tail_of(loss: Loss) -> Tail:
    """Return where a loss's moments and its generating function become infinite."""
    return loss._tail


def point_masses_of(loss: Loss) -> tuple[Floats, Floats]:
    """Return the amounts that have a probability of their own (atoms), and the probabilities.

    The amounts rise. A total lists only the atoms that its grid or its simulation finds.
    """
    return loss._atoms()


def layer_moment(
    loss: Loss, low: float = 0.0, high: float = np.inf, *, order: int, tilt: float = 0.0
) -> float:
    """Return E[h(L) - h(0)], for h(L) = L^order exp(tilt L) and L = clip(X, low, high) - low.

    At order 0 that is the layer's generating function less 1, which keeps the digits of a small
    tilt.
    """
    return loss._layer(low, high, order, tilt)


def layer_means(loss: Loss, edges: Floats) -> Floats:
    """Return the mean of each layer between rising edges, from 0 up. The last may be infinite."""
    return loss._layer_means(edges)


def cumulants_of(moments: list[float]) -> list[float]:
    """Turn the first raw moments into as many cumulants."""
    cumulants: list[float] = []
    for order, moment in enumerate(moments):
        lower = (math.comb(order, k) * cumulants[k] * moments[order - k - 1] for k in range(order))
        cumulants.append(moment - sum(lower))
    if len(cumulants) > 1:
        cumulants[1] = max(cumulants[1], 0.0)
    return cumulants
