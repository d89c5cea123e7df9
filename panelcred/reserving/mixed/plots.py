"""Pictures of what a mixed reserve is made of."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from panelcred.core.arrays import divide
from panelcred.core.errors import count
from panelcred.core.formatting import format_amounts
from panelcred.core.plotting import (
    BLUE,
    GREY,
    ORANGE,
    label_axes,
    new_figure,
    title_figure,
)
from panelcred.reserving.mixed.explanation import Explanation
from panelcred.reserving.movement.waterfall import waterfall
from panelcred.triangle import drawing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED = 40
_MOST_SEGMENTS = 20
_DARK = "#333333"
_LOOKS = {
    "by_payments": {"marker": "o", "color": BLUE, "mfc": "none", "label": "by payments"},
    "by_outstanding": {"marker": "s", "color": ORANGE, "mfc": "none", "label": "by outstanding"},
    "chain_ladder": {"marker": "x", "color": GREY, "label": "chain ladder"},
    "reserve": {"marker": ".", "color": _DARK, "label": "reserve"},
}


def against_pool(explanation: Explanation, at: int | None) -> Figure:
    """Draw one segment's loss ratios and pattern beside its pool's, or else all the segments."""
    if at is None:
        return _levels_and_speeds(explanation)
    projection, columns = explanation.projection, explanation.against_pool()
    grid = projection.axes.grid
    figure, (levels, pattern) = new_figure(2, size=(10.0, 4.4))
    looks = (
        {"color": BLUE, "marker": "o", "ms": 4.5 if len(grid.origins) <= _MOST_MARKED else 2},
        {"color": GREY, "ls": "--"},
    )
    if "pool_loss_ratio" in columns:
        quantity = "expected loss ratio"
        lines = [columns[name].by_origin[at] for name in ("expected_loss_ratio", "pool_loss_ratio")]
    else:
        quantity, lines = "level", [columns["level"].by_origin[at], np.ones(len(grid.origins))]
    fits = explanation.by_payments, explanation.pooled
    for name, line, fit, look in zip(("this segment", "pool"), lines, fits, looks, strict=True):
        paid = explanation.over_origins(fit)[at].cumsum()
        levels.plot(line, label=name, **look)
        pattern.plot(np.r_[0, grid.ages], np.r_[0, divide(paid[:-1], paid[-1])], **look)
    drawing.label_ticks(levels.xaxis, grid.origins, 44)
    levels.set_ylim(bottom=0)
    level, faster = (columns[name].total[at] for name in ("level", "months_faster"))
    pace = f"{abs(faster):.1f} months {'faster' if faster > 0 else 'slower'}"
    label_axes(levels, f"Level: {level:.2f} times the pool's", grid.origins.name, quantity)
    label_axes(pattern, f"Speed: {pace}", "age in months", "share of ultimate paid")
    title_figure(figure, drawing.of_segment("Against the pool", projection.axes, at))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _levels_and_speeds(explanation: Explanation) -> Figure:
    columns = explanation.against_pool()
    level, faster = columns["level"].total, columns["months_faster"].total
    reserves = explanation.projection.all_columns()["reserve"].total
    kept = drawing.largest_segments(reserves, len(reserves))
    sizes = np.sqrt(divide(abs(reserves[kept]), abs(reserves[kept]).max(), 0.0))
    figure, (panel,) = new_figure(size=(8.0, 5.0))
    panel.scatter(faster[kept], level[kept], 8 + 300 * sizes, color=BLUE, alpha=0.4, lw=0)
    panel.axhline(1, color=_DARK, lw=0.8)
    panel.axvline(0, color=_DARK, lw=0.8)
    label_axes(panel, "A larger dot has a larger reserve", "months faster", "level")
    title_figure(figure, f"Level and speed against the pool: {count(len(kept), 'segment')}")
    return figure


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
        weight = f"Outstanding has a weight of {explanation.weight[at]:.0%}"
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
        of = f"{len(kept):,} of " * (len(kept) < len(table))
        return waterfall(table.sum(), f"{title}: sum of {of}{count(len(table), 'segment')}")
    steps = table.iloc[at]
    if np.isnan(steps["chain_ladder"]):
        steps = steps.drop(["chain_ladder", "pattern"])
    else:
        steps = steps.drop("no_chain_ladder", errors="ignore")
    return waterfall(steps, drawing.of_segment(title, axes, at))


KINDS = {"against_pool": against_pool, "routes": routes, "bridge": bridge}
