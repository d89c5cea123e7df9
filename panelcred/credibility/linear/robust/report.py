"""What a summary says of large claims: those that were limited, or one that should have been."""

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core import spelling
from panelcred.core.columns import name_rows
from panelcred.core.errors import count, show_some
from panelcred.core.formatting import format_number
from panelcred.core.notes import Note
from panelcred.credibility.linear.pricing import ReportParts
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.robust.huber import FEWEST_CLAIMS
from panelcred.credibility.linear.row_sums import RowSums

LIMITED_ROWS = "Limited rows"  # the caption of the one table that lists rows
# A load above this share of the mean response is no longer a small correction.
_LARGE_LOAD = 0.1
_DOMINANT_SHARE = 1 / 3


def limited_rows(fit: LinearFit) -> pd.DataFrame:
    """List the rows that were limited, those that add most to the load first."""
    portfolio, excess = fit.portfolio, fit.pricing.excess
    if excess is None:
        numbers = pd.DataFrame(columns=["weight", "observed", "limited", "excess"], dtype=float)
        return pd.concat([pd.DataFrame(columns=["risk"]), numbers], axis=1)
    at = np.flatnonzero(excess.amounts)
    at = at[np.argsort(-np.abs(excess.amounts * excess.weights)[at], kind="stable")]
    rows, time = portfolio.observations.rows, portfolio.time
    table = {
        "risk": portfolio.fitted_risks.to_flat_index()[portfolio.row_groups[at]],
        **({} if time is None else {"period": rows[time].to_numpy()[at]}),
        "weight": excess.weights[at],
        "observed": excess.observed[at],
        "limited": excess.observed[at] - excess.amounts[at],
        "excess": excess.amounts[at],
    }
    return pd.DataFrame(table, index=rows.index[at])


def excess_parts(fit: LinearFit) -> ReportParts:
    """Return the facts, table and notes of a robust fit."""
    if (excess := fit.pricing.excess) is None:
        return ReportParts()
    table = limited_rows(fit)
    facts = {"Limit": excess.rule, "Rows limited": f"{len(table):,}"}
    if table.empty:
        return ReportParts(facts)
    error = format_number(np.sqrt(excess.load_variance))
    facts["Excess load"] = f"{format_number(excess.load)} (standard error {error})"
    note = (
        "The variances and Z are those of the limited rows. The collective, own estimates and "
        "premiums all include the excess load, and rmse includes its error. Every risk is taken "
        "to be as prone to an excess as any other, for each unit of weight."
    )
    return ReportParts(facts, {LIMITED_ROWS: table}, [Note(note, kind="excess_load")])


def excess_cautions(fit: LinearFit) -> list[str]:
    """Say where sharing the excess equally may be unfair."""
    if (excess := fit.pricing.excess) is None:
        return []
    portfolio, notes = fit.portfolio, list[str]()
    size = np.average(np.abs(excess.observed), weights=excess.weights)
    if abs(excess.load) > _LARGE_LOAD * size:
        text = (
            f"The excess load is {abs(excess.load) / size:.0%} of the mean response, and all risks "
            "bear it alike. If the worse risks have more of the large claims, their premiums are "
            "too low and rmse is too small. Check with holdout_test."
        )
        notes.append(Note(text, kind="large_load", setting="robust"))
    if fit.grouping != fit.pricing.groupings.risk:
        return notes
    net = np.abs(portfolio.group_sums(np.sign(excess.amounts)))
    if (repeated := (net >= 2) & (net >= np.bincount(portfolio.row_groups) / 2)).any():
        text = (
            f"Half or more of the rows are limited in one direction for "
            f"{count(int(repeated.sum()), 'risk')} ({show_some(portfolio.fitted_risks[repeated])})"
            ". Such a risk may truly differ from the rest, and its premium then moves too little. "
            "Price it apart, or add the covariate that explains it."
        )
        notes.append(Note(text, kind="often_limited", setting="robust"))
    return notes


def dominant_row_notes(fit: LinearFit, residuals: pd.DataFrame | None = None) -> list[str]:
    """Name a row that gives over a third of a plain fit's noise, beyond all chance if normal."""
    source = fit.portfolio.source
    if fit.pricing.excess is not None or isinstance(source, RowSums):
        return []
    if np.count_nonzero(source.response) < FEWEST_CLAIMS:
        return []
    standardised = (fit.pricing.residuals() if residuals is None else residuals)["standardised"]
    squares = np.nan_to_num(np.asarray(standardised)) ** 2
    top, degrees = squares.max(), len(squares) - len(fit.portfolio.fixed.names) - 1
    rest = squares.sum() - top
    if degrees < 1 or not top > _DOMINANT_SHARE * squares.sum():
        return []
    if rest > 0 and special.fdtrc(1, degrees, top * degrees / rest) * len(squares) > 0.001:
        return []
    text = (
        f"{top / squares.sum():.0%} of the squared standardised residuals comes from "
        f"{name_rows(source.rows.index, squares == top)}. It sways its risk's premium and, through "
        "any estimated variance, every Z. Check that it is right. If it is a large claim, "
        f"{spelling.argument('robust', True)} limits it and spreads the excess over all risks."
    )
    return [Note(text, kind="dominant_row", setting="robust")]
