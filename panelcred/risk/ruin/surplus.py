"""The classical surplus process: steady premiums, and claims that arrive as a Poisson process."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_number
from panelcred.core.export.saving import FilePath
from panelcred.core.progress import watch_methods
from panelcred.core.summary import Summary, write_html
from panelcred.risk.cover import Cover
from panelcred.risk.loss.base import (
    Loss,
    elementwise,
    layer_moment,
)
from panelcred.risk.loss.conversion import as_loss
from panelcred.risk.ruin import report
from panelcred.risk.ruin.adjustment import ROUNDING
from panelcred.risk.ruin.horizon import continuous_ruin, ruin_at_checks
from panelcred.risk.ruin.paths import SurplusPaths, simulate_paths
from panelcred.risk.ruin.process import Process
from panelcred.risk.ruin.retention import Retention, best_retention
from panelcred.risk.ruin.ultimate import SMALLEST, ultimate_ruin

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@watch_methods
@dataclass(frozen=True, eq=False, repr=False, init=False)
class SurplusProcess:
    r"""An insurer's surplus, and the probability that it falls below zero.

    Parameters
    ----------
    rate : float
        The expected number of claims in a unit of time.
    severity : distribution
        The size of a claim: a frozen scipy distribution, a fit, a loss net of a cover, or a number.
    loading : float, optional
        The share by which premiums exceed expected claims, such as 0.2.
    premium : float, optional
        The premium of a unit of time. Give it or `loading`; the other is worked out.

    Notes
    -----
    .. math:: U(t) = u + ct - \sum_{i=1}^{N(t)} X_i, \qquad c = (1 + \theta) \lambda E[X]

    Ruin is :math:`U(t) < 0`. There is no interest, expense or dividend.

    References
    ----------
    Faculty and Institute of Actuaries, Actuarial Mathematics II, chapter 5.

    Examples
    --------
    >>> from scipy import stats
    >>> process = SurplusProcess(rate=1, severity=stats.expon(), loading=0.1)
    >>> round(process.adjustment_coefficient(), 4)
    0.0909
    >>> process.ruin_probability([20, 25]).round(4)
    array([0.1476, 0.0937])
    """

    rate: float
    severity: Loss
    loading: float
    premium: float

    def __init__(
        self,
        rate: float,
        severity: Any,
        *,
        loading: float | None = None,
        premium: float | None = None,
    ) -> None:
        check_number("rate", rate, above=0)
        loss = as_loss(severity)
        if not (expected := rate * loss.mean()) > 0:
            raise PanelcredError(
                f"Every claim is zero under {loss!r}, so there is no risk of ruin. Keep some part "
                "of the claims."
            )
        if premium is not None and loading is None:
            check_number("premium", premium, above=0)
            loading = premium / expected - 1
        elif loading is not None and premium is None:
            check_number("loading", loading, above=-1)
            if np.isinf(premium := (1 + loading) * expected):
                raise PanelcredError(
                    f"The severity, {loss!r}, has an infinite mean, so a loading sets no premium. "
                    "Limit the claims, or give premium."
                )
        else:
            raise PanelcredError("Give one of loading, such as 0.2, and premium, but not both.")
        loading = float(loading) if abs(loading) > ROUNDING else 0.0
        vars(self).update(rate=float(rate), severity=loss, loading=loading, premium=float(premium))

    def __repr__(self) -> str:
        return (
            f"SurplusProcess(rate={self.rate:g}, severity={self.severity!r}, "
            f"loading={self.loading:.6g})"
        )

    @property
    def profit(self) -> float:
        """The premium less the expected claims of a unit of time."""
        return self._process.profit

    @cached_property
    def _process(self) -> Process:
        return Process(self.rate, self.severity, self.loading, self.premium)

    def adjustment_coefficient(self) -> float:
        """Return the positive root R of rate × (M(R) - 1) = premium × R, per unit of money."""
        return self._process.require_coefficient()

    def adjustment_bounds(self) -> tuple[float, float]:
        """Return log(1 + loading) / largest claim and 2 loading m1 / m2, between which R lies."""
        return self._process.coefficient_bounds()

    def lundberg_bound(self, surplus: ArrayLike) -> Any:
        """Return exp(-R × surplus), which no probability of ruin exceeds."""
        coefficient = self.adjustment_coefficient()
        return elementwise(lambda u: np.exp(-coefficient * _checked(u)), surplus, "A surplus")

    def ruin_probability(
        self, surplus: ArrayLike, horizon: float | None = None, *, every: float | None = None
    ) -> Any:
        """Return the probability of ruin from each initial surplus.

        Parameters
        ----------
        surplus : float or array
        horizon : float, optional
            Count only ruin up to this time. By default there is no end.
        every : float, optional
            Look at the surplus only at multiples of this time. By default it is always watched.

        Notes
        -----
        Grids are refined until the estimated error is below 1e-4 of the probability, and an error
        is raised if none will do. With a horizon, an absolute error of 1e-9 is allowed besides.
        """
        _check_times(horizon, every)
        return elementwise(lambda u: self._ruin(_checked(u), horizon, every), surplus, "A surplus")

    def _ruin(self, surplus: Floats, horizon: float | None, every: float | None) -> Floats:
        if horizon is None:
            return self._ultimate(surplus)
        claims, income = self.rate * horizon, self.premium * horizon
        if every is not None:
            return ruin_at_checks(self.severity, claims, income, round(horizon / every), surplus)
        found, is_open = np.zeros(len(surplus)), np.ones(len(surplus), bool)
        if claims * self.loading**2 > 10 and (r := self._process.coefficient / 2) > 0:
            # By the martingale, ruin after the horizon is at most exp(drift - r u).
            drift = claims * layer_moment(self.severity, order=0, tilt=r) - income * r
            if drift < -10:
                found[:] = self._ultimate(surplus)
                is_open = np.exp(drift - r * surplus) > 1e-6 * found + 1e-12
        found[is_open] = continuous_ruin(self.severity, claims, income, surplus[is_open])
        return found

    def _ultimate(self, surplus: Floats) -> Floats:
        if self.loading <= 0:
            return np.ones(len(surplus))
        found, is_negligible = np.zeros(len(surplus)), np.zeros(len(surplus), bool)
        if (self.loading * surplus > 100 * self.severity.mean()).any():
            is_negligible[:] = np.exp(-self._process.coefficient * surplus) < SMALLEST
        found[~is_negligible] = ultimate_ruin(self.severity, self.loading, surplus[~is_negligible])
        return found

    def required_surplus(
        self, probability: ArrayLike, horizon: float | None = None, *, every: float | None = None
    ) -> Any:
        """Return the least surplus from which ruin has at most this probability, such as 0.005.

        `horizon` and `every` are as in :meth:`ruin_probability`.
        """
        _check_times(horizon, every)
        if horizon is None and self.loading <= 0:
            raise PanelcredError(
                f"The loading is {self.loading:.6g}, and with a loading of zero or less ruin is "
                "certain from any surplus. Raise the premium, or give a horizon."
            )
        return elementwise(
            lambda targets: np.array([self._surplus_for(p, horizon, every) for p in targets]),
            probability,
            "A probability",
        )

    def _surplus_for(self, target: float, horizon: float | None, every: float | None) -> float:
        from scipy.optimize import brentq

        check_number("probability", target, at_least=1e-6 if horizon else 1e-50, below=1)
        seen: dict[float, float] = {}

        def excess(surplus: float) -> float:
            if surplus not in seen:
                ruin = self._ruin(np.array([surplus]), horizon, every)[0]
                seen[surplus] = np.log(max(ruin / target, 1e-9))
            return seen[surplus]

        low, high = 0.0, 10 * float(self.severity.isf(self.severity.sf(0) / 10))
        while (over := excess(high)) > 0:
            if high > 1e100 * self.premium / self.rate:
                raise PanelcredError(
                    f"The tail of {self.severity!r} is so heavy that no surplus within reach "
                    f"brings ruin down to {target:g}. Limit the claims."
                )
            low, high = high, high * (4 if over < 3 else 16)
        if not low and excess(0.0) <= 0:
            return 0.0
        brentq(excess, low, high, xtol=1e-9 * high, rtol=1e-7)
        # The probability may jump, so take the side of the root that meets the target.
        return min(surplus for surplus, over in seen.items() if over <= 0)

    def net(self, cover: Cover, *, loading: float) -> SurplusProcess:
        """Return the process net of a cover that costs (1 + `loading`) × its expected claims."""
        if not isinstance(cover, Cover):
            raise PanelcredError(
                f"net takes a cover, such as ExcessOfLoss(1000), not {type(cover).__name__}."
            )
        check_number("loading", loading, above=-1)
        cost = (1 + loading) * self.rate * cover.ceded(self.severity).mean()
        if cost >= self.premium * (1 - ROUNDING):
            raise PanelcredError(
                f"{cover!r} costs {cost:,.6g}, which leaves nothing of the premium of "
                f"{self.premium:,.6g}. Retain more."
            )
        return SurplusProcess(self.rate, cover.net(self.severity), premium=self.premium - cost)

    def best_retention(self, cover: str, *, loading: float) -> Retention[SurplusProcess]:
        """Find the retention that maximises the adjustment coefficient.

        `cover` is ``"quota_share"`` or ``"excess_of_loss"``, and `loading` is the reinsurer's.
        """
        return best_retention(self._process, cover, loading, partial(self.net, loading=loading))

    def simulate(
        self, surplus: float, horizon: float, *, paths: int = 1000, seed: int | None = None
    ) -> SurplusPaths:
        """Draw paths of the surplus up to a horizon."""
        return simulate_paths(self._process, surplus, horizon, paths, seed)

    def to_excel(self, path: FilePath) -> None:
        """Write the summary as a workbook."""
        self.summary().to_excel(path)

    def to_html(self, path: FilePath) -> None:
        """Write the summary and the plot as one self-contained web page."""
        write_html(self.summary(), path, {"": self.plot})

    def summary(self) -> Summary:
        """Report the adjustment coefficient, and the surplus that some levels of safety need."""
        required = None
        if self.loading > 0:
            levels = pd.Index([0.05, 0.01, 0.005, 0.001], name="probability")
            required = pd.DataFrame({"surplus": self.required_surplus(levels)}, levels)
            if (coefficient := self._process.coefficient) > 0:
                required["lundberg"] = -np.log(levels) / coefficient
        return report.summarise(self._process, required)

    def plot(self, *, horizon: float | None = None) -> Figure:
        """Draw the probability of ruin against surplus down to 0.001, with Lundberg's bound."""
        end = self.required_surplus(min(0.001, self.ruin_probability(0, horizon) / 10), horizon)
        surplus = np.linspace(0, end, 101)
        ruin = pd.DataFrame({"ultimate": self.ruin_probability(surplus)}, surplus)
        if horizon is not None:
            ruin["by_horizon"] = self.ruin_probability(surplus, horizon)
        if self._process.coefficient > 0:
            ruin["lundberg"] = self.lundberg_bound(surplus)
        return report.plot(ruin, horizon)


def _checked(surplus: Floats) -> Floats:
    if (bad := (surplus < 0) | np.isinf(surplus)).any():
        raise PanelcredError(
            f"An initial surplus must be finite and not negative, unlike {surplus[bad][0]:g}. "
            "Correct it."
        )
    return surplus


def _check_times(horizon: float | None, every: float | None) -> None:
    if horizon is not None:
        check_number("horizon", horizon, above=0)
    if every is None:
        return
    check_number("every", every, above=0)
    if horizon is None or abs(horizon / every - round(horizon / every)) > 1e-9 * horizon / every:
        raise PanelcredError(
            f"Checks every {every:g} need a horizon that is a whole number of them, not {horizon}. "
            f"Give one such as horizon={10 * every:g}."
        )
