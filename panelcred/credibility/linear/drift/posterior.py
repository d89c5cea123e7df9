"""Intervals that allow for the error in the variances of a model with drift."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from panelcred.core.arrays import Floats, divide
from panelcred.credibility.linear.drift.pricing import DriftForecast, DriftPricing
from panelcred.credibility.linear.pricing import Forecast, Pricing
from panelcred.mixed.averaging.mixture import lower_quantile
from panelcred.mixed.averaging.quadrature import Nodes, posterior_nodes, thinned
from panelcred.mixed.drift.likelihood import DriftLikelihood, Ratios
from panelcred.mixed.drift.predictor import DriftPredictor
from panelcred.mixed.drift.search import CEILING
from panelcred.mixed.drift.walks import T_DEGREES, Points, Walks

_MOST_NODES = 84
_BATCH = 200_000  # rows, each with a premium and an error at every node
# The prior is uniform on the median risk's Z without drift, as in other models. For a walk it is
# uniform on d / (d + n), for the standard deviations d of its whole path and n of a period's noise.
_POWERS = np.array([1, 2, 2])

_FOUND: WeakKeyDictionary[Pricing, tuple[list[Ratios], Floats]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class DriftPosterior:
    """Averages over the variances under the restricted likelihood. Any t weights stay as fitted."""

    fitted: DriftPricing

    @property
    def weights(self) -> Floats:
        """The weight of each node."""
        return self._nodes[1]

    @property
    def degrees(self) -> float:
        """The degrees of freedom of the within variance."""
        return self._likelihood.degrees

    def walks(self) -> Iterator[Walks]:
        """Yield the walks at each node."""
        for ratios in self._nodes[0]:
            yield replace(self.fitted.walks, linear=DriftPredictor.of(self._likelihood, ratios))

    @cached_property
    def _likelihood(self) -> DriftLikelihood:
        return self.fitted.walks.linear.likelihood.restricted()

    @property
    def _nodes(self) -> tuple[list[Ratios], Floats]:
        if self.fitted not in _FOUND:
            _FOUND[self.fitted] = _integrate(self._likelihood, self.fitted.walks.linear.ratios)
        return _FOUND[self.fitted]

    def bounds(
        self, forecast: Callable[[Pricing], Forecast], interval: float, *, outcome: bool
    ) -> tuple[Floats, Floats]:
        """Return bounds for some rows' true premiums or outcomes, with equal tails beyond them."""
        own, weights = forecast(self.fitted), self.weights
        assert isinstance(own, DriftForecast)
        noise = divide(np.full(len(own.times), self._noise_over_scale()), own.rows.weights, np.inf)
        lower, upper = np.empty((2, len(own.times)))
        offsets = np.broadcast_to(own.offset, len(own.times))
        for start in range(0, len(lower), _BATCH):
            run = slice(start, start + _BATCH)
            points = Points(own.rows.x[run], own.rows.groups[run], own.times[run], offsets[run])
            means, squares = np.empty((2, len(weights), len(lower[run])))
            for at, walks in enumerate(self.walks()):
                means[at], squares[at] = walks.predict(points)
                if outcome:
                    squares[at] += walks.scale * noise[run]
            law = np.sqrt(squares + own.load_variances[run]), weights, self.degrees
            lower[run] = lower_quantile(means, *law, (1 - interval) / 2)
            upper[run] = -lower_quantile(-means, *law, (1 - interval) / 2)
        return lower + own.load, upper + own.load

    def _noise_over_scale(self) -> float:
        """Return a row's variance over σ². One huge claim must not widen every row's bounds."""
        if (excess := self.fitted.excess) is None:
            return 1.0
        observed = self.fitted.structure.within + excess.row_variance
        most = T_DEGREES / (T_DEGREES - 2) if excess.has_t_errors else np.inf
        return min(observed / self.fitted.walks.scale, most)


def _integrate(likelihood: DriftLikelihood, estimate: Ratios) -> tuple[list[Ratios], Floats]:
    n_periods = len(likelihood.periods)
    units = likelihood.units * [1, n_periods, n_periods]

    def ratios(point: Floats) -> Ratios:
        log_odds = special.log_ndtr(point) - special.log_ndtr(-point)
        return Ratios(*(units * np.exp(np.minimum(_POWERS * log_odds, CEILING))))

    odds = (np.array(estimate) / units) ** (1 / _POWERS)
    start = special.ndtri(np.clip(odds / (1 + odds), 0.05, 1 - 1e-6))
    points, weights = posterior_nodes(lambda point: likelihood.deviance(ratios(point)), start)
    chosen, weights = thinned(Nodes(points, weights), _MOST_NODES)
    return [ratios(point) for point in points[chosen]], weights
