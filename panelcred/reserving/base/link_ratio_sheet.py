"""The worksheet of link ratios, their averages and the selected factors, for every segment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.core.export.styles import Style
from panelcred.core.export.workbook import Further, Namer
from panelcred.core.export.xlsx import Cell, Page, column_letters, sheet_prefix
from panelcred.reserving.base import sheets
from panelcred.reserving.base.recipe import FactorSelection
from panelcred.reserving.base.sheets import EMPTY, Heading, Labels, figure, unless_blank, words
from panelcred.reserving.chain_ladder.links import Links
from panelcred.triangle.triangle import Triangle

LEFT_OUT = "Link ratios in red brackets are left out of the estimate. The averages leave none out."
_NO_SELECTION = "These describe the data. They are not the factors of a method."
_RATIO = Style(sheets.FACTOR)
_LEFT_OUT = Style(f'"["{sheets.FACTOR}"]";"["-{sheets.FACTOR}"]"', "right", colour="B3261E")
_TEXT = Style(side="right")
_ROWS_BELOW_ORIGINS = 20  # at most


@dataclass(frozen=True, eq=False)
class LinkRatios:
    """A triangle's link ratios, and the factors selected for it.

    Attributes
    ----------
    factors : ndarray, optional
        By segment and step. The last is the tail. None if the method selects no factors.
    averages
        Gives the usual averages by name, each by segment and step.
    of : str
        What the triangle is, if it is not the user's own, as in " of the adjusted triangle".
    """

    triangle: Triangle
    factors: Floats | None
    selection: FactorSelection | None
    averages: Callable[[], dict[str, Floats]]
    of: str = ""

    @property
    def n_cells(self) -> int:
        """The most cells that its sheet could have."""
        n_segments, n_origins, n_devs = self.triangle.shape
        return n_segments * (n_origins + _ROWS_BELOW_ORIGINS) * (n_devs + 4)


@dataclass(frozen=True, eq=False)
class LinkRatioSheet:
    """A block of rows for each segment. If `is_live`, the selected factors are inputs.

    `cell_of` gives the address of the triangle's value, by segment, origin and development, if the
    workbook holds it.
    """

    name: str
    ratios: LinkRatios
    is_live: bool = False
    cell_of: Callable[[int, int, int], str] | None = None

    @cached_property
    def to_ultimate(self) -> Floats:
        """The factors to ultimate, by segment and development."""
        assert self.ratios.factors is not None
        with np.errstate(over="ignore", invalid="ignore"):
            return self.ratios.factors[:, ::-1].cumprod(axis=1)[:, ::-1]

    def to_ultimate_at(self, segment: int, dev: int) -> str:
        """Give the address of a factor to ultimate, for another sheet."""
        return f"{sheet_prefix(self.name)}{self._letters[dev]}{self._last_row(segment)}"

    def page(self, heading: Heading) -> Page:
        """Lay the sheet out."""
        devs, labels = self.ratios.triangle.arrays.grid.devs, self._labels
        steps = [f"{start}-{end}" for start, end in zip(devs, [*devs[1:], "ult"], strict=True)]
        width = max(11, 3 + max(map(len, steps)))
        first = list(zip(labels.names, labels.widths(least=18), strict=True))
        columns = [(step, width) for step in steps]
        return sheets.headed_page(self.name, heading, first, columns, self._rows())

    @cached_property
    def _labels(self) -> Labels:
        return Labels.of(self.ratios.triangle.arrays.axes)

    @cached_property
    def _letters(self) -> list[str]:
        first = len(self._labels.names)
        return [column_letters(first + dev) for dev in range(self.ratios.triangle.shape[2])]

    @cached_property
    def _averages(self) -> dict[str, Floats]:
        return self.ratios.averages()

    @cached_property
    def _origins(self) -> list[int]:
        """The origins that have a link ratio in some segment."""
        cells = self.ratios.triangle.arrays.cumulative
        has_link = ~np.isnan(cells[..., 1:] + cells[..., :-1])
        return [int(origin) for origin in np.flatnonzero(has_link.any(axis=(0, 2)))]

    def _last_row(self, segment: int) -> int:
        chosen = 2 if self.ratios.selection is None else 5
        block = len(self._origins) + len(self._averages) + chosen
        return sheets.HEADER_ROW + (segment + 1) * block

    def _rows(self) -> Iterator[list[Cell]]:
        for segment, labels in enumerate(self._labels.segments):
            for row in (*self._ratio_rows(segment), *self._selection_rows(segment)):
                yield [*labels, *row]

    def _ratio_rows(self, segment: int) -> Iterator[list[Cell]]:
        cells, selection = self.ratios.triangle.arrays.cumulative[segment], self.ratios.selection
        ratios = divide(cells[:, 1:], cells[:, :-1])
        is_link = ~np.isnan(cells[:, 1:] + cells[:, :-1])
        left_out = np.zeros_like(is_link) if selection is None else selection.left_out[segment]
        for origin in self._origins:
            row = [EMPTY] * ratios.shape[1]
            for step in np.flatnonzero(is_link[origin]).tolist():
                ratio, formula = float(ratios[origin, step]), ""
                style = _LEFT_OUT if left_out[origin, step] else _RATIO
                if cells[origin, step] == 0 and cells[origin, step + 1] != 0:
                    text = "[from 0]" if left_out[origin, step] else "from 0"
                    row[step] = Cell(text, style.but(side="right"))
                    continue
                if self.cell_of and np.isfinite(ratio):
                    formula = "/".join(self.cell_of(segment, origin, step + n) for n in (1, 0))
                row[step] = figure(ratio, style, formula)
            yield [self._labels.origins[origin], *row]

    def _selection_rows(self, segment: int) -> Iterator[list[Cell]]:
        shaded = Style(sheets.FACTOR, colour=sheets.FIXED.colour * self.is_live, fill="F7F7F7")
        for name, averages in self._averages.items():
            row = [figure(value, shaded) for value in averages[segment].tolist()]
            yield [words(name, shaded), *row, Cell(None, shaded)]
        if self.ratios.factors is None:
            return
        if (selection := self.ratios.selection) is not None:
            fixed = shaded.but(fill="")
            yield [words("average"), *_texts(selection.averages[segment].tolist())]
            estimates = selection.estimates[segment].tolist()
            yield [words("estimate"), *(figure(value, fixed) for value in estimates)]
            yield [words("override"), *_texts(selection.overrides[segment].tolist())]
        chosen = (sheets.INPUT if self.is_live else sheets.BOLD).but(number_format=sheets.FACTOR)
        factors = self.ratios.factors[segment].tolist()
        yield [words("selected", sheets.BOLD), *(figure(value, chosen) for value in factors)]
        row_number, style = self._last_row(segment), sheets.TOTAL.but(number_format=sheets.FACTOR)
        inputs = [f"{letter}{row_number - 1}" for letter in self._letters]
        later = [f"*{letter}{row_number}" for letter in self._letters[1:]]
        products = [
            figure(value, style, unless_blank(cell, cell + rest) if self.is_live else "")
            for value, cell, rest in zip(
                self.to_ultimate[segment].tolist(), inputs, [*later, ""], strict=True
            )
        ]
        yield [words("to ultimate", sheets.TOTAL), *products]


def _texts(texts: list[str]) -> list[Cell]:
    return [Cell(text, _TEXT) if text else EMPTY for text in texts]


def data_ratios(triangle: Triangle) -> LinkRatios:
    """Give a triangle's link ratios and two averages, for a method that selects no factors."""

    def averages() -> dict[str, Floats]:
        cells = triangle.arrays.cumulative
        weights = 1.0 * ~np.isnan(cells[..., :-1] + cells[..., 1:])
        powers = {"volume": 1.0, "simple": 2.0}
        return {name: Links.of(cells, weights, power).average for name, power in powers.items()}

    return LinkRatios(triangle, None, None, averages)


def link_ratio_sheets(ratios: LinkRatios, free_name: Namer, name: str = "Link ratios") -> Further:
    """Give a workbook its exhibit."""
    if ratios.n_cells > sheets.MOST_CELLS:
        note = "The link ratios are too many for a sheet. Fit fewer segments or periods to get it."
        return Further(notes=[note])
    heading = Heading(f"Link ratios{ratios.of}, their averages, and the factors selected", LEFT_OUT)
    if ratios.factors is None:
        heading = Heading(f"Link ratios{ratios.of} and their averages", _NO_SELECTION)
    page = LinkRatioSheet(free_name(name), ratios).page(heading)
    return Further([(page, heading.title)])
