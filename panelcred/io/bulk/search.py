"""A quick sieve for texts, before a slower pattern is tried on them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Bools
from panelcred.io.bulk.packed import Bytes, Packed

_BATCH = 1 << 14


def could_contain(texts: Packed, stems: Iterable[str]) -> Bools:
    """Mark at least the texts that hold a stem in any letter case, and all that are not ASCII."""
    is_wanted = np.zeros(1 << 15, dtype=bool)
    for stem in filter(str.isascii, stems):
        is_wanted[_triples(np.frombuffer(stem.encode(), np.uint8))[0]] = True
    marked = np.zeros(len(texts), dtype=bool)
    for start in range(0, len(texts), _BATCH):
        codes = texts.matrix[start : start + _BATCH].ravel()
        found = codes > 127
        found[:-2] |= is_wanted.take(_triples(codes))
        marked[start + np.flatnonzero(found) // texts.matrix.shape[1]] = True
    return marked


def _triples(codes: Bytes) -> NDArray[np.uint16]:
    """Number each run of three bytes by their last five bits, which letter case leaves alone."""
    letters = (codes & 31).astype(np.uint16)
    return np.asarray(letters[:-2] << 10 | letters[1:-1] << 5 | letters[2:])
