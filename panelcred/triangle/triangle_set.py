"""Paid, incurred, counts and other triangles of the same claims, on one grid."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, show, show_some, suggest
from panelcred.core.export.saving import FilePath
from panelcred.core.notes import Note, kind_of
from panelcred.core.progress import watched
from panelcred.core.summary import Summary
from panelcred.core.warning_filters import confining
from panelcred.triangle import display, plots
from panelcred.triangle.diagnostics import diagnostic_ratios
from panelcred.triangle.drawing import segment_at
from panelcred.triangle.matching import have_same_exposure, widened
from panelcred.triangle.triangle import (
    DevGrain,
    OriginGrain,
    Triangle,
    each_term,
    regrouped,
    under_labels_of,
    view_of,
    with_arrays,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values = Mapping[str, Any] | Sequence[str]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TriangleSet:
    """Named triangles with the same segments, origins, development, valuation and exposure.

    Any names will do, and four have a meaning: the amounts ``paid`` and ``incurred``, and the
    claim counts ``reported`` and ``closed``. ``claims["paid"]`` is an ordinary :class:`Triangle`.
    A set never changes: each method returns a new one.

    Parameters
    ----------
    **triangles : Triangle
        All take the first's labels and order of segments. Exposure that one has is given to all.

    Examples
    --------
    >>> rows = pd.DataFrame({"year": [2022, 2022, 2023], "age": [12, 24, 12],
    ...                      "paid": [40, 90, 50], "incurred": [100, 120, 110]})
    >>> claims = TriangleSet.from_long(
    ...     rows, origin="year", dev="age", values=["paid", "incurred"], cumulative=True
    ... )
    >>> claims["incurred"].latest_diagonal().tolist()
    [120.0, 110.0]
    """

    _members: dict[str, Triangle]

    def __init__(self, /, *unnamed: object, **triangles: Triangle) -> None:
        if unnamed or not triangles or "" in triangles:
            raise PanelcredError(
                "A TriangleSet needs triangles by name, as in TriangleSet(paid=paid, "
                "incurred=incurred). Pass a dict of them as TriangleSet(**triangles)."
            )
        members = {
            name: replace(one, is_incurred=name == "incurred")
            for name, one in _on_one_grid(triangles).items()
        }
        object.__setattr__(self, "_members", members)

    @classmethod
    @watched
    @confining
    def from_long(
        cls,
        rows: pd.DataFrame,
        *,
        origin: Hashable,
        dev: Hashable,
        values: Values,
        cumulative: bool | Mapping[str, bool],
        **settings: Any,
    ) -> TriangleSet:
        """Read a table with a row for each cell, and a column for each triangle.

        Parameters
        ----------
        origin, dev : column names
        values : mapping of name to column, or list of columns
            A list names each triangle after its column.
        cumulative : bool, or mapping of name to bool
            Whether the values are running totals. A balance, such as case reserves, is one.
        **settings
            `by`, `exposure`, `as_at` and the others of :meth:`Triangle.from_long`.
        """
        columns = named_columns(values)
        views = cumulative_by_name(cumulative, columns)
        return from_columns(
            columns,
            lambda name: Triangle.from_long(
                rows,
                origin=origin,
                dev=dev,
                value=columns[name],
                cumulative=views[name],
                **settings,
            ),
        )

    @classmethod
    @watched
    @confining
    def from_transactions(
        cls,
        rows: pd.DataFrame,
        *,
        origin: Hashable,
        date: Hashable,
        values: Values,
        **settings: Any,
    ) -> TriangleSet:
        """Add up dated transactions, with a column of movements for each triangle.

        Parameters
        ----------
        origin, date : column names
        values : mapping of name to column, or list of columns
            Each column holds changes, not balances: a payment, a change in incurred, or 1 when a
            claim is reported or closed and -1 when it reopens. None counts the rows.
        **settings
            `by`, `exposure`, `as_at` and the others of :meth:`Triangle.from_transactions`.
        """
        columns = named_columns(values)
        return from_columns(
            columns,
            lambda name: Triangle.from_transactions(
                rows, origin=origin, date=date, value=columns[name], **settings
            ),
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the triangles."""
        return tuple(self._members)

    @property
    def origins(self) -> pd.Index:
        """The labels of the origins, oldest first."""
        return self._first.origins

    @property
    def devs(self) -> pd.Index:
        """The labels of the development periods."""
        return self._first.devs

    @property
    def segments(self) -> pd.Index:
        """The labels of the segments. Lone triangles have one, ``"total"``."""
        return self._first.segments

    @property
    def valuation(self) -> dt.date | int:
        """The valuation date, or the latest calendar period's number if origins name no dates."""
        return self._first.valuation

    @property
    def exposure(self) -> pd.Series | None:
        """The exposure of each origin, if given."""
        return self._first.exposure

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred or left out. A note that only some triangles have names them."""
        owners: dict[str, list[str]] = {}
        for name, member in self._members.items():
            for note in dict.fromkeys(member.notes):
                owners.setdefault(note, []).append(name)
        return tuple(
            note
            if len(names) == len(self) or kind_of(note) == "definition"
            else f"{', '.join(names)}: {note}"
            for note, names in owners.items()
        )

    def __getitem__(self, name: str) -> Triangle:
        """Return one of the triangles."""
        if name not in self:
            is_book = self._first.arrays.axes.segments is not None
            raise PanelcredError(
                f"The set has no triangle {show(name)}.{suggest(name, self)} It has "
                f"{show_some(self, 12)}.{' For segments, use select(...).' * is_book}",
                kind="no_member",
            )
        return self._members[name]

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    def assign(self, /, **triangles: Triangle) -> TriangleSet:
        """Add or replace triangles, as in ``assign(incurred=claims["paid"] + claims["case"])``."""
        return TriangleSet(**{**self._members, **triangles})

    def as_at(self, valuation: object) -> TriangleSet:
        """Return what was known at the end of an earlier year, shorter period or date."""
        return self._each(lambda one: one.as_at(valuation))

    def select(self, which: Any = None, /, **levels: Any) -> TriangleSet:
        """Keep some segments, as :meth:`Triangle.select` does."""
        return self._each(lambda one: one.select(which, **levels))

    def sum(self, by: Hashable | Sequence[Hashable] | None = None) -> TriangleSet:
        """Add up segments, as :meth:`Triangle.sum` does.

        If one triangle lacks an origin for which another has amounts, its sum is missing.
        """
        return self._regrouped(lambda one: one.sum(by))

    def coarsen(
        self,
        origin_grain: OriginGrain | None = None,
        dev_grain: DevGrain | None = None,
        *,
        year_end: int | None = None,
    ) -> TriangleSet:
        """Return the set in longer periods, as :meth:`Triangle.coarsen` does."""
        return self._regrouped(lambda one: one.coarsen(origin_grain, dev_grain, year_end=year_end))

    def with_exposure(self, exposure: Any) -> TriangleSet:
        """Attach exposure to every triangle, as :meth:`Triangle.with_exposure` does."""
        return self._each(lambda one: one.with_exposure(exposure))

    def diagnostics(self) -> TriangleSet:
        """Return the ratios that the set allows, as a set to show, plot, sum or write.

        They are ``paid_to_incurred``; ``closure_rate``, closed over reported; ``average_case``,
        the case reserve of an open claim; and ``average_paid``, paid over closed.
        """
        return TriangleSet(**diagnostic_ratios(self._members))

    def latest_diagonal(self) -> pd.DataFrame:
        """Return each origin's last known cumulative values, with a column for each triangle."""
        return pd.DataFrame({name: one.latest_diagonal() for name, one in self._members.items()})

    @watched
    @confining
    def to_frame(self) -> pd.DataFrame:
        """Return the wide tables side by side, with columns by name and development."""
        return pd.concat({name: one.to_frame() for name, one in self._members.items()}, axis=1)

    def to_long(self) -> pd.DataFrame:
        """Return a row for each cell up to the valuation, as :meth:`from_long` reads it."""
        arrays = self._first.arrays
        columns = {name: one.to_numpy() for name, one in self._members.items()}
        if arrays.exposure is not None:
            columns.setdefault("exposure", arrays.exposure[..., None])
        kept = np.broadcast_to(arrays.grid.observed, arrays.shape)
        return arrays.axes.by_cell(columns, kept).reset_index(allow_duplicates=True)

    @watched
    @confining
    def to_excel(self, path: FilePath) -> None:
        """Write a workbook: a sheet of facts and notes, one for each triangle, and any exposure."""
        views = self._views
        tables = {f"{name}, {views[name].basis}": self[name].to_frame() for name in self}
        if self.exposure is not None:
            tables["Exposure"] = self.exposure.to_frame()
        notes = [max((view.empty_cells for view in views.values()), key=len), *self.notes]
        facts = self._first.arrays.grid.describe()
        Summary("Set of triangles", facts, tables, notes, alike=list(self.devs)).to_excel(path)

    @watched
    @confining
    def to_html(self, path: FilePath) -> None:
        """Write one self-contained web page of the facts, notes, cells and plots."""
        display.write_html(self._views, self.notes, self.plot, path)

    @watched
    @confining
    def plot(self, *, segment: Hashable = None) -> Figure:
        """Draw a panel for each triangle, in which origins are compared at the same age."""
        axes = self._first.arrays.axes
        cells = {
            name + ", incremental" * (not view.is_cumulative): view.cells
            for name, view in self._views.items()
        }
        return plots.by_origin(cells, axes, segment_at(axes, segment))

    def __repr__(self) -> str:
        return display.as_text(self._views, self.notes)

    def _repr_html_(self) -> str:
        return display.as_html(self._views, self.notes)

    @property
    def _views(self) -> display.Views:
        return {name: view_of(one) for name, one in self._members.items()}

    @property
    def _first(self) -> Triangle:
        return next(iter(self._members.values()))

    def _each(self, change: Callable[[Triangle], Triangle]) -> TriangleSet:
        return TriangleSet(**{name: change(one) for name, one in self._members.items()})

    def _regrouped(self, add_up: Callable[[Triangle], Triangle]) -> TriangleSet:
        sums = regrouped(list(self._members.values()), add_up)
        if exposures := [one.arrays.exposure for one in sums if one.arrays.exposure is not None]:
            # They differ only where one is missing, for want of an origin's exposure.
            sums = [_exposed(one, np.max(exposures, axis=0)) for one in sums]
        return TriangleSet(**dict(zip(self, sums, strict=True)))


