"""The additive method: each age pays its own share of the exposure."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide, times, without_residue
from panelcred.core.errors import check_choice, check_number
from panelcred.core.percentages import TAIL, YEARLY_RATE, percentage_notes
from panelcred.reserving.base.cash_flows import for_each_period
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import Payout, check_decay
from panelcred.reserving.base.projection import (
    Column,
    add_increments,
    early_end,
    error_columns,
    project,
    summed,
    whole_period_remark,
    with_tail_column,
    within_data,
)
from panelcred.reserving.base.remarks import Remark, on_settings
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.base.sense.exposure import odd_exposure
from panelcred.reserving.mack.sigmas import extend_sigmas
from panelcred.triangle.triangle import Triangle

_LEFT_TO_TAIL = "The data ends at {}, before the book's does. The tail starts there."


@dataclass(frozen=True, eq=False)
class AdditiveModel:
    """The additive model of a book.

    Attributes
    ----------
    exposure : ndarray
        By segment and origin, with a last axis of length one.
    costs : ndarray
        The cost level of each origin and development; that of the valuation is 1.
    used, future : ndarray of bool
        The cells that the rates rest on, and those to project.
    rates, sigma2, volumes : ndarray
        By segment and development, with an origin axis of length one.
    """

    exposure: Floats
    costs: Floats
    used: Bools
    future: Bools
    rates: Floats
    sigma2: Floats
    volumes: Floats

    @property
    def expected(self) -> Floats:
        return times(self.exposure * self.costs, self.rates)

    def variances(self, weights: Floats, *, are_shares: bool = False) -> tuple[Column, Column]:
        """Give the process and parameter variances of a weighted sum of future increments.

        The weights have a last column for the tail, which adds no error. If they `are_shares` of
        the cells, each takes that share of its cell's process variance.
        """
        weights = weights[..., :-1]
        exposure = np.where(self.future, self.exposure, 0.0)
        noise = (weights if are_shares else weights**2) * abs(exposure) * self.costs**2
        process = times(noise, self.sigma2).sum(axis=2)
        loads, of_rates = weights * exposure * self.costs, divide(self.sigma2, self.volumes, 0.0)
        parameter = Column(
            times(loads**2, of_rates).sum(axis=2),
            times(loads.sum(axis=1, keepdims=True) ** 2, of_rates).sum(axis=(1, 2)),
        )
        return Column(process, process.sum(axis=1)), parameter


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveResult(ReserveResult):
    """Reserves with ``process_se`` and ``parameter_se``, and each ultimate's ``loss_ratio``."""

    _model: AdditiveModel
    _tail_shares: Floats

    @property
    def incremental_loss_ratios(self) -> pd.DataFrame:
        """Each age's ``loss_ratio`` and ``sigma`` at the valuation's costs, and their basis.

        That is the number of ``origins`` and their ``exposure``.
        """
        model = self._model
        columns = {
            "loss_ratio": model.rates[:, 0],
            "sigma": np.sqrt(model.sigma2[:, 0]),
            "origins": model.used.sum(axis=1),
            "exposure": model.volumes[:, 0],
        }
        return self._axes.along(self._axes.grid.devs, columns)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Incremental loss ratios": self.incremental_loss_ratios}

    def _developed(self) -> Floats:
        rates = self._model.rates * self._model.costs
        reached = _with_tail(rates, self._tail_shares).cumsum(axis=2)
        return divide(reached, reached[..., -1:])

    def _fitted_increments(self) -> Floats:
        return self._model.expected

    def _residuals(self) -> Floats:
        model = self._model
        # An increment is part of its own rate, which shrinks its residual by its share.
        left = abs(model.exposure * (1 - divide(model.exposure, model.volumes)))
        spread = np.where(model.used, model.costs * np.sqrt(model.sigma2 * left), np.nan)
        return divide(self.triangle.arrays.increments - model.expected, spread)

    def _weighted_errors(self, weights: Floats) -> Floats:
        total = error_columns(*self._model.variances(weights))["se"].total
        return np.where(np.isnan(self._projection.columns["se"].total), np.nan, total)

    def _period_errors(self) -> Floats:
        return for_each_period(self._projection, self._weighted_errors)

    def _window_errors(self, shares: Floats) -> Column:
        return error_columns(*self._model.variances(shares, are_shares=True))["se"]

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        return np.asarray(self._weighted_errors(1.0 * window)[:, None] * special.ndtri(levels))


