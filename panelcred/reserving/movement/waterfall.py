"""A waterfall from an opening amount to a closing one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.plotting import BLUE, GREEN, ORANGE, label_axes, new_figure, plain_numbers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def waterfall(parts: pd.Series, title: str) -> Figure:
    """Draw the first and last amounts from zero, and each other from where the one before ends."""
    amounts, places = parts.to_numpy(dtype=float), np.arange(len(parts))
    levels = amounts[:-1].cumsum()
    figure, (panel,) = new_figure(size=(9.0, 4.6))
    colours = [BLUE, *(ORANGE if step > 0 else GREEN for step in amounts[1:-1]), BLUE]
    bottoms = np.r_[0.0, levels[:-1], 0.0]
    panel.bar(places, amounts, 0.62, bottoms, color=colours)
    panel.hlines(levels, places[:-1] - 0.31, places[1:] + 0.31, color="#333333", lw=0.7)
    largest = abs(amounts).max()
    decimals = max(3 - int(np.floor(np.log10(largest))), 0) if largest else 0
    for place, amount, bottom in zip(places, amounts, bottoms, strict=True):
        sign = "+" if 0 < place < places[-1] and amount else ""
        top = (float(place), max(bottom, bottom + amount))
        text = f"{amount:{sign},.{decimals}f}"
        panel.annotate(text, top, (0, 3), textcoords="offset points", ha="center", va="bottom")
    panel.set_xticks(places, [str(name).replace("_", "\n") for name in parts.index])
    panel.axhline(0, color="#333333", lw=0.8)
    panel.use_sticky_edges = False
    panel.margins(y=0.09)
    panel.grid(visible=False, axis="x")
    plain_numbers(panel.yaxis)
    label_axes(panel, title, "", "amount")
    return figure
