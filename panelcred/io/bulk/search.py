"""A quick sieve for texts, before a slower pattern is tried on them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Bools
from panelcred.io.bulk.packed import Bytes, Packed, batches


def could_contain(texts: Packed, stems: Iterable[str]) -> Bools:
    """Mark at least the texts that hold a stem in any letter case, and all that are not ASCII."""
    is_wanted = np.zeros(1 << 15, dtype=bool)
    for stem in filter(str.isascii, stems):
        is_wanted[_triples(np.frombuffer(stem.encode(), np.uint8))[0]] = True
    marked = np.zeros(len(texts), dtype=bool)
    for rows in batches(len(texts)):
        codes = texts.matrix[rows].ravel()
        found, is_letter = codes > 127, codes >= ord("A")
        at = np.flatnonzero(is_letter[:-2] & is_letter[1:-1] & is_letter[2:])
        found[at[is_wanted.take(_triples(codes).take(at))]] = True
        marked[rows.start + np.flatnonzero(found) // texts.matrix.shape[1]] = True
    return marked


def _triples(codes: Bytes) -> NDArray[np.uint16]:
    """Number each run of three letters by their places in the alphabet."""
    letters = (codes & 31).astype(np.uint16)
    return np.asarray((letters[:-2] * 32 + letters[1:-1]) * 32 + letters[2:])
