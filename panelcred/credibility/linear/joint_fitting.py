"""Structural parameters for several groupings, or for errors that are correlated in time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress, pairwise
from typing import Any

import numpy as np
from scipy import linalg

from panelcred.core import spelling
from panelcred.core.arrays import Floats, sum_by
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.fitting import (
    Structure,
    checked_likelihood,
    kept_definite,
    refuse_unidentified_between,
    within_variance,
)
from panelcred.credibility.linear.groupings import Groupings
from panelcred.credibility.linear.hierarchy import hierarchical_variances
from panelcred.credibility.linear.settings import Settings, covariance_root
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed import serial, starts
from panelcred.mixed.joint import JointLikelihood, Layer
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.reduction import Rows, reduce_rows
from panelcred.mixed.search import Optimum, maximise

_FEW_RISKS = 250
_ESTIMATORS = {"buhlmann-gisler": "Bühlmann-Gisler", "ohlsson": "Ohlsson", "iterative": "iterative"}


class _JointModel:
    """The likelihood at any AR(1) correlation. `alone` has that of each grouping by itself."""

    def __init__(
        self,
        groupings: Groupings,
        rows: Sequence[Rows],
        settings: Settings,
        autocorrelation: Autocorrelation | WithinCovariance | None,
    ) -> None:
        self.crossing = groupings.crossing if len(rows) > 1 else None
        self.rows = groupings.joined(rows)
        if isinstance(autocorrelation, WithinCovariance):
            self.rows, autocorrelation = autocorrelation.decorrelate(self.rows), None
        self.settings, self.autocorrelation = settings, autocorrelation
        self.portfolios = [groupings.portfolios[at] for at in groupings.order]
        checked = [
            checked_likelihood(groupings.portfolios[at], rows[at], settings)
            for at in groupings.order
        ]
        self.panels, self.alone = zip(*checked, strict=True)
        self.layers = [
            Layer(portfolio.n_groups, portfolio.blocks, np.linalg.inv(panel.pooled_z))
            for portfolio, panel in zip(self.portfolios, self.panels, strict=True)
        ]
        if autocorrelation is not None:
            self.earlier, self.steps = autocorrelation.earlier(
                self.rows, autocorrelation.series, autocorrelation.times
            )

    @cached_property
    def independent(self) -> Likelihood | JointLikelihood:
        return self._of(self.rows)

    def at(self, rho: float | None) -> Likelihood | JointLikelihood:
        if self.autocorrelation is None or not rho:
            return self.independent
        correlations = self.autocorrelation.correlations(rho, self.steps)
        return self._of(serial.innovations(self.rows, self.earlier, correlations))

    def _of(self, rows: Rows) -> Likelihood | JointLikelihood:
        settings = self.settings
        reml = settings.method != "ml"
        if self.crossing is not None:
            return JointLikelihood.of(
                rows, self.layers, self.crossing, reml=reml, known_scale=settings.within
            )
        panel = reduce_rows(rows, self.layers[0].n_groups)
        return Likelihood.of(panel, self.layers[0].blocks, reml=reml, known_scale=settings.within)

    def search(
        self,
        likelihood: Likelihood | JointLikelihood,
        also: Sequence[Floats] = (),
        most: int | None = None,
    ) -> Optimum:
        if isinstance(likelihood, Likelihood):
            factors = starts.default_starts(likelihood)
        else:
            factors = starts.joint_starts(likelihood, self.alone)
        return maximise(likelihood, [*also, *factors[:most]], self.settings.optimizer)

    def search_rho(self, *, may_be_negative: bool) -> tuple[float, Floats]:
        """Return the best correlation, and the Λ that goes with it."""
        peaks: dict[float, Optimum] = {}

        def nearest(rho: float) -> list[Floats]:
            return [peaks[tried].factor for tried in sorted(peaks, key=lambda r: abs(r - rho))[:1]]

        def refine(rho: float) -> float:
            peaks[rho] = maximise(self.at(rho), nearest(rho), self.settings.optimizer)
            return peaks[rho].deviance

        def on_grid(rho: float) -> float:
            # In a small panel the highest peak can change from one correlation to the next.
            if peaks and self.layers[0].n_groups > _FEW_RISKS:
                return refine(rho)
            peaks[rho] = self.search(self.at(rho), nearest(rho), 3 if peaks else None)
            return peaks[rho].deviance

        rho = serial.best_rho(on_grid, refine, may_be_negative=may_be_negative)
        return rho, peaks[rho].factor


def estimate_jointly(
    groupings: Groupings,
    rows: Sequence[Rows],
    settings: Settings,
    autocorrelation: Autocorrelation | WithinCovariance | None,
    rho: float | None,
) -> Structure:
    """Estimate the structural parameters, or read the supplied ones."""
    model = _JointModel(groupings, rows, settings, autocorrelation)
    if settings.between is not None and settings.within is not None:
        factor = _supplied(groupings, settings.between) / np.sqrt(settings.within)
        return Structure(
            model.at(rho), factor, settings.within, "structural parameters supplied", rho=rho
        )
    if model.autocorrelation is not None and rho is None:
        groupings.refuse_refitting("Estimating rho", f"Supply {spelling.keyword('rho')}", "rho")
    within = settings.within
    for portfolio, panel, alone in zip(model.portfolios, model.panels, model.alone, strict=True):
        within = within or within_variance(portfolio, panel)
        refuse_unidentified_between(portfolio, alone)
    assert within is not None
    if settings.method == "classical":
        return _classically(groupings, rows[groupings.first], model, within)
    joint = model.independent if settings.within is None and len(rows) > 1 else None
    if isinstance(joint, JointLikelihood) and joint.leaves_no_noise():
        raise PanelcredError(
            f"The groupings together fit {show(model.portfolios[0].formula.response)} exactly, so "
            "no rows are left to show the within variance. Add periods, drop a grouping, or "
            f"supply {spelling.keyword('within')}.",
            setting="within",
        )
    return kept_definite(_by_likelihood(model, rho), settings)


def _by_likelihood(model: _JointModel, rho: float | None) -> Structure:
    settings, notes, near = model.settings, [], []
    if model.autocorrelation is not None and rho is None:
        rho, factor = model.search_rho(may_be_negative=model.autocorrelation.has_sign)
        near.append(factor)
        if abs(rho) > serial.HIGHEST_RHO - 1e-5:
            notes.append(
                f"rho stopped at its limit, {rho:.3f}: the errors do not die away, so the "
                "variances cannot be told apart. Try a trend in the formula, or supply "
                f"{spelling.keyword('rho')}."
            )
    likelihood = model.at(rho)
    optimum = model.search(likelihood, near)
    scale = likelihood.solve(optimum.factor).scale
    is_default = settings.optimizer == "bfgs"
    method = settings.method.upper() + ("" if is_default else f", optimiser {settings.optimizer}")
    structure = Structure(likelihood, optimum.factor, scale, method, optimum.converged, notes)
    return replace(structure, rho=rho, is_default_search=is_default)


def _supplied(groupings: Groupings, between: Any) -> Floats:
    names = groupings.names
    given = between if isinstance(between, Mapping) else {names[0]: between}
    n_given, given = len(given), {groupings.find(name): value for name, value in given.items()}
    if not n_given == len(given) == len(names):
        raise PanelcredError(
            f"{spelling.keyword('between')} must be a dict with one variance for each of "
            f"{show_some(names, 12)}.",
            setting="between",
        )
    roots = [
        covariance_root("between", given[at], one.random_names, one.blocks)
        for at, one in enumerate(groupings.portfolios)
    ]
    return np.asarray(linalg.block_diag(*(roots[at] for at in groupings.order)))


def _classically(groupings: Groupings, rows: Rows, model: _JointModel, within: float) -> Structure:
    portfolios, estimator = groupings.portfolios, model.settings.estimator or "buhlmann-gisler"
    chain = sorted(range(len(portfolios)), key=lambda at: -len(groupings.parents[at]))
    is_level = all(one.fixed.names == one.random_names == ["Intercept"] for one in portfolios)
    if model.settings.within_covariance is not None:
        raise PanelcredError(
            f"With several groupings, {spelling.keyword('within_covariance')} has no classical "
            f"estimator. Use {spelling.argument('method', 'reml')}.",
            setting="method",
        )
    if not is_level or any(
        above not in groupings.parents[below] for below, above in pairwise(chain)
    ):
        raise PanelcredError(
            f"With several groupings, {spelling.argument('method', 'classical')} needs a "
            "hierarchy of levels alone, as in 'y ~ 1 + (1 | region/agent)'. Use "
            f"{spelling.argument('method', 'reml')} for this formula.",
            setting="method",
        )
    parents = [
        groupings.parents[below][above][portfolios[below].risk_groups >= 0]
        for below, above in pairwise(chain)
    ]
    parents.append(np.zeros(portfolios[chain[-1]].n_groups, dtype=int))
    weights, totals = (
        sum_by(rows.groups, part, len(parents[0])) for part in (rows.weights, rows.weights * rows.y)
    )
    variances, is_cut = hierarchical_variances(
        totals / weights, weights / within, parents, estimator
    )
    factor = np.diag(np.sqrt([variances[chain.index(at)] / within for at in groupings.order]))
    names, notes = [portfolios[at].grouping for at in chain], []
    if any(is_cut):
        notes.append(
            f"An unbiased variance for {show_some(compress(names, is_cut))} came out negative, in "
            "one parent or overall, and counts as zero."
        )
    alone = [(np.bincount(parent) == 1).any() for parent in parents]
    if estimator == "buhlmann-gisler" and any(alone):
        notes.append(
            f"The variance of {show_some(compress(names, alone))} is averaged over the parents "
            "that have several units. Those with one tell nothing about it."
        )
    method = f"classical ({_ESTIMATORS[estimator]})"
    return Structure(model.at(None), factor, within, method, notes=notes)
