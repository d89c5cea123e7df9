"""The chain ladder."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, divide
from panelcred.core.errors import PanelcredError
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
from panelcred.reserving.base.link_ratio_sheet import LinkRatios
from panelcred.reserving.base.projection import as_triangle, project, with_tail_column
from panelcred.reserving.base.recipe import Recipe
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.base.segments import fitted_segment, named_segment
from panelcred.reserving.base.workings import TailSteps
from panelcred.reserving.chain_ladder.development import (
    Development,
    complete,
    develop,
    roll_forward,
    shares_developed,
)
from panelcred.reserving.chain_ladder.exhibit import (
    FactorExhibit,
    exhibit_of,
    ladder_recipe,
    link_ratios,
)
from panelcred.reserving.chain_ladder.picks import marked
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False, repr=False)
class ChainLadderResult(ReserveResult):
    """Reserves from development factors.

    :meth:`fit_check` rolls each origin's first value forward by the factors.
    """

    _development: Development

    @property
    def factors(self) -> pd.DataFrame:
        """Each step's ``factor``, under the development that it starts from; the last is the tail.

        ``to_ultimate`` is the product of the factors from there on, ``developed`` its inverse, and
        ``ratios`` the number of link ratios in the average. If a tail's curve replaces any factors,
        ``estimate`` has them as they were. The table, or its ``factor`` column, can be given back
        as `factors`.
        """
        devs = self._axes.grid.devs.rename(self._axes.links.name)
        return marked(self._axes.along(devs, self._factor_columns()), self._axes.grid)

    @property
    def link_weights(self) -> pd.DataFrame:
        """The weight of each link ratio, laid out as ``triangle.link_ratios()``; 0 if not used."""
        cumulative = self.triangle.arrays.cumulative
        exists = ~np.isnan(cumulative[..., 1:] + cumulative[..., :-1])
        weights = np.where(self._development.trimmed, 0.0, self._development.links.weights)
        return self._axes.wide(np.where(exists, weights, np.nan), "link")

    def exhibit(
        self, segment: Hashable = None, *, latest: int | Sequence[int] = (5, 3)
    ) -> FactorExhibit:
        """Show one segment's link ratios, their usual averages, and the factors selected.

        The averages are of all ratios, and of the `latest` few. A segment with no reserve has an
        exhibit too, which gives the reason.
        """
        at = named_segment(self._projection, segment)
        return exhibit_of(self._projection, self._development, at, latest)

    def to_statsmodels(self, segment: Hashable = None) -> Any:
        """Fit the GLM of one segment's link ratios, and return statsmodels' own ``GLMResults``.

        Its ``params`` are the estimated factors, under names such as ``"12-24"``. The tail, a
        factor of your own or of the tail's curve, a geometric or medial average, and a step without
        a link ratio have none.

        Each step has its own sigma in ``bse``, which for :class:`Mack` is ``factor_se``. For
        :class:`ChainLadder` it is NaN at a step with one ratio. There is no likelihood.
        """
        from panelcred.reserving.chain_ladder.regression import labelled_results

        at, development = fitted_segment(self._projection, segment), self._development
        is_estimated = (development.before_tail & ~development.picked & ~development.replaced)[
            at, :-1
        ]
        steps = is_estimated & (development.links.has_volume & development.is_linear)[at]
        if not steps.any():
            raise PanelcredError(
                "No factor is estimated from link ratios as a weighted mean, so statsmodels has "
                "nothing to fit. A geometric or medial average is no coefficient of the GLM."
            )
        variances = self._factor_variances()[at]
        return labelled_results(development.links, self._axes, at, steps, variances)

    def _factor_variances(self) -> Floats:
        """Give the variance of each step's average, by segment, without the tail."""
        links = self._development.links
        return links.sigma2() * links.average_variance()

    def _factor_columns(self) -> dict[str, Floats]:
        development = self._development
        ratios = with_tail_column(
            (development.links.in_average & ~development.trimmed).sum(axis=1), 0
        )
        tail = development.tail
        return {
            **({"estimate": tail.estimates} if tail and tail.replaced.any() else {}),
            "factor": development.factors,
            "to_ultimate": development.to_ultimate,
            "developed": divide(1, development.to_ultimate),
            "ratios": ratios,
        }

    def _curve(self) -> Shares:
        return self._development.curve or super()._curve()

    def _response(self) -> Response:
        return MULTIPLIES

    def _recipe(self) -> Recipe:
        return ladder_recipe(self.triangle.arrays.cumulative, self._development)

    def _link_ratios(self) -> LinkRatios | None:
        return link_ratios(self.triangle, self._recipe())

    def _developed(self) -> Floats:
        return shares_developed(self._development.timed_factors)[:, None]

    def _fitted_increments(self) -> Floats:
        return roll_forward(self.triangle, self._development.timed_factors)

    def _residuals(self) -> Floats:
        links = self._development.links
        residuals = links.residuals(links.sigma2())
        return np.concatenate([np.full((*residuals.shape[:2], 1), np.nan), residuals], axis=2)

    def _tail_steps(self, segment_position: int) -> TailSteps:
        development, at = self._development, segment_position
        last = int(development.last[at])
        tail, within = development.tail.holding(at) if development.tail else (None, at)
        if tail is not None:
            return tail.steps(within, last)
        unmarked, curve = np.zeros(last, dtype=bool), np.full(last + 1, np.nan)
        return TailSteps(development.factors[at, :last], unmarked, unmarked, curve, "none", 1.0)

    def _tables(self) -> dict[str, pd.DataFrame]:
        devs = self._axes.grid.devs
        steps = [f"{start}-{end}" for start, end in zip(devs, [*devs[1:], "ultimate"], strict=True)]
        return {"Development factors": self.factors.set_axis(pd.Index(steps, name=devs.name))}


