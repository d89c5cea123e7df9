"""A tail is paid over time, in every method that has one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc

TAYLOR_ASHE = pc.datasets.load("taylor_ashe")
CELLS = TAYLOR_ASHE.arrays.cumulative[0]


def cut(cells, first=0):
    """The origins from the `first` on, as a triangle with exposure."""
    return from_long(long(cells, first))


def long(cells, first=0):
    at = [(i, j) for i, j in np.argwhere(~np.isnan(cells)) if i >= first]
    return pd.DataFrame(
        [(2001 + i, j + 1, cells[i, j], 8e6) for i, j in at], columns=["o", "d", "v", "e"]
    )


def from_long(rows, **settings):
    return pc.Triangle.from_long(
        rows, origin="o", dev="d", value="v", exposure="e", cumulative=True, **settings
    )


PAID = cut(CELLS)
COUNTS = cut(np.round(CELLS**0.5))
BOOK = from_long(pd.concat([long(CELLS).assign(k="old"), long(CELLS, 3).assign(k="new")]), by="k")


def inflated(method, rates=(0.08, 0.03)):
    return pc.InflationAdjusted(method, past_inflation=0.0, future_inflation=list(rates))


def paid(fit):
    return fit.cash_flows()["payment"].to_numpy()


def test_workers_compensation_is_discounted_along_its_curve():
    rows = pc.datasets.load("schedule_p").query("line == 'wkcomp'")
    summed = rows.groupby(["origin", "dev"], as_index=False)["paid"].sum()
    triangle = pc.Triangle.from_long(
        summed, origin="origin", dev="dev", value="paid", cumulative=True
    ).as_at(2007)
    for decay, value in ((None, 4_549_424), (0, 5_093_972)):
        flows = (
            pc.ChainLadder(tail="inverse_power", tail_decay=decay).fit(triangle).cash_flows(0.04)
        )
        assert flows[["payment", "present_value"]].sum().round().tolist() == [5_746_053, value]


@pytest.mark.parametrize("months", [12, 3, 1])
def test_a_decay_is_by_the_year_at_any_grain(months):
    table = pd.DataFrame({24 - months: [90.0], 24: [100.0]}, index=[2022])
    triangle = pc.Triangle.from_wide(table, cumulative=True, dev_unit="months")
    fit = pc.ChainLadder(tail=1.2, tail_decay=0.75).fit(triangle)
    yearly = np.add.reduceat(paid(fit), np.arange(0, len(paid(fit)), 12 // months))
    assert_allclose(yearly[:30], 20 * 0.25 * 0.75 ** np.arange(30))
    assert (len(yearly), yearly.sum()) == (33, pytest.approx(20))
    assert "0.75 times the year before (given)" in fit.summary().facts["Tail paid"]


def test_payments_that_are_overdue_fall_in_the_first_period():
    table = pd.DataFrame({1: [100.0, 0.0, 0.0]}, index=[2021, 2022, 2023])
    fit = pc.Mack(tail=1.16, tail_sigma=1, tail_se=0).fit(
        pc.Triangle.from_wide(table, cumulative=True)
    )
    assert_allclose(fit.cash_flows()[:2], [[14, 10 * 14 / 16], [1, 10 / 16]])


def with_tails(decay):
    ladder = pc.ChainLadder(tail="inverse_power", tail_decay=decay)
    shares = np.linspace(0.1, 0.9, 10)
    return [
        ladder,
        pc.Mack(tail="weibull", tail_decay=decay),
        pc.GrossingUp(tail=1.1, tail_decay=decay),
        pc.BornhuetterFerguson(0.7, pattern=shares, tail_decay=decay),
        pc.Benktander(0.7, pattern=ladder),
        pc.CapeCod(pattern=ladder.fit(TAYLOR_ASHE)),
        pc.ExpectedLossRatio(0.7, tail_decay=decay),
        pc.CredibleChainLadder(benchmark=BOOK, tail="exponential", tail_decay=decay),
        pc.CredibleReserve(benchmark=BOOK, tail=1.1, tail_decay=decay),
        pc.AverageCostPerClaim(COUNTS, count_method=ladder),
        inflated(inflated(ladder)),
    ]


@pytest.mark.parametrize(("spread", "lump"), [*zip(with_tails(None), with_tails(0), strict=True)])
def test_every_method_spreads_its_tail_and_says_how(spread, lump):
    spread, lump = spread.fit(PAID), lump.fit(PAID)
    assert len(paid(lump)) == 10 < len(paid(spread))
    assert "Tail paid" in spread.summary().facts
    assert list(spread.predict().columns) == [*range(1, 11), "tail"]
    for fit in (spread, lump):
        assert paid(fit).sum() == pytest.approx(fit.totals["reserve"].item())


def test_a_method_of_your_own_has_a_decay_too():
    increments = np.zeros((1, 10, 11))
    increments[0, 0, -1] = 100
    for decay, first in ((None, [50, 25]), (0.8, [20, 16]), (0, [100, 0])):
        fit = pc.ReserveResult.from_increments(PAID, increments, tail_decay=decay)
        assert_allclose(paid(fit)[:2], first)


def test_no_tail_adds_no_period_and_no_fact():
    for method in (pc.ChainLadder(), pc.ChainLadder(tail=1.0), pc.CapeCod(), pc.Separation()):
        fit = method.fit(PAID)
        assert len(paid(fit)) == 9
        assert "Tail paid" not in fit.summary().facts


@pytest.mark.parametrize(
    "method",
    [
        pc.Mack(tail="exponential"),
        pc.Mack(tail=1.3, tail_decay=0.7),
        pc.Mack(tail=1.3, tail_decay=0),
        pc.GrossingUp(tail=1.3),
        pc.CapeCod(pattern=pc.ChainLadder(tail="bondy")),
        inflated(pc.Mack(tail="weibull")),
    ],
)
def test_a_segment_that_ends_early_pays_as_it_would_alone(method):
    in_book = method.fit(BOOK)
    for name, first in (("old", 0), ("new", 3)):
        alone = method.fit(cut(CELLS, first))
        flows, expected = in_book.cash_flows().loc[name], alone.cash_flows()
        assert_allclose(flows[: len(expected)], expected, atol=1e-4)
        assert_allclose(flows["payment"][len(expected) :], 0, atol=1e-6)
        assert_allclose(in_book.totals.loc[name], alone.totals.iloc[0])


@pytest.mark.parametrize("decay", [None, 0.8, 0])
def test_what_a_loss_ratio_leaves_after_the_pattern_runs_off_as_it_would_alone(decay):
    method = pc.ExpectedLossRatio(0.9, tail_decay=decay)
    alone, in_book = method.fit(cut(CELLS, 3)), method.fit(BOOK).cash_flows().loc["new"]
    assert_allclose(in_book["payment"].iloc[:7], paid(alone)[:7])
    assert in_book["payment"].sum() == pytest.approx(alone.totals["reserve"].item())


def test_credible_errors_grow_with_the_wait_for_the_tail():
    late, lump = (pc.CredibleReserve(tail=1.2, tail_decay=d).fit(BOOK) for d in (0.8, 0))
    assert_allclose(late.totals["reserve"], lump.totals["reserve"])
    assert (late.totals["se"] >= lump.totals["se"]).all()
    assert late.cash_flows()["se"].notna().all()


def test_cell_errors_in_an_early_tail_are_those_of_its_windows():
    fit = pc.Mack(tail=1.3).fit(BOOK)
    for cumulative, after in ((True, None), (False, 8)):
        error = fit.cell_errors(cumulative=cumulative).loc[("new", 2008), 9]
        assert error == pytest.approx(fit.window([(2008, after, 9)]).loc["new", "se"])


def test_errors_by_period_are_those_of_each_origins_share_of_its_tail():
    settings = {"tail": 1.2, "tail_sigma": 300.0, "tail_se": 0.05}
    fit = pc.Mack(**settings).fit(PAID)
    # Period 11 holds 1/4 of the youngest origin's tail, 1/8 of the next one's, and so on. A window
    # counts as often as it is listed.
    windows = [(2001 + at, 10, None) for at in range(10) for _ in range(2**at)]
    assert_allclose(fit.cash_flows().iloc[10], fit.window(windows).iloc[0, :2] / 2**11)


def test_inflation_acts_on_each_payment_of_the_tail():
    fit = inflated(pc.Mack(tail="inverse_power"), [0.05]).fit(PAID)
    real = fit.real.cash_flows()
    assert_allclose(fit.cash_flows(), real.mul(1.05 ** np.arange(1, 110), axis=0))
    assert "Inflation more than doubles the tail" in repr(fit)


def test_the_error_of_an_inflated_tail_is_at_its_mean_price():
    table = pd.DataFrame({1: [100.0]}, index=[2023])
    mack = pc.Mack(tail=1.2, tail_sigma=1, tail_se=0)
    fit = inflated(mack, [0.1]).fit(pc.Triangle.from_wide(table, cumulative=True))
    shares = np.r_[0.5 ** np.arange(1, 14), 0.5**13]
    price = shares @ 1.1 ** np.arange(1, 15)
    assert_allclose(fit.totals[["reserve", "se"]], [[20 * price, 10 * price]])


def test_a_longer_pattern_pays_by_its_later_ages_and_then_by_its_tail():
    source = pc.ChainLadder(tail="exponential").fit(PAID)
    in_book = pc.BornhuetterFerguson(0.7, pattern=source).fit(BOOK).cash_flows().loc["new"]
    alone = paid(pc.BornhuetterFerguson(0.7, pattern=source).fit(cut(CELLS, 3)))
    assert_allclose(alone[:15], in_book["payment"][:15])


def test_average_costs_pay_as_the_product_of_two_tails():
    def one(value):
        return pc.Triangle.from_wide(pd.DataFrame({1: [value]}, index=[2023]), cumulative=True)

    counts, costs = pc.GrossingUp(tail=1.2), pc.GrossingUp(tail=1.5, tail_decay=0.8)
    fit = pc.AverageCostPerClaim(one(10), count_method=counts, cost_method=costs).fit(one(100))
    years = np.arange(6)
    path = 100 * (1.2 - 0.2 * 0.5**years) * (1.5 - 0.5 * 0.8**years)
    assert_allclose(paid(fit)[:5], np.diff(path))


def test_the_cluster_model_pays_by_its_rates():
    one = pc.Triangle.from_wide(pd.DataFrame({1: [20]}, index=[2023]), cumulative=False)
    settings = {"claim_mean": 10, "rates": [2, 1, 0.2, 0.5], "payment_mean": 1, "payment_sd": 1}
    fit = pc.PoissonCluster(payments=one, **settings).fit(one)
    steps = pd.concat(fit.forecast(step) for step in (1, 2, 3))
    assert_allclose(fit.cash_flows(), steps[["amount", "amount_se"]])
    assert len(paid(pc.PoissonCluster(payments=one, tail_decay=0, **settings).fit(one))) == 1


def test_nothing_is_paid_after_a_hundred_years():
    for settings in (
        {"tail": "inverse_power", "tail_years": 1000},
        {"tail": 2, "tail_decay": 0.99},
    ):
        fit = pc.ChainLadder(**settings).fit(PAID)
        assert len(paid(fit)) == 109
        assert paid(fit).sum() == pytest.approx(fit.totals["reserve"].item())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pc.ChainLadder(tail_decay=0.5), "needs a tail"),
        (lambda: pc.GrossingUp(tail_decay=0.5), "needs a tail"),
        (lambda: pc.CredibleReserve(tail=1.1, tail_decay=1), "below 1"),
        (lambda: pc.CapeCod(tail_decay=-0.1), "at least 0"),
    ],
)
def test_a_bad_decay_is_refused(make, message):
    with pytest.raises(pc.PanelcredError, match=message):
        make()


def test_too_many_long_tails_are_refused_before_they_are_built():
    rows = pd.DataFrame({"k": range(30_000), "o": 2023, "d": 1, "v": 1.0, "e": 1.0})
    with pytest.raises(pc.PanelcredError, match="more than 25,000,000 values"):
        pc.ChainLadder(tail="exponential", tail_years=1000).fit(from_long(rows, by="k"))
