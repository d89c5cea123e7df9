"""Past and future inflation, as an adjustment to any reserving method."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__)
