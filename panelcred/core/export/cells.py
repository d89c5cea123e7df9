"""A table's values as a spreadsheet can hold them."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.export.styles import Style
from panelcred.core.export.xlsx import Cell, coded
from panelcred.core.formatting import joined

_MOST_CHARACTERS = 32_767
_LONGEST_INTEGER = 10**15 - 1
# Excel takes 1900 for a leap year, and has no days before it.
_FIRST_DAY = (1900, 3, 1)
_LONGEST_CODE = len("_x001B_")
_PLAIN, _QUOTED, _WHOLE = Style(), Style(is_quoted=True), Style("0")
_DAY, _MOMENT = Style("yyyy-mm-dd"), Style("yyyy-mm-dd hh:mm:ss")
_EMPTY = Cell(None)


def text_cell(text: str) -> Cell:
    """Keep text as it is. If it is too long for a cell, cut it and say so there."""
    if not text:
        return _EMPTY
    stored, kept = text, _MOST_CHARACTERS
    if len(text) * _LONGEST_CODE > _MOST_CHARACTERS:
        while excel_length(coded(stored)) > _MOST_CHARACTERS:
            kept = kept * 19 // 20
            stored = f"{text[:kept]} [cut to fit a cell: {len(text):,} characters in all]"
    return Cell(stored, _PLAIN if text[0].isalpha() else _QUOTED, len(text))


def excel_length(text: str) -> int:
    """Count characters as Excel does, for which an emoji is two."""
    return len(text.encode("utf-16-le")) // 2


def plain_cells(values: Sequence[Any]) -> list[Cell]:
    """Convert labels, or values of mixed types. If one integer is too long, all become text."""
    if any(_is_integer(value) and abs(int(value)) > _LONGEST_INTEGER for value in values):
        values = [str(value) if _is_integer(value) else value for value in values]
    from_text = cache(text_cell)  # labels repeat
    return [from_text(value) if isinstance(value, str) else _plain_cell(value) for value in values]


def number_cells(values: Sequence[float], shown: Sequence[str]) -> Iterator[Cell]:
    """Convert numbers, each with the format that makes it look as the summary shows it."""
    for value, text in zip(values, shown, strict=True):
        if math.isfinite(value):
            yield Cell(value, _style_of(len(text.partition(".")[2]), "e" in text), len(text))
        else:
            yield _EMPTY if math.isnan(value) else text_cell(str(value))


@lru_cache
def _style_of(decimals: int, is_scientific: bool) -> Style:
    return Style("0.00E+00" if is_scientific else f"#,##0.{'0' * decimals}".rstrip("."))


def _is_integer(value: object) -> bool:
    if isinstance(value, str | bool | np.timedelta64):
        return False
    return isinstance(value, int | Integral)


def _plain_cell(value: Any) -> Cell:
    if pd.isna(value) is True or value is None:
        return _EMPTY
    if isinstance(value, bool | np.bool_):
        return Cell(bool(value), width=5)
    if _is_integer(value):
        return Cell(int(value), _WHOLE, len(str(value)))
    if isinstance(value, float | np.floating) and math.isfinite(value):
        if value % 1 == 0 and abs(float(value)) <= _LONGEST_INTEGER:
            return _plain_cell(int(value))
        return Cell(float(value), width=min(len(str(value)), 11))
    if isinstance(value, dt.date):
        return _date_cell(value)
    return text_cell(str(joined(value)))


def _date_cell(when: dt.date) -> Cell:
    if getattr(when, "tzinfo", None) or (when.year, when.month, when.day) < _FIRST_DAY:
        return text_cell(str(when))
    if isinstance(when, dt.datetime) and when.time() != dt.time():
        return Cell(dt.datetime.combine(when.date(), when.time()), _MOMENT, 19)
    return Cell(dt.date(when.year, when.month, when.day), _DAY, 10)
