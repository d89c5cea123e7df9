"""Reduces the rows of a panel to a few numbers a group. Nothing after this touches rows.

The model is y = Xβ + Zb + e, with b ~ N(0, σ²ΛΛ') for each group and e ~ N(0, σ²/w). Scaling by
the root of w and rotating each group's rows leaves at most q rows in which Z is not zero. The
other rows say nothing about b, so those of all groups merge into one triangle. This holds the
same information as the cross-products, without squaring their condition number.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from panelcred.core.arrays import Bools, Floats, Ints, divide, sum_by, triangular_factor
from panelcred.core.progress import tick
from panelcred.mixed import stacks
from panelcred.mixed.columns import Matrix, as_dense

# A column's residual is rounding error if it is below this share of the column's length.
ROUNDING = 1e-12
_RUN = 30_000  # rows


@dataclass(frozen=True, eq=False)
class Rows:
    """A panel row by row, with positive weights. x may be sparse."""

    y: Floats
    x: Matrix
    z: Floats
    weights: Floats
    groups: Ints

    def scaled(self) -> tuple[Floats, Floats]:
        """Return [X, y] and Z times the root of the weights."""
        root = np.sqrt(self.weights)[:, None]
        return root * np.column_stack([as_dense(self.x), self.y]), root * self.z

    def with_variances(self, relative: Floats) -> Rows:
        """Multiply each group's σ² by its entry of `relative`."""
        return replace(self, weights=self.weights / relative[self.groups])


@dataclass(frozen=True, eq=False)
class ReducedPanel:
    """A panel of G groups with q random and p fixed terms, reduced.

    Attributes
    ----------
    z : ndarray (q, q, G)
        Each group's rotated Z, upper triangular; a row is zero where Z lacks rank.
    xy : ndarray (q, p + 1, G)
        X and y in the same rows.
    within : ndarray (p + 1, p + 1)
        Triangular factor of X and y in all other rows.
    counts, within_squares : ndarray (G,)
        Each group's rows, and its share of y's sum of squares in `within`.
    log_weights : float
        Sum of the logarithms of the weights.
    """

    z: Floats
    xy: Floats
    within: Floats
    counts: Ints
    within_squares: Floats
    log_weights: float

    @cached_property
    def n_rows(self) -> int:
        """Rows in all groups."""
        return int(self.counts.sum())

    @property
    def n_fixed(self) -> int:
        """Columns of X."""
        return len(self.within) - 1

    @cached_property
    def ranks(self) -> Ints:
        """Rank of each group's Z."""
        ranks: Ints = self.z.any(axis=1).sum(axis=0)
        return ranks

    @cached_property
    def full_rank(self) -> Bools:
        """Which groups have data enough for coefficients of their own."""
        return np.asarray(self.ranks == len(self.z))

    @cached_property
    def pooled_xy(self) -> Floats:
        """The triangular factor of X and y over all rows."""
        return stacks.triangle(self._batches(self.xy), self.within)

    @cached_property
    def pooled_z(self) -> Floats:
        """The triangular factor of Z over all rows."""
        return stacks.triangle(self._batches(self.z))

    def _batches(self, stack: Floats) -> list[Floats]:
        return [stack[..., batch] for batch in stacks.batches(len(self.counts))]

    def within_residual(self) -> tuple[float, int]:
        """Return the residual sum of squares and degrees of freedom if b were fixed effects."""
        lengths = np.linalg.norm(self.pooled_xy, axis=0)
        scaled = divide(self.within, lengths, 0.0)
        directions, sizes, _ = np.linalg.svd(scaled[:, :-1])
        rank = int((sizes > ROUNDING).sum())
        residual = float(np.linalg.norm(directions[:, rank:].T @ scaled[:, -1]))
        squares = (residual * lengths[-1]) ** 2 if residual > ROUNDING / 100 else 0.0
        return squares, self.n_rows - int(self.ranks.sum()) - rank

    def with_z_basis(self, basis: Floats) -> ReducedPanel:
        """Replace Z by Z @ basis."""
        return replace(self, z=stacks.times(self.z, basis))

    def with_xy_basis(self, basis: Floats) -> ReducedPanel:
        """Replace [X, y] by [X, y] @ basis."""
        return replace(self, xy=stacks.times(self.xy, basis), within=self.within @ basis)

    def with_variances(self, relative: Floats) -> ReducedPanel:
        """Multiply each group's σ² by its entry of `relative`. X must have only columns of Z."""
        root, squares = np.sqrt(relative), self.within_squares / relative
        within = np.zeros_like(self.within)
        within[-1, -1] = np.sqrt(squares.sum())
        log_weights = self.log_weights - float(self.counts @ np.log(relative))
        return ReducedPanel(
            self.z / root, self.xy / root, within, self.counts, squares, log_weights
        )

    def sample(self, step: int) -> ReducedPanel:
        """Keep one group in `step`, with their share of the other rows."""
        counts = self.counts[::step]
        share = (counts - self.ranks[::step]).sum() / max(self.n_rows - self.ranks.sum(), 1)
        z, xy = self.z[..., ::step].copy(), self.xy[..., ::step].copy()
        within = self.within * np.sqrt(share)
        return ReducedPanel(z, xy, within, counts, self.within_squares[::step], 0.0)

    def of_groups(self, kept: Bools) -> ReducedPanel:
        """Drop the groups that are not marked, which must have no rows."""
        return replace(
            self,
            z=self.z.compress(kept, axis=2),
            xy=self.xy.compress(kept, axis=2),
            counts=self.counts[kept],
            within_squares=self.within_squares[kept],
        )


