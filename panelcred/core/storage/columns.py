"""A run of values of one dtype: the body of an array, an index, a Series or a table's column."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.storage import scalars
from panelcred.core.storage.fields import Field

Encode = Callable[[object], Any]

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMBERS = ["bool", *_INTEGERS, "float16", "float32", "float64"]
_NULLABLE = {
    "boolean": "bool",
    **{name.replace("u", "U").replace("i", "I"): name for name in _INTEGERS},
    "Float32": "float32",
    "Float64": "float64",
}
_JSON_TYPES: dict[str, set[type]] = {
    "b": {bool},
    "i": {int},
    "u": {int},
    "f": {float, int, str, type(None)},
}


def write_numbers(values: np.ndarray[Any, Any]) -> list[Any]:
    """List a flat array, with null for NaN and text for an infinity."""
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return list(values.tolist())
    listed = values.astype(object)
    listed[np.isnan(values)] = None
    listed[values == np.inf], listed[values == -np.inf] = "Infinity", "-Infinity"
    return list(listed.tolist())


def read_numbers(field: Field, dtype: str = "float64") -> np.ndarray[Any, Any]:
    """Read what `write_numbers` lists."""
    field.check(type(field.raw) is list, "must be a list")
    types = set(map(type, field.raw))
    is_valid = types <= _JSON_TYPES[np.dtype(dtype).kind] and (
        str not in types or {one for one in field.raw if type(one) is str} <= {*scalars.NOT_FINITE}
    )
    field.check(is_valid, f"must hold only values of the dtype {dtype}")
    with field.blamed(), np.errstate(over="raise"):
        if dtype in _INTEGERS and field.raw:  # numpy 1 would wrap around
            bounds = np.iinfo(dtype)
            is_valid = bounds.min <= min(field.raw) and max(field.raw) <= bounds.max
            field.check(is_valid, f"has a number too large for the dtype {dtype}")
        return np.array(field.raw, dtype=dtype)


def write_column(values: Any, encode: Encode) -> dict[str, Any]:
    """Encode a flat array, an Index or a Series as its ``dtype`` and ``values``."""
    dtype = values.dtype
    name = str(dtype)
    if name in _NUMBERS:
        return {"dtype": name, "values": write_numbers(np.asarray(values))}
    if name in _NULLABLE or isinstance(dtype, pd.StringDtype):
        held = values.to_numpy(dtype=object, na_value=None)
        if name.startswith("Float"):
            held = np.array(write_numbers(values.to_numpy(float, na_value=np.nan)), dtype=object)
        return {"dtype": name, "values": [str(x) if isinstance(x, str) else x for x in held]}
    if isinstance(dtype, pd.CategoricalDtype):
        codes = pd.Categorical(values).codes.tolist()
        head = {"categories": encode(dtype.categories), "ordered": bool(dtype.ordered)}
        return {"dtype": "category", **head, "values": codes}
    if isinstance(dtype, pd.PeriodDtype):
        periods = pd.PeriodIndex(values)
        codes, distinct = periods.factorize()
        days = np.array([*map(scalars.spell_period, distinct), None], dtype=object)
        return {"dtype": "period", "frequency": periods.freqstr, "values": days[codes].tolist()}
    if isinstance(dtype, pd.IntervalDtype):
        spans = pd.IntervalIndex(values)
        ends = {side: write_column(getattr(spans, side), encode) for side in ("left", "right")}
        return {"dtype": "interval", "closed": spans.closed, **ends}
    if isinstance(dtype, pd.ArrowDtype):  # a reader need not have Arrow
        inferred = pd.Series(values.to_numpy(dtype=object, na_value=None), dtype=object)
        return write_column(inferred.convert_dtypes(convert_integer=dtype.kind != "f"), encode)
    if dtype.kind == "M":
        return _write_timestamps(pd.DatetimeIndex(values))
    if dtype.kind == "m":
        spans = pd.TimedeltaIndex(values)
        counts = _with_nulls(spans.to_numpy().astype(np.int64), spans.isna())
        return {"dtype": "timedelta", "unit": spans.unit, "values": counts}
    if _is_old_text(values):
        return {"dtype": "str", "values": [x if type(x) is str else None for x in values]}
    return {"dtype": "object", "values": [x if type(x) is str else encode(x) for x in values]}


def _with_nulls(values: Any, is_missing: Any) -> list[Any]:
    listed = values.astype(object)
    listed[is_missing] = None
    return list(listed.tolist())


def _text_dtype() -> Any:
    """Give the dtype that pandas infers for text: ``str`` from 3.0, and before it object."""
    return pd.Series([""]).dtype


def _is_old_text(values: Any) -> bool:
    """Tell text that an older pandas holds as objects, so that any version writes it alike."""
    if isinstance(values, np.ndarray) or _text_dtype() != np.dtype(object):
        return False
    return {type(x) for x in values if not (type(x) is float and np.isnan(x))} == {str}


def _write_timestamps(stamps: pd.DatetimeIndex) -> dict[str, Any]:
    moments = (stamps if stamps.tz is None else stamps.tz_convert(None)).to_numpy()
    texts = _with_nulls(np.datetime_as_string(moments), stamps.isna())
    zone = scalars.write_zone(stamps.tz)
    return {"dtype": "timestamp", "unit": stamps.unit, "zone": zone, "values": texts}


def read_column(field: Field) -> Any:
    """Read what `write_column` encodes, as an array of numpy or pandas."""
    name = field["dtype"].choice(*_NUMBERS, *_NULLABLE, *_READERS)
    with field.blamed():
        if name in _NUMBERS:
            return read_numbers(field["values"], name)
        return _read_nullable(field["values"], name) if name in _NULLABLE else _READERS[name](field)


def _listed(field: Field, cls: type) -> list[Any]:
    is_valid = type(field.raw) is list and set(map(type, field.raw)) <= {cls, type(None)}
    field.check(is_valid, f"must be a list of {'text' if cls is str else 'whole numbers'} or null")
    return list(field.raw)


def _read_nullable(field: Field, name: str) -> Any:
    field.check(type(field.raw) is list, "must be a list")
    known = Field([one for one in field.raw if one is not None], field.place, field.reading)
    is_missing = np.array([one is None for one in field.raw], dtype=bool)
    positions = np.where(is_missing, -1, np.cumsum(~is_missing) - 1)
    values: Any = pd.array(read_numbers(known, _NULLABLE[name]), dtype=name)
    return values.take(positions, allow_fill=True)


def _read_objects(field: Field) -> Any:
    values = field["values"]
    is_plain = type(values.raw) is list and not {list, dict} & set(map(type, values.raw))
    members = values.raw if is_plain else [one.value() for one in values.items()]
    return np.fromiter(members, dtype=object, count=len(members))


def _read_text(field: Field) -> Any:
    texts = [np.nan if one is None else one for one in _listed(field["values"], str)]
    return pd.Series(texts, dtype=_text_dtype()).array


def _read_categories(field: Field) -> Any:
    dtype = pd.CategoricalDtype(field["categories"].index(), field["ordered"].flag())
    return pd.Categorical.from_codes(read_numbers(field["values"], "int64"), dtype=dtype)


def _read_periods(field: Field) -> Any:
    frequency, days = field["frequency"].text(), _listed(field["values"], str)
    periods = {day: scalars.read_period(day, frequency) for day in set(days) - {None}}
    return pd.PeriodIndex([periods.get(day) for day in days], dtype=pd.PeriodDtype(frequency)).array


def _read_intervals(field: Field) -> Any:
    left, right = read_column(field["left"]), read_column(field["right"])
    return pd.arrays.IntervalArray.from_arrays(left, right, field["closed"].choice(*scalars.SIDES))


def _read_timestamps(field: Field) -> Any:
    unit, zone = field["unit"].choice(*scalars.UNITS), scalars.read_zone(field["zone"])
    stamps = pd.DatetimeIndex(np.array(_listed(field["values"], str), dtype=f"datetime64[{unit}]"))
    return (stamps if zone is None else stamps.tz_localize("UTC").tz_convert(zone)).array


def _read_timedeltas(field: Field) -> Any:
    unit = field["unit"].choice(*scalars.UNITS)
    return np.array(_listed(field["values"], int), dtype=f"timedelta64[{unit}]")


_READERS: dict[str, Callable[[Field], Any]] = {
    "object": _read_objects,
    "str": _read_text,
    "string": lambda field: pd.array(_listed(field["values"], str), dtype="string"),
    "category": _read_categories,
    "period": _read_periods,
    "interval": _read_intervals,
    "timestamp": _read_timestamps,
    "timedelta": _read_timedeltas,
}
