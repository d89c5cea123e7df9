"""One column of a file, and what its cells could be."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.errors import PanelcredError, show_remedies
from panelcred.core.periods.text import read_date
from panelcred.io.bulk.packed import Packed, number_in_order
from panelcred.io.bulk.search import could_contain
from panelcred.io.bulk.spans import Spans
from panelcred.io.cells import Objects, Settings, place, quote, shortened
from panelcred.io.dates import Dates
from panelcred.io.numerals import MARKS, Numerals

MISSING = {"na", "n/a", "n.a.", "nan", "<na>", "nat", "null", "none", ".", "#n/a", "#nv", "\\n"}
DASHES = {"-", "--", "–", "—", "−", "$-", "€-", "£-", "-€"}
INFINITE = {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
ERRORS = {
    "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!", "#wert!",
    "#bezug!", "#zahl!", "#valeur!", "########",
}  # fmt: skip
_PLACEHOLDERS = MISSING | DASHES | INFINITE | ERRORS
_SHORT_WORDS = _PLACEHOLDERS | {"true", "false"}
DOTTED_MONTH = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")


def _key(cell: object) -> str:
    text = "".join(str(cell).lower().split())
    return "########" if text.startswith("###") and not text.strip("#") else text


def is_placeholder(cell: object) -> bool:
    """Tell whether a cell stands where a number would, as NA, a dash and an error do."""
    return _key(cell) in _PLACEHOLDERS


@dataclass(frozen=True, eq=False)
class Field:
    """A column's distinct cells and the code of each row. Masks run over the distinct cells.

    A long column that seldom repeats a cell keeps its repeats, since finding them would not pay.
    """

    name: str
    codes: Ints
    numerals: Numerals
    rows: Ints
    columns: Ints
    in_workbook: bool
    settings: Settings

    @classmethod
    def of(
        cls,
        name: str,
        cells: Objects | Spans,
        at: tuple[Ints, Ints],
        in_workbook: bool,
        settings: Settings,
    ) -> "Field":
        """Encode some cells, which lie at the given rows and columns of the file."""
        if isinstance(cells, Spans) and (packed := cells.packed()) is not None:
            as_it_is = packed.seldom_repeats()
            codes, packed = (np.arange(len(packed)), packed) if as_it_is else packed.factorize()
            numerals = Numerals.of_packed(packed, _SHORT_WORDS)
        else:
            codes, distinct = pd.factorize(cells[:])
            numerals = Numerals.of(distinct)
        rows, columns = np.broadcast_arrays(*at)
        return cls(name, codes, numerals, rows, columns, in_workbook, settings)

    def take(self, kept: Bools) -> "Field":
        """Keep some rows."""
        if kept.all():
            return self
        codes, used = pd.factorize(self.codes[kept])
        numerals, rows, columns = self.numerals.take(used), self.rows[kept], self.columns[kept]
        return replace(self, codes=codes, numerals=numerals, rows=rows, columns=columns)

    @cached_property
    def is_empty(self) -> Bools:
        empty = self.numerals.equals("")
        for value in self.settings.missing:
            empty |= self.numerals.equals(value) | self.numerals.equals(str(value).strip())
        return empty

    @cached_property
    def is_number(self) -> Bools:
        marked = self.numerals.having("marks") & ~self.is_empty
        if not (
            marked.any() and DOTTED_MONTH.fullmatch(str(self.numerals.source[marked.argmax()]))
        ):
            return marked
        cells = self.numerals.cells[marked]
        are_months = all(DOTTED_MONTH.fullmatch(str(cell)) for cell in cells)
        return marked & (not (are_months and any(str(cell)[0] == "0" for cell in cells)))

    @cached_property
    def _keys(self) -> pd.Series:
        """The cells that are placeholders or truth values, in one spelling."""
        cells, shape_of = self.numerals.source, self.numerals.shape_of
        is_word = ~self.is_number & ~self.is_empty
        follows_alike = np.r_[False, is_word[:-1] & (shape_of[1:] == shape_of[:-1])]
        at = np.flatnonzero(is_word & ~follows_alike[: len(is_word)])
        examples = at[number_in_order(shape_of[at])[1]]
        shapes = shape_of[examples[[_key(cell) in _SHORT_WORDS for cell in cells[examples]]]]
        at = np.flatnonzero(is_word & np.isin(shape_of, shapes))
        return pd.Series([_key(cell) for cell in cells[at]], at, dtype=object)

    def among(self, keys: set[str]) -> Bools:
        """Mark the cells that are one of some placeholders."""
        marked = np.zeros(len(self.numerals), dtype=bool)
        if len(self._keys):
            marked[self._keys.index[self._keys.isin(keys)]] = True
        return marked

    @cached_property
    def is_other(self) -> Bools:
        """The cells that are neither empty, nor numbers, nor stand-ins for them."""
        return ~(self.is_empty | self.is_number | self.among(_PLACEHOLDERS))

    @cached_property
    def holds_numbers(self) -> bool:
        has_some = self.is_number.any() or self.is_empty.all()
        return bool(has_some and not self.is_other.any() and not self.is_code.any())

    @cached_property
    def is_code(self) -> Bools:
        return self.numerals.having("is_code") & self.is_number

    @cached_property
    def marks_shown(self) -> dict[str, Bools]:
        """The decimal marks that some cells prove, with those cells."""
        proofs = {mark: self.numerals.having("marks", (mark,)) & self.is_number for mark in MARKS}
        return {mark: cells for mark, cells in proofs.items() if cells.any()}

    @cached_property
    def dates(self) -> Dates:
        """Each cell's readings as a date. There are none if the first cells show no dates."""
        at = np.flatnonzero(self.is_other)
        has_dates = any(map(read_date, self.numerals.first_distinct(at, 20)))
        return Dates.of(self.numerals.source, at if has_dates else at[:0])

    @cached_property
    def is_date(self) -> Bools:
        return self.dates.is_date

    @cached_property
    def orders_shown(self) -> dict[bool, Bools]:
        """Whether some dates prove that the day comes first, or that it does not, with those."""
        proofs = {
            order: self.is_date & np.isnat(self.dates.read(not order)) for order in (True, False)
        }
        return {order: cells for order, cells in proofs.items() if cells.any()}

    def is_mostly(self, marked: Bools) -> bool:
        """Tell whether most rows that hold a value hold one of the marked cells."""
        if not marked.any():
            return False
        return 2 * self.number_of(marked) > self.number_of(self.is_number | self.is_other)

    def number_of(self, marked: Bools) -> int:
        """Count the rows that hold the marked cells."""
        return int(np.count_nonzero(marked.take(self.codes)))

    def first(self, marked: Bools) -> str:
        """Quote the first marked cell, and say where it is."""
        at = marked[self.codes].argmax()
        where = place(self.rows[at], self.columns[at], in_workbook=self.in_workbook)
        return f"{quote([self.numerals.source[self.codes[at]]])} in {where}"

    def refuse(self, marked: Bools, fault: str, *remedies: dict[str, object]) -> None:
        """Refuse the marked cells, if there are any. `remedies` are those that `fault` shows."""
        if marked.any():
            raise PanelcredError(f"The value {self.first(marked)} {fault}", remedies=remedies)

    def refuse_stray(self, marked: Bools, kind: str, *, may_be_text: bool = True) -> None:
        """Refuse cells that are not of the column's kind."""
        if marked.any():
            value = self.numerals.source[self.codes[marked[self.codes].argmax()]]
            remedies: list[dict[str, object]] = [
                {"missing": [*self.settings.missing, shortened(str(value))]}
            ]
            advice = f"Correct it, or pass {show_remedies(*remedies)} to read it as empty"
            if may_be_text:
                remedies.append(self.kept_as_text)
                advice += f", or {show_remedies(self.kept_as_text)} to keep the column as it is"
            self.refuse(marked, f"is {kind}. {advice}.", *remedies)

    @property
    def kept_as_text(self) -> dict[str, object]:
        """The remedy that keeps this column as it is written, with any that are kept already."""
        return {"text": [*self.settings.text, self.name]}

    def as_text(self) -> pd.Series:
        """Keep the cells as they are written."""
        return self._text.copy()

    @cached_property
    def _text(self) -> pd.Series:
        if isinstance(source := self.numerals.source, Packed):
            return self._by_row(source.as_series(self.is_empty))
        labels = [c if isinstance(c, str) else str(c).removesuffix(".0") for c in source.tolist()]
        return self.spread(labels, self.is_empty)

    def cells_near(self, stems: Iterable[str]) -> Objects:
        """Give at least the cells with a word that starts with a stem, in any letter case."""
        source = self.numerals.source
        return (
            np.asarray(source[could_contain(source, stems)])
            if isinstance(source, Packed)
            else source
        )

    def spread(self, labels: list[str], lacking: Bools) -> pd.Series:
        """Give each row the label of its cell."""
        distinct = np.array(labels, dtype=object)
        distinct[lacking] = np.nan
        return self._by_row(pd.Series(distinct))

    def _by_row(self, distinct: pd.Series) -> pd.Series:
        if len(distinct) == len(self.codes):
            return distinct
        return pd.Series(distinct.array.take(self.codes), copy=False)

    def draft(self, decimal: str | None) -> pd.Series:
        """Read the column with no errors or notes, so that totals can be looked for."""
        if not self.holds_numbers:
            return self.as_text()
        mark = self.settings.decimal or next(iter(self.marks_shown), decimal) or "."
        return pd.Series(self.numbers(mark).take(self.codes), copy=False)

    def numbers(self, mark: str) -> Floats:
        """Read the distinct cells with a decimal mark."""
        if mark not in self._readings:
            self._readings[mark] = np.where(self.is_empty, np.nan, self.numerals.values(mark))
        return self._readings[mark].copy()

    @cached_property
    def _readings(self) -> dict[str, Floats]:
        return {}
