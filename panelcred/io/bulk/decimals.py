"""Digits as floats, rounded exactly as Python's `float` rounds them."""

from collections.abc import Sequence

import numpy as np

from panelcred.core.arrays import Floats, Ints
from panelcred.io.bulk.packed import Bytes

_EXACT_DIGITS, _EXACT_POWER = 15, 22  # the most that a float holds without rounding
_MOST_DIGITS = 18  # in a 64-bit integer


def read_integers(matrix: Bytes, columns: Sequence[int]) -> Ints:
    """Read the digits in some columns of each row as one whole number."""
    digits = matrix.T[list(columns)] & 15
    numbers = np.zeros(len(matrix), np.int64)
    for start in range(0, len(digits), 4):  # four at a time in short integers, which are quicker
        group = np.zeros(len(matrix), np.uint16)
        for digit in (four := digits[start : start + 4]):
            group *= 10
            group += digit
        numbers *= 10 ** len(four)
        numbers += group
    return numbers


def read_decimals(matrix: Bytes, columns: Sequence[int], places: int) -> Floats:
    """Read digits of which the last `places` are decimals. NaN where the rounding is in doubt."""
    if places > _EXACT_POWER:
        return np.full(len(matrix), np.nan)
    whole, scale = read_integers(matrix, columns[-_MOST_DIGITS:]), float(10**places)
    rough = whole / scale
    if len(columns) <= _EXACT_DIGITS:
        return rough  # one division of exact numbers is rounded correctly
    high = whole.astype(float)
    product, error = _exact_product(rough, scale)
    correction = ((high - product) - error + (whole - high.astype(np.int64))) / scale
    # The correction is good to about 1e-15 of a float's last place, so only a near tie is unsure.
    doubt = 1e-25 * rough
    numbers = rough + (correction + doubt)
    is_sure = numbers == rough + (correction - doubt)
    for column in columns[:-_MOST_DIGITS]:
        is_sure &= matrix[:, column] == ord("0")
    return np.where(is_sure, numbers, np.nan)


def _exact_product(x: Floats, y: float) -> tuple[Floats, Floats]:
    """Give a rounded product and its rounding error, by Dekker's splitting into halves."""
    x_scaled, y_scaled = x * (2.0**27 + 1), y * (2.0**27 + 1)
    x_high, y_high = x_scaled - (x_scaled - x), y_scaled - (y_scaled - y)
    x_low, y_low, product = x - x_high, y - y_high, x * y
    return product, x_high * y_high - product + x_high * y_low + x_low * y_high + x_low * y_low
