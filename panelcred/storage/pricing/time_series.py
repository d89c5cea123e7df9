"""What a credibility forecast takes from the past, under AR(1) errors or drift."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.errors import show
from panelcred.core.storage.fields import Field
from panelcred.core.storage.partial import not_saved, only
from panelcred.core.storage.scalars import unsupported
from panelcred.credibility.linear.autocorrelation import Autocorrelation
from panelcred.credibility.linear.drift.pricing import DriftPricing
from panelcred.credibility.linear.pricing import Pricing
from panelcred.credibility.linear.within_covariance import WithinCovariance
from panelcred.mixed.drift.walks import Walks
from panelcred.mixed.reduction import Rows
from panelcred.mixed.serial import latest_before
from panelcred.storage.pricing.matrices import read_matrix, write_matrix
from panelcred.storage.pricing.predictors import Sizes, read_walks, write_walks


@dataclass(frozen=True, eq=False)
class _LaterWalks(Walks):
    """Walks that are known from the last fitted period on."""

    time: str

    def sizes(self, times: Floats) -> Floats:
        if (times < (last := self.linear.likelihood.periods[-1])).any():
            raise not_saved(
                f"A loaded model with drift prices {show(self.time)} {last:.10g} and later, since "
                "it has no earlier levels. Leave out the past periods."
            )
        return super().sizes(times)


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
    likelihood = pricing.walks.linear.likelihood
    return {
        "proportional": bool(pricing.walks.is_proportional),
        "periods": np.asarray(likelihood.periods, dtype=float),
        "basis": likelihood.x_basis,
        "origin": likelihood.least_squares,
        "walks": write_walks(pricing.walks.linear),
    }


def read_drift(field: Field, sizes: Sizes, time: str) -> Walks:
    """Read what `write_drift` stores."""
    periods, p = field["periods"].floats(None), sizes.n_fixed
    is_rising = len(periods) > 1 and (np.diff(periods) > 0).all()
    field["periods"].check(is_rising, "must be two or more, in rising order")
    likelihood: Any = only(
        periods=periods,
        x_basis=field["basis"].floats(p, p),
        least_squares=field["origin"].floats(p),
    )
    linear = read_walks(field["walks"], sizes, likelihood)
    return _LaterWalks(linear, field["proportional"].flag(), time)
