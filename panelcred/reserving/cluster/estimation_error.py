"""What estimating the Poisson cluster model's parameters adds to its errors, to first order.

The numbers of claims that enter the estimates are the very ones that the predictions infer, so
the two errors are correlated. Noise in the estimated dispersion is of second order, and left out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.reserving.cluster.model import ClusterModel, product


@dataclass(frozen=True, eq=False)
class EstimationError:
    """The sampling error of the claims' mean, of the rates and of the mean payment.

    The first two share an axis of parameters: the mean, and then a rate for each of the triangle's
    columns. A parameter that was given has no error.

    Attributes
    ----------
    covariance : ndarray
        By segment, parameter and parameter.
    per_claim : ndarray
        How far one more claim, with no more payments, moves each estimate. By segment, origin and
        parameter.
    payment_mean_variance : ndarray
        By segment.
    is_seen : ndarray
        The cells up to each origin's latest amount.
    """

    covariance: Floats
    per_claim: Floats
    payment_mean_variance: Floats
    is_seen: Bools

    @classmethod
    def of(
        cls,
        model: ClusterModel,
        *,
        is_seen: Bools,
        mean_from: Bools,
        rates_from: Bools,
        claims: Floats | None,
        size_from: Floats,
    ) -> EstimationError:
        """Work out the errors from the origins, cells and payments behind the estimates.

        `claims` are the denominators of the rates. None means that their means were used instead.
        """
        rates = np.nan_to_num(model.rates[:, : is_seen.shape[2]])
        claim_variance = np.nan_to_num(model.claim_mean * model.dispersion)
        divisors = np.where(
            rates_from, (model.claim_mean if claims is None else claims)[..., None], 0
        )
        divisors = divisors.sum(axis=1)
        noise = divide(rates, divisors, 0.0)
        on_mean = divide(mean_from, mean_from.sum(axis=1, keepdims=True), 0.0)[..., None]
        on_rates, nothing = rates_from * noise[:, None], np.zeros(is_seen.shape)
        # One more claim brings payments of its own. They move the rates unless it is counted too.
        with_payments = np.concatenate([on_mean, on_rates if claims is None else nothing], axis=2)
        per_claim = np.concatenate([on_mean, nothing if claims is None else -on_rates], axis=2)
        covariance = with_payments.swapaxes(1, 2) @ (with_payments * claim_variance[..., None])
        covariance[:, 1:, 1:] += noise[:, None] * np.eye(rates.shape[1])
        return cls(covariance, per_claim, divide(model.payment_sd**2, size_from, 0.0), is_seen)

    def variance(
        self,
        model: ClusterModel,
        cells: Bools | Floats,
        rate: Floats,
        *,
        amounts: bool,
        by_origin: bool,
    ) -> Floats:
        """Give the added squared error of future `cells`, whose rates add up to `rate` by origin.

        It is floored at zero: known numbers of claims can make the estimates better predictors
        than the true parameters.
        """
        claims, unknown = (np.nan_to_num(moment) for moment in model.given_payments)
        rate = np.nan_to_num(rate)
        prior_weight = np.nan_to_num(1 / (1 + model.dispersion * model.seen_rate))
        shared = (rate * unknown)[..., None]
        by_rates = cells[..., : self.is_seen.shape[2]] * claims[..., None] - shared * self.is_seen
        slopes = np.concatenate([(rate * prior_weight)[..., None], by_rates], axis=2)
        parts = [slopes, shared * self.per_claim, rate * claims]
        if not by_origin:
            parts = [part.sum(axis=1, keepdims=True) for part in parts]
        slopes, with_miss, payments = parts
        variance = (slopes * (slopes @ self.covariance - 2 * with_miss)).sum(axis=2)
        if amounts:
            variance = product(variance, model.payment_mean[:, None] ** 2)
            variance += product(payments**2, self.payment_mean_variance[:, None])
        return np.asarray(np.maximum(variance if by_origin else variance[:, 0], 0.0))
