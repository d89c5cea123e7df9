"""What every reserving result offers, on triangles that can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from panelcred.reserving.base.remarks import Remark, summary_notes
from support.small_triangles import SMALL, book, table, triangle

DOUBLE = [[2 * value for value in row] for row in SMALL]
NO_FACTOR = [[0, 0, 0, 0], [0, 0, 0], [0, 0], [5]]
FALLING = [[100, 90, 85, 84], [100, 80, 78], [100, 95], [100]]
PAYMENTS = np.array([9.8 + 28 + 60, 9.4 + 28, 9.4])


@pytest.fixture(scope="module")
def fit():
    return pc.Mack().fit(triangle())


def test_predict_completes_the_triangle(fit):
    assert_allclose(fit.predict().loc[2023], [100, 160, 188, 197.4])
    assert_allclose(fit.predict(cumulative=False).loc[2022], [100, 60, 28, 9.4])
    with_tail = pc.ChainLadder(tail=1.1).fit(triangle()).predict(cumulative=False)
    assert_allclose(with_tail["tail"], [18.9, 20.58, 19.74, 19.74])


@pytest.mark.parametrize(
    ("discount", "timing", "factors"),
    [
        (0.05, 0.5, [1.05**-0.5, 1.05**-1.5, 1.05**-2.5]),
        (-0.01, 0, [1, 1 / 0.99, 0.99**-2]),
        ([0.02, 0.04], 1, [1 / 1.02, 1.04**-2, 1.04**-3]),
        (pd.Series({1: 0.02, 2: 0.04}), 1, [1 / 1.02, 1.04**-2, 1.04**-3]),
    ],
)
def test_cash_flows_are_discounted(fit, discount, timing, factors):
    flows = fit.cash_flows(discount, timing=timing)
    assert list(flows.index) == [2024, 2025, 2026]
    assert_allclose(flows["payment"], PAYMENTS)
    assert_allclose(flows["present_value"], PAYMENTS * factors)


def test_quarters_are_discounted_at_the_yearly_rate():
    frame = table(SMALL).set_axis(pd.period_range("2023Q1", periods=4, freq="Q"))
    flows = pc.ChainLadder().fit(pc.Triangle.from_wide(frame, cumulative=True)).cash_flows(0.1)
    assert list(map(str, flows.index)) == ["2024Q1", "2024Q2", "2024Q3"]
    assert_allclose(flows["discount_factor"], 1.1 ** -(np.array([1, 3, 5]) / 8))


def test_cash_flows_add_up_to_the_reserve():
    fit = pc.Mack(tail=1.1, tail_decay=0).fit(book(a=SMALL, b=NO_FACTOR))
    payments = fit.cash_flows()["payment"]
    assert_allclose(payments["a"], np.add([*PAYMENTS, 0], [18.9, 20.58, 19.74, 19.74]))
    assert payments["a"].sum() == pytest.approx(fit.totals.loc["a", "reserve"])
    assert payments["b"].isna().all()
    assert pc.Mack().fit(triangle([[1, 2]])).cash_flows(0.03).empty


@pytest.mark.parametrize(
    "discount",
    [3, "3%", [], [0.01, np.nan], [[0.01], [0.02]], {1: 0.01}, pd.Series({1: 0.01, 5: 0.02})],
)
def test_a_curve_that_could_be_misread_is_refused(fit, discount):
    with pytest.raises(pc.PanelcredError, match="discount"):
        fit.cash_flows(discount)


def test_quantiles_are_those_of_scipy(fit):
    mean, se = fit.totals.loc["total", ["reserve", "se"]]
    spread = 1 + (se / mean) ** 2
    laws = {
        "normal": stats.norm(mean, se),
        "lognormal": stats.lognorm(np.sqrt(np.log(spread)), scale=mean / np.sqrt(spread)),
        "gamma": stats.gamma((mean / se) ** 2, scale=se**2 / mean),
    }
    for name, law in laws.items():
        assert_allclose([law.mean(), law.std()], [mean, se])
        found = fit.quantile([0.995, 0.05], distribution=name)
        assert_allclose(found.loc["total"], law.ppf([0.995, 0.05]))
        assert found.columns.name == f"{name} quantile"


def test_quantiles_that_do_not_exist(fit):
    with pytest.raises(pc.PanelcredError, match="below 1, not 95"):
        fit.quantile(95)
    with pytest.raises(pc.PanelcredError, match="no standard error"):
        pc.ChainLadder().fit(triangle()).quantile(0.5)
    with pytest.raises(pc.PanelcredError, match="needs a positive mean"):
        pc.Mack().fit(triangle(FALLING)).quantile(0.5, distribution="gamma")
    mixed = pc.Mack().fit(book(a=SMALL, b=FALLING, c=NO_FACTOR))
    assert list(mixed.quantile(0.5, distribution="gamma")[0.5].isna()) == [False, True, True]


@pytest.mark.parametrize(
    "paid", [triangle(), [189, 196, 160, 100], {2023: 100, 2022: 160, 2021: 196, 2020: 189}]
)
def test_over_paid_adds_the_case_reserves(paid):
    incurred = pc.Mack().fit(triangle(DOUBLE))
    over = incurred.over_paid(paid)
    assert_allclose(over.to_frame()["reserve"], [189, 215.6, 234.8, 294.8])
    assert_allclose(over.to_frame()[["ibnr", "se"]], incurred.to_frame()[["reserve", "se"]])
    assert_allclose(over.quantile(0.9), incurred.quantile(0.9) + 645)
    assert over.notes.empty
    with pytest.raises(pc.PanelcredError, match="Fit the paid triangle"):
        over.cash_flows()


def test_a_total_paid_gives_only_a_total_reserve(fit):
    over = fit.over_paid(600)
    assert over.totals.loc["total", "reserve"] == pytest.approx(189.6)
    assert over.to_frame()["reserve"].isna().all()
    assert "Only the total paid" in repr(over)


def test_doubtful_paid_amounts_are_remarked_on(fit):
    stale = triangle([[90, 140, 170, 180], [90, 150, None], [90, 170], [90]])
    older, above = fit.over_paid(stale).notes["note"]
    assert "paid value of origin 2021 is older" in older
    assert "above incurred for origin 2022" in above
    assert "total paid is above" in repr(fit.over_paid(700))
    assert fit.over_paid(stale).over_paid(600).notes.empty


def test_paid_must_match_the_incurred_triangle(fit):
    with pytest.raises(pc.PanelcredError, match="valued at 2022-12-31"):
        fit.over_paid(triangle().as_at(2022))
    with pytest.raises(pc.PanelcredError, match="no amount for origin 2021"):
        fit.over_paid({2020: 1})
    incurred = pc.Mack().fit(book(a=DOUBLE, b=SMALL))
    with pytest.raises(pc.PanelcredError, match="In a book"):
        incurred.over_paid(triangle())
    assert list(incurred.over_paid(book(b=FALLING, a=SMALL)).totals["paid"]) == [645, 357]


def test_a_failed_segment_has_a_reason_and_is_not_summed():
    fit = pc.Mack().fit(book(a=SMALL, b=NO_FACTOR, c=DOUBLE))
    assert list(fit.reasons.index) == ["b"]
    assert fit.notes.loc["b"].to_dict() == {"level": "no reserve", "note": fit.reasons["b"]}
    summary = fit.summary()
    assert summary.facts["Segments"] == "3, 1 with no reserve"
    sums = summary.tables["Sums over the segments with a reserve"]
    assert_allclose(sums.loc["total"], [2, 1935, 2368.8, 433.8])


@pytest.mark.parametrize(
    ("place", "marked", "words"),
    [
        ("origin", [1], "origin 2002"),
        ("origin", [0, 1, 2, 3, 5], "origins 2001 to 2004, 2006"),
        ("origin", [0, 2, 4, 6, 8, 9], "origins 2001, 2003, 2005, 2007 and 2 more"),
        ("dev", [2, 3, 4], "development 3 to 5"),
        ("step", [0, 7, 8, 9], "development 1 to 2, 8 to ultimate (3 steps)"),
        ("link", [(0, 0), (2, 0)], "origins 2001, 2003, development 1 to 2"),
        (
            "cell",
            [(0, 0), (0, 1), (0, 2), (1, 1), (2, 2), (3, 3), (3, 4)],
            (
                "origin 2001, development 1 to 3; origin 2002, development 2; "
                "origin 2003, development 3; and 2 more cells"
            ),
        ),
    ],
)
def test_places_are_listed_compactly(place, marked, words):
    marks = np.zeros((1, 10, 10) if place in ("cell", "link") else (1, 10), dtype=bool)
    for at in marked:
        marks[0][at] = True
    assert (
        Remark("{}", marks, place).sentence(pc.datasets.load("taylor_ashe").arrays.axes, 0) == words
    )


@pytest.mark.parametrize(
    ("origins", "lead"),
    [
        ({0: 0, 1: 0, 2: 0}, ""),
        ({1: 0}, "Segment 'b': "),
        ({0: 0, 2: 0}, "2 segments ('a', 'c'): "),
        ({0: 0, 1: 0, 2: 3}, "3 segments, each with its own places. For example, segment 'a': "),
    ],
)
def test_a_books_note_says_whose_places_it_names(origins, lead):
    marks = np.zeros((3, 4), dtype=bool)
    marks[list(origins), list(origins.values())] = True
    notes = summary_notes(
        [Remark("{}", marks, "origin")], book(a=SMALL, b=SMALL, c=SMALL).arrays.axes
    )
    assert notes == [f"{lead}origin 2020"]


def test_a_segments_name_stays_text():
    html = pc.Mack().fit(book(**{"<b>x</b>": NO_FACTOR, "y": SMALL}))._repr_html_()
    assert "<b>" not in html
    assert html.count("&lt;b&gt;x&lt;/b&gt;") == 2


def test_two_segments_with_their_own_places_get_a_note_each():
    axes = book(a=SMALL, b=SMALL).arrays.axes
    notes = summary_notes([Remark("{}", np.eye(2, 4, dtype=bool), "origin")], axes)
    assert notes == ["Segment 'a': origin 2020", "Segment 'b': origin 2021"]
