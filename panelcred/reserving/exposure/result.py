"""The result of a method that uses exposure, and the columns that it adds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from panelcred.core.arrays import Floats, divide, times
from panelcred.reserving.base.emergence.outlook import Response
from panelcred.reserving.base.link_ratio_sheet import LinkRatios
from panelcred.reserving.base.projection import (
    Column,
    summed,
)
from panelcred.reserving.base.recipe import Recipe
from panelcred.reserving.base.result import ReserveResult, recipe_of, workings
from panelcred.reserving.base.workings import TailSteps
from panelcred.reserving.chain_ladder.exhibit import link_ratios
from panelcred.reserving.exposure.patterns import TrianglePattern
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False)
class ExposureResult(ReserveResult):
    """Reserves with each origin's ``exposure``, ``expected_loss_ratio`` and share ``developed``.

    With `on_level` or `trend` it also has ``on_level_premium``, ``trend_factor`` and
    ``on_level_loss_ratio``, the ratio at the common level of rates and costs.
    :meth:`fit_check` spreads the expected losses by the pattern.
    """

    _pattern: TrianglePattern
    _expected: Floats
    _answer: Response
    _loss_ratio_inputs: Recipe

    def _recipe(self) -> Recipe:
        inputs, fit, triangle = self._loss_ratio_inputs, self._pattern.fit, self.triangle
        if fit is not None and fit.triangle.shape == triangle.shape:
            theirs = recipe_of(fit)
            if theirs.formula == "chain_ladder":
                return replace(inputs, factors=theirs.factors, selection=theirs.selection)
        shares = self._developed()
        common = np.fmax.reduce(shares, axis=1)
        is_common = np.isclose(shares, common[:, None], rtol=1e-13, atol=0) | np.isnan(shares)
        if is_common.all() and not (common == 0).any():  # no factor leads on from a share of zero
            return replace(inputs, factors=divide(common[:, 1:], common[:, :-1]))
        return replace(inputs, developed=self._pattern.at_latest(triangle))

    def _link_ratios(self) -> LinkRatios | None:
        recipe = self._recipe()
        return None if recipe.selection is None else link_ratios(self.triangle, recipe)

    def _curve(self) -> Shares:
        return self._pattern.curve or super()._curve()

    def _response(self) -> Response:
        return self._answer

    def _developed(self) -> Floats:
        shares = self._pattern.shares
        return np.broadcast_to(shares, (self.triangle.shape[0], *shares.shape[1:]))

    def _fitted_increments(self) -> Floats:
        return self._expected[..., None] * self._pattern.increments[..., :-1]

    def _tail_steps(self, segment_position: int) -> TailSteps:
        if self._pattern.fit is None:
            return super()._tail_steps(segment_position)
        return workings(self._pattern.fit).tail_steps(segment_position)


def exposure_columns(
    triangle: Triangle, exposure: Floats, ratios: Floats, developed: Floats
) -> dict[str, Column]:
    """Total the loss ratio by exposure, and the share developed by expected losses."""
    total, expected = summed(exposure, triangle), summed(times(exposure, ratios), triangle)
    reached = summed(times(expected.by_origin, developed), triangle)
    return {
        "exposure": total,
        "expected_loss_ratio": Column(ratios, divide(expected.total, total.total)),
        "developed": Column(developed, divide(reached.total, expected.total)),
    }
