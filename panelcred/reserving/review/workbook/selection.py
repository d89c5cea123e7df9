"""The sheets that weigh a review's methods, and split the selected ultimates into reserves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.core.export.styles import Style
from panelcred.core.export.xlsx import Cell, Page, column_letters
from panelcred.reserving.base import sheets
from panelcred.reserving.base.sheets import BOLD, INPUT, PLAIN, SHARE, Heading, figure, words
from panelcred.reserving.review.record import Choice
from panelcred.reserving.review.workbook.methods import MethodSheet, TriangleSheet
from panelcred.reserving.review.workbook.table import (
    NA,
    Column,
    Formula,
    OriginTable,
    across,
    by_row,
)

_SUMMED = ("Paid", "Incurred", "Case reserves", "IBNR", "Reserve", "Ultimate", "Ultimate as fitted")
_NO_WEIGHT, _NO_ESTIMATE = "no weight", "weight on n/a"


@dataclass(frozen=True, eq=False)
class Result:
    """The column in which a sheet ends, and its change since the fit."""

    column: Column
    change: Column


def add_selection(
    table: OriginTable, choice: Choice, methods: Mapping[str, MethodSheet]
) -> tuple[Column, Result]:
    """Weigh the methods. Return the selected ultimates, and the weighted ones."""
    ultimates = []
    for name, values in zip(choice.names, choice.ultimates, strict=True):
        if name in methods:
            column = table.add(f"{name}: ultimate", values, _link(methods[name].ultimate))
        else:
            column = table.add(f"{name}: ultimate (fixed)", values)
        ultimates.append(table.total(column, may_lapse=True))
    weights = [
        table.add(f"{name}: weight", values, None, SHARE, INPUT)
        for name, values in zip(choice.names, choice.weights, strict=True)
    ]
    shares, amounts = across(weights), across(ultimates)
    total = table.add(
        "Sum of weights", choice.weights.sum(axis=0), lambda *at: f"SUM({shares(*at)})", SHARE
    )
    lacks_estimate = ((choice.weights > 0) & ~np.isfinite(choice.ultimates)).any(axis=0)
    states = np.select(
        [~choice.weights.any(axis=0), lacks_estimate], [_NO_WEIGHT, _NO_ESTIMATE], "ok"
    )

    def state_cell(segment: int, origin: int) -> Cell:
        at = segment, origin
        formula = (
            f'IF(COUNTIF({shares(*at)},">=0")<COUNTA({shares(*at)}),"invalid",'
            f'IF({total.at(*at)}=0,"{_NO_WEIGHT}",'
            f'IF(SUMIF({amounts(*at)},{NA},{shares(*at)})>0,"{_NO_ESTIMATE}",'
            f'IF(ABS({total.at(*at)}-1)>1E-9,"scaled","ok"))))'
        )
        return Cell(str(states[at]), Style(side="right"), formula=formula)

    state = table.add_cells("Weight check", total.values, state_cell, 14)

    def average(*at: int) -> str:
        is_sound = f'OR({state.at(*at)}="ok",{state.at(*at)}="scaled")'
        return f"IF({is_sound},SUMPRODUCT({amounts(*at)},{shares(*at)})/{total.at(*at)},{NA})"

    weighted = table.total(table.add("Weighted ultimate", choice.weighted, average), True)
    override = _add_overrides(table, choice)
    formula = by_row('IF({0}="",{1},{0})', override, weighted)
    selected = table.add("Selected ultimate", choice.selected, formula, style=BOLD)
    sizes = np.nansum(abs(choice.ultimates), axis=0)
    change = table.add_comparison("Weighted as fitted", weighted, choice.weighted, sizes)
    reasons = {(segment, origin): one.reason for segment, origin, one in choice.overrides}
    table.add_cells(
        "Reason for override",
        override.values,
        lambda *at: words(reasons.get(at, ""), INPUT.but(side="right", is_wrapped=True)),
        min(max([18, *map(len, reasons.values())]) + 2, 60),
    )
    return table.total(selected, may_lapse=True), Result(weighted, change)


def _link(source: Column) -> Formula:
    """Refer to a method's sheet, unless its cell is empty and would count as zero.

    An error there becomes "n/a", which does no harm where the method has no weight.
    """
    has_value = source.table.has_value
    return lambda *at: f"IFERROR({source.from_afar(*at)},{NA})" if has_value[at] else ""


def _add_overrides(table: OriginTable, choice: Choice) -> Column:
    values = np.where(choice.is_overridden, choice.selected, np.nan)
    style = INPUT.but(number_format=table.amount_format)
    return table.add_cells(
        "Override", values, lambda *at: Cell(None if np.isnan(values[at]) else values[at], style)
    )


def add_reserves(
    table: OriginTable, data: Mapping[str, TriangleSheet], selected: Column, fitted: Floats
) -> Result:
    """Split the selected ultimates into what is paid, case reserves and IBNR."""
    paid = data["paid"].latest_in(table, "Paid")
    incurred = data["incurred"].latest_in(table, "Incurred") if "incurred" in data else None
    totals = selected.totals
    assert totals is not None

    def formula(segment: int, origin: int) -> str:
        if not np.isnan(fitted[segment, origin]):
            return selected.from_afar(segment, origin)
        if not np.isnan(totals[segment]):
            return ""
        # One origin without an ultimate withholds the whole segment's, as in the fit.
        total = selected.table.prefix + selected.total_at(segment)
        return f"IF(ISNUMBER({total}),{selected.from_afar(segment, origin)},{NA})"

    def add_difference(header: str, whole: Column, part: Column, style: Style = PLAIN) -> None:
        rest = by_row(f"IFERROR({{}}-{{}},{NA})", whole, part)
        table.total(table.add(header, whole.values - part.values, rest, style=style), True)

    ultimate = table.total(table.add("Ultimate", fitted, formula), may_lapse=True)
    if incurred is not None:
        add_difference("Case reserves", incurred, paid)
        add_difference("IBNR", ultimate, incurred)
    add_difference("Reserve", ultimate, paid, BOLD)
    exposed = [sheet for sheet in data.values() if sheet.arrays.exposure is not None]
    if exposed:
        exposure = exposed[0].exposure_in(table)
        assert ultimate.totals is not None
        assert exposure.totals is not None
        ratio = by_row(f"IFERROR({{}}/{{}},{NA})", ultimate, exposure)
        column = table.add("Loss ratio", divide(fitted, exposure.values), ratio, SHARE)
        overall = divide(ultimate.totals, exposure.totals)
        table.set_total(column, overall, lambda segment: ratio(segment, table.n_origins), SHARE)
    sizes = abs(paid.values) + abs(np.nan_to_num(fitted))
    return Result(ultimate, table.add_comparison("Ultimate as fitted", ultimate, fitted, sizes))


def segments_page(name: str, heading: Heading, reserves: Result) -> Page:
    """List the total of each segment that has a reserve, under the sum of them all."""
    table, ultimate = reserves.column.table, reserves.column
    columns = [*(one for one in table.columns if one.header in _SUMMED), reserves.change]
    labels, end = table.labels, table.n_origins
    n_labels, first = len(labels.names) - 1, sheets.HEADER_ROW + 2
    assert ultimate.totals is not None
    has_reserve = ~np.isnan(ultimate.totals)
    totals = np.where(has_reserve, np.array([one.totals for one in columns], dtype=float), np.nan)

    def span(column: Column) -> str:
        letter = column_letters(n_labels + columns.index(column))
        return f"{letter}{first}:{letter}{first + len(has_reserve) - 1}"

    def rows() -> Iterator[list[Cell]]:
        style, counted = sheets.TOTAL.but(number_format=table.amount_format), span(ultimate)
        least, row = int(has_reserve.sum()), [words("total", sheets.TOTAL)]
        row += [Cell(None, sheets.TOTAL)] * (n_labels - 1)
        # A segment has a change only while it has both its fitted reserve and a live one.
        has_all = f"COUNT({span(reserves.change)})={least}" if least else f"COUNT({counted})>0"
        for column, values in zip(columns, totals, strict=True):
            is_whole = f"AND({has_all},COUNT({span(column)})=COUNT({counted}))"
            total = float(values[has_reserve].sum()) if has_reserve.any() else np.nan
            row.append(figure(total, style, f"IF({is_whole},SUM({span(column)}),{NA})"))
        yield row
        style = Style(table.amount_format)
        for segment, row in enumerate(labels.segments):
            is_known = f"ISNUMBER({ultimate.from_afar(segment, end)})"
            cells = (
                figure(value, style, f"IF({is_known},{column.from_afar(segment, end)},{NA})")
                for column, value in zip(columns, totals[:, segment].tolist(), strict=True)
            )
            yield [*row, *cells]

    names = list(zip(labels.names, labels.widths(), strict=True))[:-1]
    headers = [(column.header, column.width + 4) for column in columns]
    return sheets.headed_page(name, heading, names, headers, rows())
