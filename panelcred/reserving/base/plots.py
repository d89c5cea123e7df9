"""Pictures of a reserving fit."""

from __future__ import annotations

from collections.abc import Callable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, divide, sum_by
from panelcred.core.errors import PanelcredError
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
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.base.workings import TailSteps
from panelcred.triangle import drawing, plots
from panelcred.triangle.drawing import amounts_across, label_ticks, of_segment
from panelcred.triangle.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Panel
    from matplotlib.figure import Figure


_MOST_SEGMENTS = 20
_MOST_BARS = 40
_LINE_STYLES = {0.75: ":", 0.95: "--", 0.995: "-."}
# The levels of the quantiles that `distribution` takes: those it marks, and those of its density.
MARKED_LEVELS = np.array(list(_LINE_STYLES))
DENSITY_LEVELS = np.array([NormalDist().cdf(z) for z in np.linspace(-3.6, 3.6, 241)])
KINDS = ("reserves", "development", "link_ratios", "residuals", "fit", "distribution", "tail")


def _intervals(draw: Callable[..., Any], centres: Floats, errors: Floats) -> None:
    """Draw a thick bar for ± 1 se and a thin one for ± 2, by ``vlines`` or ``hlines``."""
    if np.isnan(errors).all():
        return
    for times, width in ((1, 4.0), (2, 1.0)):
        ends = centres - times * errors, centres + times * errors
        draw(np.arange(len(centres)), *ends, color=BLUE, lw=width, label=f"± {times} se")


