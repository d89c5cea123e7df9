"""Credibility and reserving for actuaries, built on mixed models."""

from panelcred import _moved
from panelcred.core import lazy as _lazy

__version__ = "0.1.0"

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = _lazy.public_names(__name__)
_moved.register_old_modules()
