"""Algebra on matrices with many rows, which may be dense or sparse."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints

Matrix: TypeAlias = Any


class Shape(NamedTuple):
    """The size of a grouping. Each term has a slot for each group, and then one for a new group."""

    terms: int
    groups: int

    @property
    def slots(self) -> int:
        """The columns of one term."""
        return self.groups + 1

    @property
    def width(self) -> int:
        """The columns of all terms."""
        return self.terms * self.slots


class Entries:
    """The places of a sparse matrix's entries, for values that are held apart, row after row."""

    def __init__(self, matrix: Matrix) -> None:
        matrix = matrix.tocsr().sorted_indices()
        self.shape, self.heads, self.columns = matrix.shape, matrix.indptr, matrix.indices
        self.lengths = np.diff(self.heads)

    def matrix(self, values: Floats) -> Matrix:
        """Return the matrix that has these values."""
        return sparse.csr_array((values, self.columns, self.heads), shape=self.shape)

    def read(self, matrix: Matrix) -> Floats:
        """Return the values of a matrix that has no entries elsewhere."""
        matrix = matrix.tocsr()
        matrix.sort_indices()
        if matrix.nnz == len(self.columns):
            return np.asarray(matrix.data)
        starts, values = self.shape[1] * np.arange(self.shape[0]), np.zeros(len(self.columns))
        keys = starts.repeat(np.diff(matrix.indptr)) + matrix.indices
        values[np.searchsorted(starts.repeat(self.lengths) + self.columns, keys)] = matrix.data
        return values


def pair_within_rows(starts: Ints) -> tuple[Ints, Ints]:
    """Pair each entry with itself and those before it in its row, which begins at its `starts`.

    Returns where each entry's pairs begin, and each pair's other entry.
    """
    counts = np.arange(1, len(starts) + 1) - starts
    heads = np.append(0, counts.cumsum()).astype(np.int32)
    return heads, np.arange(heads[-1]) - (heads[:-1] - starts).repeat(counts)


def runs(sizes: Sequence[int]) -> list[slice]:
    """Lay runs of some sizes end to end."""
    return [slice(*bounds) for bounds in pairwise(accumulate(sizes, initial=0))]


def spans(shapes: Sequence[Shape]) -> list[slice]:
    """Lay the columns of some groupings end to end."""
    return runs([shape.width for shape in shapes])


def by_level(parts: Sequence[tuple[Floats, Ints, int]]) -> Matrix:
    """Set some groupings' columns side by side, each from its Z, its rows' groups and its slots.

    A new group, numbered -1, takes the last slot.
    """
    values = np.hstack([z for z, _, _ in parts])
    kind = np.int32 if values.size < 2**31 else np.int64
    places, column, start = np.empty(values.shape, dtype=kind), 0, 0
    for z, groups, slots in parts:
        for _ in range(z.shape[1]):
            np.add(groups, start, out=places[:, column], casting="unsafe")
            places[groups < 0, column] += slots
            column, start = column + 1, start + slots
    heads = column * np.arange(len(values) + 1, dtype=kind)
    matrix = sparse.csr_array((values.ravel(), places.ravel(), heads), shape=(len(values), start))
    matrix.eliminate_zeros()
    return matrix


def block_diagonal(*blocks: Floats) -> Floats:
    """Set square blocks along a diagonal. scipy's block_diag would dominate a small fit's time."""
    whole, start = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        whole[start : start + len(block), start : start + len(block)] = block
        start += len(block)
    return whole


def kronecker(left: Floats, right: Floats) -> Floats:
    """Return the Kronecker product of two square matrices. numpy's is slow on small ones."""
    return (left[:, None, :, None] * right[:, None]).reshape(len(left) * len(right), -1)


def over_groups(parts: Sequence[tuple[Floats, int]], *, is_dense: bool = False) -> Matrix:
    """Return the matrix that applies each of some matrices to its own number of groups."""
    values, places, start = [], [], 0
    for matrix, size in parts:
        terms = np.indices(matrix.shape).reshape(2, -1, 1)
        values.append(matrix.repeat(size))
        places.append((start + size * terms + np.arange(size)).reshape(2, -1))
        start += len(matrix) * size
    entries, at = np.concatenate(values), tuple(np.hstack(places).astype(np.int32))
    if not is_dense:
        return sparse.csr_array((entries, at), shape=(start, start))
    whole = np.zeros((start, start))
    whole[at] = entries
    return whole


def as_dense(matrix: Matrix) -> Floats:
    """Return a matrix as an array. A sparse one gets contiguous columns."""
    return np.asarray(matrix.toarray(order="F") if sparse.issparse(matrix) else matrix)


def scale_rows(factors: Floats, matrix: Matrix) -> Matrix:
    """Multiply each row by its factor."""
    if not sparse.issparse(matrix):
        return factors[:, None] * matrix
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def combine(factors: Floats, matrices: Sequence[Matrix]) -> Matrix:
    """Add up matrices, each scaled by its own row factors."""
    first, *others = map(scale_rows, factors, matrices)
    return sum(others, first)
