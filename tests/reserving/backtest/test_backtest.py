import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from support.small_triangles import SMALL, book, schedule_p, triangle

LINES = schedule_p(as_at=None).select(line=["medmal", "prodliab"])
SQUARE = [[100, 150, 180, 189], [100, 170, 196, 200], [100, 160, 190, 205], [100, 180, 220, 260]]


def test_scores_by_hand():
    other = [[*row[:-1], 189] for row in SQUARE]
    test = pc.backtest(pc.Mack(), book(a=SQUARE, b=other).with_exposure(250), as_at=2023)
    # Both have the reserve 144.6 and the error 20.0472, and then pay 209 and 111.
    margin = 20.0472 * stats.norm.ppf(0.95)
    misses = np.array([209 - 144.6 - margin, 144.6 - margin - 111])
    assert_allclose(test.to_frame()["error"], [-64.4, 33.6])
    assert_allclose(test.to_frame()["interval_score"], 2 * margin + 20 * misses, rtol=1e-4)
    scores = test.scores.loc["Mack"]
    assert_allclose(
        scores[["error", "total_error", "bias", "coverage"]], [0.049, 98, -30.8 / 320, 0]
    )


def test_unfinished_run_off_is_scored_on_the_cells_known_since():
    whole = pc.datasets.load("taylor_ashe")
    case = pc.backtest(pc.Mack(), whole, as_at=2009).to_frame().iloc[0]
    next_year = pc.Mack().fit(whole.as_at(2009)).cash_flows().iloc[0]
    paid = whole.incremental().to_frame()
    assert case.actual == sum(paid.loc[origin, 2011 - origin] for origin in range(2002, 2010))
    assert case.estimate == pytest.approx(next_year.payment)
    assert case.upper - case.estimate == pytest.approx(next_year.se * stats.norm.ppf(0.95))


def test_changing_the_later_cells_cannot_change_a_fit():
    rows = LINES.to_long()
    is_later = rows["origin"] + rows["dev"] > 2006
    noise = np.random.default_rng(0).normal(0, 1e4, len(rows))
    changed = pc.Triangle.from_long(
        rows.assign(
            value=rows["value"] + is_later * noise,
            exposure=rows["exposure"] + 99 * (rows["origin"] > 2005),
        ),
        origin="origin",
        dev="dev",
        value="value",
        cumulative=True,
        by=["line", "company"],
        exposure="exposure",
    )

    def run(data):
        methods = [
            pc.Mack(),
            pc.CredibleReserve(pool="line", benchmark=data),
            pc.CapeCod(pattern=pc.CredibleChainLadder(pool="line")),
        ]
        return pc.backtest(methods, data, as_at=2005).to_frame()

    before, after = run(LINES), run(changed)
    fitted = ["exposure", "estimate", "lower", "upper", "reason"]
    pd.testing.assert_frame_equal(before[fitted], after[fitted], check_exact=True)
    assert (before["actual"] != after["actual"]).all()


def test_methods_are_scored_on_the_same_cases():
    methods = {"<b>ladder</b>": pc.ChainLadder(), "credible": pc.CredibleReserve(pool="line")}
    test = pickle.loads(pickle.dumps(pc.backtest(methods, LINES, as_at=[2005, 2007])))
    table, scores = test.to_frame(), test.scores
    common = table["error"].unstack("method").dropna()
    assert scores["cases"].tolist() == [len(common)] * 2
    assert_allclose(scores["total_error"], common.abs().sum()[scores.index])
    assert scores["failed"].iloc[0] > 0 == scores["failed"].iloc[1]
    assert (table.loc[table["estimate"].isna(), "reason"] != "").all()
    for part in (test.scores_by_pool, test.scores_by_valuation):
        assert_allclose(
            part["total_error"].groupby("method").sum()[scores.index], scores["total_error"]
        )
    assert_allclose(test.predict()["credible"], table.loc["credible", "estimate"])
    assert "<b>ladder" not in test._repr_html_()
    curve = test.plot().axes[0].lines[-1].get_ydata()
    assert (np.diff(curve) >= 0).all()


def test_names_are_shown_as_text():
    test = pc.backtest(dict.fromkeys([1, ("a", 2), None], pc.Mack()), triangle(SQUARE), as_at=2023)
    assert test.scores.index.tolist() == ["1", "('a', 2)", "None"]


@pytest.mark.parametrize("name", ["method", "valuation"])
def test_by_column_cannot_take_a_name_of_the_tables(name):
    table = book(a=SQUARE, b=SQUARE).to_frame().rename_axis([name, "origin"])
    with pytest.raises(pc.PanelcredError, match=f"by column called '{name}'"):
        pc.backtest(pc.Mack(), pc.Triangle.from_wide(table, cumulative=True), as_at=2023)


def test_case_with_no_outcome_does_not_cost_the_others_their_intervals():
    whole = pc.datasets.load("taylor_ashe").to_frame()
    table = pd.concat({"open": whole, "closed": whole.iloc[:1]}, names=["name"])
    data = pc.Triangle.from_wide(table, cumulative=True)
    test = pc.backtest([pc.Mack(), pc.ODPBootstrap(draws=100, seed=1)], data, as_at=2008)
    cases = test.to_frame().droplevel("valuation")
    assert cases.xs("closed", level="name")[["lower", "upper"]].isna().all(axis=None)
    assert cases.xs("open", level="name")[["lower", "upper"]].notna().all(axis=None)
    assert test.scores.loc["Mack", "coverage"] == 1


def test_a_bootstraps_interval_for_part_of_a_reserve_matches_the_glms_error():
    triangle = pc.datasets.load("taylor_ashe")
    methods = {"boot": pc.ODPBootstrap(draws=4000, seed=1), "glm": pc.GLMReserve()}
    cases = pc.backtest(methods, triangle, as_at=2009).to_frame().droplevel([1, 2])
    # The oldest origin pays nothing within the ages seen, so the window is the next diagonal.
    se = methods["glm"].fit(triangle.as_at(2009)).cash_flows()["se"].iloc[0]
    lower, estimate, upper = cases.loc["boot", ["lower", "estimate", "upper"]]
    assert upper - lower == pytest.approx(2 * 1.645 * se, rel=0.05)
    assert (upper + lower) / 2 == pytest.approx(estimate, abs=0.2 * se)
    assert "no interval" in cases.loc["glm", "reason"]


def test_a_long_method_within_another_is_shown_by_its_name():
    ladder = pc.ChainLadder(average="simple", latest=5, tail=1.05)
    methods = {"ladder": ladder, "cape cod": pc.CapeCod(pattern=ladder)}
    test = pc.backtest(methods, pc.datasets.load("taylor_ashe").with_exposure(1e7), as_at=2009)
    assert test.summary().facts["Method 'cape cod'"] == "CapeCod(pattern=<method 'ladder'>)"


@pytest.mark.parametrize(
    ("estimators", "as_at", "message"),
    [
        (pc.Mack().fit(triangle()), 2022, "not yet fitted"),
        (pc.Mack(), 2023, "Nothing is known of what was paid after 2023"),
        ({1: pc.Mack(), "1": pc.Mack()}, 2022, "must differ from each other as text"),
        (pc.Mack(), [2022, 2022], "only once"),
        (pc.CapeCod(pattern=pc.Mack().fit(triangle())), 2022, "was fitted as at 2023-12-31"),
        (pc.CapeCod(), 2022, "'CapeCod' cannot be fitted as at 2022-12-31. CapeCod needs"),
    ],
    ids=range(6),
)
def test_refusals(estimators, as_at, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.backtest(estimators, triangle(SMALL), as_at=as_at)
