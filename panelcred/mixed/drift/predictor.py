"""Best linear predictions at any time, and their mean squared errors, given the variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.mixed.drift.kalman import Filter
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios, Solution, steps_taken


@dataclass(frozen=True, eq=False)
class DriftPredictor:
    """Predicts x'β + c(t) + m(t) b(t). Group -1 has no data.

    Attributes
    ----------
    levels, variances : ndarray (T, G + 1, T + p), (T, G + 1)
        The smoothed level of each of the likelihood's columns, and its error variance over σ².
    """

    likelihood: DriftLikelihood
    ratios: Ratios
    solution: Solution
    filter: Filter
    levels: Floats
    variances: Floats

    @classmethod
    def of(cls, likelihood: DriftLikelihood, ratios: Ratios) -> DriftPredictor:
        """Smooth the data at some variances."""
        own = likelihood.filter(ratios)
        smoothed = own.smooth(likelihood.values)
        return cls(likelihood, ratios, likelihood.solve(ratios), own, *smoothed)

    @property
    def fixed(self) -> Floats:
        """β."""
        own = self.solution.coefficients[len(self.levels) - 1 :]
        return self.likelihood.least_squares + self.likelihood.x_basis @ own

    @property
    def fixed_root(self) -> Floats:
        """A root of β's covariance."""
        own = self.likelihood.x_basis @ self.solution.root[len(self.levels) - 1 :]
        return np.asarray(np.sqrt(self.solution.scale) * np.linalg.qr(own.T, mode="r").T)

    def common_level(self, times: Floats) -> Floats:
        """Predict c."""
        steps = self.solution.coefficients[: len(self.levels) - 1]
        return np.interp(times, self.likelihood.periods, np.r_[0.0, steps.cumsum()])

    def sizes(self, times: Floats) -> Floats:
        """Return m, which stays level outside the periods."""
        return np.interp(times, self.likelihood.periods, self.likelihood.sizes)

    def departures(self) -> Floats:
        """Return each period's and group's mean less x'β + c, over m."""
        return self.likelihood.values @ np.r_[-self.solution.coefficients, 1.0]

    def predict(self, x: Floats, groups: Ints, times: Floats) -> tuple[Floats, Floats]:
        """Return each row's prediction and its mean squared error, with that of β and c."""
        periods, ratios = self.likelihood.periods, self.ratios
        inside = np.clip(times, periods[0], periods[-1])
        later = np.searchsorted(periods, inside).clip(1)
        gap, since = periods[later] - periods[later - 1], inside - periods[later - 1]
        share = (since / gap)[:, None]
        levels = (1 - share) * self.levels[later - 1, groups] + share * self.levels[later, groups]
        sizes = self.sizes(times)
        levels *= sizes[:, None]
        design = np.column_stack([steps_taken(periods, times), x @ self.likelihood.x_basis])
        design -= levels[:, :-1]
        mean = x @ self.likelihood.least_squares + design @ self.solution.coefficients

        # One more step of the smoother, back from the next period to a time with no data.
        filtered = self.filter.filtered[later - 1, groups] + ratios.own * since
        predicted = self.filter.predicted[later, groups]
        learnt = predicted - self.variances[later, groups]
        own = np.maximum(filtered - divide(filtered, predicted, 0.0) ** 2 * learnt, 0)
        outside = np.abs(times - inside)
        own = sizes**2 * (own + ratios.own * outside)
        unseen = ratios.common * (since * (1 - since / gap) + outside)
        estimated = ((design @ self.solution.root) ** 2).sum(axis=1)
        return mean + levels[:, -1], self.solution.scale * (own + unseen + estimated)
