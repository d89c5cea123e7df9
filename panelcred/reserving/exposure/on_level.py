"""On-level factors by the parallelogram method, in the months of `core.periods`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.columns import as_numbers, encode_labels
from panelcred.core.errors import PanelcredError, check_choice, check_number, show, show_some
from panelcred.core.periods import EPOCH, MAX_YEARS, read_days
from panelcred.triangle.building.origin_axis import read_origins
from panelcred.triangle.triangle import Triangle
from panelcred.triangle.triangle_set import TriangleSet

_HISTORY = "rate_history"  # the key in the factors' attrs
_DOUBTFUL_CHANGE = 0.7  # from this size a figure is more likely a factor or a percentage


@dataclass(frozen=True)
class RateHistory:
    """What a set of on-level factors was made from, as plain data.

    Attributes
    ----------
    by : tuple
        The names of the segments' levels, if any.
    segments, dates, steps, in_force : tuple
        For each change: its segment's labels, its day, the new rates over the old, and whether it
        applies to policies in force.
    to : str
        The day to whose rates premium is brought.
    start, months : int
        The first month of one of the periods, and their length.
    made : tuple
        The factors as they were made, each with its label as text.
    """

    by: tuple[Hashable, ...]
    segments: tuple[tuple[Hashable, ...], ...]
    dates: tuple[str, ...]
    steps: tuple[float, ...]
    in_force: tuple[bool, ...]
    to: str
    policy_months: float
    basis: str
    start: int
    months: int
    made: tuple[tuple[str, float], ...] = ()

    @classmethod
    def behind(cls, factors: object) -> RateHistory | None:
        """Give the history that `on_level_factors` left on its result, if it is still there."""
        kept = factors.attrs.get(_HISTORY) if isinstance(factors, pd.Series) else None
        return None if kept is None else cls(**kept)

    def explains(self, factors: pd.Series) -> bool:
        """Tell whether factors are still as made. pandas keeps the history through any edit."""
        has_levels = list(factors.index.names[:-1]) == list(self.by)
        return (
            has_levels and len(factors) > 0 and set(_labelled(factors)) <= {*map(tuple, self.made)}
        )

    def describe(self) -> str:
        """Say what is brought to which level."""
        policies = f"{self.policy_months:g}-month policies"
        return f"{self.basis} premium of {policies}, to the rates of {self.to}"

    def factors(self, labels: pd.Index, starts: Ints) -> pd.Series:
        """Work out the factors of the periods with some labels and first months."""
        times, [to] = _in_months(self.dates), _in_months([self.to])
        steps, in_force = np.array(self.steps), np.array(self.in_force)

        def of_changes(rows: Ints) -> Floats:
            rows = rows[np.argsort(times[rows])]
            mean = self._mean_level(times[rows], steps[rows], in_force[rows], starts)
            return np.asarray(steps[rows][times[rows] <= to].prod() / mean)

        if not self.by:
            return pd.Series(of_changes(np.arange(len(steps))), labels.copy())
        levels = range(len(self.by))
        codes, segments = encode_labels(pd.DataFrame(list(self.segments)), levels)
        index = pd.MultiIndex.from_arrays(
            [
                *(segments.get_level_values(level).repeat(len(labels)) for level in levels),
                labels[np.tile(np.arange(len(labels)), len(segments))],
            ],
            names=[*self.by, labels.name],
        )
        found = [of_changes(np.flatnonzero(codes == code)) for code in range(len(segments))]
        return pd.Series(np.concatenate(found), index)

    def _mean_level(self, times: Floats, steps: Floats, in_force: Bools, starts: Ints) -> Floats:
        """Average the rate level over each period's premium.

        Premium lies evenly on the band where the time of earning is up to a policy's length after
        that of writing. Changes at renewal cut the time of writing, and changes to policies in
        force that of earning. So the level is constant on rectangles, and is weighted by the area
        of the band in each.
        """
        length, first = self.policy_months, starts[:, None].astype(float)
        last = first + self.months
        spans = [(first - length, last), (first, last)]
        if self.basis == "written":
            spans = [(first, last), (first, last + length)]
        kinds = ~in_force, in_force
        written, earned = (
            np.clip(np.r_[-np.inf, times[kind], np.inf], *span)
            for kind, span in zip(kinds, spans, strict=True)
        )
        lags = earned[:, None, :] - written[:, :, None]
        within = lags.clip(0, length)
        corners = within * (lags - within / 2)  # the band's indicator, integrated twice
        areas = -np.diff(np.diff(corners, axis=1), axis=2)
        at_renewal, at_once = (np.r_[1.0, steps[kind].cumprod()] for kind in kinds)
        return np.asarray(areas @ at_once @ at_renewal / areas.sum(axis=(1, 2)))


def on_level_factors(
    changes: pd.Series | Mapping[Any, float],
    periods: Any,
    policy_months: float = 12,
    *,
    basis: Literal["earned", "written"] = "earned",
    in_force: Any = False,
    to: Any = None,
    year_end: int = 12,
    given_as: Literal["fraction", "percent", "factor"] | None = None,
) -> pd.Series:
    """Return the factors that bring each period's premium to one rate level.

    This is the parallelogram method: policies are written evenly, and all months are equally long.
    The name of the result states the level. Pass it as `on_level` to :class:`CapeCod` or
    :class:`BornhuetterFerguson`.

    Parameters
    ----------
    changes : Series or mapping
        Rate changes, such as 0.05 for 5% more, by the day on which they take effect. For a book,
        index them by some of its `by` columns and then the day.
    periods : sequence, Triangle or TriangleSet
        Years, half-years, quarters or months, written as origins are, or else a triangle.
    policy_months : float
        The length of a policy.
    basis : {"earned", "written"}
        The premium earned in each period, for accident years, or that of the policies written in
        it, for underwriting years.
    in_force : bool or sequence of dates
        The changes that also apply to the rest of the policies then in force: all, or those of
        some days. The others apply as policies are written.
    to : date, optional
        The day whose rates are the level. By default it is that of the last change.
    year_end : int
        The last month of a fiscal year, which is named by the year in which it ends.
    given_as : {"fraction", "percent", "factor"}, optional
        Whether 5% more is 0.05, 5 or 1.05. By default it is 0.05, and a change of 70% or more is
        refused as a likely slip.

    Examples
    --------
    >>> import panelcred as pc
    >>> pc.on_level_factors({"2022-07-01": 0.10}, [2021, 2022, 2023, 2024]).round(4)
    2021    1.1000
    2022    1.0864
    2023    1.0115
    2024    1.0000
    Name: to the rates of 2022-07-01, dtype: float64
    """
    check_number("policy_months", policy_months, at_least=0.01, below=1200)
    check_choice("basis", basis, ["earned", "written"])
    changes = _as_series(changes)
    keys = pd.DataFrame(
        {at: changes.index.get_level_values(at) for at in range(changes.index.nlevels)}
    )
    dates = _read_dates(keys.iloc[:, -1], "the dates of changes")
    segments = _read_segments(keys.iloc[:, :-1], dates)
    labels, starts, months = _read_periods(periods, year_end)
    if (is_far := abs(_in_months(dates) - starts.max()) > 12 * MAX_YEARS).any():
        raise PanelcredError(
            f"The change of {dates[is_far.argmax()]} is over {MAX_YEARS} years from the period "
            f"{show(labels[starts.argmax()])}. Look for a mistyped year.",
            setting="changes",
        )
    history = RateHistory(
        by=tuple(changes.index.names[:-1]),
        segments=segments,
        dates=dates,
        steps=_read_steps(changes, given_as),
        in_force=_read_in_force(in_force, dates),
        to=max(dates) if to is None else _read_dates([to], "to")[0],
        policy_months=float(policy_months),
        basis=basis,
        start=int(starts[0]),
        months=months,
    )
    factors = history.factors(labels, starts).rename(f"to the rates of {history.to}")
    factors.attrs[_HISTORY] = {**vars(history), "made": _labelled(factors)}
    return factors


def _labelled(factors: pd.Series) -> tuple[tuple[str, float], ...]:
    return tuple(zip(map(str, factors.index), factors.tolist(), strict=True))


def _in_months(dates: Any) -> Floats:
    """Place the start of each day in time."""
    days = np.array(dates, dtype="M8[D]")
    months = days.astype("M8[M]")
    first, following = months.astype("M8[D]"), (months + 1).astype("M8[D]")
    return np.asarray(EPOCH + months.astype(int) + (days - first) / (following - first))


def _as_series(changes: object) -> pd.Series:
    if isinstance(changes, Mapping):
        changes = pd.Series(dict(changes))
    if not isinstance(changes, pd.Series) or changes.empty:
        raise PanelcredError(
            "changes must be a Series or mapping of one or more rate changes by date, as in "
            "{'2022-07-01': 0.05}. From a table, pass table.set_index('date')['change'].",
            setting="changes",
        )
    return changes


def _read_dates(dates: Any, name: str) -> tuple[str, ...]:
    return tuple(map(str, read_days(pd.Series(list(dates), name=name))))


def _read_segments(keys: pd.DataFrame, dates: tuple[str, ...]) -> tuple[tuple[Hashable, ...], ...]:
    """Give each change's segment, which may have only one change on a day."""
    if keys.isna().any(axis=None):
        raise PanelcredError(
            f"The change of {dates[keys.isna().any(axis=1).argmax()]} has no segment. Give a "
            "change that concerns several segments once for each.",
            setting="changes",
        )
    segments = tuple(map(tuple, keys.astype(object).to_numpy()))
    if (again := pd.Series(zip(segments, dates, strict=True)).duplicated()).any():
        segment = segments[again.argmax()]
        raise PanelcredError(
            f"changes gives {dates[again.argmax()]} more than once"
            f"{f' for {show_some(segment)}' if segment else ''}. Drop the repeat, or compound the "
            "two. For changes by segment, index them by segment and then date.",
            setting="changes",
        )
    return segments


