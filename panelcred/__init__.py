"""Credibility and reserving for actuaries, built on mixed models."""

from panelcred import _moved
from panelcred.core import lazy as _lazy
from panelcred.core import version as _version

__version__ = _version.VERSION

# The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = _lazy.public_names(__name__)
_moved.register_old_modules()
