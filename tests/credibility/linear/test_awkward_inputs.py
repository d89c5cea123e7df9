"""Tables as users really hold them. The expected figures are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_panels import three_risks, trend_panel

PREMIUMS = [2.25, 6, 9.75]
LEVEL, TREND = "y ~ 1 + (1 | risk)", "y ~ t + (t | risk)"
DAYS = pd.date_range("2020-01-01", periods=3).repeat(2)


@pytest.fixture(params=["reml", "classical"])
def model(request):
    return pc.BuhlmannStraub("y", risk="g", weights="w", method=request.param)


def with_row(g, y, w):
    return pd.concat([three_risks(), pd.DataFrame({"g": g, "y": y, "w": w}, index=[6])])


@pytest.mark.parametrize(
    ("w", "structure", "premiums"),
    [(1, [6, 2, 15], PREMIUMS), ([1, 3] * 3, [6.5, 3, 15.25], [2.6875, 6.5, 10.3125])],
)
def test_balanced_panel(model, w, structure, premiums):
    fit = model.fit(three_risks(w=w))
    found = [fit.params.iloc[0], fit.within_variance, fit.between_variance["g"].iloc[0, 0]]
    assert_allclose(found, structure, rtol=1e-6)
    assert_allclose(fit.to_frame()["premium"], premiums, rtol=1e-6)


def test_error_of_a_premium_and_a_new_risk(model):
    table = model.fit(three_risks()).predict(pd.DataFrame({"g": ["A", "D"]}), interval=0.9)
    assert_allclose(table[["z", "premium"]], [[0.9375, 2.25], [0, 6]], rtol=1e-6)
    assert_allclose(table["rmse"] ** 2, [0.958333, 15 + 16 / 3], rtol=1e-6)
    assert table["new"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("row", "reason", "extra"),
    [
        (("D", 999, 0), "'w' is zero", [6]),
        (("A", np.nan, 0), "'w' is zero", []),
        (("A", np.inf, 0), "'w' is zero", []),
        (("A", np.nan, 1), "'y' is missing", []),
        (("A", 999, np.nan), "'w' is missing", []),
    ],
)
def test_unusable_rows_are_reported(model, row, reason, extra):
    fit = model.fit(with_row(*row))
    assert_allclose(fit.to_frame()["premium"], PREMIUMS + extra, rtol=1e-6)
    assert fit.left_out.to_dict() == {6: reason}
    assert f"1 row left out because {reason}: 6." in fit.summary().notes


def test_ratio_in_the_formula_with_zero_exposure():
    fit = pc.Credibility("y / w ~ (1 | g)", weights="w").fit(with_row("A", 0, 0))
    assert_allclose(fit.to_frame()["premium"], PREMIUMS, rtol=1e-6)


def test_no_between_variance_is_an_answer(model):
    fit = model.fit(three_risks(y=[1, 5, 2, 4, 3, 3]))
    assert (fit.converged, fit.singular) == (True, True)
    assert fit.within_variance == pytest.approx(2 if fit.method == "reml" else 10 / 3)
    assert_allclose(fit.to_frame()[["z", "premium"]], [[0, 3]] * 3)
    assert "between variance is zero" in fit.summary().notes[0]


@pytest.mark.parametrize("method", ["reml", "classical", "swamy"])
@pytest.mark.parametrize("formula", [LEVEL, TREND])
def test_risk_seen_once_is_pulled_towards_its_experience(formula, method):
    data = trend_panel().query("risk > 0 or t == 1")
    fit = pc.Credibility(formula, weights="w", method=method).fit(data)
    premium, collective = fit.predict(data.iloc[[0, 0]].assign(risk=[0, 99]))
    assert 0 < (premium - collective) / (data["y"][0] - collective) < 1


@pytest.mark.parametrize(
    "data",
    [
        three_risks().astype({"g": "category", "y": "Int64", "w": "Float64"}),
        three_risks().astype({"g": "string", "y": "float32", "w": "uint8"}),
        three_risks().astype(object),
        three_risks().astype(str),
        three_risks().set_axis([0] * 6),
        three_risks(t=[1, 2] * 3).set_index(["g", "t"]),
        three_risks(g=DAYS),
        three_risks(g=DAYS.to_period("D")),
        three_risks(g=[1, 1, "b", "b", 2.5, 2.5]),
        three_risks(w=True),
    ],
)
def test_any_dtype_label_or_index(model, data):
    fit = model.fit(data)
    assert_allclose(fit.to_frame()["premium"], PREMIUMS, rtol=1e-6)
    assert_allclose(fit.predict(data), np.repeat(PREMIUMS, 2), rtol=1e-6)
    assert fit.residuals().index.equals(data.index)
    assert fit.predict(data.iloc[:0], interval=0.9).empty
    assert "9.75" in repr(fit)


@pytest.mark.parametrize("name", ["class", "rating class", "a|b ~ (c)", "it`s", "C", "I"])
@pytest.mark.parametrize("column", ["g", "y"])
def test_any_column_name(column, name):
    names = {"g": "g", "y": "y", column: name}
    fit = pc.Buhlmann(names["y"], risk=names["g"]).fit(three_risks().rename(columns=names))
    assert_allclose(fit.to_frame()["premium"], PREMIUMS, rtol=1e-6)


def test_grouping_by_two_columns():
    fit = pc.Credibility("y ~ (1 | a:b)").fit(three_risks(a=list("NNNNSS"), b=[1, 1, 2, 2, 1, 1]))
    assert fit.to_frame().index.tolist() == [("N", 1), ("N", 2), ("S", 1)]
    assert_allclose(fit.predict(pd.DataFrame({"a": "S", "b": [1, 2]})), [9.75, 6], rtol=1e-6)


def test_no_fixed_part_shrinks_towards_zero():
    table = pc.Credibility("y ~ 0 + (1 | g)").fit(three_risks()).to_frame()
    assert_allclose(table["premium"], np.array([2, 6, 10]) * (1 - 3 / 140), rtol=1e-6)


def test_factor_and_bool_slopes_equal_their_dummy():
    data = trend_panel().assign(flag=lambda rows: rows["f"] == "odd").eval("dummy = flag * 1")
    dummy, *others = (
        pc.Credibility(f"y ~ t + {name} + ({name} | risk)").fit(data).predict()
        for name in ("dummy", "f", "flag")
    )
    assert_allclose(others, [dummy, dummy], rtol=1e-6)


def test_results_stay_beside_their_labels(model):
    labels = np.repeat(np.arange(1, 13), 2)
    data = pd.DataFrame({"g": labels.astype(str), "y": labels + np.tile([-0.5, 0.5], 12), "w": 1})
    own = model.fit(data).to_frame()["own"]
    assert own.index.tolist() == [str(label) for label in range(1, 13)]
    assert_allclose(own, range(1, 13))


@pytest.mark.parametrize("terms", ["1", "t"])
@pytest.mark.parametrize("method", ["reml", "ml", "classical", "swamy", "barycentre"])
@pytest.mark.parametrize("seed", [2, 3])
def test_invariance_to_units_weight_scale_time_origin_and_row_order(seed, method, terms):
    settings = (
        {"method": "classical", "intercept": method}
        if method == "barycentre"
        else {"method": method}
    )
    model = pc.Credibility(f"y ~ {terms} + ({terms} | risk)", weights="w", **settings)
    data = trend_panel(seed)
    base = model.fit(data)
    expected = base.to_frame()
    for unit, changed in [
        (1e-7, data.assign(y=data["y"] * 1e-7)),
        (1, data.assign(w=data["w"] * 1e9)),
        (1, data.assign(t=data["t"] + 2020)),
        (1, data.assign(t=data["t"] / 12)),
        (1, data.sample(frac=1, random_state=seed)),
    ]:
        fit = model.fit(changed)
        table = fit.to_frame().sort_index()
        assert_allclose(table[["premium", "rmse"]] / unit, expected[["premium", "rmse"]], rtol=1e-5)
        assert_allclose(table["z"], expected["z"], atol=1e-5)
        assert (fit.converged, fit.singular) == (True, base.singular)


@pytest.mark.parametrize(
    ("fitted", "asked"),
    [
        (["01", "02", "03"], [1, 2, 3]),
        ([1.0, 2.0, 3.0], ["1.0", "2.0", "3.0"]),
        (DAYS.unique().to_period("D"), DAYS.unique()),
    ],
)
def test_label_of_another_type_is_not_taken_for_a_new_risk(model, fitted, asked):
    data, other = (three_risks(g=pd.Index(labels).repeat(2)) for labels in (fitted, asked))
    with pytest.raises(pc.PanelcredError, match="differ only in type"):
        model.fit(data).predict(other)
    with pytest.raises(pc.PanelcredError, match="differ only in type"):
        pc.compare({"a": model.fit(data), "b": model.fit(other)})


def test_dates_match_timestamps_and_padded_text_is_its_own_label(model):
    by_day = model.fit(three_risks(g=DAYS)).predict(three_risks(g=DAYS.date))
    assert_allclose(by_day[::2], PREMIUMS, rtol=1e-6)
    with pytest.warns(UserWarning, match="has '1' but not '01'"):
        by_code = model.fit(three_risks(g=list("112233"))).predict(pd.DataFrame({"g": ["01", "1"]}))
    assert_allclose(by_code, [6, 2.25], rtol=1e-6)


def test_spline_in_time_is_priced_within_the_data():
    fit = pc.Credibility("y ~ bs(t, df=4) + (1 | risk)").fit(trend_panel())
    assert_allclose(fit.to_frame()["premium"], fit.predict().groupby(trend_panel()["risk"]).mean())
    assert any("own past mix of 't'" in note for note in fit.summary().notes)
