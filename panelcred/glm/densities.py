"""Full log-densities, and their derivatives in the linear predictor η and in their own parameters.

A row's log-density is a kernel, which holds η, plus a constant. The link is the logit for the
binomial, the identity for the normal, and otherwise the logarithm. A family's shape is its power
for the Tweedie, and 1/θ for the negative binomial.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats
from panelcred.glm.families import Family

_SERIES_TERMS = 64
_SERIES_ROWS = 4096  # summed at a time
_STIRLING_FROM = 50.0


class Kernel(NamedTuple):
    """Each row's kernel, its slope in η, minus its second derivative, and the slope of that."""

    value: Floats
    slope: Floats
    curvature: Floats
    skew: Floats


class Constant(NamedTuple):
    """The sum of the rows' constants, and its slopes in the log of the dispersion and the shape."""

    value: float
    by_dispersion: float = 0.0
    by_shape: float = 0.0


@dataclass(frozen=True, eq=False)
class Density:
    """The density of responses per unit of weight. Of a count family, y × weight is the count."""

    family: Family
    y: Floats
    weights: Floats
    dispersion: float = 1.0

    @cached_property
    def _precision(self) -> Floats:
        return self.weights if self.dispersion == 1 else self.weights / self.dispersion

    @cached_property
    def _amounts(self) -> Floats:
        return self._precision * self.y

    def kernel(self, linear: Floats) -> Kernel:
        """Return the part of each log-density that depends on η, with its derivatives."""
        y, w = self.y, self._precision
        match self.family.name:
            case "normal":
                return Kernel(-w * (y - linear) ** 2 / 2, w * (y - linear), w, np.zeros(len(y)))
            case "binomial":
                below, above = np.minimum(linear, 0), np.maximum(linear, 0)
                hit, miss = np.exp(below), np.exp(-above)
                total = hit + miss
                hit /= total
                miss /= total
                value = y * linear - above - np.log(total)
                curvature = w * hit * miss
                slope = w * (y * miss - (1 - y) * hit)
                return Kernel(w * value, slope, curvature, curvature * (miss - hit))
            case "negative_binomial" if self.family.theta < np.inf:
                count, mean, theta = self._amounts, w * np.exp(linear), self.family.theta
                share = theta / (theta + mean)
                value = count * linear - (count + theta) * np.log1p(mean / theta)
                curvature = mean * (1 + count / theta) * share**2
                return Kernel(value, (count - mean) * share, curvature, curvature * (2 * share - 1))
        low, high = 1 - self.family.power, 2 - self.family.power
        gain, cost = self.sides(linear)
        if not low:
            return Kernel(gain * linear - cost, gain - cost, cost, cost)
        value = gain / low - (cost / high if high else cost * linear)
        return Kernel(value, gain - cost, high * cost - low * gain, high**2 * cost - low**2 * gain)

    def sides(self, linear: Floats) -> tuple[Floats, Floats]:
        """Return wyμ^(1-p)/φ and wμ^(2-p)/φ, whose difference is a power family's slope."""
        p, w = self.family.power, self._precision
        if p == 1:
            return self._amounts, w * np.exp(linear)
        gain = self._amounts * np.exp((1 - p) * linear)
        return gain, w if p == 2 else w * np.exp((2 - p) * linear)

    def by_shape(self, linear: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the derivatives in the shape of the kernel's value, slope and curvature."""
        if self.family.name == "negative_binomial":
            count, mean = self._amounts, self.weights * np.exp(linear)
            excess = mean / self.family.theta
            damped = mean / (1 + excess)
            return (
                mean**2 * _log_remainder(excess) - count * damped,
                (mean - count) * damped / (1 + excess),
                damped * (count * (1 - excess) - 2 * mean) / (1 + excess) ** 2,
            )
        low, high = 1 - self.family.power, 2 - self.family.power
        gain, cost = self.sides(linear)
        return (
            gain / low * (1 / low - linear) - cost / high * (1 / high - linear),
            linear * (cost - gain),
            gain * (1 + low * linear) - cost * (1 + high * linear),
        )

    def constant(self) -> Constant:
        """Return the part of the log-likelihood that does not depend on η."""
        y, w, family = self.y, self._precision, self.family
        if family.name == "normal":
            return Constant(np.log(w / (2 * np.pi)).sum() / 2, -len(y) / 2)
        if family.name == "binomial":
            ways = -np.log1p(w) - special.betaln(w * y + 1, w * (1 - y) + 1)
            return Constant(ways.sum())
        if family.power == 2:
            logs = np.log(w * y)
            value = w @ logs - np.sum(special.gammaln(w) + np.log(y))
            return Constant(value, -float(w @ (logs + 1 - special.digamma(w))))
        y, w = y[y > 0], w[y > 0]
        if family.power > 1:
            parts = [
                _tweedie_series(y[at : at + _SERIES_ROWS], w[at : at + _SERIES_ROWS], family.power)
                for at in range(0, len(y), _SERIES_ROWS)
            ]
            return Constant(*np.sum(parts, axis=0))
        value = np.sum(w * y * np.log(w) - special.gammaln(w * y + 1))
        if family.name != "negative_binomial":
            return Constant(value)
        rising, by_shape = _rising_factorial(w * y, family.theta)
        return Constant(value + rising.sum(), 0.0, by_shape.sum())


def _log_remainder(x: Floats) -> Floats:
    """Return (log(1 + x) - x / (1 + x)) / x², by its series where the difference loses digits."""
    large = np.maximum(x, 1e-3)
    series = 1 / 2 - x * (2 / 3 - x * (3 / 4 - x * (4 / 5 - x * 5 / 6)))
    return np.where(x < 1e-3, series, (np.log1p(large) - large / (1 + large)) / large**2)


def _rising_factorial(count: Floats, theta: float) -> tuple[Floats, Floats]:
    """Return log Γ(count + θ) - log Γ(θ) - count log θ, and its derivative in 1/θ.

    Stirling's series keeps the digits as θ grows, and gives the Poisson's limit.
    """
    if theta < _STIRLING_FROM:
        value = special.gammaln(count + theta) - special.gammaln(theta) - count * np.log(theta)
        digammas = special.digamma(count + theta) - special.digamma(theta)
        return value, theta * (count - theta * digammas)
    tail = np.polynomial.Polynomial([0, 1 / 12, 0, -1 / 360, 0, 1 / 1260])
    x, inner, outer = count / theta, 1 / (theta + count), 1 / theta
    remainder = _log_remainder(x)
    value = (count - 0.5) * np.log1p(x) + count * x * (remainder - 1 / (1 + x))
    slope = count * (count - 0.5) / (1 + x) - count**2 * remainder
    return (
        value + tail(inner) - tail(outer),
        slope + tail.deriv()(inner) / (1 + x) ** 2 - tail.deriv()(outer),
    )


def _tweedie_series(y: Floats, precision: Floats, power: float) -> Constant:
    """Sum over the number of claims that make up each positive y (Dunn and Smyth, 2005).

    The terms form a smooth bell. Where it is wide, every few terms stand for the rest, as in the
    trapezium rule, so a fixed number of terms serves at any weight.
    """
    shape = (2 - power) / (power - 1)
    peak = precision * y ** (2 - power) / (2 - power)
    stride = np.maximum(np.floor(np.sqrt(peak * (power - 1)) / 1.5), 1)
    first = np.maximum(np.round(peak) - 28 * stride, 1)
    runs, run = np.unique(first + 1j * stride, return_inverse=True)
    claims = runs.real[:, None] + runs.imag[:, None] * np.arange(_SERIES_TERMS)
    divisors = special.gammaln(claims + 1) + special.gammaln(shape * claims)
    log_ratio = np.log(y * precision / (power - 1))
    log_base = shape * log_ratio + np.log(precision / (2 - power))
    logs = claims[run] * log_base[:, None] - divisors[run]
    top = logs.max(axis=1)
    terms = np.exp(np.maximum(logs - top[:, None], -700))
    total = terms.sum(axis=1)
    mean = np.einsum("ij,ij->i", terms, claims[run]) / total
    digammas = np.einsum("ij,ij->i", terms, (claims * special.digamma(shape * claims))[run]) / total
    by_power = (digammas - mean * log_ratio) / (power - 1) ** 2
    by_power += mean * (1 / (2 - power) - shape / (power - 1))
    value = top + np.log(total * stride / y)
    return Constant(value.sum(), -mean.sum() / (power - 1), by_power.sum())
