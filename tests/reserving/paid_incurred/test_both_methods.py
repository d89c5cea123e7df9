"""What the Munich chain ladder and case outstanding development share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.paid_incurred import cells_of, claims_of, kinds, published, schedule_p_claims

MCL = published("mcl")
each_method = pytest.mark.parametrize("method", [pc.MunichChainLadder(), pc.CaseOutstanding()])


@each_method
def test_every_real_segment_has_a_reason_or_its_own_reserve(method):
    book = schedule_p_claims()
    fit = method.fit(book)
    totals = fit.totals
    assert set(totals.index[~np.isfinite(totals["reserve"])]) == set(fit.reasons.index)
    whole = totals.dropna(subset="reserve")
    assert_allclose(whole["case"] + whole["ibnr"], whole["reserve"], atol=1e-6)
    is_large = whole["reserve"].abs() > 2 * (whole["latest"] + whole["case"]).abs()
    assert set(whole.index[is_large]) <= set(fit.notes.index)
    for label in whole.index[::120]:
        alone = method.fit(book.select([label]))
        assert_allclose(alone.totals.iloc[0], totals.loc[label])


@each_method
def test_the_unit_of_money_does_not_matter(method):
    book = schedule_p_claims()
    ours, theirs = (
        method.fit(pc.TriangleSet(**{name: book[name] * unit for name in book}))
        for unit in (1, 0.37)
    )
    assert_allclose(theirs.totals["reserve"], 0.37 * ours.totals["reserve"], rtol=1e-7, atol=1e-6)
    assert theirs.notes.index.equals(ours.notes.index)


@pytest.mark.parametrize(
    "method",
    [
        pc.MunichChainLadder(paid=pc.ChainLadder(tail=1.1)),
        pc.CaseOutstanding(tail_paid_to_case=1.2),
        pc.CaseOutstanding(tail_decay=0),
        pc.Additive(trend=0.03, tail=1.1),
    ],
    ids=repr,
)
def test_a_young_segment_pays_its_tail_when_it_would_alone(method):
    rows = MCL.to_long().assign(premium=9000.0)
    young = rows[rows["origin"].astype(int) > 2003]
    both = pd.concat([rows.assign(line="old"), young.assign(line="young")])
    layout = {"origin": "origin", "dev": "dev", "values": MCL.names, "exposure": "premium"}
    alone, book = (
        method.fit(claims if method.takes_set else claims["paid"])
        for claims in (
            pc.TriangleSet.from_long(young, cumulative=True, **layout),
            pc.TriangleSet.from_long(both, cumulative=True, by="line", **layout),
        )
    )
    assert_allclose(book.totals.loc["young"], alone.totals.iloc[0])
    expected, found = alone.cash_flows()["payment"], book.cash_flows()["payment"]["young"]
    assert_allclose(found[:4], expected[:4])
    assert_allclose(book.to_pattern().at([12, 48]).loc["young"], alone.to_pattern().at([12, 48]))
    assert set(alone.notes["note"]) <= set(book.notes.loc["young", "note"])
    assert "no_case_history" not in kinds(book)


@each_method
def test_review_compare_and_backtest_use_its_figures(method):
    fit, earlier = method.fit(MCL), method.fit(MCL.as_at(2006))
    review = pc.Review({"own": method}).fit(MCL)
    assert_allclose(review.cash_flows()["payment"], fit.cash_flows()["payment"])
    both = pc.compare({"own": fit, "ladder": pc.ChainLadder().fit(MCL["paid"])})
    assert_allclose(both.to_frame()["reserve", "own"], fit.to_frame()["reserve"])
    test = pc.backtest({"own": method}, MCL, as_at=2006).to_frame()
    expected = earlier.actual_vs_expected(MCL).to_frame()
    assert test["estimate"].item() == pytest.approx(expected["expected"].iloc[1:].sum())
    steps = earlier.predict_incurred(cumulative=False)
    assert expected["expected_incurred"].loc[2006] == pytest.approx(steps.loc[2006, 24])


def test_experience_is_the_new_case_reserve_at_the_old_cost():
    ratios = dict.fromkeys([12, 24, 36, 48, 60], 0.45)
    method = pc.CaseOutstanding(paid_to_case=ratios, case_to_case=ratios, tail_paid_to_case=1.2)
    for estimator in (method, pc.Review({"own": method})):
        moves = pc.roll_forward(estimator.fit(MCL.as_at(2006)), estimator.fit(MCL)).to_frame()
        earlier = method.fit(MCL.as_at(2006)).factors["to_ultimate"]
        case = (MCL["incurred"] - MCL["paid"]).latest_diagonal().loc[2002:2006]
        kept = (moves["closing"] - moves["changed_assumptions"]).loc[2002:2006]
        assert_allclose(kept, case * earlier.to_numpy()[:0:-1])


def test_munich_experience_is_the_new_diagonal_under_the_old_parameters():
    method = pc.MunichChainLadder(damp=False)
    earlier = method.fit(MCL.as_at(2006))
    paid, incurred = MCL.latest_diagonal().loc[2006]
    to_date, (on_paid, on_incurred) = paid, earlier.lambdas.iloc[0, :2]
    for one in earlier.factors.iloc[1:-1].itertuples():
        up = on_paid * one.sigma_paid / one.rho_paid * (incurred / paid - 1 / one.q)
        down = on_incurred * one.sigma_incurred / one.rho_incurred * (paid / incurred - one.q)
        paid, incurred = paid * (one.factor_paid + up), incurred * (one.factor_incurred + down)
    moves = pc.roll_forward(earlier, method.fit(MCL)).to_frame().loc[2006]
    assert moves["closing"] - moves["changed_assumptions"] == pytest.approx(paid - to_date)


@each_method
def test_the_grain_only_changes_the_labels(method):
    rows = MCL.to_long()
    origin, age = rows.iloc[:, 0], rows.iloc[:, 1]
    quarters = [pd.Period("2001Q1") + int(year - 2001) for year in origin]
    quarterly = pc.TriangleSet.from_long(
        rows.assign(quarter=quarters, months=age // 4),
        origin="quarter",
        dev="months",
        values=["paid", "incurred"],
        cumulative=True,
    )
    assert_allclose(method.fit(quarterly).totals, method.fit(MCL).totals)


@each_method
def test_gaps_in_one_triangle(method):
    paid, incurred = cells_of(MCL)
    incurred[1, 2] = np.nan
    assert "missing_incurred" in kinds(method.fit(claims_of(paid, incurred)))
    incurred[4, 2] = np.nan
    with pytest.raises(pc.PanelcredError, match="origin 2005 are not at the same age"):
        method.fit(claims_of(paid, incurred))


@each_method
@pytest.mark.parametrize("year", [2001, 2002, 2003])
def test_the_smallest_triangles(method, year):
    fit = method.fit(MCL.as_at(year))
    assert np.isfinite(fit.totals["reserve"].item())
    assert fit.summary().notes


@each_method
def test_it_needs_both_triangles(method):
    with pytest.raises(pc.PanelcredError, match="needs a TriangleSet"):
        method.fit(MCL["paid"])
    with pytest.raises(pc.PanelcredError, match="needs 'incurred'"):
        method.fit(pc.TriangleSet(paid=MCL["paid"]))
    with pytest.raises(pc.PanelcredError, match="Leave over_paid out"):
        method.fit(MCL).over_paid(MCL["paid"])
