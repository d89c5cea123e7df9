"""From a rating GLM's data to its coefficients, dispersion and errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.glm.families import Family
from panelcred.glm.problem import Solver
from panelcred.mixed.generalised import GeneralisedFit
from panelcred.rating.count_spread import count_spread
from panelcred.rating.data import Experience
from panelcred.rating.fitting import fit_cells
from panelcred.rating.levels import Levels
from panelcred.rating.mixed.effects import RandomEffects, covariance_root
from panelcred.rating.mixed.factors import read_factors
from panelcred.rating.mixed.fitting import maximise_likelihood
from panelcred.rating.mixed.relativities import own_and_z
from panelcred.rating.ohlsson import CredibleFactor, fit_credible_factor
from panelcred.rating.settings import Settings


@dataclass(frozen=True, eq=False)
class Estimates:
    """What a fit found, with the settings and data that it came from.

    Attributes
    ----------
    root : ndarray
        A root of the coefficients' covariance.
    means : ndarray
        Each fitted row's mean per unit of exposure.
    source : {"Pearson", "counts", "supplied", "likelihood"}
        Where the dispersion came from.
    factor : CredibleFactor or None
        The credibility term of Ohlsson's method.
    maximum, effects : GeneralisedFit or None, and RandomEffects or None
        A fit by maximum likelihood, and its random terms if it has any.
    """

    settings: Settings
    experience: Experience
    params: Floats
    root: Floats
    means: Floats
    dispersion: float
    source: str
    iterations: int
    converged: bool
    solver: Solver | None = None
    factor: CredibleFactor | None = None
    maximum: GeneralisedFit | None = None
    effects: RandomEffects | None = None

    @property
    def family(self) -> Family:
        """The family and its link, with any estimate of theta or the power."""
        return self.settings.family if self.maximum is None else self.maximum.family

    @property
    def groupings(self) -> list[Levels]:
        """The levels of each grouping that has credibility."""
        if self.effects is not None:
            return [factor.levels for factor in self.effects.factors]
        return [] if self.factor is None else [self.factor.levels]

    @property
    def level_z(self) -> Floats:
        """In a mixed model, the credibility of each group of the default grouping."""
        assert self.effects is not None
        at = self.effects.find(None)
        return own_and_z(self.effects, at, self.effects.fitted_means([at]))[1]

    @property
    def df_resid(self) -> float:
        """The number of rows, less the coefficients and what the levels' relativities use."""
        credible = self.factor or self.effects
        return len(self.means) - len(self.params) - (0 if credible is None else credible.df)

    @property
    def tariff_params(self) -> Floats:
        """The coefficients, with a base rate that is the mean over new levels."""
        if self.effects is None:
            return self.params
        return self.params + self.effects.loading * self.experience.constant

    @property
    def actual_over_expected(self) -> float:
        """The total response over its fitted total."""
        rows = self.experience
        return float(divide(rows.weights @ rows.y, rows.weights @ self.means))

    def deviances(self, means: Floats) -> Floats:
        """Return each fitted row's part in the deviance, at any means."""
        y, weights = self.experience.y, self.experience.weights
        if self.family.name == "negative_binomial":
            return self.family.deviances(weights * y, weights * means)
        return weights * self.family.deviances(y, means)

    @property
    def pearson_residuals(self) -> Floats:
        """Each fitted row's error over its standard deviation at a dispersion of 1."""
        weights, errors = self.experience.weights, self.experience.y - self.means
        if self.family.name == "negative_binomial":
            return weights * errors / np.sqrt(self.family.variance(weights * self.means))
        return errors * np.sqrt(weights / self.family.variance(self.means))

    @property
    def deviance(self) -> float:
        """The residual deviance, not divided by the dispersion."""
        return float(self.deviances(self.means).sum())

    @property
    def loglik(self) -> float:
        """The log-likelihood, or NaN where the model has none."""
        if self.maximum is not None:
            return self.maximum.loglik
        is_quasi = self.family.name in ("poisson", "binomial") and self.dispersion != 1
        if self.factor is not None or is_quasi:
            return np.nan
        return self.family.loglik(self.experience.y, self.means, self.experience.weights)

    @property
    def n_params(self) -> int:
        """The number of parameters of the likelihood."""
        if self.maximum is not None:
            return self.maximum.n_params
        return len(self.params) + (self.family.name in ("normal", "gamma"))

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def singular(self) -> bool:
        """Whether a between variance is zero, or a correlation ±1."""
        if self.maximum is not None:
            return self.maximum.singular
        return self.factor is not None and self.factor.blend.between == 0


def estimate(experience: Experience, settings: Settings) -> Estimates:
    """Fit by the method that the settings name."""
    method = _by_likelihood if settings.method == "ml" else _by_quasi_likelihood
    return method(experience, settings)


def _by_likelihood(experience: Experience, settings: Settings) -> Estimates:
    factors = read_factors(experience, settings.family)
    fit = maximise_likelihood(experience, factors, settings)
    root = covariance_root(fit.covariance)
    effects = RandomEffects(experience, factors, fit, root) if factors else None
    if effects is None:
        means = fit.predict(experience.x, [], experience.offset)[experience.cells]
    else:
        means = effects.means
    return Estimates(
        settings=settings,
        experience=experience,
        params=fit.params,
        root=root,
        means=means,
        dispersion=fit.dispersion,
        source="counts" if fit.family.power == 1 else "likelihood",
        iterations=0,
        converged=fit.converged,
        maximum=fit,
        effects=effects,
    )


def _by_quasi_likelihood(experience: Experience, settings: Settings) -> Estimates:
    """Fit the GLM, and then Ohlsson's credibility term if there is one."""
    family, dispersion = settings.family, settings.dispersion
    y, weights, basis = experience.y, experience.weights, experience.basis
    known = None if dispersion is None or isinstance(dispersion, str) else float(dispersion)
    source = "Pearson" if known is None else "supplied"
    problem, solution = fit_cells(experience, family)
    if dispersion is None and family.holds_counts(y, weights):
        known, source = 1.0, "counts"
    factor = None
    df_resid: float = len(y) - len(solution.params)
    if experience.formula.random:
        fit = partial(fit_credible_factor, experience, family, solution.params)
        factor, solution, covariance = fit(known, settings.between)
        tariff = factor.blend.tariff[experience.cells]
        if source == "counts" and count_spread(experience, factor.levels, tariff).is_amount:
            known, source = None, "Pearson"
            factor, solution, covariance = fit(known, settings.between)
        relativities = factor.blend.relativities[factor.levels.row_groups]
        means: Floats = factor.blend.tariff[experience.cells] * relativities
        df_resid -= factor.df
    else:
        covariance = problem.covariance(solution)
        means = problem.mean(solution.params)[experience.cells]

    pearson = float(divide(weights @ ((y - means) ** 2 / family.variance(means)), df_resid))
    scale = pearson if known is None else known
    root = basis @ np.linalg.cholesky(covariance) * (np.sqrt(scale) if factor is None else 1.0)
    return Estimates(
        settings=settings,
        experience=experience,
        params=basis @ solution.params,
        root=root,
        means=means,
        dispersion=scale,
        source=source,
        iterations=solution.iterations,
        converged=solution.converged,
        solver=solution.solver,
        factor=factor,
    )
