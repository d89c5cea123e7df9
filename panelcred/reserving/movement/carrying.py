"""What a fit's settings carry into another valuation, and where they then mean something else."""

from collections.abc import Collection
from numbers import Real

import numpy as np
import pandas as pd

from panelcred.core.errors import count, show_some
from panelcred.core.periods import GRAIN_NAMES
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.settings import Settings
from panelcred.reserving.patterns.pattern import Pattern
from panelcred.triangle.grid import Grid
from panelcred.triangle.triangle import Triangle

_BY_DEVELOPMENT = (
    "factors", "drop", "tail_fit_from", "tail_attach_at", "paid_to_case", "case_to_case",
)  # fmt: skip
_MAY_BE_BY_STEP = ("average", "variance_power", "latest", "drop_highest", "drop_lowest")
_JUDGED = (
    *_BY_DEVELOPMENT, "drop_diagonals", "loss_ratio", "on_level", "trend", "trend_to", "weights",
    "past_inflation", "price_index", "future_inflation", "severity_trend", "benchmark", "counts",
)  # fmt: skip


def _among(settings: Settings, names: Collection[str]) -> list[str]:
    """List those of some settings that have a value, at any depth. Zero and empty are none."""
    # A review's names for its methods are no settings.
    paths = [
        {"methods": path[2:], "weights": path[:1]}.get(str(path[0]), path)
        for path, one in settings.items()
        if path and not (isinstance(one, Real | list) and not one)
    ]
    return [name for name in names if any(name in path for path in paths)]


def shifted_settings(settings: Settings, old: Grid, new: Grid) -> str:
    """Say which settings name steps that are other steps in a new calendar, or nothing if none."""
    at, found = new.devs.get_indexer(old.devs), list[str]()
    if old.dev_months != new.dev_months or (old.ages != new.ages[at])[at >= 0].any():
        by_label = {path: one for path, one in settings.items() if not isinstance(one, Pattern)}
        by_step = {
            path: one
            for path, one in settings.items()
            if isinstance(one, list | pd.Series) or (path and path[-1] not in _MAY_BE_BY_STEP)
        }
        found = _among(by_label, _BY_DEVELOPMENT) + _among(by_step, _MAY_BE_BY_STEP)
    if old.origin_months != new.origin_months and "latest" not in found:
        found += _among(settings, ["latest"])
    if not found:
        return ""
    before, after = (
        f"origins by {GRAIN_NAMES[one.origin_months]} and development by "
        f"{GRAIN_NAMES[one.dev_months]} from an age of {one.first_age} months"
        for one in (old, new)
    )
    return f"{' and '.join(found)}, set for {before}, cannot mean the same with {after}"


def moved_tail(settings: Settings, old: Grid, new: Grid) -> str:
    """Warn that a tail factor starts at the triangle's last age, which moves with the valuation."""
    tails = [one for path, one in settings.items() if "tail" in path and isinstance(one, Real)]
    if old.ages[-1] == new.ages[-1] or all(tail == 1 for tail in tails):
        return ""
    return f"from {old.ages[-1]} to {new.ages[-1]} months, where a given tail factor starts"


def carried_notes(earlier: ReserveResult, later: Triangle) -> list[str]:
    """Say which judgements a refit keeps, and how its data departs from the earlier fit's."""
    settings, before = workings(earlier).projection.settings, earlier.triangle
    old, new = before.arrays.grid, later.arrays.grid
    notes = []
    patterns = {path: one for path, one in settings.items() if isinstance(one, Pattern)}
    if kept := _among(settings, _JUDGED) + _among(patterns, ("pattern", "tail")):
        notes.append(
            f"These settings are as they were saved for the valuation {old.valuation_label}: "
            f"{', '.join(kept)}. Check that they still hold."
        )
    if moved := moved_tail(settings, old, new):
        notes.append(f"The last age has moved {moved}. That factor is as it was saved.")
    if before.arrays.exposure is not None and later.arrays.exposure is None:
        notes.append("The saved fit had exposure, and this data has none.")
    had, has = (list(one.arrays.axes.segment_index()) for one in (before, later))
    for listed, others, words in ((had, has, "lacks"), (has, had, "adds")):
        known = set(others)
        if odd := [label for label in listed if label not in known]:
            notes.append(
                f"Beside the saved fit, this data {words} {count(len(odd), 'segment')}: "
                f"{show_some(odd)}."
            )
    return notes + _restated(before, later)


def _restated(before: Triangle, later: Triangle) -> list[str]:
    """Count the old cells that differ, as all do if another column has been read."""
    if before.arrays.grid.origin_months != later.arrays.grid.origin_months:
        return []
    positions = [
        new.get_indexer(old) for old, new in zip(_labels(before), _labels(later), strict=True)
    ]
    old = before.arrays.cumulative[np.ix_(*(at >= 0 for at in positions))]
    new = later.arrays.cumulative[np.ix_(*(at[at >= 0] for at in positions))]
    shared = np.isfinite(old) & np.isfinite(new)
    if not (differing := int((shared & ~np.isclose(old, new, rtol=1e-9, atol=0)).sum())):
        return []
    note = (
        f"This data differs from the saved fit's in {differing:,} of the "
        f"{count(int(shared.sum()), 'cell')} that both have. If history was not restated, check "
        "that the same column was read, and in the same way."
    )
    return [note]


def _labels(triangle: Triangle) -> list[pd.Index]:
    axes = triangle.arrays.axes
    return [axes.segment_index().to_flat_index(), axes.grid.origins, pd.Index(axes.grid.ages)]
