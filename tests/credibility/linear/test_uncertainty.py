"""Intervals and premiums that allow for the error in the variances."""

import gc
import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import panelcred as pc
from panelcred.credibility.linear.result import record_of
from panelcred.credibility.linear.uncertainty import posterior
from panelcred.mixed.averaging.quadrature import posterior_nodes
from support.dense_posterior import DensePosterior, unit_grid

LEVEL, TREND = "y ~ 1 + (1 | risk)", "y ~ t + (t | risk)"
NESTED, CROSSED = "y ~ 1 + (1 | region/risk)", "y ~ 1 + (1 | risk) + (1 | t)"
AR1 = {"errors": "ar1", "time": "t"}
NEW = pd.DataFrame({"risk": [0, 3, -1], "region": [0, 1, -1], "t": 4, "w": 2.0})


def panel(n_risks=6, spread=1.0, seed=0):
    rng = np.random.default_rng(seed)
    risk, t = np.divmod(np.arange(4 * n_risks), 4)
    w = rng.lognormal(0, 0.7, n_risks)[risk] * rng.uniform(0.7, 1.4, len(t))
    y = 10 + spread * rng.normal(size=n_risks)[risk] + rng.normal(size=len(t)) / np.sqrt(w)
    return pd.DataFrame({"risk": risk, "region": risk // 2, "t": t, "w": w, "y": y})


def fitted(formula, data, **settings):
    return pc.Credibility(formula, weights="w", **settings).fit(data)


def dense(formula, data, *, outcome=False, within=None, errors=None, **_):
    """Integrate on a grid of the median risk's Z for each term, and of any correlation."""
    rows = pd.concat([data, NEW], ignore_index=True)
    t, w, n = rows["t"].to_numpy(float), rows["w"].to_numpy(), len(data)
    same = {name: np.equal.outer(*[rows[name].to_numpy()] * 2) for name in ("risk", "region", "t")}
    x = np.column_stack([np.ones(len(t)), t][: 1 + ("~ t" in formula)])
    sizes = (14, 14, 8) if formula == TREND else (60,) if formula == LEVEL else (24, 24)
    points, prior = unit_grid(*((24, 24) if errors else sizes))
    points = points[:, :, None, None]
    noise = np.diag(np.where((np.arange(len(t)) < n) | outcome, 1 / w, 0))

    def ratio(axis, information, by="risk"):
        median = pd.Series(information).groupby(data[by]).sum().median()
        return points[:, axis] / (1 - points[:, axis]) / median

    between = ratio(0, w[:n]) * same["risk"]
    if formula == TREND:
        centred = t - np.average(t[:n], weights=w[:n])
        level, slope = ratio(0, w[:n]), ratio(1, (w * centred**2)[:n])
        joint = (2 * points[:, 2] - 1) * np.sqrt(level * slope) * np.add.outer(centred, centred)
        between = (level + joint + slope * np.outer(centred, centred)) * same["risk"]
    elif "||" in formula:
        between = between + ratio(1, (w * t**2)[:n]) * np.outer(t, t) * same["risk"]
    elif formula == CROSSED:
        between = between + ratio(1, w[:n], "t") * same["t"]
    elif formula == NESTED:
        fit = fitted(formula, data)
        inner = fit.between_variance["risk"].iloc[0, 0] / fit.within_variance
        share = w[:n] / (1 + inner * data.groupby("risk")["w"].transform("sum"))
        between = between + ratio(1, share, "region") * same["region"]
    elif errors:
        lags = np.abs(np.subtract.outer(t, t)).astype(int)
        noise = (0.999 * (2 * points[:, 1] - 1)) ** lags * same["risk"] / np.sqrt(np.outer(w, w))
        information = np.linalg.inv(noise[:, :n, :n]).sum(axis=2).reshape(len(prior), -1, 4).sum(2)
        odds = points[:, 0] / (1 - points[:, 0])
        between = odds / np.median(information, axis=1)[:, None, None] * same["risk"]
    return DensePosterior(data["y"].to_numpy(), x, between + noise, prior, within)


@pytest.mark.parametrize(
    ("formula", "spread", "settings", "outcome", "tolerance"),
    [
        (LEVEL, 1.0, {}, False, 0.002),
        (LEVEL, 1.0, {"method": "ml"}, True, 0.002),
        (LEVEL, 0.0, {}, False, 0.002),
        (LEVEL, 1.0, {"within": 0.8}, False, 0.002),
        (TREND, 1.0, {}, False, 0.02),
        ("y ~ t + (t || risk)", 0.5, {}, False, 0.02),
        (NESTED, 1.0, {}, False, 0.02),
        (CROSSED, 0.5, {}, True, 0.02),
        (LEVEL, 1.0, AR1, True, 0.02),
    ],
)
def test_against_a_dense_integral(formula, spread, settings, outcome, tolerance):
    data = panel(spread=spread)
    expected = dense(formula, data, outcome=outcome, **settings)
    table = fitted(formula, data, **settings).predict(NEW, interval=0.9, outcome=outcome)
    averaged = fitted(formula, data, **{**settings, "method": "integrated"})
    own = averaged.predict(NEW, interval=0.9, outcome=outcome)
    gaps = [
        table["lower"] - expected.quantile(0.05),
        table["upper"] - expected.quantile(0.95),
        own["premium"] - expected.premium,
        own["rmse"] - expected.rmse,
    ]
    assert_allclose(np.array(gaps) / expected.rmse, 0, atol=tolerance)
    assert_allclose(own[["lower", "upper"]], table[["lower", "upper"]], rtol=1e-4)


def test_known_variances_give_the_normal_bounds_and_change_nothing_else():
    fit = fitted(LEVEL, panel())
    known, table = (fit.predict(NEW, interval=0.9, variances=v) for v in ("known", "estimated"))
    assert known["upper"].equals(known["premium"] + known["rmse"] * special.ndtri(0.95))
    assert known.drop(columns=["lower", "upper"]).equals(table.drop(columns=["lower", "upper"]))
    assert table.equals(fit.predict(NEW, interval=0.9))
    assert "Intervals allow for their error too" in " ".join(fit.summary().notes)


@pytest.mark.parametrize(
    "settings", [{"method": "classical"}, {"method": "swamy"}, {"within": 1, "between": 1}]
)
def test_fits_without_a_likelihood_take_the_variances_as_known(settings):
    fit = fitted(LEVEL, panel(), **settings)
    assert fit.predict(NEW, interval=0.9).equals(fit.predict(NEW, interval=0.9, variances="known"))
    assert "as known. So do intervals" in " ".join(fit.summary().notes)
    with pytest.raises(pc.PanelcredError, match="take its variances as known"):
        fit.predict(NEW, interval=0.9, variances="estimated")


def test_z_is_positive_where_reml_finds_no_between_variance():
    data = panel(spread=0.0)
    data["y"] -= (
        (data["w"] * data["y"]).groupby(data["risk"]).transform("mean")
        / data.groupby("risk")["w"].transform("mean")
        * 0.9
    )
    plain, fit = fitted(LEVEL, data), fitted(LEVEL, data, method="integrated")
    assert plain.singular
    assert not fit.singular
    expected = dense(LEVEL, data)
    z = expected.weights @ expected.gain.sum(axis=2)
    assert_allclose(fit.predict(NEW, interval=0.9)["z"], z, atol=1e-4)
    assert (fit.to_frame()["z"] > 0.05).all()
    assert_allclose(plain.predict(NEW, interval=0.9)["upper"], expected.quantile(0.95), atol=1e-3)


def test_the_integrated_table_blends_to_the_premium_at_each_level():
    fit = pc.Jewell("y", levels=["region", "risk"], weights="w", method="integrated").fit(panel())
    for name in fit.groupings:
        table = fit.level(name).to_frame()
        assert_allclose(table.eval("z * own + (1 - z) * collective"), table["premium"])
    assert_allclose(fit.to_frame()["premium"], fit.predict()[::4])


def test_what_ar1_errors_carry_is_averaged_too():
    table = fitted(LEVEL, panel(), method="integrated", **AR1).to_frame()
    assert_allclose(table.eval("z * own + (1 - z) * collective + carried"), table["premium"])


def test_a_dask_fit_has_the_same_bounds_and_premiums():
    data = panel()
    parts = pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)
    one, other = (fitted(LEVEL, rows, method="integrated") for rows in (data, parts))
    pd.testing.assert_frame_equal(*(fit.predict(NEW, interval=0.9) for fit in (one, other)))


def test_an_integrated_trend_shows_compares_and_pickles():
    data = panel()
    fit = pc.Hachemeister("y", risk="risk", time="t", weights="w", method="integrated").fit(data)
    table, rows = fit.to_frame(), data[::4].assign(t=4)
    columns = ["z", "premium", "rmse"]
    assert_allclose(
        pickle.loads(pickle.dumps(fit)).predict(rows, interval=0.9)[columns], table[columns]
    )
    assert_allclose(fit.coefficients()["credible"] @ [1, 4], table["premium"])
    errors = fit.error_matrices().to_numpy().reshape(-1, 2, 2)
    assert_allclose(errors @ [1, 4] @ [1, 4], table["rmse"] ** 2)
    both = pc.compare({"integrated": fit, "reml": fitted(TREND, data)})
    assert_allclose(both.to_frame()["premium"]["integrated"], table["premium"])
    assert "integrated over the variances" in str(both.summary())
    assert "and that in the variances" in " ".join(fit.summary().notes)
    assert np.isnan(fit.aic)
    assert fit.plot("credibility").axes


def test_units_and_the_origin_of_time_do_not_move_the_bounds():
    def moved(rows):
        return rows.assign(t=2000 + 12 * rows["t"], w=1e6 * rows["w"])

    data = panel()
    bounds = fitted(TREND, data).predict(NEW, interval=0.9)[["lower", "upper"]]
    other = fitted(TREND, moved(data).assign(y=1e-4 * data["y"])).predict(moved(NEW), interval=0.9)
    assert_allclose(other[["lower", "upper"]], 1e-4 * bounds, rtol=1e-5)


@pytest.mark.parametrize(("formula", "spread"), [(CROSSED, 0.0), (TREND, 0.0)])
def test_the_fewer_nodes_of_a_large_book_make_no_jump(formula, spread, monkeypatch):
    data = panel(300, spread)
    data["y"] += data["t"] % 2 * (formula == CROSSED)
    whole = fitted(formula, data).predict(NEW, interval=0.9)
    monkeypatch.setattr(posterior, "_MOST_BUILT", 0)
    fit = fitted(formula, data)
    few = fit.predict(NEW, interval=0.9)
    assert len(record_of(fit).posterior.nodes) <= posterior._FEWEST_NODES
    for end in ("lower", "upper"):
        assert_allclose((few[end] - whole[end]) / (whole["upper"] - whole["lower"]), 0, atol=0.005)


def test_nodes_share_the_elimination_of_the_risks_and_get_the_same_deviance():
    sharing = record_of(fitted(NESTED, panel(12))).structure.likelihood
    fresh = pickle.dumps(sharing)
    factors = [np.diag(one) for one in [(1, 1), (1, 2), (2, 2), (1, 3), (3, 1), (3, 1 + 1e-9)]]
    expected = [pickle.loads(fresh).deviance(one) for one in factors]
    assert [sharing.deviance(one) for one in factors] == expected
    assert sharing.factorise(factors[0])[0] is sharing.factorise(factors[1])[0]


def test_a_costly_likelihood_is_integrated_with_fewer_points():
    # A normal likelihood about 1, with the precision 9, has a normal posterior.
    points = []

    def deviance(point):
        points.append(point)
        return 9 * ((point - 1) ** 2).sum()

    nodes = posterior_nodes(deviance, np.zeros(6), is_costly=True)
    assert len(points) < 800
    assert_allclose(nodes.mean, 0.9, atol=0.02)
    assert_allclose(nodes.covariance, np.eye(6) / 10, atol=0.015)


def test_rows_in_runs_and_predictors_built_afresh_give_the_same_bounds(monkeypatch):
    data = panel()
    whole = fitted(LEVEL, data).predict(interval=0.9, outcome=True)
    for name, limit in [("_MOST_HELD", 200), ("_BATCH", 90), ("_MOST_KEPT", 0)]:
        monkeypatch.setattr(posterior, name, limit)
    pd.testing.assert_frame_equal(fitted(LEVEL, data).predict(interval=0.9, outcome=True), whole)


def test_many_risks_bring_the_bounds_to_the_normal_ones():
    fit = fitted(LEVEL, panel(5000))
    known, table = (fit.predict(NEW, interval=0.9, variances=v) for v in ("known", None))
    assert_allclose(table.eval("upper - lower"), known.eval("upper - lower"), rtol=0.002)


def test_the_integral_waits_for_an_interval_and_is_kept_as_long_as_the_fit():
    fit = fitted(NESTED, panel())
    fit.summary(), fit.predict(NEW), fit.predict(NEW, interval=0.9, variances="known")
    assert record_of(fit).pricing not in posterior._FOUND
    found = weakref.ref(record_of(fit).posterior)
    assert record_of(fit.level("region")).posterior is found()
    del fit
    gc.collect()
    assert found() is None


def test_a_time_between_steps_is_priced_though_some_nodes_have_a_negative_rho():
    data = panel(seed=1).assign(y=lambda rows: rows["y"] + rows["t"] * (rows["risk"] - 2.5) / 3)
    fit = fitted(LEVEL, data, **AR1)
    assert min(node.rho for node in record_of(fit).posterior.nodes) < 0 < fit.rho
    table = fit.predict(NEW.assign(t=4.5), interval=0.9)
    assert (table["lower"] < table["premium"]).all()
    assert (table["premium"] < table["upper"]).all()


def test_an_outcome_with_no_weight_is_unbounded_and_a_narrow_interval_holds_the_premium():
    fit = fitted(LEVEL, panel())
    table = fit.predict(NEW.assign(w=0.0), interval=0.9, outcome=True)
    assert np.isneginf(table["lower"]).all()
    assert np.isposinf(table["upper"]).all()
    narrow = fit.predict(interval=1e-9)
    assert narrow["premium"].between(narrow["lower"], narrow["upper"]).all()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda fit: fit.predict(interval=0.9, variances="known"), "none to take as known"),
        (lambda fit: fit.predict(interval=0.9, variances="unknown"), "'estimated'"),
        (lambda fit: fit.predict(variances="known"), "Give interval="),
        (lambda fit: fit.error_matrices(collective="known"), "always include"),
        (lambda fit: fit.to_statsmodels(), "one set of variances"),
        (lambda fit: fit.variance_intervals(), "method='reml'"),
        (pc.likelihood_ratio_test, "needs a maximised likelihood"),
        (lambda _: fitted(LEVEL, panel().iloc[2:5], method="integrated"), "three more rows"),
        (lambda _: pc.Credibility(LEVEL, method="integrated", engine="mixedlm"), "no effect"),
    ],
)
def test_what_has_no_meaning_for_an_integrated_fit_is_refused(action, message):
    with pytest.raises(pc.PanelcredError, match=message):
        action(fitted(LEVEL, panel(), method="integrated"))
