"""Severity, cover, aggregate loss, ruin, bonus-malus and decisions."""

from panelcred.core import lazy as _lazy

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = _lazy.public_names(__name__)
