"""Premiums, residuals and the weights of past periods, for risks whose levels drift."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.core.columns import as_numbers
from panelcred.core.errors import PanelcredError
from panelcred.credibility.linear.drift.report import report_parts
from panelcred.credibility.linear.groupings import Terms
from panelcred.credibility.linear.pricing import (
    Forecast,
    Pricing,
    ReportParts,
    read_times,
    residual_columns,
)
from panelcred.credibility.linear.robust.excess import DriftExcess
from panelcred.mixed.drift.walks import Points, Walks
from panelcred.mixed.reduction import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftForecast(Forecast):
    """Rows to predict at `times`. Each premium includes any excess `load`."""

    walks: Walks
    times: Floats
    load: Floats

    @property
    def points(self) -> Points:
        """The rows as the walks take them."""
        return Points(self.rows.x, self.rows.groups, self.times, self.offset)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        return self.walks.predict(self.points)

    @property
    def load_variances(self) -> Floats:
        """The variance of each row's excess load."""
        return self.load_variance * self.walks.sizes(self.times) ** 2

    @property
    def premium(self) -> Floats:
        """The best linear prediction."""
        return self._moments[0] + self.load

    @property
    def rmse(self) -> Floats:
        """The premium's root mean squared error, which grows with the time since the data."""
        return np.sqrt(self._moments[1] + self.load_variances)


@dataclass(frozen=True, eq=False, kw_only=True)
class DriftPricing(Pricing):
    """A model with drift. `predictor` and `structure` describe its last period.

    Attributes
    ----------
    walks : Walks
        Predicts any period, before the excess load.
    multipliers : ndarray
        What t errors multiplied each fitted row's weight by.
    """

    walks: Walks
    multipliers: Floats
    excess: DriftExcess | None = None

    @property
    def time(self) -> str:
        """The column that counts periods."""
        return str(self.groupings.portfolios[0].time)

    def drift_variance(self) -> pd.Series:
        """Return the variance that a risk's level and the collective gain in a unit of time."""
        return pd.Series(self.walks.outlook.steps, ["risk", "collective"], name="drift")

    def period_weights(self) -> pd.DataFrame:
        """Return the weight of each past period in each risk's premium."""
        portfolio, periods = self.groupings.portfolios[0], self.walks.linear.likelihood.periods
        is_whole = (periods % 1 == 0).all() and np.abs(periods).max() < 2**53
        columns = pd.Index(periods.astype(np.int64) if is_whole else periods, name=self.time)
        weights = self.walks.linear.filter.period_weights().T[portfolio.risk_groups]
        return pd.DataFrame(weights, portfolio.risks.copy(), columns)

    def report_parts(self) -> ReportParts:
        """Return the drift variances, the weights of past periods, and what they assume."""
        return report_parts(
            self.groupings.portfolios[0],
            self.walks,
            self.period_weights(),
            self.residuals()["standardised"],
            excess=self.excess,
        )

    def lines(self, at: int, point: Mapping[str, Any]) -> tuple[dict[str, Floats], Terms]:
        """Return each risk's own, collective and credible means and Z, and its design row."""
        portfolio, times = self.groupings.portfolios[0], self._times_at(point)
        terms = Terms(*portfolio.risk_matrices(point), portfolio.risk_groups)
        points = Points(terms.x, terms.groups, times, portfolio.risk_offsets(point))
        collective = self.walks.common_mean(points) + self._load(times)
        departure, z = self.walks.own_and_gain(terms.groups, times)
        departure *= self.walks.sizes(times)
        own = collective + departure
        columns = {
            "own": np.where(np.abs(own) < 1e-12 * np.abs(collective), 0.0, own),
            "collective": collective,
            "z": z,
            "credible": collective + z * np.nan_to_num(departure),
        }
        return columns, terms

    def estimates(self, at: int, point: Mapping[str, Any]) -> tuple[dict[str, Floats], Forecast]:
        """Return the premium table's other columns, and each risk's forecast."""
        columns, terms = self.lines(at, point)
        del columns["credible"]
        offset = self.groupings.portfolios[0].risk_offsets(point)
        return columns, self._forecast(terms, offset, self._times_at(point))

    def residuals(self) -> dict[str, Floats]:
        """Return each fitted row's fitted value, residual, leverage and influence."""
        rows, observations = self.groupings.fitted_rows(), self.groupings.portfolios[0].observations
        times = as_numbers(observations.rows[self.time])
        observed = observations.response
        mean, error = self.walks.predict(Points(rows.x, rows.groups, times, observed - rows.y))
        precision = rows.weights / (self.walks.scale * self.walks.sizes(times) ** 2)
        precision *= self.multipliers
        residuals = observed - mean - self._load(times)
        kept = observed - mean
        if self.excess is not None and not self.excess.has_t_errors:
            kept -= self.excess.amounts
        return residual_columns(observed, residuals, kept, precision, precision * error)

    def _times_at(self, point: Mapping[str, Any]) -> Floats:
        time = read_times(pd.Series([point[self.time]], name=self.time))
        return np.repeat(time, len(self.groupings.portfolios[0].risks))

    def _load(self, times: Floats) -> Floats:
        return (self.excess.load if self.excess else 0.0) * self.walks.sizes(times)

    def _forecast(
        self,
        terms: Terms,
        offset: Floats | float,
        times: Floats | None = None,
        weights: Floats | None = None,
    ) -> Forecast:
        assert times is not None
        weights = (np.nan if weights is None else weights) / self.walks.sizes(times) ** 2
        rows = Rows(np.zeros(len(times)), terms.x, terms.z, weights, terms.groups)
        of_load, load = self.excess.load_variance if self.excess else 0.0, self._load(times)
        return DriftForecast(
            self.predictor, rows, offset, of_load, walks=self.walks, times=times, load=load
        )


def drifting(pricing: Pricing) -> DriftPricing:
    """Refuse a fit that has no drift."""
    if not isinstance(pricing, DriftPricing):
        raise PanelcredError(
            f"This needs a fit whose risks change. Fit with {spelling.argument('drift', True)} and "
            f"{spelling.keyword('time')}.",
            setting="drift",
        )
    return pricing
