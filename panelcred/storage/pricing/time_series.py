"""What a credibility forecast takes from the past, under AR(1) errors or drift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints
from panelcred.core.errors import show
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import not_saved, only
from panelcred.core.storage.scalars import unsupported
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.drift.walks import Outlook, Points, Walks
from panelcred.mixed.predictor import Predictor
from panelcred.mixed.reduction import Rows
from panelcred.mixed.serial import latest_before
from panelcred.storage.pricing.matrices import read_matrix, write_matrix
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


def write_autocorrelation(pricing: Pricing) -> dict[str, object] | None:
    """Store each risk's last row, whose error the next period's premium carries on."""
    if (serial := pricing.autocorrelation) is None:
        return None
    if isinstance(serial, WithinCovariance):
        raise unsupported(
            "a fit with within_covariance=",
            "Its forecasts need all its rows. Save the estimator, or use errors='ar1'.",
        )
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


def read_autocorrelation(field: Field, sizes: Sizes) -> Autocorrelation:
    """Read what `write_autocorrelation` stores."""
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
