"""Algebra on stacks of tiny matrices, shaped (rows, columns, groups).

The group axis is last and contiguous, so each line below is one pass of numpy over all groups.
To serve several Λs in one pass, a stack may be (rows, columns, Λs, groups), beside matrices that
are (Λs, rows, columns).
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from panelcred.core.arrays import Floats

# Few enough groups for the temporaries of one likelihood evaluation to stay in cache.
_BATCH = 8192
_LONG = 200


def chunks(length: int, step: int) -> list[slice]:
    """Cut an axis into runs of at most `step`."""
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def batches(groups: int) -> list[slice]:
    """Cut the group axis into runs."""
    return chunks(groups, _BATCH)


def times(stack: Floats, matrix: Floats) -> Floats:
    """Multiply every matrix of the stack by one matrix on the right."""
    if matrix.ndim == 3:
        return (matrix.swapaxes(1, 2) @ stack.swapaxes(1, 2)).swapaxes(1, 2)
    if len(matrix) == 1:  # numpy's matmul is slow on outer products
        return stack * matrix.T
    return matrix.T @ stack


def premultiply(matrix: Floats, stack: Floats) -> Floats:
    """Multiply every matrix of the stack by one matrix on the left."""
    return np.tensordot(matrix, stack, axes=1)


def product(left: Floats, right: Floats) -> Floats:
    """Multiply two stacks, group by group."""
    result: Floats = np.einsum("ab...,bc...->ac...", left, right)
    return result


def transpose(stack: Floats) -> Floats:
    """Transpose every matrix of the stack."""
    return stack.swapaxes(0, 1)


def gram(stack: Floats) -> Floats:
    """Sum A'A over the groups."""
    rows = stack.swapaxes(1, -2)
    # On a few long rows, BLAS's dot products are much faster than its matrix product.
    if rows.shape[-2] <= 4 and rows.shape[-1] > _LONG:
        products = (rows[..., None, None, :] @ rows[..., None, :, :, None])[..., 0, 0]
    else:
        products = rows @ rows.swapaxes(-1, -2)
    total: Floats = products.sum(axis=0)
    return total


def triangle(
    stacks: Sequence[Floats], more_rows: Floats | None = None, products: Floats | None = None
) -> Floats:
    """Return the triangular factor of all the rows of some stacks.

    It comes from Cholesky, or from the slower QR where that would lose digits. `products` is the
    sum of the stacks' `gram`, if that is known.
    """
    columns = stacks[0].shape[1]
    more_rows = np.zeros((0, columns)) if more_rows is None else more_rows
    products = more_rows.T @ more_rows + (sum(map(gram, stacks)) if products is None else products)
    try:
        upper = np.linalg.cholesky(products).swapaxes(-1, -2)
        if (upper.diagonal(0, -2, -1) ** 2 > 1e-3 * products.diagonal(0, -2, -1)).all():
            return upper
    except np.linalg.LinAlgError:
        pass
    lead = products.shape[:-2]
    padded = np.zeros((*lead, len(more_rows) + columns, columns))
    padded[..., : len(more_rows), :] = more_rows
    parts = [np.moveaxis(stack, (0, 1), (-2, -3)).reshape(*lead, columns, -1) for stack in stacks]
    rows = [np.linalg.qr(part.swapaxes(-1, -2), mode="r") for part in parts if part.size]
    upper = np.asarray(np.linalg.qr(np.concatenate([padded, *rows], axis=-2), mode="r"))
    return np.where(upper.diagonal(0, -2, -1)[..., None] < 0, -upper, upper)


def identity(size: int, groups: int) -> Floats:
    """Return a read-only stack of identity matrices."""
    return np.broadcast_to(np.eye(size)[:, :, None], (size, size, groups))


def root_of_identity_plus(stack: Floats) -> Floats:
    """Return the lower Cholesky factor of I + AA'.

    Givens rotations add A's columns one at a time, in the form that needs no square roots
    (Gentleman, 1973). Forming AA' would lose the identity to rounding when a weight is large and
    A is singular.
    """
    size, columns, *groups = stack.shape
    if size <= 2 and columns:
        return _small_root(stack)
    root = np.zeros((size, size, *groups))
    squares: list[Floats | float] = [1.0] * size
    for column in range(columns):
        rest, share = stack[:, column], None
        for pivot in range(size):
            head, rest = rest[0], rest[1:]
            weighted = head if share is None else share * head
            before, squares[pivot] = squares[pivot], squares[pivot] + weighted * head
            if len(rest):
                inverse, below = 1 / squares[pivot], root[pivot + 1 :, pivot]
                kept, added = before * inverse, weighted * inverse * rest
                if column:
                    rest = rest - head * below
                    added += kept * below
                below[:], share = added, kept if share is None else share * kept
    for pivot in range(size):
        root[pivot, pivot] = np.sqrt(squares[pivot])
        root[pivot + 1 :, pivot] *= root[pivot, pivot]
    return root


def _small_root(stack: Floats) -> Floats:
    """Do the same for one row or two, from |I + AA'|, which is a sum of squares."""
    root = np.zeros((len(stack), len(stack), *stack.shape[2:]))
    squares = np.einsum("ab...,ab...->a...", stack, stack)
    first = squares[0] + 1
    np.sqrt(first, out=root[0, 0])
    if len(stack) == 2:
        (top, bottom), determinant = stack, first + squares[1]
        for left, right in combinations(range(len(top)), 2):
            determinant += (top[left] * bottom[right] - top[right] * bottom[left]) ** 2
        np.divide(np.einsum("b...,b...->...", top, bottom), root[0, 0], out=root[1, 0])
        np.sqrt(determinant / first, out=root[1, 1])
    return root


def cholesky(stack: Floats) -> Floats:
    """Return the lower Cholesky factor of each positive definite matrix."""
    lower = np.zeros(stack.shape)
    for pivot in range(len(stack)):
        rest = stack[pivot:, pivot]
        for column in range(pivot):
            rest = rest - lower[pivot:, column] * lower[pivot, column]
        lower[pivot:, pivot] = rest / np.sqrt(rest[0])
    return lower


def solve_lower(lower: Floats, right: Floats) -> Floats:
    """Solve LX = B by forward substitution."""
    solution = np.empty(right.shape[:2] + max(right.shape[2:], lower.shape[2:]))
    for row in range(len(lower)):
        rest = right[row]
        for column in range(row):
            rest = np.subtract(rest, lower[row, column] * solution[column], out=solution[row])
        np.divide(rest, lower[row, row], out=solution[row])
    return solution


def solve_upper(upper: Floats, right: Floats) -> Floats:
    """Solve UX = B by back substitution."""
    return solve_lower(upper[::-1, ::-1], right[::-1])[::-1]


def symmetric_root(matrices: Floats) -> Floats:
    """Return F with FF' equal to a matrix, or to each of a stack, less any negative part."""
    values, vectors = np.linalg.eigh(matrices.T)
    roots: Floats = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return np.moveaxis(roots, 0, -1) if matrices.ndim == 3 else roots
