"""A loss triangle, or a book of them on one calendar."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide
from panelcred.core.columns import as_names, left_out_of_file
from panelcred.core.errors import PanelcredError, show
from panelcred.core.export.saving import FilePath
from panelcred.core.notes import Note, without
from panelcred.core.periods import GRAINS, check_year_end, read_grain
from panelcred.core.progress import watched
from panelcred.core.summary import Summary
from panelcred.core.warning_filters import confining
from panelcred.triangle import arithmetic, display, regrouping
from panelcred.triangle.alignment import find_segment, is_in_order, select_segments, spread
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.axes import Axes
from panelcred.triangle.building import tables as building
from panelcred.triangle.building import transactions
from panelcred.triangle.building.screening import notes_on_full_square
from panelcred.triangle.building.tables import Layout, Parts
from panelcred.triangle.matching import Names, matched

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OriginGrain = Literal["year", "half-year", "quarter", "month"]
DevGrain = Literal["year", "half-year", "quarter", "month"]
DevUnit = Literal["lag", "months", "valuation"]


@dataclass(frozen=True, eq=False, repr=False)
class Triangle:
    """Amounts by origin and development, for one segment or a book of many.

    Make one with :meth:`from_wide`, :meth:`from_long` or :meth:`from_transactions`. A triangle
    never changes: each method returns a new one. A cell is a value, which may be zero; or missing;
    or later than the valuation.

    Triangles on one grid add and subtract, and divide into a triangle of ratios. ``*`` and ``/``
    also take a number, or figures by origin as :meth:`with_exposure` does. Dividing by
    :attr:`exposure` gives ratios too.

    Attributes
    ----------
    arrays : TriangleArrays
        The cells as read-only arrays, for writing a method of your own.
    notes : tuple of str
        What was inferred or left out in building it. Every fit repeats them.
    is_cumulative : bool
        Whether it shows running totals.
    is_incurred : bool
        Whether it came from a :class:`TriangleSet` as ``incurred``. A fit to it has no cash flows.

    Examples
    --------
    >>> table = pd.DataFrame({12: [100, 110], 24: [150, None]}, index=[2022, 2023])
    >>> Triangle.from_wide(table, cumulative=True).incremental().to_frame()
    dev        12    24
    origin
    2022    100.0  50.0
    2023    110.0   NaN
    """

    arrays: TriangleArrays
    notes: tuple[str, ...] = ()
    is_cumulative: bool = True
    is_incurred: bool = field(default=False, kw_only=True)

    @classmethod
    @watched
    @confining
    def from_wide(
        cls,
        frame: pd.DataFrame,
        *,
        cumulative: bool,
        exposure: Any = None,
        as_at: object = None,
        dev_unit: DevUnit | None = None,
        origin_grain: OriginGrain | None = None,
        dev_grain: DevGrain | None = None,
        first_lag: Literal[0, 1] | None = None,
        year_end: int = 12,
        transpose: bool | None = None,
        blank: Literal["zero", "missing"] | None = None,
    ) -> Triangle:
        """Read a table with origins down its index and development across.

        Totals, averages, factors and premium around the triangle are left out, with a note.

        Parameters
        ----------
        frame : DataFrame
            Origins are years, numbers, ``"2021H2"``, ``"2021Q3"``, ``"2021-07"``, ranges of dates,
            or the first or last months or days of periods. Levels of the index before the last
            name segments.
        cumulative : bool
            Whether the values are running totals.
        exposure : optional
            As in :meth:`with_exposure`.
        as_at : optional
            The valuation; later cells are left out. By default, that of the latest value.
        dev_unit : {"lag", "months", "valuation"}, optional
            What the headers are. By default, dates and years are valuations, numbers from 0 or 1
            are lags, and numbers such as 12, 24 or 3, 6 are ages in months.
        origin_grain, dev_grain : {"year", "half-year", "quarter", "month"}, optional
            The length of a period. By default, what the labels and their spacing show.
        first_lag : {0, 1}, optional
            The lag of the origin period itself. By default, 0 if that lag appears. With
            ``dev_unit="months"``, 0 says that ages run 0, 12, 24 in place of 12, 24, 36.
        year_end : int
            The last month of the year. A year is named for the one in which it ends.
        transpose : bool, optional
            Whether the origins run across, and development down. By default, what the labels and
            the shape show.
        blank : {"zero", "missing"}, optional
            What an empty increment up to the diagonal is. By default, zero if the table's totals
            add up without it, and otherwise missing.
        """
        layout = Layout(
            dev_unit, origin_grain, dev_grain, first_lag, year_end, as_at, cumulative, transpose,
            blank,
        )  # fmt: skip
        table = building.arrange_wide(frame, layout)
        triangle, frame = cls._of(building.read_wide(table, layout), cumulative, frame), table.frame
        triangle = triangle._noting_full_square(as_at)
        if is_in_order(exposure):
            building.refuse_rows_out_of_order(frame, triangle.arrays.grid)
            if as_at is not None and frame.index.nlevels == 1 and len(exposure) == len(frame):
                exposure = pd.Series(list(exposure), frame.index)
        return triangle.with_exposure(exposure)

    @classmethod
    @watched
    @confining
    def from_long(
        cls,
        rows: pd.DataFrame,
        *,
        origin: Hashable,
        dev: Hashable,
        value: Hashable,
        cumulative: bool,
        by: Hashable | Sequence[Hashable] | None = None,
        exposure: Hashable | None = None,
        as_at: object = None,
        dev_unit: DevUnit | None = None,
        origin_grain: OriginGrain | None = None,
        dev_grain: DevGrain | None = None,
        first_lag: Literal[0, 1] | None = None,
        year_end: int = 12,
    ) -> Triangle:
        """Read a table with a row for each cell.

        Increments of one cell are added up, and a cell with no row had none. A cumulative cell
        must not be given twice, and one with no row is missing.

        Parameters
        ----------
        origin, dev, value : column names
        by : column name or list of them, optional
            What tells segments apart.
        exposure : column name, optional
            The origin's exposure, such as earned premium, repeated in its rows.

        Notes
        -----
        The other parameters are those of :meth:`from_wide`.
        """
        layout = Layout(dev_unit, origin_grain, dev_grain, first_lag, year_end, as_at, cumulative)
        parts = building.read_long(rows, (origin, dev, value), as_names(by), exposure, layout)
        return cls._of(parts, cumulative, rows)._noting_full_square(as_at)

    @classmethod
    @watched
    @confining
    def from_transactions(
        cls,
        rows: pd.DataFrame,
        *,
        origin: Hashable,
        date: Hashable,
        value: Hashable | None,
        by: Hashable | Sequence[Hashable] | None = None,
        exposure: Any = None,
        as_at: object = None,
        origin_grain: OriginGrain = "year",
        dev_grain: DevGrain | None = None,
        year_end: int = 12,
    ) -> Triangle:
        """Add up dated transactions into a cumulative triangle, with ages in months.

        Parameters
        ----------
        rows : DataFrame
            A row for each transaction. A Dask DataFrame is summed partition by partition.
        origin, date : column names
            The dates of the accident, or other origin, and of the transaction. If their time
            zones differ, both are read in the origin's, with a note.
        value : column name or None
            The amount. None counts the rows.
        exposure : optional
            As in :meth:`with_exposure`. Later origins that it names, up to the valuation, are in
            the triangle even if they have no transactions yet.
        as_at : optional
            The valuation, from which ages are counted back. By default, the end of the last
            transaction's month.
        dev_grain : optional
            By default, that of the origins.

        Notes
        -----
        The other parameters are those of :meth:`from_wide` and :meth:`from_long`.
        """
        origin_months = read_grain("origin_grain", origin_grain) or GRAINS["year"]
        dev_months = read_grain("dev_grain", dev_grain) or origin_months
        sums, notes = transactions.monthly_sums(rows, origin, date, value, as_names(by), as_at)
        parts = transactions.from_monthly_sums(
            sums,
            as_names(by),
            origin_months=origin_months,
            dev_months=dev_months,
            year_end=year_end,
            as_at=as_at,
            exposure=exposure,
        )
        parts = parts._replace(notes=notes + parts.notes)
        return cls._of(parts, False, rows).cumulative().with_exposure(exposure)

    @classmethod
    def _of(cls, parts: Parts, cumulative: bool, table: object) -> Triangle:
        axes, notes = Axes(parts.segments, parts.grid), left_out_of_file(table) + parts.notes
        arrays = TriangleArrays(parts.values, bool(cumulative), axes, parts.exposure)
        return cls(arrays, notes, bool(cumulative))

    def _noting_full_square(self, as_at: object) -> Triangle:
        if as_at is not None:
            return self
        return replace(self, notes=self.notes + notes_on_full_square(self.arrays))

    @property
    def origins(self) -> pd.Index:
        """The labels of the origins, oldest first."""
        return self.arrays.grid.origins.copy(deep=True)

    @property
    def devs(self) -> pd.Index:
        """The labels of the development periods: lags if given as such, else ages in months."""
        return self.arrays.grid.devs.copy(deep=True)

    @property
    def ages(self) -> pd.Series:
        """The months from the start of an origin to the end of each development period."""
        return pd.Series(self.arrays.grid.ages, self.devs, name="age")

    @property
    def segments(self) -> pd.Index:
        """The labels of the segments. A lone triangle has one, ``"total"``."""
        return self.arrays.axes.segment_index()

    @property
    def valuation(self) -> dt.date | int:
        """The valuation date, or the latest calendar period's number if origins name no dates."""
        return self.arrays.grid.valuation_label

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of segments, origins and development periods."""
        return self.arrays.values.shape

    @property
    def exposure(self) -> pd.Series | None:
        """The exposure of each origin, if given."""
        if self.arrays.exposure is None:
            return None
        return self.arrays.axes.by_origin({"exposure": self.arrays.exposure})["exposure"]

    def cumulative(self) -> Triangle:
        """Show running totals. Methods give the same answer in either view."""
        return replace(self, is_cumulative=True)

    def incremental(self) -> Triangle:
        """Show the amounts of single periods."""
        return replace(self, is_cumulative=False)

    def link_ratios(self) -> pd.DataFrame:
        """Return each cumulative value's ratio to the one before, under the earlier's label."""
        return self.arrays.axes.wide(
            divide(self.arrays.cumulative[..., 1:], self.arrays.cumulative[..., :-1]), "link"
        )

    def latest_diagonal(self) -> pd.Series:
        """Return each origin's last known cumulative value."""
        return self.arrays.axes.by_origin({"latest": self.arrays.latest})["latest"]

    def to_numpy(self) -> Floats:
        """Return the cells by segment, origin and development; NaN if missing or in the future."""
        return (self.arrays.cumulative if self.is_cumulative else self.arrays.increments).copy()

    @watched
    @confining
    def to_frame(self) -> pd.DataFrame:
        """Return a wide table, with a row for each segment and origin."""
        return self.arrays.axes.wide(self.to_numpy())

    def to_long(self) -> pd.DataFrame:
        """Return a row for each cell up to the valuation, as :meth:`from_long` reads it."""
        columns = {"value": self.to_numpy()}
        if self.arrays.exposure is not None:
            columns["exposure"] = self.arrays.exposure[..., None]
        kept = np.broadcast_to(self.arrays.grid.observed, self.shape)
        return self.arrays.axes.by_cell(columns, kept).reset_index(allow_duplicates=True)

    @watched
    @confining
    def to_excel(self, path: FilePath) -> None:
        """Write a workbook: a sheet of facts and notes, :meth:`to_frame`, and any exposure."""
        title = view_of(self).name.capitalize()
        tables = {title: self.to_frame()}
        if self.exposure is not None:
            tables["Exposure"] = self.exposure.to_frame()
        notes = [view_of(self).empty_cells, *self.notes]
        Summary(title, self.arrays.grid.describe(), tables, notes, alike=list(self.devs)).to_excel(
            path
        )

    @watched
    @confining
    def to_html(self, path: FilePath) -> None:
        """Write one self-contained web page of the facts, notes, cells and plots."""
        display.write_html({"": view_of(self)}, self.notes, self.plot, path)

    def as_at(self, valuation: object) -> Triangle:
        """Return what was known at the end of an earlier year, shorter period or date."""
        end = self.arrays.grid.read_end(valuation, "The valuation")
        if end > self.arrays.grid.valuation:
            raise PanelcredError(
                f"The valuation {show(valuation)} is after the triangle's own, {self.valuation}. "
                "Give an earlier one."
            )
        notes = (
            self.notes if end == self.arrays.grid.valuation else without(self.notes, "valuation")
        )
        return replace(self, arrays=self.arrays.until(end), notes=without(notes, "full_square"))

    def coarsen(
        self,
        origin_grain: OriginGrain | None = None,
        dev_grain: DevGrain | None = None,
        *,
        year_end: int | None = None,
    ) -> Triangle:
        """Return the triangle in longer periods, with ages counted back from the valuation.

        ``coarsen("year")`` makes both axes yearly; give `dev_grain` to keep development finer.
        """
        old = self.arrays.grid
        origin_months = read_grain("origin_grain", origin_grain)
        dev_months = read_grain("dev_grain", dev_grain) or origin_months or old.dev_months
        check_year_end(year_end := old.year_end if year_end is None else year_end)
        new = regrouping.coarser_grid(old, origin_months or old.origin_months, dev_months, year_end)
        values, exposure = regrouping.coarsen(
            self.arrays.cumulative, self.arrays.exposure, self.arrays.present, old, new
        )
        notes = self.notes + regrouping.coarsening_notes(
            self.arrays.present, old, new, has_exposure=exposure is not None
        )
        arrays = TriangleArrays(values, True, replace(self.arrays.axes, grid=new), exposure)
        return replace(self, arrays=arrays, notes=notes)

    def with_exposure(self, exposure: Any) -> Triangle:
        """Attach exposure, such as earned premium.

        It may be a Series or mapping by origin, or by segment and origin; a sequence, oldest
        origin first; or one number. None removes it. Labels that the triangle lacks are an error,
        unless every origin with values has its exposure.
        """
        notes = without(self.notes, "exposure")
        if exposure is None:
            return replace(with_arrays(self, exposure=None), notes=notes)
        values, unused = spread(exposure, self.arrays.axes, "exposure", self.arrays.present)
        if unused:
            more = f" and {len(unused) - 1:,} more" if len(unused) > 1 else ""
            note = f"Exposure outside the triangle is not used: {show(unused[0])}{more}."
            notes += (Note(note, kind="exposure", setting="exposure"),)
        return replace(with_arrays(self, exposure=values), notes=notes)

    def select(self, which: Any = None, /, **levels: Any) -> Triangle:
        """Return a book of some segments.

        Pass a list of segments, a boolean Series over them, or values of the `by` columns, as in
        ``book.select(line=["wkcomp", "medmal"])``.
        """
        positions = select_segments(self._book_segments(), which, levels)
        return replace(self, arrays=self.arrays.take(positions))

    def __getitem__(self, segment: Hashable) -> Triangle:
        """Return one segment as a lone triangle."""
        one = self.arrays.take(np.array([find_segment(self._book_segments(), segment)]))
        return replace(self, arrays=replace(one, axes=replace(one.axes, segments=None)))

    # Without this, Python would iterate by asking for the segments 0, 1, 2 and so on.
    __iter__ = None

    def sum(self, by: Hashable | Sequence[Hashable] | None = None) -> Triangle:
        """Add up segments, all together or within the values of some `by` columns.

        An origin that a segment lacks adds nothing. A missing cell makes the sum missing.
        """
        groups, segments = self.arrays.axes.group_segments(as_names(by))
        values = regrouping.sum_present(self.arrays.values, self.arrays.present, groups)
        exposure = self.arrays.exposure
        if exposure is not None:
            exposure = regrouping.sum_present(
                exposure, self.arrays.present | ~np.isnan(exposure), groups
            )
        axes = replace(self.arrays.axes, segments=segments)
        return with_arrays(self, values=values, axes=axes, exposure=exposure)

    @watched
    @confining
    def plot(
        self,
        kind: Literal["development", "link_ratios"] = "development",
        *,
        segment: Hashable = None,
    ) -> Figure:
        """Draw each origin's development, or a heat map of the link ratios."""
        return display.plot(view_of(self), kind, segment)

    # These make numpy and pandas leave `figures * triangle` to the triangle.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __add__(self, other: Triangle) -> Triangle:
        return _added(self, other, 1.0)

    def __radd__(self, other: Any) -> Triangle:
        is_start_of_sum = isinstance(other, int) and other == 0
        return self if is_start_of_sum else _added(self, other, 1.0)

    def __sub__(self, other: Triangle) -> Triangle:
        return _added(self, other, -1.0)

    def __rsub__(self, other: Any) -> Triangle:
        return _added(self, other, -1.0)

    def __mul__(self, other: Any) -> Triangle:
        if isinstance(other, Triangle):
            return _product(self, other)
        return _scaled(self, other, is_divisor=False)

    __rmul__ = __mul__

    def __neg__(self) -> Triangle:
        return self * -1

    def __truediv__(self, other: Any) -> Triangle:
        if not isinstance(other, Triangle):
            return _scaled(self, other, is_divisor=True)
        _refuse_ratios("divided by a triangle, or divide one", self, other)
        top, bottom = _paired(self, other, as_shown=True)
        return Ratios.of(top, with_arrays(bottom, exposure=None))

    def __repr__(self) -> str:
        return display.as_text({"": view_of(self)}, self.notes)

    def _repr_html_(self) -> str:
        return display.as_html({"": view_of(self)}, self.notes)

    def _book_segments(self) -> pd.Index:
        if self.arrays.axes.segments is None:
            raise PanelcredError(
                "A lone triangle has no segments to choose from. Build a book with "
                f"{spelling.keyword('by')}, or use to_frame() to reach cells.",
                setting="by",
            )
        return self.arrays.axes.segments


