"""The chain ladder's fitted past, and the Pearson residuals that measure the noise about it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.reserving.chain_ladder.links import Links
from panelcred.triangle.triangle import Triangle

# Relative to its neighbours, an amount this small is rounding error.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Residuals:
    """Residuals about the volume-weighted fit of the link ratios that are kept.

    An observation is the change from one known cumulative value to the next. That is an increment,
    or after a hole the sum of several, which is over-dispersed Poisson too.

    A link ratio that is left out cuts its origin in two. Each part is fitted back from its own last
    value, and the later part starts with its cumulative value as one observation. That is the
    model's maximum likelihood fit, and what was left out reaches no residual.

    Attributes
    ----------
    values : ndarray
        At the cells where the observations end; NaN elsewhere.
    degrees : ndarray
        Observations less parameters. A row or column that is fitted as zero counts in neither.
    cancelled : ndarray of bool
        The observations that are not zero, but are fitted as zero.
    """

    values: Floats
    degrees: Ints
    dispersion: Floats
    cancelled: Bools

    @classmethod
    def of(cls, triangle: Triangle, kept: Bools) -> Residuals:
        """Fit the link ratios that are `kept`, by segment, origin and step."""
        cumulative = triangle.arrays.cumulative
        links = Links.of(cumulative, kept.astype(float), 1.0)
        is_cut = np.asarray((~kept & ~np.isnan(np.diff(cumulative))).any(axis=(1, 2)))
        cuts = ~kept & is_cut[:, None, None]
        fitted = carry_back(triangle, links.average, starts_from_zero(links), cuts)
        starts = np.pad(cuts, [(0, 0), (0, 0), (1, 0)], constant_values=True)
        ends = np.pad(cuts, [(0, 0), (0, 0), (0, 1)], constant_values=True)
        actual, means = (
            np.where(starts & ends, np.nan, np.where(starts, part, changes(part, triangle)))
            for part in (cumulative, fitted)
        )
        actual, means, errors = (
            without_rounding(part, triangle) for part in (actual, means, actual - means)
        )
        values = divide(errors, np.sqrt(abs(means)))
        used = ~np.isnan(values)
        parameters = used.any(axis=1).sum(axis=1) + used.any(axis=2).sum(axis=1) - 1
        # Once the origins are cut, each part's first value pays for its level.
        ratios = used & ~starts
        degrees = np.where(
            is_cut,
            ratios.sum(axis=(1, 2)) - ratios.any(axis=1).sum(axis=1),
            used.sum(axis=(1, 2)) - np.maximum(parameters, 0),
        )
        # Each segment is summed alone, so that the rest of a book cannot move its last digit.
        squares = [np.square(part[own]).sum() for part, own in zip(values, used, strict=True)]
        dispersion = divide(squares, np.maximum(degrees, 0))
        return cls(values, degrees, dispersion, (means == 0) & (abs(actual) > 0))


def starts_from_zero(links: Links) -> Bools:
    """Mark the steps that have link ratios, whose earlier values sum to zero."""
    return np.asarray(~links.has_volume & (links.weights > 0).any(axis=1))


def carry_back(
    triangle: Triangle, factors: Floats, from_zero: Bools, cuts: Bools | None = None
) -> Floats:
    """Divide each latest value back by the factors. Before a cut, start again from the data."""
    shrink = np.where(from_zero & np.isnan(factors), 0.0, divide(1, factors))
    fitted = np.where(triangle.arrays.future, np.nan, triangle.arrays.latest[..., None])
    for step in reversed(range(shrink.shape[1])):
        later = fitted[..., step + 1]
        # A later value of zero implies an earlier one of zero, unless the factor is zero.
        stays_zero = (later == 0) & (factors[:, step, None] != 0)
        earlier = np.where(stays_zero, 0.0, later * shrink[:, step, None])
        if cuts is not None:
            earlier = np.where(cuts[..., step], triangle.arrays.cumulative[..., step], earlier)
        np.copyto(fitted[..., step], earlier, where=step < triangle.arrays.latest_at)
    return fitted


def changes(cumulative: Floats, triangle: Triangle) -> Floats:
    """Take each cell that the triangle knows, less the known cell before it."""
    known = ~np.isnan(triangle.arrays.cumulative)
    padded = np.pad(cumulative, [(0, 0), (0, 0), (1, 0)])
    last_known = np.maximum.accumulate(known * np.arange(1, known.shape[2] + 1), axis=2)
    before = np.pad(last_known[..., :-1], [(0, 0), (0, 0), (1, 0)])
    return np.where(known, cumulative - np.take_along_axis(padded, before, axis=2), np.nan)


def without_rounding(amounts: Floats, triangle: Triangle) -> Floats:
    """Take as zero the amounts that are rounding error beside their origin's largest value."""
    largest = np.fmax.reduce(abs(triangle.arrays.cumulative), axis=2, keepdims=True)
    return np.where(abs(amounts) <= ROUNDING * largest, 0.0, amounts)
