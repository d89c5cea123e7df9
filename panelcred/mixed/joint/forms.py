"""Quadratic forms in the inverse of a sparse matrix, which are the errors of predictions."""

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.core.progress import tick
from panelcred.mixed.columns import Matrix
from panelcred.mixed.sparse import Factor

_CHUNK = 1_000_000  # entries
_PAIR_COST = 300  # of looking up one entry of the inverse, in entries of a dense solve


def inverse_forms(factor: Factor, components: Ints, rows: Matrix) -> Floats:
    """Return d'A⁻¹d for each row d. `components` labels the unknowns that A connects."""
    layout, lengths, forms = factor.layout, np.diff(rows.indptr), np.zeros(rows.shape[0])
    for length in np.flatnonzero(np.bincount(lengths)[1:]) + 1:
        chosen, n_pairs = np.flatnonzero(lengths == length), length * (length + 1) // 2
        is_long = n_pairs > layout.size + layout.length / _PAIR_COST
        step = _CHUNK // (layout.size if is_long else n_pairs) + 1
        for run in np.split(chosen, range(step, len(chosen), step)):
            tick()
            if is_long:
                forms[run] = (factor.solve_lower(rows[run].toarray().T) ** 2).sum(axis=0)
                continue
            at, (one, other) = (
                rows.indptr[run] + np.arange(length)[:, None],
                np.triu_indices(length),
            )
            values, unknowns = rows.data[at], rows.indices[at]
            entries = _entries(factor, components, unknowns[one].ravel(), unknowns[other].ravel())
            terms = entries.reshape(n_pairs, -1) * values[one] * values[other]
            forms[run] = np.where(one == other, 1.0, 2.0) @ terms
    return np.maximum(forms, 0)


def _entries(factor: Factor, components: Ints, rows: Ints, columns: Ints) -> Floats:
    """Return entries of the inverse. Those of groups that never met are solved for."""
    places = factor.layout.places(rows, columns)
    entries, missing = factor.inverse_at(places), np.flatnonzero(places < 0)
    entries[missing] = 0.0
    missing = missing[components[rows[missing]] == components[columns[missing]]]
    if not len(missing):
        return entries
    # The smaller groupings come first, so the earlier of each pair needs the fewest solves.
    early, late = np.sort([rows[missing], columns[missing]], axis=0)
    sources, source_of = np.unique(early, return_inverse=True)
    # Unconnected unknowns can share one right-hand side.
    order, sides = np.argsort(components[sources], kind="stable"), np.empty(len(sources), dtype=int)
    labels = components[sources[order]]
    sides[order] = np.arange(len(labels)) - np.searchsorted(labels, labels)
    needed, step = sides[source_of], 4 * _CHUNK // len(components) + 1
    for start in range(0, sides.max() + 1, step):
        tick()
        own, wanted = (np.flatnonzero(one // step == start // step) for one in (sides, needed))
        right = np.zeros((len(components), sides[own].max() + 1 - start))
        right[sources[own], sides[own] - start] = 1.0
        entries[missing[wanted]] = factor.solve(right)[late[wanted], needed[wanted] - start]
    return entries
