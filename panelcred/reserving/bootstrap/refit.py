"""How a selection averages link ratios, in the form that is repeated on each pseudo triangle.

Every average is taken as Σ a C' / Σ a C, with each a held at its value on the fitted triangle. That
agrees with the average itself to first order, and for the volume-weighted one exactly. A pseudo
value can come near zero, and a mean of the pseudo ratios themselves would then have no variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.reserving.chain_ladder.averaging import Averaging
from panelcred.reserving.chain_ladder.links import multipliers
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class StepAverage:
    """One factor's average, over some origins with their `fitted` earlier values as a column.

    `multipliers` is None where it is the volume-weighted average, with no extremes to drop.
    """

    origins: Ints
    fitted: Floats
    multipliers: Floats | None = None
    highest: int = 0
    lowest: int = 0

    @classmethod
    def of(
        cls, averaging: Averaging, at: tuple[int, int], in_use: Bools, fitted: Floats
    ) -> StepAverage:
        """Give the average `at` a segment and step, from its links and earlier values by origin."""
        weights, power = averaging.weights[at[0], :, at[1]], float(averaging.powers[at])
        highest, lowest = int(averaging.drop_highest[at]), int(averaging.drop_lowest[at])
        if power == 1 and not highest + lowest and (weights[in_use] == 1).all():
            return cls(np.flatnonzero(in_use), fitted[in_use, None])
        origins = np.flatnonzero(in_use & (fitted != 0))
        earlier = fitted[origins, None]
        scaled = weights[origins, None] * multipliers(earlier / abs(earlier).max(initial=0), power)
        if len(origins) <= highest + lowest:
            highest = lowest = 0
        if averaging.names[at] == "medial" and len(origins) > highest + lowest + 2:
            highest, lowest = highest + 1, lowest + 1
        return cls(origins, earlier, scaled, highest, lowest)

    def sums(
        self, cumulative: Floats, origins: Ints, increments: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Sum the `increments` of some `origins`, the values before them, and the fitted values."""
        earlier = cumulative[self.origins]
        added = np.zeros_like(cumulative)
        added[origins] = increments
        added, weights = added[self.origins], self.multipliers
        if weights is None:
            fitted = np.full(earlier.shape[1], self.fitted.sum())
            return added.sum(axis=0), earlier.sum(axis=0), fitted
        if self.highest or self.lowest:
            growth = divide((weights * added).sum(axis=0), (weights * earlier).sum(axis=0), 0.0)
            ranks = ((added - growth * earlier) / self.fitted).argsort(axis=0).argsort(axis=0)
            weights = weights * ((ranks >= self.lowest) & (ranks < len(ranks) - self.highest))
        fitted = np.broadcast_to(self.fitted, earlier.shape)
        of_added, of_earlier, of_fitted = ((weights * x).sum(0) for x in (added, earlier, fitted))
        return of_added, of_earlier, of_fitted


def links_in_use(averaging: Averaging, triangle: Triangle) -> Bools:
    """Mark the link ratios that the averages start from, before any extremes are dropped."""
    # Only the volume-weighted average counts a link from zero.
    counts = (triangle.arrays.cumulative[..., :-1] != 0) | (averaging.powers == 1)[:, None]
    return np.asarray((averaging.weights > 0) & counts)


def drops_extremes(averaging: Averaging) -> Bools:
    """Mark the steps whose average leaves out its highest or lowest ratios."""
    dropped = averaging.drop_highest + averaging.drop_lowest
    return np.asarray((dropped > 0) | (averaging.names == "medial"))


def is_plain(averaging: Averaging, triangle: Triangle) -> Bools:
    """Mark the segments that take the volume-weighted average of all their link ratios."""
    is_link = ~np.isnan(np.diff(triangle.arrays.cumulative))
    is_whole = (averaging.powers == 1) & ~drops_extremes(averaging)
    return np.asarray((averaging.weights == is_link).all(axis=(1, 2)) & is_whole.all(axis=1))
