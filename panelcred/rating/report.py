"""The summary of a rating GLM."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats
from panelcred.core.cautions import Span, dominant_light_rows, light_rows_note, out_of_range_notes
from panelcred.core.columns import name_rows
from panelcred.core.errors import count, show, show_some
from panelcred.core.formatting import format_number
from panelcred.core.notes import Note
from panelcred.core.summary import Summary
from panelcred.mixed.moments import between_drivers
from panelcred.rating.count_spread import count_spread
from panelcred.rating.estimates import Estimates
from panelcred.rating.mixed import report as mixed_report
from panelcred.rating.ohlsson import CredibleFactor
from panelcred.rating.tables import level_table

# A note is due if the actual and fitted totals differ by more than this share.
_OUT_OF_BALANCE = 0.05
_SOURCES = {
    "Pearson": "Pearson's estimate",
    "counts": "fixed, as for counts",
    "supplied": "supplied",
    "likelihood": "maximum likelihood",
}
_WITHIN_SOURCES = {
    "Pearson": "estimated from the rows of each level",
    "counts": "that of Poisson counts",
    "supplied": "supplied",
}
_READINGS = {
    "log": "The intercept is the rate at the base levels, and relativities multiply it.",
    "logit": "The intercept is the odds at the base levels, and relativities are odds ratios.",
    "identity": "Estimates add up to the mean.",
    "inverse": "Estimates add up to the reciprocal of the mean.",
}


class Account(NamedTuple):
    """What a reader must know of a fit, wherever it is shown."""

    facts: dict[str, str]
    status: str
    cautions: Sequence[str]


def account(fit: Estimates) -> Account:
    """Say what was fitted, how the fit went, and what is doubtful in it."""
    return Account(model_facts(fit), status(fit), cautions(fit))


def summarise(fit: Estimates, table: pd.DataFrame, interval: float) -> Summary:
    """Build the summary around the relativity table."""
    family = fit.family
    degrees = f"{fit.df_resid:,.{1 if fit.groupings else 0}f}"
    facts = {
        **model_facts(fit),
        "Deviance": f"{format_number(fit.deviance)} on {degrees} degrees of freedom",
        "Dispersion": f"{format_number(fit.dispersion)} ({_SOURCES[fit.source]})",
        **mixed_report.shape_facts(fit),
    }
    if family.name != "normal":
        facts["Actual / expected"] = f"{fit.actual_over_expected:.4f} in total"
    if np.isfinite(fit.loglik):
        facts["Log-likelihood"] = f"{fit.loglik:,.4f} (AIC {fit.aic:,.2f})"
    caption = "Relativities" if family.is_multiplicative else "Effects"
    kind = "t" if fit.source == "Pearson" else "normal"
    intervals = f"with {100 * interval:g}% {kind} interval"
    # The base rate stands apart, since its size would leave the relativities too few decimals.
    is_intercept = table.index.get_level_values("term") == "Intercept"
    intercept = table[is_intercept].droplevel("level").drop(columns="base")
    tables = {
        f"Intercept, {intervals}": intercept.rename(columns={"relativity": "value"}),
        f"{caption}, {intervals}s": table.assign(base=np.where(table["base"], "base", ""))[
            ~is_intercept
        ],
    }
    tables = {name: part for name, part in tables.items() if len(part)}
    notes = [*cautions(fit), *_how_to_read(fit)]
    if (factor := fit.factor) is not None:
        levels = factor.levels
        facts["Credibility"] = (
            f"Ohlsson's, for {count(len(levels.labels), 'level')} of {levels.name}"
        )
        source = _WITHIN_SOURCES[fit.source]
        facts["Within variance"] = f"{format_number(factor.blend.within)} ({source})"
        source = "Bühlmann-Gisler" if fit.settings.between is None else "supplied"
        facts["Between variance"] = f"{format_number(factor.blend.between)} ({source})"
        if not fit.singular:
            facts["Weight for Z = 0.5"] = format_number(factor.blend.half_weight)
        notes.append(
            f"The base rate is credibility-weighted, and a new level of {show(levels.name)} gets "
            "the relativity 1. Errors allow for the between variance but take it as known, "
            "so they are too small when levels are few."
        )
    if fit.effects is not None:
        caption = f"Between variances, on the {family.link} scale"
        tables[caption] = mixed_report.variance_table(fit.effects)
        notes += mixed_report.how_to_read(fit.effects)
    for levels in fit.groupings:
        caption = f"Credibility relativities of {levels.name}"
        caption += "" if fit.effects is None else f", with {100 * interval:g}% intervals"
        tables[caption] = level_table(fit, levels.name, interval)
    facts["Fit"] = status(fit)
    return Summary(f"Rating GLM of {fit.experience.formula.response}", facts, tables, notes)


def model_facts(fit: Estimates) -> dict[str, str]:
    """Describe the model, its rows and its solver."""
    model = fit.settings
    facts = {"Formula": model.formula, "Family": str(fit.family)}
    facts["Exposure"] = facts["Weights"] = "none"
    if model.exposure is not None:
        facts["Exposure"] = f"{model.exposure} (mean and variance are proportional to it)"
    if model.weights is not None:
        facts["Weights"] = f"{model.weights} (they divide the variance)"
    if fit.experience.capping is not None:
        facts |= fit.experience.capping.facts()
    if fit.family.name == "negative_binomial":
        if model.exposure is not None:
            facts["Exposure"] = f"{model.exposure} (the mean is proportional to it)"
        if model.weights is not None:
            facts["Weights"] = f"{model.weights} (the response times it is the count)"
    facts["Rows"] = fit.experience.observations.describe()
    if fit.solver is None:
        return {**facts, "Method": mixed_report.describe_method(fit)}
    return {**facts, "Solver": fit.solver.value}


def status(fit: Estimates) -> str:
    """Say in a few words how the fit went."""
    state = "converged" if fit.converged else "NOT CONVERGED"
    if fit.maximum is None:
        state += f" in {count(fit.iterations, 'iteration')}"
    return state + ", singular" * fit.singular


def cautions(fit: Estimates) -> list[str]:
    """List what a reader must know about this fit in particular."""
    notes, factor = [], fit.factor
    if not fit.converged:
        notes.append("The estimates had not settled, so do not rely on them. Try fewer terms.")
    if factor is not None and fit.singular:
        notes.append(
            f"The between variance is zero: the levels of {show(factor.levels.name)} differ no "
            "more than noise explains. Z is 0 and every relativity is 1. This is an estimate, not "
            "a failure."
        )
    if factor is not None and fit.settings.between is None:
        notes += _between_notes(factor)
    notes += mixed_report.cautions(fit) + _balance_notes(fit)
    notes += _range_notes(fit) + _dispersion_notes(fit) + fit.experience.observations.notes()
    notes += fit.experience.design.notes()
    if fit.experience.capping is not None:
        notes += fit.experience.capping.notes()
    for levels in fit.groupings:
        if len(empty := levels.labels[levels.label_groups < 0]):
            notes.append(
                f"No fitted rows, and so the relativity 1, for {count(len(empty), 'level')} of "
                f"{show(levels.name)}: {show_some(empty)}."
            )
    is_weighted = (fit.experience.weights != 1).any()
    is_as_in_r = fit.maximum is None and np.isfinite(fit.loglik)
    if fit.family.name == "gamma" and is_weighted and is_as_in_r:
        notes.append(
            "As in R, the gamma log-likelihood counts weights as repeated rows, so AIC depends on "
            "their unit and large weights favour large models. Choose terms by the F test."
        )
    return notes


def _balance_notes(fit: Estimates) -> list[str]:
    ratio = fit.actual_over_expected
    if fit.maximum is None or abs(ratio - 1) <= _OUT_OF_BALANCE:
        return []
    text = (
        f"The actual total is {ratio:.3f} times the fitted total. This likelihood does not force "
        "them to agree, and gives large rows less than their share of weight. Look at the largest "
        "rows, and at the base rate, before pricing."
    )
    return [Note(text, kind="out_of_balance")]


def _between_notes(factor: CredibleFactor) -> list[str]:
    blend, levels = factor.blend, factor.levels
    if (drivers := between_drivers(blend.own, blend.weights, blend.within)) is None:
        return []
    labels = levels.labels[levels.label_groups >= 0][drivers.groups]
    named = ", ".join(
        f"{show(label)} at {own:,.3g} times the tariff"
        for label, own in zip(labels, blend.own[drivers.groups], strict=True)
    )
    text = (
        f"The moment estimate of the between variance, {format_number(blend.between)}, cannot be "
        f"trusted. It rests on {count(len(labels), 'level')} of {show(levels.name)} ({named}), "
        f"and the others give {format_number(drivers.between)}. So Z is too high for them, and "
        "one with few claims is rated too low. Check those rows. Then use "
        f"{spelling.argument('method', 'ml')}, whose estimate a few levels move far less; or fit "
        f"without them, and pass that fit's between variance as {spelling.keyword('between')} to "
        "rate all levels."
    )
    return [Note(text, kind="driven_between", setting="between")]


def _range_notes(fit: Estimates) -> list[str]:
    if fit.family.name != "normal":
        return []
    rows = fit.experience
    means = pd.Series(fit.means, rows.observations.rows.index)
    return out_of_range_notes(
        means, rows.formula.response, Span.of(rows.y), what="fitted mean", unit="row"
    )


def _pearson_squares(fit: Estimates) -> tuple[Floats, Bools]:
    """Return each row's part in Pearson's statistic, and mark the light rows that dominate it."""
    rows = fit.experience
    squares = fit.pearson_residuals**2
    sizes = rows.weights
    if fit.family.link == "log":  # an offset may hold the exposure
        sizes = sizes * np.exp((2 - fit.family.power) * rows.offset[rows.cells])
    return squares, dominant_light_rows(squares, sizes, fit.df_resid)


def _light_row_notes(fit: Estimates) -> list[str]:
    squares, marked = _pearson_squares(fit)
    if not marked.any():
        return []
    harm = "the errors are too wide" if fit.factor is None else "Z is too low"
    effect = f"So the dispersion is overstated, and {harm}. Merge such a row with a like one"
    is_counted = fit.family.name in ("poisson", "binomial")
    effect += f", or pass {spelling.argument('dispersion', 1)} for counts." if is_counted else "."
    return [light_rows_note(fit.experience.observations.rows.index, squares, marked, effect)]


def _overdispersion_notes(fit: Estimates) -> list[str]:
    squares, marked = _pearson_squares(fit)
    total, df = squares[~marked].sum(), fit.df_resid - marked.sum()
    if not (df > 0 and total > 1.2 * df and special.chdtrc(df, total) < 0.01):
        return []
    aside = ""
    if marked.any():
        where = name_rows(fit.experience.observations.rows.index, marked)
        aside = f" That leaves out {where}, of very little weight; merge such a row first."
    remedy = f"pass {spelling.argument('dispersion', 'pearson')}"
    if fit.effects is not None:
        remedy = "a random term with a level for each row"
    elif fit.maximum is not None:
        remedy += f" without {spelling.argument('method', 'ml')}"
    if fit.family.name == "poisson":
        remedy = f"use {spelling.argument('family', 'negative_binomial')}, or {remedy}"
    else:
        remedy = f"or {remedy}"
    text = (
        f"Pearson's estimate of the dispersion is {format_number(total / df)}, well above 1, so "
        f"the errors and tests overstate the evidence. Add terms, {remedy}.{aside}"
    )
    return [Note(text, kind="overdispersed", setting="dispersion")]


def _count_spread_notes(fit: Estimates) -> list[str]:
    levels = max(fit.groupings, key=lambda one: one.n_groups)
    ratio, is_excessive, is_amount, has_claims_apart = count_spread(
        fit.experience, levels, fit.means
    )
    if np.isnan(ratio):
        return [
            (
                f"No level of {show(levels.name)} with claims has two rows, so nothing shows "
                "whether the response varies as Poisson counts do. If it is an amount, Z is far "
                "too high: give several rows for a level."
            )
        ]
    if not is_excessive:
        return []
    finding = (
        f"Between the rows of one {show(levels.name)}, the response has {ratio:,.1f} times the "
        "variance of Poisson counts"
    )
    if fit.source == "counts":
        advice = (
            "so Z is too high and the errors are too narrow. Add terms, such as the year, or use "
            f"{spelling.argument('family', 'negative_binomial')}."
        )
        if fit.factor is not None:
            advice += (
                f" Or pass {spelling.argument('dispersion', 'pearson')} to estimate the within "
                "variance from the rows."
            )
        elif is_amount:
            advice += f" If it is an amount, use {spelling.argument('family', 'tweedie')}."
        if has_claims_apart:
            advice += " But if claims only have rows apart from their exposure, the fit is right."
    else:
        advice = (
            "so it is taken for an amount, and the within variance is estimated from the rows. "
            f"Pass {spelling.argument('dispersion', 1)} to take it for Poisson counts."
        )
    return [Note(f"{finding}, {advice}", kind="overdispersed", setting="dispersion")]


def _dispersion_notes(fit: Estimates) -> list[str]:
    family = fit.family
    if np.isnan(fit.dispersion):
        return ["There is a coefficient for each row, so no dispersion or error can be estimated."]
    notes = _light_row_notes(fit) if fit.source == "Pearson" else []
    is_supplied = fit.settings.dispersion is not None and fit.maximum is None
    if is_supplied or family.name not in ("poisson", "binomial"):
        return notes
    if not family.holds_counts(fit.experience.y, fit.experience.weights):
        lack = " and there is no likelihood" if fit.factor is None else ""
        notes.append(
            "The response times its weight is not a count in every row, so the dispersion is "
            f"estimated{lack}. Pass {spelling.argument('dispersion', 1)} if these are rounded "
            "counts."
        )
        return notes
    if not fit.groupings or family.name == "binomial":
        return _overdispersion_notes(fit)
    return notes + _count_spread_notes(fit)


def _how_to_read(fit: Estimates) -> list[str]:
    terms = fit.experience.terms
    if terms[0].name != "Intercept":
        return ["There is no intercept, so a factor with no base level carries the base rate."]
    text = _READINGS[fit.family.link]
    if any(not term.levels for term in terms[1:]):
        text += (
            " A numeric term's row is for one unit, counted from zero; an interaction's comes on "
            "top of its main effects."
        )
    if fit.experience.design.has_offset:
        text += " The offset has no row, and comes on top of these."
        if fit.settings.exposure is None and fit.settings.weights is None:
            text += " The column 'exposure' only counts rows."
    return [text]
