"""Checks that turn a user's columns into arrays."""

import re
import sys
import warnings
from collections.abc import Hashable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import spelling
from panelcred.core.arrays import Bools, Floats, Ints
from panelcred.core.errors import PanelcredError, count, show, show_some, suggest
from panelcred.core.notes import Note, kind_of
from panelcred.core.warning_filters import silenced

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")


def as_pandas(data: Any) -> Any:
    """Turn a Polars frame or series into pandas, and leave anything else as it is."""
    polars = sys.modules.get("polars")  # if data is a Polars object, Polars is imported already
    if polars is None:
        return data
    if isinstance(data, polars.LazyFrame):
        raise PanelcredError("The data is a Polars LazyFrame. Pass data.collect().")
    if isinstance(data, polars.DataFrame):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    return _from_polars(data) if isinstance(data, polars.Series) else data


def _from_polars(column: Any) -> pd.Series:
    """Convert a column without pyarrow, which Polars' own conversion needs."""
    kind = column.dtype
    if type(kind).__name__ == "Enum":
        values = pd.Categorical(column.to_list(), kind.categories.to_list(), ordered=True)
    elif kind.is_integer() and column.null_count():  # floats would spoil long identifiers
        values = pd.array(column.to_list())
    elif kind.is_nested() or str(kind).endswith("Int128"):
        values = column.to_list()
    elif zone := getattr(kind, "time_zone", None):
        values = pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name or None, copy=True)


