"""Each origin's premium and losses, brought to one level of rates and of costs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide, times
from panelcred.core.errors import PanelcredError, check_number, count, plain, show
from panelcred.core.percentages import YEARLY_RATE, percentage_notes
from panelcred.core.periods import MAX_YEARS, month_label
from panelcred.reserving.base.projection import Column, summed
from panelcred.reserving.base.remarks import Remark, on_settings
from panelcred.reserving.exposure.on_level import RateHistory
from panelcred.triangle.alignment import by_origin, origin_labels
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle

_USUAL_FACTORS = (0.4, 5.0)


@dataclass(frozen=True, eq=False)
class Levels:
    """The factors that bring each origin to the common level.

    Attributes
    ----------
    on_level : ndarray
        For premium, by segment and origin.
    trend_factors : ndarray
        For losses, by origin.
    facts : dict
        Which level that is. It is empty if nothing is adjusted.
    doubts : list of Remark
        What to check if a loss ratio is given at that level, rather than estimated.
    """

    on_level: Floats
    trend_factors: Floats
    facts: dict[str, str]
    remarks: list[Remark]
    doubts: list[Remark]

    @property
    def to_own(self) -> Floats:
        """What turns a loss ratio at the common level into each origin's own."""
        return divide(self.on_level, self.trend_factors)

    def columns(self, triangle: Triangle, exposure: Floats, ratios: Floats) -> dict[str, Column]:
        """Show the way to the origins' own loss ratios, with totals that keep it true."""
        if not self.facts:
            return {}
        premium = summed(times(exposure, self.on_level), triangle)
        expected = summed(times(exposure, ratios), triangle)
        trended = summed(expected.by_origin * self.trend_factors, triangle).total
        return {
            "on_level_premium": premium,
            "trend_factor": Column(self.trend_factors[None], divide(trended, expected.total)),
            "on_level_loss_ratio": Column(
                divide(ratios, self.to_own), divide(trended, premium.total)
            ),
        }


def check_levels(on_level: object, trend: float, trend_to: object) -> None:
    """Refuse what can be told to be wrong without a triangle."""
    check_number(f"{spelling.setting('trend')}, such as 0.03 for 3%,", trend, above=-1, below=1)
    if on_level is not None and (
        isinstance(on_level, pd.DataFrame) or not pd.api.types.is_list_like(on_level)
    ):
        raise PanelcredError(
            "on_level must be a Series of factors by origin, such as pc.on_level_factors gives, "
            f"not {type(on_level).__name__}.",
            setting="on_level",
        )
    if pd.api.types.is_list_like(trend_to):
        raise PanelcredError(
            f"{spelling.setting('trend_to')} must be one origin, not {show(trend_to)}.",
            setting="trend_to",
        )


def read_levels(triangle: Triangle, on_level: Any, trend: float, trend_to: object) -> Levels:
    """Match the settings to a triangle."""
    grid, n_segments = triangle.arrays.grid, triangle.shape[0]
    factors: Floats = np.ones(triangle.shape[:2])
    trend_factors: Floats = np.ones(len(grid.origins))
    facts, remarks, doubts = {}, list[Remark](), []
    if on_level is not None:
        factors, facts["On-level"], remarks = _on_level(triangle, on_level)
    if trend:
        label, position, doubt = _cost_level(triangle, on_level, trend_to)
        years = (position - np.arange(len(grid.origins))) * grid.origin_months / 12
        trend_factors = (1 + trend) ** years
        facts["Trend"] = f"{trend:g} a year, to the costs of origin {plain(label)}"
        remarks += on_settings(percentage_notes("trend", trend, YEARLY_RATE), n_segments)
        if doubt:
            marks = np.ones(n_segments, dtype=bool)
            doubts.append(Remark(doubt, marks, kind="cost_level", setting="trend_to"))
    return Levels(factors, trend_factors, facts, remarks, doubts)


