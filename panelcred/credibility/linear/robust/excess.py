"""The part of each row that a robust fit cuts off, and the load that puts it back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from panelcred.core.arrays import Floats, divide


@dataclass(frozen=True, eq=False)
class Excess:
    """What was cut from the fitted rows.

    A robust fit prices the rows `observed - amounts + load`, whose weighted total is the data's.
    Set it as `Pricing.excess`, and the result and the summary list the limited rows.

    Attributes
    ----------
    rule : str
        How rows were limited, in a few words for the summary.
    observed, amounts, weights : ndarray
        Each fitted row's response; that less its limited value, so 0 for most; and its weight.
    covariance : float
        Of the excess with the limited row's error, for a unit of weight.
    """

    rule: str
    observed: Floats
    amounts: Floats
    weights: Floats
    covariance: float = field(default=0.0, kw_only=True)

    @property
    def load(self) -> float:
        """The excess for each unit of weight. Every premium includes it, to keep the balance."""
        return float(np.average(self.amounts, weights=self.weights))

    @property
    def load_variance(self) -> float:
        """The load's sampling variance, which a premium's mean squared error includes."""
        shares = self.weights / self.weights.sum()
        return float(np.sum((shares * (self.amounts - self.load)) ** 2))

    @property
    def row_variance(self) -> float:
        """What the excess adds to the variance of an outcome of unit weight."""
        return float(np.mean(self.weights * (self.amounts - self.load) ** 2)) + 2 * self.covariance

    def outcome_weights(self, within: float, weights: Floats, innovations: Floats) -> Floats:
        """Lower the weights of AR(1) innovations, since the row before cannot predict an excess."""
        share = self.row_variance / (within + self.row_variance)
        return divide(weights * innovations, (1 - share) * weights + share * innovations, 0.0)

    def applied_to(self, response: Floats) -> Floats:
        """Limit the fitted rows' response, which may be net of an offset, and add the load."""
        return response - self.amounts + self.load


@dataclass(frozen=True, eq=False)
class DriftExcess(Excess):
    """The excess with drift. t errors reweight every row, and `amounts` has only the large cuts."""

    balance: float
    added_variance: float
    has_t_errors: bool

    @property
    def load(self) -> float:
        """What brings the fitted values' weighted total to the data's, in the last period."""
        return self.balance

    @property
    def row_variance(self) -> float:
        """What the large cuts add to the variance of an outcome of unit weight."""
        return self.added_variance
