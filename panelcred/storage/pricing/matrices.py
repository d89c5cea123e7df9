"""Sparse matrices, and the numbering of a grouping's units."""

from typing import Any

import numpy as np
from scipy import sparse

from panelcred.core.arrays import Ints
from panelcred.core.storage.fields import Field
from panelcred.mixed.columns import Matrix
from panelcred.mixed.sparse.elimination import Elimination
from panelcred.mixed.sparse.factor import Factor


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


def write_precision(factor: Factor) -> dict[str, object]:
    """Store the symmetric matrix that was factorised."""
    rows, columns, values, diagonal = factor.matrix
    return {
        "rows": rows.astype(np.int64),
        "columns": columns.astype(np.int64),
        "entries": values,
        "added_to_diagonal": np.broadcast_to(np.asarray(diagonal, float), factor.layout.size),
    }


def read_precision(field: Field, size: int | None) -> Factor:
    """Factorise what `write_precision` stores."""
    diagonal, entries = field["added_to_diagonal"].floats(size), field["entries"].floats(None)
    rows, columns = (
        field[side].ints(len(entries), within=range(len(diagonal))) for side in ("rows", "columns")
    )
    factor = Elimination.of(len(diagonal), rows, columns).factor(entries, diagonal)
    field.check(np.isfinite(factor.log_determinant), "must be positive definite")
    return factor


def read_groups(field: Field, n_units: int) -> Ints:
    """Number the units that are marked as having fitted rows, and give the others -1."""
    is_fitted = field.bools(n_units)
    field.check(is_fitted.any(), "must mark a unit")
    return np.where(is_fitted, is_fitted.cumsum() - 1, -1)