def book(projection: Projection) -> Figure:
    """Draw the total reserves of a book's largest segments."""
    columns = projection.all_columns()
    kept = drawing.largest_segments(columns["reserve"].total, _MOST_SEGMENTS)
    reserves, errors = (columns[name].total[kept] for name in ("reserve", "se"))
    figure, panel = drawing.segment_rows(projection.axes, kept, "Reserves", 0.24)
    _intervals(panel.hlines, reserves, errors)
    panel.plot(reserves, range(len(kept)), "o", color=BLUE, mfc="white", ms=4.5, label="reserve")
    panel.axvline(0, color="#333333", lw=0.8)
    failed = np.count_nonzero(projection.failed)
    title = projection.title + (f"; {failed:,} with no reserve" if failed else "")
    label_axes(panel, title, "reserve", " / ".join(map(str, projection.axes.segment_index().names)))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def reserves(projection: Projection, at: int) -> Figure:
    """Draw the reserves of the segment at a position, by origin and in total."""
    columns, origins = projection.all_columns(), projection.axes.grid.origins
    # If only the total paid is known, the origins have an IBNR but no reserve.
    name = "ibnr" if np.isnan(columns["reserve"].by_origin[at]).all() else "reserve"
    figure, by_origin, total = drawing.origins_and_total(origins, name)
    reserves, errors = columns[name].by_origin[at], columns["se"].by_origin[at]
    if len(origins) <= _MOST_BARS:
        _intervals(by_origin.vlines, reserves, errors)
        by_origin.plot(reserves, "o", color=BLUE, mfc="white", ms=4.5)
    else:
        for times in (1, 2):
            ends = reserves - times * errors, reserves + times * errors
            by_origin.fill_between(range(len(origins)), *ends, color=BLUE, alpha=0.18, lw=0)
        by_origin.plot(reserves, color=BLUE, lw=1)
    reserve, error = (columns[part].total[at : at + 1] for part in ("reserve", "se"))
    _intervals(total.vlines, reserve, error)
    total.plot(reserve, "o", color=BLUE, mfc="white", ms=4.5, label="reserve")
    label_axes(by_origin, projection.title, origins.name, name)
    label_axes(total, format_amounts(reserve.tolist())[0], y="reserve" if name == "ibnr" else "")
    title_figure(figure, of_segment("Reserves", projection.axes, at))
    figure.legend(
        *total.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def development(projection: Projection, at: int) -> Figure:
    """Draw one segment's known and projected cumulative values."""
    has_tail = np.nan_to_num(projection.future_increments[at, :, -1]).any()
    projected = projection.cumulative[at, :, : None if has_tail else -1]
    return plots.development(projection.triangle.arrays, at, projected, projection.title)


def link_ratios(projection: Projection, at: int, weights: pd.DataFrame | None) -> Figure:
    """Draw one segment's link ratios, and mark those that have no weight."""
    if weights is None:
        return plots.link_ratios(projection.triangle.arrays, at)
    rows = len(projection.axes.grid.origins)
    unused = weights.to_numpy()[at * rows : (at + 1) * rows] == 0
    return plots.link_ratios(projection.triangle.arrays, at, unused)


def tail(projection: Projection, at: int, steps: TailSteps) -> Figure:
    """Draw one segment's factors and tail: all on a log scale, and the later ones as they are."""
    devs, last = projection.axes.grid.devs, len(steps.estimates)
    shown = min(len(steps.curve), max(2 * last, last + 5) + 1)
    ages = devs[0] + (devs[1] - devs[0] if len(devs) > 1 else 1) * np.arange(shown)
    figure, (whole, late) = new_figure(2, size=(10.0, 4.6))
    # A log scale has no place for a factor of 1 or less, so it takes their distance from 1.
    _factors_and_curve(whole, ages, steps, 0, lambda f: np.where(f != 1, abs(f - 1), np.nan))
    _factors_and_curve(late, ages, steps, last // 2, lambda f: f)
    if (below := np.flatnonzero(steps.estimates < 1)).size:
        distances = 1 - steps.estimates[below]
        whole.plot(ages[below], distances, "_", color="#333333", ms=13, label="below 1")
    if any(np.isfinite(np.asarray(line.get_ydata())).any() for line in whole.lines):
        whole.set_yscale("log")
    late.axhline(1, color=GREY, lw=1)
    late.ticklabel_format(axis="y", useOffset=False)
    for panel in (whole, late):
        panel.locator_params(axis="x", integer=True)
    label_axes(whole, "All steps", "development at the start of the step", "distance from 1")
    label_axes(late, "Later steps", "development at the start of the step", "factor")
    size = "refused" if np.isnan(steps.factor) else f"{steps.factor:,.4f}"
    title = f"{steps.name.replace('_', ' ').capitalize()} tail: {size}"
    title = "Development factors, with no tail" if steps.name == "none" else title
    title_figure(figure, of_segment(title, projection.axes, at))
    if handles := whole.get_legend_handles_labels()[0]:
        figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)
    return figure


def _factors_and_curve(
    panel: Panel, ages: Ints, steps: TailSteps, first: int, scale: Callable[[Floats], Floats]
) -> None:
    """Draw the steps from the `first` on."""
    last, size = len(steps.estimates), 5.5 if len(steps.estimates) <= _MOST_BARS else 2.5
    curve, estimates = scale(steps.curve[: len(ages)]), scale(steps.estimates)
    others = "factor" if steps.name in ("given", "borrowed", "none") else "not used in the fit"
    marks: list[tuple[str, Bools, dict[str, Any]]] = [
        ("used in the fit", steps.used, {"marker": "o", "color": BLUE}),
        (others, ~steps.used, {"marker": "o", "color": BLUE, "mfc": "white"}),
        ("replaced", steps.replaced, {"marker": "x", "color": "#333333", "ms": 1.8 * size}),
    ]
    for label, is_marked, style in marks:
        if (at := first + np.flatnonzero(is_marked[first:])).size:
            panel.plot(ages[at], estimates[at], ls="", label=label, **{"ms": size, **style})
    if np.isfinite(curve[:last]).any():
        panel.plot(ages[first : last + 1], curve[first : last + 1], color=ORANGE, label="curve")
    if np.isfinite(curve[last:]).any():
        panel.plot(ages[last:], curve[last:], ".--", color=ORANGE, ms=size, label="tail")


def _calendar(grid: Grid) -> pd.Index:
    """Label the diagonals up to the valuation."""
    ends = np.arange(grid.start + grid.first_age, grid.valuation + 1, grid.dev_months)
    return grid.calendar_labels(ends)


def _scatter(panel: Panel, x: Floats | Ints, y: Floats) -> None:
    size, alpha = (4.5, 0.6) if len(y) < 1000 else (1.5, 0.3)
    panel.plot(x, y, "o", color=BLUE, ms=size, alpha=alpha, mew=0, rasterized=True)


def residuals(projection: Projection, at: int, cells: Floats, fitted: Floats | None) -> Figure:
    """Draw one segment's residuals against origin, development, calendar and any fitted values."""
    grid = projection.axes.grid
    kept = ~np.isnan(cells)
    if not kept.any():
        raise PanelcredError(
            "There are no residuals to draw: too few cells have amounts to measure the noise. "
            f"Use {spelling.argument('kind', 'development')}.",
            setting="kind",
        )
    residuals, (origin, dev) = cells[kept], np.nonzero(kept)
    figure, panels = new_figure(2, 2, size=(9.5, 6.4))
    against = (grid.origins, origin), (grid.devs, dev), (_calendar(grid), grid.diagonals[kept])
    for panel, (labels, positions) in zip(panels, against, strict=False):
        _scatter(panel, positions, residuals)
        counts = np.bincount(positions, minlength=len(labels))
        means = divide(sum_by(positions, residuals, len(labels)), counts)
        has_mean = np.flatnonzero(~np.isnan(means))
        panel.plot(has_mean, means[has_mean], color=ORANGE, lw=1.4, label="mean")
        label_ticks(panel.xaxis, labels, 48)
        panel.set_xlim(np.array([-0.03, 1.03]) * len(labels) - 0.5)
        label_axes(panel, "", labels.name)
    if fitted is not None:
        _scatter(panels[3], fitted[kept], residuals)
        label_axes(panels[3], "", "fitted increment")
        amounts_across(panels[3])
    else:
        panels.pop().remove()
    for panel in panels:
        panel.axhline(0, color=GREY, lw=1)
    for panel in panels[::2]:
        panel.set_ylabel("standardised residual")
    title_figure(figure, of_segment(f"Residuals ({projection.title})", projection.axes, at))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", frameon=False)
    return figure


def fit(projection: Projection, at: int, fitted: Floats) -> Figure:
    """Draw one segment's observed increments against the fitted ones."""
    grid = projection.axes.grid
    observed = projection.triangle.arrays.increments[at]
    kept = ~np.isnan(observed + fitted)
    figure, (cells, periods) = new_figure(2, size=(10.0, 4.4))
    _scatter(cells, fitted[kept], observed[kept])
    cells.axline((0, 0), slope=1, color=GREY, lw=1)
    label_axes(cells, "Each cell", "fitted", "observed")
    amounts_across(cells)
    labels, diagonals = _calendar(grid), grid.diagonals[kept]
    has_cells = np.unique(diagonals)
    for name, values, style in (("observed", observed, "o"), ("fitted", fitted, "-")):
        sums = sum_by(diagonals, values[kept], len(labels))[has_cells]
        colour, size = BLUE if name == "observed" else ORANGE, 5 if len(labels) <= _MOST_BARS else 2
        periods.plot(has_cells, sums, style, color=colour, ms=size, label=name)
    label_ticks(periods.xaxis, labels, 44)
    label_axes(periods, "Sums by calendar period", "calendar")
    periods.legend(frameon=False)
    for panel in (cells, periods):
        plain_numbers(panel.yaxis)
    title = f"Actual and fitted increments ({projection.title})"
    title_figure(figure, of_segment(title, projection.axes, at))
    return figure


def distribution(
    projection: Projection, at: int, name: str, marks: Floats, shape: Floats, is_drawn: bool
) -> Figure:
    """Draw the distribution of one segment's total reserve.

    `marks` are its quantiles at `MARKED_LEVELS`. `shape` holds its simulated values if `is_drawn`,
    and else its quantiles at `DENSITY_LEVELS`.
    """
    if np.isnan(marks).any():
        projection.raise_reason(at, "no error")
        raise PanelcredError(
            f"The reserve has no {name} distribution. Use {spelling.argument('kind', 'reserves')}.",
            setting="kind",
        )
    figure, (panel,) = new_figure(size=(8.0, 4.4))
    if is_drawn:
        source = draw_histogram(panel, shape)
    else:
        draw_density(panel, DENSITY_LEVELS, shape)
        source = f"assumed {name}"
    mean = projection.all_columns()["reserve"].total[at]
    mean_text, *texts = format_amounts([mean, *marks.tolist()])
    panel.axvline(mean, color="#333333", lw=1.4, label=f"reserve: {mean_text}")
    for (level, style), mark, text in zip(_LINE_STYLES.items(), marks, texts, strict=True):
        panel.axvline(mark, color=ORANGE, ls=style, lw=1.4, label=f"{100 * level:g}%: {text}")
    panel.set(yticks=[], ylim=(0, None))
    amounts_across(panel, 7)
    label_axes(panel, f"{projection.title}; {source}", "total reserve", "density")
    title_figure(figure, of_segment("Distribution of the total reserve", projection.axes, at))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def draw_histogram(panel: Panel, draws: Floats) -> str:
    """Draw all but the wildest draws, which would squeeze the rest into one bar, and say so."""
    low, high = np.quantile(draws, [0.001, 0.999])
    shown = draws[np.abs(draws - (low + high) / 2) <= high - low]
    if np.ptp(shown) > 1e-9 * np.abs(shown).max():
        bins = int(np.clip(np.sqrt(len(shown)), 10, 70))
        panel.hist(shown, bins, color=BLUE, alpha=0.45)
    hidden = len(draws) - len(shown)
    return f"{len(draws):,} draws" + (f", {hidden:,} off the scale" if hidden else "")


def draw_density(panel: Panel, levels: Floats, quantiles: Floats) -> None:
    """Draw the density that some quantiles imply. If they are all equal, nothing shows."""
    middles = (quantiles[1:] + quantiles[:-1]) / 2
    density = divide(np.diff(levels), np.diff(quantiles))
    panel.fill_between(middles, density, color=BLUE, alpha=0.3, lw=0)
    panel.plot(middles, density, color=BLUE)
