"""Sparse matrices, and the numbering of a grouping's units."""

from typing import Any

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.core.storage.fields import Field
from panelcred.mixed.columns import Matrix
from panelcred.mixed.sparse.elimination import Elimination
from panelcred.mixed.sparse.factor import Factor


def read_finite(field: Field, *shape: int | None) -> Floats:
    """Read an array on which premiums rest."""
    field.check(np.isfinite(values := field.floats(*shape)).all(), "must hold finite numbers")
    return values


def write_matrix(matrix: Matrix) -> Any:
    """Store an array as it is, and a sparse matrix by its rows."""
    if not sparse.issparse(matrix):
        return matrix
    rows = sparse.csr_array(matrix)
    return {
        "row_starts": rows.indptr.astype(np.int64),
        "columns": rows.indices.astype(np.int64),
        "entries": rows.data,
    }


def read_matrix(field: Field, n_rows: int, n_columns: int) -> Matrix:
    """Read what `write_matrix` stores."""
    if "row_starts" not in field:
        return field.floats(n_rows, n_columns)
    entries = field["entries"].floats(None)
    starts = field["row_starts"].ints(n_rows + 1)
    is_ordered = starts[0] == 0 and starts[-1] == len(entries) and (np.diff(starts) >= 0).all()
    field["row_starts"].check(is_ordered, "must rise from 0 to the number of entries")
    columns = field["columns"].ints(len(entries), within=range(n_columns))
    return sparse.csr_array((entries, columns, starts), shape=(n_rows, n_columns))


def write_precision(factor: Factor, places: Ints | None = None) -> Any:
    """Store the upper triangle of a factorised matrix. `places` renumbers its rows and columns."""
    rows, columns, values, diagonal = factor.matrix
    size = factor.layout.size
    places = np.arange(size) if places is None else places
    low, high = np.sort([np.r_[places[rows], places], np.r_[places[columns], places]], axis=0)
    # Repeated entries are added in the order in which the factor added them.
    keys, slots = np.unique(low * size + high, return_inverse=True)
    entries = np.bincount(slots, np.r_[values, np.broadcast_to(diagonal, size)])
    return write_matrix(sparse.csr_array((entries, np.divmod(keys, size)), shape=(size, size)))


def read_precision(field: Field, places: Ints | None = None) -> Factor:
    """Factorise what `write_precision` stores."""
    if places is None:
        places = np.arange(len(field["row_starts"].ints(None)) - 1)
    field.check("row_starts" in field, "must be a sparse matrix")
    upper, back = read_matrix(field, len(places), len(places)).tocoo(), np.argsort(places)
    field.check((upper.row <= upper.col).all(), "must be an upper triangle")
    factor = Elimination.of(len(places), back[upper.row], back[upper.col]).factor(upper.data)
    field.check(np.isfinite(factor.log_determinant), "must be positive definite")
    return factor


def read_groups(field: Field, n_units: int) -> Ints:
    """Number the units that are marked as having fitted rows, and give the others -1."""
    is_fitted = field.bools(n_units)
    field.check(is_fitted.any(), "must mark a unit")
    return np.where(is_fitted, is_fitted.cumsum() - 1, -1)
