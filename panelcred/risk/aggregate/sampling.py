"""A total's distribution from simulated outcomes."""

from __future__ import annotations

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import PanelcredError
from panelcred.core.progress import Progress
from panelcred.risk.loss.base import Loss, layer_means, point_masses_of
from panelcred.risk.loss.conversion import discrete

_BATCH = 2**20
_MOST_CLAIMS = 5e9
_FEWEST_BEYOND = 10


def sum_claims(numbers: Ints, severity: Loss, rng: np.random.Generator) -> Floats:
    """Draw and add up so many claims for each outcome, a batch at a time."""
    if (claims := numbers.sum(dtype=float)) > _MOST_CLAIMS:
        raise PanelcredError(
            f"That would simulate {claims:,.0f} claims. Draw fewer, or use method='fft'."
        )
    ends, totals = numbers.cumsum(), np.zeros(len(numbers))
    with Progress("Simulating claims", claims) as bar:
        for start in range(0, int(claims), _BATCH):
            stop = min(start + _BATCH, int(claims))
            first, last = np.searchsorted(ends, [start, stop - 1], "right")
            shares = np.diff(np.r_[start, ends[first:last], stop])
            owners = np.repeat(np.arange(len(shares)), shares)
            totals[first : last + 1] += np.bincount(owners, severity.rvs(stop - start, seed=rng))
            bar.advance(stop - start)
    return totals


class Sample:
    """Answers the questions that a `Solver` does, from outcomes."""

    def __init__(self, outcomes: Floats) -> None:
        self.draws, self._loss = len(outcomes), discrete(outcomes)

    def sf(self, x: Floats) -> Floats:
        """Return the share of outcomes above each amount."""
        return np.asarray(self._loss.sf(x * (1 + 1e-13)))

    def isf(self, levels: Floats) -> tuple[Floats, Floats]:
        """Return quantiles, and their standard errors from the order statistics around them."""
        if (rarest := np.minimum(levels, 1 - levels).min()) * self.draws < _FEWEST_BEYOND - 1e-6:
            raise PanelcredError(
                f"{self.draws:,} draws are too few for a tail probability of {rarest:g}. Take at "
                f"least {_FEWEST_BEYOND / rarest:,.0f}, or use method='fft'."
            )
        reach = 2 * np.sqrt(levels * (1 - levels) / self.draws)
        spread = self._loss.isf(levels - reach) - self._loss.isf(levels + reach)
        return self._loss.isf(levels), spread / 4

    def areas(self, edges: Floats) -> Floats:
        """Return the mean of each layer between edges."""
        return layer_means(self._loss, edges)

    def stop_loss(self, retention: float) -> float:
        """Return the mean excess over a retention."""
        return float(self._loss.stop_loss(retention))

    def atoms(self) -> tuple[Floats, Floats]:
        """Return the outcomes and their shares."""
        return point_masses_of(self._loss)
