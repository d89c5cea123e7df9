"""The result of the Poisson cluster model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core.arrays import Bools, Floats, divide, times
from panelcred.core.errors import check_number
from panelcred.reserving.base.cash_flows import for_each_period
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.cluster.estimation_error import EstimationError
from panelcred.reserving.cluster.model import ClusterModel, known_mean, product


@dataclass(frozen=True, eq=False, repr=False)
class PoissonClusterResult(ReserveResult):
    """Reserves, with each origin's expected number of ``claims`` and of ``future_payments``.

    All are conditional on the payments to date, and so is ``se``. Every error includes that of the
    estimated parameters, except ``process_se``.
    """

    _model: ClusterModel
    _estimation: EstimationError

    @property
    def params(self) -> pd.DataFrame:
        """Each segment's parameters. Those that differ by origin are averaged."""
        model, has_latest = self._model, self.triangle.arrays.latest_at >= 0
        columns = {
            "claim_mean": known_mean(np.where(has_latest, model.claim_mean, np.nan)),
            "dispersion": known_mean(np.where(has_latest, model.dispersion, np.nan)),
            "payments_per_claim": model.rates.sum(axis=1),
            "payment_mean": model.payment_mean,
            "payment_sd": model.payment_sd,
        }
        failed = self._projection.failed
        return self._axes.by_segment(
            {name: np.where(failed, np.nan, values) for name, values in columns.items()}
        )

    @property
    def rates(self) -> pd.DataFrame:
        """Payments per claim: a row for each segment, a column for each development period."""
        devs, rates = self._axes.grid.devs, self._model.rates
        step = self._axes.grid.dev_months if len(devs) < 2 else devs[1] - devs[0]
        step = step if len(devs) > 1 or devs[0] == self._axes.grid.first_age else 1
        labels = pd.Index(devs[0] + step * np.arange(rates.shape[1]), name=devs.name)
        shown = np.where(self._projection.failed[:, None], np.nan, rates)
        return pd.DataFrame(shown, self._axes.segment_index(), labels)

    def forecast(self, steps: int | None = None, *, cumulative: bool = False) -> pd.DataFrame:
        """Predict each origin's future ``payments`` and their ``amount``, with errors.

        Parameters
        ----------
        steps : int, optional
            The development period, counted from the origin's latest amount. By default, all that
            are to come. Nothing is paid after the last of the rates.
        cumulative : bool
            Whether to add the future periods before that one.

        Returns
        -------
        DataFrame
            ``_se`` is given the origin's payments to date. ``_unconditional_se`` is its root mean
            square over the payments that might have been seen. Both include the error of the
            estimated parameters, which origins share, so their squares do not add up to a total's.
        """
        model, latest_at = self._model, self.triangle.arrays.latest_at
        ahead = np.arange(model.rates.shape[1]) - latest_at[..., None]
        is_counted = (ahead > 0) & (latest_at >= 0)[..., None]
        if steps is not None:
            check_number("steps", steps, at_least=1, whole=True)
            is_counted &= (ahead <= steps) if cumulative else (ahead == steps)
        rate = np.where(is_counted, model.rates[:, None], 0.0).sum(axis=2)
        payments = product(rate, model.given_payments[0])
        means = {"payments": payments, "amount": product(payments, model.payment_mean[:, None])}
        columns = {}
        for name, mean in means.items():
            columns[name], amounts = mean, name == "amount"
            added = self._estimation.variance(
                model, is_counted, rate, amounts=amounts, by_origin=True
            )
            for suffix, conditional in (("se", True), ("unconditional_se", False)):
                variance = model.variance(rate, amounts=amounts, conditional=conditional)
                columns[f"{name}_{suffix}"] = np.sqrt(variance + added)
        is_blank = self._projection.failed[:, None] | (latest_at < 0)
        return self._axes.by_origin(
            {name: np.where(is_blank, np.nan, values) for name, values in columns.items()}
        )

    @property
    def _cell_rates(self) -> Floats:
        return self._model.cell_rates(self.triangle.shape[2])

    def _error_of(self, shares: Floats) -> Floats:
        """Give the error of the payments at some share of each cell's rate."""
        model, shares = self._model, shares * self.triangle.arrays.future_and_tail
        cells, rate = shares != 0, times(shares, self._cell_rates).sum(axis=2)
        added = self._estimation.variance(model, cells, rate, amounts=True, by_origin=False)
        se = np.sqrt(model.variance(rate).sum(axis=1) + added)
        return np.where(self._projection.failed, np.nan, se)

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        return np.asarray(self._error_of(1.0 * window)[:, None] * special.ndtri(levels))

    def _window_errors(self, shares: Floats) -> Column:
        model, rate = self._model, times(shares, self._cell_rates).sum(axis=2)
        own = model.variance(rate)
        added, shared = (
            self._estimation.variance(model, shares, rate, amounts=True, by_origin=by_origin)
            for by_origin in (True, False)
        )
        return Column(np.sqrt(own + added), np.sqrt(own.sum(axis=1) + shared))

    def _weighted_errors(self, weights: Floats) -> Floats:
        model, weights = self._model, weights * self.triangle.arrays.future_and_tail
        rate, squared = (times(w, self._cell_rates).sum(axis=2) for w in (weights, weights**2))
        added = self._estimation.variance(model, weights, rate, amounts=True, by_origin=False)
        # A weight scales each payment, so it enters their noise squared.
        mean_square = (model.payment_mean**2 + model.payment_sd**2)[:, None]
        noise = product(product(squared - rate, model.given_payments[0]), mean_square)
        se = np.sqrt((model.variance(rate) + noise).sum(axis=1) + added)
        return np.where(self._projection.failed, np.nan, se)

    def _period_errors(self) -> Floats:
        return for_each_period(self._projection, self._error_of)

    def _developed(self) -> Floats:
        reached = self._cell_rates.cumsum(axis=2)
        shares = divide(reached, reached[..., -1:])
        return np.where(self._projection.failed[:, None, None], np.nan, shares)

    def _expected_payments(self) -> Floats:
        claims = np.where(self._projection.failed[:, None], np.nan, self._model.given_payments[0])
        return claims[..., None] * self._cell_rates[..., :-1]

    def _fitted_increments(self) -> Floats:
        return product(self._expected_payments(), self._model.payment_mean[:, None, None])

    def _residuals(self) -> Floats:
        square = self._model.payment_mean**2 + self._model.payment_sd**2
        sd = np.sqrt(self._expected_payments() * square[:, None, None])
        return divide(self.triangle.arrays.increments - self._fitted_increments(), sd)

    def _tables(self) -> dict[str, pd.DataFrame]:
        rates = self.rates.iloc[0]
        pattern = pd.DataFrame({"rate": rates, "share": divide(rates, rates.sum(skipna=False))})
        return {"Parameters": self.params, "Payments per claim": pattern}
