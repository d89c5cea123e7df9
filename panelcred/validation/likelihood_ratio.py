"""The likelihood-ratio test between nested credibility or rating models."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core import spelling
from panelcred.core.contracts import Reported
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formatting import format_number
from panelcred.core.progress import watched
from panelcred.core.summary import Summary
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.record import LinearFit
from panelcred.credibility.linear.result import CredibilityResult, record_of
from panelcred.mixed import serial
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.reduction import reduce_rows
from panelcred.rating.result import RatingResult, estimates_of
from panelcred.validation.nesting import (
    Likelihoods,
    ModelShape,
    additions,
    matching_order,
    nest,
)
from panelcred.validation.rating_likelihoods import rating_likelihoods

# A converged deviance is accurate to about this much.
_DEVIANCE_TOLERANCE = 1e-5
_FEW_GROUPS = 30


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodRatioTest(Reported):
    """The evidence that a larger model is needed. A small `p_value` speaks for it.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : int
        The number of parameters that the larger model adds.
    method : {"reml", "ml"}
        The likelihood that was compared.
    """

    statistic: float
    df: int
    method: str
    _bounded: int
    _table: pd.DataFrame
    _facts: dict[str, str]
    _notes: tuple[str, ...]

    @property
    def p_value(self) -> float:
        """The chance of so large a statistic under the smaller model, in a large portfolio."""
        if self.statistic == 0:
            return 1.0
        degrees = [self.df - 1, self.df] if self._bounded else [self.df]
        return float(np.mean([special.chdtrc(df, self.statistic) if df else 0 for df in degrees]))

    def to_frame(self) -> pd.DataFrame:
        """Return each model's ``parameters``, ``loglik``, ``aic`` and ``bic``, as compared."""
        return self._table.copy()

    def summary(self) -> Summary:
        """Report the test, and any refit that it needed."""
        reference, notes = f"chi-square({self.df})", list(self._notes)
        if self._bounded:
            reference = f"half chi-square({self.df - 1}), half {reference}"
        if self._bounded == 1:
            notes.append(
                "One tested parameter cannot be negative, so the p-value is from a mixture (Self "
                "and Liang 1987; Stram and Lee 1994)."
            )
        elif self._bounded:
            reference += ", as a bound"
            notes.append(
                f"{self._bounded} tested parameters cannot be negative, so the p-value is an upper "
                "bound. Add one term at a time for a sharper test."
            )
        facts = {
            **self._facts,
            "Likelihood": self.method.upper(),
            "Statistic": format_number(self.statistic),
            "Distribution": reference,
            "p-value": f"{self.p_value:.3g}" if self.p_value > 1e-300 else "below 1e-300",
        }
        return Summary("Likelihood-ratio test", facts, {"Models": self.to_frame()}, notes)


@watched
def likelihood_ratio_test(
    smaller: CredibilityResult | RatingResult,
    larger: CredibilityResult | RatingResult | None = None,
) -> LikelihoodRatioTest:
    r"""Test whether what one fit adds to another is more than chance.

    Parameters
    ----------
    smaller, larger : CredibilityResult or RatingResult
        Fits to the same rows, in either order; one model must be a special case of the other.
        A lone fit is tested against its own fixed part and errors, with no random terms.

    Notes
    -----
    Two REML fits with one fixed part are compared as they are. Otherwise ML is used, and fits
    are made again as needed. With :math:`d` parameters added, :math:`T = 2(\ell_1 - \ell_0)` is
    referred to :math:`\chi^2_d`, or, if they include a variance, to

    .. math:: \tfrac12 \chi^2_{d-1} + \tfrac12 \chi^2_d.

    That is the limit for one added random term. For several it is conservative, since their
    covariances lie within the half-space in which one variance is not negative. A negative
    binomial's :math:`1 / \theta` counts as a variance. Two rating fits are given one approximation
    to their likelihoods, by a refit if need be. Ohlsson's method has no likelihood.

    References
    ----------
    Self and Liang (1987), Asymptotic properties of maximum likelihood estimators and likelihood
    ratio tests under nonstandard conditions.

    Stram and Lee (1994), Variance components testing in the longitudinal mixed effects model.

    Examples
    --------
    >>> import panelcred as pc
    >>> data = pc.datasets.load("hachemeister")
    >>> shared, own = (
    ...     pc.Credibility(f"severity ~ quarter + ({terms} | state)", weights="claims").fit(data)
    ...     for terms in ["1", "quarter"]
    ... )
    >>> test = likelihood_ratio_test(shared, own)
    >>> test.df, test.method, test.p_value < 0.001
    (2, 'reml', True)
    """
    fits = [smaller] if larger is None else [smaller, larger]
    rating = [estimates_of(fit) for fit in fits if isinstance(fit, RatingResult)]
    if len(rating) == len(fits):
        return _test(rating_likelihoods(rating))
    return _test(_linear_likelihoods([_checked(fit) for fit in fits]))


