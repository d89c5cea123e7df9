"""The Cholesky factor of a sparse matrix whose pattern stays while its values change."""

from panelcred.core import lazy

__getattr__, __dir__, __all__ = lazy.public_names(__name__, is_internal=True)
