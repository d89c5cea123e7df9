"""Single values that JSON lacks: NaN, dates, periods and the like."""

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from panelcred.core.errors import PanelcredError
from panelcred.core.notes import Note
from panelcred.core.storage.fields import Field

UNITS = ("s", "ms", "us", "ns")
SIDES = ("left", "right", "both", "neither")
NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}


def unsupported(what: str, remedy: str) -> PanelcredError:
    """Make the error for something that the format cannot hold."""
    return PanelcredError(f"{what}, which a file cannot hold. {remedy}", kind="not_storable")


def _spell_not_finite(number: float) -> str:
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


def write_scalar(value: object) -> Any:
    """Encode a single value, or give NotImplemented for anything else."""
    if isinstance(value, np.bool_ | np.integer | np.str_ | np.float16 | np.float32 | np.float64):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else _typed("float", _spell_not_finite(value))
    if value is pd.NA or value is pd.NaT:
        return _typed("missing", "NA" if value is pd.NA else "NaT")
    match value:
        case Note():
            return _typed("note", value.text, kind=value.kind, setting=value.setting)
        case pd.Timestamp():
            moment = value if value.tz is None else value.tz_convert(None)
            zone = write_zone(value.tzinfo)
            return _typed("timestamp", str(moment.to_datetime64()), unit=value.unit, zone=zone)
        case dt.datetime():
            return write_scalar(pd.Timestamp(value)) | {"type": "datetime"}
        case dt.date():
            return _typed("date", value.isoformat())
        case np.datetime64():
            return _typed("datetime64", str(value))
        case pd.Timedelta():
            return _typed("timedelta", int(value.to_timedelta64().astype(int)), unit=value.unit)
        case pd.Period():
            return _typed("period", spell_period(value), frequency=value.freqstr)
        case pd.Interval():
            ends = [write_scalar(value.left), write_scalar(value.right)]
            return _typed("interval", ends, closed=value.closed)
        case Decimal():
            return _typed("decimal", str(value))
        case Fraction():
            return _typed("fraction", [value.numerator, value.denominator])
    return NotImplemented


def _typed(name: str, value: object, **more: object) -> dict[str, Any]:
    return {"type": name, "value": value, **more}


def spell_period(period: pd.Period) -> str:
    """Name a period by its last day, since pandas cannot read back all that it prints."""
    day = period.asfreq("D", "end")
    date = f"{day.year:04}-{day.month:02}-{day.day:02}"
    if not 1 <= day.year <= 9999 or read_period(date, period.freqstr) != period:
        raise unsupported(f"the period {period!r}", "Use dates, timestamps or numbers.")
    return date


def read_period(day: str, frequency: str) -> pd.Period:
    """Give the period that ends on a day."""
    date = dt.date.fromisoformat(day)
    return pd.Period(year=date.year, month=date.month, day=date.day, freq="D").asfreq(frequency)


def write_zone(zone: dt.tzinfo | None) -> str | int | None:
    """Give a time zone's name, or its fixed offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz
        return str(name)
    if (offset := zone.utcoffset(None)) is None:
        raise unsupported(f"the time zone {zone!r}", "Convert to one such as 'Europe/London'.")
    return int(offset.total_seconds()) or "UTC"


def read_zone(field: Field) -> Any:
    """Read a time zone, as pandas takes it."""
    if field.raw is None:
        return None
    if type(field.raw) is int:
        return dt.timezone(dt.timedelta(seconds=field.integer(-86_399, 86_399)))
    name = field.text()
    if name != "UTC":
        try:
            ZoneInfo(name)  # pandas alone would also take "dateutil/" and the path of any file
        except (LookupError, ValueError, OSError):
            raise field.fault("is not a time zone that this computer knows") from None
    return name


def _read_timestamp(field: Field) -> pd.Timestamp:
    moment = np.datetime64(field["value"].text(), field["unit"].choice(*UNITS))  # type: ignore[call-overload]
    stamp, zone = pd.Timestamp(moment), read_zone(field["zone"])
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _read_timedelta(field: Field) -> pd.Timedelta:
    unit: Any = field["unit"].choice(*UNITS)
    return pd.Timedelta(np.timedelta64(field["value"].integer(-(2**63)), unit))


def _read_interval(field: Field) -> object:
    left, right = (end.value() for end in field["value"].items())
    return pd.Interval(left, right, field["closed"].choice(*SIDES))


def _read_fraction(field: Field) -> Fraction:
    above, below = (part.instance(int) for part in field["value"].items())
    return Fraction(above, below)


def _read_note(field: Field) -> Note:
    setting = field["setting"].optional(Field.text)
    return Note(field["value"].text(), kind=field["kind"].text(), setting=setting)


READERS: dict[str, Callable[[Field], object]] = {
    "float": lambda field: NOT_FINITE[field["value"].choice(*NOT_FINITE)],
    "missing": lambda field: pd.NA if field["value"].choice("NA", "NaT") == "NA" else pd.NaT,
    "note": _read_note,
    "timestamp": _read_timestamp,
    "datetime": lambda field: _read_timestamp(field).to_pydatetime(),
    "date": lambda field: dt.date.fromisoformat(field["value"].text()),
    "datetime64": lambda field: np.datetime64(field["value"].text()),
    "timedelta": _read_timedelta,
    "period": lambda field: read_period(field["value"].text(), field["frequency"].text()),
    "interval": _read_interval,
    "decimal": lambda field: Decimal(field["value"].text()),
    "fraction": _read_fraction,
}
