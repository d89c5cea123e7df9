"""The cells of one sheet of an xlsx workbook."""

import datetime as dt
import io
import posixpath
import re
import unicodedata
import xml.etree.ElementTree as ET
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from panelcred.core.progress import Progress, tick
from panelcred.core.warning_filters import silenced
from panelcred.io.cells import Cells, Merge
from panelcred.io.numerals import is_number
from panelcred.io.source import refuse_large_table
from panelcred.io.workbooks import sheets

_LAST_ROW = 1_048_576


def read_xlsx(data: bytes, name: str | None, notes: list[str]) -> tuple[Cells, list[Merge]]:
    """Read the values that a sheet stores, and list the numbers that are merged."""
    with sheets.reading("xlsx"), silenced():  # of styles and extensions that are not read
        found, spans = _read(data, name, notes)
    return sheets.lay_out(found, spans, notes)


def _read(
    data: bytes, name: str | None, notes: list[str]
) -> tuple[sheets.Found, list[sheets.Span]]:
    from openpyxl.utils import range_boundaries

    with closing(_open(data, stored=True)) as book, closing(_open(data, stored=False)) as formulas:
        title = _choose_sheet(formulas, name, notes)
        sheet = book[title]
        # openpyxl's quick mode leaves out merged ranges, so they come from the sheet's own XML.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            xml = archive.read(_sheet_path(archive, title))
            settings = b"".join(archive.read(n) for n in archive.namelist() if "/workbook.xml" in n)
        n_rows = max(xml.count(b"</row>") + xml.count(b":row>"), 1)
        n_cells = xml.count(b"</c>") + xml.count(b":c>")
        refuse_large_table(n_rows, n_cells // n_rows, "workbook")
        found = {}
        with Progress("Reading the sheet", n_cells) as bar:
            for cell in _filled(sheet):
                found[cell.row, cell.column] = _value(cell)
                bar.advance()
        if re.search(rb"<(\w+:)?f[ >/]", xml):
            _refuse_uncalculated(formulas[title], found, b'fullCalcOnLoad="1"' in settings)
    found = {at: value for at, value in found.items() if value != ""}
    merged = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml)
    return found, [sheets.Span(*range_boundaries(span.decode())) for span in merged]


def _sheet_path(archive: zipfile.ZipFile, title: str) -> str:
    """Find a sheet's XML through the package's relationships, as ECMA-376 lays them out."""

    def elements(path: str, tag: str) -> list[dict[str, str]]:
        root = ET.fromstring(archive.read(path))
        return [element.attrib for element in root.iterfind(f".//{{*}}{tag}")]

    parts = elements("[Content_Types].xml", "Override")
    books = [part["PartName"] for part in parts if part["ContentType"].endswith(".main+xml")]
    book = books[0].lstrip("/") if books else "xl/workbook.xml"
    folder, name = posixpath.split(book)
    sheet = next(sheet for sheet in elements(book, "sheet") if sheet["name"] == title)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
    target = next(link["Target"] for link in links if link["Id"] == key)
    return posixpath.normpath(posixpath.join(folder, target)).lstrip("/")


def _open(data: bytes, *, stored: bool) -> Any:
    from openpyxl.cell.text import Text
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.xml.constants import SHARED_STRINGS

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=stored, keep_links=False)
    reader.read()
    # openpyxl drops the code for an underscore, after which text could pass for another code.
    part = reader.package.find(SHARED_STRINGS)
    if part is not None and b"x005F_" in (xml := reader.archive.read(part.PartName[1:])):
        items = ET.fromstring(xml).iterfind("{*}si")
        reader.shared_strings[:] = [Text.from_tree(item).content for item in items]
    return reader.wb


def _filled(sheet: Any) -> Iterator[Any]:
    """Yield the cells that hold something, which may be a formula's empty text."""
    sheet.reset_dimensions()  # some programs state a wrong size
    visited = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        tick()
        visited += len(row)
        refuse_large_table(number, visited // number, "workbook")
        if number > _LAST_ROW:
            raise ValueError(f"it has more than {_LAST_ROW:,} rows")
        yield from (cell for cell in row if cell.value is not None or cell.data_type == "str")


def _choose_sheet(book: Any, name: str | None, notes: list[str]) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    front = titles[0] if book.properties.creator == "panelcred" and titles[1:] else None
    return sheets.choose(
        titles,
        name,
        lambda title: next(_filled(book[title]), None) is not None,
        lambda title: title == front == "Summary" or _is_prose(book[title]),
        notes,
    )


def _is_prose(sheet: Any) -> bool:
    """Tell a sheet of remarks: one column, with no number or formula in it."""
    columns = set()
    for cell in _filled(sheet):
        columns.add(cell.column)
        if len(columns) > 1 or cell.data_type == "f" or is_number(_value(cell)):
            return False
    return True


def _value(cell: Any) -> object:
    """Keep a number as it is stored, and spell anything else as text that has one reading."""
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        shown = cell.number_format
        if value % 1 == 0 and value >= 0 and re.fullmatch("00+", shown):
            return f"{int(value):0{len(shown)}}"
        return str(value) if isinstance(value, int) and abs(value) >= 10**15 else value
    if isinstance(value, dt.datetime):
        shown = re.sub(r'\[.*?\]|".*?"', "", cell.number_format.lower())
        if value.day == 1 and "d" not in shown and "m" in shown and "y" in shown:
            return f"{value:%Y-%m}"  # a month that the spreadsheet took for its first day
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else unicodedata.normalize("NFC", _decoded(str(value))).strip()


def _decoded(text: str) -> str:
    """Read Excel's codes, such as _x000D_. A null or half a character stays a code."""

    def characters(run: re.Match[str]) -> str:
        units = bytes.fromhex(re.sub("[_x]", "", run[0]))
        read = units.decode("utf-16-be", "surrogatepass")
        return re.sub("[\x00\ud800-\udfff]", lambda one: f"_x{ord(one[0]):04X}_", read)

    return re.sub("(?:_x[0-9A-Fa-f]{4}_)+", characters, text) if "_x" in text else text


def _refuse_uncalculated(sheet: Any, found: sheets.Found, awaits_calculation: bool) -> None:
    places = [(cell.row, cell.column) for cell in _filled(sheet) if cell.data_type == "f"]
    lacking = [at for at in places if at not in found]
    # Some libraries store zero for every formula, and leave the work to the spreadsheet program.
    if awaits_calculation and all(found.get(at) == 0 for at in places):
        lacking = places
    sheets.refuse_uncalculated(lacking)
