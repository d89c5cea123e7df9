"""A pattern laid on a triangle's grid."""

from typing import NamedTuple

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.core.periods import GRAIN_NAMES
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.triangle.axes import Axes


class Applied(NamedTuple):
    """A pattern for the segments and ages of one triangle.

    Attributes
    ----------
    shares : ndarray
        By segment, the share of an origin's whole ultimate reached at each age, and then 1.
    payout : Payout or None
        When what is left after the last age is paid, if anything is.
    """

    shares: Floats
    payout: Payout | None
    remarks: list[Remark]


def apply_pattern(pattern: Pattern, axes: Axes) -> Applied:
    """Give a pattern's shares on any triangle's grid, with remarks on what that assumes."""
    grid, own = axes.grid, shares_of(pattern)
    shares = own.for_segments(axes.segments)
    values = shares.at(grid.ages, grid.origin_months)
    everywhere = np.ones(axes.n_segments, dtype=bool)
    is_converted = grid.origin_months != own.origin_months
    is_between = ~np.isin(grid.ages, own.ages) & (grid.ages < own.ages[-1])
    remarks = [
        *shares.remarks,
        Remark(
            f"The pattern is for origins by {GRAIN_NAMES[own.origin_months]}. It is converted to "
            f"origins by {GRAIN_NAMES[grid.origin_months]}, taking claims to occur evenly and to "
            "develop alike in every season.",
            everywhere & is_converted,
            kind="pattern_converted",
        ),
        Remark(
            "The pattern is interpolated to the triangle's ages, taking claims to occur evenly "
            "through an origin. No standard error allows for that.",
            everywhere & (is_between.any() and not is_converted and own.growth is None),
            kind="pattern_interpolated",
        ),
        Remark(
            f"The pattern starts at {own.ages[0]:g} months, so its share at {{}} rests on the "
            "shape of the curve alone, and may be far out in proportion. The chain ladder is "
            "more sensitive to that than a method that uses exposure.",
            everywhere[:, None] & (grid.ages < own.ages[0]),
            "dev",
            kind="pattern_before_first_age",
        ),
        Remark(
            f"The pattern's share at {{}} comes from the timing of its tail: {own.tail_rule}.",
            everywhere[:, None] & (grid.ages > own.last_age) & (own.tail_rule is not None),
            "dev",
            kind="pattern_in_tail",
        ),
    ]
    payout = (own if own.segments is None else shares).later_payout(grid)
    return Applied(with_tail_column(values, 1.0), payout, remarks)
