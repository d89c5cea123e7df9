"""Mack's error averaged over the triangles that his model could give (Veselá 2012, lemma 2.2.9).

The origins are taken as draws from one law. Their mean m and variance v start as those of the
first column, and each step gives m' = f m and v' = f² v + sigma² E[C^p]. With G the product of the
factors after a step, the step adds to the error of each origin that has it ahead

    G² sigma² E[C^p]  and  G² Var(f) E[P²],

for the projection P of the origin's latest value to that step. In the total, P is the sum of them.
"""

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide, times
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.mack.errors import MackModel
from panelcred.triangle.triangle import Triangle


def check_settings(links: Links) -> None:
    """Refuse a model in which the error does not follow from the origins' mean and variance."""
    if others := [power for power in np.unique(links.power) if power not in (0, 1, 2)]:
        raise PanelcredError(
            f"The unconditional error needs a {spelling.setting('variance_power')} of 0, 1 or 2, "
            f"not {others[0]:g}: any other asks for moments that Mack's model does not give.",
            setting="variance_power",
        )
    if np.any(links.has_unequal_weights) and not links.weights_only_average:
        raise PanelcredError(
            "The unconditional error takes all origins to be alike, but these weights give them "
            f"different variances. Use {spelling.argument('weighting', 'average')}, or no weights.",
            setting="weighting",
        )


def _first_moments(triangle: Triangle) -> tuple[Floats, Floats]:
    """Return the mean and variance of each segment's first column, or NaN with under two values."""
    first = triangle.arrays.cumulative[..., 0]
    is_known = triangle.arrays.present & ~np.isnan(first)
    number = is_known.sum(axis=1).astype(float)
    mean = divide(first.sum(axis=1, where=is_known), number)
    squares = ((first - mean[:, None]) ** 2).sum(axis=1, where=is_known)
    return mean, divide(squares, np.maximum(number - 1, 0))


@np.errstate(over="ignore", invalid="ignore")
def variances(triangle: Triangle, model: MackModel) -> tuple[Column, Column]:
    """Return the unconditional process and parameter variance of the reserves."""
    mean, variance = (moment[:, None] for moment in _first_moments(triangle))
    ahead = model.ahead & triangle.arrays.present[..., None]
    process, parameter = np.zeros((2, *ahead.shape[:2]))
    shared = np.zeros((len(ahead), 1))
    of_projection = variance + np.zeros_like(process)
    for step in range(ahead.shape[2]):
        is_ahead = ahead[..., step]
        factor, sigma2, of_factor = (
            values[:, step, None] for values in (model.factors, model.sigma2, model.factor_variance)
        )
        power = model.powers[:, step, None]
        size = np.where(power == 2, mean**2 + variance, abs(mean) ** power)
        noise = sigma2 * size
        spread = np.where(is_ahead, of_projection, 0.0)
        means = np.where(is_ahead, mean, 0.0)
        square_of_sum = means.sum(axis=1, keepdims=True) ** 2 + spread.sum(axis=1, keepdims=True)
        process = times(process, factor**2) + np.where(is_ahead, noise, 0.0)
        parameter = times(parameter, factor**2) + times(means**2 + spread, of_factor)
        shared = times(shared, factor**2) + times(square_of_sum, of_factor)
        mean, variance = factor * mean, factor**2 * variance + noise
        of_projection = np.where(is_ahead, factor**2 * of_projection, variance)
    return Column(process, process.sum(axis=1)), Column(parameter, shared[:, 0])


def remarks(triangle: Triangle, model: MackModel, se: Column, conditional: Column) -> list[Remark]:
    """Say what the error assumes, and why it is undefined where the conditional one is not."""
    is_lost = np.isfinite(conditional.total) & ~np.isfinite(se.total)
    has_error = np.isfinite(se.total)
    return [
        Remark(
            "The unconditional error is undefined: it needs two origins' first values, and a "
            "factor and a sigma for every step, even one that no origin has ahead. Use Mack's own "
            f"error, or give {spelling.keyword('factors')} and {spelling.keyword('last_sigma')}.",
            is_lost,
            level="no error",
        ),
        Remark(
            "The unconditional error takes all origins to be of one expected size, and ignores "
            "their latest values. If the business has grown or shrunk, use Mack's own error.",
            has_error,
        ),
        Remark(
            "The unconditional error takes amounts to keep one sign. Some here are negative, so "
            "it may be too small.",
            has_error
            & (triangle.arrays.cumulative < 0).any(axis=(1, 2))
            & (model.powers == 1).any(axis=1),
        ),
        Remark(
            "The unconditional error is zero only because the first values average zero, or every "
            "sigma ahead is zero. That does not make the ultimate certain.",
            (se.total == 0) & model.ahead.any(axis=(1, 2)),
        ),
    ]