def with_arrays(triangle: Triangle, **changes: Any) -> Triangle:
    """Copy a triangle, with other values for some fields of its arrays."""
    return replace(triangle, arrays=replace(triangle.arrays, **changes))


@dataclass(frozen=True, eq=False, repr=False)
class Ratios(Triangle):
    """One triangle over another. A cell whose denominator is zero is missing.

    Ratios do not add up, so each method changes the two triangles and divides them again. The
    numerator holds the exposure.
    """

    terms: tuple[Triangle, Triangle] = field(kw_only=True)

    @classmethod
    def of(cls, top: Triangle, bottom: Triangle) -> Ratios:
        """Divide matched triangles, which are in the same view."""
        values, view = divide(top.to_numpy(), cls._divisors(bottom)) + 0.0, top.is_cumulative
        arrays = replace(top.arrays, values=values, holds_cumulative=view)
        notes = tuple(dict.fromkeys(top.notes + bottom.notes))
        return cls(arrays, notes, view, terms=(top, bottom))

    @staticmethod
    def _divisors(bottom: Triangle) -> Floats:
        return bottom.to_numpy()

    def cumulative(self) -> Triangle:
        """Show the ratios of running totals."""
        return each_term(self, Triangle.cumulative)

    def incremental(self) -> Triangle:
        """Show the ratios of single periods' amounts."""
        return each_term(self, Triangle.incremental)

    def link_ratios(self) -> pd.DataFrame:
        """Return the growth of the ratio of running totals, from each age to the next."""
        return Triangle.link_ratios(self.cumulative())

    def latest_diagonal(self) -> pd.Series:
        """Return each origin's ratio at the valuation, or at the last age."""
        at = self.arrays.grid.observed.sum(axis=1) - 1
        latest = self.arrays.values[:, np.arange(len(at)), at]
        return self.arrays.axes.by_origin({"latest": latest})["latest"]

    def as_at(self, valuation: object) -> Triangle:
        """Return the ratios that were known at an earlier valuation."""
        return each_term(self, lambda one: one.as_at(valuation))

    def coarsen(self, *args: Any, **kwargs: Any) -> Triangle:
        """Return the ratios of the sums over longer periods."""
        return regrouped([self], lambda one: one.coarsen(*args, **kwargs))[0]

    def with_exposure(self, exposure: Any) -> Triangle:
        """Attach exposure, which does not change the ratios."""
        return self.of(self.terms[0].with_exposure(exposure), self.terms[1])

    def select(self, which: Any = None, /, **levels: Any) -> Triangle:
        """Return the ratios of some segments."""
        return each_term(self, lambda one: one.select(which, **levels))

    def __getitem__(self, segment: Hashable) -> Triangle:
        return each_term(self, lambda one: one[segment])

    def sum(self, by: Hashable | Sequence[Hashable] | None = None) -> Triangle:
        """Return the ratios of the sums over segments."""
        return regrouped([self], lambda one: one.sum(by))[0]


