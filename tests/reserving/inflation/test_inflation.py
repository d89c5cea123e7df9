import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.reserving.inflation.estimator import InflationAdjusted
from support.small_triangles import SMALL, book, schedule_p, table, triangle

# Faculty and Institute of Actuaries, Actuarial Mathematics II, chapter 8.
PAID = [
    [786, 1410, 2216, 2440, 2519],
    [904, 1575, 2515, 2796],
    [995, 1814, 2880],
    [1220, 2142],
    [1182],
]
RATES = {1993: 0.051, 1994: 0.064, 1995: 0.073, 1996: 0.054}
COURSE = triangle(PAID, first_origin=1992, exposure=[3000, 3300, 3900, 4500, 4600])


def adjusted(method=None, data=COURSE, **settings):
    settings = {
        "past_inflation": None if "price_index" in settings else RATES,
        "future_inflation": 0.1,
    } | settings
    return InflationAdjusted(method or pc.ChainLadder(), **settings).fit(data)


def quarterly(as_at=None):
    """Pay 100 × 0.6 ** lag at constant prices, which rise 8% a year in 2021 and 2% in 2022."""
    prices = np.cumprod(np.repeat([1.08, 1.02], 4) ** 0.25)
    rows = [100 * 0.6 ** np.arange(8 - at) * prices[at:] for at in range(8)]
    frame = table(rows).set_axis(pd.period_range("2021Q1", periods=8, freq="Q"))
    return pc.Triangle.from_wide(frame, cumulative=False, as_at=as_at), prices


def test_course_example():
    # The notes print 5,129 from rounded factors; these are the same steps unrounded.
    fit = adjusted()
    assert_allclose(
        fit.to_frame()["reserve"], [0, 93.68571074, 426.6899755, 1811.649169, 2802.752519]
    )
    assert_allclose(
        fit.real.factors["factor"][:4], [1.733351379, 1.531943783, 1.094122093, 1.027311485]
    )
    assert_allclose(
        fit.predict().loc[1996], [1182, 2135.503463, 3454.231364, 3847.434113, 3984.752519]
    )
    assert fit.totals["inflation"].item() == pytest.approx(5134.777374 - 4403.723117)


def test_an_index_and_its_rates_agree():
    index = pd.Series({1992: 1.0} | {year: 1 + rate for year, rate in RATES.items()}).cumprod()
    for settings in ({"price_index": 80 * index}, {"past_inflation": index.pct_change()}):
        assert adjusted(**settings).totals["reserve"].item() == pytest.approx(5134.777374)


@pytest.mark.parametrize("future", [[0.1, 0.02], {1997: 0.1, 1998: 0.02}])
def test_the_last_future_rate_holds_and_reaches_the_tail(future):
    fit = adjusted(pc.ChainLadder(tail=1.05), future_inflation=future)
    expected = fit.real.cash_flows()["payment"] * 1.1 * 1.02 ** np.arange(18)
    assert_allclose(fit.cash_flows()["payment"], expected)
    assert "each year 0.5 times" in fit.summary().facts["Tail paid"]


@pytest.mark.parametrize(
    "method",
    [pc.Mack(tail=1.02), pc.GLMReserve(), pc.CapeCod(), pc.ODPBootstrap(draws=200, seed=1)],
    ids=repr,
)
def test_no_inflation_is_the_inner_method(method):
    fit, inner = adjusted(method, past_inflation=0, future_inflation=0), method.fit(COURSE)
    columns = ["ultimate", "reserve", "se"]
    assert_allclose(fit.to_frame()[columns], inner.to_frame()[columns], atol=1e-9)
    assert_allclose(fit.cash_flows(), inner.cash_flows())
    assert fit.notes.equals(inner.notes)
    if inner.totals["se"].notna().any():
        assert_allclose(fit.quantile(0.9), inner.quantile(0.9))


