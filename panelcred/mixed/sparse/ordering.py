"""The order of elimination: stages of unconnected unknowns with few neighbours, then a dense core.

Eliminating an unknown joins each pair of its neighbours, and those pairs are the cost of a stage.
An unknown goes in a stage only if that is cheaper than its share of the dense core.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from panelcred.core import limits
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.errors import PanelcredError

# Costs, in the time of one pair of neighbours.
_STAGE_COST = 1_500
_CORE_COST = 1 / 1000  # times the cube of the core's size
_WIDE_PAIRS = 20_000_000
_BORDER_SHARE = 1 / 12  # an unknown joined to this share of all others is held as a dense column


class Ordering(NamedTuple):
    """The unknowns in order, ending with the `n_border` dense columns.

    `neighbours` has a matrix for each stage. It has a row for each of the stage's unknowns, which
    marks its later neighbours outside the border, by their place in the order. If
    `has_wide_stage`, the last stage has too many pairs to list, and goes by matrix products.
    """

    order: Ints
    neighbours: list[sparse.csr_array]
    n_border: int
    has_wide_stage: bool


def order_unknowns(size: int, rows: Ints, columns: Ints, remedy: str) -> Ordering:
    """Order the unknowns of a symmetric pattern, and refuse one that would fill in too densely."""
    is_border = _border(size, rows, columns)
    is_inner = ~(is_border[rows] | is_border[columns])
    graph = _graph(size, rows[is_inner], columns[is_inner])
    left = np.flatnonzero(~is_border)
    graph, n_border, n_pairs = graph[left][:, left], size - len(left), 0.0
    taken, links, has_wide_stage = [], [], False
    while len(left) and not has_wide_stage:
        is_chosen, pairs = _next_stage(graph, n_border)
        core, own = len(left) + n_border, pairs[is_chosen].sum()
        # The last term is the work of finding the next stage.
        cost = own + _STAGE_COST * (own > 0) + graph.nnz / 10
        n_pairs += cost
        # A stage also makes a few passes over the border.
        if _saving(core, is_chosen) < cost + n_border * core / 5:
            break
        if (excess := core - is_chosen.sum() - limits.DENSE_EFFECTS) <= 0:
            has_wide_stage = own > _WIDE_PAIRS or n_pairs > limits.EFFECT_PAIRS
        # Later stages add pairs, so the cheapest of today's show a hopeless case early.
        elif n_pairs + np.sort(pairs[~is_chosen])[:excess].sum() > limits.EFFECT_PAIRS:
            left = left[~is_chosen]
            break
        kept = np.flatnonzero(~is_chosen)
        link = graph[np.flatnonzero(is_chosen)][:, kept]
        if not has_wide_stage:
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
    for matrix in neighbours:
        matrix.sort_indices()
    return Ordering(order, neighbours, n_border, has_wide_stage)


def _next_stage(graph: sparse.csr_array, n_border: int) -> tuple[Bools, Floats]:
    """Choose the better of two stages. Return it with each unknown's number of pairs."""
    degrees, core = np.diff(graph.indptr) - 1.0, graph.shape[0] + n_border
    pairs = degrees * (degrees + 1) / 2
    is_cheap = pairs < 3 * _CORE_COST * core**2
    by_degree = _unconnected(graph, is_cheap & (degrees <= 4 * np.median(degrees) + 2))
    # Where groupings cross, the whole of the first often beats the best of each.
    is_leading = np.minimum.reduceat(graph.indices, graph.indptr[:-1]) == np.arange(len(pairs))
    stages = by_degree, is_leading & is_cheap
    return max(stages, key=lambda stage: _saving(core, stage) - pairs[stage].sum()), pairs


def _saving(core: int, is_chosen: Bools) -> float:
    return _CORE_COST * (core**3 - (core - float(is_chosen.sum())) ** 3)


def _border(size: int, rows: Ints, columns: Ints) -> Bools:
    """Mark the unknowns that are joined to many others with fewer neighbours than themselves."""
    degrees = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
    ranks = degrees * size + np.arange(size)
    counts = np.bincount(np.where(ranks[rows] > ranks[columns], rows, columns), minlength=size)
    counts -= np.bincount(rows[rows == columns], minlength=size)
    most = limits.BORDER_ENTRIES // max(size, 1)
    least = np.sort(counts)[-most - 1] if most < size else 0
    return np.asarray(counts > max(_BORDER_SHARE * size, least))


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
