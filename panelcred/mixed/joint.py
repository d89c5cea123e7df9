"""The likelihood of a model with several groupings, nested or crossed.

The first grouping is eliminated group by group, as in a model with only one. The others' effects
join β as columns C of the design, with a prior. With S = [C, y]' V₁⁻¹ [C, y], where V₁ holds the
first grouping and the noise, one dense Cholesky factor of Λ'SΛ + I then gives the deviance.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from panelcred.core.arrays import Floats, Ints, divide, triangular_factor
from panelcred.mixed import columns, stacks
from panelcred.mixed.columns import Matrix
from panelcred.mixed.likelihood import Likelihood, Solution
from panelcred.mixed.reduction import ReducedPanel, Rows, reduce_rows

MAX_DENSE = 3000
_FEW_COLUMNS = 64  # below which a sparse matrix costs more than it saves


class Layer(NamedTuple):
    """One grouping. `basis` makes its terms orthonormal, which cross-products need."""

    n_groups: int
    blocks: tuple[slice, ...]
    basis: Floats


class Eliminated(NamedTuple):
    """What depends only on the first grouping's Λ: log |V₁|, and the rest as in `Factorised`."""

    log_determinant: float
    z: Floats
    rows: list[Matrix]
    products: Floats


class Factorised(NamedTuple):
    """The model at one Λ, in the layers' bases.

    `z` and `rows` are the first grouping's reduced Z and [C, y], whitened; `products` is S.
    `directions` takes [C, y] to roots of the errors of the effects and of β, and then to the
    residual over σ.
    """

    solution: Solution
    z: Floats
    rows: list[Matrix]
    products: Floats
    loading: Matrix

    @property
    def directions(self) -> Floats:
        triangle = self.solution.triangle.copy()
        triangle[-1, -1] = np.sqrt(self.solution.scale)
        return np.asarray(self.loading @ linalg.lapack.dtrtri(triangle)[0])

    def z_products(self) -> list[Matrix]:
        """Return, for each term of the first grouping, every group's Z'V₁⁻¹[C, y]."""
        return [columns.combine(self.z[:, term], self.rows) for term in range(len(self.z))]


