"""robust=True, against its definitions worked with dense matrices and root-finding."""

import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import panelcred as pc
from panelcred import cli
from panelcred.core.notes import kind_of

LEVEL = "y ~ 1 + (1 | risk)"
CLAIM = "r3"


def panel(seed=0, n_risks=12, periods=5, claim=60.0):
    rng = np.random.default_rng(seed)
    risk, t = np.repeat(np.arange(n_risks), periods), np.tile(np.arange(periods), n_risks)
    w = rng.uniform(1, 5, len(risk))
    y = 10 + rng.normal(size=n_risks)[risk] + rng.uniform(-1.7, 1.7, len(risk)) / np.sqrt(w)
    y[3] += claim
    columns = {"risk": risk, "region": risk % 3, "t": t, "w": w, "y": y}
    return pd.DataFrame(columns, index=[f"r{row}" for row in range(len(risk))])


def fit(data, formula=LEVEL, robust=True, **settings):
    return pc.Credibility(formula, weights="w", robust=robust, **settings).fit(data)


@pytest.fixture(scope="module")
def level_fit():
    return fit(panel())


def kinds(result):
    return set(map(kind_of, result.summary().notes))


def limited(result, data):
    return data["y"] - result.limited_rows["excess"].reindex(data.index, fill_value=0.0)


@pytest.mark.parametrize("shift", [0, -20])
def test_huber_limits_solve_their_equations(shift):
    data = panel().eval(f"y = y + {shift}")
    data.loc["r21", "y"] -= 6
    result = fit(data, "y ~ t + (1 | risk)")
    y, w, kept = data["y"].to_numpy(), data["w"].to_numpy(), limited(result, data).to_numpy()
    x, z = np.column_stack([np.ones(len(y)), data["t"]]), np.eye(12)[data["risk"]]
    design = np.hstack([x, z])
    k = result.within_variance / result.between_variance["risk"].iloc[0, 0]
    hat = design @ np.linalg.solve(design.T * w @ design + np.diag([0, 0, *[k] * 12]), design.T * w)
    fitted, rest = hat @ kept, 1 - hat.diagonal()
    scaled = (y - fitted) * np.sqrt(w / rest)
    normal = stats.norm.expect(lambda u: min(u * u, 9))
    scale = optimize.brentq(lambda s: np.minimum((scaled / s) ** 2, 9).mean() - normal, 0.1, 10)
    limit = 3 * scale * np.sqrt(rest / w)
    if shift == 0:
        from_others = kept - (kept - fitted) / rest
        limit *= np.sqrt(np.maximum(from_others / from_others.mean(), 1))
    assert set(result.limited_rows.index) == {CLAIM, "r21"}
    assert_allclose(kept, np.clip(y, fitted - limit, fitted + limit), rtol=1e-5)
    assert_allclose(result.predict(), fitted + np.average(y - kept, weights=w), rtol=1e-7)


def test_gisler_reinhard_follows_its_formulas():
    rng = np.random.default_rng(3)
    data = panel().assign(y=lambda d: rng.gamma(d["w"], (1 + d["risk"]) / d["w"]))
    y, w = (data[name].to_numpy().reshape(12, 5) for name in "yw")
    c, volume = 1 + np.sqrt(w.mean() / w), w.sum(axis=1)
    t = np.array(
        [
            optimize.brentq(lambda t, i=i: w[i] @ np.minimum(y[i] / t, c[i]) - volume[i], 1e-6, 99)
            for i in range(12)
        ]
    )
    kept = np.minimum(y, c * t[:, None])
    slope = 1 - (w * c * (kept < y)).sum(axis=1) / volume
    within = np.mean((w * (kept - t[:, None]) ** 2).sum(axis=1) / 4 / slope**2)
    share = volume / volume.sum()
    between = (share @ (t - share @ t) ** 2 - 11 * within / volume.sum()) / (share @ (1 - share))
    z, load = volume / (volume + within / between), np.average(y - kept, weights=w)

    result = fit(data, method="classical")
    assert len(result.limited_rows) == (kept < y).sum() > 0
    assert_allclose([result.within_variance, result.excess_load], [within, load], rtol=1e-9)
    premiums = load + z * t + (1 - z) * np.average(t, weights=z)
    assert_allclose(result.to_frame()["premium"], premiums, rtol=1e-9)
    assert "supplied" not in result.summary().facts["Within variance"]


