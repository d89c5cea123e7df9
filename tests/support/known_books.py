"""Simulated books of paid and incurred losses, whose levels and speeds are known."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import panelcred as pc

LOSS_RATIO = 0.7
MEAN_LAG = 18.0  # months from a claim to its payment, in a typical segment


class Known(NamedTuple):
    claims: pc.TriangleSet  # whole squares, to be cut with as_at
    levels: np.ndarray
    lags: np.ndarray


def shares_paid(ages, lags, origin_months):
    """Claims occur evenly through their origin, and each is paid after an exponential lag."""
    running = np.minimum(ages, origin_months)
    unpaid = lags * np.exp(-ages / lags) * np.expm1(running / lags)
    return (running - unpaid) / origin_months


def known_book(seed, segments=24, years=8, months=12, premium=2e4, slowing=0.0):
    """Origins from 2010. The first segment's lag grows by the share `slowing` each year."""
    rng, n = np.random.default_rng(seed), years * 12 // months
    logs = rng.normal(0, [[0.25], [0.2]], (2, segments))
    levels, lags = np.exp(logs - logs.mean(axis=1, keepdims=True)) * [[1], [MEAN_LAG]]
    by_origin = np.repeat(lags[:, None, None], n, axis=1)
    by_origin[0, :, 0] *= (1 + slowing) ** (np.arange(n) * months / 12)
    shares = shares_paid(months * np.arange(n + 1), by_origin, months)
    means = premium * LOSS_RATIO * levels[:, None, None] * np.diff(shares)
    paid = rng.gamma(means / 10, 10).cumsum(axis=2)
    # Case reserves are a noisy view of most of what is still to be paid.
    case = (paid[..., -1:] - paid) * 0.8 * rng.lognormal(0, 0.1, paid.shape)
    origins = 2010 + np.arange(n) if months == 12 else pd.period_range("2010", periods=n, freq="Q")
    cells = [[f"s{at:02}" for at in range(segments)], origins, range(1, n + 1)]
    rows = pd.MultiIndex.from_product(cells, names=["book", "origin", "dev"]).to_frame(index=False)
    rows = rows.assign(paid=paid.ravel(), incurred=(paid + case).ravel(), premium=premium)
    claims = pc.TriangleSet.from_long(
        rows,
        origin="origin",
        dev="dev",
        values={"paid": "paid", "incurred": "incurred"},
        cumulative=True,
        by="book",
        exposure="premium",
    )
    return Known(claims, levels, lags)
