"""Risk adjustments, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import panelcred as pc
from support.estimators import BOOK
from support.small_triangles import triangle

TAYLOR_ASHE = pc.datasets.load("taylor_ashe")


@pytest.fixture(scope="module")
def fit():
    return pc.Mack().fit(TAYLOR_ASHE)


@pytest.mark.parametrize("shape", [None, "lognormal", "gamma", "skewed", "bootstrap"])
def test_a_margin_gives_back_its_level(shape):
    is_drawn = shape == "bootstrap"
    method = pc.ODPBootstrap(draws=500, seed=1, progress=False) if is_drawn else pc.Mack()
    total = method.fit(BOOK).distribution(
        discount=0.03, correlation=0.25, distribution=None if is_drawn else shape
    )
    for level in (0.3, 0.75, 0.99):
        margin = total.risk_adjustment(confidence=level)
        assert total.confidence_level(margin) == pytest.approx(level, abs=1e-6)
        table = margin.to_frame()
        assert table.loc["total", "liability"] == pytest.approx(total.quantile(level).iloc[-1, 0])


def test_allocation_is_by_covariance():
    fit = pc.Mack().fit(BOOK)
    se = fit.totals["se"].to_numpy()
    covariances = (np.outer(se, se) * (0.25 + 0.75 * np.eye(4))).sum(axis=1)
    table = fit.distribution(correlation=0.25).risk_adjustment(confidence=0.8).to_frame()[:4]
    z = stats.norm.ppf(0.8)
    assert_allclose(table["risk_adjustment"], z * covariances / covariances.sum() ** 0.5)
    assert_allclose(table["alone"], z * se)


def test_one_year_capital_follows_the_run_off(fit):
    capital = stats.norm.ppf(0.995) * fit.run_off().loc["total"].to_numpy()
    margin = fit.distribution().risk_adjustment(cost_of_capital=0.06)
    assert_allclose(margin.capital["capital"], capital)
    assert margin.amount == pytest.approx(0.06 * capital.sum())


@pytest.mark.parametrize("capital", ["one-year", "proportional"])
def test_capital_is_discounted_to_the_start_of_its_year(fit, capital):
    payments, total = fit.cash_flows()["payment"].to_numpy(), fit.distribution(discount=0.05)
    years = np.arange(9)
    values = np.array([payments[t:] @ 1.05 ** -(years[: 9 - t] + 0.5) for t in years])
    if capital == "one-year":
        errors = fit.run_off().loc["total"] * values / [payments[t:].sum() for t in years]
    else:
        errors = total.to_frame()["se"].item() * values / values[0]
    margin = total.risk_adjustment(cost_of_capital=0.04, capital=capital, capital_level=0.99)
    assert margin.amount == pytest.approx(
        0.04 * stats.norm.ppf(0.99) * errors @ 1.05 ** -(years + 1.0)
    )


def test_a_finished_triangle_needs_no_margin():
    rows = [[100, 150, 160], [100, 140, 155], [90, 140, 150]]
    total = pc.Mack().fit(triangle(rows)).distribution(discount=0.03)
    assert total.risk_adjustment(cost_of_capital=0.06).amount == 0
    assert total.risk_adjustment(confidence=0.75).confidence == 1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "one basis"),
        ({"confidence": 0.75, "cost_of_capital": 0.06}, "one basis"),
        ({"confidence": 75}, "below 1"),
        ({"cost_of_capital": 6}, "below 1"),
        ({"confidence": 0.75, "capital_level": 0.9}, "belong to"),
    ],
)
def test_bad_settings_are_refused(fit, settings, words):
    with pytest.raises(pc.PanelcredError, match=words):
        fit.distribution().risk_adjustment(**settings)


def test_what_a_fit_cannot_show_is_refused(fit):
    with pytest.raises(pc.PanelcredError, match="looks like a share"):
        fit.distribution().confidence_level(0.05)
    with pytest.raises(pc.PanelcredError, match="dates of payments"):
        fit.over_paid(30e6).distribution().risk_adjustment(cost_of_capital=0.06)
    glm = pc.GLMReserve().fit(TAYLOR_ASHE).distribution()
    with pytest.raises(pc.PanelcredError, match="run-off of Mack"):
        glm.risk_adjustment(cost_of_capital=0.06, capital="one-year")


def test_a_summary_joins_the_years_of_a_long_tail(tmp_path):
    total = pc.Mack(tail=1.05).fit(TAYLOR_ASHE).distribution(discount=0.03)
    margin = total.risk_adjustment(cost_of_capital=0.06, capital="proportional")
    shown = margin.summary().tables["Capital"]
    assert len(shown) < 13
    assert shown.index[-1] == f"{len(shown)} to 23"
    assert shown["present_value"].sum() == pytest.approx(margin.amount)
    assert shown["present_value"].iloc[-1] < 0.01 * margin.amount
    margin.to_excel(tmp_path / "margin.xlsx")
    saved = pd.read_excel(tmp_path / "margin.xlsx", "Capital", engine="openpyxl")
    assert len(saved) == len(margin.capital) == 23
