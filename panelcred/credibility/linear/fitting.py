"""From a portfolio and settings to structural parameters and a predictor, by each method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.formatting import format_number
from panelcred.core.formulas.observations import refuse_collinear
from panelcred.core.notes import Note
from panelcred.credibility.linear import classical
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.credibility.linear.settings import Settings, as_coefficients, covariance_root
from panelcred.mixed import starts
from panelcred.mixed.definite import DEVIANCE_COST, off_boundary
from panelcred.mixed.joint import JointLikelihood
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.mixedlm import maximise_by_mixedlm
from panelcred.mixed.moments import OwnRegressions, own_regressions, swamy_root, unbiased_between
from panelcred.mixed.predictor import Predictor, best_predictor
from panelcred.mixed.reduction import ReducedPanel, Rows, reduce_rows
from panelcred.mixed.search import maximise
from panelcred.mixed.wide import WideLikelihood, wide_likelihood


@dataclass(frozen=True, eq=False)
class Structure:
    """The structural parameters, and how they were found.

    Attributes
    ----------
    factor : ndarray
        Root of the between covariance over `within`; a direction with none is a zero column.
    relative_within : ndarray or None
        Each risk's within variance over `within`, if they differ.
    rho : float or None
        The correlation of a risk's errors one period apart, if they follow an AR(1) process.
    deviance : float or None
        The deviance at these variances, if the search has already computed it.
    is_default_search : bool
        Whether the likelihood was maximised with the default engine, optimiser and starts.
    """

    likelihood: Likelihood | JointLikelihood
    factor: Floats
    within: float
    method: str
    converged: bool = True
    notes: list[str] = field(default_factory=list)
    relative_within: Floats | None = None
    barycentre: classical.Barycentre | None = None
    rho: float | None = None
    deviance: float | None = None
    is_default_search: bool = False

    @property
    def loglik(self) -> float:
        """The log-likelihood at these variances."""
        if self.deviance is not None:
            return -self.deviance / 2
        return -replace(self.likelihood, known_scale=self.within).deviance(self.factor) / 2

    def best_predictor(self, collective: Literal["gls", "ols"] | Floats = "gls") -> Predictor:
        """Return the best linear predictor at these variances, for a single grouping."""
        assert isinstance(self.likelihood, Likelihood)
        if isinstance(self.likelihood, WideLikelihood):  # only chosen for the GLS collective
            return self.likelihood.predictor(self.factor, self.within)
        return best_predictor(self.likelihood, self.factor, self.within, collective)


def checked_likelihood(
    portfolio: Portfolio, rows: Rows | ReducedPanel, settings: Settings
) -> tuple[ReducedPanel, Likelihood]:
    """Reduce the rows by one grouping, if they are not yet, and refuse collinear terms."""
    reml = settings.method != "ml"
    if isinstance(rows, Rows) and portfolio.fixed.is_sparse:
        sizes = portfolio.n_groups, portfolio.blocks
        if wide := wide_likelihood(rows, *sizes, reml=reml, known_scale=settings.within):
            return wide.panel, wide
    panel = reduce_rows(rows, portfolio.n_groups) if isinstance(rows, Rows) else rows
    refuse_collinear(panel.pooled_xy[:, :-1], portfolio.fixed.names)
    refuse_collinear(panel.pooled_z, portfolio.random_names, "random")
    return panel, Likelihood.of(panel, portfolio.blocks, reml=reml, known_scale=settings.within)


def estimate_structure(
    portfolio: Portfolio, rows: Rows | ReducedPanel, settings: Settings
) -> Structure:
    """Estimate the structural parameters of a single grouping, or read the supplied ones."""
    panel, likelihood = checked_likelihood(portfolio, rows, settings)
    if settings.between is not None and settings.within is not None:
        between: Any = settings.between
        if isinstance(between, Mapping) and list(between) == [portfolio.grouping]:
            between = between[portfolio.grouping]
        root = covariance_root("between", between, portfolio.random_names, portfolio.blocks)
        factor = root / np.sqrt(settings.within)
        return Structure(likelihood, factor, settings.within, "structural parameters supplied")

    within = within_variance(portfolio, panel) if settings.within is None else settings.within
    refuse_unidentified_between(portfolio, likelihood)
    if settings.method in ("reml", "ml"):
        return kept_definite(_by_likelihood(portfolio, likelihood, settings, within), settings)
    own = _own_regressions(portfolio, panel, settings.method)
    if settings.method == "swamy":
        structure = _by_swamy(portfolio, panel, within)
    else:
        structure = _classically(panel, own, likelihood, settings, within)
    if not own.members.all():
        short = portfolio.fitted_risks[~own.members]
        structure.notes.append(
            f"Too few periods for a regression of their own: {count(len(short), 'risk')} "
            f"({show_some(short)}). They do not enter the between covariance, and get the best "
            "linear predictor."
        )
    return structure


def build_predictor(portfolio: Portfolio, structure: Structure, settings: Settings) -> Predictor:
    """Turn structural parameters into premiums, under the chosen collective mean."""
    collective: Literal["gls", "ols"] | Floats
    if structure.barycentre is not None:
        collective = structure.barycentre.mean
    elif isinstance(settings.collective, str):
        collective = "gls" if settings.collective == "credibility" else "ols"
    else:
        collective = as_coefficients("collective", settings.collective, portfolio.fixed.names)
    best = structure.best_predictor(collective)
    return best if structure.barycentre is None else structure.barycentre.adjust(best)


def kept_definite(structure: Structure, settings: Settings) -> Structure:
    """Move a peak of the likelihood just off the boundary, if the settings ask for that."""
    n_null = int((~structure.factor.any(axis=0)).sum())
    if not (settings.positive_definite and n_null):
        return structure
    factor = off_boundary(structure.likelihood, structure.factor)
    found = structure.likelihood.solve(factor)
    note = Note(
        "The likelihood peaks where a between variance is zero or a correlation is ±1. The "
        "estimate is kept positive definite just inside that boundary, within "
        f"{n_null * DEVIANCE_COST / 2:g} of the peak's log-likelihood. What is added is no "
        "evidence that the risks differ in that way, and rmse is too small if they do.",
        kind="kept_definite",
        setting="positive_definite",
    )
    return replace(
        structure,
        factor=factor,
        within=found.scale,
        deviance=found.deviance,
        method=f"{structure.method}, kept positive definite",
        notes=[*structure.notes, note],
    )


def within_variance(portfolio: Portfolio, panel: ReducedPanel) -> float:
    """Estimate the within variance with each risk's effects fixed, or say why there is none."""
    squares, degrees = panel.within_residual()
    if degrees < 1:
        cause = "is seen once" if panel.counts.max() == 1 else "is fitted exactly by its own terms"
        raise PanelcredError(
            f"Every {show(portfolio.grouping)} {cause}, so the within variance cannot be told "
            "from the between variance. Add periods, use fewer terms, or supply "
            f"{spelling.keyword('within')}.",
            setting="within",
        )
    if squares == 0:
        raise PanelcredError(
            f"{show(portfolio.formula.response)} has no noise within any "
            f"{show(portfolio.grouping)}: the within variance is zero, so each risk's own "
            "estimate is exact. Check that the response is given period by period, or supply "
            f"{spelling.keyword('within')}.",
            setting="within",
        )
    return squares / degrees


