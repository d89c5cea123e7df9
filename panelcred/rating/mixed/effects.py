"""The fitted random effects: the prices that they give, and the errors of those prices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.core.formulas.groupings import find_grouping
from panelcred.mixed.generalised import GeneralisedFit, Grouping
from panelcred.mixed.generalised.curvature import Covariance, Curvature
from panelcred.mixed.generalised.design import RandomDesign
from panelcred.rating.data import Experience
from panelcred.rating.mixed.factors import RandomFactor


class Bounds(NamedTuple):
    """What is known of some rows' random part z'b, on the scale of the link."""

    mean: Floats
    variance: Floats
    lower: Floats
    upper: Floats


class Errors(NamedTuple):
    """The errors of Henderson's equations, with the groupings in the order of their size.

    Attributes
    ----------
    covariance : Covariance
        That of the effects, if the coefficients were known.
    responses : ndarray
        How far the effects fall when the coefficients move by each column of their root.
    """

    covariance: Covariance
    responses: Floats


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """A mixed model's groupings, in the formula's order, with the fit and its rows.

    Attributes
    ----------
    root : ndarray
        A root of the coefficients' covariance.
    """

    experience: Experience
    factors: tuple[RandomFactor, ...]
    fit: GeneralisedFit
    root: Floats

    @property
    def fitted(self) -> list[Grouping]:
        """Each grouping of the fitted rows."""
        return [factor.fitted for factor in self.factors]

    @property
    def is_scalar(self) -> bool:
        """Whether there is one grouping, with one random term."""
        return sum(rows.n_terms for rows in self.fitted) == 1

    def find(self, name: str | None) -> int:
        """Find a grouping by its name. The default is the first with no other nested in it."""
        if name is None:
            return next(at for at in range(len(self.factors)) if not self.nested_in(at))
        return find_grouping(name, [factor.levels.name for factor in self.factors])

    def nested_in(self, at: int) -> list[int]:
        """List the groupings that are nested in one, finest first."""
        levels = [factor.levels for factor in self.factors]
        inner = [
            other
            for other, own in enumerate(levels)
            if own.n_groups > levels[at].n_groups and own.parents_in(levels[at]) is not None
        ]
        return sorted(inner, key=lambda other: -levels[other].n_groups)

    def price(self, linear: Floats, groupings: Sequence[Grouping]) -> Floats:
        """Return the posterior mean of rows whose fixed terms and offset give `linear`."""
        return self.fit.predict(np.zeros((1, len(self.root))), groupings, linear)

    def at_modes(self, groupings: Sequence[Grouping]) -> Floats:
        """Return some rows' z'b at the conditional modes."""
        pairs = zip(groupings, self.fit.modes, strict=True)
        return np.asarray(np.sum([rows.spread(modes.T) for rows, modes in pairs], axis=0))

    def fitted_means(self, as_new: Collection[int]) -> Floats:
        """Price the fitted rows, as if their levels of some groupings were new."""
        rows, groupings = self.experience, self.fitted
        for at in as_new:
            groupings[at] = replace(groupings[at], codes=np.full(len(rows.y), -1))
        return self.price((rows.x @ self.fit.params + rows.offset)[rows.cells], groupings)

    @cached_property
    def means(self) -> Floats:
        """Each fitted row's posterior mean, per unit of weight."""
        return self.fitted_means(())

    @cached_property
    def loading(self) -> float:
        """What averaging over new levels adds to the base rate, on the scale of the link.

        With random slopes it depends on their covariates, so it is averaged over the fitted rows.
        """
        rows = self.experience
        weights = rows.weights if any(factor.designs for factor in self.factors) else np.ones(1)
        base = self.fit.params[0] * (rows.design.names[0] == "Intercept")
        # Under a log link any base gives the same loading, and a far one could overflow.
        linear = np.full(len(weights), base if self.fit.family.link == "logit" else 0.0)
        new = [replace(one, codes=np.full(len(weights), -1)) for one in self.fitted]
        mean = self.price(linear, new) @ weights / weights.sum()
        return float(self.fit.family.linear(mean) - linear[0])

    @property
    def claims(self) -> float:
        """About how many claims, or rarer outcomes, the data has. Infinite if no amount is zero."""
        y, weights, family = self.experience.y, self.experience.weights, self.fit.family
        if family.power > 1:
            return np.inf if y.all() else float(np.count_nonzero(y))
        total = float(weights @ y)
        return min(total, weights.sum() - total) if family.name == "binomial" else total

    @cached_property
    def df(self) -> float:
        """What the effects add to the trace of the hat matrix."""
        if not any(covariance.any() for covariance in self.fit.covariances):
            return 0.0
        rows = self.experience
        variances = self.errors.covariance.of_cells(self._design(self.fitted))
        variances += self._from_coefficients(rows.x[rows.cells], self.fitted)
        return max(float(self._information @ variances) - len(self.root), 0.0)

    def bounds(self, x: Floats, groupings: Sequence[Grouping], interval: float) -> Bounds:
        """Bound some rows' z'b. The error of their x'β is counted as part of it.

        One scalar effect has its exact posterior quantiles, and others those of a normal
        distribution. Each side is then widened for the error of the coefficients.
        """
        fit, shares = self.fit, [(1 - interval) / 2, (1 + interval) / 2]
        parts = [rows.spread(fit.moments(at)[0].T) for at, rows in enumerate(groupings)]
        mean, critical = np.sum(parts, axis=0), special.ndtri(shares[1])
        if self.is_scalar:
            variance = groupings[0].forms(fit.moments(0)[1].T)
            ends = [groupings[0].spread(end.T) for end in fit.quantiles(0, shares)]
            below, above = np.abs(np.sort(ends, axis=0) - mean)
        else:
            variance = self.errors.covariance.of_cells(self._design(groupings))
            below = above = critical * np.sqrt(variance)
        added = self._from_coefficients(x, groupings)
        margin = critical * np.sqrt(added)
        lower, upper = mean - np.hypot(below, margin), mean + np.hypot(above, margin)
        return Bounds(mean, variance + added, lower, upper)

    @property
    def _information(self) -> Floats:
        """Each fitted row's expected information on its linear predictor."""
        family, means, weights = self.fit.family, self.means, self.experience.weights
        if family.name == "negative_binomial":
            return weights * means / (1 + weights * means / family.theta)
        if family.name == "binomial":
            return weights * family.variance(means)
        return weights * means ** (2 - family.power) / self.fit.dispersion

    @property
    def _order(self) -> list[int]:
        return sorted(range(len(self.factors)), key=lambda at: -self.factors[at].fitted.size)

    def _design(self, groupings: Sequence[Grouping]) -> RandomDesign:
        return RandomDesign(tuple(groupings[at] for at in self._order))

    @cached_property
    def errors(self) -> Errors:
        """The errors of the effects, from the information in the fitted rows."""
        rows, design, weights = self.experience, self._design(self.fitted), self._information
        roots = [covariance_root(self.fit.covariances[at]) for at in self._order]
        curvature, responses = Curvature(design, roots, weights), []
        for column in (rows.x @ self.root).T:
            forces = design.collect(weights * column[rows.cells])
            spherical = curvature.solve(design.transform([root.T for root in roots], forces))
            responses.append(design.transform(roots, spherical))
        return Errors(curvature.covariance, np.array(responses))

    def _from_coefficients(self, x: Floats, groupings: Sequence[Grouping]) -> Floats:
        """Return the variance that the coefficients add. The effects offset part of their error."""
        design, variances = self._design(groupings), np.zeros(len(x))
        for column, response in zip(self.root.T, self.errors.responses, strict=True):
            variances += (x @ column - design.spread(response)) ** 2
        return variances


def covariance_root(covariance: Floats) -> Floats:
    """Return a root of a covariance that may be singular, whatever the units of its terms."""
    if not np.isfinite(covariance).all():
        return np.full(covariance.shape, np.nan)
    spreads = np.sqrt(covariance.diagonal().clip(0))
    scales = np.where(spreads > 0, spreads, 1.0)
    sizes, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    return np.asarray(spreads[:, None] * axes * np.sqrt(sizes.clip(0)))