def _read_steps(changes: pd.Series, given_as: str | None) -> tuple[float, ...]:
    """Give the new rates over the old for each change."""
    values = as_numbers(changes.rename("changes"))
    steps = {"fraction": 1 + values, "percent": 1 + values / 100, "factor": values}
    if given_as is not None:
        check_choice("given_as", given_as, list(steps))
    elif (is_large := np.isfinite(values) & (abs(values) >= _DOUBTFUL_CHANGE)).any():
        at = is_large.argmax()
        raise PanelcredError(
            f"The change of {show(changes.index[at])} is {values[at]:g}, which would move rates by "
            f"{100 * values[at]:,.10g}%. Pass given_as='percent' if 5 means 5% more, 'factor' if "
            "1.05 does, or 'fraction' if the change is so large.",
            kind="percentage",
            setting="given_as",
            remedies=[{"given_as": unit} for unit in steps if (steps[unit] > 0).all()],
        )
    found = steps[given_as or "fraction"]
    if (is_bad := ~(np.isfinite(found) & (found > 0))).any():
        at = is_bad.argmax()
        raise PanelcredError(
            f"The change of {show(changes.index[at])} is {values[at]:g}, which leaves no positive "
            "rate. Correct it, or drop it if there was no change.",
            setting="changes",
        )
    return tuple(found.tolist())


