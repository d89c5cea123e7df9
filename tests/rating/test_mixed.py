"""RatingGLM by maximum likelihood: its prices, its tables and what it refuses."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from panelcred.core.notes import kind_of
from support.policies import FAMILIES, policies

PEER = json.loads((Path(__file__).parents[1] / "reference/peer_glmm.json").read_text("utf-8"))
TOWNS = policies()
BOOK = policies(1, region=0.4, town=0.3, model=0.3)


@cache
def fitted(response, random="(1 | town)", **settings):
    settings = {**FAMILIES[response], "method": "ml", **settings}
    data = TOWNS if random in ("1", "(1 | town)") else BOOK
    return pc.RatingGLM(f"{response} ~ x + use + {random}", **settings).fit(data)


def kinds(fit):
    return {kind_of(note) for note in fit.summary().notes}


def multiplied(fit, rows):
    """Price rows from the printed tables alone."""
    table = fit.to_frame()["relativity"]
    rate = table["Intercept"].item() * table["x"].item() ** rows["x"]
    rate *= rows["use"].map(table["use"])
    for name in fit.between_variance:
        rate *= rows.join(fit.credibility(name)["relativity"], on=name.split(":"))["relativity"]
    return rate


def test_a_level_has_the_posterior_of_the_definition():
    fit, rows = fitted("claims"), TOWNS[TOWNS["town"] == 7]
    beta, variance = fit.params, fit.between_variance["town"].iloc[0, 0]
    linear = beta["Intercept"] + beta["x"] * rows["x"]
    linear += beta["use[T.private]"] * (rows["use"] == "private")
    medians, b = (np.exp(linear) * rows["years"]).to_numpy(), np.linspace(-4, 4, 8001)
    density = stats.poisson.pmf(rows["claims"], np.outer(np.exp(b), medians)).prod(axis=1)
    density *= stats.norm.pdf(b, scale=variance**0.5)
    level, mean = fit.credibility().loc[7], density @ np.exp(b) / density.sum()
    assert_allclose(fit.predict(rows), medians * mean, rtol=1e-6)
    assert_allclose(level["relativity"], mean / np.exp(variance / 2), rtol=1e-6)
    assert_allclose(level["expected"], medians.sum() * np.exp(variance / 2), rtol=1e-6)
    assert_allclose(level[["exposure", "actual"]], rows[["years", "claims"]].sum())
    assert_allclose(level["own"], level["actual"] / level["expected"])
    assert_allclose(level["z"], level["expected"] / (level["expected"] + 1 / np.expm1(variance)))
    assert fit.conditional_modes().loc[7, "Intercept"] == pytest.approx(
        b[density.argmax()], abs=1e-3
    )
    mode = np.exp(fit.conditional_modes().loc[7, "Intercept"])
    assert_allclose(fit.predict(rows, effects="mode"), medians * mode)
    new = fit.predict(rows.assign(town=-1), per_unit=True, interval=0.9)
    assert_allclose(new["mean"], np.exp(linear + variance / 2), rtol=1e-6)
    assert new["new"].all()
    assert (new["z"] == 0).all()


@pytest.mark.parametrize(
    ("response", "random", "tolerance"),
    [
        *((response, "(1 | town)", 1e-6) for response in ["claims", "spread", "size", "cost"]),
        ("claims", "(1 | region/town)", 1e-6),
        ("claims", "(1 | region/town) + (1 | model)", 0.01),
    ],
)
def test_the_tables_multiply_to_the_price(response, random, tolerance):
    fit = fitted(response, random)
    assert_allclose(multiplied(fit, BOOK), fit.predict(BOOK, per_unit=True), rtol=tolerance)


@pytest.mark.parametrize("random", ["(1 | town)", "(1 | region/town) + (1 | model)"])
@pytest.mark.parametrize("response", FAMILIES)
def test_a_relativity_is_near_the_credibility_blend(response, random):
    fit = fitted(response, random)
    assert fit.converged
    for name in fit.between_variance:
        table = fit.credibility(name)
        gaps = table["z"] * table["own"] + 1 - table["z"] - table["relativity"]
        assert gaps.abs().mean() < 0.1 * table["relativity"].std()
        assert table["relativity"].between(table["lower"], table["upper"]).all()


@pytest.mark.parametrize("random", ["(1 | town)", "(1 | region/town) + (1 | model)"])
def test_intervals_hold_the_true_relativities_and_rates(random):
    spreads = {"town": 0.4} | ({"region": 0.4, "model": 0.3} if "model" in random else {})
    model = pc.RatingGLM(f"claims ~ x + use + {random}", method="ml", **FAMILIES["claims"])
    levels, rates = [], []
    for seed in range(12):
        fit = model.fit(rows := policies(seed, **spreads))
        table = fit.credibility("town", interval=0.9).reset_index().set_index("town").sort_index()
        truth = np.exp(rows.groupby("town")["of_town"].first() - 0.4**2 / 2)
        levels.append(truth.between(table["lower"], table["upper"]).mean())
        prices = fit.predict(interval=0.9, per_unit=True)
        rates.append(rows["rate"].between(prices["lower"], prices["upper"]).mean())
    assert np.mean(levels) == pytest.approx(0.9, abs=0.04)
    assert np.mean(rates) == pytest.approx(0.9, abs=0.04)


def test_cutting_a_poisson_row_in_two_changes_no_relativity():
    first = TOWNS.assign(years=TOWNS["years"] * 0.001, claims=TOWNS["claims"] // 2)
    rest = TOWNS.assign(years=TOWNS["years"] * 0.999, claims=TOWNS["claims"] - first["claims"])
    whole = fitted("claims")
    cut = pc.RatingGLM(whole.formula, method="ml", **FAMILIES["claims"]).fit(
        pd.concat([first, rest])
    )
    assert_allclose(cut.credibility(), whole.credibility(), rtol=1e-5)
    assert_allclose(cut.to_frame()["relativity"], whole.to_frame()["relativity"], rtol=1e-6)


@pytest.mark.parametrize(
    ("response", "formula", "settings"),
    [
        ("claims", "claims ~ offset(log(years))", {"family": "poisson"}),
        ("spread", "spread ~ offset(log(years))", {"family": "negative_binomial"}),
        ("spread", "spread / years ~ 1", {"family": "negative_binomial", "weights": "years"}),
        ("lapses", "cbind(lapses, cars - lapses) ~ 1", {"family": "binomial"}),
    ],
)
def test_spellings_of_one_model_agree(response, formula, settings):
    fit = pc.RatingGLM(f"{formula} + x + use + (1 | town)", method="ml", **settings).fit(TOWNS)
    assert fit.loglik == pytest.approx(fitted(response).loglik, abs=1e-6)
    columns = ["actual", "expected", "own", "z", "relativity", "lower", "upper"]
    assert_allclose(fit.credibility()[columns], fitted(response).credibility()[columns], rtol=1e-4)


def test_the_negative_binomial_alone_matches_statsmodels():
    import statsmodels.formula.api as smf

    def theirs(terms, theta):
        from statsmodels.genmod.families import NegativeBinomial

        family = NegativeBinomial(alpha=1 / theta)
        return smf.glm(f"spread ~ {terms}", TOWNS, family=family, exposure=TOWNS["years"]).fit()

    fit = fitted("spread", "1")
    full = theirs("x + use", fit.theta)
    assert_allclose(fit.params, full.params, rtol=1e-5)
    assert_allclose([fit.loglik, fit.aic], [full.llf, full.aic + 2])
    assert all(theirs("x + use", fit.theta * step).llf < fit.loglik for step in (0.99, 1.01))
    deviances = [theirs(terms, fit.theta).deviance for terms in ["1", "x", "x + use"]]
    assert_allclose(fit.deviance_table()["deviance"], deviances)
    assert_allclose(fit.residuals()["pearson"], full.resid_pearson, atol=1e-5)
    assert_allclose(fit.to_statsmodels().bse, full.bse, rtol=1e-5)


def test_the_power_is_estimated_unless_it_is_given():
    free = fitted("cost", variance_power=None)
    assert free.variance_power == pytest.approx(1.5, abs=0.03)
    assert free.aic + 2 * free.loglik == pytest.approx(12)
    assert "Variance power" in free.summary().facts


def test_slopes_have_a_covariance_and_an_average_relativity():
    rows = policies(2, slope=0.3)
    model = pc.RatingGLM("claims ~ x + (x | town)", **FAMILIES["claims"])
    fit = model.fit(rows)
    assert fit.between_variance["town"].loc["x", "x"] == pytest.approx(0.09, abs=0.05)
    table, totals = fit.credibility(), fit.predict().groupby(rows["town"], sort=False).sum()
    assert_allclose(table["expected"] * table["relativity"], totals)
    assert "Laplace" in fit.summary().facts["Method"]
    apart = pc.RatingGLM("claims ~ x + (x || town)", **FAMILIES["claims"]).fit(rows)
    assert apart.between_variance["town"].loc["x", "Intercept"] == 0


def test_the_origin_of_a_random_slope_changes_no_relativity():
    rows = policies(2, 600, slope=0.3)
    model = pc.RatingGLM("claims ~ x + (t | town)", **FAMILIES["claims"])
    near, far = (model.fit(rows.assign(t=rows["x"] + origin)) for origin in (0, 2020))
    assert_allclose(far.to_frame()["relativity"], near.to_frame()["relativity"], rtol=1e-4)
    assert_allclose(far.credibility(), near.credibility(), rtol=1e-3)


@pytest.mark.parametrize(("spread", "rate", "is_hidden"), [(1.2, 3.0, True), (0.3, 10.0, False)])
def test_a_variance_that_thin_policies_hide_gets_a_note_and_a_remedy(spread, rate, is_hidden):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"policy": np.arange(6000) // 2, "model": rng.integers(60, size=6000)})
    rows["model"] = rows.groupby("policy")["model"].transform("first")
    effects = rng.normal(0, 0.25, 60)
    linear = rng.normal(-(spread**2) / 2, spread, 3000)[rows["policy"]] + effects[rows["model"]]
    rows["claims"] = rng.poisson(rate / 2 * np.exp(linear))

    def fit(terms):
        return pc.RatingGLM(f"claims ~ {terms}", family="poisson", method="ml").fit(rows)

    both = fit("(1 | policy) + (1 | model)")
    assert ("hidden_between" in kinds(both)) == is_hidden
    assert (both.between_variance["model"].iloc[0, 0] < 0.7 * effects.var()) == is_hidden
    assert ("hidden_between" in kinds(pc.likelihood_ratio_test(both))) == is_hidden
    rows["first"] = fit("(1 | model)").predict()
    second = fit("offset(log(first)) + (1 | policy)")
    assert second.between_variance["policy"].iloc[0, 0] == pytest.approx(spread**2, rel=0.15)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("seed", "family", "random", "n_empty"),
    [(10, "negative_binomial", "(x | town)", 2), (40, "poisson", "(1 | town)", 0)],
)
def test_one_huge_count_gets_a_note_and_no_overflow(seed, family, random, n_empty):
    rng = np.random.default_rng(seed)
    rng.integers(4, size=60)
    rows = pd.DataFrame({"town": np.arange(60) % 10, "x": rng.normal(size=60)})
    rows["years"] = 10 ** rng.uniform(-3, 1, 60)
    means = 0.3 * rows["years"] * np.exp(rng.normal(0, 0.5, 10)[rows["town"]])
    rows["claims"] = rng.poisson(means) * (rows["town"] >= n_empty)
    rows.loc[7, "claims"] = 100_000
    model = pc.RatingGLM(f"claims ~ x + {random}", family=family, exposure="years", method="ml")
    assert "extreme_between" in kinds(model.fit(rows))


def test_an_extreme_variance_gets_a_note():
    rows = TOWNS[:300].assign(claims=lambda rows: 40 * (rows.index == 0))
    fit = pc.RatingGLM("claims ~ (1 | town)", family="poisson", method="ml").fit(rows)
    assert "extreme_between" in kinds(fit)


@pytest.mark.parametrize(
    ("family", "structure", "random", "weights"),
    [
        ("poisson", "crossed", "(1 | model) + (t | town)", "exposure"),
        ("negative_binomial", "nested", "(1 | region/town)", "exposure"),
        ("binomial", "one", "(1 | town)", "exposure"),
        ("gamma", "uncorrelated", "(t || town)", "weights"),
        ("tweedie", "correlated", "(t | town)", "weights"),
    ],
)
def test_formulas_give_the_fits_of_glmmtmb(family, structure, random, weights):
    case = next(c for c in PEER["cases"] if (c["family"], c["structure"]) == (family, structure))
    settings = {"family": family, weights: "w", "method": "ml", "quadrature": 1}
    fit = pc.RatingGLM(f"{family} ~ x + {random}", **settings).fit(pd.DataFrame(PEER["data"]))
    assert fit.aic == pytest.approx(2 * case["n_params"] - 2 * case["loglik"], abs=1e-3)
    assert_allclose([fit.params, fit.params_se], [case["params"], case["errors"]], rtol=1e-3)
    for name, covariance in case["covariances"].items():
        assert_allclose(fit.between_variance[name], covariance, rtol=1e-3, atol=1e-5)
    assert_allclose(fit.conditional_modes("town"), case["modes"]["town"], atol=1e-4)


def test_the_base_rate_is_loaded_without_an_intercept():
    settings = {"method": "ml", **FAMILIES["claims"]}
    fit = pc.RatingGLM("claims ~ 0 + use + (1 | town)", **settings).fit(TOWNS)
    new = pd.DataFrame({"use": ["business", "private"], "town": -1})
    assert_allclose(fit.to_frame()["relativity"], fit.predict(new, per_unit=True), rtol=1e-6)


def test_the_default_method_is_ohlssons_where_it_applies():
    default, named = fitted("claims", method=None), fitted("claims", method="ohlsson")
    assert (default.method, fitted("lapses", method=None).method) == ("ohlsson", "ml")
    pd.testing.assert_frame_equal(default.credibility(), named.credibility())
    table = default.credibility()
    assert_allclose(table["actual"] / table["expected"], table["own"])
    both = pc.compare({"moments": default, "ml": fitted("claims")}).summary()
    assert both.tables["Credibility relativities of town"].corr().iloc[0, 1] > 0.99


def test_the_summary_says_what_a_signer_must_know():
    facts = fitted("claims").summary().facts
    assert "25 nodes" in facts["Method"]
    assert facts["Actual / expected"] == "1.0000 in total"
    assert "overdispersed" not in kinds(fitted("claims"))
    settings = {"method": "ml", **FAMILIES["claims"]}
    spread = pc.RatingGLM("spread ~ x + use + (1 | town)", **settings).fit(TOWNS)
    assert "overdispersed" in kinds(spread)
    assert "negative_binomial" in str(spread.summary())

    alike = pd.DataFrame({"town": list("aabbcc"), "claims": [2, 3, 3, 2, 2, 3], "years": 1.0})
    flat = pc.RatingGLM("claims ~ (1 | town)", family="negative_binomial").fit(alike)
    assert (flat.singular, flat.theta, flat.df_resid) == (True, np.inf, 5)
    assert "singular" in kinds(flat)
    assert_allclose(flat.credibility()[["z", "relativity"]], [[0, 1]] * 3)
    assert_allclose(flat.to_statsmodels().fittedvalues, 2.5)


def test_a_level_with_no_fitted_rows_is_priced_as_new():
    rows = TOWNS.assign(x=TOWNS["x"].mask(TOWNS["town"] == 3))
    fit = pc.RatingGLM("claims ~ x + (1 | town)", method="ml", **FAMILIES["claims"]).fit(rows)
    level = pickle.loads(pickle.dumps(fit)).credibility().loc[3]
    assert level[["exposure", "z", "relativity"]].tolist() == [0, 0, 1]
    assert level["lower"] < 0.6 < 1.6 < level["upper"]


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("cost ~ (1 | town)", {}, "likelihood is for counts.*family='tweedie'"),
        ("cost ~ x", {"family": "negative_binomial"}, "whole number in"),
        ("lapses / 7 ~ (1 | town)", {"family": "binomial"}, "whole trials"),
        ("cbind(lapses, cars) ~ x", {}, "family='binomial'"),
        ("cbind(cars, -cars * (x > 0)) ~ x", {"family": "binomial"}, "understate"),
        ("claims ~ (1 | town)", {"dispersion": "pearson"}, "negative_binomial"),
        ("claims ~ (1 | town)", {"between": 0.1}, "Remove between="),
        ("claims ~ (1 | town)", {"link": "identity"}, "log link only"),
        ("claims ~ (1 | town)", {"family": "normal"}, "Credibility"),
        ("claims ~ (1 | town)", {"quadrature": 2.5}, "quadrature must be"),
        ("claims ~ (1 | town)", {"quadrature": 5, "method": None}, "Pass method='ml'"),
        ("claims ~ x", {"quadrature": 5}, "Add a random term"),
        ("claims ~ (x | town)", {"quadrature": 5}, "one random term"),
        ("claims ~ x", {"method": "ohlsson"}, "one credibility term"),
        ("cost ~ (1 | town)", {"family": "tweedie", "variance_power": 3}, "between 1 and 2"),
        ("claims ~ (1 | town) + (1 | region:town)", {}, "in the same way"),
        ("claims ~ (1 | town) + (1 | town)", {}, "collinear"),
        ("claims ~ C(region) + (1 | region/town)", {}, "nothing is left"),
        ("size ~ (1 | x)", {"family": "gamma"}, "seen once"),
        ("x > 0 ~ x + (1 | town)", {"family": "binomial"}, "infinite"),
        ("claims * (x > 0) ~ use:I(x > 0) + (1 | town)", {}, "infinite"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.RatingGLM(formula, **{"family": "poisson", "method": "ml", **settings}).fit(TOWNS)
