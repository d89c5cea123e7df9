"""Arrays over segments, origins and development, put under the user's labels."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Ints
from panelcred.core.columns import encode_labels
from panelcred.core.errors import PanelcredError, show, show_some, suggest
from panelcred.triangle.grid import Grid


@dataclass(frozen=True, eq=False)
class Axes:
    """The labels of a triangle's three axes. `segments` is None for a lone triangle."""

    segments: pd.Index | None
    grid: Grid

    @property
    def n_segments(self) -> int:
        """The length of the first axis."""
        return 1 if self.segments is None else len(self.segments)

    @property
    def links(self) -> pd.Index:
        """The labels of the development steps: the periods that they start from."""
        return self.grid.devs[:-1].copy(deep=True).rename(f"from {self.grid.devs.name}")

    def segment_index(self) -> pd.Index:
        """Return the index of a table with a row for each segment."""
        if isinstance(self.segments, pd.MultiIndex):  # this is quicker than its deep copy
            return self._index(np.arange(self.n_segments))
        return pd.Index(["total"]) if self.segments is None else self.segments.copy(deep=True)

    def by_segment(self, columns: Mapping[Any, Any]) -> pd.DataFrame:
        """Label arrays with a value for each segment."""
        if _are_floats(columns):
            return _table_of_floats(columns, self.segment_index(), (self.n_segments,))
        return pd.DataFrame(dict(columns), index=self.segment_index(), copy=True)

    def by_origin(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Label arrays with a value for each segment and origin."""
        return self.along(self.grid.origins, columns)

    def along(self, labels: pd.Index, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Label arrays with a value for each segment and each of some labels."""
        shape = self.n_segments, len(labels)
        if _are_floats(columns):
            return _table_of_floats(columns, self._product(labels), shape)
        flat = {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
        return pd.DataFrame(flat, index=self._product(labels), copy=False)

    def by_cell(self, columns: Mapping[str, Any], kept: Bools) -> pd.DataFrame:
        """Label the marked cells of arrays over segment, origin and development."""
        segment, origin, dev = np.nonzero(kept)
        index = self._index(segment, (self.grid.origins, origin), (self.grid.devs, dev))
        cells = {
            name: np.broadcast_to(values, kept.shape)[kept] for name, values in columns.items()
        }
        return pd.DataFrame(cells, index=index)

    def wide(self, cells: Any, across: Literal["dev", "link", "tail"] = "dev") -> pd.DataFrame:
        """Label cells as a table with a row for each segment and origin."""
        columns = self.links if across == "link" else self.grid.devs.copy(deep=True)
        if across == "tail":
            columns = pd.Index([*columns, "tail"], name=columns.name)
        index = self._product(self.grid.origins)
        return pd.DataFrame(cells.reshape(len(index), len(columns)), index, columns, copy=True)

    def group_segments(self, by: Sequence[Hashable]) -> tuple[Ints, pd.Index | None]:
        """Number the groups of segments that share their values of some `by` columns."""
        if not by:
            return np.zeros(self.n_segments, dtype=int), None
        names = [] if self.segments is None else list(self.segments.names)
        for name in by:
            if name not in names:
                known = (
                    f"Use {show_some(names)}."
                    if names
                    else f"Build a book with {spelling.keyword('by')}."
                )
                raise PanelcredError(
                    f"The segments are not told apart by {show(name)}.{suggest(name, names)} "
                    f"{known}"
                )
        return encode_labels(self.segment_index().to_frame(index=False), by)

    def _product(self, labels: pd.Index) -> pd.Index:
        if self.segments is None:
            return labels.copy(deep=True)
        segment, inner = np.indices((self.n_segments, len(labels))).reshape(2, -1)
        return self._index(segment, (labels, inner))

    def _index(self, segment: Ints, *inner: tuple[pd.Index, Ints]) -> pd.MultiIndex:
        parts = list(inner)
        if isinstance(self.segments, pd.MultiIndex):
            outer = zip(self.segments.levels, self.segments.codes, strict=True)
            parts = [*((level, codes[segment]) for level, codes in outer), *parts]
        elif self.segments is not None:
            parts.insert(0, (self.segments, segment))
        levels, codes = zip(*parts, strict=True)
        names = [level.name for level in levels]
        # Without its name, pandas would make a slow deep copy of that too.
        copies = [level.copy(level.name, deep=True) for level in levels]
        return pd.MultiIndex(copies, codes, names=names, verify_integrity=False)


def _are_floats(columns: Mapping[Any, Any]) -> bool:
    return bool(columns) and all(
        type(name) is str and type(values) is np.ndarray and values.dtype == float
        for name, values in columns.items()
    )


def _table_of_floats(
    columns: Mapping[str, Any], index: pd.Index, shape: tuple[int, ...]
) -> pd.DataFrame:
    """Copy arrays into one block, which pandas takes in half the time of separate columns."""
    block = np.empty((len(columns), *shape))
    for row, values in zip(block, columns.values(), strict=True):
        row[...] = values
    names = _names(*columns).copy(deep=True)
    return pd.DataFrame(block.reshape(len(columns), len(index)).T, index, names, copy=False)


@lru_cache
def _names(*names: str) -> pd.Index:
    return pd.Index(list(names))
