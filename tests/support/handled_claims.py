"""Simulated books with known outcomes, for the additive method and for Berquist-Sherman."""

import numpy as np
import pandas as pd

import panelcred as pc

YEARS = 10
VALUATION = 2019
SEVERITY_TREND = 0.05


def _rows(**cells):
    """Lay arrays by book, origin and age out as a long table."""
    books = len(next(iter(cells.values())))
    index = pd.MultiIndex.from_product(
        [range(books), range(VALUATION + 1 - YEARS, VALUATION + 1), range(12, 12 * YEARS + 1, 12)],
        names=["book", "origin", "age"],
    )
    columns = {name: np.broadcast_to(one, (books, YEARS, YEARS)) for name, one in cells.items()}
    return pd.DataFrame({name: one.ravel() for name, one in columns.items()}, index).reset_index()


def additive_books(books, seed, trend=0.0):
    """Draw whole squares of gamma increments from the additive model."""
    rng, steps = np.random.default_rng(seed), np.arange(YEARS)
    exposure = 1000 * 1.1 ** steps[:, None]
    mean, variance = exposure * 0.25 * 0.7**steps, exposure * (0.8 * 0.75**steps) ** 2
    paid = rng.gamma(mean**2 / variance, variance / mean, (books, YEARS, YEARS))
    rows = _rows(paid=paid * (1 + trend) ** (steps[:, None] + steps), premium=exposure)
    layout = {"origin": "origin", "dev": "age", "by": "book", "exposure": "premium"}
    return pc.Triangle.from_long(rows, value="paid", cumulative=False, **layout)


def handled_claims(books, seed, speed=1.0, strength=0.7, claims=400):
    """Follow single claims to settlement, as whole squares. Larger claims tend to close later.

    From two years before the valuation year, claims are handled `speed` times as fast, and case
    reserves are `strength` times a claim's cost where they were 0.7 times it.
    """
    rng, steps = np.random.default_rng(seed), np.arange(YEARS)
    is_new = steps[:, None] + steps >= YEARS - 3
    worked = np.minimum(np.where(is_new, speed, 1.0).cumsum(axis=1) / YEARS, 1)
    shape = books, YEARS, 1, claims
    turn = rng.uniform(size=shape)
    level = (1 + SEVERITY_TREND) ** steps[:, None, None]
    cost = level * np.exp(2 * turn) * rng.gamma(2, 500, shape)
    closed = turn <= (1 - (1 - worked) ** 3)[..., None]
    reported = closed | (rng.geometric(0.8, shape) <= 1 + steps[:, None])
    paid, outstanding = (cost * closed).sum(axis=3), (cost * (reported & ~closed)).sum(axis=3)
    cells = {
        "paid": paid,
        "incurred": paid + np.where(is_new, strength, 0.7) * outstanding,
        "reported": reported.sum(axis=3),
        "closed": closed.sum(axis=3),
    }
    return pc.TriangleSet.from_long(
        _rows(**cells), origin="origin", dev="age", by="book", values=list(cells), cumulative=True
    )


def bias(fit, whole):
    """Give the error of the summed ultimates, as a share of what was still to be paid."""
    ultimate = whole["paid"].arrays.latest.sum()
    unpaid = ultimate - whole["paid"].as_at(VALUATION).arrays.latest.sum()
    return (fit.totals["ultimate"].sum(skipna=False) - ultimate) / unpaid