MODELS = [
    (LEVEL, {"method": "ml"}),
    (LEVEL, {"within": 1.0, "between": 1.0}),
    ("y ~ offset(0.1 * t) + (1 | risk)", {}),
    ("y ~ t + (t || risk)", {}),
    ("y ~ 1 + (1 | risk) + (1 | t)", {}),
    ("y ~ 1 + (1 | region/risk)", {"method": "classical"}),
    (LEVEL, {"errors": "ar1", "time": "t", "rho": 0.3}),
]


@pytest.mark.parametrize(("formula", "settings"), MODELS)
def test_a_robust_fit_is_the_plain_fit_of_the_limited_rows_and_the_load(formula, settings):
    data = panel().iloc[np.r_[0:4, 5:60]]  # the claim is in its risk's last period
    result = fit(data, formula, **settings)
    assert result.converged
    assert result.limited_rows.index[0] == CLAIM
    loaded = data.assign(y=limited(result, data) + result.excess_load)
    assert_allclose(loaded["w"] @ loaded["y"], data["w"] @ data["y"])
    ours, plain = result.to_frame(), fit(loaded, formula, robust=False, **settings).to_frame()
    assert_allclose(ours["premium"], plain["premium"], rtol=1e-6)
    costs = data["w"] * (data["y"] - loaded["y"]) / data["w"].sum()
    assert_allclose(ours["rmse"] ** 2, plain["rmse"] ** 2 + (costs**2).sum(), rtol=1e-5)
    residuals = result.residuals()
    assert_allclose(residuals["observed"] - residuals["residual"], result.predict())


@pytest.mark.parametrize("method", ["reml", "classical"])
def test_a_larger_claim_changes_only_the_load_and_the_book_stays_in_balance(method):
    small, huge = (fit(panel(claim=claim), method=method) for claim in (60, 1e8))
    assert_allclose(
        huge.predict() - huge.excess_load, small.predict() - small.excess_load, rtol=1e-5
    )
    data = panel()
    assert_allclose(data["w"] @ small.predict(), data["w"] @ data["y"])
    assert "large_load" in kinds(huge) - kinds(small)
    assert huge.params_se["Intercept"] > 0.9 * huge.excess_load


def test_integrated_premiums_are_those_of_the_limited_rows():
    data = panel()
    result = fit(data, method="integrated")
    loaded = data.assign(y=limited(result, data) + result.excess_load)
    plain = fit(loaded, robust=False, method="integrated")
    assert_allclose(result.predict(), plain.predict(), rtol=1e-6)
    ours, theirs = (one.predict(interval=0.9) for one in (result, plain))
    assert (ours["lower"] < theirs["lower"] - result.excess_load / 2).all()
    assert np.isnan(result.loglik)


def test_units_do_not_matter(level_fit):
    data = panel()
    other = fit(data.eval("y = y * 1e-6").eval("w = w * 1e9"))
    assert_allclose(other.predict() * 1e6, level_fit.predict(), rtol=1e-6)


def test_with_nothing_to_limit_the_fit_is_the_plain_one():
    data = panel(claim=0)
    robust, plain = fit(data), fit(data, robust=False)
    pd.testing.assert_frame_equal(robust.to_frame(), plain.to_frame())
    assert robust.limited_rows.empty
    assert list(robust.limited_rows) == list(plain.limited_rows)
    assert robust.excess_load == plain.excess_load == 0
    assert "dominant_row" not in kinds(plain)


def test_a_claim_in_a_risks_only_row_does_not_pass_for_its_effect():
    data = panel(n_risks=25, claim=1000).drop(["r0", "r1", "r2", "r4"])
    result = fit(data)
    assert result.limited_rows.loc[CLAIM, "limited"] < 16
    assert result.between_variance["risk"].iloc[0, 0] < 2


def test_rare_claims_are_not_all_taken_as_large():
    rng = np.random.default_rng(1)
    data = panel(n_risks=200).assign(w=1.0, y=rng.binomial(1, 0.06, 1000).astype(float))
    data.loc[CLAIM, "y"] = 40
    assert list(fit(data).limited_rows.index) == [CLAIM]
    data.loc[data["risk"] == 9, "y"] = 1
    assert {"all_excess", "large_load"} <= kinds(fit(data, method="classical"))


