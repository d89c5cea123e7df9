"""Simulated books of paid and incurred losses, monthly underneath, whose future is known."""

import numpy as np
import pandas as pd

import panelcred as pc

_GRAINS = {1: "month", 3: "quarter", 12: "year"}


def simulate_book(segments, years, months=12, seed=0, claims=400):
    """Give a complete square from 2010, with origins and development of some months.

    Segments differ in size, loss ratio and speed, and origins in loss ratio. A cell's payments are
    compound Poisson. Outstanding is a noisy 80% of what is truly still to be paid.
    """
    rng, periods = np.random.default_rng(seed), years * 12 // months
    size = claims * rng.lognormal(0, 0.8, (segments, 1)) * months / 12
    premium = 1500 * size * 1.04 ** (np.arange(periods) * months / 12)
    by_year = rng.lognormal(0, 0.12, (segments, years)).repeat(12 // months, axis=1)
    level = rng.lognormal(0, 0.2, (segments, 1)) * by_year
    lag = years / 7 * rng.lognormal(0, 0.15, (segments, 1))
    ends = np.arange(1, periods + 1) * months / 12 - months / 24
    shares = np.diff(1 - np.exp(-((ends / lag) ** 1.2)), prepend=0.0)
    counts = rng.poisson((premium * level / 1500)[..., None] * shares[:, None])
    paid = rng.gamma(counts, 1000.0).cumsum(axis=2)
    outstanding = (paid[..., -1:] - paid) * 0.8 * rng.lognormal(0, 0.15, paid.shape)
    return as_set(paid, paid + outstanding, premium, months)


def as_set(paid, incurred, premium, months=12):
    """Label cumulative arrays by segment, origin and development. `premium` may be None."""
    segment, origin, dev = (part.ravel() for part in np.indices(paid.shape))
    starts = pd.date_range("2010-01-01", periods=paid.shape[1], freq=f"{months}MS")
    rows = pd.DataFrame(
        {
            "segment": segment,
            "origin": starts.to_period(_GRAINS[months][0].upper())[origin],
            "age": (dev + 1) * months,
            "paid": paid.ravel(),
            "incurred": incurred.ravel(),
        }
    )
    if premium is not None:
        rows["premium"] = premium[segment, origin]
    return pc.TriangleSet.from_long(
        rows,
        origin="origin",
        dev="age",
        values=["paid", "incurred"],
        cumulative=True,
        by="segment",
        as_at=(starts[-1] + pd.DateOffset(months=months * paid.shape[2], days=-1)).date(),
        exposure=None if premium is None else "premium",
    )
