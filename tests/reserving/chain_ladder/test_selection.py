"""Geometric and medial averages, settings by age and by segment, and a fit's factors given back."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from support.small_triangles import triangle

TAYLOR_ASHE = pc.datasets.load("taylor_ashe")
TAIL_ERRORS = {"tail_se": 0.01, "tail_sigma": 1.0}
BY_SEGMENT = {
    "wkcomp": {"latest": 3, "tail": "exponential", "force_tail": True, **TAIL_ERRORS},
    ("wkcomp", 86): {"tail": 1.02, "tail_decay": 0.8, "factors": {2: 1.3}},
    "medmal": {"average": {1: "geometric", 2: "simple"}, "tail": None, "last_sigma": "log-linear"},
    "othliab": {"variance_power": 2.5, "drop_highest": {1: 1}},
}


@cache
def schedule_p():
    rows = pc.datasets.load("schedule_p")
    keys = {"origin": "origin", "dev": "dev", "value": "paid", "by": ["line", "company"]}
    return pc.Triangle.from_long(rows, cumulative=True, **keys).as_at(2007)


def ragged():
    """Make a book whose segment "young" ends two ages early."""
    old = TAYLOR_ASHE.to_frame().stack().dropna().rename("paid").reset_index()
    rows = pd.concat([old.assign(line="old"), old[old["origin"] > 2002].assign(line="young")])
    keys = {"origin": "origin", "dev": "dev", "value": "paid", "by": "line"}
    return pc.Triangle.from_long(rows, cumulative=True, **keys)


def factors(data=TAYLOR_ASHE, **settings):
    return pc.ChainLadder(**settings).fit(data).factors["factor"].to_numpy()[:-1]


def notes(fit):
    return " ".join(fit.notes["note"])


def test_geometric_average_matches_chainladder():
    # chainladder 0.10.1, on the latest four ratios.
    raa = [4.061925595, 1.982552427, 1.23788054, 1.163797454, 1.108016004, 1.042435109]
    raa += [1.034331698, 1.0178831, 1.00921659]
    auto = [1.163657842, 1.056683815, 1.027242006, 1.011077631, 1.004411088, 1.002596756]
    auto += [1.001584673, 1.000584401, 1.000369327]
    rows = pd.read_csv(Path(__file__).parents[2] / "reference/methods/us_industry_auto.csv")
    keys = {"origin": "origin", "dev": "age", "value": "incurred"}
    incurred = pc.Triangle.from_long(rows, cumulative=True, **keys)
    assert_allclose(factors(pc.datasets.load("raa"), average="geometric", latest=4), raa, 1e-8)
    assert_allclose(factors(incurred, average="geometric", latest=4), auto, 1e-8)


def test_averages_follow_their_definitions():
    ratios = [column.dropna() for _, column in TAYLOR_ASHE.link_ratios().items()]
    medial = [np.mean(sorted(one)[1:-1] if len(one) > 2 else one) for one in ratios]
    fit = pc.ChainLadder(average="medial").fit(TAYLOR_ASHE)
    assert_allclose(fit.factors["factor"][:-1], medial)
    assert fit.factors["ratios"].tolist() == [7, 6, 5, 4, 3, 2, 1, 2, 1, 0]
    assert fit.link_weights[1].sum() == 7
    assert "extremes are kept at development 8 to 9, 9 to 10" in notes(fit)
    weights = np.arange(1.0, 11)
    geometric = [stats.gmean(one, weights=weights[: len(one)]) for one in ratios]
    assert_allclose(factors(average="geometric", weights=weights), geometric)


def test_geometric_average_needs_ratios_above_zero():
    data = triangle([[100, 0, 0], [100, 150, 160], [100, 140], [100]])
    with pytest.raises(pc.PanelcredError, match="1 to 2 is zero or negative, so there is no geo"):
        factors(data, average="geometric")
    assert factors(data, average="geometric", factors={1: 1.5})[0] == 1.5


def test_each_age_is_as_if_its_settings_held_throughout():
    by_age = {
        "average": {1: "medial", 2: "geometric", 3: "regression", 9: "simple"},
        "latest": {1: 5, 2: None, "other": 4},
        "drop_highest": {3: 1},
        "drop_lowest": {4: 2},
    }
    fit = pc.Mack(**by_age).fit(TAYLOR_ASHE)
    for dev in range(1, 9):
        own = {name: at.get(dev, at.get("other", "unset")) for name, at in by_age.items()}
        own = {name: value for name, value in own.items() if value != "unset"}
        whole = pc.Mack(**own).fit(TAYLOR_ASHE).factors.loc[dev]
        columns = ["factor", "ratios", "sigma", "factor_se"]
        assert_allclose(fit.factors.loc[dev, columns], whole[columns])
    assert fit.factors["variance_power"].tolist() == [2, 2, 0, 1, 1, 1, 1, 1, 2, 2]
    assert "latest 4 but latest 5 at development 1" in fit.summary().facts["Link ratios"]


@pytest.mark.parametrize("rule", ["mack", "log-linear"])
def test_sigmas_are_extended_within_one_power(rule):
    settings = {"last_sigma": rule, "tail": 1.05}
    mixed = pc.Mack(average={9: "simple"}, **settings).fit(TAYLOR_ASHE).factors
    simple = pc.Mack(average="simple", **settings).fit(TAYLOR_ASHE).factors
    assert mixed.loc[9, "sigma"] == pytest.approx(simple.loc[9, "sigma"])
    method = pc.Mack(average={1: "simple", 8: "regression"}, **settings)
    small = pc.Triangle.from_wide(TAYLOR_ASHE.to_frame() / 1000, cumulative=True)
    one, other = method.fit(TAYLOR_ASHE), method.fit(small)
    for view in (lambda fit: fit, pc.MackResult.one_year, pc.MackResult.unconditional):
        assert_allclose(view(one).totals["se"], 1000 * view(other).totals["se"])


@pytest.mark.parametrize("average", ["geometric", "medial"])
def test_mack_adds_the_gap_from_the_simple_average(average):
    raa = pc.datasets.load("raa")
    own, simple = (pc.Mack(average=name).fit(raa).factors for name in (average, "simple"))
    assert_allclose(own["sigma"], simple["sigma"])
    gap = own["factor"] - simple["factor"]
    assert_allclose(own["factor_se"], np.hypot(simple["factor_se"], gap))


def test_glm_takes_averages_by_age_and_leaves_out_those_that_are_no_means():
    settings = {"average": {1: "simple", 2: "regression"}, "latest": {3: 4}}
    assert_allclose(factors(engine="glm", **settings), factors(**settings))
    fit = pc.Mack(average={1: "medial", 2: "simple"}).fit(TAYLOR_ASHE)
    glm = fit.to_statsmodels()
    assert_allclose([glm.params, glm.bse], fit.factors.loc[2:9, ["factor", "factor_se"]].T)
    with pytest.raises(pc.PanelcredError, match="no coefficient"):
        pc.ChainLadder(average="geometric").fit(TAYLOR_ASHE).to_statsmodels()


@pytest.mark.parametrize(
    ("segment", "settings"),
    [
        (("comauto", 353), {"tail": 1.01}),
        (("wkcomp", 353), BY_SEGMENT["wkcomp"]),
        (("wkcomp", 86), {"latest": 3, **TAIL_ERRORS, **BY_SEGMENT["wkcomp", 86]}),
        (("medmal", 683), BY_SEGMENT["medmal"]),
        (("othliab", 620), {"tail": 1.01, **BY_SEGMENT["othliab"]}),
    ],
)
def test_a_segment_with_its_own_settings_equals_itself_alone(segment, settings):
    book = schedule_p().select(company=[353, 86, 683, 620])
    fit = pc.Mack(tail=1.01, by_segment=BY_SEGMENT).fit(book)
    alone = pc.Mack(**settings).fit(book[segment])
    assert np.isfinite(alone.totals["se"]).all()
    for view in (pc.MackResult.to_frame, lambda fit: fit.one_year().to_frame()):
        assert_allclose(view(fit).loc[segment], view(alone))
    assert_allclose(fit.factors.loc[segment][alone.factors.columns], alone.factors)
    flows = alone.cash_flows()
    assert_allclose(fit.cash_flows().loc[segment][: len(flows)], flows, atol=1e-8)
    assert fit.exhibit(segment).to_frame().equals(alone.exhibit().to_frame())
    assert fit.exhibit(segment).summary().notes == alone.exhibit().summary().notes


@pytest.mark.parametrize("tails", [(1.05, None), (None, 1.05), ("exponential", "weibull")])
def test_tails_by_segment_start_at_each_segments_last_age(tails):
    own = {name: {"tail": tail} for name, tail in zip(["old", "young"], tails, strict=True)}
    fit = pc.Mack(by_segment=own).fit(book := ragged())
    for name, settings in own.items():
        alike = pc.Mack(**settings).fit(book)
        assert_allclose(
            fit.predict().loc[name].iloc[:, :10], alike.predict().loc[name].iloc[:, :10]
        )
        flows = alike.cash_flows().loc[name][:9]
        assert_allclose(fit.cash_flows().loc[name][:9], flows, atol=1e-6)
        assert_allclose(fit.totals.loc[name], alike.totals.loc[name])


@pytest.mark.parametrize("tail", [None, 1.05, "exponential"])
@pytest.mark.parametrize("data", [lambda: TAYLOR_ASHE, ragged, schedule_p])
def test_a_fits_factors_give_the_same_fit(data, tail):
    method = pc.Mack(latest=5, factors={2: 1.5}, tail=tail)
    fit = method.fit(data())
    for given in (fit.factors, fit.factors["factor"]):
        assert_allclose(
            pc.ChainLadder(latest=5, factors=given).fit(data()).totals["reserve"],
            fit.totals["reserve"],
        )
    again = replace(method, factors=fit.factors).fit(data())
    assert_allclose(again.totals, fit.totals)
    assert "replaces it" not in notes(again)


def test_a_tail_replaces_that_among_the_factors():
    book = ragged()
    given = pc.ChainLadder(tail=1.05).fit(book).factors
    fit = pc.ChainLadder(factors=given, tail=1.1).fit(book)
    assert_allclose(fit.totals["reserve"], pc.ChainLadder(tail=1.1).fit(book).totals["reserve"])
    assert "tail= replaces it" in notes(fit)
    timed = pc.ChainLadder(factors=given, tail_decay=0.8).fit(book).cash_flows()
    assert_allclose(timed, pc.ChainLadder(tail=1.05, tail_decay=0.8).fit(book).cash_flows())


def test_factors_by_line_serve_its_companies():
    book = schedule_p().select(company=[353, 1767])
    market = pc.ChainLadder(tail=1.02).fit(schedule_p().sum("line")).factors
    fit = pc.ChainLadder(factors=market).fit(book)
    assert_allclose(fit.factors.loc["wkcomp", 1767]["factor"], market.loc["wkcomp"]["factor"])


def test_the_tail_of_a_shorter_triangle_is_not_quietly_one_step():
    earlier = pc.ChainLadder(tail=1.05).fit(TAYLOR_ASHE.as_at(2009)).factors
    with pytest.raises(pc.PanelcredError, match="tail of a shorter triangle"):
        factors(factors=earlier)
    assert "shorter triangle" in notes(pc.ChainLadder(factors=earlier["factor"]).fit(TAYLOR_ASHE))
    assert_allclose(factors(factors=earlier[:-1])[:-1], earlier["factor"][:-1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"average": {1: "median"}}, "Did you mean 'medial'"),
        ({"average": {11: "simple"}}, "average names the development 11"),
        ({"latest": {10: 3}}, "which is the last"),
        ({"latest": {1: 3, "1": 4}}, "more than once"),
        ({"drop_lowest": {1: -1}}, "at least 0"),
        ({"average": {"other": "simple"}, "variance_power": 1}, "only one"),
        ({"average": {2: "medial"}, "engine": "glm"}, "no coefficient"),
        ({"by_segment": {"yung": {"latest": 3}}}, "Did you mean 'young'"),
        ({"by_segment": {("old", 1): {"latest": 3}}}, "does not have"),
        ({"by_segment": {"old": 3}}, "dict of settings"),
        ({"by_segment": {"old": {"lates": 3}}}, "Did you mean 'latest'"),
        ({"by_segment": {"old": {"weighting": "average"}}}, "cannot differ"),
        ({"by_segment": {"old": {"latest": 0}}}, "for 'old': latest must"),
        ({"by_segment": {"old": {"factors": {12: 1.1}}}}, "for 'old': factors names"),
        ({"factors": pd.DataFrame({"ldf": [1.1]})}, "column 'factor'"),
        ({"factors": pd.Series({1: 3.0}), "tail_se": 0.1}, "needs a tail"),
        ({"factors": pd.Series({10: np.inf})}, "infinite"),
        ({"factors": pd.Series({("old", 1): 3.0}).rename_axis(["line", "dev"])}, "'young'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.Mack(**settings).fit(ragged())


def test_what_is_by_segment_is_refused_where_it_cannot_apply():
    with pytest.raises(pc.PanelcredError, match="lone triangle has no segments"):
        factors(by_segment={"old": {"latest": 3}})
    with pytest.raises(pc.PanelcredError, match="lone one"):
        factors(factors=pc.ChainLadder().fit(ragged()).factors)
    with pytest.raises(pc.PanelcredError, match="latest must"):
        pc.CredibleChainLadder(latest={1: 3})


def test_yearly_factors_do_not_quietly_serve_as_quarterly_ones():
    cells = TAYLOR_ASHE.to_frame().set_axis(pd.period_range("2020Q1", periods=10, freq="Q"))
    quarterly, yearly = pc.Triangle.from_wide(cells, cumulative=True), pc.Mack().fit(TAYLOR_ASHE)
    with pytest.raises(pc.PanelcredError, match="but the triangle has origins by quarter"):
        pc.ChainLadder(factors=yearly.factors).fit(quarterly)
    for column in (yearly.factors["factor"], yearly.factors["factor"].iloc[:3]):
        assert "are for origins by year" in notes(pc.ChainLadder(factors=column).fit(quarterly))
