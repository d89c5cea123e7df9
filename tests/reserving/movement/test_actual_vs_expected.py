"""Later data beside what a fit expected."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import SMALL, book, triangle
from support.valuations import NEXT, carried, random_claims

NO_FACTOR = [[0, 0, 0, 0], [0, 0, 0], [0, 0], [5]]


def notes(result):
    return " ".join(result.summary().notes)


@pytest.fixture(scope="module")
def taylor_ashe():
    return pc.datasets.load("taylor_ashe")


def test_a_year_on_by_hand():
    found = pc.ChainLadder().fit(triangle()).actual_vs_expected(triangle(NEXT))
    table = found.to_frame()
    assert list(table) == ["actual", "expected", "difference", "se", "z"]
    assert_allclose(table["actual"], [1, 14, 20, 80])
    assert_allclose(table["expected"], [0, 9.8, 28, 60])
    assert_allclose(found.totals.iloc[0], [115, 97.8, 17.2, np.nan, np.nan])
    assert "new origins, so they are left out: 2024" in notes(found)


def test_macks_errors_are_those_of_one_step(taylor_ashe):
    fit = pc.Mack().fit(earlier := taylor_ashe.as_at(2009))
    found, steps = fit.actual_vs_expected(taylor_ashe), fit.factors.iloc[-2::-1]
    latest = earlier.latest_diagonal().to_numpy()[1:]
    variances = steps["sigma"] ** 2 * latest + (steps["factor_se"] * latest) ** 2
    assert_allclose(found.to_frame()["se"], np.sqrt([0, *variances]))
    assert found.totals["z"].item() == pytest.approx(808_407.4 / np.sqrt(variances.sum()))
    assert "se of origin 2001 is zero" in notes(found)


def test_part_of_a_step_has_the_variance_of_a_branching_process(taylor_ashe):
    fit = pc.Mack().fit(taylor_ashe)
    row = fit.actual_vs_expected(carried(taylor_ashe, np.ones(10), 3)).to_frame().loc[2010]
    step, latest = fit.factors.iloc[0], 344_014
    part = row["expected"] / (latest * (step["factor"] - 1))
    growth = 1 + row["expected"] / latest
    variance = (
        part * growth / step["factor"] * step["sigma"] ** 2 * latest
        + (part * step["factor_se"] * latest) ** 2
    )
    assert row["se"] == pytest.approx(np.sqrt(variance))


@pytest.mark.parametrize(
    "method",
    [
        pc.Mack(tail=1.05),
        pc.GLMReserve(),
        pc.GLMReserve("gamma", formula="C(dev) + calendar"),
        pc.ODPBootstrap(draws=200, seed=1),
        pc.InflationAdjusted(pc.Mack(tail=1.05), past_inflation=0.02, future_inflation=0.06),
    ],
    ids=repr,
)
def test_a_years_total_is_the_first_cash_flow(taylor_ashe, method):
    fit = method.fit(taylor_ashe.as_at(2009))
    totals = fit.actual_vs_expected(taylor_ashe).totals
    assert_allclose(totals[["expected", "se"]].iloc[0], fit.cash_flows().iloc[0], rtol=1e-6)


@pytest.mark.parametrize(
    "method", [pc.Mack(), pc.GLMReserve(), pc.ODPBootstrap(draws=200, seed=1)], ids=repr
)
def test_after_the_whole_run_off_the_reserve_and_its_errors_were_expected(taylor_ashe, method):
    fit = method.fit(taylor_ashe)
    found = fit.actual_vs_expected(carried(taylor_ashe, np.ones(10), 120))
    for ours, theirs in [(found.to_frame(), fit.to_frame()), (found.totals, fit.totals)]:
        assert_allclose(ours[["expected", "se"]], theirs[["reserve", "se"]], rtol=1e-6)


@pytest.mark.parametrize("months", [3, 6, 18, 36])
def test_other_dates_follow_the_pattern_into_the_tail(months):
    fit = pc.ChainLadder(tail=1.1).fit(triangle())
    found = fit.actual_vs_expected(carried(triangle(), np.ones(4), months))
    ages = np.array([48, 36, 24, 12])
    shares = np.asarray(fit.pattern.at(ages + months)) - np.asarray(fit.pattern.at(ages))
    assert_allclose(found.predict(), fit.to_frame()["ultimate"] * shares)
    assert ("interpolated" in notes(found)) == ("any restatement" in notes(found)) == (months < 36)


def test_restated_history_is_kept_apart_from_what_emerged():
    changed = [NEXT[0], [100, 171, 200, 210], *NEXT[2:]]
    found = pc.ChainLadder().fit(triangle()).actual_vs_expected(triangle(changed))
    assert_allclose(found.to_frame()[["actual", "restated"]].loc[2021], [10, 4])
    assert "restates the history at origin 2021, development 2, 3." in notes(found)


def test_an_origin_with_no_later_value_is_not_taken_as_zero():
    fit = pc.ChainLadder().fit(triangle())
    found = fit.actual_vs_expected(triangle([NEXT[1], NEXT[2][:2], *NEXT[3:]], first_origin=2021))
    assert_allclose(found.to_frame()["actual"], [np.nan, 14, np.nan, 80])
    assert found.totals["expected"].item() == pytest.approx(69.8)
    assert "no value for origin 2020" in notes(found)
    assert "stops short of its valuation for origin 2022" in notes(found)


def test_a_failed_segment_gets_its_reason_and_the_others_go_on(tmp_path):
    fit = pc.Mack().fit(book(a=SMALL, b=NO_FACTOR))
    found = pickle.loads(pickle.dumps(fit.actual_vs_expected(book(b=NEXT, a=NEXT))))
    alone = pc.Mack().fit(triangle()).actual_vs_expected(triangle(NEXT))
    assert_allclose(found.to_frame().loc["a"].drop(columns="restated"), alone.to_frame())
    assert found.totals.loc["b", ["expected", "z"]].isna().all()
    assert found.notes.loc["b", "level"].iloc[0] == "no reserve"
    assert [bar.get_width() for bar in found.plot().axes[0].patches][-1] == pytest.approx(17.2)
    with pytest.raises(pc.PanelcredError, match=r"no difference to draw.*undefined"):
        found.plot("amounts", segment="b")
    found.to_excel(tmp_path / "next.xlsx")
    assert "Notes by segment" in pd.read_excel(tmp_path / "next.xlsx", None, engine="openpyxl")


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (triangle(), "nothing later than the fit"),
        (triangle().as_at(2022), "wrong order"),
        (triangle(NEXT, first_origin=2030), "2020 to 2023.*do not match"),
        (book(a=NEXT), "earlier data is a lone triangle"),
        (pc.ChainLadder().fit(triangle(NEXT)), "roll_forward takes a later fit"),
        (pc.TriangleSet(paid=triangle(NEXT), incurred=triangle(NEXT)), "Pick it"),
    ],
)
def test_data_that_does_not_follow_the_fit_is_refused(later, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.ChainLadder().fit(triangle()).actual_vs_expected(later)


@pytest.mark.parametrize("basis", ["paid", "incurred"])
@pytest.mark.parametrize("year", [2025, 2027])
def test_a_review_with_all_weight_on_one_method_expects_what_that_does(basis, year):
    claims, mack = random_claims(1), pc.Mack(tail=1.02)
    methods = {name: (name, mack) for name in claims.names}
    review = pc.Review(methods, weights={basis: 1}, errors=(basis, mack)).fit(claims.as_at(2024))
    table = review.actual_vs_expected(claims.as_at(year)).to_frame()
    own = review.fits[basis].actual_vs_expected(claims.as_at(year)).to_frame()
    assert_allclose(table[own.columns + "_incurred" * (basis == "incurred")], own)


def test_a_review_expects_its_cash_flows_and_in_the_end_all_its_ibnr():
    claims = random_claims(2).as_at(2025)
    methods = {"a": ("paid", pc.ChainLadder()), "b": ("incurred", pc.BornhuetterFerguson(0.9))}
    review = pc.Review(
        methods, overrides=[pc.Override(origin=2024, ultimate=2000, reason="Fire")]
    ).fit(claims)

    def expected(months):
        later = {name: carried(claims[name], np.ones(6), months) for name in claims.names}
        return review.actual_vs_expected(pc.TriangleSet(**later))

    assert expected(24).totals["expected"].item() == pytest.approx(
        review.cash_flows()["payment"][:2].sum()
    )
    assert_allclose(expected(360).to_frame()["expected_incurred"], review.to_frame()["ibnr"])


def test_a_review_says_what_it_cannot_compare():
    claims = random_claims(3)
    review = pc.Review({"a": ("paid", pc.ChainLadder())}).fit(claims.as_at(2024))
    found = review.actual_vs_expected(claims.as_at(2025))
    assert found.to_frame()["expected_incurred"].isna().all()
    assert "A method on incurred gives one" in notes(found)
    assert "no incurred triangle" in notes(review.actual_vs_expected(claims["paid"].as_at(2025)))


def test_a_review_says_when_its_errors_are_about_another_forecast():
    claims = random_claims(3)
    for paid, is_far in [(pc.ChainLadder(), False), (pc.BornhuetterFerguson(3.0), True)]:
        method = pc.Review({"a": ("paid", paid)}, errors=pc.Mack())
        found = method.fit(claims.as_at(2024)).actual_vs_expected(claims.as_at(2025))
        assert ("se is that of a method which expected" in notes(found)) == is_far


def test_a_poisson_cluster_expects_its_own_forecast():
    payments = triangle([[value // 2 for value in row] for row in SMALL])
    fit = pc.PoissonCluster(payments=payments, claim_mean=40, payment_sd=1.0).fit(triangle())
    found = fit.actual_vs_expected(triangle(NEXT))
    assert_allclose(found.to_frame()[["expected", "se"]], fit.forecast(1)[["amount", "amount_se"]])
    assert_allclose(found.totals[["expected", "se"]].iloc[0], fit.cash_flows().iloc[0])
