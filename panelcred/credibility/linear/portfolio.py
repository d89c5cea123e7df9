"""A table read through a credibility formula: its risks, its designs and its calendar."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.core.columns import encode_labels, match_priced_labels, name_rows, take_columns
from panelcred.core.errors import PanelcredError, show, show_some, suggest
from panelcred.core.formulas.design import Design
from panelcred.core.formulas.observations import Observations
from panelcred.core.formulas.parsing import Formula, parse_formula
from panelcred.core.partitioned.formula_scan import RowCount
from panelcred.credibility.linear.row_sums import RowSums
from panelcred.credibility.linear.size import random_room
from panelcred.mixed.columns import Matrix, as_dense, by_level
from panelcred.mixed.reduction import Rows


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The data of a credibility model, as one of its groupings sees it.

    Attributes
    ----------
    source : Observations or RowSums
        The rows or, for a Dask DataFrame, their sums. With sums, `row_groups` is empty.
    risks : Index
        Every risk that the table names, in the user's order.
    risk_groups, row_groups : ndarray of int
        The engine's group for each risk (-1 if none of its rows is fitted) and each fitted row.
    covariates : list of str
        The columns that the whole model reads to price a row, beside the groupings.
    time : str or None
        The column that counts periods, if there is one.
    next_period : float
        The period after the last one in that column.
    """

    text: str
    formula: Formula
    weights: str | None
    source: Observations | RowSums
    fixed: Design
    random: tuple[Design, ...]
    risks: pd.Index
    risk_groups: Ints
    row_groups: Ints
    covariates: list[str] = field(default_factory=list)
    time: str | None = None
    next_period: float = np.nan

    @property
    def observations(self) -> Observations:
        """The fitted rows. A fit to a Dask DataFrame has none, and refuses."""
        if isinstance(self.source, RowSums):
            raise PanelcredError(
                "This needs the fitted rows, which a fit to a Dask DataFrame does not keep. Fit a "
                "pandas DataFrame, such as the rows of a sample of risks. For the premium of each "
                "row, use data.map_partitions(fit.predict, meta=(None, float))."
            )
        return self.source

    @property
    def row_count(self) -> Observations | RowCount:
        """How many rows were fitted, and which were left out."""
        return self.source.count if isinstance(self.source, RowSums) else self.source

    @property
    def group_weights(self) -> Floats:
        """The total weight of each group."""
        if isinstance(self.source, RowSums):
            return self.source.totals
        return self.group_sums(self.source.weights)

    @property
    def grouping(self) -> str:
        """The name of the grouping, as the formula writes it."""
        return ":".join(self.formula.groupings[0])

    @property
    def n_groups(self) -> int:
        """The number of risks with fitted rows."""
        return int(self.risk_groups.max()) + 1

    @property
    def fitted_risks(self) -> pd.Index:
        """The label of each of the engine's groups."""
        return self.risks[self.risk_groups >= 0]

    @property
    def random_names(self) -> list[str]:
        """The names of Z's columns."""
        return [name for design in self.random for name in design.names]

    @property
    def blocks(self) -> tuple[slice, ...]:
        """The runs of Z's columns whose effects may be correlated."""
        sizes = []
        for term, design in zip(self.formula.random, self.random, strict=True):
            sizes += [len(design.names)] if term.correlated else [1] * len(design.names)
        return tuple(slice(*bounds) for bounds in pairwise(accumulate(sizes, initial=0)))

    def group_sums(self, values: Floats) -> Floats:
        """Sum a value of the fitted rows by group."""
        return sum_by(self.row_groups, values, self.n_groups)

    def matrices(self, rows: pd.DataFrame) -> tuple[Floats, Floats]:
        """Return X and Z of any rows."""
        x = self.fixed.matrix(rows)
        parts = [x if design is self.fixed else design.matrix(rows) for design in self.random]
        return x, join_matrices(parts)

    def fitted_rows(self) -> Rows:
        """Return the fitted rows as the engine's arrays."""
        observations = self.observations
        return Rows(
            self.fixed.net_of_offset(observations.response, observations.rows),
            *self.matrices(observations.rows),
            observations.weights,
            self.row_groups,
        )

    def new_rows(self, data: object) -> tuple[pd.Index, Floats, Floats, Ints]:
        """Return the labels, X, Z and groups of rows to predict; a new risk's group is -1."""
        grouping = self.formula.groupings[0]
        rows = take_columns(data, dict.fromkeys([*grouping, *self.covariates]))
        codes, labels = encode_labels(rows, grouping)
        if (codes < 0).any():
            raise PanelcredError(
                f"{show(self.grouping)} is missing in {name_rows(rows.index, codes < 0)}. Name the "
                "risk; any label that was not fitted gets the collective premium.",
                kind="bad_rows",
            )
        groups = np.append(self.risk_groups, -1)[match_priced_labels(self.risks, labels)][codes]
        return rows.index, *self.matrices(rows), groups

    def pricing_point(self, at: Mapping[str, Any] | None) -> dict[str, Any]:
        """Add the next period to the covariate values that the user gives."""
        if at is not None and not isinstance(at, Mapping):
            raise PanelcredError(
                f"{spelling.keyword('at')} must map columns to values, as in "
                f"{spelling.argument('at', {'quarter': 13})}.",
                setting="at",
            )
        for name, value in (at or {}).items():
            if name not in self.covariates or np.ndim(value):
                raise PanelcredError(
                    f"{spelling.keyword('at')} takes one value for any of the formula's "
                    f"covariates ({show_some(self.covariates) or 'it has none'}), not "
                    f"{show(name)}: {show(value)}.{suggest(name, set(self.covariates) - {name})}",
                    setting="at",
                )
        if self.time is None:
            return dict(at or {})
        return {self.time: self.next_period, **(at or {})}

    def risk_matrices(
        self, point: Mapping[str, Any], terms_of: Portfolio | None = None
    ) -> tuple[Floats, Floats]:
        """Return X and Z with a row for each risk, at `point` and otherwise at its own mix.

        A risk's mix is the weighted mean of its rows; with no rows, that of the portfolio.
        Z is this grouping's, or that of `terms_of`.
        """
        matrices = (terms_of or self).matrices
        if set(self.covariates) <= set(point):
            x, z = matrices(pd.DataFrame(dict(point), index=[0]))
            if self.fixed.is_sparse:
                x = x[np.zeros(len(self.risks), dtype=int)]
            else:
                x = x.T.repeat(len(self.risks), axis=1).T
            return x, z.T.repeat(len(self.risks), axis=1).T
        if isinstance(self.source, RowSums):
            designs = self.fixed, *self.random
            x, *parts = (self.source.means(one, point)[self.risk_groups] for one in designs)
            return x, join_matrices(parts)
        x, z = matrices(self._rows_at(point))
        return self._mixes(x), self._mixes(z)

    def risk_offsets(self, point: Mapping[str, Any]) -> Floats | float:
        """Return each risk's offset, at `point` and otherwise at its own mix."""
        if (design := self.fixed.offsets) is None:
            return self.fixed.constant_offset
        if set(design.levels) <= set(point):
            return float(self.fixed.offset(pd.DataFrame(dict(point), index=[0]))[0])
        if isinstance(self.source, RowSums):
            means = self.source.means(design, point)[self.risk_groups]
        else:
            means = self._mixes(design.matrix(self._rows_at(point)))
        return np.asarray(means.sum(axis=1) + self.fixed.constant_offset)

    def _mixes(self, matrix: Matrix) -> Matrix:
        weights, totals = self.observations.weights, self.group_weights
        if sparse.issparse(matrix):
            shares = (weights / totals[self.row_groups])[:, None]
            own = by_level([(shares, self.row_groups, self.n_groups)]).T @ matrix
            overall = sparse.csr_array((matrix.T @ weights / totals.sum())[None])
            return sparse.csr_array(sparse.vstack([own, overall]))[self.risk_groups]
        sums = np.zeros((self.n_groups + 1, matrix.shape[1]))
        for at, column in enumerate(matrix.T):
            sums[:-1, at] = self.group_sums(weights * column)
        sums[-1] = sums.sum(axis=0)
        sums /= np.append(totals, totals.sum())[:, None]
        return sums[self.risk_groups]

    def _rows_at(self, point: Mapping[str, Any]) -> pd.DataFrame:
        rows = self.observations.rows.copy(deep=False)
        for name, value in point.items():
            rows[name] = value
        return rows


