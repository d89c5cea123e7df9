"""Where a result came from: its estimator, its data and the version that fitted it."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.contracts import Estimator
from panelcred.core.errors import plain
from panelcred.core.storage.fields import Field
from panelcred.core.version import VERSION


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a result came from. Saving and loading leave it as it was.

    Attributes
    ----------
    estimator : Estimator or None
        The method with all its settings, which can be fitted again. None if there was none.
    data_hash : str
        A SHA-256 hash of the data that were fitted. The same data give the same hash.
    version : str
        The version of panelcred that made the fit.
    """

    estimator: Estimator | None
    data_hash: str
    version: str = VERSION


def write_provenance(provenance: Provenance) -> dict[str, object]:
    """Give the fields with which every stored result starts."""
    return {
        "fitted_with": provenance.version,
        "data_hash": provenance.data_hash,
        "estimator": provenance.estimator,
    }


def read_provenance(result: Field) -> Provenance:
    """Read those fields from a stored result."""
    digest = result["data_hash"].text()
    result["data_hash"].check(re.fullmatch("sha256:[0-9a-f]{64}", digest), "is not a hash")
    estimator = result["estimator"].optional(lambda one: one.instance(Estimator))  # type: ignore[type-abstract]
    return Provenance(estimator, digest, result["fitted_with"].text())


def data_hash(*parts: object) -> str:
    """Hash tables, Series, indexes, arrays and plain values by what they hold, not their dtypes.

    The index of a table or Series is left out. Pass it too where it matters.
    """
    digest = hashlib.sha256()
    for part in parts:
        columns = [part]
        if isinstance(part, pd.MultiIndex):
            columns = [part.get_level_values(level) for level in range(part.nlevels)]
        elif isinstance(part, pd.DataFrame):
            columns = [one for name, column in part.items() for one in (name, column)]
        for column in columns:
            for piece in _pieces(column):
                digest.update(piece)
    return f"sha256:{digest.hexdigest()}"


def _pieces(values: Any) -> list[Any]:
    if not isinstance(values, np.ndarray | pd.Series | pd.Index):
        return [_line(None if values is None else plain(values))]
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if values.dtype == object or (is_categorical and values.dtype.categories.dtype.kind != "O"):
        values = pd.Series(np.asarray(values, dtype=object).ravel()).infer_objects()
    if values.dtype.kind in "biuf":
        if not isinstance(values, np.ndarray):
            values = values.to_numpy(float, na_value=np.nan)
        numbers = np.array(values, dtype="<f8", order="C") + 0.0  # so that -0 is 0
        return [_line(numbers.shape), np.where(np.isnan(numbers), np.nan, numbers).tobytes()]
    codes, labels = pd.factorize(values.ravel() if isinstance(values, np.ndarray) else values)
    return [_line([len(codes), *map(plain, labels)]), codes.astype("<i8").tobytes()]


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"
