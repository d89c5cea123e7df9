"""Pictures of a credibility fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, show
from panelcred.core.plotting import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    label_axes,
    literal,
    new_figure,
    plain_numbers,
    title_figure,
    whole_numbers,
)
from panelcred.credibility.linear.drift.pricing import drifting
from panelcred.credibility.linear.drift.report import plot_period_weights
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.report import (
    has_half_weight,
    notable_rows,
    pricing_caption,
    unit_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 30
_MOST_PANELS = 12
_LIMITED: dict[str, Any] = {"marker": "x", "ls": "", "color": "#333333", "label": "after limiting"}


def _excess_amounts(fit: LinearFit) -> Floats:
    excess = fit.pricing.excess
    return np.zeros(fit.portfolio.row_count.n_fitted) if excess is None else excess.amounts


def _spread_over(table: pd.DataFrame, most: int) -> tuple[pd.DataFrame, str]:
    """Keep at most `most` evenly spaced rows, and say so."""
    if len(table) <= most:
        return table, ""
    kept = np.linspace(0, len(table) - 1, most).round().astype(int)
    return table.iloc[kept], f" ({most} of {len(table):,} risks)"


def _risk_rows(risks: pd.Index, title: str | list[str], x: str) -> tuple[Figure, Axes]:
    """Open a panel with a labelled row for each risk, the first on top."""
    figure, (axes,) = new_figure(size=(7.0, max(3.6, 1.4 + 0.22 * len(risks))))
    axes.set_yticks(range(len(risks)), [literal(risk) for risk in risks])
    axes.set_ylim(len(risks) - 0.4, -0.6)
    label_axes(axes, title, x, " / ".join(map(str, risks.names)))
    plain_numbers(axes.xaxis)
    return figure, axes


def shrinkage(fit: LinearFit, premiums: pd.DataFrame) -> Figure:
    """Draw the move from each risk's own estimate to its premium, heaviest risk first."""
    table = premiums.sort_values("weight", ascending=False, kind="stable")
    table, part = _spread_over(table, _MOST_ROWS)
    lines = [f"From own estimate to premium{pricing_caption(fit)},", f"heaviest first{part}"]
    title = lines if part else " ".join(lines)  # a large book's long labels leave less room
    figure, axes = _risk_rows(table.index, title, fit.portfolio.formula.response)
    rows = np.arange(len(table))
    if np.allclose(table["collective"], table["collective"].iloc[0], rtol=1e-9, atol=0):
        axes.axvline(table["collective"].iloc[0], color=GREY, ls="--", label="collective")
    else:
        axes.plot(table["collective"], rows, "|", color=GREY, ms=10, label="collective")
    axes.hlines(rows, table["own"].fillna(table["premium"]), table["premium"], color=ORANGE, lw=1.2)
    band = table["premium"] - table["rmse"], table["premium"] + table["rmse"]
    axes.hlines(rows, *band, color=BLUE, lw=8, alpha=0.2, label="± rmse")
    axes.plot(table["own"], rows, "o", color=ORANGE, mfc="white", ms=8, label="own estimate")
    axes.plot(table["premium"], rows, "o", color=BLUE, ms=5, label="premium")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def credibility(fit: LinearFit, premiums: pd.DataFrame) -> Figure:
    """Draw Z against weight."""
    table = premiums.query("weight > 0")
    figure, (axes,) = new_figure()
    portfolio = fit.portfolio
    if has_half_weight(fit):
        weights = np.geomspace(table["weight"].min() / 3, table["weight"].max() * 3, 200)
        signal = weights * fit.between.iloc[0, 0]
        axes.plot(weights, signal / (signal + fit.structure.within), color=GREY, lw=1)
    axes.plot(table["weight"], table["z"], "o", color=BLUE, ms=6 if len(table) < 100 else 3)
    if len(table) <= _MOST_PANELS:
        for risk, weight, z in table[["weight", "z"]].itertuples(name=None):
            axes.annotate(literal(risk), (weight, z), (4, -12), textcoords="offset points")
    axes.set(xscale="log", ylim=(-0.03, 1.03))
    if table["weight"].max() < 1e7:  # longer numbers would run into each other
        plain_numbers(axes.xaxis)
    if table["weight"].max() < 10 * table["weight"].min():
        axes.set_xlim(table["weight"].min() / 4, table["weight"].max() * 4)
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    weight = "rows" if portfolio.weights is None else f"total {portfolio.weights}"
    label_axes(axes, f"Credibility{pricing_caption(fit)}", weight, "Z")
    return figure


