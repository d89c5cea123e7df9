"""The factors that a user sets, and the tail that comes with a fit's own factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.columns import as_numbers, match_labels
from panelcred.core.errors import PanelcredError, check_number, count, show, show_some
from panelcred.core.periods import GRAIN_NAMES
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.chain_ladder.selection import is_listed, refuse_repeats, step_at
from panelcred.reserving.patterns.applying import apply_pattern
from panelcred.reserving.patterns.pattern import Pattern
from panelcred.reserving.patterns.shares import factors_of
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid

_MARK = "fitted_on"  # the key in the attrs of a fit's factors, which stay on a column or a slice


@dataclass(frozen=True, eq=False)
class Picks:
    """The factors that the user set.

    Attributes
    ----------
    factors : ndarray
        By segment and step, and NaN for the others. The last column is always NaN.
    tail : ndarray, optional
        By segment, if the factors come with one.
    payout : Payout, optional
        When that tail is paid, if they say.
    are_all_set : bool
        Whether they stand for every step, so that no estimate may fill in for a NaN.
    """

    factors: Floats
    tail: Floats | None = None
    remarks: tuple[Remark, ...] = ()
    payout: Payout | None = None
    are_all_set: bool = False

    @cached_property
    def is_set(self) -> Bools:
        """The steps that have a factor."""
        is_step = np.arange(self.factors.shape[1]) < self.factors.shape[1] - 1
        return np.asarray(~np.isnan(self.factors) | (is_step & self.are_all_set))

    def carried(self, last: Ints) -> Ints:
        """Carry each segment from its `last` age through the given factors that follow it."""
        is_open = ~self.is_set & (np.arange(self.factors.shape[1]) >= last[:, None])
        return np.asarray(is_open.argmax(axis=1))


def read_picks(given: Any, axes: Axes, last: Ints) -> Picks:
    """Lay out the setting `factors` on a book whose segments have data up to their `last` ages."""
    grid = axes.grid
    if isinstance(given, Pattern):
        return _of_pattern(given, axes)
    if isinstance(given, pd.Series | pd.DataFrame):
        column = given["factor"] if isinstance(given, pd.DataFrame) else given
        is_plain = isinstance(given, pd.Series) and given.index.nlevels == 1
        remarks = _check_mark(column, axes, refuse=not is_plain)
        steps = _steps(column.index, grid)
        if not is_plain or len(grid.devs) - 1 in steps:
            return replace(_of_table(column, steps, axes, last), remarks=remarks)
        return Picks(_of_steps(given, axes), remarks=remarks)
    return Picks(_of_steps(given, axes))


def _of_pattern(pattern: Pattern, axes: Axes) -> Picks:
    """Take every factor from a pattern. What it leaves after the last age is the tail."""
    shares, payout, remarks = apply_pattern(pattern, axes)
    factors = factors_of(shares[:, :-1])
    steps = with_tail_column(factors[:, :-1])
    return Picks(steps, factors[:, -1], tuple(remarks), payout, are_all_set=True)


def _of_steps(given: Any, axes: Axes) -> Floats:
    """Read factors for some steps, which serve every segment."""
    grid = axes.grid
    picked, n_steps = np.full(len(grid.devs), np.nan), len(grid.devs) - 1
    if given is None:
        pairs = []
    elif isinstance(given, Mapping | pd.Series):
        pairs = [(step_at(grid, dev, "factors"), factor) for dev, factor in given.items()]
        refuse_repeats([step for step, _ in pairs], grid, "factors")
    elif len(given) == n_steps:
        pairs = list(enumerate(given))
    else:
        raise PanelcredError(
            f"{spelling.setting('factors')} has {count(len(given), 'value')}, but the triangle has "
            f"{count(n_steps, 'step')}. Give one for each, with None to keep an estimate, or "
            f"a dict by development. A tail goes in {spelling.keyword('tail')}.",
            setting="factors",
        )
    for step, factor in pairs:
        if is_listed(factor) or not pd.isna(factor):
            check_number(f"The factor from development {grid.devs[step]}", factor, above=0)
            picked[step] = factor
    return picked[None].repeat(axes.n_segments, axis=0)


def _steps(index: pd.Index, grid: Grid) -> Ints:
    codes, devs = index.get_level_values(-1).factorize(use_na_sentinel=False)
    steps: Ints = np.array([grid.dev_at(dev, "factors") for dev in devs], dtype=int)[codes]
    return steps


def marked(factors: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Record on a fit's factors which steps they are for, and where their tail starts."""
    factors.attrs[_MARK] = {"steps": _describe_steps(grid), "tail_from": int(grid.devs[-1])}
    return factors