def refuse_unidentified_between(portfolio: Portfolio, likelihood: Likelihood) -> None:
    """Refuse a grouping whose between variance cannot be estimated from these data."""
    if portfolio.n_groups < 2:
        raise PanelcredError(
            f"Only one {show(portfolio.grouping)} ({show(portfolio.fitted_risks[0])}) has rows to "
            "fit, but a between variance needs two risks. Add risks, or supply both variances."
        )
    if likelihood.absorbs_random_terms():
        raise PanelcredError(
            f"The fixed part already gives each {show(portfolio.grouping)} its own coefficient, so "
            "no variance is left between risks. Remove the fixed terms that tell the risks apart."
        )


def _by_likelihood(
    portfolio: Portfolio, likelihood: Likelihood, settings: Settings, within: float
) -> Structure:
    start = settings.start
    if not isinstance(start, str):
        root = covariance_root("start", start, portfolio.random_names, portfolio.blocks)
        factors, start = [root / np.sqrt(within)], "supplied"
    elif start == "several" and settings.engine == "reduced":
        factors = starts.default_starts(likelihood)
    elif start == "unit":
        factors = [starts.unit_start(likelihood)]
    else:
        factors, start = [starts.swamy_start(likelihood)], "swamy"
    if settings.engine == "mixedlm":
        rows = portfolio.fitted_rows()
        optimum = maximise_by_mixedlm(rows, likelihood, factors[0], settings.optimizer)
    else:
        optimum = maximise(likelihood, factors, settings.optimizer, newton=start == "several")

    how = [settings.method.upper()]
    how += ["MixedLM engine"] if settings.engine == "mixedlm" else []
    how += [f"optimiser {settings.optimizer}"] if settings.optimizer != "bfgs" else []
    notes = []
    if start != "several":
        how.append(f"{start} start")
        notes.append(
            "The search had one start, so it may have ended on a local peak of the likelihood. "
            "The default settings try several."
        )
    found, method = likelihood.solve(optimum.factor), ", ".join(how)
    structure = Structure(likelihood, optimum.factor, found.scale, method, optimum.converged, notes)
    return replace(structure, deviance=found.deviance, is_default_search=len(how) == 1)