class PerExposure(Ratios):
    """Amounts over their origin's exposure, such as loss ratios, in either view."""

    @staticmethod
    def _divisors(bottom: Triangle) -> Floats:
        return bottom.arrays.latest[..., None]


def view_of(triangle: Triangle) -> display.View:
    """Give what a display needs of a triangle."""
    return display.View(triangle.arrays, triangle.is_cumulative, isinstance(triangle, Ratios))


def each_term(triangle: Triangle, change: Callable[[Triangle], Triangle]) -> Triangle:
    """Change a triangle of amounts, or both terms of a triangle of ratios."""
    if isinstance(triangle, Ratios):
        return triangle.of(*map(change, triangle.terms))
    return change(triangle)


def under_labels_of(first: Triangle, second: Triangle, names: Names) -> Triangle:
    """Give the second triangle the first's labels and order, or refuse it by what differs."""
    return each_term(
        second, lambda one: replace(one, arrays=matched(first.arrays, one.arrays, names))
    )


def regrouped(
    triangles: Sequence[Triangle], add_up: Callable[[Triangle], Triangle]
) -> list[Triangle]:
    """Add up the segments or origins of matched triangles, so that all cover the same claims.

    Alone, a triangle takes an origin that it lacks as nothing. Where another has amounts for that
    origin there were claims, and so the sum is missing.
    """
    terms = [
        term for one in triangles for term in (one.terms if isinstance(one, Ratios) else [one])
    ]
    has_claims = np.any([(abs(term.arrays.values) > 0).any(axis=2) for term in terms], axis=0)

    def add_up_whole(term: Triangle) -> Triangle:
        total = add_up(term)
        if not (lacking := has_claims & ~term.arrays.present).any():
            return total
        marks = np.broadcast_to(lacking[..., None], term.shape).astype(float)
        is_short = add_up(with_arrays(term, values=marks, holds_cumulative=True)).arrays.values > 0
        text = (
            f"There are no values for {arithmetic.name_origin(term.arrays, lacking)}, though "
            "another triangle has. Sums that would leave such an origin out are missing."
        )
        total = with_arrays(total, values=np.where(is_short, np.nan, total.arrays.values))
        return replace(total, notes=(*total.notes, Note(text, kind="absent_origins")))

    return [each_term(one, add_up_whole) for one in triangles]


