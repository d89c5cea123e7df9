"""Best linear predictions at any time, and their mean squared errors, given the variances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.mixed.drift.kalman import Filter
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios, Solution, step_columns
from panelcred.mixed.predictor import Predictor


@dataclass(frozen=True, eq=False)
class DriftPredictor:
    """Predicts x'β + f c(t) + b(t). Group -1 has no data.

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

    def common_level(self, times: Floats) -> Floats:
        """Predict c."""
        periods = self.likelihood.periods
        levels = step_columns(periods, periods) @ self.solution.coefficients[: len(periods) - 1]
        return np.interp(times, periods, levels)

    def own_level(self, groups: Ints, times: Floats) -> Floats:
        """Predict b."""
        levels = self.levels @ np.r_[-self.solution.coefficients, 1.0]
        return self._interpolate(levels[..., None], groups, times)[:, 0]

    def mean_squared_error(
        self, x: Floats, groups: Ints, times: Floats, loadings: Floats
    ) -> Floats:
        """Return the error of each row's prediction, which includes that of β and c."""
        periods, ratios = self.likelihood.periods, self.ratios
        steps = loadings[:, None] * step_columns(periods, times)
        design = np.column_stack([steps, x @ self.likelihood.x_basis])
        design -= self._interpolate(self.levels[..., :-1], groups, times)
        estimated = ((design @ self.solution.root) ** 2).sum(axis=1)

        # One more step of the smoother, back from the next period to a time with no data.
        later, since, gap = self._locate(times)
        filtered = self.filter.filtered[later - 1, groups] + ratios.own * since
        predicted = self.filter.predicted[later, groups]
        learnt = predicted - self.variances[later, groups]
        own = np.maximum(filtered - divide(filtered, predicted, 0.0) ** 2 * learnt, 0)
        own = np.where(since == gap, self.variances[later, groups], own)
        outside = np.abs(times - np.clip(times, periods[0], periods[-1]))
        common = ratios.common * loadings**2 * (since * (1 - since / gap) + outside)
        return np.asarray(self.solution.scale * (estimated + own + ratios.own * outside + common))

    def own_and_gain(self, groups: Ints, times: Floats) -> tuple[Floats, Floats]:
        """Split b into a weighted mean of the group's departures, and the sum of the weights."""
        weights = self.likelihood.weights
        departures = self.likelihood.values @ np.r_[-self.solution.coefficients, 1.0]
        smoothed = self.filter.smooth(np.stack([departures, np.ones_like(departures)], axis=2))[0]
        effects, gains = self._interpolate(smoothed, groups, times).T
        plain = divide((weights * departures).sum(axis=0), weights.sum(axis=0))[groups]
        return np.where(gains > 0, divide(effects, gains), plain), gains

    def last_period(self) -> Predictor:
        """Return the same predictor for the last period alone, where c is zero."""
        likelihood, solution, levels = self.likelihood, self.solution, self.levels[-1]
        k, sigma = len(likelihood.periods) - 1, np.sqrt(solution.scale)
        groups = np.arange(len(levels))
        own, gain = self.own_and_gain(groups, np.full(len(groups), likelihood.periods[-1]))
        fixed_root = likelihood.x_basis @ solution.root[k:, k:]
        # The root is upper triangular, so its first k columns are the error apart from β's.
        errors = levels[:, :-1] @ solution.root
        apart = self.variances[-1] + (errors[:, :k] ** 2).sum(axis=1)
        return Predictor(
            fixed=self.fixed,
            fixed_root=sigma * fixed_root,
            between_root=sigma * np.sqrt(self.filter.predicted[-1:, -1:]),
            effects=(levels @ np.r_[-solution.coefficients, 1.0])[None],
            own_effects=own[None],
            gain=gain[None, None],
            coupling=np.linalg.solve(fixed_root.T, errors[:, k:].T)[None],
            error_root=sigma * np.sqrt(apart)[None, None],
        )

    def _locate(self, times: Floats) -> tuple[Ints, Floats, Floats]:
        """Return the period that ends each time's step, the time into that step, and its length."""
        periods = self.likelihood.periods
        inside = np.clip(times, periods[0], periods[-1])
        later = np.searchsorted(periods, inside).clip(1)
        return later, inside - periods[later - 1], periods[later] - periods[later - 1]

    def _interpolate(self, levels: Floats, groups: Ints, times: Floats) -> Floats:
        later, since, gap = self._locate(times)
        share = (since / gap)[:, None]
        return np.asarray((1 - share) * levels[later - 1, groups] + share * levels[later, groups])
