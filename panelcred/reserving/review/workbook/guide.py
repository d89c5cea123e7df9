"""The sheet that explains a live workbook, and checks its figures against the fit."""

from collections.abc import Mapping

import numpy as np

from panelcred.core.export.styles import Style
from panelcred.core.export.workbook import styled
from panelcred.core.export.xlsx import Cell, Page
from panelcred.reserving.base import sheets
from panelcred.reserving.base.sheets import BOLD, UNDEFINED, words
from panelcred.reserving.review.workbook.selection import Result

_SAME = "Check: the live figures equal those that panelcred fitted."
_CHANGED = "CHANGED: the live figures differ from the fit. Sheets with grey tabs are out of date."
IS_CHANGED = "LiveFiguresChanged"  # the name of a cell, which every sheet can read
CHECK = Cell(_SAME, BOLD, formula=f'IF({IS_CHANGED},"{_CHANGED}","{_SAME}")')

_LEGEND = [
    (Cell(1.05, sheets.INPUT), "An input. Change it, and the sheets with blue tabs recalculate."),
    (Cell(1050), "A formula."),
    (Cell(1050, sheets.FIXED), "Data, or a figure as fitted. It does not recalculate."),
    (Cell(UNDEFINED), "No figure. Whatever needs it has none either."),
]
_RULES = [
    "Weights are divided by their sum. A negative one, or one on a method with n/a, gives n/a.",
    "An override takes the place of the weighted ultimate. Clear its cell to go back.",
    "A cleared factor or loss ratio gives no figure. For no tail, type 1. A cleared weight is 0.",
    "Methods with the same triangle and factors share one sheet of factors, which names them.",
    "A changed factor changes no other: a fitted tail or curve is not fitted again.",
    "Changed data does not move the averages or the selected factors. Fit the review again.",
    "The Summary and the sheets with grey tabs hold the fit: its cash flows, errors and notes.",
    "They never recalculate, and their tables are struck through while the check says CHANGED.",
]


def guide_page(name: str, results: Mapping[str, Result]) -> Page:
    """Give the legend, the rules, and a check of each sheet's `results`, by the sheet's name."""
    rows: list[list[Cell]] = [
        [words("How to use this workbook", sheets.TITLE)],
        [
            words(
                "Reserves are formulas on the selected factors, loss ratios, weights and overrides."
            )
        ],
        [],
        [CHECK],
        [],
    ]
    rows.append(_headers("Cells"))
    for cell, meaning in _LEGEND:
        rows.append([styled(cell, cell.style.but(side="left")), words(meaning)])
    rows += [[], _headers("Rules"), *([words(rule)] for rule in _RULES), []]
    rows.append(_headers("Sheet", "Its ultimates, against those that were fitted"))
    first = len(rows) + 1
    for sheet, result in results.items():
        live, change = result.column, result.change
        assert live.totals is not None
        count = np.isfinite(live.values).sum() + np.isfinite(live.totals).sum()
        tests = [f"COUNT({live.whole()})={count}", f"COUNT({change.whole()})={count}"]
        is_same = f"AND({','.join(tests)},SUMSQ({change.whole()})=0)"
        rows.append([words(sheet), Cell("same", formula=f'IF({is_same},"same","CHANGED")')])
    is_changed = f'COUNTIF(B{first}:B{len(rows)},"same")<{len(results)}'
    rows.append([words("Any changed", BOLD), Cell(False, Style(side="left"), formula=is_changed)])
    names = {IS_CHANGED: f"$B${len(rows)}"}
    return Page(name, [34, 66], rows, has_grid=False, orientation="landscape", names=names)


def _headers(first: str, second: str = "") -> list[Cell]:
    return [words(first, sheets.HEADER), words(second, sheets.HEADER)]
