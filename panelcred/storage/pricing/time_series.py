"""What a credibility forecast takes from the past, under correlated errors or drift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import show
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import not_saved, only
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.drift.walks import Outlook, Points, Walks
from panelcred.mixed.predictor import Predictor
from panelcred.mixed.reduction import Rows
from panelcred.mixed.serial import Carried, latest_before
from panelcred.storage.pricing.matrices import read_finite, read_matrix, write_matrix
from panelcred.storage.pricing.predictors import Sizes
from panelcred.storage.pricing.reports import read_numeric_table, read_variance

_VARIANCES = ("within_variance", "risk_drift_variance", "collective_drift_variance")


@dataclass(frozen=True, eq=False)
class _LaterWalks(Walks):
    """Walks that are known from the last fitted period on."""

    stored: Outlook
    time: str

    @property
    def scale(self) -> float:
        return self.stored.scale

    @property
    def outlook(self) -> Outlook:
        return self.stored

    def own_and_gain(self, groups: Ints, times: Floats) -> tuple[Floats, Floats]:
        return self.stored.last.own_effects[0, groups], self.stored.last.gain[0, 0, groups]

    def sizes(self, times: Floats) -> Floats:
        if (times < (last := self.stored.period)).any():
            raise not_saved(
                f"A loaded model with drift prices {show(self.time)} {last:.10g} and later, since "
                "it has no earlier levels. Leave out the past periods."
            )
        return np.ones(len(times))

    def common_mean(self, points: Points) -> Floats:
        return points.x @ self.stored.last.fixed + points.offset

    def predict(self, points: Points) -> tuple[Floats, Floats]:
        return self.stored.predict(points)


@dataclass(frozen=True, eq=False, kw_only=True)
class _LoadedDriftPricing(DriftPricing):
    stored_weights: pd.DataFrame

    def period_weights(self) -> pd.DataFrame:
        return self.stored_weights.copy()


@dataclass(frozen=True, eq=False, kw_only=True)
class _LaterCovariance(WithinCovariance):
    """A within covariance whose `kept_rows` are what is carried, by later period and then slot."""

    variances: Floats  # by later period and slot

    @property
    def first_later(self) -> int:
        return len(self.periods) - len(self.variances)

    def carried(self, groups: Ints, places: Ints, fitted: Rows) -> Carried:
        later, slots = places - self.first_later, self.variances.shape[1]
        if ((places >= 0) & (later < 0)).any():
            raise not_saved(
                f"A loaded model with a within covariance prices only after {show(self.time)} "
                f"{self.periods[self.first_later - 1]:.10g}, since it has no earlier rows. Leave "
                "out the past periods."
            )
        at = np.where(places < 0, -1, later * slots + groups % slots)
        rows = Rows(fitted.y[at], fitted.x[at], fitted.z[at], fitted.weights[at], groups)
        return Carried(rows, np.append(self.variances, np.nan)[at])


def write_autocorrelation(pricing: Pricing) -> dict[str, object] | None:
    """Store each risk's last row, whose error the next period's premium carries on."""
    if (serial := pricing.autocorrelation) is None:
        return None
    if isinstance(serial, WithinCovariance):
        return _write_covariance(serial, serial.kept_rows or pricing.priced_rows(), pricing)
    rows, groups = serial.kept_rows or pricing.priced_rows(), np.arange(serial.series.max() + 1)
    last = latest_before(serial.series, serial.times, groups, np.full(len(groups), np.inf))
    return {
        "time": serial.time,
        "step": float(serial.step),
        "last_times": serial.times[last],
        "last_responses": rows.y[last],
        "last_weights": rows.weights[last],
        "last_fixed_terms": write_matrix(rows.x[last]),
        "last_random_terms": rows.z[last],
    }


def _write_covariance(serial: WithinCovariance, rows: Rows, pricing: Pricing) -> dict[str, object]:
    """Store what each risk's errors carry to each later period, in place of its rows."""
    groups = np.append(np.arange(Sizes.of(pricing.groupings).shapes[0].groups), -1)
    later = []
    for place in range(serial.first_later, len(serial.periods)):
        carried, variances = serial.carried(groups, np.full(len(groups), place), rows)
        later.append(
            {
                "responses": carried.y,
                "fixed_terms": write_matrix(carried.x),
                "random_terms": carried.z,
                "last_weights": np.append(carried.weights[:-1], 1.0),
                "variances": variances,
            }
        )
    return {"time": serial.time, "periods": serial.periods, "carried": later}


