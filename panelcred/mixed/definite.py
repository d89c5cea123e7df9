"""Keeps an estimated covariance positive definite, at a bounded cost in likelihood."""

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.mixed.likelihood import Surface
from panelcred.mixed.model import principal_axes

# The most that the deviance rises for each direction that is given variance.
DEVIANCE_COST = 1e-3


def off_boundary(likelihood: Surface, factor: Floats) -> Floats:
    """Give each direction of Λ with no variance a little, in a way that has no units.

    Over positive definite matrices, a likelihood that peaks on the boundary has no maximum, and a
    search of a Cholesky factor ends wherever its tolerance stops it. This picks such a point by
    rule. In principal axes, a variance v raises the log-determinant of V by at most v for each
    group, and the deviance's other terms do not rise.
    """
    basis, sizes = principal_axes(likelihood, factor)
    return basis * np.where(sizes > 0, sizes, np.sqrt(DEVIANCE_COST / likelihood.n_groups))