@dataclass(frozen=True, eq=False, repr=False)
class Additive(ReserveEstimator):
    r"""Project each increment as the exposure times its age's incremental loss ratio.

    Parameters
    ----------
    trend : float
        The yearly growth of losses for a unit of exposure. Past increments are brought to the
        valuation's costs by it, and future ones are carried on from there.
    future_trend : float, optional
        Another yearly rate for the time after the valuation.
    tail : float, optional
        A factor on what the model expects of each origin up to the last age. It adds no error.
    tail_decay : float, optional
        What each year of the tail pays, as a share of the year before. By default 0.5.
    last_sigma : {"mack", "log-linear"} or float
        For an age with one increment, as in :class:`Mack`.

    Notes
    -----
    Increments :math:`X` at the valuation's costs are independent, with mean :math:`E_i m_j` and
    variance :math:`E_i \sigma_j^2` for the exposure :math:`E`. Then

    .. math:: \hat m_j = \sum_i X_{ij} / V_j, \qquad
        \operatorname{mse} = \sum_j \hat\sigma_j^2 (F_j + F_j^2 / V_j)

    with no trend, where :math:`V_j` is the exposure that has reached age :math:`j`, and
    :math:`F_j` that which has yet to.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [40, 60], 2: [70, None]}, index=[2022, 2023])
    >>> triangle = pc.Triangle.from_wide(table, cumulative=True, exposure=[100, 120])
    >>> Additive().fit(triangle).to_frame()["reserve"].tolist()
    [0.0, 36.0]
    """

    needs_exposure = True
    max_cells = 20_000_000

    _: KW_ONLY
    trend: float = 0.0
    future_trend: float | None = None
    tail: float | None = None
    tail_decay: float | None = None
    last_sigma: Literal["mack", "log-linear"] | float = "mack"

    def __post_init__(self) -> None:
        for name, rate in ("trend", self.trend), ("future_trend", self._future_trend):
            check_number(f"{spelling.setting(name)}, such as 0.03 for 3%,", rate, above=-1, below=1)
        if self.tail is not None:
            check_number("tail", self.tail, above=0)
        check_decay(self.tail_decay, has_tail=self.tail is not None)
        if isinstance(self.last_sigma, str):
            check_choice("last_sigma", self.last_sigma, ["mack", "log-linear"])
        else:
            check_number("last_sigma", self.last_sigma, at_least=0)

    @property
    def _future_trend(self) -> float:
        return self.trend if self.future_trend is None else self.future_trend

    @np.errstate(over="ignore", invalid="ignore")  # a figure that is not finite gets a reason
    def fit(self, data: Triangle) -> AdditiveResult:
        """Estimate the reserves of a triangle with exposure, or of each segment of a book."""
        model, tail = self._estimate(data), float(self.tail or 1)
        tail_shares, payout = self._spread(tail, data)
        cumulative = add_increments(data, _with_tail(model.expected, tail_shares))
        errors = error_columns(*model.variances(np.ones(cumulative.shape[1:])))
        columns = {
            name: Column(*(np.where(np.isfinite(part), part, np.nan) for part in column))
            for name, column in errors.items()
        }
        columns["exposure"] = summed(model.exposure[..., 0], data)
        ultimates = summed(cumulative[..., -1], data)
        columns["loss_ratio"] = Column(*map(divide, ultimates, columns["exposure"]))
        doubts = [
            *percentage_notes("trend", self.trend, YEARLY_RATE),
            *percentage_notes("future_trend", self.future_trend, YEARLY_RATE),
            *percentage_notes("tail", self.tail, TAIL, is_factor=True),
        ]
        remarks = [
            *_remarks(data, model, tail != 1, columns["se"].total),
            *on_settings(doubts, data.shape[0]),
        ]
        projection = project(data, "Additive", self._facts(), cumulative, columns, remarks, payout)
        return AdditiveResult(projection, model, tail_shares)

    def _spread(self, tail: float, triangle: Triangle) -> tuple[Floats, Payout | None]:
        """Give what the tail adds at each age and after, since a segment's data may end early."""
        n_devs, last = triangle.shape[2], triangle.arrays.latest_at.max(axis=1).clip(0)
        if tail == 1:
            return np.zeros((1, 1, n_devs + 1)), None
        whole = Payout.decaying(self.tail_decay, triangle.arrays.grid)
        reached, payout = whole.from_ages(last, n_devs)
        shares = np.eye(1, n_devs + 1, n_devs) if reached is None else np.diff(reached, prepend=0)
        return (tail - 1) * shares[:, None], payout

    def _estimate(self, triangle: Triangle) -> AdditiveModel:
        arrays, grid = triangle.arrays, triangle.arrays.grid
        exposure = np.asarray(arrays.exposure)[..., None]
        years = (grid.ends - grid.valuation) / 12
        costs = (1.0 + np.where(years > 0, self._future_trend, self.trend)) ** years
        used = ~np.isnan(arrays.increments) & (exposure > 0)
        amounts = np.where(used, arrays.increments / costs, 0.0)
        weights = np.where(used, exposure, 0.0)
        volumes = weights.sum(axis=1, keepdims=True)
        rates = divide(amounts.sum(axis=1, keepdims=True), volumes)
        misses = without_residue(amounts - weights * rates, abs(amounts))
        squares = divide(misses**2, weights, 0.0).sum(axis=1)
        sigma2 = divide(squares, np.maximum(used.sum(axis=1) - 1, 0))
        rule = self.last_sigma
        sigma2 = extend_sigmas(sigma2, rule if isinstance(rule, str) else np.square([float(rule)]))
        within = within_data(triangle)[:, None]
        rates, sigma2 = (np.where(within, part, 0.0) for part in (rates, sigma2[:, None]))
        return AdditiveModel(exposure, costs, used, arrays.future, rates, sigma2, volumes)

    def _facts(self) -> dict[str, str]:
        trend = f"{100 * self.trend:g}% a year"
        if self._future_trend != self.trend:
            trend += f" to the valuation, then {100 * self._future_trend:g}%"
        rule = self.last_sigma
        named = {"mack": "Mack's rule", "log-linear": "log-linear"}
        return {
            "Trend": trend if self.trend or self._future_trend else "none",
            "Tail": "none" if self.tail is None else f"{self.tail:g}, on the expected losses",
            "Last sigma": named[rule] if isinstance(rule, str) else f"{rule:g}, given",
        }


