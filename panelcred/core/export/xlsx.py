"""The xlsx file format: pages of styled cells, as XML in a zip file.

No library serves. openpyxl is slow, and cannot store a formula together with its value. XlsxWriter
rounds every number to 16 digits, where a double needs up to 17.
"""

import datetime as dt
import io
import math
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from tempfile import SpooledTemporaryFile
from typing import Literal, NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

from panelcred.core.export.styles import CONDITIONAL_FONTS, Style, Styles

MOST_ROWS = 1_048_576
_DECLARATION = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats"
_NOT_IN_XML = "\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff"
# Those characters, and text that Excel would mistake for its code for one.
_NEEDS_CODE = re.compile(f"[{_NOT_IN_XML}]|_(?=x[0-9A-Fa-f]{{4}}[_{_NOT_IN_XML}])")
_DAY_ZERO = dt.date(1899, 12, 30)
_MOST_BYTES_HELD = 2**26
_MOST_PLAIN_ZIP_BYTES = 2 * 10**9  # older programs cannot read the format that holds more


class Cell(NamedTuple):
    """A value, its style, and how many characters wide it is shown.

    Text is always stored as text, and a number must be finite. With a `formula`, such as
    ``"SUM(B2:B9)"``, the value is stored as its result, for programs that do not calculate.
    """

    value: str | float | dt.date | None
    style: Style = Style()
    width: int = 0
    formula: str = ""


class Condition(NamedTuple):
    """A font that some `cells`, or by default all, take while a formula is true."""

    cells: str
    font: Literal["struck", "red"]
    formula: str


@dataclass(frozen=True)
class Page:
    """A worksheet. In print, each of its pages has its name and a number."""

    name: str
    widths: Sequence[float]  # one for every column that is used
    rows: Iterable[Sequence[Cell]]
    heights: Mapping[int, float] = field(default_factory=dict)  # by row, counted from 1
    links: Mapping[str, str] = field(default_factory=dict)  # from a cell to another page's name
    has_header: bool = False  # a row that is frozen, and repeated in print
    frozen_columns: int = 0  # under a header
    has_grid: bool = True
    orientation: Literal["portrait", "landscape"] = "portrait"
    pages_across: int = 1
    header_row: int = 1
    tab_colour: str = ""
    names: Mapping[str, str] = field(default_factory=dict)  # of cells such as "$B$2", for all pages
    notice: str = ""  # shown beside any selected cell, and at the top in print
    conditions: Sequence[Condition] = ()


def xlsx_content(pages: Iterable[Page]) -> bytes:
    """Give the bytes of a workbook. One page is read at a time, and one row of it."""
    styles, content = Styles(), io.BytesIO()
    written: list[Page] = []
    with ZipFile(content, "w", ZIP_DEFLATED, compresslevel=3) as archive:
        for number, page in enumerate(pages, start=1):
            written.append(replace(page, rows=()))
            _add(archive, f"xl/worksheets/sheet{number}.xml", _worksheet(page, styles))
        _add(archive, "xl/styles.xml", [f"<styleSheet {_MAIN}>{styles.xml()}</styleSheet>"])
        _add(archive, "xl/workbook.xml", [_workbook(written)])
        for name, xml in _package(len(written)).items():
            _add(archive, name, [xml])
    return content.getvalue()


