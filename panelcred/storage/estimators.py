"""Estimators, and the small classes that serve as their settings."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from panelcred.core.storage.fields import Field, quote

# Settings added since version 1 of the format, by class, each with the value that keeps the
# behaviour from before it. A file must give every other setting, so no default is ever used.
ADDED_SETTINGS: dict[str, dict[str, object]] = {}


def _names(cls: Any) -> list[str]:
    return [one.name for one in sorted(fields(cls), key=lambda one: bool(one.kw_only)) if one.init]


def _reader(cls: type, name: str) -> Callable[[Field], object]:
    """Choose how a setting is read. One that a fit evaluates must be checked first."""
    if name == "response" and not hasattr(cls, "formula"):  # a formula quotes it as a column
        return Field.expression
    return Field.formula if name == "formula" else Field.value


def write(estimator: object) -> dict[str, object]:
    """Give every setting, whether or not it is at its default."""
    return {"settings": {name: getattr(estimator, name) for name in _names(estimator)}}


def read(cls: type, field: Field) -> object:
    """Build an estimator, which checks its settings as it would a user's."""
    stored, names = field["settings"], _names(cls)
    for name in stored.entries():
        stored.check(name in names, f"has {quote(name)}, which is no setting of {cls.__name__}")
    settings = dict(ADDED_SETTINGS.get(cls.__name__, {}))
    for name in names:
        if name in stored or name not in settings:
            settings[name] = _reader(cls, name)(stored[name])
    return cls(**settings)
