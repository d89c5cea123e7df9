"""The classical moment estimators of the structural parameters (Bühlmann and Gisler, 2005)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from panelcred.core.arrays import Floats, divide
from panelcred.mixed import stacks
from panelcred.mixed.moments import OwnRegressions
from panelcred.mixed.predictor import Predictor

MAX_ITERATIONS = 2000


def bichsel_straub(means: Floats, weights: Floats, within: float) -> float:
    r"""Return the limit of the iterative estimator of the between variance.

    Notes
    -----
    .. math:: a = \frac{1}{I - 1} \sum_i Z_i(a) (X_i - \bar X_Z)^2

    has a positive solution exactly when the unbiased estimate is positive. Bracketing finds it
    in a few steps where iterating may take thousands.
    """

    def excess(between: float) -> float:
        precisions = weights / (weights * between + within)
        deviations = means - precisions @ means / precisions.sum()
        return float(precisions @ deviations**2 / (len(means) - 1) - 1)

    if excess(0.0) <= 0:
        return 0.0
    ceiling = 2 * means.var(ddof=1)
    return float(optimize.brentq(excess, 0.0, ceiling, xtol=1e-300, rtol=1e-13, maxiter=500))


def hachemeister(own: OwnRegressions, within: float) -> tuple[Floats, bool]:
    r"""Return a root of Hachemeister's (1975) between covariance, and whether it converged.

    Notes
    -----
    Iterates the symmetric part of

    .. math:: A = \frac{1}{I - 1} \sum_i Z_i(A) (b_i - \beta)(b_i - \beta)'

    from :math:`Z_i = I`, with :math:`\beta` the credibility-weighted mean. It often tends to a
    singular matrix, so a direction whose mean credibility is below 1e-6 is set to zero.
    """
    coefficients = own.coefficients
    n_risks = coefficients.shape[1]
    between = np.cov(coefficients) / within
    converged = False
    for _ in range(MAX_ITERATIONS):
        factor = stacks.symmetric_root(between)
        between = factor @ factor.T
        z = stacks.solve_lower(stacks.root_of_identity_plus(stacks.times(own.z, factor)), own.z)
        precisions = stacks.product(stacks.transpose(z), z)
        total = precisions.sum(axis=2)
        collective = np.linalg.solve(total, np.einsum("abg,bg->a", precisions, coefficients))
        deviations = coefficients - collective[:, None]
        update = between @ np.einsum("abg,bg->ag", precisions, deviations) @ deviations.T
        update = (update + update.T) / (2 * (n_risks - 1) * within)
        unit = np.linalg.cholesky(total / n_risks)
        if converged := bool(np.abs(unit.T @ (update - between) @ unit).max() < 1e-9):
            break
        between = update
    credibilities, axes = np.linalg.eigh(unit.T @ between @ unit)
    sizes = np.sqrt(within * np.where(credibilities > 1e-6, credibilities, 0))
    return own.basis @ np.linalg.solve(unit.T, axes * sizes), converged


@dataclass(frozen=True, eq=False)
class Barycentre:
    """Regression credibility as one Bühlmann-Straub model for each orthogonal coefficient.

    This treats the risks as sharing one barycentre. Where they do not, it is not the best linear
    predictor, so it needs its own errors.
    """

    own: OwnRegressions
    within: float
    between: Floats
    collective: str

    @staticmethod
    def weights_of(own: OwnRegressions) -> Floats:
        """Return the weight of each coefficient in each risk."""
        weights: Floats = (own.z**2).sum(axis=0)
        return weights

    @property
    def _precisions(self) -> Floats:
        weights = self.weights_of(self.own)
        return weights / (weights * self.between[:, None] + self.within)

    @property
    def _shares(self) -> Floats:
        shares = self.weights_of(self.own) if self.collective == "volume" else self._precisions
        return divide(shares, shares.sum(axis=1, keepdims=True))

    @property
    def mean(self) -> Floats:
        """The collective coefficients, in the caller's basis."""
        mean: Floats = self.own.basis @ (self._shares * self.own.coefficients).sum(axis=1)
        return mean

    def adjust(self, best: Predictor, *, is_mean_known: bool = False) -> Predictor:
        """Put these premiums and errors into `best`, for risks with a regression of their own."""
        basis, shares = self.own.basis, self._shares * (not is_mean_known)
        z = self.between[:, None] * self._precisions
        rest = 1 - z
        eye = np.eye(len(basis))[:, :, None]
        sampling, between = self.within * self.own.sampling, eye * self.between[:, None]
        of_mean = (shares[:, None] * (between + sampling) * shares).sum(axis=2)
        cross = (rest * shares)[:, None] * (sampling * z - between * rest)
        error = z[:, None] * sampling * z + rest[:, None] * (between + of_mean[..., None]) * rest
        error += cross + stacks.transpose(cross)
        gain = stacks.premultiply(basis, stacks.times(eye * z, np.linalg.inv(basis)))
        at = np.flatnonzero(self.own.members)

        def patched(stack: Floats, entries: Floats) -> Floats:
            stack = stack.copy()
            stack[..., at] = entries
            return stack

        return replace(
            best,
            fixed_root=basis @ stacks.symmetric_root(of_mean),
            effects=patched(best.effects, np.einsum("abg,bg->ag", gain, best.own_effects[:, at])),
            gain=patched(best.gain, gain),
            # `error` includes the collective's error. An identity coupling avoids adding it twice.
            coupling=patched(best.coupling, eye),
            error_root=patched(
                best.error_root, stacks.premultiply(basis, stacks.symmetric_root(error))
            ),
        )
