"""A user's segments, and figures by segment or origin, matched to a triangle's."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.columns import as_numbers, as_pandas, match_labels
from panelcred.core.errors import PanelcredError, count, show, show_some, suggest
from panelcred.triangle.axes import Axes


def find_segment(segments: pd.Index, segment: Hashable) -> int:
    """Return the position of one segment."""
    for position, label in enumerate(segments):
        if isinstance(segment, Hashable) and label == segment:
            return position
    raise PanelcredError(
        f"The book has no segment {show(segment)}. Name one by {show_some(segments.names)}, as in "
        f"{show(segments[0])}, or use select(...) for several."
    )


def select_segments(segments: pd.Index, which: Any, levels: Mapping[str, Any]) -> Ints:
    """Return the positions of the segments that meet every condition, in the book's order."""
    kept = np.ones(len(segments), dtype=bool)
    if which is not None:
        listed = [which] if isinstance(which, tuple) else _listed(which)
        if pd.api.types.infer_dtype(listed) == "boolean":
            kept = _read_mask(which if isinstance(which, pd.Series) else listed, segments)
        else:
            positions = {label: position for position, label in enumerate(segments)}
            wanted = [
                positions[one]
                if is_hashable(one) and one in positions
                else find_segment(segments, one)
                for one in listed
            ]
            kept = np.isin(np.arange(len(segments)), wanted)
    for name, values in levels.items():
        if name not in segments.names:
            raise PanelcredError(
                f"The segments are not told apart by {show(name)}.{suggest(name, segments.names)} "
                f"Use {show_some(segments.names)}."
            )
        level, listed = segments.get_level_values(name), _listed(values)
        held = set(level)
        if unknown := [value for value in listed if not is_hashable(value) or value not in held]:
            raise PanelcredError(
                f"No segment has {name} {show(unknown[0])}.{suggest(unknown[0], level.unique())} "
                f"The book has {show_some(level.unique(), 12)}."
            )
        kept &= level.isin(listed)
    if not kept.any():
        raise PanelcredError("No segment meets all the conditions. Loosen one of them.")
    return np.flatnonzero(kept)


def _read_mask(marks: pd.Series | list[Any], segments: pd.Index) -> Bools:
    if isinstance(marks, pd.Series):
        by_label = dict(marks.items()) if marks.index.is_unique else {}
        marks = [by_label.get(segment) for segment in segments]
    if len(marks) != len(segments) or pd.isna(marks).any():
        raise PanelcredError(
            f"A mask needs True or False for each of the {count(len(segments), 'segment')}. "
            "Build it from book.segments or a result's totals."
        )
    return np.array(marks, dtype=bool)


def _listed(values: Any) -> list[Any]:
    return list(values) if pd.api.types.is_list_like(values) else [values]


def is_in_order(given: Any) -> bool:
    """Tell whether figures are a plain sequence, which is matched to origins by position."""
    if isinstance(given, np.ndarray):
        return given.ndim == 1
    if (converted := as_pandas(given)) is not given:  # a Polars series has no labels
        return isinstance(converted, pd.Series)
    kinds = (Sequence, pd.Index, pd.api.extensions.ExtensionArray)
    return isinstance(given, kinds) and not isinstance(given, str)


def by_origin(given: Any, axes: Axes, setting: str, needed: Bools | bool = True) -> Floats:
    """Spread figures over segments and origins, with NaN where a labelled one is not given.

    A Series may be indexed by origin, by some of the `by` columns, or by those and origin. It may
    name further segments and periods, but only if it covers every `needed` segment and origin:
    otherwise a label is likely to be mistyped.
    """
    return spread(given, axes, setting, needed)[0]


def spread(
    given: Any, axes: Axes, setting: str, needed: Bools | bool
) -> tuple[Floats, list[Hashable]]:
    """Do as :func:`by_origin`, and also return the labels of the figures that are not used."""
    shape = axes.n_segments, len(axes.grid.origins)
    labelled = _as_labelled(given)
    if labelled is None:
        is_number = not pd.api.types.is_list_like(given) and not isinstance(given, str)
        if not (is_number or (is_in_order(given) and len(given) == shape[1])):
            raise PanelcredError(
                f"{spelling.setting(setting)} must be one number, a Series by origin, or a "
                f"sequence with a value for each of the {count(shape[1], 'origin')}."
            )
        values = _finite_numbers(pd.Series(_listed(given)), setting)
        return np.broadcast_to(values, shape).copy(), []
    values, index = _finite_numbers(labelled, setting), labelled.index
    found = np.broadcast_to(_positions(index, axes, setting), shape)
    if (found < 0).all():
        raise _no_match(index, axes, setting)
    unused = list(index[~np.isin(np.arange(len(index)), found) & ~np.isnan(values)])
    if unused and (lacking := (found < 0) & needed).any():
        segment, origin = np.argwhere(lacking)[0]
        where = "" if axes.segments is None else f" in segment {show(axes.segments[segment])}"
        raise PanelcredError(
            f"{spelling.setting(setting)} has nothing for origin "
            f"{show(axes.grid.origins[origin])}{where}, but names {show_some(unused, 3)}, which "
            "the triangle does not have. Correct the labels, or drop those that are not needed."
        )
    return np.append(values, np.nan)[found], unused


