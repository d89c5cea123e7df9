"""The tests of Mack (1994) for calendar effects and for correlated link ratios."""

import numpy as np
import pandas as pd

from panelcred.core import lazy
from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.errors import PanelcredError
from panelcred.reserving.chain_ladder.links import Links
from panelcred.triangle.axes import Axes

special = lazy.Deferred("scipy.special")


def calendar_test(links: Links, axes: Axes, interval: float) -> pd.DataFrame:
    """Sum, over diagonals, the lesser of the numbers of ratios above and below their medians."""
    moments = _calendar_moments(links.ratios, axes.grid.diagonals[:, 1:])
    needs = "a calendar period with two link ratios that differ from their steps' medians"
    return _normal_test(*moments, axes, interval, needs)


def correlation_test(links: Links, axes: Axes, interval: float) -> pd.DataFrame:
    """Average Spearman's coefficients of adjacent steps, each by the inverse of its variance."""
    ratios = links.ratios
    paired = ~np.isnan(ratios[..., :-1]) & ~np.isnan(ratios[..., 1:])
    first, second = (
        np.nan_to_num(_centred_ranks(np.where(paired, part, np.nan)))
        for part in (ratios[..., :-1], ratios[..., 1:])
    )
    spread = np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1))
    coefficients = divide((first * second).sum(axis=1), spread, 0.0)
    # With mid-ranks, the variance under independence is 1 / (n - 1) whatever the ties.
    weights = np.where(spread > 0, paired.sum(axis=1) - 1, 0)
    total = weights.sum(axis=1)
    statistic = divide((weights * coefficients).sum(axis=1), total)
    needs = "two origins whose link ratios differ in each of two adjacent steps"
    return _normal_test(statistic, np.zeros(len(total)), divide(1, total), axes, interval, needs)


def _centred_ranks(values: Floats) -> Floats:
    """Rank over origins about a mean of zero. Ties share a rank, and NaN stays."""
    segments, origins, steps = values.shape
    columns = pd.DataFrame(values.transpose(1, 0, 2).reshape(origins, segments * steps))
    ranks = columns.rank().to_numpy(float).reshape(origins, segments, steps).transpose(1, 0, 2)
    return np.asarray(ranks - ((~np.isnan(values)).sum(axis=1, keepdims=True) + 1) / 2)


def _sides(ratios: Floats) -> Floats:
    """Mark a ratio above its step's median with 1, one below with -1, and the rest with 0."""
    number = (~np.isnan(ratios)).sum(axis=1, keepdims=True)
    ordered = np.sort(ratios, axis=1)
    lower, upper = (np.take_along_axis(ordered, at, 1) for at in ((number - 1) // 2, number // 2))
    return np.asarray(1.0 * (ratios > lower) - (ratios < upper))


def _calendar_moments(ratios: Floats, diagonals: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the statistic, and its mean and variance if there is no effect.

    Mack takes high and low as equally likely. Ties at the median, such as many ratios of 1, leave
    a step with more of one kind, so here each step has its own chance of a high ratio.
    """
    segments, _, steps = ratios.shape
    sides = _sides(ratios)
    chance = divide((sides > 0).sum(axis=1), (sides != 0).sum(axis=1), 0.0)
    by_diagonal = np.zeros((segments, diagonals.max(initial=0) + 1, steps))
    by_diagonal[:, diagonals, np.arange(steps)] = sides
    highs, number = (by_diagonal > 0).sum(axis=2), (by_diagonal != 0).sum(axis=2)

    # The distribution of each diagonal's count of high ratios, built up a step at a time.
    counts = np.arange(number.max() + 1)
    mass = np.zeros((*number.shape, len(counts)))
    mass[..., 0] = 1
    for step in range(steps):
        moved = mass * ((by_diagonal[..., step] != 0) * chance[:, step, None])[..., None]
        mass -= moved
        mass[..., 1:] += moved[..., :-1]
    rarer = np.minimum(counts, number[..., None] - counts)
    means = (mass * rarer).sum(axis=2, keepdims=True)
    return (
        np.minimum(highs, number - highs).sum(axis=1).astype(float),
        means.sum(axis=(1, 2)),
        (mass * (rarer - means) ** 2).sum(axis=(1, 2)),
    )


def _normal_test(
    statistic: Floats, mean: Floats, variance: Floats, axes: Axes, interval: float, needs: str
) -> pd.DataFrame:
    """Make the two-sided test, by the normal approximation."""
    undefined = ~(variance > 1e-12)
    if axes.segments is None and undefined[0]:
        raise PanelcredError(
            f"The triangle is too small or too regular for this test, which needs {needs}. Use "
            "more origins, or drop fewer link ratios."
        )
    statistic, mean, variance = (
        np.where(undefined, np.nan, part) for part in (statistic, mean, variance)
    )
    p_value = 2 * special.ndtr(-abs(statistic - mean) / np.sqrt(variance))
    columns = {"statistic": statistic, "mean": mean, "variance": variance, "p_value": p_value}
    level = np.where(undefined, np.nan, float(f"{1 - interval:.12g}"))
    rejected = pd.arrays.BooleanArray(p_value < level, undefined)
    return axes.by_segment({**columns, "rejected": rejected, "level": level})
