"""Grossing up: each latest value over the mean share that older origins had reached by then."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import ROUNDING, Bools, Floats, Ints, divide, times
from panelcred.core.errors import check_number
from panelcred.core.percentages import TAIL, percentage_notes
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import Payout, check_decay
from panelcred.reserving.base.projection import as_triangle, early_end, project, with_tail_column
from panelcred.reserving.base.remarks import Remark, on_settings
from panelcred.reserving.base.result import ReserveResult
from panelcred.triangle.triangle import Triangle


def gross_up(
    cumulative: Floats, latest_at: Ints, last_share: float
) -> tuple[Floats, Floats, Bools]:
    """Work back from the last age. Return the shares, the ultimates and the cells averaged."""
    last = latest_at.max(axis=1)
    shares = np.ones((len(cumulative), cumulative.shape[2] + 1))
    ultimates, used = np.full(latest_at.shape, np.nan), np.zeros(cumulative.shape, dtype=bool)
    for dev in reversed(range(cumulative.shape[2])):
        reached = divide(cumulative[..., dev], ultimates)
        used[..., dev] = ~np.isnan(reached)
        total, gross = np.nansum(reached, axis=1), np.nansum(abs(reached), axis=1)
        mean = divide(np.where(abs(total) < ROUNDING * gross, 0, total), used[..., dev].sum(axis=1))
        shares[:, dev] = np.select([dev < last, dev == last], [mean, last_share], 1.0)
        grossed = times(cumulative[..., dev], divide(1, shares[:, dev, None]))
        ultimates = np.where(latest_at == dev, grossed, ultimates)
    return shares, ultimates, used


@dataclass(frozen=True, eq=False, repr=False)
class GrossingUpResult(ReserveResult):
    """Reserves from grossing-up factors. :meth:`fit_check` spreads each ultimate by them."""

    _shares: Floats
    _used: Bools

    @property
    def pattern(self) -> pd.DataFrame:
        """Each age's share ``developed``, and the number of ``origins`` in that mean."""
        columns = {"developed": self._shares[:, :-1], "origins": self._used.sum(axis=1)}
        return self._axes.along(self._axes.grid.devs, columns)

    def _response(self) -> Response:
        return MULTIPLIES

    def _developed(self) -> Floats:
        return self._shares[:, None]

    def _fitted_increments(self) -> Floats:
        ultimates = self._projection.cumulative[..., -1:]
        return times(ultimates, np.diff(self._developed(), prepend=0.0)[..., :-1])

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Grossing-up factors": self.pattern}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GrossingUp(ReserveEstimator):
    r"""Divide each latest value by the mean share of their ultimates that older origins had then.

    Parameters
    ----------
    tail : float
        The factor from the last age to ultimate.
    tail_decay : float, optional
        What each year of the tail pays, as a share of the year before. By default 0.5.

    Notes
    -----
    .. math:: U_i = C_{ij} / g_j, \qquad g_j = \operatorname{mean}_k\, C_{kj} / U_k

    where :math:`j` is the latest age of origin :math:`i`, and :math:`k` runs over the origins that
    are known beyond it. See the Faculty and Institute of Actuaries' Actuarial Mathematics II.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> table = pd.DataFrame({1: [40, 120, 75], 2: [100, 200, None]}, index=[2021, 2022, 2023])
    >>> fit = GrossingUp().fit(pc.Triangle.from_wide(table, cumulative=True))
    >>> fit.to_frame()["ultimate"].tolist()
    [100.0, 200.0, 150.0]
    """

    tail: float = 1.0
    tail_decay: float | None = None

    def __post_init__(self) -> None:
        check_number("tail", self.tail, above=0)
        check_decay(self.tail_decay, has_tail=self.tail != 1)

    def fit(self, data: Triangle) -> GrossingUpResult:
        """Estimate the reserves of a triangle, or of each segment of a book."""
        triangle = as_triangle(data)
        shares, ultimates, used = gross_up(
            triangle.arrays.cumulative, triangle.arrays.latest_at, 1 / self.tail
        )
        payout, grid = None, triangle.arrays.grid
        if self.tail != 1:
            last = triangle.arrays.latest_at.max(axis=1).clip(0)
            reached, payout = Payout.decaying(self.tail_decay, grid).from_ages(last, len(grid.devs))
            if reached is not None:
                shares = np.where(reached != 0, 1 - (1 - reached) * (1 - 1 / self.tail), shares)
        cumulative = np.where(
            triangle.arrays.future_and_tail,
            times(ultimates[..., None], shares[:, None]),
            with_tail_column(triangle.arrays.cumulative),
        )
        facts = {
            "Average": "simple, of the older origins' shares of their ultimates",
            "Tail": "none" if self.tail == 1 else f"{self.tail:g}, given",
        }
        remarks = _remarks(triangle, shares[:, :-1], ultimates, used)
        doubts = percentage_notes("tail", self.tail, TAIL, is_factor=True)
        remarks += on_settings(doubts, len(shares))
        projection = project(
            triangle, "Grossing up", facts, cumulative, remarks=remarks, payout=payout
        )
        return GrossingUpResult(projection, shares, used)


def _remarks(triangle: Triangle, shares: Floats, ultimates: Floats, used: Bools) -> list[Remark]:
    devs, last = np.arange(shares.shape[1]), triangle.arrays.latest_at.max(axis=1, keepdims=True)
    is_grossed = (devs == triangle.arrays.latest_at[..., None]) & (triangle.arrays.latest != 0)[
        ..., None
    ]
    is_needed, signs = is_grossed.any(axis=1), np.sign(ultimates)[..., None]
    is_passed = (triangle.arrays.future & (ultimates != 0)[..., None]).any(axis=1)
    return [
        Remark(
            "The values at {} average a share of zero, which a younger origin cannot be "
            "divided by. Use a method that adds amounts, such as "
            f"{spelling.method('LondonChain')}.",
            used & (is_needed & (shares == 0))[:, None],
            "cell",
            "no reserve",
        ),
        Remark(
            "The value at {} cannot be grossed up: no older origin has a value at that age and "
            f"an ultimate other than zero. Use {spelling.method('ChainLadder')} with "
            f"{spelling.keyword('factors')}.",
            is_grossed & np.isnan(shares)[:, None],
            "cell",
            "no reserve",
        ),
        Remark(
            "The share at {} is negative, so the projection changes sign. Check the data.",
            shares < 0,
            "dev",
        ),
        Remark(
            "The value at {} has the opposite sign to its ultimate, and pulls the mean share "
            f"down. Check the data, and compare with {spelling.method('ChainLadder')}.",
            used & is_needed[:, None] & (np.sign(triangle.arrays.cumulative) == -signs),
            "cell",
        ),
        Remark(
            "No share is known at {}, so the payments around it have no dates.",
            is_passed & np.isnan(shares),
            "dev",
        ),
        Remark(
            "The latest value of {} is zero, so it gets no reserve and is left out of the means.",
            triangle.arrays.latest == 0,
            "origin",
        ),
        early_end(devs <= last),
    ]
