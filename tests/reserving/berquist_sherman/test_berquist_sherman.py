"""Berquist-Sherman, against two peers, worked cells and simulated claims."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from support.handled_claims import SEVERITY_TREND, VALUATION, bias, handled_claims

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = json.loads((REFERENCE / "berquist_sherman.json").read_text())
WHOLE = handled_claims(30, seed=2, speed=1.3, strength=0.9).with_exposure(2e6)
CLAIMS = WHOLE.as_at(VALUATION)
BOTH = pc.BerquistSherman(severity_trend=SEVERITY_TREND)


def published(file):
    rows = pd.read_csv(REFERENCE / "methods" / file)
    values = {name.removesuffix("_count"): name for name in rows.columns[2:]}
    return pc.TriangleSet.from_long(
        rows, origin="origin", dev="age", values=values, cumulative=True
    )


def small(**changes):
    rows = {
        "paid": [[20, 80, 100], [30, 90], [60]],
        "incurred": [[60, 90, 100], [65, 100], [100]],
        "reported": [[10, 10, 10], [10, 10], [10]],
        "closed": [[2, 8, 10], [3, 9], [5]],
    } | changes
    tables = {
        name: pd.DataFrame(
            [dict(zip([12, 24, 36], row, strict=False)) for row in one],
            range(2021, 2021 + len(one)),
        )
        for name, one in rows.items()
    }
    return pc.TriangleSet(
        **{name: pc.Triangle.from_wide(table, cumulative=True) for name, table in tables.items()}
    )


def same(found, expected):
    np.testing.assert_allclose(np.squeeze(found.to_numpy()), np.array(expected, float), rtol=1e-8)


def notes(fit):
    return " ".join(fit.notes["note"])


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("py-")])
def test_each_adjustment_matches_chainladder(name):
    claims, outputs = published(CASES[name]["file"]), CASES[name]["outputs"]
    fit = pc.BerquistSherman().fit(claims)
    same(fit.adjusted["paid"], outputs["adjusted_paid"])
    same(fit.adjusted["closed"], outputs["adjusted_closed_count"])
    same(fit.to_frame()["ultimate"], outputs["ultimate_adjusted_paid"])
    if trend := float(name.split("-")[-1]):
        fit = pc.BerquistSherman(settlement=None, severity_trend=trend).fit(claims)
        same(fit.adjusted["incurred"], outputs["adjusted_incurred"])
        same(fit.to_frame()["ultimate"], outputs["ultimate_adjusted_incurred"])


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("r-")])
def test_paid_matches_r_where_its_pair_of_ages_is_the_bracket(name):
    claims = published(CASES[name]["file"])
    adjusted = pc.BerquistSherman(settlement=name.split("-")[-1]).adjust(claims)
    closed, counts = claims["closed"].to_numpy()[0], adjusted["closed"].to_numpy()[0]
    theirs = np.array(CASES[name]["outputs"]["adjusted_paid"], float)
    is_next = (closed <= counts) & (counts <= np.roll(closed, -1, axis=1))
    shared = (is_next | (counts < closed[:, :1])) & (theirs > 0)
    assert shared.sum() >= 7
    assert adjusted["paid"].to_numpy()[0][shared] == pytest.approx(theirs[shared], rel=1e-8)
    assert np.nanmin(adjusted["paid"].to_numpy()) > 0


def test_together_case_reserves_go_to_the_adjusted_open_claims():
    adjusted = pc.BerquistSherman(severity_trend=0.1).adjust(small())
    # Five claims are closed: halfway from 20 to 80 is 40. Five are open, at 8 two years later.
    assert adjusted["paid"].to_frame().loc[2021, 12] == pytest.approx(40)
    assert adjusted["incurred"].to_frame().loc[2021, 12] == pytest.approx(40 + 5 * 8 / 1.1**2)


def test_case_adequacy_needs_only_the_open_counts():
    claims = published("berqsherm_medmal.csv")
    only_open = claims.assign(
        reported=claims["reported"] - claims["closed"], closed=claims["closed"] * 0
    )
    fit = pc.BerquistSherman(settlement=None, severity_trend=0.15).fit(only_open)
    outputs = CASES["py-bs-berqsherm_medmal-0.15"]["outputs"]
    same(fit.to_frame()["ultimate"], outputs["ultimate_adjusted_incurred"])


def test_doubts_about_adjusted_incurred_reach_the_result():
    method = pc.BerquistSherman(settlement=None, severity_trend=0.05)
    assert "adjusted_fit.notes" not in notes(method.fit(CLAIMS.sum()))
    fit = method.fit(small(incurred=[[60, 90, 100], [65, 100], [-100]]))
    assert "is negative" in notes(fit.adjusted_fit)
    assert "adjusted_fit.notes" in notes(fit)


def test_it_removes_the_chain_ladders_bias():
    assert bias(pc.ChainLadder().fit(CLAIMS["paid"]), WHOLE) > 0.6
    assert bias(pc.ChainLadder().fit(CLAIMS["incurred"]), WHOLE) > 0.25
    for method in BOTH, pc.BerquistSherman(), pc.BerquistSherman(settlement="linear"):
        assert abs(bias(method.fit(CLAIMS), WHOLE)) < 0.05
    whole = handled_claims(30, seed=3, strength=0.9)
    claims = whole.as_at(VALUATION)
    assert bias(pc.ChainLadder().fit(claims["incurred"]), whole) > 0.15
    alone = pc.BerquistSherman(settlement=None, severity_trend=SEVERITY_TREND)
    assert abs(bias(alone.fit(claims), whole)) < 0.03


def test_severity_trends_are_least_squares_and_find_the_true_one():
    claims = CLAIMS.sum()
    table = pc.BerquistSherman.severity_trends(claims)
    first = claims.diagnostics()["average_case"].to_frame()[12]
    slope = np.polyfit(first.index.astype(int), np.log(first), 1)[0]
    assert table.loc[12, "case_trend"] == pytest.approx(np.expm1(slope))
    assert table.loc["all", "case_trend"] > 0.09
    level = pc.BerquistSherman.severity_trends(pc.BerquistSherman().adjust(claims))
    assert level.loc["all", "paid_trend"] == pytest.approx(SEVERITY_TREND, abs=0.005)


@pytest.mark.parametrize("grain", [None, "year"])
def test_the_latest_diagonal_stands_and_adjusting_again_changes_nothing(grain):
    claims = CLAIMS
    if grain:  # yearly origins, seen every quarter
        rows = WHOLE.sum().to_long().query("origin >= 2017").assign(age=lambda x: x["dev"] // 4)
        claims = pc.TriangleSet.from_long(
            rows, origin="origin", dev="age", values=CLAIMS.names, cumulative=True, as_at=2019
        )
    adjusted = BOTH.adjust(claims)
    pd.testing.assert_frame_equal(
        adjusted.latest_diagonal(), claims.latest_diagonal(), check_exact=True
    )
    np.testing.assert_allclose(BOTH.adjust(adjusted).to_frame(), adjusted.to_frame())


def test_the_result_is_the_methods_on_the_actual_paid_triangle():
    method = pc.Mack(tail=1.02)
    fit = pc.BerquistSherman(method, severity_trend=0.05).fit(CLAIMS.sum())
    table = fit.to_frame()
    same(table["ultimate"], method.fit(fit.adjusted["incurred"]).to_frame()["ultimate"])
    same(table["reserve"], table["case"] + table["ibnr"])
    same(fit.triangle, CLAIMS.sum()["paid"].to_numpy()[0])
    assert fit.cash_flows()["payment"].sum() == pytest.approx(table["reserve"].sum())
    assert table["se"].isna().all()
    assert fit.adjusted_fit.totals["se"].item() > 0


@pytest.mark.parametrize("method", [pc.BerquistSherman(), BOTH, pc.Additive()], ids=repr)
def test_both_new_methods_serve_in_reviews_backtests_and_bridges(method):
    whole = WHOLE.sum()
    earlier, later = whole.as_at(2018), whole.as_at(2019)
    before, after = (
        method.fit(one if method.takes_set else one["paid"]) for one in (earlier, later)
    )
    review = pc.Review({"only": method if method.takes_set else ("paid", method)})
    reviewed, next_year = review.fit(earlier), before.cash_flows()["payment"].iloc[0]
    reserves = pc.compare({"own": before, "review": reviewed}).totals["reserve"]
    assert reserves["own"].item() == pytest.approx(reserves["review"].item())
    paid = later["paid"].latest_diagonal()[:-1] - earlier["paid"].latest_diagonal()
    for fit, refit in (before, after), (reviewed, review.fit(later)):
        emerged = fit.actual_vs_expected(later).totals
        assert emerged["expected"].item() == pytest.approx(next_year)
        assert emerged["actual"].item() == pytest.approx(paid.sum())
        bridge = pc.roll_forward(fit, refit).totals
        assert bridge["closing"].item() == pytest.approx(after.totals["reserve"].item())
    scored = pc.backtest(method, later, as_at=2018, progress=False).to_frame()
    # A backtest stops at the last age, after which half of the oldest reserve is paid in a year.
    beyond = before.to_frame()["reserve"].iloc[0] / 2
    assert scored["estimate"].item() == pytest.approx(next_year - beyond)


@pytest.mark.parametrize(
    ("changes", "settlement", "cell", "words"),
    [
        ({"closed": [[2, 8, 10], [3, 9], [1]]}, "exponential", 20 / 4 ** (1 / 6), "extrapolated"),
        ({"closed": [[6, 8, 10], [3, 9], [1]]}, "exponential", 20 / 4**2.5, "extrapolated far"),
        ({"closed": [[6, 8, 10], [3, 9], [1]]}, "linear", 20 / 6, "scaled by closed counts"),
        ({"paid": [[0, 80, 100], [30, 90], [60]]}, "exponential", 40, "read off a line"),
        ({"paid": [[20, None, 100], [30, 90], [60]]}, "linear", 50, "is missing"),
        ({"closed": [[2, 2, 10], [3, 9], [5]]}, "linear", 87.5, ""),
    ],
)
def test_awkward_cells(changes, settlement, cell, words):
    method = pc.BerquistSherman(pc.ChainLadder(factors={24: 1.1}), settlement=settlement)
    fit = method.fit(small(**changes))
    assert fit.adjusted["paid"].to_frame().loc[2021, 12] == pytest.approx(cell)
    assert words in notes(fit)


def test_an_old_origin_keeps_its_latest_value_with_a_note():
    claims = small(
        paid=[[20, 70, 90], [20, 80, 100], [30, 90], [60]],
        incurred=[[60, 90, 100], [60, 90, 100], [65, 100], [100]],
        reported=[[10, 10, 10], [10, 10, 10], [10, 10], [10]],
        closed=[[2, 7, 9], [2, 8, 10], [3, 9], [5]],
    )
    fit = BOTH.fit(claims)
    assert fit.adjusted.latest_diagonal().equals(claims.latest_diagonal())
    assert "closed count of origin 2021 is kept" in notes(fit)


def test_a_segment_that_cannot_be_adjusted_leaves_the_others_alone():
    rows = CLAIMS.select([0, 1]).to_long()
    rows.loc[rows["book"] == 0, ["reported", "closed"]] = 0
    book = pc.TriangleSet.from_long(
        rows, origin="origin", dev="dev", by="book", values=CLAIMS.names, cumulative=True
    )
    fit = BOTH.fit(book)
    assert "no reported claims" in fit.reasons[0]
    assert np.isnan(fit.totals.loc[0, "reserve"])
    alone = BOTH.fit(CLAIMS.select([1]).sum())
    assert fit.totals.loc[1, "reserve"] == pytest.approx(alone.totals["reserve"].item())


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({"settlement": None}, small(), "nothing to adjust"),
        ({"severity_trend": 5}, small(), "such as 0.05"),
        ({}, small()["paid"], "needs a TriangleSet"),
        ({}, pc.TriangleSet(paid=small()["paid"]), "needs 'reported', 'closed'"),
        ({}, small(closed=[[2, 8, 10], [3, None], [5]]), "do not end at the same age"),
        ({}, small(closed=[[-2, 8, 10], [3, 9], [5]]), "is negative"),
        ({}, small(reported=[[1, 1, 1], [1, 1], [1]]), "not swapped"),
        ({"method": pc.CapeCod()}, small(), "Adjusted paid: CapeCod needs"),
    ],
)
def test_refusals(settings, data, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.BerquistSherman(**settings).fit(data)
