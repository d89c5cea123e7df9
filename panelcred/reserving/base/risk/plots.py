"""Pictures of a total reserve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from panelcred.core.formatting import format_amounts
from panelcred.core.plotting import BLUE, GREY, ORANGE, label_axes, literal, new_figure
from panelcred.reserving.base.plots import DENSITY_LEVELS, draw_density, draw_histogram
from panelcred.reserving.base.risk.correlation import contributions
from panelcred.reserving.base.risk.laws import Drawn
from panelcred.reserving.base.risk.record import Total
from panelcred.triangle.drawing import amounts_across

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SEGMENTS = 20


def total(record: Total, marks: Mapping[str, float]) -> Figure:
    """Draw the distribution of the total, with a line at its reserve and at each mark."""
    figure, (panel,) = new_figure(size=(8.0, 4.4))
    if isinstance(law := record.law, Drawn):
        source = f"{law.name}, {draw_histogram(panel, law.draws[-1])}"
    else:
        draw_density(panel, DENSITY_LEVELS, law.quantiles(DENSITY_LEVELS, slice(-1, None))[0])
        source = f"assumed {law.name}"
    lines = {"reserve": record.mean[-1], **marks}
    texts = format_amounts(list(lines.values()))
    styles = [("#333333", "-"), (ORANGE, ":"), (ORANGE, "--"), (ORANGE, "-.")]
    for (name, amount), text, (colour, style) in zip(lines.items(), texts, styles, strict=False):
        panel.axvline(amount, color=colour, ls=style, lw=1.4, label=f"{name}: {text}")
    panel.set(yticks=[], ylim=(0, None))
    amounts_across(panel, 7)
    what = "total reserve" if record.undiscounted is None else "discounted total reserve"
    label_axes(panel, f"Distribution of the {what}; {source}", what, "density")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def segments(record: Total) -> Figure:
    """Draw the largest segments' own errors beside their parts of the total's."""
    own = record.se[:-1]
    kept = np.argsort(-own, kind="stable")[:_MOST_SEGMENTS]
    rows = np.arange(len(kept))
    figure, (panel,) = new_figure(size=(8.0, 1.9 + 0.4 * len(kept)))
    panel.barh(rows - 0.2, own[kept], 0.4, color=GREY, label="alone")
    parts = contributions(own, record.correlation)
    panel.barh(rows + 0.2, parts[kept], 0.4, color=BLUE, label="in the total")
    labels = ["total"] if record.segments is None else record.segments[kept]
    panel.set_yticks(rows, [literal(label) for label in labels])
    panel.invert_yaxis()
    amounts_across(panel, 7)
    shown = f", the largest {len(kept)} of {len(own):,}" if len(kept) < len(own) else ""
    label_axes(panel, f"Diversification by segment{shown}", "standard error")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
