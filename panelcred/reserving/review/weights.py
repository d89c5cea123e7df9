"""The weight of each method in each segment and origin."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats, Ints, divide
from panelcred.core.columns import as_numbers, as_pandas, match_labels
from panelcred.core.errors import PanelcredError, check_number, show, show_some, suggest
from panelcred.core.formatting import is_counter
from panelcred.core.periods import MAX_YEARS
from panelcred.reserving.base.remarks import Remark
from panelcred.triangle.axes import Axes
from panelcred.triangle.grid import Grid


def read_weights(weights: Any, names: Sequence[str]) -> Any:
    """Check weights as far as can be done without the data, and return a copy."""
    if weights is None:
        return None
    weights = as_pandas(weights)
    if not isinstance(weights, pd.DataFrame | pd.Series | Mapping):
        raise PanelcredError(
            "weights must be a table with a row for each origin and a column for each method, or "
            f"a dict by method, as in {{{show(names[0])}: 1}}, not {type(weights).__name__}.",
            setting="weights",
        )
    by_method: dict[str, Any] = {}
    for name, given in weights.items():
        if name not in names:
            raise PanelcredError(
                f"weights names {show(name)}, which is not one of the methods."
                f"{suggest(name, names)} Use {show_some(names, 12)}. In a table, origins and "
                "segments belong in the index.",
                setting="weights",
            )
        if name in by_method:
            raise PanelcredError(f"weights gives {show(name)} twice. Drop one.", setting="weights")
        by_method[str(name)] = _checked(given, str(name))
    return weights.copy() if isinstance(weights, pd.DataFrame) else by_method


def _checked(given: Any, name: str) -> Any:
    what = f"The weight of {show(name)}"
    if not isinstance(given, Mapping | pd.Series):
        if pd.api.types.is_list_like(given):
            raise PanelcredError(
                f"{what} is a list, whose places would mean other origins at another valuation. "
                "Give one number, or a dict or Series by origin.",
                setting="weights",
            )
        check_number(what, given, at_least=0)
        return given
    series = _as_series(given)
    if series.empty:
        raise PanelcredError(f"{what} lists nothing. Give 0 for no weight.", setting="weights")
    for label, value in zip(series.index, as_numbers(series.rename(name)), strict=True):
        if not np.isnan(value):
            check_number(f"{what} at {show(label)}", value, at_least=0)
    return given.copy() if isinstance(given, pd.Series) else dict(given)


def _as_series(given: Any) -> pd.Series:
    return given if isinstance(given, pd.Series) else pd.Series(dict(given))


def final_weights(
    weights: Any, names: Sequence[str], axes: Axes, by_age: bool
) -> tuple[Floats, list[Remark]]:
    """Give weights by method, segment and origin, which sum to 1, or to 0 where none is given."""
    shape = len(names), axes.n_segments, len(axes.grid.origins)
    if weights is None:
        return np.full(shape, 1 / len(names)), []
    final: Floats = np.zeros(shape)
    listed, unknown = {}, []
    for name, given in weights.items():
        if not isinstance(given, Mapping | pd.Series):
            final[names.index(name)] = given
            continue
        labels, values, unused = _by_segment(_as_series(given), axes, name)
        unknown += unused
        if labels is None:
            final[names.index(name)] = np.nan_to_num(values)
        else:
            listed[names.index(name)] = _keys(labels, axes.grid, by_age), values
    remarks: list[Remark] = []
    if listed:
        keys = np.unique(np.concatenate([own for own, _ in listed.values()]))
        table = np.full((*shape[:2], len(keys)), np.nan)
        for at, (own, values) in listed.items():
            table[at][:, np.searchsorted(keys, own)] = values
        final, remarks = _add_listed(final, table, keys, axes.grid, by_age)
    if unknown:
        text = "The weights name segments that the book lacks, and those are not used: "
        labels_text = show_some(dict.fromkeys(unknown), 3)
        remarks.append(Remark(f"{text}{labels_text}.", np.ones(shape[1], bool), setting="weights"))
    return divide(final, final.sum(axis=0), 0.0), remarks


def _by_segment(
    series: pd.Series, axes: Axes, name: str
) -> tuple[pd.Index | None, Floats, list[Any]]:
    """Give a method's origins or ages, its weights by segment and those, and unknown segments."""
    index, by = series.index, [] if axes.segments is None else list(axes.segments.names)
    if index.has_duplicates:
        raise PanelcredError(
            f"weights gives {show(index[index.duplicated()][0])} more than once. Drop the repeats.",
            setting="weights",
        )
    if is_counter(index):
        raise PanelcredError(
            "The rows of weights are only numbered from 0. Index them by origin or age, as with "
            "set_index, and name the index.",
            setting="weights",
        )
    levels = list(index.names)
    if len(levels) == len(by) + 1 and levels[-1] not in by:
        levels[:-1] = [ours if own is None else own for own, ours in zip(levels, by, strict=False)]
    others = [at for at, level in enumerate(levels) if level not in by]
    if len(others) > 1:
        raise PanelcredError(
            f"The weights of {show(name)} are indexed by {show_some(index.names)}, but the claims "
            f"by {show_some([*by, axes.grid.origins.name])}. Name the levels alike.",
            setting="weights",
        )
    columns, labels = np.zeros(len(index), dtype=int), None
    if others:
        columns, labels = index.get_level_values(others[0]).factorize(use_na_sentinel=False)
        labels = labels.rename(levels[others[0]])
    groups, known = axes.group_segments([level for level in levels if level in by])
    rows, unknown = np.zeros(len(index), dtype=int), []
    if known is not None:
        theirs = index.droplevel(others[0]) if others else index
        rows = match_labels(known, theirs)
        unknown = list(theirs[rows < 0])
    values = np.full((groups.max() + 1, columns.max() + 1), np.nan)
    values[rows[rows >= 0], columns[rows >= 0]] = as_numbers(series.rename(name))[rows >= 0]
    return labels, values[groups], unknown


