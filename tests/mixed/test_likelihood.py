from dataclasses import astuple, replace

import numpy as np
import pytest
from statsmodels.base.model import LikelihoodModel
from statsmodels.tools.numdiff import approx_fprime

from panelcred.mixed import reduction, stacks
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.model import CholeskyModel
from panelcred.mixed.reduction import Rows, reduce_rows


def random_rows(seed, n_groups=9, q=3):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(np.arange(n_groups), rng.integers(1, 8, n_groups)))
    z = rng.normal(size=(len(groups), q))
    x = np.column_stack([z[:, 0], rng.normal(size=len(groups))])
    return Rows(rng.normal(size=len(groups)), x, z, rng.lognormal(size=len(groups)), groups)


def test_reduction_keeps_every_cross_product():
    rows = random_rows(0)
    panel = reduce_rows(rows, 9)
    xy, z = rows.scaled()
    np.testing.assert_allclose(panel.pooled_xy.T @ panel.pooled_xy, xy.T @ xy)
    for group in range(9):
        own, r = rows.groups == group, panel.z[..., group]
        np.testing.assert_allclose(r.T @ r, z[own].T @ z[own], atol=1e-12)
        np.testing.assert_allclose(r.T @ panel.xy[..., group], z[own].T @ xy[own], atol=1e-12)
        assert panel.ranks[group] == min(own.sum(), 3)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("known_scale", [None, 0.7])
@pytest.mark.parametrize("blocks", [(slice(0, 3),), (slice(0, 2), slice(2, 3))])
def test_score_is_the_gradient(reml, known_scale, blocks):
    panel = reduce_rows(random_rows(1), 9)
    likelihood = Likelihood.of(panel, blocks, reml=reml, known_scale=known_scale)
    model = CholeskyModel(likelihood, np.eye(3))
    params = model.start + 0.1
    assert isinstance(model, LikelihoodModel)
    numerical = approx_fprime(params, model.loglike, centered=True)
    np.testing.assert_allclose(model.score(params), numerical, rtol=1e-6, atol=1e-8)


def test_batches_do_not_change_the_answer(monkeypatch):
    likelihood = Likelihood.of(reduce_rows(random_rows(2), 9), (slice(0, 3),))
    deviance, gradient = likelihood.slope(np.eye(3))
    monkeypatch.setattr(stacks, "_BATCH", 4)
    assert likelihood.slope(np.eye(3))[0] == pytest.approx(deviance, rel=1e-13)
    np.testing.assert_allclose(likelihood.slope(np.eye(3))[1], gradient, rtol=1e-11)


@pytest.mark.parametrize("counts", [[4] * 9, [4, 4, 4, 0, 1, 12, 2, 3, 0]])
def test_rows_in_order_reduce_in_runs_as_shuffled_rows_do(counts, monkeypatch):
    monkeypatch.setattr(reduction, "_RUN", 7)
    rng, groups = np.random.default_rng(4), np.repeat(np.arange(9), counts)
    y, weights, *others = rng.lognormal(size=(5, len(groups)))
    columns = y, np.transpose(others[:2]), np.transpose(others[1:]), weights, groups
    order = rng.permutation(len(groups))
    in_runs = reduce_rows(Rows(*columns), 9)
    shuffled = reduce_rows(Rows(*(column[order] for column in columns)), 9)
    for ours, expected in zip(astuple(in_runs), astuple(shuffled), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-11)


@pytest.mark.parametrize("known_scale", [None, 0.7])
def test_average_information_at_several_points_is_its_definition(known_scale):
    rows, rng = random_rows(5), np.random.default_rng(5)
    likelihood = replace(
        Likelihood.of(reduce_rows(rows, 9), (slice(0, 3),)), known_scale=known_scale
    )
    factors, halves = rng.normal(size=(2, 3, 3)), rng.normal(size=(2, 4, 3, 3))
    directions = halves + halves.swapaxes(2, 3)
    found = likelihood.slopes(factors).average_information(directions)

    (xy, z), same = rows.scaled(), rows.groups[:, None] == rows.groups
    x, y, degrees = xy[:, :-1], xy[:, -1], len(xy) - 2
    for factor, changes, ours in zip(factors, directions, found, strict=True):
        inverse = np.linalg.inv(np.eye(len(y)) + same * (z @ factor @ factor.T @ z.T))
        p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
        scale = known_scale or y @ p @ y / degrees
        moved = (same * (z @ changes @ z.T)) @ p @ y
        expected = moved @ p @ moved.T / scale
        if known_scale is None:
            expected -= np.outer(moved @ p @ y, moved @ p @ y) / (scale**2 * degrees)
        np.testing.assert_allclose(ours, expected, rtol=1e-8)


@pytest.mark.parametrize("size", [1, 2, 4])
@pytest.mark.parametrize("columns", [0, 1, 4])
def test_root_of_identity_plus_is_the_cholesky_factor(size, columns):
    stack = np.random.default_rng(3).normal(size=(size, columns, 5))
    expected = [np.linalg.cholesky(np.eye(size) + a @ a.T) for a in np.moveaxis(stack, 2, 0)]
    np.testing.assert_allclose(np.moveaxis(stacks.root_of_identity_plus(stack), 2, 0), expected)


def test_root_of_identity_plus_keeps_the_identity_beside_a_huge_weight():
    # For a single column a, the determinant of I + aa' is 1 + a'a.
    root = stacks.root_of_identity_plus(np.array([3e9, 4e9]).reshape(2, 1, 1))[..., 0]
    assert root.diagonal().prod() == pytest.approx(5e9, rel=1e-14)
