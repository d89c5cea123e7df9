"""A pattern as arrays: its shares at the ages where they are known, to the end of its tail."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.columns import match_labels
from panelcred.core.errors import PanelcredError, show_some
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.patterns.growth import Growth
from panelcred.reserving.patterns.interpolation import shares_at
from panelcred.triangle.grid import Grid


@dataclass(frozen=True, eq=False)
class Shares:
    """The share of an origin's whole ultimate that is reached at each age.

    Attributes
    ----------
    ages : ndarray
        In months from the start of the origin.
    values : ndarray
        By segment and age. The last is 1, and one that is undefined is NaN.
    segments : Index or None
        None for a lone pattern, which serves every segment.
    last_age : float
        The last that is given or estimated. The later ones time the tail, by `tail_rule`.
    source : str
        Where it comes from, for a summary.
    remarks : tuple of Remark
        On whole segments. They go wherever the pattern does.
    fitted_on : tuple of Grid
        The grids of the triangles behind it, by which a backtest sees hindsight.
    growth : Growth, optional
        The curve that the values lie on. It gives the shares between them, with no interpolation.
    """

    ages: Floats
    values: Floats
    origin_months: int
    segments: pd.Index | None
    source: str
    last_age: float
    tail_rule: str | None = None
    remarks: tuple[Remark, ...] = ()
    fitted_on: tuple[Grid, ...] = ()
    growth: Growth | None = None

    def at(self, ages: Floats | Ints, origin_months: int | None = None) -> Floats:
        """Interpolate, by segment and age, for origins of the pattern's own length or another."""
        length, wanted = origin_months or self.origin_months, np.asarray(ages, dtype=float)
        if self.growth is not None:
            exact = self.growth.shares(wanted, length)
            return np.where((wanted >= self.end(length)) & ~np.isnan(exact), 1.0, exact)
        return shares_at(self.ages, self.values, self.origin_months, wanted, length)

    def end(self, origin_months: int) -> float:
        """Give an age by which origins of some length are fully developed."""
        return float(self.ages[-1]) + max(origin_months - self.origin_months, 0)

    def with_tail(self, payout: Payout, step: float) -> Shares:
        """Pay what the last share leaves by a payout, whose periods are `step` months long."""
        last = self.values[:, -1:]
        later = 1 - (1 - last) * (payout.unpaid - payout.shares)
        later[:, -1] = np.where(np.isnan(last[:, 0]), np.nan, 1.0)
        ages = np.r_[self.ages, self.ages[-1] + step * np.arange(1, payout.length + 1)]
        values = np.hstack([self.values, later])
        return replace(self, ages=ages, values=values, tail_rule=payout.rule)

    def for_segments(self, segments: pd.Index | None) -> Shares:
        """Give each segment of a book the shares of the one it matches in our `by` columns."""
        rows = self.rows_for(segments)
        remarks = tuple(remark.take(rows) for remark in self.remarks)
        growth = None if self.growth is None else self.growth.take(rows)
        values = self.values[rows]
        return replace(self, values=values, segments=segments, remarks=remarks, growth=growth)

    def rows_for(self, segments: pd.Index | None) -> Ints:
        """Find the row that serves each segment of a book, or a lone triangle."""
        if self.segments is None:
            return np.zeros(1 if segments is None else len(segments), dtype=int)
        if segments is not None and segments.identical(self.segments):
            return np.arange(len(segments))
        names = list(self.segments.names)
        if segments is None or not set(names) <= set(segments.names):
            raise PanelcredError(
                f"The pattern differs by {show_some(names)}, but the segments that it is to serve "
                "are not told apart by that. Pick one, as in "
                f"pattern[{show_some(self.segments[:1])}]."
            )
        keys = segments.to_frame(index=False)[names]
        labels = pd.MultiIndex.from_frame(keys) if len(names) > 1 else pd.Index(keys[names[0]])
        if ((rows := match_labels(self.segments, labels)) < 0).any():
            raise PanelcredError(
                f"The pattern has no segment {show_some(labels[rows < 0].unique())}. Fit it to a "
                "book that has them, or to a lone triangle."
            )
        return rows

    def later_payout(self, grid: Grid) -> Payout | None:
        """Time what is left after a grid's last age, or give None if nothing is."""
        last, step = grid.ages[-1], grid.dev_months
        ages = np.arange(last, self.end(grid.origin_months) + step, step)
        amounts = np.diff(self.at(ages, grid.origin_months))
        if not np.nan_to_num(amounts).any():
            return None
        rules = ["by the pattern's later ages"] * bool(self.last_age > last or not self.tail_rule)
        return Payout.of(amounts, ", then ".join(filter(None, [*rules, self.tail_rule])), grid)


def factors_of(shares: Floats) -> Floats:
    """Give the factor from each age to the next, and from the last to ultimate."""
    return divide(np.pad(shares[:, 1:], [(0, 0), (0, 1)], constant_values=1.0), shares)
