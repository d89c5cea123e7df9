"""Reserves from exposure and an expected loss ratio."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__)