def _test(found: Likelihoods) -> LikelihoodRatioTest:
    sizes, logliks = np.array(found.sizes), np.array(found.logliks)
    if (statistic := float(2 * (logliks[1] - logliks[0]))) < -100 * _DEVIANCE_TOLERANCE:
        raise PanelcredError(
            f"The larger model, {show(found.labels[1])}, has the lower likelihood, so its search "
            f"ended on a local peak. {found.remedy}"
        )
    table = {
        "n_params": sizes,
        "loglik": logliks,
        "aic": 2 * sizes - 2 * logliks,
        "bic": np.log(found.observations.n_fitted) * sizes - 2 * logliks,
    }
    facts = {
        "Smaller": found.labels[0],
        "Larger": found.labels[1],
        "Added": "; ".join(addition.text for addition in found.added),
        "Rows": found.observations.describe(),
    }
    return LikelihoodRatioTest(
        statistic if statistic > _DEVIANCE_TOLERANCE else 0.0,
        sum(addition.parameters for addition in found.added),
        found.method,
        sum(addition.bounded for addition in found.added),
        pd.DataFrame(table, index=pd.Index(["smaller", "larger"], name="model")),
        facts,
        (*found.notes, *_cautions(found)),
    )


def _linear_likelihoods(fits: list[LinearFit]) -> Likelihoods:
    rows = [fit.portfolio.observations for fit in fits]
    shapes = [ModelShape.of(fits[0], np.arange(rows[0].n_fitted))]
    if is_lone := len(fits) == 1:
        shapes.insert(0, replace(shapes[0], blocks=[]))
    else:
        _refuse_unlike_covariances(*fits)
        shapes.append(ModelShape.of(fits[1], matching_order(*rows)))
    is_reversed, added = nest(shapes[0], shapes[1], additions)
    if is_reversed:
        fits, shapes = fits[::-1], shapes[::-1]

    method, notes = _choose_likelihood(fits, shapes)
    notes.append("The test assumes normal errors. Heavy tails can make the p-value too small.")
    fits = [_maximised(fit, method) for fit in fits]
    logliks, labels = [fit.structure.loglik for fit in fits], [_describe(fit) for fit in fits]
    if is_lone:
        logliks.insert(0, _loglik_without_random_terms(fits[0]))
        labels.insert(0, "the same fixed terms and errors, with no random terms")
    return Likelihoods(
        labels=labels,
        logliks=logliks,
        sizes=[shape.n_params for shape in shapes],
        added=added,
        method=method,
        observations=fits[0].portfolio.observations,
        is_on_boundary=not is_lone and fits[0].singular,
        groups={one.grouping: one.n_groups for one in fits[-1].pricing.groupings.portfolios},
        notes=notes,
        remedy="Fit it with the default start= and engine=, or another optimizer=.",
    )


def _refuse_unlike_covariances(*fits: LinearFit) -> None:
    own, other = (fit.estimator.within_covariance for fit in fits)
    if own is None and other is None:
        return
    groupings = [fit.pricing.groupings for fit in fits]
    series = {one.names[one.risk] for one in groupings}, {fit.estimator.time for fit in fits}
    if own is None or not own.equals(other) or max(map(len, series)) > 1:
        raise PanelcredError(
            "The models differ in within_covariance=, or in the risks and periods that it is for, "
            "so the test does not apply. Give both the same, or score them with holdout_test."
        )