def is_dask(data: object) -> bool:
    """Tell whether `data` is a Dask DataFrame, without importing Dask."""
    return isinstance(data, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def as_frame(data: object) -> pd.DataFrame:
    """Accept a pandas or Polars table, or say that `data` is not one."""
    if is_dask(data):
        raise PanelcredError(
            "The data is a Dask DataFrame, which only Triangle.from_transactions and the fit of a "
            "Credibility model with one grouping can take. Pass data.compute() if it fits in "
            "memory. To predict its rows, use data.map_partitions(fit.predict, meta=(None, float))."
        )
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise PanelcredError(
            f"The data must be a DataFrame, not {type(data).__name__}. "
            "Build one with pandas.DataFrame(...)."
        )
    return data


def take_columns(data: object, names: Iterable[Hashable]) -> pd.DataFrame:
    """Copy the named columns of a table; a named level of the index counts as a column."""
    frame = as_frame(data)
    columns = {}
    for name in names:
        if name in frame.columns:
            column = frame[name]
            if column.ndim > 1:
                raise PanelcredError(f"Several columns are called {show(name)}. Keep one of them.")
        elif name is not None and name in frame.index.names:
            column = frame.index.get_level_values(name)
        else:
            raise PanelcredError(
                f"The data has no column {show(name)}.{suggest(name, frame.columns)} "
                f"Its columns are {show_some(frame.columns, 12)}."
            )
        columns[name] = column.array.copy()
    try:
        return pd.DataFrame(columns, index=frame.index.copy(), copy=False)
    except UnicodeEncodeError as error:  # pandas 3 keeps text as UTF-8
        raise PanelcredError(
            f"The text {show(error.object)} holds half a character, so it was read in the wrong "
            "encoding. Read its file again in the right one."
        ) from error


def notes_as_attrs(notes: list[str]) -> dict[Hashable, list[str]]:
    """Give the ``attrs`` of a table that was read from a file."""
    # Parquet stores attrs as JSON, which drops a note's kind, so this kind gets a list of its own.
    left_out = [str(note) for note in notes if kind_of(note) == "left_out"]
    return {"notes": notes, "left_out": left_out} if left_out else {"notes": notes}


def left_out_of_file(data: object) -> tuple[str, ...]:
    """Repeat what ``read_table`` said that it left out, since a table does not show its notes."""
    attrs = data.attrs if isinstance(data, pd.DataFrame) else {}
    notes, left_out = attrs.get("notes"), attrs.get("left_out", ())
    return tuple(
        Note(f"Reading the file {note[0].lower()}{note[1:]}", kind="left_out_of_file")
        for note in (notes if isinstance(notes, list) else ())
        if isinstance(note, str) and note in left_out
    )


def name_rows(index: pd.Index, mask: Bools) -> str:
    """Say how many rows a mask marks, and which come first."""
    marked = index[mask]
    if len(marked) == 1:
        return f"row {show(marked[0])}"
    return f"{count(len(marked), 'row')} ({show_some(marked)})"


def in_rows(column: object, mask: Bools) -> str:
    """Place a fault in a Series, unless all rows have it, as when a setting gave the value."""
    if not isinstance(column, pd.Series) or mask.all():
        return ""
    return f" in {name_rows(column.index, mask)}"


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, under whatever dtype."""
    return pd.api.types.infer_dtype(column, skipna=True) in _NUMBER_KINDS


def as_numbers(column: pd.Series) -> Floats:
    """Read a column as floats, with NaN for what is missing."""
    if column.dtype.kind not in "iufb":
        values = column.astype(object)
        column = pd.to_numeric(values, errors="coerce")
        unread = (column.isna() & values.notna()).to_numpy()
        if column.dtype.kind == "c":
            unread = values.notna().to_numpy()
        if unread.any():
            raise PanelcredError(
                f"Column {show(column.name)} must hold numbers, but has "
                f"{show(values[unread].iloc[0])} in {name_rows(column.index, unread)}. "
                "Correct the values, or set them to missing.",
                kind="bad_rows",
            )
    numbers: Floats = column.to_numpy(dtype=float, na_value=np.nan)
    return numbers


def as_weights(column: pd.Series) -> Floats:
    """Read a column as exposure weights: zero and missing pass, negative and infinite do not."""
    weights = as_numbers(column)
    if (negative := weights < 0).any():
        raise PanelcredError(
            f"Column {show(column.name)} is negative in {name_rows(column.index, negative)}, but "
            "a weight divides a variance. Net cancellations against their policies, or drop "
            "those rows.",
            kind="bad_rows",
        )
    if (infinite := np.isinf(weights)).any():
        raise PanelcredError(
            f"Column {show(column.name)} is infinite in {name_rows(column.index, infinite)}, but "
            "a weight must be finite. Correct the exposure, or drop those rows.",
            kind="bad_rows",
        )
    return weights


def encode_labels(frame: pd.DataFrame, names: Sequence[Hashable]) -> tuple[Ints, pd.Index]:
    """Give each row the number of its label in the named columns, or -1 if it is missing.

    Labels come in order of first appearance; a lone categorical column keeps its own order.
    """
    if len(names) == 1:
        column = frame[names[0]]
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        codes, labels = _factorize(column, sort=is_categorical)
        if is_categorical:
            labels = labels.astype(column.cat.categories.dtype)
        labels = labels.rename(names[0])
        if labels.inferred_type.startswith("mixed"):
            refuse_twins(labels, labels)
        return codes, labels
    outer, outer_labels = encode_labels(frame, names[:-1])
    inner, inner_labels = encode_labels(frame, names[-1:])
    present = (outer >= 0) & (inner >= 0)
    codes = np.full(len(frame), -1)
    codes[present], pairs = pd.factorize((outer * len(inner_labels) + inner)[present])
    outer_of, inner_of = np.divmod(pairs, max(len(inner_labels), 1))
    outer_labels = outer_labels[outer_of]
    levels = [outer_labels.get_level_values(level) for level in range(outer_labels.nlevels)]
    return codes, pd.MultiIndex.from_arrays([*levels, inner_labels[inner_of]])


def _factorize(column: pd.Series, *, sort: bool) -> tuple[Ints, pd.Index]:
    """Factorize, looking up each run of a repeated whole number only once."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu" and len(column):
        values = column.to_numpy()
        is_head = np.r_[True, values[1:] != values[:-1]]
        if 2 * np.count_nonzero(is_head) < len(values):
            heads = np.flatnonzero(is_head)
            codes, labels = np.arange(len(heads)), values[heads]
            if (labels[1:] < labels[:-1]).any():  # in order, they are all distinct already
                codes, labels = pd.factorize(labels)
            return codes.repeat(np.diff(heads, append=len(values))), pd.Index(labels)
    try:
        codes, labels = pd.factorize(column, sort=sort)
    except TypeError as error:
        raise PanelcredError(
            f"Column {show(column.name)} holds values that cannot serve as labels ({error}). Use "
            "text or numbers."
        ) from error
    return codes, labels


def match_labels(known: pd.Index, labels: pd.Index) -> Ints:
    """Find each label among the known ones, or give -1 for one that is new.

    A label that differs from a known one only in type, as ``"7"`` does from ``7``, is refused:
    taking it as new would quietly discard that label's experience.
    """
    # pandas warns that it will stop matching dates with timestamps; they are then refused below.
    with silenced():
        positions: Ints = known.get_indexer(labels)
    refuse_twins(known, labels[positions < 0])
    return positions


def match_priced_labels(known: pd.Index, labels: pd.Index) -> Ints:
    """Match labels that are to be priced, and warn of new ones that look like known ones.

    Prices carry no notes, and an error would stop those whose labels truly differ.
    """
    positions = match_labels(known, labels)
    if len(new := labels[positions < 0]):
        by_core = {core_of(label): label for label in known}
        if twins := [label for label in new if core_of(label) in by_core]:
            warnings.warn(
                f"In {show_some(known.names)}, the model has {show(by_core[core_of(twins[0])])} "
                f"but not {show(twins[0])}. Labels that differ only in leading zeros, spaces or "
                "letter case are priced as new, with no experience. If they are the same, "
                f"respell {show_some(twins)}.",
                stacklevel=2,
            )
    return positions


def core_of(label: object) -> object:
    """Drop the leading zeros, spaces and letter case of a label that is text."""
    if isinstance(label, tuple):
        return tuple(map(core_of, label))
    return "".join(label.split()).lstrip("0").casefold() if isinstance(label, str) else label


def refuse_twins(known: pd.Index, labels: pd.Index) -> None:
    """Refuse a label that spells a known one in another type, as ``"07"`` does ``7``."""
    if labels.empty:
        return
    by_spelling = {text: label for label in known for text in _spellings(label)}
    for label in labels:
        for text in _spellings(label):
            twin = by_spelling.get(text, label)
            if twin != label and _kind(twin) != _kind(label):
                raise PanelcredError(
                    f"The labels {show(label)} and {show(twin)} of {show_some(known.names)} differ "
                    "only in type, so one's experience would be lost to the other. Give them the "
                    "same type, in every row that is fitted or predicted."
                )


def _kind(label: object) -> object:
    if isinstance(label, tuple):
        return tuple(map(_kind, label))
    return str if isinstance(label, str) else type(label)


def _spellings(label: object) -> list[object]:
    if isinstance(label, tuple):
        return list(product(*map(_spellings, label)))
    text = str(label).removesuffix(" 00:00:00")
    if isinstance(label, pd.Period):
        return [text, *_spellings(label.start_time)]
    whole = re.fullmatch(r"0*(\d+)(?:\.0*)?", text)
    return [whole[1] if whole else text]


def as_names(by: Hashable | Sequence[Hashable] | None) -> list[Hashable]:
    """Accept one column's name, several or none."""
    names = [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    check_names(names, "by")
    return names


def check_names(names: Sequence[object], settings: str) -> None:
    """Refuse what is not a column's name, and a column named twice."""
    if not all(map(pd.api.types.is_hashable, names)) or len(set(names)) < len(names):
        raise PanelcredError(
            f"{spelling.setting(settings)} must name columns, and none of them twice. Pass the "
            "names, not the columns themselves."
        )


def encode_present(table: pd.DataFrame, names: Sequence[Hashable]) -> tuple[Ints, pd.Index]:
    """Encode labels that every row must have."""
    for name in names:
        if (missing := table[name].isna().to_numpy()).any():
            raise PanelcredError(
                f"Column {show(name)} is missing in {name_rows(table.index, missing)}, which then "
                "has no place in the triangle. Fill it in, or drop those rows.",
                kind="bad_rows",
            )
    return encode_labels(table, names)


def encode_segments(table: pd.DataFrame, by: Sequence[Hashable]) -> tuple[Ints, pd.Index | None]:
    """Encode each row's segment. With no columns to tell them apart, there is one."""
    return encode_present(table, by) if by else (np.zeros(len(table), dtype=int), None)
