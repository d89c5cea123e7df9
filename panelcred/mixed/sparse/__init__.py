"""The Cholesky factor of a sparse matrix whose pattern stays while its values change."""

from panelcred.mixed.sparse.elimination import Elimination
from panelcred.mixed.sparse.factor import Factor

__all__ = ["Elimination", "Factor"]
