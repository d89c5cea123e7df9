"""A robust fit: limit the rows, load their excess back, and price them as any others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.columns import name_rows
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.notes import Note
from panelcred.credibility.linear.assembly import price_rows
from panelcred.credibility.linear.groupings import Groupings
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.robust.excess import Excess
from panelcred.credibility.linear.robust.gisler_reinhard import ordinary_part
from panelcred.credibility.linear.robust.huber import CUTOFF, FEWEST_CLAIMS, Limits, huber_limits
from panelcred.credibility.linear.settings import Settings
from panelcred.mixed.reduction import Rows


def refuse_unsuited_settings(settings: Settings) -> None:
    """Refuse the settings under which rows cannot be limited."""
    if settings.method == "swamy":
        name, given = "method", spelling.argument("method", "swamy")
    elif settings.engine == "mixedlm":
        name, given = "engine", spelling.argument("engine", "mixedlm")
    elif settings.within_covariance is not None:
        name, given = "within_covariance", spelling.keyword("within_covariance")
    else:
        return
    raise PanelcredError(
        f"Large claims cannot be limited with {given}. Leave that or "
        f"{spelling.keyword('robust')} out.",
        setting=name,
    )


def price_robustly(groupings: Groupings, rows: Sequence[Rows], settings: Settings) -> Pricing:
    """Fit a model to its limited rows. `rows` has an entry for each grouping."""
    portfolio = groupings.portfolios[0]
    if "Intercept" not in portfolio.fixed.names:
        raise PanelcredError(
            f"{spelling.keyword('robust')} adds the excess load to the intercept, and "
            f"{show(portfolio.text)} has none. Put one in its fixed part.",
            setting="robust",
        )
    is_level = len(rows) == 1 and portfolio.fixed.names == portfolio.random_names == ["Intercept"]
    if settings.method == "classical" and is_level:
        return _by_gisler_reinhard(groupings, rows[0], settings)
    return _by_huber(groupings, rows, settings)


def huber_excess(
    groupings: Groupings, rows: Sequence[Rows], settings: Settings
) -> tuple[Excess, Limits]:
    """Limit the rows by Huber's rule."""
    remedy = f"Cap the response yourself in place of {spelling.keyword('robust')}"
    groupings.refuse_refitting("Limiting large claims", remedy, "robust")
    # A large claim strikes one period. Its AR(1) innovation would make the next look odd too.
    independent = replace(settings, errors="independent", rho=None)
    observed = groupings.portfolios[0].observations.response
    limits = huber_limits(
        groupings.joined(rows), observed, lambda y: _price(groupings, rows, y, independent)
    )
    rule = f"{CUTOFF:g} standard deviations from the fitted value (Huber)"
    if limits.n_claims < FEWEST_CLAIMS:
        rule = "none"
    return Excess(rule, observed, limits.amounts, rows[0].weights), limits


def _price(groupings: Groupings, rows: Sequence[Rows], response: Floats, how: Settings) -> Pricing:
    return price_rows(groupings, [replace(own, y=response) for own in rows], how)


def _by_huber(groupings: Groupings, rows: Sequence[Rows], settings: Settings) -> Pricing:
    (excess, limits), notes = huber_excess(groupings, rows, settings), []
    if limits.n_claims < FEWEST_CLAIMS:
        text = (
            f"Too few rows have a claim ({limits.n_claims}) to tell a large one from the rest, so "
            f"none can be limited and {spelling.keyword('robust')} changes nothing."
        )
        notes.append(Note(text, kind="too_few_to_limit", setting="robust"))
    pricing = _price(groupings, rows, excess.applied_to(rows[0].y), settings)
    return _finished(pricing, groupings.joined(rows), excess, notes, converged=limits.converged)


def _by_gisler_reinhard(groupings: Groupings, rows: Rows, settings: Settings) -> Pricing:
    portfolio = groupings.portfolios[0]
    response, remedy = show(portfolio.formula.response), spelling.argument("method", "reml")
    if (negative := rows.y < 0).any():
        raise PanelcredError(
            f"{response}{', less its offset,' * portfolio.fixed.has_offset} is negative in "
            f"{name_rows(portfolio.observations.rows.index, negative)}, but Gisler and Reinhard "
            f"limit a row to a multiple of its risk's mean. Use {remedy}.",
            setting="method",
        )
    ordinary, notes = ordinary_part(rows), []
    if rows.y.any() and not ordinary.means.any():
        raise PanelcredError(
            f"{response} is 0 in so many rows of each {show(portfolio.grouping)} that Gisler and "
            f"Reinhard's rule takes every claim as excess. Use {remedy}.",
            setting="method",
        )
    if (emptied := (ordinary.means == 0) & (portfolio.group_sums(rows.y) > 0)).any():
        text = (
            f"Every claim counts as excess for {count(int(emptied.sum()), 'risk')} "
            f"({show_some(portfolio.fitted_risks[emptied])}), whose other periods have none. They "
            f"are priced as if claim-free. With rare claims, use {remedy}."
        )
        notes.append(Note(text, kind="all_excess", setting="method"))
    rule = "risk's limited mean × (1 + √(mean weight / weight)) (Gisler-Reinhard)"
    excess = Excess(rule, portfolio.observations.response, ordinary.amounts, rows.weights)
    # A within variance of zero is left for the plain estimator to refuse.
    how = replace(settings, within=settings.within or ordinary.within or None)
    pricing = price_rows(groupings, [replace(rows, y=excess.applied_to(rows.y))], how)
    likelihood = replace(pricing.structure.likelihood, known_scale=settings.within)
    pricing = replace(pricing, structure=replace(pricing.structure, likelihood=likelihood))
    return _finished(pricing, rows, excess, notes)


def _finished(
    pricing: Pricing, rows: Rows, excess: Excess, notes: Sequence[str], *, converged: bool = True
) -> Pricing:
    structure = replace(
        pricing.structure,
        method=f"{pricing.structure.method}, robust",
        converged=pricing.structure.converged and converged,
        notes=[*pricing.structure.notes, *notes],
    )
    errors = excess.applied_to(rows.y) - pricing.predictor.mean(rows.x, rows.z, rows.groups)
    covariance = max(float(np.mean(rows.weights * errors * excess.amounts)), 0.0)
    return replace(pricing, structure=structure, excess=replace(excess, covariance=covariance))
