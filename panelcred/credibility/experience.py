"""Each risk's total experience, and the base of Bayesian and limited-fluctuation results."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide, sum_by
from panelcred.core.columns import (
    as_frame,
    encode_labels,
    match_priced_labels,
    name_rows,
    take_columns,
)
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.formulas.observations import Observations, read_observations
from panelcred.core.formulas.parsing import Formula, quote
from panelcred.core.storage.provenance import data_hash
from panelcred.credibility.account import Account, Parameter, Scope


@dataclass(frozen=True, eq=False)
class Experience:
    """The rows of a table by risk.

    Attributes
    ----------
    risks : Index
        Every risk that the table names, in the user's order; ``"all"`` if `risk` is None.
    codes : ndarray of int
        The place in `risks` of every row, fitted or not.
    """

    response: str
    risk: str | None
    weights: str | None
    observations: Observations
    risks: pd.Index
    codes: Ints

    def sums(self, values: Floats) -> Floats:
        """Sum a value of the fitted rows by risk."""
        return sum_by(self.codes[self.observations.used], values, len(self.risks))

    @property
    def weight(self) -> Floats:
        """Each risk's exposure."""
        return self.sums(self.observations.weights)

    @property
    def total(self) -> Floats:
        """Each risk's sum of response times weight."""
        return self.sums(self.observations.weights * self.observations.response)

    @property
    def own(self) -> Floats:
        """Each risk's weighted mean."""
        return divide(self.total, self.weight)

    @property
    def digest(self) -> str:
        """A hash of the fitted rows."""
        seen = self.observations
        return data_hash(seen.rows, seen.response, seen.weights)

    def locate(self, data: pd.DataFrame | None) -> tuple[pd.Index, Ints]:
        """Return the labels and risks of rows to predict; a new risk is -1."""
        frame = self.observations.rows if data is None else as_frame(data)
        if self.risk is None:
            return frame.index.copy(), np.zeros(len(frame), dtype=int)
        rows = take_columns(frame, [self.risk])
        codes, labels = encode_labels(rows, [self.risk])
        if (codes < 0).any():
            raise PanelcredError(
                f"{show(self.risk)} is missing in {name_rows(rows.index, codes < 0)}. Name the "
                "risk; any label that was not fitted gets the collective premium.",
                kind="bad_rows",
            )
        return rows.index, match_priced_labels(self.risks, labels)[codes]

    def facts(self) -> dict[str, str]:
        """Say what was fitted."""
        return {
            "Response": self.response,
            "Weights": "none" if self.weights is None else self.weights,
            "Rows": self.observations.describe(),
        }

    def notes(self) -> list[str]:
        """Name the rows left out, and the risks that have no others."""
        notes = self.observations.notes()
        if len(empty := self.risks[self.weight == 0]):
            notes.append(
                f"No fitted rows, and so the collective premium, for {count(len(empty), 'risk')}: "
                f"{show_some(empty)}."
            )
        return notes

    def refuse_outside(self, lowest: float, highest: float, what: str) -> None:
        """Refuse a response outside the range of `what`, such as "a proportion"."""
        values, index = self.observations.response, self.observations.rows.index
        if (low := values < lowest).any():
            raise PanelcredError(
                f"The response {show(self.response)} is below {lowest:g} in "
                f"{name_rows(index, low)}, which {what} cannot be. Correct or drop those rows.",
                kind="bad_rows",
            )
        if (high := values > highest).any():
            raise PanelcredError(
                f"The response {show(self.response)} is above {highest:g} in "
                f"{name_rows(index, high)}, which {what} cannot be. {self._per_unit()}",
                kind="bad_rows",
            )

    def check_counts(self) -> list[str]:
        """Refuse, or remark on, a response that looks like a count and not a count per unit."""
        values, weights = self.observations.response, self.observations.weights
        index, fractional = self.observations.rows.index, ~_is_whole(values * weights)
        if self.response in self.observations.rows and _is_whole(values).all():
            if fractional.any():
                raise PanelcredError(
                    f"The response {show(self.response)} looks like a count: it is whole in every "
                    f"row, but times its weight it is not, in "
                    f"{name_rows(index, fractional)}. {self._per_unit()} If it is a "
                    f"rate already, write {show('1 * ' + quote(self.response))}.",
                    kind="bad_rows",
                )
            if (weights[values > 0] != 1).any():
                whole = f"The response {show(self.response)} is whole in every row, like a count."
                return [f"{whole} {self._per_unit()}"]
        if not fractional.any():
            return []
        return [
            (
                f"Response times weight is not a whole number of claims in "
                f"{name_rows(index, fractional)}. It is used as it stands."
            )
        ]

    def _per_unit(self) -> str:
        weights = self.weights or "exposure"
        ratio = f"{quote(self.response)} / {quote(weights)}"
        return (
            f"The response is read per unit of weight; for totals, write {show(ratio)} with "
            f"weights={show(weights)}."
        )


