"""Reserves from the number of claims and their average cost."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide, times
from panelcred.core.columns import match_labels
from panelcred.core.errors import PanelcredError, show_some
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
from panelcred.reserving.base.method import ReserveEstimator, check_method, inner_remarks
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import (
    Column,
    Projection,
    as_triangle,
    project,
    summed,
    with_tail_column,
)
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.classical.grossing_up import GrossingUp
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.triangle import Triangle, with_arrays


@dataclass(frozen=True, eq=False, repr=False)
class AverageCostResult(ReserveResult):
    """Reserves with each origin's ``ultimate_count`` and ultimate ``average_cost``."""

    _counts: ReserveResult
    _costs: ReserveResult

    @property
    def counts(self) -> ReserveResult:
        """The fit to the numbers of claims."""
        return self._counts

    @property
    def average_costs(self) -> ReserveResult:
        """The fit to the average costs. Its totals add up averages, and so mean nothing."""
        return self._costs

    def _fitted_increments(self) -> Floats:
        counts, costs = (
            workings(fit).fitted_increments().cumsum(axis=2) for fit in (self._counts, self._costs)
        )
        return np.diff(times(counts, costs), prepend=0.0)

    def _response(self) -> Response:
        return MULTIPLIES

    def _developed(self) -> Floats:
        return workings(self._counts).developed() * workings(self._costs).developed()

    def _tables(self) -> dict[str, pd.DataFrame]:
        fits = {"counts": self._counts, "average costs": self._costs}
        return {
            f"{caption}, of {name}": table
            for name, fit in fits.items()
            for caption, table in workings(fit).tables().items()
        }


@dataclass(frozen=True, eq=False, repr=False)
class AverageCostPerClaim(ReserveEstimator):
    r"""Project the number of claims and their average cost apart, and multiply them.

    Fit it to the triangle of amounts.

    Parameters
    ----------
    counts : Triangle
        Numbers of claims: reported ones for incurred amounts, or settled ones for paid. They are
        matched to the amounts by segment, origin and age, and cut to the amounts' valuation.
    count_method, cost_method : reserving estimator
        By default ``GrossingUp()``. The counts keep their own exposure; average costs have none.

    Notes
    -----
    .. math:: \hat C_{ij} = \hat N_{ij} \hat A_{ij}, \qquad A_{ij} = C_{ij} / N_{ij}

    with cumulative amounts :math:`C` and counts :math:`N`. Counts are not rounded. There is no
    standard error, since how the two projections err together is not known.

    References
    ----------
    Faculty and Institute of Actuaries, Actuarial Mathematics II, chapter 8.

    Examples
    --------
    >>> import pandas as pd, panelcred as pc
    >>> def triangle(columns):
    ...     return pc.Triangle.from_wide(pd.DataFrame(columns, [2022, 2023]), cumulative=True)
    >>> counts = triangle({1: [10, 12], 2: [15, None]})
    >>> fit = AverageCostPerClaim(counts).fit(triangle({1: [40, 60], 2: [120, None]}))
    >>> fit.to_frame()[["ultimate_count", "average_cost", "reserve"]].round(2)
            ultimate_count  average_cost  reserve
    origin
    2022              15.0           8.0      0.0
    2023              18.0          10.0    120.0
    """

    max_cells = 20_000_000

    counts: Triangle
    _: KW_ONLY
    count_method: ReserveEstimator = field(default=GrossingUp())
    cost_method: ReserveEstimator = field(default=GrossingUp())

    def __post_init__(self) -> None:
        as_triangle(self.counts, "counts")
        check_method("count_method", self.count_method)
        check_method("cost_method", self.cost_method)

    def __repr__(self) -> str:
        counts = f"<counts as at {self.counts.valuation}>"
        return super().__repr__().replace(repr(self.counts), counts)

    def fit(self, data: Triangle) -> AverageCostResult:
        """Estimate the reserves of a triangle of amounts, or of each segment of a book."""
        amounts = as_triangle(data)
        counts = _matched(self.counts, amounts)
        remarks = _count_remarks(counts.arrays.cumulative, amounts)
        if amounts.arrays.axes.segments is None:
            for remark in remarks:
                if remark.level == "no reserve" and remark.segments[0]:
                    raise remark.error(amounts.arrays.axes, 0)
        averages = divide(amounts.arrays.cumulative, np.maximum(counts.arrays.cumulative, 0))
        of_counts = _fit(self.count_method, counts, "Counts")
        of_costs = _fit(
            self.cost_method, with_arrays(counts, values=averages, exposure=None), "Average costs"
        )
        by_count, by_cost = workings(of_counts).projection, workings(of_costs).projection
        numbers, costs = by_count.cumulative, by_cost.cumulative
        known = with_tail_column(amounts.arrays.cumulative)
        cumulative = np.where(amounts.arrays.future_and_tail, times(numbers, costs), known)
        remarks += [
            *_without_errors(inner_remarks(by_count, amounts, "Counts: ")),
            *_without_errors(inner_remarks(by_cost, amounts, "Average costs: ")),
            Remark(
                "Claims are expected of {}, but it has none yet to give an average cost. Use a "
                "method that works from exposure.",
                (amounts.arrays.latest_at >= 0)
                & (of_costs.triangle.arrays.latest_at < 0)
                & (numbers[..., -1] > 0),
                "origin",
                "no reserve",
            ),
        ]
        count = summed(numbers[..., -1], amounts)
        cost = Column(*map(divide, summed(cumulative[..., -1], amounts), count))
        facts = _facts(by_count, "Counts") | _facts(by_cost, "Average costs")
        columns = {"ultimate_count": count, "average_cost": cost}
        title, payout = "Average cost per claim", _joint_payout(by_count, by_cost)
        projection = project(amounts, title, facts, cumulative, columns, remarks, payout)
        return AverageCostResult(projection, of_counts, of_costs)


