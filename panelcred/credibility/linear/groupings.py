"""All the groupings of a credibility model, and how they nest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core import limits, spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import encode_labels
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.formulas.groupings import find_grouping
from panelcred.core.formulas.observations import read_observations
from panelcred.credibility.linear.portfolio import (
    Portfolio,
    parse_credibility_formula,
    read_grouping,
)
from panelcred.credibility.linear.size import fixed_room
from panelcred.credibility.linear.time_column import can_evaluate_at, find_calendar, without_offsets
from panelcred.mixed import columns
from panelcred.mixed.joint.crossing import Crossing
from panelcred.mixed.reduction import Rows


class Terms(NamedTuple):
    """Rows as a predictor takes them. With several groupings, x holds all but the first's."""

    x: Any
    z: Floats
    groups: Ints


@dataclass(frozen=True, eq=False)
class Groupings:
    """A portfolio for each grouping, in the formula's order.

    Attributes
    ----------
    parents : tuple of dict
        For each grouping, the groupings that it is nested in, with each risk's group there.
    risk : int
        The grouping that is priced by default: the first with no other nested in it that is not a
        grouping by period.
    first : int
        The grouping that the engine eliminates group by group.
    """

    portfolios: tuple[Portfolio, ...]
    parents: tuple[dict[int, Ints], ...]
    risk: int
    first: int

    @property
    def order(self) -> list[int]:
        """The groupings in the engine's order."""
        return [self.first, *(at for at in range(len(self.portfolios)) if at != self.first)]

    @property
    def inside(self) -> list[list[int]]:
        """For each grouping in the engine's order, the places there of those nested in it."""
        return [
            [place for place, at in enumerate(self.order) if outer in self.parents[at]]
            for outer in self.order
        ]

    @property
    def names(self) -> list[str]:
        """The name of each grouping."""
        return [portfolio.grouping for portfolio in self.portfolios]

    @cached_property
    def crossing(self) -> Crossing:
        """The plan for solving several groupings together. One that is too dense is refused."""
        ordered = [self.portfolios[at] for at in self.order]
        remedy = (
            f"Merge rare levels of {show_some(one.grouping for one in ordered[1:])}, drop a term "
            "or a grouping, or fit parts of the book apart."
        )
        shapes = [columns.Shape(len(one.random_names), one.n_groups) for one in ordered]
        return Crossing.of([one.row_groups for one in ordered], shapes, remedy)

    def refuse_refitting(self, what: str, remedy: str, setting: str) -> None:
        """Refuse work that solves the groupings hundreds of times, if each time takes seconds."""
        pattern = self.crossing.pattern if len(self.portfolios) > 1 else None
        if pattern is not None and pattern.n_core > limits.REFITTED_EFFECTS:
            raise PanelcredError(
                f"{what} would take too long. The groupings cross so widely that "
                f"{pattern.n_core:,} effects are solved as one dense block, hundreds of times. The "
                f"limit is {limits.REFITTED_EFFECTS:,}. {remedy}, or merge rare levels.",
                kind="too_large",
                setting=setting,
            )

    def find(self, name: object) -> int:
        """Find a grouping by its name, its columns in any order, or its last column."""
        return find_grouping(name, self.names)

    def terms(self, x: Floats, parts: Mapping[int, tuple[Floats, Ints]]) -> Terms:
        """Join X with some groupings' Z and groups. The other groupings have no effect."""

        def part(at: int) -> tuple[Floats, Ints]:
            width = len(self.portfolios[at].random_names)
            return parts[at] if at in parts else (np.zeros((len(x), width)), np.full(len(x), -1))

        later = [(*part(at), self.portfolios[at].n_groups + 1) for at in self.order[1:]]
        fixed = x, np.zeros(x.shape[0], dtype=int), 1
        return Terms(columns.by_level([*later, fixed]) if later else x, *part(self.first))

    def joined(self, rows: Sequence[Rows]) -> Rows:
        """Combine each grouping's matrices of the fitted rows into one model's."""
        x, z, groups = self.terms(
            rows[0].x, {at: (own.z, own.groups) for at, own in enumerate(rows)}
        )
        return replace(rows[0], x=x, z=z, groups=groups)

    def fitted_rows(self) -> Rows:
        """Return the fitted rows as the engine's arrays."""
        return self.joined([portfolio.fitted_rows() for portfolio in self.portfolios])

    def new_rows(self, data: object) -> tuple[pd.Index, Floats, dict[int, tuple[Floats, Ints]]]:
        """Return the labels and X of rows to predict, and each grouping's Z and groups."""
        read = [portfolio.new_rows(data) for portfolio in self.portfolios]
        return *read[0][:2], {at: own[2:] for at, own in enumerate(read)}

    def risk_rows(
        self, at: int, point: Mapping[str, Any]
    ) -> tuple[Floats, dict[int, tuple[Floats, Ints]]]:
        """Return X for each risk of one grouping, and the Z and groups of it and its parents."""
        portfolio = self.portfolios[at]
        x, z = portfolio.risk_matrices(point)
        above = {
            parent: (portfolio.risk_matrices(point, self.portfolios[parent])[1], groups)
            for parent, groups in self.parents[at].items()
        }
        return x, {at: (z, portfolio.risk_groups), **above}


