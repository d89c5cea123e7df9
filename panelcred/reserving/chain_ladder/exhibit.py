"""The exhibit from which factors are selected: link ratios, their averages, and the selection."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.contracts import Reported
from panelcred.core.errors import check_number, plain
from panelcred.core.export.html.tables import Cell, Column, Table
from panelcred.core.formatting import TEXT_WIDTH, visible
from panelcred.core.summary import Summary
from panelcred.reserving.base.link_ratio_sheet import LinkRatios
from panelcred.reserving.base.projection import Projection, with_tail_column
from panelcred.reserving.base.recipe import FactorSelection, Recipe
from panelcred.reserving.base.remarks import LEVELS
from panelcred.reserving.chain_ladder.averaging import Averaging
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.chain_ladder.selection import AVERAGES
from panelcred.triangle.triangle import Triangle

_CAPTION = (
    "Link ratios, with those left out in brackets; averages that leave none out; the selection"
)
_MOST_SHOWN = 60  # origins, and steps


@dataclass(frozen=True, eq=False, repr=False)
class FactorExhibit(Reported):
    """One segment's link ratios, the usual averages under them, and the factors selected.

    It has a column for each step, and the last is the tail. Get one from
    :meth:`ChainLadderResult.exhibit`.
    """

    _facts: dict[str, str]
    _ratios: pd.DataFrame
    _left_out: pd.DataFrame
    _averages: pd.DataFrame
    _selection: pd.DataFrame
    _sources: pd.DataFrame
    _notes: list[str]

    @property
    def left_out(self) -> pd.DataFrame:
        """True for each link ratio that does not count in its step's ``estimate``."""
        return self._left_out.copy()

    def to_frame(self) -> pd.DataFrame:
        """Return the figures, unrounded.

        The rows are the origins; the averages, such as ``"volume"`` and ``"medial, latest 5"``;
        the ``"estimate"`` that the settings give; the factor ``"selected"``, which differs where an
        override replaced the estimate; and the factor ``"to ultimate"``.
        """
        return pd.concat([self._ratios, self._averages, self._selection])

    def summary(self) -> Summary:
        """Lay the exhibit out as one table, with the fit's remarks on this segment."""
        has_ratio = self._ratios.notna() | self._left_out
        ratios = self._ratios.map(_cell).where(has_ratio, "")
        ratios = ratios.mask(self._left_out, self._ratios.map(_left_out_cell))
        ratios = ratios[has_ratio.any(axis=1)]
        selection, sources = (
            self._selection.map(_cell).astype(object),
            self._sources.map("{} ".format),
        )
        averages = self._averages.map(_cell).astype(object)
        averages.iloc[:, -1] = selection.iloc[0, -1] = ""  # no link ratio estimates the tail
        chosen = [sources[:1], selection[:1], sources[1:], selection[1:]]
        gap = pd.DataFrame("", [""], ratios.columns)
        table = pd.concat([ratios[-_MOST_SHOWN:], gap, averages, gap, *chosen])
        notes = list(self._notes)
        if max(len(ratios), table.shape[1] - 1) > _MOST_SHOWN:
            table = table.iloc[:, [*range(min(_MOST_SHOWN, table.shape[1] - 1)), -1]]
            notes.append(
                f"Only the latest {_MOST_SHOWN} origins, the first {_MOST_SHOWN} steps and the "
                "tail are shown. to_frame() has them all."
            )
        table = table.set_axis([visible(plain(label)) for label in table.index])
        return _Sheet("Selection of development factors", self._facts, {_CAPTION: table}, notes)

    def _page_summary(self) -> Summary:
        return self.summary()

    def _full_summary(self) -> Summary:
        tables = {
            "Factors": self.to_frame(),
            "Left out": self.left_out,
            "Averages and overrides": self._sources,
        }
        return Summary("Selection of development factors", self._facts, tables, self._notes)


def _cell(value: float) -> str:
    # The space stands where a bracket would, so that the decimals line up.
    return "n/a " if np.isnan(value) else f"{value:z.4f} " if abs(value) < 1e6 else f"{value:.3g} "


def _left_out_cell(value: float) -> str:
    return "[from 0]" if np.isnan(value) else f"[{_cell(value).strip()}]"


@dataclass(frozen=True, eq=False, repr=False)
class _Sheet(Summary):
    """A summary whose cells are text already, and whose rows are all shown."""

    def _shown_tables(self) -> list[tuple[str, pd.DataFrame]]:
        return list(self.tables.items())

    def __repr__(self) -> str:
        """Continue a wide table below, in blocks of columns."""
        ((caption, table),) = self.tables.items()
        table = table.rename(columns="{} ".format)
        widths = [1 + max(len(name), *map(len, column)) for name, column in table.items()]
        room = TEXT_WIDTH + 24 - max(map(len, table.index))
        blocks, first = {}, 0
        while first < len(widths):
            end = first + max(int((np.cumsum(widths[first:]) <= room).sum()), 1)
            block = table.iloc[:, first:end]
            is_shown = (block != "").any(axis=1) | (block.index == "")
            name = f"Continued from {table.columns[first].strip()}" if first else caption
            blocks[name], first = block[is_shown], end
        return Summary.__repr__(replace(self, tables=blocks))

    def _html_tables(self, *, for_page: bool) -> list[Table]:
        ((caption, table),) = self.tables.items()

        def cells(texts: Iterable[str]) -> list[Cell]:
            return [
                Cell(text, "total" if row == "selected" else "faint" if "[" in text else "plain")
                for row, text in zip(table.index, texts, strict=True)
            ]

        steps = [Column([visible(str(step))], cells(texts), True) for step, texts in table.items()]
        return [Table(caption, [Column([""], cells(table.index))], steps)]


