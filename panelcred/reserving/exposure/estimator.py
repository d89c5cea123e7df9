"""Reserves from exposure and an expected loss ratio, spread by a development pattern."""

from __future__ import annotations

from abc import abstractmethod
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide, times
from panelcred.core.errors import PanelcredError, check_choice, check_number
from panelcred.reserving.base.emergence.outlook import ADDS, IGNORES, Response
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import Payout, check_decay
from panelcred.reserving.base.projection import (
    add_increments,
    as_triangle,
    project,
    whole_period_remark,
)
from panelcred.reserving.base.recipe import Recipe
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.base.sense.exposure import loss_ratio_remarks, odd_exposure
from panelcred.reserving.exposure.levels import Levels, check_levels, read_levels
from panelcred.reserving.exposure.patterns import TrianglePattern, check_pattern, read_pattern
from panelcred.reserving.exposure.result import ExposureResult, exposure_columns
from panelcred.triangle.alignment import by_origin
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _ExposureMethod(ReserveEstimator):
    max_cells = 20_000_000
    _title: ClassVar[str]
    needs_exposure = True
    pattern: Any = None
    tail_decay: float | None = None
    on_level: Any = None
    trend: float = 0.0
    trend_to: Any = None

    def __post_init__(self) -> None:
        check_pattern(self.pattern)
        check_decay(self.tail_decay)
        check_levels(self.on_level, self.trend, self.trend_to)
        object.__setattr__(self, "on_level", deepcopy(self.on_level))
        if not isinstance(self.pattern, ReserveEstimator | ReserveResult):
            object.__setattr__(self, "pattern", deepcopy(self.pattern))

    def fit(self, data: Triangle) -> ExposureResult:
        """Estimate the reserves of a triangle with exposure, or of each segment of a book."""
        triangle = as_triangle(data)
        exposure = triangle.arrays.exposure
        assert exposure is not None
        pattern = read_pattern(self.pattern, triangle)
        developed = pattern.at_latest(triangle)
        levels = read_levels(triangle, self.on_level, self.trend, self.trend_to)
        ratios, facts, remarks = self._loss_ratios(triangle, exposure, developed, levels)
        facts |= levels.facts
        expected = times(exposure, ratios)
        cumulative, needed, own_remarks = self._complete(triangle, pattern, expected)
        # A segment with no exposure may have a reserve of zero, whatever the pattern.
        is_open = ((exposure != 0) | np.isnan(cumulative[..., -1])) & (
            triangle.arrays.latest_at >= 0
        )
        remarks = [
            *(
                replace(one, marks=one.marks & is_open.any(axis=1))
                for one in self._refusals(pattern)
            ),
            *levels.remarks,
            *own_remarks,
            *exposure_remarks(triangle, exposure, needed),
            *remarks,
            *pattern.remarks,
        ]
        remarks.append(
            Remark(
                f"{spelling.setting('loss_ratio')} has no value for {{}}. Give one.",
                needed & np.isnan(expected),
                "origin",
                "no reserve",
                setting="loss_ratio",
            )
        )
        columns = exposure_columns(triangle, exposure, ratios, developed)
        columns |= levels.columns(triangle, exposure, ratios)
        payout = Payout.if_given(self.tail_decay, triangle.arrays.grid) or pattern.payout
        projection = project(
            triangle, self._title, {**facts, **pattern.facts}, cumulative, columns, remarks, payout
        )
        recipe = self._recipe(divide(ratios, levels.to_own))
        if levels.facts:
            recipe = replace(recipe, on_level=levels.on_level, trend_factors=levels.trend_factors)
        return ExposureResult(projection, pattern, expected, self._response(), recipe)

    @abstractmethod
    def _recipe(self, loss_ratios: Floats) -> Recipe:
        """Name the formula for a workbook, given the loss ratios at the common level."""

    @abstractmethod
    def _loss_ratios(
        self, triangle: Triangle, exposure: Floats, developed: Floats, levels: Levels
    ) -> tuple[Floats, dict[str, str], list[Remark]]:
        """Give each origin's expected loss ratio, with facts and remarks on how it was found."""

    def _response(self) -> Response:
        """Say how an ultimate answers a surprise, at the same loss ratios and pattern."""
        return ADDS

    def _refusals(self, pattern: TrianglePattern) -> list[Remark]:
        """Pass on the reasons why the pattern's tail curve is refused."""
        return pattern.refusals

    def _prior(self, triangle: Triangle, expected: Floats, developed: Floats) -> Floats:
        """Give the prior ultimate. The reserve is the part of it that is still to develop."""
        return expected

    def _complete(
        self, triangle: Triangle, pattern: TrianglePattern, expected: Floats
    ) -> tuple[Floats, Bools, list[Remark]]:
        """Complete the triangle, and mark the origins for which expected losses are needed."""
        developed = pattern.at_latest(triangle)
        prior = self._prior(triangle, expected, developed)[..., None]
        increments = np.where(prior == 0, 0.0, times(pattern.increments, prior))
        needed = (triangle.arrays.future_and_tail & (pattern.increments != 0)).any(axis=2)
        undefined = Remark(
            "The pattern has no share developed for {}. Set the missing factors, or give a pattern "
            "fitted to other triangles.",
            needed & np.isnan(developed) & (prior[..., 0] != 0),
            "origin",
            "no reserve",
        )
        return add_increments(triangle, increments), needed, [undefined]


