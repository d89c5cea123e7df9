"""The additive method, against its definition, a GLM and simulation."""

import numpy as np
import pandas as pd
import pytest

import panelcred as pc
from support.handled_claims import VALUATION, additive_books
from support.small_triangles import schedule_p

WHOLE = additive_books(1, seed=3).sum()
PAID = WHOLE.as_at(VALUATION)


def small(exposure=(100, 120, 150)):
    table = pd.DataFrame({1: [40, 60, 70], 2: [70, 96, None], 3: [80, None, None]}, [1, 2, 3])
    return pc.Triangle.from_wide(table, cumulative=True, exposure=list(exposure))


def slow(triangle, trend, future_trend, last_sigma):
    """Give the future cells' origins, periods, means and covariances, one cell at a time."""
    paid, exposure = triangle.arrays.increments[0], triangle.arrays.exposure[0]
    n, cells = len(exposure), []
    for j in range(n):
        known = [(paid[i, j] * (1 + trend) ** (n - 1 - i - j), exposure[i]) for i in range(n - j)]
        volume = sum(e for _, e in known)
        rate = sum(x for x, _ in known) / volume
        squares = sum(e * (x / e - rate) ** 2 for x, e in known)
        sigma2 = squares / (len(known) - 1) if known[1:] else last_sigma**2
        for i in range(n - j, n):
            load = exposure[i] * (1 + future_trend) ** (i + j + 1 - n)
            cells.append((i, j, load, rate, sigma2, volume))
    i, j, load, rate, sigma2, volume = np.array(cells).T
    process = np.diag(load**2 * sigma2 / exposure[i.astype(int)])
    parameter = np.equal.outer(j, j) * np.outer(load, load) * sigma2 / volume
    return i, i + j + 1 - n, load * rate, process, parameter


@pytest.mark.parametrize(("trend", "future_trend"), [(0, 0), (0.02, 0.05), (-0.03, 0)])
def test_reserves_and_errors_follow_the_definition(trend, future_trend):
    fit = pc.Additive(trend=trend, future_trend=future_trend, last_sigma=0.1).fit(PAID)
    origin, period, mean, process, parameter = slow(PAID, trend, future_trend, 0.1)

    def error(weights, covariance=process + parameter):
        return np.sqrt(weights @ covariance @ weights)

    table, flows, origins = fit.to_frame(), fit.cash_flows(), [origin == i for i in range(10)]
    assert table["reserve"].tolist() == pytest.approx([mean @ one for one in origins])
    assert table["process_se"].tolist() == pytest.approx([error(one, process) for one in origins])
    assert table["se"].tolist() == pytest.approx([error(one) for one in origins])
    assert fit.totals["se"].item() == pytest.approx(error(period > 0))
    assert flows["se"].tolist() == pytest.approx([error(period == k) for k in range(1, 10)])
    next_year = fit.actual_vs_expected(WHOLE.as_at(VALUATION + 1)).totals
    assert next_year["se"].item() == pytest.approx(error(period == 1))


def test_stated_errors_are_those_of_simulated_outcomes():
    whole = additive_books(3000, seed=2, trend=0.04)
    fit = pc.Additive(trend=0.04, last_sigma=0.8 * (0.75 * 1.04) ** 9).fit(whole.as_at(VALUATION))
    misses = whole.arrays.latest - fit.to_frame()["ultimate"].to_numpy().reshape(-1, 10)
    stated = (fit.to_frame()["se"].to_numpy().reshape(-1, 10) ** 2).mean(axis=0)
    assert np.sqrt((misses**2).mean(axis=0)) == pytest.approx(np.sqrt(stated), rel=0.05, abs=1e-6)
    total = np.sqrt((fit.totals["se"] ** 2).mean())
    assert misses.sum(axis=1).std() == pytest.approx(total, rel=0.04)
    assert abs(misses.sum(axis=1).mean()) < 3 * total / 3000**0.5


def test_it_is_the_glm_with_an_exposure_offset():
    glm = pc.GLMReserve(formula="C(dev)", offset="exposure").fit(PAID)
    assert pc.Additive().fit(PAID).predict().to_numpy() == pytest.approx(glm.predict().to_numpy())


def test_a_tail_is_a_factor_on_expected_losses_and_adds_no_error():
    plain, fit = pc.Additive().fit(small()), pc.Additive(tail=1.1, tail_decay=0).fit(small())
    added = (fit.to_frame() - plain.to_frame())[["reserve", "se"]].to_numpy().T
    assert added[0] == pytest.approx(0.1 * (170 / 370 + 0.3 + 0.1) * np.array([100, 120, 150]))
    assert not added[1].any()
    assert fit.cash_flows()["payment"].sum() == pytest.approx(fit.totals["reserve"].item())
    assert "tail as certain" in str(fit.notes["note"].tolist())


def test_trend_counts_years_at_any_grain():
    table = pd.DataFrame({3: [10, 10], 6: [15, None]}, index=["2023Q3", "2023Q4"])
    quarters = pc.Triangle.from_wide(table, cumulative=True, exposure=[20, 20])
    fit = pc.Additive(trend=0.1).fit(quarters)
    assert fit.totals["reserve"].item() == pytest.approx(5 * 1.1**0.25)


def test_losses_with_no_exposure_are_left_out_with_a_note():
    fit = pc.Additive().fit(small((100, 0, 150)))
    assert fit.to_frame()["reserve"].tolist() == pytest.approx([0, 0, 60])
    assert "leave out the losses of origin 2" in str(fit.notes["note"].tolist())
    assert "too few increments" in fit.reasons.item()


@pytest.mark.parametrize(
    ("settings", "exposure", "message"),
    [
        ({}, (0, 120, 150), "positive exposure has an increment at development 3"),
        ({}, (100, np.nan, 150), "exposure of origin 2 is missing"),
        ({"future_trend": 5}, (1, 1, 1), "future_trend, such as 0.03"),
        ({"tail_decay": 0.5}, (1, 1, 1), "needs a tail"),
        ({"last_sigma": "none"}, (1, 1, 1), "last_sigma"),
    ],
)
def test_refusals(settings, exposure, message):
    with pytest.raises(pc.PanelcredError, match=message):
        pc.Additive(**settings).fit(small(exposure))


def test_every_schedule_p_segment_has_figures_or_a_reason():
    book = schedule_p()
    fit = pc.Additive().fit(book)
    assert set(fit.totals.index[fit.totals[["reserve", "se"]].isna().any(axis=1)]) == set(
        fit.reasons.index
    )
    for segment, words in [(("prodliab", 9571), "under a tenth"), (("othliab", 14508), "too low")]:
        alone = pc.Additive().fit(book[segment])
        assert alone.totals.iloc[0].tolist() == pytest.approx(fit.totals.loc[segment].tolist())
        assert words in str(alone.notes["note"].tolist())
