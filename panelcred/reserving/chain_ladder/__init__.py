"""The chain ladder, and the choice of its development factors and tail."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__)
