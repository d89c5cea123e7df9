"""Groupings that are solved as a sparse matrix, against the model's definition."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import panelcred as pc
from panelcred.core import limits
from panelcred.credibility.linear.groupings import read_groupings
from panelcred.mixed import columns
from panelcred.mixed.joint import JointLikelihood, Layer, crossing, forms, pattern, predictor
from panelcred.mixed.sparse import ordering
from tests.support.dense_joint import FORMULAS, Dense, panel

SEVERAL = [name for name in FORMULAS if not name.startswith("lone")]


@pytest.fixture(params=[0, 7], ids=["all sparse", "some dense"])
def sparse_solver(request, monkeypatch):
    """Solve small panels as large ones are."""
    monkeypatch.setattr(crossing, "_MOST_DENSE", request.param)
    monkeypatch.setattr(pattern, "_MOST_PAIRS", 1000 * request.param)
    monkeypatch.setattr(ordering, "_STAGE_COST", 0)
    monkeypatch.setattr(ordering, "_CORE_COST", 1)
    monkeypatch.setattr(ordering, "_BORDER_SHARE", 1)


def variances(groupings, rng):
    """Draw a root for each grouping's covariance, of any rank."""
    sizes = [len(one.random_names) for one in groupings.portfolios]
    return [rng.normal(size=(size, size)) * (rng.random(size) < 0.7) for size in sizes]


def at_supplied(formula, data, seed):
    groupings, _ = read_groupings(data, formula, "w", None, is_serial=False)
    roots = variances(groupings, np.random.default_rng(seed))
    between = {name: root @ root.T for name, root in zip(groupings.names, roots, strict=True)}
    return pc.Credibility(formula, weights="w", between=between, within=0.7).fit(data)


@pytest.mark.usefixtures("sparse_solver")
@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(SEVERAL)))
def test_the_slope_and_average_information_follow_their_formulas(seed, name, reml):
    data, rng = panel(seed, decades=3), np.random.default_rng(seed)
    groupings, rows = read_groupings(data, FORMULAS[name], "w", None, is_serial=False)
    ordered = [groupings.portfolios[at] for at in groupings.order]
    layers = [Layer(one.n_groups, one.blocks, np.eye(len(one.random_names)) / 9) for one in ordered]
    likelihood = JointLikelihood.of(groupings.joined(rows), layers, groupings.crossing, reml=reml)

    def signal(covariance):
        return sum(
            (rows[at].groups[:, None] == rows[at].groups)
            * (rows[at].z @ covariance[span, span] @ rows[at].z.T)
            for at, span in zip(groupings.order, likelihood.spans, strict=True)
        )

    draws = [variances(groupings, rng) for _ in range(4)]
    factor, *others = (
        columns.block_diagonal(*(one[at] for at in groupings.order)) for one in draws
    )
    changes = np.array([other + other.T for other in others])
    x, y = rows[0].x, rows[0].y
    inverse = np.linalg.inv(signal(factor @ factor.T) + np.diag(1 / rows[0].weights))
    p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    squares = y @ p @ y
    scale = squares / (len(y) - reml * x.shape[1])
    moves = np.array([signal(change) @ p @ y for change in changes])
    traces = [((p if reml else inverse) * signal(change)).sum() for change in changes]
    slopes = (changes * likelihood.slope(factor)[1]).sum(axis=(1, 2))
    assert_allclose(slopes, traces - moves @ p @ y / scale, rtol=1e-7)
    known = moves @ p @ moves.T / scale
    profiled = known - np.outer(moves @ p @ y, moves @ p @ y) / (scale * squares)
    assert_allclose(likelihood.average_information(factor, changes), profiled, rtol=1e-7)
    given = replace(likelihood, known_scale=scale)
    assert_allclose(given.average_information(factor, changes), known, rtol=1e-7)


