"""Speed of credibility fits, from DataFrame to premium table, against peers on the same data.

Each peer gets its default settings and its quickest route to the premiums: R's factors and
actuar's wide table are made before the clock starts, and the Python peers are called on arrays.
Peers compute the premiums alone, without credibility factors or errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

import harness
import panelcred as pc
from harness import Check, Options

PERIODS = 10
REGIONS = 200
CLASSES = 500
NEXT_PERIOD = np.array([1.0, PERIODS + 1])


@dataclass(frozen=True)
class Answer:
    premiums: np.ndarray
    within_variance: float
    loglik: float | None = None


def simulate(risks: int) -> pd.DataFrame:
    """Draw a balanced panel with uneven weights and correlated levels and trends."""
    rng = np.random.default_rng(1)
    effects = rng.multivariate_normal([1000, 20], [[100**2, 300], [300, 10**2]], risks)
    risk = np.repeat(np.arange(risks), PERIODS)
    t = np.tile(np.arange(1, PERIODS + 1), risks)
    w = rng.lognormal(3, 1, risks)[risk] * rng.uniform(0.5, 1.5, risk.size)
    y = effects[risk, 0] + effects[risk, 1] * t + rng.normal(0, 500 / np.sqrt(w))
    return pd.DataFrame({"risk": risk, "t": t, "w": w, "y": y})


def simulate_levels(risks: int) -> pd.DataFrame:
    """Draw a panel with a level for each risk, each of its regions and each year."""
    rng, data = np.random.default_rng(2), simulate(risks)
    data["region"] = rng.integers(REGIONS, size=risks)[data["risk"]]
    data["y"] = rng.normal(1000, 500 / np.sqrt(data["w"]))
    for name, deviation in [("risk", 100), ("region", 60), ("t", 30)]:
        data["y"] += rng.normal(0, deviation, data[name].max() + 1)[data[name]]
    return data


def simulate_factor(risks: int, *, varies: bool) -> pd.DataFrame:
    """Draw five periods of each risk, with a class for each risk or, if it varies, each row."""
    rng, data = np.random.default_rng(3), simulate(risks).query("t <= 5")
    classes = rng.permutation(len(data) if varies else risks) % min(CLASSES, risks // 5)
    data = data.assign(kind=classes if varies else classes[data["risk"]])
    y = rng.normal(1000, 500 / np.sqrt(data["w"])) + rng.normal(0, 100, risks)[data["risk"]]
    return data.assign(y=y + rng.normal(0, 60, CLASSES)[data["kind"]])


def our_factor(data: pd.DataFrame) -> Answer:
    """Make the premium table, which has each risk's error, and answer with the fitted rows."""
    fit = pc.Credibility("y ~ C(kind) + (1 | risk)", weights="w").fit(data)
    fit.to_frame()
    return Answer(fit.predict().to_numpy(), fit.within_variance, fit.loglik)


def our_levels(formula: str, data: pd.DataFrame) -> Answer:
    fit = pc.Credibility(formula, weights="w").fit(data)
    premiums = fit.to_frame()["premium"].sort_index(level="risk")
    return Answer(premiums.to_numpy(), fit.within_variance, fit.loglik)


def our_trend(data: pd.DataFrame) -> Answer:
    fit = pc.Credibility("y ~ t + (t | risk)", weights="w").fit(data)
    return Answer(fit.to_frame()["premium"].to_numpy(), fit.within_variance, fit.loglik)


def our_classical(data: pd.DataFrame) -> Answer:
    fit = pc.BuhlmannStraub("y", risk="risk", weights="w", method="classical").fit(data)
    return Answer(fit.to_frame()["premium"].to_numpy(), fit.within_variance)


def time_lme4(data: pd.DataFrame, repeats: int) -> tuple[float, Answer]:
    seconds, output = harness.best_of_in_r(
        repeats,
        data,
        package="lme4",
        setup="data$risk <- factor(as.integer(data$risk))",
        timed=f"""
            fit <- suppressMessages(lmer(y ~ t + (t | risk), data, weights = w))
            effects <- as.matrix(ranef(fit, condVar = FALSE)$risk)
            at <- c(1, {PERIODS + 1})
            c(logLik(fit), sigma(fit)^2, sum(fixef(fit) * at) + effects %*% at)
        """,
    )
    return seconds, Answer(output[2:], output[1], output[0])


