"""The correlation between the reserves of segments: reading it, and giving it to draws."""

from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, divide
from panelcred.core.errors import PanelcredError, check_number, plain, show, show_some

_TOLERANCE = 1e-8
_SEED = 0  # the order of the draws is fixed, so that a result can be made again


def read_correlation(correlation: Any, segments: pd.Index) -> Floats:
    """Accept one number for every pair, or a table labelled by segment, which may hold others."""
    if isinstance(correlation, pd.DataFrame):
        return _read_table(correlation, segments)
    if pd.api.types.is_list_like(correlation):
        raise _refusal(
            "correlation must be one number, or a DataFrame whose rows and columns are labelled "
            f"by the segments: {show_some(segments)}."
        )
    check_number("correlation", correlation)
    if abs(correlation) > 1:
        raise _refusal(f"correlation must be from -1 to 1, as in 0.25, not {show(correlation)}.")
    n = len(segments)
    if correlation * (n - 1) < -1 - _TOLERANCE:
        raise _refusal(
            f"{n:,} segments cannot all have a correlation of {correlation:g} with each other. "
            f"The lowest possible is {-1 / (n - 1):.3g}."
        )
    return np.where(np.eye(n, dtype=bool), 1.0, float(correlation))


def _read_table(table: pd.DataFrame, segments: pd.Index) -> Floats:
    rows = _positions(table.index, segments, "row")
    columns = _positions(table.columns, segments, "column")
    matrix: Floats = table.iloc[rows, columns].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    faults = {
        "is not a number from -1 to 1. Give every pair, with 0.25 for 25%": ~(
            abs(matrix) <= 1 + _TOLERANCE
        ),
        "must be 1": np.diag(abs(matrix.diagonal() - 1) > _TOLERANCE),
        "differs from its mirror image. Make the table symmetric": (
            abs(matrix - matrix.T) > _TOLERANCE
        ),
    }
    for fault, marks in faults.items():
        for row, column in np.argwhere(marks)[:1]:
            raise _refusal(
                f"The correlation of {show(segments[row])} with {show(segments[column])} {fault}."
            )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_TOLERANCE * len(matrix):
        involved = segments[np.sort(np.argsort(-abs(vectors[:, 0]))[:3])]
        raise _refusal(
            "These correlations cannot all hold at once: the matrix has the negative eigenvalue "
            f"{values[0]:.3g}. Look first at those between {show_some(involved)}."
        )
    return matrix


def _positions(labels: pd.Index, segments: pd.Index, axis: str) -> list[int]:
    """Find the segments by their spelling, since a file's header gives numbers as text."""
    names = pd.Index(map(plain, labels))
    if names.has_duplicates:
        twice = show(labels[names.duplicated()][0])
        raise _refusal(f"The correlation table has more than one {axis} for {twice}. Keep one.")
    found = names.get_indexer(pd.Index(map(plain, segments)))
    if (found < 0).any():
        raise _refusal(
            f"The correlation table has no {axis} for {show_some(segments[found < 0])}. Its "
            f"{axis}s are {show_some(labels)}. Label rows and columns by segment."
        )
    return list(found)


def _refusal(text: str) -> PanelcredError:
    return PanelcredError(text, setting="correlation")


def of_draws(errors: Floats) -> Floats:
    """Return the correlation of errors by segment and draw, taken about zero."""
    scaled = divide(errors, np.linalg.norm(errors, axis=1, keepdims=True), 0.0)
    return np.where(np.eye(len(errors), dtype=bool), 1.0, scaled @ scaled.T)


def reordered(draws: Floats, correlation: Floats) -> Floats:
    """Rank each segment's draws as correlated normal scores rank (Iman and Conover 1982)."""
    scores = np.random.default_rng(_SEED).standard_normal(draws.shape)
    if draws.shape[1] > 2 * len(draws):  # there are enough to take out their chance correlation
        scores = np.linalg.solve(np.linalg.cholesky(np.cov(scores)), scores)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.where(values > _TOLERANCE, values, 0.0))) @ vectors.T
    ordered = np.empty_like(draws)
    np.put_along_axis(ordered, np.argsort(root @ scores, axis=1), np.sort(draws, axis=1), axis=1)
    return ordered


def skewness_of_sum(se: Floats, skewness: Floats, correlation: Floats) -> float:
    """Take each segment as a Z + b (Z² - 1), with correlated normal Z (Fleishman 1978)."""
    curved = np.sqrt(2) * np.sin(np.arcsin(skewness / np.sqrt(8)) / 3)
    a, b = se * np.sqrt(1 - 2 * curved**2), se * curved
    pulled, mixed = correlation @ a, b[:, None] * correlation
    square = mixed @ mixed
    variance = a @ pulled + 2 * square.trace()
    third = 6 * b @ pulled**2 + 8 * (square * mixed.T).sum()
    return float(divide(third, max(variance, 0) ** 1.5, 0.0))


def contributions(se: Floats, correlation: Floats) -> Floats:
    """Split the total's error by each segment's covariance with it. Segments are the first axis."""
    covariances = se * (correlation @ se)
    return divide(covariances, np.sqrt(np.maximum(covariances.sum(axis=0), 0)), 0.0)
