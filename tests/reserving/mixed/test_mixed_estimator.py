"""MixedReserve's settings, grains, benchmarks and tails, and what it makes of messy data."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.core import limits
from panelcred.reserving.base.result import workings
from panelcred.reserving.mixed.priors import Priors, field_prior
from support.mixed_books import as_set, simulate_book
from support.small_triangles import schedule_p

WHOLE = simulate_book(8, 5)
CLAIMS = WHOLE.as_at(2014)
PLAIN = pc.MixedReserve().fit(CLAIMS)


def arrays(claims=WHOLE):
    paid, incurred = claims["paid"], claims["incurred"]
    return paid.to_numpy().copy(), incurred.to_numpy().copy(), paid.arrays.exposure.copy()


def fit_arrays(paid, incurred, premium, **settings):
    return pc.MixedReserve(**settings).fit(as_set(paid, incurred, premium).as_at(2014))


def reserves(fit):
    return fit.to_frame()["reserve"].to_numpy().reshape(fit.triangle.shape[:2])


def marked(fit, kind):
    found = [one.marks for one in workings(fit).projection.remarks if one.kind == kind]
    return [place for marks in found for place in np.argwhere(marks).tolist()]


def noiseless(months, origins, devs, decay=0.5):
    """Give alike segments of three sizes, whose payments fall by `decay` a year."""
    premium = np.outer([1e3, 3e3, 8e3], np.ones(origins))
    paid = 0.7 * premium[..., None] * (1 - decay ** (np.arange(1, devs + 1) * months / 12))
    return as_set(paid, paid + 0.8 * (0.7 * premium[..., None] - paid), premium, months)


def test_the_prior_covariance_is_the_documented_one():
    spreads = Priors().paid
    prior = field_prior(spreads, np.arange(1.0, 5), np.arange(4), np.zeros((1, 3)), 0.25)
    cells = list(product(range(3), range(4)))
    for (a, (i, j)), (b, (k, m)) in product(enumerate(cells), repeat=2):
        g, h = np.log(1 + j), np.log(1 + m)
        near = np.exp(-abs(g - h))
        changing = (0.24**2 + 0.28**2 * (g - 0.7) * (h - 0.7)) * 0.8 ** abs(i - k)
        changing += 0.11**2 * near * 0.8 ** abs(i + j - k - m)
        assert prior.lasting[a, b] == pytest.approx(0.22**2 + 0.45**2 * near)
        assert prior.changing[a, b] == pytest.approx(changing)


@pytest.mark.parametrize(
    ("months", "origins", "devs", "valuation"),
    [
        (12, 5, 5, "2014-12-31"),
        (12, 7, 4, "2016-12-31"),
        (12, 3, 6, "2015-12-31"),
        (3, 20, 20, "2014-12-31"),
        (3, 20, 20, "2014-06-30"),
        (3, 22, 15, "2015-06-30"),
        (1, 41, 41, "2013-05-31"),
    ],
)
def test_a_book_with_no_noise_gets_what_it_goes_on_to_pay(months, origins, devs, valuation):
    whole = noiseless(months, origins, devs)
    known = whole.as_at(valuation)["paid"]
    later = whole["paid"].to_numpy()[:, : known.shape[1], known.shape[2] - 1] - known.arrays.latest
    routes = pc.MixedReserve().fit(whole.as_at(valuation)).routes(by_origin=True)
    for route in ("by_payments", "by_outstanding"):
        # The pool's timing within a year is smoothed, which moves a little between origins.
        atol = (1e-3 if months == 12 else 0.02) * later.max()
        assert_allclose(routes[route], later.ravel(), atol=atol)
        assert routes[route].sum() == pytest.approx(later.sum(), rel=0.01)


def test_a_quarterly_book_gets_the_reserve_of_its_yearly_coarsening():
    claims = simulate_book(10, 5, months=3).as_at(2014)
    coarse = pc.MixedReserve().fit(claims.coarsen("year", "year"))
    yearly = coarse.totals
    for finer in (claims, claims.coarsen("year", "quarter")):
        fit = pc.MixedReserve().fit(finer)
        # Later quarters of origin run on a little past the end of the coarsening's fifth year.
        assert_allclose(fit.routes()["by_payments"], coarse.routes()["by_payments"], rtol=0.01)
        # The other route also sees which quarter of origin each outstanding amount belongs to.
        assert (abs(fit.totals["reserve"] - yearly["reserve"]) < 0.1 * yearly["se"]).all()
        # A segment with nothing paid in some first quarter takes the errors of the sparse ones.
        is_full = ~(finer["paid"].to_numpy() == 0).any(axis=(1, 2))
        assert_allclose(fit.totals["se"][is_full], yearly["se"][is_full], rtol=0.2)


def test_yearly_origins_valued_in_june_are_reserved_for_the_whole_year():
    whole = noiseless(3, 20, 24).coarsen("year", "quarter")
    known = whole.as_at("2014-06-30")
    fit = pc.MixedReserve().fit(known)
    later = whole["paid"].to_numpy()[..., 17] - known["paid"].arrays.latest
    assert_allclose(reserves(fit), later, rtol=0.01)
    assert marked(fit, "whole_period_exposure") == [[0, 4], [1, 4], [2, 4]]


@pytest.mark.parametrize("exposure", ["whole", "to_date"])
def test_the_earned_part_in_june_is_that_of_the_first_two_quarters(exposure):
    quarters = noiseless(3, 20, 24)
    years = quarters.coarsen("year", "quarter")
    known = years.as_at("2014-06-30")
    # The year's last age, 18 quarters, is 18 and 17 quarters for its first two.
    cells = quarters["paid"].to_numpy()
    unpaid = cells[:, 16, 17] + cells[:, 17, 16] - known["paid"].arrays.latest[:, -1]
    if exposure == "to_date":
        known = known.with_exposure(known["paid"].exposure * np.tile([1, 1, 1, 1, 0.5], 3))
    fit = pc.EarnedPart(pc.MixedReserve(), exposure_is=exposure).fit(known)
    assert_allclose(fit.to_frame()["reserve"].to_numpy()[4::5], unpaid, rtol=0.02)


@pytest.mark.parametrize(("money", "exposure"), [(1e-7, 1e-7), (1e6, 1e-3)])
def test_the_units_of_money_and_exposure_change_nothing(money, exposure):
    paid, incurred, premium = arrays()
    paid[0], premium[1, 4], premium[2, 2], paid[3, 1, 2] = 0, np.nan, 1, np.nan
    one, other = (
        fit_arrays(paid * unit, incurred * unit, premium * per).totals[["reserve", "se"]] / unit
        for unit, per in ((1, 1), (money, exposure))
    )
    assert_allclose(other, one, rtol=1e-5)


def test_a_triangle_with_a_benchmark_equals_itself_in_the_book():
    own, others = CLAIMS.select([0]).sum(), CLAIMS.select(list(range(1, 8)))
    fit = pc.MixedReserve(benchmark=others).fit(own)
    columns = ["reserve", "se"]
    assert_allclose(fit.to_frame()[columns], PLAIN.to_frame()[columns][:5], rtol=1e-6)


def test_a_longer_benchmark_carries_a_young_triangle_further():
    whole = noiseless(12, 6, 6)
    paid, incurred, premium = arrays(whole)
    young = as_set(paid[:1, :3], incurred[:1, :3], premium[:1, :3]).as_at(2012)
    rows = whole.as_at(2015).to_long()
    rows["origin"] -= 3
    older = pc.TriangleSet.from_long(
        rows.set_axis(["segment", "origin", "dev", *rows.columns[3:]], axis=1),
        origin="origin",
        dev="dev",
        by="segment",
        exposure="exposure",
        values=["paid", "incurred"],
        cumulative=True,
    )
    fit = pc.MixedReserve(benchmark=older).fit(young)
    assert_allclose(fit.to_frame()["ultimate"], paid[0, :3, -1], rtol=1e-3)


def test_incurred_that_the_pool_cannot_explain_is_not_used():
    own, others = CLAIMS.select([0]).sum(), CLAIMS.select(list(range(1, 8)))
    method = pc.MixedReserve(benchmark=others["paid"])
    assert_allclose(reserves(method.fit(own)), reserves(method.fit(own["paid"])))
    paid, incurred, premium = arrays()
    incurred[:, np.add.outer(range(5), range(5)) != 4] = np.nan
    only_latest = fit_arrays(paid, incurred, premium)
    assert_allclose(reserves(only_latest), reserves(pc.MixedReserve().fit(CLAIMS["paid"])))
    assert len(marked(only_latest, "incurred_not_used")) == 8 * 4


def test_incurred_that_only_repeats_paid_is_not_taken_for_nothing_outstanding():
    paid, incurred, premium = arrays()
    incurred[0] = paid[0]
    fit = fit_arrays(paid, incurred, premium)
    routes = fit.routes().iloc[0]
    assert routes["by_outstanding"] == pytest.approx(routes["by_payments"])
    assert marked(fit, "incurred_not_used") == [[0, 1], [0, 2], [0, 3], [0, 4]]


def test_a_segment_with_no_pool_is_refused():
    with pytest.raises(pc.PanelcredError, match="nothing to borrow"):
        pc.MixedReserve().fit(CLAIMS.sum())
    rows = CLAIMS.to_long()
    rows = rows.set_axis(["segment", "origin", "dev", *rows.columns[3:]], axis=1)
    rows["line"] = np.where(rows["segment"] == 7, "other", "motor")
    book = pc.Triangle.from_long(
        rows, origin="origin", dev="dev", value="paid", cumulative=True, by=["line", "segment"]
    )
    fit = pc.MixedReserve(pool="line").fit(book)
    assert marked(fit, "alone") == [[7]]
    assert fit.totals["reserve"].isna().tolist() == [False] * 7 + [True]


def test_a_mistyped_premium_is_repaired_and_noted_unless_the_losses_follow_it():
    paid, incurred, premium = arrays()
    premium[0, 3] /= 100
    fit = fit_arrays(paid, incurred, premium)
    assert marked(fit, "exposure_repaired") == [[0, 3]]
    # The premium grows geometrically, so the repair is exact.
    assert_allclose(fit.routes()["by_payments"], PLAIN.routes()["by_payments"])
    paid[0, 3], incurred[0, 3] = paid[0, 3] / 100, incurred[0, 3] / 100
    assert not marked(fit_arrays(paid, incurred, premium), "exposure_repaired")


def test_a_recovery_is_netted_off_the_payment_before_it():
    paid, incurred, premium = arrays()
    paid[0, 0, 1] = paid[0, 0, 2]
    netted = pc.MixedReserve().fit(as_set(paid, incurred, premium).as_at(2014)["paid"])
    paid[0, 0, 1] += 5000
    fit = pc.MixedReserve().fit(as_set(paid, incurred, premium).as_at(2014)["paid"])
    assert_allclose(reserves(fit), reserves(netted))
    assert marked(fit, "recovery_netted") == [[0, 0, 2]]
    paid[..., 3:] = 0.8 * paid[..., 2:3]
    assert marked(fit_arrays(paid, incurred, premium), "pool_recovers")[0] == [0, 3]


@pytest.mark.parametrize("fault", ["none", "missing", "negative", "other unit", "hole"])
def test_a_gap_in_a_book_with_no_noise_costs_nothing(fault):
    paid, incurred, premium = arrays(noiseless(12, 5, 5))
    expected = paid[..., -1].copy()
    if fault == "hole":
        paid[0, 1, 1] = incurred[1, 3, 1] = np.nan
    premium[0, 3:] *= {"missing": np.nan, "negative": -1}.get(fault, 1)
    premium[0] /= 1000 if fault == "other unit" else 1
    fit = fit_arrays(paid, incurred, None if fault == "none" else premium)
    assert_allclose(fit.to_frame()["ultimate"], expected.ravel(), rtol=1e-3)
    assert marked(fit, "no_exposure") == [[0, 3], [0, 4]] * (fault in ("missing", "negative"))
    assert marked(fit, "exposure_not_used") == [[0]] * (fault == "other unit")
    assert marked(fit, "incurred_rolled") == [[1, 3]] * (fault == "hole")


def test_an_age_that_the_whole_pool_lacks_is_not_guessed():
    paid, incurred, premium = arrays()
    incurred[..., 2] = np.nan
    routes = fit_arrays(paid, incurred, premium).routes(by_origin=True).loc[0]
    assert routes["by_outstanding"].iloc[2] == pytest.approx(routes["by_payments"].iloc[2])
    paid[..., 2] = np.nan
    fit = fit_arrays(paid, incurred, premium)
    assert fit.totals["reserve"].isna().all()
    assert marked(fit, "age_not_shown")[:2] == [[0, 2], [0, 3]]


def test_an_origin_with_nothing_paid_is_reserved_unless_nothing_was_written():
    paid, incurred, premium = arrays()
    paid[:4, 4], incurred[:3, 4], premium[1:4, 4] = 0, 0, [np.nan, 0, 0]
    fit = fit_arrays(paid, incurred, premium)
    assert (reserves(fit)[:4, 4] > 0).tolist() == [True, True, False, True]
    assert marked(fit, "no_volume") == [[2, 4]]


def test_a_tail_multiplies_the_ultimate_or_follows_the_pattern():
    fit = pc.MixedReserve(tail=1.1, tail_decay=0.3).fit(CLAIMS)
    assert_allclose(fit.to_frame()["ultimate"], 1.1 * PLAIN.to_frame()["ultimate"])
    known = noiseless(12, 6, 6).as_at(2015)["paid"]
    curve, ladder = (
        one(tail="exponential").fit(known) for one in (pc.MixedReserve, pc.ChainLadder)
    )
    assert_allclose(reserves(curve), reserves(ladder), rtol=1e-3)


@pytest.mark.parametrize("months", [12, 3])
def test_what_is_outstanding_at_the_last_age_is_noted_or_held(months):
    whole = noiseless(months, 48 // months, 48 // months, decay=0.7)
    known = whole.as_at(2013)
    assert len(marked(pc.MixedReserve().fit(known), "outstanding_beyond")) == 3
    fit = pc.MixedReserve(tail="outstanding").fit(known)
    at_last_age = whole["incurred"].to_numpy()[..., -1].ravel()
    assert_allclose(fit.to_frame()["ultimate"], at_last_age, rtol=0.025 if months == 3 else 0.005)
    assert not marked(fit, "outstanding_beyond")


def test_a_pool_is_not_projected_beyond_its_own_data():
    rows = noiseless(12, 5, 5).as_at(2014).to_long()
    rows = rows.set_axis(["segment", "origin", "dev", *rows.columns[3:]], axis=1)
    rows = pd.concat([rows.assign(line="long"), rows.query("dev <= 36").assign(line="short")])
    book = pc.Triangle.from_long(
        rows, origin="origin", dev="dev", value="paid", cumulative=True, by=["line", "segment"]
    )
    ultimates = pc.MixedReserve(pool="line", tail=1.1).fit(book).to_frame()["ultimate"]
    assert_allclose(ultimates["long"][0], 1.1 * 700 * (1 - 0.5**5), rtol=1e-3)
    assert_allclose(ultimates["short"][0], 1.1 * 700 * (1 - 0.5**3), rtol=1e-3)


def test_with_no_prior_spread_every_segment_pays_as_its_pool():
    none = dict.fromkeys(["level", "age", "origin", "speed", "drift"], 0)
    fit = pc.MixedReserve(paid_sd=none).fit(CLAIMS)
    assert_allclose(fit.against_pool()["level"], 1)
    wider = pc.MixedReserve(payout_sd={"level": 0.4}).fit(CLAIMS)
    assert_allclose(wider.routes()["by_payments"], PLAIN.routes()["by_payments"])
    assert (wider.routes()["by_outstanding"] != PLAIN.routes()["by_outstanding"]).all()
    assert "level 0.4, age 0.2" in str(wider.summary())


@pytest.mark.parametrize(
    ("settings", "data", "message"),
    [
        ({"paid_sd": 0.3}, CLAIMS, "by name"),
        ({"paid_sd": {"levl": 0.3}}, CLAIMS, "level"),
        ({"carry_sd": {"age": 30}}, CLAIMS, "below 5"),
        ({"tail": "incurred"}, CLAIMS, "outstanding"),
        ({"tail_decay": 0.5}, CLAIMS, "needs a tail"),
        ({"tail": "outstanding"}, CLAIMS["paid"], "needs incurred"),
        ({"benchmark": CLAIMS["incurred"]}, CLAIMS, "benchmark is an incurred"),
        ({"benchmark": "market"}, CLAIMS, "benchmark must be a Triangle"),
        ({}, CLAIMS["incurred"], "is an incurred"),
        ({}, pc.TriangleSet(incurred=CLAIMS["incurred"]), "needs 'paid'"),
        ({}, CLAIMS.as_at(2011), "third year"),
    ],
)
def test_bad_input_is_refused(settings, data, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.MixedReserve(**settings).fit(data)


def test_too_many_years_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "FIELD_POINTS", 24)
    with pytest.raises(pc.PanelcredError, match="25 effects of 5 years") as caught:
        pc.MixedReserve().fit(CLAIMS)
    assert caught.value.kind == "too_large"


def test_every_segment_of_a_messy_real_line_gets_a_sane_reserve():
    claims = pc.TriangleSet(paid=schedule_p(), incurred=schedule_p("incurred"))
    totals = pc.MixedReserve().fit(claims.select(line="prodliab")).totals
    assert np.isfinite(totals[["reserve", "se"]]).all(axis=None)
    most = 2 * totals[["latest", "case", "exposure"]].abs().max(axis=1)
    assert totals["reserve"].between(0, most).all()


def test_one_wild_payment_barely_moves_the_other_segments():
    book = simulate_book(15, 8, seed=1)
    paid, premium = book["paid"].arrays.cumulative.copy(), book["paid"].arrays.exposure
    paid[0, 2, 3:] += 10 * paid[0, 2, -1]
    usual, wild = (
        pc.MixedReserve().fit(claims.as_at(2017)["paid"]).totals.iloc[1:]
        for claims in (book, as_set(paid, paid, premium))
    )
    assert_allclose(wild["reserve"], usual["reserve"], rtol=0.07)
    assert_allclose(wild["se"], usual["se"], rtol=0.25)


def test_an_old_incurred_value_gives_no_case_reserve():
    paid, incurred, premium = arrays()
    incurred[0, 3, 1] = np.nan
    table = fit_arrays(paid, incurred, premium).to_frame()
    assert np.flatnonzero(table["case"].isna()).tolist() == [3]
    assert table["ibnr"].isna().equals(table["case"].isna())
    assert table["reserve"].notna().all()


def test_a_reserve_far_below_the_case_reserves_is_noted():
    paid, incurred, premium = arrays()
    incurred[0] -= paid[0]
    paid[0] = 0
    assert marked(fit_arrays(paid, incurred, premium), "far_below_case") == [[0]]
    assert not marked(PLAIN, "far_below_case")


@pytest.mark.parametrize(("tail", "noted"), [(1.001, [[0]]), (1.5, []), ("outstanding", [])])
def test_a_tail_far_below_what_is_outstanding_is_noted(tail, noted):
    paid, incurred, premium = arrays()
    incurred[0, 0] += paid[0, 0, -1]
    assert marked(fit_arrays(paid, incurred, premium, tail=tail), "tail_below_outstanding") == noted


def test_a_tail_within_the_ages_of_the_book_is_said_to_have_no_error():
    paid, incurred, premium = arrays()
    paid[:4, :2] = incurred[:4, :2] = np.nan
    rows = as_set(paid, incurred, premium).as_at(2014).to_long().dropna()
    rows["pool"] = rows["segment"] // 4
    claims = pc.TriangleSet.from_long(
        rows,
        origin="origin",
        dev="dev",
        values=["paid", "incurred"],
        cumulative=True,
        by=["pool", "segment"],
    )
    fit = pc.MixedReserve(pool="pool", tail="outstanding", tail_decay=0).fit(claims)
    assert marked(fit, "tail_without_error")[:4] == [[0], [1], [2], [3]]
    assert not marked(fit, "outstanding_beyond")


def test_one_empty_first_quarter_barely_moves_a_segments_error():
    book = simulate_book(16, 7, months=3, seed=4)
    paid, incurred = book["paid"].to_numpy(), book["incurred"].to_numpy()
    premium = book["paid"].arrays.exposure
    emptied = paid.copy()
    emptied[0, 2, 0] = 0
    before, after = (
        pc.MixedReserve().fit(as_set(one, incurred, premium, 3).as_at(2016)).totals["se"].iloc[0]
        for one in (paid, emptied)
    )
    assert after == pytest.approx(before, rel=0.03)
