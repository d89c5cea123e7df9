"""Between Python values and the JSON that stands for them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from panelcred.core.errors import PanelcredError, show
from panelcred.core.storage import scalars, tables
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


def encode(value: object, kinds: Kinds, place: str) -> Any:
    """Give the JSON for a value. What cannot be stored is refused, with its `place`."""
    try:
        return _encode(value, kinds, place)
    except PanelcredError as error:
        if error.kind != "not_storable":
            raise
        raise PanelcredError(f"{place[1:]} has {error}", kind="part_not_storable") from None


def _encode(value: object, kinds: Kinds, place: str) -> Any:
    def part(held: object, step: str = "") -> Any:
        return encode(held, kinds, place + step)

    if (found := scalars.write_scalar(value)) is not NotImplemented:
        return found
    if (found := tables.write_table(value, part)) is not NotImplemented:
        return found
    match value:
        case Encoded():
            return value.json
        case list() | tuple():
            items = [part(one, f"[{at}]") for at, one in enumerate(value)]
            return items if isinstance(value, list) else {"type": "tuple", "items": items}
        case range():
            return {"type": "tuple", "items": list(value)}
        case set() | frozenset():
            return {"type": "set", "items": sorted(map(part, value), key=repr)}
        case Mapping() if "type" not in value and all(type(key) is str for key in value):
            return {key: part(held, f".{key}") for key, held in value.items()}
        case Mapping():
            pairs = [[part(key), part(held, f"[{show(key)}]")] for key, held in value.items()]
            return {"type": "mapping", "items": pairs}
    return encode_object(value, kinds, place)


def encode_object(value: object, kinds: Kinds, place: str = "") -> dict[str, Any]:
    """Give the JSON for one of panelcred's own objects."""
    name, fields = kinds.write(value)
    if not place and name.islower():
        raise scalars.unsupported(
            f"a lone {type(value).__name__}", "Save the estimator that has it."
        )
    parts = {key: encode(held, kinds, f"{place}.{key}") for key, held in fields.items()}
    return {"type": name, **parts}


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
