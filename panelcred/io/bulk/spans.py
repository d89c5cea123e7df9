"""The cells of a text file as stretches of its bytes, which become strings only when asked for."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Bools
from panelcred.io.bulk.packed import WORD, Bytes, Packed, batches, to_bytes, to_text

Offsets: TypeAlias = NDArray[np.int32]
_WIDEST = 256  # the longest text that is packed
_FEW = 100


@dataclass(frozen=True, eq=False)
class Spans:
    """A grid or a column of texts, each `sizes` bytes of `data` from `starts`.

    Indexing gives strings, as an array of them would, so take no more than is needed.
    """

    data: Bytes
    starts: Offsets
    sizes: Offsets

    @property
    def shape(self) -> tuple[int, ...]:
        return self.starts.shape

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, at: Any) -> Any:
        starts, sizes = self.starts[at], self.sizes[at]
        if not starts.ndim:
            return to_text(self.data[starts : starts + sizes])
        part = Spans(self.data, starts.ravel(), sizes.ravel())
        if len(part) > _FEW and (packed := part.packed()) is not None:
            return packed[:].reshape(starts.shape)
        edges = zip(part.starts.tolist(), (part.starts + part.sizes).tolist(), strict=True)
        texts = (to_text(self.data[start:end]) for start, end in edges)
        return np.fromiter(texts, object, len(part)).reshape(starts.shape)

    def take(self, rows: Any, columns: Any) -> "Spans":
        """Keep some rows and columns of a grid."""
        return Spans(self.data, self.starts[rows][:, columns], self.sizes[rows][:, columns])

    def equals(self, text: str) -> Bools:
        """Mark the texts of a column that are the given one."""
        wanted = to_bytes(text)
        at = np.flatnonzero(self.sizes == len(wanted))
        for offset, byte in enumerate(wanted[:WORD]):
            at = at[self.data[self.starts[at] + offset] == byte]
        same = np.zeros(len(self), dtype=bool)
        same[at] = self[at] == text
        return same

    def packed(self) -> Packed | None:
        """Pack a column, unless a few long texts would make that wasteful."""
        sizes = np.ascontiguousarray(self.sizes)
        width = WORD * -(-int(sizes.max(initial=1)) // WORD)
        is_wasteful = len(self) * (width - 4 * WORD) > 4 * sizes.sum(dtype=np.int64)
        if width > _WIDEST or is_wasteful:
            return None
        data = self.data if len(self.data) >= width else np.pad(self.data, (0, width))
        last = len(data) - width
        windows: Any = np.ndarray(last + 1, f"V{width}", data, strides=(1,))
        matrix = np.empty((len(self), width), np.uint8)
        masks = 255 * np.tri(width + 1, width, -1, dtype=np.uint8)
        for rows in batches(len(self)):
            starts = self.starts[rows].astype(np.intp)
            texts = windows[np.minimum(starts, last)].view(np.uint8).reshape(-1, width)
            for at in np.flatnonzero(starts > last):  # these windows would run past the end
                texts[at] = np.roll(texts[at], last - starts[at])
            np.bitwise_and(texts, masks.take(sizes[rows], axis=0), out=matrix[rows])
        return Packed(matrix)
