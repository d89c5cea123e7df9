"""The groupings, and Z: the map from all levels' effects to each cell's share of the predictor.

All effects lie in one vector, by grouping, term and level. Each grouping has one more level than
the data, numbered -1, which has no rows and so stands for a new level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.mixed.columns import runs
from panelcred.mixed.sparse import Elimination

_REMEDY = (
    "Use a coarser level for one of the crossed groupings, such as the district for the postcode, "
    "or fit them one after another, each with the log of the last fit's prices as an offset."
)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels of some rows, and the terms that have a random effect at each level.

    Attributes
    ----------
    codes : ndarray of int
        Each row's level, from 0. In a prediction, -1 is a new level. Nested levels need codes of
        their own, not codes within their parent.
    z : ndarray or None
        A row for each row and a column for each term, of full rank. None is an intercept alone.
    blocks : tuple of slice or None
        The runs of terms that may be correlated. None is one run of them all.
    """

    codes: Ints
    n_levels: int
    z: Floats | None = None
    blocks: tuple[slice, ...] | None = None

    @property
    def n_terms(self) -> int:
        """The number of effects of each level."""
        return 1 if self.z is None else self.z.shape[1]

    @property
    def size(self) -> int:
        """The number of effects, with those of a new level."""
        return self.n_terms * (self.n_levels + 1)

    @cached_property
    def levels(self) -> Ints:
        """The codes, with a new level numbered last."""
        return np.asarray(self.codes % (self.n_levels + 1), dtype=np.intp)

    @cached_property
    def terms(self) -> Floats:
        """Z with a row for each term."""
        return np.ones((1, len(self.codes))) if self.z is None else np.ascontiguousarray(self.z.T)

    @cached_property
    def _has_row_a_level(self) -> bool:
        return np.array_equal(self.codes, np.arange(self.n_levels))

    def total(self, values: Floats) -> Floats:
        """Sum a value of the rows by level."""
        if self._has_row_a_level:
            return np.append(values, 0.0)
        return sum_by(self.levels, values, self.n_levels + 1)

    def spread(self, effects: Floats) -> Floats:
        """Return each row's z'b, from effects by term and level."""
        if self.z is None:
            return effects[0, :-1] if self._has_row_a_level else effects[0].take(self.levels)
        return np.asarray(np.einsum("ai,ai->i", self.terms, effects.take(self.levels, axis=1)))

    def collect(self, values: Floats) -> Floats:
        """Sum z times a value of the rows, by term and level."""
        if self.z is None:
            return self.total(values)[None]
        return np.array([self.total(term * values) for term in self.terms])

    def forms(self, stack: Floats) -> Floats:
        """Return each row's z'Sz, where S is its level's matrix."""
        if self.z is None:
            return self.spread(stack[0])
        return np.asarray(np.sum([self.spread(row) for row in stack] * self.terms, axis=0))