@dataclass(frozen=True, eq=False)
class JointLikelihood:
    """The deviance as a function of a block-diagonal Λ over all groupings' terms.

    Attributes
    ----------
    first : Likelihood
        Of the model with the first grouping alone, in its layer's basis.
    rows : list of matrices
        For each term of the first grouping, [C, y] in every group's reduced row.
    within : ndarray
        The cross-products of [C, y] in all other rows.
    to_layers : ndarray
        Takes the caller's Λ to the layers' bases.
    recent : dict, optional
        If given, it keeps the last two eliminations. They are most of a large book's cost, and
        the nodes of an integral share them.
    """

    layers: tuple[Layer, ...]
    first: Likelihood
    rows: list[Matrix]
    within: Floats
    to_layers: Floats
    known_scale: float | None = None
    recent: dict[bytes, Eliminated] | None = None

    @classmethod
    def of(
        cls, rows: Rows, layers: Sequence[Layer], *, reml: bool, known_scale: float | None
    ) -> JointLikelihood:
        """Reduce rows whose x is sparse: the later layers' `by_level` columns, and then X."""
        dense = sum(len(layer.basis) * (layer.n_groups + 1) for layer in layers[1:])
        x, z = rows.x[:, dense:].toarray(), rows.z @ layers[0].basis
        panel = reduce_rows(replace(rows, x=x, z=z), layers[0].n_groups)
        first = Likelihood.of(panel, layers[0].blocks, reml=reml)
        root, bases = np.sqrt(rows.weights)[:, None], [layer.basis for layer in layers]
        others = columns.scale_rows(root[:, 0], rows.x[:, :dense] @ _over_groups(layers, bases))
        xy = root * np.column_stack([x, rows.y]) @ first.xy_basis
        reduced, within = _reduce_columns(first.panel, rows.groups, root * z, others, xy)
        to_layers = columns.block_diagonal(*(np.linalg.inv(layer.basis) for layer in layers))
        return cls(tuple(layers), first, reduced, within, to_layers, known_scale)

    @cached_property
    def spans(self) -> list[slice]:
        """Each layer's terms."""
        return columns.runs([len(layer.basis) for layer in self.layers])

    @cached_property
    def dense_spans(self) -> list[slice]:
        """Each layer's columns of C; the first has none."""
        return columns.runs(
            [0, *(len(layer.basis) * (layer.n_groups + 1) for layer in self.layers[1:])]
        )

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """The runs of terms that may be correlated."""
        return tuple(
            columns.runs(
                [block.stop - block.start for layer in self.layers for block in layer.blocks]
            )
        )

    @property
    def n_terms(self) -> int:
        """The order of Λ."""
        return len(self.to_layers)

    @property
    def n_groups(self) -> int:
        """The fewest groups of any layer, which limit what the data can tell."""
        return min(layer.n_groups for layer in self.layers)

    @property
    def degrees_of_freedom(self) -> int:
        """The divisor of the residual sum of squares."""
        return self.first.degrees_of_freedom

    def leaves_no_noise(self) -> bool:
        """Tell whether y would be fitted exactly if all the effects were fixed."""
        lengths = np.sqrt(self.within.diagonal())
        lengths[:-1][lengths[:-1] < 1e-10] = np.inf
        scaled = self.within / np.outer(lengths, lengths)
        upper, order, rank, _ = linalg.lapack.dpstrf(scaled[:-1, :-1], tol=1e-9)
        if rank >= self.first.panel.n_rows - self.first.panel.ranks.sum():
            return True
        if not rank:
            return False
        parts = linalg.solve_triangular(upper[:rank, :rank], scaled[order[:rank] - 1, -1], "T")
        return bool(1 - parts @ parts < 1e-12)

    def with_z_basis(self, basis: Floats) -> JointLikelihood:
        """Return the same likelihood as a function of basis⁻¹Λ."""
        return replace(self, to_layers=self.to_layers @ basis)

    def roots(self, factor: Floats) -> list[Floats]:
        """Return each layer's Λ in its own basis."""
        return [(self.to_layers @ factor)[span, span] for span in self.spans]

    def solve(self, factor: Floats) -> Solution:
        """Profile out β and σ² at Λ = `factor`."""
        return self.factorise(factor).solution

    def deviance(self, factor: Floats) -> float:
        """Return the profiled deviance at Λ = `factor`."""
        return self.solve(factor).deviance

    def _eliminate_first(self, root: Floats) -> Eliminated:
        recent, key = {} if self.recent is None else self.recent, root.tobytes()
        if (found := recent.pop(key, None)) is None:
            z = self.first.panel.z
            lower = stacks.root_of_identity_plus(stacks.times(z, root))
            inverse = stacks.solve_lower(lower, stacks.identity(len(lower), self.first.n_groups))
            rows = [
                columns.combine(inverse[term, : term + 1], self.rows[: term + 1])
                for term in range(len(lower))
            ]
            products = sum((columns.cross(part, part) for part in rows), self.within)
            log_determinant = 2 * np.log(lower.diagonal()).sum()
            found = Eliminated(log_determinant, stacks.product(inverse, z), rows, products)
        recent[key] = found
        if len(recent) > 2:
            del recent[next(iter(recent))]
        return found

    def factorise(self, factor: Floats) -> Factorised:
        """Eliminate the first grouping, and factorise the rest."""
        first, roots, dense = self.first, self.roots(factor), self.dense_spans[-1].stop
        log_determinant, z, rows, products = self._eliminate_first(roots[0])
        loading = _over_groups(self.layers, roots, np.eye(len(products) - dense), may_be_dense=True)
        penalised = loading.T @ (loading.T @ products).T
        penalised[range(dense), range(dense)] += 1
        triangle = _cholesky(penalised)
        pivots, degrees = triangle.diagonal(), self.degrees_of_freedom
        scale = pivots[-1] ** 2 / degrees if self.known_scale is None else self.known_scale
        deviance = log_determinant + 2 * np.log(pivots[:dense]).sum() - first.panel.log_weights
        deviance += degrees * np.log(2 * np.pi * scale) + pivots[-1] ** 2 / scale
        if first.reml:
            deviance += 2 * np.log(pivots[dense:] / first.xy_basis.diagonal())[:-1].sum()
        return Factorised(
            Solution(triangle, float(scale), float(deviance)), z, rows, products, loading
        )

    def slope(self, factor: Floats) -> tuple[float, Floats]:
        """Return the deviance and its gradient with respect to the matrix ΛΛ'."""
        found = self.factorise(factor)
        directions = found.directions
        if not self.first.reml:
            directions[:, self.dense_spans[-1].stop : -1] = 0
        z_products, outer = found.z_products(), directions @ directions.T
        parts = [stacks.gram(found.z)]
        for row, column in combinations_with_replacement(range(len(z_products)), 2):
            explained = (outer * columns.cross(z_products[row], z_products[column])).sum()
            parts[0][column, row] = parts[0][row, column] = parts[0][row, column] - explained
        parts += [part.sum(axis=2) for part in self._later_information(found, directions)]
        gradient = self.to_layers.T @ columns.block_diagonal(*parts) @ self.to_layers
        return found.solution.deviance, gradient

    def information(self, factor: Floats) -> list[Floats]:
        """Return each layer's stack of Z'V⁻¹Z by group; for the first, V₁ stands for V."""
        found = self.factorise(factor)
        later = self._later_information(found, found.directions[:, : self.dense_spans[-1].stop])
        return [stacks.product(stacks.transpose(found.z), found.z), *later]

    def information_given(self, factor: Floats, layer: int, noise: Collection[int]) -> Floats:
        """Return one layer's information if some others are noise, and the rest are known."""
        kept = np.zeros(len(factor))
        for other in noise:
            kept[self.spans[other]] = 1
        return self.information(factor * kept)[layer]

    def information_roots(self, factor: Floats) -> list[Floats]:
        """Return, for each block, a triangular root of its information over `n_groups`.

        A layer with many groups then gets short axes, so the deviance curves alike along all axes.
        """
        means = [stack.sum(axis=2) / self.n_groups for stack in self.information(factor)]
        return block_roots(means, self.to_layers, self.blocks)

    def _later_information(self, found: Factorised, directions: Floats) -> list[Floats]:
        """Return each later layer's Z'V₁⁻¹Z by group, less what some directions explain."""
        explained, parts = found.products @ directions, []
        for layer, span in zip(self.layers[1:], self.dense_spans[1:], strict=True):
            shape = len(layer.basis), layer.n_groups + 1
            own = np.einsum("agbg->abg", found.products[span, span].reshape(*shape, *shape))
            taken = explained[span].reshape(*shape, -1)
            parts.append((own - np.einsum("agk,bgk->abg", taken, taken))[..., :-1])
        return parts

    def by_layer(self, values: Floats) -> list[Floats]:
        """Arrange a value for each column of C by later layer, term and fitted group."""
        later = zip(self.layers[1:], self.dense_spans[1:], strict=True)
        return [values[span].reshape(len(layer.basis), -1)[:, :-1] for layer, span in later]

    def column_basis(self) -> Matrix:
        """Return the matrix that takes the caller's C to the one used here."""
        return _over_groups(
            self.layers, [layer.basis for layer in self.layers], self.first.xy_basis[:-1, :-1]
        )


