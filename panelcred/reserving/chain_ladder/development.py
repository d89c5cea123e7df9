"""Development factors for a selection, and the triangle that they complete."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, any_along, divide, segments_adjacent, times
from panelcred.core.errors import PanelcredError
from panelcred.core.percentages import FACTOR, TAIL, percentage_notes
from panelcred.reserving.base.method import ReserveEstimator
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import with_tail_column
from panelcred.reserving.base.remarks import Remark, on_settings
from panelcred.reserving.chain_ladder.averaging import Averages, Averaging
from panelcred.reserving.chain_ladder.groups import gather, join_links, join_remarks, join_tails
from panelcred.reserving.chain_ladder.links import Links
from panelcred.reserving.chain_ladder.picks import read_picks
from panelcred.reserving.chain_ladder.selection import (
    Selection,
    SelectionT,
    in_segment,
    segment_groups,
)
from panelcred.reserving.chain_ladder.tails import Tail, find_tail
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle.triangle import Triangle


@dataclass(frozen=True, eq=False)
class Development:
    """The factors of each segment, with the tail as one more step.

    Attributes
    ----------
    factors : ndarray
        By segment and step. The tail stands at step `last`, and after it every factor is 1.
    last : ndarray
        The last development period for which a segment has data or a chosen factor.
    picked : ndarray of bool
        The steps whose factor the user chose.
    tail : Tail or None
        None if no tail was asked for.
    averaging, averages : optional
        How the link ratios were averaged, and what that gave before any factor was replaced. Both
        are None if the factors are not averages of a segment's own ratios.
    curve : Shares, optional
        The Pattern that gave all the factors, by segment.
    """

    links: Links
    factors: Floats
    last: Ints
    picked: Bools
    remarks: tuple[Remark, ...]
    tail: Tail | None = None
    averaging: Averaging | None = None
    averages: Averages | None = None
    curve: Shares | None = None

    @property
    def steps(self) -> Ints:
        """The numbers of the steps."""
        return np.arange(self.factors.shape[1])

    @cached_property
    def before_tail(self) -> Bools:
        """The steps within each segment's data."""
        return self.steps < self.last[:, None]

    @cached_property
    def at_tail(self) -> Bools:
        """Each segment's tail step."""
        return np.asarray(self.steps == self.last[:, None])

    @property
    def to_ultimate(self) -> Floats:
        """The product of the factors from each development period on."""
        return cumulative_factors(self.factors)

    @property
    def replaced(self) -> Bools:
        """The steps that take their factor from the tail's curve."""
        return np.zeros_like(self.picked) if self.tail is None else self.tail.replaced

    @cached_property
    def is_linear(self) -> Bools:
        """The steps, without the tail, whose estimate is the average of `links`."""
        if self.averaging is None:
            return np.ones_like(self.picked[:, :-1])
        return self.averaging.is_linear

    @property
    def trimmed(self) -> Bools:
        """The links that a medial average leaves out."""
        if self.averages is None:
            return np.zeros(self.links.weights.shape, dtype=bool)
        return self.averages.trimmed

    @property
    def payout(self) -> Payout | None:
        """When the tail is paid after the book's last age."""
        return None if self.tail is None else self.tail.payout

    @property
    def timed_factors(self) -> Floats:
        """The factors, with the tail of a segment that ends early spread over the later steps."""
        if self.tail is None or self.tail.reached is None:
            return self.factors
        growth = 1 + times(self.tail.reached, self.tail.factor[:, None] - 1)
        return np.where(self.before_tail, self.factors, divide(growth[:, 1:], growth[:, :-1]))


def cumulative_factors(factors: Floats) -> Floats:
    """Multiply factors from each step to the last."""
    with np.errstate(over="ignore", invalid="ignore"):
        return factors[..., ::-1].cumprod(axis=-1)[..., ::-1]


def shares_developed(factors: Floats) -> Floats:
    """Turn factors into the share of the ultimate reached at each age, and then 1."""
    return with_tail_column(divide(1, cumulative_factors(factors)), 1.0)


def develop(triangle: Triangle, selection: Selection) -> Development:
    """Estimate the factors, and add the user's own and the tail."""
    return join_groups(develop_groups(triangle, selection))


