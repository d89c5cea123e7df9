"""Reading each column as numbers, dates, periods or text, on the evidence of the whole file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools
from panelcred.core.errors import count, show, show_remedies
from panelcred.core.notes import Note, kind_of
from panelcred.core.periods import short_year_note, year_spanned
from panelcred.core.periods.text import MONTH_OR_QUARTER, read_period
from panelcred.io.fields import DASHES, ERRORS, INFINITE, MISSING, Field

_CODE = re.compile(r"\d+\.[1-9]0*")
_MOST_CODES = 1000


@dataclass(frozen=True)
class Conventions:
    """The decimal mark and the order of dates, where all columns that show them agree."""

    decimal: str | None
    dayfirst: bool | None
    splits_at_commas: bool

    @classmethod
    def of(cls, fields: Sequence[Field], delimiter: str | None) -> "Conventions":
        """Gather the evidence."""
        marks = {mark for field in fields if field.holds_numbers for mark in field.marks_shown}
        orders = {order for f in fields if f.is_mostly(f.is_date) for order in f.orders_shown}
        return cls(
            marks.pop() if len(marks) == 1 else None,
            orders.pop() if len(orders) == 1 else None,
            delimiter == "," and "," not in marks and len(fields) > 1,
        )


def read_values(field: Field, conventions: Conventions, notes: list[str]) -> pd.Series:
    """Read a column as what its cells show it to be."""
    field.refuse_stray(field.among(ERRORS), "a spreadsheet's error", may_be_text=False)
    if field.holds_numbers:
        _note_near_twins(field, notes)
        return read_numbers(field, conventions, notes)
    if field.is_mostly(field.is_date):
        return _read_dates(field, conventions, notes)
    if (periods := _read_periods(field, notes)) is not None:
        return periods
    if (field.among({"true", "false"}) | field.is_empty).all():
        truth = pd.Series(field.among({"true"})[field.codes])
        lacking = field.is_empty[field.codes]
        return truth.astype("boolean").mask(lacking) if lacking.any() else truth
    if field.is_mostly(field.is_number):
        _explain_text(field, notes)
    _note_near_twins(field, notes)
    if (failed := field.among({"#n/a"})).any():
        _note_missing(field, failed, notes)
        return field.as_text().mask(failed[field.codes])
    return field.as_text()


def _note_near_twins(field: Field, notes: list[str]) -> None:
    """Point out labels that will be one, as 1.1 and 1.10, or two, as 'Motor' and 'MOTOR'."""
    numerals = field.numerals
    at = np.arange(len(numerals)) if field.holds_numbers else numerals.could_differ_in_case()
    if field.holds_numbers and len(numerals.first_distinct(at, _MOST_CODES + 1)) > _MOST_CODES:
        return
    is_label = field.is_number if field.holds_numbers else field.is_other
    seen: dict[str, str] = {}
    for cell in numerals.source[at[is_label[at]]].tolist():
        if not isinstance(cell, str) or (field.holds_numbers and not _CODE.fullmatch(cell)):
            continue
        twin = seen.setdefault(cell.rstrip("0") if field.holds_numbers else cell.lower(), cell)
        if twin != cell:
            outcome = (
                "are one number. If they are labels, pass "
                f"{spelling.argument('text', [field.name])}"
                if field.holds_numbers
                else "are kept as two labels, though only their letter case differs"
            )
            notes.append(
                Note(
                    f"{show(twin)} and {field.first(numerals.equals(cell))} {outcome}.",
                    kind="near_twins",
                    setting="text",
                )
            )
            return


def _explain_text(field: Field, notes: list[str]) -> None:
    """Note why a column of mostly numbers stays text, or refuse it if they look like amounts."""
    numerals = field.numerals
    amounts = field.is_number & ~numerals.having("is_bare")
    if not all(str(cell).isdigit() for cell in numerals.source[amounts]):
        field.refuse_stray(field.is_other, "not a number, as most of its column is")
        field.refuse_stray(field.is_code, "written as an identifier, but stands among amounts")
    cause = field.is_other if field.is_other.any() else field.is_code
    notes.append(
        Note(
            f"Column {show(field.name)} is kept as text, because of {field.first(cause)}.",
            kind="kept_as_text",
            setting="text",
        )
    )


def read_numbers(field: Field, conventions: Conventions, notes: list[str]) -> pd.Series:
    """Read a column that must hold numbers. Whole ones with no gaps come as integers."""
    field.refuse_stray(field.is_other | field.among(ERRORS), "not a number", may_be_text=False)
    mark = _decimal_mark(field, conventions, notes)
    numbers = field.numbers(mark)
    field.refuse(
        field.is_number & np.isnan(numbers),
        f"is not a number with {spelling.argument('decimal', mark)}. Correct it, or change "
        f"{spelling.keyword('decimal')}.",
    )
    _check_units(field, field.is_number & (numbers != 0), notes)
    if (dashes := field.among(DASHES)).any():
        if field.settings.dash is None:
            field.refuse(
                dashes,
                f"could be zero or missing. Pass {spelling.argument('dash', 'zero')} or "
                f"{spelling.argument('dash', 'missing')}.",
                {"dash": "zero"},
                {"dash": "missing"},
            )
        numbers[dashes] = 0 if field.settings.dash == "zero" else np.nan
    infinite = field.among(INFINITE)
    numbers[infinite] = [float("".join(cell.split())) for cell in field.numerals.source[infinite]]
    _note_missing(field, field.among(MISSING), notes)
    is_whole = (abs(numbers) < 2**53).all() and (numbers == np.rint(numbers)).all()
    numbers = numbers.astype(np.int64) if is_whole else numbers
    return pd.Series(numbers.take(field.codes), copy=False)


def _note_missing(field: Field, marked: Bools, notes: list[str]) -> None:
    if marked.any():
        notes.append(
            Note(
                f"Column {show(field.name)} has {count(field.number_of(marked), 'cell')} read as "
                f"missing, such as {field.first(marked)}.",
                kind="read_as_missing",
            )
        )


def _decimal_mark(field: Field, conventions: Conventions, notes: list[str]) -> str:
    if field.settings.decimal:
        return field.settings.decimal
    if len(shown := field.marks_shown) > 1:
        field.refuse(
            shown[","],
            f"needs a decimal comma, but {field.first(shown['.'])} needs a decimal point. Write "
            f"them alike, or pass {show_remedies(field.kept_as_text)} if they are labels.",
            field.kept_as_text,
        )
    mark = next(iter(shown), conventions.decimal)
    ambiguous = field.numerals.having("ambiguous_mark") & field.is_number
    if mark is None and ambiguous.any():
        commas = field.numerals.having("ambiguous_mark", ",") & ambiguous
        # Thousands are not the custom in a percentage.
        unsettled = commas & field.numerals.having("is_percent")
        field.refuse(
            unsettled if conventions.splits_at_commas else ambiguous,
            "could have a decimal mark or a thousands separator, and nothing in the file says "
            f"which. Give the decimal mark, with {spelling.argument('decimal', '.')} or "
            f"{spelling.argument('decimal', ',')}.",
            {"decimal": "."},
            {"decimal": ","},
        )
        if commas.any():
            _note_thousands(field, commas, notes)
            return "."
        notes.append(
            Note(
                f"The point of {field.first(ambiguous)} is taken as a decimal point, since "
                f"commas part the fields. Pass {spelling.argument('decimal', ',')} if it parts "
                "thousands.",
                kind="decimal_mark",
                setting="decimal",
            )
        )
    elif not shown and ambiguous.any():
        notes.append(
            Note(
                f"The decimal mark of column {show(field.name)} is taken as {show(mark)}, as in "
                f"other columns. That settles {field.first(ambiguous)}.",
                kind="decimal_mark",
                setting="decimal",
            )
        )
    return mark or "."


def _note_thousands(field: Field, commas: Bools, notes: list[str]) -> None:
    """Say once for the whole file that its commas part thousands."""
    if "thousands" not in map(kind_of, notes):
        notes.append(
            Note(
                f"Commas in numbers, as in {field.first(commas)}, are taken to part thousands, as "
                f"is usual in a comma-separated file. Pass {spelling.argument('decimal', ',')} if "
                "they are decimal commas.",
                kind="thousands",
                setting="decimal",
            )
        )


def _check_units(field: Field, not_zero: Bools, notes: list[str]) -> None:
    numerals = field.numerals
    signs = {shape.currency for shape in numerals.shapes if shape and shape.currency}
    used = [
        at for sign in sorted(signs) if (at := numerals.having("currency", sign) & not_zero).any()
    ]
    if len(used) > 1:
        field.refuse(
            used[1],
            f"is not in the currency of {field.first(used[0])}. Convert them to one, or pass "
            f"{show_remedies(field.kept_as_text)}.",
            field.kept_as_text,
        )
    if (percent := numerals.having("is_percent") & not_zero).any():
        is_written = np.array([shape is not None for shape in numerals.shapes])[numerals.shape_of]
        field.refuse(
            not_zero & is_written & ~percent,
            f"has no per cent sign, unlike {field.first(percent)}. Write them alike, or pass "
            f"{show_remedies(field.kept_as_text)}.",
            field.kept_as_text,
        )
        notes.append(
            Note(
                f"Percentages in column {show(field.name)} are read as fractions: 5% is 0.05.",
                kind="percentages",
            )
        )


def _read_dates(field: Field, conventions: Conventions, notes: list[str]) -> pd.Series:
    field.refuse_stray(
        (field.is_other | field.is_number) & ~field.is_date, "not a date, as most of its column is"
    )
    dayfirst = _date_order(field, conventions, notes)
    values = field.dates.read(dayfirst)
    field.refuse(
        field.is_date & np.isnat(values),
        f"is not a date with {spelling.argument('dayfirst', dayfirst)}. Correct it, or change "
        f"{spelling.keyword('dayfirst')}.",
    )
    _note_missing(field, ~field.is_date & ~field.is_empty, notes)
    _note_short_years(field, field.dates.has_short_year, notes)
    if field.dates.has_zone.any():
        notes.append(zones_dropped(field.name))
    return pd.Series(values[field.codes])


def zones_dropped(name: str) -> Note:
    """Say that a column's times keep their clock, and lose their offsets."""
    return Note(
        f"Times in column {show(name)} are as written, without their zones.", kind="time_zones"
    )


