"""Numbers as people write them.

Texts that differ only in their digits have one shape, so a million cells need few decisions.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.io.bulk.decimals import read_decimals
from panelcred.io.bulk.packed import Packed, batches, to_bytes
from panelcred.io.cells import Objects

MARKS = (".", ",")
_LONGEST = 60
_GAPS = " \u00a0\u202f\u2009\u2007'’ʼ`"
_MINUS = "-−–‒‐‑－"
_SYMBOL = r"[A-Z]{0,2}\$|[€£¥₹₩₽₺₪₫₱₦₴฿￥]"
_WORDS = (
    "USD EUR GBP CHF JPY CAD AUD NZD SEK NOK DKK PLN CZK HUF ZAR INR CNY HKD SGD BRL MXN "
    "kr. kr SFr. Fr. zł Kč Ft"
)
_WORD = "|".join(map(re.escape, _WORDS.split()))
_CURRENCY = re.compile(rf"{_SYMBOL}|(?:{_WORD})(?=\s)|(?<=\s)(?:{_WORD})")
_PARTS = re.compile(
    rf"(?P<before>\D*?)(?P<digits>[.,]?\d(?:[\d.,{_GAPS}]*\d)?(?:\.(?!\S))?)"
    r"(?P<power>[eE][-+]?\d{1,3})?(?P<after>\D*)"
)
_NEGATIVE = {("-", ""), ("", "-"), ("(", ")")}
_TO_SHAPE = str.maketrans("0123456789\x01", "99999999990")


@dataclass(frozen=True)
class Shape:
    """What a number's spelling says. `marks` are the decimal marks under which it can be read."""

    marks: tuple[str, ...] = ()
    digits: tuple[int, int] = (0, 0)
    is_negative: bool = False
    is_percent: bool = False
    currency: str = ""
    is_bare: bool = False  # digits and nothing else
    is_code: bool = False  # with a leading zero, or too long for a float
    ambiguous_mark: str = ""  # a mark that may be decimal or may part thousands


@lru_cache(maxsize=4096)
def read_shape(text: str) -> Shape:
    """Tell how a text can be read as a number, if it can."""
    found = _PARTS.fullmatch(text) if len(text) <= _LONGEST else None
    if not found:
        return Shape()
    digits, power = found["digits"], found["power"] or ""
    currencies = _CURRENCY.findall(f"{found['before']}0{found['after']}")
    before, after = (
        re.sub(f"[{_MINUS}]", "-", "".join(_CURRENCY.sub("", found[side]).split()))
        for side in ("before", "after")
    )
    if no_cents := re.fullmatch(r"([.,])--?", after):  # as in 300,- and 300.-
        after = ""
    signs = before, after.replace("%", "", 1)
    is_percent = "%" in after
    if signs not in {("", ""), ("+", ""), *_NEGATIVE} or len(currencies) + is_percent > 1:
        return Shape()
    if power and (is_percent or (digits.isdigit() and re.match(r"E\d", power))):  # a code, as 12E3
        return Shape()
    marks = tuple(mark for mark in MARKS if _fits(digits, mark, grouped=not power))
    if no_cents:
        marks = tuple(mark for mark in marks if mark == no_cents[1] and mark not in digits)
    is_bare = text.isdecimal()
    return Shape(
        marks,
        (found.start("digits"), found.start("after")),
        signs in _NEGATIVE,
        is_percent,
        "".join(currencies),
        is_bare,
        is_bare and (len(text) > 15 or (len(text) > 1 and text[0] == "0")),
        next((mark for mark in MARKS if mark in digits and len(marks) == 2), ""),
    )


def _fits(digits: str, mark: str, *, grouped: bool) -> bool:
    other = "," if mark == "." else "."
    whole = r"\d*"
    if grouped:
        whole += rf"|(?!0)\d{{1,3}}(?:[{other}]\d{{3}})+|(?!0)\d{{1,3}}(?:[{_GAPS}]\d{{3}})+"
        whole += r"|(?!0)\d\d?(?:,\d\d)+,\d{3}" * (mark == ".")  # lakhs and crores
    return re.fullmatch(rf"(?:{whole})(?:[{mark}]\d*)?", digits) is not None


