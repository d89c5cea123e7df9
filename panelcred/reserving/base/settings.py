"""What the actuary set for a fit, kept so that two fits can be told apart."""

from collections.abc import Hashable, Mapping
from datetime import date
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.contracts import Estimator, Reported, settings_of

Settings = Mapping[tuple[Hashable, ...], object]
_KEPT = (Number, str, date, np.generic, np.ndarray, pd.Series, pd.DataFrame, Reported)


def flatten(value: object, path: tuple[Hashable, ...] = ()) -> Settings:
    """List an estimator's settings, and those of any inside it, by the names that lead to each.

    An object of the user's own is kept only by the name of its class, so that a fit still pickles.
    """
    found: dict[tuple[Hashable, ...], object] = {}
    if isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[1], Estimator):
        return {**flatten(value[1], path), (*path, "basis"): value[0]}
    if isinstance(value, Estimator):
        found[path], value = type(value).__name__, settings_of(value)
    if not isinstance(value, Mapping):
        return {} if value is None else {path: _kept(value)}
    for name, held in value.items():
        if held is not None:
            found |= flatten(held, (*path, name))
    return found


def is_ours(value: object) -> bool:
    """Tell whether an estimator or a setting holds nothing but data and panelcred's own objects."""
    if isinstance(value, dict | tuple | list):
        return all(map(is_ours, value.values() if isinstance(value, dict) else value))
    is_own = type(value).__module__.startswith("panelcred.")
    if isinstance(value, Estimator):
        return is_own and is_ours(settings_of(value))
    return is_own or value is None or isinstance(value, (*_KEPT, range, set, pd.Index, pd.Period))


def are_same(one: Any, other: Any) -> bool:
    """Tell whether two estimators or settings are equal, as one and its saved copy are."""
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, Estimator):
        return is_ours(one) and are_same(settings_of(one), settings_of(other))
    if isinstance(one, dict):
        return are_same(list(one.items()), list(other.items()))
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(are_same, one, other))
    if isinstance(one, np.ndarray):
        return one.shape == other.shape and are_same(*(pd.Series(x.ravel()) for x in (one, other)))
    if isinstance(one, Reported) and hasattr(one, "to_frame"):
        return are_same(one.summary().facts, other.summary().facts) and are_same(
            one.to_frame(), other.to_frame()
        )
    return bool(one.equals(other) if hasattr(one, "equals") else (one == other) is True)


def _kept(value: object) -> object:
    if isinstance(value, tuple | list):
        return [_kept(one) for one in value]
    return value if value is None or isinstance(value, _KEPT) else type(value).__name__