def develop_groups(
    triangle: Triangle, selection: SelectionT
) -> list[tuple[Ints, SelectionT, Development]]:
    """Develop each group of segments that share their settings, and give it with its positions."""
    if not selection.by_segment:
        return [(np.arange(triangle.shape[0]), selection, _develop_alike(triangle, selection))]
    groups = []
    for rows, own, key in segment_groups(selection, triangle.arrays.axes):
        try:
            part = _develop_alike(replace(triangle, arrays=triangle.arrays.take(rows)), own)
        except PanelcredError as error:
            raise (error if key is None else in_segment(error, key)) from None
        groups.append((rows, own, part))
    return groups


def join_groups(groups: Sequence[tuple[Ints, Selection, Development]]) -> Development:
    """Put the groups' segments back in the book's order."""
    rows, parts = [group[0] for group in groups], [group[2] for group in groups]
    if len(parts) == 1:
        return parts[0]

    def joined(name: str) -> Any:
        return gather(rows, list(map(attrgetter(name), parts)))

    links = join_links(rows, [part.links for part in parts])
    factors, last = joined("factors"), joined("last")
    return Development(
        links,
        factors,
        last,
        joined("picked"),
        join_remarks(rows, [part.remarks for part in parts]),
        join_tails(rows, [part.tail for part in parts], factors, last),
        Averaging(*(joined(f"averaging.{one.name}") for one in fields(Averaging))),
        Averages(links, *(joined(f"averages.{one.name}") for one in fields(Averages)[1:])),
    )


def _develop_alike(triangle: Triangle, selection: Selection) -> Development:
    averaging = Averaging.of(triangle, selection)
    averages = averaging.apply(triangle.arrays.adjacent_cumulative)
    if selection.engine == "glm":
        from panelcred.reserving.chain_ladder.regression import fit_factors

        links = replace(averages.links, fitted=fit_factors(averages.links))
        averages = replace(averages, links=links, factors=links.average)
    last = segments_adjacent(triangle.arrays.latest_at).max(axis=1)
    found = extend_factors(
        triangle, selection, averages.links, averages.factors, last, averages.too_few
    )
    remarks = found.remarks
    if (is_lost := np.isnan(averages.factors) & averaging.uses("geometric")).any():
        remarks = (_no_geometric(triangle, found, is_lost), *remarks)
    if isinstance(given := selection.factors, Pattern):
        found = replace(found, curve=shares_of(given).for_segments(triangle.arrays.axes.segments))
    return replace(found, remarks=remarks, averaging=averaging, averages=averages)


def _needed(triangle: Triangle) -> Bools:
    """Mark the steps, and the tail, that an origin with a value other than zero has ahead."""
    has_value = np.abs(triangle.arrays.latest)[..., None] > 0
    return any_along(triangle.arrays.steps_ahead & has_value, 1)


def _no_geometric(triangle: Triangle, development: Development, is_lost: Bools) -> Remark:
    needed = _needed(triangle)[:, :-1]
    return Remark(
        "A link ratio at {} is zero or negative, so there is no geometric average. Use another "
        f"average there, or leave the ratio out with {spelling.keyword('drop')}.",
        is_lost & needed & development.links.has_volume & np.isnan(development.factors[:, :-1]),
        "step",
        "no reserve",
        kind="factor_undefined",
        setting="average",
    )


def extend_factors(
    triangle: Triangle,
    selection: Selection,
    links: Links,
    estimates: Floats,
    last: Ints,
    too_few: Bools,
) -> Development:
    """Put the user's factors among the estimates, and the tail after each segment's `last` age."""
    picks = read_picks(selection.factors, triangle.arrays.axes, last)
    picked, is_picked, steps = picks.factors, picks.is_set, np.arange(triangle.shape[2])
    last = picks.carried(last)
    before_tail = steps < last[:, None]
    factors = np.where(is_picked, picked, with_tail_column(estimates))
    tail, after, tail_remarks = None, np.ones(factors.shape), list[Remark]()
    if selection.tail is not None or picks.tail is not None:
        known = np.where(before_tail, factors, np.nan)
        tail, tail_remarks = find_tail(known, picks, last, triangle, selection)
        after = np.where(steps == last[:, None], tail.factor[:, None], 1.0)
        if tail.curve is not None:
            factors = np.where(tail.replaced, 1 + tail.curve.excess(steps), factors)
    factors = np.where(before_tail, factors, after)
    development = Development(links, factors, last, is_picked & before_tail, (), tail)
    number = None if isinstance(selection.tail, Pattern | ReserveEstimator) else selection.tail
    doubts = percentage_notes("tail", number, TAIL, is_factor=True)
    # A fit's own factors, which come with a tail, may be large and are no percentages.
    if selection.factors is not None and picks.tail is None:
        late = picked[:, triangle.arrays.grid.ages >= 12]
        doubts += percentage_notes("factors", late, FACTOR, is_factor=True)
    remarks = (
        *_remarks(development, too_few),
        *picks.remarks,
        *tail_remarks,
        *([_no_share(triangle, is_picked & np.isnan(picked))] if picks.are_all_set else []),
        *on_settings(doubts, len(last)),
    )
    return replace(development, remarks=remarks)


