"""Drifting levels by their definition: one dense covariance, and simulated panels."""

import numpy as np
import pandas as pd


class DenseDrift:
    """y = x'β + f c(t) + b(t) + e, for (start, own, common) variances over that of e."""

    def __init__(self, y, x, weights, groups, times, loadings, ratios):
        self.y, self.x, self.groups, self.times = y, x, groups, times
        self.loadings, self.ratios = loadings, ratios
        self.v = self.covariance(groups, times, loadings)[0] + np.diag(1 / weights)
        self.inverse = np.linalg.inv(self.v)
        self.information = x.T @ self.inverse @ x
        self.beta = np.linalg.solve(self.information, x.T @ self.inverse @ y)
        self.residuals = y - x @ self.beta

    def covariance(self, groups, times, loadings):
        """Return the covariance of some rows' levels with the fitted rows', and their variance."""
        start, own, common = self.ratios
        groups, times = np.r_[groups, self.groups], np.r_[times, self.times]
        n, loadings = len(loadings), np.r_[loadings, self.loadings]

        def walk(origin):
            s, t = times[:, None] - origin, times - origin
            return (np.abs(s) + np.abs(t) - np.abs(s - t)) / 2

        levels = (groups[:, None] == groups) * (start + own * walk(self.times.min()))
        levels += common * np.outer(loadings, loadings) * walk(self.times.max())
        return levels[:n, n:], levels.diagonal()[:n]

    def scale(self, reml):
        degrees = len(self.y) - reml * self.x.shape[1]
        return self.residuals @ self.inverse @ self.residuals / degrees

    def deviance(self, reml):
        degrees = len(self.y) - reml * self.x.shape[1]
        logs = np.linalg.slogdet(self.v)[1] + reml * np.linalg.slogdet(self.information)[1]
        return logs + degrees * (1 + np.log(2 * np.pi * self.scale(reml)))

    def predict(self, x, groups, times, loadings, reml=True):
        """Return the best linear unbiased predictions and their mean squared errors."""
        cross, prior = self.covariance(groups, times, loadings)
        gain = cross @ self.inverse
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
