"""Two triangles put cell on cell, or the way in which they differ."""

from dataclasses import replace

import numpy as np

from panelcred.core.arrays import Ints
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.periods import GRAIN_NAMES
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid

Names = tuple[str, str]


def matched(first: TriangleArrays, second: TriangleArrays, names: Names) -> TriangleArrays:
    """Put the second's cells under the first's labels, or refuse it by what differs.

    Labels may be spelt differently, as lags and ages are, and segments may come in another order.
    """
    _refuse_unlike_grids(first.grid, second.grid, names)
    ours, theirs = first.axes.segments, second.axes.segments
    if ours is None or theirs is None:
        if ours is not theirs:
            kinds = [_kind(one.axes) for one in (first, second)]
            raise _unlike("segments", names, kinds, "Pick one segment of the book, or sum() it.")
    elif not ours.equals(theirs) or ours.names != theirs.names:
        second = second.take(_segment_positions(first.axes, second.axes, names))
    return replace(second, axes=first.axes)


def have_same_exposure(first: TriangleArrays, second: TriangleArrays) -> bool:
    """Tell whether matched triangles agree on their exposure, or on having none."""
    if first.exposure is None or second.exposure is None:
        return first.exposure is second.exposure
    return bool(np.allclose(first.exposure, second.exposure, rtol=1e-9, atol=0, equal_nan=True))


def widened(members: list[TriangleArrays]) -> list[TriangleArrays]:
    """Give the columns of one table its whole grid, though some stop short of the others."""
    grids = [one.grid for one in members]
    if len({(g.start, g.origin_months, g.first_age, g.dev_months) for g in grids}) > 1:
        return members
    grid = replace(
        grids[0],
        origins=max((g.origins for g in grids), key=len),
        devs=max((g.devs for g in grids), key=len),
        valuation=max(g.valuation for g in grids),
    )
    wide = []
    for one in members:
        more = [(0, 0), (0, len(grid.origins) - one.shape[1]), (0, len(grid.devs) - one.shape[2])]
        values, exposure = np.pad(one.values, more, constant_values=np.nan), one.exposure
        if exposure is not None:
            exposure = np.pad(exposure, more[:2], constant_values=np.nan)
        axes = replace(one.axes, grid=grid)
        wide.append(replace(one, values=values, axes=axes, exposure=exposure))
    return wide


def _refuse_unlike_grids(first: Grid, second: Grid, names: Names) -> None:
    both, coarsen = (first, second), "Use coarsen() on the finer one."
    if first.origin_months != second.origin_months:
        raise _unlike("origin grain", names, [GRAIN_NAMES[g.origin_months] for g in both], coarsen)
    if first.dev_months != second.dev_months:
        grains = [GRAIN_NAMES[g.dev_months] for g in both]
        raise _unlike("development grain", names, grains, coarsen)
    facts = [g.describe() for g in both]
    starts_alike = (first.start, first.dated) == (second.start, second.dated)
    if starts_alike and first.valuation != second.valuation:
        valuations = [one["Valuation"] for one in facts]
        raise _unlike("valuation", names, valuations, "Use as_at() on the later one.")
    # Origins that are words have no place in time, so only their labels can match them.
    if not starts_alike or len(first.origins) != len(second.origins) or not _same_words(*both):
        origins = [one["Origins"] for one in facts]
        raise _unlike("origins", names, origins, "Build both from the same origins.")
    if not np.array_equal(first.ages, second.ages):
        ages = [f"ages of {g.ages[0]} to {g.ages[-1]} months" for g in both]
        raise _unlike("development", names, ages, "Build both from the same ages.")


def _same_words(first: Grid, second: Grid) -> bool:
    if first.dated or first.origins.equals(second.origins):
        return True
    return first.find_origins(second.origins) == list(range(len(first.origins)))


def _segment_positions(first: Axes, second: Axes, names: Names) -> Ints:
    """Find each of the first book's segments in the second."""
    ours, theirs = first.segment_index(), second.segment_index()
    if set(ours.names) != set(theirs.names):
        columns = [f"by {show_some(one.names)}" for one in (ours, theirs)]
        raise _unlike("segments", names, columns, "Build or sum() both by the same columns.")
    if ours.names != theirs.names:
        theirs = theirs.reorder_levels(ours.names)
    for one, other, (has, lacks) in ((ours, theirs, names), (theirs, ours, names[::-1])):
        if len(only := one[~one.isin(other)]):
            raise PanelcredError(
                f"The triangles differ in their segments: {has} has {show_some(only, 3)}, which "
                f"{lacks} lacks. Correct the labels, or select() those that both have.",
                kind="unlike_grids",
            )
    return np.asarray(theirs.get_indexer(ours))


def _kind(axes: Axes) -> str:
    if axes.segments is None:
        return "a lone triangle"
    return f"a book of {count(axes.n_segments, 'segment')} such as {show(axes.segments[0])}"


def _unlike(what: str, names: Names, values: list[str], remedy: str) -> PanelcredError:
    return PanelcredError(
        f"The triangles differ in their {what}: {values[0]} for {names[0]}, and {values[1]} for "
        f"{names[1]}. {remedy}",
        kind="unlike_grids",
    )
