"""The Kalman filter's likelihood and predictor, against a dense covariance."""

from itertools import product

import numpy as np
import pytest

from panelcred.mixed.drift import search
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.drift.walks import Points, fit_walks
from panelcred.mixed.reduction import Rows
from support.dense_drift import DenseDrift

RATIOS = [(0.8, 0.3, 0.2), (0, 0.5, 0), (2, 0, 0.1), (0, 0, 0), (50, 400, 90)]
PERIODS = np.array([2001, 2002, 2003, 2005, 2005.5, 2008])


def ragged(seed):
    """Rows with gaps, late entrants, uneven periods and several rows in some."""
    rng, n = np.random.default_rng(seed), 45
    groups, places = (
        np.r_[:6, rng.integers(7, size=n - 7), 6],
        np.r_[:6, rng.integers(6, size=n - 6)],
    )
    places[groups == 6] = 5
    times, weights = PERIODS[places], rng.lognormal(size=n)
    x = np.column_stack([np.ones(n), rng.normal(size=n), times - 2000])
    y = rng.normal(size=(7, 6)).cumsum(axis=1)[groups, places] + rng.normal(size=n) / weights**0.5
    return Rows(y, x, x[:, :1], weights, groups), times, rng.uniform(0.5, 2, n)


def dense(rows, times, loadings, ratios):
    return DenseDrift(rows.y, rows.x, rows.weights, rows.groups, times, loadings, ratios)


@pytest.mark.parametrize(("seed", "ratios"), list(enumerate(RATIOS)))
@pytest.mark.parametrize("reml", [True, False])
def test_the_deviance_and_predictions_follow_the_definition(seed, ratios, reml):
    data = ragged(seed)
    likelihood, slow = DriftLikelihood.of(*data, reml=reml), dense(*data, ratios)
    assert likelihood.deviance(Ratios(*ratios)) == pytest.approx(slow.deviance(reml), abs=1e-7)

    grid = product(range(-1, 7), [1999, *PERIODS, 2003.5, 2007, 2009, 2020])
    groups, times = (np.array(column) for column in zip(*grid, strict=True))
    x = np.column_stack([np.ones(len(times)), np.cos(times), times - 2000])
    walks = DriftPredictor.of(likelihood, Ratios(*ratios))
    loadings = 2 + np.sin(times + groups)
    expected = slow.predict(x, groups, times, loadings, reml)
    mean = x @ walks.fixed + loadings * walks.common_level(times) + walks.own_level(groups, times)
    found = mean, walks.mean_squared_error(x, groups, times, loadings)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)

    last, now = walks.last_period(), times == PERIODS[-1]
    design = x[now], x[now, :1], groups[now]
    np.testing.assert_allclose(last.fixed, slow.beta, rtol=1e-7)
    np.testing.assert_allclose(last.mean(*design), expected[0][now], rtol=1e-7)
    np.testing.assert_allclose(last.mean_squared_error(*design), expected[1][now], rtol=1e-7)


def test_period_weights_solve_the_normal_equations():
    likelihood = DriftLikelihood.of(*ragged(0), reml=True)
    found = likelihood.filter(Ratios(0.8, 0.3, 0.2)).period_weights()
    covariance = 0.8 + 0.3 * (np.minimum.outer(PERIODS, PERIODS) - PERIODS[0])
    for weights, own in zip(likelihood.weights.T, found.T, strict=True):
        seen = weights > 0
        total = covariance[seen][:, seen] + np.diag(1 / weights[seen])
        np.testing.assert_allclose(own[seen], np.linalg.solve(total, covariance[seen, -1]))
        assert not own[~seen].any()


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_a_grid_beats_the_search(seed):
    data = ragged(seed)
    ratios, converged = search.maximise(DriftLikelihood.of(*data, reml=True))
    grid = [*product([0, 0.03, 0.3, 3, 30], repeat=3), *(ratios * (1 + 0.02 * np.eye(3)))]
    assert converged
    best = dense(*data, ratios).deviance(reml=True)
    assert best <= min(dense(*data, point).deviance(reml=True) for point in grid) + 1e-6


def test_t_weights_are_the_means_of_their_gamma_posteriors():
    rows, times, _ = ragged(1)
    rows.y[10] += 40
    points, ones = Points(rows.x, rows.groups, times, 0.0), np.ones(len(times))
    fit = fit_walks(rows, points, reml=True, is_proportional=False, has_t_errors=True)
    weights, ratios = rows.weights * fit.multipliers, fit.walks.linear.ratios
    slow = DenseDrift(rows.y, rows.x, weights, rows.groups, times, ones, ratios)
    mean, error = slow.predict(rows.x, rows.groups, times, ones)
    squares = rows.weights * ((rows.y - mean) ** 2 + error) / slow.scale(reml=True)
    np.testing.assert_allclose(fit.multipliers, 5 / (4 + squares), atol=5e-3)
    assert fit.converged
    assert fit.multipliers[10] < 0.05
