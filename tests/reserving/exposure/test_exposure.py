"""Expected loss ratio, Bornhuetter-Ferguson, Benktander and Cape Cod."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from support.small_triangles import SMALL, book, schedule_p, triangle

# Faculty and Institute of Actuaries, Actuarial Mathematics II, ch. 8, worked without rounding.
INCURRED = triangle(
    [
        [2866, 3334, 3503, 3624, 3719, 3717],
        [3359, 3889, 4033, 4231, 4319],
        [3848, 4503, 4779, 4946],
        [4673, 5422, 5676],
        [5369, 6142],
        [5818],
    ],
    first_origin=1,
    exposure=[4486, 5024, 5680, 6590, 7482, 8502],
)
PREMIUM = np.array([250.0, 260, 240, 300])
PAID = triangle(exposure=PREMIUM)
LATEST = np.array([189.0, 196, 160, 100])
DEVELOPED = 1 / np.cumprod([1, 1.05, 1.175, 1.6])
METHODS = [pc.ExpectedLossRatio(0.8), pc.BornhuetterFerguson(0.8), pc.Benktander(0.8), pc.CapeCod()]


def reserves(estimator, data=PAID):
    return estimator.fit(data).to_frame()["reserve"].to_numpy()


def test_course_bornhuetter_ferguson():
    fit = pc.BornhuetterFerguson(0.83).fit(INCURRED)
    emerging = [0, -2.24370191, 104.8531553, 324.6946541, 642.3540462, 1592.414088]
    assert_allclose(fit.to_frame()["reserve"], emerging, rtol=1e-8)
    totals = fit.over_paid(20334).totals.iloc[0]
    assert_allclose(totals[["ultimate", "reserve"]], [33280.07224, 12946.07224], rtol=1e-9)


def test_course_expected_loss_ratio():
    fit = pc.ExpectedLossRatio(0.83).fit(INCURRED)
    assert_allclose(
        fit.to_frame()["ultimate"], [3723.38, 4169.92, 4714.4, 5469.7, 6210.06, 7056.66]
    )
    assert "above its expected ultimate" in repr(fit)


def test_benktander_blends_chain_ladder_and_bornhuetter_ferguson_by_the_share_developed():
    own, prior = reserves(pc.ChainLadder()), reserves(pc.BornhuetterFerguson(0.8))
    assert_allclose(prior, 0.8 * PREMIUM * (1 - DEVELOPED))
    assert_allclose(reserves(pc.Benktander(0.8)), DEVELOPED * own + (1 - DEVELOPED) * prior)
    assert_allclose(reserves(pc.Benktander(0.8, iterations=1)), prior)
    assert_allclose(reserves(pc.Benktander(0.8, iterations=200)), own)


@pytest.mark.parametrize(("decay", "trend"), [(1, 0), (0.7, 0), (0.7, 0.05)])
def test_cape_cod_from_its_definition(decay, trend):
    ratios = [
        sum(decay ** abs(i - k) * (1 + trend) ** (i - k) * LATEST[k] for k in range(4))
        / sum(decay ** abs(i - k) * DEVELOPED[k] * PREMIUM[k] for k in range(4))
        for i in range(4)
    ]
    expected = ratios * PREMIUM * (1 - DEVELOPED)
    assert_allclose(reserves(pc.CapeCod(decay=decay, trend=trend)), expected)


def test_cape_cod_ratio_serves_the_other_methods():
    assert_allclose(reserves(pc.BornhuetterFerguson("cape_cod")), reserves(pc.CapeCod()))


def test_payments_follow_the_pattern():
    fit = pc.BornhuetterFerguson(0.8, pattern=[0.5, 0.8, 0.9, 0.95]).fit(PAID)
    assert_allclose(fit.predict(cumulative=False).iloc[-1], [100, 72, 24, 12, 12])
    assert_allclose(fit.fit_check().loc[2022, "fitted"], [96, 57.6])


@pytest.mark.parametrize(
    "source",
    [pc.ChainLadder(factors={1: 1.5}, tail=1.1), pc.Mack(factors={1: 1.5}, tail=1.1)],
    ids=repr,
)
def test_selection_carries_into_the_pattern(source):
    developed = 1 / np.cumprod([1.1, 1.05, 1.175, 1.5])
    for pattern in (source, source.fit(PAID), source.fit(triangle()), developed[::-1]):
        found = reserves(pc.BornhuetterFerguson(0.8, pattern=pattern))
        assert_allclose(found, 0.8 * PREMIUM * (1 - developed))


def test_longer_pattern_from_another_triangle_leaves_a_tail():
    young = triangle([[10, 20], [10]], exposure=100)
    found = reserves(pc.BornhuetterFerguson(1.0, pattern=pc.ChainLadder().fit(PAID)), young)
    assert_allclose(found, 100 * (1 - DEVELOPED[2:]))


def test_each_segment_takes_its_lines_pattern_and_loss_ratio():
    companies = schedule_p().select(line=["wkcomp", "ppauto"])
    market = pc.ChainLadder().fit(companies.sum("line"))
    ratios = pd.Series({"wkcomp": 0.7, "ppauto": 0.8}).rename_axis("line")
    fit = pc.BornhuetterFerguson(ratios, pattern=market).fit(companies)
    alone = pc.BornhuetterFerguson(
        0.7, pattern=pc.ChainLadder().fit(companies.sum("line")["wkcomp"])
    )
    assert_allclose(
        fit.totals.loc[("wkcomp", 86)], alone.fit(companies["wkcomp", 86]).totals.iloc[0]
    )


def test_origin_with_nothing_paid_gets_a_reserve():
    data = triangle([*SMALL[:3], [0]], exposure=PREMIUM)
    assert reserves(pc.BornhuetterFerguson(0.8), data)[-1] == pytest.approx(
        240 * (1 - DEVELOPED[-1])
    )


def test_expected_loss_ratio_needs_no_pattern():
    data = triangle([[0, 0], [5]], exposure=100)
    assert_allclose(reserves(pc.ExpectedLossRatio(0.5), data), [50, 45])
    with pytest.raises(pc.PanelcredError, match="no share developed for origin 2021"):
        pc.BornhuetterFerguson(0.5).fit(data)


@pytest.mark.parametrize("estimator", METHODS, ids=repr)
def test_every_real_segment_has_a_reserve_or_a_reason(estimator):
    fit = estimator.fit(schedule_p())
    lacking = fit.totals["reserve"].isna()
    assert list(fit.reasons.index) == list(lacking.index[lacking])
    assert lacking.mean() < 0.3
    assert not fit.reasons.str.contains("finite").any()


def test_missing_exposure_fails_only_its_segment_and_only_if_needed():
    exposure = {(name, 2020 + i): 250.0 for name in "ab" for i in range(4)}
    del exposure["a", 2020], exposure["b", 2022]
    fit = pc.BornhuetterFerguson(0.8).fit(book(a=SMALL, b=SMALL).with_exposure(exposure))
    assert fit.totals.loc["a", "reserve"] == pytest.approx(200 * (1 - DEVELOPED).sum())
    assert "exposure of origin 2022 is missing" in fit.reasons["b"]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: pc.CapeCod().fit(triangle()), "needs each origin's exposure"),
        (lambda: pc.Benktander(-0.1), "loss_ratio must be"),
        (lambda: pc.Benktander({2020: 0.8}).fit(PAID), "no value for origins 2021"),
        (lambda: pc.CapeCod(decay=1.2), "at most 1"),
        (lambda: pc.CapeCod(pattern="volume"), "pattern must be"),
        (lambda: pc.CapeCod(pattern=[0.5, 1]).fit(PAID), "2 shares"),
        (lambda: pc.CapeCod(pattern=[0.5, 0.3, 0.15, 0.05]).fit(PAID), "not increments"),
        (lambda: pc.CapeCod(pattern=[1.97, 1.23, 1.05, 1]).fit(PAID), "not increments or factors"),
        (lambda: pc.CapeCod(pattern=[50, 80, 95, 100]).fit(PAID), "such as 0.4"),
        (
            lambda: pc.CapeCod(pattern=pc.TrendedChainLadder().fit(PAID.as_at(2022))).fit(PAID),
            "cannot serve other origins or ages",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(pc.PanelcredError, match=message):
        attempt()


@pytest.mark.parametrize("method", [*METHODS, pc.Separation(), None], ids=repr)
def test_an_unfinished_origin_asks_for_the_exposure_of_its_whole_period(method):
    cells = PAID.to_frame().set_axis([6, 18, 30, 42], axis=1)
    mid_year = pc.Triangle.from_wide(cells, cumulative=True, exposure=PREMIUM)
    at_year_end = method or pc.CredibleReserve(benchmark=PAID)
    method = method or pc.CredibleReserve(benchmark=mid_year)
    remark = "exposure of origin 2023 is taken to be that of its whole period"
    assert remark in " ".join(method.fit(mid_year).notes["note"])
    assert "whole period" not in " ".join(at_year_end.fit(PAID).notes["note"])


@pytest.mark.parametrize("method", [pc.BornhuetterFerguson, pc.Benktander])
def test_a_segment_with_no_business_needs_no_tail(method):
    cells = {
        1: [10, 10, 10, 0, 0, 0],
        2: [9, 9, None, 0, 0, None],
        3: [8, None, None, 0, None, None],
    }
    index = pd.MultiIndex.from_product(
        [["open", "empty"], [2021, 2022, 2023]], names=["line", "origin"]
    )
    claims = pc.Triangle.from_wide(
        pd.DataFrame(cells, index), cumulative=True, exposure=pd.Series([20] * 3 + [0] * 3, index)
    )
    fit = method(0.7, pattern=pc.ChainLadder(tail="exponential")).fit(claims)
    assert fit.totals.loc["empty", "reserve"] == 0
    assert "No exponential tail" in fit.reasons["open"]