def _checked(fit: object) -> LinearFit:
    if not isinstance(fit, CredibilityResult):
        raise PanelcredError(
            "likelihood_ratio_test takes fitted credibility models, or else fitted rating models, "
            f"not a {type(fit).__name__} here. Pass results of one kind, such as "
            "pc.Credibility(formula).fit(data)."
        )
    if fit.method == "integrated":
        raise PanelcredError(
            f"{show(fit.formula)} was averaged over its variances, but the test needs a maximised "
            f"likelihood. Fit it with {spelling.argument('method', 'reml')}, or score it with "
            "holdout_test.",
            setting="method",
        )
    if fit.method == "supplied":
        raise PanelcredError(
            f"The variances of {show(fit.formula)} were supplied, but the test needs them "
            "estimated. Fit it without between=, or score it with holdout_test."
        )
    if record_of(fit).pricing.excess is not None:
        raise PanelcredError(
            f"The fit of {show(fit.formula)} is robust. Each model limits the rows differently, so "
            "their likelihoods do not compare. Score the models with holdout_test."
        )
    if record_of(fit).estimator.drift:
        raise PanelcredError(
            f"The fit of {show(fit.formula)} has drift, whose variances this test cannot judge. "
            "Score the models with holdout_test."
        )
    return record_of(fit)


def _choose_likelihood(fits: list[LinearFit], shapes: list[ModelShape]) -> tuple[str, list[str]]:
    if not shapes[0].shares_contrasts(shapes[1]):
        reason = "restricted likelihoods do not compare when the fixed parts differ"
    elif all(fit.method == "reml" for fit in fits):
        return "reml", []
    elif all(fit.method in ("reml", "ml") for fit in fits):
        reason = "the other was fitted by ML"
    else:
        reason = "a moment estimator does not maximise a likelihood"
    roles = ["smaller", "larger"][-len(fits) :]
    again = [role for role, fit in zip(roles, fits, strict=True) if fit.method != "ml"]
    who = "Both models were" if len(again) == 2 else f"The {''.join(again)} model was"
    notes = [f"{who} refitted by ML, because {reason}."] if again else []
    if any(fit.method == "swamy" for fit in fits):
        notes.append("The refit has one within variance, where Swamy's has one for each risk.")
    return "ml", notes


def _maximised(fit: LinearFit, method: str) -> LinearFit:
    if fit.method != method or fit.estimator.positive_definite:
        plain = {"estimator": None, "intercept": "origin", "positive_definite": False}
        estimator = replace(fit.estimator, method=method, **plain)
        fit = record_of(estimator.fit(fit.portfolio.observations.table))
    if not fit.structure.converged:
        raise PanelcredError(
            f"The {method.upper()} fit of {show(fit.portfolio.text)} did not converge, so its "
            "likelihood cannot be tested. Try another optimizer=, or fewer random terms."
        )
    return fit


def _loglik_without_random_terms(fit: LinearFit) -> float:
    groupings, settings = fit.pricing.groupings, fit.estimator
    autocorrelation = fit.pricing.autocorrelation
    portfolio = groupings.portfolios[groupings.risk]
    rows = portfolio.fitted_rows()

    def deviance(rho: float) -> float:
        independent = rows if autocorrelation is None else autocorrelation.decorrelate(rows, rho)
        likelihood = Likelihood.of(
            reduce_rows(independent, portfolio.n_groups),
            portfolio.blocks,
            reml=fit.method == "reml",
            known_scale=settings.within,
        )
        return likelihood.deviance(np.zeros((likelihood.n_terms,) * 2))

    rho = fit.structure.rho or 0.0
    if isinstance(autocorrelation, Autocorrelation) and settings.rho is None:
        rho = serial.best_rho(deviance, deviance, may_be_negative=autocorrelation.has_sign)
    return -deviance(rho) / 2


def _describe(fit: LinearFit) -> str:
    settings, parts = fit.estimator, [fit.portfolio.text]
    if (rho := fit.structure.rho) is not None:
        parts.append("AR(1) errors" + ("" if settings.rho is None else f" with rho {rho:g}"))
    if settings.within_covariance is not None:
        parts.append("a supplied within covariance")
    if settings.within is not None:
        parts.append(f"within variance {settings.within:g}")
    return ", ".join(parts)


def _cautions(found: Likelihoods) -> list[str]:
    notes = []
    if found.is_on_boundary:
        notes.append(
            "The smaller fit is itself on the boundary, which the distribution does not allow "
            "for, so the p-value is rough."
        )
    groups = found.groups
    if groups and groups[fewest := min(groups, key=groups.__getitem__)] < _FEW_GROUPS:
        notes.append(
            f"{show(fewest)} has only {groups[fewest]} groups. With so few, p-values "
            "tend to be too large for a variance, and too small for a fixed term."
        )
    return notes