def _read_covariance(field: Field, sizes: Sizes) -> WithinCovariance:
    periods, later = read_finite(field["periods"], None), field["carried"].items()
    field["periods"].check((np.diff(periods) > 0).all(), "must be in rising order")
    field["carried"].check(len(later) < len(periods), "must leave a fitted period")
    q, slots = sizes.shapes[0].terms, sizes.shapes[0].slots

    def stacked(name: str, last: float, *shape: int) -> Floats:
        """Join the periods' arrays, and add a row for any period that the matrix lacks."""
        parts = [read_finite(one[name], slots, *shape) for one in later]
        return np.concatenate([*parts, np.full((1, *shape), last)])

    xs: list[Any] = [read_matrix(one["fixed_terms"], slots, sizes.width) for one in later]
    if xs and not any(map(sparse.issparse, xs)):
        x = np.vstack([*xs, np.zeros(sizes.width)])
    else:
        x = sparse.csr_array(sparse.vstack([*map(sparse.csr_array, [*xs, (1, sizes.width)])]))
    weights, variances = stacked("last_weights", 1), stacked("variances", 1)
    is_positive = (weights > 0) & (variances > 0)
    field["carried"].check(is_positive.all(), "must have positive weights and variances")
    rows = Rows(stacked("responses", 0), x, stacked("random_terms", 0, q), weights, only())
    return _LaterCovariance(
        field["time"].text(),
        periods,
        only(),
        only(),
        only(),
        rows,
        variances=variances[:-1].reshape(len(later), slots),
    )


def read_autocorrelation(field: Field, sizes: Sizes) -> Autocorrelation | WithinCovariance:
    """Read what `write_autocorrelation` stores."""
    if "carried" in field:
        return _read_covariance(field, sizes)
    q, n_groups = sizes.shapes[0]
    groups, step = np.arange(n_groups), field["step"].number()
    field["step"].check(step > 0, "must be positive")
    rows = Rows(
        field["last_responses"].floats(n_groups),
        read_matrix(field["last_fixed_terms"], n_groups, sizes.width),
        field["last_random_terms"].floats(n_groups, q),
        field["last_weights"].floats(n_groups),
        groups,
    )
    times = field["last_times"].floats(n_groups)
    return Autocorrelation(field["time"].text(), groups, times, step, only(), rows)


def write_drift(pricing: Pricing) -> dict[str, object] | None:
    """Store the walks of a model with drift."""
    if not isinstance(pricing, DriftPricing):
        return None
    outlook = pricing.walks.outlook
    return {
        "proportional": bool(outlook.is_proportional),
        "last_period": outlook.period,
        **write_steps(outlook),
        "params_before_load": outlook.last.fixed,
        "period_weights": pricing.period_weights(),
    }


def write_steps(outlook: Outlook) -> dict[str, object]:
    """Store the variances of a model with drift."""
    return dict(zip(_VARIANCES, map(float, (outlook.scale, *outlook.steps)), strict=True))


def read_drift(field: Field, pricing: Pricing) -> DriftPricing:
    """Add what `write_drift` stores to the model of the last period."""
    last, portfolio = pricing.predictor, pricing.groupings.portfolios[0]
    is_plain = type(last) is Predictor and len(last.effects) == 1 and not pricing.autocorrelation
    field.check(is_plain and portfolio.time, "needs one grouping, one random term and a time")
    assert isinstance(last, Predictor)
    last = replace(last, fixed=field["params_before_load"].floats(len(last.fixed)))
    period, weights = field["last_period"].number(), read_numeric_table(field["period_weights"])
    field["period_weights"].check(weights.index.equals(portfolio.risks), "must be by risk")
    return _LoadedDriftPricing(
        **vars(pricing),
        walks=read_walks(field, last, period, field["proportional"].flag(), str(portfolio.time)),
        multipliers=only(),
        stored_weights=weights,
    )


def read_walks(field: Field, last: Any, period: float, is_proportional: bool, time: str) -> Walks:
    """Join what `write_steps` stores to the predictor of the last period."""
    scale, own, common = (read_variance(field[name]) for name in _VARIANCES)
    outlook = Outlook(last, period, scale, (own, common), is_proportional)
    return _LaterWalks(only(), is_proportional, outlook, time)
