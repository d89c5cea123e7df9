"""Mack's errors and tests for the chain ladder."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__)
