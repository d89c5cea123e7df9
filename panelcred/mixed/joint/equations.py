"""Henderson's equations for the later groupings and β, once the first grouping is eliminated.

With S = [C, y]' V₁⁻¹ [C, y], the matrix is Λ'SΛ + I. Its sparse part A is factorised first, and
what that leaves of the border is one dense Cholesky factor.

The gradient needs the diagonal blocks of H = S - SΛA⁻¹Λ'S in the sparse layers. Since HΛ = SΛA⁻¹,
they follow from the entries of A⁻¹ on the pattern of S, if Λ has an inverse.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from panelcred.core.arrays import Floats
from panelcred.mixed import stacks
from panelcred.mixed.joint.crossing import Crossing
from panelcred.mixed.joint.pattern import Pattern
from panelcred.mixed.sparse import Factor

# Stands for a size of zero in Λ. S is at most about one, so this changes A by far less than its
# rounding error, and the entries of A⁻¹ that it scales still have all their digits.
_TINY = 1e-10
# Shares by which a diagonal is raised, if a huge trial variance makes its factor fail.
_NUDGES = 10.0 ** np.arange(-14, 2)


class Products(NamedTuple):
    """Cross-products: of the sparse columns on their pattern, with the border, and of that."""

    inner: Floats
    edge: Floats
    border: Floats

    def times(self, crossing: Crossing, right: Floats) -> Floats:
        """Multiply a matrix that has a row for each of C, X and y."""
        if crossing.pattern is None:
            return self.border @ right
        top, bottom = right[: crossing.n_sparse], right[crossing.n_sparse :]
        upper = crossing.pattern.matrix(self.inner) @ top + self.edge @ bottom
        return np.vstack([upper, self.edge.T @ top + self.border @ bottom])

    def own_blocks(self, crossing: Crossing, layer: int) -> Floats:
        """Return the stack of one later layer's blocks on the diagonal."""
        if crossing.pattern is None or layer in crossing.dense:
            return _own_blocks(self.border, crossing, layer)
        return crossing.pattern.own_blocks(self.inner)[crossing.sparse.index(layer)]


class SparsePart:
    """The factor of A, and the border's cross-products less what the sparse layers explain."""

    def __init__(self, crossing: Crossing, products: Products, roots: Sequence[Floats]) -> None:
        assert crossing.pattern is not None
        self.crossing, self.pattern, self._inner = crossing, crossing.pattern, products.inner
        axes = [np.linalg.svd(roots[at])[:2] for at in crossing.sparse]
        self.roots = [turn * sizes for turn, sizes in axes]
        self._loadings = [turn * np.maximum(sizes, _TINY) for turn, sizes in axes]
        self._unloadings = [turn / np.maximum(sizes, _TINY) for turn, sizes in axes]
        transposed = [loading.T for loading in self._loadings]
        self.factor = sparse_factor(self.pattern, self.pattern.between(transposed, self._inner), 1)
        self._edge = self.whiten(products.edge)
        self.left = products.border - self._edge.T @ self._edge

    def whiten(self, right: Floats) -> Floats:
        """Return W with W'W = B'ΛA⁻¹Λ'B, for a matrix B with a row for each sparse column."""
        loaded = self.crossing.on_sparse([loading.T for loading in self._loadings], right)
        return self.factor.solve_lower(loaded)

    def follow(self, directions: Floats) -> tuple[Floats, Floats]:
        """Extend directions in the border to the sparse columns. Also return S times them there."""
        spherical = self.factor.solve_upper(self._edge @ directions)
        on_sparse = self.crossing.on_sparse
        return -on_sparse(self.roots, spherical), on_sparse(self._unloadings, spherical)

    def total_errors(self, rows: Floats) -> Floats:
        """Sum RΛA⁻¹Λ'R' over the first grouping, where `rows` has each group's R on its visits."""
        covariance = self.pattern.between(self.roots, self._inverse)
        total = np.diag([covariance @ self.pattern.gram(row[None]) for row in rows])
        for one, other in combinations(range(len(rows)), 2):
            of_sum = covariance @ self.pattern.gram((rows[one] + rows[other])[None])
            total[one, other] = (of_sum - total[one, one] - total[other, other]) / 2
        return np.asarray(total + np.triu(total, 1).T)

    @cached_property
    def _inverse(self) -> Floats:
        return self.pattern.inverse(self.factor)

    @cached_property
    def information(self) -> list[Floats]:
        """Each sparse layer's blocks of H."""
        loaded = self.pattern.own_products(self._inner, self._loadings, self._inverse)
        pairs = zip(loaded, self._unloadings, strict=True)
        found = [stacks.times(stack, unloading.T) for stack, unloading in pairs]
        return [(stack + stacks.transpose(stack)) / 2 for stack in found]