def origins_covered(given: Any, axes: Axes, setting: str) -> int:
    """Count the origins up to the last for which a figure is given by label or by position."""
    n_origins = len(axes.grid.origins)
    labelled = _as_labelled(given)
    if labelled is None:
        return min(len(given), n_origins) if is_in_order(given) else 0
    positions = axes.grid.find_origins(origin_labels(labelled, axes, setting))
    return max((at + 1 for at in positions if at is not None and 0 <= at < n_origins), default=0)


def origin_labels(given: Any, axes: Axes, setting: str) -> list[Hashable]:
    """List the origins for which a figure is given by label, even those outside the triangle."""
    labelled = _as_labelled(given)
    if labelled is None or None not in (names := _level_names(labelled.index, axes, setting)):
        return []
    return list(labelled.dropna().index.get_level_values(names.index(None)).unique())


def _as_labelled(given: Any) -> pd.Series | None:
    if isinstance(given, Mapping):
        return pd.Series(dict(given))
    return given if isinstance(given, pd.Series) else None


def _finite_numbers(series: pd.Series, setting: str) -> Floats:
    values = as_numbers(series.rename(setting))
    if np.isinf(values).any():
        raise PanelcredError(
            f"{spelling.setting(setting)} is infinite at "
            f"{show_some(series.index[np.isinf(values)])}. Correct it."
        )
    return values


def _no_match(index: pd.Index, axes: Axes, setting: str) -> PanelcredError:
    return PanelcredError(
        f"The labels of {spelling.setting(setting)}, {show_some(index, 3)}, match none of the "
        f"triangle's. Index it by origins such as {show(axes.grid.origins[0])}, name the index "
        "after a by column, or pass a plain list."
    )


def _level_names(index: pd.Index, axes: Axes, setting: str) -> list[Hashable]:
    """Name the `by` column of each level of an index, with None for the level of the origins."""
    by = [] if axes.segments is None else list(axes.segments.names)
    names = list(index.names)
    if len(names) == len(by) + 1 and names[-1] not in by:
        names[:-1] = [ours if name is None else name for name, ours in zip(names, by, strict=False)]
    elif names == [None] and axes.segments is not None and set(index) == set(axes.segments):
        raise PanelcredError(
            f"The labels of {spelling.setting(setting)}, {show_some(index, 3)}, are those of the "
            f"segments. Name the index {show(by[0])} if they are meant as such, or else 'origin'."
        )
    names = [name if name in by else None for name in names]
    if len(set(names)) < len(names):
        raise PanelcredError(
            f"{spelling.setting(setting)} is indexed by {show_some(index.names)}, but the "
            f"triangle by {show_some([*by, axes.grid.origins.name])}. Name the levels alike."
        )
    return names


def _positions(index: pd.Index, axes: Axes, setting: str) -> Ints:
    """Find each segment and origin in an index, broadcasting over what it does not name."""
    theirs, ours = np.zeros(len(index), dtype=np.int64), np.zeros((1, 1), dtype=np.int64)
    for level, name in enumerate(_level_names(index, axes, setting)):
        codes, known = index.get_level_values(level).factorize(use_na_sentinel=False)
        if name is None:
            found = _origin_codes(known, axes, setting)[None]
        else:
            wanted = axes.segment_index().get_level_values(name)
            found = match_labels(known.rename(name), wanted)[:, None]
        theirs, ours = theirs * (len(known) + 1) + codes + 1, ours * (len(known) + 1) + found + 1
    if (again := pd.Index(theirs).duplicated()).any():
        raise PanelcredError(
            f"{spelling.setting(setting)} gives {show(index[again][0])} more than once. Add up or "
            "drop the repeats."
        )
    return np.asarray(pd.Index(theirs).get_indexer(ours.ravel())).reshape(ours.shape)


def _origin_codes(labels: pd.Index, axes: Axes, setting: str) -> Ints:
    """Find each origin among distinct labels, which must all be periods like the origins."""
    positions = axes.grid.find_origins(labels)
    if all(position is None for position in positions):
        raise _no_match(labels, axes, setting)
    codes = np.full(len(axes.grid.origins), -1)
    for code, (label, position) in enumerate(zip(labels, positions, strict=True)):
        if position is None:
            raise PanelcredError(
                f"{spelling.setting(setting)} names {show(label)}, which is no period like the "
                f"origin {show(axes.grid.origins[0])}. Remove totals, and add shorter periods up "
                "first."
            )
        if 0 <= position < len(codes):
            if codes[position] >= 0:
                raise PanelcredError(
                    f"{spelling.setting(setting)} spells one origin in two ways, "
                    f"{show(labels[codes[position]])} and {show(label)}. Give each origin once, "
                    "under one label."
                )
            codes[position] = code
    return codes
