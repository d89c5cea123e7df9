"""Small estimators, triangles and patterns to save, and the figures by which each is known."""

import numpy as np
import pandas as pd
from scipy import stats

import panelcred as pc
from support.estimators import BOOK, CASES, NUMBERS

LONE = BOOK["z"]


def fiscal_quarters():
    """Give increments with a hole, by quarters of years that end in March."""
    origins = pd.period_range("2022Q1", periods=3, freq="Q-MAR")
    cells = {3: [5.0, 6, 7], 6: [np.nan, 2, None], 9: [-1.5, None, None]}
    table = pd.DataFrame(cells, origins)
    return pc.Triangle.from_wide(table, cumulative=False, year_end=3, blank="missing")


def selections():
    return pc.Mack(
        average={1: "simple"},
        drop=[(2020, 1)],
        factors=pc.ChainLadder().fit(LONE).factors["factor"].iloc[2:4],
        tail=1.05,
        by_segment={"z": {"latest": 3}},
    )


def on_level():
    changes = pd.Series([0.05, -0.02], pd.to_datetime(["2020-07-01", "2022-01-01"]))
    factors = pc.on_level_factors(changes, LONE.origins)
    return pc.CapeCod(on_level=factors, pattern=pc.Pattern({12: 0.4, 24: 0.7, 36: 0.9}))


def listed_prior():
    prior = stats.rv_discrete(values=([0.1, 0.3], [0.75, 0.25]))
    return pc.BayesianCredibility("n / w", likelihood="poisson", prior=prior, weights="w")


SAMPLES = {
    "triangle": lambda: LONE,
    "triangle_fiscal": fiscal_quarters,
    "triangle_book": BOOK.cumulative,
    "triangle_ratios": lambda: LONE / LONE.exposure,
    "triangle_set": lambda: pc.TriangleSet(paid=LONE, incurred=LONE * 1.5, closed=NUMBERS["z"]),
    "pattern": lambda: pc.ChainLadder(tail=1.05).fit(BOOK).pattern,
    "pattern_curve": lambda: pc.Clark("weibull").fit(LONE).pattern,
    "pattern_given": lambda: pc.Pattern.from_factors({12: 150, 24: 110}, tail=1.1),
    "yield_curve": lambda: pc.YieldCurve({1: 4, 5: 4.5}, percent=True),
    "estimator_selections": selections,
    "estimator_on_level": on_level,
    "estimator_review": lambda: CASES["Review"].estimator,
    "estimator_prior": lambda: CASES["BayesianCredibility"].estimator,
    "estimator_listed_prior": listed_prior,
    "estimator_capped": lambda: pc.RatingGLM(
        "y ~ ns(t, 2) + factor(sector)", family="gamma", weights="n", cap=pc.Cap(120)
    ),
}


def figures(saved):
    """Give the numbers that an object holds. An estimator is known by its settings alone."""
    if isinstance(saved, pc.TriangleSet):
        return {name: figures(saved[name])["cells"] for name in saved}
    if isinstance(saved, pc.Triangle):
        exposure = [] if saved.exposure is None else saved.exposure.tolist()
        return {"cells": saved.to_numpy().ravel().tolist(), "exposure": exposure}
    if isinstance(saved, pc.Pattern):
        return {"shares": np.ravel(saved.at([12, 24, 48, 72])).tolist()}
    if isinstance(saved, pc.YieldCurve):
        return {"spot": saved.at([1, 3])["spot"].tolist()}
    return {}
