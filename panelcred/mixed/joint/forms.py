"""Quadratic forms in the inverse of a sparse matrix, which are the errors of predictions."""

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.progress import tick
from panelcred.mixed.columns import Matrix
from panelcred.mixed.sparse import Factor
from panelcred.mixed.stacks import chunks

_CHUNK = 1_000_000  # entries
_PAIR_COST = 300  # of looking up one entry of the inverse, in entries of a dense solve


def inverse_forms(factor: Factor, rows: Matrix) -> Floats:
    """Return d'A⁻¹d for each row d."""
    layout, lengths, forms = factor.layout, np.diff(rows.indptr), np.zeros(rows.shape[0])
    for length in (np.flatnonzero(np.bincount(lengths)[1:]) + 1).tolist():
        chosen, n_pairs = np.flatnonzero(lengths == length), length * (length + 1) // 2
        is_long = n_pairs > layout.size + layout.length / _PAIR_COST
        step = _CHUNK // (layout.size if is_long else n_pairs) + 1
        for run in (chosen[part] for part in chunks(len(chosen), step)):
            tick()
            if is_long:
                forms[run] = (factor.solve_lower(rows[run].toarray().T) ** 2).sum(axis=0)
                continue
            at = rows.indptr[run] + np.arange(length)[:, None]
            one, other = np.triu_indices(length)
            values, unknowns = rows.data[at], rows.indices[at]
            entries = factor.inverse_entries(unknowns[one].ravel(), unknowns[other].ravel())
            terms = entries.reshape(n_pairs, -1) * values[one] * values[other]
            forms[run] = np.where(one == other, 1.0, 2.0) @ terms
    return np.maximum(forms, 0)
