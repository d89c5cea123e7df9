"""Development curves and the heat map of link ratios, with or without a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, divide
from panelcred.core.errors import PanelcredError, plain
from panelcred.core.plotting import (
    BLUE,
    GREY,
    ORANGE,
    label_axes,
    literal,
    new_figure,
    plain_numbers,
    title_figure,
)
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.axes import Axes
from panelcred.triangle.drawing import label_ticks, of_segment

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Panel
    from matplotlib.figure import Figure

_MOST_IN_LEGEND = 12
_MOST_MARKERS = 24
_MOST_WRITTEN = 40, 24  # origins and steps
_MOST_AGES = 6
_UNUSED = "#BDBDBD"


def development(
    arrays: TriangleArrays,
    at: int,
    projected: Floats | None = None,
    method: str = "",
    *,
    is_cumulative: bool = True,
    quantity: str = "cumulative amount",
) -> Figure:
    """Draw each origin's known values solid, and any projection, tail included, dashed."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    grid = arrays.grid
    known = (arrays.cumulative if is_cumulative else arrays.increments)[at]
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(known)))
    figure, (panel,) = new_figure(size=(8.5, 4.8))
    width = 1.5 if len(known) <= _MOST_MARKERS else 0.7
    size = 3.5 if len(grid.devs) <= _MOST_MARKERS else width
    for row, (origin, colour) in enumerate(zip(grid.origins, colours, strict=True)):
        panel.plot(known[row], "o-", color=colour, lw=width, ms=size, label=literal(plain(origin)))
        if projected is not None and (latest := arrays.latest_at[at, row]) >= 0:
            ahead = np.arange(latest, projected.shape[1])
            panel.plot(ahead, projected[row, ahead], "--", color=colour, lw=0.75 * width)
    label_ticks(panel.xaxis, grid.devs, 70)
    if projected is not None and projected.shape[1] > len(grid.devs):
        _label_tail(panel, len(grid.devs))
    plain_numbers(panel.yaxis)
    title = method and f"{method}: known solid, projected dashed"
    label_axes(panel, title, grid.devs.name, quantity)
    title_figure(figure, of_segment("Development", arrays.axes, at))
    if len(known) <= _MOST_IN_LEGEND:
        figure.legend(loc="outside right center", title=literal(grid.origins.name), frameon=False)
    else:
        scale = ScalarMappable(Normalize(-0.5, len(known) - 0.5), ListedColormap(colours))
        bar = figure.colorbar(scale, ax=panel, label=literal(grid.origins.name))
        label_ticks(bar.ax.yaxis, grid.origins, 12)
    return figure


