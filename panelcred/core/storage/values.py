"""Between Python values and the JSON that stands for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from panelcred.core.errors import PanelcredError, show
from panelcred.core.progress import tick
from panelcred.core.storage import scalars, tables
from panelcred.core.storage.document import check_values
from panelcred.core.storage.fields import Field, Reading


class Kinds(Protocol):
    """Stores the objects of panelcred, which this layer does not know."""

    def write(self, value: object) -> tuple[str, Mapping[str, object]]:
        """Give an object's public type and its fields, or refuse it."""

    def read(self, field: Field) -> object:
        """Build the object that a field's type names, or refuse it."""


@dataclass(frozen=True)
class Encoded:
    """JSON that a writer has made itself, to be written as it is."""

    json: object
    size: int  # the number of values in it


class Encoder:
    """Makes the JSON of one file. What cannot be stored is refused, with its place."""

    def __init__(self, kinds: Kinds) -> None:
        self._kinds, self._size = kinds, 0

    def whole(self, value: object) -> dict[str, Any]:
        """Encode the object that a file is for, which must be one of panelcred's own."""
        content = self._object(value, "")
        if content["type"].islower():
            what = f"a lone {type(value).__name__}"
            raise scalars.unsupported(what, "Save the estimator that has it.")
        return content

    def part(self, value: object, place: str = "") -> Any:
        """Encode any value."""
        try:
            return self._value(value, place)
        except PanelcredError as error:
            if error.kind != "not_storable":
                raise
            raise PanelcredError(f"{place[1:]} has {error}", kind="part_not_storable") from None

    def _object(self, value: object, place: str) -> dict[str, Any]:
        name, fields = self._kinds.write(value)
        parts = {key: self.part(held, f"{place}.{key}") for key, held in fields.items()}
        return {"type": name, **parts}

    def _value(self, value: object, place: str) -> Any:
        def part(held: object, step: str = "") -> Any:
            return self.part(held, place + step)

        if (found := scalars.write_scalar(value)) is not NotImplemented:
            return found
        if isinstance(value, Encoded | np.ndarray | pd.Index | pd.Series | pd.DataFrame):
            self._size += value.size
            check_values(self._size)  # before the memory is taken
            tick()
        if (found := tables.write_table(value, part)) is not NotImplemented:
            return found
        match value:
            case Encoded():
                return value.json
            case list() | tuple() | range():
                items = [part(one, f"[{at}]") for at, one in enumerate(value)]
                return items if isinstance(value, list) else {"type": "tuple", "items": items}
            case set() | frozenset():
                return {"type": "set", "items": sorted(map(part, value), key=repr)}
            case Mapping() if "type" not in value and all(type(key) is str for key in value):
                return {key: part(held, f".{key}") for key, held in value.items()}
            case Mapping():
                pairs = [[part(key), part(held, f"[{show(key)}]")] for key, held in value.items()]
                return {"type": "mapping", "items": pairs}
        return self._object(value, place)


def _read_mapping(field: Field) -> dict[Any, Any]:
    return {key: held.value() for key, held in field.entries().items()}


_READERS: dict[str, Callable[[Field], object]] = {
    **scalars.READERS,
    **tables.READERS,
    "tuple": lambda field: tuple(one.value() for one in field["items"].items()),
    "set": lambda field: {one.label() for one in field["items"].items()},
    "mapping": _read_mapping,
}


def decode(content: object, kinds: Kinds, *, trusted: bool) -> Any:
    """Build the value that some parsed JSON stands for."""

    def read(field: Field) -> object:
        if type(field.raw) is list:
            return [one.value() for one in field.items()]
        if type(field.raw) is not dict:
            return field.raw
        if "type" not in field:
            return _read_mapping(field)
        with field.blamed():
            found = _READERS.get(field["type"].text(), kinds.read)(field)
        field.refuse_unread()
        return found

    return Field(content, "content", Reading(read, trusted)).value()
