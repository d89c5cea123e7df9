"""Numbers and tables as text, with the decimals that suit them."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

MAX_ROWS = 30


TEXT_WIDTH = 88

# What a terminal would obey, what reorders a line, and what XML cannot hold.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def visible(text: str, *, keep_lines: bool = False) -> str:
    """Spell control characters as Python does, so that they are shown and not obeyed."""
    if keep_lines:
        return "\n".join(map(visible, text.split("\n")))
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def _visible_label(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_visible_label, label))
    return visible(str(label)) if _CONTROLS.search(str(label)) else label


def _visible_labels(index: pd.Index) -> pd.Index:
    names = [_visible_label(name) for name in index.names]
    if isinstance(index, pd.MultiIndex):
        levels = [_visible_labels(index.get_level_values(at)) for at in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(levels)
    if index.dtype.kind in "OU" and (labels := [*map(_visible_label, index)]) != list(index):
        index = pd.Index(labels, dtype=object, tupleize_cols=False)
    return index.set_names(names)


def format_numbers(values: Sequence[float]) -> list[str]:
    """Format a column with shared decimals and thousands separators, never rounding to zero."""
    sizes = [abs(value) for value in values if math.isfinite(value) and value != 0]
    # The last bit varies between library versions, and should not decide the decimals.
    if all(abs(size - round(size)) <= 1e-13 * size for size in sizes):
        decimals = 0
    else:
        largest, smallest = (int(np.floor(np.log10(size))) for size in (max(sizes), min(sizes)))
        for_largest = max((5 if largest > 0 else 4 if largest == 0 else 3) - largest, 0)
        decimals = min(max(for_largest, 2 - smallest), for_largest + 2, 8)

    least, layout = 10.0**-decimals, f",.{decimals}f"

    def formatted(value: float) -> str:
        if math.isnan(value):
            return "n/a"
        if value != 0 and not least <= abs(value) < 1e15:
            return f"{value:.3g}"
        return format(value + 0.0, layout)

    return [formatted(value) for value in values]


def format_number(value: float) -> str:
    """Format one number to about six digits."""
    return format_numbers([value])[0]


def format_rounded(value: float) -> str:
    """Format a figure for a sentence: whole from 100, and to three digits below that."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value:z.3g}"


def format_amounts(values: Sequence[float]) -> list[str]:
    """Format amounts of money with the decimals that suit the largest."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if not 1e-3 <= largest < 1e15 or all(not value % 1 > 0 for value in values):
        return format_numbers(values)
    decimals = max(4 - int(np.floor(np.log10(largest))), 0)
    return ["n/a" if math.isnan(value) else f"{value:z,.{decimals}f}" for value in values]


def both_ends(length: int, most: int | None) -> slice | list[int]:
    """Choose every position or, if there are over `most`, half that many from each end."""
    if most is None or length <= most:
        return slice(None)
    return [*range(most // 2), *range(length - most // 2, length)]


def format_table(
    table: pd.DataFrame, *, by_row: bool = False, alike: Sequence[Hashable] = ()
) -> pd.DataFrame:
    """Turn every cell into text, keeping only both ends of a long table."""
    table = table.iloc[both_ends(len(table), MAX_ROWS)]
    cells = pd.DataFrame(
        dict(enumerate(format_columns(table, by_row=by_row, alike=alike))), table.index
    )
    cells.index, cells.columns = _visible_labels(table.index), _visible_labels(table.columns)
    return cells


def format_columns(
    table: pd.DataFrame, *, by_row: bool, alike: Sequence[Hashable]
) -> Iterator[list[str]]:
    """Turn every cell into text, a column at a time."""
    if by_row:
        rows = [format_numbers(row) for row in table.to_numpy(float).tolist()]
        yield from ([row[at] for row in rows] for at in range(len(table.columns)))
        return
    shared = np.flatnonzero([name in alike for name in table.columns])
    amounts = iter(format_amounts(table.iloc[:, shared].to_numpy(float).T.ravel().tolist()))
    for name, column in table.items():
        if name in alike:
            yield list(islice(amounts, len(table)))
        elif pd.api.types.is_float_dtype(column):
            yield format_numbers(column.to_numpy(float, na_value=np.nan).tolist())
        else:
            yield [visible(str(value)) for value in column]


def joined(label: object) -> object:
    """Make one label of a tuple."""
    if not isinstance(label, tuple):
        return label
    return " / ".join(str(part) for part in label if str(part))


def is_counter(index: pd.Index) -> bool:
    """Tell whether an index only numbers the rows."""
    return isinstance(index, pd.RangeIndex) and index.name is None and index.start == 0


def flatten(table: pd.DataFrame) -> tuple[list[object], list[pd.Series]]:
    """Give one row of headers, and the columns under it: the index's levels, then the values.

    An index that only numbers the rows is left out.
    """
    index = table.index
    levels = (
        [] if is_counter(index) else [index.get_level_values(at) for at in range(index.nlevels)]
    )
    names = [*(level.name for level in levels), *table.columns]
    labels = [pd.Series(level, dtype=level.dtype) for level in levels]
    return [joined(name) for name in names], [*labels, *(column for _, column in table.items())]
