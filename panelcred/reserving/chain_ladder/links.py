"""Averages and variances of link ratios, where Var(C' | C) = sigma² |C|^power / weight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from panelcred.core.arrays import (
    ROUNDING,
    Bools,
    Floats,
    divide,
    segments_adjacent,
    sum_along,
    zero_unless,
)

Power: TypeAlias = Floats | float  # one for all, or by segment, one row and step
_MOST_DECADES = 120  # a power of an amount is later squared, and must not overflow then
_LEAST = np.finfo(float).tiny


def _is_always(power: Power, value: float) -> bool:
    return not isinstance(power, np.ndarray) and power == value


def has_power_zero(power: Power) -> bool:
    """Tell whether any step has the power under which even a step from zero varies."""
    return bool(np.count_nonzero(power == 0))


def in_units(amounts: Floats, unit: Floats | float) -> Floats:
    """Divide amounts by their unit. With the usual unit of 1 they are not copied."""
    return amounts if _is_always(unit, 1) else amounts / unit


def abs_power(values: Floats, power: Power) -> Floats:
    """Raise absolute values to a power. Zero stays zero, unless the power is zero too."""
    if _is_always(power, 1):
        return np.abs(values)
    raised = np.where(values == 0, 1.0 * (power == 0), np.nan)
    with np.errstate(over="ignore"):
        return np.asarray(np.power(np.abs(values), power, out=raised, where=values != 0))


def multipliers(earlier: Floats, power: Power) -> Floats:
    """Return the a of the factor Σ a C' / Σ a C: the least-squares one, or 1 for chain ladder."""
    if _is_always(power, 1):
        return np.ones_like(earlier)
    return np.where(power == 1, 1.0, np.sign(earlier) * abs_power(earlier, 1 - power))


def comparable_ratios(earlier: Floats, later: Floats) -> Floats:
    """Divide, rounding so that equal ratios tie in any unit of money; NaN from zero."""
    fraction, exponent = np.frexp(divide(later, earlier))
    return np.asarray(np.ldexp(np.round(fraction * 2.0**40), exponent - 40))


def is_informative(earlier: Floats, later: Floats, power: Power) -> Bools:
    """Mark the pairs that can count in an average or a sigma, as one from zero to zero cannot."""
    return np.asarray((earlier != 0) | ((later != 0) & ((power == 0) | (power == 1))))


def _largest(values: Floats) -> float:
    return float(max(values.max(initial=0), -values.min(initial=0)))