def block_roots(
    information: Sequence[Floats], to_layers: Floats, blocks: Sequence[slice]
) -> list[Floats]:
    """Return a triangular root of each block's part of the layers' information."""
    roots = []
    for matrix in information:
        values, vectors = np.linalg.eigh(matrix)
        roots.append((vectors * np.sqrt(np.maximum(values, 1e-14 * abs(values).max() + 1e-300))).T)
    root = columns.block_diagonal(*roots) @ to_layers
    return [triangular_factor(root[:, block]) for block in blocks]


def _reduce_columns(
    panel: ReducedPanel, groups: Ints, z: Floats, others: Matrix, xy: Floats
) -> tuple[list[Matrix], Floats]:
    """Rotate sparse columns as the panel's own were. Its rows, `z` and `xy`, are overwritten.

    Returns `JointLikelihood`'s `rows` and `within`.
    """
    within = columns.cross(others, others)
    totals, reduced = within.diagonal().copy(), []
    for term in range(z.shape[1]):
        z[:, term] *= divide(1, panel.z[term, term], 0.0)[groups]
        rotation = z[:, term, None]
        z[:, term + 1 :] -= rotation * panel.z[term, term + 1 :].T[groups]
        xy -= rotation * panel.xy[term].T[groups]
        part = columns.by_level(rotation, groups, len(panel.counts)).T.tocsr()[:-1] @ others
        within -= columns.cross(part, part)
        reduced.append(columns.compact(columns.side_by_side([part, panel.xy[term].T])))
    if any(map(sparse.issparse, reduced)):
        reduced = [sparse.csr_array(part) for part in reduced]
    # A column that the first grouping spans, as in a nesting, leaves only rounding error.
    is_left = within.diagonal() > 1e-13 * totals
    within *= np.outer(is_left, is_left)
    mixed = is_left[:, None] * columns.cross(others, xy)
    return reduced, np.block([[within, mixed], [mixed.T, panel.within.T @ panel.within]])


def _over_groups(
    layers: Sequence[Layer],
    matrices: Sequence[Floats],
    last: Floats | None = None,
    *,
    may_be_dense: bool = False,
) -> Matrix:
    """Apply each later layer's matrix to all its groups, and `last` to the columns after."""
    parts = [
        (matrix, layer.n_groups + 1) for matrix, layer in zip(matrices[1:], layers[1:], strict=True)
    ]
    values, places, start = [], [], 0
    for matrix, size in parts if last is None else [*parts, (last, 1)]:
        terms = np.indices(matrix.shape).reshape(2, -1, 1)
        values.append(matrix.repeat(size))
        places.append((start + size * terms + np.arange(size)).reshape(2, -1))
        start += len(matrix) * size
    entries, at = np.concatenate(values), tuple(np.hstack(places))
    if not (may_be_dense and start < _FEW_COLUMNS):
        return sparse.csr_array((entries, at), shape=(start, start))
    whole = np.zeros((start, start))
    whole[at] = entries
    return whole


def _cholesky(matrix: Floats) -> Floats:
    """Return a Cholesky factor, raising the diagonal if a huge trial variance makes it fail."""
    for nudge in 10.0 ** np.arange(-14, 1):
        upper, failure = linalg.lapack.dpotrf(matrix)
        if not failure:
            break
        matrix = matrix + np.diag(nudge * abs(matrix.diagonal()) + 1e-300)
    return np.asarray(upper)
