"""What the actuary set for a fit, kept so that two fits can be told apart."""

from collections.abc import Hashable, Mapping
from datetime import date
from numbers import Number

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


def _kept(value: object) -> object:
    if isinstance(value, tuple | list):
        return [_kept(one) for one in value]
    return value if value is None or isinstance(value, _KEPT) else type(value).__name__