def _fit(method: ReserveEstimator, triangle: Triangle, what: str) -> ReserveResult:
    try:
        fit = method.fit(triangle)
    except PanelcredError as error:
        raise PanelcredError(f"{what}: {error}", kind=error.kind, setting=error.setting) from error
    if fit.triangle.shape != triangle.shape:
        raise PanelcredError(
            f"{what}: the method runs to later ages than the amounts have. Cut its benchmark to "
            "the same ages, and give a tail."
        )
    return fit


def _joint_payout(counts: Projection, costs: Projection) -> Payout | None:
    """Pay the tail as the product of the counts and the average costs grows."""
    timed = [(fit, fit.payout.of_average_origin()) for fit in (counts, costs) if fit.payout]
    if not timed:
        return None
    length = max(shares.shape[1] for _, shares in timed)
    product = np.ones((1, length))
    for fit, shares in timed:
        ends = fit.cumulative[..., -2:]
        at_last_age, ultimate = np.where(np.isnan(ends[..., 1:]), 0.0, ends).sum(axis=1).T
        paid = np.pad(shares, [(0, 0), (0, length - shares.shape[1])]).cumsum(axis=1)
        product = product * (1 + (divide(ultimate, at_last_age) - 1)[:, None] * paid)
    rule = "as the counts and the average costs develop"
    return Payout.of(np.diff(product, prepend=1.0), rule, counts.axes.grid)


def _facts(projection: Projection, what: str) -> dict[str, str]:
    settings = [f"{name.lower()}: {value}" for name, value in projection.facts.items()]
    return {what: "; ".join([projection.title, *settings])}


def _without_errors(remarks: list[Remark]) -> list[Remark]:
    return [remark for remark in remarks if remark.level != "no error"]


def _count_remarks(counts: Floats, amounts: Triangle) -> list[Remark]:
    is_latest = np.arange(amounts.shape[2]) == amounts.arrays.latest_at[..., None]
    has_no_claims = (counts == 0) & (abs(amounts.arrays.cumulative) > 0)
    return [
        Remark(
            "counts has no value at {}, the latest amount. Give one, under the same labels.",
            is_latest & np.isnan(counts),
            "cell",
            "no reserve",
        ),
        Remark(
            "The cumulative count at {} is negative. Correct it.", counts < 0, "cell", "no reserve"
        ),
        Remark(
            "There is an amount but no claim at {}, and so no average cost. Correct the count, or "
            "project the amounts alone.",
            is_latest & has_no_claims,
            "cell",
            "no reserve",
        ),
        Remark("With no claim at {}, there is no average cost there.", counts == 0, "cell"),
    ]


def _matched(counts: Triangle, amounts: Triangle) -> Triangle:
    """Lay the counts out on the amounts' cells, leaving out whatever is later."""
    theirs, ours = counts.arrays.grid, amounts.arrays.grid
    rows = theirs.find_origins(ours.origins)
    columns = pd.Index(theirs.ages).get_indexer(ours.ages)
    is_alike = theirs.origin_months == ours.origin_months and theirs.dated == ours.dated
    if not is_alike or (theirs.start - ours.start) % ours.origin_months or None in rows:
        raise PanelcredError(
            f"The origins of counts, {show_some(theirs.origins, 3)}, are not periods like those of "
            f"the amounts, {show_some(ours.origins, 3)}. Give both one origin grain and year end."
        )
    if theirs.valuation < ours.valuation:
        raise PanelcredError(
            f"counts is valued at {counts.valuation}, before the amounts at {amounts.valuation}. "
            "Give later counts, or cut the amounts with as_at."
        )
    if (columns < 0).any():
        raise PanelcredError(
            f"counts has no column for an age of {ours.ages[columns < 0][0]} months. Build both "
            "triangles with the same development periods."
        )
    origins = np.array([at if at in range(len(theirs.origins)) else -1 for at in rows])
    segments = _segment_positions(counts, amounts)

    def take(values: Floats) -> Floats:
        # A label that counts lacks has position -1, which picks the NaN padding.
        widths = [(0, 1), (0, 1), (0, 0)][: values.ndim]
        padded = np.pad(values, widths, constant_values=np.nan)
        return np.asarray(padded[np.ix_(segments, origins)])

    is_kept = ours.observed & amounts.arrays.present[..., None]
    values = np.where(is_kept, take(counts.arrays.cumulative)[..., columns], np.nan)
    exposure = None if counts.arrays.exposure is None else take(counts.arrays.exposure)
    return Triangle(TriangleArrays(values, True, amounts.arrays.axes, exposure))


def _segment_positions(counts: Triangle, amounts: Triangle) -> Ints:
    theirs, ours = counts.segments, amounts.segments
    if set(theirs.names) != set(ours.names):
        told = [
            "a lone triangle"
            if one.arrays.axes.segments is None
            else f"a book by {show_some(names)}"
            for one, names in ((counts, theirs.names), (amounts, ours.names))
        ]
        raise PanelcredError(
            f"counts is {told[0]}, but the amounts are {told[1]}. Build both with the same by "
            "columns, or take the same segment of each."
        )
    if isinstance(theirs, pd.MultiIndex):
        theirs = theirs.reorder_levels(ours.names)
    return match_labels(theirs, ours)
