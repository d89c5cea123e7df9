"""Names, notes, plots and refusals of models with several groupings or AR(1) errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.dense_joint import panel

DATA = panel(3)
FOUR = pd.DataFrame(
    {"region": list("NNNNSSSS"), "unit": list("11221122"), "y": [1, 3, 5, 7, 21, 23, 25, 27]}
)
NESTED = pc.Jewell("y", levels=["region", "unit"])
SERIAL = pc.Credibility("y ~ 1 + (1 | risk)", weights="w", errors="ar1", time="t")


@pytest.fixture(scope="module")
def serial():
    return SERIAL.fit(DATA)


def words(fit):
    return " ".join(str(fit).split())


def test_a_label_in_two_regions_is_two_units():
    # The balanced analysis of variance: mean squares 800, 16 and 2.
    fit = NESTED.fit(FOUR)
    assert fit.to_frame().index.tolist() == [("N", "1"), ("N", "2"), ("S", "1"), ("S", "2")]
    assert_allclose([g.iloc[0, 0] for g in fit.between_variance.values()], [196, 7])
    assert_allclose(fit.to_frame()["premium"], [2.275, 5.775, 22.225, 25.725])
    assert "(region 'N', unit '1', " in words(fit)


def test_variances_answer_to_any_name_of_their_grouping():
    between = pickle.loads(pickle.dumps(NESTED.fit(FOUR).between_variance))
    assert list(between) == ["region", "region:unit"]
    assert between["unit"] is between.get("unit:region") is between["region:unit"]
    assert "unit" in between
    assert between.get("zone") is None
    with pytest.raises(KeyError, match="'region', 'region:unit'"):
        between["zone"]


def test_a_zero_variance_is_explained_for_its_own_grouping():
    fit = NESTED.fit(FOUR.assign(y=[1, 3, 3, 1, 21, 23, 23, 21]))
    assert fit.singular
    assert "every region:unit gets its parent's premium" in words(fit)


def test_periods_are_not_taken_for_the_risks():
    settings = {"errors": "ar1", "time": "t", "rho": 0.3}
    first = pc.Credibility("y ~ 1 + (1 | t) + (1 | risk)", **settings).fit(DATA)
    second = pc.Credibility("y ~ 1 + (1 | risk) + (1 | t)", **settings).fit(DATA)
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


@pytest.mark.parametrize("unit", [1 / 12, 365])
def test_the_unit_of_time_does_not_matter(unit, serial):
    fit = SERIAL.fit(DATA.assign(t=2020 + unit * DATA["t"]))
    pd.testing.assert_frame_equal(fit.to_frame(), serial.to_frame(), rtol=1e-5)


def test_uneven_days_are_counted_in_a_usual_gap(serial):
    days = DATA["t"] * 365 + DATA["t"] // 4
    assert SERIAL.fit(DATA.assign(t=days)).loglik == pytest.approx(serial.loglik, abs=0.01)


def test_even_gaps_do_not_make_the_correlation_negative():
    assert SERIAL.fit(DATA.assign(t=2 * DATA["t"] + DATA["risk"] % 2)).rho > 0


@pytest.mark.parametrize("kind", ["shrinkage", "credibility", "trend", "residuals"])
def test_every_level_has_its_plots(kind):
    formula = "y ~ 1 + (1 | zone/region) + (1 | t)"
    data = DATA.drop_duplicates(["region", "t"])
    between = {"zone": 1, "region": 1, "t": 1}
    model = pc.Credibility(formula, errors="ar1", time="t", rho=0.5, within=1, between=between)
    fit = model.fit(data)
    for level in map(fit.level, fit.groupings):
        if kind == "trend" and level.to_frame().index.name == "t":
            with pytest.raises(pc.PanelcredError, match="no trend"):
                level.plot(kind)
        else:
            assert level.plot(kind).axes[0].has_data()


CROSSED = pc.Credibility("y ~ 1 + (1 | a) + (1 | b)")
SQUARE = pd.DataFrame({"a": np.arange(9) // 3, "b": np.arange(9) % 3})


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (CROSSED, SQUARE.assign(y=SQUARE["a"] ** 2 + 0.3 * SQUARE["b"]), "exactly"),
        (CROSSED, SQUARE.iloc[[0, 1, 4, 5, 8]].assign(y=[1, 4, 2, 9, 3]), "exactly"),
        (CROSSED, SQUARE.assign(b=SQUARE["a"], y=range(9)), "in the same way"),
        (pc.Credibility("y ~ 1 + (1 | risk/t)"), DATA, "seen once"),
        (pc.Credibility("y ~ C(region) + (1 | region/unit)"), DATA, "its own coefficient"),
        (pc.Credibility("y ~ 1 + (1 | risk) + (1 | t)", method="classical"), DATA, "hierarchy"),
        (pc.Jewell("y", levels=["region", "unit"], within=1, between=1), DATA, "for each of"),
        (SERIAL, DATA.astype({"t": str}), "must hold numbers"),
        (SERIAL, DATA.assign(t=pd.to_datetime(DATA["t"], unit="D")), "dates to a count"),
        (SERIAL, pd.concat([DATA, DATA.iloc[:1]]), "has the same 't'"),
        (SERIAL, DATA.query("t < 3"), "three periods"),
        (pc.Credibility("y ~ 1 + (1 | risk)", errors="ar1"), DATA, "Name it with time="),
    ],
)
def test_refusals(model, data, message):
    with pytest.raises(pc.PanelcredError, match=message):
        model.fit(data)


@pytest.mark.parametrize("method", ["variance_intervals", "to_statsmodels"])
def test_what_needs_one_grouping_says_so(method):
    with pytest.raises(pc.PanelcredError, match="one grouping"):
        getattr(NESTED.fit(FOUR), method)()
