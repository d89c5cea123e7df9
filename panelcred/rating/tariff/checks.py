"""Which frequency and severity models can be multiplied together."""

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats
from panelcred.core.columns import name_rows
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formulas.parsing import parse_formula
from panelcred.core.notes import Note
from panelcred.rating.estimates import Estimates

_COUNTS = ("poisson", "negative_binomial")
_AMOUNTS = ("gamma", "tweedie", "normal")
# In units of the dispersion. Chance gives such a fall in the deviance under once in 100.
_CLEAR_FALL = 6.0


def check_model(role: str, formula: str, family: str, link: str, columns: list[str | None]) -> None:
    """Refuse settings that do not suit a role. `columns` are the weights and the exposure."""
    wanted = _COUNTS if role == "frequency" else _AMOUNTS
    if family not in wanted:
        raise PanelcredError(
            f"The {role} model has the {family} family, but needs one of "
            f"{', '.join(wanted)}. Give the model of claim counts as frequency=, and that of "
            "their cost as severity=.",
            setting=role,
        )
    if link != "log":
        raise PanelcredError(
            f"The {role} model has the {link} link, so it has no relativities to multiply. Fit it "
            f"with {spelling.argument('link', 'log')}.",
            setting=role,
        )
    if None not in columns:
        raise PanelcredError(
            f"The {role} model has both {spelling.keyword('weights')} and "
            f"{spelling.keyword('exposure')}, so its unit is not clear. Keep "
            f"{spelling.keyword('exposure')} for a total, or {spelling.keyword('weights')} for an "
            "average.",
            setting=role,
        )
    if slopes := [term for term in parse_formula(formula).random if term.terms != "1"]:
        raise PanelcredError(
            f"The {role} model has a random slope in {show(slopes[0].terms)}, so a level has no "
            "one relativity for a table. Keep (1 | factor) terms, or multiply the two models' "
            "predict().",
            setting=role,
        )


def check_fits(frequency: Estimates, severity: Estimates) -> None:
    """Refuse fits whose responses are not numbers of claims and their cost."""
    for role, fit in ("frequency", frequency), ("severity", severity):
        model = fit.settings
        columns = [model.weights, model.exposure]
        check_model(role, model.formula, fit.family.name, fit.family.link, columns)
    counts, costs = frequency.experience, severity.experience
    if (bad := not_counts(counts.y * counts.weights)).any():
        raise PanelcredError(
            f"The frequency model's {show(counts.formula.response)} does not give a whole number "
            f"of claims in {name_rows(counts.observations.rows.index, bad)}. Fit claim counts "
            f"with {spelling.keyword('exposure')}, or their frequency with "
            f"{spelling.keyword('weights')}.",
            setting="frequency",
        )
    volume = severity.settings.weights or severity.settings.exposure
    exposure = frequency.settings.weights or frequency.settings.exposure
    if (volume is not None and volume == exposure) or not_counts(costs.weights).any():
        raise PanelcredError(
            f"The severity model is a cost per unit of {show(volume)}, not per claim. Give it the "
            f"number of claims: as {spelling.keyword('exposure')} for a total cost, or as "
            f"{spelling.keyword('weights')} for an average.",
            setting="severity",
        )
    if (costs.y == 0).mean() > 0.5:
        raise PanelcredError(
            f"The severity model's {show(costs.formula.response)} is zero in most rows, as a pure "
            "premium is. Fit it to the rows with claims.",
            setting="severity",
        )


def severity_notes(severity: Estimates) -> list[str]:
    """Warn of a total that is fitted as an average, or the reverse. Either fit looks in balance.

    The sign is a gamma deviance that falls when the means are scaled by the numbers of claims.
    """
    settings, costs = severity.settings, severity.experience
    claims, power = costs.weights, -1 if settings.weights is None else 1
    ratios = costs.y / severity.means
    ratios = ratios / np.average(ratios, weights=claims)
    scaled = np.average(ratios / claims**power, weights=claims)
    fall = -2 * claims @ (np.log(scaled) + power * np.log(claims))
    if not fall > _CLEAR_FALL * np.mean(claims * (ratios - 1) ** 2) + 1e-6:
        return []
    volume = settings.weights or settings.exposure
    way, kind, harm, remedy = "rises", "a total", "high", "exposure"
    if settings.weights is None:
        way, kind, harm, remedy = "falls", "an average", "low", "weights"
    text = (
        f"The severity model's cost per claim {way} steeply with {show(volume)}, as if "
        f"{show(costs.formula.response)} were {kind}. If it is, the premiums are too {harm}: "
        f"pass {spelling.argument(remedy, volume)} instead."
    )
    return [Note(text, kind="total_or_average", setting=remedy)]


def not_counts(values: Floats) -> Bools:
    """Mark values that are further from whole than a rounded frequency would leave them."""
    return np.asarray(np.abs(values - values.round()) > 0.02 + 1e-3 * np.abs(values))
