"""The scores of a backtest."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.contracts import Result
from panelcred.core.errors import PanelcredError, check_choice, count, show_some
from panelcred.core.plotting import COLOURS, GREY, label_axes, literal, new_figure
from panelcred.core.scoring import with_ratio, with_scores
from panelcred.core.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_LEVELS = np.r_[0.01, np.arange(0.025, 0.98, 0.025), 0.99]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """How reserving methods did. A case is one segment at one valuation.

    All methods are scored on the same cases: those with an outcome and an estimate from each.
    Intervals are scored on those of them that have one from each method that gives any.

    Attributes
    ----------
    interval : float
        The probability of the central interval that is scored.
    """

    interval: float
    _table: pd.DataFrame
    _below: Floats
    _pool: tuple[Hashable, ...]
    _settings: Mapping[str, str]
    _notes: tuple[str, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each method and case.

        ``error`` is ``estimate`` less ``actual``. The ``interval_score`` of Gneiting and Raftery
        (2007) is the width from ``lower`` to ``upper``, plus any miss over half the probability
        left outside; less is better. ``reason`` says why a figure is missing, and ``checks`` what
        the sense checks found in the fit.
        """
        return with_scores(self._table, self.interval)

    def predict(self) -> pd.DataFrame:
        """Return each case's estimate, with a column for each method."""
        return pd.DataFrame(self._by_method("estimate").T, self._cases, list(self._settings))

    @property
    def scores(self) -> pd.DataFrame:
        """The scores, with a row for each method.

        ``error`` and ``interval_score`` are means over cases, of the absolute error and the
        interval score over the segment's exposure, if the book has any. ``total_error`` is the sum
        of absolute errors, and ``bias`` the sum of errors over that of the outcomes. A ``_ratio``
        is to the first method that has the figure. ``failed`` counts cases with no estimate.
        """
        return self._scores(np.ones(len(self._cases), dtype=bool))

    @property
    def scores_by_pool(self) -> pd.DataFrame:
        """The scores within each pool."""
        if not self._pool:
            raise PanelcredError("The backtest has no pools. Run it with pool=, or use .scores.")
        return self._scores_within(list(self._pool))

    @property
    def scores_by_valuation(self) -> pd.DataFrame:
        """The scores at each valuation."""
        return self._scores_within(["valuation"])

    def summary(self) -> Summary:
        """Report the scores, and which cases they leave out."""
        scored, valuations = self._scored, self._cases.unique("valuation")
        facts = {
            "Valuations": show_some(valuations, 12),
            "Cases": f"{scored.sum():,} scored, of {len(scored):,}",
            "Interval": f"{50 - 50 * self.interval:g}% to {50 + 50 * self.interval:g}%",
            **{f"Method {name!r}": settings for name, settings in self._settings.items()},
        }
        tables = {"Scores": self.scores}
        brief = [
            "cases",
            "error_ratio",
            "total_error_ratio",
            "bias",
            "coverage",
            "interval_score_ratio",
        ]
        if self._pool:
            tables["Scores by pool"] = self.scores_by_pool[brief]
        if len(valuations) > 1:
            tables["Scores by valuation"] = self.scores_by_valuation[brief]
        tables["Scores"] = tables["Scores"].T
        unit = " over exposure" if self._has_exposure else ""
        notes = [
            (
                f"error is the mean absolute error{unit}, and total_error the sum of absolute "
                "errors. A positive bias means that reserves were too high."
            )
        ]
        left_out = {
            "have no outcome, or no estimate from some method, and are not scored": ~scored,
            "have no positive exposure, and are left out of the means": scored
            & np.isnan(self._units),
            "lack an interval from some method, and are left out of the interval figures": scored
            & ~self._has_all_intervals,
        }
        notes += [
            f"Cases that {text}: {marks.sum():,}."
            for text, marks in left_out.items()
            if marks.any()
        ]
        if without := [
            name for name, has in zip(self._settings, self._gives_intervals, strict=True) if not has
        ]:
            notes.append(f"No intervals for these cells from {show_some(without)}.")
        notes += [*self._notes, *self._check_notes()]
        return Summary("Backtest", facts, tables, notes, by_row=["Scores"])

    def _check_notes(self) -> list[str]:
        """Say how much of each method's error falls on cases that the sense checks had queried."""
        errors = np.where(self._scored, abs(self._by_method("error")), 0.0)
        checks, notes = self._table["checks"].to_numpy().reshape(errors.shape), []
        for name, found, error in zip(self._settings, checks, errors, strict=True):
            if (marks := (found != "") & self._scored).any() and error.any():
                kinds = [
                    kind for kind, _ in Counter("; ".join(found[marks]).split("; ")).most_common()
                ]
                more = "; and more, as the checks column shows" * (len(kinds) > 3)
                notes.append(
                    f"The sense checks queried {count(int(marks.sum()), 'scored case')} of "
                    f"{name!r}, with {error[marks].sum() / error.sum():.0%} of its total_error. "
                    f"They found {'; '.join(kinds[:3])}{more}."
                )
        return notes

    def plot(self, kind: str = "scores") -> Figure:
        """Draw how often outcomes fell below each quantile, and the spread of the errors."""
        check_choice("kind", kind, ["scores"])
        figure, (calibration, spread) = new_figure(2, size=(10.0, 4.6))
        kept = self._scored & self._has_all_intervals
        below = self._below.reshape(len(self._settings), len(kept), -1)[:, kept]
        errors = abs(self._by_method("error") / self._units)[
            :, self._scored & ~np.isnan(self._units)
        ]
        calibration.plot([0, 1], [0, 1], color=GREY, lw=1, ls="--")
        for at, name in enumerate(self._settings):
            colour = COLOURS[at % len(COLOURS)]
            if self._gives_intervals[at] and kept.any():
                calibration.plot(CURVE_LEVELS, below[at].mean(axis=0), color=colour)
            shares = np.arange(errors.shape[1], 0, -1) / errors.shape[1]
            spread.step(np.sort(errors[at]), shares, color=colour, label=literal(name))
        label_axes(
            calibration,
            f"Calibration, on {count(int(kept.sum()), 'case')}",
            "level of the quantile",
            "share of outcomes below it",
        )
        label_axes(
            spread,
            "Size of the errors",
            "absolute error" + " / exposure" * self._has_exposure,
            "share of cases with a larger one",
        )
        if (errors > 0).any():
            spread.set(
                xscale="log", yscale="log", xlim=(np.quantile(errors[errors > 0], 0.25) / 2, None)
            )
            for axis in (spread.xaxis, spread.yaxis):
                axis.set_major_formatter("{x:,.12g}")
                axis.set_minor_formatter("")
        figure.legend(loc="outside lower center", ncols=min(len(self._settings), 4), frameon=False)
        return figure

    @property
    def _cases(self) -> pd.Index:
        return self._table.index[: len(self._table) // len(self._settings)].droplevel("method")

    def _by_method(self, column: str) -> Floats:
        table = self._table if column in self._table else self.to_frame()
        return np.array(table[column]).reshape(len(self._settings), -1)

    @property
    def _scored(self) -> Bools:
        return np.asarray(~np.isnan(self._by_method("error")).any(axis=0))

    @property
    def _gives_intervals(self) -> Bools:
        return np.asarray(~np.isnan(self._by_method("lower")).all(axis=1))

    @property
    def _has_all_intervals(self) -> Bools:
        return np.asarray(~np.isnan(self._by_method("lower")[self._gives_intervals]).any(axis=0))

    @property
    def _has_exposure(self) -> bool:
        return bool((self._table["exposure"] > 0).any())

    @property
    def _units(self) -> Floats:
        exposure = self._by_method("exposure")[0]
        return (
            np.where(exposure > 0, exposure, np.nan)
            if self._has_exposure
            else np.ones(len(exposure))
        )

    def _scores_within(self, levels: list[Hashable]) -> pd.DataFrame:
        keys = self._cases.droplevel([name for name in self._cases.names if name not in levels])
        codes, labels = keys.factorize()
        return pd.concat(
            {label: self._scores(codes == at) for at, label in enumerate(labels)}, names=keys.names
        )

    def _scores(self, among: Bools) -> pd.DataFrame:
        scored, units = among & self._scored, self._units
        actual, errors = self._by_method("actual")[0], self._by_method("error")
        bounded, has_unit = scored & self._has_all_intervals, ~np.isnan(units)

        def mean(values: Floats, kept: Bools) -> Floats:
            return divide(values[:, kept].sum(axis=1), kept.sum())

        columns = {
            "cases": scored.sum(),
            "failed": np.isnan(errors[:, among & ~np.isnan(actual)]).sum(axis=1),
            **with_ratio("error", mean(abs(errors) / units, scored & has_unit)),
            **with_ratio("total_error", abs(errors[:, scored]).sum(axis=1)),
            "bias": divide(errors[:, scored].sum(axis=1), abs(actual[scored].sum())),
            "coverage": mean(self._by_method("covered"), bounded),
            **with_ratio(
                "interval_score",
                mean(self._by_method("interval_score") / units, bounded & has_unit),
            ),
        }
        return pd.DataFrame(columns, index=pd.Index(list(self._settings), name="method"))
