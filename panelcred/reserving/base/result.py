"""The result that every reserving method gives."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice, plain
from panelcred.core.export.saving import FilePath
from panelcred.core.export.workbook import Contents, Further, Namer, write_workbook
from panelcred.core.plotting import Plots, plots_of
from panelcred.core.storage.provenance import Provenance
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base import cash_flows, plots, quantiles, report
from panelcred.reserving.base.emergence.outlook import ADDS, Outlook, Response, single_outlook
from panelcred.reserving.base.emergence.result import ActualVsExpected, actual_vs_expected
from panelcred.reserving.base.increments import project_increments
from panelcred.reserving.base.link_ratio_sheet import LinkRatios, data_ratios, link_ratio_sheets
from panelcred.reserving.base.paid import paid_remarks, read_paid
from panelcred.reserving.base.projection import Column, Projection, as_triangle
from panelcred.reserving.base.recipe import Recipe
from panelcred.reserving.base.remarks import remark_table
from panelcred.reserving.base.risk.distribution import ReserveDistribution
from panelcred.reserving.base.risk.totalling import add_up
from panelcred.reserving.base.risk.yield_curve import Discount
from panelcred.reserving.base.workings import TailSteps, Workings
from panelcred.reserving.patterns.fits import fitted_shares
from panelcred.reserving.patterns.pattern import Pattern
from panelcred.reserving.patterns.shares import Shares
from panelcred.triangle import drawing
from panelcred.triangle.axes import Axes
from panelcred.triangle.hashing import triangle_hash
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SEGMENTS_DRAWN = 3  # on a page


@dataclass(frozen=True, eq=False, repr=False)
class ReserveResult(Result):
    """Ultimates and reserves by segment and origin.

    ``se`` is the root mean squared error of prediction, and NaN for a method that has none.
    """

    _projection: Projection

    @staticmethod
    def from_increments(
        data: Triangle,
        increments: ArrayLike,
        *,
        title: str = "User-defined method",
        facts: Mapping[str, object] | None = None,
        notes: Iterable[str] = (),
        se: ArrayLike | None = None,
        total_se: ArrayLike | None = None,
        tail_decay: float | None = None,
    ) -> ReserveResult:
        """Make the result of a method of your own from the increments that it projects.

        Parameters
        ----------
        data : Triangle
            The triangle or book that was fitted.
        increments : array
            By segment, origin and development, with the shape of `data`, or with one more column
            for the tail. Only the cells after each origin's latest value are read. If one of them
            is not finite, its segment gets a reason and no reserve; a lone triangle raises it.
        title : str
            The method's name.
        facts : mapping, optional
            The settings that moved a number, for the summary.
        notes : sequence of str
            Remarks on the whole fit.
        se, total_se : array, optional
            Standard errors of the reserves: by segment and origin, and of each segment's total.
        tail_decay : float, optional
            What each year of the tail pays, as a share of the year before. By default 0.5.
        """
        triangle = as_triangle(data)
        return ReserveResult(
            project_increments(triangle, increments, title, facts, notes, se, total_se, tail_decay)
        )

    @property
    def triangle(self) -> Triangle:
        """The triangle that was fitted."""
        return self._projection.triangle

    @property
    def estimator(self) -> Any:
        """The method that made this fit, with its settings, to be fitted to later data."""
        if self._projection.estimator is None:
            raise PanelcredError(
                f"This result of {self._projection.title} does not hold its estimator, since that "
                "is code of your own. Make the estimator again, and call its fit.",
                kind="no_estimator",
            )
        return self._projection.estimator

    @property
    def provenance(self) -> Provenance:
        """The estimator, a hash of the data that it was given, and the version that fitted it."""
        projection = self._projection
        if projection.saved is not None:
            return projection.saved
        data = self.triangle if projection.claims is None else projection.claims
        return Provenance(projection.estimator, triangle_hash(data))

    @property
    def totals(self) -> pd.DataFrame:
        """The columns of :meth:`to_frame`, with a row for each segment."""
        return self._axes.by_segment(
            {name: column.total for name, column in self._columns().items()}
        )

    @property
    def notes(self) -> pd.DataFrame:
        """Every remark on every segment, with its ``level``: no reserve, no error, or note."""
        return remark_table(self._projection.all_remarks(), self._axes)

    @property
    def reasons(self) -> pd.Series:
        """Why a reserve or its error is NaN, for each segment in which one is."""
        grave = [remark for remark in self._projection.remarks if remark.level != "note"]
        table = remark_table(grave, self._axes)
        return table["note"][~table.index.duplicated()].rename("reason")

    @property
    def pattern(self) -> Pattern:
        """The shares developed by age, with the timing of any tail, for use on other triangles.

        It is :meth:`to_pattern`, except for :class:`DeVylder`, :class:`GrossingUp` and
        :class:`Separation`, whose ``pattern`` is a table of their own estimates.
        """
        return self.to_pattern()

    def to_pattern(self) -> Pattern:
        """Return the fit's :class:`Pattern`. Unlike :attr:`pattern`, it is one for every method.

        If each origin has shares of its own, they are averaged by the size of the ultimates.
        """
        return Pattern(fitted_shares(self._projection, self._developed()))

    def to_frame(self) -> pd.DataFrame:
        """Return ``latest``, ``ultimate``, ``reserve``, ``se`` and the method's own columns.

        There is a row for each segment and origin.
        """
        return self._axes.by_origin(
            {name: column.by_origin for name, column in self._columns().items()}
        )

    def predict(self, *, cumulative: bool = True) -> pd.DataFrame:
        """Return the completed triangle. If there is a tail, it is the last column."""
        cells = self._projection.cumulative
        if not cumulative:
            cells = np.diff(cells, prepend=0.0)
            cells[..., :-1] = np.where(
                self.triangle.arrays.future, cells[..., :-1], self.triangle.arrays.increments
            )
        return self._wide(cells)

    def cash_flows(self, discount: Discount | None = None, *, timing: float = 0.5) -> pd.DataFrame:
        """Return the expected ``payment`` of each future calendar period, with any ``se``.

        Parameters
        ----------
        discount : YieldCurve, float or sequence of float, optional
            A curve, an effective yearly rate, or spot rates for terms up to 1, 2, ... years, of
            which the last holds beyond. It adds ``discount_factor`` and ``present_value``.
        timing : float
            How far through its period a payment falls.

        Notes
        -----
        A tail is paid along its curve, or else by the method's ``tail_decay``. The summary says
        which. Once under 0.01% of it is left, or after 100 years, one period takes the rest.
        """
        cash_flows.check_paid(self._projection)
        return cash_flows.by_period(self._projection, self._period_errors, discount, timing)

    def quantile(
        self,
        levels: ArrayLike,
        *,
        distribution: Literal["normal", "lognormal", "gamma"] | None = None,
    ) -> pd.DataFrame:
        """Return quantiles of the total reserve: a row for each segment, a column for each level.

        The distribution has the reserve as its mean and ``se`` as its standard deviation. By
        default it is the method's own if it has one, and else normal. The header names it.
        In a book, a lognormal or gamma gives NaN for an uncertain reserve that is not positive.
        """
        checked = quantiles.read_levels(levels)
        if distribution is None:
            name, values = self._quantiles(checked)
        else:
            name, values = distribution, self._matched_quantiles(checked, distribution)
        table = self._axes.by_segment(dict(zip(checked, values.T, strict=True)))
        return table.rename_axis(columns=f"{name} quantile")

    def distribution(
        self,
        *,
        discount: Discount | None = None,
        correlation: float | pd.DataFrame | None = None,
        distribution: Literal["normal", "lognormal", "gamma", "skewed"] | None = None,
        timing: float = 0.5,
        skip_failed: bool = False,
    ) -> ReserveDistribution:
        """Return the distribution of the total reserve over all segments, for a risk adjustment.

        Parameters
        ----------
        discount, timing
            As in :meth:`cash_flows`.
        correlation : float or DataFrame, optional
            Between the segments' reserves: one number, or a table labelled by segment. A book
            needs it, unless its bootstrap was drawn together.
        distribution : {"normal", "lognormal", "gamma", "skewed"}, optional
            By default the method's own, as in :meth:`quantile`. A named one is matched to the
            reserve and its error; ``"skewed"`` is also matched to Mack's skewness.
        skip_failed : bool
            Whether to total the others, with a note, if some segments have no reserve or error.
        """
        fits: dict[Hashable, Workings] = {None: workings(self)}
        return ReserveDistribution(
            add_up(fits, discount, correlation, distribution, timing, skip_failed)
        )

    def over_paid(self, paid: Any) -> Self:
        """Count the reserve from what is paid, for a fit to an incurred triangle.

        `paid` is the paid triangle, or the amounts paid to date by origin, or their total. The
        tables gain ``paid`` and ``ibnr``, and ``reserve`` then includes the case reserves.
        """
        amounts = read_paid(paid, self.triangle)
        remarks = paid_remarks(paid, amounts, self._projection)
        projection = replace(self._projection, remarks=remarks, paid=amounts, findings=None)
        return replace(self, _projection=projection)

    def actual_vs_expected(self, later: Triangle | TriangleSet) -> ActualVsExpected:
        """Set what has emerged in later data beside what this fit expected, with no refit.

        The later valuation may be any number of months on, and its development may have another
        grain. It needs the same segments, and origins of the same length.
        """
        return actual_vs_expected(self._projection, self._outlook(), later)

    def fit_check(self) -> pd.DataFrame:
        """Return each known cell's ``observed`` and ``fitted`` increment, and its ``residual``."""
        observed, fitted = self.triangle.arrays.increments, self._fitted_increments()
        columns = {"observed": observed, "fitted": fitted, "residual": observed - fitted}
        return self._axes.by_cell(columns, ~np.isnan(observed))

    def residuals(self) -> pd.DataFrame:
        """Return the ``calendar`` and ``standardised`` residual of each cell that has one."""
        residuals, grid = self._residuals(), self._axes.grid
        kept = ~np.isnan(residuals)
        table = self._axes.by_cell({"calendar": grid.ends, "standardised": residuals}, kept)
        codes, ends = pd.factorize(table["calendar"].to_numpy())
        return table.assign(calendar=grid.calendar_labels(ends)[codes])

    def summary(self) -> Summary:
        """Report the reserves, the settings and the remarks."""
        if self._axes.segments is not None:
            return report.of_book(self._projection, self.totals)
        return report.of_triangle(self._projection, self.to_frame(), self.totals, self._tables())

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw the result. In a book, name the `segment`; without one, reserves shows the largest.

        Parameters
        ----------
        kind : str
            ``"reserves"`` with intervals; known and projected ``"development"``; a heat map of the
            ``"link_ratios"``; ``"residuals"`` by origin, development and calendar period; the
            ``"fit"`` to the observed increments; the ``"distribution"`` of the total reserve; or
            the factors with their ``"tail"``.
        """
        check_choice("kind", kind, plots.KINDS)
        projection = self._projection
        if kind == "reserves" and segment is None and self._axes.n_segments > 1:
            return plots.book(projection)
        at = drawing.segment_at(self._axes, segment)
        if kind == "tail":  # it is drawn for a refused curve too, to show why
            return plots.tail(projection, at, self._tail_steps(at))
        projection.raise_reason(at, "no reserve")
        match kind:
            case "reserves":
                return plots.reserves(projection, at)
            case "development":
                return plots.development(projection, at)
            case "link_ratios":
                return plots.link_ratios(projection, at, getattr(self, "link_weights", None))
            case "fit":
                return plots.fit(projection, at, self._fitted_increments()[at])
            case "residuals":
                return self._plot_residuals(at)
        return self._plot_distribution(at)

    def _page_plots(self) -> Plots:
        if self._axes.n_segments == 1:
            return plots_of(self.plot, *self._page_kinds())
        reserves, shown = self.totals["reserve"].dropna(), dict(plots_of(self.plot, "reserves"))
        largest = reserves.abs().nlargest(_MOST_SEGMENTS_DRAWN).index
        for rank, segment in enumerate(largest, start=1):
            which = f"{plain(segment)}, number {rank} of {len(reserves):,} by size of reserve"
            plot = partial(self.plot, segment=segment)
            for kind, draw in plots_of(plot, self._page_kinds()[1]).items():
                shown[f"{kind}: {which}"] = draw
        return shown

    def _page_kinds(self) -> list[str]:
        """Name the plots that suit one segment. A book's largest segments get the second."""
        kinds = ["reserves", "development"]
        if self._axes.n_segments > 1:
            return kinds
        kinds += ["link_ratios"] * hasattr(self, "link_weights")
        with suppress(PanelcredError):  # not every method has residuals, or a curve for its tail
            self._residuals()
            kinds.append("residuals")
        if np.nan_to_num(self._projection.future_increments[..., -1]).any():
            with suppress(PanelcredError):
                self._tail_steps(0)
                kinds.append("tail")
        return kinds + ["distribution"] * ("se" in self._projection.columns)

    def to_excel(self, path: FilePath) -> None:
        """Write a workbook: a sheet of facts and notes, and one for each whole, unrounded table.

        It has the link ratios, with any factors selected from them. A review adds sheets of
        formulas, in which factors, loss ratios and weights can be changed.
        A file already at `path` is replaced, or left whole if the writing fails.
        """
        full = self._full_summary()
        contents = Contents(
            full.title, full.facts, full.tables, full.notes, full.by_row, full.alike
        )
        write_workbook(contents, path, self._further_sheets)

    def _further_sheets(self, free_name: Namer) -> Further:
        return link_ratio_sheets(self._link_ratios() or data_ratios(self.triangle), free_name)

    def _plot_residuals(self, at: int) -> Figure:
        residuals, fitted = self._residuals()[at], None
        with suppress(PanelcredError):
            fitted = self._fitted_increments()[at]
        return plots.residuals(self._projection, at, residuals, fitted)

    def _plot_distribution(self, at: int) -> Figure:
        name, marks = self._quantiles(plots.MARKED_LEVELS)
        draws = self._total_draws(at)
        shape = self._quantiles(plots.DENSITY_LEVELS)[1][at] if draws is None else draws
        return plots.distribution(self._projection, at, name, marks[at], shape, draws is not None)

    def _full_summary(self) -> Summary:
        summary, completed = self.summary(), self.predict()
        tables = {"Reserves by origin": self.to_frame(), "Totals": self.totals}
        if self._axes.segments is not None:
            caption = "Notes by segment"
            tables[caption], summary = self.notes, report.pointing_to_sheet(summary, caption)
        tables["Completed triangle, cumulative"] = completed
        try:
            tables["Cash flows"] = self.cash_flows()
        except PanelcredError as reason:
            summary = replace(summary, notes=[*summary.notes, f"There are no cash flows. {reason}"])
        return extended(summary, tables, amounts=[*completed.columns, "payment"])

    def _page_summary(self) -> Summary:
        summary = self._full_summary()
        return summary if self._axes.segments is None else report.for_page(summary)

    @property
    def _axes(self) -> Axes:
        return self._projection.axes

    def _columns(self) -> dict[str, Column]:
        return self._projection.all_columns()

    def _wide(self, cells: Floats) -> pd.DataFrame:
        """Label cells and their tail column, which is shown only if there is a tail."""
        if np.nan_to_num(self._projection.future_increments[..., -1]).any():
            return self._axes.wide(cells, "tail")
        return self._axes.wide(cells[..., :-1])

    def _matched_quantiles(self, levels: Floats, distribution: str) -> Floats:
        if "se" not in self._projection.columns:
            raise PanelcredError(
                f"{self._projection.title} has no standard error, and so no quantiles. Use "
                f"{spelling.method('Mack')}, {spelling.method('GLMReserve')} or "
                f"{spelling.method('ODPBootstrap')}."
            )
        columns, is_lone = self._columns(), self._axes.segments is None
        return quantiles.matched(
            columns["reserve"].total, columns["se"].total, levels, distribution, is_lone
        )

    # What follows is for methods to override.

    def _quantiles(self, levels: Floats) -> tuple[str, Floats]:
        """Name the method's own distribution, and give its quantiles by segment and level."""
        return "normal", self._matched_quantiles(levels, "normal")

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats | None:
        """Give quantiles of the error in the sum of some future cells, by segment and level."""
        return None

    def _total_draws(self, segment_position: int) -> Floats | None:
        """Give one segment's simulated total reserves, if the method simulates."""
        return None

    def _weighted_draws(self, weights: Floats) -> Floats | None:
        """Sum simulated payments, by segment and draw, with a weight for each future period."""
        return None

    def _drawn_together(self) -> bool:
        """Say whether the segments' draws carry their dependence on each other."""
        return False

    def _period_errors(self) -> Floats | None:
        """Give the standard error of the payments, by segment and future period."""
        return None

    def _weighted_errors(self, weights: Floats) -> Floats | None:
        """Give each segment's standard error of Σ weight × future increment, tail included."""
        return None

    def _run_off_errors(self) -> Floats | None:
        """Give the error of the total development result, by segment and future year."""
        return None

    def _skewness(self) -> Floats | None:
        """Give the skewness of each segment's total reserve."""
        return None

    def _window_errors(self, shares: Floats) -> Column | None:
        """Give the standard error of what emerges in the first share of each future cell."""
        return None

    def _response(self) -> Response:
        """Say how an ultimate answers a surprise. By default the projected increments stand."""
        return ADDS

    def _curve(self) -> Shares:
        """Give each segment's shares between the ages: those of any Pattern that it was given."""
        return fitted_shares(self._projection, self._developed())

    def _outlook(self) -> Outlook:
        """Give what the fit expects of later ages, and how it answers a surprise there."""
        response, errors = self._response(), self._window_errors
        return single_outlook(self._projection, self._developed(), self._curve(), response, errors)

    def _developed(self) -> Floats:
        """Give the share of its ultimate that an origin has reached at each age, then 1.

        The origin axis has length one if all origins share the pattern.
        """
        cumulative = self._projection.cumulative
        return divide(cumulative, cumulative[..., -1:])

    def _fitted_increments(self) -> Floats:
        """Give what the model expects of each known cell."""
        raise PanelcredError(
            f"{self._projection.title} has no fitted values. Use {spelling.method('ChainLadder')} "
            f"or {spelling.method('GLMReserve')}."
        )

    def _residuals(self) -> Floats:
        """Give each known cell's residual over its standard deviation, or NaN."""
        remedies = [spelling.method("Mack")]
        with suppress(PanelcredError):
            self._fitted_increments()  # raises if the method has no fit_check() to suggest
            remedies.insert(0, spelling.phrase("fit_check", "fit_check()"))
        raise PanelcredError(
            f"{self._projection.title} has no model of the noise, and so no residuals. Use "
            f"{', '.join(remedies)} or {spelling.method('GLMReserve')}."
        )

    def _tail_steps(self, segment_position: int) -> TailSteps:
        """Give one segment's development factors, and those that carry them into its tail."""
        raise PanelcredError(
            f"{self._projection.title} has no development factors with a tail to draw. Use "
            f"{spelling.method('ChainLadder')} with {spelling.keyword('tail')}.",
            setting="tail",
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Give the method's own tables for the summary of a lone triangle."""
        return {}

    def _recipe(self) -> Recipe:
        """Give the factors and loss ratios behind the ultimates, for a workbook."""
        return Recipe()

    def _link_ratios(self) -> LinkRatios | None:
        """Give the link ratios that the method selects its factors from, if it does."""
        return None


def link_ratios_of(fit: ReserveResult, of: str = "") -> LinkRatios | None:
    """Give a fit's link ratios. A method that wraps it says what they are `of`."""
    ratios = fit._link_ratios()
    return ratios and replace(ratios, of=ratios.of + of)


def recipe_of(fit: ReserveResult) -> Recipe:
    """Give the inputs from which a spreadsheet can work out a fit's ultimates."""
    return fit._recipe()


def workings(fit: ReserveResult) -> Workings:
    """Open a fit to the other parts of reserving."""
    return Workings(
        fit._projection,
        fit._quantiles,
        fit._window_quantiles,
        fit._period_errors,
        fit._developed,
        fit._fitted_increments,
        fit._residuals,
        fit._tables,
        fit._tail_steps,
        fit._weighted_errors,
        fit._run_off_errors,
        fit._skewness,
        fit._weighted_draws,
        fit._drawn_together(),
        outlook=fit._outlook,
        response=fit._response,
        curve=fit._curve,
    )
