"""Risks whose levels drift, through the public result."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from panelcred.core.notes import kind_of
from support.dense_drift import DenseDrift, drifting_book

MODEL = pc.BuhlmannStraub("ratio", risk="risk", weights="weight", time="year", drift=True)
INDEPENDENT = pd.DataFrame(np.eye(8), range(2001, 2009), range(2001, 2009))


@pytest.fixture(scope="module")
def book():
    return drifting_book(np.random.default_rng(1)).sample(frac=0.85, random_state=0)


@pytest.fixture(scope="module")
def fit(book):
    return MODEL.fit(book)


def test_a_response_of_either_sign_follows_the_dense_model(book):
    rows = book.assign(ratio=book["ratio"] - 0.7, size=np.cos(book.index), base=book.index % 3)
    formula = "I(ratio + base) ~ size + offset(base) + (1 | risk)"
    rows["ratio"] -= 1
    fit = pc.Credibility(formula, weights="weight", time="year", drift=True).fit(rows)
    own, common = fit.drift_variance
    ratios = np.array([fit.between_variance["risk"].iloc[0, 0] - 7 * own, own, common])

    def design(table):
        ones, columns = np.ones(len(table)), table[["size", "risk", "year"]].to_numpy().T
        return np.column_stack([ones, columns[0]]), *columns[1:], ones

    x, *rest = design(rows)
    y, weights = rows[["ratio", "weight"]].to_numpy().T
    slow = DenseDrift(y, x, weights, *rest, ratios / fit.within_variance)
    later = pd.DataFrame({"risk": [0, 0, 99], "year": [2009, 2012, 2009], "size": 0.5, "base": 2})
    mean, error = slow.predict(*design(later))
    found = fit.predict(later, interval=0.9, variances="known")
    np.testing.assert_allclose(found[["premium", "rmse"]].T, [mean + 2, error**0.5], rtol=1e-6)
    assert fit.loglik == pytest.approx(-slow.deviance(reml=True) / 2)
    assert fit.aic == pytest.approx(slow.deviance(reml=True) + 2 * 6)


def test_the_premium_is_a_blend_with_the_period_weights(fit):
    table, weights = fit.to_frame(), fit.period_weights()
    blend = table["z"] * table["own"] + (1 - table["z"]) * table["collective"]
    np.testing.assert_allclose(table["premium"], blend)
    np.testing.assert_allclose(weights.sum(axis=1), table["z"])
    np.testing.assert_allclose(fit.coefficients()["credible"]["Intercept"], table["premium"])
    assert weights[2008].mean() > 3 * weights[2001].mean()


def test_errors_grow_with_the_horizon(fit):
    later = pd.DataFrame({"risk": [0, 0, 99], "year": [2009, 2012, 2009], "weight": 1.0})
    known, bands = (
        fit.predict(later, interval=0.9, variances="known"),
        fit.predict(later, interval=0.9),
    )
    own, common = fit.drift_variance
    added = 3 * (own + common * known["premium"][0] ** 2)
    assert known["rmse"][1] ** 2 - known["rmse"][0] ** 2 == pytest.approx(added)
    assert known["premium"][2] == pytest.approx(fit.params["Intercept"])
    assert (bands["upper"] - bands["lower"]).is_monotonic_increasing


def test_bounds_allow_for_drift_that_was_estimated_as_zero():
    fit = MODEL.fit(drifting_book(np.random.default_rng(1), risks=5, years=4, own=0, common=0))
    later = pd.DataFrame({"risk": 0, "year": [2005, 2010]})
    bands = fit.predict(later, interval=0.9)
    assert not fit.drift_variance.any()
    assert bands["rmse"][1] == pytest.approx(bands["rmse"][0])
    widths = bands["upper"] - bands["lower"]
    assert widths[1] > 1.3 * widths[0] > 1.3 * 2 * 1.645 * bands["rmse"][0]


def test_units_and_the_origin_of_time_do_not_matter(book, fit):
    other = book.assign(
        ratio=1e6 * book["ratio"], weight=book["weight"] / 1e4, year=book["year"] * 12
    )
    columns, found = ["premium", "rmse"], MODEL.fit(other).to_frame()
    np.testing.assert_allclose(found[columns] / 1e6, fit.to_frame()[columns], rtol=1e-3)


def test_the_variances_of_a_large_book_are_recovered():
    rows = drifting_book(np.random.default_rng(2), risks=1500)
    fit = MODEL.fit(rows)
    level = rows.query("year == 2008")["mean"].mean()
    steps = np.diff(np.log(rows.groupby("year")["mean"].mean()))
    assert fit.within_variance == pytest.approx((0.12 * level) ** 2, rel=0.08)
    assert fit.drift_variance["risk"] == pytest.approx((0.05 * level) ** 2, rel=0.15)
    assert fit.drift_variance["collective"] == pytest.approx(np.mean(steps**2), rel=0.3)


def test_a_large_last_claim_is_limited_and_loaded_back(book, fit):
    label = book.query("year == 2008")["weight"].idxmax()
    struck, risk = book.copy(), book.loc[label, "risk"]
    struck.loc[label, "ratio"] += 3
    robust = replace(MODEL, robust=True).fit(struck)
    assert robust.limited_rows.index[0] == label
    assert robust.excess_load > 0
    assert robust.predict() @ struck["weight"] == pytest.approx(struck["ratio"] @ struck["weight"])
    moved = robust.to_frame()["premium"][risk] - fit.to_frame()["premium"][risk]
    assert abs(moved - robust.excess_load) < 0.1
    assert "Limited rows" in robust.summary().tables


def test_the_plot_marks_only_the_periods_that_a_risk_has(book, fit):
    for line in fit.plot("periods").axes[0].lines:
        label = line.get_label()
        years = book["year"][book["risk"].astype(str) == label.split()[1]]
        assert set(line.get_xdata()[line.get_markevery()]) == set(years)
        assert (f"data in {len(years)} of" in label) == (len(years) < book["year"].nunique())


def test_it_shows_compares_and_pickles(book, fit):
    assert "Weight of each past period" in fit.summary().tables
    heaviest = fit.period_weights().loc[book.query("year == 2008")["risk"]]
    heaviest = heaviest.loc[fit.to_frame()["weight"][heaviest.index].idxmax()]
    np.testing.assert_allclose(fit.plot("periods").axes[0].lines[0].get_ydata(), heaviest)
    plain = replace(MODEL, drift=False, time=None).fit(book)
    assert "drift of risk" in str(pc.compare({"plain": plain, "drift": fit}))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).to_frame(), fit.to_frame())
    for refused in (plain.period_weights, fit.variance_intervals, fit.to_statsmodels):
        with pytest.raises(pc.PanelcredError, match="drift"):
            refused()
    with pytest.raises(pc.PanelcredError, match="holdout_test"):
        pc.likelihood_ratio_test(plain, fit)


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("ratio ~ (year | risk)", {}, "only random term"),
        ("ratio ~ (1 | risk) + (1 | year)", {}, "only random term"),
        ("ratio ~ C(year) + (1 | risk)", {}, "its own level"),
        ("ratio ~ 0 + weight + (1 | risk)", {}, "needs an intercept"),
        ("ratio ~ (1 | risk)", {"method": "classical"}, "cannot estimate drift"),
        ("ratio ~ (1 | risk)", {"errors": "ar1"}, "errors= cannot be set"),
        ("ratio ~ (1 | risk)", {"within": 1.0}, "within= cannot be set"),
        ("ratio ~ (1 | risk)", {"within_covariance": INDEPENDENT}, "within_covariance="),
    ],
)
def test_what_drift_cannot_fit_is_refused(book, formula, settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.Credibility(formula, time="year", drift=True, **settings).fit(book)


def test_two_periods_are_too_few(book):
    with pytest.raises(pc.PanelcredError, match="three periods"):
        MODEL.fit(book.query("year < 2003"))


def test_drift_alone_warns_of_large_claims(book, fit):
    struck = book.copy()
    struck.loc[book.query("year == 2008")["weight"].idxmax(), "ratio"] += 1.5
    assert "heavy_tails" in map(kind_of, MODEL.fit(struck).summary().notes)
    assert "heavy_tails" not in map(kind_of, fit.summary().notes)


def test_a_collective_that_one_claim_leads_astray_is_not_kept():
    rows = rare_claims(0, risks=20).query("year < 4")
    # In proportion, these settle with fitted values that add up to minus twice the claims.
    rows = rows.assign(ratio=np.random.default_rng(5).lognormal(0, 1.5, len(rows)))
    found = MODEL.fit(rows)
    assert found.predict().sum() == pytest.approx(rows["ratio"].sum())
    assert "additive_drift" in map(kind_of, found.summary().notes)


def rare_claims(seed, risks=40):
    """Return five years of compound Poisson claims, most of them zero, with no drift."""
    rng = np.random.default_rng(seed)
    risk = np.repeat(np.arange(risks), 5)
    mean = rng.gamma(0.5, 2, risks)[risk]
    ratio = rng.gamma(rng.poisson(mean), 1.0)
    columns = {"risk": risk, "year": np.tile(np.arange(5), risks), "ratio": ratio, "mean": mean}
    return pd.DataFrame(columns).assign(weight=1.0)


def test_rare_claims_are_limited_by_hubers_rule_and_not_all_spread_as_a_load():
    rows = rare_claims(0)
    both = replace(MODEL, robust=True).fit(rows)
    huber = replace(MODEL, robust=True, drift=False, time=None).fit(rows).limited_rows["excess"]
    pd.testing.assert_series_equal(both.limited_rows["excess"], huber)
    limited = MODEL.fit(rows.assign(ratio=rows["ratio"].sub(huber, fill_value=0)))
    ours, theirs = (one.to_frame()["premium"] for one in (both, limited))
    np.testing.assert_allclose(ours - both.excess_load, theirs, atol=1e-6)
    ours, theirs = (one.residuals()["standardised"] for one in (both, limited))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    assert both.predict().sum() == pytest.approx(rows["ratio"].sum())
    assert both.excess_load < 0.1 * rows["ratio"].mean()
    assert "too_skewed_for_t" in map(kind_of, both.summary().notes)
