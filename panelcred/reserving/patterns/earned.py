"""Reserves for the claims that have occurred, at a valuation inside an origin period."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints, divide, times
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.reserving.base.emergence.outlook import Outlook, elapsed, value_at
from panelcred.reserving.base.link_ratio_sheet import LinkRatios
from panelcred.reserving.base.method import ReserveEstimator, check_method, inner_remarks
from panelcred.reserving.base.projection import (
    EARNED_PART,
    Column,
    project,
    summed,
    unfinished,
    with_tail_column,
)
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult, link_ratios_of, workings
from panelcred.reserving.exposure.estimator import ExpectedLossRatio
from panelcred.reserving.exposure.levels import rise_in_rates
from panelcred.reserving.patterns.pattern import shares_of
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.triangle import Triangle, with_arrays
from panelcred.triangle.triangle_set import TriangleSet, paid_or_first

_EXPOSURES = {"whole": "for the whole period", "to_date": "earned to date"}
_WHOLE_EXPOSURE = "whole_period_exposure"


@dataclass(frozen=True, eq=False, repr=False)
class EarnedPartResult(ReserveResult):
    """Reserves for claims that have occurred, with each origin's share ``earned``.

    ``yet_to_occur`` is what is left out of the ultimate. The pattern is that of whole origins.
    """

    _whole: ReserveResult

    @property
    def whole_fit(self) -> ReserveResult:
        """The method's own fit, with the claims yet to occur and any standard errors."""
        return self._whole

    def _link_ratios(self) -> LinkRatios | None:
        return link_ratios_of(self._whole)

    def _developed(self) -> Floats:
        return workings(self._whole).developed()

    def _curve(self) -> Shares:
        return workings(self._whole).curve()

    def _outlook(self) -> Outlook:
        # Later data holds the claims that were yet to occur, so it is set against the whole fit.
        inner = workings(self._whole)
        outlook, developed = inner.outlook(), inner.developed()
        [driver] = outlook.drivers

        def leverage(ages: Ints) -> Floats:
            earned, whole = ages / self._axes.grid.origin_months, driver.leverage(ages)
            reached = value_at(developed, elapsed(inner.projection, inner.curve(), ages))
            kept = np.where(earned < 1, divide(earned - reached, 1 - reached), 1.0)
            return np.where(whole == 0, 0.0, 1 + times(whole - 1, kept))

        left_out = self._projection.columns["yet_to_occur"].by_origin
        return replace(outlook, drivers=[replace(driver, leverage=leverage, yet_to_occur=left_out)])

    def _fitted_increments(self) -> Floats:
        return workings(self._whole).fitted_increments()

    def _residuals(self) -> Floats:
        return workings(self._whole).residuals()


