"""The distributions of some segments' reserves and, in the last row, of their total."""

from dataclasses import dataclass

import numpy as np

from panelcred.core import lazy
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.quantiles import matched

special = lazy.Deferred("scipy.special")

SHAPES = ("normal", "lognormal", "gamma", "skewed")


@dataclass(frozen=True, eq=False)
class Matched:
    """One of `SHAPES`, with given moments. The skewed one is a translated gamma."""

    name: str
    mean: Floats
    se: Floats
    skewness: Floats

    def quantiles(self, levels: Floats, rows: slice = slice(None)) -> Floats:
        """Return quantiles by row and level."""
        mean, se = self.mean[rows], self.se[rows]
        if self.name != "skewed":
            return matched(mean, se, levels, self.name, is_lone=False)
        from scipy.stats import pearson3

        standard = pearson3.ppf(levels, self.skewness[rows, None])
        return np.asarray(mean[:, None] + se[:, None] * standard)

    def level_of(self, total: float) -> float:
        """Return the probability that the total is no more than some amount."""
        levels = special.ndtr(np.linspace(-8, 8, 16_001))  # on which the quantiles are inverted
        quantiles = self.quantiles(levels, slice(-1, None))[0]
        return float(np.interp(total, quantiles, levels, left=0, right=1))


@dataclass(frozen=True, eq=False)
class Drawn:
    """Equally likely values, by row and draw."""

    name: str
    draws: Floats

    def quantiles(self, levels: Floats, rows: slice = slice(None)) -> Floats:
        """Return quantiles by row and level."""
        if (np.minimum(levels, 1 - levels) * self.draws.shape[1] < 1 - 1e-9).any():
            raise self._too_few("a quantile so far out")
        return np.array([np.quantile(draws, levels) for draws in self.draws[rows]])

    def level_of(self, total: float) -> float:
        """Return the level whose quantile of the total is some amount."""
        ordered = np.sort(self.draws[-1])
        if not ordered[0] <= total <= ordered[-1]:
            raise self._too_few("the level of a margin that lies beyond them all")
        return float(np.interp(total, ordered, np.linspace(0, 1, len(ordered))))

    def _too_few(self, what: str) -> PanelcredError:
        return PanelcredError(
            f"{self.draws.shape[1]:,} draws cannot show {what}. Use more draws, or name a "
            "distribution, as in distribution='lognormal'.",
            setting="distribution",
        )
