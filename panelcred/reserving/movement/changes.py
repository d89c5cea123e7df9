"""The settings, weights and overrides that differ between two fits."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from panelcred.core.contracts import Reported
from panelcred.core.errors import count, plain, show, show_some
from panelcred.core.formatting import format_rounded
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.base.settings import Settings
from panelcred.reserving.movement.carrying import moved_tail, shifted_settings
from panelcred.reserving.review.result import ReviewResult

_MOST_SHOWN, _MOST_SETTINGS = 6, 12
# A review's weights and overrides are compared as they were applied, and its errors move nothing.
_NOT_LISTED = {"weights", "weights_by", "overrides", "errors", "progress"}


def changes(earlier: ReserveResult, later: ReserveResult) -> dict[str, str]:
    """Word each change as a fact for a summary. Estimates made afresh are not among them."""
    old, new = (workings(fit).projection.settings for fit in (earlier, later))
    if old.get(()) != new.get(()):
        return {}
    if isinstance(earlier, ReviewResult) and isinstance(later, ReviewResult):
        old, new = (
            {path: one for path, one in settings.items() if _NOT_LISTED.isdisjoint(path[:1])}
            for settings in (old, new)
        )
        found = _of_settings(old, new) | _of_weights(earlier, later) | _of_overrides(earlier, later)
    else:
        found = _of_settings(old, new)
    grids = [fit.triangle.arrays.grid for fit in (earlier, later)]
    moved = {"last age": moved_tail(new, *grids), "periods": shifted_settings(new, *grids)}
    found |= {name: text for name, text in moved.items() if text}
    return {f"Changed: {name}": text for name, text in found.items()} or {"Changed": "no setting"}


def _of_settings(old: Settings, new: Settings) -> dict[str, str]:
    changed: dict[tuple[Hashable, ...], str] = {}
    for path in sorted({**old, **new}, key=len):
        # A method that came, went or was replaced is named without all its settings.
        if any(path[:length] in changed for length in range(len(path))):
            continue
        if text := _difference(old.get(path), new.get(path)):
            changed[path] = text
    named = {_name(path): text for path, text in list(changed.items())[:_MOST_SETTINGS]}
    if len(changed) > _MOST_SETTINGS:
        named["others"] = count(len(changed) - _MOST_SETTINGS, "more setting")
    return named


def _name(path: tuple[Hashable, ...]) -> str:
    if path[0] == "methods" and len(path) > 1:
        path = (show(path[1]), *path[2:])
    return " ".join(map(str, path))


def _difference(old: object, new: object) -> str:
    if old is new:
        return ""
    if isinstance(old, pd.Series) and isinstance(new, pd.Series):
        # A value for a new origin is no change to the old ones.
        given = dict(new.dropna().items())
        moved = [label for label, value in old.dropna().items() if given.get(label) != value]
        return f"other values for {show_some(moved, _MOST_SHOWN)}" if moved else ""
    before, after = _figures(old), _figures(new)
    if before is not None and after is not None:
        return "" if before.equals(after) else "other figures"
    return "" if _word(old) == _word(new) else f"from {_word(old)} to {_word(new)}"


def _figures(value: object) -> pd.DataFrame | None:
    """Give a table, a pattern or a fit as a table."""
    if isinstance(value, Reported) and hasattr(value, "to_frame"):
        value = value.to_frame()
    if isinstance(value, np.ndarray):
        value = pd.Series(value.ravel())
    return pd.DataFrame(value) if isinstance(value, pd.Series | pd.DataFrame) else None


def _word(value: object) -> str:
    if value is None:
        return "none"
    return "given figures" if _figures(value) is not None else str(value)


def _of_weights(earlier: ReviewResult, later: ReviewResult) -> dict[str, str]:
    """Name the old origins whose weights moved, as weights by age do with no change of setting."""
    old = earlier.weights
    new = later.weights.reindex(old.index).dropna()
    gaps = new.sub(old.loc[new.index], fill_value=0).abs().max(axis=1)
    moved = gaps.index[gaps > 1e-12]
    if not len(moved):
        return {}
    origins = moved.unique(moved.nlevels - 1)
    text = f"of origin{'s' * (len(origins) > 1)} {show_some(origins, _MOST_SHOWN)}"
    if moved.nlevels > 1:
        text += f", in {count(moved.droplevel(-1).nunique(), 'segment')}"
    is_by_age = workings(later).projection.settings.get(("weights_by",)) == "age"
    return {"weights": text + " (they are given by age)" * is_by_age}


def _of_overrides(earlier: ReviewResult, later: ReviewResult) -> dict[str, str]:
    old, new = (dict(fit.overrides["ultimate"].items()) for fit in (earlier, later))
    listed = []
    for place in {**old, **new}:
        if place not in new:
            listed.append(f"{plain(place)} has lapsed, from {format_rounded(old[place])}")
        elif place not in old:
            listed.append(f"{plain(place)} is new, at {format_rounded(new[place])}")
        elif old[place] != new[place]:
            amounts = " to ".join(map(format_rounded, (old[place], new[place])))
            listed.append(f"{plain(place)} went from {amounts}")
    if len(listed) > _MOST_SHOWN:
        listed[_MOST_SHOWN:] = [f"and {len(listed) - _MOST_SHOWN:,} more"]
    return {"overrides": "; ".join(listed)} if listed else {}
