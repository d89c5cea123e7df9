"""The record of a fitted generalised linear mixed model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.glm.families import Family
from panelcred.mixed import stacks
from panelcred.mixed.generalised.design import Grouping, RandomDesign
from panelcred.mixed.generalised.likelihood import in_basis
from panelcred.mixed.generalised.posterior import Posterior, ScalarPosterior


@dataclass(frozen=True, eq=False)
class GeneralisedFit:
    """A fit. Whatever comes by grouping is in the caller's order.

    Arrays by level end with one more entry, for a new level, so that a code of -1 finds it.
    Posteriors take the fitted parameters as known. They are exact for one scalar grouping, whatever
    approximation fitted it, and are otherwise the nearest normal distribution. Its means are
    usually within 2%, but steep slopes on thin data can leave a few small ones a third too high,
    and its quantiles have no skew.

    Attributes
    ----------
    family : Family
        With the fitted `power` and `theta`. An infinite theta is the Poisson.
    params, covariance : ndarray
        β and its covariance, which allows for the estimation of all other parameters.
    covariances : tuple of ndarray
        Each grouping's covariance of a level's effects, on the scale of the link.
    dispersion, dispersion_error : float
        They are 1 and NaN for a count family.
    shape_error : float
        The standard error of theta or the power. NaN if that was given, or is at a bound: an
        infinite theta, or a power of 1.01 or 1.99.
    loglik : float
        With all constants.
    n_params : int
        All that were estimated, also those that ended on a boundary.
    converged, singular : bool
        As in the linear engine. A direction with no variance has exactly none.
    modes, mode_covariances : tuple of ndarray
        Each grouping's conditional modes [level, term], and Laplace's conditional covariances
        [level, term, term].
    """

    family: Family
    params: Floats
    covariance: Floats
    covariances: tuple[Floats, ...]
    dispersion: float
    dispersion_error: float
    shape_error: float
    loglik: float
    n_params: int
    nodes: int
    converged: bool
    singular: bool
    modes: tuple[Floats, ...]
    mode_covariances: tuple[Floats, ...]
    _posterior: Posterior
    _order: tuple[int, ...]
    _triangles: tuple[Floats, ...]

    @property
    def posterior_parts(self) -> tuple[Posterior, tuple[int, ...], tuple[Floats, ...]]:
        """The posterior, the order in which it has the groupings, and each one's basis."""
        return self._posterior, self._order, self._triangles

    def predict(
        self, x: Floats, groupings: Sequence[Grouping], offset: Floats | float = 0.0
    ) -> Floats:
        """Return the posterior mean of the response, per unit of weight, of any rows.

        `groupings` has those rows' codes and z. A new level gets the mean under the prior.
        """
        linear = x @ self.params + offset
        if not self.covariances:
            return self.family.mean(linear)
        return self._mean(self.family, linear, groupings)

    def mean_exp(self, grouping: int) -> Floats:
        """Return each level's posterior mean of e to the effect of the grouping's first term."""
        if isinstance(self._posterior, ScalarPosterior):
            n_levels = len(self.modes[0]) - 1
            z = None if self._posterior.grouping.z is None else np.ones((n_levels + 1, 1))
            levels = Grouping(np.arange(n_levels + 1), n_levels, z)
            return self._mean(Family.of_power(1.0), np.zeros(n_levels + 1), [levels])
        means, covariances = self.moments(grouping)
        return Family.of_power(1.0).mean(means[:, 0] + covariances[:, 0, 0] / 2)

    def moments(self, grouping: int) -> tuple[Floats, Floats]:
        """Return the effects' posterior means [level, term] and covariances [level, term, term]."""
        at = self._order.index(grouping)
        return by_level(self._moments[0][at], self._moments[1][at], self._triangles[at])

    def quantiles(self, grouping: int, probabilities: ArrayLike) -> Floats:
        """Return the effects' posterior quantiles [probability, level, term]."""
        shares = np.atleast_1d(np.asarray(probabilities, dtype=float))
        if isinstance(self._posterior, ScalarPosterior):
            return self._posterior.quantiles(shares)[:, :, None] / self._triangles[0]
        means, covariances = self.moments(grouping)
        spreads = np.sqrt(np.maximum(covariances.diagonal(axis1=1, axis2=2), 0))
        return np.asarray(means + special.ndtri(shares)[:, None, None] * spreads)

    @cached_property
    def _moments(self) -> tuple[list[Floats], list[Floats]]:
        return self._posterior.moments()

    def _mean(self, family: Family, linear: Floats, groupings: Sequence[Grouping]) -> Floats:
        ordered = [
            in_basis(replace(plain(groupings[at]), n_levels=len(self.modes[at]) - 1), triangle)
            for at, triangle in zip(self._order, self._triangles, strict=True)
        ]
        with np.errstate(all="ignore"):
            return self._posterior.mean(family, linear, RandomDesign(tuple(ordered)))


def plain(grouping: Grouping) -> Grouping:
    """Write a lone column of ones as no z, which is faster."""
    is_plain = grouping.z is not None and grouping.n_terms == 1 and (grouping.z == 1).all()
    return replace(grouping, z=None) if is_plain else grouping


def by_level(effects: Floats, covariances: Floats, triangle: Floats) -> tuple[Floats, Floats]:
    """Take effects and a stack of their covariances to the caller's terms, with levels first."""
    inverse = np.linalg.inv(triangle)
    covariances = stacks.premultiply(inverse, stacks.times(covariances, inverse.T))
    return (inverse @ effects).T, covariances.T
