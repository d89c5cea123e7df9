"""Triangles at two valuations, for tests of the movement between them."""

import numpy as np
import pandas as pd

import panelcred as pc
from support.small_triangles import triangle

# SMALL a year on. The chain ladder expected 0, 9.8, 28 and 60; there came 1, 14, 20 and 80.
NEXT = [[100, 150, 180, 189, 190], [100, 170, 196, 210], [100, 160, 180], [100, 180], [120]]
PAID = [0.3, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0]
INCURRED = [0.7, 0.9, 1.02, 1.01, 1.0, 1.0, 1.0, 1.0]


def random_claims(seed, origins=6):
    """Paid and incurred for some origins from 2020, each known for eight years."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(500, 1500, (origins, 1))
    squares = {
        name: (size * np.diff(shares, prepend=0) * rng.uniform(0.6, 1.4, (origins, 8))).cumsum(
            axis=1
        )
        for name, shares in {"paid": PAID, "incurred": INCURRED}.items()
    }
    exposure = [1400] * origins
    return pc.TriangleSet(
        **{name: triangle(cells.tolist(), exposure=exposure) for name, cells in squares.items()}
    )


def carried(earlier, amounts, months=12):
    """Give a lone yearly triangle one more diagonal, some months on, and no new origin."""
    cells = earlier.cumulative().to_frame().set_axis(earlier.ages.to_numpy(), axis=1)
    cells = cells if months % 12 == 0 else cells.iloc[:, :0]
    ages = earlier.ages.iloc[-1] + months - 12 * np.arange(len(cells))
    cells = cells.reindex(columns=range((months - 1) % 12 + 1, ages[0] + 1, 12))
    values = earlier.latest_diagonal().to_numpy() + np.asarray(amounts)
    for origin, age, value in zip(cells.index, ages, values, strict=True):
        cells.loc[origin, age] = value
    exposure = None if earlier.exposure is None else pd.Series(earlier.exposure)
    return pc.Triangle.from_wide(cells, cumulative=True, exposure=exposure)