def reduce_rows(rows: Rows, n_groups: int) -> ReducedPanel:
    """Reduce rows by modified Gram-Schmidt, within all groups at once."""
    y, x, z, weights, groups = rows.y, as_dense(rows.x), rows.z, rows.weights, rows.groups
    q = z.shape[1]
    # A column of X that is also in Z needs no work of its own.
    distinct, place = list(z.T), []
    for column in x.T:
        twin = next((at for at in range(q) if _same(column, distinct[at])), None)
        place.append(len(distinct) if twin is None else twin)
        distinct += [column] if twin is None else []
    place.append(len(distinct))
    is_sorted = not (groups[1:] < groups[:-1]).any()
    counts = np.bincount(groups, minlength=n_groups)
    rotated = np.zeros((q, len(distinct) + 1, n_groups))
    squares, triangles, log_weights = np.empty(n_groups), [], 0.0
    for run, members in _runs(groups, counts) if is_sorted else [(slice(None), slice(0, n_groups))]:
        sums = _GroupSums(groups[run], counts[members], members.start, is_sorted=is_sorted)
        root = np.sqrt(weights[run])
        columns = np.empty((len(distinct) + 1, *sums.arrange(root).shape))
        for at, column in enumerate([*distinct, y]):
            columns[at] = sums.arrange(root * column[run])
        _rotate(columns, sums, rotated[..., members])
        squares[members] = sums.products(columns[-1], columns[-1])
        triangles.append(stacks.triangle([columns[q:].reshape(1, len(columns) - q, root.size)]))
        log_weights += float(np.log(weights[run], out=root).sum())
        tick()

    within = np.zeros((len(place), len(place)))
    outside_z = np.flatnonzero(np.array(place) >= q)
    merged = triangles[0] if len(triangles) == 1 else triangular_factor(np.vstack(triangles))
    within[np.ix_(outside_z, outside_z)] = merged
    # In a trend X is Z, and the columns are in place already.
    xy = rotated if place == list(range(len(distinct) + 1)) else rotated.take(place, axis=1)
    z = np.ascontiguousarray(rotated[:, :q])
    return ReducedPanel(z, xy, within, counts, squares, log_weights)


def _runs(groups: Ints, counts: Ints) -> list[tuple[slice, slice]]:
    """Cut rows that are in order of group into runs that stay in cache, each with its groups."""
    heads = np.r_[0, counts.cumsum()]
    cuts = [*sorted({0, *groups[_RUN::_RUN].tolist()}), len(counts)]
    return [(slice(heads[low], heads[high]), slice(low, high)) for low, high in pairwise(cuts)]


class _GroupSums:
    """Sums rows by group. Groups of one size, in order, become columns, which is much faster."""

    def __init__(self, groups: Ints, counts: Ints, first: int, *, is_sorted: bool) -> None:
        is_even = is_sorted and len(groups) > 0 and counts.min() == counts.max()
        self.n_groups, self.groups = len(counts), None if is_even else groups - first

    def arrange(self, values: Floats) -> Floats:
        return values.reshape(self.n_groups, -1).T if self.groups is None else values

    def products(self, first: Floats, second: Floats) -> Floats:
        if self.groups is None:
            return np.asarray(np.einsum("ng,ng->g", first, second))
        return sum_by(self.groups, first * second, self.n_groups)

    def spread(self, values: Floats) -> Floats:
        return values if self.groups is None else values.take(self.groups, mode="clip")


def _rotate(columns: Floats, sums: _GroupSums, rotated: Floats) -> None:
    """Fill in each group's rotated rows, and leave in `columns` what those do not explain."""
    for pivot, column in enumerate(columns[: len(rotated)]):
        squares = sums.products(column, column)
        explained = (rotated[:pivot, pivot] ** 2).sum(axis=0)
        length = np.sqrt(np.where(squares > ROUNDING**2 * explained, squares, 0))
        inverse = divide(1, length, 0.0)
        rotated[pivot, pivot] = length
        for later in range(pivot + 1, len(columns)):
            rotated[pivot, later] = sums.products(column, columns[later]) * inverse
            columns[later] -= sums.spread(rotated[pivot, later] * inverse) * column


def merge_panels(panels: Sequence[ReducedPanel], groups: Ints, n_groups: int) -> ReducedPanel:
    """Reduce the reduced rows of several panels, as if their own rows had been reduced together.

    `groups` numbers each group of each panel in turn, in the merged panel.
    """
    z = np.concatenate([stacks.transpose(panel.z) for panel in panels], axis=2)
    xy = np.concatenate([stacks.transpose(panel.xy) for panel in panels], axis=2)
    q = len(z)
    z, xy = z.reshape(q, -1).T, xy.reshape(len(xy), -1).T
    again = reduce_rows(
        Rows(xy[:, -1], xy[:, :-1], z, np.ones(len(z)), np.tile(groups, q)), n_groups
    )

    def totals(parts: Sequence[Floats | Ints]) -> Floats:
        return sum_by(groups, np.concatenate(parts, dtype=float), n_groups)

    return replace(
        again,
        within=triangular_factor(np.vstack([panel.within for panel in (again, *panels)])),
        counts=totals([panel.counts for panel in panels]).astype(np.int64),
        within_squares=again.within_squares + totals([panel.within_squares for panel in panels]),
        log_weights=sum(panel.log_weights for panel in panels),
    )


def _same(first: Floats, second: Floats) -> bool:
    is_view = first.ctypes.data == second.ctypes.data and first.strides == second.strides
    return is_view or (np.array_equal(first[:99], second[:99]) and np.array_equal(first, second))
