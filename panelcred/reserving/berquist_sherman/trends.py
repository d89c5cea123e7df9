"""The evidence for a severity trend: how average case reserves and payments grow by origin."""

import numpy as np
import pandas as pd

from panelcred.core.arrays import divide
from panelcred.reserving.chain_ladder.curves import log_line
from panelcred.triangle.triangle_set import TriangleSet


def severity_trends(claims: TriangleSet) -> pd.DataFrame:
    """Fit an exponential curve down each age, and one slope to all ages together."""
    paid, incurred, reported, closed = (
        claims[name].arrays for name in ("paid", "incurred", "reported", "closed")
    )
    terms = {
        "case": (incurred.cumulative - paid.cumulative, reported.cumulative - closed.cumulative),
        "paid": (paid.increments, closed.increments),
    }
    years, columns = (paid.grid.starts - paid.grid.start) / 12, {}
    for name, (amounts, counts) in terms.items():
        averages = divide(amounts, np.maximum(counts, 0)).swapaxes(1, 2)
        slopes, used = log_line(years, averages)[1], averages > 0
        # Least squares with a level for each age weights its slope by the spread of its origins.
        centre = divide((used * years).sum(axis=2), used.sum(axis=2), 0.0)
        spread = (used * (years - centre[..., None]) ** 2).sum(axis=2)
        common = divide(np.nansum(spread * slopes, axis=1), spread.sum(axis=1))
        with np.errstate(over="ignore"):
            columns[f"{name}_trend"] = np.expm1(np.column_stack([slopes, common]))
        columns[f"{name}_points"] = np.column_stack([used.sum(axis=2), used.sum(axis=(1, 2))])
    labels = pd.Index([*paid.grid.devs, "all"], name=paid.grid.devs.name)
    return paid.axes.along(labels, columns)
