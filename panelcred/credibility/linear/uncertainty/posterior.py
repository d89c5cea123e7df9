"""The variances that the data leave plausible, and the forecasts at each of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.progress import Progress
from panelcred.credibility.linear.assembly import predictor_at
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.fitting import Structure
from panelcred.credibility.linear.pricing import Forecast, Pricing
from panelcred.credibility.linear.settings import Settings
from panelcred.mixed.averaging.mixture import lower_quantile
from panelcred.mixed.averaging.prior import Prior
from panelcred.mixed.averaging.quadrature import posterior_nodes, thinned
from panelcred.mixed.joint import JointLikelihood
from panelcred.mixed.joint.predictor import JointPredictor
from panelcred.mixed.likelihood import Likelihood
from panelcred.mixed.predictor import GroupRows, Predictor, collective_at
from panelcred.mixed.reduction import Rows, reduce_rows
from panelcred.mixed.serial import HIGHEST_RHO, innovations

# Limits, in numbers, on the predictors of all nodes together: to build, and to keep in memory.
_MOST_BUILT, _MOST_KEPT = 4_000_000, 4_000_000
_FEWEST_NODES, _MOST_NODES = 35, 400
# Limits on nodes times rows: to hold at once, and to work on at once.
_MOST_HELD, _BATCH = 20_000_000, 50_000

_FOUND: WeakKeyDictionary[Pricing, Posterior] = WeakKeyDictionary()


class Node(NamedTuple):
    """Λ and the AR(1) correlation, if there is one."""

    factor: Floats
    rho: float | None


class AnyStep(Autocorrelation):
    """Takes the real part of a negative rho's powers, so that no node refuses a part of a step."""

    def correlations(self, rho: float, steps: Floats) -> Floats:
        sizes = super().correlations(abs(rho), steps)
        return sizes * np.cos(np.pi * np.where(sizes > 0, steps, 0)) if rho < 0 else sizes