def trend(fit: LinearFit, premiums: pd.DataFrame) -> Figure:
    """Draw each risk's observations with its own, credible and collective lines."""
    portfolio, time = fit.portfolio, fit.portfolio.time
    if time is None and (risks := fit.pricing.groupings).portfolios[risks.risk].time is not None:
        other = spelling.phrase("shrinkage_plot", "plot('shrinkage')")
        raise PanelcredError(
            f"{show(portfolio.grouping)} groups by period, so its units have no trend. Use "
            f"{other}, or plot the trends of another level."
        )
    if time is None:
        raise PanelcredError(
            "A trend plot needs a covariate that counts periods. Put one in the formula, and "
            f"name it with {spelling.keyword('time')}.",
            setting="time",
        )
    observations, groups = portfolio.observations, portfolio.risk_groups
    observed_at = observations.rows[time].to_numpy(dtype=float)
    periods = np.linspace(observed_at.min(), portfolio.pricing_point(None)[time], 25)
    table = premiums.assign(at=range(len(groups)))
    if len(table) > _MOST_PANELS:
        table = table.sort_values("weight", ascending=False, kind="stable")
    table, part = _spread_over(table, _MOST_PANELS)
    at, amounts = table["at"].to_numpy(), _excess_amounts(fit)
    lines: dict[str, tuple[list[Any], dict[str, Any]]] = {
        "collective": ([], {"color": GREY, "ls": "--"}),
        "own": ([], {"color": ORANGE}),
        "credible": ([], {"color": BLUE}),
    }
    for period in periods:
        estimates = fit.pricing.lines(fit.grouping, {time: period})[0]
        for name, (values, _) in lines.items():
            values.append(estimates[name][at])
    columns = min(len(table), 3 if len(table) in (5, 6, 9) else 4)
    rows = -(-len(table) // columns)
    figure, panels = new_figure(columns, rows, size=(1.6 + 2.5 * columns, 1.2 + 2.2 * rows))
    for place, (risk, axes) in enumerate(zip(table.index, panels, strict=False)):
        own = portfolio.row_groups == groups[at[place]]
        areas = 6 + 50 * observations.weights[own] / observations.weights.max()
        axes.scatter(
            observed_at[own], observations.response[own], areas, "#333333", alpha=0.5, lw=0
        )
        if amounts.any():
            cut = own & (amounts != 0)
            axes.plot(observed_at[cut], (observations.response - amounts)[cut], **_LIMITED)
        for name, (values, style) in lines.items():
            axes.plot(periods, np.array(values)[:, place], label=name, lw=1.5, **style)
        premium, rmse = table[["premium", "rmse"]].iloc[place]
        axes.errorbar(periods[-1], premium, rmse, fmt="o", ms=4, color=BLUE)
        x_label = time if place >= len(table) - columns else ""
        y_label = portfolio.formula.response if place % columns == 0 else ""
        name = " / ".join(map(str, risk)) if isinstance(risk, tuple) else risk
        label_axes(axes, f"{portfolio.grouping} {name}", x_label, y_label)
        if place:
            axes.sharey(panels[0])
        whole_numbers(axes.xaxis)
    panels[0].autoscale(axis="y")
    plain_numbers(panels[0].yaxis)
    for axes in panels[len(table) :]:
        axes.remove()
    title_figure(figure, f"Trend by {unit_name(fit)}, ending in the premium ± rmse{part}")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def residuals(fit: LinearFit, table: pd.DataFrame) -> Figure:
    """Draw standardised residuals against fitted value, weight and time, naming a few rows."""
    portfolio = fit.portfolio
    against = {"fitted value": table["fitted"].to_numpy()}
    if portfolio.weights is not None:
        against[portfolio.weights] = table["weight"].to_numpy()
    if portfolio.time is not None:
        against[portfolio.time] = portfolio.observations.rows[portfolio.time].to_numpy(dtype=float)
    standardised = table["standardised"].to_numpy()
    named, is_limited = notable_rows(table), _excess_amounts(fit) != 0
    figure, panels = new_figure(len(against), size=(2.6 + 3.0 * len(against), 3.8))
    for axes, (name, values) in zip(panels, against.items(), strict=True):
        axes.axhline(0, color=GREY, lw=1)
        axes.plot(values, standardised, "o", color=BLUE, ms=4, alpha=0.5, mew=0, rasterized=True)
        axes.plot(values[named], standardised[named], "o", color=ORANGE, ms=5)
        if is_limited.any():
            axes.plot(values[is_limited], standardised[is_limited], **_LIMITED)
        for row in named:
            point = values[row], standardised[row]
            axes.annotate(
                f"row {literal(table.index[row])}", point, (4, 2), textcoords="offset points"
            )
        if name == portfolio.weights and values.max() > 20 * values.min():
            axes.set_xscale("log")
        else:
            (whole_numbers if name == portfolio.time else plain_numbers)(axes.xaxis)
        label_axes(axes, "", name, "standardised residual" if axes is panels[0] else "")
    title_figure(figure, "Residuals, with the most influential or outlying rows named")
    if is_limited.any():
        handles = panels[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", frameon=False)
    return figure


def past_periods(fit: LinearFit, _: pd.DataFrame) -> Figure:
    """Draw the weight of each past period, under drift."""
    return plot_period_weights(fit.portfolio, drifting(fit.pricing).period_weights())


def compared_premiums(table: pd.DataFrame) -> Figure:
    """Draw a comparison's premiums and errors."""
    table, part = _spread_over(table, _MOST_ROWS // 2)
    figure, axes = _risk_rows(table.index, f"Premiums ± rmse{part}", "premium")
    names = table["premium"].columns
    for place, name in enumerate(names):
        axes.errorbar(
            table["premium"][name],
            np.arange(len(table)) + 0.6 * (place - (len(names) - 1) / 2) / len(names),
            xerr=table["rmse"][name],
            fmt="o",
            ms=4,
            color=COLOURS[place % len(COLOURS)],
            label=literal(name),
        )
    figure.legend(loc="outside lower center", ncols=min(len(names), 4), frameon=False)
    return figure


KINDS: dict[str, Callable[[LinearFit, pd.DataFrame], Figure]] = {
    "shrinkage": shrinkage,
    "credibility": credibility,
    "trend": trend,
    "residuals": residuals,
    "periods": past_periods,
}
