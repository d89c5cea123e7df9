"""Which effects meet once the first grouping is eliminated, and the algebra on those entries.

Two groups meet if some group of the first grouping has rows in both. A symmetric matrix over the
effects is held as one value for each pair of effects that meet, in both triangles.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelcred.core import limits
from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.mixed import columns
from panelcred.mixed.columns import Entries, Matrix, Shape
from panelcred.mixed.sparse import Elimination, Factor

# More pairs than this are not listed, and are found again in each product.
_MOST_PAIRS = 8_000_000


class _Block(NamedTuple):
    """The values between two layers: a stack with a matrix for each pair of groups that meet."""

    left: int
    right: int
    left_groups: Ints
    entries: slice
    shape: tuple[int, int, int]

    def of(self, values: Floats) -> Floats:
        return values[self.entries].reshape(self.shape)


class Pattern:
    """The entries among the effects of some layers, and the plan to factorise them.

    `visits` has a row for each group of the first grouping, with the effects that it has rows in.
    """

    def __init__(self, shapes: Sequence[Shape], visits: Sequence[Matrix], remedy: str) -> None:
        """Take for each layer a matrix that marks the groups that each first group has rows in."""
        self.shapes, spans = shapes, columns.spans(shapes)
        self.size, start = spans[-1].stop, 0
        self._blocks, ends = [], []
        for left, right in product(range(len(shapes)), repeat=2):
            one, other = shapes[left], shapes[right]
            met = _meetings(visits[left], visits[right], start, one.terms * other.terms, remedy)
            shape = one.terms, other.terms, met.nnz
            entries = slice(start, start := start + int(np.prod(shape)))
            self._blocks.append(_Block(left, right, met.row.astype(np.intp), entries, shape))
            rows = spans[left].start + one.slots * np.arange(one.terms)[:, None, None] + met.row
            across = spans[right].start + other.slots * np.arange(other.terms)[:, None] + met.col
            ends.append([np.broadcast_to(end, shape).ravel() for end in (rows, across)])
        rows, across = np.hstack(ends)
        self._upper = np.flatnonzero(rows <= across)
        self._elimination = Elimination.of(
            self.size, rows[self._upper], across[self._upper], remedy=remedy
        )
        self._places = self._elimination.layout.places(rows, across)
        numbered = sparse.csr_array((np.arange(len(rows)), (rows, across)), shape=(self.size,) * 2)
        self._entries = Entries(numbered)
        self._by_row = self._entries.read(numbered).astype(np.intp)
        each_term = [
            one for one, shape in zip(visits, shapes, strict=True) for _ in range(shape.terms)
        ]
        self.visits = Entries(sparse.hstack(each_term, format="csr"))

    @property
    def n_stored(self) -> int:
        """The count of numbers in a factor."""
        return self._elimination.layout.length

    @property
    def n_core(self) -> int:
        """The effects that are left to be solved as one dense block."""
        return self._elimination.layout.n_core

    def values(self, matrix: Matrix) -> Floats:
        """Read a sparse matrix that has no entries off the pattern."""
        values = np.empty(len(self._by_row))
        values[self._by_row] = self._entries.read(matrix)
        return values

    def matrix(self, values: Floats) -> Matrix:
        """Return the sparse matrix that has these values."""
        return self._entries.matrix(values.take(self._by_row))

    def gram(self, rows: Floats) -> Floats:
        """Return the values of the sum of R'R, where each row holds an R's values on `visits`."""
        if self._pairs is None:
            return self.values(sum(one.T @ one for one in map(self.visits.matrix, rows)))
        partners, *places = self._pairs
        shape = self.n_stored, rows.shape[1]
        first, *others = (
            sparse.csc_array((row.take(partners), *places), shape=shape) @ row for row in rows
        )
        return np.asarray(sum(others, first).take(self._places))

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Ints] | None:
        """Pair each visit with itself and its group's earlier ones.

        Returns each pair's earlier visit and place in a factor, and where a visit's pairs start.
        """
        ends, starts = self.visits.columns, self.visits.heads[:-1].repeat(self.visits.lengths)
        if (np.arange(1, len(ends) + 1) - starts).sum() > _MOST_PAIRS:
            return None
        heads, partners = columns.pair_within_rows(starts)
        places = self._elimination.layout.places(ends[partners], ends.repeat(np.diff(heads)))
        return partners, places.astype(np.int32), heads

    def scaled(self, values: Floats, scales: Floats) -> Floats:
        """Multiply each row and each column by its scale."""
        both = np.empty(len(values))
        both[self._by_row] = scales.repeat(self._entries.lengths) * scales[self._entries.columns]
        return values * both

    def factor(self, values: Floats, diagonal: Floats | float) -> Factor:
        """Factorise the matrix of these values, plus a diagonal."""
        return self._elimination.factor(values.take(self._upper), diagonal)

    def inverse(self, factor: Factor) -> Floats:
        """Return the values of a factorised matrix's inverse."""
        return factor.inverse_at(self._places)

    def between(self, matrices: Sequence[Floats], values: Floats) -> Floats:
        """Return M S M', where M applies each layer's matrix to each of its groups."""
        found = np.empty(len(values))
        for block in self._blocks:
            both = columns.kronecker(matrices[block.left], matrices[block.right])
            flat = len(both), -1
            np.dot(both, values[block.entries].reshape(flat), found[block.entries].reshape(flat))
        return found

    def own_blocks(self, values: Floats) -> list[Floats]:
        """Return for each layer the stack of its groups' blocks on the diagonal."""
        matrix = self.matrix(values)
        found: list[Floats] = []
        for shape, span in zip(self.shapes, columns.spans(self.shapes), strict=True):
            found.append(stack := np.empty((shape.terms, shape.terms, shape.slots)))
            for row, column in product(range(shape.terms), repeat=2):
                start = span.start + min(row, column) * shape.slots
                diagonal = matrix.diagonal(abs(row - column) * shape.slots)
                stack[row, column] = diagonal[start : start + shape.slots]
        return found

    def own_products(self, left: Floats, matrices: Sequence[Floats], right: Floats) -> list[Floats]:
        """Return `own_blocks` of S M T for symmetric S and T, with M as in `between`."""
        found: list[Floats] = [np.zeros((one.terms, one.terms, one.slots)) for one in self.shapes]
        for block in self._blocks:
            loaded = np.einsum("cd,bdn->bcn", matrices[block.right], block.of(right))
            parts, totals = np.einsum("acn,bcn->abn", block.of(left), loaded), found[block.left]
            for at in np.ndindex(parts.shape[:2]):
                totals[at] += sum_by(block.left_groups, parts[at], totals.shape[2])
        return found


def _meetings(left: Matrix, right: Matrix, n_before: int, each: int, remedy: str) -> Matrix:
    """Find the pairs of groups that meet, a run at a time, and stop if they are too many."""
    left, parts, n_entries = left.T.tocsr(), [], n_before
    most = np.minimum(left @ np.diff(right.indptr).astype(float), right.shape[1])
    cuts = np.flatnonzero(np.diff(most.cumsum() // (limits.MEETING_EFFECTS // 8))) + 1
    for run in columns.runs(np.diff([0, *cuts, len(most)]).tolist()):
        parts.append(left[run] @ right)
        n_entries += each * parts[-1].nnz
        what = f"The groupings cross so widely that {n_entries:,} or more pairs of effects"
        limits.refuse_over(limits.MEETING_EFFECTS, n_entries, what, remedy)
    # Passing through columns sorts each row, so that the values lie nearly in the order of rows.
    return sparse.vstack(parts, format="csr").tocsc().tocsr().tocoo()
