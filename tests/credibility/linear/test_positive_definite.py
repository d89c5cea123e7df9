"""A between covariance that is kept positive definite."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import panelcred as pc
from tests.support.dense_joint import FORMULAS, Dense, panel

STATES = pc.datasets.load("hachemeister").set_axis(["risk", "t", "y", "w"], axis=1)
TREND = pc.Hachemeister("y", risk="risk", time="t", weights="w", positive_definite=True)


def test_it_agrees_with_a_search_of_a_cholesky_factor_of_the_correlations():
    """Kovalčíková (2025), section 3.1.2, searches so. The premiums are table 3.8's row ridn."""
    fit = TREND.fit(STATES)

    def dense(params):
        root = np.exp(params[:2, None]) * [[1, 0], np.r_[params[2], 1] / np.hypot(params[2], 1)]
        between = fit.between_variance["risk"] * 0 + root @ root.T
        return replace(Dense.at(fit, STATES), between={"risk": between}, within=np.exp(params[3]))

    found = optimize.minimize(lambda params: -dense(params).loglik(), [5, 3, 1, 17.7], tol=1e-3)
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-3)
    assert fit.loglik == pytest.approx(Dense.at(fit, STATES).loglik(), abs=1e-8)
    published = [2463.922, 1605.911, 2067.331, 1453.541, 1719.689]
    assert_allclose(fit.to_frame()["premium"], published, rtol=1e-4)
    assert np.linalg.eigvalsh(fit.between_variance["risk"])[0] > 0
    assert "kept_definite" in [getattr(note, "kind", None) for note in fit.summary().notes]


@pytest.mark.parametrize(
    ("name", "seed", "settings"),
    [
        ("lone slope", 0, {"method": "ml"}),
        ("lone slope", 0, {"errors": "ar1", "rho": 0.3}),
        ("crossed", 4, {}),
        ("slopes", 0, {}),
    ],
)
def test_the_likelihood_lost_is_within_its_bound(name, seed, settings):
    data = panel(seed, zeros=True)
    model = pc.Credibility(FORMULAS[name], weights="w", **settings)
    plain, kept = model.fit(data), replace(model, positive_definite=True).fit(data)
    assert (plain.singular, kept.singular) == (True, False)
    n_null = sum(
        len(one) - np.linalg.matrix_rank(one.to_numpy()) for one in plain.between_variance.values()
    )
    assert 0 < plain.loglik - kept.loglik <= 0.0005 * n_null
    assert all(np.linalg.eigvalsh(one)[0] > 0 for one in kept.between_variance.values())


def test_units_and_the_origin_of_time_do_not_matter():
    moved = STATES.assign(t=2000 + STATES["t"] / 4, w=STATES["w"] * 1e6)
    assert_allclose(*(TREND.fit(data).to_frame()["premium"] for data in (STATES, moved)), rtol=1e-7)


def test_a_peak_inside_the_boundary_is_unchanged():
    model = pc.BuhlmannStraub("y", risk="risk", weights="w")
    plain, kept = model.fit(STATES), replace(model, positive_definite=True).fit(STATES)
    assert kept.to_frame().equals(plain.to_frame())
    assert kept.summary().notes == plain.summary().notes


def test_a_likelihood_ratio_is_of_the_peaks():
    level = pc.Credibility("y ~ t + (1 | risk)", weights="w").fit(STATES)
    plain, kept = replace(TREND, positive_definite=False).fit(STATES), TREND.fit(STATES)
    assert pc.likelihood_ratio_test(level, kept).statistic == pytest.approx(
        2 * (plain.loglik - level.loglik), abs=1e-8
    )


@pytest.mark.parametrize("settings", [{"method": "classical"}, {"within": 1, "between": np.eye(2)}])
def test_it_is_refused_where_no_likelihood_is_maximised(settings):
    with pytest.raises(pc.PanelcredError, match="positive_definite= has no effect"):
        replace(TREND, **settings)
