"""Small pricing models of every kind, and the rows that they price."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import panelcred as pc

LAST_YEAR = 2024


@cache
def _policies(n_risks, n_years, seed):
    rng = np.random.default_rng(seed)
    risk = np.arange(n_risks).repeat(n_years)
    n, years = len(risk), np.tile(np.arange(n_years), n_risks)
    broker, level = rng.integers(0, 4, n), rng.normal(0, 0.45, n_risks)[risk]
    level += np.array([-0.3, 0.3, 0.1])[risk % 3] + np.array([-0.3, 0, 0.1, 0.3])[broker]
    age, exposure = rng.uniform(20, 70, n).round(1), rng.uniform(5, 40, n).round(3)
    claims = rng.poisson(
        exposure * 0.25 * np.exp(level - (age - 45) / 100) * rng.gamma(8, 1 / 8, n)
    )
    walk = rng.normal(0, 4, (n_risks, n_years)).cumsum(axis=1).ravel()
    noise = rng.normal(0, 25, n) / np.sqrt(exposure)
    noise[3] += 90
    return pd.DataFrame(
        {
            "risk": [f"R{one}" for one in risk],
            "region": risk % 3,
            "broker": np.array(list("abcd"))[broker],
            "zone": np.arange(n) % 10,
            "year": LAST_YEAR - n_years + 1 + years,
            "t": years + 1.0,
            "use": rng.choice(["private", "fleet", "hire"], n),
            "age": age,
            "exposure": exposure,
            "claims": claims,
            "cost": rng.gamma(4 * claims, 250 * np.exp(level / 2)).round(2),
            "ratio": (100 + 30 * level + walk + noise).round(4),
            "trials": 12,
            "lapses": rng.binomial(12, 1 / (1 + np.exp(1 - 2 * level))),
        },
        index=[f"policy-{one}" for one in range(n)],
    )


def policies(n_risks=9, n_years=5, seed=1):
    """A panel with counts, costs, ratios and lapses."""
    return _policies(n_risks, n_years, seed).copy()


def next_year(data=None):
    """Rows for the year after, among them a new risk and a new broker."""
    data = policies() if data is None else data
    rows = data[data["year"] == LAST_YEAR].head(12).copy()
    rows["year"] += 1
    rows["t"] += 1
    rows.loc[rows.index[0], "risk"] = "new"
    rows["broker"] = np.roll(rows["broker"], 1)
    rows.loc[rows.index[1], "broker"] = "new"
    return rows


def rows_to_price():
    """Next year's rows that every sample can price."""
    return next_year().query("use != 'hire' or region != 1")


def credibility(formula="ratio ~ 1 + (1 | risk)", data=None, **settings):
    model = pc.Credibility(formula, weights="exposure", **settings)
    return model.fit(policies() if data is None else data)


def rating(formula, family="poisson", data=None, **settings):
    settings = {"exposure": "exposure", **settings}
    return pc.RatingGLM(formula, family=family, **settings).fit(
        policies() if data is None else data
    )


def tariff(counts="claims ~ use + age + (1 | risk)", costs="cost ~ use + C(region)"):
    return pc.FrequencySeverity(
        frequency=pc.RatingGLM(counts, family="poisson", exposure="exposure"),
        severity=pc.RatingGLM(costs, family="gamma", exposure="claims", cap=1500),
    ).fit(policies())


def bayesian(prior=None):
    prior = stats.gamma(5, scale=0.05) if prior is None else prior
    return pc.BayesianCredibility(
        "claims / exposure", likelihood="poisson", prior=prior, risk="risk", weights="exposure"
    ).fit(policies())


def in_miniature(formula="ratio ~ 1 + (1 | risk)", data=None, **settings):
    """Fit a small book as a large one is fitted, but with few nodes, so that its file is small."""
    with (
        patch("panelcred.mixed.joint.crossing._MOST_DENSE", 4),
        patch.multiple("panelcred.core.formulas.design", _WIDE=10, _LARGE=0),
        patch("panelcred.credibility.linear.drift.posterior._MOST_NODES", 3),
        patch.multiple(
            "panelcred.credibility.linear.uncertainty.posterior", _FEWEST_NODES=3, _MOST_NODES=3
        ),
    ):
        fit = credibility(formula, data, **settings)
        fit.predict(next_year(data), interval=0.9)  # the nodes are found once, and kept
    return fit


def covariance(n_periods=7):
    """Errors that grow with time, of which a part persists."""
    periods = np.arange(1, n_periods + 1)
    lags = abs(periods[:, None] - periods)
    return pd.DataFrame(np.diag(0.5 + periods / 10) + 0.4 * 0.8**lags, periods, periods)


SAMPLES = {
    "credibility_classical": lambda: credibility(
        "ratio ~ t + (t | risk)", method="classical", intercept="barycentre"
    ),
    "credibility_reml": lambda: in_miniature("ratio ~ t + (t | risk)"),
    "credibility_integrated": lambda: in_miniature(
        "ratio ~ 1 + (1 | region/risk)", method="integrated"
    ),
    "credibility_nested": lambda: credibility("ratio ~ 1 + (1 | region/risk)", method="classical"),
    "credibility_ar1": lambda: in_miniature(errors="ar1", time="year"),
    "credibility_covariance": lambda: in_miniature(time="t", within_covariance=covariance()),
    "credibility_robust": lambda: credibility(robust=True, method="classical"),
    "credibility_drift": lambda: in_miniature(
        data=policies(6, 5, 7), drift=True, time="year", robust=True
    ),
    "credibility_crossed": lambda: in_miniature(
        "ratio ~ 1 + (1 | broker) + (1 | region/risk)",
        within=600,
        between={"broker": 50, "region": 40, "risk": 200},
    ),
    "credibility_wide": lambda: in_miniature("ratio ~ C(zone) + (1 | risk)", policies(12, 4)),
    "bayesian": bayesian,
    "limited_fluctuation": lambda: pc.LimitedFluctuation(
        "claims / exposure", risk="risk", weights="exposure"
    ).fit(policies()),
    "rating_glm": lambda: rating(
        "claims ~ relevel(use, ref='private') + ns(age, 2) + center(t) + cut(exposure, 2)"
    ),
    "rating_curves": lambda: rating(
        "claims ~ C(use, Sum) + bs(age, 4) + poly(t, 2) + cr(exposure, 3, constraints='center')"
        " + offset(log(exposure))",
        exposure=None,
    ),
    "rating_empty_cell": lambda: rating(
        "claims ~ use * C(region)", data=policies().query("use != 'hire' or region != 1")
    ),
    "rating_ohlsson": lambda: rating("claims ~ use + (1 | risk)"),
    "rating_ml": lambda: rating("claims ~ age + (1 | risk)", "negative_binomial"),
    "rating_ml_logit": lambda: rating("lapses ~ 1 + (1 | broker)", "binomial", exposure="trials"),
    "rating_ml_crossed": lambda: rating("claims ~ t + (1 | broker) + (t || risk)"),
    "tariff": tariff,
}


def figures(fit):
    """Key numbers of a fit, with its prices for next year."""
    rows, table = rows_to_price(), fit.to_frame().select_dtypes(float)
    found = {"table": table.to_numpy().ravel().tolist(), "predict": fit.predict(rows).tolist()}
    if not isinstance(fit, pc.Tariff | pc.LimitedFluctuationResult):
        bounds = fit.predict(rows, interval=0.9)
        found |= {name: bounds[name].tolist() for name in bounds.select_dtypes(float)}
    return found
