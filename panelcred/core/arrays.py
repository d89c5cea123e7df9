"""Array types, and arithmetic that answers NaN instead of warning."""

from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
ArrayT = TypeVar("ArrayT", bound=NDArray[Any])

ROUNDING = 1e-13  # a relative difference this small is rounding error
_RESIDUE = 1e-12  # the same for a long sum, relative to the sum of its sizes
_WITHOUT_AXIS = ("ijk->jk", "ijk->ik", "ijk->ij")


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = np.nan) -> Floats:
    """Divide, giving `otherwise` where the denominator is zero."""
    top, bottom = np.asarray(numerator, dtype=float), np.asarray(denominator, dtype=float)
    quotient = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=float)
    np.divide(top, bottom, out=quotient, where=bottom != 0)
    return quotient


def sum_by(groups: Ints, values: Floats, n_groups: int) -> Floats:
    """Sum values by group number."""
    return np.asarray(np.bincount(groups, values, n_groups), dtype=float)


def triangular_factor(matrix: Floats) -> Floats:
    """Return the square upper-triangular R with R'R = A'A and no negative diagonal entry."""
    square = np.zeros((matrix.shape[1],) * 2)
    if matrix.size:
        square[: len(matrix)] = np.linalg.qr(matrix, mode="r")
    square[square.diagonal() < 0] *= -1
    return square


def without_residue(sums: Floats, gross: Floats) -> Floats:
    """Make amounts that cancel sum to exactly zero, lest a link ratio divide by rounding error."""
    return np.where(abs(sums) <= _RESIDUE * gross, 0.0, sums)


def net_by(groups: Ints, amounts: Floats, n_groups: int) -> Floats:
    """Sum amounts by group number, to exactly zero where they cancel."""
    sums = sum_by(groups, amounts, n_groups)
    if (amounts < 0).any():
        return without_residue(sums, sum_by(groups, abs(amounts), n_groups))
    return sums


@np.errstate(over="ignore", invalid="ignore")
def times(coefficient: Floats, estimate: Floats, out: Floats | None = None) -> Floats:
    """Multiply, so that an estimate that is undefined does no harm where it is not needed."""
    is_not_needed = None if np.isfinite(estimate).all() else coefficient == 0
    product = np.asarray(np.multiply(coefficient, estimate, out=out), dtype=float)
    product += 0.0  # so that no zero has a minus sign
    if is_not_needed is not None:
        np.copyto(product, 0.0, where=is_not_needed)
    return product


def sum_along(cells: Floats, axis: int) -> Floats:
    """Sum along one axis of three. On a short axis this is three times as fast as ``sum``."""
    return np.ascontiguousarray(np.einsum(_WITHOUT_AXIS[axis], cells))


def any_along(marks: Bools, axis: int) -> Bools:
    """Tell whether any is marked along an axis, quickly even if it is short."""
    return np.ascontiguousarray(segments_adjacent(marks).any(axis=axis))


def segments_adjacent(cells: ArrayT) -> ArrayT:
    """Give the same array with its first axis innermost in memory, if that is longer than the last.

    numpy loops over the innermost axis, so on a book of small triangles this makes sums and
    broadcasts several times as fast. A result keeps the order if all its operands have it.
    """
    return cast(ArrayT, np.asarray(cells, order="F" if len(cells) > cells.shape[-1] else "C"))


def zero_unless(marks: Bools, values: Floats) -> Floats:
    """Keep the marked values, and give zero for the others, in the memory order of the marks."""
    kept = np.zeros_like(marks, dtype=float)
    np.copyto(kept, values, where=marks)
    return kept
