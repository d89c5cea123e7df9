"""The distribution of a model's errors, learned from how it did at earlier valuations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from panelcred.core.arrays import Bools, Floats, Ints, divide

# Errors are learned by refitting on these shares of the diagonals. Each leaves enough data to fit,
# and enough later payments to test the fit on.
REPLAY_SHARES = (0.6, 0.7, 0.8)
FEW_CASES = 100  # below this many outcomes, a summary says that the errors had little to learn from
# The model's own normal errors count as this many cases, so that a few real ones cannot mislead.
_PRIOR_CASES = 20
# Bounds on location, log slope, skew and tail. With a heavier tail, a few cases would set the se.
_BOUNDS = [(-3, 3), (-5, 5), (-2, 2), (0.05, 1.4)]


class ErrorLaw(NamedTuple):
    """Johnson's SU distribution: `location` + `scale` × sinh(`tail` × (normal + `skew`))."""

    location: Floats
    scale: Floats
    skew: Floats
    tail: Floats

    @classmethod
    def centred(cls, unit: Floats, skew: Floats, tail: Floats) -> ErrorLaw:
        """Return the law with a mean of zero, which tends to `unit` × normal as `tail` vanishes."""
        scale = unit / tail
        location = -scale * np.exp(tail**2 / 2) * np.sinh(tail * skew)
        return cls(*np.broadcast_arrays(location, scale, skew, tail))

    def quantiles(self, levels: Floats) -> Floats:
        """Return the quantiles, on a new last axis."""
        location, scale, skew, tail = (part[..., None] for part in self)
        return np.asarray(location + scale * np.sinh(tail * (special.ndtri(levels) + skew)))

    @property
    def root_mean_square(self) -> Floats:
        """The root mean squared error."""
        variance, centre = self.tail**2, self.tail * self.skew
        mean = self.scale * np.exp(variance / 2) * np.sinh(centre)
        square = np.expm1(2 * variance) * np.cosh(2 * centre) / 2 + np.sinh(centre) ** 2
        return np.asarray(
            np.sqrt(self.location * (self.location + 2 * mean) + self.scale**2 * square)
        )

    def deviance(self, errors: Floats) -> Floats:
        """Return -2 times the log density, less a constant."""
        reduced = (errors - self.location) / self.scale
        normal = np.arcsinh(reduced) / self.tail - self.skew
        return np.asarray(normal**2 + np.log1p(reduced**2) + 2 * np.log(self.scale * self.tail))


@dataclass(frozen=True, eq=False)
class Calibration:
    """Turns a model's standard error into the law of the outcome less the estimate.

    The segments are on the last axis, here and in the arguments.

    Attributes
    ----------
    cases : ndarray
        How many outcomes each segment's law was learned from.
    params : ndarray
        First the square of ten times the drift, the yearly step of a random walk in the level of
        payments. It stands for what does not average out in a large book, such as inflation. Then
        location, log slope, skew and tail, first for a model error that is tiny beside the
        payments, and then for one that dominates them. A segment's law lies between the two.
    """

    cases: Ints
    params: Floats

    @property
    def outcomes(self) -> int:
        """How many outcomes the laws were learned from. Segments that share one count it once."""
        return int(np.unique(np.vstack([self.cases, self.params]), axis=1)[0].sum())

    def law(self, se: Floats, exposed: Floats) -> ErrorLaw:
        """Return the law for estimates with some model error and some exposure to the drift."""
        return _law(self.params, se, exposed, divide(se, se + exposed, 0.0))


def _law(params: Floats, se: Floats, exposed: Floats, noisiness: Floats) -> ErrorLaw:
    unit = np.sqrt(se**2 + params[0] * (exposed / 10) ** 2)
    location, log_slope, skew, tail = (
        steady + noisiness * (noisy - steady)
        for steady, noisy in zip(params[1:5], params[5:], strict=True)
    )
    return ErrorLaw(unit * location, unit * np.exp(log_slope) / tail, skew, tail)


def is_sparse(cumulative: Floats) -> Bools:
    """Mark the segments with a cumulative value of zero or less, whose errors are learned apart."""
    return np.asarray((cumulative <= 0).any(axis=(1, 2)))


def calibrate(errors: Floats, se: Floats, exposed: Floats) -> tuple[int, Floats]:
    """Count the usable cases, and fit the parameters by maximum likelihood.

    With no cases, the errors are the model's own, and normal.
    """
    usable = np.isfinite(errors + se + exposed) & (se > 0)
    if not usable.any():
        return 0, np.array([0, *[0, 0, 0, 1e-6] * 2])
    normal = special.ndtri((np.arange(_PRIOR_CASES // 2) + 0.5) / (_PRIOR_CASES // 2))
    standard = np.r_[errors[usable] / se[usable], np.tile(normal / normal.std(), 2)]
    exposed = exposed[usable] / se[usable]
    noisiness = np.r_[1 / (1 + exposed), np.repeat([0.0, 1.0], len(normal))]
    exposed, ones = np.r_[exposed, np.zeros(_PRIOR_CASES)], np.ones(len(standard))
    best = optimize.minimize(
        lambda params: _law(params, ones, exposed, noisiness).deviance(standard).mean(),
        [0.25, *[0, 0, 0, 0.7] * 2],
        method="L-BFGS-B",
        bounds=[(0, 100), *_BOUNDS * 2],
        options={"ftol": 1e-13, "gtol": 1e-7},
    )
    return int(usable.sum()), best.x
