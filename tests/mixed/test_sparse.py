"""The sparse factor against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from panelcred import PanelcredError
from panelcred.core import limits
from panelcred.mixed.sparse import Elimination, ordering


def indicators(codes, rng, n_terms=1):
    rows = np.arange(len(codes))
    return [sparse.csr_array((rng.normal(size=len(rows)), (rows, codes))) for _ in range(n_terms)]


def design(kind, rng, n_rows=500):
    """Give the columns of Z."""
    first = rng.integers(150, size=n_rows)
    near = (first // 3 + rng.integers(3, size=n_rows)) % 50
    groupings = {
        "single": [(first, 1)],
        "nested": [(first, 1), (first // 4, 1), (first // 30, 1)],
        "crossed": [(first, 1), (rng.integers(60, size=n_rows), 1), (near % 4, 1)],
        "partly crossed": [(first, 1), (near, 1), (near // 5, 1)],
        "blocks": [(first, 2), (first // 4, 3)],
        "crossed blocks": [(first, 2), (near, 2)],
    }[kind]
    return [part for codes, n_terms in groupings for part in indicators(codes, rng, n_terms)]


@pytest.fixture(params=["usual", "many stages", "wide"])
def _costs(request, monkeypatch):
    if request.param == "wide":
        monkeypatch.setattr(ordering, "_WIDE_PAIRS", 0)
    if request.param != "usual":
        monkeypatch.setattr(ordering, "_STAGE_COST", 1)
        monkeypatch.setattr(ordering, "_CORE_COST", 1)


@pytest.mark.usefixtures("_costs")
@pytest.mark.parametrize("fixed", ["none", "dense", "mixed"])
@pytest.mark.parametrize(
    "kind", ["single", "nested", "crossed", "partly crossed", "blocks", "crossed blocks"]
)
def test_factor_matches_dense_algebra(kind, fixed):
    rng = np.random.default_rng(len(kind))
    dense = sparse.csr_array(rng.normal(size=(500, 2)))
    rare = indicators(np.arange(500) % 70, rng)
    x = {"none": [], "dense": [dense], "mixed": [dense, *rare, dense.power(2)]}[fixed]
    z = sparse.hstack(design(kind, rng) + x)
    upper, size = sparse.triu(z.T @ z, format="coo"), z.shape[1]
    is_turned = rng.random(upper.nnz) < 0.5
    rows, columns = np.where(is_turned, [upper.col, upper.row], [upper.row, upper.col])
    plan = Elimination.of(size, np.tile(rows, 2), np.tile(columns, 2))
    diagonal, right = rng.uniform(0.5, 2, size), rng.normal(size=(size, 3))
    factor = plan.factor(np.tile(upper.data / 2, 2), diagonal)

    matrix = (z.T @ z).toarray() + np.diag(diagonal)
    inverse = np.linalg.inv(matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    np.testing.assert_allclose(factor.solve(right), inverse @ right, atol=1e-11)
    np.testing.assert_allclose(factor.solve(right[:, 0]), inverse @ right[:, 0], atol=1e-11)
    assert (plan.places >= 0).all()
    np.testing.assert_allclose(factor.inverse_at(plan.layout.diagonal), inverse.diagonal())
    rows, columns = np.hstack([[rows, columns], rng.integers(size, size=(2, 2000))])
    found = factor.inverse_entries(rows, columns)
    np.testing.assert_allclose(found, inverse[rows, columns], atol=1e-12)


@pytest.mark.parametrize("size", [3, 400])
def test_a_matrix_that_is_not_positive_definite_has_no_determinant(size):
    plan = Elimination.of(size, np.arange(size - 1), np.arange(1, size))
    assert np.isnan(plan.factor(np.full(size - 1, 2.0), 1.0).log_determinant)
    assert np.isnan(plan.factor(np.zeros(size - 1), -1.0).log_determinant)


def test_a_hierarchy_does_not_fill_in():
    leaves, parents = np.arange(20_000), 20_000 + np.arange(20_000) // 40
    layout = Elimination.of(20_500, leaves, parents).layout
    assert layout.length == 20_500 + 20_000


def test_a_wide_crossing_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_EFFECTS", 200)
    rows, columns = np.random.default_rng(0).integers(600, size=(2, 9000))
    with pytest.raises(PanelcredError, match=r"one dense block.*Do less"):
        Elimination.of(1200, rows, 600 + columns, remedy="Do less.")
