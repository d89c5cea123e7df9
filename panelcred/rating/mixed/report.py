"""What a summary says of a fit by maximum likelihood."""

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide
from panelcred.core.errors import count, show, show_some
from panelcred.core.formatting import format_number
from panelcred.core.notes import Note
from panelcred.rating.estimates import Estimates
from panelcred.rating.mixed.effects import RandomEffects
from panelcred.rating.mixed.factors import RandomFactor

# With fewer claims than this for a level, and a variance above the next, Laplace's is rough.
FEW_CLAIMS = 2.0
_LARGE_VARIANCE = 0.1
_FEW_LEVELS = 10
# Above this variance, the mean level has over four times the median level's rate.
_EXTREME_VARIANCE = 3.0
# A note is due if Laplace's approximation hides over this share of a variance, plus the floor.
_HIDDEN_SHARE, _HIDDEN_FLOOR = 0.2, 0.002


def describe_method(fit: Estimates) -> str:
    """Name the method, and the approximation to its likelihood."""
    if fit.effects is None:
        return "maximum likelihood"
    if (nodes := fit.effects.fit.nodes) == 1:
        return "maximum likelihood, by Laplace's approximation"
    return f"maximum likelihood, by adaptive quadrature with {nodes} nodes"


def shape_facts(fit: Estimates) -> dict[str, str]:
    """State theta or the variance power, if it is estimated."""
    if fit.maximum is None or not fit.settings.estimates_shape:
        return {}
    error, family = fit.maximum.shape_error, fit.family
    source = "at its bound" if np.isnan(error) else f"se {format_number(error)}"
    if family.name == "tweedie":
        return {"Variance power": f"{format_number(family.power)} (estimated, {source})"}
    if np.isinf(family.theta):
        return {"Theta": "infinite, which is the Poisson"}
    return {"Theta": f"{format_number(family.theta)} ({source}); the variance is m + m² / theta"}


def variance_table(effects: RandomEffects) -> pd.DataFrame:
    """Return a row for each grouping and random term, with its correlations to earlier terms."""
    parts = {}
    for factor, covariance in zip(effects.factors, effects.fit.covariances, strict=True):
        spreads = np.sqrt(covariance.diagonal())
        columns = {"levels": factor.levels.n_groups, "variance": spreads**2, "sd": spreads}
        correlations = divide(covariance, np.outer(spreads, spreads))
        for at, term in enumerate(factor.terms[:-1]):
            is_later = np.arange(len(spreads)) > at
            columns[f"correlation with {term}"] = np.where(is_later, correlations[at], np.nan)
        parts[factor.levels.name] = pd.DataFrame(columns, index=factor.terms)
    return pd.concat(parts, names=["grouping", "term"], sort=False)


def cautions(fit: Estimates) -> list[str]:
    """List what a reader must know about the variances, theta and the power."""
    notes: list[str] = []
    if fit.maximum is not None and fit.settings.estimates_shape:
        if fit.family.name == "negative_binomial" and np.isinf(fit.family.theta):
            notes.append(
                "Theta is infinite: the counts vary no more than Poisson counts do, so this is "
                "the Poisson fit."
            )
        elif fit.family.name == "tweedie" and np.isnan(fit.maximum.shape_error):
            nearest = "poisson" if fit.family.power < 1.5 else "gamma"
            notes.append(
                f"The variance power ran to its bound, {fit.family.power:.2f}. Use "
                f"{spelling.argument('family', nearest)}, "
                f"or give {spelling.keyword('variance_power')}."
            )
    if fit.effects is not None:
        # A zero that the approximation may have made is no finding about the levels.
        notes += _hidden_variance_notes(fit.effects) or _boundary_notes(fit.effects)
        notes += _variance_notes(fit.effects)
    return notes


