"""The error of a year-end pattern at other ages and grains, on claims with a known lag.

Run ``python benchmarks/patterns.py``. It prints the table of docs/reserving/patterns.md.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import panelcred as pc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.lagged_claims import simulate, triangle_at, true_shares, unpaid_at

YEARS, CLAIMS = 25, 4_000_000
LAGS = {
    "Exponential, mean 3": stats.expon(scale=3),
    "Exponential, mean 6": stats.expon(scale=6),
    "Exponential, mean 18": stats.expon(scale=18),
    "Gamma, shape 2, mean 24": stats.gamma(2, scale=12),
    "Weibull, shape 0.7, mean 19": stats.weibull_min(0.7, scale=15),
    "Lognormal, sigma 1, mean 30": stats.lognorm(1, scale=18),
}


def errors(lag):
    """Give the largest gaps in points of the ultimate, and the reserves' errors in percent."""
    rows, december = simulate(lag, YEARS, CLAIMS, seed=1), 12 * (YEARS - 1)
    pattern = pc.ChainLadder().fit(triangle_at(rows, december)).pattern
    finer = pc.ChainLadder().fit(triangle_at(rows, december, dev_grain="quarter")).pattern
    ages, ends = np.arange(3, 121, 3), np.arange(0, 121, 12)
    years, quarters = true_shares(lag, ages), true_shares(lag, ages, 3)
    gaps = {
        "straight lines": np.interp(ages, ends, pattern.at(ends)) - years,
        "years": pattern.at(ages) - years,
        "quarters": pattern.at(ages, origin_months=3) - quarters,
        "quarters, from quarterly ages": finer.at(ages, origin_months=3) - quarters,
    }
    found = {name: 100 * abs(gap).max() for name, gap in gaps.items()}
    june, unpaid = triangle_at(rows, december + 6), unpaid_at(rows, december + 6)
    methods = {
        "June, chain ladder": pc.ChainLadder(factors=pattern),
        "June, Bornhuetter-Ferguson": pc.BornhuetterFerguson(1.0, pattern=pattern),
    }
    for name, method in methods.items():
        fit = pc.EarnedPart(method, exposure_is="whole").fit(june.with_exposure(CLAIMS / YEARS))
        found[name] = 100 * (fit.totals["reserve"].item() / unpaid - 1)
    found["share at 6 months"] = 100 * (pattern.at(6) / years[1] - 1)
    found["share at 3 months"] = 100 * (pattern.at(3) / years[0] - 1)
    return found


if __name__ == "__main__":
    print(pd.DataFrame({name: errors(lag) for name, lag in LAGS.items()}).T.round(1).to_string())
