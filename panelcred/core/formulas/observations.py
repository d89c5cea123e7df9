"""The rows of a table that a model can use, and an account of those that it cannot."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress
from typing import NoReturn

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide, triangular_factor
from panelcred.core.columns import (
    as_numbers,
    as_weights,
    holds_numbers,
    left_out_of_file,
    name_rows,
    take_columns,
)
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.formulas.aliasing import COLLINEAR
from panelcred.core.formulas.design import Design
from panelcred.core.formulas.parsing import Formula
from panelcred.core.formulas.size import Room
from panelcred.core.formulas.terms import columns_read, compares_labels, factor_codes
from panelcred.core.formulas.translation import logical_words


@dataclass(frozen=True, eq=False)
class Observations:
    """The usable rows of a table.

    Attributes
    ----------
    table : DataFrame
        The columns that the model reads, in all rows.
    used : ndarray of bool
        Which rows of `table` are fitted.
    rows : DataFrame
        Those rows.
    response, weights : ndarray
        Their response and weight.
    left_out : Series
        Why each other row is not, under its label.
    file_notes : tuple of str
        What was left out when the table was read from a file.
    """

    table: pd.DataFrame
    used: Bools
    rows: pd.DataFrame
    response: Floats
    weights: Floats
    left_out: pd.Series
    file_notes: tuple[str, ...] = ()

    @property
    def n_fitted(self) -> int:
        """The number of fitted rows."""
        return len(self.rows)

    def learn_fixed(self, terms: str, room: Room) -> tuple[Design, Floats]:
        """Learn a model's fixed part from the fitted rows, which are a copy if any is left out."""
        copies = room.copies_of_data + (self.rows is not self.table)
        return Design.learn_fixed(terms, self.rows, replace(room, copies_of_data=copies))

    def describe(self) -> str:
        """Count the rows, for a summary's facts."""
        return describe_rows(self.n_fitted, len(self.left_out))

    def notes(self) -> list[str]:
        """Name the rows left out, a sentence for each reason."""
        return list(self.file_notes) + [
            left_out_note(len(rows), reason, rows.index)
            for reason, rows in self.left_out.groupby(self.left_out.to_numpy(), sort=False)
        ]


def describe_rows(n_fitted: int, n_left_out: int) -> str:
    """Count the rows, for a summary's facts."""
    return f"{n_fitted:,} fitted, {n_left_out:,} left out"


def left_out_note(number: int, reason: str, first: pd.Index) -> str:
    """Name the first rows that were left out for one reason."""
    return f"{count(number, 'row')} left out because {reason}: {show_some(first)}."


def read_observations(
    data: object, formula: Formula, weights: str | None, also: Iterable[str] = ()
) -> Observations:
    """Check a table against a formula, leaving out rows with no weight or a missing value.

    `also` names further columns that every fitted row needs.
    """
    table = take_columns(data, columns_needed(formula, weights, also))
    _refuse_hidden_columns(formula, getattr(data, "columns", ()))
    observations = split_usable(table, formula, weights)
    if observations.rows.empty:
        refuse_no_rows(observations.left_out.unique())
    return replace(observations, file_notes=left_out_of_file(data))


def _refuse_hidden_columns(formula: Formula, columns: Iterable[Hashable]) -> None:
    parts = f"I({formula.response})", formula.fixed, *(term.terms for term in formula.random)
    for code in (code for part in parts for code in factor_codes(part)):
        for word in logical_words(code).intersection(columns):
            raise PanelcredError(
                f"In {show(code)}, {word} could be R's constant or the column of that name. Write "
                f"{word.title()} for the constant, or `{word}` for the column."
            )


def refuse_no_rows(reasons: Iterable[str]) -> NoReturn:
    """Say why no row is left."""
    why = "; ".join(reasons) or "the table is empty"
    raise PanelcredError(f"No row can be fitted: {why}. Check the data and column names.")


