"""The order of elimination: stages of unconnected unknowns with few neighbours, then a dense core.

Eliminating an unknown joins each pair of its neighbours, and those pairs are the cost of a stage.
An unknown goes in a stage only if that is cheaper than its share of the dense core.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelcred.core import limits
from panelcred.core.arrays import Bools, Ints
from panelcred.core.errors import PanelcredError

# Costs, in the time of one pair of neighbours.
_STAGE_COST = 8_000
_CORE_COST = 1 / 400  # times the cube of the core's size
_BORDER_SHARE = 1 / 12  # an unknown joined to this share of all others is held as a dense column


class Ordering(NamedTuple):
    """The unknowns in order, ending with the `n_border` dense columns.

    `neighbours` has a matrix for each stage. It has a row for each of the stage's unknowns, which
    marks its later neighbours outside the border, by their place in the order.
    """

    order: Ints
    neighbours: list[sparse.csr_array]
    n_border: int


def order_unknowns(size: int, rows: Ints, columns: Ints, last: int, remedy: str) -> Ordering:
    """Order the unknowns of a symmetric pattern, and refuse one that would fill in too densely."""
    is_last = np.arange(size) >= size - last
    is_border = _border(size, rows, columns, is_last)
    is_inner = ~(is_border[rows] | is_border[columns])
    graph = _graph(size, rows[is_inner], columns[is_inner])
    left = np.flatnonzero(~is_border)
    graph, n_border, n_pairs = graph[left][:, left], size - len(left), 0.0
    taken, links = [], []
    while len(left):
        degrees, core = np.diff(graph.indptr) - 1.0, len(left) + n_border
        pairs, excess = degrees * (degrees + 1) / 2, core - limits.DENSE_EFFECTS
        # Each later stage has more pairs, so the cheapest of today's show a hopeless case early.
        if excess > 0 and n_pairs + np.sort(pairs)[:excess].sum() > limits.EFFECT_PAIRS:
            break
        is_cheap = (pairs < 3 * _CORE_COST * core**2) & (degrees <= 4 * np.median(degrees) + 2)
        is_chosen = _unconnected(graph, is_cheap & ~is_last[left])
        saving = _CORE_COST * (core**3 - (core - float(is_chosen.sum())) ** 3)
        # The last term is the work of finding the next stage.
        cost = pairs[is_chosen].sum() + _STAGE_COST + graph.nnz / 10
        n_pairs += cost
        if saving < cost or n_pairs > limits.EFFECT_PAIRS:
            break
        kept = np.flatnonzero(~is_chosen)
        link = graph[np.flatnonzero(is_chosen)][:, kept]
        graph = graph[kept][:, kept] + link.T.tocsr() @ link
        taken.append(left[is_chosen])
        left = left[kept]
        links.append((link, left[link.indices]))
    if len(left) + n_border > limits.DENSE_EFFECTS:
        raise PanelcredError(
            f"The groupings cross so widely that {len(left) + n_border:,} effects would be solved "
            f"as one dense block. The limit is {limits.DENSE_EFFECTS:,}, which is set by memory. "
            + remedy,
            kind="too_large",
        )
    order = np.concatenate([*taken, left, np.flatnonzero(is_border)])
    ranks = np.argsort(order)
    neighbours = [
        sparse.csr_array((link.data, ranks[ends], link.indptr), shape=(link.shape[0], size))
        for link, ends in links
    ]
    return Ordering(order, [matrix.sorted_indices() for matrix in neighbours], n_border)


def _border(size: int, rows: Ints, columns: Ints, is_last: Bools) -> Bools:
    """Mark the unknowns that are joined to many others."""
    is_off = rows != columns
    counts = np.bincount(rows, is_off, size) + np.bincount(columns, is_off, size)
    most = limits.BORDER_ENTRIES // max(size, 1)
    least = np.sort(counts)[-most - 1] if most < size else 0
    is_border = np.asarray(counts > max(_BORDER_SHARE * size, least))
    if not is_border[is_last].all():
        # The border ends the order, so it may hold only a closing run of the unknowns kept last.
        is_border[: np.flatnonzero(is_last & ~is_border)[-1]] = False
    return is_border


def _graph(size: int, rows: Ints, columns: Ints) -> sparse.csr_array:
    """Return the symmetric pattern, with the whole diagonal."""
    own = np.arange(size)
    ends = [np.concatenate(parts, dtype=np.int32) for parts in ([rows, own], [columns, own])]
    half = sparse.csr_array((np.ones(len(ends[0]), dtype=bool), tuple(ends)), shape=(size, size))
    return half + half.T


def _unconnected(graph: sparse.csr_array, is_open: Bools) -> Bools:
    """Choose open unknowns of which no two are neighbours, those with the fewest first."""
    size = len(is_open)
    # Ties are broken in a scrambled order: along a chain, the plain one would choose just one end.
    scrambled = np.arange(size, dtype=np.int64) * 2_654_435_761 % 2**32
    ranks = (np.diff(graph.indptr).astype(np.int64) << 32) + scrambled
    is_chosen, is_open = np.zeros(size, dtype=bool), is_open.copy()
    while len(at := np.flatnonzero(is_open)):
        part = graph[at]
        rivals = np.where(is_open, ranks, np.iinfo(np.int64).max)[part.indices]
        wins = np.minimum.reduceat(rivals, part.indptr[:-1]) == ranks[at]
        is_chosen[at[wins]] = True
        is_open[part.indices[wins.repeat(np.diff(part.indptr))]] = False
    return is_chosen
