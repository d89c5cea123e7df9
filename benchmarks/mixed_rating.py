"""Speed of Poisson mixed models, by Laplace's approximation, against the packages glmm and glmmTMB.

Each side starts from the same table, and ends with coefficients, their errors and the variances.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import harness
import panelcred as pc
from harness import Check, Options

FIXED = "age + power + urban"
ROWS = 250_000
COEFFICIENTS = np.array([-1.6, -0.2, 0.1, 0.3])
VARIANCES = {"postcode": 0.09, "district": 0.16}
# Each family's response and exposure.
RESPONSES = {
    "poisson": ("claims", "years"),
    "negative_binomial": ("spread", "years"),
    "binomial": ("lapsed", None),
    "gamma": ("size", None),
    "tweedie": ("cost", "years"),
}


def simulate(rows: int, levels: dict[str, int]) -> pd.DataFrame:
    """Draw claim counts, about one in seven rows, with an effect for each level of each factor."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["age", "power"])
    data["urban"], data["years"] = 1.0 * (rng.random(rows) < 0.4), rng.uniform(0.1, 1, rows)
    linear = -1.6 - 0.2 * data["age"] + 0.1 * data["power"] + 0.3 * data["urban"]
    for factor, size in levels.items():
        data[factor] = rng.permutation(rows) % size
        linear += rng.normal(0, 0.5, size)[data[factor]]
    return data.assign(claims=rng.poisson(data["years"] * np.exp(linear)))


def formula(factors: list[str]) -> str:
    return " + ".join([f"claims ~ {FIXED}", *(f"(1 | {factor})" for factor in factors)])


def ours(data: pd.DataFrame, factors: list[str]) -> np.ndarray:
    """Return the log-likelihood, coefficients, errors and variances, as the peers' functions do."""
    model = pc.RatingGLM(
        formula(factors), family="poisson", exposure="years", method="ml", quadrature=1
    )
    fit = model.fit(data)
    variances = [fit.between_variance[factor] for factor in factors]
    return np.hstack([fit.loglik, fit.params, fit.params_se, np.ravel(variances)])


def by_glmm(data: pd.DataFrame, factors: list[str]) -> np.ndarray:
    offset = np.log(data["years"].to_numpy())
    fit = harness.import_peer("glmm").fit(
        data, formula(factors), "poisson", offset=offset, anova_test="Wald"
    )
    return np.hstack([fit.loglik, fit.beta, fit.se, fit.tau2])


def compare(
    name: str, mine: tuple[float, np.ndarray], theirs: tuple[float, np.ndarray], target: float
) -> Iterator[Check]:
    yield harness.speed_up(name, ours=mine[0], peer=theirs[0], target=target)
    yield Check("  log-likelihood below the peer's", theirs[1][0] - mine[1][0], "at most", 1e-3)
    yield harness.agreement("  estimates and errors", mine[1][1:], theirs[1][1:], tolerance=1e-3)


def against_glmm(options: Options, levels: dict[str, int], target: float) -> Iterator[Check]:
    data = simulate(options.size(ROWS), levels)
    labelled = data.astype(dict.fromkeys(levels, "category"))
    theirs = harness.best_of(options.repeats, partial(by_glmm, labelled, list(levels)))
    mine = harness.best_of(options.repeats, partial(ours, labelled, list(levels)))
    name = " by ".join(f"{size:,} of {factor}" for factor, size in levels.items())
    yield from compare(f"{name}: speed-up on glmm", mine, theirs, target)


def policies(options: Options) -> Iterator[Check]:
    yield from against_glmm(options, {"policy": options.size(50_000)}, target=3)


def crossed(options: Options) -> Iterator[Check]:
    yield from against_glmm(options, {"town": options.size(500), "model": options.size(300)}, 1.5)


def glmmtmb(options: Options) -> Iterator[Check]:
    data = simulate(options.size(ROWS), {"policy": (size := options.size(50_000))})
    timed = f"""
        fit <- glmmTMB({formula(["policy"])} + offset(log(years)), data, poisson)
        c(logLik(fit), fixef(fit)$cond, sqrt(diag(vcov(fit)$cond)), VarCorr(fit)$cond$policy)
    """
    setup = "data$policy <- factor(data$policy)"
    theirs = harness.best_of_in_r(
        options.repeats, data, package="glmmTMB", setup=setup, timed=timed
    )
    mine = harness.best_of(options.repeats, partial(ours, data, ["policy"]))
    yield from compare(f"{size:,} of policy: speed-up on glmmTMB", mine, theirs, target=30)


def seconds_to_fit(rows: int, levels: dict[str, int]) -> float:
    return harness.best_of(1, partial(ours, simulate(rows, levels), list(levels)))[0]


