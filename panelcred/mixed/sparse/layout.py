"""Where each entry of the matrix, of its factor and of its inverse lies in one flat array.

The array holds, for the unknowns in their order of elimination: the stages' diagonal; the stages'
sparse rows; the dense core; and the border, which is every unknown's entries in the dense columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.mixed.columns import pair_within_rows
from panelcred.mixed.sparse.ordering import Ordering


class Pairs(NamedTuple):
    """Each of a stage's entries, paired with itself and those before it in its row.

    `heads` is where each entry's pairs start, `partners` has each pair's other entry, and `slots`
    says which of the `targets` in the flat array the pair's product changes.
    """

    heads: Ints
    partners: Ints
    slots: Ints
    targets: Ints


class Stage(NamedTuple):
    """Unconnected unknowns, eliminated in one pass.

    Attributes
    ----------
    unknowns, entries : slice
        Their places in the order, and those of their sparse rows in the flat array.
    heads, owners, ends : ndarray of int
        Where each row's entries start, and each entry's row and its column after the stage.
    pairs : Pairs or None
        None if it has no entries, or if it is wide. It then comes last, and changes only the core.
    """

    unknowns: slice
    entries: slice
    heads: Ints
    owners: Ints
    ends: Ints
    pairs: Pairs | None


class Layout:
    """The places of the entries that an ordering fills."""

    def __init__(self, ordering: Ordering) -> None:
        self.order, self.n_border = ordering.order, ordering.n_border
        self.size, self.ranks = len(self.order), np.argsort(self.order)
        self.n_inner = self.size - self.n_border
        matrices = ordering.neighbours
        counts = np.concatenate([np.zeros(0, int), *(np.diff(one.indptr) for one in matrices)])
        self.n_staged, self.n_core = len(counts), self.size - len(counts)
        ends = np.concatenate([np.zeros(0, int), *(one.indices for one in matrices)])
        self._keys = np.arange(self.n_staged).repeat(counts) * self.size + ends
        self._core_start = self.n_staged + len(ends)
        self._border_start = self._core_start + self.n_core**2
        self.length = self._border_start + self.size * self.n_border
        self.diagonal = self._places(self.ranks, self.ranks)
        self.stages: list[Stage] = []
        unknowns, entries = slice(0, 0), slice(0, self.n_staged)
        for matrix in matrices:
            unknowns = slice(unknowns.stop, unknowns.stop + matrix.shape[0])
            entries = slice(entries.stop, entries.stop + matrix.nnz)
            is_wide = ordering.has_wide_stage and matrix is matrices[-1]
            self.stages.append(self._stage(matrix, unknowns, entries, is_wide=is_wide))

    def places(self, rows: Ints, columns: Ints) -> Ints:
        """Return the places of some entries, in either triangle. One that is not held has -1."""
        rows, columns = self.ranks[rows], self.ranks[columns]
        return self._places(np.minimum(rows, columns), np.maximum(rows, columns))

    def core(self, flat: Floats) -> Floats:
        """View the core, of which only the upper triangle is used."""
        return flat[self._core_start : self._border_start].reshape(self.n_core, self.n_core).T

    def border(self, flat: Floats) -> Floats:
        """View the border."""
        return flat[self._border_start :].reshape(self.size, self.n_border)

    def staged_rows(self, flat: Floats) -> sparse.csr_array:
        """Return the stages' rows without their diagonal."""
        entries = flat[self.n_staged : self._core_start], np.divmod(self._keys, self.size)
        inner = sparse.csr_array(entries, shape=(self.n_staged, self.n_inner))
        return sparse.hstack([inner, sparse.csr_array(self.border(flat)[: self.n_staged])], "csr")

    def _places(self, early: Ints, late: Ints) -> Ints:
        places = late * self.n_core + early + (self._core_start - self.n_staged * (self.n_core + 1))
        is_staged = early < self.n_staged
        if len(at := np.flatnonzero(late >= self.n_inner)):
            places[at] = early[at] * self.n_border + late[at] + (self._border_start - self.n_inner)
            is_staged[at] = False
        at = np.flatnonzero(is_staged)
        early, late = early[at], late[at]
        places[at] = np.where(early == late, early, -1)
        if len(self._keys):
            is_off = early != late
            keys = (early * self.size + late)[is_off]
            found = np.searchsorted(self._keys[:-1], keys)
            places[at[is_off]] = np.where(self._keys[found] == keys, self.n_staged + found, -1)
        return places

    def _stage(
        self, matrix: sparse.csr_array, unknowns: slice, entries: slice, *, is_wide: bool
    ) -> Stage:
        heads, ends = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int64)
        owners = np.arange(matrix.shape[0]).repeat(np.diff(heads))
        pairs = None if is_wide or not len(ends) else self._pairs(heads, owners, ends)
        return Stage(
            unknowns, entries, heads, owners, (ends - unknowns.stop).astype(np.int32), pairs
        )

    def _pairs(self, heads: Ints, owners: Ints, ends: Ints) -> Pairs:
        pair_heads, partners = pair_within_rows(heads[owners])
        places = self._places(ends[partners], ends.repeat(np.diff(pair_heads)))
        is_target = np.zeros(self._border_start, dtype=bool)
        is_target[places] = True
        targets, numbers = np.flatnonzero(is_target), np.empty(len(is_target), dtype=np.int32)
        numbers[targets] = np.arange(len(targets))
        return Pairs(pair_heads, partners.astype(np.int32), numbers[places], targets)
