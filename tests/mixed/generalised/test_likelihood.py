"""The likelihood is the definition's, and its score is that of finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from panelcred.glm.densities import Density
from panelcred.mixed.generalised import Grouping
from panelcred.mixed.generalised.curvature import Curvature
from panelcred.mixed.generalised.design import RandomDesign
from panelcred.mixed.generalised.likelihood import FixedDesign, Likelihood
from panelcred.mixed.generalised.model import GeneralisedModel
from panelcred.mixed.generalised.starts import starting_points
from support.slow_glmm import FAMILIES, STRUCTURES, simulate


def model_of(panel, nodes=1, *, free_shape=True):
    """The model at a point that is no peak, and a move from there in every direction."""
    likelihood = Likelihood(
        Density(panel.family, panel.y, panel.weights),
        FixedDesign.of(panel.x, None, panel.offset),
        panel.groupings,
        nodes=nodes,
        has_free_shape=free_shape and panel.family.name in ("tweedie", "negative_binomial"),
    )
    model = GeneralisedModel(likelihood, starting_points(likelihood)[0])
    return model, np.random.default_rng(0).uniform(0.2, 1, len(model.start))


def assert_score_is_exact(model, params):
    steps = 1e-4 * np.eye(len(params))
    slopes = [(model.loglike(params + s) - model.loglike(params - s)) / 2e-4 for s in steps]
    assert model.score(params) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("structure", [*STRUCTURES, "none"])
@pytest.mark.parametrize("family", FAMILIES)
def test_laplace_and_its_score(family, structure):
    panel = simulate(family, structure, rows=60)
    model, params = model_of(panel)
    likelihood, point = model.likelihood, model.locate(params)
    density, covariance = likelihood.density_at(point), point.factor @ point.factor.T
    slow = replace(panel, family=density.family).laplace(
        likelihood.fixed.basis @ point.fixed,
        [covariance[span, span] for span in likelihood.spans],
        density.dispersion,
    )
    assert likelihood.loglik(point) == pytest.approx(slow, abs=1e-6)
    assert_score_is_exact(model, params)


@pytest.mark.parametrize("structure", ["one", "crossed"])
@pytest.mark.parametrize("family", ["tweedie", "negative_binomial"])
@pytest.mark.parametrize("nodes", [1, 4])
def test_score_with_a_given_shape(family, structure, nodes):
    nodes = nodes if structure == "one" else 1
    assert_score_is_exact(*model_of(simulate(family, structure), nodes, free_shape=False))


@pytest.mark.parametrize("nodes", [2, 15])
@pytest.mark.parametrize("structure", ["one", "slope_alone"])
@pytest.mark.parametrize("family", FAMILIES)
def test_score_of_quadrature(family, structure, nodes):
    assert_score_is_exact(*model_of(simulate(family, structure, rows=36), nodes))


@pytest.mark.parametrize("structure", ["one", "slope_alone"])
@pytest.mark.parametrize("family", FAMILIES)
def test_many_nodes_give_the_integral(family, structure):
    panel = simulate(family, structure, rows=48, spread=1.0)
    fit = panel.fit(nodes=40)
    _, joint = panel.on_grid(fit, 401)
    assert fit.loglik == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-6)


def test_hundreds_of_nodes_change_nothing_more():
    panel = simulate("poisson", "one", rows=24, spread=2.0)
    many, fewer = (model_of(panel, nodes)[0] for nodes in (400, 60))
    assert many.height == pytest.approx(fewer.height, abs=1e-9)
    assert many.score(many.start) == pytest.approx(fewer.score(fewer.start), abs=1e-7)


@pytest.mark.parametrize("rows_a_level", [2, 12])
def test_sparse_elimination_agrees_with_a_dense_inverse(rows_a_level):
    rng, rows = np.random.default_rng(0), 250 * rows_a_level
    z = np.column_stack([np.ones(rows), rng.normal(size=rows)])
    sizes_and_terms = (250, z), (300, None), (4, z)
    design = RandomDesign(
        tuple(Grouping(rng.integers(n, size=rows), n, z) for n, z in sizes_and_terms)
    )
    roots = [np.array([[0.5, 0], [0.2, 0.3]]), np.array([[0.4]]), np.array([[0.3, 0], [-0.1, 0]])]
    weights, identity = rng.uniform(0.1, 3, rows), np.eye(design.spans[-1].stop)
    whole, loading = (
        np.array([design.spread(b) for b in identity]).T,
        design.transform(roots, identity),
    )
    products = whole.T @ (weights[:, None] * whole)
    hessian = identity + loading.T @ products @ loading
    covariance = loading @ np.linalg.solve(hessian, loading.T)

    curvature = Curvature(design, roots, weights)
    assert curvature.log_determinant == pytest.approx(np.linalg.slogdet(hessian)[1])
    assert hessian @ curvature.solve(identity[3] + 1) == pytest.approx(identity[3] + 1)
    variances = ((whole @ covariance) * whole).sum(axis=1)
    assert curvature.variances() == pytest.approx(variances)
    # Levels that never met, and new ones.
    others = RandomDesign(
        tuple(Grouping(rng.integers(-1, n, size=rows), n, z) for n, z in sizes_and_terms)
    )
    unseen = np.array([others.spread(b) for b in identity]).T
    variances = ((unseen @ covariance) * unseen).sum(axis=1)
    assert curvature.covariance.of_cells(others) == pytest.approx(variances)
    information = design.split((products - products @ covariance @ products).diagonal())
    for ours, dense in zip(curvature.information(), information, strict=True):
        assert ours.diagonal() == pytest.approx(dense.sum(axis=1))
