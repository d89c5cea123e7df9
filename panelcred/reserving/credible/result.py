"""The results of the credible methods."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from panelcred.core.arrays import Bools, Floats, times
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.cash_flows import for_each_period, payments
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
from panelcred.reserving.base.projection import (
    Column,
    with_tail_column,
)
from panelcred.reserving.base.recipe import Recipe
from panelcred.reserving.chain_ladder.estimator import ChainLadderResult
from panelcred.reserving.credible.calibration import Calibration, ErrorLaw
from panelcred.reserving.credible.factors import CredibleFactors
from panelcred.reserving.credible.model import (
    exposure_to_drift,
)
from panelcred.reserving.mack.errors import MackModel


@dataclass(frozen=True, eq=False, repr=False)
class CredibleChainLadderResult(ChainLadderResult):
    """Reserves from credible factors.

    In :attr:`factors`, ``factor`` is ``z * own + (1 - z) * collective``.
    """

    _credible: CredibleFactors

    def to_statsmodels(self, segment: Hashable = None) -> NoReturn:
        """Refuse, since credible factors are no GLM of one segment's link ratios."""
        raise PanelcredError(
            "Credible factors borrow from other segments, so no GLM of one segment gives them. "
            "Use ChainLadder or Mack for the GLM of a segment's own link ratios."
        )

    def _factor_columns(self) -> dict[str, Floats]:
        parts = {
            name: with_tail_column(getattr(self._credible, name))
            for name in ("own", "collective", "z")
        }
        return parts | super()._factor_columns()

    def _residuals(self) -> Floats:
        links, factors = self._development.links, self._credible.factors
        errors = links.later - factors[:, None] * links.earlier
        variances = np.where(
            links.variances > 0, links.variances * self._credible.sigma2[:, None], np.nan
        )
        residuals = errors / np.sqrt(np.where(variances > 0, variances, np.nan))
        return np.concatenate([np.full((*residuals.shape[:2], 1), np.nan), residuals], axis=2)


@dataclass(frozen=True, eq=False, repr=False)
class CredibleReserveResult(CredibleChainLadderResult):
    """Credible reserves, with errors and quantiles learned from earlier valuations.

    With exposure, :meth:`to_frame` shows each origin's ``expected_loss_ratio``, and ``z``, the
    weight of its own experience against that.
    """

    _model: MackModel
    _calibration: Calibration

    def _quantiles(self, levels: Floats) -> tuple[str, Floats]:
        errors = self._total_law().quantiles(levels)
        name = "Johnson SU" if self._calibration.cases.any() else "normal"
        return name, self._columns()["reserve"].total[:, None] + errors

    def _total_law(self) -> ErrorLaw:
        return self._law(self.triangle.arrays.future_and_tail)

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        return self._law(window).quantiles(levels)

    def _window_errors(self, shares: Floats) -> Column:
        projection = self._projection
        increments = times(shares, projection.future_increments)
        sizes = exposure_to_drift(increments, self._axes.grid, projection.payout)
        parts = zip(self._model.of_first_shares(shares), sizes, strict=True)
        laws = (self._calibration.law(np.sqrt(variance).T, size.T) for variance, size in parts)
        return Column(*(law.root_mean_square.T for law in laws))

    def _response(self) -> Response:
        if (z := self._projection.columns.get("z")) is None:
            return MULTIPLIES
        return Response("multiplies the share z of a surprise, and adds the rest", z.by_origin)

    def _recipe(self) -> Recipe:
        recipe = super()._recipe()
        return replace(recipe, formula="values") if "z" in self._projection.columns else recipe

    def _weighted_errors(self, weights: Floats) -> Floats:
        return self._law(weights).root_mean_square

    def _period_errors(self) -> Floats:
        projection, model, grid = self._projection, self._model, self._axes.grid
        variances = for_each_period(
            projection, lambda shares: np.add(*model.of_sum(shares)), model.of_tails
        )
        paid = payments(projection.future_increments, grid, projection.payout)
        # One period's payments are exposed to all the drift up to then.
        exposed = abs(paid) * np.sqrt(np.arange(1, paid.shape[1] + 1) / grid.steps_a_year)
        return self._calibration.law(np.sqrt(variances).T, exposed.T).root_mean_square.T

    def _fitted_increments(self) -> Floats:
        return np.diff(self._model.cumulative[..., :-1], prepend=0.0)

    def _law(self, window: Bools | Floats) -> ErrorLaw:
        increments = times(1.0 * window, self._projection.future_increments)
        se = np.sqrt(np.add(*self._model.of_sum(1.0 * window)))
        exposed = exposure_to_drift(increments, self._axes.grid, self._projection.payout)
        return self._calibration.law(se, exposed.total)
