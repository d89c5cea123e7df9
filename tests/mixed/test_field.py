"""The Gaussian-field fit, against one dense system of all effects written from the definition."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from panelcred.mixed.field import model
from panelcred.mixed.field.fitting import fit_field
from panelcred.mixed.field.model import FieldPrior

GROUPS, ROWS, COLUMNS = 7, 7, 3
POINTS = ROWS * COLUMNS
POOLS = np.array([0, 1, 0, 0, 1, 1, 0])


def problem(seed):
    rng = np.random.default_rng(seed)
    rows, columns = np.divmod(np.arange(POINTS), COLUMNS)
    lasting, changing = (np.cov(rng.normal(0, 0.15, (POINTS, 40))) for _ in range(2))
    bend = np.array([1.0, -2, 1])
    loose = 0.5 * (rng.random((GROUPS, ROWS)) < 0.2)
    noise = np.where(columns == 0, 0.25, 1.0)
    prior = FieldPrior(lasting, changing, columns, np.outer(bend, bend), noise, rows, loose)
    volumes = rng.lognormal(4, 1, (GROUPS, 1)) * rng.uniform(0.5, 2, (GROUPS, POINTS))
    amounts = 3.0 * rng.poisson(volumes * 0.4**columns * rng.lognormal(0, 0.4, volumes.shape) / 3)
    amounts[(rows + columns >= ROWS) | (rng.random(amounts.shape) < 0.1)] = np.nan
    return amounts, volumes, prior


def dense_fit(amounts, volumes, prior, dispersion, weights):
    """Maximise Σ w (y log μ - μ) / (φ noise) less the penalties, by Newton's method."""
    seen = ~np.isnan(amounts)
    y = np.nan_to_num(amounts)
    logs = np.log(y.sum(axis=1))
    precisions = [prior.roughness + 1e-4 * np.eye(COLUMNS)] * 2
    design, offset = np.zeros((GROUPS, POINTS, 2 * COLUMNS + GROUPS * POINTS)), np.log(volumes)
    for group, pool in enumerate(POOLS):
        mates = pool == POOLS
        multiple = np.exp(logs[group] - logs[mates].mean()) ** -0.3
        covariance = prior.lasting + multiple * prior.changing
        for row, spread in enumerate(prior.loose[group]):
            covariance += spread**2 * np.outer(prior.rows == row, prior.rows == row)
        precisions.append(np.linalg.inv(covariance))
        offset[group] += np.log(y[mates].sum() / (volumes * seen)[mates].sum())
        for point in range(POINTS):
            design[group, point, pool * COLUMNS + prior.columns[point]] = 1
            design[group, point, 2 * COLUMNS + group * POINTS + point] = 1
    design, penalty = design.reshape(y.size, -1), linalg.block_diag(*precisions)
    scale = np.where(seen, weights / (dispersion[:, None] * prior.noise), 0.0).ravel()
    effects = np.zeros(len(penalty))
    for _ in range(30):
        mu = np.exp(offset.ravel() + design @ effects)
        information = design.T @ ((scale * mu)[:, None] * design) + penalty
        score = design.T @ (scale * (y.ravel() - mu)) - penalty @ effects
        effects += np.linalg.solve(information, score).clip(-1, 1)
    own = slice(2 * COLUMNS, None)
    given_pools = np.diag(np.linalg.inv(information[own, own])).reshape(y.shape)
    return mu.reshape(y.shape), design @ np.linalg.solve(information, design.T), given_pools


@pytest.fixture(scope="module", params=range(3))
def solved(request):
    amounts, volumes, prior = problem(request.param)
    fit = fit_field(amounts, volumes, POOLS, prior, rounds=150)
    means, covariance, given_pools = dense_fit(amounts, volumes, prior, fit.dispersion, fit.weights)
    return SimpleNamespace(
        y=amounts,
        volumes=volumes,
        fit=fit,
        means=means,
        covariance=covariance,
        given_pools=given_pools,
    )


def test_the_means_maximise_the_penalised_quasi_likelihood(solved):
    assert_allclose(solved.volumes * solved.fit.rates, solved.means, rtol=1e-7)


def test_the_error_of_a_sum_is_that_of_the_inverse_information(solved):
    sums = np.random.default_rng(0).normal(size=(GROUPS, 3, POINTS)) * solved.means[:, None]
    blocks = solved.covariance.reshape(GROUPS, POINTS, GROUPS, POINTS)
    expected = [[u @ blocks[at, :, at] @ u for u in own] for at, own in enumerate(sums)]
    assert_allclose(solved.fit.estimation_variance(sums), expected, rtol=1e-6)
    assert_allclose(solved.fit.take(slice(2)).estimation_variance(sums[:2]), expected[:2], 1e-6)


def test_weights_and_dispersions_solve_their_equations(solved):
    fit, means = solved.fit, solved.means
    information = means / (fit.dispersion[:, None] * fit.prior.noise)
    squares = information * (solved.y / means - 1) ** 2
    unsure = information * solved.given_pools
    assert_allclose(fit.weights, 11 / (10 + squares + unsure), rtol=1e-6)
    degrees = np.nansum(1 - fit.weights * unsure, axis=1)
    own = fit.dispersion * np.nansum(fit.weights * squares, axis=1) / degrees
    typical = np.log((fit.dispersion * (degrees + 4) - own * degrees) / 4)
    for pool in (0, 1):
        assert_allclose(typical[pool == POOLS].mean(), np.log(own[pool == POOLS]).mean(), atol=1e-6)


def test_the_usual_rounds_are_nearly_enough(solved):
    fit = fit_field(solved.y, solved.volumes, POOLS, solved.fit.prior)
    assert_allclose(fit.rates, solved.fit.rates, rtol=0.005)


def test_a_wild_amount_does_not_keep_the_rounds_swinging():
    amounts, volumes, prior = problem(4)
    amounts[:, 8] = 30 * volumes[:, 8] * (np.arange(GROUPS) == 3)
    even, odd = (fit_field(amounts, volumes, POOLS, prior, rounds=rounds) for rounds in (12, 13))
    assert_allclose(even.dispersion, odd.dispersion, rtol=0.02)


def test_groups_taken_a_few_at_a_time_give_the_same(monkeypatch):
    amounts, volumes, prior = problem(5)
    together = fit_field(amounts, volumes, POOLS, prior)
    variance = together.estimation_variance(volumes[:, None])
    monkeypatch.setattr(model, "_ENTRIES_AT_ONCE", 200)
    apart = fit_field(amounts, volumes, POOLS, prior)
    assert_allclose(apart.rates, together.rates)
    assert_allclose(apart.estimation_variance(volumes[:, None]), variance)


def test_zeros_pull_a_group_down_and_a_pool_of_them_expects_nothing():
    amounts, volumes, prior = problem(6)
    amounts[POOLS == 1] *= 0
    amounts[0] *= 0
    amounts[2] = np.nan
    fit = fit_field(amounts, volumes, POOLS, prior)
    assert not fit.rates[POOLS == 1].any()
    assert 0 < fit.rates[0].sum() < fit.pool_rates[0].sum()
    assert_allclose(fit.rates[2], fit.pool_rates[2])