def by_origin(cells: Mapping[str, Floats], axes: Axes, at: int) -> Figure:
    """Draw a panel for each named triangle, with a line across the origins for each early age."""
    from matplotlib import colormaps

    grid = axes.grid
    ages = _compared_ages(axes)
    colours = colormaps["viridis"](np.linspace(0, 0.88, len(ages)))
    columns = min(len(cells), 2)
    rows = -(-len(cells) // columns)
    figure, panels = new_figure(columns, rows, size=(4.0 + 3.6 * columns, 1.2 + 2.9 * rows))
    size = 3.5 if len(grid.origins) <= _MOST_MARKERS else 1.5
    for panel, (name, values) in zip(panels, cells.items(), strict=False):
        for age, colour in zip(ages, colours, strict=True):
            label = literal(plain(grid.devs[age]))
            panel.plot(values[at, :, age], "o-", color=colour, ms=size, label=label)
        label_ticks(panel.xaxis, grid.origins, 70 // columns)
        panel.set_xlim(-0.5, len(grid.origins) - 0.5)
        plain_numbers(panel.yaxis)
        label_axes(panel, name, grid.origins.name)
    for panel in panels[len(cells) :]:
        panel.remove()
    some = f"\n({len(ages)} of {len(grid.devs)})" if len(ages) < len(grid.devs) else ""
    figure.legend(
        handles=panels[0].get_lines(),
        loc="outside right center",
        title=literal(grid.devs.name) + some,
        frameon=False,
    )
    title_figure(figure, of_segment("Origins compared at the same age", axes, at))
    return figure


def _compared_ages(axes: Axes) -> Ints:
    """Take a few early ages: a year apart if there are years enough, and the newest origin's."""
    grid = axes.grid
    step = grid.steps_a_year if len(grid.devs) > 2 * grid.steps_a_year else 1
    newest = int(grid.observed[-1].sum()) - 1
    return np.arange(newest % step, len(grid.devs), step)[:_MOST_AGES]


def _label_tail(panel: Panel, position: int) -> None:
    """Add a tick for the tail, in place of any that it would run into."""
    ticks = zip(panel.get_xticks(), panel.get_xticklabels(), strict=True)
    kept = {tick: label.get_text() for tick, label in ticks if tick < 0.95 * position}
    panel.set_xticks([*kept, position], [*kept.values(), "tail"])


def link_ratios(arrays: TriangleArrays, at: int, unused: Bools | None = None) -> Figure:
    """Colour each link ratio by its rank within its step, and grey out those not used."""
    from matplotlib.colors import LinearSegmentedColormap, ListedColormap
    from matplotlib.patches import Patch

    grid, cumulative = arrays.grid, arrays.cumulative[at]
    ratios = divide(cumulative[:, 1:], cumulative[:, :-1])
    if np.isnan(ratios).all():
        raise PanelcredError(
            "There are no link ratios to draw: no origin has a value other than zero and then "
            f"another. Use {spelling.argument('kind', 'development')}.",
            setting="kind",
        )
    unused = np.zeros(ratios.shape, dtype=bool) if unused is None else unused & ~np.isnan(ratios)
    rows, steps = ratios.shape
    is_written = rows <= _MOST_WRITTEN[0] and steps <= _MOST_WRITTEN[1]
    size = max(7.0, 2.4 + 0.56 * steps), max(3.6, 1.7 + 0.27 * rows)
    figure, (panel,) = new_figure(size=size if is_written else (9.0, min(size[1], 6.5)))
    panel.grid(visible=False)
    shades = LinearSegmentedColormap.from_list("rank", [BLUE, "#F4F4F4", ORANGE])
    ranks = _ranks(np.where(unused, np.nan, ratios))
    for values, colours in ((ranks, shades), (np.where(unused, 0, np.nan), None)):
        # The scale runs past 0 and 1, so that black figures can be read on the extremes.
        image = panel.imshow(
            values,
            colours or ListedColormap([_UNUSED]),
            vmin=-0.25,
            vmax=1.25,
            aspect="auto",
            interpolation="nearest",
        )
        if colours:
            bar = figure.colorbar(image, ax=panel, boundaries=np.linspace(0, 1, 65), aspect=30)
            bar.set_ticks([0, 0.5, 1], labels=["lowest", "median", "highest"])
    if is_written:
        _write_ratios(panel, ratios, unused, grid.observed[:, 1:])
    names = pd.Index([f"{a}-{b}" for a, b in zip(grid.devs[:-1], grid.devs[1:], strict=True)])
    label_ticks(panel.xaxis, names, max(55, 7 * steps) if is_written else 70)
    label_ticks(panel.yaxis, grid.origins, rows if is_written else 20)
    label_axes(panel, "", grid.devs.name, grid.origins.name)
    title_figure(figure, of_segment("Link ratios, by rank within each step", arrays.axes, at))
    if unused.any():
        panel.legend(
            handles=[Patch(color=_UNUSED, label="not used")], loc="lower right", frameon=False
        )
    return figure


def _ranks(ratios: Floats) -> Floats:
    """Place each ratio from 0 to 1 within its column. Ties share a place."""
    ranks = pd.DataFrame(ratios).round(12).rank().to_numpy()
    places = divide(ranks - 1, (~np.isnan(ratios)).sum(axis=0) - 1, 0.5)
    return np.where(np.isnan(ratios), np.nan, places)


def _write_ratios(panel: Panel, ratios: Floats, unused: Bools, observed: Bools) -> None:
    for row, step in np.argwhere(observed):
        ratio = ratios[row, step]
        text = f"{ratio:.3f}" if abs(ratio) < 100 else f"{ratio:.3g}"
        text, colour = ("n/a", GREY) if np.isnan(ratio) else (text, "black")
        panel.text(step, row, text, ha="center", va="center", size=8, color=colour, in_layout=False)
    rows, steps = np.nonzero(unused)
    half = min(0.38, 0.05 * ratios.shape[1])
    panel.hlines(rows, steps - half, steps + half, color="#333333", lw=0.6)
