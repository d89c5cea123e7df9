"""The file format, read back by two independent readers: openpyxl and calamine."""

import datetime as dt
import io

import numpy as np
import openpyxl
import pytest
from openpyxl.utils import get_column_letter
from openpyxl.utils.escape import unescape
from python_calamine import CalamineWorkbook

from panelcred.core.export import xlsx
from panelcred.core.export.styles import Style
from panelcred.core.export.xlsx import Cell, Page, column_letters, xlsx_content


def file_of(*cells):
    return io.BytesIO(xlsx_content([Page("Page", [10] * len(cells), [cells])]))


def by_calamine(file):
    file.seek(0)
    return CalamineWorkbook.from_filelike(file).get_sheet_by_index(0).to_python()[0]


def test_columns_are_named_as_openpyxl_names_them():
    assert all(column_letters(at) == get_column_letter(at + 1) for at in range(16_384))


def test_a_formula_is_stored_with_its_value():
    results = {"1+1": 2, "0.1+0.2": 0.1 + 0.2, '"<"&"a"': "<a", "A1<B1": False}
    file = file_of(*(Cell(value, formula=formula) for formula, value in results.items()))
    assert list(openpyxl.load_workbook(file).active.values) == [tuple(f"={f}" for f in results)]
    assert by_calamine(file) == list(results.values())


def test_an_empty_cell_keeps_its_style():
    style = Style('0.0 "<m>"', "right", is_bold=True, colour="0000FF", fill="FFF2CC")
    cell = openpyxl.load_workbook(file_of(Cell(None, style))).active["A1"]
    assert (cell.value, cell.number_format) == (None, style.number_format)
    assert (cell.font.b, cell.font.color.rgb) == (True, "FF0000FF")
    assert (cell.alignment.horizontal, cell.fill.fgColor.rgb) == ("right", "FFFFF2CC")


def test_random_text_numbers_and_times_come_back():
    rng = np.random.default_rng(1)
    pieces = [*"<>&\"' \t\n\r\x01=aé😀", "]]>", "&amp;", "_x000D_", "_x0041"]
    texts = ["".join(rng.choice(pieces, 5)) for _ in range(200)]
    numbers = list(rng.normal(size=200) * 10.0 ** rng.integers(-300, 300, 200))
    first = dt.datetime.fromisoformat("1900-03-01")
    times = [first + dt.timedelta(seconds=int(s)) for s in rng.integers(6 * 10**9, size=200)]
    cells = [*map(Cell, texts + numbers), *(Cell(t, Style("yyyy-mm-dd hh:mm:ss")) for t in times)]
    row = next(openpyxl.load_workbook(file := file_of(*cells)).active.values)
    assert [unescape(text) for text in row[:200]] == texts
    assert list(row[200:]) == by_calamine(file)[200:] == numbers + times


@pytest.mark.parametrize("limit", ["_MOST_BYTES_HELD", "_MOST_PLAIN_ZIP_BYTES"])
def test_a_page_too_large_for_memory_or_a_plain_zip_is_still_read(limit, monkeypatch):
    monkeypatch.setattr(xlsx, limit, 100)
    assert by_calamine(file_of(Cell("a"), Cell(1.5))) == ["a", 1.5]
