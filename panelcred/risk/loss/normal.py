"""A normal claim size, whose rare negative values count as zero."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError
from panelcred.core.notes import Note
from panelcred.risk.loss.continuous import Continuous, describe

# With the mean this many standard deviations above zero, flooring raises it by 0.013%.
_LEAST_DEVIATIONS = 3


@dataclass(frozen=True, eq=False, repr=False)
class FlooredNormal(Continuous):
    """max(X, 0) for a normal X."""

    def __repr__(self) -> str:
        return f"{describe(self.frozen)} floored at zero"

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest amount."""
        return 0.0, np.inf

    def note(self) -> Note:
        """Say how much the floor changes."""
        mean, std = self.frozen.mean(), self.frozen.std()
        chance = self.frozen.cdf(0)
        rise = std**2 * self.frozen.pdf(0) / mean - chance
        text = (
            f"{describe(self.frozen)} is negative with probability {chance:.2g}. Such amounts "
            f"count as zero, which raises its mean by {100 * max(rise, 0):.2g}%."
        )
        return Note(text, kind="floored_normal")

    def _cdf(self, x: Floats) -> Floats:
        return np.where(x < 0, 0.0, super()._cdf(x))

    def _sf(self, x: Floats) -> Floats:
        return np.where(x < 0, 1.0, self._call_scipy("sf", x))

    def _ppf(self, levels: Floats) -> Floats:
        return np.maximum(super()._ppf(levels), 0.0)

    def _isf(self, levels: Floats) -> Floats:
        return np.maximum(self._call_scipy("isf", levels), 0.0)

    def _rvs(self, size: int, rng: np.random.Generator) -> Floats:
        return np.maximum(super()._rvs(size, rng), 0.0)

    def _atoms(self) -> tuple[Floats, Floats]:
        chance = self._cdf(np.zeros(1))
        return np.zeros(1)[chance > 0], chance[chance > 0]


def floored_normal(frozen: Any, what: str) -> FlooredNormal:
    """Accept scipy's normal distribution if its negative part is negligible."""
    mean, std = float(frozen.mean()), float(frozen.std())
    if not 0 < std < np.inf or not np.isfinite(mean):
        raise PanelcredError(f"The parameters of {what}, {describe(frozen)}, are not valid.")
    if mean >= _LEAST_DEVIATIONS * std * (1 - 1e-12):
        return FlooredNormal(frozen)
    remedy = f"Truncate it at zero, as scipy.stats.truncnorm({-mean / std:z.6g}, numpy.inf, "
    remedy += f"{mean:.6g}, {std:.6g}) does, which raises the mean"
    if mean > 0:
        remedy += (
            f", or keep the mean and variance with scipy.stats.gamma({(mean / std) ** 2:.6g}, "
            f"scale={std**2 / mean:.6g})"
        )
    raise PanelcredError(
        f"{what}, {describe(frozen)}, is negative with probability {frozen.cdf(0):.3g}, and a loss "
        f"cannot be. A normal is taken only if its mean is at least {_LEAST_DEVIATIONS} standard "
        f"deviations above zero. {remedy}."
    )
