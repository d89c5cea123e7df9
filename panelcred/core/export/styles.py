"""How cells look, and the part of an xlsx file that lists those looks."""

from collections.abc import Collection
from html import escape
from typing import Any, Literal, NamedTuple

# Excel shows its own formats in the reader's local style. Others are numbered from 164.
_BUILT_IN_FORMATS = {"General": 0, "0": 1, "#,##0": 3, "#,##0.00": 4, "0.00E+00": 11}
_FIRST_OWN_FORMAT = 164
CONDITIONAL_FONTS = {"struck": '<strike/><color rgb="FF808080"/>', "red": '<color rgb="FFC00000"/>'}


class Style(NamedTuple):
    """The look of a cell. Colours are written as ``"0072B2"``."""

    number_format: str = "General"
    side: Literal["general", "left", "right"] = "general"
    is_wrapped: bool = False
    is_quoted: bool = False  # as by a leading apostrophe, so that it is still text after an edit
    size: int = 11
    is_bold: bool = False
    is_underlined: bool = False
    colour: str = ""
    fill: str = ""

    def but(self, **changes: Any) -> "Style":
        """Give a copy with some of the fields changed."""
        return self._replace(**changes)


class Styles(dict[Style, int]):
    """The styles of a workbook, each numbered when it is first looked up."""

    def __init__(self) -> None:
        super().__init__({Style(): 0})

    def __missing__(self, style: Style) -> int:
        return self.setdefault(style, len(self))

    def xml(self) -> str:
        """Give the contents of the style sheet."""
        formats: dict[str, int] = {}
        fonts: dict[str, int] = {}
        fills = {_fill(""): 0, '<fill><patternFill patternType="gray125"/></fill>': 1}  # required
        looks = []
        for style in self:
            if (number := _BUILT_IN_FORMATS.get(style.number_format)) is None:
                number = formats.setdefault(style.number_format, _FIRST_OWN_FORMAT + len(formats))
            font = fonts.setdefault(_font(style), len(fonts))
            fill = fills.setdefault(_fill(style.fill), len(fills))
            wrap = ' vertical="top" wrapText="1"' if style.is_wrapped else ""
            looks.append(
                f'<xf numFmtId="{number}" fontId="{font}" fillId="{fill}" borderId="0" xfId="0" '
                f'quotePrefix="{style.is_quoted:d}" applyNumberFormat="1" applyFont="1" '
                'applyFill="1" applyAlignment="1">'
                f'<alignment horizontal="{style.side}"{wrap}/></xf>'
            )
        codes = [f'<numFmt numFmtId="{n}" formatCode="{escape(c)}"/>' for c, n in formats.items()]
        parts = {
            "numFmts": codes,
            "fonts": fonts,
            "fills": fills,
            "borders": ["<border><left/><right/><top/><bottom/><diagonal/></border>"],
            "cellStyleXfs": ['<xf numFmtId="0" fontId="0" fillId="0" borderId="0"/>'],
            "cellXfs": looks,
            "cellStyles": ['<cellStyle name="Normal" xfId="0" builtinId="0"/>'],
            "dxfs": [f"<dxf><font>{font}</font></dxf>" for font in CONDITIONAL_FONTS.values()],
        }
        return "".join(_counted(tag, entries) for tag, entries in parts.items() if entries)


def _counted(tag: str, entries: Collection[str]) -> str:
    return f'<{tag} count="{len(entries)}">{"".join(entries)}</{tag}>'


def _font(style: Style) -> str:
    marks = "<b/>" * style.is_bold + "<u/>" * style.is_underlined
    colour = f'<color rgb="FF{style.colour}"/>' if style.colour else ""
    name = '<name val="Calibri"/><family val="2"/>'
    return f'<font>{marks}<sz val="{style.size}"/>{colour}{name}</font>'


def _fill(colour: str) -> str:
    pattern = f'"solid"><fgColor rgb="FF{colour}"/>' if colour else '"none">'
    return f"<fill><patternFill patternType={pattern}</patternFill></fill>"
