"""Claims that occur evenly and are paid after a lag whose distribution is known."""

import numpy as np
import pandas as pd
from scipy import integrate

import panelcred as pc

FIRST_YEAR = 2000


def true_shares(lag, ages, months=12):
    """Average the lag's distribution function over the times at which an origin's claims occur."""
    times = np.linspace(0, months, 1201)
    return integrate.trapezoid(lag.cdf(np.subtract.outer(ages, times)), times) / months


def simulate(lag, years, claims, seed):
    """Give the number of claims by the months, counted from 0, of occurrence and of payment."""
    rng = np.random.default_rng(seed)
    occurred = rng.uniform(0, 12 * years, claims)
    paid = np.minimum(occurred + lag.rvs(claims, random_state=rng), 12 * years + 12)
    months = pd.DataFrame({"occurred": occurred, "paid": paid}).astype(int)
    return months.value_counts().rename("claims").reset_index()


def triangle_at(rows, month, **grains):
    """Add up the claims that are paid in the first so many months."""
    start = np.datetime64(f"{FIRST_YEAR}-01")
    known = rows[rows["paid"] < month]
    dates = {
        name: (start + known[name].to_numpy()).astype("datetime64[ns]")
        for name in ("occurred", "paid")
    }
    return pc.Triangle.from_transactions(
        known.assign(**dates), origin="occurred", date="paid", value="claims", **grains
    )


def unpaid_at(rows, month):
    """Count the claims that have occurred by then, and are paid later."""
    return rows["claims"][(rows["occurred"] < month) & (rows["paid"] >= month)].sum()