def _cost_level(triangle: Triangle, on_level: Any, trend_to: object) -> tuple[object, int, str]:
    """Give the origin to which losses are trended, its position, and any doubt about that choice.

    The last origin of `on_level` comes before the triangle's, as it stays put between valuations.
    """
    grid = triangle.arrays.grid
    if trend_to is not None:
        [position] = grid.find_origins([trend_to])
        if position is None or abs(position) * grid.origin_months > 12 * MAX_YEARS:
            raise PanelcredError(
                f"{spelling.setting('trend_to')} is {show(trend_to)}, which is no period like the "
                f"origins. Name one such as {show(grid.origins[-1])}; it may be later than the "
                "triangle's.",
                setting="trend_to",
            )
        return trend_to, position, ""
    lead, latest = "The loss ratio is taken to be at the costs of the", len(grid.origins) - 1
    labels = origin_labels(on_level, triangle.arrays.axes, "on_level")
    named = dict(zip(grid.find_origins(labels), labels, strict=True))
    if (last := max((at for at in named if at is not None), default=None)) is None:
        remedy = f"Give {spelling.keyword('trend_to')} to keep it there at other valuations."
        return grid.origins[latest], latest, f"{lead} latest origin. {remedy}"
    doubt = (
        f"{lead} last origin that on_level names, which is not the triangle's latest. Give "
        f"{spelling.keyword('trend_to')} if it is for another."
    )
    return named[last], last, "" if last == latest else doubt


def _on_level(triangle: Triangle, given: Any) -> tuple[Floats, str, list[Remark]]:
    """Give the factors by segment and origin, where they come from, and remarks on them."""
    axes, has_latest = triangle.arrays.axes, triangle.arrays.latest_at >= 0
    history, source, remarks = RateHistory.behind(given), "given factors", []
    if history is not None:
        _check_periods(history, axes.grid)
    factors = by_origin(given, axes, "on_level", has_latest & (history is None))
    if (factors <= 0).any():
        raise PanelcredError(
            f"on_level has the value {factors[factors <= 0][0]:g}, but a factor is positive, and 1 "
            "for no change. Turn rate changes into factors with pc.on_level_factors.",
            setting="on_level",
        )
    if history is not None and history.explains(given):
        is_lacking = np.isnan(factors)
        factors, source = _implied(history, axes), history.describe()
        remarks.append(
            Remark(
                "on_level has no factor for {}, so that is worked out from the same rate "
                f"changes, the last of which is of {max(history.dates)}. Add any since then.",
                is_lacking & has_latest & ~np.isnan(factors),
                "origin",
                kind="on_level_extended",
                setting="on_level",
            )
        )
    low, high = _USUAL_FACTORS
    remarks += [
        Remark(
            "on_level has no factor for {}. Give one, or work the factors out again for this "
            "triangle. A segment whose rates never changed needs a change of 0.",
            has_latest & np.isnan(factors) & (triangle.arrays.exposure != 0),
            "origin",
            "no reserve",
            setting="on_level",
        ),
        Remark(
            f"The on-level factor of {{}} is not between {low:g} and {high:g}. Check that on_level "
            "holds factors, such as 1.05, and not rate changes or percentages.",
            has_latest & ((factors < low) | (factors > high)),
            "origin",
            kind="percentage",
            setting="on_level",
        ),
    ]
    return factors, source, remarks


def rise_in_rates(triangle: Triangle, on_level: Any, months: int) -> Floats | None:
    """Give the last origin's mean rate level over that of its first months, by segment.

    It is None unless `on_level` comes with its rate changes.
    """
    history, axes = RateHistory.behind(on_level), triangle.arrays.axes
    if history is None or not history.explains(on_level):
        return None
    to_date = _implied(replace(history, months=months), axes)
    return np.nan_to_num(to_date / _implied(history, axes), nan=1.0)[:, -1]


def _implied(history: RateHistory, axes: Axes) -> Floats:
    return by_origin(history.factors(axes.grid.origins, axes.grid.starts), axes, "on_level", False)


def _check_periods(history: RateHistory, grid: Grid) -> None:
    """Refuse factors for other periods. Calendar and fiscal years are labelled alike."""
    is_shifted = (
        history.months != grid.origin_months or (history.start - grid.start) % history.months
    )
    if grid.dated and is_shifted:
        raise PanelcredError(
            f"on_level is for periods of {count(history.months, 'month')}, such as that from "
            f"{month_label(history.start)}, but the origins are of {grid.origin_months}, from "
            f"{month_label(grid.start)}. Give on_level_factors the triangle as its periods.",
            setting="on_level",
        )
