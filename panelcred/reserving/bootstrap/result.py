"""The result of a bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelcred.core import limits, spelling
from panelcred.core.arrays import Bools, Floats, divide
from panelcred.core.errors import PanelcredError, check_choice, plain
from panelcred.core.progress import Progress
from panelcred.core.summary import Summary
from panelcred.reserving.base.emergence.outlook import MULTIPLIES, Response
from panelcred.reserving.base.projection import Column
from panelcred.reserving.base.quantiles import read_levels
from panelcred.reserving.base.report import NO_SUMMED_SE
from panelcred.reserving.base.result import ReserveResult
from panelcred.reserving.bootstrap.model import ODPModel
from panelcred.reserving.bootstrap.sampler import Sampler
from panelcred.reserving.bootstrap.tally import (
    NEGATIVES,
    Tally,
    period_shares,
    quantile_errors,
    summing_matrix,
    tail_means,
    window_variances,
)
from panelcred.reserving.chain_ladder.development import shares_developed

MAX_STORED_DRAWS = 50_000_000
_SHOWN_LEVELS = (0.5, 0.75, 0.95, 0.995)
_MOST_CORRELATED = 8  # the most segments whose correlations a summary shows
_TREATMENTS = {
    "pseudo increments": "kept",
    "factor denominators (or zero)": "kept",
    "projected means": "minus a gamma draw",
    "total reserves": "kept",
}


class _Grouped(int):
    """A number that is shown as ``5_000``, which is easy to read and can still be typed."""

    def __str__(self) -> str:
        return f"{self:_}"


def refuse_many_draws(draws: int, columns: int, what: str) -> None:
    """Refuse draws that would not fit in memory."""
    if draws * columns > MAX_STORED_DRAWS:
        raise PanelcredError(
            f"{draws:,} draws{f' for each of {columns:,} {what}' if columns > 1 else ''} pass the "
            f"limit of {MAX_STORED_DRAWS:,} stored draws. Use at most "
            f"{spelling.argument('draws', _Grouped(MAX_STORED_DRAWS // columns))}.",
            setting="draws",
        )


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(ReserveResult):
    """Simulated reserves.

    ``reserve`` and ``se`` are the mean and the standard deviation of the draws, and
    ``chain_ladder`` is the reserve without simulation. Where ``se`` is withheld, ``reserve`` is the
    chain ladder's too. :meth:`fit_check` carries each origin's latest value back by the factors.
    """

    _model: ODPModel
    _tally: Tally
    _has_moments: Bools
    _progress: bool

    @property
    def seed(self) -> int:
        """The seed that repeats these draws."""
        return self._tally.plan.seed

    @property
    def dispersion(self) -> pd.Series:
        """Each segment's Pearson estimate of an increment's variance over its mean."""
        values = np.where(self._projection.failed, np.nan, self._model.residuals.dispersion)
        return self._axes.by_segment({"dispersion": values})["dispersion"]

    @property
    def negative_draws(self) -> pd.DataFrame:
        """How many simulated figures of each kind were negative, for each segment.

        ``denominators`` counts the column sums, under a factor, that reached or crossed zero.
        """
        return self._axes.by_segment(dict(zip(NEGATIVES, self._tally.negatives.T, strict=True)))

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation between the segments' total reserves, from ``together=True``.

        It is NaN for a segment whose ``se`` is zero or withheld.
        """
        if not self._tally.plan.together:
            raise PanelcredError(
                "The segments were drawn independently, which says nothing of their correlation. "
                f"Fit with {spelling.argument('together', True)}.",
                setting="together",
            )
        labels = self._axes.segment_index()
        limits.refuse_over(
            limits.COVARIANCE_ENTRIES,
            len(labels) ** 2,
            f"The correlations of {len(labels):,} segments",
            "Take those that you need from draws().",
        )
        varies, values = (
            self._projection.columns["se"].total > 0,
            np.full((len(labels),) * 2, np.nan),
        )
        if varies.any():
            values[np.ix_(varies, varies)] = np.corrcoef(self._tally.totals[varies])
        return pd.DataFrame(values, labels, labels)

    def draws(self, by: Literal["origin"] | None = None) -> pd.DataFrame:
        """Return the simulated total reserves: a row for each draw, a column for each segment.

        With ``together=True`` a row's sum is a draw of the book's total. Without it, segments are
        independent. For a lone triangle, ``by="origin"`` gives a column for each origin instead.
        Those are not stored, so the same draws are made again.
        """
        check_choice("by", by, [None, "origin"])
        shift = self._case_reserves()
        if by is None:
            values, labels = self._tally.totals + shift.total[:, None], self._axes.segment_index()
        else:
            values, labels = self._origin_draws() + shift.by_origin.T, self.triangle.origins
        index = pd.RangeIndex(self._tally.plan.draws, name="draw")
        return pd.DataFrame(values.T, index, labels, copy=False)

    def quantile(
        self,
        levels: ArrayLike,
        *,
        distribution: Literal["normal", "lognormal", "gamma"] | None = None,
    ) -> pd.DataFrame:
        """Return quantiles of the total reserve: a row for each segment, a column for each level.

        They are those of the draws, or of a named distribution matched to ``reserve`` and ``se``.
        """
        if distribution is None:
            self._levels_within_draws(levels)
        return super().quantile(levels, distribution=distribution)

    def tail_value_at_risk(self, levels: ArrayLike) -> pd.DataFrame:
        """Return the mean total reserve beyond each quantile, laid out as :meth:`quantile`.

        It is NaN where ``se`` is withheld.
        """
        checked = self._levels_within_draws(levels)
        values = self._of_draws(tail_means, checked)
        values[~self._has_moments] = np.nan
        table = self._axes.by_segment(dict(zip(checked, values.T, strict=True)))
        return table.rename_axis(columns="tail value at risk")

    def simulation_error(self, levels: ArrayLike = _SHOWN_LEVELS) -> pd.DataFrame:
        """Return how much the total ``reserve``, ``se`` and quantiles vary from seed to seed.

        Each is a standard deviation, which four times the draws would halve. That of a quantile is
        NaN if too few draws lie beyond it to tell.
        """
        checked, se = read_levels(levels), self._projection.columns["se"].total
        of_quantiles = self._of_draws(quantile_errors, checked)
        columns = {
            "reserve": se / math.sqrt(self._tally.plan.draws),
            "se": se * self._tally.sd_error[:, -1],
        }
        table = self._axes.by_segment(columns | dict(zip(checked, of_quantiles.T, strict=True)))
        return table.rename_axis(columns="simulation error")

    def summary(self) -> Summary:
        """Report the reserves, their simulation error, the negative draws and the remarks."""
        summary = super().summary()
        tables = dict(summary.tables)
        if self._axes.segments is not None and self._has_moments.any():
            tables["Simulation error"] = self.simulation_error(0.95).rename(
                columns={0.95: "95% quantile"}
            )
        if self._tally.plan.together and self._has_moments.sum() > 1:
            tables |= self._together_tables()
            summary = replace(summary, notes=[n for n in summary.notes if n != NO_SUMMED_SE])
        if self._tally.chances.any():
            tables["Negative draws"] = self._negatives_table()
        alike = [*summary.alike, "chain_ladder", "95% quantile", "estimate", "simulation error"]
        return replace(summary, tables=tables, alike=alike)

    def _tables(self) -> dict[str, pd.DataFrame]:
        if np.isnan(self._tally.totals[0]).any():
            return {}
        shown = self._shown_levels()
        levels = list(shown.values())
        figures = [*self.totals[["reserve", "se"]].iloc[0], *self.quantile(levels).iloc[0]]
        errors = self.simulation_error(levels).to_numpy()[0]
        names = ["mean", "se", *shown]
        table = pd.DataFrame({"estimate": figures, "simulation error": errors}, names)
        return {"Total reserve": table if self._has_moments[0] else table.iloc[2:]}

    def _together_tables(self) -> dict[str, pd.DataFrame]:
        """Describe the sum of the segments that have an error, and their correlation if few."""
        counted, n_segments = self._has_moments, self._axes.n_segments
        total = self._tally.totals.sum(axis=0, where=counted[:, None])
        total += self._case_reserves().total[counted].sum()
        figures = {
            "mean": total.mean(),
            "se": total.std(ddof=1),
            "se if independent": math.hypot(*self._projection.columns["se"].total[counted]),
            **{name: np.quantile(total, level) for name, level in self._shown_levels().items()},
        }
        caption = "Total reserve of the book"
        if not counted.all():
            caption = f"Total reserve of the {counted.sum():,} segments that have an se"
        tables = {caption: pd.Series(figures).to_frame("estimate")}
        if n_segments <= _MOST_CORRELATED:
            correlation = self.correlation
            tables["Correlation"] = correlation.set_axis(
                list(map(plain, correlation.index)), axis=1
            )
        return tables

    def _shown_levels(self) -> dict[str, float]:
        levels = [
            level for level in _SHOWN_LEVELS if _fewest_draws(level) <= self._tally.plan.draws
        ]
        return {f"{100 * level:g}% quantile": level for level in levels}

    def _negatives_table(self) -> pd.DataFrame:
        counts, chances = self.negative_draws.sum().to_numpy(), self._tally.chances.sum(axis=0)
        columns = {
            "negative": counts.astype(float),
            "out of": chances.astype(float),
            "treatment": list(_TREATMENTS.values()),
        }
        return pd.DataFrame(columns, list(_TREATMENTS))

    def _levels_within_draws(self, levels: ArrayLike) -> Floats:
        checked = read_levels(levels)
        for level in checked:
            if (fewest := _fewest_draws(level)) > self._tally.plan.draws:
                raise PanelcredError(
                    f"The level {level} lies beyond all {self._tally.plan.draws:,} draws. Fit "
                    f"again with {spelling.argument('draws', _Grouped(fewest))} at the very least.",
                    setting="draws",
                )
        return checked

    def _case_reserves(self) -> Column:
        """Give the case reserves that :meth:`over_paid` adds to each draw; NaN with no reserve."""
        by_origin, total = map(np.subtract, self._projection.latest, self._projection.to_date)
        return Column(by_origin, np.where(self._projection.failed, np.nan, total))

    def _columns(self) -> dict[str, Column]:
        columns = super()._columns()
        chain_ladder = Column(*map(np.add, columns.pop("chain_ladder"), self._case_reserves()))
        first = {name: columns.pop(name) for name in ("latest", "ultimate", "reserve", "se")}
        return first | columns | {"chain_ladder": chain_ladder}

    def _total_draws(self, segment_position: int) -> Floats:
        """Give one segment's simulated total reserves; NaN if it has none."""
        shift = self._case_reserves().total[segment_position]
        return np.asarray(self._tally.totals[segment_position] + shift)

    def _of_draws(self, figure: Callable[[Floats, Floats], Floats], levels: Floats) -> Floats:
        """Work out a figure by segment and level, a segment at a time to spare memory."""
        shifted = map(np.add, self._tally.totals, self._case_reserves().total)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array([figure(draws, levels) for draws in shifted])

    def _sampler(self, segment: int) -> Sampler:
        """Give what makes a segment's draws again."""
        return Sampler(self._model, segment, self._tally.plan)

    def _origin_draws(self) -> Floats:
        if self._axes.segments is not None:
            raise PanelcredError(
                "Draws by origin are for a lone triangle. Fit book[segment] with "
                f"{spelling.argument('seed', self.seed)} and the same settings, which gives that "
                "segment the same draws.",
                setting="seed",
            )
        draws, origins = self._tally.plan.draws, self.triangle.shape[1]
        refuse_many_draws(draws, origins, "origins")
        if not self._model.can_be_drawn[0]:
            return np.tile(self._tally.totals, (origins, 1))
        sampler = self._sampler(0)
        to_origins, parts = summing_matrix(sampler.origins, origins), []
        bar = Progress("Bootstrap", draws, enabled=self._progress)
        with bar, np.errstate(over="ignore", invalid="ignore"):
            for chunk in sampler.chunks():
                parts.append(to_origins @ chunk.payments)
                bar.advance(chunk.payments.shape[1])
        return np.concatenate(parts, axis=1)

    def _weighted_draws(self, weights: Floats) -> Floats:
        sums = np.where(self._projection.failed[:, None], np.nan, self._tally.totals)
        if (weights == 1).all():
            return sums
        drawn = np.flatnonzero(self._tally.is_drawn).tolist()
        bar = Progress("Bootstrap", self._tally.plan.draws * len(drawn), enabled=self._progress)
        with bar, np.errstate(over="ignore", invalid="ignore"):
            for segment in drawn:
                sampler, parts = self._sampler(segment), []
                shares = period_shares(self._model, segment, sampler)
                of_cells = weights.take(np.arange(shares.shape[0]), mode="clip") @ shares
                for chunk in sampler.chunks():
                    parts.append(of_cells @ chunk.payments)
                    bar.advance(chunk.payments.shape[1])
                sums[segment] = np.concatenate(parts)
        return sums

    def _drawn_together(self) -> bool:
        return self._tally.plan.together

    def _quantiles(self, levels: Floats) -> tuple[str, Floats]:
        return "bootstrap", self._of_draws(np.quantile, levels)

    def _period_errors(self) -> Floats:
        return np.sqrt(np.where(self._has_moments[:, None], self._tally.period_variance, np.nan))

    def _window_quantiles(self, window: Bools, levels: Floats) -> Floats:
        projection = self._projection
        expected = np.where(window, projection.future_increments, 0.0).sum(axis=(1, 2))
        errors = np.outer(np.where(self._has_moments, 0.0, np.nan), np.ones(len(levels)))
        drawn = np.flatnonzero(self._tally.is_drawn).tolist()
        bar = Progress("Bootstrap", self._tally.plan.draws * len(drawn), enabled=self._progress)
        with bar, np.errstate(over="ignore", invalid="ignore"):
            for segment in drawn:
                sampler, sums = self._sampler(segment), []
                is_inside = window[segment, sampler.origins, sampler.devs]
                for chunk in sampler.chunks():
                    sums.append(chunk.payments[is_inside].sum(axis=0))
                    bar.advance(chunk.payments.shape[1])
                errors[segment] = np.quantile(np.concatenate(sums), levels) - expected[segment]
        return errors

    def _window_errors(self, shares: Floats) -> Column:
        errors = np.zeros((len(shares), shares.shape[1] + 1))
        drawn = np.flatnonzero(self._tally.is_drawn & self._has_moments).tolist()
        bar = Progress("Bootstrap", self._tally.plan.draws * len(drawn), enabled=self._progress)
        with bar, np.errstate(over="ignore", invalid="ignore"):
            for segment in drawn:
                sampler = self._sampler(segment)
                errors[segment] = np.sqrt(window_variances(sampler, shares[segment], bar.advance))
        return Column(errors[:, :-1], errors[:, -1])

    def _response(self) -> Response:
        return MULTIPLIES

    def _developed(self) -> Floats:
        return shares_developed(1 + self._model.growth)[:, None]

    def _fitted_increments(self) -> Floats:
        fitted = np.diff(self._model.carried_back(), prepend=0.0)
        return np.where(self._projection.failed[:, None, None], np.nan, fitted)

    def _residuals(self) -> Floats:
        scale = np.sqrt(self.dispersion.to_numpy())[:, None, None]
        residuals = self._model.residuals.values
        return np.where(np.isnan(residuals), np.nan, divide(residuals, scale, 0.0))


def _fewest_draws(level: float) -> int:
    """Count the draws that it takes for one to lie beyond a quantile."""
    return math.ceil((1 - 1e-9) / min(level, 1 - level))