def time_lme4_levels(other: str, data: pd.DataFrame, repeats: int) -> tuple[float, Answer]:
    """Time risks beside one other grouping. Their labels are unique, so a nesting needs no `/`."""
    inherited = "effects$region[as.character(home), 1]" if other == "region" else "0"
    seconds, output = harness.best_of_in_r(
        repeats,
        data,
        package="lme4",
        setup=f"""
            for (name in c("risk", "{other}")) data[[name]] <- factor(as.integer(data[[name]]))
            home <- data$region[!duplicated(data$risk)]
        """,
        timed=f"""
            fit <- lmer(y ~ 1 + (1 | risk) + (1 | {other}), data, weights = w)
            effects <- ranef(fit, condVar = FALSE)
            c(logLik(fit), sigma(fit)^2, fixef(fit)[[1]] + effects$risk[, 1] + {inherited})
        """,
    )
    return seconds, Answer(output[2:], output[1], output[0])


def time_lme4_factor(data: pd.DataFrame, repeats: int) -> tuple[float, Answer]:
    seconds, output = harness.best_of_in_r(
        1,  # it is too slow to repeat
        data,
        package="lme4",
        setup='for (name in c("risk", "kind")) data[[name]] <- factor(as.integer(data[[name]]))',
        timed="""
            fit <- lmer(y ~ kind + (1 | risk), data, weights = w)
            c(logLik(fit), sigma(fit)^2, fitted(fit), use.names = FALSE)
        """,
    )
    return seconds, Answer(output[2:], output[1], output[0])


def time_actuar(data: pd.DataFrame, repeats: int) -> tuple[float, Answer]:
    wide = data.pivot(index="risk", columns="t", values=["y", "w"])
    wide.columns = [f"{name}{period}" for name, period in wide.columns]
    seconds, output = harness.best_of_in_r(
        repeats,
        wide.reset_index(),
        package="actuar",
        setup="data$risk <- as.integer(data$risk)",
        timed=f"""
            fit <- cm(~risk, data, ratios = y1:y{PERIODS}, weights = w1:w{PERIODS})
            c(fit$unbiased[[2]], predict(fit), use.names = FALSE)
        """,
    )
    return seconds, Answer(output[1:], output[0])


def fit_on_root_weights(model: Any, data: pd.DataFrame) -> Any:
    """Fit the weighted model with a class that takes no weights, by scaling every row."""
    root = np.sqrt(data["w"].to_numpy())
    design = np.column_stack([root, root * data["t"].to_numpy()])
    return model(root * data["y"].to_numpy(), design, data["risk"].to_numpy(), design).fit()


def root_weight_answer(fit: Any, effects: np.ndarray, data: pd.DataFrame) -> Answer:
    jacobian = np.log(data["w"].to_numpy()).sum() / 2
    return Answer((fit.fe_params + effects) @ NEXT_PERIOD, fit.scale, fit.llf + jacobian)


def time_mixedlm_rs(data: pd.DataFrame, repeats: int) -> tuple[float, Answer]:
    model = harness.import_peer("mixedlm_rs").MixedLM

    def work() -> Answer:
        fit = fit_on_root_weights(model, data)
        return root_weight_answer(fit, fit.random_effects_array, data)

    return harness.best_of(repeats, work)


def time_mixedlm(data: pd.DataFrame, repeats: int) -> tuple[float, Answer]:
    def work() -> Answer:
        fit = fit_on_root_weights(MixedLM, data)
        return root_weight_answer(fit, np.array(list(fit.random_effects.values())), data)

    return harness.best_of(repeats, work)


def race(
    name: str,
    ours: Any,
    time_peer: Any,
    *,
    risks: int,
    target: float,
    tolerance: float,
    draw: Any = simulate,
    more_repeats: int = 1,
) -> harness.Case:
    """Make a case that times us and a peer on one panel, and compares the answers."""

    def case(options: Options) -> Iterator[Check]:
        size, repeats = options.size(risks), options.repeats * more_repeats
        data = draw(size)
        peer_seconds, peer = time_peer(data, repeats)
        seconds, answer = harness.best_of(repeats, lambda: ours(data))
        title = f"{name}, {size:,} risks"
        yield harness.speed_up(title, ours=seconds, peer=peer_seconds, target=target)
        yield harness.agreement("  premiums", answer.premiums, peer.premiums, tolerance=tolerance)
        yield harness.agreement(
            "  within variance", answer.within_variance, peer.within_variance, tolerance=tolerance
        )
        if peer.loglik is not None:
            # One-sided: a peer may stop short of the optimum, and we may not.
            detail = f"{answer.loglik:.5f} against {peer.loglik:.5f}"
            shortfall = peer.loglik - answer.loglik
            yield Check("  log-likelihood, peer's less ours", shortfall, "at most", 1e-4, detail)

    return case