def _read_in_force(in_force: Any, dates: tuple[str, ...]) -> tuple[bool, ...]:
    if isinstance(in_force, bool | np.bool_):
        return (bool(in_force),) * len(dates)
    listed = list(in_force) if pd.api.types.is_list_like(in_force) else [in_force]
    days = set(_read_dates(listed, "in_force")) if listed else set()
    if unknown := sorted(days - set(dates)):
        raise PanelcredError(
            f"in_force names {unknown[0]}, on which there is no change. Use the days of changes, "
            f"such as {dates[0]}.",
            setting="in_force",
        )
    return tuple(date in days for date in dates)


def _read_periods(periods: Any, year_end: int) -> tuple[pd.Index, Ints, int]:
    """Give the periods' labels, their first months and their length."""
    if isinstance(periods, TriangleSet):
        periods = periods[periods.names[0]]
    if isinstance(periods, Triangle):
        grid = periods.arrays.grid
        if year_end not in (12, grid.year_end):
            raise PanelcredError(
                f"The triangle's years end in month {grid.year_end}, not {show(year_end)}. Leave "
                "out year_end, or give it when building the triangle.",
                setting="year_end",
            )
        labels, starts, months, dated = grid.origins, grid.starts, grid.origin_months, grid.dated
    else:
        is_listed = pd.api.types.is_list_like(periods) and not isinstance(periods, pd.DataFrame)
        if not (is_listed and (listed := list(periods))):
            raise PanelcredError(
                "periods must list one or more periods, as in [2022, 2023], or be a triangle.",
                setting="periods",
            )
        labels = pd.Index(periods if isinstance(periods, pd.Index | pd.Series) else listed)
        placed = read_origins(labels, None, year_end, labels.unique())
        starts, months, dated = placed.starts, placed.months, placed.dated
    if not dated:
        raise PanelcredError(
            f"Periods such as {show(labels[0])} name no dates, so the rate changes cannot be "
            "placed among them. Write them as 2021 or '2021Q3', or give year_end for fiscal years.",
            setting="periods",
        )
    return labels, starts, int(months)