@dataclass(frozen=True, eq=False)
class Posterior:
    """Weighted nodes that stand for the variances' distribution, given the data.

    The within variance has the prior 1/s², and is integrated exactly: at each node a premium's
    error has Student's distribution.

    Attributes
    ----------
    fitted : Pricing
        The model at its estimated variances.
    centre : Node
        Where the median risk's Z for each term, and each correlation, has its mean.
    """

    fitted: Pricing
    settings: Settings
    nodes: list[Node]
    weights: Floats
    centre: Node

    @classmethod
    def of(cls, pricing: Pricing, settings: Settings) -> Posterior:
        """Integrate over the restricted likelihood, once for each fit."""
        if pricing not in _FOUND:
            # A copy, since a value that held its own key would never be freed.
            _FOUND[pricing] = _integrate(replace(pricing), settings)
        return _FOUND[pricing]

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the within variance."""
        likelihood = _restricted(self.fitted.structure.likelihood)
        return likelihood.degrees_of_freedom if likelihood.known_scale is None else np.inf

    @cached_property
    def group_rows(self) -> GroupRows | None:
        """Each risk's reduced rows, if they and the collective give its effects at every node."""
        likelihood: Any = self.fitted.structure.likelihood
        return GroupRows.of(likelihood) if shares_rows(self.fitted, self.settings) else None

    def collectives(self) -> Iterator[tuple[Floats, Floats, Floats, float]]:
        """Yield β, the root of its covariance, Λ and σ² at each node, to go with `group_rows`."""
        likelihood = _restricted(self.fitted.structure.likelihood)
        assert isinstance(likelihood, Likelihood)
        for factor, _ in self.nodes:
            within = likelihood.solve(factor).scale
            yield *collective_at(likelihood, factor, within)[1:], factor, within

    def pricings(self) -> Iterator[Pricing]:
        """Yield the model at each node. Its likelihood is that of the fitted rho."""
        is_small = len(self.nodes) * _predictor_size(self.fitted) <= _MOST_KEPT
        return iter(self._kept) if is_small else self._build()

    @cached_property
    def _kept(self) -> list[Pricing]:
        return list(self._build())

    def _build(self) -> Iterator[Pricing]:
        fitted = self.fitted
        if isinstance(serial := fitted.autocorrelation, Autocorrelation):
            serial = AnyStep(**vars(serial))
        with Progress("Pricing at each variance", total=len(self.nodes)) as bar:
            for structure, predictor in self._at_nodes():
                yield replace(
                    fitted, structure=structure, predictor=predictor, autocorrelation=serial
                )
                bar.advance()

    def _at_nodes(self) -> Iterator[tuple[Structure, Predictor | JointPredictor]]:
        likelihood = self.fitted.structure.likelihood
        if (rows := self.group_rows) is not None:
            for node, collective in zip(self.nodes, self.collectives(), strict=True):
                structure = Structure(likelihood, *collective[2:], "integrated", rho=node.rho)
                yield structure, rows.predictor(*collective)
            return
        likelihoods = _likelihoods(self.fitted, self.settings)
        for node in self.nodes:
            found = self._priced(node, likelihoods(node.rho))
            yield replace(found.structure, likelihood=likelihood), found.predictor

    def at_centre(self) -> Pricing:
        """Return the model at the central variances."""
        return self._priced(self.centre, _likelihoods(self.fitted, self.settings)(self.centre.rho))

    def _priced(self, node: Node, likelihood: Likelihood | JointLikelihood) -> Pricing:
        within = likelihood.solve(node.factor).scale
        structure = Structure(likelihood, node.factor, within, "integrated", rho=node.rho)
        predictor = predictor_at(self.fitted.groupings, structure, self.settings)
        return replace(self.fitted, structure=structure, predictor=predictor)

    def moments(
        self, forecast: Callable[[Pricing], Forecast], *, outcome: bool
    ) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of some rows' true premiums or outcomes."""
        means: list[Floats] = [np.zeros(0)]
        variances = means.copy()
        for premiums, squares in self._batches(forecast, outcome=outcome):
            means.append(self.weights @ premiums)
            spread = (premiums - means[-1]) ** 2 + squares / (1 - 2 / self.degrees)
            variances.append(self.weights @ spread)
        return np.concatenate(means), np.sqrt(np.concatenate(variances))

    def bounds(
        self, forecast: Callable[[Pricing], Forecast], interval: float, *, outcome: bool
    ) -> tuple[Floats, Floats]:
        """Return bounds for some rows' true premiums or outcomes, with equal tails beyond them."""
        lower: list[Floats] = [np.zeros(0)]
        upper, law = lower.copy(), (self.degrees, (1 - interval) / 2)
        for premiums, squares in self._batches(forecast, outcome=outcome):
            scales = np.sqrt(squares)
            lower.append(lower_quantile(premiums, scales, self.weights, *law))
            upper.append(-lower_quantile(-premiums, scales, self.weights, *law))
        return np.concatenate(lower), np.concatenate(upper)

    def _batches(
        self, forecast: Callable[[Pricing], Forecast], *, outcome: bool
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield premiums and their squared errors for runs of rows, with a row for each node."""
        whole, rho = forecast(self.fitted), self.fitted.structure.rho
        n_rows, n_nodes = len(whole.rows.y), len(self.nodes)
        held, batch = _MOST_HELD // n_nodes, _BATCH // n_nodes
        for start in range(0, n_rows, held):
            run = slice(start, min(start + held, n_rows))
            premiums, squares = np.empty((2, n_nodes, run.stop - start))
            for at, pricing in enumerate(self.pricings()):
                if pricing.structure.rho != rho:
                    whole, rho = forecast(pricing), pricing.structure.rho
                own = whole if n_rows <= held else _part(whole, run)
                own = replace(own, predictor=pricing.predictor)
                premiums[at], squares[at] = own.premium, own.rmse**2
                if outcome:
                    squares[at] += pricing.noise(own)
            for first in range(0, run.stop - start, batch):
                yield premiums[:, first : first + batch], squares[:, first : first + batch]


def shares_rows(pricing: Pricing, settings: Settings) -> bool:
    """Tell whether all nodes have the same few rows for each risk, and a GLS collective."""
    has_rho = isinstance(pricing.autocorrelation, Autocorrelation) and settings.rho is None
    is_gls = isinstance(settings.collective, str) and settings.collective == "credibility"
    return type(pricing.structure.likelihood) is Likelihood and is_gls and not has_rho


def _part(forecast: Forecast, run: slice) -> Forecast:
    rows = Rows(**{name: values[run] for name, values in vars(forecast.rows).items()})
    offset = np.broadcast_to(forecast.offset, len(forecast.rows.y))[run]
    return replace(forecast, rows=rows, offset=offset)


def _integrate(pricing: Pricing, settings: Settings) -> Posterior:
    """Find the nodes. An estimated rho is uniform too, and is the first coordinate."""
    known = spelling.argument("variances", "known")
    pricing.groupings.refuse_refitting(
        "Averaging over the variances",
        f"Fit by REML and ask for intervals with {known}",
        "variances",
    )
    structure, serial = pricing.structure, pricing.autocorrelation
    likelihoods, inside = _likelihoods(pricing, settings), pricing.groupings.inside
    has_rho = isinstance(serial, Autocorrelation) and settings.rho is None
    lowest = -HIGHEST_RHO if isinstance(serial, Autocorrelation) and serial.has_sign else 0.0

    @cache
    def prior(rho: float | None) -> Prior:
        return Prior.of(likelihoods(rho), structure.factor, inside)

    def node(point: Floats) -> Node:
        rho = structure.rho
        if has_rho:
            rho, point = lowest + (HIGHEST_RHO - lowest) * float(special.ndtr(point[0])), point[1:]
        return Node(prior(rho).factor(point), rho)

    def deviance(point: Floats) -> float:
        factor, rho = node(point)
        return likelihoods(rho).deviance(factor)

    margin = 0.3 / np.sqrt(structure.likelihood.n_groups)
    start = prior(structure.rho).point_near(structure.factor, margin)
    if has_rho and structure.rho is not None:
        share = (structure.rho - lowest) / (HIGHEST_RHO - lowest)
        start = np.append(special.ndtri(np.clip(share, 0.02, 0.98)), start)
    most = np.clip(_MOST_BUILT // _predictor_size(pricing), _FEWEST_NODES, _MOST_NODES)
    found = posterior_nodes(deviance, start, is_costly=bool(most == _FEWEST_NODES))
    chosen, weights = thinned(found, int(most))
    centre = node(special.ndtri(np.minimum(found.weights @ special.ndtr(found.points), 1 - 1e-16)))
    return Posterior(pricing, settings, list(map(node, found.points[chosen])), weights, centre)


def _likelihoods(
    pricing: Pricing, settings: Settings
) -> Callable[[float | None], Likelihood | JointLikelihood]:
    """Return the restricted likelihood as a function of rho."""
    fitted, serial = _restricted(pricing.structure.likelihood), pricing.autocorrelation
    if not isinstance(serial, Autocorrelation) or settings.rho is not None:
        return lambda _: fitted
    rows, scale = replace(pricing, autocorrelation=None).fitted_rows(), fitted.known_scale
    earlier, steps = serial.earlier(rows, serial.series, serial.times)

    @lru_cache(maxsize=3)
    def at(rho: float | None) -> Likelihood | JointLikelihood:
        independent = innovations(rows, earlier, serial.correlations(rho or 0.0, steps))
        if isinstance(fitted, JointLikelihood):
            return JointLikelihood.of(
                independent, fitted.layers, fitted.crossing, known_scale=scale
            )
        panel = reduce_rows(independent, fitted.n_groups)
        return Likelihood.of(panel, fitted.blocks, known_scale=scale)

    return at


def _restricted(likelihood: Likelihood | JointLikelihood) -> Likelihood | JointLikelihood:
    if isinstance(likelihood, Likelihood):
        return likelihood if likelihood.reml else replace(likelihood, reml=True)
    if likelihood.first.reml:
        return likelihood
    return replace(likelihood, first=replace(likelihood.first, reml=True))


def _predictor_size(pricing: Pricing) -> int:
    """Count, roughly, the numbers in a predictor."""
    groupings = pricing.groupings
    first = groupings.portfolios[groupings.first]
    terms, border, stored = len(first.random_names), len(first.fixed.names), 0
    if len(groupings.portfolios) > 1:
        crossing = groupings.crossing
        border += crossing.n_dense
        if crossing.pattern is not None:
            stored = 2 * crossing.pattern.n_stored + crossing.n_sparse * border
    return first.n_groups * terms * (terms + border) + border**2 + stored
