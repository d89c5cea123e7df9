"""MixedReserve's mean, the weight of incurred, and its errors, against simulated truths."""

from functools import cache

import numpy as np
import pytest
from scipy import special

import panelcred as pc
from panelcred.reserving.credible.calibration import ErrorLaw
from panelcred.reserving.mixed import bias
from panelcred.reserving.mixed.errors import Forecast, calibrate
from panelcred.reserving.mixed.preparing import Book
from panelcred.reserving.mixed.priors import Priors
from panelcred.reserving.mixed.routes import fit_routes
from support.simulated_claims import FIRST_YEAR, simulated_claims

YEARS = 7
LATEST = FIRST_YEAR + YEARS - 1


@cache
def fitted(incurred):
    claims, _ = simulated_claims(1, segments=100, years=YEARS, incurred=incurred or "case")
    known = claims.as_at(LATEST)
    actual = claims["paid"].arrays.increments * known["paid"].arrays.future
    return pc.MixedReserve().fit(known if incurred else known["paid"]), actual


def mean_error(incurred):
    fit, actual = fitted(incurred)
    errors = fit.totals["reserve"] - actual.sum(axis=(1, 2))
    return (errors.abs() / fit.triangle.arrays.exposure.sum(axis=1)).mean()


def weight(incurred):
    return fitted(incurred)[0].routes()["outstanding_weight"].mean()


def test_small_skewed_books_are_reserved_at_their_mean(monkeypatch):
    claims, means = simulated_claims(0, segments=400, years=YEARS, claims=(10, 60))
    known = claims["paid"].as_at(LATEST)
    truth = means[known.arrays.future].sum()
    assert pc.MixedReserve().fit(known).totals["reserve"].sum() == pytest.approx(truth, rel=0.05)
    monkeypatch.setattr(bias, "_MOST", 0.0)
    assert pc.MixedReserve().fit(known).totals["reserve"].sum() < 0.88 * truth


@pytest.mark.parametrize("incurred", ["case", "good"])
def test_incurred_helps_with_or_without_ibnr(incurred):
    assert weight(incurred) > 0.6
    assert mean_error(incurred) < 0.85 * mean_error(None)


def test_useless_incurred_gets_little_weight_and_does_little_harm():
    assert weight("useless") < 0.35
    assert mean_error("useless") < 1.1 * mean_error(None)


@pytest.mark.parametrize("incurred", [None, "case", "useless"])
def test_errors_fit_the_outcomes_in_total_and_by_origin(incurred):
    fit, actual = fitted(incurred)
    lower, upper = fit.quantile([0.25, 0.75]).to_numpy().T
    total = actual.sum(axis=(1, 2))
    assert 0.4 < ((lower < total) & (total < upper)).mean() < 0.7
    origins = fit.to_frame()
    z = (actual.sum(axis=2).ravel() - origins["reserve"]) / origins["se"].where(origins["se"] > 0)
    assert z.count() == 100 * (YEARS - 1)
    assert 0.6 < np.sqrt((z**2).mean()) < 1.3


def test_quantiles_have_the_reserve_as_their_mean_and_se_as_their_deviation():
    fit, _ = fitted("case")
    nodes, masses = special.roots_hermitenorm(15)
    errors = fit.quantile(special.ndtr(nodes)).sub(fit.totals["reserve"], axis=0).to_numpy()
    errors, masses = errors / fit.totals[["se"]].to_numpy(), masses / masses.sum()
    np.testing.assert_allclose(errors @ masses, 0, atol=1e-5)
    np.testing.assert_allclose(errors**2 @ masses, 1, rtol=1e-4)


def test_a_small_short_book_blends_about_evenly_and_says_that_it_learned_little():
    claims, _ = simulated_claims(2, segments=8, years=3)
    fit = pc.MixedReserve().fit(claims.as_at(FIRST_YEAR + 2))
    assert 0.3 < fit.routes()["outstanding_weight"].mean() < 0.7
    assert (fit.totals["se"] > 0).all()
    assert "few outcomes to learn from" in " ".join(str(fit.summary()).split())


def test_incurred_that_is_only_paid_does_not_narrow_the_errors():
    claims, _ = simulated_claims(3, segments=8, years=4, incurred="paid")
    known = claims.as_at(FIRST_YEAR + 3)
    both, paid = (pc.MixedReserve().fit(data).totals["se"] for data in (known, known["paid"]))
    np.testing.assert_allclose(both, paid, rtol=1e-6)


def test_a_tail_is_said_to_have_no_error():
    claims, _ = simulated_claims(3, segments=8, years=4)
    known = claims["paid"].as_at(FIRST_YEAR + 3)
    for tail in (None, 1.1):
        text = str(pc.MixedReserve(tail=tail).fit(known).summary())
        assert ("no uncertainty in the tail" in " ".join(text.split())) == bool(tail)


def test_calibration_finds_each_pools_scale_and_keeps_sparse_segments_apart():
    random, n = np.random.default_rng(0), 6000
    pools, is_sparse = np.arange(n) % 2, np.arange(n) >= 4000
    unit = np.where(pools, 2.0, 1.0) * np.where(is_sparse, 3.0, 1.0)
    law = ErrorLaw.centred(unit, np.array(0.4), np.array(0.5))
    errors = law.location + law.scale * np.sinh(0.5 * (random.normal(size=n) + 0.4))
    forecast = Forecast(np.full(n, 3.0), np.ones(n), np.zeros(n), np.full(n, 2.0))
    found = calibrate([(3 + errors, forecast, is_sparse)], pools, is_sparse)
    assert found.cases.tolist() == [4000, 2000]
    scales = np.exp(found.params[:, :1] + found.params[:, -2:])
    np.testing.assert_allclose(scales, [[1, 2], [3, 6]], rtol=0.12)
    np.testing.assert_allclose(np.exp(found.params[:, 3]), 0.5, atol=0.1)


@pytest.mark.parametrize("power", [-0.3, 0.0, 0.2])
def test_calibration_finds_how_errors_grow_with_the_years_in_a_sum(power):
    random, n = np.random.default_rng(0), 3000
    spans, pools = random.uniform(1, 5, n), np.zeros(n, dtype=int)
    forecast = Forecast(np.full(n, 50.0), np.ones(n), np.zeros(n), spans)
    actual = 50 + spans**power * random.normal(size=n)
    found = calibrate([(actual, forecast, pools > 0)], pools, pools > 0)
    assert found.params[0, -2] == pytest.approx(power, abs=0.08)


@pytest.mark.parametrize("steps", [1, 4])
def test_a_span_counts_calendar_years_at_any_grain(steps):
    claims, _ = simulated_claims(0, segments=3, years=5, steps=steps)
    paid = claims["paid"].as_at(FIRST_YEAR + 4).arrays
    routes = fit_routes(Book(paid, None, np.zeros(3, dtype=int)), Priors())
    year = np.indices(paid.shape[1:]).sum(axis=0) // steps - 5
    first, second, third = ((year == at) / (year == at).sum() for at in range(3))
    sums = np.array([0 * first, third, first + second + third, 3 * first - third])
    spans = routes.span(sums[:, None] * np.ones(paid.shape))
    np.testing.assert_allclose(spans.T, [[1, 1, 3, 1.6]] * 3)


def test_a_low_quantile_below_zero_is_noted():
    claims, _ = simulated_claims(4, segments=8, years=4, claims=(1, 3))
    fit = pc.MixedReserve().fit(claims["paid"].as_at(FIRST_YEAR + 3))
    assert (fit.quantile([0.05]) < 0).to_numpy().any()
    assert "read the low quantiles as about nil" in " ".join(str(fit.summary()).split())
