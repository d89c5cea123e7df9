"""Level, speed, routes and the bridge of a mixed reserve, and how they are shown."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.known_books import LOSS_RATIO, known_book, shares_paid

CLAIMS = known_book(0).claims.as_at(2017)


@pytest.fixture(scope="module")
def fit():
    return pc.MixedReserve().fit(CLAIMS)


@pytest.fixture(scope="module")
def messy():
    """Real segments with zeros, recoveries, holes and undefined factors."""
    rows = pc.datasets.load("schedule_p").query("line == 'prodliab'")
    layout = {"origin": "origin", "dev": "dev", "by": "company", "exposure": "premium"}
    claims = pc.TriangleSet.from_long(rows, values=["paid", "incurred"], cumulative=True, **layout)
    return pc.MixedReserve(tail=1.05).fit(claims.as_at(2007))


def lone(paid, premium=2e4):
    table = pd.DataFrame(paid, index=2018 - np.arange(len(paid), 0, -1))
    table.columns += 1
    return pc.Triangle.from_wide(table, cumulative=True, exposure=[premium] * len(paid))


def truncated_mean(lags, last_age):
    """The mean lag of the payments made by the last age, by summing over a fine grid."""
    occurred, lag = np.linspace(0.05, 11.95, 120)[:, None], np.linspace(0.05, 199.95, 2000)
    density = np.exp(-lag / lags[:, None]) * (occurred + lag <= last_age).mean(axis=0)
    return density @ lag / density.sum(axis=1)


@pytest.mark.parametrize(("seed", "months"), [(1, 12), (3, 3)])
def test_known_levels_and_speeds_are_recovered(seed, months):
    known = known_book(seed, months=months, premium=2e5 * months / 12)
    table = pc.MixedReserve().fit(known.claims.as_at(2017)["paid"]).against_pool()
    by_last_age = known.levels * shares_paid(96, known.lags, months)
    assert_allclose(table["expected_loss_ratio"], LOSS_RATIO * by_last_age, rtol=0.04)
    assert_allclose(table["level"], known.levels, rtol=0.07)
    lags = truncated_mean(known.lags, 96)
    assert_allclose(table["months_to_pay"], lags, atol=1.5)
    assert_allclose(table["months_faster"], lags.mean() - lags, atol=1.5)


def test_the_mean_lag_is_the_same_with_yearly_and_quarterly_origins():
    known = known_book(3, segments=8, months=3, premium=5e4)
    quarters = known.claims["paid"].as_at(2017)
    by_quarter, by_year = (
        pc.MixedReserve().fit(paid).against_pool()["months_to_pay"]
        for paid in (quarters, quarters.coarsen("year", "quarter"))
    )
    assert by_year.mean() == pytest.approx(by_quarter.mean(), abs=0.25)


def test_a_level_is_shrunk_more_for_a_small_segment():
    pattern = np.diff(shares_paid(12 * np.arange(4), 18.0, 12)).cumsum()
    cells = np.where(np.add.outer(range(3), range(3)) < 3, 2 * LOSS_RATIO * pattern, np.nan)
    noise = np.array([[1, 0.5, 0.6], [1.3, 1.5, 1], [0.8, 1, 1]])
    method = pc.MixedReserve(benchmark=CLAIMS["paid"])
    small, large = (
        method.fit(lone(cells * size * scatter, size)).against_pool()["level"].item()
        for size, scatter in ((30.0, noise), (1e6, 1.0))
    )
    assert 1 < small < large < 2.1


def test_a_segment_that_slows_shows_it_by_origin_and_in_the_bridge():
    paid = known_book(0, slowing=0.08, premium=2e5).claims.as_at(2017)["paid"]
    fit = pc.MixedReserve().fit(paid)
    faster = fit.against_pool(by_origin=True).loc["s00", "months_faster"]
    assert faster[2014] < faster[2010] - 3
    steps = fit.bridge()
    assert (steps["change_of_speed"] / steps["reserve"]).idxmax() == "s00"


def test_with_no_exposure_there_is_a_speed_but_no_level(fit):
    paid = pc.Triangle.from_long(
        CLAIMS["paid"].to_long(),
        origin="origin",
        dev="dev",
        value="value",
        by="book",
        cumulative=True,
    )
    bare = pc.MixedReserve().fit(paid)
    table = bare.against_pool()
    assert "level" not in table
    assert np.corrcoef(table["months_faster"], fit.against_pool()["months_faster"])[0, 1] > 0.95
    assert bare.plot("against_pool").axes[0].get_ylabel() == "reserve"
    assert bare.plot("against_pool", segment="s01").axes[0].get_ylabel() == "months to pay"


@pytest.mark.parametrize("by_origin", [False, True])
def test_the_routes_and_the_bridge_reach_the_reserve(messy, by_origin):
    reserves = (messy.to_frame() if by_origin else messy.totals)["reserve"]
    routes, steps = messy.routes(by_origin=by_origin), messy.bridge(by_origin=by_origin)
    gap = routes["by_outstanding"] - routes["by_payments"]
    blend = routes["by_payments"] + routes["outstanding_weight"] * gap
    assert_allclose(blend + routes["tail"], reserves, atol=1e-7)
    reached = steps.drop(columns="reserve").fillna({"chain_ladder": 0}).cumsum(axis=1)
    assert_allclose(reached["expected_losses"], routes["by_payments"], atol=1e-7)
    assert_allclose(reached.iloc[:, -1], reserves, atol=1e-7)
    latest = (messy.to_frame() if by_origin else messy.totals)["latest"]
    assert_allclose(steps["tail"], 0.05 * (latest + blend), atol=1e-7)


def test_the_bridge_starts_from_the_chain_ladder_or_says_that_there_is_none(messy):
    steps, ladder = messy.bridge(), pc.ChainLadder().fit(messy.triangle).totals["reserve"]
    assert_allclose(steps["chain_ladder"], ladder)
    assert ladder.isna().any()
    assert (steps.loc[ladder.notna(), "no_chain_ladder"] == 0).all()
    assert (steps.loc[ladder.isna(), "pattern"] == 0).all()
    sums = messy.summary().tables["Bridge from the chain ladder, summed"].loc["total"]
    assert sums["reserve"] == pytest.approx(messy.totals["reserve"].sum())
    assert sums.drop(["segments", "reserve"]).sum() == pytest.approx(sums["reserve"])


def test_each_origins_own_pattern_is_a_chain_ladder_on_its_fitted_payments(fit):
    paid_only = pc.MixedReserve().fit(CLAIMS["paid"])
    to_date = paid_only.fit_check()["fitted"].groupby(["book", "origin"]).sum()
    table, steps = paid_only.to_frame(), fit.bridge(by_origin=True)
    reached = steps[["chain_ladder", "pattern", "change_of_speed"]].sum(axis=1)
    assert_allclose(reached, table["latest"] * table["reserve"] / to_date, atol=1e-7)
    assert_allclose(fit.routes()["by_payments"], paid_only.totals["reserve"])
    assert list(paid_only.routes()) == ["by_payments", "reserve"]


def test_a_lone_young_triangle_with_no_chain_ladder_has_a_whole_bridge():
    young = lone([[0, 0, 4000], [0, 3000, np.nan], [2500, np.nan, np.nan]])
    with pytest.raises(pc.PanelcredError, match="undefined"):
        pc.ChainLadder().fit(young)
    fit = pc.MixedReserve(benchmark=CLAIMS["paid"]).fit(young)
    steps = fit.summary().tables["Bridge from the chain ladder"]
    assert list(steps.index) == [2015, 2016, 2017, "total"]
    assert steps["chain_ladder"].isna().all()
    assert (steps["later_ages"] > 0).all()
    assert_allclose(steps.drop(columns="reserve").sum(axis=1), steps["reserve"])
    ticks = [tick.get_text() for tick in fit.plot("bridge").axes[0].get_xticklabels()]
    assert (ticks[0], ticks[-1]) == ("no\nchain\nladder", "reserve")


def test_a_segment_with_no_reserve_is_blank_and_is_not_drawn():
    rows = CLAIMS["paid"].to_long().assign(pool=lambda rows: rows["book"] == "s00", premium=2e4)
    layout = {"origin": "origin", "dev": "dev", "value": "value", "exposure": "premium"}
    paid = pc.Triangle.from_long(rows, by=["pool", "book"], cumulative=True, **layout)
    fit = pc.MixedReserve(pool="pool").fit(paid)
    for table in (fit.against_pool(), fit.routes(), fit.bridge(by_origin=True), fit.cash_flows()):
        assert table.loc[True].isna().all(axis=None)
        assert table.loc[False].notna().all(axis=None)
    with pytest.raises(pc.PanelcredError, match="nothing to borrow"):
        fit.plot("bridge", segment=(True, "s00"))
    assert "sum of 23 of 24 segments" in fit.plot("bridge").axes[0].get_title("left")


def test_the_pictures_show_the_tables(fit):
    bars = fit.plot("bridge", segment="s03").axes[0].patches
    assert_allclose([bar.get_height() for bar in bars], fit.bridge().loc["s03"])
    dots = fit.plot("against_pool").axes[0].collections[0].get_offsets()
    assert_allclose(np.sort(dots, 0), np.sort(fit.against_pool()[["months_faster", "level"]], 0))
    own = fit.plot("against_pool", segment="s03").axes[0].lines[0].get_ydata()
    assert_allclose(own, fit.against_pool(by_origin=True).loc["s03", "expected_loss_ratio"])
    lines = {line.get_label(): line for line in fit.plot("routes", segment="s03").axes[0].lines}
    routes = fit.routes(by_origin=True).loc["s03"]
    assert_allclose(lines["by outstanding"].get_ydata(), routes["by_outstanding"])
    assert "largest 20 of 24" in fit.plot("routes").get_suptitle()
    with pytest.raises(pc.PanelcredError, match="against_pool"):
        fit.plot("waterfall")


def test_the_workbook_has_the_explanation_by_segment_and_by_origin(fit, tmp_path):
    fit.to_excel(tmp_path / "mixed.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "mixed.xlsx", read_only=True).sheetnames
    wanted = {"Against the pool", "Routes", "Bridge from the chain ladder", "Cash flows"}
    assert wanted | {"Against the pool by origin", "Routes by origin", "Bridge by origin"} <= {
        *sheets
    }