def _middle_size(cumulative: Floats) -> tuple[Floats, Floats]:
    """Return the geometric mean of a segment's extreme sizes, and the powers of ten to either."""
    sizes = abs(cumulative)
    low = np.log10(sizes.min(axis=(1, 2), where=sizes > 0, initial=1e300))
    high = np.log10(sizes.max(axis=(1, 2), where=sizes > 0, initial=1e-300))
    return 10 ** ((low + high) / 2), np.maximum(high - low, 0) / 2


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs of cumulative values by segment, origin and step. One not in use is all zeros.

    Attributes
    ----------
    unit : float or ndarray
        Amounts are divided by it before they are raised to a power, so that sigma² is the variance
        of a step from one unit. It is 1 for powers from 0 to 2, and else one for each segment.
    out_of_range : bool or ndarray of bool
        The segments in which the power would overflow even so. None of their pairs is in use.
    fitted : ndarray, optional
        The averages as the GLM found them, by segment and step. They replace the closed form, so
        the errors and sigmas are those about the GLM's fit.
    weights_only_average : bool
        Whether the variance is sigma² |C|^power whatever the weight.
    """

    earlier: Floats
    later: Floats
    weights: Floats
    power: Power
    unit: Floats | float = 1.0
    out_of_range: Bools | bool = False
    fitted: Floats | None = None
    weights_only_average: bool = False

    @classmethod
    def of(cls, cumulative: Floats, weights: Floats, power: Power) -> Links:
        """Pair each cumulative value with the next of its origin."""
        unit: Floats | float = 1.0
        out_of_range: Bools | bool = False
        if np.count_nonzero((power < 0) | (power > 2)):
            middle, decades = _middle_size(cumulative)
            largest = np.abs(np.broadcast_to(power, weights.shape)).max(axis=(1, 2), initial=0)
            unit, out_of_range = middle[:, None, None], decades > _MOST_DECADES / (largest + 2)
            weights = np.where(np.reshape(out_of_range, (-1, 1, 1)), 0.0, weights)
        weights = segments_adjacent(weights)
        used = weights > 0
        earlier = zero_unless(used, cumulative[..., :-1])
        later = zero_unless(used, cumulative[..., 1:])
        return cls(earlier, later, weights, power, unit, out_of_range)

    @cached_property
    def multipliers(self) -> Floats:
        """The a of each pair in the factor Σ a C' / Σ a C, with its weight."""
        if _is_always(self.power, 1):
            return self.weights
        return self.weights * multipliers(self.earlier / self.unit, self.power)

    @cached_property
    def weights_only_select(self) -> bool:
        """Whether every weight is 0 or 1."""
        return bool(((self.weights == 0) | (self.weights == 1)).all())

    def _net_sum(self, values: Floats) -> Floats:
        """Sum values times their multipliers over origins, to exactly zero where they cancel."""
        total: Floats = np.einsum("ijk,ijk->ik", self.multipliers, values).copy()
        # Only a sum that is tiny beside the largest possible needs a closer look.
        is_plain = _is_always(self.power, 1) and self.weights_only_select
        most = values.shape[1] * _largest(values) * (1 if is_plain else _largest(self.multipliers))
        if ((total == 0) | (abs(total) >= ROUNDING * most)).all():
            return total
        gross = sum_along(abs(self.multipliers * values), 1)
        return np.where(abs(total) < ROUNDING * gross, 0.0, total)

    @cached_property
    def volume(self) -> Floats:
        """The denominator of each step's average."""
        return self._net_sum(self.earlier)

    @property
    def has_volume(self) -> Bools:
        """The steps that have an average."""
        return np.asarray(np.isfinite(self.volume) & (self.volume != 0))

    @cached_property
    def average(self) -> Floats:
        """Each step's weighted mean ratio, or NaN if it has no volume.

        One that differs from 0 or 1 by rounding error alone is exactly that.
        """
        later = self._net_sum(self.later)
        if self.fitted is None:
            average = divide(later, self.volume)
        else:
            average = np.where((later == 0) & self.has_volume, 0.0, self.fitted)
        return np.where(abs(average - 1) < ROUNDING, 1.0, average)

    @property
    def ratios(self) -> Floats:
        """The link ratios in use, for ranking, and NaN for the others."""
        return comparable_ratios(self.earlier, self.later)

    @property
    def in_average(self) -> Bools:
        """The pairs that count in their step's average."""
        return np.asarray((self.earlier != 0) | (self.from_zero & (self.power == 1)))

    @property
    def outside_average(self) -> Bools:
        """The pairs from zero that are left out of the average, as under any power but 1."""
        if _is_always(self.power, 1):
            return np.zeros_like(self.from_zero)
        return np.asarray(self.from_zero & (self.power != 1))

    @cached_property
    def variances(self) -> Floats:
        """Each pair's variance over sigma², or zero for one that is left out of sigma."""
        variances = abs_power(in_units(self.earlier, self.unit), self.power)
        if not self.weights_only_average and not self.weights_only_select:
            variances = divide(variances, self.weights, 0.0)
        if not has_power_zero(self.power):  # a pair of zeros has no variance already
            return variances
        return np.where((self.earlier != 0) | (self.later != 0), variances, 0.0)

    @property
    def has_unequal_weights(self) -> Bools:
        """The segments whose weights do more than select link ratios."""
        if self.weights_only_select:
            return np.zeros(len(self.weights), dtype=bool)
        is_light = (self.weights > 0) & (self.weights < 1 - ROUNDING)
        is_light &= is_informative(self.earlier, self.later, self.power)
        return np.asarray(is_light.any(axis=(1, 2)))

    @cached_property
    def from_zero(self) -> Bools:
        """The pairs that start at zero and end elsewhere."""
        return np.asarray((self.earlier == 0) & (self.later != 0))

    @cached_property
    def outside_sigma(self) -> Bools:
        """The pairs that have no variance, and so say nothing of sigma."""
        return np.asarray(self.variances == 0)

    @cached_property
    def counts(self) -> Floats:
        """The number of pairs from which each step's sigma is estimated."""
        return np.ascontiguousarray((self.variances > 0).sum(axis=1, dtype=float))

    def errors(self) -> Floats:
        """Return each later value less what the average expects, with rounding error as none."""
        errors, rounding = segments_adjacent(self.average)[:, None] * self.earlier, abs(self.later)
        np.subtract(self.later, errors, out=errors)
        rounding *= ROUNDING
        is_none = self.outside_sigma | (abs(errors) < rounding)
        np.copyto(errors, 0.0, where=is_none & (errors != 0))  # few marks are quick to write
        return errors

    def sigma2(self, estimator: str = "unbiased") -> Floats:
        """Estimate sigma² for each step with two pairs or more, and give NaN for the others."""
        # Weights that divide the variances are in them already.
        weights, squares = self.weights if self.weights_only_average else 1.0, self.errors()
        np.square(squares, out=squares)
        if self.weights_only_average:
            squares *= weights
        if estimator == "moment":
            estimate = divide(squares.sum(axis=1), (weights * self.variances).sum(axis=1))
        else:
            squares /= self.variances + _LEAST  # a pair with no variance has no error, and stays 0
            estimate = divide(sum_along(squares, 1), self._freedom())
        return np.where(self.counts > 1, estimate, np.nan)

    def _freedom(self) -> Floats:
        """Return the mean of each step's weighted sum of squared errors, over sigma².

        With the average Σ s C' and variances v, the error of pair i has the variance
        (1 - s_i C_i)² v_i + C_i² Σ s_k² v_k, summed over the other pairs k.
        """
        if not self.weights_only_average:
            return self.counts - 1
        shares = divide(self.multipliers, self.volume[:, None])
        of_others = self.average_variance()[:, None] - shares * self.variances * shares
        of_errors = (1 - shares * self.earlier) ** 2 * self.variances + self.earlier**2 * of_others
        return np.asarray(divide(self.weights * of_errors, self.variances, 0.0).sum(axis=1))

    @property
    def volume_to_join(self) -> Floats:
        """The denominator of each average, on the scale where a new link ratio has the weight 1.

        If weights only average, that ratio has the largest weight in use at its step.
        """
        if not self.weights_only_average:
            return self.volume
        return divide(self.volume, self.weights.max(axis=1, where=self.in_average, initial=0), 0.0)

    def average_variance(self) -> Floats:
        """Return the variance of each step's average, over sigma²."""
        volume = segments_adjacent(np.where(self.volume == 0, np.nan, self.volume))
        shares = self.multipliers / volume[:, None]
        return np.asarray(np.einsum("ijk,ijk,ijk->ik", shares, self.variances, shares))

    def residuals(self, sigma2: Floats) -> Floats:
        """Standardise the errors of the steps whose sigma is estimated from them."""
        scaled = divide(self.errors(), np.sqrt(self.variances * sigma2[:, None]), 0.0)
        return np.where((self.variances > 0) & (self.counts > 1)[:, None], scaled, np.nan)