def exhibit_of(
    projection: Projection, development: Development, at: int, latest: int | Sequence[int]
) -> FactorExhibit:
    """Make the exhibit of the segment at a position."""
    axes, cumulative = projection.axes, projection.triangle.arrays.cumulative[at]
    grid, last = axes.grid, max(int(development.last[at]), 0)
    ends = [*grid.devs[1 : last + 1], "ult"]
    steps = pd.Index([f"{start}-{end}" for start, end in zip(grid.devs, ends, strict=False)])

    def table(rows: dict[str, Floats]) -> pd.DataFrame:
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), dtype=object), steps)

    earlier, later = cumulative[:, :last], cumulative[:, 1 : last + 1]
    left_out = _left_out(projection.triangle.arrays.cumulative, development)[at, :, :last]
    dates = isinstance(grid.origins, pd.DatetimeIndex)
    origins = pd.Index(list(grid.origins.date if dates else grid.origins), dtype=object)
    # Credible factors are no averages of the segment's own ratios, and none is replaced.
    averages, averaging = development.averages, development.averaging
    estimates = (development.factors if averages is None else averages.factors)[at, :last]
    names = ["credible"] * last if averaging is None else averaging.names[at, :last].tolist()
    selection = {
        "estimate": with_tail_column(estimates),
        "selected": development.factors[at, : last + 1],
        "to ultimate": development.to_ultimate[at, : last + 1],
    }
    sources = [[*names, ""], _overrides(development, at, last)]
    usual = _usual_averages(cumulative[None, :, : last + 1], latest)
    segment = {} if axes.segments is None else {"Segment": plain(axes.segments[at])}
    remarks = sorted(projection.remarks, key=lambda remark: LEVELS.index(remark.level))
    return FactorExhibit(
        {**segment, "Method": projection.title, **grid.describe()},
        pd.DataFrame(with_tail_column(divide(later, earlier)), origins, steps),
        pd.DataFrame(np.pad(left_out, [(0, 0), (0, 1)]), origins, steps),
        table({name: with_tail_column(row[0]) for name, row in usual.items()}),
        table(selection),
        pd.DataFrame(sources, ["average", "override"], steps),
        [remark.sentence(axes, at) for remark in remarks if remark.segments[at]],
    )


def ladder_recipe(cumulative: Floats, development: Development) -> Recipe:
    """Give all segments' factors, with each tail in the last place, and how they were selected."""
    averages, averaging = development.averages, development.averaging
    has_data = development.before_tail[:, :-1]
    factors = np.where(development.before_tail, development.factors, 1.0)
    factors[:, -1] = np.where(development.at_tail, development.factors, 1.0).prod(axis=1)
    estimates = development.factors[:, :-1] if averages is None else averages.factors
    overrides = np.full(factors.shape, "no data")
    for at, last in enumerate(np.maximum(development.last, 0).tolist()):
        overrides[at, [*range(last), -1]] = _overrides(development, at, last)
    selection = FactorSelection(
        _left_out(cumulative, development),
        np.where(has_data, estimates, np.nan),
        np.where(has_data, "credible" if averaging is None else averaging.names, ""),
        overrides,
    )
    return Recipe("chain_ladder", factors, selection)


def link_ratios(triangle: Triangle, recipe: Recipe) -> LinkRatios | None:
    """Set a recipe's factors, if it has any, beside a triangle's link ratios."""
    if recipe.factors is None:
        return None
    averages = partial(_usual_averages, triangle.arrays.cumulative, (5, 3))
    return LinkRatios(triangle, recipe.factors, recipe.selection, averages)


def _left_out(cumulative: Floats, development: Development) -> Bools:
    earlier, later = cumulative[..., :-1], cumulative[..., 1:]
    is_link = ~np.isnan(earlier + later) & ((earlier != 0) | (later != 0))
    return np.asarray(is_link & ~(development.links.in_average & ~development.trimmed))


def _overrides(development: Development, at: int, last: int) -> list[str]:
    """Say of each step, and of the tail, what stands in place of an estimate."""
    marks = [development.picked[at, :last], development.replaced[at, :last]]
    tail = development.tail and development.tail.holding(at)[0]
    of_tail = "" if tail is None else "given" if tail.curve is None else "curve"
    return [*np.select(marks, ["given", "curve"], "").tolist(), of_tail]


def _usual_averages(cumulative: Floats, latest: int | Sequence[int]) -> dict[str, Floats]:
    """Average all of each step's ratios, and then the latest few, by segment and step."""
    numbers = list(latest) if isinstance(latest, Iterable) else [latest]
    for number in numbers:
        check_number("latest", number, at_least=1, whole=True)
    exists = ~np.isnan(cumulative[..., :-1] + cumulative[..., 1:])
    recency, shape = exists[:, ::-1].cumsum(axis=1)[:, ::-1], exists.shape[::2]
    windows = {"": exists} | {f", latest {n}": exists & (recency <= n) for n in numbers}
    rows = {}
    for window, kept in windows.items():
        for name in ("volume", "simple", "geometric", "medial"):
            kinds, none = (
                (np.full(shape, name), np.full(shape, AVERAGES[name])),
                np.zeros(shape, int),
            )
            averaging = Averaging(1.0 * kept, *kinds, none, none)
            rows[name + window] = averaging.apply(cumulative).factors
    return rows