def is_number(value: object) -> bool:
    """Tell whether a cell can be read as a number."""
    return not isinstance(value, str) or bool(read_shape(value).marks)


@dataclass(frozen=True, eq=False)
class Numerals:
    """The distinct cells of a column, each with the number of its shape."""

    source: Objects | Packed  # index this for a few cells, and `cells` for all
    shape_of: Ints
    shapes: list[Shape | None]  # None for the numbers that a workbook stores as such

    @classmethod
    def of(cls, cells: Objects) -> "Numerals":
        """Find the shape of each cell."""
        texts = cells.tolist()
        if has_stored := pd.api.types.infer_dtype(cells) != "string":
            texts = [cell if isinstance(cell, str) else "\x02" for cell in texts]
        joined = "\0".join(texts).replace("\x01", "?")
        joined = re.sub(r"0(?<![\d.,]0)(?=[\d.,])", "\x01", joined)  # marks a leading zero
        spellings = joined.translate(_TO_SHAPE).split("\0") if texts else []
        shape_of, distinct = pd.factorize(np.array(spellings, dtype=object))
        shapes = [None if has_stored and text == "\x02" else read_shape(text) for text in distinct]
        return cls(cells, shape_of, shapes)

    @classmethod
    def of_packed(cls, cells: Packed, words: Collection[str]) -> "Numerals":
        """Find the shapes of many cells, from one example of each.

        All that can be neither numbers nor one of the `words` are given one shape.
        """
        apart = np.flatnonzero(_could_be_number_or(words, cells))
        are_all = len(apart) == len(cells)
        outline_of, outlines = _outlines(cells if are_all else cells.take(apart)).factorize()
        found = cls.of(outlines[:])
        if are_all:
            return cls(cells, found.shape_of.take(outline_of), found.shapes)
        shape_of = np.full(len(cells), len(found.shapes))
        shape_of[apart] = found.shape_of.take(outline_of)
        return cls(cells, shape_of, [*found.shapes, Shape()])

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def cells(self) -> Objects:
        return np.asarray(self.source[:])

    def equals(self, value: object) -> Bools:
        """Mark the cells that are a value."""
        if not isinstance(self.source, Packed):
            return np.asarray(self.source == value)
        return self.source.equals(value) if isinstance(value, str) else np.zeros(len(self), bool)

    def first_distinct(self, positions: Ints, most: int) -> Objects:
        """Give the first different cells among those at some positions."""
        found = pd.unique(self.source[positions[: 2 * most]])
        return np.asarray(found if len(found) >= most else pd.unique(self.source[positions]))[:most]

    def could_differ_in_case(self) -> Ints:
        """Find at least the cells that are the same as another but for their letter case."""
        if not isinstance(self.source, Packed):
            return np.arange(len(self))
        if self.source.matrix.max(initial=0) < ord("a"):
            return np.arange(0)
        lowered = self.source.lower()
        is_changed = (lowered.matrix.view(np.uint64) != self.source.matrix.view(np.uint64)).any()
        return lowered.could_repeat() if is_changed else np.arange(0)

    def take(self, positions: Ints) -> "Numerals":
        """Keep some cells, and only their shapes."""
        shape_of, used = pd.factorize(self.shape_of[positions])
        return Numerals(self.source.take(positions), shape_of, [self.shapes[at] for at in used])

    def having(self, feature: str, *values: object) -> Bools:
        """Mark the cells whose shape has a feature, or has one of some values for it."""
        found = [getattr(shape or _STORED, feature) for shape in self.shapes]
        marks = [value in values if values else bool(value) for value in found]
        if len(set(marks)) == 1:
            return np.full(len(self), marks[0])
        return np.array(marks, dtype=bool).take(self.shape_of)

    def values(self, mark: str) -> Floats:
        """Read the cells with a decimal mark, giving NaN for those that cannot be."""
        numbers = np.full(len(self), np.nan)
        order = self.shape_of.astype(np.min_scalar_type(len(self.shapes))).argsort(kind="stable")
        ends = np.bincount(self.shape_of, minlength=len(self.shapes)).cumsum()
        for shape, start, end in zip(self.shapes, np.r_[0, ends], ends, strict=False):
            at = order[start:end]
            if shape is None:
                numbers[at] = self.cells[at].astype(float)
            elif mark in shape.marks and isinstance(self.source, Packed):
                for batch in (at[rows] for rows in batches(len(at))):
                    numbers[batch] = _read_packed(self.source.take(batch), shape, mark)
            elif mark in shape.marks:
                numbers[at] = _read_alike(self.cells[at], shape, mark)
        return numbers


