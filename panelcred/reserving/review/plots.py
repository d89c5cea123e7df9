"""A picture of a review's methods beside its selection."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.core.plotting import (
    COLOURS,
    GREY,
    label_axes,
    literal,
    new_figure,
    plain_numbers,
    title_figure,
)
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.review.record import Choice
from panelcred.triangle.drawing import label_ticks, of_segment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_MARKED = 40


def methods(projection: Projection, choice: Choice, at: int) -> Figure:
    """Draw one segment's ultimates by method and origin, and with exposure its loss ratios."""
    arrays, origins = projection.triangle.arrays, projection.axes.grid.origins
    scales: dict[str, Floats] = {"ultimate": np.ones(len(origins))}
    if "exposure" in projection.columns:
        exposure = projection.columns["exposure"].by_origin[at]
        if (exposure > 0).any():
            scales["loss ratio"] = divide(1, np.where(exposure > 0, exposure, np.nan))
    figure, panels = new_figure(len(scales), size=(3.5 + 4.0 * len(scales), 4.8))
    places, size = np.arange(len(origins)), 5.5 if len(origins) <= _MOST_MARKED else 2.5
    selected, is_overridden = projection.cumulative[at, :, -1], choice.is_overridden[at]
    for panel, (quantity, scale) in zip(panels, scales.items(), strict=True):
        if quantity == "ultimate":
            paid = arrays.latest[at]
            panel.bar(places, paid, 0.7, color=GREY, alpha=0.4, label="paid to date")
            case = projection.columns["case"].by_origin[at]
            if np.isfinite(case).any():
                panel.bar(places, case, 0.7, paid, color=GREY, alpha=0.18, label="case reserves")
            plain_numbers(panel.yaxis)
        panel.plot(selected * scale, color="#333333", lw=1.8, label="selected")
        for order, name in enumerate(choice.names):
            values, colour = choice.ultimates[order, at] * scale, COLOURS[order % len(COLOURS)]
            marker, counts = "os^D"[order % 4], choice.used_weights[order, at] > 0
            panel.plot(values, marker, ls=":", lw=0.8, color=colour, ms=size, mfc="none")
            filled = np.where(counts, values, np.nan)
            panel.plot(filled, marker, color=colour, ms=size, label=literal(name))
        if is_overridden.any():
            marked = np.where(is_overridden, selected * scale, np.nan)
            panel.plot(marked, "*", color="#333333", ms=12, label="override")
        label_ticks(panel.xaxis, origins, 80 // len(scales))
        label_axes(panel, "", origins.name, quantity)
    title_figure(figure, of_segment("Methods and the selection", projection.axes, at))
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3 + 2 * len(scales),
        frameon=False,
        title="A hollow mark has no weight",
    )
    return figure
