"""What robust=True costs on clean data, gains with large claims, and how its intervals hold.

--workers-comp FILE adds Klugman's (1992) workers' compensation data, which is not distributed
here: a CSV of occupation, year, payroll and loss, from WorkersComp in R's insuranceData.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import panelcred as pc
from harness import Check, Options, main
from panelcred.core.notes import kind_of

PERIODS = 6
CLEAN = ("normal", "gamma", "compound Poisson")
WITHIN = {**dict.fromkeys(CLEAN, 1.0), "large claims": 1 + 2 * 64**2 / 640}


def portfolio(rng: np.random.Generator, law: str, n_risks: int) -> pd.DataFrame:
    """Draw risks whose `mean` is gamma about 1. A row has about 6 units of weight."""
    risk = np.repeat(np.arange(n_risks), PERIODS + 1)
    mean = rng.gamma(11.0, 1 / 11.0, n_risks)[risk]
    weight = 5 * rng.lognormal(0, 0.7, n_risks)[risk] * rng.uniform(0.8, 1.2, len(risk))
    if law == "normal":  # moved up, since Gisler and Reinhard's rule takes no negative row
        mean = mean + 5
        y = rng.normal(mean, weight**-0.5)
    elif law == "compound Poisson":  # exponential claims, so that some rows have none
        y = rng.gamma(rng.poisson(2 * mean * weight), 0.5) / weight
    else:
        y = rng.gamma(mean * weight) / weight
    if law == "large claims":  # one row in a hundred, of 10 times a row's usual total on average
        y += rng.gamma(rng.poisson(weight / 640), 64.0) / weight
        mean = mean + 0.1
    year = np.tile(np.arange(PERIODS + 1), n_risks)
    return pd.DataFrame({"risk": risk, "year": year, "w": weight, "y": y, "mean": mean})


def _model(**settings: Any) -> pc.BuhlmannStraub:
    return pc.BuhlmannStraub("y", risk="risk", weights="w", **settings)


def _scores(data: pd.DataFrame, **settings: Any) -> list[float]:
    """Return the premium's squared error, and how often intervals hold it and next year's row."""
    fit, rows = _model(**settings).fit(data[data["year"] < PERIODS]), data[data["year"] == PERIODS]
    mean, outcome = (fit.predict(rows, interval=0.9, outcome=flag) for flag in (False, True))
    return [
        np.average((mean["premium"] - rows["mean"]) ** 2, weights=rows["w"]),
        rows["mean"].between(mean["lower"], mean["upper"]).mean(),
        rows["y"].between(outcome["lower"], outcome["upper"]).mean(),
    ]


def simulated(method: str, options: Options) -> Iterator[Check]:
    for (law, within), n_risks in product(WITHIN.items(), (10, 100)):
        rng = np.random.default_rng(1)
        books = [portfolio(rng, law, n_risks) for _ in range(options.size(200))]
        plain, robust = (
            np.mean([_scores(data, method=method, robust=flag) for data in books], axis=0)
            for flag in (False, True)
        )
        noise, name = within / pd.concat(books)["w"].mean(), f"{method}, {law}, {n_risks}"
        ratio = (robust[0] + noise) / (plain[0] + noise)
        detail = f"{robust[0] / plain[0]:.3f} for the error in the premium alone"
        yield Check(f"{name}: error", ratio, "at most", 1.02 if law in CLEAN else 1, detail)
        for at, what in [(1, "premium"), (2, "outcome")]:
            detail = f"plain: {plain[at]:.3f}"
            yield Check(f"{name}: 90% for the {what}", robust[at], "at least", 0.86, detail)


def false_alarms(options: Options) -> Iterator[Check]:
    for law in CLEAN:
        for n_risks in (5, 20, 100):
            rng, fired = np.random.default_rng(2), []
            for _ in range(options.size(300)):
                notes = _model().fit(portfolio(rng, law, n_risks).query("year > 0")).summary().notes
                fired.append("dominant_row" in map(kind_of, notes))
            name = f"a row is said to dominate: {law}, {n_risks}"
            yield Check(name, float(np.mean(fired)), "at most", 0.05, "share of clean portfolios")


def _against_plain(data: pd.DataFrame, year: int, **settings: Any) -> float:
    """Score a year's premiums against those of Bühlmann-Straub by REML, on risks seen before."""
    past = data[data["year"] < year]
    rows = data[(data["year"] == year) & data["risk"].isin(past["risk"])]
    plain, robust = (
        np.average((rows["y"] - model.fit(past).predict(rows)) ** 2, weights=rows["w"])
        for model in (_model(), _model(robust=True, **settings))
    )
    return float(robust / plain)


def workers_comp(path: str, options: Options) -> Iterator[Check]:
    data = pd.read_csv(path).query("payroll > 0")
    data = data.assign(risk=data["occupation"], w=data["payroll"], y=data["loss"] / data["payroll"])
    for method in ("reml", "classical"):
        ratio = _against_plain(data, 7, method=method)
        yield Check(f"workers' compensation, year 7, {method}", ratio, "at most", 0.88)


def schedule_p(options: Options) -> Iterator[Check]:
    data = pc.datasets.load("schedule_p").query("dev == 5 and premium > 1000")
    data = data.assign(y=data["incurred"] / data["premium"])
    data = data.rename(columns={"company": "risk", "origin": "year", "premium": "w"})
    for line, rows in data.groupby("line"):
        ratios = np.array([_against_plain(rows, year) for year in range(2003, 2008)])
        mean = float(np.exp(np.log(ratios).mean()))
        detail = f"geometric mean of 2003-07; from {ratios.min():.2f} to {ratios.max():.2f}"
        yield Check(f"Schedule P loss ratios, {line}", mean, "at most", 1.02, detail)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--workers-comp")
    given, sys.argv[1:] = parser.parse_known_args()
    cases = {method: partial(simulated, method) for method in ("reml", "classical")}
    cases |= {"false_alarms": false_alarms, "schedule_p": schedule_p}
    if given.workers_comp:
        cases["workers_comp"] = partial(workers_comp, given.workers_comp)
    sys.exit(main(cases, description=__doc__))
