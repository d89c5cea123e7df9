"""Sums over segments, and coarser origins and development."""

from dataclasses import replace

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, without_residue
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.notes import Note
from panelcred.core.periods import GRAIN_NAMES, period_labels, refuse_coarse_step
from panelcred.triangle.grid import Grid


def sum_present(values: Floats, present: Bools, groups: Ints) -> Floats:
    """Sum the first axis by group. What is absent adds nothing; a missing value stays missing."""
    present = present.reshape(present.shape + (1,) * (values.ndim - present.ndim))
    sums = np.zeros((groups.max() + 1, *values.shape[1:]))
    any_present = np.zeros((len(sums), *present.shape[1:]), dtype=bool)
    gross, values = np.zeros_like(sums), np.where(present, values, 0.0)
    np.add.at(sums, groups, values)
    np.add.at(gross, groups, abs(values))
    np.logical_or.at(any_present, groups, present)
    return np.where(any_present, without_residue(sums, gross), np.nan)


def coarser_grid(grid: Grid, origin_months: int, dev_months: int, year_end: int) -> Grid:
    """Lay out longer periods, with ages counted back from the valuation."""
    for name, new, old in [
        ("origin_grain", origin_months, grid.origin_months),
        ("dev_grain", dev_months, grid.dev_months),
    ]:
        if new < old:
            raise PanelcredError(
                f"{spelling.argument(name, GRAIN_NAMES[new])} is finer than the triangle's "
                f"{GRAIN_NAMES[old]}s, which cannot be split. Build it again from finer data."
            )
    refuse_coarse_step(dev_months, origin_months)
    regroup = _dated_origins if grid.dated else _numbered_origins
    new_grid = regroup(grid, origin_months, year_end)
    first_age = (new_grid.valuation - new_grid.start - 1) % dev_months + 1
    while first_age < grid.first_age:
        first_age += dev_months
    oldest = max(grid.ages[-1] + origin_months - grid.origin_months, first_age)
    ages = np.arange(first_age, oldest + dev_months, dev_months)
    devs = grid.devs if np.array_equal(ages, grid.ages) else pd.Index(ages, name="dev")
    new_grid = replace(new_grid, devs=devs, first_age=first_age, dev_months=dev_months)
    return new_grid.cut(new_grid.valuation)


def _dated_origins(grid: Grid, months: int, year_end: int) -> Grid:
    if (months, year_end) == (grid.origin_months, grid.year_end):
        return grid
    if (grid.start - year_end) % grid.origin_months:
        raise PanelcredError(
            f"{spelling.argument('year_end', year_end)} falls inside the triangle's origin "
            "periods, which cannot be split. Choose a month in which one ends, or build the "
            "triangle again.",
            setting="year_end",
        )
    start = grid.start - (grid.start - year_end) % months
    labels = period_labels(np.arange(start, grid.starts[-1] + 1, months), months, year_end)
    origins = labels.rename(grid.origins.name)
    return replace(
        grid,
        origins=origins,
        start=start,
        origin_months=months,
        year_end=year_end,
        are_numbered_in_year=False,
    )


def _numbered_origins(grid: Grid, months: int, year_end: int) -> Grid:
    """Make quarters 1 to 4 year 1, or quarters 0 to 3 year 0 if the numbers start below 1."""
    if year_end != grid.year_end:
        raise PanelcredError(
            f"{spelling.setting('year_end')} needs origins that name dates, which "
            f"{show(grid.origins[0])} does not. Leave it out, or label the origins as quarters or "
            "months.",
            setting="year_end",
        )
    if months == grid.origin_months:
        return grid
    shift = months - grid.origin_months if grid.start > 0 else 0
    first, last = (int(start + shift) // months for start in grid.starts[[0, -1]])
    return replace(
        grid,
        origins=pd.Index(np.arange(first, last + 1), name=grid.origins.name),
        start=first * months,
        origin_months=months,
        valuation=grid.valuation + shift,
    )


def _nest(old: Grid, new: Grid) -> tuple[Ints, Ints]:
    """Return each old origin's new position, and its age at the end of each new cell."""
    starts = old.starts + new.valuation - old.valuation
    groups = (starts - new.start) // new.origin_months
    return groups, new.ends[groups] - starts[:, None]


def coarsen(
    cumulative: Floats, exposure: Floats | None, present: Bools, old: Grid, new: Grid
) -> tuple[Floats, Floats | None]:
    """Add up the origins of each longer period at the new valuations.

    An origin past the triangle's last age stays at its last value, so that no amount is lost.
    """
    groups, ages = _nest(old, new)
    column = np.minimum((ages - old.first_age) // old.dev_months, len(old.devs) - 1)
    taken = np.take_along_axis(cumulative, np.maximum(column, 0)[None], axis=2)
    taken = np.where(ages <= 0, 0.0, np.where(column < 0, np.nan, taken))
    values = sum_present(taken.swapaxes(0, 1), present.T, groups).swapaxes(0, 1)
    values[:, ~new.observed] = np.nan
    if exposure is not None:
        exposure = sum_present(exposure.T, (present | ~np.isnan(exposure)).T, groups).T
    return values, exposure


def coarsening_notes(
    present: Bools, old: Grid, new: Grid, *, has_exposure: bool
) -> tuple[str, ...]:
    """Say where a longer period holds less than its label promises."""
    groups, ages = _nest(old, new)
    notes = []
    if ages[0, 0] < new.first_age:
        notes.append(
            Note(
                f"Origin {new.origins[0]} holds only its part from {old.origins[0]} on.",
                kind="part_origin",
            )
        )
    is_gap = (np.logical_or.accumulate(present, axis=1) & ~present).any(axis=0)
    if new.origin_months > old.origin_months and is_gap.any():
        notes.append(
            Note(
                f"Origins with no values add nothing to their {GRAIN_NAMES[new.origin_months]}: "
                f"{show_some(old.origins[is_gap])}.",
                kind="absent_origins",
            )
        )
    if (new.observed[groups] & (ages > old.ages[-1])).any():
        notes.append(
            Note(
                f"Before coarsening, development ended at {old.devs[-1]}. Any later is taken as "
                "nil.",
                kind="last_age",
            )
        )
    last_part_ends = new.first_age - ages[-1, 0] + old.origin_months
    if has_exposure and last_part_ends < new.origin_months:
        notes.append(
            Note(
                f"The exposure of origin {new.origins[-1]} covers only its part up to "
                f"{old.origins[-1]}. Use with_exposure to give that of the whole period, or "
                "else EarnedPart(exposure_is='to_date').",
                kind="exposure",
                setting="exposure",
            )
        )
    return tuple(notes)
