"""What every reserving method works out: a completed triangle, with its columns and remarks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import ROUNDING, Bools, Floats, any_along
from panelcred.core.contracts import Estimator
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.storage.provenance import Provenance
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.remarks import Level, Remark, marked
from panelcred.reserving.base.sense.checks import sense_remarks
from panelcred.reserving.base.sense.evidence import Evidence
from panelcred.reserving.base.settings import Settings, is_ours
from panelcred.triangle.axes import Axes
from panelcred.triangle.triangle import Ratios, Triangle
from panelcred.triangle.triangle_set import TriangleSet, paid_or_first

EARNED_PART = "earned_part"  # the kind of remark on an origin without its claims yet to occur


def as_triangle(data: object, what: str = "The data") -> Triangle:
    """Accept a triangle, or say how to make one."""
    if isinstance(data, TriangleSet):
        raise PanelcredError(
            f"{what} must be one Triangle, not a TriangleSet of {show_some(data.names)}. Pick "
            f"one, as in claims[{show(paid_or_first(data))}].",
            kind="given_set",
        )
    if isinstance(data, Ratios):
        raise PanelcredError(
            f"{what} must be a triangle of amounts or counts. Ratios do not add up to a reserve, "
            "so fit the amounts, or use AverageCostPerClaim to project average costs.",
            kind="given_ratios",
        )
    if not isinstance(data, Triangle):
        raise PanelcredError(
            f"{what} must be a Triangle, not {type(data).__name__}. Build one with "
            "Triangle.from_wide, from_long or from_transactions."
        )
    return data


class Column(NamedTuple):
    """A figure for each segment and origin, and for each segment's total."""

    by_origin: Floats
    total: Floats


def summed(by_origin: Floats, triangle: Triangle) -> Column:
    """Total a figure over the origins that have a latest value."""
    return Column(by_origin, np.where(triangle.arrays.latest_at >= 0, by_origin, 0.0).sum(axis=1))


def error_columns(process: Column, parameter: Column) -> dict[str, Column]:
    """Turn the process and parameter variances into standard errors."""
    both = Column(process.by_origin + parameter.by_origin, process.total + parameter.total)
    parts = {"se": both, "process_se": process, "parameter_se": parameter}
    return {name: Column(*map(np.sqrt, variance)) for name, variance in parts.items()}


def add_increments(triangle: Triangle, increments: Floats) -> Floats:
    """Complete a triangle from the increments of its future cells and of the tail."""
    future = triangle.arrays.future_and_tail
    projected = triangle.arrays.latest[..., None] + np.where(future, increments, 0.0).cumsum(axis=2)
    return np.where(future, projected, with_tail_column(triangle.arrays.cumulative))


def with_tail_column(cells: Floats, value: float = np.nan) -> Floats:
    """Add a column after the last development period."""
    longer = np.empty((*cells.shape[:-1], cells.shape[-1] + 1), np.result_type(cells, value))
    longer[..., :-1], longer[..., -1] = cells, value
    return longer