def _no_share(triangle: Triangle, is_undefined: Bools) -> Remark:
    return Remark(
        "The pattern has no factor for {}, where its share developed is zero or undefined. Use "
        "another pattern, or a method that uses exposure.",
        is_undefined & _needed(triangle),
        "step",
        "no reserve",
        kind="factor_undefined",
        setting="factors",
    )


def _remarks(development: Development, too_few: Bools) -> list[Remark]:
    links, steps = development.links, development.steps
    powers = np.unique(links.power) if isinstance(links.power, np.ndarray) else [links.power]
    furthest = max(powers, key=lambda power: abs(power - 1))
    return [
        Remark(
            f"The amounts differ too much in size to be raised to the power {furthest:g}. Use "
            f"a {spelling.setting('variance_power')} nearer 1.",
            np.full(len(too_few), links.out_of_range),
            level="no reserve",
        ),
        Remark("The factor for {} is yours, not an estimate.", development.picked, "step"),
        Remark(
            "The extremes are kept at {}, where no link ratio would be left without them.",
            too_few & ~development.picked[:, :-1],
            "step",
        ),
        Remark(
            "The data ends at {}, before the book's does. Anything later is left to the tail, "
            "if any.",
            development.at_tail & (steps < steps[-1]),
            "dev",
        ),
        Remark(
            "The factor for {} is zero or negative, so the projection vanishes or changes sign. "
            f"Check the data, or set it with {spelling.keyword('factors')}.",
            development.factors <= 0,
            "step",
            kind="factor_not_positive",
            setting="factors",
        ),
        Remark(
            "The link from zero at {} has no ratio, and is left out of the average.",
            links.outside_average,
            "link",
        ),
    ]


def complete(triangle: Triangle, factors: Floats) -> tuple[Floats, list[Remark]]:
    """Carry each origin's latest value forward, by factors for each segment or each origin."""
    # The axes are reversed here, so that each step is one pass over adjacent numbers.
    future = np.ascontiguousarray(triangle.arrays.steps_ahead.T)
    factors = np.ascontiguousarray((factors if factors.ndim == 3 else factors[:, None]).T)
    cells = np.empty((len(future) + 1, *future.shape[1:]))
    cells[:-1], cells[-1] = triangle.arrays.adjacent_cumulative.T, np.nan
    for step, first in enumerate(future.any(axis=2).argmax(axis=1).tolist()):
        rows = slice(first, None)  # the origins before these have taken the step already
        by = factors[step, rows] if factors.shape[1] > 1 else factors[step]
        np.copyto(cells[step + 1, rows], times(cells[step, rows], by), where=future[step, rows])
    needed = future & (cells[:-1] != 0) & ~np.isnan(cells[:-1])
    has_steps_left = (future & (factors != 1)).any(axis=0).T
    return cells.T, [
        Remark(
            "The factor for {} is undefined: no link ratio is in use there, or their earlier "
            f"values sum to zero. Set it with {spelling.keyword('factors')}, or borrow a pattern "
            "from other triangles.",
            (needed & np.isnan(factors)).any(axis=1).T,
            "step",
            "no reserve",
            kind="factor_undefined",
            setting="factors",
        ),
        Remark(
            "The latest value of {} is zero, so the factors give it no reserve. A method that "
            "uses exposure would.",
            (triangle.arrays.latest == 0) & has_steps_left,
            "origin",
        ),
    ]


def roll_forward(triangle: Triangle, factors: Floats) -> Floats:
    """Return fitted increments, by applying the factors to each origin's first known value."""
    fitted = triangle.arrays.cumulative.copy()
    is_started = np.logical_or.accumulate(~np.isnan(fitted), axis=2)
    factors = factors if factors.ndim == 3 else factors[:, None]
    for step in range(fitted.shape[2] - 1):
        np.copyto(
            fitted[..., step + 1],
            times(fitted[..., step], factors[..., step]),
            where=is_started[..., step],
        )
    return np.diff(fitted, prepend=0.0)
