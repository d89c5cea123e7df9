"""A mixed reserve as a common result: its tables, errors and later valuations, and as a part."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.known_books import known_book

SQUARES = known_book(4, segments=12).claims
EARLIER, LATER = SQUARES.as_at(2016), SQUARES.as_at(2017)


@pytest.fixture(scope="module")
def fit():
    return pc.MixedReserve().fit(LATER)


@pytest.fixture(scope="module")
def earlier():
    return pc.MixedReserve().fit(EARLIER)


@pytest.fixture(scope="module")
def tailed():
    return pc.MixedReserve(tail=1.1).fit(LATER)


def test_a_set_splits_the_reserve_into_case_and_ibnr(fit):
    table, incurred = fit.to_frame(), LATER["incurred"].latest_diagonal()
    assert_allclose(table["case"], incurred - LATER["paid"].latest_diagonal())
    assert_allclose(table["ibnr"], table["ultimate"] - incurred, atol=1e-8)
    assert_allclose(table["loss_ratio"], table["ultimate"] / 2e4)
    sums = fit.summary().tables["Sums over the segments with a reserve"].loc["total"]
    assert_allclose(sums[["case", "ibnr"]], table[["case", "ibnr"]].sum())
    with pytest.raises(pc.PanelcredError, match="counted from what is paid"):
        fit.over_paid(LATER["paid"])


def test_a_segment_with_no_incurred_stays_in_the_sum_of_reserves():
    rows = LATER.to_long()
    rows.loc[rows["book"] == "s00", "incurred"] = np.nan
    layout = {"origin": "origin", "dev": "dev", "by": "book", "cumulative": True}
    fit = pc.MixedReserve().fit(
        pc.TriangleSet.from_long(rows, values=["paid", "incurred"], **layout)
    )
    assert fit.totals["case"].isna().tolist() == [True] + [False] * 11
    sums = fit.summary().tables["Sums over the segments with a reserve"].loc["total"]
    assert sums["reserve"] == pytest.approx(fit.totals["reserve"].sum())
    assert "case" not in sums


def test_cash_flows_sum_to_the_reserve_and_their_errors_bound_its_own(fit, tailed):
    flows = fit.cash_flows().groupby("book")
    assert_allclose(flows["payment"].sum(), fit.totals["reserve"])
    assert (flows["se"].max() < fit.totals["se"]).all()
    assert (flows["se"].sum() > fit.totals["se"]).all()
    flows = tailed.cash_flows()
    assert_allclose(flows["payment"].groupby("book").sum(), tailed.totals["reserve"])
    assert flows["se"].notna().all()


def test_the_quantiles_have_the_reserve_as_mean_and_the_se_as_deviation(fit):
    values = fit.quantile((np.arange(4000) + 0.5) / 4000)
    assert_allclose(values.mean(axis=1), fit.totals["reserve"], rtol=1e-3)
    assert_allclose(values.std(axis=1), fit.totals["se"], rtol=0.03)


def test_a_discount_shrinks_the_reserve_and_its_error(fit):
    plain, discounted = (
        fit.distribution(discount=rate, correlation=0.2).to_frame().loc[fit.totals.index]
        for rate in (0.0, 0.05)
    )
    assert_allclose(plain[["reserve", "se"]], fit.totals[["reserve", "se"]])
    assert_allclose(
        discounted["reserve"], fit.cash_flows(0.05)["present_value"].groupby("book").sum()
    )
    assert (discounted["se"] / plain["se"]).between(1.05**-6.5, 1.05**-0.5).all()


def test_residuals_are_standard_where_the_model_holds(fit):
    residuals, check = fit.residuals()["standardised"], fit.fit_check()
    assert len(residuals) > 0.95 * len(check)
    assert abs(residuals.mean()) < 0.15
    assert 0.8 < residuals.std() < 1.25
    assert_allclose(np.sign(residuals), np.sign(check["residual"][residuals.index]))
    assert check["fitted"].sum() == pytest.approx(check["observed"].sum(), rel=0.01)


def test_quarterly_residuals_are_on_the_scale_of_their_own_cells():
    paid = known_book(3, segments=6, years=4, months=3).claims.as_at(2013)["paid"]
    residuals = pc.MixedReserve().fit(paid).residuals()["standardised"]
    assert 0.9 < (residuals.abs() < 2).mean() < 0.99


def test_the_pattern_has_the_tail_and_serves_another_method(fit, tailed):
    assert_allclose(tailed.pattern.at([96]), 1 / 1.1)
    assert_allclose(fit.pattern.at([96]), 1)
    ladder = pc.ChainLadder(factors=fit.pattern).fit(LATER["paid"]).totals["reserve"]
    assert_allclose(ladder, fit.bridge()[["chain_ladder", "pattern"]].sum(axis=1), rtol=0.01)


def test_a_year_on_the_expected_payments_are_the_first_cash_flow(earlier):
    emerged = earlier.actual_vs_expected(LATER).totals
    first = earlier.cash_flows().xs(2017, level="calendar")
    assert_allclose(emerged[["expected", "se"]], first[["payment", "se"]])
    assert (emerged["z"].abs() < 3).all()


def test_part_of_a_year_has_more_than_its_share_of_the_noise():
    quarters = known_book(5, segments=12, years=6, months=3, premium=500.0).claims["paid"]
    fit = pc.MixedReserve().fit(quarters.as_at(2014).coarsen("year"))
    part, whole = (
        fit.actual_vs_expected(quarters.as_at(end).coarsen("year", "quarter")).totals
        for end in ("2015Q1", "2015Q4")
    )
    assert (part["se"] < whole["se"]).all()
    assert (part["se"] / part["expected"] > 1.1 * whole["se"] / whole["expected"]).all()


def test_a_roll_forward_adds_up(earlier, fit):
    moved = pc.roll_forward(earlier, fit).totals
    assert_allclose(moved["opening"], earlier.totals["reserve"])
    assert_allclose(moved.drop(columns="closing").sum(axis=1), fit.totals["reserve"])


def test_experience_is_what_a_refit_makes_of_a_surprise():
    method, rows = pc.MixedReserve(), LATER["paid"].to_long().assign(premium=2e4)
    before = method.fit(EARLIER["paid"])
    cell = (rows["book"] == "s00") & (rows["origin"] == 2015) & (rows["dev"] == 3)
    layout = {"origin": "origin", "dev": "dev", "by": "book", "exposure": "premium"}
    moves = []
    for extra in (0.0, 40.0):
        changed = rows.assign(value=rows["value"] + extra * cell).query("dev < 8")
        after = method.fit(pc.Triangle.from_long(changed, value="value", cumulative=True, **layout))
        moves.append(pc.roll_forward(before, after).to_frame().loc[("s00", 2015)])
    response = moves[1] - moves[0]
    assert response["experience"] > 0
    assert response["experience"] == pytest.approx(response["closing"], rel=0.5)


def test_no_inflation_leaves_a_roll_forward_as_it_is():
    method, books = (
        pc.MixedReserve(),
        [one["paid"].select(["s00", "s01"]) for one in (EARLIER, LATER)],
    )
    wrapped = pc.InflationAdjusted(method, past_inflation=0.0, future_inflation=0.0)
    plain, real = (pc.roll_forward(*map(one.fit, books)).totals for one in (method, wrapped))
    assert_allclose(real, plain, rtol=1e-6)


def test_a_review_takes_its_ultimates_errors_and_outlook(earlier):
    methods = {"mixed": pc.MixedReserve(), "incurred": ("incurred", pc.ChainLadder())}
    review = pc.Review(methods, weights={"mixed": 1}, errors=pc.MixedReserve()).fit(EARLIER)
    shown = ["case", "ibnr", "reserve", "se"]
    assert_allclose(review.totals[shown], earlier.totals[shown])
    assert_allclose(review.cash_flows(), earlier.cash_flows())
    assert_allclose(review.quantile([0.05, 0.95]), earlier.quantile([0.05, 0.95]))
    ours, theirs = (one.actual_vs_expected(LATER).totals for one in (review, earlier))
    assert_allclose(ours[["expected", "se"]], theirs[["expected", "se"]])


def test_it_is_compared_and_backtested_beside_other_methods(fit):
    table = pc.compare({"mixed": fit, "mack": pc.Mack().fit(LATER["paid"])}).to_frame()
    assert table[("reserve", "mixed")].sum() == pytest.approx(fit.totals["reserve"].sum())
    cases = pc.backtest({"mixed": pc.MixedReserve()}, SQUARES, as_at=2017).to_frame()
    assert_allclose(cases["estimate"], fit.totals["reserve"])
    assert_allclose(cases[["lower", "upper"]], fit.quantile([0.05, 0.95]))


@pytest.mark.parametrize("kind", ["residuals", "fit", "distribution", "development"])
def test_the_common_plots_are_drawn(tailed, kind):
    assert "s01" in tailed.plot(kind, segment="s01").get_suptitle()


def test_it_pickles_once_explained(fit):
    steps = fit.bridge()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).bridge(), steps)