def development_of(fit: ChainLadderResult) -> Development:
    """Give the links, factors and remarks behind a fit, for a method that builds on it."""
    return fit._development


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainLadder(Selection):
    r"""Carry each origin's latest value forward by average link ratios.

    A step, or a link ratio, is named by the development period that it starts from.
    `average`, `latest`, `drop_highest` and `drop_lowest` may each be a dict by development. The
    steps that it does not name take its key ``"other"``, or else the default.

    Parameters
    ----------
    average : {"volume", "simple", "regression", "geometric", "medial"}, optional
        The first three are names for `variance_power` 1, 2 and 0. The medial average is the simple
        one without the highest and the lowest ratio. By default, volume-weighted.
    variance_power : float, optional
        The :math:`p` below.
    weights : optional
        Further weights :math:`w`: one for each origin, or a table like ``triangle.link_ratios()``.
        Only their relative sizes matter: they are divided by the largest of a link ratio in use.
    latest : int, optional
        Use only each step's latest ratios. They are taken before any is dropped.
    drop_highest, drop_lowest : int
        How many extremes each step leaves out. A step that would be left with none keeps all.
        Of equal ratios, the newest counts as highest.
    drop : sequence of (origin, development)
        Link ratios to leave out.
    drop_diagonals : sequence
        Calendar periods; the ratios that end in them are left out. With quarterly development, a
        year stands for four diagonals.
    factors : mapping or sequence, optional
        Factors of your own, by development, or one for each step with None to keep an estimate.
        A :class:`Pattern` sets them all, and the tail.
        A fit's ``factors``, or their column ``factor``, bring their tail, unless `tail` is given.
    tail : float or {"exponential", "inverse_power", "weibull", "bondy"}, Pattern or method
        The factor from the last age to ultimate, or a curve to be fitted to the factors. A
        :class:`Pattern` lends its later factors, as does a method such as :class:`Clark`, which is
        first fitted to the same triangle.
    tail_fit_from : optional
        The first step that the curve is fitted to. Without it, Bondy's tail repeats the last
        factor.
    tail_years : int
        How far the curve is carried.
    tail_attach_at : optional
        The first step whose estimate the curve replaces. Factors of your own are kept.
    tail_decay : float, optional
        What each year of the tail pays, as a share of the year before; 0 pays it in one sum. By
        default a fitted tail is paid along its curve, and a given one with a decay of 0.5.
    force_tail : bool
        Keep a curve that barely decays, or whose tail is out of proportion to the development seen.
    engine : {"closed_form", "glm"}
        Whether the factors come from the formula below, or from statsmodels' GLM of the link
        ratios. They agree, and the formula is faster.
    by_segment : mapping, optional
        A dict of settings for some segments of a book, each named by its whole label or by its
        outer levels, such as the line. They replace the book's, and the closer name wins.

    Notes
    -----
    .. math:: f_j = \sum_i w_{ij} C_{ij}^{1-p} C_{i,j+1} \Big/ \sum_i w_{ij} C_{ij}^{2-p}

    Examples
    --------
    >>> import panelcred as pc
    >>> fit = pc.ChainLadder().fit(pc.datasets.load("taylor_ashe"))
    >>> round(fit.totals.loc["total", "reserve"])
    18680856
    """

    def fit(self, data: Triangle) -> ChainLadderResult:
        """Estimate the reserves of a triangle, or of each segment of a book."""
        triangle = as_triangle(data)
        development = develop(triangle, self)
        cumulative, remarks = complete(triangle, development.timed_factors)
        projection = project(
            triangle,
            "Chain ladder",
            self._facts(),
            cumulative,
            remarks=[*development.remarks, *remarks],
            payout=development.payout,
        )
        return ChainLadderResult(projection, development)
