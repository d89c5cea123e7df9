"""On real data, cash flows sum to the reserve, or are NaN with a reason."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.reserving.base.result import workings
from support.small_triangles import schedule_p
from support.sweep import Additive

BOOK = schedule_p()
TAILED = pc.ChainLadder(tail="exponential")


@pytest.mark.parametrize(
    "method",
    [
        pc.AverageCostPerClaim(schedule_p("incurred")),  # a stand-in: Schedule P has no counts
        pc.Benktander(0.7, pattern=TAILED),
        pc.BornhuetterFerguson(0.7),
        pc.CapeCod(pattern=TAILED),
        pc.ChainLadder(tail="inverse_power"),
        pc.CredibleChainLadder(pool="line", tail=1.05),
        pc.CredibleReserve(pool="line"),
        pc.DeVylder(),
        pc.ExpectedLossRatio(0.7),
        pc.ExpectedLossRatio(0.7, pattern=TAILED),
        pc.GLMReserve(),
        pc.GrossingUp(tail=1.05),
        pc.InflationAdjusted(TAILED, past_inflation=0.03, future_inflation=0.03),
        pc.InflationAdjusted(pc.ExpectedLossRatio(0.7), past_inflation=0.03, future_inflation=0),
        pc.LondonChain(),
        pc.Mack(tail="weibull", tail_attach_at=7),
        pc.ODPBootstrap(draws=100, seed=1, progress=False),
        pc.PoissonCluster(payments=BOOK, claim_mean=200),
        pc.Separation(),
        pc.TrendedChainLadder(),
        Additive(),
    ],
    ids=lambda method: type(method).__name__,
)
def test_cash_flows_sum_to_the_reserve_or_are_nan_with_a_reason(method):
    fit = method.fit(BOOK)
    flows = fit.cash_flows(0.03)[["payment", "present_value"]].to_numpy().reshape(772, -1, 2)
    is_explained = np.zeros(772, dtype=bool)
    for remark in workings(fit).projection.remarks:
        if remark.level == "no reserve" or remark.kind == "undated":
            is_explained |= remark.segments
    assert np.isnan(flows[is_explained]).all()
    assert np.isfinite(flows[~is_explained]).all()
    sums, reserves = flows[..., 0].sum(axis=1), fit.totals["reserve"].to_numpy()
    assert_allclose(sums[~is_explained], reserves[~is_explained], rtol=1e-8, atol=1e-6)


def test_a_fit_to_a_sets_incurred_is_not_discounted_as_if_it_were_paid():
    paid = pc.datasets.load("taylor_ashe")
    claims = pc.TriangleSet(paid=paid, incurred=paid * 1.2)
    incurred = claims["incurred"]
    for triangle in (incurred, incurred.as_at(2008), incurred * 1000, incurred + incurred):
        fit = pc.Mack().fit(triangle)
        with pytest.raises(pc.PanelcredError, match="not when they are paid"):
            fit.cash_flows()
        with pytest.raises(pc.PanelcredError, match="not when they are paid"):
            fit.distribution(discount=0.03)
    for triangle in (incurred - paid * 0.2, pc.TriangleSet(paid=incurred / 1.2)["paid"]):
        payments = pc.Mack().fit(triangle).cash_flows()["payment"]
        assert payments.sum() == pytest.approx(18_680_856, abs=1)
