"""Reserves from a generalised linear model of the increments."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__)