def exposure_remarks(triangle: Triangle, exposure: Floats, needed: Bools) -> list[Remark]:
    """Remark on the exposure of the origins that need one."""
    return [
        Remark(
            "The exposure of {} is missing. Give it, or zero if there was none.",
            needed & np.isnan(exposure),
            "origin",
            "no reserve",
        ),
        Remark(
            "The exposure of {} is negative, and so are its expected losses.",
            needed & (exposure < 0),
            "origin",
        ),
        Remark(
            "There are losses but no exposure in {}, so none are expected of it.",
            needed & (exposure == 0) & (triangle.arrays.latest != 0),
            "origin",
        ),
        whole_period_remark(triangle, "exposure"),
        odd_exposure(triangle.arrays, exposure),
    ]


def cape_cod_ratios(
    triangle: Triangle, exposure: Floats, developed: Floats, levels: Levels, decay: float = 1.0
) -> tuple[Floats, list[Remark]]:
    """Divide trended losses to date by the on-level exposure used up, and undo both by origin."""
    has_latest = triangle.arrays.latest_at >= 0
    used = has_latest & (exposure > 0) & ~np.isnan(developed)
    years = np.subtract.outer(triangle.arrays.grid.starts, triangle.arrays.grid.starts) / 12
    nearness = decay ** abs(years)
    losses = np.where(used, triangle.arrays.latest, 0.0) * levels.trend_factors @ nearness
    used_up = np.where(used, exposure * levels.on_level * developed, 0.0) @ nearness
    ratios = divide(losses, np.maximum(used_up, 0)) * levels.to_own
    return ratios, [
        Remark(
            "No exposure has been used up to estimate the loss ratio of {} from. Give a loss "
            f"ratio to {spelling.method('BornhuetterFerguson')} instead.",
            has_latest & np.isnan(ratios) & (exposure != 0) & (developed != 1),
            "origin",
            "no reserve",
        ),
        Remark(
            "The loss ratio leaves out the losses of {}, for want of a positive exposure or a "
            "share developed.",
            has_latest & ~used & (triangle.arrays.latest != 0),
            "origin",
        ),
    ]