def _hidden_variance_notes(effects: RandomEffects) -> list[str]:
    """Warn where Laplace's approximation takes much from the variances of coarser groupings.

    It expands about the joint mode, where a coarser level lies about v / 2 from its own marginal
    mode if the finest levels have the posterior variance v. That costs its variance (v / 2)².
    """
    fit, factors = effects.fit, effects.factors
    at = max(range(len(factors)), key=lambda one: factors[one].levels.n_groups)
    finest, terms = factors[at], factors[at].mean_terms(effects.experience.weights)
    prior = np.einsum("li,ij,lj->l", terms, fit.covariances[at], terms)
    posterior = np.einsum("li,lij,lj->l", terms, fit.mode_covariances[at], terms)
    z = 1 - divide(posterior, prior, 1.0)
    hidden = (divide(z @ posterior, z.sum(), 0.0) / 2) ** 2
    names = [
        factor.levels.name
        for factor, covariance in zip(factors, fit.covariances, strict=True)
        if factor is not finest
        and hidden > _HIDDEN_SHARE * _mean_variance(factor, covariance) + _HIDDEN_FLOOR
    ]
    if not names:
        return []
    name = show(finest.levels.name)
    text = (
        f"Do not rely on the between variance of {show_some(names)}. The levels of {name} have so "
        "little experience that Laplace's approximation can understate it badly, even to zero, so "
        f"Z is too low and the intervals are too narrow. Fit the model without {name}. Then fit "
        "that grouping alone, with the first fit's log predictions as an offset."
    )
    return [Note(text, kind="hidden_between")]


def _mean_variance(factor: RandomFactor, covariance: Floats) -> float:
    """Return the variance of a grouping's z'b, as a mean over the fitted rows."""
    terms = factor.fitted.terms
    return float(((covariance @ terms) * terms).sum(axis=0).mean())


def _boundary_notes(effects: RandomEffects) -> list[str]:
    if not effects.fit.singular:
        return []
    notes: list[str] = [
        Note(
            f"The between variance of {show(factor.levels.name)} is zero: its levels differ no "
            "more than noise explains. Z is 0 and every relativity is 1. This is an estimate, not "
            "a failure.",
            kind="singular",
        )
        for factor, covariance in zip(effects.factors, effects.fit.covariances, strict=True)
        if not covariance.any()
    ]
    text = (
        "The fit is singular: a random term has no variance, or a correlation is ±1. This is an "
        "estimate, not a failure, but fewer random terms may fit as well."
    )
    return notes or [Note(text, kind="singular")]


def _variance_notes(effects: RandomEffects) -> list[str]:
    fit, claims, notes = effects.fit, effects.claims, list[str]()
    for factor, covariance in zip(effects.factors, fit.covariances, strict=True):
        name, n_groups = show(factor.levels.name), factor.levels.n_groups
        if n_groups < _FEW_LEVELS:
            notes.append(
                f"{name} has only {count(n_groups, 'level')}, so its between variance is rough and "
                "tends to be too low, as are its Z and the width of its intervals."
            )
        variance = _mean_variance(factor, covariance)
        if variance > _EXTREME_VARIANCE:
            text = (
                f"The between variance of {name}, {format_number(variance)}, is extreme. The base "
                "rate and the price of a new level then rest on the far tail of a normal "
                "distribution, and Z means little. Do not rely on them: look for a wrong row or a "
                "missing rating factor."
            )
            notes.append(Note(text, kind="extreme_between"))
        if fit.nodes == 1 and claims < FEW_CLAIMS * n_groups and variance > _LARGE_VARIANCE:
            text = (
                f"A level of {name} has about {claims / n_groups:.2g} claims. With so few, "
                "Laplace's approximation can overstate the between variance severalfold, and "
                "with it Z and the spread of the prices. Check it against a fit with that "
                f"grouping's intercept alone and {spelling.argument('quadrature', 25)}."
            )
            notes.append(Note(text, kind="rough_likelihood", setting="quadrature"))
    return notes


def how_to_read(effects: RandomEffects) -> list[str]:
    """Say how the base rate and the levels' relativities make a price."""
    is_odds = effects.fit.family.link == "logit"
    base = (
        f"The base {'odds are' if is_odds else 'rate is'} the mean over new levels, "
        f"{format_number(np.exp(effects.loading))} times the median level's, which params gives."
    )
    if not effects.experience.constant.any():
        base = "With no intercept, the fixed terms give the median level's rate, not the mean."
    prices = "Prices are posterior means, and a new level has the relativity 1."
    if is_odds:
        prices += (
            " A level's relativity multiplies the probability, not the odds. The tables multiply "
            f"to the price only roughly, so price with {spelling.phrase('predict', 'predict()')}."
        )
    elif any(factor.designs for factor in effects.factors):
        prices += (
            " With random slopes, a level's relativity is the mean over its own rows, so price "
            f"other rows with {spelling.phrase('predict', 'predict()')}."
        )
    intervals = "Intervals take the variances as known, so they are too narrow when levels are few."
    return [f"{base} {prices} {intervals}"]
