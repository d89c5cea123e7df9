"""Reserving fits side by side."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, Ints, without_residue
from panelcred.core.comparison import Comparison, pooled_notes, shared_facts
from panelcred.core.errors import PanelcredError, check_choice, count, show
from panelcred.core.plotting import COLOURS, literal, title_figure
from panelcred.core.summary import Summary
from panelcred.reserving.base import report
from panelcred.reserving.base.emergence.matching import match_segments, origin_shift, shifted
from panelcred.reserving.base.projection import Column, Projection
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.triangle import drawing
from panelcred.triangle.axes import Axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Panel
    from matplotlib.figure import Figure


_MOST_SEGMENTS = 12
_MOST_BARS = 24


@dataclass(frozen=True, eq=False, repr=False)
class ReserveComparison(Comparison[ReserveResult], accepts=[ReserveResult]):
    """Ultimates, reserves and errors of several fits to the same segments and origins.

    The triangles may differ, as paid and incurred do. Labels and order are those of the first.
    The valuations may differ too, and a later one may have further origins.

    Examples
    --------
    >>> import panelcred as pc
    >>> triangle = pc.datasets.load("taylor_ashe")
    >>> fits = {"Mack": pc.Mack().fit(triangle), "tail": pc.Mack(tail=1.05).fit(triangle)}
    >>> pc.compare(fits).totals["reserve"].round()
                 Mack        tail
    total  18680856.0  21332803.0
    """

    def __post_init__(self) -> None:
        for name in self._results:
            self._check_origins(name)
            self._positions(name)

    @property
    def totals(self) -> pd.DataFrame:
        """The columns of :meth:`to_frame`, with a row for each segment."""
        columns = self._columns()
        return self._axes.by_segment({key: column.total for key, column in columns.items()})

    def to_frame(self) -> pd.DataFrame:
        """Return ``ultimate``, ``reserve``, ``se`` and ``difference`` from the first fit's reserve.

        There is a row for each segment and origin. Columns are indexed by quantity and then by fit.
        If the valuations differ, ``ultimate_change`` is from the first fit's ultimate, on the
        origins that both have.
        """
        columns = self._columns()
        flat = {str(at): column.by_origin for at, column in enumerate(columns.values())}
        return self._axes.by_origin(flat).set_axis(pd.MultiIndex.from_tuples(columns), axis=1)

    def summary(self) -> Summary:
        """Report the fits side by side, with the settings that they share stated once."""
        projections = self._projections
        described = [report.facts(fit) for fit in projections.values()]
        facts = shared_facts(described)
        for (name, fit), own in zip(projections.items(), described, strict=True):
            listed = (f"{_in_line(key)}: {text}" for key, text in own.items() if key not in facts)
            facts[f"Fit {show(name)}"] = "; ".join([fit.title, *listed])
        remarks = {name: report.remarks(fit) for name, fit in projections.items()}
        notes = self._data_notes() + pooled_notes(remarks)
        amounts = [*self._results, "ultimate", "reserve", "se", "difference", "ultimate_change"]
        return Summary("Reserves compared", facts, self._tables(), notes, alike=amounts)

    def plot(self, kind: str = "reserves", *, segment: Hashable = None) -> Figure:
        """Draw each fit's reserves, with one error either side.

        They are by origin, or for a book with no `segment` named, the largest segments' totals.
        """
        check_choice("kind", kind, ["reserves"])
        axes, columns = self._axes, self._columns()
        pairs = [(columns["reserve", name], columns["se", name]) for name in self._results]
        reserves, errors = (np.array([pair[part].total for pair in pairs]) for part in (0, 1))
        if segment is None and axes.n_segments > 1:
            kept = drawing.largest_segments(np.fmax.reduce(np.abs(reserves)), _MOST_SEGMENTS)
            height = 0.15 + 0.1 * len(pairs)
            figure, total = drawing.segment_rows(axes, kept, _title(errors[:, kept]), height)
            total.axvline(0, color="#333333", lw=0.8)
            self._draw(total, reserves[:, kept], errors[:, kept], across=True)
        else:
            at = drawing.segment_at(axes, segment)
            if np.isnan(reserves[:, at]).all():
                self._projections[self._first].raise_reason(at, "no reserve")
            figure, by_origin, total = drawing.origins_and_total(axes.grid.origins, "reserve")
            parts = [np.array([pair[part].by_origin[at] for pair in pairs]) for part in (0, 1)]
            self._draw(by_origin, parts[0], parts[1])
            self._draw(total, reserves[:, [at]], errors[:, [at]])
            title_figure(figure, drawing.of_segment(_title(errors[:, at]), axes, at))
        figure.legend(
            *total.get_legend_handles_labels(),
            loc="outside lower center",
            ncols=min(len(pairs), 4),
            frameon=False,
        )
        return figure

    def _draw(self, panel: Panel, reserves: Floats, errors: Floats, across: bool = False) -> None:
        """Draw arrays by fit and place: as points side by side, or as bands if they are many."""
        places = np.arange(reserves.shape[1])
        for at, (name, reserve, error) in enumerate(
            zip(self._results, reserves, errors, strict=True)
        ):
            colour, ends = COLOURS[at % len(COLOURS)], (reserve - error, reserve + error)
            if len(places) > _MOST_BARS:
                panel.fill_between(places, *ends, color=colour, alpha=0.15, lw=0)
                panel.plot(reserve, color=colour, lw=1)
                continue
            beside = places + 0.7 * (at - (len(reserves) - 1) / 2) / len(reserves)
            (panel.hlines if across else panel.vlines)(beside, *ends, color=colour, lw=1.3)
            x, y = (reserve, beside) if across else (beside, reserve)
            marker = "os^"[at // len(COLOURS) % 3]
            panel.plot(x, y, marker, ms=4.5, color=colour, label=literal(name))

    @property
    def _projections(self) -> dict[str, Projection]:
        return {name: workings(fit).projection for name, fit in self._results.items()}

    @property
    def _first(self) -> str:
        return next(iter(self._results))

    @property
    def _axes(self) -> Axes:
        """The first fit's segments, with the origins of the fit that has most."""
        axes = [fit.triangle.arrays.axes for fit in self._results.values()]
        return replace(
            axes[0], grid=max((one.grid for one in axes), key=lambda one: len(one.origins))
        )

    @property
    def _spans_valuations(self) -> bool:
        """Whether the fits are to like origins at different valuations."""
        axes = [fit.axes for fit in self._projections.values()]
        are_alike = all(origin_shift(axes[0], other) == 0 for other in axes)
        return are_alike and len({one.grid.valuation for one in axes}) > 1

    def _check_origins(self, name: str) -> None:
        first, other = (self._results[key].triangle.arrays.axes for key in (self._first, name))
        ours, theirs = first.grid, other.grid
        if ours.dated and theirs.dated:
            agree = ours.origin_months == theirs.origin_months
            agree &= np.array_equal(ours.starts, theirs.starts)
        else:
            agree = list(map(str, ours.origins)) == list(map(str, theirs.origins))
        has_grown = (theirs.valuation - ours.valuation) * (
            len(theirs.origins) - len(ours.origins)
        ) > 0
        if not (agree or (has_grown and self._spans_valuations)):
            raise PanelcredError(
                f"The origins of {show(self._first)} are {ours.describe()['Origins']}, but those "
                f"of {show(name)} are {theirs.describe()['Origins']}. Compare fits to the same "
                "origins, to which a later valuation may add: as_at and coarsen can bring "
                "triangles into line, and roll_forward takes valuations that drop old origins."
            )

    def _positions(self, name: str) -> Ints:
        """Find the first fit's segments in another's, or refuse it."""
        theirs = self._results[name].triangle.arrays.axes
        return match_segments(self._axes, theirs, (show(self._first), show(name)))

    def _columns(self) -> dict[tuple[str, str], Column]:
        """Give each quantity of each fit, in the first fit's order of segments."""
        n_origins = len(self._axes.grid.origins)
        own = {
            name: (fit.all_columns(), self._positions(name))
            for name, fit in self._projections.items()
        }
        columns = {
            (quantity, name): Column(
                shifted(parts[quantity].by_origin[positions], 0, n_origins),
                parts[quantity].total[positions],
            )
            for quantity in ("ultimate", "reserve", "se")
            for name, (parts, positions) in own.items()
        }
        has = {
            name: np.arange(n_origins) < fit.triangle.shape[1]
            for name, fit in self._results.items()
        }

        def counted(quantity: str, name: str) -> Column:
            """Take an origin that has not yet begun as zero, so that differences add up."""
            by_origin, total = columns[quantity, name]
            return Column(np.where(has[name], by_origin, 0.0), total)

        base, ultimate = counted("reserve", self._first), counted("ultimate", self._first)
        others = list(own)[1:]
        for name in others:
            parts = map(_difference, counted("reserve", name), base, ultimate)
            columns["difference", name] = Column(*parts)
        for name in others if self._spans_valuations else []:
            ours, theirs = columns["ultimate", self._first], columns["ultimate", name]
            change = _difference(theirs.by_origin, ours.by_origin, theirs.by_origin)
            total = np.where(np.isnan(ours.total + theirs.total), np.nan, np.nansum(change, axis=1))
            columns["ultimate_change", name] = Column(change, total)
        return columns

    def _tables(self) -> dict[str, pd.DataFrame]:
        totals, is_lone = self.totals, self._axes.segments is None
        table = report.with_total(self.to_frame(), totals) if is_lone else totals
        captions = {"reserve": "Reserves"}
        if len(self._results) > 1:
            captions["difference"] = f"Reserve less that of {self._first}"
        tables = {caption: table[quantity] for quantity, caption in captions.items()}
        if not (errors := table["se"].dropna(axis=1, how="all")).empty:
            tables["Standard errors"] = errors
        tables["Ultimates"] = table["ultimate"]
        if self._spans_valuations:
            caption = f"Ultimate less that of {self._first}, on the origins that both have"
            tables[caption] = table["ultimate_change"]
        if is_lone:
            parts = {name: totals[name].iloc[0] for name in ("ultimate", "reserve", "se")}
            by_fit = pd.DataFrame(parts)
            by_fit["difference"] = by_fit["reserve"] - by_fit["reserve"].iloc[0]
            return {"Totals": by_fit.dropna(axis=1, how="all"), **tables}
        if len(totals) == 1 or totals["reserve"].dropna().empty:
            return tables
        sums = report.sum_segments(totals["reserve"])
        return {"Sums over the segments with a reserve in every fit": sums, **tables}

    def _data_notes(self) -> list[str]:
        """Say which fits differ from the first in their data, or in where reserves count from."""
        first, notes = self._projections[self._first], []
        for name, fit in list(self._projections.items())[1:]:
            if self._spans_valuations and fit.axes.grid.valuation != first.axes.grid.valuation:
                notes.append(
                    f"{show(name)} is valued at {fit.triangle.valuation} and {show(self._first)} "
                    f"at {first.triangle.valuation}, so their reserves also differ by payments and "
                    "by any new origins. pc.roll_forward tells the causes apart."
                )
                continue
            positions = self._positions(name)
            ours, theirs = (
                first.triangle.arrays.cumulative,
                fit.triangle.arrays.cumulative[positions],
            )
            if ours.shape != theirs.shape or not _close(ours, theirs).all():
                notes.append(f"{show(name)} and {show(self._first)} are fits to different data.")
            if not (agree := _close(first.to_date.total, fit.to_date.total[positions])).all():
                where = "" if len(agree) == 1 else f" in {count(int((~agree).sum()), 'segment')}"
                notes.append(
                    f"The reserves of {show(name)} and {show(self._first)} count from different "
                    f"amounts to date{where}, so compare their ultimates. For an incurred "
                    "triangle, over_paid(...) counts from what is paid."
                )
        return notes


def _in_line(key: str) -> str:
    """Drop a fact's capital, but not those of a method's name within it."""
    return key[:1].lower() + key[1:]


def _difference(reserve: Floats, base: Floats, ultimate: Floats) -> Floats:
    """Subtract reserves, giving zero where they differ only by rounding in their ultimates."""
    return without_residue(reserve - base, abs(base) + abs(ultimate))


def _close(one: Floats, other: Floats) -> Bools:
    return np.isclose(one, other, rtol=1e-9, atol=0, equal_nan=True)


def _title(errors: Floats) -> str:
    return "Reserves" if np.isnan(errors).all() else "Reserves ± se"