def _paired(left: Triangle, right: Triangle, *, as_shown: bool) -> tuple[Triangle, Triangle]:
    """Match two operands. The first gets the notes and the exposure of the result."""
    right = under_labels_of(left, right, arithmetic.SIDES)
    if as_shown and left.is_cumulative != right.is_cumulative:
        raise PanelcredError(
            "One triangle is cumulative and the other incremental. Call cumulative() or "
            "incremental() on both, to say which cells are meant."
        )
    exposure, more = arithmetic.common_exposure(left.arrays, right.arrays)
    notes = tuple(dict.fromkeys(left.notes + right.notes + more))
    return replace(with_arrays(left, exposure=exposure), notes=notes), right


def _added(left: Triangle, right: object, sign: float) -> Triangle:
    if not isinstance(right, Triangle):
        raise PanelcredError(
            f"A triangle adds to and subtracts from another Triangle, not {type(right).__name__}. "
            "Build one with Triangle.from_wide, or work on to_frame()."
        )
    _refuse_ratios("added or subtracted", left, right)
    left, right = _paired(left, right, as_shown=False)
    arrays = arithmetic.added(left.arrays, right.arrays, sign)
    return replace(left, arrays=arrays, is_incurred=left.is_incurred and right.is_incurred)


def _scaled(triangle: Triangle, figures: Any, *, is_divisor: bool) -> Triangle:
    arrays = triangle.arrays
    factors = arithmetic.read_factors(arrays, figures, is_divisor=is_divisor)
    is_exposure = arithmetic.is_exposure(arrays, figures, factors)
    if is_exposure and is_divisor:
        _refuse_ratios("divided by exposure", triangle)
        cells = np.where(
            arrays.present[..., None] & arrays.grid.observed, factors[..., None], np.nan
        )
        exposure = Triangle(TriangleArrays(cells, True, arrays.axes))
        return PerExposure.of(triangle, exposure)
    if is_exposure and isinstance(triangle, PerExposure):
        return Triangle(
            replace(arrays, values=arrays.values * factors[..., None]),
            triangle.notes,
            triangle.is_cumulative,
        )
    if isinstance(triangle, Ratios):
        top, bottom = triangle.terms
        return triangle.of(_scaled(top, figures, is_divisor=is_divisor), bottom)
    arrays, notes = arithmetic.scaled(arrays, factors, is_divisor=is_divisor)
    return replace(triangle, arrays=arrays, notes=triangle.notes + notes)


def _product(left: Triangle, right: Triangle) -> Triangle:
    """Turn ratios back into amounts, as average costs are by counts."""
    if isinstance(left, Ratios) == isinstance(right, Ratios):
        raise PanelcredError(
            "Two triangles multiply only if one holds ratios and the other does not, as in "
            "(paid / closed) * closed. For anything else, work on to_frame()."
        )
    first, second = _paired(left, right, as_shown=True)
    ratios, amounts = (first, second) if isinstance(first, Ratios) else (second, first)
    assert isinstance(ratios, Ratios)
    is_nil = (amounts.to_numpy() == 0) & (ratios.terms[0].to_numpy() == 0)
    values = np.where(is_nil, 0.0, ratios.to_numpy() * amounts.to_numpy())
    arrays = replace(first.arrays, values=values, holds_cumulative=first.is_cumulative)
    return Triangle(arrays, without(first.notes, "definition"), first.is_cumulative)


def _refuse_ratios(verb: str, *triangles: Triangle) -> None:
    if any(isinstance(one, Ratios) for one in triangles):
        raise PanelcredError(
            f"A triangle of ratios cannot be {verb}. Combine the amounts before dividing them, "
            "or work on to_frame().",
            kind="given_ratios",
        )
