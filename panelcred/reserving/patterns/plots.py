"""The picture of a pattern."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from panelcred.core.errors import plain
from panelcred.core.plotting import COLOURS, GREY, label_axes, literal, new_figure
from panelcred.reserving.patterns.shares import Shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTLED = 0.002  # a tail is drawn until it is this near to 1, or for as long as the other ages


def curves(shares: Shares) -> Figure:
    """Draw the interpolated curve of each of the first segments, with a dot at each known age."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    values, last = shares.values[: len(COLOURS)], shares.last_age
    is_open = (abs(values - 1) > _SETTLED).any(axis=0)
    end = np.clip(shares.ages[is_open].max(initial=0) + 12, last, 2 * last + 24)
    ages, is_known = np.linspace(0, end, 400), shares.ages <= last
    lines = shares.at(ages)
    figure, (panel,) = new_figure(size=(8.0, 4.4))
    panel.axhline(1, color=GREY, lw=0.8)
    for at, (known, line, colour) in enumerate(zip(values, lines, COLOURS, strict=False)):
        label = None if shares.segments is None else literal(plain(shares.segments[at]))
        panel.plot(ages[ages <= last], line[ages <= last], color=colour, label=label)
        panel.plot(ages[ages > last], line[ages > last], color=colour, ls="--")
        panel.plot(shares.ages[is_known], known[is_known], "o", color=colour, ms=4)
    title = "Development pattern" + (", with its tail dashed" if end > last else "")
    if shares.segments is not None:
        panel.legend(loc="lower right")
        if len(shares.segments) > len(values):
            title += f" (first {len(values)} of {len(shares.segments):,} segments)"
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.xaxis.set_major_locator(MaxNLocator(12, steps=[1.2, 2.4, 3, 6], integer=True))
    label_axes(panel, title, "age in months", "share of the ultimate")
    return figure