def _own_regressions(portfolio: Portfolio, panel: ReducedPanel, method: str) -> OwnRegressions:
    if portfolio.fixed.names != portfolio.random_names or len(portfolio.blocks) > 1:
        raise PanelcredError(
            f"{spelling.argument('method', method)} needs the same terms in the fixed part and in "
            "one random term, as in 'y ~ 1 + (1 | risk)' or 'y ~ t + (t | risk)'. Use "
            f"{spelling.argument('method', 'reml')} for this formula.",
            setting="method",
        )
    own = own_regressions(panel)
    if own.members.sum() < 2:
        raise PanelcredError(
            f"{spelling.argument('method', method)} needs two risks with periods enough for a "
            f"regression of their own. Add periods, or use {spelling.argument('method', 'reml')}.",
            setting="method",
        )
    return own


def _own_variances(panel: ReducedPanel) -> Floats:
    """Return each risk's residual variance, NaN if it has no degrees of freedom."""
    return divide(panel.within_squares, panel.counts - panel.ranks)


def _by_swamy(portfolio: Portfolio, panel: ReducedPanel, within: float) -> Structure:
    relative = _own_variances(panel) / within
    unknown = ~(relative > 1e-20)
    relative[unknown] = 1.0
    panel = panel.with_variances(relative)
    root, is_unbiased = swamy_root(own_regressions(panel), within)
    notes = ["Each risk has its own within variance, as in Swamy (1970); the pooled one is shown."]
    if unknown.any():
        notes.append(
            "The pooled within variance stands in for risks with no residual of their own: "
            f"{show_some(portfolio.fitted_risks[unknown])}."
        )
    if not is_unbiased:
        notes.append(
            "Swamy's unbiased between covariance is not positive semidefinite, so the covariance "
            "of the own estimates is used alone. It overstates the variance, and with it Z."
        )
    likelihood, factor = Likelihood.of(panel, portfolio.blocks), root / np.sqrt(within)
    return Structure(likelihood, factor, within, "Swamy", True, notes, relative)


def _classically(
    panel: ReducedPanel,
    own: OwnRegressions,
    likelihood: Likelihood,
    settings: Settings,
    within: float,
) -> Structure:
    is_regression, notes = likelihood.n_terms > 1, []
    if is_regression and settings.within is None:
        within = float(np.nanmean(_own_variances(panel)))
        notes.append("The within variance is the plain mean of the risks' residual variances.")
    if is_regression and settings.intercept == "origin":
        if settings.estimator in ("buhlmann-gisler", "ohlsson"):
            raise PanelcredError(
                "The Bühlmann-Gisler estimator takes one coefficient at a time. Add "
                f"{spelling.argument('intercept', 'barycentre')}, or use "
                f"{spelling.argument('estimator', 'iterative')}.",
                setting="estimator",
            )
        root, converged = classical.hachemeister(own, within)
        method = "classical (iterative, intercept at the origin)"
        return Structure(likelihood, root / np.sqrt(within), within, method, converged, notes)

    is_iterative = settings.estimator == "iterative"
    estimate = classical.bichsel_straub if is_iterative else unbiased_between
    weights = classical.Barycentre.weights_of(own)
    raw = np.array(
        [estimate(*pair, within) for pair in zip(own.coefficients, weights, strict=True)]
    )
    between = np.maximum(raw, 0)
    if raw.min() < 0:
        figure = "" if is_regression else f" ({format_number(raw[0] * own.basis[0, 0] ** 2)})"
        notes.append(f"An unbiased between variance came out negative{figure} and is set to zero.")
    method, barycentre = "iterative" if is_iterative else "Bühlmann-Gisler", None
    if is_regression:
        method += ", intercept at the barycentre"
        barycentre = classical.Barycentre(own, within, between, cast(str, settings.collective))
        notes.append(
            "The coefficients are uncorrelated at the barycentre. They and their covariance are "
            "shown in the formula's own terms."
        )
    factor = own.basis * np.sqrt(between / within)
    method = f"classical ({method})"
    return Structure(likelihood, factor, within, method, notes=notes, barycentre=barycentre)