@pytest.mark.usefixtures("sparse_solver")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(SEVERAL)))
def test_any_mix_of_groups_has_the_premium_and_error_of_the_definition(seed, name, monkeypatch):
    monkeypatch.setattr(predictor, "_CHUNK", 40)
    monkeypatch.setattr(forms, "_CHUNK", 40)
    data, rng = panel(seed, decades=3), np.random.default_rng(seed)
    fit = at_supplied(FORMULAS[name], data, seed)
    # Most of these groups never met in the data, and some are not in it.
    rows = pd.DataFrame({name: rng.choice([*data[name], 99, 99], 60) for name in data})
    dense, found = Dense.at(fit, data), fit.predict(rows, interval=0.9, variances="known")
    assert_allclose(found[["premium", "rmse"]].T, dense.predict(rows), rtol=1e-7)
    assert fit.loglik == pytest.approx(dense.loglik(), abs=1e-8)


@pytest.mark.parametrize("name", ["deep", "both", "slopes"])
def test_own_estimates_and_factors_do_not_depend_on_the_solver(name, monkeypatch):
    data = panel(4, decades=2)
    dense = at_supplied(FORMULAS[name], data, 1)
    monkeypatch.setattr(crossing, "_MOST_DENSE", 0)
    sparse = at_supplied(FORMULAS[name], data, 1)
    for grouping in dense.between_variance:
        one, other = dense.level(grouping), sparse.level(grouping)
        assert_allclose(other.to_frame(), one.to_frame(), rtol=1e-6, atol=1e-9)
        known = [fit.error_matrices(collective="known") for fit in (one, other)]
        assert_allclose(*known, rtol=1e-6, atol=1e-9)


@pytest.mark.usefixtures("sparse_solver")
def test_an_exact_fit_is_refused():
    model = pc.Credibility("y ~ 1 + (1 | a) + (1 | b)")
    square = pd.DataFrame({"a": np.arange(64) // 8, "b": np.arange(64) % 8})
    chain = square[(square["b"] - square["a"]).isin([0, 1])]
    for data in square.assign(y=square["a"] ** 2 + 0.3 * square["b"]), chain.assign(y=range(15)):
        with pytest.raises(pc.PanelcredError, match="exactly"):
            model.fit(data)


def test_a_balanced_hierarchy_of_many_postcodes_has_the_analysis_of_variance_estimates():
    rng, shape = np.random.default_rng(0), (40, 100, 2, 2)
    y = sum(rng.normal(size=shape[:depth] + (1,) * (4 - depth)) for depth in range(1, 5))
    district, postcode, policy, _ = np.indices(shape).reshape(4, -1)
    data = pd.DataFrame({"d": district, "p": postcode, "i": policy, "y": y.ravel()})
    fit = pc.Credibility("y ~ 1 + (1 | d/p/i)").fit(data)
    spreads = [y.mean(axis=tuple(range(k + 1, 4))).var(axis=k, ddof=1).mean() for k in range(4)]
    expected = [spreads[k] - spreads[k + 1] / shape[k + 1] for k in range(3)]
    found = [fit.between_variance[name].iloc[0, 0] for name in ("d", "d:p", "d:p:i")]
    assert_allclose([*found, fit.within_variance], [*expected, spreads[3]], rtol=1e-6)


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MEETING_EFFECTS", "pairs of effects"), ("DENSE_EFFECTS", "dense block")],
)
def test_groupings_that_cross_too_widely_are_refused(limit, message, monkeypatch):
    monkeypatch.setattr(limits, limit, 100)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.arange(8000) // 8, "b": rng.integers(400, size=8000), "y": 1.0})
    with pytest.raises(pc.PanelcredError, match=f"{message}.*Merge rare levels of 'b'"):
        pc.Credibility("y ~ 1 + (1 | a) + (1 | b)").fit(data)


def test_work_that_refits_a_large_dense_block_is_refused(monkeypatch):
    monkeypatch.setattr(crossing, "_MOST_DENSE", 0)
    monkeypatch.setattr(limits, "REFITTED_EFFECTS", 2)
    data, formula = panel(0), FORMULAS["both"]
    with pytest.raises(pc.PanelcredError, match=r"too long.*variances='known'"):
        pc.Credibility(formula).fit(data).predict(data, interval=0.9)
    for settings in {"robust": True}, {"method": "integrated"}, {"errors": "ar1", "time": "t"}:
        with pytest.raises(pc.PanelcredError, match="too long"):
            pc.Credibility(formula, **settings).fit(data)
