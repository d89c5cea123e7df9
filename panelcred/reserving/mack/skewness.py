"""The skewness of a total reserve in Mack's model.

Each step's third moment is estimated from its link ratios, as in Dal Moro (2013). Let S be the sum
of the origins C that have a step ahead, and v the variance of its factor f. To leading order, the
third cumulant K of S becomes

    f³ K + Σ third(C) + 3 f Σ variance'(C) Cov(C, S) + 6 f v S Var(S),

where variance(C) and third(C) are the moments of one step from C. A factor's error is symmetric.
"""

import numpy as np

from panelcred.core.arrays import Floats, divide, times
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.chain_ladder.links import Links, abs_power
from panelcred.reserving.mack.errors import MackModel


def _third_moments(links: Links) -> Floats:
    """Estimate the third moment of a step from one unit. Zero stands in where nothing shows it."""
    is_used = links.variances > 0
    errors = links.later - links.average[:, None] * links.earlier
    cubes = divide(errors, np.sqrt(np.where(is_used, links.variances, 0.0)), 0.0) ** 3
    shares = abs(divide(links.multipliers * links.earlier, links.volume[:, None], 0.0))
    number = is_used.sum(axis=1)
    free = number - (shares**1.5).sum(axis=1) ** 2
    moments = divide(cubes.sum(axis=1), np.where((number > 1) & (free > 0), free, 0.0), 0.0)
    return with_tail_column(np.nan_to_num(moments), 0.0)


@np.errstate(over="ignore", invalid="ignore")
def of_total(model: MackModel, links: Links) -> Floats:
    """Return the skewness of each segment's total reserve, and zero for a certain one."""
    starts = np.where(model.ahead, model.cumulative[..., :-1], 0.0)
    sizes = np.where(model.ahead, abs_power(starts / model.unit, model.power), 0.0)
    variances = times(sizes, model.sigma2[:, None])
    slopes = model.power * divide(variances, starts, 0.0)
    thirds = (sizes**1.5).sum(axis=1) * _third_moments(links)
    cumulant, with_sum = np.zeros(len(starts)), np.zeros(starts.shape[:2])
    for step in range(starts.shape[2]):
        factor = model.factors[:, step]
        shared = times(starts[..., step].sum(axis=1), model.factor_variance[:, step])
        crossed = 3 * times(with_sum, slopes[..., step]) + 6 * with_sum * shared[:, None]
        cumulant = times(cumulant, factor**3) + thirds[:, step] + times(crossed.sum(axis=1), factor)
        with_sum = times(with_sum, factor[:, None] ** 2) + variances[..., step]
        with_sum += times(starts[..., step], shared[:, None])
    return divide(cumulant, abs(with_sum.sum(axis=1)) ** 1.5, 0.0)