@dataclass(frozen=True, eq=False)
class Projection:
    """A completed triangle, with its method's facts and remarks. Make one with :func:`project`.

    Attributes
    ----------
    title : str
        The method's name.
    facts : mapping of str to str
        Every setting that moves a number.
    cumulative : ndarray
        By segment, origin and development. One more column holds the ultimate, and so all of a
        tail that falls after the last age.
    columns : mapping of str to Column
        What the tables show beside latest, ultimate and reserve, such as ``se``.
    paid : Column or None
        For an incurred triangle, the amounts paid to date, from which the reserve is counted.
    payout : Payout or None
        When the last column is paid, if there is a tail.
    settings : mapping
        The estimator's settings as they were given, where `facts` also has what follows from them.
    estimator : Estimator or None
        The method that made it, if that is known.
    claims : TriangleSet or None
        The set that the method was given, if it was given one.
    saved : Provenance or None
        Where a fit came from, as its file says.
    findings : tuple of Remark, or None
        What the sense checks said of a saved fit. They are then not run again.
    """

    triangle: Triangle
    title: str
    facts: Mapping[str, str]
    cumulative: Floats
    columns: Mapping[str, Column] = field(default_factory=dict)
    remarks: tuple[Remark, ...] = ()
    paid: Column | None = None
    payout: Payout | None = None
    settings: Settings = field(default_factory=dict)
    estimator: Estimator | None = None
    claims: TriangleSet | None = None
    saved: Provenance | None = None
    findings: tuple[Remark, ...] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave out an estimator with the user's own code, which another process may lack."""
        return vars(self) if is_ours(self.estimator) else {**vars(self), "estimator": None}

    @property
    def axes(self) -> Axes:
        """The labels of the segments, origins and development periods."""
        return self.triangle.arrays.axes

    @property
    def latest(self) -> Column:
        """The last known cumulative values."""
        return summed(self.triangle.arrays.latest, self.triangle)

    @property
    def to_date(self) -> Column:
        """The amounts that the reserve is counted from: those paid, if given, or the latest."""
        return self.paid or self.latest

    @property
    def failed(self) -> Bools:
        """Which segments have no reserve."""
        return marked(self.remarks, "no reserve", len(self.cumulative))

    @property
    def future_increments(self) -> Floats:
        """The projected amount of each future cell and of the tail, and zero elsewhere."""
        return np.where(
            self.triangle.arrays.future_and_tail, np.diff(self.cumulative, prepend=0.0), 0.0
        )

    @property
    def is_earned_part(self) -> bool:
        """Whether it leaves out the claims that are yet to occur in an unfinished origin."""
        return any(remark.kind == EARNED_PART for remark in self.remarks)

    def all_columns(self) -> dict[str, Column]:
        """Give ``latest``, ``ultimate``, ``reserve`` and ``se``, then the method's own columns."""
        return dict(self._all_columns)

    @cached_property
    def _all_columns(self) -> dict[str, Column]:
        latest = self.latest
        by_origin, total = summed(self.cumulative[..., -1], self.triangle)
        ultimate = Column(by_origin, np.where(self.failed, np.nan, total))
        columns = {
            "latest": latest,
            "ultimate": ultimate,
            "reserve": Column(*map(np.subtract, ultimate, self.paid or latest)),
            "se": Column(*(np.full_like(part, np.nan) for part in latest)),
            **self.columns,
        }
        if self.paid is not None:
            columns |= {"paid": self.paid, "ibnr": Column(*map(np.subtract, ultimate, latest))}
        return columns

    def all_remarks(self) -> list[Remark]:
        """Give the method's remarks, and then those of the sense checks.

        The checks run only here, so they add nothing to the time of a fit, and a method that wraps
        another is checked once, on its own figures.
        """
        if self.findings is not None:
            return [*self.remarks, *self.findings]
        paid, failed = None if self.paid is None else self.paid.total, self.failed
        found = sense_remarks(Evidence(self.triangle.arrays, self.cumulative, paid), self.remarks)
        checked = (_unmarked(remark, failed) for remark in found)
        return [*self.remarks, *(remark for remark in checked if remark.marks.any())]

    def raise_reason(self, at: int, level: Level) -> None:
        """If the segment at a position has no reserve, or no error, raise the reason."""
        segments = self.axes.segments
        for remark in self.remarks:
            if remark.level == level and remark.segments[at]:
                lead = "" if segments is None else f"Segment {show(segments[at])} has {level}. "
                raise remark.error(self.axes, at, lead)


