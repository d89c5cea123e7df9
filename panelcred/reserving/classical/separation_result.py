"""The result of the separation method, with its calendar index and development pattern."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide, times, without_residue
from panelcred.core.errors import check_choice
from panelcred.core.plotting import (
    BLUE,
    ORANGE,
    label_axes,
    new_figure,
    plain_numbers,
    title_figure,
)
from panelcred.reserving.base import plots
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.result import ReserveResult
from panelcred.triangle import drawing
from panelcred.triangle.grid import Grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Calendar(NamedTuple):
    """Periods as long as an origin, one of which ends at the valuation.

    Shorter ones would each meet only some of the ages, and so could not be compared.
    """

    of_cell: Ints
    ends: Ints

    @classmethod
    def of(cls, grid: Grid) -> Calendar:
        """Number each cell's period from 0."""
        ahead = -((grid.valuation - grid.ends) // grid.origin_months)
        ends = grid.valuation + grid.origin_months * np.arange(ahead.min(), ahead.max() + 1)
        return cls(ahead - ahead.min(), ends)


class Index(NamedTuple):
    """A calendar index by segment and period, estimated up to `last` and projected after it."""

    values: Floats
    last: Ints
    future_rate: Floats


@dataclass(frozen=True, eq=False, repr=False)
class SeparationResult(ReserveResult):
    """Reserves from a calendar index and a development pattern."""

    _index: Index
    _shares: Floats
    _volumes: Floats

    @property
    def calendar_index(self) -> pd.DataFrame:
        """Each period's ``index``, its yearly ``inflation``, and whether it is ``projected``.

        The index is the whole cost of a unit of volume at that period's prices.
        """
        grid, values = self._axes.grid, self._index.values
        growth = divide(values[:, 1:], values[:, :-1]) ** (12 // grid.origin_months)
        rates = without_residue(growth - 1, np.ones_like(growth))
        columns = {
            "index": values,
            "inflation": np.column_stack([np.full(len(values), np.nan), rates]),
            "projected": np.arange(values.shape[1]) > self._index.last[:, None],
        }
        return self._axes.along(self._periods, columns)

    @property
    def pattern(self) -> pd.DataFrame:
        """Each age's ``share`` at constant prices, and their running sum ``developed``."""
        columns = {"share": self._shares, "developed": self._shares.cumsum(axis=1)}
        return self._axes.along(self._axes.grid.devs, columns)

    @property
    def future_inflation(self) -> pd.Series:
        """The yearly growth of each segment's projected index, whether given or fitted."""
        rates = {"future_inflation": self._index.future_rate}
        return self._axes.by_segment(rates)["future_inflation"]

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw as :meth:`ReserveResult.plot` does, or the index and pattern with ``"index"``."""
        check_choice("kind", kind, [*plots.KINDS, "index"])
        if kind != "index":
            return super().plot(kind, segment=segment)
        at = drawing.segment_at(self._axes, segment)
        self._projection.raise_reason(at, "no reserve")
        figure, (index, pattern) = new_figure(2, size=(10.0, 4.2))
        values, first, devs = self._index.values[at], self._index.last[at] + 1, self.triangle.devs
        index.plot(values[:first], "o-", color=BLUE, ms=4, label="estimated")
        index.plot(range(first, len(values)), values[first:], ".--", c=ORANGE, label="projected")
        index.legend(frameon=False)
        plain_numbers(index.yaxis)
        drawing.label_ticks(index.xaxis, self._periods, 44)
        label_axes(index, "Calendar index", "calendar", "cost of a unit of volume")
        pattern.bar(range(len(devs)), self._shares[at], color=BLUE)
        drawing.label_ticks(pattern.xaxis, devs, 44)
        label_axes(pattern, "Development pattern", devs.name, "share at constant prices")
        title_figure(figure, drawing.of_segment(self._projection.title, self._axes, at))
        return figure

    def _page_kinds(self) -> list[str]:
        return [*super()._page_kinds(), "index"]

    @property
    def _periods(self) -> pd.Index:
        grid = self._axes.grid
        return grid.calendar_labels(Calendar.of(grid).ends)

    def _unit_costs(self) -> Floats:
        of_cell = Calendar.of(self._axes.grid).of_cell
        return times(self._shares[:, None], self._index.values[:, of_cell])

    def _developed(self) -> Floats:
        running = self._unit_costs().cumsum(axis=2)
        return with_tail_column(divide(running, running[..., -1:]), 1.0)

    def _fitted_increments(self) -> Floats:
        return times(self._volumes[..., None], self._unit_costs())

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Calendar index": self.calendar_index, "Development pattern": self.pattern}
