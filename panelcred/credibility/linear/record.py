"""The record of a linear credibility fit, which its result, report, plots and tests all read."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcred.credibility.linear.drift.posterior import DriftPosterior
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.fitting import Structure
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.uncertainty.integrated import IntegratedPricing
from panelcred.credibility.linear.uncertainty.posterior import Posterior
from panelcred.mixed.predictor import Effects


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A fitted model, seen from one of its groupings.

    Attributes
    ----------
    estimator : Credibility, or a model that is short for one
        What made the fit.
    method, collective : str
        As in :class:`CredibilityResult`.
    grouping : int
        The position, in the formula, of the grouping whose units are priced.
    """

    estimator: Any
    method: str
    collective: str
    pricing: Pricing
    grouping: int

    @property
    def levels(self) -> list[LinearFit]:
        """The same fit, seen from each grouping in turn."""
        return [replace(self, grouping=at) for at in range(len(self.pricing.groupings.portfolios))]

    @property
    def portfolio(self) -> Portfolio:
        """The data, by this grouping."""
        return self.pricing.groupings.portfolios[self.grouping]

    @property
    def structure(self) -> Structure:
        """The structural parameters, and how they were found."""
        return self.pricing.structure

    @property
    def effects(self) -> Effects:
        """This grouping's effects."""
        return self.pricing.effects(self.grouping)

    @property
    def between(self) -> pd.DataFrame:
        """The covariance of this grouping's effects."""
        root, names = self.effects.between_root, self.portfolio.random_names
        return pd.DataFrame(root @ root.T, index=names, columns=names)

    @property
    def singular(self) -> bool:
        """Whether any grouping's covariance lies on the boundary."""
        return not self.structure.factor.any(axis=0).all()

    @property
    def posterior(self) -> Posterior | DriftPosterior | None:
        """The distribution of the variances, if they came from the mixed model's likelihood."""
        if isinstance(self.pricing, DriftPricing):
            return DriftPosterior(self.pricing)
        if isinstance(self.pricing, IntegratedPricing):
            return self.pricing.posterior
        return Posterior.of(self.pricing, self.estimator) if self.has_posterior else None

    @property
    def has_posterior(self) -> bool:
        """Whether intervals can allow for the error in the variances."""
        return self.method in ("reml", "ml", "integrated")

    @property
    def n_params(self) -> float:
        """The number of estimated parameters; NaN unless the likelihood was maximised."""
        if self.method not in ("reml", "ml") or self.pricing.excess is not None:
            return np.nan
        likelihood = self.structure.likelihood
        sizes = [block.stop - block.start for block in likelihood.blocks]
        between = sum(size * (size + 1) // 2 for size in sizes)
        within = likelihood.known_scale is None
        rho = self.structure.rho is not None and self.estimator.rho is None
        walks = 2 if self.estimator.drift else 0
        return len(self.effects.fixed) + between + int(within) + int(rho) + walks

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return -2 * self.structure.loglik + 2 * self.n_params

    @property
    def bic(self) -> float:
        """Schwarz's criterion."""
        n_rows = self.portfolio.row_count.n_fitted
        return float(-2 * self.structure.loglik + np.log(n_rows) * self.n_params)
