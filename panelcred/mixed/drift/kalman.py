"""The Kalman filter and smoother of a random walk, for all groups and several series at once.

Arrays run over periods, then groups, then series. Variances are relative to that of a row of unit
weight, and a period with no weight is a gap.
"""

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, divide


@dataclass(frozen=True, eq=False)
class Filter:
    """The filter's variances, which do not depend on the values observed.

    Attributes
    ----------
    weights, predicted, filtered : ndarray (T, G)
        Each period's weight, and the error variance of the level before and after it is seen.
    """

    weights: Floats
    predicted: Floats
    filtered: Floats

    @classmethod
    def of(cls, weights: Floats, start: float, steps: Floats) -> "Filter":
        """Follow a level with variance `start`, which gains `steps` between periods."""
        predicted, filtered = np.empty_like(weights), np.empty_like(weights)
        for period, weight in enumerate(weights):
            predicted[period] = filtered[period - 1] + steps[period - 1] if period else start
            filtered[period] = predicted[period] / (1 + weight * predicted[period])
        return cls(weights, predicted, filtered)

    @property
    def gains(self) -> Floats:
        """The share of each period's surprise that enters the level."""
        return self.weights * self.filtered

    @property
    def log_determinant(self) -> float:
        """That of the covariance of the values, each scaled by the root of its weight."""
        return float(np.log1p(self.weights * self.predicted).sum())

    def cross_products(self, values: Floats) -> Floats:
        """Return the cross-products of the series in the inverse of their covariance."""
        roots = np.sqrt(self.weights / (1 + self.weights * self.predicted))
        level, total = np.zeros(values.shape[1:]), np.zeros((values.shape[2],) * 2)
        for value, gain, root in zip(values, self.gains[..., None], roots[..., None], strict=True):
            surprise = value - level
            level += gain * surprise
            surprise *= root
            total += surprise.T @ surprise
        return total

    def smooth(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each series' levels given all periods, and their error variances."""
        levels, variances = np.empty_like(values), self.filtered.copy()
        level = np.zeros(values.shape[1:])
        for period, gain in enumerate(self.gains[..., None]):
            levels[period] = level = level + gain * (values[period] - level)
        pulls = divide(self.filtered[:-1], self.predicted[1:], 0.0)
        for period in reversed(range(len(pulls))):
            pull, later = pulls[period], period + 1
            levels[period] += pull[:, None] * (levels[later] - levels[period])
            variances[period] += pull**2 * (variances[later] - self.predicted[later])
        return levels, variances

    def period_weights(self) -> Floats:
        """Return the weight of each period's value in the last level."""
        weights = self.gains
        weights[:-1] *= np.cumprod(1 - weights[:0:-1], axis=0)[::-1]
        return weights
