"""The segments that lend each other strength: a book's own, and those of a benchmark."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import as_names, match_labels
from panelcred.core.errors import PanelcredError, count, show_some
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid, refuse_many_cells
from panelcred.triangle.triangle import Triangle, with_arrays


@dataclass(frozen=True, eq=False)
class Pooled:
    """One book of the user's segments and then the benchmark's, with each one's pool.

    `own` is the user's triangle, with any later ages that only the benchmark has.
    """

    book: Triangle
    pools: Ints
    own: Triangle
    facts: dict[str, str]

    def own_part(self, values: NDArray[Any], *, by_origin: bool = False) -> NDArray[Any]:
        """Keep the user's segments, and their origins."""
        segments, origins, _ = self.own.shape
        if not by_origin:
            return values[:segments]
        first = (
            self.own.arrays.grid.start - self.book.arrays.grid.start
        ) // self.own.arrays.grid.origin_months
        return values[:segments, first : first + origins]


def checked_pool(pool: Any) -> Hashable:
    """Refuse a setting `pool` that names no columns, and freeze a list."""
    if not all(isinstance(name, Hashable) for name in as_names(pool)):
        raise PanelcredError(
            f"{spelling.setting('pool')} must name one or more of the book's by columns, as "
            f"in {spelling.argument('pool', 'line')}.",
            setting="pool",
        )
    return tuple(pool) if isinstance(pool, list) else pool


def last_ages(book: TriangleArrays, pools: Ints) -> Ints:
    """Give, by segment, the last development period for which its pool has a value."""
    last = np.zeros(pools.max() + 1, dtype=int)
    np.maximum.at(last, pools, book.latest_at.max(axis=1))
    return last[pools]


def pool_segments(
    triangle: Triangle, by: Sequence[Hashable], benchmark: Triangle | None, max_cells: int
) -> Pooled:
    """Group a book's segments into pools, with those of any benchmark."""
    pools, labels = triangle.arrays.axes.group_segments(by)
    facts = {"Pools": "one" if labels is None else f"{len(labels):,}, by {show_some(by)}"}
    if benchmark is None:
        if np.bincount(pools).max() < 2:
            raise PanelcredError(
                "No pool has two segments, so there is nothing to borrow from. Give a book of "
                f"several triangles with a coarser {spelling.keyword('pool')}, or an outside book "
                f"as {spelling.keyword('benchmark')}.",
                setting="pool",
            )
        return Pooled(triangle, pools, triangle, facts)

    theirs, their_labels = benchmark.arrays.axes.group_segments(by)
    if labels is not None and their_labels is not None:
        if (lacking := match_labels(their_labels, labels) < 0).any():
            raise PanelcredError(
                f"The benchmark has no segment in the pool {show_some(labels[lacking])}. Give one "
                "that has, or select the other segments."
            )
        theirs = match_labels(labels, their_labels)[theirs]
        benchmark = replace(benchmark, arrays=benchmark.arrays.take(np.flatnonzero(theirs >= 0)))
        theirs = theirs[theirs >= 0]
    benchmark = _in_step(benchmark, triangle.arrays.grid)
    facts["Benchmark"] = f"{count(len(theirs), 'segment')}, as at {benchmark.valuation}"
    if benchmark.arrays.grid.dated != triangle.arrays.grid.dated:
        facts["Benchmark"] += ", which may be hindsight: only one of the two has dates"
    book, own = _join(triangle, benchmark, max_cells)
    return Pooled(book, np.r_[pools, theirs], own, facts)


def _in_step(benchmark: Triangle, ours: Grid) -> Triangle:
    """Cut the benchmark back to the same time of year, and to nothing later than our valuation."""
    theirs = benchmark.arrays.grid
    if any(
        getattr(theirs, name) != getattr(ours, name)
        for name in ("origin_months", "dev_months", "first_age")
    ):
        raise PanelcredError(
            f"The benchmark's ages in months ({show_some(theirs.ages, 3)}) or the length of its "
            f"origins differ from the triangle's ({show_some(ours.ages, 3)}). Coarsen the finer "
            "one, or value both at the same time of year."
        )
    end = min(theirs.valuation, ours.valuation) if theirs.dated == ours.dated else theirs.valuation
    end -= (end - theirs.start - ours.valuation + ours.start) % ours.origin_months
    if end < theirs.start + theirs.first_age:
        raise PanelcredError(
            f"The benchmark has nothing that was known at the triangle's valuation, "
            f"{ours.valuation_label}. Give one that starts earlier."
        )
    return replace(benchmark, arrays=benchmark.arrays.until(end))


def _join(triangle: Triangle, benchmark: Triangle, max_cells: int) -> tuple[Triangle, Triangle]:
    """Stack two books with their latest diagonals together, and widen ours to the same ages."""
    ours, theirs = triangle.arrays.grid, benchmark.arrays.grid
    starts = ours.start, theirs.start + ours.valuation - theirs.valuation
    firsts = [(start - min(starts)) // ours.origin_months for start in starts]
    origins = max(firsts[0] + triangle.shape[1], firsts[1] + benchmark.shape[1])
    devs = max(triangle.shape[2], benchmark.shape[2])
    refuse_many_cells(triangle.shape[0] + benchmark.shape[0], origins, devs, limit=max_cells)

    def padded(values: Floats, first: int, origins: int) -> Floats:
        widths = [(0, 0), (first, origins - first - values.shape[1]), (0, devs - values.shape[-1])]
        return np.pad(values, widths[: values.ndim], constant_values=np.nan)

    def exposure(part: Triangle) -> Floats:
        return (
            np.full(part.shape[:2], np.nan)
            if part.arrays.exposure is None
            else part.arrays.exposure
        )

    parts = list(zip((triangle, benchmark), firsts, strict=True))
    values = np.concatenate(
        [padded(part.arrays.cumulative, first, origins) for part, first in parts]
    )
    exposures = np.concatenate([padded(exposure(part), first, origins) for part, first in parts])
    label_step = ours.dev_months if ours.devs[0] == ours.first_age else 1
    wide = replace(
        ours, devs=pd.Index(ours.devs[0] + label_step * np.arange(devs), name=ours.devs.name)
    )
    grid = replace(wide, origins=pd.RangeIndex(origins), start=min(starts))
    book = Triangle(TriangleArrays(values, True, Axes(pd.RangeIndex(len(values)), grid), exposures))
    if devs == triangle.shape[2]:
        return book, triangle
    values = padded(triangle.arrays.values, 0, triangle.shape[1])
    return book, with_arrays(triangle, values=values, axes=replace(triangle.arrays.axes, grid=wide))
