"""The total of separate fits, such as lines whose triangles differ."""

from collections.abc import Hashable, Mapping
from typing import Literal

import pandas as pd

from panelcred.core.errors import PanelcredError, show
from panelcred.core.progress import watched
from panelcred.core.warning_filters import confining
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.risk.distribution import ReserveDistribution
from panelcred.reserving.base.risk.totalling import add_up
from panelcred.reserving.base.risk.yield_curve import Discount


@confining
@watched
def reserve_distribution(
    fits: Mapping[Hashable, ReserveResult],
    *,
    discount: Discount | None = None,
    correlation: float | pd.DataFrame | None = None,
    distribution: Literal["normal", "lognormal", "gamma", "skewed"] | None = None,
    timing: float = 0.5,
    skip_failed: bool = False,
) -> ReserveDistribution:
    """Return the distribution of the total reserve of some named fits.

    Their methods, origins and grains may differ, but not their valuation or their unit of money.
    A book's segments are named as in ``"motor / north"``. The settings are those of
    :meth:`ReserveResult.distribution`.
    """
    if not isinstance(fits, Mapping) or not fits or None in fits:
        raise PanelcredError("Give the fits by name, as in {'motor': fit, 'liability': other}.")
    for name, fit in fits.items():
        if not isinstance(fit, ReserveResult):
            raise PanelcredError(
                f"{show(name)} must be the result of a reserving method's fit(), not "
                f"{type(fit).__name__}."
            )
    opened = {name: workings(fit) for name, fit in fits.items()}
    return ReserveDistribution(
        add_up(opened, discount, correlation, distribution, timing, skip_failed)
    )