def _with_tail(increments: Floats, tail_shares: Floats) -> Floats:
    tails = times(tail_shares, increments.sum(axis=2, keepdims=True))
    return with_tail_column(increments, 0.0) + tails


def _remarks(triangle: Triangle, model: AdditiveModel, has_tail: bool, se: Floats) -> list[Remark]:
    arrays, exposure = triangle.arrays, model.exposure[..., 0]
    has_latest, has_losses = arrays.latest_at >= 0, (abs(arrays.increments) > 0).any(axis=2)
    cells = model.future | (has_tail & has_latest[..., None])
    is_open, needed = cells.any(axis=2), (cells & (model.exposure != 0)).any(axis=1)
    # What a rate resting on little exposure does to a reserve grows with the exposure it serves.
    served = np.where(model.future, model.exposure, 0.0).max(axis=1)
    by_age = abs(np.where(model.future, model.expected, 0.0).sum(axis=1))
    is_lone = (model.used.sum(axis=1) == 1) & (by_age > 0)
    rests_on_one = 4 * (by_age * is_lone).sum(axis=1) > by_age.sum(axis=1)
    ends = early_end(within_data(triangle))
    return [
        Remark(
            "The exposure of {} is missing. Give it, or zero if there was none.",
            is_open & np.isnan(exposure),
            "origin",
            "no reserve",
        ),
        Remark(
            "No origin with a positive exposure has an increment at {}, so there is no loss ratio "
            f"for it. Use {spelling.method('BornhuetterFerguson')} with a pattern from other "
            "triangles.",
            needed & np.isnan(model.rates[:, 0]),
            "dev",
            "no reserve",
        ),
        Remark(
            "There are too few increments to estimate the sigma of {}. Give a number as "
            f"{spelling.setting('last_sigma')}.",
            needed & np.isnan(model.sigma2[:, 0]) & np.isnan(se)[:, None],
            "dev",
            "no error",
            setting="last_sigma",
        ),
        Remark(
            "The error is not a finite number. Look for extreme values or settings.",
            np.isnan(se) & ~(needed & np.isnan(model.sigma2[:, 0])).any(axis=1),
            level="no error",
        ),
        Remark(
            "The loss ratios leave out the losses of {}, for want of a positive exposure.",
            has_losses & ~(exposure > 0),
            "origin",
        ),
        Remark(
            "There are losses but no exposure in {}, so no more are expected of it.",
            is_open & has_losses & (exposure == 0),
            "origin",
        ),
        Remark(
            "The exposure of {} is negative, and so are its expected losses.",
            is_open & (exposure < 0),
            "origin",
        ),
        Remark(
            "The loss ratio of {} rests on under a tenth of the exposure of an origin that it is "
            "applied to. Compare with a pattern from other triangles.",
            (model.volumes[:, 0] > 0) & (10 * model.volumes[:, 0] < served),
            "dev",
        ),
        Remark(
            "Over a quarter of the reserve falls at {}, where one increment gives the loss ratio "
            "and none gives a sigma. The error may be far too low: check "
            f"{spelling.setting('last_sigma')}.",
            is_lone & (rests_on_one & ~np.isnan(se))[:, None],
            "dev",
            kind="lone_increment",
            setting="last_sigma",
        ),
        Remark(
            "The errors take the tail as certain, and so understate.",
            has_tail & ~np.isnan(se),
            setting="tail",
        ),
        whole_period_remark(triangle, "exposure"),
        odd_exposure(arrays, exposure),
        replace(ends, text=_LEFT_TO_TAIL) if has_tail else ends,
    ]
