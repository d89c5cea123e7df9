"""Declares how each part of a reserving result is stored, so that one line writes and reads it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from panelcred.core.storage.fields import Field
from panelcred.storage.reserving.loaded import lacking
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet


@dataclass
class Scope:
    """What the parts of one result share.

    Attributes
    ----------
    known : dict
        The triangles and sets that the file has given already, by the names that stand for them.
    common : dict
        The result's own triangle, arrays and answers, which a part need not repeat.
    lengths : dict
        The length of each axis: the triangle's, and any other as the file first gave it.
    """

    known: dict[str, Triangle | TriangleSet] = field(default_factory=dict)
    common: dict[str, Any] = field(default_factory=dict)
    lengths: dict[str, int] = field(default_factory=dict)

    def within(self) -> Scope:
        """Give the scope of a fit inside this one."""
        return Scope(dict(self.known))

    def lay_out(self, triangle: Triangle) -> None:
        """Take the axes from the result's triangle."""
        segments, origins, devs = triangle.shape
        self.common["triangle"] = triangle
        self.lengths = {"segment": segments, "origin": origins, "dev": devs, "step": devs - 1}
        self.lengths |= {"dev+1": devs + 1, "2": 2, "3": 3, "4": 4, "9": 9}

    def apart(self, **lengths: int) -> Scope:
        """Give the scope of a part whose further axes are its own."""
        return replace(self, lengths=self.lengths | lengths)


class Part(Protocol):
    """One way to store a value."""

    def write(self, value: Any, scope: Scope) -> object:
        """Give what the file holds."""

    def read(self, stored: Field, scope: Scope) -> Any:
        """Check that, and give the value."""


@dataclass(frozen=True)
class Plain:
    """A value that is stored as it is."""

    reader: Callable[[Field], object]

    def write(self, value: Any, scope: Scope) -> object:
        """Give the value."""
        return value

    def read(self, stored: Field, scope: Scope) -> Any:
        """Read the value."""
        return self.reader(stored)


TEXT, FLAG = Plain(Field.text), Plain(Field.flag)
NUMBER, COUNT = Plain(Field.number), Plain(Field.integer)


@dataclass(frozen=True)
class Array:
    """An array, or with `or_single` one value for all.

    Axes of one name have one length, unless the name is "any". With "?" after its name, an axis
    may have one place that serves for all. `holds` is one of `_HELD`, and whole numbers may be
    positions `along` an axis.
    The file has only the name `usually` if the array equals that one of `Scope.common`.
    """

    axes: str
    holds: str = "numbers"
    or_single: bool = False
    usually: str | None = None
    along: str | None = None

    def write(self, value: Any, scope: Scope) -> object:
        """Give the array, or the name of its equal."""
        usual = scope.common.get(self.usually or "")
        if usual is not None and np.array_equal(value, usual, equal_nan=self.holds == "numbers"):
            return self.usually
        if np.ndim(value) == 0:
            return value
        axes = zip(self.axes.split(), value.shape, strict=True)
        full = [scope.lengths.get(axis, 1) if length == 1 else length for axis, length in axes]
        return np.broadcast_to(value, full)

    def read(self, stored: Field, scope: Scope) -> Any:
        """Check the array's kind and shape."""
        if self.usually and stored.raw == self.usually:
            stored.check(scope.common[self.usually] is not None, "names what the file lacks")
            return scope.common[self.usually]
        values = stored.value()
        if self.or_single and type(values) in (int, float):
            return values
        stored.check(isinstance(values, np.ndarray), "must be an array")
        stored.check(values.dtype.kind in _HELD[self.holds], f"must hold {self.holds}")
        axes = self.axes.split()
        fits = values.ndim == len(axes) and all(
            axis == "any"
            or (length == 1 and axis.endswith("?"))
            or length == scope.lengths.setdefault(axis.rstrip("?"), length)
            for axis, length in zip(axes, values.shape, strict=True)
        )
        wanted = ", ".join(axes).replace("?", "")
        stored.check(fits, f"must be by {wanted}, but has the shape {values.shape}")
        if self.along:
            stored.ints(*values.shape, within=range(scope.lengths[self.along]))
        return values.astype(str) if self.holds == "text" else values


_HELD = {"numbers": "fi", "whole numbers": "i", "true and false": "b", "text": "O"}


def marks(axes: str, **more: Any) -> Array:
    """Declare an array of true and false."""
    return Array(axes, "true and false", **more)


