"""The chain ladder with each step's link ratios trended down the origins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import check_number
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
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
from panelcred.reserving.chain_ladder.development import complete, roll_forward, shares_developed
from panelcred.reserving.classical.lines import Lines, fit_lines
from panelcred.triangle.triangle import Triangle

_MARGIN = 1e-9  # of a factor, so that rounding error draws no remark


@dataclass(frozen=True, eq=False, repr=False)
class TrendedResult(ReserveResult):
    """Reserves from trended link ratios. :meth:`fit_check` rolls each first value forward."""

    _lines: Lines
    _factors: Floats

    @property
    def trends(self) -> pd.DataFrame:
        """Each step's ``mean_ratio``, its ``yearly_change``, and the number of ``ratios``."""
        lines = self._lines
        columns = {"mean_ratio": lines.mean_y, "yearly_change": lines.slope, "ratios": lines.points}
        return self._axes.along(self._axes.links, columns)

    @property
    def link_ratios(self) -> pd.DataFrame:
        """The fitted ratio of every origin and step, laid out as ``triangle.link_ratios()``."""
        return self._axes.wide(self._factors[..., :-1], "link")

    def _response(self) -> Response:
        return MULTIPLIES

    def _developed(self) -> Floats:
        return shares_developed(self._factors)

    def _fitted_increments(self) -> Floats:
        return roll_forward(self.triangle, self._factors)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Trends in the link ratios": self.trends}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrendedChainLadder(ReserveEstimator):
    r"""Carry each origin forward by link ratios read from a straight line down the origins.

    Parameters
    ----------
    min_ratios : int
        The fewest ratios that a line is fitted to. A step with fewer takes their simple mean.

    Notes
    -----
    .. math:: C_{i,j+1} / C_{ij} \approx a_j + b_j i

    by unweighted least squares for each step :math:`j`, as in Sotona (2007).

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [100] * 4, 2: [150, 160, 170, None]}, index=range(2020, 2024))
    >>> fit = TrendedChainLadder().fit(pc.Triangle.from_wide(table, cumulative=True))
    >>> fit.to_frame()["ultimate"].round().tolist()
    [150.0, 160.0, 170.0, 180.0]
    """

    min_ratios: int = 3

    def __post_init__(self) -> None:
        check_number("min_ratios", self.min_ratios, at_least=2, whole=True)

    def fit(self, data: Triangle) -> TrendedResult:
        """Estimate the reserves of a triangle, or of each segment of a book."""
        triangle = as_triangle(data)
        known, grid = triangle.arrays.cumulative, triangle.arrays.grid
        ratios, years = divide(known[..., 1:], known[..., :-1]), grid.starts[:, None] / 12
        lines = fit_lines(years, ratios)
        is_trended = lines.points >= self.min_ratios
        lines = lines._replace(slope=np.where(is_trended, lines.slope, 0.0))
        within = within_data(triangle)
        factors = with_tail_column(np.where(within[:, None, 1:], lines.at(years), 1.0), 1.0)
        cumulative, (_, *on_zeros) = complete(triangle, factors)
        needed = (
            triangle.arrays.future_and_tail[..., 1:-1]
            & (abs(cumulative[..., :-2]) > 0)
            & within[:, None, 1:]
        )
        remarks = [
            *_ratio_remarks(known, ratios, np.asarray(needed.any(axis=1)), is_trended),
            *_trend_remarks(ratios, np.where(needed, factors[..., :-1], np.nan)),
            *on_zeros,
            early_end(within),
        ]
        facts = {
            "Link ratios": "a least-squares line down the origins, or the simple mean where there "
            f"are fewer than {self.min_ratios}",
            "Tail": "none",
        }
        projection = project(triangle, "Trended chain ladder", facts, cumulative, remarks=remarks)
        return TrendedResult(projection, lines, factors)


def _ratio_remarks(known: Floats, ratios: Floats, needed: Bools, is_trended: Bools) -> list[Remark]:
    from_zero = (known[..., :-1] == 0) & ~np.isnan(known[..., 1:])
    undefined = needed & np.isnan(ratios).all(axis=1)
    remedy = f"Use {spelling.method('ChainLadder')} with {spelling.keyword('factors')}."
    return [
        Remark(
            f"The value at {{}} is zero, which leaves its step with no link ratio. {remedy}",
            from_zero & undefined[:, None],
            "cell",
            "no reserve",
        ),
        Remark(f"No link ratio is known for {{}}. {remedy}", undefined, "step", "no reserve"),
        Remark(
            "There are too few ratios for a trend at {}, so their simple mean is used.",
            needed & ~is_trended,
            "step",
        ),
        Remark(
            "The link from zero at {} has no ratio, and is left out.",
            from_zero & (known[..., 1:] != 0),
            "link",
        ),
    ]


def _trend_remarks(ratios: Floats, used: Floats) -> list[Remark]:
    low, high = (end.reduce(ratios, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    reach = high - low + _MARGIN
    return [
        Remark(
            "The factor for {} is zero or negative, so the projection vanishes or changes "
            f"sign. Compare with {spelling.method('ChainLadder')}.",
            used <= 0,
            "link",
        ),
        Remark(
            "The trend is carried far at {}: the factor lies outside the known ratios by more "
            f"than their whole range. Compare with {spelling.method('ChainLadder')}.",
            (used < low - reach) | (used > high + reach),
            "link",
        ),
        Remark(
            "The trend takes the factor below 1 at {}, though no known ratio of that step is.",
            (used < 1 - _MARGIN) & (low >= 1),
            "link",
        ),
    ]
