"""A quick sieve for texts, before a slower pattern is tried on them."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from panelcred.core.arrays import Bools
from panelcred.io.bulk.packed import Packed, batches


def could_contain(texts: Packed, stems: Iterable[str]) -> Bools:
    """Mark at least the texts with a word that starts with a stem, and all that are not ASCII.

    A stem has three or more letters, in any case. A space after it stands for the word's end.
    """
    is_wanted = np.zeros((32,) * 4, dtype=bool)
    for stem in stems:
        is_wanted[tuple(code & 31 for code in stem.encode()[:4])] = True
    marked = np.zeros(len(texts), dtype=bool)
    for rows in batches(len(texts)):
        batch = texts.matrix[rows]
        if (highest := batch.max()) < ord("A"):
            continue
        if batch[:, -1].max() >= ord("A"):  # a word must not run on into the next text
            batch = np.pad(batch, ((0, 0), (0, 1)))
        codes, width = np.r_[np.uint8(0), batch.ravel()], batch.shape[1]
        if highest > 127:
            marked[rows.start + np.flatnonzero(batch > 127) // width] = True
        is_letter = (codes | 32) - np.uint8(ord("a")) < 26
        places = (codes & 31) * is_letter.view(np.uint8)  # in the alphabet
        at = np.flatnonzero(~is_letter[:-4] & is_letter[1:-3] & is_letter[2:-2] & is_letter[3:-1])
        start = np.zeros(len(at), np.int32)
        for offset in range(1, 5):
            start <<= 5
            start |= places[offset:].take(at)
        marked[rows.start + at[is_wanted.take(start)] // width] = True
    return marked


def is_among(numbers: ArrayLike, wanted: ArrayLike) -> Bools:
    """Do as `np.isin` for the numbers of rows or groups, but several times as fast."""
    ours, theirs = np.asarray(numbers, dtype=int), np.asarray(wanted, dtype=int)
    is_wanted = np.zeros(theirs.max(initial=0) + 2, dtype=bool)
    is_wanted[theirs] = True
    return is_wanted.take(ours, mode="clip")
