"""Speed of credibility fits with several groupings, against lme4 and glmm on the same data.

We are timed from DataFrame to premium table, with credibility factors and errors. The peers fit
and predict the effects alone. The data sets star and InstEval are read from R.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import harness
import panelcred as pc
from credibility import simulate_levels
from harness import Check, Options

HIERARCHIES = {
    "": "y ~ 1 + (1 | district/postcode/policy)",
    ", crossed with years": "y ~ 1 + (1 | district/postcode/policy) + (1 | year)",
    ", with trends": "y ~ year + (year | district/postcode/policy)",
}
DEVIATIONS = {"policy": 1.0, "postcode": 0.7, "district": 0.5}
YEARS = 5


class Answer(NamedTuple):
    fitted: np.ndarray
    within_variance: float
    loglik: float


def from_r(package: str, name: str, columns: list[str]) -> pd.DataFrame:
    """Read the complete rows of one of R's data sets, with each factor as its level's number."""
    _, values = harness.best_of_in_r(
        1,
        pd.DataFrame({"unused": [0]}),
        package=package,
        setup=f'utils::data({name}, package = "{package}")',
        timed=f"data.matrix(na.omit({name}[c({', '.join(map(repr, columns))})]))",
    )
    return pd.DataFrame(values.reshape(len(columns), -1).T, columns=columns)


def time_lme4(data: pd.DataFrame, formula: str, repeats: int) -> tuple[float, Answer]:
    seconds, output = harness.best_of_in_r(
        repeats,
        data.assign(gr=data["gr"].cat.codes),
        package="lme4",
        setup="data[-1] <- lapply(data[-1], factor)",
        timed=f"fit <- lmer({formula}, data); c(logLik(fit), sigma(fit)^2, fitted(fit))",
    )
    return seconds, Answer(output[2:], output[1], output[0])


def time_glmm(data: pd.DataFrame, formula: str, repeats: int) -> tuple[float, Answer]:
    weights = data["w"].to_numpy() if "w" in data else None
    work = partial(harness.import_peer("glmm").fit, weights=weights, satterthwaite=False)
    seconds, fit = harness.best_of(repeats, lambda: work(data, formula))
    return seconds, Answer(fit.fitted, fit.dispersion, fit.loglik)


def price(data: pd.DataFrame, formula: str) -> pc.CredibilityResult:
    fit = pc.Credibility(formula, weights="w" if "w" in data else None).fit(data)
    fit.to_frame()
    return fit


def race(
    title: str, data: pd.DataFrame, formula: str, time_peer: Callable, options: Options
) -> Iterator[Check]:
    peer_seconds, peer = time_peer(data, formula, options.repeats)
    seconds, fit = harness.best_of(options.repeats, lambda: price(data, formula))
    yield harness.speed_up(title, ours=seconds, peer=peer_seconds, target=1)
    yield harness.agreement("  fitted values", fit.predict(), peer.fitted, tolerance=1e-4)
    within = fit.within_variance, peer.within_variance
    yield harness.agreement("  within variance", *within, tolerance=1e-4)
    # One-sided: a peer may stop short of the optimum, and we may not.
    detail = f"{fit.loglik:.5f} against {peer.loglik:.5f}"
    yield Check(
        "  log-likelihood, peer's less ours", peer.loglik - fit.loglik, "at most", 1e-4, detail
    )


def star(options: Options) -> Iterator[Check]:
    data = from_r("mlmRev", "star", ["math", "gr", "id", "tch", "sch"])
    data = data.astype(int).astype({"gr": "category"})
    formula = "math ~ gr + (1 | id) + (1 | tch) + (1 | sch)"
    return race("star: speed-up on lme4", data, formula, time_lme4, options)


def insteval(options: Options) -> Iterator[Check]:
    data = from_r("lme4", "InstEval", ["y", "service", "s", "d", "dept"]).astype(int)
    formula = "y ~ service + (1 | s) + (1 | d) + (1 | dept)"
    return race("InstEval: speed-up on glmm", data, formula, time_glmm, options)


def years(options: Options) -> Iterator[Check]:
    risks = options.size(100_000)
    title = f"{risks:,} risks by 10 years: speed-up on glmm"
    return race(title, simulate_levels(risks), "y ~ 1 + (1 | risk) + (1 | t)", time_glmm, options)


def simulate_postcodes(options: Options, formula: str) -> pd.DataFrame:
    """Draw policies in postcodes in districts, with the effects that a formula has."""
    rng = np.random.default_rng(3)
    policies, postcodes, districts = map(options.size, (200_000, 20_000, 500))
    policy, year = np.indices((policies, YEARS)).reshape(2, -1)
    data = pd.DataFrame({"policy": policy, "year": year, "w": rng.gamma(2, 0.5, len(year))})
    data["postcode"] = rng.integers(postcodes, size=policies)[policy]
    data["district"] = rng.integers(districts, size=postcodes)[data["postcode"]]
    data["y"] = rng.normal(10, 2 / np.sqrt(data["w"]))
    data["y"] += ("(1 | year)" in formula) * rng.normal(0, 0.3, YEARS)[year]
    for name, deviation in DEVIATIONS.items():
        level, trend = rng.normal(0, deviation, (2, data[name].max() + 1))[:, data[name]]
        data["y"] += level + ("(year |" in formula) * trend * year / 5
    return data


def time_hierarchy(options: Options, formula: str) -> tuple[float, float]:
    """Return the seconds for a fit and all its premium tables, and the policies' variance."""
    data = simulate_postcodes(options, formula)

    def work() -> float:
        fit = pc.Credibility(formula, weights="w").fit(data)
        for grouping in fit.groupings:
            fit.level(grouping).to_frame()
        return fit.between_variance["district:postcode:policy"].iloc[0, 0]

    return harness.best_of(options.repeats, work)


def postcodes(options: Options) -> Iterator[Check]:
    for kind, formula in HIERARCHIES.items():
        (seconds, variance), gigabytes = harness.in_child(time_hierarchy, options, formula)
        detail = f"{options.size(200_000):,} policies for {YEARS} years"
        yield Check(f"Postcode hierarchy{kind}: seconds", seconds, "at most", 10, detail)
        yield Check("  peak GB", gigabytes, "at most", 2, "whole process, with data")
        truth = DEVIATIONS["policy"] ** 2
        yield harness.agreement(
            "  policies' variance, to the truth", variance, truth, tolerance=0.05
        )


CASES = {"star": star, "insteval": insteval, "years": years, "postcodes": postcodes}

if __name__ == "__main__":
    raise SystemExit(
        harness.main(CASES, description=__doc__, python_peers=["glmm"], r_peers=["lme4", "mlmRev"])
    )
