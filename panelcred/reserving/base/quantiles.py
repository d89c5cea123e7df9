"""Quantiles of a distribution with a given mean and standard deviation."""

import numpy as np
from numpy.typing import ArrayLike

from panelcred.core import lazy
from panelcred.core.arrays import Floats, divide
from panelcred.core.errors import PanelcredError, check_choice, check_number

special = lazy.Deferred("scipy.special")


def read_levels(levels: ArrayLike) -> Floats:
    """Accept one probability or several."""
    listed = np.ravel(np.asarray(levels, dtype=object))
    for level in listed if len(listed) else [None]:
        check_number("A level", level, above=0, below=1)
    return np.array(list(dict.fromkeys(listed)), dtype=float)


def matched(mean: Floats, sd: Floats, levels: Floats, distribution: str, is_lone: bool) -> Floats:
    """Return quantiles by segment and level; NaN where a positive distribution cannot fit."""
    check_choice("distribution", distribution, ["normal", "lognormal", "gamma"])
    mean, sd = mean[:, None], sd[:, None]
    if distribution == "normal":
        return np.asarray(mean + sd * special.ndtri(levels))
    impossible = (mean <= 0) & (sd > 0)
    if is_lone and impossible.any():
        raise PanelcredError(
            f"The reserve is {mean.item():,.6g}, but a {distribution} distribution needs a "
            "positive mean. Use distribution='normal'."
        )
    squared = divide(sd, np.where(mean > 0, mean, np.nan)) ** 2
    if distribution == "lognormal":
        spread = np.log1p(squared)
        factors = np.exp(np.sqrt(spread) * special.ndtri(levels) - spread / 2)
    else:
        factors = squared * special.gammaincinv(divide(1, squared), levels)
    return np.where(sd == 0, mean, mean * factors)
