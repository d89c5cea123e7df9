"""The readings of a column's cells as dates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Bools, Ints
from panelcred.core.periods.text import read_date
from panelcred.core.progress import tick
from panelcred.io.bulk.decimals import read_integers
from panelcred.io.bulk.packed import Bytes, Packed
from panelcred.io.cells import Objects

_ISO = b"0000-00-00 00:00:00\0"
_BATCH = 1 << 14


@dataclass(frozen=True, eq=False)
class Dates:
    """Which cells are dates, and how they are written. An impossible reading is NaT."""

    is_date: Bools
    day_first: NDArray[np.datetime64]
    month_first: NDArray[np.datetime64]
    has_short_year: Bools
    has_zone: Bools
    has_dots: Bools

    @classmethod
    def of(cls, cells: Objects | Packed, positions: Ints) -> "Dates":
        """Read the cells at some positions."""
        moments = np.full((2, len(cells)), np.datetime64("NaT", "us"))
        features = np.zeros((3, len(cells)), dtype=bool)
        for start in range(0, len(positions), _BATCH):
            at = positions[start : start + _BATCH]
            if isinstance(cells, Packed):
                moments[:, at] = _read_iso(cells.take(at).matrix)
                at = at[np.isnat(moments[0, at])]
            dates = list(map(read_date, cells[at]))
            if found := list(filter(None, dates)):
                at = at[[date is not None for date in dates]]
                moments[:, at] = np.array([date[:2] for date in found], dtype="M8[us]").T
                features[:, at] = np.array([date[2:] for date in found]).T
            tick()
        return cls(np.asarray(~np.isnat(moments).all(axis=0)), *moments, *features)

    def read(self, dayfirst: bool) -> NDArray[np.datetime64]:
        """Give the readings in one order."""
        return self.day_first if dayfirst else self.month_first


def _read_iso(texts: Bytes) -> NDArray[np.datetime64]:
    """Read 2021-03-25, with or without a time such as 14:30 or 14:30:05. Anything else is NaT."""
    codes = np.zeros((len(_ISO), len(texts)), np.uint8)
    codes[: texts.shape[1]] = texts.T[: len(_ISO)]
    form = np.frombuffer(_ISO, np.uint8)[:, None]
    fits = (codes == form) | ((form == ord("0")) & (codes - form < 10))
    fits[10] |= codes[10] == ord("T")
    is_read = np.any([fits[:end].all(axis=0) & (codes[end] == 0) for end in (10, 16, 19)], axis=0)
    year = read_integers(codes.T, range(4))
    month, day, hour, minute, second = (
        read_integers(codes.T, (at, at + 1)) for at in range(5, 19, 3)
    )
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    is_read &= (year > 0) & (month > 0) & (month <= 12) & (days.astype("M8[M]") == months)
    is_read &= (hour < 24) & (minute < 60) & (second < 60)
    moments = days + (3600 * hour + 60 * minute + second).astype("m8[s]")
    return np.where(is_read, moments, np.datetime64("NaT", "us"))
