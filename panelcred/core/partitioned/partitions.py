"""Passes over the partitions of a Dask DataFrame, which return only small summaries of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from panelcred.core import internals
from panelcred.core.arrays import Ints
from panelcred.core.columns import encode_labels, take_columns
from panelcred.core.errors import PanelcredError
from panelcred.core.progress import Progress, tick
from panelcred.core.warning_filters import confined, confining, silenced

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Partitions:
    """Some columns of a Dask DataFrame.

    Attributes
    ----------
    names : list
        The columns.
    empty : DataFrame
        The same columns, with no rows.
    """

    names: list[Hashable]
    empty: pd.DataFrame
    _parts: list[Any]

    @classmethod
    def of(cls, data: Any, names: Sequence[Hashable]) -> Partitions:
        """Check that the columns exist, and arrange to read no others."""
        from dask.dataframe.utils import make_meta

        empty = take_columns(make_meta(data), names)
        try:
            needed = internals.push_down_selections(data[[n for n in names if n in data.columns]])
        except ValueError:  # Dask 2026.11 cannot select columns after categorize()
            needed = internals.push_down_selections(data)
        return cls(list(names), empty, needed.to_delayed(optimize_graph=False))

    def __len__(self) -> int:
        return len(self._parts)

    def fold(
        self, read: Callable[[pd.DataFrame], T | None], merge: Callable[[T, T], T]
    ) -> T | None:
        """Read each partition that has rows, and merge neighbours in order until one is left.

        `read` may give None, for nothing to merge. If partitions are refused, the first one's
        error is raised, whichever worker finished first.
        """
        import dask

        reading = dask.delayed(partial(_read, read, self.names), name="panelcred-read", pure=False)
        merging = dask.delayed(partial(_merge, merge), name="panelcred-merge", pure=False)
        tasks = [reading(part, number) for number, part in enumerate(self._parts)]
        while len(tasks) > 1:
            pairs = [tasks[at : at + 2] for at in range(0, len(tasks), 2)]
            tasks = [merging(*pair) if len(pair) == 2 else pair[0] for pair in pairs]
        # Dask's threads inherit both blocks. Other processes count no steps, so there is no total.
        with confined(), Progress(f"Reading {len(self):,} partitions"):
            found: T | PanelcredError | None = tasks[0].compute()
        if isinstance(found, PanelcredError):
            raise found
        return found


@confining
def _read(
    read: Callable[[pd.DataFrame], T], names: list[Hashable], part: pd.DataFrame, number: int
) -> T | PanelcredError | None:
    """Read a partition. An error is returned, since a worker logs a raised one as a crash."""
    tick()
    try:
        return read(take_columns(part, names)) if len(part) else None
    except PanelcredError as error:
        return PanelcredError(
            f"In partition {number}: {error}", kind=error.kind, setting=error.setting
        )


@confining
def _merge(merge: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    if isinstance(first, PanelcredError) or second is None:
        return first
    if isinstance(second, PanelcredError) or first is None:
        return second
    try:
        return merge(first, second)
    except PanelcredError as error:
        return error


def stack(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Put one partition's rows under another's, keeping categoricals whose categories differ."""
    if not len(first) or not len(second):
        return first if len(first) else second
    first, second = first.copy(deep=False), second.copy(deep=False)
    for name in first:
        if all(isinstance(one[name].dtype, pd.CategoricalDtype) for one in (first, second)):
            known = _all_categories(first[name].cat.categories, second[name].cat.categories)
            for one in (first, second):
                one[name] = one[name].cat.set_categories(known, ordered=False)
    return pd.concat([first, second])


def _all_categories(first: pd.Index, second: pd.Index) -> pd.Index:
    """Keep sorted categories sorted, so that the base level does not depend on the partitions."""
    if first.equals(second):
        return first
    if first.is_monotonic_increasing and second.is_monotonic_increasing:
        with silenced():  # of labels that cannot be sorted together
            return first.union(second)
    return second if first.isin(second).all() else first.append(second).unique()


def labels_of(columns: pd.DataFrame, codes: Ints) -> pd.DataFrame:
    """Keep a row for each code of `encode_labels`, so that the labels keep their dtypes."""
    rows = np.empty(codes.max(initial=-1) + 2, dtype=int)  # the last takes the missing labels
    rows[codes] = np.arange(len(codes))
    return columns.iloc[rows[:-1]].reset_index(drop=True)


def merge_labels(first: pd.DataFrame, second: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Join two tables of distinct labels, and find the rows of both in the joint one."""
    both = stack(first, second)
    codes = encode_labels(both, list(both.columns))[0]
    return codes, labels_of(both, codes)
