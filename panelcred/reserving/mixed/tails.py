"""What is paid after the pool's last age: a factor, a curve, or what is then still outstanding."""

from dataclasses import dataclass, replace

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, times
from panelcred.reserving.base.payout import TAIL_REFUSED, Payout
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.chain_ladder.development import extend_factors
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.selection import Selection
from panelcred.reserving.mixed.record import Routes
from panelcred.triangle.triangle import Triangle

OUTSTANDING = "outstanding"


@dataclass(frozen=True, eq=False)
class Tails:
    """Each origin's tail, which is `fixed` plus `share` of its cumulative value at the last age.

    `timing` divides it among the development periods and a last column, by segment. All of it is in
    that column, which `payout` spreads over time, unless the pool ends before the book does.
    """

    fixed: Floats
    share: Floats
    timing: Floats
    payout: Payout | None

    def amounts(self, increments: Floats, future: Bools) -> Floats:
        """Give the tail that follows from some increments, by segment and origin."""
        ahead = np.where(future, increments, 0.0).sum(axis=2)
        return np.asarray(self.fixed + times(ahead, self.share[:, None]))

    def added(self, increments: Floats, future: Bools) -> Floats:
        """Give a last column to some increments, and add their tail where it falls."""
        tail = self.amounts(increments, future)
        return with_tail_column(increments, 0.0) + times(self.timing[:, None], tail[..., None])


def find_tails(
    triangle: Triangle, routes: Routes, selection: Selection, *, is_outstanding: bool
) -> tuple[Tails, list[Remark]]:
    """Take the tail of the chain ladder's settings, or what is outstanding at the last age."""
    arrays, segments = triangle.arrays, triangle.shape[0]
    reached, payout, remarks = None, None, list[Remark]()
    fixed: Floats = np.zeros(arrays.latest.shape)
    share: Floats = np.zeros(segments)
    if is_outstanding and routes.left is not None:
        is_empty = ~(abs(arrays.latest) > 0) & (routes.premium == 0)
        fixed = np.where(np.isnan(routes.left) & is_empty, 0.0, routes.left)
        decaying = Payout.decaying(selection.tail_decay, arrays.grid)
        reached, payout = decaying.from_ages(routes.last, triangle.shape[2])
        text = (
            "What will be outstanding at the last age is not known for {}. Its incurred losses are "
            "missing or never above paid, or its pool has no examples. Give another "
            f"{spelling.setting('tail')}."
        )
        marks = np.isnan(fixed) & (arrays.latest_at >= 0)
        remarks = [Remark(text, marks, "origin", "no reserve", kind=TAIL_REFUSED, setting="tail")]
    elif selection.tail is not None:
        pattern = routes.paid.sum(axis=1, keepdims=True).cumsum(axis=2)
        links = Links.of(pattern, np.ones(pattern[..., 1:].shape), 1.0)
        too_few = np.zeros(links.average.shape, dtype=bool)
        found = extend_factors(triangle, selection, links, links.average, routes.last, too_few)
        assert found.tail is not None
        # A segment with nothing paid or expected has no pattern, and needs no tail.
        has_pattern = pattern[:, 0, -1] > 0
        share = np.where(has_pattern, found.tail.factor - 1, np.nan_to_num(found.tail.factor - 1))
        fixed = times(np.nan_to_num(arrays.latest), share[:, None])
        reached, payout = found.tail.reached, found.tail.payout
        remarks = [
            replace(one, marks=(one.marks.T & has_pattern).T)
            for one in found.remarks
            if one.place == "segment"
        ]
    if reached is None:
        reached = with_tail_column(np.zeros((segments, triangle.shape[2])), 1.0)
    return Tails(fixed, share, np.diff(reached, prepend=0.0), payout), remarks
