"""What a review keeps of how its ultimates were selected."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, times
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.review.overrides import Placed


@dataclass(frozen=True, eq=False)
class Choice:
    """The methods of a review, their ultimates and weights, and the overrides that hold.

    Attributes
    ----------
    bases : mapping
        What each method is fitted to: "paid", "incurred", or None for the whole set.
    fits : mapping
        It lacks a method that has no weight and could not be fitted.
    ultimates, weights : ndarray
        By method, segment and origin. An overridden origin keeps its weights.
    """

    bases: Mapping[str, str | None]
    fits: Mapping[str, ReserveResult]
    ultimates: Floats
    weights: Floats
    overrides: tuple[Placed, ...]

    @property
    def names(self) -> list[str]:
        """The methods, in the order of the arrays."""
        return list(self.bases)

    @property
    def is_overridden(self) -> Bools:
        """Where an override holds, by segment and origin."""
        marks = np.zeros(self.weights.shape[1:], dtype=bool)
        for segment, origin, _ in self.overrides:
            marks[segment, origin] = True
        return marks

    @property
    def used_weights(self) -> Floats:
        """The weights, with zero where an override holds."""
        return np.where(self.is_overridden, 0.0, self.weights)

    @property
    def weighted(self) -> Floats:
        """The weighted ultimates, or NaN where no method has weight."""
        sums = times(self.weights, self.ultimates).sum(axis=0)
        return np.where(self.weights.any(axis=0), sums, np.nan)

    @property
    def selected(self) -> Floats:
        """The weighted ultimates, with the overrides in their places."""
        selected = self.weighted
        for segment, origin, override in self.overrides:
            selected[segment, origin] = override.ultimate
        return selected