def memory(options: Options) -> Iterator[Check]:
    rows = options.size(1_000_000)
    for levels in {"policy": rows // 5}, {"town": 500, "model": 300}:
        seconds, gigabytes = harness.in_child(seconds_to_fit, rows, levels)
        title = f"Peak GB, {rows:,} rows, {' by '.join(levels)}"
        yield Check(title, gigabytes, "at most", 2, f"{seconds:.2f} s")


def postcode_book(options: Options, seed: int = 1) -> pd.DataFrame:
    """Draw 200,000 policies in 20,000 postcodes in 500 districts, with each family's response."""
    rng, rows = np.random.default_rng(seed), options.size(200_000)
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["age", "power"])
    data["urban"], data["years"] = 1.0 * (rng.random(rows) < 0.4), rng.uniform(0.5, 1, rows)
    data["postcode"] = rng.permutation(rows) % options.size(20_000)
    data["district"] = data["postcode"] % options.size(500)
    linear = COEFFICIENTS[0] + data[["age", "power", "urban"]] @ COEFFICIENTS[1:]
    for factor, variance in VARIANCES.items():
        effects = rng.normal(0, variance**0.5, data[factor].max() + 1)[data[factor]]
        data[f"true_{factor}"] = np.exp(effects - variance / 2)
        linear += effects
    means = data["years"] * np.exp(linear)
    return data.assign(
        claims=(claims := rng.poisson(means)),
        spread=rng.poisson(means * rng.gamma(2, 0.5, rows)),
        lapsed=1.0 * (rng.logistic(size=rows) < linear),
        size=rng.gamma(2, 1000 * np.exp(linear)),
        cost=rng.gamma(2 * claims, 500),
    )


def seconds_to_report(options: Options, family: str) -> float:
    """Time a fit with its summary, both groupings' tables, and an interval for every policy."""
    data, (response, exposure) = postcode_book(options), RESPONSES[family]
    text = formula(list(VARIANCES)).replace("claims", response)

    def report() -> None:
        fit = pc.RatingGLM(text, family=family, exposure=exposure).fit(data)
        str(fit.summary())
        for factor in VARIANCES:
            fit.credibility(factor)
        fit.predict(data, interval=0.9)

    return harness.best_of(1, report)[0]


def postcodes(options: Options) -> Iterator[Check]:
    for family in RESPONSES:
        seconds, gigabytes = harness.in_child(seconds_to_report, options, family)
        yield Check(f"Postcodes in districts, {family}: seconds", seconds, "at most", 10)
        yield Check("  peak GB", gigabytes, "at most", 2)
    data = postcode_book(options).astype(dict.fromkeys(VARIANCES, "category"))
    theirs = harness.best_of(options.repeats, partial(by_glmm, data, list(VARIANCES)))
    mine = harness.best_of(options.repeats, partial(ours, data, list(VARIANCES)))
    yield from compare("Postcodes in districts: speed-up on glmm", mine, theirs, target=1)


def postcode_truth(options: Options) -> Iterator[Check]:
    """Hold twenty fits against the truth that drew their books."""
    model = pc.RatingGLM(formula(list(VARIANCES)), family="poisson", exposure="years")
    scores, variances, held = [], [], []
    for seed in range(20):
        fit = model.fit(data := postcode_book(options, seed))
        scores.append((fit.params - COEFFICIENTS) / fit.params_se)
        variances.append([np.ravel(fit.between_variance[factor])[0] for factor in VARIANCES])
        held.append([share_held(fit.credibility(factor), data, factor) for factor in VARIANCES])
    means = zip(VARIANCES.items(), np.mean(variances, axis=0), np.mean(held, axis=0), strict=True)
    for (factor, truth), found, share in means:
        detail = f"{found:.4f} against {truth}"
        yield Check(f"Variance of {factor}: bias", abs(found / truth - 1), "at most", 0.05, detail)
        yield Check("  95% intervals that hold the relativity", share, "at least", 0.94)
    spread = float(np.sqrt(np.mean(np.square(scores))))
    detail = f"root mean square {spread:.2f}"
    yield Check(
        "Coefficients' misses over errors: gap from 1", abs(spread - 1), "at most", 0.25, detail
    )


def share_held(table: pd.DataFrame, data: pd.DataFrame, factor: str) -> float:
    truth = data.groupby(factor)[f"true_{factor}"].first()[table.index]
    return truth.between(table["lower"], table["upper"]).mean()


CASES = {
    "policies": policies,
    "crossed": crossed,
    "glmmtmb": glmmtmb,
    "memory": memory,
    "postcodes": postcodes,
    "postcode_truth": postcode_truth,
}

if __name__ == "__main__":
    peers = {"python_peers": ["glmm"], "r_peers": ["glmmTMB"]}
    raise SystemExit(harness.main(CASES, description=__doc__, **peers))
