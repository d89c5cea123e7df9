"""The reserve for claims that have occurred, at a valuation inside an origin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from support.lagged_claims import simulate, triangle_at, unpaid_at
from support.small_triangles import triangle

CELLS = pd.DataFrame(
    {6: [20, 20, 30], 18: [80, 80, None], 30: [100, None, None]}, [2021, 2022, 2023]
)
JUNE = pc.Triangle.from_wide(CELLS, cumulative=True, exposure=[125, 125, 200])
TO_DATE = JUNE.with_exposure([125, 125, 100])


@pytest.mark.parametrize(
    ("method", "ultimate"),
    [
        # Of the earned half, 40% is developed, and the premium is 100.
        (pc.ChainLadder(), 30 / 0.4),
        (pc.GLMReserve(), 30 / 0.4),
        (pc.BornhuetterFerguson(0.7), 30 + 0.6 * 70),
        (pc.CapeCod(), 30 + 0.6 * 100 * 210 / (125 + 100 + 40)),
        (pc.ExpectedLossRatio(0.8), 80),
    ],
    ids=repr,
)
def test_it_is_the_method_worked_on_the_earned_half(method, ultimate):
    whole = method.fit(JUNE).to_frame()["ultimate"]
    for data, exposure in (JUNE, "whole"), (TO_DATE, "to_date"):
        fit = pc.EarnedPart(method, exposure_is=exposure).fit(data)
        table = fit.to_frame()
        assert_allclose(table["ultimate"], [*whole[:2], ultimate])
        assert_allclose(table["ultimate"] + table["yet_to_occur"], whole)
        assert_allclose(fit.cash_flows()["payment"].sum(), table["reserve"].sum())
        assert_allclose(fit.triangle.arrays.exposure, data.arrays.exposure)
        assert not fit.notes["note"].str.contains("whole period").any()


@pytest.mark.parametrize("month", [111, 114, 117])
@pytest.mark.parametrize("dev_grain", ["year", "quarter"])
def test_reserve_and_payments_are_those_of_the_simulated_claims_that_have_occurred(
    month, dev_grain
):
    rows = simulate(stats.expon(scale=12), 10, 500_000, seed=2)
    data = triangle_at(rows, month, dev_grain=dev_grain)
    fit = pc.EarnedPart(pc.CapeCod(), exposure_is="whole").fit(data.with_exposure(1))
    assert fit.totals["reserve"].item() == pytest.approx(unpaid_at(rows, month), rel=0.015)
    later = month + data.arrays.grid.dev_months
    paid = rows["claims"][(rows["occurred"] < month) & rows["paid"].between(month, later - 1)].sum()
    assert fit.cash_flows()["payment"].iloc[0] == pytest.approx(paid, rel=0.03)


def test_the_notes_on_a_whole_period_name_the_way_to_the_earned_part():
    notes = pc.CapeCod().fit(JUNE).notes["note"]
    assert notes.str.contains("EarnedPart").sum() == 2


def test_errors_of_whole_origins_are_not_passed_off_as_those_of_the_earned_part():
    cells = pc.datasets.load("taylor_ashe").to_frame().set_axis(np.arange(6, 120, 12), axis=1)
    fit = pc.EarnedPart(pc.Mack(tail=1.05)).fit(pc.Triangle.from_wide(cells, cumulative=True))
    assert fit.to_frame()["se"].isna().all()
    assert fit.whole_fit.totals["se"].item() > 0
    pd.testing.assert_frame_equal(fit.pattern.to_frame(), fit.whole_fit.pattern.to_frame())


def test_a_pattern_that_runs_ahead_of_the_claims_is_queried():
    fit = pc.EarnedPart(pc.ChainLadder(factors={6: 1.2})).fit(JUNE)
    assert fit.notes["note"].str.contains("more of origin 2023 is developed").any()


def test_a_backtest_does_not_set_the_earned_part_against_all_later_payments():
    method = pc.EarnedPart(pc.ChainLadder())
    with pytest.raises(pc.PanelcredError, match="without EarnedPart"):
        pc.backtest({"earned": method}, JUNE, as_at="2022-06-30")


def test_at_a_year_end_it_is_the_method_itself():
    fit = pc.EarnedPart(pc.Mack()).fit(triangle())
    pd.testing.assert_frame_equal(fit.to_frame(), pc.Mack().fit(triangle()).to_frame())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pc.EarnedPart(pc.CapeCod()).fit(JUNE), "say what its exposure is"),
        (lambda: pc.EarnedPart(pc.CapeCod(), exposure_is="earned"), "to_date"),
        (lambda: pc.EarnedPart(pc.EarnedPart(pc.ChainLadder())).fit(JUNE), "once"),
        (lambda: pc.EarnedPart(pc.ChainLadder().fit(JUNE)), "not yet fitted"),
        (lambda: pc.EarnedPart(pc.ChainLadder(factors={6: 0.5})).fit(JUNE), "below 1"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pc.PanelcredError, match=message):
        attempt()


def test_premium_to_date_is_brought_to_level_from_the_rates_of_its_own_months():
    # A rise of 20% on 1 April has reached a sixteenth of the premium earned by 30 June.
    level = pc.on_level_factors({"2023-04-01": 0.2}, JUNE)
    method = pc.EarnedPart(pc.ExpectedLossRatio(0.7, on_level=level), exposure_is="to_date")
    ultimate = method.fit(TO_DATE).to_frame().loc[2023, "ultimate"]
    assert ultimate == pytest.approx(0.7 * 100 * 1.2 / (1 + 0.2 / 16))

    own = pc.EarnedPart(pc.ExpectedLossRatio(0.7, on_level=[1.2, 1.2, 1.1]), exposure_is="to_date")
    fit = own.fit(TO_DATE)
    assert fit.to_frame().loc[2023, "ultimate"] == pytest.approx(0.7 * 100 * 1.1)
    assert fit.notes["note"].str.contains("that of its premium to date").any()