def project(
    triangle: Triangle,
    title: str,
    facts: Mapping[str, str],
    cumulative: Floats,
    columns: Mapping[str, Column] | None = None,
    remarks: Iterable[Remark] = (),
    payout: Payout | None = None,
) -> Projection:
    """Blank the segments that failed, or raise the reason if the triangle is a lone one.

    A tail that comes with no `payout` is paid by the default decay.
    """
    has_latest = triangle.arrays.latest_at >= 0
    columns = dict(columns or {})
    found = [
        Remark(
            "No cumulative value is known. Check the data.",
            ~any_along(has_latest, 1),
            level="no reserve",
        ),
        *remarks,
        Remark(
            "The projection of {} is not a finite number. Look for extreme values or settings.",
            has_latest & ~np.isfinite(cumulative[..., -1]),
            "origin",
            "no reserve",
        ),
    ]
    is_earned = any(remark.kind == EARNED_PART and remark.marks.any() for remark in found)
    on_data = [
        r for r in data_remarks(triangle) if not (is_earned and r.kind == "unfinished_origin")
    ]
    found = [remark for remark in (*found, *on_data) if np.count_nonzero(remark.marks)]
    # A segment keeps only the first reason for having no reserve; the rest follow from it.
    failed, kept = np.zeros(len(cumulative), dtype=bool), []
    for remark in (remark for remark in found if remark.level == "no reserve"):
        kept.append(_unmarked(remark, failed))
        failed = failed | remark.segments
    kept += [_unmarked(remark, failed) for remark in found if remark.level != "no reserve"]
    kept = [remark for remark in kept if np.count_nonzero(remark.marks)]
    if triangle.arrays.axes.segments is None and failed[0]:
        raise kept[0].error(triangle.arrays.axes, 0)

    blank = failed[:, None] | ~has_latest
    cumulative = np.array(cumulative, dtype=float, order="C")
    cumulative[failed] = np.where(
        triangle.arrays.future_and_tail[failed], np.nan, cumulative[failed]
    )
    cumulative[blank, -1] = np.nan
    columns = {
        name: Column(np.where(blank, np.nan, by_origin), np.where(failed, np.nan, total))
        for name, (by_origin, total) in columns.items()
    }
    facts, grid = dict(facts), triangle.arrays.grid
    if payout is None and _has_tail(cumulative):
        payout = Payout.decaying(None, grid)
    if payout is not None:
        facts["Tail paid"] = payout.describe(grid)
    return Projection(triangle, title, facts, cumulative, columns, tuple(kept), payout=payout)


def _has_tail(cumulative: Floats) -> bool:
    ultimate = cumulative[..., -1]
    return bool((abs(ultimate - cumulative[..., -2]) > ROUNDING * abs(ultimate)).any())


def _unmarked(remark: Remark, segments: Bools) -> Remark:
    """Take some segments out of a remark."""
    if not np.count_nonzero(segments):
        return remark
    return replace(remark, marks=(remark.marks.T & ~segments).T)


def unfinished(triangle: Triangle) -> Bools:
    """Mark the origins that have a value, but have not ended by the valuation."""
    grid = triangle.arrays.grid
    return (grid.starts + grid.origin_months > grid.valuation) & (triangle.arrays.latest_at >= 0)


def whole_period_remark(triangle: Triangle, volume: str) -> Remark:
    """Warn that an unfinished origin needs the volume of its whole period."""
    remedy = spelling.phrase("or_earned", ", or use EarnedPart(method, exposure_is='to_date')")
    return Remark(
        f"The {volume} of {{}} is taken to be that of its whole period. If it runs only to the "
        f"valuation, scale it up{remedy if volume == 'exposure' else ''}.",
        unfinished(triangle),
        "origin",
        kind=f"whole_period_{volume}",
    )


def data_remarks(triangle: Triangle) -> list[Remark]:
    """Remark on gaps in the data and on unfinished origins, which affect every method."""
    return [
        Remark(
            "No cumulative value is known for {}: the totals leave that out.",
            triangle.arrays.latest_at < 0,
            "origin",
            kind="empty_origin",
        ),
        Remark(
            "The value at {} is missing, and what depends on it is not used.",
            triangle.arrays.missing,
            "cell",
            kind="missing_cell",
        ),
        Remark(
            "The last cumulative value of {} is older than the valuation. The reserve counts from "
            "that value, and what was due since then falls in the first future period.",
            triangle.arrays.stale,
            "origin",
            kind="stale_origin",
        ),
        Remark(
            "At the valuation, {} has not ended. Its ultimate is for the whole period, claims "
            "yet to occur included."
            + spelling.phrase("use_earned", " To leave them out, use EarnedPart(method)."),
            unfinished(triangle),
            "origin",
            kind="unfinished_origin",
        ),
    ]


def within_data(triangle: Triangle) -> Bools:
    """Mark the development periods up to each segment's last with a value."""
    has_value = np.asarray(~np.isnan(triangle.arrays.values).all(axis=1))
    return np.asarray(np.logical_or.accumulate(has_value[:, ::-1], axis=1)[:, ::-1])


def early_end(within: Bools) -> Remark:
    """Remark on the segments whose data stops short of the last development period."""
    is_last = np.diff(within, append=True) & within
    return Remark(
        "The data ends at {}, before the book's does. Nothing later is estimated.", is_last, "dev"
    )
