"""Changing risks: forecasts of Schedule P loss ratios, and intervals on simulated books.

A score is the weighted squared error one year ahead, over that of Bühlmann-Straub by REML, for
companies seen before. Errors are added up over the accident years 2003 to 2007.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import panelcred as pc
from harness import Check, Options, main

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.dense_drift import drifting_book

PLAIN = pc.BuhlmannStraub("ratio", risk="company", weights="premium")
MODELS = {
    "plain": PLAIN,
    "AR(1)": replace(PLAIN, time="origin", errors="ar1"),
    "drift": replace(PLAIN, time="origin", drift=True),
    "both": replace(PLAIN, time="origin", drift=True, robust=True),
}


def scores(*, as_booked: bool) -> pd.DataFrame:
    """Score each line. As booked, a past year has the value it had when the next year began."""
    rows = pc.datasets.load("schedule_p").query("premium > 1000 and dev <= 5")
    rows = rows.assign(ratio=rows["incurred"] / rows["premium"])
    errors = {}
    for line, own in rows.groupby("line"):
        errors[line] = pd.Series(0.0, list(MODELS))
        for year in range(2003, 2008):
            known = np.minimum(5, year - own["origin"]) if as_booked else 5
            past = own[(own["origin"] < year) & (own["dev"] == known)]
            later = own[(own["origin"] == year) & (own["dev"] == 5)]
            later = later[later["company"].isin(past["company"])]
            for name, model in MODELS.items():
                misses = later["ratio"] - model.fit(past).predict(later)
                errors[line][name] += later["premium"] @ misses**2
    table = pd.DataFrame(errors).T
    return table.div(table.pop("plain"), axis=0)


def _detail(values: pd.Series) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in values.items())


def schedule_p(_: Options) -> Iterator[Check]:
    table = scores(as_booked=False)
    means = table.apply(stats.gmean)
    yield Check("Schedule P, geometric mean", means["both"], "at most", 0.52, _detail(means))
    yield Check("Schedule P, worst line", table["both"].max(), "at most", 1, _detail(table["both"]))


def as_booked(_: Options) -> Iterator[Check]:
    table = scores(as_booked=True)
    means = table.apply(stats.gmean)
    detail = f"{_detail(means)}; {_detail(table['both'])}"
    yield Check("Schedule P as booked, geometric mean", means["both"], "at most", 1, detail)


def intervals(options: Options) -> Iterator[Check]:
    """Count how often 90% intervals hold the true mean, one and three years ahead."""
    model = pc.BuhlmannStraub("ratio", risk="risk", weights="weight", time="year", drift=True)
    rng = np.random.default_rng(0)
    cases = {
        "5 risks": (model, {"risks": 5}),
        "30 risks": (model, {}),
        "100 risks": (model, {"risks": 100}),
        "30 risks, no drift": (model, {"own": 0, "common": 0}),
        "30 risks, robust": (replace(model, robust=True), {}),
        "30 risks, robust, t errors": (
            replace(model, robust=True),
            {"noise": lambda size: rng.standard_t(3, size)},
        ),
    }
    for name, (estimator, book) in cases.items():
        found = []
        for _ in range(options.size(200)):
            rows = drifting_book(rng, years=11, **book)
            fit = estimator.fit(rows.query("year <= 2008"))
            later = rows.query("year in (2009, 2011)")
            known = fit.predict(later, interval=0.9, variances="known")
            bands = fit.predict(later, interval=0.9)
            outcomes = fit.predict(later, interval=0.9, outcome=True)
            columns = {
                "mean": later["mean"].between(bands["lower"], bands["upper"]),
                "known": later["mean"].between(known["lower"], known["upper"]),
                "outcome": later["ratio"].between(outcomes["lower"], outcomes["upper"]),
                "squared error": (later["mean"] - known["premium"]) ** 2,
                "stated": known["rmse"] ** 2,
            }
            found.append(pd.DataFrame(columns).groupby(later["year"]).mean())
        table = pd.concat(found).groupby(level=0).mean()
        table["error over rmse"] = np.sqrt(table.pop("squared error") / table.pop("stated"))
        for ahead, (_, row) in zip((1, 3), table.iterrows(), strict=True):
            gap = abs(row["mean"] - 0.905)
            yield Check(f"{name}, {ahead} ahead: off 90.5%", gap, "at most", 0.045, _detail(row))


if __name__ == "__main__":
    cases = {"schedule_p": schedule_p, "as_booked": as_booked, "intervals": intervals}
    sys.exit(main(cases, description=__doc__))
