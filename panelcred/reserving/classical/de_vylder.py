"""De Vylder's least squares on the increments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide, times
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.projection import (
    add_increments,
    as_triangle,
    early_end,
    project,
    with_tail_column,
    within_data,
)
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.classical.rank_one import RANDOM_STARTS, RankOne, fit_rank_one, unsupported
from panelcred.triangle.triangle import Triangle

_MATERIAL = 0.05  # an age with less than this share of all increments draws no remark


@dataclass(frozen=True, eq=False, repr=False)
class DeVylderResult(ReserveResult):
    """Reserves from a level for each origin and a share for each development period."""

    _levels: Floats
    _shares: Floats

    @property
    def levels(self) -> pd.Series:
        """Each origin's fitted total. The ultimate differs, since it keeps the known cells."""
        levels = self._levels * np.nansum(self._shares, axis=1, keepdims=True)
        return self._axes.by_origin({"level": levels})["level"]

    @property
    def pattern(self) -> pd.DataFrame:
        """Each development period's ``share`` of the level, and their running sum ``developed``."""
        shares = divide(self._shares, np.nansum(self._shares, axis=1, keepdims=True))
        columns = {"share": shares, "developed": shares.cumsum(axis=1)}
        return self._axes.along(self._axes.grid.devs, columns)

    def _response(self) -> Response:
        return MULTIPLIES

    def _developed(self) -> Floats:
        shares = divide(self._shares, self._shares.sum(axis=1, keepdims=True))
        to_come = with_tail_column(shares, 0.0)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return with_tail_column(1 - to_come, 1.0)[:, None]

    def _fitted_increments(self) -> Floats:
        return times(self._levels[..., None], self._shares[:, None])

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Development pattern": self.pattern}


@dataclass(frozen=True, eq=False, repr=False)
class DeVylder(ReserveEstimator):
    r"""Fit each increment as its origin's level times its age's share, by least squares.

    Increments may be zero or negative. The sum of squares can have several minima, so the
    lowest from several fixed starts is kept.

    Notes
    -----
    .. math:: \min \sum_{ij} (Y_{ij} - u_i v_j)^2, \qquad \sum_j v_j = 1

    over the known increments (De Vylder 1978). It equals the chain ladder on data with no noise.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [60, 90], 2: [40, None]}, index=[2022, 2023])
    >>> DeVylder().fit(pc.Triangle.from_wide(table, cumulative=False)).levels.round().tolist()
    [100.0, 150.0]
    """

    def fit(self, data: Triangle) -> DeVylderResult:
        """Estimate the reserves of a triangle, or of each segment of a book."""
        triangle = as_triangle(data)
        cells, within = triangle.arrays.increments, within_data(triangle)
        found, known = fit_rank_one(cells), ~np.isnan(cells)
        # An origin with nothing in it has a level of zero, whatever the shares.
        is_empty = known.any(axis=2) & (np.nan_to_num(cells) == 0).all(axis=2)
        levels = np.where(unsupported(known, found.shares) & ~is_empty, np.nan, found.levels)
        shares = np.where(
            unsupported(known.swapaxes(1, 2), found.levels) & within, np.nan, found.shares
        )
        future = triangle.arrays.future & within[:, None]
        increments = np.where(future, times(levels[..., None], shares[:, None]), 0.0)
        remarks = [
            *_failures(cells, future, levels, shares, found),
            *_cautions(known, future, is_empty, shares),
            _neglected_ages(cells, times(levels[..., None], shares[:, None]), future),
            early_end(within),
        ]
        facts = {
            "Fit": f"least squares on the increments, the best of {RANDOM_STARTS + 2} starts",
            "Tail": "none",
        }
        cumulative = add_increments(triangle, with_tail_column(increments, 0.0))
        projection = project(triangle, "De Vylder", facts, cumulative, remarks=remarks)
        blank = np.where(projection.failed, np.nan, 1.0)[:, None]
        return DeVylderResult(projection, levels * blank, shares * blank)


def _failures(
    cells: Floats, future: Bools, levels: Floats, shares: Floats, found: RankOne
) -> list[Remark]:
    known = ~np.isnan(cells)
    no_level = np.isnan(levels) & future.any(axis=2)
    no_share = np.isnan(shares) & (future & (levels != 0)[..., None]).any(axis=1)
    is_loose = np.asarray(~found.is_strict & future.any(axis=(1, 2)))
    remedy = (
        f"Use a method with exposure, or {spelling.method('ChainLadder')} with "
        f"{spelling.keyword('factors')}."
    )
    return [
        Remark(
            "The share for {} cannot be estimated: the origins known at that age have a level of "
            f"zero. {remedy}",
            known & no_share[:, None],
            "cell",
            "no reserve",
        ),
        Remark(
            "The level for {} cannot be estimated: the other origins give those ages a share of "
            f"zero. {remedy}",
            known & no_level[..., None],
            "cell",
            "no reserve",
        ),
        Remark(f"No increment is known at {{}}. {remedy}", no_share, "dev", "no reserve"),
        Remark(f"No increment is known for {{}}. {remedy}", no_level, "origin", "no reserve"),
        Remark(
            "The sum of squares has no single minimum, given the zero or negative increments at "
            f"{{}}. {remedy}",
            (cells <= 0) & is_loose[:, None, None],
            "cell",
            "no reserve",
        ),
        Remark(
            "The sum of squares has no single minimum: too few cells with amounts tie the origins "
            f"together. {remedy}",
            is_loose,
            level="no reserve",
        ),
    ]


def _neglected_ages(cells: Floats, fitted: Floats, future: Bools) -> Remark:
    """Remark on ages fitted far too low, which inflates the origins known only at those ages."""
    observed = np.nansum(cells, axis=1)
    explained = np.nansum(np.where(np.isnan(cells), 0.0, fitted), axis=1)
    is_material = abs(observed) > _MATERIAL * abs(observed).sum(axis=1, keepdims=True)
    is_open = np.asarray(future.any(axis=(1, 2)))[:, None]
    return Remark(
        "The fitted increments at {} add up to under half of the known ones: a few large cells "
        f"decide the fit. Compare with {spelling.method('ChainLadder')}.",
        is_open & is_material & (divide(explained, observed) < 0.5),
        "dev",
    )


def _cautions(known: Bools, future: Bools, is_empty: Bools, shares: Floats) -> list[Remark]:
    is_open, shares = future.any(axis=2), np.nan_to_num(shares)[:, None]
    seen = divide((known * shares).sum(axis=2), shares.sum(axis=2), 0.0)
    return [
        Remark(
            "The known increments of {} are all zero, so it gets no reserve. A method that uses "
            "exposure would give one.",
            is_open & is_empty,
            "origin",
        ),
        Remark(
            "The known cells of {} have a share that is not positive, so its reserve rests on "
            f"very little. Compare with {spelling.method('ChainLadder')}.",
            is_open & ~is_empty & (seen <= 0),
            "origin",
        ),
    ]
