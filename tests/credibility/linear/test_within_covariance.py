"""A supplied within covariance, against one dense matrix V and against AR(1) errors."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.core import limits
from tests.support.dense_joint import FORMULAS, Dense, panel, same

PERIODS = np.arange(1, 8)
_ROOT = np.random.default_rng(0).normal(size=(7, 12))
MATRIX = pd.DataFrame(_ROOT @ _ROOT.T / 12, PERIODS, PERIODS)


@dataclass(frozen=True)
class Supplied(Dense):
    def noise(self, left, right):
        scales = self.within / np.sqrt(np.outer(left["w"], right["w"]))
        return same(left, right, "risk") * MATRIX.loc[left["t"], right["t"]].to_numpy() * scales


def model(formula="y ~ t + (1 | risk)", matrix=MATRIX, **settings):
    return pc.Credibility(formula, weights="w", time="t", within_covariance=matrix, **settings)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("lone", {}),
        ("lone slope", {"method": "ml"}),
        ("lone slope", {"method": "classical"}),
        ("lone", {"within": 1}),
        ("nested", {}),
        ("crossed", {}),
    ],
)
def test_likelihood_and_forecasts_equal_the_dense_ones(name, settings):
    data = panel(1)
    fit = model(FORMULAS[name], **settings).fit(data)
    dense = Supplied.at(fit, data)
    assert fit.loglik == pytest.approx(dense.loglik(), abs=1e-8)
    rows = data.drop_duplicates("risk").assign(t=7, w=np.linspace(0.5, 3, 11))
    rows.iloc[0, rows.columns.get_indexer(["risk", "unit"])] = 99
    found = fit.predict(rows, interval=0.9, outcome=True)
    assert_allclose(found[["premium", "rmse"]].T, dense.predict(rows, outcome=True), rtol=1e-8)


@pytest.mark.parametrize("rho", [-0.5, 0.7])
def test_an_ar1_matrix_gives_the_ar1_fit(rho):
    data, matrix = panel(2), rho ** abs(PERIODS[:, None] - PERIODS)
    supplied = model(matrix=pd.DataFrame(matrix, PERIODS, PERIODS)).fit(data)
    serial = pc.Credibility(supplied.formula, weights="w", errors="ar1", time="t", rho=rho).fit(
        data
    )
    assert_allclose(supplied.to_frame(), serial.to_frame(), rtol=1e-6, atol=1e-9)
    assert_allclose(supplied.residuals(), serial.residuals(), rtol=1e-5, atol=1e-8)
    bounds = [
        fit.predict(interval=0.9)[["premium", "lower", "upper"]] for fit in (supplied, serial)
    ]
    assert_allclose(*bounds, rtol=1e-5)


@pytest.mark.parametrize("method", ["classical", "swamy"])
def test_own_coefficients_are_generalised_least_squares(method):
    """Kovalčíková (2025), Theorem 8."""
    data = panel(3)
    fit = model(FORMULAS["lone slope"], method=method).fit(data)
    for risk, rows in data.groupby("risk"):
        if len(rows) > 1:
            x, root = np.c_[np.ones(len(rows)), rows["t"]], np.sqrt(rows["w"].to_numpy())
            left = x.T @ np.linalg.inv(MATRIX.loc[rows["t"], rows["t"]] / np.outer(root, root))
            own = np.linalg.solve(left @ x, left @ rows["y"].to_numpy())
            assert_allclose(fit.coefficients().loc[risk, "own"], own, rtol=1e-8)


def test_labels_place_the_entries_and_the_scale_is_estimated():
    data, shuffled = panel(1), 1e6 * MATRIX.iloc[::-1, [3, 1, 0, 6, 2, 5, 4]].rename(columns=str)
    estimator = model(matrix=shuffled)
    shuffled.iloc[0, 0] = np.nan
    fit, plain = pickle.loads(pickle.dumps(estimator.fit(data))), model().fit(data)
    assert_allclose(fit.to_frame(), plain.to_frame(), rtol=1e-6)
    assert fit.within_variance == pytest.approx(plain.within_variance / 1e6)
    assert any("within=1" in note for note in fit.summary().notes)


def test_a_period_that_the_matrix_lacks_gets_the_mean_and_no_outcome_interval():
    data = panel(1)
    fit = model(matrix=MATRIX.loc[:6, :6]).fit(data)
    rows = pd.DataFrame({"risk": fit.to_frame().index, "t": 7, "w": 1.0})
    expected = Supplied.at(fit, data).predict(rows)
    assert_allclose(fit.to_frame()[["premium", "rmse"]].T, expected, rtol=1e-8)
    assert any("has no t 7" in note for note in fit.summary().notes)
    with pytest.raises(pc.PanelcredError, match="has no 't' 7, so the variance of an outcome"):
        fit.predict(rows, interval=0.9, outcome=True)


def test_a_premium_that_a_tiny_last_weight_swings_is_named():
    def notes(data):
        found = model().fit(data).summary().notes
        return [note for note in found if getattr(note, "kind", "") == "magnified_errors"]

    data = panel(1)
    last = data.index[data.groupby("risk")["t"].transform("count") == 6]
    last = data.loc[last, "t"].idxmax()
    assert notes(data) == []
    data.loc[last, "w"] = 1e-6
    assert f"1 risk ({data.loc[last, 'risk']})" in notes(data)[0]


def changed(row, column, value):
    matrix = MATRIX.astype(object)
    matrix.loc[row, column] = value
    return matrix


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (MATRIX.to_numpy(), "must be a DataFrame"),
        (MATRIX.rename(index={2: "Q2"}), "not numbers: 'Q2'"),
        (MATRIX.rename(index={2: 3}), "repeats the period 3"),
        (MATRIX.iloc[:, :-1], "for 7, but not both"),
        (changed(2, 5, "n/a"), "no finite number in row 2, column 5"),
        (changed(4, 4, 0), "no positive variance for 4"),
        (changed(2, 5, 9), "not symmetric: row 2, column 5"),
        (MATRIX * 0 + 1, "not positive definite"),
        (MATRIX.loc[2:, 2:], "has no 't' 1, which the data has in"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(pc.PanelcredError, match=message) as error:
        model(matrix=matrix).fit(panel(1))
    assert error.value.setting == "within_covariance"


def test_what_does_not_go_with_it_is_refused(monkeypatch):
    data = panel(1)
    for setting in [{"errors": "ar1"}, {"engine": "mixedlm"}, {"robust": True}, {"drift": True}]:
        with pytest.raises(pc.PanelcredError, match="Leave"):
            model(**setting)
    with pytest.raises(pc.PanelcredError, match="Give time="):
        pc.Buhlmann("y", risk="risk", within_covariance=MATRIX)
    with pytest.raises(pc.PanelcredError, match="no classical estimator"):
        model(FORMULAS["deep"], method="classical").fit(data)
    with pytest.raises(pc.PanelcredError, match="need one row for each"):
        model().fit(pd.concat([data, data[:1]]))
    monkeypatch.setattr(limits, "COVARIANCE_ENTRIES", 100)
    with pytest.raises(pc.PanelcredError, match="Merge periods"):
        model().fit(data)


def test_a_likelihood_ratio_needs_the_same_matrix_on_both_sides():
    data = panel(1)
    level, trend = model().fit(data), model(FORMULAS["lone slope"]).fit(data)
    test = pc.likelihood_ratio_test(level, trend)
    assert (test.df, test.statistic) == (2, pytest.approx(2 * (trend.loglik - level.loglik)))
    none = Supplied(data, ["Intercept", "t"], {}, 1.0, 0.0, reml=True)
    gain = model(within=1).fit(data).loglik - none.loglik()
    assert pc.likelihood_ratio_test(model(within=1).fit(data)).statistic == pytest.approx(2 * gain)
    with pytest.raises(pc.PanelcredError, match="differ in within_covariance"):
        pc.likelihood_ratio_test(model(matrix=None).fit(data), trend)


def test_an_estimator_shows_the_size_of_its_matrix_and_not_each_entry():
    model = pc.Buhlmann("y", risk="risk", time="t", within_covariance=MATRIX)
    assert "within_covariance=<table of 7 rows and 7 columns>" in repr(model)
