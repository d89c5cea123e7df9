"""The cells of one sheet of an xls, xlsb or ods workbook, whose values calamine reads."""

import datetime as dt
import io
import unicodedata
from functools import cache
from typing import Any

from panelcred.core.progress import Progress
from panelcred.io.cells import Cells, Merge
from panelcred.io.numerals import is_number
from panelcred.io.source import refuse_large_table
from panelcred.io.workbooks import sheets
from panelcred.io.workbooks.outlines import Outline, outline_ods, outline_xls, outline_xlsb

_OUTLINERS = {"xls": outline_xls, "xlsb": outline_xlsb, "ods": outline_ods}


def read_by_calamine(
    data: bytes, kind: str, name: str | None, notes: list[str]
) -> tuple[Cells, list[Merge]]:
    """Read the values that a sheet stores, and list the numbers that are merged."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    with sheets.reading(kind):
        in_order = _OUTLINERS[kind](data)
        # All sheets count towards the limit, since opening the workbook may lay them all out.
        refuse_large_table(
            sum(outline.height * outline.width for outline in in_order), 1, "workbook"
        )
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        outlines = {
            sheet.name: outline
            for sheet, outline in zip(book.sheets_metadata, in_order, strict=True)
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

        @cache
        def cells_of(title: str) -> sheets.Found:
            return _filled(book, title, outlines[title])

        def is_prose(title: str) -> bool:
            found = cells_of(title)
            return len({at[1] for at in found}) < 2 and not any(map(is_number, found.values()))

        title = sheets.choose(list(outlines), name, lambda t: bool(cells_of(t)), is_prose, notes)
        found = cells_of(title)
    sheets.refuse_uncalculated(outlines[title].uncalculated)
    return sheets.lay_out(found, outlines[title].spans, notes)


def _filled(book: Any, title: str, outline: Outline) -> sheets.Found:
    sheet = book.get_sheet_by_name(title)
    top, left = sheet.start or (0, 0)
    found: sheets.Found = {}
    with Progress("Reading the sheet", sheet.height) as bar:
        for row, cells in enumerate(sheet.to_python(), top + 1):
            for column, cell in enumerate(cells, left + 1):
                if cell != "" and (value := _value(cell)) != "":
                    found[row, column] = value
            bar.advance()
    return found | outline.errors


def _value(cell: object) -> object:
    """Give what xlsx gives for the same cell, if it has no number format."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int | float):
        return int(cell) if cell % 1 == 0 and abs(cell) < 10**15 else cell
    if isinstance(cell, dt.date):
        return str(cell).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(cell)).strip()
