"""The London chain: a line with an intercept from each age to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, divide, times, without_residue
from panelcred.reserving.base.emergence.outlook import Response
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.projection import (
    as_triangle,
    early_end,
    project,
    with_tail_column,
    within_data,
)
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.chain_ladder.development import cumulative_factors
from panelcred.reserving.classical.lines import Lines, fit_lines
from panelcred.triangle.triangle import Triangle

_MARGIN = 1e-9  # of an amount, so that rounding error draws no remark


def carry(known: Floats, cells: Bools, intercepts: Floats, slopes: Floats) -> Floats:
    """Work out each marked cell from the one before it."""
    carried = known.copy()
    for step in range(slopes.shape[1]):
        later = intercepts[:, step, None] + times(carried[..., step], slopes[:, step, None])
        np.copyto(carried[..., step + 1], later, where=cells[..., step + 1])
    return carried


@dataclass(frozen=True, eq=False, repr=False)
class LondonChainResult(ReserveResult):
    """Reserves from a line for each step. :meth:`fit_check` rolls each first value forward."""

    _intercepts: Floats
    _slopes: Floats
    _pairs: Ints

    @property
    def lines(self) -> pd.DataFrame:
        """Each step's ``intercept`` and ``slope``, and the number of ``pairs`` behind them."""
        columns = {"intercept": self._intercepts, "slope": self._slopes, "pairs": self._pairs}
        return self._axes.along(self._axes.links, columns)

    def _response(self) -> Response:
        slopes = cumulative_factors(with_tail_column(with_tail_column(self._slopes, 1.0), 1.0))
        return Response("multiplies a surprise by the later slopes", slopes=slopes[:, None])

    def _fitted_increments(self) -> Floats:
        known = self.triangle.arrays.cumulative
        after_first = np.zeros(known.shape, dtype=bool)
        after_first[..., 1:] = np.logical_or.accumulate(~np.isnan(known[..., :-1]), axis=2)
        return np.diff(carry(known, after_first, self._intercepts, self._slopes), prepend=0.0)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Lines from each age to the next": self.lines}


@dataclass(frozen=True, eq=False, repr=False)
class LondonChain(ReserveEstimator):
    r"""Carry each origin forward by a least-squares line with an intercept.

    A step with one pair, or whose earlier values are all alike, has no intercept.

    Notes
    -----
    .. math:: C_{i,j+1} \approx a_j + c_j C_{ij}

    as in Sotona (2007). With every :math:`a_j = 0` this is ``ChainLadder(average="regression")``.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [10, 20, 30], 2: [25, 45, None]}, index=[2021, 2022, 2023])
    >>> LondonChain().fit(pc.Triangle.from_wide(table, cumulative=True)).lines
              intercept  slope  pairs
    from dev
    1               5.0    2.0      2
    """

    def fit(self, data: Triangle) -> LondonChainResult:
        """Estimate the reserves of a triangle, or of each segment of a book."""
        triangle = as_triangle(data)
        known, within = triangle.arrays.cumulative, within_data(triangle)
        lines = fit_lines(known[..., :-1], known[..., 1:])
        is_free = ~np.isnan(lines.slope)
        slopes = np.where(is_free, lines.slope, divide(lines.mean_y, lines.mean_x))
        slopes = np.where(within[:, 1:], slopes, 1.0)
        at_zero = without_residue(lines.mean_y - slopes * lines.mean_x, abs(lines.mean_y))
        intercepts = np.where(is_free, at_zero, 0.0)
        carried = carry(known, triangle.arrays.future_and_tail, intercepts, slopes)
        future = triangle.arrays.future_and_tail[..., 1:-1] & within[:, None, 1:]
        remarks = [
            *_line_remarks(known, lines, slopes, np.where(future, carried[..., :-1], np.nan)),
            *_projection_remarks(triangle, carried, future),
            early_end(within),
        ]
        facts = {"Lines": "least squares, with no intercept where one pair is left", "Tail": "none"}
        cumulative = np.concatenate([carried, carried[..., -1:]], axis=2)
        projection = project(triangle, "London chain", facts, cumulative, remarks=remarks)
        return LondonChainResult(projection, intercepts, slopes, lines.points)


def _line_remarks(known: Floats, lines: Lines, slopes: Floats, starts: Floats) -> list[Remark]:
    """Remark on the lines in use. `starts` holds the values that they carry, and else NaN."""
    paired = np.where(np.isnan(known[..., 1:]), np.nan, known[..., :-1])
    needed, is_free = ~np.isnan(starts).all(axis=1), ~np.isnan(lines.slope)
    # A step needs no slope if it only carries zeros forward, and its known pairs end at zero.
    moves = (abs(starts) > 0).any(axis=1) | (needed & (abs(lines.mean_y) > 0))
    undefined = np.isnan(slopes) & moves
    low, high = (end.reduce(paired, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    reach = (high - low) * (1 + _MARGIN)
    remedy = f"Use {spelling.method('ChainLadder')} with {spelling.keyword('factors')}."
    return [
        Remark(
            f"The value at {{}} is zero, which leaves its step with no slope. {remedy}",
            (paired == 0) & undefined[:, None],
            "cell",
            "no reserve",
        ),
        Remark(f"No pair of values is known for {{}}. {remedy}", undefined, "step", "no reserve"),
        Remark(
            "The line for {} passes through its only two pairs, noise and all.",
            needed & is_free & (lines.points == 2),
            "step",
        ),
        Remark(
            "The line for {} has no intercept, because its earlier values are all alike.",
            needed & ~is_free & (lines.points > 1) & ~np.isnan(slopes),
            "step",
        ),
        Remark(
            "The slope for {} is negative, so more to date means less later. Compare with "
            f"{spelling.method('ChainLadder')}.",
            needed & (slopes < -_MARGIN),
            "step",
        ),
        Remark(
            "The line is carried far at {}: it is read outside its own earlier values by more "
            f"than their whole range. Compare with {spelling.method('ChainLadder')}.",
            is_free[:, None] & ((starts < low - reach) | (starts > high + reach)),
            "link",
        ),
    ]


def _projection_remarks(triangle: Triangle, carried: Floats, future: Bools) -> list[Remark]:
    falls = carried[..., 1:] < carried[..., :-1] - _MARGIN * abs(carried[..., :-1])
    has_fallen = (np.diff(triangle.arrays.cumulative) < 0).any(axis=1, keepdims=True)
    return [
        Remark(
            "The projection falls at {}, though no known value does at that step.",
            future & falls & ~has_fallen,
            "link",
        ),
        Remark(
            "The latest value of {} is zero, so its reserve comes from the intercepts, even if "
            "no business was written.",
            (triangle.arrays.latest == 0) & (carried[..., -1] != 0),
            "origin",
        ),
    ]
