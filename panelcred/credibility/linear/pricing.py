"""Premiums and residuals of a fitted model, for the risks of any of its groupings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.columns import as_numbers, as_weights, name_rows, take_columns
from panelcred.core.errors import PanelcredError, show
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.fitting import Structure
from panelcred.credibility.linear.groupings import Groupings, Terms
from panelcred.credibility.linear.robust.excess import Excess
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.joint.predictor import JointPredictor
from panelcred.mixed.predictor import Effects, Predictor, apply_by_group
from panelcred.mixed.reduction import Rows


@dataclass(frozen=True, eq=False)
class Forecast:
    """Rows to predict, with their predictor.

    With AR(1) errors the rows are innovations: `-rows.y` is what the earlier row's response adds
    to the premium, and `rows.weights` are the weights of the part that it cannot predict.
    """

    predictor: Predictor | JointPredictor
    rows: Rows
    offset: Floats | float = 0.0
    load_variance: float = 0.0

    @property
    def premium(self) -> Floats:
        """The best linear prediction."""
        mean = self.predictor.mean(self.rows.x, self.rows.z, self.rows.groups)
        return mean - self.rows.y + self.offset

    @property
    def rmse(self) -> Floats:
        """The premium's root mean squared error."""
        squares = self.predictor.mean_squared_error(self.rows.x, self.rows.z, self.rows.groups)
        return np.asarray(np.sqrt(squares + self.load_variance))


