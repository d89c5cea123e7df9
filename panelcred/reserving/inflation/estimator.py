"""Past and future inflation, as an adjustment to any reserving method."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, times
from panelcred.core.contracts import settings_of
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.core.percentages import YEARLY_RATE, percentage_notes
from panelcred.reserving.base.cash_flows import count_periods
from panelcred.reserving.base.method import ReserveEstimator, check_method, inner_remarks
from panelcred.reserving.base.projection import (
    Projection,
    add_increments,
    as_triangle,
    project,
    summed,
)
from panelcred.reserving.base.remarks import Remark, on_settings
from panelcred.reserving.base.result import workings
from panelcred.reserving.inflation import prices
from panelcred.reserving.inflation.errors import inflated_errors
from panelcred.reserving.inflation.restating import prices_with_tail, restated
from panelcred.reserving.inflation.result import InflationAdjustedResult
from panelcred.triangle.triangle import Triangle, with_arrays


@dataclass(frozen=True, eq=False, repr=False)
class InflationAdjusted(ReserveEstimator):
    r"""Restate payments at the latest period's prices, fit a method, and inflate its projection.

    Parameters
    ----------
    method : reserving estimator
        Its own settings, such as factors, a tail, a loss ratio or a benchmark, are in real terms.
    past_inflation : float, or Series or mapping by calendar year
        Yearly rates. A year's rate carries prices from the year before to that year, evenly by
        month. Only years that have ended by the valuation are read.
    price_index : Series or mapping by year, quarter or month
        Price levels, instead of `past_inflation`. They are averaged over each development period.
    future_inflation : float, sequence, or Series or mapping by calendar year
        Yearly rates. A sequence counts years from the valuation. The last rate holds beyond.
    restate_exposure : bool
        Whether exposure is money, to be restated from the prices of its origin period. Pass False
        for a volume, such as vehicle years, or for premium that is already at the latest prices.

    Notes
    -----
    With price level :math:`P`, the method sees :math:`X_{ij} P_t / P_{i+j}`, and each increment
    that it projects is multiplied by :math:`P_{i+j} / P_t`. Each payment of a tail is inflated to
    its own period. Mack's errors are worked out again for the inflated sum, with the rates taken as
    certain. Other methods keep their errors by period, but that of a reserve only if future prices
    are flat.

    References
    ----------
    Faculty and Institute of Actuaries, Actuarial Mathematics II, chapter 8.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [100, 110], 2: [155, None]}, index=[2022, 2023])
    >>> triangle = pc.Triangle.from_wide(table, cumulative=True)
    >>> method = InflationAdjusted(pc.ChainLadder(), past_inflation=0.1, future_inflation=0.04)
    >>> fit = method.fit(triangle)
    >>> fit.totals[["reserve", "inflation"]].round(2)
           reserve  inflation
    total     57.2        2.2
    """

    max_cells = 12_000_000

    method: ReserveEstimator
    _: KW_ONLY
    past_inflation: Any = None
    price_index: Any = None
    future_inflation: Any
    restate_exposure: bool = True

    def __post_init__(self) -> None:
        check_method("method", self.method)
        check_choice("restate_exposure", self.restate_exposure, [True, False])
        if self.restate_exposure and getattr(self.method, "on_level", None) is not None:
            raise PanelcredError(
                "The method's on_level already brings premium to one level, so restating it for "
                "inflation would count its rise twice. Pass "
                f"{spelling.argument('restate_exposure', False)}.",
                setting="restate_exposure",
            )
        if (self.past_inflation is None) == (self.price_index is None):
            raise PanelcredError(
                "Give past inflation in one way: as rates with "
                f"{spelling.keyword('past_inflation')}, or as levels with "
                f"{spelling.keyword('price_index')}.",
                setting="past_inflation",
            )
        if self.price_index is None:
            object.__setattr__(
                self,
                "past_inflation",
                prices.read_rates(self.past_inflation, "past_inflation", in_order=False),
            )
        else:
            object.__setattr__(self, "price_index", prices.read_index(self.price_index))
        object.__setattr__(
            self,
            "future_inflation",
            prices.read_rates(self.future_inflation, "future_inflation", in_order=True),
        )

    def fit(self, data: Triangle) -> InflationAdjustedResult:
        """Estimate the reserves of a paid triangle, or of each segment of a book."""
        triangle = as_triangle(data)
        if self.price_index is None:
            past = prices.past_from_rates(self.past_inflation, triangle.arrays.grid)
        else:
            past = prices.past_from_index(self.price_index, triangle.arrays.grid)
        real = self.method.fit(restated(triangle, past, self.restate_exposure))
        inner, triangle = workings(real).projection, _padded_to(triangle, real.triangle)
        grid, increments = triangle.arrays.grid, inner.future_increments
        periods = count_periods(grid, inner.payout)
        levels = np.r_[past, prices.future_levels(self.future_inflation, grid, periods)]
        cells, payout = prices_with_tail(levels, grid, inner.payout)
        errors, on_errors = inflated_errors(real, cells)
        # Inflation is added to the inner projection, whose ultimate may be known even where its
        # increments are not.
        added = times(cells - 1, increments)
        cumulative = add_increments(triangle, added) + np.where(
            triangle.arrays.future_and_tail,
            inner.cumulative - real.triangle.arrays.latest[..., None],
            0.0,
        )
        projection = project(
            triangle,
            f"{inner.title}, adjusted for inflation",
            self._facts(inner),
            cumulative,
            {**errors, "inflation": summed(added.sum(axis=2), triangle)},
            [*inner_remarks(inner, triangle), *on_errors, *self._remarks(inner, levels, added)],
            payout,
        )
        return InflationAdjustedResult(projection, real, levels)

    def _facts(self, real: Projection) -> dict[str, str]:
        past = "an index" if self.past_inflation is None else prices.describe(self.past_inflation)
        facts = {
            "Inflation removed": f"{past}; the method and its settings are at the latest prices",
            "Inflation added": prices.describe(self.future_inflation),
        }
        if real.triangle.arrays.exposure is not None:
            facts["Exposure"] = (
                "restated from the prices of its origin" if self.restate_exposure else "as given"
            )
        inner = real.facts
        return facts | {f"{name}{', inner' * (name in facts)}": inner[name] for name in inner}

    def _remarks(self, real: Projection, levels: Floats, added: Floats) -> list[Remark]:
        triangle, grid = real.triangle, real.triangle.arrays.grid
        everywhere = np.full(triangle.shape[0], (levels != 1).any())
        given = set(_given_settings(settings_of(self.method)))
        is_lump = ~np.isnan(triangle.arrays.cumulative) & np.isnan(triangle.arrays.increments)
        doubts = [
            note
            for name in ("past_inflation", "future_inflation")
            for note in percentage_notes(name, getattr(self, name), YEARLY_RATE)
        ]
        real_tail, on_tail = (abs(x[..., -1]).sum(axis=1) for x in (real.future_increments, added))
        return [
            *on_settings(doubts, triangle.shape[0]),
            Remark(
                "What was paid in the gap before {} is restated as if paid evenly over it.",
                is_lump & everywhere[:, None, None],
                "cell",
            ),
            Remark(
                "The first column covers several periods, but is restated as if paid in the last.",
                everywhere & (grid.first_age > grid.dev_months),
            ),
            Remark(
                "The year of the valuation has not ended, so its past months take the rate of the "
                "year before. Give price_index to use later figures.",
                everywhere & isinstance(self.past_inflation, dict) & prices.ends_mid_year(grid),
            ),
            Remark(
                "The benchmark is not restated. Unless it is at constant prices, the inflation in "
                "its pattern is counted twice.",
                everywhere & ("benchmark" in given),
            ),
            Remark(
                "The given pattern is not restated. Unless it is at constant prices, the inflation "
                "in it is counted twice.",
                everywhere & ("pattern" in given),
            ),
            Remark(
                "The given factors are not restated. Unless they are at constant prices, the "
                "inflation in them is counted twice.",
                everywhere & ("factors" in given),
            ),
            Remark(
                f"The method has a {spelling.setting('future_inflation')} of its own, which comes "
                "on top of this one. It should be only the excess over it.",
                everywhere & ("future_inflation" in given),
                setting="future_inflation",
            ),
            Remark(
                "Inflation more than doubles the tail, so the reserve rests on how late that is "
                f"paid. Check {spelling.setting('tail_decay')}, or a curve's "
                f"{spelling.setting('tail_years')}.",
                (on_tail > real_tail) & (real.payout is not None),
                setting="tail_decay",
            ),
        ]


def _given_settings(settings: Mapping[str, Any]) -> Iterator[str]:
    """Name the settings, of a method and of those inside it, that are neither None nor zero."""
    for setting, value in settings.items():
        if isinstance(value, ReserveEstimator):
            yield from _given_settings(settings_of(value))
        elif setting == "by_segment" and value:
            for own in value.values():
                yield from _given_settings(own)
        elif value is not None and not (np.isscalar(value) and value == 0):
            yield setting


def _padded_to(triangle: Triangle, fitted: Triangle) -> Triangle:
    """Add the later ages to which a benchmark has carried a fit."""
    if not (more := fitted.shape[2] - triangle.shape[2]):
        return triangle
    values = np.pad(triangle.arrays.values, [(0, 0), (0, 0), (0, more)], constant_values=np.nan)
    return with_arrays(triangle, values=values, axes=fitted.arrays.axes)