def read_groupings(
    data: object,
    text: str,
    weights: str | None,
    time: str | None,
    *,
    is_serial: bool,
    takes_sparse: bool = False,
) -> tuple[Groupings, list[Rows]]:
    """Check a table against a formula. The matrices are returned apart: no result keeps them."""
    formula = parse_credibility_formula(text)
    serial_time = [time] if is_serial and time is not None else []
    observations = read_observations(data, formula, weights, serial_time)
    if (n_groupings := len(formula.groupings)) > 1:
        limits.refuse_over(
            limits.GROUPED_ROWS,
            len(observations.rows) * n_groupings,
            f"{len(observations.rows):,} rows times {n_groupings} groupings",
            "Fit parts of the book apart, or keep one grouping.",
        )
    encoded = [encode_labels(observations.table, grouping) for grouping in formula.groupings]
    n_risks = 0 if formula.fixed == "1" else max(len(labels) for _, labels in encoded)
    room = fixed_room(n_risks, len(formula.groupings), is_serial=is_serial)
    room = replace(room, takes_sparse=takes_sparse and n_groupings == 1)
    fixed = observations.learn_fixed(formula.fixed, room)
    portfolios, rows = [], []
    for grouping, labelled in zip(formula.groupings, encoded, strict=True):
        own = replace(formula, random=tuple(t for t in formula.random if t.grouping == grouping))
        portfolio, own_rows = read_grouping(text, own, weights, observations, *fixed, *labelled)
        portfolios.append(portfolio)
        rows.append(own_rows)
    parents = tuple(_parents(portfolio, portfolios) for portfolio in portfolios)
    places = range(len(portfolios))
    finest = [at for at in places if not any(at in own for own in parents)]
    risk = min(finest, key=lambda at: time in formula.groupings[at])
    first = risk if is_serial else max(places, key=lambda at: portfolios[at].n_groups)
    return Groupings(
        _with_calendar(portfolios, risk, time, serial_time), parents, risk, first
    ), rows


def _with_calendar(
    portfolios: Sequence[Portfolio], risk: int, time: str | None, serial_time: Sequence[str]
) -> tuple[Portfolio, ...]:
    """Tell each grouping the model's covariates and time. `serial_time` is for AR(1) errors."""
    rows = portfolios[0].observations.rows
    designs = (portfolios[0].fixed, *(design for one in portfolios for design in one.random))
    levels = {name: known for design in designs for name, known in design.levels.items()}
    for name in serial_time:
        if not pd.api.types.is_numeric_dtype(rows[name].infer_objects()):
            raise PanelcredError(
                f"{spelling.argument('time', name)} must hold numbers, which measure the distance "
                "between periods. Convert text with pandas.to_numeric, and dates to a count such "
                "as 12 * year + month.",
                setting="time",
            )
        levels.setdefault(name, None)
    numeric = [name for name, known in levels.items() if known is None or name in serial_time]
    if time is None:
        numeric = without_offsets(numeric, designs)
    found, next_period = find_calendar(rows, numeric, portfolios[risk].row_groups, time)
    if time is None and not can_evaluate_at(designs, rows, found, next_period):
        found = None
    return tuple(
        # A grouping by period has no time: each of its units is priced in its own period.
        replace(
            one,
            covariates=list(levels),
            next_period=next_period,
            time=None if at != risk and found in one.formula.groupings[0] else found,
        )
        for at, one in enumerate(portfolios)
    )


def _parents(portfolio: Portfolio, portfolios: Sequence[Portfolio]) -> dict[int, Ints]:
    """Find the groupings in which each risk's fitted rows all lie in one group."""
    parents = {}
    for at, other in enumerate(portfolios):
        if other is portfolio or other.n_groups > portfolio.n_groups:
            continue
        group = np.full(portfolio.n_groups + 1, -1)
        group[portfolio.row_groups] = other.row_groups
        if (group[portfolio.row_groups] != other.row_groups).any():
            continue
        if other.n_groups == portfolio.n_groups:
            raise PanelcredError(
                f"{show(portfolio.grouping)} and {show(other.grouping)} group the fitted rows in "
                "the same way, so their variances cannot be told apart. Keep one of them."
            )
        parents[at] = group[portfolio.risk_groups]
        if (is_empty := portfolio.risk_groups < 0).any():
            own, theirs = (
                encode_labels(one.observations.table, one.formula.groupings[0])[0]
                for one in (portfolio, other)
            )
            named, labelled = np.full(len(portfolio.risks), -1), (own >= 0) & (theirs >= 0)
            named[own[labelled]] = other.risk_groups[theirs[labelled]]
            parents[at][is_empty] = named[is_empty]
    return parents
