r"""The model, and its posterior once the working observations are normal.

Group g, of pool p, has at point k an amount y on a volume v, with

    E[y] = v exp(α[p, column of k] + f[g, k]),    Var[y] = φ[g] noise[k] E[y],

where α is smooth and f[g] is Gaussian with mean zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from panelcred.core.arrays import Floats, Ints

_ENTRIES_AT_ONCE = 400_000  # of the groups' matrices, so that memory does not grow with the groups


@dataclass(frozen=True, eq=False)
class FieldPrior:
    """What is assumed before the data.

    Attributes
    ----------
    lasting, changing : ndarray
        Covariances between the points. A group's is the first plus a multiple of the second, which
        is smaller for a larger group.
    columns : ndarray
        Which of the pool's effects each point takes.
    roughness : ndarray
        The precision matrix of the pool's effects.
    noise : ndarray
        Each point's multiple of the dispersion.
    rows : ndarray
        The points of one row share any further effect that `loose` gives them.
    loose : ndarray
        By group and row, the standard deviation of that independent effect.
    """

    lasting: Floats
    changing: Floats
    columns: Ints
    roughness: Floats
    noise: Floats
    rows: Ints
    loose: Floats

    @property
    def design(self) -> Floats:
        """The indicators of each point's column."""
        return np.asarray(np.eye(len(self.roughness))[self.columns])

    def covariances(
        self, multiples: Floats, first: Ints, second: Ints
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield a few groups at a time, with their covariances between two lists of points."""
        pairs = np.ix_(first, second)
        lasting, changing = self.lasting[pairs], self.changing[pairs]
        same_row = self.rows[first, None] == self.rows[second]
        step = max(_ENTRIES_AT_ONCE // max(lasting.size, 1), 1)
        for start in range(0, len(multiples), step):
            groups = slice(start, start + step)
            covariance = multiples[groups, None, None] * changing
            covariance += lasting
            if self.loose[groups].any():
                covariance += self.loose[groups][:, self.rows[first], None] ** 2 * same_row
            yield groups, covariance


@dataclass(frozen=True, eq=False)
class FieldFit:
    """The estimates, and what their errors follow from. Groups are on the first axis.

    Attributes
    ----------
    effects : ndarray
        α, by pool and column. It is minus infinity for a pool with nothing but zeros.
    effect_covariance : ndarray
        Its error, by pool.
    field : ndarray
        f, by group and point.
    dispersion, multiples : ndarray
        Each group's φ, and its multiple of the changing covariance.
    precision : ndarray
        Of the working observation at each point, and zero where there is none.
    weights : ndarray
        Student's weight of each observation, which is in `precision` already.
    """

    prior: FieldPrior
    pools: Ints
    effects: Floats
    effect_covariance: Floats
    field: Floats
    dispersion: Floats
    multiples: Floats
    precision: Floats
    weights: Floats

    @property
    def pool_rates(self) -> Floats:
        """The expected amount on a unit of volume, by group and point, if the field were zero."""
        return np.asarray(np.exp(self.effects[self.pools][:, self.prior.columns]))

    @property
    def rates(self) -> Floats:
        """The expected amount on a unit of volume, by group and point."""
        return np.asarray(self.pool_rates * np.exp(self.field))

    def take(self, groups: slice) -> FieldFit:
        """Keep some groups. What the others lent them stays in the pools' effects."""
        by_group = ("pools", "field", "dispersion", "multiples", "precision", "weights")
        return replace(
            self,
            prior=replace(self.prior, loose=self.prior.loose[groups]),
            **{name: getattr(self, name)[groups] for name in by_group},
        )

    def process_variance(self, means: Floats) -> Floats:
        """Return the noise in sums of new amounts, whose `means` are by group, sum and point."""
        return np.asarray(self.dispersion[:, None] * (means @ self.prior.noise))

    def estimation_variance(self, means: Floats) -> Floats:
        """Return the error in the same sums that comes from the field and the pool's effects."""
        points = np.arange(means.shape[2])
        design = np.eye(self.effect_covariance.shape[1])[self.prior.columns]
        seen = np.flatnonzero(self.precision.any(axis=0))
        variance = np.empty(means.shape[:2])
        for groups, covariance in self.prior.covariances(self.multiples, points, points):
            with_sums = means[groups] @ covariance
            with_seen = with_sums[..., seen]
            inverse = marginal_precision(
                covariance[:, seen[:, None], seen], self.precision[groups][:, seen]
            )
            gains = with_seen @ inverse
            on_effects = means[groups] @ design - gains @ design[seen]
            variance[groups] = (
                (with_sums * means[groups]).sum(axis=2)
                - (gains * with_seen).sum(axis=2)
                + (on_effects @ self.effect_covariance[self.pools[groups]] * on_effects).sum(axis=2)
            )
        return np.maximum(variance, 0.0)


def marginal_precision(covariance: Floats, precision: Floats) -> Floats:
    """Invert covariance + diag(1 / precision), in a way that allows a precision of zero."""
    root = np.sqrt(precision)
    scale = root[:, :, None] * root[:, None, :]
    scaled = covariance * scale
    diagonal = np.arange(precision.shape[1])
    scaled[:, diagonal, diagonal] += 1
    scale *= np.linalg.inv(scaled)
    return np.asarray(scale)
