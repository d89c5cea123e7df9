"""The summary of a credibility fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.cautions import (
    Span,
    dominant_light_rows,
    light_rows,
    light_rows_note,
    out_of_range_notes,
)
from panelcred.core.errors import count, show, show_some
from panelcred.core.formatting import format_number
from panelcred.core.notes import Note
from panelcred.core.summary import Summary
from panelcred.credibility.account import Account
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.robust.report import (
    dominant_row_notes,
    excess_cautions,
    excess_parts,
)
from panelcred.credibility.linear.row_sums import RowSums
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.moments import between_drivers

INFLUENTIAL_ROWS = "influential_rows"  # the kind of the note that quotes residuals
_COLLECTIVES = {
    "credibility": "credibility-weighted",
    "volume": "volume-weighted",
    "supplied": "supplied",
}


class Tables(NamedTuple):
    """The finished tables of a summary.

    Attributes
    ----------
    premiums : list of DataFrame
        One for each grouping.
    matrices : DataFrame or None
        The credibility matrices, if there are several random terms.
    residuals : DataFrame or None
        None if the fit kept no rows.
    """

    collective: pd.DataFrame
    premiums: list[pd.DataFrame]
    matrices: pd.DataFrame | None
    residuals: pd.DataFrame | None


def summarise(fit: LinearFit, finished: Tables, at: Mapping[str, Any] | None) -> Summary:
    """Build the summary, whose premiums are quoted at `at`."""
    portfolio, structure, levels = fit.portfolio, fit.structure, fit.levels
    counts = [f"{len(one.portfolio.risks):,}{_by_grouping(one)}" for one in levels]
    facts = {
        **_model_facts(fit),
        "Method": structure.method,
        "Risks": ", ".join(counts),
        "Within variance": format_number(float(structure.within)),
    }
    if structure.likelihood.known_scale is not None:
        facts["Within variance"] += " (supplied)"
    tables = {"Collective": finished.collective}
    for one in levels:
        if len(between := one.between) > 1:
            tables[f"Between covariance{_by_grouping(one)}"] = between
        else:
            facts[f"Between variance{_by_grouping(one)}"] = format_number(
                variance := between.iloc[0, 0]
            )
            if variance > 0 and has_half_weight(one):
                facts[f"Weight for Z = 0.5{_by_grouping(one)}"] = format_number(
                    structure.within / variance
                )
    if isinstance(serial := fit.pricing.autocorrelation, WithinCovariance):
        facts["Within covariance"] = f"supplied by {serial.time}, times the within variance"
    elif serial is not None:
        given = "" if fit.estimator.rho is None else " (supplied)"
        series = fit.pricing.groupings.names[fit.pricing.groupings.risk]
        step = f"a step of {serial.step:g} in {serial.time}"
        facts["AR(1) correlation"] = f"{structure.rho:.4f}{given} for {step}, within {series}"
    if fit.method in ("reml", "ml") and fit.pricing.excess is None:
        criteria = f"AIC {fit.aic:,.2f}, BIC {fit.bic:,.2f}"
        facts["Log-likelihood"] = f"{structure.loglik:,.4f} ({criteria})"
    added, limited = fit.pricing.report_parts(), excess_parts(fit)
    facts |= added.facts | limited.facts
    facts["Fit"] = _status(fit)

    for one, premiums in zip(levels, finished.premiums, strict=True):
        tables[f"Premiums{_by_grouping(one)}{pricing_caption(one, at)}"] = premiums
    notes = [
        note
        for one, premiums in zip(levels, finished.premiums, strict=True)
        for note in _range_notes(one, premiums["premium"])
    ]
    notes += _cautions(fit, at, finished.residuals)
    if isinstance(serial, WithinCovariance):
        risk = fit.pricing.groupings.risk
        notes += serial.light_period_notes(levels[risk].portfolio, finished.premiums[risk])
    if finished.matrices is not None:
        tables[f"Credibility matrices{_by_grouping(fit)}"] = finished.matrices
    if any(len(one.portfolio.random_names) > 1 for one in levels):
        notes.append(
            "The matrices blend own and collective coefficients. z is the share of the variance "
            "between risks that the premium captures, not a blend of the two columns before it."
        )
    tables |= added.tables | limited.tables
    notes += added.notes + limited.notes + _structure_notes(fit)
    included = "includes" if fit.collective != "supplied" else "leaves out"
    notes.append(f"rmse {included} the error in the collective, {_about_variances(fit)}")
    notes += _influence_note(fit, finished.residuals)
    title = f"Credibility of {portfolio.formula.response}"
    return Summary(title, facts, tables, notes, by_row=["Collective"])


def account(fit: LinearFit, premiums: pd.Series, at: Mapping[str, Any] | None) -> Account:
    """Say what was fitted, and what a reader must know about it."""
    method = f"{fit.structure.method}; {_status(fit)}"
    cautions = _range_notes(fit, premiums) + _cautions(fit, at)
    return Account(_model_facts(fit), method, cautions, pricing_caption(fit, at))


def _about_variances(fit: LinearFit) -> str:
    """Say whether rmse and the intervals allow for the error in the variances."""
    if fit.method == "integrated":
        return "and that in the variances."
    if fit.has_posterior:
        return "and takes the variances as known. Intervals allow for their error too."
    return "and takes the variances as known. So do intervals."


def _by_grouping(fit: LinearFit) -> str:
    """Name the grouping, if there are several."""
    return f" by {fit.portfolio.grouping}" if len(fit.levels) > 1 else ""


def has_half_weight(fit: LinearFit) -> bool:
    """Tell whether Z is w / (w + k), with one k for all risks."""
    has_nested = any(fit.grouping in parents for parents in fit.pricing.groupings.parents)
    is_level = fit.portfolio.random_names == ["Intercept"]
    has_one_ratio = fit.method not in ("swamy", "integrated")
    is_independent = fit.pricing.time is None
    return is_level and not has_nested and has_one_ratio and is_independent


def _structure_notes(fit: LinearFit) -> list[str]:
    parents, notes = fit.pricing.groupings.parents, []
    if any(parents):
        notes.append(
            "A nested unit's collective is its parent's premium, and a parent's own estimate "
            "weights its units by their credibility."
        )
    if sum(map(len, parents)) < len(parents) * (len(parents) - 1) / 2:
        notes.append(
            "Own estimates are net of the crossed groupings' effects. Premiums and rmse leave "
            "those out; predict(...) includes them, with the variance of a new level."
        )
    if isinstance(serial := fit.pricing.autocorrelation, WithinCovariance):
        notes += serial.notes(fit.portfolio.next_period, is_scaled=fit.estimator.within is None)
    if fit.structure.rho is not None:
        notes.append(
            "The premium adds what is carried over from the risk's last error, if the next period "
            "has the same weight as the last."
        )
    return notes


def _model_facts(fit: LinearFit) -> dict[str, str]:
    """Say what was fitted to what."""
    portfolio = fit.portfolio
    return {
        "Formula": portfolio.text,
        "Weights": "none" if portfolio.weights is None else str(portfolio.weights),
        "Rows": portfolio.row_count.describe(),
        "Collective mean": _COLLECTIVES[fit.collective],
    }


def _status(fit: LinearFit) -> str:
    """Say in a few words how the fit went."""
    return ("converged" if fit.structure.converged else "NOT CONVERGED") + (
        ", singular" * fit.singular
    )


def pricing_caption(fit: LinearFit, at: Mapping[str, Any] | None = None) -> str:
    """Say at which covariate values premiums are quoted, as in ``" at quarter 13"``."""
    values = [
        f"{name} {value:.10g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in fit.portfolio.pricing_point(at).items()
    ]
    if not values and fit.portfolio.covariates:
        return " at each risk's past mix"
    return f" at {', '.join(values)}" if values else ""


def _cautions(
    fit: LinearFit, at: Mapping[str, Any] | None, residuals: pd.DataFrame | None = None
) -> list[str]:
    """List what a reader must know about this fit in particular."""
    portfolio, notes = fit.portfolio, []
    if not fit.structure.converged:
        remedy = "fewer random terms" if fit.structure.is_default_search else "the default settings"
        if fit.estimator.drift:
            remedy = f"without {spelling.keyword('drift')}"
        notes.append(f"The estimates had not settled, so do not rely on them. Try {remedy}.")
    notes += [_boundary_note(one) for one in fit.levels if _is_on_boundary(one)]
    notes += _light_row_notes(fit) or dominant_row_notes(fit, residuals)
    notes += excess_cautions(fit) + _between_notes(fit)
    notes += fit.structure.notes + portfolio.row_count.notes() + portfolio.fixed.notes()
    if len(empty := portfolio.risks[portfolio.risk_groups < 0]):
        notes.append(
            f"No fitted rows, and so {_fallback(fit)} premium, for {count(len(empty), 'risk')}: "
            f"{show_some(empty)}."
        )
    if portfolio.fixed.has_offset:
        notes.append("The coefficients leave out the offset, and the premium table includes it.")
    point = portfolio.pricing_point(at)
    if mixed := [name for name in portfolio.covariates if name not in point]:
        remedy = spelling.phrase("quote_at", "Use to_frame(at=...) or predict(...)")
        notes.append(
            f"Each premium is at the risk's own past mix of {show_some(mixed, 12)}. {remedy} for "
            "other values."
        )
    return notes


def _range_notes(fit: LinearFit, premiums: pd.Series) -> list[str]:
    source, by = fit.portfolio.source, _by_grouping(fit)
    span = source.span if isinstance(source, RowSums) else Span.of(source.response)
    response, unit = fit.portfolio.formula.response, "unit" if by else "risk"
    return out_of_range_notes(premiums, response, span, what=f"premium{by}", unit=unit)


def _light_row_notes(fit: LinearFit) -> list[str]:
    source = fit.portfolio.source
    is_given = fit.method == "supplied" or fit.structure.likelihood.known_scale is not None
    if is_given or fit.pricing.excess is not None:
        return []
    if isinstance(source, RowSums) or not light_rows(source.weights).any():
        return []
    residuals = fit.pricing.residuals()
    squares = source.weights * residuals["residual"] ** 2
    df = len(squares) - residuals["leverage"].sum()
    if not (marked := dominant_light_rows(squares, source.weights, df)).any():
        return []
    effect = (
        "So the within variance is overstated, and Z is too low. Merge such a row with another of "
        f"its risk, limit it with {spelling.argument('robust', True)}, or give "
        f"{spelling.keyword('within')}, which for Poisson counts is the mean frequency."
    )
    return [light_rows_note(source.rows.index, squares, marked, effect)]


def _between_notes(fit: LinearFit) -> list[str]:
    if fit.method != "classical" or len(fit.levels) > 1 or not has_half_weight(fit):
        return []
    portfolio, own = fit.portfolio, fit.effects.fixed[0] + fit.effects.own_effects[0, :-1]
    # Adding the collective back can leave a mean of zero just below it.
    own = np.where(np.abs(own) < 1e-12 * np.abs(own).max(), 0.0, own)
    if (drivers := between_drivers(own, portfolio.group_weights, fit.structure.within)) is None:
        return []
    labels = portfolio.fitted_risks[drivers.groups]
    text = (
        f"The moment estimate of the between variance, {format_number(fit.between.iloc[0, 0])}, "
        f"cannot be trusted. It rests on {count(len(labels), 'risk')} ({show_some(labels)}), and "
        f"the others give {format_number(drivers.between)}, so their Z may be far too high. Check "
        "those rows. Then fit without them, and give that fit's variances as "
        f"{spelling.keyword('within')} and {spelling.keyword('between')} to price all risks."
    )
    return [Note(text, kind="driven_between", setting="between")]


def _is_on_boundary(fit: LinearFit) -> bool:
    return not fit.effects.between_root.any(axis=0).all()


def unit_name(fit: LinearFit) -> str:
    """Say what one row of the premium table is."""
    return fit.portfolio.grouping if len(fit.levels) > 1 else "risk"


def _fallback(fit: LinearFit) -> str:
    """Say whose premium a unit with no credibility gets."""
    return "its parent's" if fit.pricing.groupings.parents[fit.grouping] else "the collective"


def _boundary_note(fit: LinearFit) -> str:
    between, unit, by = fit.between, unit_name(fit), _by_grouping(fit)
    units = f"units of {unit}" if by else "risks"
    variances = pd.Series(np.diag(between), between.index)
    answer = "" if fit.method == "supplied" else " This is an estimate, not a failure of the fit."
    if not variances.any():
        averaged = spelling.argument("method", "integrated")
        can_average = fit.has_posterior and not fit.estimator.drift
        remedy = f" {averaged} allows for that, and gives a Z above 0." * can_average
        cause = "" if fit.method == "supplied" else f": {units} differ no more than noise explains"
        return (
            f"The between variance{by} is zero{cause}. Z is 0, and every {unit} gets "
            f"{_fallback(fit)} premium.{answer} rmse is then that premium's "
            f"error alone, and is too small if the {units} do differ.{remedy}"
        )
    if not variances.all():
        return (
            f"The between variance of {show_some(variances.index[variances == 0])}{by} is zero, so "
            f"every {unit} gets {_fallback(fit)} coefficient there.{answer}"
        )
    if len(between) == 2:
        first, second = map(show, between.index)
        sign, size = ("+", "higher") if between.iloc[0, 1] > 0 else ("-", "lower")
        return (
            f"The effects {first} and {second}{by} have correlation {sign}1: the higher each "
            f"{unit}'s {first}, the {size} its {second}, in fixed proportion.{answer} It is common "
            f"with few {units}."
        )
    rank = int(fit.effects.between_root.any(axis=0).sum())
    return (
        f"The {len(between)} random effects{by} vary in only {count(rank, 'direction')}, so some "
        f"are exact combinations of the others.{answer}"
    )


def _name_unit(names: Sequence[object], label: object) -> str:
    """Spell a unit with its columns, as in ``region 'N', agent 2``."""
    parts = label if len(names) > 1 and isinstance(label, tuple) else (label,)
    return ", ".join(f"{name} {show(part)}" for name, part in zip(names, parts, strict=True))


def notable_rows(residuals: pd.DataFrame) -> list[int]:
    """Find the three most influential rows and the largest residual, which drives the variances."""
    table = residuals.reset_index(drop=True)
    largest = table["influence"].nlargest(3), table["standardised"].abs().nlargest(1)
    return list(pd.concat(largest).dropna().index.unique())


def _influence_note(fit: LinearFit, residuals: pd.DataFrame | None) -> list[str]:
    if isinstance(source := fit.portfolio.source, RowSums):
        fitted = f"Fitted to a Dask DataFrame of {count(source.n_partitions, 'partition')}"
        return [f"{fitted}. Its rows were not searched for outliers."]
    assert residuals is not None
    rows, names = residuals.dropna(), fit.portfolio.formula.groupings[0]
    rows = rows.iloc[notable_rows(rows)]
    named = [
        f"{show(label)} ({_name_unit(names, risk)}, {standardised:+.1f})"
        for label, risk, standardised in rows[["risk", "standardised"]].itertuples(name=None)
    ]
    lead = "Most influential or outlying rows, with their standardised residuals"
    lead += " after limiting" * (fit.pricing.excess is not None)
    return [Note(f"{lead}: {', '.join(named)}.", kind=INFLUENTIAL_ROWS)] if named else []