def test_mack_errors_are_those_of_the_inflated_sum():
    fit = adjusted(pc.Mack())
    steps, latest = fit.real.factors.iloc[:4], fit.real.to_frame()["latest"].to_numpy()
    factors, sigma, factor_se = steps[["factor", "sigma", "factor_se"]].to_numpy().T
    process, slopes = np.zeros(5), np.zeros((5, 4))
    for origin in range(1, 5):
        value = latest[origin]
        for step in range(4 - origin, 4):
            # What one more unit at the end of this step adds to the inflated payments.
            held, effect = 1.0, 1.1 ** (origin + step - 3)
            for later in range(step + 1, 4):
                effect += held * (factors[later] - 1) * 1.1 ** (origin + later - 3)
                held *= factors[later]
            process[origin] += sigma[step] ** 2 * value * effect**2
            slopes[origin, step] = value * effect * factor_se[step]
            value *= factors[step]
    assert_allclose(fit.to_frame()["se"] ** 2, process + (slopes**2).sum(axis=1))
    assert_allclose(fit.totals["se"] ** 2, process.sum() + (slopes.sum(axis=0) ** 2).sum())


def test_a_real_error_is_never_shown_as_nominal():
    fit = adjusted(pc.GLMReserve())
    assert fit.to_frame()["se"].isna().all()
    assert "latest prices only" in fit.reasons.item()
    assert_allclose(fit.cash_flows()["se"], fit.real.cash_flows()["se"] * 1.1 ** np.arange(1, 5))


def test_exposure_is_restated_unless_it_is_a_volume():
    to_1996 = [1.264691725, 1.203322288, 1.130942, 1.054, 1]
    assert_allclose(adjusted().real.triangle.exposure, COURSE.exposure * to_1996)
    assert_allclose(adjusted(restate_exposure=False).real.triangle.exposure, COURSE.exposure)


def test_quarters_take_yearly_rates_or_a_monthly_index():
    data, prices = quarterly()
    monthly = pd.Series(prices.repeat(3), pd.period_range("2021-01", periods=24, freq="M"))
    expected = sum(
        100 * 0.6**lag * prices[-1] * 1.05 ** ((origin + lag - 7) / 4)
        for origin in range(8)
        for lag in range(8 - origin, 8)
    )
    for past in ({"past_inflation": {2021: 0.08, 2022: 0.02}}, {"price_index": monthly}):
        assert_allclose(
            adjusted(data=data, future_inflation=0.05, **past).totals["reserve"], expected
        )


def test_a_backtest_reads_no_later_rate():
    methods = {
        "known": InflationAdjusted(pc.Mack(), past_inflation=RATES, future_inflation=0.1),
        "wild": InflationAdjusted(
            pc.Mack(), past_inflation=RATES | {1996: 0.9}, future_inflation=0.1
        ),
    }
    scores = pc.backtest(methods, COURSE, as_at=1995).to_frame()[["estimate", "lower"]]
    assert_allclose(scores.loc["known"], scores.loc["wild"], equal_nan=False)
    fit = adjusted(data=quarterly("2022Q2")[0], past_inflation={2021: 0.08, 2022: 0.9})
    assert fit.price_index["2022Q1"] == pytest.approx(1.08**-0.25)
    assert "has not ended" in repr(fit)


def test_gaps_and_overdue_cells_take_their_own_prices():
    rows = [[100, None, 180, 189], [100, 170, None], *SMALL[2:]]
    fit = adjusted(pc.ChainLadder(factors=[1.5, 1.2, 1.1]), triangle(rows), past_inflation=0.1)
    assert fit.real.triangle.to_frame().loc[2020, 3] == pytest.approx(133.1 + 48.4 + 44)
    assert_allclose(fit.to_frame().loc[2021, "reserve"], (121 + 77) * (0.2 + 0.12 * 1.1))
    assert "gap before origin 2020, development 3" in " ".join(fit.notes["note"])