def parse_credibility_formula(text: str) -> Formula:
    """Parse a formula that has random terms."""
    formula = parse_formula(text)
    if not formula.random:
        raise PanelcredError(
            f"The formula {show(text)} names no risks. Add a random term such as (1 | risk)."
        )
    return formula


def read_grouping(
    text: str,
    formula: Formula,
    weights: str | None,
    observations: Observations,
    fixed: Design,
    x: Floats,
    codes: Ints,
    risks: pd.Index,
) -> tuple[Portfolio, Rows]:
    """Read a formula whose random terms share one grouping. `codes` number each row's risk."""
    risk_groups, row_groups = np.arange(len(risks)), codes
    if len(observations.left_out):
        has_rows = np.bincount(codes[observations.used], minlength=len(risks)) > 0
        risk_groups = np.where(has_rows, has_rows.cumsum() - 1, -1)
        row_groups = risk_groups[codes[observations.used]]

    for term in formula.random:
        if fixed.has_terms(term.terms):
            fixed.refuse_large(x.shape[0], random_room(len(risks), x.shape[1], term.correlated))
    random, z = zip(
        *(
            (fixed, x)
            if fixed.has_terms(term.terms)
            else Design.learn(
                term.terms, observations.rows, random_room(len(risks), x.shape[1], term.correlated)
            )
            for term in formula.random
        ),
        strict=True,
    )
    refuse_empty_terms(text, random)
    portfolio = Portfolio(
        text, formula, weights, observations, fixed, random, risks, risk_groups, row_groups
    )
    y = fixed.net_of_offset(observations.response, observations.rows)
    return portfolio, Rows(y, x, join_matrices(z), observations.weights, row_groups)


def refuse_empty_terms(text: str, random: Sequence[Design]) -> None:
    """Refuse a random term with no columns."""
    if not all(design.names for design in random):
        raise PanelcredError(f"A random term of {show(text)} is empty. Write (1 | risk).")


def join_matrices(matrices: Sequence[Floats]) -> Floats:
    """Set matrices side by side, keeping each column contiguous."""
    dense = [as_dense(part) for part in matrices]
    return dense[0] if len(dense) == 1 else np.vstack([part.T for part in dense]).T