@dataclass(frozen=True, eq=False, repr=False)
class EarnedPart(ReserveEstimator):
    r"""Fit a method, and leave out the claims that are yet to occur in an unfinished origin.

    If every origin has ended by the valuation, the result is the method's own.

    Parameters
    ----------
    method : estimator
        Any reserving method for one triangle.
    exposure_is : {"whole", "to_date"}, optional
        Whether the unfinished origin's exposure is that of its whole period, or the part earned
        by the valuation. A method that uses exposure needs it.

    Notes
    -----
    Claims are taken to occur evenly. If a share :math:`e` of the origin has passed, a share
    :math:`\beta` of its whole ultimate is developed, and the method's reserve is :math:`R`, the
    reserve becomes

    .. math:: R \, (e - \beta) / (1 - \beta).

    For :class:`ExpectedLossRatio` the ultimate is multiplied by :math:`e`.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({6: [20, 30], 18: [100, None]}, index=[2022, 2023])
    >>> june = pc.Triangle.from_wide(table, cumulative=True)
    >>> pc.EarnedPart(pc.ChainLadder()).fit(june).to_frame()["ultimate"].tolist()
    [100.0, 75.0]
    """

    method: ReserveEstimator
    _: KW_ONLY
    exposure_is: Literal["whole", "to_date"] | None = None

    def __post_init__(self) -> None:
        check_method("method", self.method)
        check_choice("exposure_is", self.exposure_is, [None, *_EXPOSURES])
        if hasattr(self.method, "overrides"):  # they would be scaled down with the rest
            raise PanelcredError(
                "EarnedPart takes one method, not a Review. Wrap each of the methods that it "
                "combines."
            )

    @property
    def takes_set(self) -> bool:  # type: ignore[override]
        """Whether the method takes a set of triangles."""
        return self.method.takes_set

    def fit(self, data: Any) -> ReserveResult:
        """Estimate the reserves of a triangle, a book, or a set if the method takes one."""
        claims, data = data, data[paid_or_first(data)] if isinstance(data, TriangleSet) else data
        if not unfinished(data).any():
            return self.method.fit(claims)
        grid, exposure = data.arrays.grid, data.arrays.exposure
        earned = np.minimum((grid.valuation - grid.starts) / grid.origin_months, 1.0)
        is_scaled = self.exposure_is == "to_date" and exposure is not None
        scaled, on_rates = self._with_whole_exposure(data, earned) if is_scaled else (data, [])
        whole = self.method.fit(claims.with_exposure(scaled.exposure) if is_scaled else claims)
        inner, triangle = workings(whole).projection, with_arrays(whole.triangle, exposure=exposure)
        self._check_fit(whole)
        cumulative = inner.cumulative.copy()
        cumulative[:, -1], on_pattern = _earned_path(
            whole, earned[-1], isinstance(_innermost(self.method), ExpectedLossRatio)
        )
        columns = {
            "earned": Column(
                np.broadcast_to(earned, data.shape[:2]), np.full(data.shape[0], np.nan)
            ),
            "yet_to_occur": summed((inner.cumulative - cumulative)[..., -1], triangle),
        }
        remarks = [
            *(
                remark
                for remark in inner_remarks(inner, triangle)
                if remark.kind != _WHOLE_EXPOSURE and remark.level != "no error"
            ),
            *on_pattern,
            *on_rates,
            Remark(
                "The benchmark's exposure is taken to be that of whole periods. If it runs only to "
                "the valuation, scale it up.",
                np.full(data.shape[0], is_scaled)
                & (getattr(self.method, "benchmark", None) is not None),
            ),
            Remark(
                "The ultimate of {} is only for the claims that have occurred, taking them to "
                "occur evenly. Its later payments will include the others.",
                unfinished(triangle),
                "origin",
                kind=EARNED_PART,
            ),
            Remark(
                "The method's standard errors are for whole origins, and are left out. "
                "See .whole_fit.",
                np.full(data.shape[0], "se" in inner.columns),
            ),
        ]
        facts = dict(inner.facts)
        if self.exposure_is is not None and exposure is not None:
            facts["Exposure of the unfinished origin"] = _EXPOSURES[self.exposure_is]
        title = f"{inner.title}, earned part"
        found = project(triangle, title, facts, cumulative, columns, remarks, inner.payout)
        return EarnedPartResult(found, whole)

    def _with_whole_exposure(self, data: Triangle, earned: Floats) -> tuple[Triangle, list[Remark]]:
        """Scale up exposure to date, to the rates that on-level factors give the whole period."""
        assert data.arrays.exposure is not None
        exposure, months = data.arrays.exposure / earned, data.arrays.grid.origin_months
        on_level = getattr(_innermost(self.method), "on_level", None)
        rise = rise_in_rates(data, on_level, round(earned[-1] * months))
        exposure[:, -1] *= 1.0 if rise is None else rise
        remark = Remark(
            "The on-level factor of {} is taken to be that of its premium to date, and not of its "
            "whole period. They differ if rates changed in that period or the one before.",
            unfinished(data) & (on_level is not None and rise is None),
            "origin",
            setting="on_level",
        )
        return with_arrays(data, exposure=exposure), [remark]

    def _check_fit(self, whole: ReserveResult) -> None:
        inner = workings(whole).projection
        if inner.is_earned_part:
            raise PanelcredError("The method already gives the earned part. Use EarnedPart once.")
        if self.exposure_is is None and any(r.kind == _WHOLE_EXPOSURE for r in inner.remarks):
            raise PanelcredError(
                "The last origin has not ended, so say what its exposure is: give "
                f"{spelling.argument('exposure_is', 'to_date')} for premium earned by the "
                f"valuation, or {spelling.argument('exposure_is', 'whole')} for that of the whole "
                "period.",
                setting="exposure_is",
            )


def _innermost(method: object) -> object:
    """Give the method that does the reserving, inside any that wrap it."""
    inner = getattr(method, "method", None)
    return _innermost(inner) if isinstance(inner, ReserveEstimator) else method


def _earned_path(
    whole: ReserveResult, earned: float, scales_ultimate: bool
) -> tuple[Floats, list[Remark]]:
    """Complete the last origin for the claims that have occurred, by segment and development."""
    inner, arrays = workings(whole), whole.triangle.arrays
    grid, latest, at = arrays.grid, arrays.latest[:, -1:], arrays.latest_at[:, -1:]
    path = inner.projection.cumulative[:, -1]
    developed = np.take_along_axis(np.broadcast_to(inner.developed()[:, -1], path.shape), at, 1)
    reserve: Floats = path[:, -1:] - latest
    if scales_ultimate:
        reserve = earned * path[:, -1:] - latest
    else:
        reserve = times(reserve, divide(earned - developed, np.maximum(1 - developed, 0)))
    # The earned part is an origin of its own, as long as the months that have passed.
    months = round(earned * grid.origin_months)
    shares = with_tail_column(shares_of(whole.to_pattern()).at(grid.ages, months), 1.0)
    reached = np.take_along_axis(shares, at, 1)
    progress = np.where(abs(1 - reached) < 1e-9, 1.0, divide(shares - reached, 1 - reached))
    progress[:, -1] = 1.0
    is_last = np.arange(len(grid.origins)) == len(grid.origins) - 1
    remarks = [
        Remark(
            "The pattern has no share developed below 1 for {}, so it cannot tell the claims that "
            "are yet to occur. Give a pattern fitted to other triangles.",
            is_last & (at >= 0) & np.isnan(reserve),
            "origin",
            "no reserve",
        ),
        Remark(
            "By the pattern, more of {} is developed than has occurred. Unless the earned claims "
            "are expected to fall, claims do not occur evenly, and the reserve is too low.",
            is_last & (at >= 0) & (developed > earned + 1e-9),
            "origin",
        ),
    ]
    projected = latest + times(reserve, progress)
    return np.where(arrays.future_and_tail[:, -1], projected, path), remarks
