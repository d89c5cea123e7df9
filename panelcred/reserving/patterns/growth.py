"""Clark's growth curves: the share developed at any age, for origins of any length."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcred.core import lazy
from panelcred.core.arrays import Floats, Ints, divide

special = lazy.Deferred("scipy.special")

CURVE_NAMES = {"loglogistic": "loglogistic", "weibull": "Weibull"}


def exposed(ages: Floats | Ints, origin_months: int) -> tuple[Floats, Floats]:
    """Give the share of an origin's claims that have occurred by some ages, and their mean age."""
    return np.clip(ages / origin_months, 0, 1), np.maximum(ages - origin_months / 2, ages / 2)


def standard_curve(name: str, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Give G, 1 - G and two derivatives of G, at z = omega log(mean age / theta)."""
    if name == "loglogistic":
        reached, left = special.expit(z), special.expit(-z)
        return reached, left, reached * left, reached * left * (left - reached)
    power = np.exp(np.minimum(z, 100))
    left = np.exp(-power)
    return -np.expm1(-power), left, power * left, power * left * (1 - power)


@dataclass(frozen=True, eq=False)
class Growth:
    """A curve for each segment.

    Attributes
    ----------
    omega, theta : ndarray
        The shape, and the scale in months. They are NaN for a segment with no curve.
    stop : float
        The mean age of claims at which development ends. It may be infinite.
    """

    name: str
    omega: Floats
    theta: Floats
    stop: float

    def shares(self, ages: Floats | Ints, origin_months: int) -> Floats:
        """Give the share of the development up to `stop` that is reached, by segment and age."""
        occurred, mean_age = exposed(ages, origin_months)
        whole = self._reached(np.array([self.stop]))
        return divide(occurred * self._reached(mean_age.clip(0, self.stop)), whole)

    def take(self, rows: Ints) -> Growth:
        """Keep some segments."""
        return replace(self, omega=self.omega[rows], theta=self.theta[rows])

    @np.errstate(divide="ignore", invalid="ignore")
    def _reached(self, mean_age: Floats) -> Floats:
        z = self.omega[:, None] * np.log(mean_age / self.theta[:, None])
        return standard_curve(self.name, z)[0]
