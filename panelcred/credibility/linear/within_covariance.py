"""A covariance of a risk's errors that the user supplies, with a row and a column for each period.

A risk's errors in periods s and t have the covariance σ² R[s, t] / √(w_s w_t).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd

from panelcred.core import limits, spelling
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.columns import as_pandas, name_rows
from panelcred.core.errors import PanelcredError, count, show, show_some
from panelcred.core.notes import Note
from panelcred.credibility.linear.autocorrelation import read_times
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.mixed.reduction import Rows
from panelcred.mixed.serial import Carried, carried_to

_SETTING = "within_covariance"


def _refuse(fault: str) -> NoReturn:
    raise PanelcredError(f"{spelling.keyword(_SETTING)} {fault}", setting=_SETTING)


def _name(periods: Floats) -> str:
    return show_some(int(one) if one.is_integer() else one for one in np.unique(periods).tolist())


def _periods(labels: pd.Index) -> Floats:
    """Read labels as numbers. A file's header gives them as text."""
    periods = pd.to_numeric(pd.Series([str(one) for one in labels]), errors="coerce")
    values = np.asarray(periods, dtype=float)
    if (is_bad := ~np.isfinite(values)).any():
        _refuse(
            f"has labels that are not numbers: {show_some(labels[is_bad])}. Label its rows and "
            "columns with the periods of the time column."
        )
    if (is_repeated := periods.duplicated().to_numpy()).any():
        _refuse(f"repeats the period {_name(values[is_repeated])}. Give each period once.")
    return values


def checked_covariance(given: object) -> pd.DataFrame:
    """Return a copy of a covariance matrix in the order of its periods, or say what is wrong."""
    table = as_pandas(given)
    if not isinstance(table, pd.DataFrame) or table.empty:
        _refuse(
            "must be a DataFrame with a row and a column for each period, as in "
            "pandas.DataFrame(matrix, index=periods, columns=periods)."
        )
    down, across = _periods(table.index), _periods(table.columns)
    if len(lone := np.setxor1d(down, across)):
        _refuse(
            f"has a row or a column for {_name(lone)}, but not both. Give them the same labels."
        )
    numbers = table.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    matrix, periods = numbers[np.ix_(down.argsort(), across.argsort())], np.sort(down)

    def place(marked: Bools) -> str:
        row, column = np.argwhere(marked)[0]
        return f"row {_name(periods[[row]])}, column {_name(periods[[column]])}"

    if (is_bad := ~np.isfinite(matrix)).any():
        _refuse(f"has no finite number in {place(is_bad)}. Fill it in, with 0 for no covariance.")
    if (is_bad := matrix.diagonal() <= 0).any():
        _refuse(f"has no positive variance for {_name(periods[is_bad])}. Correct its diagonal.")
    deviations = np.sqrt(matrix.diagonal())
    correlation = matrix / np.outer(deviations, deviations)
    if (is_bad := abs(correlation - correlation.T) > 1e-8).any():
        _refuse(f"is not symmetric: {place(is_bad)} differs from its mirror image. Correct one.")
    if (least := np.linalg.eigvalsh(correlation)[0]) < 1e-10:
        _refuse(
            f"is not positive definite: its correlations have an eigenvalue of {least:.2g}, so "
            "some mix of periods would have no variance, or a negative one. Weaken the "
            "correlations, or add to the diagonal."
        )
    return pd.DataFrame(matrix / 2 + matrix.T / 2, index=periods, columns=periods)


def _places(periods: Floats, times: Floats) -> Ints:
    """Find times among periods, allowing for rounding, or give -1."""
    slack = 1e-6 * np.diff(periods).min(initial=1.0)
    return np.asarray(pd.Index(periods).get_indexer(pd.Index(times), "nearest", tolerance=slack))


