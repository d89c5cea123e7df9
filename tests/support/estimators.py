"""Every exported estimator, with tiny data whose labels are awkward and not in sorted order."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import panelcred as pc

# Sorting would reorder these; a browser, a spreadsheet or matplotlib would each interpret one.
LABELS = ["=1+1", "<b>x</b>", "z", "$a$"]


class Case(NamedTuple):
    estimator: Any
    data: Any
    column: str | None = None  # a column that the estimator reads
    predict: tuple = ()  # the arguments that predict needs


def _panel():
    rng = np.random.default_rng(1)
    risk, year = np.repeat(np.arange(4), 5), np.tile(np.arange(2019, 2024), 4)
    weight = rng.integers(20, 60, 20).astype(float)
    mean = np.array([60.0, 80, 140, 110])[risk] + np.array([1.0, 8, 3, -4])[risk] * (year - 2019)
    return pd.DataFrame(
        {
            "sector": np.where(risk < 2, "south", "north"),
            "risk": np.array(LABELS, dtype=object)[risk],
            "year": year,
            "t": year - 2019,
            "w": weight,
            "y": mean + rng.normal(0, 20 / weight**0.5),
            "n": rng.poisson(weight * mean / 500),
            "premium": 100.0,
            "from": pd.to_datetime([f"{one}-04-01" for one in year]),
            "to": pd.to_datetime([f"{one + 1}-03-31" for one in year]),
        },
        index=pd.Index(range(120, 100, -1), name="row"),
    )


def _books():
    """Give amounts and numbers of payments: five origins by five years in each segment."""
    rng = np.random.default_rng(2)
    cells = pd.MultiIndex.from_product(
        [LABELS, range(2019, 2024), range(1, 6)], names=["risk", "origin", "dev"]
    )
    rows = cells.to_frame(index=False).query("origin + dev <= 2024")
    number = rng.poisson(400 * 0.55 ** rows["dev"])
    rows = rows.assign(number=number, paid=rng.gamma(number, 10.0), premium=6000.0)
    layout = {"origin": "origin", "dev": "dev", "by": "risk", "exposure": "premium"}
    return [
        pc.Triangle.from_long(rows, value=value, cumulative=False, **layout)
        for value in ("paid", "number")
    ]


PANEL = _panel()
BOOK, NUMBERS = _books()
_BY_RISK = {"risk": "risk", "weights": "w"}
_RESERVING = [
    pc.Additive(),
    pc.AverageCostPerClaim(NUMBERS),
    pc.Benktander(0.8),
    pc.BornhuetterFerguson(0.8),
    pc.CapeCod(),
    pc.ChainLadder(),
    pc.Clark("weibull"),
    pc.CredibleChainLadder(),
    pc.CredibleReserve(),
    pc.DeVylder(),
    pc.EarnedPart(pc.ChainLadder()),
    pc.ExpectedLossRatio(0.8),
    pc.GLMReserve(),
    pc.GrossingUp(),
    pc.InflationAdjusted(pc.ChainLadder(), past_inflation=0.03, future_inflation=0.02),
    pc.LondonChain(),
    pc.Mack(),
    pc.MixedReserve(),
    pc.ODPBootstrap(draws=200, seed=1, progress=False),
    pc.PoissonCluster(payments=NUMBERS, claim_mean=200),
    pc.Separation(future_inflation=0.02),
    pc.TrendedChainLadder(),
]
_OTHERS = [
    Case(pc.Credibility("y ~ t + (1 | risk)", weights="w"), PANEL, "w"),
    Case(pc.Buhlmann("y", risk="risk"), PANEL, "risk"),
    Case(pc.BuhlmannStraub("y", **_BY_RISK, method="classical"), PANEL, "y"),
    Case(pc.Hachemeister("y", **_BY_RISK, time="t"), PANEL, "t"),
    Case(pc.Jewell("y", levels=["sector", "risk"], weights="w"), PANEL, "sector"),
    Case(
        pc.BayesianCredibility(
            "n / w", likelihood="poisson", prior=stats.gamma(4, scale=0.05), **_BY_RISK
        ),
        PANEL,
        "risk",
    ),
    Case(pc.LimitedFluctuation("n / w", **_BY_RISK, complement=0.2), PANEL, "n"),
    Case(pc.PanelRegression("y ~ t", entity="risk", time="year"), PANEL, "year"),
    # The order of a factor sets its base, so it is that of the categories and never of the rows.
    Case(
        pc.RatingGLM("n ~ risk", family="poisson", exposure="w"),
        PANEL.astype({"risk": pd.CategoricalDtype(LABELS)}),
        "w",
    ),
    Case(
        pc.FrequencySeverity(
            frequency=pc.RatingGLM("n ~ risk", family="poisson", exposure="w"),
            severity=pc.RatingGLM("y ~ t", family="gamma", weights="n"),
        ),
        PANEL.astype({"risk": pd.CategoricalDtype(LABELS)}),
        "w",
    ),
    Case(
        pc.EqualisationReserve(
            premium="premium", claims="y", year="year", rate=0.5, cap=0.4, by="risk"
        ),
        PANEL,
        "y",
        (PANEL.assign(year=PANEL["year"] + 5),),
    ),
    Case(
        pc.UnearnedPremium("premium", inception="from", expiry="to", as_at=2023, by="risk"),
        PANEL,
        "to",
        (2022,),
    ),
    Case(pc.risk.CountFit("poisson", count="n", exposure="w"), PANEL, "n"),
    Case(pc.risk.SeverityFit("lognormal", amount="y"), PANEL, "y"),
]
CASES = {
    type(case.estimator).__name__: case
    for case in [*_OTHERS, *(Case(estimator, BOOK) for estimator in _RESERVING)]
}
# Settings that take a path of their own through an estimator.
CASES |= {
    "integrated": Case(pc.BuhlmannStraub("y", **_BY_RISK, method="integrated"), PANEL, "y"),
    "robust": Case(pc.BuhlmannStraub("y", **_BY_RISK, robust=True), PANEL, "y"),
    "drift": Case(pc.BuhlmannStraub("y", **_BY_RISK, time="t", drift=True), PANEL, "t"),
}
CLAIMS = pc.TriangleSet(paid=BOOK, incurred=BOOK)
CASES["Review"] = Case(
    pc.Review(
        {"ladder": ("paid", pc.ChainLadder()), "cape_cod": ("incurred", pc.CapeCod())},
        overrides=[pc.Override(origin=2023, segment="$a$", ultimate=6e3, reason="=<b>x</b>")],
        errors=pc.Mack(),
    ),
    CLAIMS,
)
CASES["BerquistSherman"] = Case(
    pc.BerquistSherman(severity_trend=0.03),
    pc.TriangleSet(paid=BOOK, incurred=BOOK * 1.5, reported=NUMBERS * 1.25, closed=NUMBERS),
)
_OPEN_CLAIMS = pc.TriangleSet(paid=BOOK, incurred=BOOK + NUMBERS * 2)
CASES["CaseOutstanding"] = Case(pc.CaseOutstanding(), _OPEN_CLAIMS)
CASES["MunichChainLadder"] = Case(pc.MunichChainLadder(), _OPEN_CLAIMS)
RESERVING = [type(estimator).__name__ for estimator in _RESERVING]
OF_SETS = [name for name, case in CASES.items() if isinstance(case.data, pc.TriangleSet)]
MIDYEAR = pc.Triangle.from_long(
    BOOK.to_long().assign(dev=lambda rows: 12 * rows["dev"] - 6),
    origin="origin",
    dev="dev",
    by="risk",
    value="value",
    cumulative=False,
)
MIXED_RATING = pc.RatingGLM("n ~ t + (1 | sector/risk)", family="negative_binomial", exposure="w")
