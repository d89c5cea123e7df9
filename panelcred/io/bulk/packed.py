"""A column of texts as a matrix of bytes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from panelcred.core.arrays import Bools, Ints

Bytes: TypeAlias = NDArray[np.uint8]
WORD = 8  # bytes are compared eight at a time
_BATCH = 1 << 14
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses nothing


def to_bytes(text: str) -> bytes:
    """Encode any text as UTF-8."""
    return text.encode(errors="surrogatepass")


def to_text(data: Bytes | bytes) -> str:
    """Undo `to_bytes`."""
    return str(data if isinstance(data, bytes) else data.data, errors="surrogatepass")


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

    def as_series(self, lacking: Bools) -> pd.Series:
        """Give the texts in pandas' usual type, with no Python strings if that is Arrow's."""
        dtype = pd.Series(["text"]).dtype
        if getattr(dtype, "storage", None) != "pyarrow" or lacking.all():
            return pd.Series(np.where(lacking, np.nan, self[:]), copy=False)
        import pyarrow as pa

        size = np.count_nonzero(self.matrix[0])  # codes and dates are often all of one size
        if self.matrix[:, size - 1].all() and not self.matrix[:, size : size + 1].any():
            ends, data = np.arange(len(self) + 1, dtype=np.int64) * size, self.matrix[:, :size]
            data = np.ascontiguousarray(data.view(f"V{size}"))  # quicker than byte by byte
        else:
            is_used, ends = self.matrix != 0, np.zeros(len(self) + 1, np.int64)
            np.cumsum(np.einsum("ij->i", is_used, dtype=np.int16), out=ends[1:])
            data = self.matrix[is_used]
        parts = ends, data.view(np.uint8), np.packbits(~lacking, bitorder="little")
        texts = pa.LargeStringArray.from_buffers(len(self), *map(pa.py_buffer, parts))
        texts.validate(full=bool(parts[1].max(initial=0) > 127))
        return pd.Series(pd.array(texts, dtype=dtype), copy=False)

    def take(self, at: Ints) -> "Packed":
        """Keep some texts."""
        return Packed(self.matrix.take(at, axis=0))

    def equals(self, text: str) -> Bools:
        """Mark the texts that are the given one."""
        wanted, width = to_bytes(text), self.matrix.shape[1]
        if len(wanted) > width or "\0" in text:
            return np.zeros(len(self), dtype=bool)
        ours, theirs = (
            self.matrix.view(np.uint64),
            np.frombuffer(wanted.ljust(width, b"\0"), np.uint64),
        )
        same: Bools = ours[:, 0] == theirs[0]
        same[same] = (ours[same] == theirs).all(axis=1)
        return same

    def keys(self) -> NDArray[np.uint64]:
        """Give equal texts equal numbers. Others share one only by a remote chance."""
        words, keys = self.matrix.view(np.uint64), np.empty(len(self), np.uint64)
        for rows in batches(len(self)):
            key = np.multiply(words[rows, 0], _SCATTER, out=keys[rows])
            for column in words[rows, 1:].T:
                key ^= key >> np.uint64(32)
                key ^= column
                key *= _SCATTER
        return keys

    def seldom_repeats(self) -> bool:
        """Tell from a sample that there are many texts, and that nearly all are distinct."""
        # The first rows settle it for most columns, at less cost.
        if len(self) <= _BATCH or len(pd.unique(Packed(self.matrix[:500]).keys())) < 495:
            return False
        sample = self.take(np.random.default_rng(0).choice(len(self), _BATCH, replace=False))
        return len(pd.unique(sample.keys())) > 0.999 * _BATCH

    def lower(self) -> "Packed":
        """Put the texts in lower case, and cut the rare ones that outgrow the width by it."""
        codes, width = self.matrix, self.matrix.shape[1]
        lowered = (codes - np.uint8(ord("A")) < 26).view(np.uint8)
        lowered *= 32
        lowered |= codes
        if codes.max(initial=0) > 127:
            at = np.flatnonzero((codes > 127).any(axis=1))
            lowered.view(f"S{width}")[at, 0] = to_bytes("\n".join(self[at]).lower()).split(b"\n")
        return Packed(lowered)

    def could_repeat(self) -> Ints:
        """Find at least the texts that occur more than once."""
        ordered, low_bits = _sorted_with_rows(self.keys())
        is_repeat = (ordered[1:] ^ ordered[:-1]) <= low_bits
        rows = ordered[np.r_[False, is_repeat] | np.r_[is_repeat, False]] & low_bits
        return np.sort(rows).view(np.int64)

    def factorize(self) -> tuple[Ints, "Packed"]:
        """Number the texts in the order in which they appear, and give each once."""
        words, keys = self.matrix.view(np.uint64), self.keys()
        sample = keys[:: len(keys) // _BATCH + 1]
        is_varied = len(pd.unique(sample)) > 0.9 * len(sample)
        # In a sorted column, the sample misses the repeats that stand together.
        is_varied &= 2 * int(np.count_nonzero(np.diff(keys[:_BATCH]))) > len(keys[:_BATCH])
        codes, firsts = (_number_by_sorting if is_varied else number_in_order)(keys)
        if len(firsts) == len(self):
            return codes, self
        distinct = words.take(firsts, axis=0)
        # Two texts could share a key by chance, unless it stands for one word.
        if words.shape[1] == 1 or all(
            (distinct.take(codes[at], axis=0) == words[at]).all() for at in batches(len(self))
        ):
            return codes, Packed(distinct.view(np.uint8))
        codes, firsts = number_in_order(self[:])
        return codes, self.take(firsts)


def batches(length: int) -> Iterator[slice]:
    """Cut some rows into runs that stay in the processor's cache."""
    return (slice(start, start + _BATCH) for start in range(0, length, _BATCH))


def number_in_order(keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """Number some keys in the order in which they appear, and find where each first does."""
    codes, distinct = pd.factorize(keys, size_hint=min(len(keys) + 1, 4 * _BATCH))
    early = codes[: codes.argmax() + 1] if len(codes) else codes  # all have appeared by then
    return codes, np.maximum.accumulate(early).searchsorted(np.arange(len(distinct)))


def _sorted_with_rows(keys: NDArray[np.uint64]) -> tuple[NDArray[np.uint64], np.uint64]:
    """Sort some keys with their rows in place of their low bits, and give the mask of those."""
    low_bits = np.uint64(2 ** len(keys).bit_length() - 1)
    ordered = keys & ~low_bits
    ordered |= np.arange(len(keys), dtype=np.uint64)
    ordered.sort()
    return ordered, low_bits


def _number_by_sorting(keys: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    """Do as `number_in_order`, but by sorting, which is quicker if most are distinct."""
    ordered, low_bits = _sorted_with_rows(keys)
    is_repeat = np.r_[False, (ordered[1:] ^ ordered[:-1]) <= low_bits]
    repeats = np.flatnonzero(is_repeat)
    heads = np.maximum.accumulate((repeats - 1) * ~is_repeat[repeats - 1])
    rows, first_rows = ((ordered.take(at) & low_bits).view(np.int64) for at in (repeats, heads))
    # The row numbers hide the low bits, and a few keys differ only in those.
    others = np.flatnonzero(keys.take(rows) != keys.take(first_rows))
    among, firsts = number_in_order(keys[rows[others]])
    first_rows[others] = rows[others][firsts][among]
    is_first = np.ones(len(keys), dtype=bool)
    is_first[rows] = rows == first_rows
    codes = is_first.cumsum(dtype=np.int64)
    codes -= 1
    codes[rows] = codes.take(first_rows)
    return codes, np.flatnonzero(is_first)