@dataclass(frozen=True, eq=False, repr=False)
class _GivenRatio(_ExposureMethod):
    loss_ratio: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.loss_ratio, str):
            check_choice("loss_ratio", self.loss_ratio, ["cape_cod"])
        elif self.loss_ratio is None or np.isscalar(self.loss_ratio):
            check_number("loss_ratio", self.loss_ratio, at_least=0)
        object.__setattr__(self, "loss_ratio", deepcopy(self.loss_ratio))

    def _recipe(self, loss_ratios: Floats) -> Recipe:
        if isinstance(self.loss_ratio, str):
            return Recipe("bornhuetter_ferguson", cape_cod_decay=1.0)
        return Recipe("bornhuetter_ferguson", loss_ratios=loss_ratios)

    def _loss_ratios(
        self, triangle: Triangle, exposure: Floats, developed: Floats, levels: Levels
    ) -> tuple[Floats, dict[str, str], list[Remark]]:
        if isinstance(self.loss_ratio, str):
            ratios, remarks = cape_cod_ratios(triangle, exposure, developed, levels)
            return ratios, {"Loss ratio": "Cape Cod"}, remarks
        ratios = by_origin(
            self.loss_ratio, triangle.arrays.axes, "loss_ratio", triangle.arrays.present
        )
        if (ratios < 0).any():
            raise PanelcredError(
                f"{spelling.setting('loss_ratio')} has the negative value "
                f"{ratios[ratios < 0][0]:g}. Correct it.",
                setting="loss_ratio",
            )
        given = f"{self.loss_ratio}, given" if np.isscalar(self.loss_ratio) else "given"  # type: ignore[str-bytes-safe]
        remarks = loss_ratio_remarks(triangle.arrays, exposure * levels.to_own, developed, ratios)
        twice = Remark(
            f"{spelling.setting('loss_ratio')} differs by origin, and each value is also adjusted "
            "for rates or trend. If they are the origins' own already, leave out "
            f"{spelling.setting('on_level')} and {spelling.setting('trend')}.",
            (np.fmax.reduce(ratios, axis=1) > np.fmin.reduce(ratios, axis=1)) & bool(levels.facts),
            setting="loss_ratio",
        )
        return ratios * levels.to_own, {"Loss ratio": given}, [*remarks, *levels.doubts, twice]


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedLossRatio(_GivenRatio):
    """Take each ultimate to be the exposure times an expected loss ratio.

    The parameters are those of :class:`BornhuetterFerguson`. The pattern only times the payments.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [40, 50], 2: [80, None]}, index=[2022, 2023])
    >>> triangle = pc.Triangle.from_wide(table, cumulative=True, exposure=[100, 120])
    >>> pc.ExpectedLossRatio(0.8).fit(triangle).to_frame()["reserve"].tolist()
    [0.0, 46.0]
    """

    _title = "Expected loss ratio"

    def _response(self) -> Response:
        return IGNORES

    def _recipe(self, loss_ratios: Floats) -> Recipe:
        return replace(super()._recipe(loss_ratios), formula="expected_loss_ratio")

    def _refusals(self, pattern: TrianglePattern) -> list[Remark]:
        if isinstance(self.loss_ratio, str):
            return pattern.refusals
        # With a given ratio the reserve stands, and only its dates are lost.
        return [replace(remark, level="note") for remark in pattern.refusals]

    def _complete(
        self, triangle: Triangle, pattern: TrianglePattern, expected: Floats
    ) -> tuple[Floats, Bools, list[Remark]]:
        reserve, left = expected - triangle.arrays.latest, 1 - pattern.at_latest(triangle)
        has_ended = abs(left) < 1e-9
        is_open = (triangle.arrays.latest_at >= 0) & ~np.isclose(
            expected, triangle.arrays.latest, rtol=1e-12, atol=0
        )
        spread = divide(reserve, np.where(is_open & ~has_ended, left, 0), 0.0)
        cumulative = add_increments(triangle, times(spread[..., None], pattern.increments))
        # What is left after the pattern runs off from the segment's last age, not the book's.
        last = triangle.arrays.latest_at.max(axis=1).clip(0)
        run_off = Payout.decaying(self.tail_decay, triangle.arrays.grid)
        if (reached := run_off.from_ages(last, triangle.shape[2])[0]) is not None:
            cumulative += np.where(is_open & has_ended, reserve, 0.0)[..., None] * reached[:, None]
        cumulative[..., -1] = expected
        return (
            cumulative,
            triangle.arrays.latest_at >= 0,
            [
                Remark(
                    "The latest value of {} is above its expected ultimate.",
                    is_open & (reserve < 0),
                    "origin",
                ),
                Remark(
                    "The pattern has ended for {}, whose reserve is shown as a tail.",
                    is_open & has_ended,
                    "origin",
                ),
                Remark(
                    "The pattern is undefined for {}, so its payments have no dates, and the cash "
                    "flows are NaN. Give a pattern fitted to other triangles.",
                    is_open & (np.isnan(cumulative) & triangle.arrays.future_and_tail).any(axis=2),
                    "origin",
                    kind="undated",
                ),
            ],
        )