def _is_whole(values: Floats) -> Any:
    return np.isclose(values, values.round(), rtol=1e-9, atol=1e-9)


def check_names(response: object, **columns: object) -> None:
    """Refuse a response, or an optional column, that is not named by text."""
    given = {setting: name for setting, name in columns.items() if name is not None}
    for setting, name in {"response": response, **given}.items():
        if not isinstance(name, str) or not name:
            raise PanelcredError(
                f"{setting}= must name a column, but is an empty text or a {type(name).__name__}. "
                "Put the values in the data, and name that column."
            )


def read_experience(
    data: object, response: str, risk: str | None, weights: str | None, also: str | None
) -> Experience:
    """Check a table. The response is a column if there is one so named, and else an expression."""
    frame = as_frame(data)
    is_column = response in frame.columns or response in frame.index.names
    formula = Formula(quote(response) if is_column else response, "1", ())
    observations = read_observations(
        frame, formula, weights, [name for name in (risk, also) if name]
    )
    if risk is None:
        codes, risks = np.zeros(len(frame), dtype=int), pd.Index(["all"], name="risk")
    else:
        codes, risks = encode_labels(observations.table, [risk])
    return Experience(response, risk, weights, observations, risks, codes)


@dataclass(frozen=True, eq=False, repr=False)
class ExperienceResult(Result):
    """Premiums that rest on each risk's totals, and compare with any other credibility fit."""

    _experience: Experience
    _premiums: pd.DataFrame

    @property
    def required_columns(self) -> dict[str, pd.Index | None]:
        """The column that ``predict`` reads, if there is one, with its fitted labels."""
        experience = self._experience
        return {} if experience.risk is None else {experience.risk: experience.risks.copy()}

    @property
    def left_out(self) -> pd.Series:
        """The reason for each row that was not fitted, under its label."""
        return self._experience.observations.left_out.copy()

    @abstractmethod
    def _parameters(self) -> Mapping[Parameter, float]: ...

    @abstractmethod
    def _account(self) -> Account: ...


def experience_of(fit: ExperienceResult) -> Experience:
    """Give the package's own code the totals behind a result."""
    return fit._experience


@dataclass(frozen=True, eq=False)
class ComparedTotals:
    """An :class:`ExperienceResult` as a comparison reads it."""

    fit: ExperienceResult

    def scope(self) -> Scope:
        """Say what is priced."""
        experience = experience_of(self.fit)
        return Scope(experience.risk or "all rows as one risk", experience.risks)

    def parameters(self) -> Mapping[Parameter, float]:
        """Return the structural parameters."""
        return self.fit._parameters()

    def account(self, at: Mapping[str, Any] | None) -> Account:
        """Say what was fitted, and what a reader must know about it."""
        return self.fit._account()

    def premiums(self, at: Mapping[str, Any] | None) -> pd.DataFrame:
        """Return the premium table, which depends on no covariate."""
        if at is not None and (not isinstance(at, Mapping) or at):
            raise PanelcredError(
                f"at={show(at)} does not name a covariate of any compared fit. Map covariates to "
                "values, or leave it out."
            )
        return self.fit.to_frame()
