"""The link ratios that a selection keeps at each step, and their average."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from panelcred.core import spelling
from panelcred.core.arrays import ROUNDING, Bools, Floats, Ints, divide
from panelcred.core.columns import as_numbers, as_pandas
from panelcred.core.errors import PanelcredError, show
from panelcred.core.periods import read_label
from panelcred.reserving.chain_ladder.links import Links, comparable_ratios, is_informative
from panelcred.reserving.chain_ladder.selection import (
    AVERAGES,
    OTHER,
    Selection,
    at_other_ages,
    is_listed,
    power_of,
    refuse_repeats,
    step_at,
)
from panelcred.triangle.alignment import by_origin
from panelcred.triangle.building.tables import as_wide
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Averages:
    """The averages of some triangles' link ratios.

    Attributes
    ----------
    links : Links
        The pairs in use. For a geometric or medial average they are those of the simple one, since
        it is about that average that the ratios vary.
    factors : ndarray
        By segment and step.
    trimmed : ndarray of bool
        The pairs among `links` that a medial average leaves out.
    too_few : ndarray of bool
        The steps that keep their extremes, because no ratio would be left.
    """

    links: Links
    factors: Floats
    trimmed: Bools
    too_few: Bools


@dataclass(frozen=True, eq=False)
class Averaging:
    """A selection's way of averaging, laid out on a triangle. It serves simulated ones too.

    Attributes
    ----------
    weights : ndarray
        By segment, origin and step, before the extremes are dropped. Zero leaves a ratio out.
    names, powers, drop_highest, drop_lowest : ndarray
        By segment and step: the kind of average, its variance power, and the extremes to drop.
    """

    weights: Floats
    names: NDArray[np.str_]
    powers: Floats
    drop_highest: Ints
    drop_lowest: Ints

    @classmethod
    def of(cls, triangle: Triangle, selection: Selection) -> Averaging:
        """Take the latest ratios, drop the named ones, and weight the rest."""
        grid, cumulative = triangle.arrays.grid, triangle.arrays.adjacent_cumulative
        is_known = ~np.isnan(cumulative)
        kept = is_known[..., :-1] & is_known[..., 1:]
        if selection.latest is not None:
            latest = [number or np.inf for number in _by_step(selection, "latest", grid)]
            kept &= kept[:, ::-1].cumsum(axis=1)[:, ::-1] <= np.array(latest, dtype=float)
        if len(selection.drop) or len(selection.drop_diagonals):
            kept &= ~_named_links(grid, selection)
        weights = kept.astype(float)
        if selection.weights is not None:
            weights = _checked_weights(_given_weights(selection.weights, triangle), kept, grid)
        averages, power = _by_step(selection, "average", grid), power_of(selection)
        unnamed = next((name for name in AVERAGES if AVERAGES[name] == power), "weighted")
        names = np.array([name or unnamed for name in averages], dtype=str)
        numbers = [
            np.array([AVERAGES.get(name, power) for name in averages], dtype=float),
            np.array(_by_step(selection, "drop_highest", grid), dtype=int),
            np.array(_by_step(selection, "drop_lowest", grid), dtype=int),
        ]
        by_segment = (part[None].repeat(len(kept), axis=0) for part in numbers)
        return cls(weights, np.broadcast_to(names, kept.shape[::2]), *by_segment)

    def take(self, segments: Ints) -> Averaging:
        """Keep, or repeat, the segments at some positions."""
        return Averaging(*(part[segments] for part in vars(self).values()))

    @property
    def power(self) -> Floats | float:
        """The variance power: one number if all steps share it, or else as `Links` takes it."""
        first = float(self.powers.flat[0]) if self.powers.size else 1.0
        return first if (self.powers == first).all() else self.powers[:, None]

    @property
    def is_linear(self) -> Bools:
        """The steps whose average is a weighted mean of all their links."""
        return ~self.uses("geometric") & ~self.uses("medial")

    def uses(self, name: Literal["geometric", "medial"]) -> Bools:
        """Mark the steps with one kind of average. Numbers compare faster, so they go first."""
        marks = np.asarray(self.powers == AVERAGES[name])
        marks[marks] = self.names[marks] == name
        return marks

    def apply(self, cumulative: Floats) -> Averages:
        """Average the link ratios of cumulative values, by segment, origin and development."""
        earlier, later = cumulative[..., :-1], cumulative[..., 1:]
        weights, power = self.weights, self.power
        too_few = np.zeros(self.names.shape, dtype=bool)
        if self.drop_highest.any() or self.drop_lowest.any():
            # Only the volume-weighted average counts a link from zero.
            from_zero = (earlier == 0) & (later != 0) & (power == 1)
            ratios = np.where(
                from_zero, np.copysign(np.inf, later), comparable_ratios(earlier, later)
            )
            extreme, too_few = _extremes(
                np.where(weights > 0, ratios, np.nan), self.drop_highest, self.drop_lowest
            )
            weights = np.where(extreme, 0.0, weights)
        links = Links.of(cumulative, weights, power)
        if not links.weights_only_select:
            weights = _relative_weights(weights, is_informative(earlier, later, power))
            links = Links.of(cumulative, weights, power)
        factors, trimmed = links.average, np.zeros(weights.shape, dtype=bool)
        if (is_medial := self.uses("medial")).any():
            trimmed, untrimmed = _extremes(links.ratios, 1 * is_medial, 1 * is_medial)
            factors = replace(links, weights=np.where(trimmed, 0.0, links.weights)).average
            too_few = too_few | untrimmed
        if (is_geometric := self.uses("geometric")).any():
            factors = np.where(is_geometric, _geometric(links), factors)
        return Averages(links, factors, trimmed, too_few)


def _by_step(selection: Selection, setting: str, grid: Grid) -> list[Any]:
    """Give each step its value of a setting that may be a dict by development."""
    values = [at_other_ages(selection, setting)] * (len(grid.devs) - 1)
    if isinstance(given := getattr(selection, setting), Mapping):
        named = [(step_at(grid, dev, setting), one) for dev, one in given.items() if dev != OTHER]
        refuse_repeats([step for step, _ in named], grid, setting)
        for step, value in named:
            values[step] = value
    return values


def _geometric(links: Links) -> Floats:
    """Return each step's weighted geometric mean, or NaN if a ratio is not above zero."""
    ratios = divide(links.later, links.earlier, 1.0)
    weights = links.weights * (links.earlier != 0)
    logs = np.log(np.where(ratios > 0, ratios, np.nan))
    mean = divide((weights * logs).sum(axis=1), weights.sum(axis=1))
    return np.where(abs(mean) < ROUNDING, 1.0, np.exp(mean))


