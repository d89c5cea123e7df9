"""The selected reserves of a review, and how they were reached."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from panelcred.core.arrays import ROUNDING, Bools, Floats
from panelcred.core.errors import PanelcredError, check_choice
from panelcred.core.export.workbook import Further, Namer
from panelcred.core.summary import Summary, extended
from panelcred.reserving.base import report
from panelcred.reserving.base.emergence.outlook import OWN, Outlook
from panelcred.reserving.base.plots import KINDS
from panelcred.reserving.base.projection import Column, summed
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.patterns.fits import fitted_shares
from panelcred.reserving.patterns.pattern import Pattern, shares_of
from panelcred.reserving.patterns.shares import Shares
from panelcred.reserving.review import plots
from panelcred.reserving.review.errors import CarriedErrors
from panelcred.reserving.review.outlook import review_outlook
from panelcred.reserving.review.record import Choice
from panelcred.reserving.review.remarks import in_brief
from panelcred.reserving.review.workbook.assembly import live_sheets
from panelcred.triangle import drawing
from panelcred.triangle.triangle_set import TriangleSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMED = ["paid", "case", "ibnr", "reserve", "ultimate"]
_OF_OVERRIDES = ["weighted", "ultimate", "change"]
# A review has no link ratios, residuals or fitted values of its own.
_KINDS = ["reserves", "methods", "development", "distribution"]


@dataclass(frozen=True, eq=False, repr=False)
class ReviewResult(ReserveResult):
    """Selected ultimates, split into ``paid``, ``case`` and ``ibnr``.

    ``reserve`` is the ultimate less paid, so case plus IBNR. With exposure, the tables also have
    the ``loss_ratio``. :attr:`triangle` is the paid one, which :meth:`predict` completes.
    The last column, ``latest``, repeats ``paid`` under the name that every reserving result has.
    """

    _claims: TriangleSet
    _choice: Choice
    _pattern_shares: Floats
    _errors: CarriedErrors | None

    @property
    def triangle_set(self) -> TriangleSet:
        """The triangles that were reviewed."""
        return self._claims

    @property
    def fits(self) -> dict[str, ReserveResult]:
        """Each method's own result. One with no weight is absent if it could not be fitted."""
        return dict(self._choice.fits)

    @property
    def bases(self) -> dict[str, str | None]:
        """What each method was fitted to: "paid", "incurred", or None for the whole set."""
        return dict(self._choice.bases)

    @property
    def ultimates(self) -> pd.DataFrame:
        """Each method's ultimates, with a row for each segment and origin."""
        return self._by_method(self._choice.ultimates)

    @property
    def weights(self) -> pd.DataFrame:
        """Each method's weights, scaled to sum to 1 in a row. An override takes their place."""
        return self._by_method(self._choice.weights)

    @property
    def overrides(self) -> pd.DataFrame:
        """Each override's ``ultimate``, ``change`` from the ``weighted`` one, and ``reason``."""
        choice = self._choice
        weighted, selected = choice.weighted, choice.selected
        columns = dict(zip(_OF_OVERRIDES, (weighted, selected, selected - weighted), strict=True))
        table = self._axes.by_origin(columns).loc[choice.is_overridden.ravel()]
        reasons = [placed.override.reason for placed in choice.overrides]
        return table.assign(reason=pd.Series(reasons, table.index, dtype=str))

    def to_pattern(self) -> Pattern:
        """Return the paid pattern: in each segment, that of the paid method with most weight."""
        projection, shares = self._projection, self._pattern_shares
        if not (abs(shares[..., -2] - 1) > ROUNDING).any():  # any tail is then not the pattern's
            projection = replace(projection, payout=None)
        return Pattern(fitted_shares(projection, shares))

    def over_paid(self, paid: Any) -> NoReturn:
        """Refuse, since a review's reserve is counted from what is paid already."""
        raise PanelcredError("A review counts its reserve from what is paid. Leave over_paid out.")

    def summary(self) -> Summary:
        """Report the selection, each method's ultimates, the overrides and the remarks."""
        projection, choice, totals = self._projection, self._choice, self.totals
        sums = [summed(one, self.triangle).total for one in choice.ultimates]
        ultimates = self._axes.by_segment(dict(zip(choice.names, sums, strict=True)))
        if self._axes.segments is None:
            summary = super().summary()
            tables = {
                "Reserves": _readable(report.with_total(self.to_frame(), totals)),
                "Ultimates by method": report.with_total(self.ultimates, ultimates),
                "Weights": _as_weights(self.weights),
            }
        else:
            brief = replace(projection, remarks=in_brief(projection.remarks))
            summary = report.of_book(brief, totals)
            tables = {"Reserves by segment": _readable(totals), "Ultimates by method": ultimates}
            if len(totals) > 1 and not projection.failed.all():
                parts = totals[_SUMMED].dropna(axis=1, how="all")
                summed_up = report.sum_segments(parts)
                counted = parts.notna().all(axis=1).to_numpy()
                if self._errors and (se := self._errors.of_sum(counted)) is not None:
                    summed_up["se"] = pd.Series({"total": se})
                    notes = [note for note in summary.notes if note != report.NO_SUMMED_SE]
                    summary = replace(summary, notes=notes)
                tables = {"Sums over the segments with a reserve": summed_up, **tables}
            tables["Weights"] = _as_weights(self._weights_once())
        if choice.overrides:
            tables["Overrides"] = self.overrides
        methods = [name for name in choice.names if name not in ("loss_ratio", "reason")]
        amounts = [*summary.alike, "case", "exposure", *_OF_OVERRIDES, *methods]
        return replace(summary, tables=tables, alike=amounts)

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw the result. In a book, name the `segment`; without one, reserves shows the largest.

        Parameters
        ----------
        kind : str
            ``"reserves"`` with intervals; the ultimates of the ``"methods"`` beside the selection;
            known and projected paid ``"development"``; or the ``"distribution"`` of the total
            reserve. The other kinds are drawn by each of :attr:`fits`.
        """
        if isinstance(kind, str) and kind in KINDS and kind not in _KINDS:
            raise PanelcredError(
                f"A review has no {kind!r} of its own to draw. Use fits[name].plot({kind!r}).",
                setting="kind",
            )
        check_choice("kind", kind, _KINDS)
        if kind != "methods":
            return super().plot(kind, segment=segment)
        at = drawing.segment_at(self._axes, segment)
        return plots.methods(self._projection, self._choice, at)

    def _page_kinds(self) -> list[str]:
        has_error = "se" in self._projection.columns
        return ["reserves", "methods", "development", *["distribution"] * has_error]

    def _columns(self) -> dict[str, Column]:
        columns = super()._columns()
        order = [*_SUMMED, "se", "exposure", "loss_ratio", "latest"]
        return {name: columns[name] for name in order if name in columns}

    def _by_method(self, values: Floats) -> pd.DataFrame:
        return self._axes.by_origin(dict(zip(self._choice.names, values, strict=True)))

    def _weights_once(self) -> pd.DataFrame:
        """Give the weights by origin alone if all segments share them."""
        weights, origins = self._choice.weights, self._axes.grid.origins
        if (weights != weights[:, :1]).any():
            return self.weights
        return pd.DataFrame(weights[:, 0].T, origins.copy(deep=True), self._choice.names, copy=True)

    def _full_summary(self) -> Summary:
        return extended(super()._full_summary(), {"Ultimates by method and origin": self.ultimates})

    def _further_sheets(self, free_name: Namer) -> Further:
        return live_sheets(self._projection, self._claims, self._choice, free_name)

    def _developed(self) -> Floats:
        return self._pattern_shares

    def _curve(self) -> Shares:
        ours = self._pattern_shares
        for inner in map(workings, self._choice.fits.values()):
            if np.array_equal(inner.developed(), ours, equal_nan=True):
                return inner.curve()
        return shares_of(self.to_pattern())

    def _outlook(self) -> Outlook:
        paid = super()._outlook().forecasts[OWN]
        return review_outlook(paid, self._curve(), self._claims, self._choice, self._errors)

    def _matched_quantiles(self, levels: Floats, distribution: str) -> Floats:
        if self._errors is None:
            self._projection.raise_reason(0, "no error")
            raise PanelcredError(
                "This review has no standard error, and so no quantiles. Give it a method to take "
                "them from, as in errors=pc.Mack().",
                setting="errors",
            )
        return super()._matched_quantiles(levels, distribution)

    def _quantiles(self, levels: Floats) -> tuple[str, Floats]:
        if self._errors is None:
            return super()._quantiles(levels)
        name, values = workings(self._errors.fit).quantiles(levels)
        return name, values + self._errors.shift(self._projection)[:, None]

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats | None:
        return self._errors.window_quantiles(window, levels) if self._errors else None

    def _period_errors(self) -> Floats | None:
        return self._errors.period_errors(self._projection) if self._errors else None

    def _weighted_errors(self, weights: Floats) -> Floats | None:
        return self._errors.weighted_errors(weights) if self._errors else None

    def _run_off_errors(self) -> Floats | None:
        return workings(self._errors.fit).run_off_errors() if self._errors else None

    def _skewness(self) -> Floats | None:
        return workings(self._errors.fit).skewness() if self._errors else None

    def _weighted_draws(self, weights: Floats) -> Floats | None:
        return self._errors.weighted_draws(self._projection, weights) if self._errors else None

    def _drawn_together(self) -> bool:
        errors = self._errors
        return errors is not None and errors.on_paid and workings(errors.fit).drawn_together

    def _total_draws(self, segment_position: int) -> Floats | None:
        draws = self._weighted_draws(np.ones(1))
        return None if draws is None else np.asarray(draws[segment_position])


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that repeat another, or have nothing in them."""
    table = table.drop(columns="latest")
    return table.loc[:, table.notna().any() | (table.columns == "reserve")]


def _as_weights(weights: pd.DataFrame) -> pd.DataFrame:
    """Rename the columns, which would otherwise be shown as amounts of money."""
    return weights.add_suffix(" weight")
