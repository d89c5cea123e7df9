"""A table read through a rating formula: its rows, its tariff cells and its terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints, sum_by, triangular_factor
from panelcred.core.columns import as_numbers, as_weights, left_out_of_file, name_rows
from panelcred.core.errors import PanelcredError, show
from panelcred.core.formulas.design import Design
from panelcred.core.formulas.observations import (
    Observations,
    read_observations,
    refuse_collinear,
    response_columns,
)
from panelcred.core.formulas.parsing import Formula, call_arguments, parse_formula
from panelcred.core.formulas.size import Room
from panelcred.core.formulas.terms import columns_read, is_offset, list_terms, readable
from panelcred.glm.families import Family
from panelcred.rating.capping import Capping, apply_cap
from panelcred.rating.settings import Settings


class Term(NamedTuple):
    """A term's columns. A lone factor also has its levels, and their coding in those columns."""

    name: str
    span: slice
    levels: list[object]
    coding: Floats

    def level_of(self, x: Floats) -> Ints:
        """Find the level that each row of a design matrix codes."""
        nearness = x[:, self.span] @ self.coding.T - (self.coding**2).sum(axis=1) / 2
        return np.asarray(nearness.argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Experience:
    """The data of a rating GLM. Rows with the same covariates form a cell.

    Attributes
    ----------
    y, weights, exposure : ndarray
        Each fitted row's response per unit of exposure, its whole variance weight, and its
        exposure, which is 1 if none is named.
    cells : ndarray of int
        Each fitted row's cell.
    x : ndarray
        The design matrix, with a row for each cell.
    offset : ndarray
        Each cell's offset, on the scale of the link.
    basis : ndarray
        An upper triangular matrix, such that ``x @ basis`` is orthonormal under the weights.
        Fitting in that basis makes the covariates' units irrelevant.
    """

    formula: Formula
    observations: Observations
    design: Design
    y: Floats
    weights: Floats
    exposure: Floats
    cells: Ints
    x: Floats
    offset: Floats
    basis: Floats
    capping: Capping | None

    def cell_sums(self, values: Floats) -> Floats:
        """Sum a value of the fitted rows by cell."""
        return sum_by(self.cells, values, len(self.x))

    def cell_means(self) -> tuple[Floats, Floats]:
        """Return each cell's mean and weight, which are all that the coefficients depend on."""
        weights = self.cell_sums(self.weights)
        return self.cell_sums(self.weights * self.y) / weights, weights

    def name_cells(self, marked: Bools) -> str:
        """Name the rows of some cells."""
        return name_rows(self.observations.rows.index, marked[self.cells])

    @property
    def constant(self) -> Floats:
        """The coefficients that add 1 to every row's predictor, or zeros if there are none."""
        shares = self.cell_sums(self.weights) / self.weights.sum()
        found = self.basis @ (shares @ self.x @ self.basis)
        return found if np.allclose(self.x @ found, 1) else np.zeros(len(found))

    @property
    def terms(self) -> list[Term]:
        """The terms in R's order: as written, with interactions after main effects."""
        info, spans = self.design.info, self.design.term_slices
        known = {term.name(): term for term in info.terms}
        written = [known[one.name()] for one in list_terms(self.design.terms) if not is_offset(one)]
        terms = []
        for term in sorted(written, key=lambda term: len(term.factors)):
            levels, coding = [], np.empty((0, 0))
            if len(term.factors) == 1 and info.factor_infos[term.factors[0]].categories:
                levels = list(info.factor_infos[term.factors[0]].categories)
                coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
            terms.append(Term(name := readable(term.name()), spans[name], levels, coding))
        return terms


def read_experience(data: object, settings: Settings) -> Experience:
    """Check a table against a formula and a family."""
    text, family, exposure = settings.formula, settings.family, settings.exposure
    formula = parse_formula(text)
    seen = _read_rows(data, formula, settings.weights, exposure)
    amounts = np.ones(len(seen.rows)) if exposure is None else as_numbers(seen.rows[exposure])
    capping = None
    if settings.cap is not None:
        seen, capping = apply_cap(settings.cap, data, seen, amounts, settings.weights or exposure)
    y = seen.response / amounts
    _refuse_out_of_range(y, family, formula.response, seen.rows.index)

    cells = np.zeros(len(y), dtype=np.int64)
    for name in columns_read(formula.fixed):
        codes, labels = pd.factorize(seen.rows[name])
        cells, distinct = pd.factorize(cells * len(labels) + codes)
        if len(distinct) == len(y):
            break
    # Cells are numbered as they first appear.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(cells), prepend=-1))
    design, x = seen.learn_fixed(formula.fixed, _room(len(first)))
    if not design.names:
        raise PanelcredError(f"The formula {show(text)} has no terms. Write 1 for a constant.")
    x, offset = x[first], design.offset(seen.rows)[first]
    shares = sum_by(cells, seen.weights, len(x)) / seen.weights.sum()
    triangle = triangular_factor(x * np.sqrt(shares)[:, None])
    refuse_collinear(triangle, design.names)
    basis = np.triu(np.linalg.inv(triangle))
    experience = Experience(
        formula, seen, design, y, seen.weights, amounts, cells, x, offset, basis, capping
    )
    for term in experience.terms:
        if len(term.levels) == 1:
            raise PanelcredError(
                f"The factor {show(term.name)} has only the level {show(term.levels[0])} in the "
                "fitted rows, so it has no relativities. Remove it from the formula."
            )
    return experience


def _room(n_cells: int) -> Room:
    """Allow for the design of all rows, and for copies of the cells' and of square matrices."""
    return Room(
        lambda rows, width: width * (max(2 * rows + n_cells, 4.2 * n_cells) + 8 * width),
        "Give {} credibility with (1 | {}) in place of a fixed factor, or group its levels.",
    )


def _read_rows(
    data: object, formula: Formula, weights: str | None, exposure: str | None
) -> Observations:
    if (outcomes := call_arguments(formula.response, "cbind")) is not None:
        return _read_trials(data, formula, *outcomes)
    if weights is None or exposure is None:
        column = weights if exposure is None else exposure
        seen = read_observations(data, formula, column)
    else:
        column, both = f"{exposure} × {weights}", [exposure, weights]
        table = read_observations(data, formula, None, both).table
        table[column] = as_weights(table[exposure]) * as_weights(table[weights])
        seen = read_observations(table, formula, column, both)
        seen = replace(seen, file_notes=left_out_of_file(data))
    if exposure is not None:
        _refuse_lost_claims(seen, formula.response, exposure, above=0.0)
    elif weights is not None:
        # Claims over zero exposure give an infinite average. A finite one is simply left out.
        _refuse_lost_claims(seen, formula.response, weights, above=1e308)
    return seen


def _read_trials(data: object, formula: Formula, successes: str, failures: str) -> Observations:
    """Read R's ``cbind(successes, failures)`` as a proportion, with the trials as weights."""
    column = f"{successes} + ({failures})"
    trials = read_observations(
        data, replace(formula, response=f"({successes}) + ({failures})"), None
    )
    table, numbers = trials.table.copy(), np.ones(len(trials.table))
    numbers[trials.used] = trials.response
    table[column] = numbers
    seen = read_observations(table, replace(formula, response=successes), column, trials.table)
    _refuse_lost_claims(seen, successes, column, above=0.0)
    return replace(seen, response=seen.response / seen.weights, file_notes=trials.file_notes)


def _refuse_lost_claims(seen: Observations, response: str, column: str, above: float) -> None:
    rows = seen.table[as_numbers(seen.table[column]) == 0]
    if rows.empty:
        return
    term = f"0 + I(np.nan_to_num(1.0 * ({response})))"
    numbers = response_columns(response, rows)
    if (lost := np.abs(Design.learn(term, numbers)[1][:, 0]) > above).any():
        raise PanelcredError(
            f"{show(response)} shows claims in {name_rows(rows.index, lost)}, where {show(column)} "
            "is zero. Leaving them out would understate the rates. Correct the exposure, merge "
            "those rows with others, or drop them yourself."
        )


def _refuse_out_of_range(y: Floats, family: Family, response: str, index: pd.Index) -> None:
    if family.name == "normal":
        return
    if family.name == "binomial":
        outside, fault = (y < 0) | (y > 1), "is not a proportion from 0 to 1"
        remedy = (
            f"Give counts with the trials as {spelling.keyword('exposure')}, or proportions with "
            f"them as {spelling.keyword('weights')}."
        )
    elif family.power >= 2:
        outside, fault = y <= 0, "is zero or negative"
        remedy = (
            "Keep the rows with claims, and do not count nil claims; or use 'tweedie' with a "
            "variance power below 2."
        )
    else:
        outside, fault = y < 0, "is negative"
        remedy = (
            f"Net recoveries against their claims, or use {spelling.argument('family', 'normal')}."
        )
    if outside.any():
        raise PanelcredError(
            f"{show(response)} {fault} in {name_rows(index, outside)}, which the {family.name} "
            f"family does not allow. {remedy}"
        )
