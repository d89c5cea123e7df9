"""Patterns: their interpolation, how they are made and changed, and their use on triangles."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import panelcred as pc
from support.estimators import BOOK, CASES, LABELS, RESERVING
from support.lagged_claims import simulate, triangle_at, true_shares
from support.small_triangles import SMALL, book, schedule_p, triangle

PLAIN = pc.Pattern({12: 0.4, 24: 0.8, 36: 1.0})
BY_LINE = pc.Pattern(
    pd.DataFrame({12: [0.4, 0.2], 24: [0.8, 0.5], 36: [1, 0.9]}, pd.Index(["a", "b"], name="line"))
)
TAYLOR_ASHE = pc.datasets.load("taylor_ashe")
QUARTERS = np.arange(3, 121, 3)


@pytest.mark.parametrize("seed", range(20))
def test_it_is_exact_at_its_ages_and_stays_between_them(seed):
    rng = np.random.default_rng(seed)
    step = [12, 3, 6, 12][seed % 4]
    ages = rng.choice([3, 6, 12]) + step * np.r_[0, rng.choice([1, 1, 1, 3], 8).cumsum()]
    shares = np.sort(rng.uniform(0, 1, 9)) if seed % 2 else rng.uniform(0.85, 1.2, 9)
    shares = np.r_[(shares * np.minimum(ages / 12, 1))[:-1], 1]
    pattern = pc.Pattern(dict(zip(ages, shares, strict=True)))
    assert_array_equal(pattern.at(ages), shares)
    for low, high in zip([0, *ages], ages, strict=False):
        path = pattern.at(np.linspace(low, high, 25)).to_numpy()
        assert ((path - path[0]) * (path - path[-1]) <= 1e-12).all()
        if seed % 2:
            assert (np.diff(path) >= -1e-12).all()
    assert pattern.at([0, 1000]).tolist() == [0, 1]


def test_an_incurred_pattern_keeps_its_peak_at_every_grain():
    pattern = pc.Pattern({12: 0.8, 24: 1.3, 36: 1.04, 48: 1.0})
    for months in (12, 3, 1):
        shares = pattern.at(np.arange(80), origin_months=months)
        assert shares.max() == pytest.approx(1.3)
        assert (shares[24:] >= 1 - 1e-12).all()


@pytest.mark.parametrize(
    ("lag", "of_years", "of_quarters"),
    [
        (stats.expon(scale=6), 0.015, 0.03),
        (stats.expon(scale=18), 0.001, 0.002),
        (stats.gamma(2, scale=12), 0.005, 0.01),
    ],
)
def test_year_end_shares_give_those_of_a_known_lag(lag, of_years, of_quarters):
    ends = np.arange(12, 301, 12)
    pattern = pc.Pattern(dict(zip(ends, true_shares(lag, ends), strict=True)))
    assert_allclose(pattern.at(QUARTERS), true_shares(lag, QUARTERS), atol=of_years)
    assert_allclose(
        pattern.at(QUARTERS, origin_months=3), true_shares(lag, QUARTERS, 3), atol=of_quarters
    )


def test_quarters_add_up_to_their_year_in_both_directions():
    ends, lag = np.arange(3, 301, 3), stats.gamma(2, scale=12)
    quarterly = pc.Pattern(dict(zip(ends, true_shares(lag, ends, 3), strict=True)), origin_months=3)
    assert_allclose(quarterly.at(QUARTERS, origin_months=12), true_shares(lag, QUARTERS), atol=1e-6)
    for age in (12, 18, 24, 36):
        assert PLAIN.at(age - np.arange(0, 12, 3), origin_months=3).mean() == pytest.approx(
            PLAIN.at(age)
        )


def test_the_earned_share_is_of_the_claims_that_have_occurred():
    assert_allclose(PLAIN.at([3, 6, 18], earned=True), PLAIN.at([3, 6, 18]) * [4, 2, 1])
    assert PLAIN.at(6, earned=True) == pytest.approx(PLAIN.at(6, origin_months=6))


@pytest.mark.parametrize(
    "grains", [{}, {"dev_grain": "quarter"}, {"origin_grain": "quarter"}], ids=str
)
def test_a_year_end_pattern_finds_the_ultimates_of_simulated_claims_in_june(grains):
    rows = simulate(stats.expon(scale=15), 10, 400_000, seed=1)
    pattern = pc.ChainLadder().fit(triangle_at(rows, 108)).pattern
    june = triangle_at(rows, 114, **grains)
    expected = 10_000 if "origin_grain" in grains else 40_000
    for method in pc.ChainLadder(factors=pattern), pc.CapeCod(pattern=pattern):
        fit = method.fit(june.with_exposure(1))
        table = fit.to_frame()
        assert table["ultimate"].mean() == pytest.approx(expected, rel=0.005)
        poisson_error = expected / np.sqrt(table["latest"])
        assert (abs(table["ultimate"] - expected) < 3.5 * poisson_error).all()
        assert fit.notes["note"].str.contains("interpolated|converted").any()


@pytest.mark.parametrize("tail", [None, 1.05, 0.98, "exponential"])
@pytest.mark.parametrize(
    "data", [TAYLOR_ASHE, book(a=SMALL, b=[r[:3] for r in SMALL])], ids=["lone", "book"]
)
def test_a_fit_comes_back_from_its_pattern_with_the_timing_of_its_tail(data, tail):
    fit = pc.ChainLadder(tail=tail).fit(data)
    again = pc.ChainLadder(factors=pickle.loads(pickle.dumps(fit.pattern))).fit(data)
    pd.testing.assert_frame_equal(again.to_frame(), fit.to_frame())
    pd.testing.assert_frame_equal(again.cash_flows(), fit.cash_flows(), atol=1e-3)


def test_real_segments_come_back_and_stay_bounded_between_their_ages():
    fit = pc.ChainLadder(tail=1.02).fit(data := schedule_p())
    ends = np.arange(12, 121, 12)
    known = fit.pattern.at(ends).to_numpy()
    is_defined = np.isfinite(known).all(axis=1)
    again = pc.ChainLadder(factors=fit.pattern).fit(data).totals["reserve"]
    assert_allclose(again[is_defined], fit.totals["reserve"][is_defined], atol=1e-6)
    assert list(again.index[again.isna()]) == list(
        pc.ChainLadder(factors=fit.pattern).fit(data).reasons.index
    )
    known, middle = known[is_defined], fit.pattern.at(ends[1:] - 6).to_numpy()[is_defined]
    assert ((middle - known[:, :-1]) * (middle - known[:, 1:]) <= 1e-12).all()


@pytest.mark.parametrize("name", RESERVING)
def test_every_method_gives_a_pattern_that_another_can_use(name):
    pattern = CASES[name].estimator.fit(CASES[name].data).to_pattern()
    ladder = pc.ChainLadder().fit(BOOK).pattern
    without_tail = pattern.at([18, 30]).div(pattern.at(60), axis=0)
    assert_allclose(without_tail, ladder.at([18, 30]), atol=0.06)
    assert pc.CapeCod(pattern=pattern).fit(BOOK).reasons.empty


def test_a_segment_alone_equals_itself_in_a_book():
    method, ages = pc.ChainLadder(tail=1.1), np.arange(0, 150, 5)
    together = method.fit(book(a=SMALL, b=[row[:3] for row in SMALL])).pattern
    alone = method.fit(triangle([row[:3] for row in SMALL])).pattern
    for months in (12, 3):
        assert_allclose(
            together["b"].at(ages, origin_months=months), alone.at(ages, origin_months=months)
        )


def test_a_pattern_by_line_serves_each_company_of_that_line():
    companies = schedule_p().select(line=["wkcomp", "ppauto"])
    market = pc.ChainLadder().fit(companies.sum("line")).pattern
    fit = pc.ChainLadder(factors=market).fit(companies)
    alone = pc.ChainLadder(factors=market["wkcomp"]).fit(companies["wkcomp", 86])
    assert_allclose(fit.totals.loc[("wkcomp", 86)], alone.totals.iloc[0])


def test_ages_beyond_a_short_triangle_become_its_tail():
    fit = pc.ChainLadder(factors=PLAIN).fit(triangle([[40]]))
    assert_allclose(fit.cash_flows()["payment"], [40, 20])
    longer = pc.BornhuetterFerguson(1, pattern=pc.Pattern({12: 0.6}, tail_decay=0.25))
    fit = longer.fit(triangle(exposure=100))
    assert_allclose(fit.to_frame()["developed"], 1 - 0.4 * 0.25 ** np.arange(4)[::-1])
    assert fit.notes["note"].str.contains("timing of its tail").any()


def test_no_estimate_stands_in_for_a_factor_that_the_pattern_lacks():
    late = pc.Pattern({12: 0, 24: 0.5, 36: 1})
    with pytest.raises(pc.PanelcredError, match="pattern has no factor"):
        pc.ChainLadder(factors=late).fit(triangle())


def test_the_reason_for_a_refused_tail_goes_with_the_pattern():
    data = book(a=SMALL, b=[[10, 11, 13, 17], [10, 11, 13], [10, 11], [10]])
    pattern = pc.ChainLadder(tail="exponential").fit(data).pattern
    assert "No exponential tail" in pc.ChainLadder(factors=pattern).fit(data).reasons["b"]
    assert "b: No exponential tail" in pattern.summary().notes[0]


def test_ages_that_may_count_years_are_queried():
    slow = pc.Pattern({age: age / 15 for age in range(1, 16)})
    notes = pc.ChainLadder(factors=slow).fit(triangle()).notes["note"]
    assert notes.str.contains("read as months").any()


def test_factors_make_shares():
    table = pc.Pattern.from_factors({12: 2.0, 24: 1.25}, tail=1.25, tail_decay=0).to_frame()
    assert table.index.tolist() == [12, 24, 36, 48]
    assert_allclose(table["developed"], [0.32, 0.64, 0.8, 1])
    assert_allclose(table["factor"], [2, 1.25, 1.25, 1])
    assert_allclose(table["increment"], [0.32, 0.32, 0.16, 0.2])


def test_a_tail_extends_a_pattern_as_it_does_a_fit():
    extended = pc.ChainLadder().fit(TAYLOR_ASHE).pattern.extend(1.05, tail_decay=0.7)
    fitted = pc.ChainLadder(tail=1.05, tail_decay=0.7).fit(TAYLOR_ASHE).pattern
    pd.testing.assert_frame_equal(extended.to_frame(), fitted.to_frame())
    assert_allclose(fitted.extend(1.0).at(120), 1)


def test_a_benchmark_takes_over_after_an_age():
    benchmark = pc.Pattern({12: 0.1, 24: 0.5, 36: 0.8, 48: 1.0})
    assert_allclose(PLAIN.extend(benchmark).to_frame()["factor"], [2, 1.25, 1.25, 1])
    assert_allclose(PLAIN.extend(benchmark, after=24).to_frame()["factor"], [2, 1.6, 1.25, 1])


def test_a_blend_averages_the_shares_by_segment():
    blend = PLAIN.blend(BY_LINE, 0.25)
    assert_allclose(blend.at([12, 36, 48]), [[0.4, 1, 1], [0.35, 0.975, 0.9875]])
    assert_allclose(PLAIN.blend(BY_LINE, 1).at(QUARTERS), BY_LINE.at(QUARTERS))
    quarterly = pc.Pattern({3: 0.5, 6: 1.0}, origin_months=3)
    assert PLAIN.blend(quarterly, 0.5).at(12) == pytest.approx((0.4 + 3.5 / 4) / 2)


def test_it_is_shown_with_its_labels_as_text(tmp_path):
    pattern = pc.ChainLadder(tail=1.1).fit(BOOK).pattern
    assert "<b>x" not in pattern._repr_html_()
    assert len(pattern.plot().axes[0].get_legend().get_texts()) == len(LABELS)
    assert_allclose(pattern.plot(segment="z").axes[0].lines[3].get_ydata()[-1], 1 / 1.1)
    pattern.to_excel(path := tmp_path / "pattern.xlsx")
    assert len(pd.read_excel(path, "By age in months", engine="openpyxl")) >= 20
    assert repr(pc.ChainLadder(factors=PLAIN)) == "ChainLadder(factors=<Pattern: 12 to 36 months>)"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pc.Pattern([0.4, 1]), "by age in months"),
        (lambda: pc.Pattern({}), "empty"),
        (lambda: pc.Pattern({1: 0.4, 2: 0.8, 3: 1}), "Count the ages in months"),
        (lambda: pc.Pattern({3: 0.5, 6: 0.9, 12: 1}), "set origin_months"),
        (lambda: pc.Pattern({12: 40, 24: 100}), "such as 0.4"),
        (lambda: pc.Pattern({12: 0.5, 24: 0.3, 36: 0.2}), "not increments"),
        (lambda: pc.Pattern({12: np.nan, 24: 1}), "at age 12"),
        (lambda: pc.Pattern({12: 0.4, "12": 0.5}), "twice"),
        (lambda: pc.Pattern({12: 1}, origin_months=5), "origin_months"),
        (lambda: pc.Pattern({12: 1}, tail_decay=0.5), "no tail"),
        (lambda: pc.Pattern(pd.DataFrame({12: [1.0]})), "named"),
        (lambda: pc.Pattern.from_factors({12: 0}), "A factor"),
        (lambda: PLAIN.at([-1]), "An age"),
        (lambda: PLAIN.blend(PLAIN, 30), "from 0 to 1"),
        (lambda: PLAIN.blend({12: 1}, 0.3), "must be a Pattern"),
        (lambda: PLAIN.extend(1.05, after=2), "after"),
        (lambda: PLAIN["developed"], "to_frame"),
        (lambda: pc.ChainLadder(factors=BY_LINE).fit(triangle()), "Pick one"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pc.PanelcredError, match=message):
        attempt()


def test_a_backtest_refuses_a_pattern_that_was_fitted_to_later_data():
    triangle = pc.datasets.load("taylor_ashe").with_exposure(8e6)
    late, early = (pc.ChainLadder().fit(triangle.as_at(year)).pattern for year in (2009, 2008))
    given = pc.Pattern({12: 0.1, 24: 0.5, 36: 1.0})
    for pattern in (late, late.extend(1.1), given.extend(late), early.blend(late, 0.2)):
        for method in (pc.ChainLadder(factors=pattern), pc.CapeCod(pattern=pattern)):
            with pytest.raises(pc.PanelcredError, match="fitted as at 2009-12-31, after"):
                pc.backtest(method, triangle, as_at=2008)
    methods = {"own": pc.ChainLadder(), "early": pc.ChainLadder(factors=early)}
    own, again = pc.backtest(methods, triangle, as_at=2008).to_frame()["estimate"]
    assert again == pytest.approx(own)


def test_a_fits_table_of_factors_is_pointed_to_its_pattern():
    factors = pc.ChainLadder().fit(pc.datasets.load("taylor_ashe")).factors
    with pytest.raises(pc.PanelcredError, match=r"use fit\.pattern"):
        pc.Pattern.from_factors(factors)
