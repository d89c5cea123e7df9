"""The later groupings' columns, reduced by the first grouping as X and y are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.mixed import columns, stacks
from panelcred.mixed.columns import Matrix
from panelcred.mixed.joint.crossing import Crossing
from panelcred.mixed.joint.equations import Products, dense_factor, sparse_factor
from panelcred.mixed.reduction import ReducedPanel

_RIDGE = 1e-10


class Eliminated(NamedTuple):
    """What depends only on the first grouping's Λ.

    That is log |V₁|, the stack that whitens each group's reduced rows, its whitened Z, and S.
    """

    log_determinant: float
    whitener: Floats
    z: Floats
    products: Products

    @property
    def z_whitener(self) -> Floats:
        """The stack that takes a group's reduced rows to Z'V₁⁻¹ times them."""
        return stacks.product(stacks.transpose(self.z), self.whitener)


@dataclass(frozen=True, eq=False)
class ReducedColumns:
    """[C, y] in the reduced rows of the first grouping, and its cross-products in all other rows.

    Attributes
    ----------
    sparse : ndarray (q, visits)
        The sparse columns in each of the groups' reduced rows, as values on the pattern's visits.
    border : ndarray (q, columns, G)
        The border in the same rows.
    """

    crossing: Crossing
    sparse: Floats
    border: Floats
    within: Products

    @classmethod
    def of(
        cls,
        crossing: Crossing,
        panel: ReducedPanel,
        groups: Ints,
        z: Floats,
        others: Matrix,
        xy: Floats,
    ) -> ReducedColumns:
        """Rotate C, `others`, as the panel's columns were.

        `z` and `xy` have a row for each of those columns, and are overwritten.
        """
        cut, dense, pattern = crossing.n_sparse, crossing.n_dense, crossing.pattern
        transposed = others.T.tocsr()
        border = np.empty((len(panel.z), dense + len(xy), len(panel.counts)))
        border[:, dense:] = panel.xy
        whole, parts = transposed @ others, []
        for term, rotation in enumerate(z):
            rotation[:] *= divide(1, panel.z[term, term], 0.0)[groups]
            z[term + 1 :] -= rotation * panel.z[term, term + 1 :].take(groups, axis=1)
            xy -= rotation * panel.xy[term].take(groups, axis=1)
            part = transposed @ columns.by_level([(rotation[:, None], groups, len(panel.counts))])
            border[term, :dense] = (part[cut:] if cut else part).toarray()
            parts.append(np.zeros(0) if pattern is None else pattern.visits.read(part[:cut].T))
        sparse = np.array(parts)
        reduced = _products(crossing, sparse, border[:, :dense])
        corner = whole[cut:, cut:].toarray() - reduced.border
        edge = whole[:cut, cut:].toarray() - reduced.edge
        inner, lengths = reduced.inner, corner.diagonal()
        if pattern is not None:
            inner = pattern.values(whole[:cut, :cut]) - inner
            lengths = np.append(pattern.matrix(inner).diagonal(), lengths)
        # A column that the first grouping spans, as in a nesting, leaves only rounding error.
        is_left = (lengths > 1e-13 * whole.diagonal())[:, None]
        mixed = is_left * np.column_stack([transposed @ column for column in xy])
        corner *= is_left[cut:] * is_left[cut:].T
        within = Products(
            inner if pattern is None else pattern.scaled(inner, is_left[:cut, 0]),
            np.hstack([edge * is_left[:cut] * is_left[cut:].T, mixed[:cut]]),
            np.block([[corner, mixed[cut:]], [mixed[cut:].T, panel.within.T @ panel.within]]),
        )
        return cls(crossing, sparse, border, within)

    def eliminate(self, z: Floats, root: Floats) -> Eliminated:
        """Eliminate the first grouping, whose reduced Z and Λ are given."""
        lower = stacks.root_of_identity_plus(stacks.times(z, root))
        whitener = stacks.solve_lower(lower, stacks.identity(*z.shape[1:]))
        own = _products(
            self.crossing, self.sparse_times(whitener), stacks.product(whitener, self.border)
        )
        products = Products(*map(np.add, own, self.within))
        log_determinant = 2 * np.log(lower.diagonal()).sum()
        return Eliminated(log_determinant, whitener, stacks.product(whitener, z), products)

    def sparse_times(self, stack: Floats) -> Floats:
        """Multiply each group's sparse rows by its own matrix on the left."""
        if self.crossing.pattern is None:
            return self.sparse
        by_visit = stack.repeat(self.crossing.pattern.visits.lengths, axis=2)
        return np.asarray(np.einsum("abn,bn->an", by_visit, self.sparse))

    def times(self, right: Floats) -> Floats:
        """Multiply every group's rows by a matrix with a row for each of C, X and y."""
        cut = self.crossing.n_sparse
        found = stacks.times(self.border, right[cut:])
        for row, part in enumerate(_matrices(self.crossing, self.sparse)):
            found[row] += (part @ right[:cut]).T
        return found

    def cross(self, stack: Floats) -> Floats:
        """Sum, over the groups, their rows' cross-products with a stack of other columns."""
        border = (self.border @ stack.swapaxes(1, 2)).sum(axis=0)
        return np.vstack([_edge(self.crossing, self.sparse, stack), border])

    def leave_no_noise(self, n_rows: int) -> bool:
        """Tell whether C and X fit y exactly in the `n_rows` rows that are not reduced."""
        pattern, (inner, edge, border) = self.crossing.pattern, self.within
        lengths = border.diagonal()
        if pattern is not None:
            lengths = np.append(pattern.matrix(inner).diagonal(), lengths)
        is_used = np.append(lengths[:-1] > 1e-20, True)
        scales, cut = divide(is_used, np.sqrt(abs(lengths)), 0.0), len(edge)
        edge = edge * scales[:cut, None] * scales[cut:]
        border = border * scales[cut:, None] * scales[cut:]

        def fit(ridge: float) -> tuple[float, float]:
            """Return the log-determinant with a ridge, and the share of y that is not fitted."""
            left, total = border + ridge * np.eye(len(border)), 0.0
            if pattern is not None:
                factor = sparse_factor(pattern, pattern.scaled(inner, scales[:cut]), ridge)
                whitened, total = factor.solve_lower(edge), factor.log_determinant
                left -= whitened.T @ whitened
            left[-1, -1] += 1  # so that an exact fit is still positive definite
            upper = dense_factor(left)
            penalty = ridge * ((slopes := np.linalg.solve(upper, np.eye(len(upper))[-1])) @ slopes)
            if pattern is not None:
                penalty += ridge * (factor.solve_upper(whitened @ slopes) ** 2).sum()
            total += 2 * np.log(upper.diagonal()[:-1]).sum()
            return total, upper[-1, -1] ** 2 * (1 - penalty) - 1

        log_determinant, unfitted = fit(_RIDGE)
        if unfitted < 1e-12 or is_used[:-1].sum() < n_rows:
            return bool(unfitted < 1e-12)
        # The determinant grows with the ridge once for each column that the others span.
        n_spanned = (fit(10 * _RIDGE)[0] - log_determinant) / np.log(10)
        return bool(len(lengths) - 1 - round(n_spanned) >= n_rows)


def _matrices(crossing: Crossing, sparse: Floats) -> list[Matrix]:
    return [] if crossing.pattern is None else list(map(crossing.pattern.visits.matrix, sparse))


def _edge(crossing: Crossing, sparse: Floats, stack: Floats) -> Floats:
    parts = [part.T @ stack[row].T for row, part in enumerate(_matrices(crossing, sparse))]
    return sum(parts[1:], parts[0]) if parts else np.zeros((0, stack.shape[1]))


def _products(crossing: Crossing, sparse: Floats, border: Floats) -> Products:
    inner = np.zeros(0) if crossing.pattern is None else crossing.pattern.gram(sparse)
    return Products(inner, _edge(crossing, sparse, border), stacks.gram(border))