def time_our_trend(risks: int, repeats: int) -> float:
    data = simulate(risks)
    return harness.best_of(repeats, lambda: our_trend(data))[0]


def million(options: Options) -> Iterator[Check]:
    small, large = options.size(100_000), options.size(1_000_000)
    small_seconds, _ = harness.in_child(time_our_trend, small, options.repeats)
    large_seconds, gigabytes = harness.in_child(time_our_trend, large, options.repeats)
    # Linear time gives 1. The margin is for arrays that no longer fit the processor's cache.
    growth = (large_seconds / large) / (small_seconds / small)
    detail = f"{large_seconds:.3f} s against {small_seconds:.3f} s"
    yield Check(f"Time a risk, {large:,} over {small:,} risks", growth, "at most", 1.5, detail)
    yield Check(f"Peak GB, {large:,} risks", gigabytes, "at most", 3, "whole process, with data")


def time_our_factor(risks: int, varies: bool, repeats: int) -> float:
    data = simulate_factor(risks, varies=varies)
    return harness.best_of(repeats, lambda: our_factor(data))[0]


def factor_memory(options: Options) -> Iterator[Check]:
    risks = options.size(20_000)
    for title, varies in [("of risks", False), ("of rows", True)]:
        seconds, gigabytes = harness.in_child(time_our_factor, risks, varies, options.repeats)
        name = f"Peak GB, {CLASSES} classes {title}, {risks:,} risks"
        yield Check(name, gigabytes, "at most", 0.5, f"whole process; {seconds:.2f} s a fit")


CASES = {
    # lme4's default optimiser stops 0.004 short of the best log-likelihood here, and warns of it.
    # That alone moves its premiums by 1e-4.
    "lme4": race(
        "Trend: speed-up on lme4", our_trend, time_lme4, risks=100_000, target=20, tolerance=1e-3
    ),
    "small": race(
        "Trend: speed-up on lme4",
        our_trend,
        time_lme4,
        risks=30,
        target=0.7,
        tolerance=1e-3,
        more_repeats=10,
    ),
    **{
        name: race(
            f"{CLASSES} classes {title}: speed-up on lme4",
            our_factor,
            time_lme4_factor,
            risks=2_500,  # on 20,000 risks lme4 takes minutes
            target=20,
            tolerance=1e-4,
            draw=partial(simulate_factor, varies=varies),
        )
        for name, title, varies in [
            ("factor", "of risks", False),
            ("varying-factor", "of rows", True),
        ]
    },
    **{
        name: race(
            f"{title}: speed-up on lme4",
            partial(our_levels, formula),
            partial(time_lme4_levels, other),
            risks=50_000,
            target=5,
            tolerance=1e-4,
            draw=simulate_levels,
        )
        for name, title, formula, other in [
            ("crossed", f"Crossed with {PERIODS} years", "y ~ 1 + (1 | risk) + (1 | t)", "t"),
            ("nested", f"Nested in {REGIONS} regions", "y ~ 1 + (1 | region/risk)", "region"),
        ]
    },
    "mixedlm-rs": race(
        "Trend: speed-up on mixedlm-rs",
        our_trend,
        time_mixedlm_rs,
        risks=100_000,
        target=2,
        tolerance=1e-4,
    ),
    "mixedlm": race(
        "Trend: speed-up on MixedLM",
        our_trend,
        time_mixedlm,
        risks=10_000,
        target=200,
        tolerance=1e-4,
    ),
    "actuar": race(
        "Bühlmann-Straub: speed-up on actuar",
        our_classical,
        time_actuar,
        risks=100_000,
        target=1,
        tolerance=1e-9,
    ),
    "million": million,
    "factor-memory": factor_memory,
}

if __name__ == "__main__":
    raise SystemExit(
        harness.main(
            CASES, description=__doc__, python_peers=["mixedlm-rs"], r_peers=["lme4", "actuar"]
        )
    )