def _keys(labels: pd.Index, grid: Grid, by_age: bool) -> Ints:
    """Turn labels into ages in months, or into positions among the origins, perhaps outside."""
    if by_age:
        for label in labels:
            check_number("An age in weights, in months,", label, above=0, below=12 * MAX_YEARS)
        ages = np.asarray(labels, dtype=float)
        are_periods = grid.dev_months > 1 and (np.diff(np.sort(ages)) == 1).any()
        if are_periods or ages.max() < grid.first_age or (ages % 1).any():
            raise PanelcredError(
                f"The ages in weights, {show_some(labels)}, must be whole months, not development "
                f"periods or years. The claims have the ages {show_some(grid.ages, 3)}.",
                setting="weights",
            )
        return ages.astype(int)
    positions = grid.find_origins(labels)
    is_outside = [at is None or not 0 <= at < len(grid.origins) for at in positions]
    is_far = [at is None or abs(at) * grid.origin_months > 12 * MAX_YEARS for at in positions]
    if any(is_far) or (labels.name == "age" and all(is_outside)):
        raise PanelcredError(
            f"weights names {show(labels[int(np.argmax(is_far))])}, which is no origin like "
            f"{show(grid.origins[0])}. For ages in months, add weights_by='age'. For segments, "
            "use a table whose index is named after their column.",
            setting="weights",
        )
    found = np.array(positions, dtype=int)
    if (again := pd.Index(found).duplicated() & (found >= 0)).any():
        raise PanelcredError(
            f"weights spells the origin {show(labels[again][0])} in two ways. Give it once.",
            setting="weights",
        )
    return found


def _add_listed(
    fixed: Floats, table: Floats, keys: Ints, grid: Grid, by_age: bool
) -> tuple[Floats, list[Remark]]:
    """Add to the weights that hold for all origins those in a table by method, segment and key."""
    is_listed = ~np.asarray(np.isnan(table).all(axis=0))
    own = grid.valuation - grid.starts if by_age else np.arange(len(grid.origins))
    # Each origin's row is its own, or by age the first that is listed at or above its own.
    is_row = is_listed[:, None] & (keys >= own[:, None] if by_age else keys == own[:, None])
    last = len(keys) - 1 - is_listed[:, ::-1].argmax(axis=1)
    is_beyond = is_listed.any(axis=1, keepdims=True) & (own > keys[last][:, None])
    is_carried = is_beyond & ~fixed.any(axis=0)
    rows = np.where(is_carried, last[:, None], is_row.argmax(axis=2))
    listed = np.nan_to_num(np.take_along_axis(table, rows[None], axis=2))
    final = fixed + listed * (is_row.any(axis=2) | is_carried)
    if by_age:
        return final, []
    remedy = "List it, or give the weights by age with weights_by='age'."
    remarks = [
        Remark(
            "The weights stop before {}, and those of the last origin that they list are carried "
            f"forward. {remedy}",
            is_carried,
            "origin",
            kind="weights_carried",
            setting="weights",
        ),
        Remark(
            "The weights by origin stop before {}, where only the methods that have one weight "
            f"for all origins count. {remedy}",
            is_beyond & ~is_carried,
            "origin",
            kind="weights_stop",
            setting="weights",
        ),
        Remark(
            "The weights list origins after this valuation's last. Each origin keeps its own "
            "weights, though it is younger now. With weights_by='age' they follow the age.",
            np.asarray((is_listed & (keys >= len(own))).any(axis=1)),
            kind="weights_later",
            setting="weights",
        ),
    ]
    return final, remarks