def counts(axes: str, along: str | None = None) -> Array:
    """Declare an array of whole numbers."""
    return Array(axes, "whole numbers", along=along)


@dataclass(frozen=True)
class Squeezed:
    """An array of which only one place on the second axis is used. The file drops that axis."""

    part: Array

    def write(self, value: Any, scope: Scope) -> object:
        """Give the last place."""
        return value[:, -1]

    def read(self, stored: Field, scope: Scope) -> Any:
        """Put the axis back, with that one place."""
        return self.part.read(stored, scope)[:, None]


@dataclass(frozen=True)
class Maybe:
    """A part that may be null."""

    part: Part

    def write(self, value: Any, scope: Scope) -> object:
        """Give the part, or None."""
        return None if value is None else self.part.write(value, scope)

    def read(self, stored: Field, scope: Scope) -> Any:
        """Read the part, or None."""
        return stored.optional(lambda one: self.part.read(one, scope))


@dataclass(frozen=True)
class Listed:
    """A tuple of parts."""

    part: Part

    def write(self, value: Any, scope: Scope) -> object:
        """Give a list."""
        return [self.part.write(one, scope) for one in value]

    def read(self, stored: Field, scope: Scope) -> Any:
        """Read a tuple."""
        return tuple(self.part.read(one, scope.apart()) for one in stored.items())


@dataclass(frozen=True)
class Named:
    """A dict of parts, which has at least the `needed` names."""

    part: Part
    needed: tuple[str, ...] = ()

    def write(self, value: Any, scope: Scope) -> object:
        """Give a mapping."""
        return {name: self.part.write(one, scope) for name, one in value.items()}

    def read(self, stored: Field, scope: Scope) -> Any:
        """Read a dict."""
        for name in self.needed:
            stored.check(name in stored, f"lacks {name!r}")
        return {name: self.part.read(one, scope) for name, one in stored.entries().items()}


@dataclass(frozen=True)
class Data:
    """A triangle or a set. It is written once, and after that the file refers to it by name."""

    cls: type[Triangle | TriangleSet]
    name: str

    def write(self, value: Any, scope: Scope) -> object:
        """Give the data, or the name under which the file has it."""
        name = next((name for name, one in scope.known.items() if one is value), None)
        self._make_known(value, scope)
        return name or value

    def read(self, stored: Field, scope: Scope) -> Any:
        """Read the data, or look its name up."""
        value = scope.known.get(stored.raw) if type(stored.raw) is str else stored.value()
        stored.check(isinstance(value, self.cls), f"must be a {self.cls.__name__}, or name one")
        self._make_known(value, scope)
        return value

    def _make_known(self, value: Any, scope: Scope) -> None:
        if isinstance(value, TriangleSet):
            scope.known |= {f"{self.name}.{name}": value[name] for name in value.names}
        scope.known[self.name] = value


# By the name in the file, which never changes: the part, and its attribute if that name differs.
Layout = Mapping[str, Part | tuple[Part, str]]


def entries(layout: Layout) -> list[tuple[str, Part, str]]:
    """List a layout: each name in the file, its part, and its attribute."""
    return [
        (name, *(entry if isinstance(entry, tuple) else (entry, name)))
        for name, entry in layout.items()
    ]


def write_parts(layout: Layout, owner: object, scope: Scope) -> dict[str, object]:
    """Give an object's parts by their names in the file."""
    return {
        name: part.write(getattr(owner, attribute), scope)
        for name, part, attribute in entries(layout)
    }


def read_parts(layout: Layout, stored: Field, scope: Scope) -> dict[str, Any]:
    """Give an object's parts by the names of its attributes."""
    return {attribute: part.read(stored[name], scope) for name, part, attribute in entries(layout)}


@dataclass(frozen=True)
class Record:
    """An object, by those of its attributes that a loaded result uses. Using another is refused.

    `derive` gives further attributes from those that were read, and raises if they do not agree.
    """

    cls: Any
    layout: Layout
    derive: Callable[[dict[str, Any], Scope], dict[str, Any]] | None = None

    def write(self, value: Any, scope: Scope) -> object:
        """Give the parts."""
        return write_parts(self.layout, value, scope)

    def read(self, stored: Field, scope: Scope) -> Any:
        """Build the object."""
        values = read_parts(self.layout, stored, scope)
        with stored.blamed():
            values |= self.derive(values, scope) if self.derive else {}
            return self.cls(**lacking(self.cls) | values)

    def extended(self, **more: Part) -> Record:
        """Add parts to the layout."""
        return replace(self, layout={**self.layout, **more})