@dataclass(frozen=True, eq=False)
class Crossing:
    """Where two groupings meet in Z'WZ, or where one meets itself.

    Its stacks have a matrix, of the first's terms by the second's, for each pair of levels that
    share a cell, and last for the pair of new levels.

    Attributes
    ----------
    at : tuple of int
        The places of the two groupings in the design.
    pairs : Grouping
        The cells, grouped by their pair of levels.
    levels : tuple of ndarray
        Each pair's level of either grouping.
    """

    at: tuple[int, int]
    first: Grouping
    second: Grouping
    pairs: Grouping
    levels: tuple[Ints, Ints]

    @classmethod
    def of(cls, groupings: Sequence[Grouping], at: tuple[int, int]) -> Crossing:
        """Find the pairs of levels that share a cell."""
        first, second = groupings[at[0]], groupings[at[1]]
        own, width = np.arange(first.n_levels + 1), second.n_levels + 1
        if at[0] == at[1]:
            return cls(at, first, first, replace(first, z=None), (own, own))
        parents = np.full(len(own), second.n_levels)
        parents[first.levels] = second.levels
        if np.array_equal(parents[first.levels], second.levels):
            return cls(at, first, second, replace(first, z=None), (own, parents))
        keys, slots = _distinct(first.levels * width + second.levels)
        levels = np.divmod(np.append(keys, len(own) * width - 1), width)
        return cls(at, first, second, Grouping(slots, len(keys)), levels)

    @property
    def is_own(self) -> bool:
        """Whether it is of one grouping with itself."""
        return self.at[0] == self.at[1]

    def products(self, weights: Floats) -> Floats:
        """Return the stack of Z₁'WZ₂."""
        if self.first.z is None and self.second.z is None:
            return self.pairs.total(weights)[None, None]
        rows = (weights * term for term in self.first.terms)
        return np.array([[self.pairs.total(row * z) for z in self.second.terms] for row in rows])

    def forms(self, stack: Floats) -> Floats:
        """Return each cell's z₁'Sz₂, where S is its pair's matrix."""
        if self.first.z is None and self.second.z is None:
            return self.pairs.spread(stack[0])
        cells = stack.take(self.pairs.levels, axis=2)
        return np.asarray(np.einsum("ai,abi,bi->i", self.first.terms, cells, self.second.terms))

    def effects(self, spans: Sequence[slice]) -> Ints:
        """Return the two effects that each entry of a stack joins, as two stacks."""
        first, second = (
            spans[at].start + (one.n_levels + 1) * np.arange(one.n_terms)[:, None] + levels
            for at, one, levels in zip(self.at, (self.first, self.second), self.levels, strict=True)
        )
        return np.array(np.broadcast_arrays(first[:, None], second[None]))


@dataclass(frozen=True, eq=False)
class RandomDesign:
    """Several groupings of the same cells, the largest first."""

    groupings: tuple[Grouping, ...]

    @cached_property
    def spans(self) -> list[slice]:
        """Each grouping's place among all effects."""
        return runs([grouping.size for grouping in self.groupings])

    @cached_property
    def crossings(self) -> list[Crossing]:
        """Each grouping with itself, and then each pair of groupings."""
        places = range(len(self.groupings))
        pairs = [*zip(places, places, strict=True), *combinations(places, 2)]
        return [Crossing.of(self.groupings, at) for at in pairs]

    @cached_property
    def elimination(self) -> Elimination:
        """The plan to factorise a matrix of the crossings' stacks, laid end to end."""
        effects = [crossing.effects(self.spans).reshape(2, -1) for crossing in self.crossings]
        rows, columns = np.hstack(effects)
        return Elimination.of(self.spans[-1].stop, rows, columns, remedy=_REMEDY)

    def split(self, effects: Floats) -> list[Floats]:
        """Arrange all effects by grouping, term and level."""
        pairs = zip(self.groupings, self.spans, strict=True)
        return [effects[span].reshape(grouping.n_terms, -1) for grouping, span in pairs]

    def spread(self, effects: Floats) -> Floats:
        """Return Zb."""
        first, *later = map(Grouping.spread, self.groupings, self.split(effects))
        return sum(later, first)

    def collect(self, values: Floats) -> Floats:
        """Return Z' times a value of the cells."""
        return np.concatenate([grouping.collect(values).ravel() for grouping in self.groupings])

    def transform(self, matrices: Sequence[Floats], effects: Floats) -> Floats:
        """Multiply each level's effects, along the first axis, by its grouping's matrix."""
        result = np.empty(effects.shape)
        for matrix, span in zip(matrices, self.spans, strict=True):
            part = effects[span].reshape(len(matrix), -1)
            product = matrix * part if len(matrix) == 1 else matrix @ part
            result[span] = product.reshape(-1, *effects.shape[1:])
        return result

    def merged(self) -> tuple[RandomDesign, Ints]:
        """Merge the rows that have all their levels in common, and return each row's cell."""
        cells: Ints = np.zeros(len(self.groupings[0].codes), dtype=np.intp)
        for grouping in self.groupings:
            keys, cells = _distinct(cells * grouping.n_levels + grouping.codes)
        rows = np.empty(len(keys), dtype=np.intp)
        rows[cells] = np.arange(len(cells))
        merged = (replace(grouping, codes=grouping.codes[rows]) for grouping in self.groupings)
        return RandomDesign(tuple(merged)), cells


def _distinct(keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys in order, and each key's place among them."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_present = np.bincount(keys) > 0
    return np.flatnonzero(is_present), (is_present.cumsum() - 1)[keys]
