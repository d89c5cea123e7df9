"""Gisler and Reinhard's (1993) robust estimator for the Bühlmann-Straub model."""

from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, sum_by
from panelcred.mixed.reduction import Rows


class Ordinary(NamedTuple):
    """Each row's excess, each risk's ordinary mean, and the within variance of those means."""

    amounts: Floats
    means: Floats
    within: float


def ordinary_part(rows: Rows) -> Ordinary:
    r"""Limit each row of a response that is never negative to a multiple of its risk's mean.

    Notes
    -----
    The ordinary mean is the greatest solution of

    .. math:: T_i = \sum_t \frac{w_{it}}{w_i} \min(y_{it}, c_{it} T_i), \qquad
              c_{it} = 1 + \sqrt{\bar w / w_{it}},

    where :math:`\bar w` is the mean weight of a row. Its variance is that of a mean of the limited
    rows, over :math:`(1 - \sum c_{it} w_{it} / w_i)^2`, summed over the rows that are limited.
    """
    groups, n_groups = rows.groups, int(rows.groups.max()) + 1
    shares = rows.weights / sum_by(groups, rows.weights, n_groups)[groups]
    multiples = 1 + np.sqrt(rows.weights.mean() / rows.weights)
    is_limited = np.zeros(len(groups), dtype=bool)
    while True:
        # Limiting more rows only lowers the mean, so this ends within a risk's number of rows.
        slopes = 1 - sum_by(groups, shares * multiples * is_limited, n_groups)
        means = sum_by(groups, shares * rows.y * ~is_limited, n_groups) / slopes
        limits = multiples * means[groups]
        if not (is_over := ~is_limited & (rows.y > limits * (1 + 1e-9))).any():
            break
        is_limited |= is_over
    limited = np.where(is_limited, limits, rows.y)
    squares = rows.weights @ ((limited - means[groups]) / slopes[groups]) ** 2
    return Ordinary(rows.y - limited, means, float(squares / max(len(groups) - n_groups, 1)))