def test_too_few_rows_to_limit_are_reported():
    result = fit(panel(n_risks=2, periods=4))
    assert result.limited_rows.empty
    assert "too_few_to_limit" in kinds(result)


def test_a_risk_that_is_limited_again_and_again_is_named():
    data = panel(n_risks=40, claim=0)
    data.loc[data["risk"] == 7, "y"] += 30
    notes = fit(data, within=1.0, between=0.2).summary().notes
    assert "1 risk (7)" in next(note for note in notes if kind_of(note) == "often_limited")


@pytest.mark.parametrize("settings", [{}, {"errors": "ar1", "time": "t", "rho": 0.6}])
def test_an_outcome_has_the_variance_of_the_rows_before_limiting(settings):
    data, rows = panel(), pd.DataFrame({"risk": [1, 1], "t": 5, "w": [1.0, 0.0]})
    result = fit(data, **settings)
    mean, outcome = (result.predict(rows, interval=0.9, outcome=flag) for flag in (False, True))
    squares = data["w"] * (data["y"] - data["y"].groupby(data["risk"]).transform("median")) ** 2
    assert_allclose((outcome["rmse"] ** 2 - mean["rmse"] ** 2)[0], squares.mean(), rtol=0.05)
    assert np.isinf(outcome["rmse"][1])


def test_a_plain_fit_names_the_row_that_dominates_it(level_fit):
    notes = fit(panel(), robust=False).summary().notes
    note = next(note for note in notes if kind_of(note) == "dominant_row")
    assert "'r3'" in note
    assert "robust=True" in note
    assert "dominant_row" not in kinds(level_fit)


def test_limited_rows_reach_the_summary_the_workbook_and_the_plots(tmp_path):
    data = panel()
    result = pickle.loads(pickle.dumps(fit(data, "y ~ t + (1 | risk)")))
    row = result.limited_rows.loc[CLAIM]
    assert (row["risk"], row["period"], row["observed"]) == (0, 3, data.loc[CLAIM, "y"])
    assert_allclose(row["excess"] * row["weight"] / data["w"].sum(), result.excess_load)
    assert "Excess load" in str(result.summary())
    result.to_excel(tmp_path / "fit.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "fit.xlsx")["Limited rows"]
    assert CLAIM in [cell.value for cell in sheet["A"]]
    marks = [line for line in result.plot("residuals").axes[0].lines if line.get_marker() == "x"]
    assert [len(line.get_xdata()) for line in marks] == [1]


def test_the_command_line_has_the_flag(tmp_path, capsys):
    panel().to_csv(path := tmp_path / "panel.csv", index=False)
    command = ["credibility", str(path), LEVEL, "--weights", "w"]
    assert cli.main(command) == 0
    assert "--robust" in capsys.readouterr().out
    assert cli.main([*command, "--robust"]) == 0
    assert "Limited rows" in capsys.readouterr().out


def test_a_robust_fit_has_no_likelihood(level_fit):
    result = level_fit
    assert np.isnan([result.loglik, result.aic, result.bic]).all()
    assert "Log-likelihood" not in result.summary().facts
    for use in (result.variance_intervals, result.to_statsmodels):
        with pytest.raises(pc.PanelcredError, match="robust fit has none"):
            use()
    with pytest.raises(pc.PanelcredError, match="holdout_test"):
        pc.likelihood_ratio_test(result)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ("y", {"robust": "yes"}, "True or False"),
        ("y", {"method": "swamy"}, "cannot be limited"),
        ("y", {"engine": "mixedlm"}, "cannot be limited"),
        ("y", {"formula": "y ~ 0 + t + (1 | risk)"}, "intercept"),
        ("y - 10", {"method": "classical"}, "is negative in"),
        ("(t == 0) * 1.0", {"method": "classical"}, "every claim as excess"),
        ("5.0 + (y > 30)", {}, "no ordinary noise"),
    ],
)
def test_refusals(change, settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        fit(panel().eval(f"y = {change}").assign(w=1.0), **settings)


def test_a_dask_table_is_refused():
    dd = pytest.importorskip("dask.dataframe")
    with pytest.raises(pc.PanelcredError, match=r"robust=True needs all its rows.*compute\(\)"):
        fit(dd.from_pandas(panel().reset_index(drop=True), npartitions=2))