def columns_needed(formula: Formula, weights: str | None, also: Iterable[str] = ()) -> list[str]:
    """List the columns that a model reads."""
    if not isinstance(weights, Hashable):
        raise PanelcredError(
            f"{spelling.keyword('weights')} must be the name of a column, not a "
            f"{type(weights).__name__}. Put the weights in the data, and name that column.",
            setting="weights",
        )
    in_response = list(columns_read(f"I({formula.response})"))
    if not in_response:
        raise PanelcredError(f"The response {show(formula.response)} must be made of columns.")
    names = [*in_response, *columns_read(formula.fixed), *also]
    for term in formula.random:
        names += [*columns_read(term.terms), *term.grouping]
    return list(dict.fromkeys(names if weights is None else [weights, *names]))


def split_usable(table: pd.DataFrame, formula: Formula, weights: str | None) -> Observations:
    """Split a table of the needed columns into usable rows, perhaps none, and the others."""
    exposure = np.ones(len(table)) if weights is None else as_weights(table[weights])
    faults = {f"{show(weights)} is zero": exposure == 0}
    faults |= {f"{show(name)} is missing": pd.isna(table[name].array) for name in table}
    used, left_out = _set_aside(table.index, faults)
    rows = table
    if len(left_out):
        rows, exposure = table[used], exposure[used]
    response = _response(formula.response, rows) if len(rows) else np.zeros(0)
    return Observations(table, used, rows, response, exposure, left_out)


def _set_aside(index: pd.Index, faults: dict[str, Bools]) -> tuple[Bools, pd.Series]:
    """Mark the rows with no fault, and give each other row its first fault."""
    faulty = reduce(np.logical_or, faults.values())
    at = np.flatnonzero(faulty)
    first = np.argmax([marked[at] for marked in faults.values()], axis=0)
    reasons = np.array(list(faults), dtype=object)[first]
    return ~faulty, pd.Series(reasons, index=index[at], name="reason", dtype=object)


def _response(text: str, rows: pd.DataFrame) -> Floats:
    if text.strip("`") in columns_read(f"I({text})"):
        values = as_numbers(rows[text.strip("`")])
        if (infinite := np.isinf(values)).any():
            raise PanelcredError(
                f"The response {show(text)} is infinite in {name_rows(rows.index, infinite)}. If "
                "it was divided by zero exposure, give the exposure as weights; else drop the "
                "rows.",
                kind="bad_rows",
            )
        return values
    design, matrix = Design.learn(f"0 + I({text})", response_columns(text, rows))
    (factor,) = design.info.factor_infos.values()
    if matrix.shape[1] != (1 if factor.categories is None else 2):
        raise PanelcredError(
            f"The response {show(text)} must give one number or condition for each row. Compute "
            "the column first."
        )
    # patsy gives a condition such as `claims > 0` two columns, the one for True last.
    return matrix[:, -1]


def response_columns(text: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Read a response's columns as numbers, but for text that it compares with labels."""
    has_labels = compares_labels(f"I({text})")
    columns = {
        name: column if has_labels and not holds_numbers(column) else as_numbers(column)
        for name, column in take_columns(rows, columns_read(f"I({text})")).items()
    }
    return pd.DataFrame(columns, index=rows.index)


def refuse_collinear(matrix: Floats, names: Sequence[str], part: str = "fixed") -> None:
    """Refuse the first column that is a combination of those before it.

    `matrix` may be the design matrix, or any smaller one with the same cross-products.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    triangle = triangular_factor(divide(matrix, lengths, 0.0))
    for column, name in enumerate(names):
        if triangle[column, column] > COLLINEAR:
            continue
        if lengths[column] == 0:
            cause = "is zero in every fitted row"
        else:
            shares = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
            others = compress(names, abs(shares) > 1e-8 * abs(shares).max())
            cause = f"is collinear with {show_some(others)}"
        raise PanelcredError(
            f"The {part} term {show(name)} {cause}, so its effect cannot be estimated. "
            "Remove it from the formula."
        )
