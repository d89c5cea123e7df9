"""Check Mack's error under each average by simulation: ``python benchmarks/factor_errors.py``.

Triangles of ten origins are drawn from Mack's model, with lognormal link ratios. For each average
the table gives the root mean square of the stated error over that of the actual one, which should
be near 1, and the mean error of the reserve as a share of the mean outcome.
"""

import numpy as np
import pandas as pd

import panelcred as pc

FACTORS = np.array([3.5, 1.75, 1.45, 1.17, 1.10, 1.08, 1.05, 1.04, 1.02])
SPREADS = 0.18 * 0.7 ** np.arange(9)  # each ratio's coefficient of variation, at an average size
AVERAGES = {
    "volume": {},
    "simple": {"average": "simple"},
    "geometric": {"average": "geometric"},
    "medial": {"average": "medial"},
    "medial, latest 5": {"average": "medial", "latest": 5},
    "by age": {"average": {1: "medial", 2: "geometric", 3: "simple"}},
    "simple, extremes dropped": {"average": "simple", "drop_highest": 1, "drop_lowest": 1},
}
WORLDS = {
    "power 2": (np.full(9, 2), 1),
    "power 2, four times the spread": (np.full(9, 2), 4),
    "power 2 for three steps, then 1": (np.repeat([2, 1], [3, 6]), 1),
}


def simulate(powers, scale, draws, rng):
    """Return a book of triangles, and what each had still to pay."""
    cells = np.empty((draws, 10, 10))
    cells[..., 0], size = 1000 * rng.lognormal(0, 0.2, (draws, 10)), 1000.0
    for step, (factor, spread, power) in enumerate(zip(FACTORS, SPREADS, powers, strict=True)):
        variance = np.log1p((scale * spread) ** 2 * (cells[..., step] / size) ** (power - 2))
        noise = rng.lognormal(-variance / 2, np.sqrt(variance))
        cells[..., step + 1], size = cells[..., step] * factor * noise, size * factor
    draw, origin, dev = np.indices(cells.shape).reshape(3, -1)
    rows = pd.DataFrame(
        {"draw": draw, "origin": 2001 + origin, "dev": dev + 1, "paid": cells.ravel()}
    )
    book = pc.Triangle.from_long(
        rows[origin + dev < 10],
        origin="origin",
        dev="dev",
        value="paid",
        cumulative=True,
        by="draw",
    )
    return book, (cells[..., -1] - cells[:, np.arange(10), np.arange(10)[::-1]]).sum(axis=1)


def main(draws=20_000):
    """Print the table."""
    rng, rows = np.random.default_rng(1), {}
    for world, (powers, scale) in WORLDS.items():
        book, outcome = simulate(powers, scale, draws, rng)
        for name, settings in AVERAGES.items():
            totals = pc.Mack(**settings).fit(book).totals
            miss = totals["reserve"] - outcome
            stated = np.sqrt((totals["se"] ** 2).mean() / (miss**2).mean())
            rows[world, name] = {"stated / actual": stated, "bias": miss.mean() / outcome.mean()}
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
