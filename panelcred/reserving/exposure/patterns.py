"""A development pattern for a triangle, from an estimator, a fit or the user's own shares."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, check_number, count, show
from panelcred.core.percentages import MULTIPLE, percentage_notes
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import TAIL_REFUSED, Payout
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.remarks import Remark, on_settings
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.chain_ladder.estimator import (
    ChainLadder,
    ChainLadderResult,
    development_of,
)
from panelcred.reserving.patterns.applying import apply_pattern
from panelcred.reserving.patterns.figures import check_cumulative
from panelcred.reserving.patterns.fits import doubts
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.triangle import Triangle, with_arrays


@dataclass(frozen=True, eq=False)
class TrianglePattern:
    """The share of the ultimate reached at each age and then 1, by segment and origin.

    Either of the first two axes may have length one. A share that is undefined is NaN.

    Attributes
    ----------
    payout : Payout, optional
        When the share after the last age is paid, if the pattern says.
    refusals : list of Remark
        Why a segment's tail curve gives no shares.
    fit : ReserveResult, optional
        The fit that it is read from, if that has the same segments.
    curve : Shares, optional
        Its shares between the ages, by segment.
    """

    shares: Floats
    facts: Mapping[str, str]
    remarks: list[Remark] = field(default_factory=list)
    payout: Payout | None = None
    refusals: list[Remark] = field(default_factory=list)
    fit: ReserveResult | None = None
    curve: Shares | None = None

    def at_latest(self, triangle: Triangle) -> Floats:
        """Return the share that each origin has reached."""
        shares = np.broadcast_to(self.shares, triangle.arrays.future_and_tail.shape)
        return np.take_along_axis(shares, triangle.arrays.latest_at[..., None], axis=2)[..., 0]

    @property
    def increments(self) -> Floats:
        """The share that falls in each development period and in the tail."""
        return np.diff(self.shares, prepend=0.0)


def check_pattern(pattern: object) -> None:
    """Refuse what is not a pattern, an estimator, a fit or a list of shares."""
    is_known = isinstance(pattern, Pattern | ReserveEstimator | ReserveResult)
    if not (pattern is None or is_known or pd.api.types.is_list_like(pattern)):
        raise PanelcredError(
            "pattern must be a Pattern, a reserving estimator such as ChainLadder(), its fit, or "
            f"the shares of the ultimate reached at each age, not {show(pattern)}."
        )


def read_pattern(pattern: Any, triangle: Triangle) -> TrianglePattern:
    """Fit a pattern to the triangle, or match a given one to its segments and ages."""
    pattern = ChainLadder() if pattern is None else pattern
    if isinstance(pattern, Pattern):
        return _laid_on(pattern, triangle, {"Pattern": shares_of(pattern).source})
    if isinstance(pattern, ReserveEstimator):
        # A lone triangle would raise if a factor were undefined. Fitted as a book of one, it gives
        # NaN for those shares and keeps the others.
        book = with_arrays(triangle, axes=replace(triangle.arrays.axes, segments=triangle.segments))
        fit = pattern.fit(book)
        if fit.triangle.shape == triangle.shape:
            return _of_fit(fit)
        # A benchmark has carried the fit to later ages, whose shares become the tail.
        return replace(_lent(fit, book, ""), remarks=doubts(workings(fit).projection), fit=fit)
    if not isinstance(pattern, ReserveResult):
        shares = _own_shares(pattern, triangle)
        notes = percentage_notes("pattern", shares, MULTIPLE)
        return TrianglePattern(shares, {"Pattern": "given"}, on_settings(notes, triangle.shape[0]))
    if pattern.triangle is triangle:
        return _of_fit(pattern)
    return _lent(pattern, triangle, ", fitted to another triangle")


def _of_fit(fit: ReserveResult) -> TrianglePattern:
    projection = workings(fit).projection
    facts = {"Pattern": projection.title, **projection.facts}
    remarks = (
        development_of(fit).remarks if isinstance(fit, ChainLadderResult) else doubts(projection)
    )
    notes = [r for r in remarks if r.level == "note"]
    refusals = [r for r in projection.remarks if r.kind == TAIL_REFUSED and r.level != "note"]
    shares = workings(fit).developed()
    return TrianglePattern(
        shares, facts, notes, projection.payout, refusals, fit, workings(fit).curve()
    )


def _laid_on(pattern: Pattern, triangle: Triangle, facts: Mapping[str, str]) -> TrianglePattern:
    shares, payout, remarks = apply_pattern(pattern, triangle.arrays.axes)
    notes = [remark for remark in remarks if remark.level == "note"]
    refusals = [remark for remark in remarks if remark.level != "note"]
    curve = shares_of(pattern).for_segments(triangle.arrays.axes.segments)
    return TrianglePattern(shares[:, None], facts, notes, payout, refusals, curve=curve)


def _lent(fit: ReserveResult, triangle: Triangle, source: str) -> TrianglePattern:
    """Apply a fit's pattern. If each origin has shares of its own, it keeps them."""
    projection, pattern = workings(fit).projection, fit.to_pattern()
    found = _laid_on(pattern, triangle, {"Pattern": projection.title + source, **projection.facts})
    if (shares := workings(fit).developed()).shape[1] == 1:
        return found
    theirs, ours = fit.triangle.arrays.grid, triangle.arrays.grid
    columns = pd.Index(theirs.ages).get_indexer(ours.ages)
    has_ended = np.allclose(np.nan_to_num(shares[..., -2], nan=1.0), 1, rtol=0, atol=1e-12)
    if (
        theirs.origin_months != ours.origin_months
        or not np.array_equal(theirs.starts, ours.starts)
        or ((columns < 0) & ~(has_ended & (ours.ages > theirs.ages[-1]))).any()
    ):
        raise PanelcredError(
            f"{projection.title} gives each origin a pattern of its own, so it cannot serve other "
            "origins or ages. Fit the pattern with ChainLadder, or give fit.to_pattern() for the "
            "average of its origins."
        )
    rows = shares_of(pattern).rows_for(triangle.arrays.axes.segments)
    shares = shares if len(shares) == 1 else shares[rows]
    return replace(found, shares=with_tail_column(shares[..., columns], 1.0))


def _own_shares(given: Any, triangle: Triangle) -> Floats:
    grid = triangle.arrays.grid
    if isinstance(given, Mapping | pd.Series):
        by_column = {grid.dev_at(dev, "pattern"): share for dev, share in given.items()}
    else:
        by_column = dict(enumerate(given))
    if sorted(by_column) != list(range(len(grid.devs))):
        raise PanelcredError(
            f"pattern has {count(len(by_column), 'share')}, but the triangle has "
            f"{count(len(grid.devs), 'development period')}. Give one for each; a last share "
            "below 1 leaves a tail."
        )
    shares = [by_column[column] for column in range(len(grid.devs))]
    for dev, share in zip(grid.devs, shares, strict=True):
        check_number(f"The share developed at {dev}, such as 0.4,", share, at_least=0, below=5)
    check_cumulative(shares)
    return np.array([[[*shares, 1.0]]], dtype=float)
