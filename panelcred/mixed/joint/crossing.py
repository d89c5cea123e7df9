"""How the groupings cross, which decides once how all the fits to those rows are solved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.mixed import columns
from panelcred.mixed.columns import Matrix, Shape
from panelcred.mixed.joint.pattern import Pattern

_MOST_DENSE = 3000  # columns
_FEW_COLUMNS = 64  # below which a sparse matrix costs more than it saves


@dataclass(frozen=True, eq=False)
class Crossing:
    """The later groupings, or layers, in two kinds. The first grouping is layer 0.

    The columns C are those of the `sparse` layers, and then those of the `dense` ones, which most
    groups of the first grouping meet, as risks do years. The border is the dense columns, X and y.
    `pattern` is that of the sparse layers, if there are any.
    """

    shapes: tuple[Shape, ...]
    sparse: tuple[int, ...]
    dense: tuple[int, ...]
    pattern: Pattern | None

    @classmethod
    def of(cls, groups: Sequence[Ints], shapes: Sequence[Shape], remedy: str) -> Crossing:
        """Plan from each row's group in each layer, and refuse what would fill in too densely."""
        marks, n_first = np.ones(len(groups[0]), dtype=bool), shapes[0].groups
        visits, dense, room = {}, [], _MOST_DENSE
        for at in sorted(range(1, len(shapes)), key=lambda at: shapes[at].width):
            shape = n_first, shapes[at].slots
            met = sparse.csr_array((marks, (groups[0], groups[at])), shape=shape)
            if shapes[at].width <= room and 8 * met.nnz + 20_000 > n_first * shapes[at].slots:
                dense.append(at)
                room -= shapes[at].width
            else:
                visits[at] = met
        own = [shapes[at] for at in visits]
        pattern = Pattern(own, list(visits.values()), remedy) if visits else None
        return cls(tuple(shapes), tuple(visits), tuple(sorted(dense)), pattern)

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Each later layer's columns of C."""
        order = self.sparse + self.dense
        return dict(zip(order, columns.spans([self.shapes[at] for at in order]), strict=True))

    @cached_property
    def border_spans(self) -> dict[int, slice]:
        """Each dense layer's columns of the border."""
        spans = columns.spans([self.shapes[at] for at in self.dense])
        return dict(zip(self.dense, spans, strict=True))

    @cached_property
    def n_sparse(self) -> int:
        """The columns of the sparse layers."""
        return sum(self.shapes[at].width for at in self.sparse)

    @cached_property
    def n_dense(self) -> int:
        """The columns of the dense layers."""
        return sum(self.shapes[at].width for at in self.dense)

    def by_layer(self, values: Floats) -> list[Floats]:
        """Arrange a value for each column of C by later layer, term and group."""
        later = list(enumerate(self.shapes))[1:]
        return [values[self.spans[at]].reshape(shape.terms, -1)[:, :-1] for at, shape in later]

    def on_sparse(self, matrices: Sequence[Floats], values: Floats) -> Floats:
        """Apply each sparse layer's matrix to its groups, in rows that are the sparse columns."""
        parts = [
            np.dot(matrix, values[self.spans[at]].reshape(len(matrix), -1)).ravel()
            for at, matrix in zip(self.sparse, matrices, strict=True)
        ]
        return np.concatenate(parts).reshape(values.shape)

    def border_loading(self, roots: Sequence[Floats], width: int) -> Matrix:
        """Return the matrix that applies each dense layer's Λ to its groups, and keeps X and y."""
        parts = [(roots[at], self.shapes[at].slots) for at in self.dense]
        parts.append((np.ones((1, 1)), width - self.n_dense))
        return columns.over_groups(parts, is_dense=width < _FEW_COLUMNS)

    def basis(self, bases: Sequence[Floats], x_basis: Floats) -> Matrix:
        """Return the matrix that takes the caller's columns, by layer and then X, to C and X."""
        parts = [(basis, shape.slots) for basis, shape in zip(bases, self.shapes, strict=True)]
        whole = columns.over_groups([*parts[1:], (x_basis, 1)])
        places = np.arange(whole.shape[1])
        for at, span in enumerate(columns.spans(self.shapes[1:]), 1):
            places[span] += self.spans[at].start - span.start
        moved = whole.data, places[whole.indices].astype(whole.indices.dtype), whole.indptr
        return sparse.csr_array(moved, shape=whole.shape)
