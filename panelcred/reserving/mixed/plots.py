"""Pictures of what a mixed reserve is made of."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from panelcred.core.arrays import divide
from panelcred.core.errors import PanelcredError, count
from panelcred.core.formatting import format_amounts
from panelcred.core.plotting import (
    BLUE,
    GREY,
    ORANGE,
    label_axes,
    new_figure,
    plain_numbers,
    title_figure,
)
from panelcred.reserving.base.projection import Column
from panelcred.reserving.mixed.explanation import Explanation
from panelcred.reserving.movement.waterfall import waterfall
from panelcred.triangle import drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED = 40
_MOST_SEGMENTS = 20
_DARK = "#333333"
_LOOKS: dict[str, dict[str, Any]] = {
    "by_payments": {"marker": "o", "color": BLUE, "mfc": "none", "label": "by payments"},
    "by_outstanding": {"marker": "s", "color": ORANGE, "mfc": "none", "label": "by outstanding"},
    "chain_ladder": {"marker": "x", "color": GREY, "label": "chain ladder"},
    "reserve": {"marker": ".", "color": _DARK, "label": "reserve"},
}


def against_pool(explanation: Explanation, at: int | None) -> Figure:
    """Draw one segment's loss ratios and pattern beside its pool's, or else all the segments."""
    columns, axes = explanation.against_pool(), explanation.projection.axes
    if at is None:
        return _levels_and_speeds(explanation, columns)
    grid, has_level = axes.grid, "level" in columns and np.isfinite(columns["level"].total[at])
    if np.isnan(faster := columns["months_faster"].total[at]):
        raise PanelcredError(
            "With no exposure and nothing paid, this segment has no level or speed to draw.",
            setting="segment",
        )
    figure, (origins, pattern) = new_figure(2, size=(10.0, 4.4))
    own = {"color": BLUE, "marker": "o", "ms": 4.5 if len(grid.ages) <= _MOST_MARKED else 2}
    names = ("months_to_pay", "pool_months_to_pay")
    if has_level:
        names = ("expected_loss_ratio", "pool_loss_ratio")
    looks: tuple[dict[str, Any], ...] = own, {"color": GREY, "ls": "--"}
    fits = {"this segment": explanation.model.paid, "typical of its pool": explanation.model.pool}
    for (label, fit), name, look in zip(fits.items(), names, looks, strict=True):
        paid = explanation.over_origins(fit)[at].cumsum()
        origins.plot(columns[name].by_origin[at], label=label, **look)
        pattern.plot(np.r_[0, grid.ages], np.r_[0, divide(paid, paid[-1])], **look)
    drawing.label_ticks(origins.xaxis, grid.origins, 44)
    origins.set_ylim(0, 1.08 * origins.get_ylim()[1])
    level = f"Level: {columns['level'].total[at]:.2f} times the pool's" if has_level else ""
    pace = f"Speed: {abs(faster):.1f} months {'faster' if faster > 0 else 'slower'}"
    label_axes(origins, level, grid.origins.name, names[0].replace("_", " "))
    label_axes(pattern, pace, "age in months", "share paid, to the last age")
    title_figure(figure, drawing.of_segment("Against the pool", axes, at))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _levels_and_speeds(explanation: Explanation, columns: dict[str, Column]) -> Figure:
    """Draw a dot for each segment. With no exposure, its reserve takes the place of its level."""
    faster, reserves = columns["months_faster"].total, explanation.bridge["reserve"].total
    name, heights = (
        ("level", columns["level"].total) if "level" in columns else ("reserve", reserves)
    )
    kept = drawing.largest_segments(
        np.where(np.isnan(faster + heights), np.nan, reserves), len(faster)
    )
    sizes = np.sqrt(divide(abs(reserves[kept]), abs(reserves[kept]).max(), 0.0))
    figure, (panel,) = new_figure(size=(8.0, 5.0))
    panel.scatter(faster[kept], heights[kept], 8 + 300 * sizes, color=BLUE, alpha=0.4, lw=0)
    panel.axhline(1 if name == "level" else 0, color=_DARK, lw=0.8)
    panel.axvline(0, color=_DARK, lw=0.8)
    plain_numbers(panel.yaxis)
    height = "level: expected loss ratio over the pool's" if name == "level" else name
    label_axes(panel, "A larger dot has a larger reserve", "months faster than the pool", height)
    title_figure(figure, f"Against the pool: {_some(len(kept), len(faster))}")
    return figure


def _some(drawn: int, segments: int) -> str:
    return f"{drawn:,} of " * (drawn < segments) + count(segments, "segment")


def routes(explanation: Explanation, at: int | None) -> Figure:
    """Draw the reserve by each route: one segment's by origin, or else the largest segments'."""
    axes, columns = explanation.projection.axes, explanation.routes() | explanation.bridge
    drawn = [(columns[name], look) for name, look in _LOOKS.items() if name in columns]
    if at is None:
        kept = drawing.largest_segments(columns["reserve"].total, _MOST_SEGMENTS)
        figure, total = drawing.segment_rows(axes, kept, "Reserves by route", 0.24)
        for column, look in drawn:
            total.plot(column.total[kept], range(len(kept)), ls="", **look)
        total.axvline(0, color=_DARK, lw=0.8)
    else:
        figure, by_origin, total = drawing.origins_and_total(axes.grid.origins, "reserve")
        size = 7 if len(axes.grid.origins) <= _MOST_MARKED else 3
        for column, look in drawn:
            by_origin.plot(column.by_origin[at], ls="", ms=size, **look)
            total.plot(column.total[at], ls="", ms=7, **look)
        weight = f"Outstanding has a weight of {explanation.weight:.0%}"
        title = weight if "by_outstanding" in columns else ""
        label_axes(by_origin, title, axes.grid.origins.name, "reserve")
        label_axes(total, format_amounts([columns["reserve"].total[at]])[0])
        title_figure(figure, drawing.of_segment("Reserves by route", axes, at))
    figure.legend(
        *total.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def bridge(explanation: Explanation, at: int | None) -> Figure:
    """Draw the steps from the chain ladder's reserve: one segment's, or else their sum."""
    axes, title = explanation.projection.axes, "From the chain ladder to the mixed reserve"
    table = axes.by_segment({name: one.total for name, one in explanation.bridge.items()})
    if at is None:
        kept = drawing.largest_segments(table["reserve"].to_numpy(), len(table))
        return waterfall(table.sum(), f"{title}: sum of {_some(len(kept), len(table))}")
    steps = table.iloc[at]
    if np.isnan(steps["chain_ladder"]):
        steps = steps.drop(["chain_ladder", "pattern"])
    else:
        steps = steps.drop("no_chain_ladder", errors="ignore")
    return waterfall(steps, drawing.of_segment(title, axes, at))


KINDS = {"against_pool": against_pool, "routes": routes, "bridge": bridge}