def _describe_steps(grid: Grid) -> str:
    return (
        f"origins by {GRAIN_NAMES[grid.origin_months]}, developed by "
        f"{GRAIN_NAMES[grid.dev_months]} from an age of {count(grid.first_age, 'month')}"
    )


def _check_mark(column: pd.Series, axes: Axes, *, refuse: bool) -> tuple[Remark, ...]:
    """Catch a fit's factors whose labels would stand for other steps in this triangle."""
    if (mark := column.attrs.get(_MARK)) is None:
        return ()
    setting, steps, tail = (
        spelling.setting("factors"),
        _describe_steps(axes.grid),
        mark["tail_from"],
    )
    if mark["steps"] != steps:
        text = (
            f"The figures in {setting} are for {mark['steps']}, but the triangle has {steps}. Give "
            "the fit's pattern, which converts them."
        )
    elif tail < axes.grid.devs[-1] and tail in column.index.get_level_values(-1):
        text = (
            f"In {setting}, the factor from development {tail} is the tail of a shorter triangle, "
            "and here it stands for one step. Leave that row out, or give the fit's pattern, which "
            "spreads its tail over the later steps."
        )
    else:
        return ()
    if refuse:
        raise PanelcredError(text, setting="factors")
    return (Remark(text, np.ones(axes.n_segments, dtype=bool), setting="factors"),)


def _of_table(column: pd.Series, steps: Ints, axes: Axes, last: Ints) -> Picks:
    """Read factors laid out as a fit's, where the row of the last development is the tail."""
    values, n_devs = as_numbers(column.rename("factors")), len(axes.grid.devs)
    rows, sources = _sources(column.index, axes)
    if (bad := np.isinf(values) | pd.Index(rows * n_devs + steps).duplicated()).any():
        raise PanelcredError(
            f"{spelling.setting('factors')} is infinite, or given more than once, at "
            f"{show_some(column.index[bad])}. Give one finite factor there.",
            setting="factors",
        )
    table = np.full((rows.max(initial=0) + 1, n_devs), np.nan)
    table[rows, steps] = values
    factors, has_tail = table[sources], np.isin(sources, rows[steps == n_devs - 1])
    if not has_tail.any():
        return Picks(factors)
    tail_at = np.full(axes.n_segments, n_devs - 1)
    if len(set(sources)) == axes.n_segments:
        # A fit puts the tail of a segment that ends early at its last age, and ones after it.
        last_to_move = np.where(factors != 1, np.arange(n_devs), 0).max(axis=1)
        tail_at = np.maximum(last, last_to_move)
    tail = np.where(has_tail, factors[np.arange(len(factors)), tail_at], 1.0)
    return Picks(np.where(np.arange(n_devs) < tail_at[:, None], factors, np.nan), tail)


def _sources(index: pd.Index, axes: Axes) -> tuple[Ints, Ints]:
    """Number the segments of a table's rows, and find each of the book's among them."""
    if index.nlevels == 1:
        return np.zeros(len(index), dtype=int), np.zeros(axes.n_segments, dtype=int)
    outer = index.droplevel(-1)
    if axes.segments is None:
        raise PanelcredError(
            f"{spelling.setting('factors')} is by segment, but the triangle is a lone one. Take "
            "one segment's, as in fit.factors.loc[segment].",
            setting="factors",
        )
    known = outer.unique()
    groups, labels = axes.group_segments(list(outer.names))
    assert labels is not None
    if ((found := match_labels(known, labels)) < 0).any():
        raise PanelcredError(
            f"{spelling.setting('factors')} has nothing for the segment "
            f"{show(labels[found < 0][0])}. Add its rows, or set the others' factors with "
            f"{spelling.keyword('by_segment')}.",
            setting="factors",
        )
    return known.get_indexer(outer), found[groups]