class Equations:
    """The factorised equations at one Λ. `triangle` is the factor of the border."""

    def __init__(self, crossing: Crossing, products: Products, roots: Sequence[Floats]) -> None:
        self.crossing, dense = crossing, crossing.n_dense
        self.sparse = SparsePart(crossing, products, roots) if crossing.sparse else None
        self._left = products.border if self.sparse is None else self.sparse.left
        self._loading = crossing.border_loading(roots, len(self._left))
        penalised = self._loading.T @ (self._loading.T @ self._left).T
        penalised[range(dense), range(dense)] += 1
        self.triangle = dense_factor(penalised)
        self.log_determinant = 2 * np.log(self.triangle.diagonal()[:dense]).sum()
        if self.sparse is not None:
            self.log_determinant += self.sparse.factor.log_determinant

    @property
    def directions(self) -> Floats:
        """Takes [C, y] to roots of the errors from the dense layers and β, and to the residual."""
        return self._solved[0]

    @property
    def pulls(self) -> Floats:
        """S times `directions`. The last column has the scores, C'V⁻¹(y - Xβ)."""
        return self._solved[1]

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        triangle = self.triangle.copy()
        triangle[-1, -1] = 1.0
        directions = np.asarray(self._loading @ linalg.lapack.dtrtri(triangle)[0])
        pulls = self._left @ directions
        if self.sparse is None:
            return directions, pulls
        above = self.sparse.follow(directions)
        return np.vstack([above[0], directions]), np.vstack([above[1], pulls])

    def information(self, layer: int, shares: Floats | None = None) -> Floats:
        """Return a later layer's Z'V⁻¹Z by group, or that less some shares of each direction."""
        crossing = self.crossing
        pulls = self.pulls[crossing.spans[layer]]
        pulls = pulls[:, : crossing.n_dense] if shares is None else pulls * shares
        if self.sparse is None or layer in crossing.dense:
            own = _own_blocks(self._left, crossing, layer)
        else:
            own = self.sparse.information[crossing.sparse.index(layer)]
        taken = pulls.reshape(*own.shape[1:], pulls.shape[1])
        return np.asarray(own - np.einsum("agk,bgk->abg", taken, taken))[..., :-1]


def _own_blocks(border: Floats, crossing: Crossing, layer: int) -> Floats:
    span, shape = crossing.border_spans[layer], crossing.shapes[layer]
    return np.asarray(
        np.einsum("agbg->abg", border[span, span].reshape((shape.terms, shape.slots) * 2))
    )


def sparse_factor(pattern: Pattern, values: Floats, diagonal: Floats | float) -> Factor:
    """Factorise values on a pattern plus a diagonal, which is raised if that fails."""
    factor = pattern.factor(values, diagonal)
    for nudge in _NUDGES:
        if not np.isnan(factor.log_determinant):
            break
        factor = pattern.factor(values, diagonal + nudge * abs(pattern.matrix(values).diagonal()))
    return factor


def dense_factor(matrix: Floats) -> Floats:
    """Return an upper Cholesky factor, raising the diagonal if that fails."""
    for nudge in _NUDGES:
        upper, failure = linalg.lapack.dpotrf(matrix)
        if not failure:
            break
        matrix = matrix + np.diag(nudge * abs(matrix.diagonal()) + 1e-300)
    return np.asarray(upper)
