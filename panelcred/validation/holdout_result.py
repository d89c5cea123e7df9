"""The scores of a holdout test."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.contracts import Result
from panelcred.core.errors import check_choice, count, show, show_some
from panelcred.core.plotting import COLOURS, GREY, Plots, label_axes, literal, new_figure, plots_of
from panelcred.core.scoring import with_ratio, with_scores
from panelcred.core.summary import Summary
from panelcred.glm.families import Family
from panelcred.validation import plots
from panelcred.validation.ranking import FLAT_RATE, Premiums

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINES = ("collective", "own mean")


@dataclass(frozen=True, eq=False)
class Scoring:
    """What the rating scores need, beside the forecasts.

    Attributes
    ----------
    units, volume : ndarray
        Each case's exposure (1 if none is named), and that times its weight.
    flat_rate : ndarray
        For each case, the mean of the fitted rows per unit of exposure.
    is_rating : bool
        Whether the summary leads with the rating scores.
    """

    family: Family
    exposure: str | None
    units: Floats
    volume: Floats
    flat_rate: Floats
    is_rating: bool
    is_random: bool
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class HoldoutTest(Result):
    """How estimators did on rows that they were not fitted to. A case is one held-out row.

    All methods are scored on the same cases: those with an estimate from each method that gives
    any. Intervals are scored likewise.

    Attributes
    ----------
    interval : float
        The probability of the central interval that is scored.
    """

    interval: float
    _table: pd.DataFrame
    _left_out: pd.Series
    _facts: Mapping[str, str]
    _settings: Mapping[str, str]
    _scoring: Scoring

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each method and case, under its period and its label in the data.

        ``new`` marks a risk with no earlier experience. ``error`` is ``estimate`` less ``actual``.
        The ``interval_score`` of Gneiting and Raftery (2007) is the width from ``lower`` to
        ``upper``, plus any miss over half the probability left outside; less is better.
        ``reason`` says why a figure is missing.
        """
        return with_scores(self._table, self.interval)

    def predict(self) -> pd.DataFrame:
        """Return each case's estimate, with a column for each method."""
        return pd.DataFrame(self._by_method("estimate").T, self._cases, self._methods)

    @property
    def left_out(self) -> pd.Series:
        """The reason for each held-out row that is not a case, and each row with no period."""
        return self._left_out.copy()

    @property
    def scores(self) -> pd.DataFrame:
        """The scores, with a row for each method.

        ``squared_error``, ``absolute_error`` and ``interval_score`` are weighted means. ``bias``
        is the weighted sum of errors over that of the outcomes, and ``coverage`` the share of
        cases within their interval. A ``_ratio`` is to the first method that has the figure: for
        errors, the collective. ``failed`` counts cases with no estimate.
        """
        return self._scores([np.ones(len(self._cases), dtype=bool)])[0]

    @property
    def scores_by_period(self) -> pd.DataFrame:
        """The scores in each held-out period."""
        codes, periods = self._cases.get_level_values("period").factorize()
        scores = self._scores([codes == at for at in range(len(periods))])
        return pd.concat(scores, keys=periods, names=["period"])

    @property
    def rating_scores(self) -> pd.DataFrame:
        """Deviance, Gini and actual over expected, for each method and the ``flat rate``.

        The flat rate is the fitted rows' mean per unit of exposure. ``deviance`` is a total under
        one family for all methods, and ``deviance_ratio`` is to the flat rate's; less is better.
        ``gini`` is twice the area between the diagonal and the curve of :meth:`lorenz`; more is
        better. ``actual`` and ``expected`` are totals.
        """
        return self._premiums().scores()

    def lorenz(self, method: str | None = None) -> pd.DataFrame:
        """Return the ordered Lorenz curve of a method, by default the first.

        Its points are the shares of ``exposure`` and of ``actual`` outcomes in the cases up to
        each premium per unit of exposure. Cases with the same premium make one straight piece.
        """
        return self._premiums().lorenz(method)

    def lift(self, method: str | None = None, *, bins: int = 10) -> pd.DataFrame:
        """Return ``actual`` and ``expected`` per unit of exposure, in bins of a method's premium.

        The bins have equal exposure. Cases that lie across an edge are shared pro rata.
        """
        return self._premiums().lift(method, bins)

    def double_lift(
        self, method: str | None = None, against: str | None = None, *, bins: int = 10
    ) -> pd.DataFrame:
        """Return a lift table in bins of one method's premium over another's.

        ``expected`` is the premium of `method`, and ``against`` the other's. By default they are
        the first two methods, or the only one and the flat rate.
        """
        premiums = self._premiums()
        return premiums.double_lift(*premiums.pair(method, against), bins)

    def summary(self) -> Summary:
        """Report the scores, and which cases they leave out."""
        scored = self._shared("estimate")
        facts = {
            **self._facts,
            "Cases": f"{scored.sum():,} scored, of {len(scored):,}",
            "Interval": f"{50 - 50 * self.interval:g}% to {50 + 50 * self.interval:g}%",
            **{f"Method {name!r}": settings for name, settings in self._settings.items()},
        }
        scores = self.scores
        tables = {"Scores": scores.T}
        if len(ratios := self._by_period("squared_error_ratio")) > 1:
            tables["Squared error over the collective's, by period"] = ratios.iloc[:, 1:]
        source = "Each period is forecast from all those before it."
        if self._scoring.is_random:
            source = "The held-out rows are forecast from all the others."
        notes = [
            (
                f"{source} The collective is their weighted mean. Errors are weighted means, and "
                "their ratios are to the collective's. A positive bias means that premiums were "
                "too high."
            ),
            *self._gaps(),
        ]
        if self._scoring.is_rating:
            facts["Exposure"] = self._scoring.exposure or "none"
            facts["Deviance"] = f"{self._family_name}, for every method"
            tables = {"Rating scores": self.rating_scores, **tables}
            notes = [*self._rating_notes(), *notes]
            if scores["coverage"].isna().all():
                del facts["Interval"]
                tables["Scores"] = tables["Scores"].dropna(how="all")
        if without := [name for name in self._settings if np.isnan(scores["coverage"][name])]:
            notes.append(f"No intervals are scored for {show_some(without)}.")
        return Summary("Holdout test", facts, tables, notes, by_row=["Scores"])

    def plot(
        self,
        kind: str = "scores",
        *,
        method: str | None = None,
        against: str | None = None,
        bins: int = 10,
    ) -> Figure:
        """Draw the squared errors, a lift or double-lift chart, or Lorenz curves.

        Parameters
        ----------
        kind : {"scores", "lift", "double_lift", "lorenz"}
            ``"scores"`` is each squared error over the collective's, in all and by period.
        method, against : str, optional
            The one method to draw, and its rival in a double lift.
        bins : int
            The number of bins of equal exposure.
        """
        check_choice("kind", kind, ["scores", "lift", "double_lift", "lorenz"])
        if kind == "scores":
            return self._plot_scores()
        premiums, response = self._premiums(), self._facts["Response"].strip("`")
        unit = " / ".join(filter(None, [response, self._scoring.exposure]))
        if kind == "double_lift":
            return plots.double_lift(premiums, *premiums.pair(method, against), bins, unit)
        first = premiums.choose(method)
        methods = premiums.priced if method is None else [first]
        if kind == "lift":
            return plots.lift(premiums, methods, bins, unit)
        return plots.lorenz(premiums, methods, response)

    def _page_plots(self) -> Plots:
        return plots_of(self.plot, "scores", "lift", "lorenz")

    def _plot_scores(self) -> Figure:
        figure, (overall, by_period) = new_figure(2, size=(10.0, 4.2))
        ratios, periods = self.scores["squared_error_ratio"], self._by_period("squared_error_ratio")
        colours = [GREY, *(COLOURS[at % len(COLOURS)] for at in range(len(ratios) - 1))]
        bars = overall.barh(range(len(ratios)), ratios.fillna(0), color=colours)
        overall.bar_label(bars, ["n/a" if np.isnan(r) else f"{r:.3f}" for r in ratios], padding=3)
        overall.set_yticks(range(len(ratios)), map(literal, ratios.index))
        overall.margins(x=0.15)
        overall.invert_yaxis()
        for colour, name in zip(colours, periods, strict=True):
            by_period.plot(periods[name].to_numpy(), marker="o", color=colour)
        ticks = range(0, len(periods), 1 + (len(periods) - 1) // 6)
        by_period.set_xticks(ticks, map(literal, periods.index.astype(str)[list(ticks)]))
        by_period.set_ylim(bottom=0)
        measure = "squared error / the collective's"
        label_axes(overall, f"On {count(int(self._shared('estimate').sum()), 'case')}", measure)
        label_axes(by_period, "By period", "held-out period", measure)
        return figure

    @property
    def _methods(self) -> pd.Index:
        return pd.Index(list(self._table.index.unique("method")), name="method")

    @property
    def _family_name(self) -> str:
        family = self._scoring.family
        return family.name + f" (variance power {family.power:g})" * (family.name == "tweedie")

    def _premiums(self) -> Premiums:
        scoring = self._scoring
        kept = self._shared("estimate") & (scoring.units > 0)
        estimates = dict(zip(self._methods, self._by_method("estimate"), strict=True))
        rates = {name: estimates[name][kept] / scoring.units[kept] for name in self._settings}
        return Premiums(
            scoring.family,
            scoring.volume[kept],
            self._by_method("actual")[0][kept] / scoring.units[kept],
            {FLAT_RATE: scoring.flat_rate[kept], **rates},
        )

    def _rating_notes(self) -> list[str]:
        premiums, scoring = self._premiums(), self._scoring
        notes = [
            (
                "The flat rate is the fitted rows' mean per unit of exposure. A lower deviance "
                "fits better, a higher Gini ranks better, and actual over expected above 1 means "
                "that premiums were too low."
            )
        ]
        if scoring.exposure is not None:
            notes[0] += " The collective and own mean are for a row, whatever its exposure."
        outside = [n for n in premiums.priced if not scoring.family.allows(premiums.rates[n]).all()]
        if not premiums.is_in_range:
            notes.append(
                f"Some outcomes lie outside the range of the {scoring.family.name} family, so "
                "there are no deviances. Choose another with family=."
            )
        elif outside:
            notes.append(
                f"There is no deviance for {show_some(outside)}: some premiums lie outside the "
                f"range of the {scoring.family.name} family, as zero and negative ones do."
            )
        if (unexposed := scoring.units == 0).any():
            claims = np.count_nonzero(self._by_method("actual")[0][unexposed])
            notes.append(
                f"The rating scores leave out {count(int(unexposed.sum()), 'case')} with no "
                f"exposure, of which {claims:,} had claims."
            )
        return [*notes, *scoring.notes]

    @property
    def _cases(self) -> pd.Index:
        return self._table.index[: len(self._table) // len(self._methods)].droplevel("method")

    def _by_method(self, column: str) -> Floats:
        table = self._table if column in self._table else self.to_frame()
        return np.array(table[column]).reshape(len(self._methods), -1)

    def _by_period(self, score: str) -> pd.DataFrame:
        values = self.scores_by_period[score].to_numpy().reshape(-1, len(self._methods))
        return pd.DataFrame(values, self._cases.unique("period"), self._methods)

    def _shared(self, column: str) -> Bools:
        """Mark the cases that have a figure from each method that has any."""
        is_missing = np.isnan(self._by_method(column))
        return np.asarray(~is_missing[~is_missing.all(axis=1)].any(axis=0))

    def _gaps(self) -> list[str]:
        """Name the new risks, the failures and the rows left out."""
        cases, notes = self._table.iloc[: len(self._cases)], []
        if len(new := cases["risk"][cases["new"].to_numpy()].unique()):
            notes.append(
                f"{count(len(new), 'risk')} had no earlier experience when first held out: "
                f"{show_some(new)}. They are scored, with the collective as their own mean."
            )
        failed = self._table["reason"][self._table["reason"].to_numpy() != ""].reset_index()
        for (name, reason), rows in failed.groupby(["method", "reason"], sort=False):
            notes.append(
                f"{show(name)}, {count(len(rows), 'case')} in period "
                f"{show_some(rows['period'].drop_duplicates())}: {reason}"
            )
        if lost := int((~self._shared("estimate")).sum()):
            notes.append(
                f"Of the cases, {lost:,} lack an estimate from some method, and are scored for "
                "none."
            )
        if lost := int((self._shared("estimate") & ~self._shared("lower")).sum()):
            notes.append(
                f"Of the cases, {lost:,} lack an interval from some method, and are left out of "
                "the interval figures."
            )
        return notes + [
            f"{count(len(rows), 'row')} not scored because {reason}: {show_some(rows.index)}."
            for reason, rows in self._left_out.groupby(self._left_out.to_numpy(), sort=False)
        ]

    def _scores(self, subsets: list[Bools]) -> list[pd.DataFrame]:
        weights, actual = self._by_method("weight")[0], self._by_method("actual")[0]
        errors, covered, widths = map(self._by_method, ("error", "covered", "interval_score"))
        has_estimate, has_interval = self._shared("estimate"), self._shared("lower")

        def mean(values: Floats, kept: Bools) -> Floats:
            return divide(values[..., kept] @ weights[kept], weights[kept].sum())

        def table(among: Bools) -> pd.DataFrame:
            scored, bounded = among & has_estimate, among & has_estimate & has_interval
            columns = {
                "cases": (~np.isnan(errors[:, scored])).sum(axis=1),
                "failed": np.isnan(errors[:, among]).sum(axis=1),
                **with_ratio("squared_error", mean(errors**2, scored)),
                **with_ratio("absolute_error", mean(abs(errors), scored)),
                "bias": divide(mean(errors, scored), abs(mean(actual, scored))),
                "coverage": divide(covered[:, bounded].sum(axis=1), bounded.sum()),
                **with_ratio("interval_score", mean(widths, bounded)),
            }
            return pd.DataFrame(columns, index=self._methods)

        return [table(among) for among in subsets]
