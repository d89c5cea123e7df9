"""Check the standard errors of actual against expected, on simulated books and on Schedule P.

Each row gives the root mean square of the differences over that of their errors, which should be
1, and the share of differences within two errors: for totals, then for single origins.
"""

import numpy as np
import pandas as pd
from scipy import stats

import panelcred as pc

ORIGINS, SEGMENTS, YEAR_END = 10, 2000, 2020
MONTHS = np.arange(1, 12 * ORIGINS + 1)


def monthly_shares() -> np.ndarray:
    """Give each month's share of a year's claims, which occur evenly and have gamma delays."""
    paid = stats.gamma(1.5, scale=16).cdf(MONTHS[:, None] - 0.5 - np.arange(12)).mean(axis=1)
    return np.diff(paid, prepend=0.0)


def poisson_paths(rng: np.random.Generator) -> np.ndarray:
    """Simulate cumulative amounts by segment, origin and month, over-dispersed Poisson."""
    means = np.broadcast_to(20_000 * monthly_shares(), (SEGMENTS, ORIGINS, len(MONTHS)))
    return 50.0 * rng.poisson(means).cumsum(axis=2)


def mack_paths(rng: np.random.Generator) -> np.ndarray:
    """Simulate the same by Mack's model, each month's growth having a variance in proportion."""
    shares = monthly_shares().cumsum()
    paths = poisson_paths(rng)
    for month in range(12, len(MONTHS)):
        mean = paths[..., month - 1] * (shares[month] / shares[month - 1] - 1)
        paths[..., month] = paths[..., month - 1] + rng.gamma(mean / 500, 500)
    return paths


def book(paths: np.ndarray, months_on: int) -> pc.Triangle:
    """Lay the paths out by year of development, as they stand some months after the year-end."""
    ages = MONTHS[(MONTHS - months_on) % 12 == 0]
    is_known = 12 * np.arange(ORIGINS)[:, None] + ages <= 12 * ORIGINS + months_on
    cells = np.where(is_known, paths[..., ages - 1], np.nan).reshape(-1, len(ages))
    origins = range(YEAR_END - ORIGINS + 1, YEAR_END + 1)
    index = pd.MultiIndex.from_product([range(len(paths)), origins], names=["run", "origin"])
    return pc.Triangle.from_wide(pd.DataFrame(cells, index, ages), cumulative=True)


def score(found: pc.ActualVsExpected) -> list[float]:
    """Score the totals, and then the origins."""
    scores = []
    for rows in (found.totals, found.to_frame()):
        table = rows.dropna(subset="z")
        ratio = np.sqrt((table["difference"] ** 2).mean() / (table["se"] ** 2).mean())
        scores += [len(table), ratio, (table["z"].abs() < 2).mean()]
    return scores


def main() -> None:
    """Print the scores."""
    rng, rows = np.random.default_rng(1), {}
    poisson = poisson_paths(rng)
    cases = {
        "Mack": (pc.Mack(), mack_paths(rng)),
        "GLM": (pc.GLMReserve(), poisson[:1000]),
        "bootstrap": (pc.ODPBootstrap(draws=500, seed=1, progress=False), poisson[:500]),
    }
    for name, (method, paths) in cases.items():
        fit = method.fit(book(paths, 0))
        for months in (3, 6, 12, 36):
            rows[name, f"{months} months"] = score(fit.actual_vs_expected(book(paths, months)))
    real = pc.Triangle.from_long(
        pc.datasets.load("schedule_p"),
        origin="origin",
        dev="dev",
        value="paid",
        cumulative=True,
        by=["line", "company"],
        exposure="premium",
    )
    methods = {
        "Mack": pc.Mack(),
        "GLM": pc.GLMReserve(),
        "credible": pc.CredibleReserve(pool="line"),
    }
    for name, method in methods.items():
        found = method.fit(real.as_at(2006)).actual_vs_expected(real.as_at(2007))
        rows[name, "Schedule P, 2007"] = score(found)
    columns = pd.MultiIndex.from_product([["totals", "origins"], ["cases", "ratio", "within 2"]])
    print(pd.DataFrame(rows, columns).T.round(3))


if __name__ == "__main__":
    main()
