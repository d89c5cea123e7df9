"""Linear models with several groupings, nested or crossed."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__, is_internal=True)
