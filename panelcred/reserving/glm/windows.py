"""The error of a log-linear model's forecast of some future cells, or of parts of them."""

import numpy as np

from panelcred.core.arrays import Bools, Floats, times


def window_variances(
    matrix: Floats, means: Floats, fitted: Bools, shares: Floats, power: float, are_weights: bool
) -> Floats:
    """Give one segment's mean squared errors at a dispersion of 1: by origin, and then in total.

    `matrix` is the design by origin, development and coefficient, and `fitted` marks the cells
    that the coefficients rest on. A share of a cell has that share of its process variance,
    while a weight, such as a discount factor, scales that by its square.
    """
    X = matrix[fitted]
    information = X.T @ (X * abs(means[fitted, None]) ** (2 - power))
    # Scaled to a unit diagonal, so that a small origin's coefficient is not taken as aliased.
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    covariance = np.linalg.pinv(information / np.outer(scale, scale), 1e-12, hermitian=True)
    process = times(shares**2 if are_weights else shares, abs(means) ** power).sum(axis=1)
    slopes = np.einsum("ij,ijk->ik", times(shares, means), matrix) / scale
    slopes = np.vstack([slopes, slopes.sum(axis=0)])
    parameter = ((slopes @ covariance) * slopes).sum(axis=1)
    return np.asarray(np.append(process, process.sum()) + parameter)
