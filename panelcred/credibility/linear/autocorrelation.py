"""AR(1) errors: the distances between a risk's periods, and the correlations over them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import as_numbers, name_rows
from panelcred.core.errors import PanelcredError, show
from panelcred.credibility.linear.portfolio import Portfolio
from panelcred.mixed.reduction import Rows
from panelcred.mixed.serial import innovations, latest_before

# A step much shorter than a risk's usual gap would need a correlation beyond the search's limit.
_MOST_STEPS = 6


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """The fitted rows' risks and times. Distances are counted in steps of `step`.

    `has_sign` says whether a negative rho can be told from a positive one. That needs all
    distances to be whole steps, and some to be odd.

    A saved fit has only each risk's last row. `kept_rows` then holds those, group by group.
    """

    time: str
    series: Ints
    times: Floats
    step: float
    has_sign: bool
    kept_rows: Rows | None = None

    @classmethod
    def of(cls, portfolio: Portfolio) -> Autocorrelation:
        """Check that each risk has at most one row in a period."""
        if (time := portfolio.time) is None:
            raise PanelcredError(
                f"{spelling.argument('errors', 'ar1')} needs the column that counts periods. Name "
                f"it with {spelling.keyword('time')}.",
                setting="time",
            )
        times, series = read_times(portfolio, time, "AR(1) errors"), portfolio.row_groups
        if np.bincount(series).max() < 3:
            raise PanelcredError(
                f"No {show(portfolio.grouping)} has three periods, so a correlation in time "
                "cannot be told from the between variance. Add periods, or leave out "
                f"{spelling.argument('errors', 'ar1')}.",
                setting="errors",
            )
        before = latest_before(series, times, series, times)
        return cls(time, series, times, *_step(times, (times - times[before])[before >= 0]))

    def earlier(self, rows: Rows, series: Ints, times: Floats) -> tuple[Rows, Floats]:
        """Return the latest fitted row before some times, and the steps since (inf if none)."""
        at = latest_before(self.series, self.times, series, times)
        steps = np.where(at < 0, np.inf, (times - self.times[at]) / self.step)
        steps = np.where(np.isclose(steps, steps.round(), rtol=0, atol=1e-6), steps.round(), steps)
        return Rows(rows.y[at], rows.x[at], rows.z[at], rows.weights[at], rows.groups[at]), steps

    def decorrelate(self, rows: Rows, rho: float | None) -> Rows:
        """Transform the fitted rows so that their errors are independent."""
        earlier, steps = self.earlier(rows, self.series, self.times)
        return innovations(rows, earlier, self.correlations(rho or 0.0, steps))

    def given_earlier(self, rows: Rows, times: Floats, fitted: Rows, rho: float | None) -> Rows:
        """Take from new rows what their risks' latest earlier fitted rows predict."""
        if self.kept_rows and ((times <= self.times[rows.groups]) & (rows.groups >= 0)).any():
            raise PanelcredError(
                f"A saved fit with AR(1) errors prices a risk only after its last fitted "
                f"{show(self.time)}, since it has no earlier rows. Leave out the past periods, or "
                "fit the model again.",
                kind="rows_not_saved",
            )
        earlier, steps = self.earlier(fitted, rows.groups, times)
        correlations = self.correlations(rho or 0.0, steps)
        assumed = replace(rows, weights=np.where(rows.weights > 0, rows.weights, earlier.weights))
        independent = innovations(assumed, earlier, correlations)
        return replace(independent, weights=rows.weights / (1 - correlations**2))

    def correlations(self, rho: float, steps: Floats) -> Floats:
        """Return the correlation over some steps."""
        has_earlier = np.isfinite(steps)
        if rho < 0 and (steps[has_earlier] % 1).any():
            raise PanelcredError(
                f"rho is negative, so it has no meaning between whole steps of {self.step:g} in "
                f"{show(self.time)}. Use times on that grid."
            )
        return np.where(has_earlier, rho ** np.where(has_earlier, steps, 1), 0.0)


def read_times(portfolio: Portfolio, time: str, errors: str) -> Floats:
    """Return the fitted rows' times, which must be finite and not repeat within a risk."""
    rows = portfolio.observations.rows
    times, series = as_numbers(rows[time]), portfolio.row_groups
    if (infinite := np.isinf(times)).any():
        raise PanelcredError(
            f"{show(time)} is infinite in {name_rows(rows.index, infinite)}. Correct it.",
            kind="bad_rows",
        )
    if (repeated := pd.MultiIndex.from_arrays([series, times]).duplicated(keep=False)).any():
        raise PanelcredError(
            f"A {show(portfolio.grouping)} has the same {show(time)} in "
            f"{name_rows(rows.index, repeated)}, "
            f"but {errors} need one row for each. Add those rows up.",
            kind="bad_rows",
        )
    return times


def _step(times: Floats, gaps: Floats) -> tuple[float, bool]:
    """Choose the step from the times and the gaps within risks, and say if rho has a sign."""
    usual = float(np.median(gaps))
    for step in (float(np.diff(np.unique(times)).min()), 1.0):
        steps = gaps / step
        if usual <= _MOST_STEPS * step and np.allclose(steps, steps.round(), rtol=0, atol=1e-6):
            return step, bool((steps.round() % 2).any())
    return usual, False