@dataclass(frozen=True, eq=False, repr=False)
class BornhuetterFerguson(_GivenRatio):
    r"""Reserve the expected losses that the pattern says are still to come.

    Parameters
    ----------
    loss_ratio : float, Series, mapping, sequence or "cape_cod"
        The expected ultimate for a unit of exposure: one for all, or by origin, or by any of a
        book's `by` columns, or by both.
    pattern : optional
        A reserving estimator, by default ``ChainLadder()``; a :class:`Pattern`; a fit, to this
        triangle or to another; or the share of the ultimate reached at each development period.
    tail_decay : float, optional
        What each year after the last age pays, as a share of the year before. By default the
        pattern times those payments, and given shares that end below 1 take 0.5.
    on_level : Series, mapping or sequence, optional
        The factors that bring each origin's premium to one rate level, such as those of
        :func:`on_level_factors`. `loss_ratio` is then a ratio to premium at that level.
    trend : float
        The yearly growth of losses for a unit of on-level premium, from origin to origin.
    trend_to : optional
        The origin at whose costs `loss_ratio` stands. By default it is the last that `on_level`
        names, or else the triangle's latest.

    Notes
    -----
    .. math:: R_i = (1 - \beta_i)\, q_i E_i L_i / T_i

    with share developed :math:`\beta`, loss ratio :math:`q` and exposure :math:`E`, as in
    Bornhuetter and Ferguson (1972). The on-level factor :math:`L` and the trend factor :math:`T`
    are 1 by default.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [40, 50], 2: [80, None]}, index=[2022, 2023])
    >>> triangle = pc.Triangle.from_wide(table, cumulative=True, exposure=[100, 120])
    >>> pc.BornhuetterFerguson(0.8).fit(triangle).to_frame()["reserve"].tolist()
    [0.0, 48.0]
    """

    _title = "Bornhuetter-Ferguson"


@dataclass(frozen=True, eq=False, repr=False)
class Benktander(_GivenRatio):
    """Repeat Bornhuetter-Ferguson, with its ultimates as the expected losses.

    It takes the parameters of :class:`BornhuetterFerguson`, and this one.

    Parameters
    ----------
    iterations : int
        One is Bornhuetter-Ferguson, two is Benktander (1976), and many approach the chain ladder.
    """

    _title = "Benktander"
    _: KW_ONLY
    iterations: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("iterations", self.iterations, at_least=1, below=10_001, whole=True)

    def _response(self) -> Response:
        rule = "adds a surprise, and in each further iteration the share of that still to develop"
        return Response(rule, additions=self.iterations)

    def _recipe(self, loss_ratios: Floats) -> Recipe:
        return replace(super()._recipe(loss_ratios), iterations=int(self.iterations))

    def _loss_ratios(
        self, triangle: Triangle, exposure: Floats, developed: Floats, levels: Levels
    ) -> tuple[Floats, dict[str, str], list[Remark]]:
        ratios, facts, remarks = super()._loss_ratios(triangle, exposure, developed, levels)
        return ratios, {**facts, "Iterations": str(self.iterations)}, remarks

    def _prior(self, triangle: Triangle, expected: Floats, developed: Floats) -> Floats:
        for _ in range(self.iterations - 1):
            expected = triangle.arrays.latest + times(expected, 1 - developed)
        return expected


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CapeCod(_ExposureMethod):
    r"""Bornhuetter-Ferguson, with the loss ratio estimated from the triangle.

    Parameters
    ----------
    pattern, tail_decay, on_level, trend, trend_to : optional
        As in :class:`BornhuetterFerguson`.
    decay : float
        The weight :math:`d` of an origin one year away, above 0 and at most 1 (Gluck 1997).

    Notes
    -----
    .. math:: q_i = \sum_k d^{|i-k|} T_k C_k \Big/ \sum_k d^{|i-k|} \beta_k L_k E_k

    with latest value :math:`C`, trend factor :math:`T`, share developed :math:`\beta`, on-level
    factor :math:`L` and exposure :math:`E`. An origin's own loss ratio is :math:`q_i L_i / T_i`.
    """

    _title = "Cape Cod"
    decay: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("decay", self.decay, above=0)
        if self.decay > 1:
            raise PanelcredError(
                f"{spelling.setting('decay')} is a weight of at most 1, not {self.decay}. Lower "
                "it.",
                setting="decay",
            )

    def _recipe(self, loss_ratios: Floats) -> Recipe:
        return Recipe("bornhuetter_ferguson", cape_cod_decay=float(self.decay))

    def _loss_ratios(
        self, triangle: Triangle, exposure: Floats, developed: Floats, levels: Levels
    ) -> tuple[Floats, dict[str, str], list[Remark]]:
        ratios, remarks = cape_cod_ratios(triangle, exposure, developed, levels, self.decay)
        return (
            ratios,
            {"Loss ratio": f"estimated, with decay {self.decay:g} and trend {self.trend:g}"},
            remarks,
        )