@dataclass(frozen=True, eq=False)
class WithinCovariance:
    """The matrix R over `periods`, and each fitted row's risk and place among those periods."""

    time: str
    periods: Floats
    matrix: Floats
    series: Ints
    places: Ints
    kept_rows: Rows | None = None  # what a saved fit has in place of the fitted rows

    @classmethod
    def of(cls, portfolio: Portfolio, table: pd.DataFrame) -> WithinCovariance:
        """Check that a table from `checked_covariance` covers every fitted row."""
        assert portfolio.time is not None
        times = read_times(portfolio, portfolio.time, "correlated errors")
        periods = table.index.to_numpy()
        places = _places(periods, times)
        if (is_absent := places < 0).any():
            _refuse(
                f"has no {show(portfolio.time)} {_name(times[is_absent])}, which the data has in "
                f"{name_rows(portfolio.observations.rows.index, is_absent)}. Its periods are "
                f"{_name(periods)}. Add the others, or drop those rows."
            )
        seen = np.zeros((portfolio.n_groups, len(periods)), dtype=bool)
        seen[portfolio.row_groups, places] = True
        n_histories = len(np.unique(np.packbits(seen, axis=1), axis=0))
        limits.refuse_over(
            limits.COVARIANCE_ENTRIES,
            max(len(times), n_histories * len(periods)) * len(periods),
            f"The covariances of {len(times):,} rows with {len(periods):,} periods",
            f"Merge periods, or use {spelling.argument('errors', 'ar1')}.",
            setting=_SETTING,
        )
        return cls(portfolio.time, periods, table.to_numpy(), portfolio.row_groups, places)

    def decorrelate(self, rows: Rows, rho: float | None = None) -> Rows:
        """Transform the fitted rows so that their errors are independent. There is no `rho`."""
        return self.carried(rows.groups, self.places, rows).taken_from(rows)

    def given_earlier(self, rows: Rows, times: Floats, fitted: Rows, rho: float | None) -> Rows:
        """Take from new rows what their risks' earlier fitted rows predict. There is no `rho`."""
        return self.carried(rows.groups, _places(self.periods, times), fitted).taken_from(rows)

    def carried(self, groups: Ints, places: Ints, fitted: Rows) -> Carried:
        """Return what the fitted rows predict of some risks' errors at some places."""
        return carried_to(groups, places, fitted, self.series, self.places, self.matrix)

    @property
    def first_later(self) -> int:
        """The place of the first period after all the fitted ones."""
        return int(self.places.max()) + 1

    def refuse_uncovered(self, times: Floats) -> None:
        """Refuse periods whose noise is needed, and has no variance in the matrix."""
        if (is_absent := _places(self.periods, times) < 0).any():
            _refuse(
                f"has no {show(self.time)} {_name(times[is_absent])}, so the variance of an "
                "outcome there is unknown. Add a row and a column for it, and fit again."
            )

    def light_period_notes(self, portfolio: Portfolio, premiums: pd.DataFrame) -> list[str]:
        """Name the risks whose premium is swung by quoting it at a small last weight."""
        order = np.argsort(self.places)
        weights = pd.Series(portfolio.observations.weights[order]).groupby(self.series[order])
        fitted = premiums[portfolio.risk_groups >= 0]
        is_swung = abs(fitted["carried"]) > abs(fitted["premium"] - fitted["carried"]) / 4
        is_light = weights.last() < weights.max() / 10
        if not len(risks := fitted.index[is_swung.to_numpy() & is_light.to_numpy()]):
            return []
        text = (
            f"Do not rely on the premium of {count(len(risks), 'risk')} ({show_some(risks)}). It "
            "is quoted at a last weight under a tenth of an earlier one, which magnifies what is "
            "carried to over a quarter of the risk's mean. Take the premium less carried, or use "
            "predict(...) with the weight that you expect."
        )
        return [Note(text, kind="magnified_errors", setting=_SETTING)]

    def notes(self, next_period: float, *, is_scaled: bool) -> list[str]:
        """Say how the matrix is used. `is_scaled` says whether σ² was estimated."""
        texts = []
        if _places(self.periods, np.array([next_period]))[0] < 0:
            texts.append(
                f"The within covariance has no {self.time} {next_period:.10g}. In a period that it "
                "lacks, the premium is the risk's mean, and nothing is carried over from past "
                "errors. Add a row and a column for it if they persist."
            )
        else:
            texts.append(
                "The premium adds what is carried over from the risk's past errors, if the next "
                "period has the same weight as the last."
            )
        if is_scaled:
            texts.append(
                "The supplied within covariance is multiplied by the estimated within variance. "
                f"To take it as it stands, give {spelling.argument('within', 1)}."
            )
        return [Note(text, kind="within_covariance", setting=_SETTING) for text in texts]
