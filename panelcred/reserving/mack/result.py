"""A chain ladder with Mack's errors, and the further errors and tests that follow from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import lazy
from panelcred.core.arrays import Bools, Floats, times
from panelcred.core.errors import PanelcredError, check_number, show
from panelcred.reserving.base.cash_flows import for_each_period
from panelcred.reserving.base.projection import (
    Column,
    error_columns,
)
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.chain_ladder.estimator import ChainLadderResult
from panelcred.reserving.chain_ladder.links import Power, abs_power
from panelcred.reserving.mack import diagnostics, run_off, skewness, unconditional
from panelcred.reserving.mack.errors import MackModel

special = lazy.Deferred("scipy.special")


@dataclass(frozen=True, eq=False, repr=False)
class MackResult(ChainLadderResult):
    """Chain-ladder reserves with ``se``, ``process_se`` and ``parameter_se``.

    :attr:`factors` also has each step's ``sigma`` and ``factor_se``. If settings differ by age or
    by segment, it may add the ``variance_power``, on which sigma's unit depends.
    """

    _model: MackModel

    def cell_errors(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the standard error of each cell of :meth:`predict`; zero for a known one."""
        errors = np.sqrt(self._model.of_cells(cumulative=cumulative))
        return self._wide(np.where(np.isnan(self._projection.cumulative), np.nan, errors))

    def window(self, windows: Sequence[tuple[Any, Any, Any]]) -> pd.DataFrame:
        """Return the ``estimate`` and errors of a sum of future payments, for each segment.

        Parameters
        ----------
        windows : sequence of (origin, after, through)
            Each is what an origin pays after one development period, up to the end of another.
            None stands for its latest value, or for its ultimate.
        """
        grid = self._axes.grid
        shares = np.zeros((len(grid.origins), len(grid.devs) + 1))
        for window in windows:
            if not (pd.api.types.is_list_like(window) and len(window) == 3):
                raise PanelcredError(
                    f"A window is (origin, after, through), not {show(window)}. Pass a list of "
                    "them, as in [(2021, 2, 4), (2022, None, 3)]."
                )
            origin, after, through = window
            row = grid.origin_at(origin, "A window")
            latest = self.triangle.arrays.latest_at[:, row].max()
            first = -1 if after is None else grid.dev_at(after, "A window")
            last = len(grid.devs) if through is None else grid.dev_at(through, "A window")
            if last < max(first, latest) or 0 <= first < latest:
                raise PanelcredError(
                    f"The window {show(tuple(window))} must run forward from development "
                    f"{grid.devs[latest]} or later, up to which that origin is known."
                )
            shares[row, first + 1 : last + 1] += 1
        process, parameter = self._model.of_sum(shares)
        columns = {
            "estimate": (shares * self._projection.future_increments).sum(axis=(1, 2)),
            "se": np.sqrt(process + parameter),
            "process_se": np.sqrt(process),
            "parameter_se": np.sqrt(parameter),
        }
        failed = self._projection.failed
        return self._axes.by_segment(
            {name: np.where(failed, np.nan, part) for name, part in columns.items()}
        )

    def one_year(self) -> ChainLadderResult:
        """Return the same reserves, with the error of the next year's claims development result.

        This is the formula of Merz and Wüthrich (2008), over all the steps of a year. The new
        link ratios join the averages, and none leaves them; a tail is never estimated again.
        A factor of your own, or of the tail's curve, is revised as its average would be.
        """
        grid, development = self._axes.grid, self._development
        variances = run_off.variances_within(1, self._model, development, grid)
        errors = where_finite(error_columns(*variances), self._projection.columns["se"])
        facts = {
            **self._projection.facts,
            "Error": "over one year, with each new link ratio added to its average",
        }
        projection = replace(
            self._projection,
            title="Chain ladder with Merz-Wüthrich errors",
            facts=facts,
            columns=errors,
        )
        return ChainLadderResult(projection, development)

    def run_off(self, *, skip_failed: bool = False) -> pd.DataFrame:
        """Return the error of each future year's claims development result, as seen today.

        There is a row for each origin and a ``"total"``, and a column for each future year (Merz
        and Wüthrich 2014). The first column is the error of :meth:`one_year`, whose assumptions
        hold here too, and the squares along a row add up to that of Mack's error. An origin's
        tail becomes known in one step, after its last age.

        In a book, a row is NaN if Mack's error is, and `reasons` says why. Negative values or
        extreme weights can leave a year with a negative share of the error. That is refused, unless
        `skip_failed` lets those rows be NaN too.
        """
        return run_off.table(self._projection, self._model, self._development, skip_failed)

    def unconditional(self) -> ChainLadderResult:
        """Return the same reserves, with their error averaged over all triangles of the model.

        Mack's error is conditional on the latest values. This one (Veselá 2012, lemma 2.2.9) takes
        the origins to be draws from one law, whose mean and variance are those of the first column,
        carried forward by the factors and sigmas. It needs a `variance_power` of 0, 1 or 2, and
        any `weights` must only average. The parameter error is linear, as Mack's is.
        """
        unconditional.check_settings(self._development.links)
        triangle, conditional = self.triangle, self._projection.columns["se"]
        errors = error_columns(*unconditional.variances(triangle, self._model))
        errors = where_finite(where_finite(errors, errors["se"]), conditional)
        kept = [remark for remark in self._projection.remarks if remark.kind != "zero_error"]
        added = unconditional.remarks(triangle, self._model, errors["se"], conditional)
        projection = replace(
            self._projection,
            title="Chain ladder with Mack's unconditional errors",
            facts={**self._projection.facts, "Error": "unconditional, with all origins alike"},
            columns=errors,
            remarks=(*kept, *(remark for remark in added if remark.marks.any())),
        )
        return ChainLadderResult(projection, self._development)

    def calendar_test(self, *, interval: float = 0.95) -> pd.DataFrame:
        """Test each segment for calendar periods whose link ratios are mostly high or low.

        This is the test of Mack (1994), on the link ratios in use. The columns are ``statistic``,
        its ``mean`` and ``variance`` if there is no effect, the two-sided ``p_value``, and
        ``rejected`` if that is below the test's ``level``, which is 1 - `interval`. They
        are missing for a segment with too few ratios that differ.

        Where ties at a step's median leave more high ratios than low,
        or fewer, the mean and variance allow for it.
        """
        check_number("interval", interval, above=0, below=1)
        return diagnostics.calendar_test(self._development.links, self._axes, interval)

    def correlation_test(self, *, interval: float = 0.5) -> pd.DataFrame:
        """Test each segment for rank correlation between the link ratios of adjacent steps.

        The columns are those of :meth:`calendar_test`. Mack (1994) chose the narrow default so
        as to notice correlation in a part of the triangle. Its ``level`` is 0.5, so it rejects
        half of all triangles that have no correlation.
        """
        check_number("interval", interval, above=0, below=1)
        return diagnostics.correlation_test(self._development.links, self._axes, interval)

    def _factor_columns(self) -> dict[str, Floats]:
        model = self._model
        errors = {
            "sigma": in_unit(np.sqrt(model.sigma2), model.unit, -model.power / 2),
            "factor_se": np.sqrt(model.factor_variance),
        }
        if isinstance(model.power, np.ndarray):
            errors["variance_power"] = model.powers
        return super()._factor_columns() | errors

    def _factor_variances(self) -> Floats:
        return self._model.factor_variance[:, :-1]

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        se = np.sqrt(np.add(*self._model.of_sum(1.0 * window)))
        return np.asarray(se[:, None] * special.ndtri(levels))

    def _weighted_errors(self, weights: Floats) -> Floats:
        return np.asarray(np.sqrt(np.add(*self._model.of_sum(weights))))

    def _window_errors(self, shares: Floats) -> Column:
        return Column(*map(np.sqrt, self._model.of_first_shares(shares)))

    def _run_off_errors(self) -> Floats:
        return run_off.yearly_errors(self._projection, self._model, self._development)[:, -1]

    def _skewness(self) -> Floats:
        return skewness.of_total(self._model, self._development.links)

    def _period_errors(self) -> Floats:
        model = self._model
        variances = for_each_period(
            self._projection, lambda shares: np.add(*model.of_sum(shares)), model.of_tails
        )
        return np.asarray(np.sqrt(variances))


def error_model(fit: ReserveResult) -> MackModel | None:
    """Give Mack's model of a fit's errors, or None if another method made the fit."""
    return fit._model if isinstance(fit, MackResult) else None


def where_finite(errors: dict[str, Column], se: Column) -> dict[str, Column]:
    """Keep errors only where the standard error `se` is a finite number."""
    has_origin, has_total = map(np.isfinite, se)
    return {
        name: Column(np.where(has_origin, by_origin, np.nan), np.where(has_total, total, np.nan))
        for name, (by_origin, total) in errors.items()
    }


def in_unit(values: Floats | float, unit: Floats | float, power: Power) -> Floats:
    """Multiply figures, by segment and step, by a power of their segment's unit."""
    by_step = power[:, 0] if isinstance(power, np.ndarray) else power
    return times(np.asarray(values), abs_power(np.reshape(unit, (-1, 1)), by_step))
