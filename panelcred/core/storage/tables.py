"""Arrays, indexes, Series and DataFrames."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core import limits
from panelcred.core.storage.columns import Encode, read_column, read_numbers, write_column
from panelcred.core.storage.fields import Field


def write_table(value: object, encode: Encode) -> Any:
    """Encode an array or an object of pandas, or give NotImplemented for anything else."""
    match value:
        case np.ndarray() if not np.ma.isMaskedArray(value):
            flat = write_column(np.asarray(value).ravel(), encode)
            return {"type": "array", "shape": list(value.shape), **flat}
        case pd.MultiIndex():
            levels = [encode(level) for level in value.levels]
            codes = [np.asarray(level).tolist() for level in value.codes]
            return {"type": "multi_index", "levels": levels, "codes": codes}
        case pd.Index():
            more = {"frequency": value.freqstr} if _has_frequency(value) else {}
            if isinstance(value, pd.RangeIndex):
                more = {"step": value.step}
            column = write_column(value, encode)
            return {"type": "index", "name": encode(value.name), **more, **column}
        case pd.Series():
            head = {"name": encode(value.name), "index": encode(value.index)}
            return {
                "type": "series",
                **head,
                **write_column(value, encode),
                **_attrs(value, encode),
            }
        case pd.DataFrame():
            axes = {"index": encode(value.index), "columns": encode(value.columns)}
            data = [write_column(column, encode) for _, column in value.items()]
            return {"type": "table", **axes, "data": data, **_attrs(value, encode)}
    return NotImplemented


def _attrs(table: pd.Series | pd.DataFrame, encode: Encode) -> dict[str, Any]:
    """Keep ``attrs``, in which a fit's factors and on-level factors say what they are for."""
    return {"attrs": encode(table.attrs)} if table.attrs else {}


def _read_attrs(field: Field) -> dict[Any, Any]:
    return field["attrs"].instance(dict) if "attrs" in field else {}


def _has_frequency(index: Any) -> bool:
    return isinstance(index, pd.DatetimeIndex) and index.freq is not None


def _read_array(field: Field) -> object:
    shape = [length.integer(most=limits.SAVED_VALUES) for length in field["shape"].items()]
    values = np.asarray(read_column(field))
    problem = f"has {len(values):,} values, which do not fill the shape {tuple(shape[:9])}"
    field.check(len(shape) <= 32 and math.prod(shape) == len(values), problem)
    return values.reshape(shape)


def _read_index(field: Field) -> pd.Index:
    values, name = read_column(field), field["name"].label()
    index: pd.Index = pd.Index(values, dtype=_dtype(values), name=name, tupleize_cols=False)
    if index.dtype == object:
        hash(tuple(index))
    if "step" in field:
        start, step = int(index[0]) if len(index) else 0, field["step"].integer(-(2**63))
        steps = pd.RangeIndex(start, start + step * len(index), step, name=name)
        field.check(steps.equals(index), "does not rise by its step")
        return steps
    if "frequency" in field and isinstance(index, pd.DatetimeIndex):
        return pd.DatetimeIndex(index, freq=field["frequency"].text())
    return index


def _dtype(values: Any) -> Any:
    """Give the dtype to ask for, so that pandas infers no other."""
    is_wrapped = type(values) is pd.arrays.NumpyExtensionArray
    return values.dtype.numpy_dtype if is_wrapped else values.dtype


def _read_multi_index(field: Field) -> pd.Index:
    levels = [level.index() for level in field["levels"].items()]
    field.check(all(level.nlevels == 1 for level in levels), "has levels within a level")
    codes = [read_numbers(level, "int64") for level in field["codes"].items()]
    for level, numbers in zip(levels, codes, strict=True):  # pandas would wrap a large one around
        field.check(((numbers >= -1) & (numbers < len(level))).all(), "has a code with no label")
    return pd.MultiIndex(levels, codes, names=[level.name for level in levels])


def _read_values(field: Field, length: int) -> pd.Series:
    values = read_column(field)
    field.check(len(values) == length, f"has {len(values):,} values for {length:,} labels")
    return pd.Series(values, dtype=_dtype(values), copy=False)


def _read_series(field: Field) -> pd.Series:
    index = field["index"].index()
    series = _read_values(field, len(index))
    series.index, series.name = index, field["name"].label()
    series.attrs = _read_attrs(field)
    return series


def _read_frame(field: Field) -> pd.DataFrame:
    index, columns = field["index"].index(), field["columns"].index()
    data = [_read_values(column, len(index)) for column in field["data"].items()]
    field.check(len(data) == len(columns), f"has {len(data):,} columns for {len(columns):,} names")
    frame = pd.DataFrame(dict(enumerate(data)), index=pd.RangeIndex(len(index)))
    frame.index, frame.columns, frame.attrs = index, columns, _read_attrs(field)
    return frame


READERS: dict[str, Callable[[Field], object]] = {
    "array": _read_array,
    "index": _read_index,
    "multi_index": _read_multi_index,
    "series": _read_series,
    "table": _read_frame,
}