def _extremes(ratios: Floats, highest: Ints, lowest: Ints) -> tuple[Bools, Bools]:
    """Mark the ratios to drop, and the steps that keep them because no ratio would be left."""
    rank = ratios.argsort(axis=1, kind="stable").argsort(axis=1)
    exists = ~np.isnan(ratios)
    from_top = exists.sum(axis=1, keepdims=True) - 1 - rank
    extreme = exists & ((rank < lowest[:, None]) | (from_top < highest[:, None]))
    too_few = exists.any(axis=1) & ~(np.isfinite(ratios) & ~extreme).any(axis=1)
    return extreme & ~too_few[:, None], too_few & (highest + lowest > 0)


def _named_links(grid: Grid, selection: Selection) -> Bools:
    """Mark, by origin and step, the link ratios of `drop` and `drop_diagonals`."""
    observed, ends = grid.observed[:, 1:], grid.ends[:, 1:]
    named = np.zeros(observed.shape, dtype=bool)
    for origin, dev in selection.drop:
        at = grid.origin_at(origin, "drop"), step_at(grid, dev, "drop")
        if not observed[at]:
            raise PanelcredError(
                f"{spelling.setting('drop')} names origin {show(origin)} at development "
                f"{show(dev)}, which has no link ratio yet. A ratio is named by the development "
                "that it starts from.",
                setting="drop",
            )
        named[at] = True
    for period in selection.drop_diagonals:
        # A year holds four diagonals of a quarterly triangle.
        end, reading = grid.read_end(period, "The diagonal"), read_label(period)
        months = 12 if grid.dated and reading.kind == "number" else max(reading.months, 1)
        within = observed & (ends > end - months) & (ends <= end)
        if not within.any():
            raise PanelcredError(
                f"No link ratio ends on the diagonal {show(period)}. Name a calendar period "
                f"after the first, up to {grid.valuation_label}.",
                setting="drop_diagonals",
            )
        named |= within
    return named


def _relative_weights(weights: Floats, informative: Bools) -> Floats:
    """Divide by each segment's largest weight in use, since a future ratio has the weight 1."""
    largest = weights.max(axis=(1, 2), where=informative, initial=0, keepdims=True)
    return np.where(informative, weights / np.where(largest > 0, largest, 1.0), weights > 0)


def _checked_weights(given: Floats, kept: Bools, grid: Grid) -> Floats:
    given = np.broadcast_to(given, kept.shape)
    is_valid = (given >= 0) & np.isfinite(given)
    if (bad := kept & ~is_valid).any():
        _, row, step = np.argwhere(bad)[0]
        raise PanelcredError(
            f"The weight for origin {show(grid.origins[row])} at development {grid.devs[step]} "
            f"is {given[bad][0]}. Give every link ratio a weight of zero or more.",
            setting="weights",
        )
    return np.where(kept, given, 0.0)


def _given_weights(given: Any, triangle: Triangle) -> Floats:
    axes = triangle.arrays.axes
    shape = (*triangle.shape[:2], len(axes.links))
    if isinstance(as_pandas(given), pd.DataFrame):
        given = as_wide(given)
        weights = np.full(triangle.shape, np.nan)
        steps = [axes.grid.dev_at(dev, "weights") for dev in given.columns]
        refuse_repeats(steps, axes.grid, "weights")
        for step, (_, column) in zip(steps, given.items(), strict=True):
            weights[..., step] = by_origin(column, axes, "weights", False)
        return weights[..., :-1]
    cells = np.asarray(given, dtype=object)
    is_ragged = cells.ndim == 1 and any(map(is_listed, cells))
    if cells.ndim < 2 and not is_ragged:
        return by_origin(given, axes, "weights", False)[..., None]
    if cells.shape not in (shape[1:], triangle.shape[1:]):
        found = "rows of unequal length" if is_ragged else f"the shape {cells.shape}"
        raise PanelcredError(
            f"weights has {found}, but the link ratios have the shape {shape[1:]}. Lay it out as "
            "triangle.link_ratios(), or give one weight for each origin.",
            setting="weights",
        )
    flat = as_numbers(pd.Series(cells.ravel(), name="weights"))
    return flat.reshape(cells.shape)[:, : shape[2]]
