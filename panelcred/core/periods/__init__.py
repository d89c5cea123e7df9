"""The one reader of years, their parts, dates and ages, for files and frames alike."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__, is_internal=True)
