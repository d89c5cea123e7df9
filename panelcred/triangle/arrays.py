"""A triangle's cells as read-only arrays, which is how a reserving method sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from panelcred.core.arrays import ArrayT, Bools, Floats, Ints, segments_adjacent, without_residue
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid


@dataclass(frozen=True, eq=False, repr=False)
class TriangleArrays:
    """The cells of a triangle by segment, origin and development. A lone one has one segment.

    A cell is NaN if it is missing or later than the valuation. No array can be written to.
    Later releases keep ``shape``, ``cumulative``, ``increments``, ``latest``, ``latest_at``,
    ``future`` and ``exposure``. Any other member is internal, and may change.

    Attributes
    ----------
    exposure : ndarray or None
        By segment and origin, if the triangle has any.
    """

    values: Floats  # as given: converting them would lose the neighbours of a missing one
    holds_cumulative: bool
    axes: Axes
    exposure: Floats | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", _read_only(self.values))
        if self.exposure is not None:
            object.__setattr__(self, "exposure", _read_only(self.exposure))

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays would be writable, and the cached ones can be computed again.
        return type(self), (self.values, self.holds_cumulative, self.axes, self.exposure)

    def __repr__(self) -> str:
        return "<TriangleArrays: {} segments, {} origins, {} developments>".format(*self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of segments, origins and development periods."""
        return self.values.shape

    @property
    def grid(self) -> Grid:
        """Where each cell lies in time."""
        return self.axes.grid

    @cached_property
    def cumulative(self) -> Floats:
        """The running totals."""
        if self.holds_cumulative:
            return self.values
        gross = abs(self.values).cumsum(axis=2)
        return _read_only(without_residue(self.values.cumsum(axis=2), gross))

    @cached_property
    def adjacent_cumulative(self) -> Floats:
        """The same, in the memory order that makes passes over a book quick."""
        return _read_only(segments_adjacent(self.cumulative))

    @cached_property
    def increments(self) -> Floats:
        """The amounts of single periods."""
        if not self.holds_cumulative:
            return self.values
        return _read_only(np.diff(self.values, prepend=0.0))

    @cached_property
    def present(self) -> Bools:
        """Whether there is any value, by segment and origin."""
        return _read_only(np.asarray(~np.isnan(self.values).all(axis=2)))

    @cached_property
    def latest_at(self) -> Ints:
        """The position of the last known cumulative value, by segment and origin; -1 if none."""
        known_at = np.where(np.isnan(self.cumulative), -1, np.arange(self.shape[2]))
        return _read_only(np.asarray(known_at.max(axis=2)))

    @cached_property
    def latest(self) -> Floats:
        """The last known cumulative value, by segment and origin."""
        latest = np.take_along_axis(self.cumulative, self.latest_at[..., None], axis=2)
        return _read_only(latest[..., 0])

    @cached_property
    def missing(self) -> Bools:
        """Which cells have no value, though they come before an origin's last known one."""
        before_latest = np.arange(self.shape[2]) < self.latest_at[..., None]
        return _read_only(np.asarray(np.isnan(self.values) & before_latest))

    @cached_property
    def stale(self) -> Bools:
        """Which origins have a last value, but lack a later one that is due by the valuation."""
        last_at = self.latest_at.max(axis=1, keepdims=True)
        due_at = np.minimum(self.grid.observed.sum(axis=1) - 1, last_at)
        return _read_only(np.asarray((self.latest_at >= 0) & (self.latest_at < due_at)))

    @property
    def future(self) -> Bools:
        """Which cells are to be projected: those after an origin's last known value."""
        return self.future_and_tail[..., :-1]

    @cached_property
    def future_and_tail(self) -> Bools:
        """The same, with one more column for all development after the last age."""
        latest_at = self.latest_at[..., None]
        return _read_only((np.arange(self.shape[2] + 1) > latest_at) & (latest_at >= 0))

    @cached_property
    def steps_ahead(self) -> Bools:
        """Which steps, from each age to the next or to ultimate, an origin has still to take."""
        return _read_only(segments_adjacent(self.future_and_tail[..., 1:]))

    def take(self, positions: Ints) -> TriangleArrays:
        """Keep the segments of a book that stand at some positions."""
        axes = replace(self.axes, segments=self.axes.segment_index()[positions])
        exposure = None if self.exposure is None else self.exposure[positions]
        return replace(self, values=self.values[positions], axes=axes, exposure=exposure)

    def until(self, valuation: int) -> TriangleArrays:
        """Keep what was known at an earlier valuation, in the months that the grid counts."""
        grid = self.grid.cut(valuation)
        origins, devs = len(grid.origins), len(grid.devs)
        values = np.where(grid.observed, self.values[:, :origins, :devs], np.nan)
        exposure = None if self.exposure is None else self.exposure[:, :origins]
        return replace(self, values=values, axes=replace(self.axes, grid=grid), exposure=exposure)


def _read_only(array: ArrayT) -> ArrayT:
    """Give a view that cannot be written to, and leave the array itself as it is."""
    view = array.view()
    view.flags.writeable = False
    return view