@dataclass(frozen=True, eq=False)
class ReportParts:
    """What a kind of model adds to the summary. A fact replaces one of the same name."""

    facts: dict[str, str] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Pricing:
    """A model's data, structural parameters and predictor, and any excess that was cut off."""

    groupings: Groupings
    structure: Structure
    predictor: Predictor | JointPredictor
    autocorrelation: Autocorrelation | WithinCovariance | None = None
    excess: Excess | None = None

    @property
    def time(self) -> str | None:
        """The column of periods, if a forecast needs it beyond the formula's terms."""
        return None if self.autocorrelation is None else self.autocorrelation.time

    def report_parts(self) -> ReportParts:
        """Return the facts, tables and notes that only this kind of model has."""
        return ReportParts()

    def effects(self, at: int) -> Effects:
        """Return one grouping's effects."""
        if isinstance(self.predictor, Predictor):
            return self.predictor
        return self.predictor.layers[self.groupings.order.index(at)]

    def priced_rows(self) -> Rows:
        """Return the fitted rows, after any limiting and with any load."""
        rows = self.groupings.fitted_rows()
        return rows if self.excess is None else replace(rows, y=self.excess.applied_to(rows.y))

    def fitted_rows(self) -> Rows:
        """Return the fitted rows, with independent errors of the common within variance."""
        rows, relative = self.priced_rows(), self.structure.relative_within
        if self.autocorrelation is not None:
            rows = self.autocorrelation.decorrelate(rows, self.structure.rho)
        return rows if relative is None else rows.with_variances(relative)

    def within_variances(self, groups: Ints) -> Floats:
        """Return the within variance of some groups of the first grouping."""
        relative = self.structure.relative_within
        shares = np.ones(len(groups)) if relative is None else np.append(relative, 1.0)[groups]
        return self.structure.within * shares + (self.excess.row_variance if self.excess else 0)

    def noise(self, forecast: Forecast) -> Floats:
        """Return the variance of some rows' outcomes about their true premiums."""
        return divide(self.within_variances(forecast.rows.groups), forecast.rows.weights, np.inf)

    def reliability(self, at: int, z: Floats, groups: Ints) -> Floats:
        """Return the Z of some rows for one grouping."""
        return self.effects(at).reliability(z, groups)

    def lines(self, at: int, point: Mapping[str, Any]) -> tuple[dict[str, Floats], Terms]:
        """Return each risk's own, collective and credible means and Z, and its design row."""
        x, parts = self.groupings.risk_rows(at, point)
        terms, effects = self.groupings.terms(x, parts), self.effects(at)
        z, groups = parts.pop(at)
        offset = self.groupings.portfolios[at].risk_offsets(point)
        collective = offset + (
            self.predictor.mean(*self.groupings.terms(x, parts)) if parts else x @ effects.fixed
        )
        own = collective + apply_by_group(z, effects.own_effects[:, None], groups)[:, 0]
        columns = {
            # Adding the collective back would leave a claim-free risk with rounding error.
            "own": np.where(np.abs(own) < 1e-12 * np.abs(collective), 0.0, own),
            "collective": collective,
            "z": effects.reliability(z, groups),
            "credible": collective + apply_by_group(z, effects.effects[:, None], groups)[:, 0],
        }
        return columns, terms

    def estimates(self, at: int, point: Mapping[str, Any]) -> tuple[dict[str, Floats], Forecast]:
        """Return the premium table's other columns for a grouping, and each risk's forecast."""
        columns, terms = self.lines(at, point)
        credible = columns.pop("credible")
        offset = self.groupings.portfolios[at].risk_offsets(point)
        if self.autocorrelation is None or at != self.groupings.risk:
            return columns, self._forecast(terms, offset)
        time = self.autocorrelation.time
        times = as_numbers(pd.Series(point[time], range(len(credible)), name=time))
        forecast = self._forecast(terms, offset, times)
        return {**columns, "carried": forecast.premium - credible}, forecast

    def of_rows(self, data: object, terms: Terms, *, needs_weights: bool) -> Forecast:
        """Forecast the rows of a table. Their weights matter for AR(1) errors and for outcomes."""
        name = self.groupings.portfolios[0].weights
        weights: Floats | None = np.ones(len(terms.groups)) if name is None else None
        if name is not None and (
            needs_weights
            or (self.autocorrelation is not None and name in getattr(data, "columns", ()))
        ):
            weights = as_weights(take_columns(data, [name])[name])
        fixed = self.groupings.portfolios[0].fixed
        offset = fixed.offset(take_columns(data, fixed.levels)) if fixed.has_offset else 0.0
        if self.time is None:
            return self._forecast(terms, offset, None, weights)
        times = read_times(take_columns(data, [self.time])[self.time])
        if needs_weights and isinstance(self.autocorrelation, WithinCovariance):
            self.autocorrelation.refuse_uncovered(times)
        return self._forecast(terms, offset, times, weights)

    def _forecast(
        self,
        terms: Terms,
        offset: Floats | float,
        times: Floats | None = None,
        weights: Floats | None = None,
    ) -> Forecast:
        """Forecast rows. One with no weight is taken to have that of its risk's row before."""
        weights = np.full(len(terms.groups), np.nan) if weights is None else weights
        rows = Rows(np.zeros(len(weights)), terms.x, terms.z, weights, terms.groups)
        if self.autocorrelation is not None and times is not None:
            fitted = self.autocorrelation.kept_rows or self.priced_rows()
            rows = self.autocorrelation.given_earlier(rows, times, fitted, self.structure.rho)
            if self.excess is not None:
                lowered = self.excess.outcome_weights(self.structure.within, weights, rows.weights)
                rows = replace(rows, weights=lowered)
        of_load = self.excess.load_variance if self.excess else 0.0
        return Forecast(self.predictor, rows, offset, of_load)

    def residuals(self) -> dict[str, Floats]:
        """Return each fitted row's fitted value, residual, leverage and influence."""
        rows, observed = self.fitted_rows(), self.groupings.portfolios[0].observations.response
        design = rows.x, rows.z, rows.groups
        best = (
            self.predictor
            if isinstance(self.predictor, JointPredictor)
            else self.structure.best_predictor()
        )
        residuals = rows.y - self.predictor.mean(*design)
        precision = rows.weights / self.structure.within
        leverage = precision * best.mean_squared_error(*design)
        if self.excess is not None:
            residuals = residuals + self.excess.amounts - self.excess.load
        best_residuals = rows.y - best.mean(*design)
        return residual_columns(observed, residuals, best_residuals, precision, leverage)


def read_times(column: pd.Series) -> Floats:
    """Return the times of some rows to predict."""
    times = as_numbers(column)
    if (unknown := ~np.isfinite(times)).any():
        raise PanelcredError(
            f"Column {show(column.name)} is missing in {name_rows(column.index, unknown)}. "
            "Fill it in, or drop those rows.",
            kind="bad_rows",
        )
    return times


def residual_columns(
    observed: Floats, residuals: Floats, best_residuals: Floats, precision: Floats, leverage: Floats
) -> dict[str, Floats]:
    """Add each row's standardised residual and influence, from the best linear predictor's."""
    rest = np.where(leverage < 1 - 1e-12, 1 - leverage, 0)
    standardised = best_residuals * np.sqrt(divide(precision, rest))
    return {
        "observed": observed,
        "fitted": observed - residuals,
        "residual": residuals,
        "standardised": standardised,
        "leverage": leverage,
        "influence": standardised**2 * divide(leverage, rest * leverage.sum()),
    }
