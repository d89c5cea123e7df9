"""Sigmas for the steps that have too few link ratios, and for the tail."""

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.reserving.chain_ladder.curves import log_line


def extend_sigmas(sigma2: Floats, rule: str | Floats) -> Floats:
    """Fill in the missing sigma² by a rule, or with a given sigma² for each segment."""
    if not isinstance(rule, str):
        return np.where(np.isnan(sigma2), rule, sigma2)
    if rule == "log-linear":
        steps = np.arange(sigma2.shape[1], dtype=float)
        level, slope = log_line(steps, sigma2)
        with np.errstate(over="ignore"):
            line = np.exp(level[:, None] + slope[:, None] * steps)
        # If every known sigma is zero there is no line to fit, and the others are zero too.
        line[(sigma2 == 0).any(axis=1) & ~(sigma2 > 0).any(axis=1)] = 0
        return np.where(np.isnan(sigma2), line, sigma2)
    # Mack's (1993) rule: the least of the two before, and of their ratio carried one step on.
    filled, is_missing = sigma2.T.copy(), np.isnan(sigma2.T)
    for step in 2 + np.flatnonzero(is_missing[2:].any(axis=1)):
        first, second = filled[step - 2], filled[step - 1]
        least = np.minimum(second * divide(second, first, 0.0), np.minimum(first, second))
        np.copyto(filled[step], least, where=is_missing[step])
    return filled.T


def tail_variance(factors: Floats, tail: Floats, variances: Floats) -> Floats:
    """Read a variance off at the step where a factor as large as the tail would stand.

    This follows Mack (1999), with both the factors and the variances smoothed log-linearly.
    """
    steps = np.arange(factors.shape[1], dtype=float)
    level, slope = log_line(steps, factors - 1)
    place = divide(
        np.log(np.where(tail > 1, tail - 1, np.nan)) - level, np.where(slope < 0, slope, 0)
    )
    level, slope = log_line(steps, variances)
    with np.errstate(over="ignore"):
        read = np.exp(level + slope * place)
    return np.where(tail == 1, 0.0, np.where(np.isfinite(read), read, np.nan))
