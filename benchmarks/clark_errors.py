"""Set Clark's standard errors beside the errors made on triangles drawn from his own model.

Run it as ``python benchmarks/clark_errors.py``. The truth is each fit to Taylor and Ashe's data.
"""

import numpy as np
import pandas as pd

import panelcred as pc

DRAWS = 2500
RATE = 0.04
PREMIUM = 1e7 + 4e5 * np.arange(10)


def score(method: pc.Clark, rng: np.random.Generator) -> dict[str, float]:
    """Give the stated error over the real one for several sums, the bias, and the coverage."""
    truth = method.fit(pc.datasets.load("taylor_ashe").with_exposure(PREMIUM))
    shares = truth.pattern.to_frame()["increment"].to_numpy()
    first = truth.fit_check()["fitted"].groupby(level="origin").first().to_numpy()
    dispersion = truth.params["dispersion"].iloc[0]
    means = np.outer(first / shares[0], shares)
    amounts = dispersion * rng.poisson(means / dispersion, (DRAWS, *means.shape))

    cells = pd.MultiIndex.from_product(
        [range(DRAWS), range(2001, 2011), range(1, 11)], names=["draw", "origin", "dev"]
    )
    rows = cells.to_frame(index=False).assign(paid=amounts[..., :10].ravel())
    rows["premium"] = PREMIUM[rows["origin"] - 2001]
    layout = {"origin": "origin", "dev": "dev", "value": "paid", "by": "draw"}
    book = pc.Triangle.from_long(rows, cumulative=False, exposure="premium", as_at=2010, **layout)
    fit = method.fit(book)

    ahead = np.arange(10)[:, None] + np.arange(len(shares)) - 9
    future = amounts * (ahead > 0)
    totals, next_year = fit.totals, fit.cash_flows().xs(2011, level="calendar")
    misses = totals["reserve"] - future.sum(axis=(1, 2))
    latest = fit.to_frame().xs(2010, level="origin")
    valued = fit.distribution(discount=RATE, correlation=0, skip_failed=True).to_frame()
    valued = valued.drop("total").reindex(totals.index)
    present = (future * (1 + RATE) ** (0.5 - ahead)).sum(axis=(1, 2))

    def ratio(se: pd.Series, missed: pd.Series) -> float:
        return float(np.sqrt((se**2).mean() / (missed**2).mean()))

    return {
        "fitted": totals["reserve"].count(),
        "total": ratio(totals["se"], misses),
        "latest origin": ratio(latest["se"], latest["reserve"] - future[:, -1].sum(axis=1)),
        "next year": ratio(next_year["se"], next_year["payment"] - future[:, ahead == 1].sum(1)),
        "discounted": ratio(valued["se"], valued["reserve"] - present),
        "bias": misses.mean() / truth.totals["reserve"].iloc[0],
        "90% holds": (abs(misses) < 1.645 * totals["se"]).sum() / misses.count(),
    }


if __name__ == "__main__":
    methods = [
        pc.Clark(curve, form=form, truncate_at=age)
        for curve, age in (("loglogistic", 240), ("loglogistic", None), ("weibull", None))
        for form in ("ldf", "cape_cod")
    ]
    generator = np.random.default_rng(1)
    table = pd.DataFrame({repr(method): score(method, generator) for method in methods}).T
    print(table.round(3).to_string())
