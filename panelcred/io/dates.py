"""The readings of a column's cells as dates."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from panelcred.core.arrays import Bools, Ints
from panelcred.core.periods.text import read_date
from panelcred.core.progress import tick
from panelcred.io.bulk.decimals import read_integers
from panelcred.io.bulk.packed import Bytes, Packed, batches
from panelcred.io.cells import Objects

_NOT_A_TIME = np.datetime64("NaT", "us")
_ISO = b"0000-00-00 00:00:00\0"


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
        if not len(positions):
            never, none = np.broadcast_to(_NOT_A_TIME, len(cells)), np.zeros(len(cells), dtype=bool)
            return cls(none, never, never, none, none, none)
        moments = np.full((2, len(cells)), _NOT_A_TIME)
        features = np.zeros((3, len(cells)), dtype=bool)
        for rows in batches(len(positions)):
            at = positions[rows]
            if isinstance(cells, Packed):
                moments[0, at] = moments[1, at] = read = _read_iso(cells.take(at).matrix)
                at = at[np.isnat(read)]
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
    fits = codes - form <= np.uint8(9) * (form == ord("0"))
    fits[10] |= codes[10] == ord("T")
    is_read = np.any([fits[:end].all(axis=0) & (codes[end] == 0) for end in (10, 16, 19)], axis=0)
    year = read_integers(codes.T, range(4))
    month, day, hour, minute, second = (
        read_integers(codes.T, (at, at + 1)) for at in range(5, 19, 3)
    )
    months, starts = 12 * year + month - 1, _month_starts()
    days = starts.take(months, mode="clip") + (day - 1)
    is_read &= (year > 0) & (month > 0) & (month <= 12)
    is_read &= (day > 0) & (days < starts.take(months + 1, mode="clip"))
    is_read &= (hour < 24) & (minute < 60) & (second < 60)
    moments = (((days * 24 + hour) * 60 + minute) * 60 + second) * 10**6
    return np.where(is_read, moments.view("M8[us]"), _NOT_A_TIME)


@cache
def _month_starts() -> Ints:
    """Give the days since 1970 of each month of the years 0 to 10000."""
    return np.arange("0000", "10001", dtype="M8[M]").astype("M8[D]").view(np.int64)
