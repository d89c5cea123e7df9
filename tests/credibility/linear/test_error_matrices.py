"""The error matrices of credible coefficients, against dense formulas and a simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from tests.support.dense_joint import FORMULAS, Dense, design, panel, same

STATES = pc.datasets.load("hachemeister")
BETWEEN = np.array([[2.0, -0.3], [-0.3, 0.4]])


def trend(**settings):
    return pc.Hachemeister("severity", risk="state", time="quarter", weights="claims", **settings)


@pytest.mark.parametrize("method", ["reml", "ml", "classical", "swamy"])
def test_with_a_known_collective_they_are_those_of_theorem_9(method):
    """Kovalčíková (2025), Theorem 9: (I - A) K, with A = K (K + (Y' S⁻¹ Y)⁻¹)⁻¹."""
    fit = trend(method=method).fit(STATES)
    k, errors = fit.between_variance["state"].to_numpy(), fit.error_matrices(collective="known")
    for state, rows in STATES.groupby("state"):
        within = fit.to_frame().loc[state].get("within_variance", fit.within_variance)
        y = design(rows, ["Intercept", "quarter"])
        a = k @ np.linalg.inv(k + within * np.linalg.inv(y.T * rows["claims"].to_numpy() @ y))
        assert_allclose(errors.loc[state], (np.eye(2) - a) @ k, rtol=1e-8)
    assert errors.index.names == ["state", "term"]
    assert list(errors.loc[1].index) == list(errors.columns) == ["Intercept", "quarter"]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"robust": True},
        {"method": "integrated"},
        {"collective": "volume"},
        {"method": "classical", "intercept": "barycentre"},
    ],
)
def test_they_give_the_rmse_of_a_premium_in_any_units(settings):
    data = STATES.assign(quarter=STATES["quarter"] * 1e6)
    data.loc[20, "severity"] *= 3
    fit = trend(**settings).fit(data)
    matrices, point = fit.error_matrices().to_numpy().reshape(5, 2, 2), np.array([1, 13e6])
    assert_allclose(np.sqrt(matrices @ point @ point), fit.to_frame()["rmse"], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "between", "grouping", "above", "serial"),
    [
        ("lone slope", {"risk": BETWEEN}, "risk", [], {"errors": "ar1", "rho": 0.5}),
        ("slopes", {"region": BETWEEN / 2, "region:unit": BETWEEN}, "region:unit", ["region"], {}),
        ("slopes", {"region": BETWEEN / 2, "region:unit": BETWEEN}, "region", [], {}),
        ("crossed slopes", {"risk": 1.0, "t": BETWEEN}, "t", [], {}),
    ],
)
def test_they_equal_the_dense_ones(name, between, grouping, above, serial):
    data = panel(1)
    model = pc.Credibility(FORMULAS[name], weights="w", within=2, between=between, **serial)
    fit = model.fit(data).level(grouping)
    dense, estimated = Dense.at(fit, data), fit.error_matrices()
    known, (inverse, _, of_fixed, _) = fit.error_matrices(collective="known"), dense.gls()
    for unit in fit.to_frame().index:
        row = pd.DataFrame([np.atleast_1d(unit)], columns=grouping.split(":"))
        shared = sum(
            between[one] @ design(data, known.columns).T * same(row, data, one)
            for one in [grouping, *above]
        )
        left = sum(between[one] for one in [grouping, *above]) - shared @ inverse @ shared.T
        exposed = np.eye(2) - shared @ inverse @ design(data, dense.fixed)
        at = estimated.index.droplevel("term").isin([unit])
        assert_allclose(known[at], left, atol=1e-10)
        assert_allclose(estimated[at], left + exposed @ of_fixed @ exposed.T, atol=1e-10)


def test_the_barycentre_model_has_the_errors_of_its_own_blend():
    fit = trend(method="classical", intercept="barycentre").fit(STATES)
    between, errors = (
        fit.between_variance["state"].to_numpy(),
        fit.error_matrices(collective="known"),
    )
    for state, rows in STATES.groupby("state"):
        y, z = design(rows, errors.columns), fit.credibility_matrices().loc[state].to_numpy()
        sampling = fit.within_variance * np.linalg.inv(y.T * rows["claims"].to_numpy() @ y)
        rest = np.eye(2) - z
        assert_allclose(errors.loc[state], z @ sampling @ z.T + rest @ between @ rest.T, rtol=1e-8)


def test_a_risk_with_no_rows_has_the_between_covariance_and_the_error_of_the_collective():
    fit = trend().fit(STATES.assign(claims=STATES["claims"] * (STATES["state"] != 2)))
    between = fit.between_variance["state"]
    assert_allclose(fit.error_matrices(collective="known").loc[2], between)
    assert_allclose(np.diag(fit.error_matrices().loc[2] - between), fit.params_se**2)
    with pytest.raises(pc.PanelcredError, match="collective"):
        fit.error_matrices(collective="volume")


def test_a_drifting_risk_has_none():
    fit = pc.Credibility("severity ~ quarter + (1 | state)", time="quarter", drift=True).fit(STATES)
    with pytest.raises(pc.PanelcredError, match="no error matrix"):
        fit.error_matrices()


def test_simulated_skewed_risks_err_by_that_much():
    rng, n, t = np.random.default_rng(0), 20_000, np.array([1, 2, 4, 5])
    weights = np.array([1, 3, 0.5, 2])
    matrix = pd.DataFrame(0.5 * np.eye(4) + np.minimum.outer(t, t) / 4, t, t)
    true = [10, 1] + (rng.exponential(size=(n, 2)) - 1) @ np.linalg.cholesky(BETWEEN).T
    noise = (rng.exponential(size=(n, 4)) - 1) @ np.linalg.cholesky(matrix).T / np.sqrt(weights)
    y = true[:, :1] + true[:, 1:] * t + noise
    columns = {"t": np.tile(t, n), "w": np.tile(weights, n), "y": y.ravel()}
    model = pc.Hachemeister("y", risk="risk", time="t", weights="w", within_covariance=matrix)
    fit = model.fit(pd.DataFrame({"risk": np.arange(n).repeat(4), **columns}))
    missed = fit.coefficients()["credible"].to_numpy() - true
    assert_allclose(missed.T @ missed / n, fit.error_matrices().loc[0], rtol=0.06)
