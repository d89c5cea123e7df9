"""Premiums and credibility factors that are averaged over the variances."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.errors import PanelcredError
from panelcred.core.notes import Note
from panelcred.credibility.linear.groupings import Terms
from panelcred.credibility.linear.pricing import Forecast, Pricing, ReportParts
from panelcred.credibility.linear.settings import Settings
from panelcred.credibility.linear.uncertainty.posterior import Posterior
from panelcred.mixed.joint.predictor import JointPredictor
from panelcred.mixed.predictor import Effects, Predictor
from panelcred.mixed.reduction import Rows
from panelcred.mixed.stacks import symmetric_root

# The parts of `Effects` that are averaged. The others are those at the central variances.
_AVERAGED = ("fixed", "effects", "own_effects", "gain")


@dataclass(frozen=True, eq=False, kw_only=True)
class _AveragedForecast(Forecast):
    """A forecast whose `predictor` has the mean coefficients. `at` makes it for any one node."""

    posterior: Posterior
    at: Callable[[Pricing], Forecast]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.posterior.moments(self.at, outcome=False)

    @property
    def premium(self) -> Floats:
        is_linear = self.posterior.fitted.autocorrelation is None
        return super().premium if is_linear else self._moments[0]

    @property
    def rmse(self) -> Floats:
        return self._moments[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegratedPricing(Pricing):
    """A model averaged over its variances. `structure` holds the central ones."""

    posterior: Posterior

    def report_parts(self) -> ReportParts:
        """Say what was averaged."""
        parts = self.posterior.fitted.report_parts()
        text = (
            "Z, the collective and the premiums are averaged over the variances, with a uniform "
            "prior on the median risk's Z for each term, and on any correlation. The variances "
            "shown give that risk its average Z. With one term the collective differs a little by "
            "risk, since it is averaged with the weight that the risk gives it."
        )
        return replace(parts, notes=[Note(text, kind="integrated", setting="method"), *parts.notes])

    def noise(self, forecast: Forecast) -> Floats:
        """Return the variance of some rows' outcomes about their true premiums, averaged."""
        assert isinstance(forecast, _AveragedForecast)
        return self.posterior.moments(forecast.at, outcome=True)[1] ** 2 - forecast.rmse**2

    def mean_squared_error(self, terms: Terms) -> Floats:
        """Return the error of some rows' averaged means, leaving aside any carried error."""
        zeros = np.zeros(len(terms.groups))
        rows = Rows(zeros, terms.x, terms.z, zeros, terms.groups)
        moments = self.posterior.moments(lambda one: Forecast(one.predictor, rows), outcome=False)
        return moments[1] ** 2

    def reliability(self, at: int, z: Floats, groups: Ints) -> Floats:
        """Return the average Z of some rows."""
        if z.shape[1] == 1:
            return self.effects(at).reliability(z, groups)
        shares = ([one.effects(at).reliability(z, groups)] for one in self.posterior.pricings())
        return _average(shares, self.posterior.weights)[0]

    def estimates(self, at: int, point: Mapping[str, Any]) -> tuple[dict[str, Floats], Forecast]:
        """Return the premium table's columns. With one term they blend to the premium exactly."""
        columns, forecast = super().estimates(at, point)
        z, groups = self.groupings.risk_rows(at, point)[1][at]
        columns["z"] = share = self.reliability(at, z, groups)
        if z.shape[1] == 1:
            lines = (one.lines(at, point)[0] for one in self.posterior.pricings())
            parts = ([one["z"] * one["own"], (1 - one["z"]) * one["collective"]] for one in lines)
            own, collective = _average(parts, self.posterior.weights)
            columns["own"] = np.where(share > 0, divide(own, share), columns["own"])
            is_blended = share < 1 - 1e-6  # beyond which 1 - Z has lost its digits
            collective = divide(collective, 1 - share)
            columns["collective"] = np.where(is_blended, collective, columns["collective"])
        averaged = self._averaged(forecast, lambda one: one.estimates(at, point)[1])
        if "carried" in columns:
            columns["carried"] = columns["carried"] + averaged.premium - forecast.premium
        return columns, averaged

    def of_rows(self, data: object, terms: Terms, *, needs_weights: bool) -> Forecast:
        """Forecast the rows of a table."""
        return self._averaged(
            super().of_rows(data, terms, needs_weights=needs_weights),
            lambda one: one.of_rows(data, terms, needs_weights=needs_weights),
        )

    def _averaged(self, forecast: Forecast, at: Callable[[Pricing], Forecast]) -> Forecast:
        return _AveragedForecast(**vars(forecast), posterior=self.posterior, at=at)


def integrate(pricing: Pricing, settings: Settings) -> IntegratedPricing:
    """Average a REML fit over its variances."""
    posterior = Posterior.of(pricing, settings)
    if posterior.degrees <= 2:
        raise PanelcredError(
            f"{spelling.argument('method', 'integrated')} needs three more rows than fixed terms, "
            f"or a premium's error is infinite. Add periods, or supply "
            f"{spelling.keyword('within')}.",
            setting="method",
        )
    centre = posterior.at_centre()
    method = pricing.structure.method.replace("REML", "integrated over the variances", 1)
    found = {name: getattr(centre.structure, name) for name in ("likelihood", "factor", "within")}
    structure = replace(
        pricing.structure, **found, rho=centre.structure.rho, method=method, deviance=None
    )
    parts = {field.name: getattr(pricing, field.name) for field in fields(Pricing)}
    parts |= {"structure": structure, "predictor": _mean_predictor(posterior, centre.predictor)}
    return IntegratedPricing(**parts, posterior=posterior)


def _mean_predictor(
    posterior: Posterior, centre: Predictor | JointPredictor
) -> Predictor | JointPredictor:
    """Average the coefficients and Z, and give the collective its whole error."""

    def layers(predictor: Predictor | JointPredictor) -> list[Effects]:
        return [predictor] if isinstance(predictor, Predictor) else predictor.layers

    def parts(predictor: Predictor | JointPredictor) -> list[Floats]:
        root, shift = layers(predictor)[0].fixed_root, layers(predictor)[0].fixed - origin
        return [
            root @ root.T / (1 - 2 / posterior.degrees) + np.outer(shift, shift),
            *(getattr(layer, name) for layer in layers(predictor) for name in _AVERAGED),
            *([] if isinstance(predictor, Predictor) else [predictor.coefficients]),
        ]

    origin = layers(centre)[0].fixed
    squares, *rest = _average((parts(p.predictor) for p in posterior.pricings()), posterior.weights)
    root, means = _root(squares - np.outer(rest[0] - origin, rest[0] - origin)), iter(rest)
    changes = [{name: next(means) for name in _AVERAGED} for _ in layers(centre)]
    if isinstance(centre, Predictor):
        return replace(centre, **changes[0], fixed_root=root)
    averaged = [
        replace(layer, **own, fixed_root=root)
        for layer, own in zip(centre.layers, changes, strict=True)
    ]
    return replace(centre, layers=averaged, coefficients=next(means))


def _root(covariance: Floats) -> Floats:
    """Return a root of a covariance whose terms may have very different units."""
    units = np.sqrt(covariance.diagonal())[:, None]
    return units * symmetric_root(covariance / (units * units.T))


def _average(parts: Iterable[Sequence[Floats]], weights: Floats) -> list[Floats]:
    """Average each of some arrays over the nodes, holding one node's at a time."""
    totals: list[Floats] = []
    for arrays, weight in zip(parts, weights, strict=True):
        totals = [weight * one + (totals[at] if totals else 0) for at, one in enumerate(arrays)]
    return totals