def _date_order(field: Field, conventions: Conventions, notes: list[str]) -> bool:
    if field.settings.dayfirst is not None:
        return field.settings.dayfirst
    if len(shown := field.orders_shown) > 1:
        field.refuse(
            shown[False],
            f"has the month first, but {field.first(shown[True])} has the day first. Write them "
            "alike.",
        )
    ambiguous = field.is_date & (field.dates.day_first != field.dates.month_first)
    if shown or not ambiguous.any():
        return next(iter(shown), True)
    dayfirst, reason = conventions.dayfirst, "as in other columns"
    if dayfirst is None:
        field.refuse(
            ambiguous & ~field.dates.has_dots,
            "could have the day or the month first, and nothing in the file says which. Pass "
            f"{spelling.argument('dayfirst', True)} or {spelling.argument('dayfirst', False)}.",
            {"dayfirst": True},
            {"dayfirst": False},
        )
        dayfirst, reason = True, "as is usual with dots"
    notes.append(
        Note(
            f"Dates such as {field.first(ambiguous)} are taken with the "
            f"{'day' if dayfirst else 'month'} first, {reason}. Pass "
            f"{spelling.keyword('dayfirst')} if that is wrong.",
            kind="date_order",
            setting="dayfirst",
        )
    )
    return dayfirst


