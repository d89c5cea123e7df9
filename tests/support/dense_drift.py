"""Drifting levels by their definition: one dense covariance, and simulated panels."""

import numpy as np
import pandas as pd


class DenseDrift:
    """y = x'β + c(t) + m(t) (b(t) + e), for (start, own, common) variances over that of e."""

    def __init__(self, y, x, weights, groups, times, sizes, ratios):
        self.y, self.x, self.groups, self.times = y, x, groups, times
        self.periods, self.sizes, self.ratios = np.unique(times), sizes, ratios
        self.v = self.covariance(groups, times, groups, times)
        self.v += np.diag(self.size(times) ** 2 / weights)
        self.inverse = np.linalg.inv(self.v)
        self.information = x.T @ self.inverse @ x
        self.beta = np.linalg.solve(self.information, x.T @ self.inverse @ y)
        self.residuals = y - x @ self.beta

    def size(self, times):
        return np.interp(times, self.periods, self.sizes)

    def covariance(self, groups, times, other_groups, other_times):
        start, own, common = self.ratios

        def walk(origin):
            s, t = times[:, None] - origin, other_times - origin
            return (np.abs(s) + np.abs(t) - np.abs(s - t)) / 2

        sizes = np.outer(self.size(times), self.size(other_times))
        levels = (groups[:, None] == other_groups) * sizes * (start + own * walk(self.periods[0]))
        return levels + common * walk(self.periods[-1])

    def scale(self, reml):
        degrees = len(self.y) - reml * self.x.shape[1]
        return self.residuals @ self.inverse @ self.residuals / degrees

    def deviance(self, reml):
        degrees = len(self.y) - reml * self.x.shape[1]
        logs = np.linalg.slogdet(self.v)[1] + reml * np.linalg.slogdet(self.information)[1]
        return logs + degrees * (1 + np.log(2 * np.pi * self.scale(reml)))

    def predict(self, x, groups, times, reml=True):
        """Return the best linear unbiased predictions and their mean squared errors."""
        cross = self.covariance(groups, times, self.groups, self.times)
        gain, prior = cross @ self.inverse, self.covariance(groups, times, groups, times).diagonal()
        rest = x - gain @ self.x
        errors = prior - (gain * cross).sum(axis=1)
        errors += (rest * np.linalg.solve(self.information, rest.T).T).sum(axis=1)
        return x @ self.beta + gain @ self.residuals, self.scale(reml) * errors


def drifting_book(rng, risks=30, years=8, own=0.05, common=0.04, between=0.15, noise=None):
    """Simulate ratios and their true `mean`. The figures are standard deviations over the mean."""
    market = 0.7 * np.exp(rng.normal(0, common, years).cumsum())
    levels = rng.normal(0, between, (risks, 1)) + rng.normal(0, own, (risks, years)).cumsum(axis=1)
    weights = rng.lognormal(0, 0.8, (risks, 1)) * rng.uniform(0.7, 1.3, (risks, years))
    errors = 0.12 * (noise or rng.standard_normal)((risks, years)) / np.sqrt(weights)
    return pd.DataFrame(
        {
            "risk": np.repeat(np.arange(risks), years),
            "year": np.tile(2001 + np.arange(years), risks),
            "weight": weights.ravel(),
            "mean": (market * (1 + levels)).ravel(),
            "ratio": (market * (1 + levels + errors)).ravel(),
        }
    )
