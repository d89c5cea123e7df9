"""A review: its selection, weights, overrides, payments, errors and remarks."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc

NAN = np.nan
LADDERS = {"paid": ("paid", pc.ChainLadder()), "incurred": ("incurred", pc.ChainLadder())}
LAYOUT = {"origin": "origin", "values": {"paid": "paid", "incurred": "incurred"}}


def small(paid=None, incurred=None):
    """Paid factors are 2 and 1.25, so the shares are 0.4, 0.8 and 1. Incurred are 1.25 and 1."""
    cells = {
        "paid": paid or [[40, 80, 100], [48, 96, NAN], [60, NAN, NAN]],
        "incurred": incurred or [[88, 110, 110], [104, 130, NAN], [128, NAN, NAN]],
    }
    tables = {
        name: pd.DataFrame(rows, [2021, 2022, 2023], [1, 2, 3]) for name, rows in cells.items()
    }
    triangles = {name: pc.Triangle.from_wide(one, cumulative=True) for name, one in tables.items()}
    return pc.TriangleSet(**triangles).with_exposure(200)


def simulated_rows(months=12, n=6):
    rng = np.random.default_rng(5)
    origins = pd.period_range("2018", periods=n, freq={12: "Y", 3: "Q"}[months])
    cells = pd.MultiIndex.from_product(
        [["b", "a", "c"], range(n), range(1, n + 1)], names=["line", "at", "dev"]
    )
    rows = cells.to_frame(index=False).query(f"at + dev <= {n}")
    steps = pd.Series(rng.gamma(30, 10 * 0.6 ** rows["dev"]), rows.index)
    paid = steps.groupby([rows["line"], rows["at"]]).cumsum()
    case = rng.gamma(30, 15 * 0.6 ** rows["dev"])
    labels = origins.year if months == 12 else origins
    return rows.assign(origin=labels[rows["at"]], paid=paid, incurred=paid + case, premium=700.0)


def build(rows, by="line"):
    return pc.TriangleSet.from_long(
        rows, dev="dev", cumulative=True, by=by, exposure="premium", **LAYOUT
    )


ROWS = simulated_rows()
BOOK = build(ROWS)


def notes(fit):
    return " ".join(fit.notes["note"])


def override(**settings):
    return pc.Override(**{"origin": 2023, "ultimate": 200, "reason": "A large claim", **settings})


def test_the_selection_matches_chainladder():
    # VotingChainladder of chainladder 0.10.1, on Friedland's US industry auto data.
    rows = pd.read_csv(Path(__file__).parents[2] / "reference/methods/us_industry_auto.csv")
    claims = pc.TriangleSet.from_long(
        rows, dev="age", cumulative=True, exposure="exposure", **LAYOUT
    )
    methods = {"cl": pc.ChainLadder(), "bf": pc.BornhuetterFerguson(0.7), "cc": pc.CapeCod()}
    weights = [[1, 0, 0]] * 4 + [[0.5, 0.25, 0.25]] * 3 + [[0, 1, 1]] * 2 + [[0, 1, 0]]
    review = pc.Review(
        {name: ("incurred", method) for name, method in methods.items()},
        weights=pd.DataFrame(weights, range(1998, 2008), list(methods)),
    ).fit(claims)
    expected = [47742304.0, 51204671.27, 54889952.77, 56443033.8, 58885980.09]
    expected += [58126169.84, 58215383.06, 59820109.37, 61201289.74, 64376762.93]
    assert_allclose(review.to_frame()["ultimate"], expected, rtol=0, atol=0.006)


def test_a_review_worked_by_hand():
    review = pc.Review(LADDERS).fit(small())
    table = review.to_frame()
    assert_allclose(review.ultimates, [[100, 110], [120, 130], [150, 160]])
    assert_allclose(table["ultimate"], [105, 125, 155])
    assert_allclose(table["case"], [10, 34, 68])
    assert_allclose(table["ibnr"], [-5, -5, 27])
    assert_allclose(review.totals["loss_ratio"], 385 / 600)
    # 2021 has no pattern left, so its 5 are paid by halves. 2023 pays 95 as 0.4 to 0.2.
    payments = review.cash_flows()["payment"]
    assert_allclose(payments[:3], [2.5 + 29 + 95 * 2 / 3, 1.25 + 95 / 3, 0.625])
    assert "no payments for origin 2021, where 5 is still reserved" in notes(review)
    assert "origins 2021, 2022 is below incurred by 10" in notes(review)
    assert_allclose(review.pattern.at([12, 24, 36]), [0.4, 0.8, 1])


@pytest.mark.parametrize(
    "method",
    [
        pc.ChainLadder(tail="exponential"),
        pc.BornhuetterFerguson(0.7, pattern=pc.ChainLadder(tail=1.05, tail_decay=0.7)),
        pc.InflationAdjusted(pc.ChainLadder(), past_inflation=0.02, future_inflation=0.06),
        pc.Mack(tail=1.02),
    ],
    ids=lambda method: type(method).__name__,
)
def test_all_weight_on_one_method_gives_that_method(method):
    methods = {**LADDERS, "chosen": ("paid", method)}
    review = pc.Review(methods, weights={"chosen": 3}).fit(BOOK)
    alone = method.fit(BOOK["paid"])
    assert_allclose(review.to_frame()["reserve"], alone.to_frame()["reserve"])
    assert_allclose(review.predict(), alone.predict())
    assert_allclose(review.cash_flows()["payment"], alone.cash_flows()["payment"], atol=1e-9)
    on_incurred = pc.Review({**LADDERS, "chosen": ("incurred", method)}, weights={"chosen": 1})
    columns = ["paid", "ibnr", "reserve", "ultimate"]
    expected = method.fit(BOOK["incurred"]).over_paid(BOOK["paid"]).to_frame()[columns]
    assert_allclose(on_incurred.fit(BOOK).to_frame()[columns], expected)


@pytest.mark.parametrize("months", [12, 3])
def test_the_parts_add_up_and_a_segment_alone_equals_itself_in_a_book(months):
    rows = simulated_rows(months)
    book = build(rows)
    methods = {**LADDERS, "tail": ("paid", pc.ChainLadder(tail="exponential"))}
    index = book["paid"].latest_diagonal().index
    draws = np.random.default_rng(months).integers(0, 3, (len(index), 3)) + np.array([0, 0.1, 0])
    weights = pd.DataFrame(draws, index, list(methods))
    review = pc.Review(methods, weights=weights, errors=pc.Mack()).fit(book)
    table, flows = review.to_frame(), review.cash_flows(0.03)
    assert_allclose(review.weights, weights.div(weights.sum(axis=1), axis=0))
    assert_allclose((review.weights * review.ultimates).sum(axis=1), table["ultimate"])
    for one in (table, review.totals):
        assert_allclose(one["paid"] + one["case"] + one["ibnr"], one["ultimate"])
    assert_allclose(flows["payment"].groupby("line", sort=False).sum(), review.totals["reserve"])
    alone = pc.Review(methods, weights=weights.loc["a"], errors=pc.Mack())
    alone = alone.fit(build(rows.query("line == 'a'"), by=None))
    assert_allclose(alone.to_frame(), table.loc["a"])
    own = alone.cash_flows(0.03)
    assert_allclose(own, flows.loc["a"][: len(own)], atol=1e-9)


def test_with_no_paid_method_a_chain_ladder_times_the_payments():
    review = pc.Review({"incurred": LADDERS["incurred"]}, tail_decay=0).fit(small())
    assert_allclose(review.cash_flows()["payment"], [10 + 34 + 100 * 2 / 3, 100 / 3, 0])
    assert "plain chain ladder" in review.summary().facts["Paid pattern"]


def test_a_paid_tail_times_the_case_reserves_of_the_oldest_origin():
    methods = {**LADDERS, "paid": ("paid", pc.ChainLadder(tail=1.25, tail_decay=0))}
    review = pc.Review(methods, weights={"incurred": 1}).fit(small())
    # The shares are 0.32, 0.64, 0.8 and 1.
    expected = [10 + 34 * 16 / 36 + 100 * 32 / 68, 34 * 20 / 36 + 100 * 16 / 68, 100 * 20 / 68]
    assert_allclose(review.cash_flows()["payment"], expected)
    assert "gives no payments" not in notes(review)


def test_a_reserve_is_never_spread_by_steps_that_cancel():
    claims = small(paid=[[40, 80, 40.001], [48, 96, NAN], [60, NAN, NAN]])
    review = pc.Review(LADDERS, weights={"incurred": 1}).fit(claims)
    assert_allclose(review.predict(cumulative=False).loc[2023], [60, 100, 0, 0])


def test_an_ultimate_below_paid_is_a_recovery_with_a_note():
    review = pc.Review(LADDERS, overrides=[override(ultimate=30)]).fit(small())
    assert_allclose(review.predict(cumulative=False).loc[2023], [60, -20, -10, 0])
    assert "origin 2023 is below paid by 30" in notes(review)


def test_bases_that_disagree_widely_are_noted():
    high = small(incurred=[[176, 220, 220], [208, 260, NAN], [256, NAN, NAN]])
    assert "paid give a reserve of 114, and those on incurred 544" in notes(
        pc.Review(LADDERS).fit(high)
    )
    assert "disagree" not in notes(pc.Review(LADDERS).fit(small()))


def test_a_set_with_no_incurred_has_no_split():
    review = pc.Review({"paid": LADDERS["paid"]}).fit(pc.TriangleSet(paid=small()["paid"]))
    assert review.totals[["case", "ibnr"]].isna().all(axis=None)
    assert_allclose(review.totals["reserve"], 114)
    assert "case" not in review.summary().tables["Reserves"]


def test_a_method_that_takes_the_set_needs_no_basis():
    inner = pc.Review(LADDERS)
    review = pc.Review({"both": inner}).fit(BOOK)
    assert review.bases == {"both": None}
    assert_allclose(review.cash_flows(), inner.fit(BOOK).cash_flows(), atol=1e-9)


@pytest.mark.parametrize(
    ("weights", "on_paid", "note"),
    [
        ({"paid": {2021: 1}, "incurred": {2022: 1}}, [1, 0, 0], "carried forward"),
        ({"paid": 1, "incurred": {"2022": 3}}, [1, 0.25, 1], "one weight for all origins"),
        ({"paid": 1, "incurred": {2023: 1, 2024: 1}}, [1, 1, 0.5], "younger now"),
    ],
)
def test_origins_that_the_weights_do_not_list_are_noted(weights, on_paid, note):
    review = pc.Review(LADDERS, weights=weights).fit(small())
    assert_allclose(review.weights["paid"], on_paid)
    assert note in notes(review)


@pytest.mark.parametrize("valuation", [2021, 2022, 2023])
def test_weights_by_age_follow_the_latest_origins(valuation):
    weights = {"incurred": {24: 1}, "paid": {36: 1}}
    review = pc.Review(LADDERS, weights=weights, weights_by="age").fit(BOOK.as_at(valuation))
    assert list(review.weights.loc["a", "incurred"]) == [0] * (valuation - 2019) + [1, 1]
    assert "weights" not in notes(review)


def test_weights_by_age_serve_a_valuation_within_the_year():
    rows = simulated_rows(3, 10)
    claims = build(rows).coarsen(origin_grain="year")
    weights = {"incurred": {24: 1}, "paid": {36: 1}}
    review = pc.Review(LADDERS, weights=weights, weights_by="age").fit(claims)
    assert list(review.weights.loc["a", "incurred"]) == [0, 1, 1]  # at 30, 18 and 6 months


def test_weights_by_segment_and_their_own_table_are_accepted():
    table = pd.DataFrame({"paid": [1, 1, 0, 1], "incurred": [NAN, 3, 1, 1]}, list("abcx"))
    review = pc.Review(LADDERS, weights=table.rename_axis("line")).fit(BOOK)
    assert list(review.weights.xs(2020, level="origin")["paid"]) == [0.25, 1, 0]
    assert "segments that the book lacks, and those are not used: 'x'" in notes(review)
    again = pc.Review(LADDERS, weights=review.weights).fit(BOOK)
    assert_allclose(again.to_frame(), review.to_frame())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weights": {"payd": 1}}, "Did you mean 'paid'"),
        ({"weights": [1, 2]}, "must be a table"),
        ({"weights": {"paid": [1, 2, 3]}}, "is a list"),
        ({"weights": {"paid": -1}}, "at least 0"),
        ({"weights": {"paid": {2021: np.inf}}}, "at 2021"),
        ({"weights": {"paid": {2021: 1, 2023: 1}}}, "No method has weight for origin 2022"),
        ({"weights": {"paid": {2021: 1, "2021": 1}}}, "two ways"),
        ({"weights": {"paid": {12: 1}}}, "weights_by='age'"),
        ({"weights": pd.DataFrame({"paid": [1, 1, 1]})}, "numbered from 0"),
        ({"weights": {"paid": {1: 1, 2: 1}}, "weights_by": "age"}, "whole months"),
        ({"weights": {"paid": {2021: 1}}, "weights_by": "age"}, "An age in weights"),
        ({"overrides": [override(origin=2001)]}, "does not have"),
        ({"overrides": [override(origin=2024, as_at=2023)]}, "does not have"),
        ({"overrides": [override(), override(as_at=2023)]}, "Two overrides"),
        ({"overrides": [override(segment="a")]}, "no segments"),
        ({"overrides": {2023: 5}}, "pc.Override"),
        ({"errors": pc.ChainLadder()}, "standard error"),
        ({"methods": {"paid": pc.ChainLadder()}}, "needs its basis"),
        ({"methods": {"paid": ("closed", pc.ChainLadder())}}, "'paid' or 'incurred'"),
        ({"methods": {}}, "dict by name"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.Review(**{"methods": LADDERS, **settings}).fit(small())


def test_an_override_needs_a_reason_and_in_a_book_its_segment():
    with pytest.raises(pc.PanelcredError, match="needs a reason"):
        override(reason=" ")
    for segment, message in ((None, "needs its segment"), ("x", "names no segment")):
        with pytest.raises(pc.PanelcredError, match=message):
            pc.Review(LADDERS, overrides=[override(segment=segment)]).fit(BOOK)


def test_an_override_carries_its_reason_everywhere(tmp_path):
    overrides = [override(reason="=1+1"), override(origin=2021, ultimate=110, reason="Settled")]
    review = pc.Review({**LADDERS, "reason": LADDERS["paid"]}, overrides=overrides).fit(small())
    assert_allclose(review.to_frame()["ultimate"], [110, 370 / 3, 200])
    assert_allclose(review.overrides["change"], [110 - 310 / 3, 200 - 460 / 3])
    assert review.overrides["reason"].to_dict() == {2021: "Settled", 2023: "=1+1"}
    assert "Settled" in repr(review)
    review.to_excel(tmp_path / "review.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "review.xlsx")["Overrides"]
    assert [cell.data_type for row in sheet for cell in row if cell.value == "=1+1"] == ["s"]


def test_a_dated_override_holds_only_at_its_valuation():
    overrides = [override(origin=2022, as_at=2022), override()]
    method = pc.Review(LADDERS, overrides=overrides)
    earlier, later = method.fit(small().as_at(2022)), method.fit(small())
    assert (list(earlier.overrides.index), list(later.overrides.index)) == ([2022], [2023])
    assert "origin 2023 is not used, as that origin is later" in notes(earlier)
    assert "origin 2022 is not used, as it is for the valuation 2022" in notes(later)


def test_a_failed_method_matters_only_where_it_has_weight():
    is_lost = (ROWS["line"] == "a") & (ROWS["dev"] == 1) & (ROWS["origin"] < 2023)
    rows = ROWS.assign(paid=ROWS["paid"].mask(is_lost, 0.0))
    book, lone = build(rows), build(rows.query("line == 'a'"), by=None)
    review = pc.Review(LADDERS).fit(book)
    assert list(review.totals["reserve"].isna()) == [False, True, False]
    assert "Method 'paid' has weight but no ultimate" in review.reasons["a"]
    with pytest.raises(pc.PanelcredError, match="Method 'paid' has weight"):
        pc.Review(LADDERS).fit(lone)
    unweighted = pc.Review(LADDERS, weights={"incurred": 1}, errors=pc.Mack())
    in_book, alone = unweighted.fit(book), unweighted.fit(lone)
    expected = in_book.fits["incurred"].to_frame()["ultimate"]
    assert_allclose(in_book.to_frame()["ultimate"], expected)
    assert_allclose(alone.to_frame(), in_book.to_frame().loc["a"])
    assert_allclose(alone.cash_flows()["payment"].sum(), alone.totals["reserve"])
    assert "no weight" in notes(alone)
    assert "no weight" in notes(in_book)
    with pytest.raises(pc.PanelcredError, match="errors cannot be fitted"):
        alone.quantile(0.75)


def test_an_origin_with_only_one_of_paid_and_incurred_is_not_dropped():
    with pytest.raises(pc.PanelcredError, match="No paid value is known for origin 2023"):
        pc.Review(LADDERS).fit(small(paid=[[40, 80, 100], [48, 96, NAN], [NAN] * 3]))
    with pytest.raises(pc.PanelcredError, match="no ultimate for origin 2023"):
        pc.Review(LADDERS).fit(small(incurred=[[88, 110, 110], [104, 130, NAN], [NAN] * 3]))


@pytest.mark.parametrize(
    ("basis", "method"),
    [
        ("paid", pc.Mack()),
        ("incurred", pc.Mack()),
        ("paid", pc.ODPBootstrap(draws=200, seed=1, progress=False)),
    ],
)
def test_errors_keep_their_size_and_move_to_the_selection(basis, method):
    review, source = pc.Review(LADDERS, errors=(basis, method)).fit(BOOK), method.fit(BOOK[basis])
    assert_allclose(review.to_frame()["se"], source.to_frame()["se"])
    margins = [
        fit.quantile([0.1, 0.9]).sub(fit.totals["reserve"], axis=0) for fit in (review, source)
    ]
    assert_allclose(*margins)
    assert ("se" in review.cash_flows()) == (basis == "paid")
    assert "not rescaled" in review.summary().facts["Errors"]


def test_a_review_is_compared_with_a_method():
    both = pc.compare(
        {"review": pc.Review(LADDERS).fit(small()), "paid": pc.ChainLadder().fit(small()["paid"])}
    )
    assert_allclose(both.totals["difference"], -15)


def test_a_backtest_scores_the_payments_of_the_earlier_review():
    method = pc.Review(LADDERS, errors=pc.Mack(), overrides=[override(segment="a")])
    tests = {"review": method, "mack": ("paid", pc.Mack())}
    table = pc.backtest(tests, BOOK, as_at=2022, progress=False).to_frame()
    cells = method.fit(BOOK.as_at(2022)).predict(cumulative=False)
    expected = sum(cells[dev].xs(2024 - dev, level="origin") for dev in range(2, 6))
    assert_allclose(table["estimate"]["review"], expected)
    widths = table["upper"] - table["estimate"]
    assert_allclose(widths["review"], widths["mack"])


def test_a_backtest_refuses_an_override_that_may_be_hindsight():
    def estimates(**settings):
        method = pc.Review(LADDERS, overrides=[override(origin=2022, segment="a", **settings)])
        return pc.backtest(method, BOOK, as_at=2022, progress=False).to_frame()["estimate"]

    with pytest.raises(pc.PanelcredError, match="hindsight"):
        estimates()
    assert list(estimates(as_at=2022) != estimates(as_at=2023)) == [False, True, False]


def test_an_earned_part_is_not_averaged_with_a_whole_period():
    claims = build(simulated_rows(3, 10)).coarsen(origin_grain="year")
    earned = {name: (name, pc.EarnedPart(pc.ChainLadder())) for name in LADDERS}
    with pytest.raises(pc.PanelcredError, match="cannot be averaged"):
        pc.Review({**earned, "paid": LADDERS["paid"]}).fit(claims)
    found = notes(pc.Review(earned).fit(claims))
    assert "only for the claims that have occurred" in found
    assert "yet to occur included" not in found


def test_simulated_payments_move_to_the_selected_ones_before_they_are_discounted():
    bootstrap = pc.ODPBootstrap(draws=200, seed=1, progress=False)
    claims = BOOK.select(line="a")
    fits = pc.Review(LADDERS, errors=bootstrap).fit(claims), bootstrap.fit(claims["paid"])
    margins = [
        np.ravel(fit.distribution(discount=0.05).quantile(0.9))[-1]
        - fit.cash_flows(0.05)["present_value"].sum()
        for fit in fits
    ]
    assert_allclose(*margins)


def test_the_plot_of_methods_fills_those_with_weight():
    review = pc.Review(LADDERS, weights={"paid": 1, "incurred": {2023: 1}}).fit(small())
    lines = {line.get_label(): line.get_ydata() for line in review.plot("methods").axes[0].lines}
    assert_allclose(lines["selected"], [100, 120, 155])
    assert_allclose(lines["incurred"], [NAN, NAN, 160])
    with pytest.raises(pc.PanelcredError, match=r"fits\[name\]"):
        review.plot("residuals")


def test_every_segment_of_schedule_p_has_a_reserve_that_is_paid_or_a_reason():
    claims = build(pc.datasets.load("schedule_p"), by=["line", "company"]).as_at(2007)
    review = pc.Review({**LADDERS, "cape cod": ("incurred", pc.CapeCod())}).fit(claims)
    reserves = review.totals["reserve"]
    failed = np.any([fit.totals["ultimate"].isna() for fit in review.fits.values()], axis=0)
    assert list(reserves.index[failed]) == list(reserves.index[reserves.isna()])
    assert list(reserves.index[failed]) == list(review.reasons.index)
    paid = review.cash_flows()["payment"].groupby(["line", "company"], sort=False).sum(min_count=1)
    assert_allclose(paid, reserves, atol=1e-6)
    assert sum("Method" in note for note in review.summary().notes) <= 5


def test_the_table_leads_with_the_parts_of_the_reserve():
    table = pc.Review(LADDERS).fit(small()).to_frame()
    assert list(table)[:6] == ["paid", "case", "ibnr", "reserve", "ultimate", "se"]
    assert_allclose(table.iloc[-1, :5], [60, 68, 27, 95, 155])


def test_segments_drawn_together_give_the_sum_an_error():
    errors = pc.ODPBootstrap(draws=200, seed=1, together=True)
    summary = pc.Review(LADDERS, errors=errors).fit(BOOK).summary()
    sums = summary.tables["Sums over the segments with a reserve"]
    assert_allclose(sums.loc["total", "se"], errors.fit(BOOK["paid"]).draws().sum(axis=1).std())
    assert not any("no se" in note for note in summary.notes)
    apart = pc.Review(LADDERS, errors=pc.ODPBootstrap(draws=200, seed=1)).fit(BOOK).summary()
    assert any("no se" in note for note in apart.notes)


@pytest.mark.parametrize("basis", ["paid", "incurred"])
def test_errors_that_lack_the_tail_are_remarked_on(basis):
    claims, methods = BOOK.select(line="a"), {"ladder": (basis, pc.ChainLadder(tail=1.1))}
    review = pc.Review(methods, errors=(basis, pc.Mack())).fit(claims)
    assert f"{review.totals['ultimate'].iloc[0] / 11:.0f}" in notes(review)
    assert "has no tail" in notes(review)
    mended = pc.Review(methods, errors=(basis, pc.Mack(tail=1.1))).fit(claims)
    assert "has no tail" not in notes(mended)


def test_what_methods_and_reviews_share_is_stated_once():
    ladder = pc.ChainLadder(latest=3)
    method = pc.Review({"Paid": ("paid", ladder), "CC": ("paid", pc.CapeCod(pattern=ladder))})
    facts = (
        pc.compare({"old": method.fit(BOOK.as_at(2022)), "new": method.fit(BOOK)}).summary().facts
    )
    assert facts["Method 'CC'"].endswith("pattern: as 'Paid'")
    assert " ".join(facts.values()).count("latest 3") == 1


def test_an_override_with_no_date_is_never_carried_on_without_a_word():
    paid = pc.datasets.load("taylor_ashe")
    claims = pc.TriangleSet(paid=paid, incurred=paid * 1.1)
    for as_at, is_noted in ((None, True), (2010, False)):
        override = pc.Override(origin=2008, ultimate=7e6, reason="A large claim", as_at=as_at)
        fit = pc.Review({"paid": ("paid", pc.ChainLadder())}, overrides=[override]).fit(claims)
        assert fit.to_frame().loc[2008, "ultimate"] == pytest.approx(7e6)
        notes = " ".join(fit.summary().notes)
        assert ("Check that this is meant for origin 2008." in notes) is is_noted