def _read_periods(field: Field, notes: list[str]) -> pd.Series | None:
    """Spell quarters and months in one way, which also sorts them in time."""
    if field.is_number.any() or not field.is_other.any():
        return None
    if not read_period(field.numerals.source[field.is_other.argmax()]):
        return None
    cells = field.numerals.cells
    if not all(map(read_period, written := cells[field.is_other])):
        return None
    if all(map(year_spanned, written)):
        return None
    if _are_kept_as_written(field, notes):
        return None
    periods = [read_period(cell) for cell in cells]
    _note_missing(field, ~field.is_other & ~field.is_empty, notes)
    _note_short_years(field, np.array([bool(p and p.has_short_year) for p in periods]), notes)
    return field.spread([period.label if period else "" for period in periods], ~field.is_other)


def _are_kept_as_written(field: Field, notes: list[str]) -> bool:
    """Question 2021-3 and 3/2021 where no number is over 4, since they may well be quarters."""
    cells = field.numerals.cells[field.is_other]
    if not all(map(MONTH_OR_QUARTER.fullmatch, cells)):
        return False
    numbers, years = zip(*(sorted(re.split("[-/.]", cell), key=len) for cell in cells), strict=True)
    is_doubtful = len(set(years)) > 1 and len(set(numbers)) > 1
    outcome = (
        "need not be months, and are kept as written" if is_doubtful else "are taken as months"
    )
    notes.append(
        Note(
            f"Periods such as {field.first(field.is_other)} {outcome}. Write quarters as '2021Q3', "
            "and months as '2021-03'.",
            kind="period_spelling",
        )
    )
    return is_doubtful


def _note_short_years(field: Field, marked: Bools, notes: list[str]) -> None:
    if marked.any():
        notes.append(short_year_note(field.first(marked)))
