"""A column of texts as a matrix of bytes."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from panelcred.core.arrays import Bools, Ints

Bytes: TypeAlias = NDArray[np.uint8]
WORD = 8  # bytes are compared eight at a time
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses nothing


def to_bytes(text: str) -> bytes:
    """Encode any text as UTF-8."""
    return text.encode(errors="surrogatepass")


def to_text(data: Bytes) -> str:
    """Undo `to_bytes`."""
    return str(data.data, errors="surrogatepass")


@dataclass(frozen=True, eq=False)
class Packed:
    """Texts with no NUL or line end, one a row, in UTF-8 and padded with zeros to whole words.

    Indexing gives strings, as an array of them would.
    """

    matrix: Bytes

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, at: Any) -> Any:
        rows = self.matrix[at]
        if rows.ndim == 1:
            return to_text(rows[rows != 0])
        lines = np.full((len(rows), rows.shape[1] + 1), ord("\n"), np.uint8)
        lines[:, :-1] = rows
        return np.fromiter(to_text(lines[lines != 0]).split("\n"), object, len(rows))

    def take(self, at: Ints) -> "Packed":
        """Keep some texts."""
        return Packed(self.matrix.take(at, axis=0))

    def equals(self, text: str) -> Bools:
        """Mark the texts that are the given one."""
        wanted, width = to_bytes(text), self.matrix.shape[1]
        same = np.full(len(self), len(wanted) <= width and "\0" not in text)
        words = np.frombuffer(wanted[:width].ljust(width, b"\0"), np.uint64)
        for column, word in zip(self.matrix.view(np.uint64).T, words, strict=True):
            same &= column == word
        return same

    def factorize(self) -> tuple[Ints, Ints]:
        """Number the texts in the order in which they appear, and find where each first does."""
        words = self.matrix.view(np.uint64)
        keys = np.zeros(len(self), np.uint64)
        for column in words.T:
            keys ^= column
            keys *= _SCATTER
            keys ^= keys >> np.uint64(32)
        if _are_distinct(keys[:5000]) and _are_distinct(keys):
            return np.arange(len(self)), np.arange(len(self))
        codes, firsts = number_in_order(keys)
        # Texts of several words could share a key by chance.
        if words.shape[1] > 1 and (words.take(firsts, 0).take(codes, 0) != words).any():
            return number_in_order(self[:])
        return codes, firsts


def number_in_order(keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number some keys in the order in which they appear, and find where each first does."""
    codes = pd.factorize(keys)[0]
    is_new = np.ones(len(codes), dtype=bool)
    is_new[1:] = codes[1:] > np.maximum.accumulate(codes)[:-1]
    return codes, np.flatnonzero(is_new)


def _are_distinct(keys: NDArray[np.uint64]) -> bool:
    ordered = np.sort(keys)  # far quicker than a hash table of that size
    return bool((ordered[1:] != ordered[:-1]).all())
