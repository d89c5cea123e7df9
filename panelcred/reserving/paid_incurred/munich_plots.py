"""Pictures of a Munich chain ladder."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.plotting import BLUE, GREY, ORANGE, label_axes, new_figure, title_figure
from panelcred.reserving.paid_incurred.correction import Correction
from panelcred.reserving.paid_incurred.steps import BASES
from panelcred.triangle.axes import Axes
from panelcred.triangle.drawing import label_ticks, of_segment

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def residuals(correction: Correction, axes: Axes, at: int) -> Figure:
    """Draw one segment's link residuals against those of the ratio before, with each slope."""
    figure, panels = new_figure(2, size=(9.5, 4.4))
    for basis, panel in enumerate(panels):
        name, slope = BASES[basis], correction.lambdas[basis, at]
        points = correction.ratio_residuals[basis, at], correction.link_residuals[basis, at]
        panel.axhline(0, color=GREY, lw=1)
        panel.axvline(0, color=GREY, lw=1)
        panel.plot(*map(np.ravel, points), "o", color=BLUE, ms=4.5, alpha=0.6, mew=0)
        panel.axline((0, 0), slope=slope, color=ORANGE, lw=1.4)
        across = f"residual of {BASES[1 - basis]} over {name}"
        label_axes(panel, f"{name.capitalize()}: lambda {slope:.2f}", across, "link residual")
    title_figure(figure, of_segment("Residuals (Munich chain ladder)", axes, at))
    return figure


def ratios(separate: Floats, munich: Floats, axes: Axes, at: int) -> Figure:
    """Draw one segment's ultimate ratios of paid to incurred, by origin."""
    figure, (panel,) = new_figure(size=(8.0, 4.4))
    panel.axhline(1, color=GREY, lw=1)
    panel.plot(separate, "o--", color=ORANGE, mfc="white", ms=4.5, label="separate chain ladders")
    panel.plot(munich, "o-", color=BLUE, ms=4.5, label="Munich chain ladder")
    label_ticks(panel.xaxis, axes.grid.origins, 60)
    label_axes(panel, "", axes.grid.origins.name, "paid over incurred")
    title_figure(figure, of_segment("Ratios of the ultimates", axes, at))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
