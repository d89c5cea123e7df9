"""What drift adds to the summary and the plots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.errors import show
from panelcred.core.formatting import format_number
from panelcred.core.notes import Note
from panelcred.core.plotting import COLOURS, label_axes, literal, new_figure, whole_numbers
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.credibility.linear.pricing import ReportParts
from panelcred.credibility.linear.robust.excess import DriftExcess
from panelcred.credibility.linear.time_column import is_grid
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.drift.walks import Walks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The kurtosis of an exponential law. A normal one has 3.
_HEAVY_TAILS = 9.0


def report_parts(
    portfolio: Portfolio,
    walks: Walks,
    weights: pd.DataFrame,
    standardised: Floats,
    *,
    excess: DriftExcess | None,
) -> ReportParts:
    """Report the drift variances and the weights of past periods."""
    time, last = portfolio.time, f"{weights.columns[-1]:.10g}"
    scale, ratios = walks.linear.solution.scale, walks.linear.ratios
    of_collective = f"{format_number(scale * ratios.common)} per unit of {time}"
    if walks.is_proportional:
        of_collective += f", in logarithms (steps of {np.sqrt(scale * ratios.common):.1%})"
    facts = {
        "Drift variance of a risk": f"{format_number(scale * ratios.own)} per unit of {time}",
        "Drift variance of the collective": of_collective,
    }
    if excess is not None:
        facts["Excess load"] = format_number(excess.load)
    if excess is not None and excess.has_t_errors:
        facts["Squared scale of t errors"] = format_number(scale)
    typical = typical_risks(portfolio, weights)
    table = pd.concat([typical.iloc[::-1], (1 - typical.sum()).to_frame("collective").T]).round(4)
    how = "moves all risks " + ("in proportion" if walks.is_proportional else "by one amount")
    text = (
        f"Each risk's level takes a random walk. So does the collective, which {how}. The "
        f"coefficients and the variances are those of {time} {last}. own weights a risk's periods "
        "as the premium does, and brings them to the collective's present level."
    )
    tables = {"Weight of each past period": table.rename_axis(time)}
    notes: list[str] = [Note(text, kind="drift", setting="drift")]
    if excess is not None and not excess.has_t_errors:
        text = (
            "The rows are too skewed for t errors, which would cut ordinary claims. They were "
            "limited by Huber's rule as if nothing drifted, and the walks fitted to what is left."
        )
        notes.append(Note(text, kind="too_skewed_for_t", setting="robust"))
    elif excess is not None:
        text = (
            "The t errors reweight every row, and the load restores the balance of them all. A row "
            "is listed as limited if it lost over half its weight."
        )
        notes.append(Note(text, kind="t_errors", setting="robust"))
    elif ratios.own > 0 and (kurtosis := _kurtosis(standardised)) > _HEAVY_TAILS:
        text = (
            f"The residuals have a kurtosis of {kurtosis:.0f}, where normal errors have 3. Drift "
            "reads large claims as changes of level, and may then forecast worse than no drift. "
            f"Add {spelling.argument('robust', True)}, and check with holdout_test."
        )
        notes.insert(0, Note(text, kind="heavy_tails", setting="robust"))
    return ReportParts(facts, tables, notes)


def _kurtosis(residuals: Floats) -> float:
    squares = residuals[np.isfinite(residuals)] ** 2
    return float(np.mean(squares**2) / np.mean(squares) ** 2) if squares.any() else 0.0


def cautions(time: str, walks: DriftPredictor, *, is_unsettled: bool) -> list[str]:
    """List what a reader must know about this fit in particular."""
    notes: list[str] = []
    if is_unsettled:
        text = (
            "A collective that moves all risks in proportion did not settle in balance, so it "
            "moves them by one amount. A large claim can cause this; look at the residuals."
        )
        notes.append(Note(text, kind="additive_drift", setting="drift"))
    if walks.ratios.own == 0:
        text = (
            "The drift variance of a risk is zero: risks move no more than noise explains, so old "
            "periods count as much as recent ones. This is an estimate, not a failure of the fit."
        )
        notes.append(Note(text, kind="no_drift", setting="drift"))
    is_seen = walks.likelihood.weights > 0
    if np.median(walks.filter.gains[is_seen]) > 0.99:
        text = (
            "Nearly all movement is read as drift and none as noise, so a premium is little more "
            "than the risk's last value. Check that the response is not a running total or "
            "average. If risks have steady trends, fit those instead."
        )
        notes.append(Note(text, kind="no_noise", setting="drift"))
    if not is_grid(periods := walks.likelihood.periods):
        gaps = np.diff(periods)
        text = (
            f"The values of {show(time)} are from {gaps.min():g} to {gaps.max():g} apart, and "
            "drift grows with that distance. If they are codes such as 202412, give "
            f"{spelling.keyword('time')} a count such as 12 * year + month."
        )
        notes.append(Note(text, kind="uneven_periods", setting="time"))
    return notes


def typical_risks(portfolio: Portfolio, weights: pd.DataFrame) -> pd.DataFrame:
    """Pick the heaviest, median and lightest risk of those seen latest, with a column for each."""
    table, totals = weights[portfolio.risk_groups >= 0], portfolio.group_weights
    times = portfolio.observations.rows[str(portfolio.time)].to_numpy(dtype=float)
    current = np.unique(portfolio.row_groups[times == times.max()])
    ranked = current[np.argsort(-totals[current], kind="stable")]
    chosen = {ranked[len(ranked) // 2]: "median", ranked[-1]: "lightest", ranked[0]: "heaviest"}
    places = [place for place in ranked if place in chosen]
    names = [f"{chosen[place]}: {table.index[place]}" for place in places]
    return table.iloc[places].set_axis(names).T


def plot_period_weights(portfolio: Portfolio, weights: pd.DataFrame) -> Figure:
    """Draw the weight of each past period, for a heavy, a middling and a light risk."""
    figure, (axes,) = new_figure()
    times = portfolio.observations.rows[str(portfolio.time)].to_numpy(dtype=float)
    groups = typical_risks(portfolio, pd.DataFrame({"at": portfolio.risk_groups}, weights.index))
    for colour, (name, own) in zip(
        COLOURS, typical_risks(portfolio, weights).items(), strict=False
    ):
        # A period with no row has no weight, which would look like the model's judgement of it.
        is_seen = own.index.isin(times[portfolio.row_groups == groups[name].iloc[0]])
        gaps = "" if is_seen.all() else f"; data in {is_seen.sum()} of {len(own)} periods"
        label = literal(f"{name} (Z = {own.sum():.2f}{gaps})")
        (line,) = axes.plot(own.index, own.to_numpy(), "o-", color=colour, ms=4, label=label)
        line.set(markevery=is_seen.tolist(), clip_on=False)
    axes.set_ylim(bottom=0)
    whole_numbers(axes.xaxis)
    label_axes(axes, "Weight of each past period in the premium", str(portfolio.time), "weight")
    axes.legend(frameon=False, title=literal(portfolio.grouping))
    return figure
