"""The bootstrap's stated error against the errors made on triangles from a known ODP model.

Run: python benchmarks/bootstrap_spread.py [TRIANGLES]

Each row gives the root mean square of the stated se over that of the chain ladder's actual error,
how often the outcome lies within the central 90% of the draws, and the draws' mean over the chain
ladder's reserve. The model has Taylor and Ashe's size and dispersion, and factors that decay
exponentially, into a tail of 2%.

The last line is for pairs of triangles whose increments have a normal copula of 0.5, cell by cell.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import panelcred as pc

AGES, ALL_AGES, ULTIMATE, DISPERSION = 10, 60, 5e6, 52_600
FACTORS = 1 + 2 * 0.55 ** np.arange(ALL_AGES - 1)
TAIL = FACTORS[AGES - 1 :].prod()
SHAPES = ULTIMATE / DISPERSION * np.diff(np.append(1 / FACTORS[::-1].cumprod()[::-1], 1), prepend=0)
SELECTIONS: dict[str, dict[str, Any]] = {
    "none": {},
    "latest 5": {"latest": 5},
    "latest 3": {"latest": 3},
    "two diagonals dropped": {"drop_diagonals": [2004, 2007]},
    "weights that fall by 30% a year": {"weights": 0.7 ** np.arange(AGES)[::-1]},
    "simple": {"average": "simple"},
    "regression": {"average": "regression"},
    "geometric": {"average": "geometric"},
    "medial": {"average": "medial"},
    "less highest and lowest": {"drop_highest": 1, "drop_lowest": 1},
    "less highest": {"drop_highest": 1},
    "last two factors given, and true": {"factors": {8: FACTORS[7], 9: FACTORS[8]}},
    "tail given, and true": {"tail": TAIL},
    "exponential tail": {"tail": "exponential"},
}


def simulate(triangles: int) -> tuple[pc.Triangle, np.ndarray]:
    """Return a book of independent triangles, and their cumulative values to the tail's end."""
    shape = triangles, AGES, ALL_AGES
    return as_book(np.random.default_rng(1).gamma(SHAPES, DISPERSION, shape))


def as_book(increments: np.ndarray) -> tuple[pc.Triangle, np.ndarray]:
    """Accumulate increments, and hide what is not yet known."""
    squares, triangles = increments.cumsum(axis=2), len(increments)
    is_known = np.add.outer(range(AGES), range(AGES)) < AGES
    known = np.where(is_known, squares[..., :AGES], np.nan).reshape(-1, AGES)
    labels = [range(triangles), range(2000, 2000 + AGES)]
    index = pd.MultiIndex.from_product(labels, names=["run", "origin"])
    table = pd.DataFrame(known, index, range(1, AGES + 1))
    return pc.Triangle.from_wide(table, cumulative=True), squares


def score(book: pc.Triangle, squares: np.ndarray, settings: dict[str, Any]) -> dict[str, float]:
    """Hold one selection's draws against what was later paid."""
    fit = pc.ODPBootstrap(draws=500, seed=1, progress=False, **settings).fit(book)
    ultimates = squares[..., -1 if "tail" in settings else AGES - 1].sum(axis=1)
    totals = fit.totals.assign(outcome=ultimates - fit.totals["latest"])
    totals[["low", "high"]] = fit.quantile([0.05, 0.95])
    totals = totals.dropna()
    errors = totals["outcome"] - totals["chain_ladder"]
    return {
        "answered": len(totals) / len(squares),
        "se / actual": np.sqrt((totals["se"] ** 2).mean() / (errors**2).mean()),
        "within 90%": totals["outcome"].between(totals["low"], totals["high"]).mean(),
        "mean / ladder": totals["reserve"].sum() / totals["chain_ladder"].sum(),
    }


def score_pairs(pairs: int) -> dict[str, float]:
    """Hold the correlation of segments drawn together against that of the actual errors."""
    normals = np.random.default_rng(2).standard_normal((pairs, 2, AGES, AGES))
    normals[:, 1] = 0.5 * normals[:, 0] + 0.75**0.5 * normals[:, 1]
    gammas = special.gammaincinv(SHAPES[:AGES], special.ndtr(normals))
    book, squares = as_book(DISPERSION * gammas.reshape(-1, AGES, AGES))
    errors = pc.ChainLadder().fit(book).totals["ultimate"] - squares[..., -1].sum(axis=1)
    method = pc.ODPBootstrap(draws=500, seed=1, together=True, progress=False)
    stated = method.fit(book.select(list(range(200)))).correlation.to_numpy().diagonal(1)[::2]
    actual = np.corrcoef(errors.to_numpy().reshape(-1, 2).T)[0, 1]
    return {"actual": actual, "mean stated": np.nanmean(stated), "its sd": np.nanstd(stated)}


if __name__ == "__main__":
    data = simulate(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
    scores = {name: score(*data, settings) for name, settings in SELECTIONS.items()}
    print(pd.DataFrame(scores).T.round(3).to_string())
    print("correlation:", pd.Series(score_pairs(10_000)).round(3).to_dict())
