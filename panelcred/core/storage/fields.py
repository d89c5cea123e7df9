"""One part of a saved file, with checked ways to read it. Every error names its place."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.errors import PanelcredError

T = TypeVar("T")
Shape = Sequence[int | None]  # None stands for any length

_LONGEST_QUOTE = 60


class FileFault(PanelcredError):  # noqa: N818
    """An error that names its place in the file already."""


@dataclass(frozen=True)
class Reading:
    """What all parts of one file share: how values are decoded, and whether it is trusted."""

    decode: Callable[[Field], Any]
    trusted: bool


class Field:
    """Parsed JSON at one `place`. ``field["name"]`` gives a part, and the methods give values.

    A name that the reader never asks for is refused as unknown, since it may move a number.
    """

    def __init__(self, raw: Any, place: str, reading: Reading) -> None:
        self.raw, self.place, self.reading = raw, place, reading
        self._asked: dict[str, Field] = {}
        self._listed: list[Field] = []

    def fault(self, problem: str) -> FileFault:
        """Make the error to raise. `problem` follows the place, as in ``"is negative"``."""
        return FileFault(f"{self.place} {problem.removesuffix('.')}.", kind="bad_content")

    def check(self, holds: object, problem: str) -> None:
        """Refuse this field unless something holds."""
        if not holds:
            raise self.fault(problem)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Lay on this field whatever goes wrong in building an object from it."""
        try:
            yield
        except FileFault:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            raise self.fault(f"is not valid: {error}") from error

    def __contains__(self, name: str) -> bool:
        return name in self._plain(dict, "an object")

    def __getitem__(self, name: str) -> Field:
        if name not in self._asked:
            self.check(name in self, f"lacks {name!r}")
            self._asked[name] = Field(self.raw[name], f"{self.place}.{name}", self.reading)
        return self._asked[name]

    def optional(self, read: Callable[[Field], T]) -> T | None:
        """Read a field that may be null, as in ``field.optional(Field.text)``."""
        return None if self.raw is None else read(self)

    def items(self) -> list[Field]:
        """Give the members of a list."""
        members = enumerate(self._plain(list, "a list"))
        self._listed = [Field(one, f"{self.place}[{at}]", self.reading) for at, one in members]
        return self._listed

    def entries(self) -> dict[Any, Field]:
        """Give the members of a mapping by their keys, whether or not those are text."""
        if "type" not in self:
            return {name: self[name] for name in self.raw}
        self["type"].choice("mapping")
        pairs = [pair.items() for pair in self["items"].items()]
        self.check(all(len(pair) == 2 for pair in pairs), "must list pairs of key and value")
        found = {key.label(): value for key, value in pairs}
        self.check(len(found) == len(pairs), "repeats a key")
        return found

    def refuse_unread(self) -> None:
        """Refuse the names that were never asked for, here and in the parts that were read."""
        if self._asked and (unknown := [name for name in self.raw if name not in self._asked]):
            raise self.fault(f"has the unknown field {quote(unknown[0])}")
        for part in (*self._asked.values(), *self._listed):
            part.refuse_unread()
        self._asked, self._listed = {}, []

    def value(self) -> Any:
        """Read whatever the field holds."""
        return self.reading.decode(self)

    def instance(self, cls: type[T]) -> T:
        """Read an object of one class, such as a ``Triangle`` or a ``Summary``."""
        found = self.value()
        if not isinstance(found, cls):
            raise self.fault(f"must be of the type {cls.__name__}, not {type(found).__name__}")
        return found

    def label(self) -> Any:
        """Read something that can name a row or a column."""
        found = self.value()
        with self.blamed():
            hash(found)
        return found

    def text(self) -> str:
        """Read text, which may be a `Note`."""
        return self.instance(str)

    def texts(self) -> tuple[str, ...]:
        """Read a list of texts or notes."""
        return tuple(one.text() for one in self.items())

    def flag(self) -> bool:
        """Read true or false."""
        return self._plain(bool, "true or false")

    def integer(self, least: int = 0, most: int = 2**63 - 1) -> int:
        """Read a whole number within bounds."""
        found = self._plain(int, "a whole number")
        self.check(least <= found <= most, f"must be from {least:,} to {most:,}")
        return found

    def number(self) -> float:
        """Read a number, which may be NaN or infinite."""
        found = self.value()
        self.check(type(found) in (int, float), f"must be a number, not {quote(self.raw)}")
        with self.blamed():
            return float(found)

    def choice(self, *choices: T) -> T:
        """Read one of some plain values."""
        for one in choices:
            if type(one) is type(self.raw) and one == self.raw:
                return one
        raise self.fault(f"must be {' or '.join(map(quote, choices))}, not {quote(self.raw)}")

    def floats(self, *shape: int | None) -> Floats:
        """Read an array of floats of some shape, in which None stands for any length."""
        return self._array("f", "floats", shape)

    def bools(self, *shape: int | None) -> Bools:
        """Read an array of true and false."""
        return self._array("b", "true and false", shape)

    def ints(self, *shape: int | None, within: range | None = None) -> Ints:
        """Read an array of whole numbers, such as positions `within` a list."""
        found: Ints = self._array("iu", "whole numbers", shape)
        if within is not None and found.size:
            inside = within.start <= found.min() and found.max() < within.stop
            self.check(inside, f"must hold numbers from {within.start} to {within.stop - 1}")
        return found

    def index(self) -> pd.Index:
        """Read the labels of an axis."""
        return self.instance(pd.Index)

    def series(self) -> pd.Series:
        """Read a Series."""
        return self.instance(pd.Series)

    def table(self, *needed: str) -> pd.DataFrame:
        """Read a DataFrame that has at least some columns."""
        found = self.instance(pd.DataFrame)
        for name in needed:
            self.check(name in found.columns, f"lacks the column {name!r}")
        return found

    def formula(self) -> str:
        """Read a formula, or one factor of one. Unless the file is trusted, it must be harmless."""
        self._vouch_for(text := self._plain(str, "text"))
        return text

    def expression(self) -> str:
        """Read a column's name or an expression in columns, such as a response, likewise."""
        if not re.fullmatch(r"[\w %$£€#&/+-]*", text := self._plain(str, "text")):
            self._vouch_for(f"I({text})")
        return text

    def _vouch_for(self, formula: str) -> None:
        from panelcred.core.formulas.trust import untrusted_part

        if not self.reading.trusted and (part := untrusted_part(formula)):
            raise FileFault(
                f"the formula at {self.place} has {part}. Using it could run any code. If you "
                f"trust whoever made the file, load it with {spelling.argument('trusted', True)}.",
                kind="untrusted_formula",
                setting="trusted",
                remedies=[{"trusted": True}],
            )

    def _plain(self, cls: type[T], wanted: str) -> T:
        if type(self.raw) is not cls:
            raise self.fault(f"must be {wanted}, not {quote(self.raw)}")
        return self.raw

    def _array(self, kinds: str, wanted: str, shape: Shape) -> np.ndarray[Any, Any]:
        found = self.instance(np.ndarray)
        self.check(found.dtype.kind in kinds, f"must hold {wanted}")
        fits = found.ndim == len(shape) and all(
            length in (None, actual) for length, actual in zip(shape, found.shape, strict=True)
        )
        spelled = ", ".join("any" if length is None else str(length) for length in shape)
        self.check(fits, f"must have the shape ({spelled}), not {found.shape}")
        return found


def quote(raw: object) -> str:
    """Show a little of some parsed JSON."""
    if isinstance(raw, list | dict):
        return "a list" if isinstance(raw, list) else "an object"
    text = repr(raw) if isinstance(raw, str) else json.dumps(raw)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."