def paid_or_first(claims: TriangleSet) -> str:
    """Name the triangle that stands for a set."""
    return "paid" if "paid" in claims else claims.names[0]


def named_columns(values: object) -> dict[str, Any]:
    """Give the column of each triangle's name."""
    if isinstance(values, Mapping):
        pairs = list(values.items())
    else:
        listed: Any = values if pd.api.types.is_list_like(values) else [values]
        pairs = [(column, column) for column in listed]
    if not pairs or not all(isinstance(name, str) for name, _ in pairs):
        raise PanelcredError(
            "values must give each triangle a name and a column, as in "
            f"values={{'paid': 'paid_loss', 'incurred': 'incurred_loss'}}, not {show(values)}.",
            setting="values",
        )
    return dict(pairs)


def cumulative_by_name(cumulative: Any, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Say for each triangle whether its values are running totals."""
    if not isinstance(cumulative, Mapping):
        return dict.fromkeys(columns, cumulative)
    if set(cumulative) != set(columns):
        raise PanelcredError(
            f"cumulative names {show_some(cumulative)}, but values names {show_some(columns)}. "
            "Give True or False for each triangle, or one for all.",
            setting="cumulative",
        )
    return dict(cumulative)


def from_columns(names: Mapping[str, Any], build: Callable[[str], Triangle]) -> TriangleSet:
    """Build a triangle from each column of one table, and say which one an error is about."""
    built = {}
    for name in names:
        try:
            built[name] = build(name)
        except PanelcredError as error:
            raise PanelcredError(
                f"{show(name)} cannot be built. {error}",
                kind=error.kind,
                setting=error.setting,
                remedies=error.remedies,
            ) from None
    wide = widened([one.arrays for one in built.values()])
    for (name, one), arrays in zip(built.items(), wide, strict=True):
        notes = one.notes
        if one.arrays.grid.observed.sum() < arrays.grid.observed.sum():
            text = (
                f"The values end at development {one.devs[-1]} and valuation {one.valuation}, "
                "before the table does. Later cells are missing."
            )
            notes += (Note(text, kind="stops_short"),)
        built[name] = replace(one, arrays=arrays, notes=notes)
    return TriangleSet(**built)


def _on_one_grid(triangles: Mapping[str, Triangle]) -> dict[str, Triangle]:
    members: dict[str, Triangle] = {}
    for name, one in triangles.items():
        if not isinstance(one, Triangle):
            raise PanelcredError(
                f"{show(name)} must be a Triangle, not {type(one).__name__}. Build one with "
                "Triangle.from_wide, or the whole set with TriangleSet.from_long."
            )
        lead, first = next(iter(triangles.items()))
        members[name] = under_labels_of(first, one, (show(lead), show(name)))
    return _sharing_exposure(members)


def _sharing_exposure(members: dict[str, Triangle]) -> dict[str, Triangle]:
    exposed = {name: one for name, one in members.items() if one.arrays.exposure is not None}
    if not exposed:
        return members
    lead, first = next(iter(exposed.items()))
    for name, one in members.items():
        if name not in exposed:
            cleared = each_term(one, lambda term: term.with_exposure(None))
            members[name] = _exposed(cleared, first.arrays.exposure)
        elif not have_same_exposure(first.arrays, one.arrays):
            raise PanelcredError(
                f"{show(lead)} and {show(name)} have different exposures, and a set has one. "
                "Remove either with with_exposure(None).",
                setting="exposure",
            )
    return members


def _exposed(triangle: Triangle, exposure: Floats | None) -> Triangle:
    return each_term(triangle, lambda term: with_arrays(term, exposure=exposure))