def column_letters(position: int) -> str:
    """Name a column that is counted from 0: A to Z, and then AA."""
    before, last = divmod(position, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def sheet_prefix(name: str) -> str:
    """Spell what stands before an address on the page of this name."""
    return "'" + name.replace("'", "''") + "'!"


def coded(text: str) -> str:
    """Put Excel's codes, such as ``_x001B_``, for the characters that XML cannot hold."""
    return _NEEDS_CODE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _add(archive: ZipFile, name: str, pieces: Iterable[str]) -> None:
    with SpooledTemporaryFile(_MOST_BYTES_HELD) as part:
        part.write(_DECLARATION.encode())
        for piece in pieces:
            part.write(piece.encode())
        is_huge = part.tell() > _MOST_PLAIN_ZIP_BYTES
        part.seek(0)
        with archive.open(name, "w", force_zip64=is_huge) as entry:
            shutil.copyfileobj(part, entry)


def _worksheet(page: Page, styles: Styles) -> Iterator[str]:
    letters = [column_letters(at) for at in range(len(page.widths))]
    widths = "".join(
        f'<col min="{at}" max="{at}" width="{width}" customWidth="1"/>'
        for at, width in enumerate(page.widths, start=1)
    )
    tab = f'<tabColor rgb="FF{page.tab_colour}"/>' if page.tab_colour else ""
    yield (
        f'<worksheet {_MAIN}><sheetPr>{tab}<pageSetUpPr fitToPage="1"/></sheetPr><sheetViews>'
        f'<sheetView showGridLines="{page.has_grid:d}" workbookViewId="0">{_pane(page)}</sheetView>'
        '</sheetViews><sheetFormatPr baseColWidth="8" defaultRowHeight="15"/>'
        f"{_within('cols', widths)}<sheetData>"
    )
    for number, row in enumerate(page.rows, start=1):
        height = f' ht="{page.heights[number]}" customHeight="1"' if number in page.heights else ""
        cells = [_cell(f"{letters[at]}{number}", cell, styles) for at, cell in enumerate(row)]
        yield f'<row r="{number}"{height}>{"".join(cells)}</row>'
    notice = f"&amp;R{escape(page.notice)}" if page.notice else ""
    links = "".join(
        f'<hyperlink ref="{cell}" location="{escape(sheet_prefix(name))}A1"/>'
        for cell, name in page.links.items()
    )
    yield (
        f"</sheetData>{_warnings(page)}{_within('hyperlinks', links)}"
        '<pageMargins left="0.75" right="0.75" top="1" bottom="1" header="0.5" footer="0.5"/>'
        f'<pageSetup orientation="{page.orientation}" fitToWidth="{page.pages_across}" '
        f'fitToHeight="0"/><headerFooter><oddHeader>&amp;L&amp;A{notice}</oddHeader>'
        "<oddFooter>&amp;R&amp;P / &amp;N</oddFooter></headerFooter></worksheet>"
    )


def _warnings(page: Page) -> str:
    """Give the marks that leave the cells' contents as they are."""
    xml, cells = "", f'sqref="A1:{column_letters(max(len(page.widths) - 1, 0))}{MOST_ROWS}"'
    for priority, (place, font, condition) in enumerate(page.conditions, start=1):
        where = f'sqref="{place}"' if place else cells
        xml += (
            f'<conditionalFormatting {where}><cfRule type="expression" priority="{priority}" '
            f'dxfId="{list(CONDITIONAL_FONTS).index(font)}"><formula>{escape(condition)}</formula>'
            "</cfRule></conditionalFormatting>"
        )
    if page.notice:
        xml += (
            '<dataValidations count="1"><dataValidation allowBlank="1" showInputMessage="1" '
            f'prompt="{escape(page.notice)}" {cells}/></dataValidations>'
        )
    return xml


def _pane(page: Page) -> str:
    if not page.has_header:
        return ""
    columns, rows = page.frozen_columns, page.header_row
    split, active = (f'xSplit="{columns}" ', "bottomRight") if columns else ("", "bottomLeft")
    return (
        f'<pane {split}ySplit="{rows}" topLeftCell="{column_letters(columns)}{rows + 1}" '
        f'activePane="{active}" state="frozen"/><selection pane="{active}"/>'
    )


def _cell(place: str, cell: Cell, styles: Styles) -> str:
    value, style, _, formula = cell
    start = f'<c r="{place}" s="{styles[style]}"'
    if formula:
        formula = f"<f>{_escaped(formula)}</f>"
    if isinstance(value, float) and math.isfinite(value):
        return f"{start}>{formula}<v>{float(value) + 0.0!r}</v></c>"
    if isinstance(value, str):
        if formula:
            return f'{start} t="str">{formula}<v>{_escaped(value)}</v></c>'
        space = "" if value == value.strip() else ' xml:space="preserve"'
        return f'{start} t="inlineStr"><is><t{space}>{_escaped(value)}</t></is></c>'
    if value is None:
        return f"{start}>{formula}</c>" if formula or styles[style] else ""
    if isinstance(value, dt.date):
        return f"{start}>{formula}<v>{_days(value)}</v></c>"
    kind = ' t="b"' if isinstance(value, bool) else ""
    return f"{start}{kind}>{formula}<v>{value:d}</v></c>"


def _days(when: dt.date) -> float:
    days = when.toordinal() - _DAY_ZERO.toordinal()
    if not isinstance(when, dt.datetime):
        return days
    return days + (when - dt.datetime.combine(when, dt.time())) / dt.timedelta(days=1)


def _escaped(text: str) -> str:
    return text if text.isalnum() else escape(coded(text), quote=False)


def _within(tag: str, xml: str) -> str:
    """Excel takes an empty list for a damaged file."""
    return f"<{tag}>{xml}</{tag}>" if xml else ""


def _repeated_in_print(page: Page) -> str:
    """Give the header row, and the label columns of a table that is wider than the paper."""
    ranges = [f"${page.header_row}:${page.header_row}"]
    if page.frozen_columns and page.pages_across > 1:
        ranges.insert(0, f"$A:${column_letters(page.frozen_columns - 1)}")
    return ",".join(sheet_prefix(page.name) + cells for cells in ranges)


def _workbook(pages: Sequence[Page]) -> str:
    sheets = "".join(
        f'<sheet name="{escape(page.name)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, page in enumerate(pages, start=1)
    )
    titles = "".join(
        f'<definedName name="_xlnm.Print_Titles" localSheetId="{at}">'
        f"{escape(_repeated_in_print(page))}</definedName>"
        for at, page in enumerate(pages)
        if page.has_header
    )
    titles += "".join(
        f'<definedName name="{name}">{escape(sheet_prefix(page.name))}{cell}</definedName>'
        for page in pages
        for name, cell in page.names.items()
    )
    return (
        f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><workbookPr/>'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets>"
        f'{_within("definedNames", titles)}<calcPr calcId="124519" fullCalcOnLoad="1"/></workbook>'
    )


def _package(n_pages: int) -> dict[str, str]:
    """Give the parts that say who wrote the file, and what and where the other parts are."""
    kinds = {f"worksheets/sheet{number}.xml": "worksheet" for number in range(1, n_pages + 1)}
    kinds["styles.xml"] = "styles"
    types = "".join(
        f'<Override PartName="/xl/{part}" '
        f'ContentType="{_MEDIA}-officedocument.spreadsheetml.{kind}+xml"/>'
        for part, kind in {**kinds, "workbook.xml": "sheet.main"}.items()
    )
    package, now = f"{_SCHEMAS}/package/2006", dt.datetime.now(dt.UTC)
    return {
        "[Content_Types].xml": (
            f'<Types xmlns="{package}/content-types">'
            f'<Default Extension="rels" ContentType="{_MEDIA}-package.relationships+xml"/>'
            f'<Default Extension="xml" ContentType="application/xml"/>{types}'
            '<Override PartName="/docProps/core.xml" '
            f'ContentType="{_MEDIA}-package.core-properties+xml"/></Types>'
        ),
        "_rels/.rels": _relationships(
            {
                "xl/workbook.xml": f"{_RELATIONS}/officeDocument",
                "docProps/core.xml": f"{package}/relationships/metadata/core-properties",
            }
        ),
        "xl/_rels/workbook.xml.rels": _relationships(
            {part: f"{_RELATIONS}/{kind}" for part, kind in kinds.items()}
        ),
        "docProps/core.xml": (
            f'<cp:coreProperties xmlns:cp="{package}/metadata/core-properties" '
            'xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:dcterms="http://purl.org/dc/terms/" '
            'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">'
            '<dc:creator>panelcred</dc:creator><dcterms:created xsi:type="dcterms:W3CDTF">'
            f"{now:%Y-%m-%dT%H:%M:%SZ}</dcterms:created></cp:coreProperties>"
        ),
    }


def _relationships(kinds: Mapping[str, str]) -> str:
    listed = "".join(
        f'<Relationship Id="rId{number}" Type="{kind}" Target="{part}"/>'
        for number, (part, kind) in enumerate(kinds.items(), start=1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'
