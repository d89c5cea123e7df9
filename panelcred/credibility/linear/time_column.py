"""Finds the covariate that counts periods, and the period after its last."""

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Floats, Ints
from panelcred.core.columns import as_numbers
from panelcred.core.errors import PanelcredError
from panelcred.core.formulas.design import Design

_GLANCE = 1000  # rows


def find_calendar(
    rows: pd.DataFrame, numeric: list[str], groups: Ints, time: str | None
) -> tuple[str | None, float]:
    """Return the column that the user named, or else the only one that looks like a calendar."""
    check_time(time, numeric)
    found = []
    for name in numeric if time is None else [time]:
        periods = _distinct(rows[name])
        if time is not None or _is_calendar(rows[name], periods, groups):
            found.append((name, next_period(periods)))
    return found[0] if len(found) == 1 else (None, np.nan)


def without_offsets(numeric: list[str], designs: tuple[Design, ...]) -> list[str]:
    """Drop the columns that only an offset reads: a rising exposure is no calendar."""
    fixed, *random = designs
    idle = fixed.offset_only.difference(*(one.levels for one in random if one is not fixed))
    return [name for name in numeric if name not in idle]


def check_time(time: str | None, numeric: list[str]) -> None:
    """Refuse a time that is not a numeric covariate."""
    if time is not None and time not in numeric:
        raise PanelcredError(
            f"{spelling.argument('time', time)} must be a numeric column that the formula uses. "
            "Check its name, and convert it with pandas.to_numeric if it is text or categorical.",
            setting="time",
        )


def next_period(periods: Floats) -> float:
    """Return the period after the last of some, which are distinct and in order."""
    return float(periods[-1] + _step(periods))


def is_grid(periods: Floats) -> bool:
    """Tell whether distinct values, in order, lie on a mostly full grid."""
    with np.errstate(all="ignore"):
        grid = (periods - periods[0]) / _step(periods)
    is_full = len(periods) > 1 and grid[-1] < 2 * len(periods)
    return bool(is_full and np.allclose(grid, grid.round(), rtol=0, atol=1e-6))


def _step(periods: Floats) -> float:
    return float(np.diff(periods).min()) if len(periods) > 1 else 1.0


def _distinct(column: pd.Series) -> Floats:
    """Return a column's values in order. Counting whole numbers is faster than hashing them."""
    values = column.to_numpy()
    if values.dtype == np.int64 and (low := int(values.min())) >= 0:
        first, high = np.unique(values[:_GLANCE]), int(values.max())
        if len(first) == high - low + 1:  # the first rows have every period already
            return first.astype(float)
        if high < len(values):
            return np.flatnonzero(np.bincount(values)).astype(float)
    return np.sort(as_numbers(column.drop_duplicates()))


def _is_calendar(column: pd.Series, periods: Floats, groups: Ints) -> bool:
    """Tell whether a column lies on a mostly full grid, on which no risk repeats a point."""
    if not is_grid(periods) or len(groups) == groups.max() + 1:
        return False
    values = column.to_numpy()
    same_risk = groups[1:] == groups[:-1]
    if (groups[1:] >= groups[:-1]).all() and not (same_risk & (values[1:] <= values[:-1])).any():
        return True
    places = ((values.astype(float) - periods[0]) / _step(periods)).round().astype(np.int64)
    return bool(pd.Index(groups * (2 * len(periods) + 1) + places).is_unique)


def can_evaluate_at(
    designs: tuple[Design, ...], rows: pd.DataFrame, time: str | None, period: float
) -> bool:
    """Tell whether the terms can be evaluated in a period. A B-spline cannot, beyond the data."""
    try:
        for design in designs:
            if time is not None and "(" in design.terms:
                row = rows.iloc[:1].copy()
                row[time] = period
                design.matrix(row)
                design.offset(row)
    except PanelcredError:
        return False
    return True
