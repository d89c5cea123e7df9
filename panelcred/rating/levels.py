"""The levels of a grouping that has credibility, whichever method fits it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from panelcred.core.arrays import Floats, Ints, sum_by
from panelcred.core.columns import encode_labels, match_priced_labels, name_rows
from panelcred.core.errors import PanelcredError, show
from panelcred.rating.data import Experience


@dataclass(frozen=True, eq=False)
class Levels:
    """A grouping's labels. Those that have fitted rows are numbered as groups.

    Attributes
    ----------
    labels : Index
        Every level that the table names, in the user's order.
    label_groups, row_groups : ndarray of int
        The group of each label (-1 if none of its rows is fitted), and of each fitted row.
    """

    columns: tuple[str, ...]
    labels: pd.Index
    label_groups: Ints
    row_groups: Ints
    n_groups: int

    @classmethod
    def read(cls, experience: Experience, columns: tuple[str, ...]) -> Self:
        """Read the grouping by some columns, which must have two levels or more."""
        seen = experience.observations
        codes, labels = encode_labels(seen.table, columns)
        has_rows = np.bincount(codes[seen.used], minlength=len(labels)) > 0
        groups = np.where(has_rows, has_rows.cumsum() - 1, -1)
        levels = cls(columns, labels, groups, groups[codes[seen.used]], int(has_rows.sum()))
        if levels.n_groups < 2:
            raise PanelcredError(
                f"Only one level of {show(levels.name)} has rows to fit, but a between variance "
                "needs two. Remove the credibility term."
            )
        return levels

    @property
    def name(self) -> str:
        """The grouping, as the formula writes it."""
        return ":".join(self.columns)

    def groups_of(self, rows: pd.DataFrame) -> Ints:
        """Find each row's group, or give -1 for a level that is new."""
        codes, labels = encode_labels(rows, self.columns)
        if (codes < 0).any():
            raise PanelcredError(
                f"{show(self.name)} is missing in {name_rows(rows.index, codes < 0)}. Name the "
                "level; any label that was not fitted gets the relativity 1."
            )
        return np.append(self.label_groups, -1)[match_priced_labels(self.labels, labels)][codes]

    def sums(self, values: Floats) -> Floats:
        """Sum a value of the fitted rows by group."""
        return sum_by(self.row_groups, values, self.n_groups)

    def parents_in(self, other: "Levels") -> Ints | None:
        """Return each group's group in another grouping, or None unless it is nested in that."""
        parents = np.empty(self.n_groups, dtype=np.intp)
        parents[self.row_groups] = other.row_groups
        return parents if (parents[self.row_groups] == other.row_groups).all() else None

    def table(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """Give each label its row, from columns that end with the value for a new level."""
        table = {name: values[self.label_groups] for name, values in columns.items()}
        return pd.DataFrame(table, index=self.labels.copy())

    def refuse_if_fixed(self, experience: Experience) -> None:
        """Refuse levels that the fixed terms already tell apart."""
        if self.n_groups > experience.x.shape[1]:
            return
        weights = sparse.csr_array((experience.weights, (self.row_groups, experience.cells)))
        totals, sums = weights.sum(axis=1), weights @ (experience.x @ experience.basis)
        if ((sums**2).sum(axis=1) / (totals * totals.sum()) > 1 - 1e-9).all():
            raise PanelcredError(
                f"The fixed terms already give each level of {show(self.name)} its own rate, so "
                "nothing is left for credibility. Remove those terms, or the credibility term."
            )