_STORED = Shape(MARKS)


def _outlines(cells: Packed) -> Packed:
    """Turn digits into nines, but for any zero that could be leading. Shapes stay the same."""
    outlines = cells.matrix.copy()
    for rows in batches(len(cells)):
        codes = outlines[rows].ravel()
        is_digit = codes - np.uint8(ord("0")) < 10
        follows = np.roll(is_digit | (codes == ord(".")) | (codes == ord(",")), 1)
        follows[:: outlines.shape[1]] = False
        codes += (ord("9") - codes) * (is_digit & (follows | (codes != ord("0"))))
    return Packed(outlines)


def _could_be_number_or(words: Collection[str], cells: Packed) -> Bools:
    """Mark the cells that have a dollar sign, or just the letters of a number or of a word."""
    # Letters are told by the sum of arbitrary weights, so a few others are marked by chance.
    weights = np.zeros(256, np.uint32)
    weights[ord("a") : ord("z") + 1] = [pow(7, power, 32749) for power in range(6, 32)]
    weights[ord("A") : ord("Z") + 1] = weights[ord("a") : ord("z") + 1]
    weights[ord(":")] = 30011  # as good as a letter, since no number has one
    weights[ord("$")] = dollar = 1 << 23
    in_numbers = [currency + power for currency in ("", *_WORDS.split()) for power in ("", "e")]
    known = [int(weights[list(to_bytes(word))].sum()) for word in (*words, *in_numbers)]
    is_known = np.zeros(dollar + 1, dtype=bool)
    is_known[np.minimum([*known, dollar], dollar)] = True
    marked, by_pair = np.ones(len(cells), dtype=bool), np.add.outer(weights, weights)
    for rows in batches(len(cells)):
        batch = cells.matrix[rows]
        if 20 * np.count_nonzero(batch > ord("9")) > len(batch):  # a few are not worth sifting
            sums = by_pair.take(batch.view(np.uint16).T).sum(axis=0, dtype=np.uint32)
            marked[rows] = is_known.take(sums, mode="clip")
    return marked


def _read_packed(cells: Packed, shape: Shape, mark: str) -> Floats:
    """Read cells of one shape by the places of their digits, or else as strings."""
    example, (start, end) = cells[0], shape.digits
    written = example[start:end]
    if any(letter.isalnum() and letter not in "0123456789" for letter in written):
        return _read_alike(cells[:], shape, mark)
    columns = [len(to_bytes(example[:at])) for at in range(start, end) if example[at].isdigit()]
    places = sum(map(str.isdigit, written.partition(mark)[2])) + 2 * shape.is_percent
    numbers = read_decimals(cells.matrix, columns, places)
    numbers = 0.0 - numbers if shape.is_negative else numbers
    if (unsure := np.isnan(numbers)).any():
        numbers[unsure] = _read_alike(cells[unsure], shape, mark)
    return numbers


def _read_alike(cells: Objects, shape: Shape, mark: str) -> Floats:
    if not cells[0].strip("-0123456789").replace(".", "", mark == ".") and cells[0][-1] != "-":
        return np.asarray(cells.astype(float) + 0.0)  # Python's own spelling
    texts, (start, end) = cells.tolist(), shape.digits
    if (start, end) != (0, len(texts[0])):
        texts = [text[start:end] for text in texts]
    ending = "e-2\0" if shape.is_percent else "\0"  # dividing by 100 would round twice
    joined = ending.join(texts) + ending
    for separator in set(texts[0]) & set(_GAPS + ".,") - {mark}:
        joined = joined.replace(separator, "")
    numbers = np.fromiter(map(float, joined.replace(mark, ".").split("\0")[:-1]), float)
    return 0.0 - numbers if shape.is_negative else numbers