def test_a_segment_is_the_same_alone_and_failures_stay_apart():
    fit = adjusted(
        pc.Mack(), book(a=SMALL, b=[[0, 5, 6, 7], [0, 1, 2], [0, 1], [3]]), past_inflation=0.05
    )
    assert_allclose(
        fit.to_frame().loc["a"], adjusted(pc.Mack(), triangle(), past_inflation=0.05).to_frame()
    )
    assert list(fit.reasons.index) == ["b"]
    whole = adjusted(pc.Mack(), schedule_p(), past_inflation=0.03)
    assert set(whole.totals.index[whole.totals["se"].isna()]) == set(whole.reasons.index)


def test_a_benchmark_carries_the_fit_to_later_ages():
    method, young = pc.CredibleChainLadder(benchmark=COURSE), triangle(SMALL[2:], first_origin=1995)
    fit = adjusted(method, young)
    assert_allclose(fit.cash_flows(), fit.real.cash_flows().mul(1.1 ** np.arange(1, 5), axis=0))
    assert "The benchmark is not restated" in repr(fit)


def test_it_serves_as_a_pattern():
    method = InflationAdjusted(pc.ChainLadder(), past_inflation=0, future_inflation=0)
    assert_allclose(pc.CapeCod(pattern=method).fit(COURSE).totals, pc.CapeCod().fit(COURSE).totals)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"past_inflation": {1993: 0.05, 1996: 0.05}}, "past_inflation has no rate for 1994, 1995"),
        ({"past_inflation": 5}, "such as 0.03"),
        ({"past_inflation": [0.05] * 4}, "plain list"),
        ({"past_inflation": {"1993Q1": 0.05}}, "not one of the triangle's years"),
        ({"past_inflation": None}, "in one way"),
        ({"future_inflation": {1998: 0.05}}, "future_inflation has no rate for 1997"),
        ({"future_inflation": {1990: 0.05}}, "future_inflation has no rate for 1997"),
        ({"price_index": {1992: 100, 1993: 0}}, "index for 1993"),
        ({"price_index": {1992: 100, 1993: 101}}, "calendar period 1994, 1995, 1996"),
        ({"price_index": {2021: 100, 2022: 101}, "data": quarterly()[0]}, "finer one"),
        ({"method": "mack"}, "not yet fitted"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(pc.PanelcredError, match=message):
        adjusted(**settings)


@pytest.mark.parametrize(
    ("method", "remark"),
    [
        (pc.CapeCod(pattern=pc.ChainLadder().fit(COURSE)), "pattern is not restated"),
        (pc.CapeCod(pattern=[0.3, 0.55, 0.85, 0.95, 1]), "pattern is not restated"),
        (pc.CapeCod(pattern=pc.CredibleChainLadder(benchmark=COURSE)), "benchmark is not restated"),
        (pc.Mack(factors=pc.ChainLadder().fit(COURSE).pattern), "factors are not restated"),
        (pc.ChainLadder(factors=pc.ChainLadder().fit(COURSE).factors), "factors are not restated"),
        (pc.Separation(future_inflation=0.1), "future_inflation of its own"),
        (pc.Separation(future_inflation=0), None),
        (pc.CapeCod(pattern=pc.ChainLadder()), None),
    ],
)
def test_inflation_that_may_count_twice_is_named(method, remark):
    notes = adjusted(method).notes["note"]
    found = notes[notes.str.contains("counted twice|on top of")]
    assert [remark in note for note in found] == ([True] if remark else [])


def test_an_index_that_starts_too_late_names_the_month_that_it_lacks():
    mid_year = pc.Triangle.from_wide(
        table(SMALL).set_axis([6, 18, 30, 42], axis=1), cumulative=True
    )
    index = pd.Series(100.0, pd.period_range("2020-01", "2023-06", freq="M"))
    with pytest.raises(pc.PanelcredError, match="first month that it lacks is 2019-07"):
        adjusted(data=mid_year, price_index=index)
