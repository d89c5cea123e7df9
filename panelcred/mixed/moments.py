"""Each group's own regression, and Swamy's moment estimate of their covariance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.mixed import stacks
from panelcred.mixed.reduction import ReducedPanel


@dataclass(frozen=True, eq=False)
class OwnRegressions:
    """Least squares of y on Z in each of the G groups where Z has full rank.

    Z is first made orthonormal over all rows. With an intercept and time, that puts the
    intercept at the barycentre of time.

    Attributes
    ----------
    members : ndarray of bool
        Which of the panel's groups these are.
    basis : ndarray (q, q)
        Takes coefficients back to the caller's Z.
    z : ndarray (q, q, G)
        Upper-triangular roots of Z'WZ.
    coefficients : ndarray (q, G)
    """

    members: Bools
    basis: Floats
    z: Floats
    coefficients: Floats

    @property
    def sampling(self) -> Floats:
        """The covariance of each group's coefficients, over σ²."""
        inverse = stacks.solve_upper(self.z, stacks.identity(*self.z.shape[1:]))
        return stacks.product(inverse, stacks.transpose(inverse))


def own_regressions(panel: ReducedPanel) -> OwnRegressions:
    """Regress y on Z within each group."""
    members, basis = panel.full_rank, np.linalg.inv(panel.pooled_z)
    z, y = panel.z, panel.xy[:, -1:]
    if not members.all():
        z, y = z.compress(members, axis=2), y.compress(members, axis=2)
    z = stacks.times(z, basis)
    coefficients = stacks.solve_upper(z, y)[:, 0]
    return OwnRegressions(members, basis, z, coefficients)


def swamy_root(own: OwnRegressions, scale: float) -> tuple[Floats, bool]:
    """Return a root of Swamy's (1970) covariance of b, and whether it is the unbiased one.

    The unbiased estimate is the covariance of the own coefficients less their mean sampling
    covariance. Where that is not positive semidefinite, Swamy uses the first term alone.
    """
    spread = np.atleast_2d(np.cov(own.coefficients))
    n_groups, sampling = own.z.shape[2], np.zeros(spread.shape)
    for batch in stacks.batches(n_groups):
        inverse = stacks.solve_upper(own.z[..., batch], np.eye(len(spread))[..., None])
        sampling += stacks.gram(stacks.transpose(inverse)) / n_groups
    unbiased = spread - scale * sampling
    is_valid = bool(np.linalg.eigvalsh(unbiased)[0] >= 0)
    return own.basis @ stacks.symmetric_root(unbiased if is_valid else spread), is_valid


def unbiased_between(means: Floats, weights: Floats, within: float) -> float:
    r"""Return the unbiased estimate of the between variance, which may be negative.

    This is the estimator of Bühlmann and Gisler (2005).

    Notes
    -----
    .. math:: \hat a = \frac{\sum_i w_i (X_i - \bar X)^2 - (I - 1) s^2}{w - \sum_i w_i^2 / w}

    Examples
    --------
    >>> unbiased_between(np.array([2.0, 6.0, 10.0]), np.full(3, 2.0), within=2.0)
    15.0
    """
    total = weights.sum()
    spread = weights @ (means - weights @ means / total) ** 2
    # Equals w - Σw²/w, without the cancellation when one risk holds nearly all the weight.
    divisor = 2 * weights[1:] @ weights.cumsum()[:-1] / total
    return float((spread - (len(means) - 1) * within) / divisor)


class Drivers(NamedTuple):
    """The groups that drive a between variance, and the estimate from the other groups."""

    groups: Ints
    between: float


def between_drivers(means: Floats, weights: Floats, within: float) -> Drivers | None:
    """Find the fewest groups, if any, without which `unbiased_between` falls by two thirds.

    They are at most five, and a tenth of all groups. Each must also lie further out than chance
    explains, even with a skewed law and over twice the between variance of the others.
    """
    whole = unbiased_between(means, weights, within)
    squares = weights * (means - weights @ means / weights.sum()) ** 2
    order = np.argsort(-squares)
    for size in range(1, min(5, len(means) // 10) + 1):
        few, rest = order[:size], order[size:]
        between = max(unbiased_between(means[rest], weights[rest], within), 0.0)
        if not whole > 3 * between:
            continue
        mean = weights[rest] @ means[rest] / weights[rest].sum()
        # Few groups say little about their own variance, so they get more room.
        room = 2 + 100 / len(rest)
        variances = room * between + within / weights[few] + within / weights[rest].sum()
        # The tail is Laplace's, or the gamma's where that applies and is heavier.
        chances = np.exp(-np.abs(means[few] - mean) * np.sqrt(2 / variances))
        if means.min() >= 0 and mean > 0:
            skewed = special.gammaincc(mean**2 / variances, means[few] * mean / variances)
            chances = np.maximum(chances, np.where(means[few] > mean, skewed, 0))
        if chances.max() * len(means) < 0.001:
            return Drivers(few, between)
    return None
