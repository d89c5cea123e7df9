"""The functions that a formula can call, beside patsy's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy

from panelcred.core.arrays import Floats
from panelcred.core.errors import PanelcredError, plain, show, show_some
from panelcred.core.formulas.bases import (
    Bands,
    BSpline,
    Centring,
    NaturalSpline,
    Polynomial,
    Standardising,
)


def _as_factor(data: Any, contrast: Any = None, levels: Any = None) -> Any:
    """Act as patsy's ``C``, but label the level 2021.0 as 2021."""
    if isinstance(data, pd.Series) and data.dtype.kind == "f" and (data % 1 == 0).all():
        data = data.astype(np.int64)
    return patsy.builtins.C(data, contrast, levels)


@dataclass(frozen=True)
class _BaseLevel:
    """The contrasts of R's ``relevel``: text names the base level, and a number is its position."""

    ref: object

    def code_with_intercept(self, levels: list[Any]) -> Any:
        return self._treatment(levels).code_with_intercept(levels)

    def code_without_intercept(self, levels: list[Any]) -> Any:
        return self._treatment(levels).code_without_intercept(levels)

    def _treatment(self, levels: list[Any]) -> Any:
        labels = [plain(level).removesuffix(".0") for level in levels]
        for position, (level, label) in enumerate(zip(levels, labels, strict=True), 1):
            if self.ref in (position, label, level if isinstance(level, str) else label):
                return patsy.Treatment(level)
        raise PanelcredError(
            f"relevel has no level ref={show(self.ref)}. Give one of {show_some(labels, 12)} in "
            "quotes; as in R, a bare number is a position among them."
        )


def _as_numeric(x: Any) -> Any:
    if np.asarray(x).dtype.kind not in "biuf" or isinstance(
        getattr(x, "dtype", None), pd.CategoricalDtype
    ):
        raise PanelcredError(
            "Numbers are needed, not text or a factor, whose labels and positions are easily "
            "confused. Put the numbers in a column of their own."
        )
    return 1.0 * x


def _as_integer(x: Any) -> Any:
    return np.trunc(_as_numeric(x))


def _log(x: Any, base: Any = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _pmin(*values: Any) -> Any:
    return reduce(np.minimum, values)


def _pmax(*values: Any) -> Any:
    return reduce(np.maximum, values)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    chosen = np.where(test, yes, no)
    return pd.Series(chosen, test.index) if isinstance(test, pd.Series) else chosen


def _is_in(x: Any, values: Any) -> pd.Series:
    """Act as R's ``%in%``, for which 1 and "1" are the same."""
    column, wanted = pd.Series(x), _combine(values)
    codes, seen = pd.factorize(column)
    labels = {plain(value).removesuffix(".0") for value in wanted}
    found = [value in wanted or plain(value).removesuffix(".0") in labels for value in seen]
    return pd.Series(np.array([*found, False])[codes], column.index)


def _combine(*values: Any) -> list[Any]:
    if any(isinstance(value, pd.Series) for value in values):
        raise PanelcredError("A list of values must hold constants, not columns.")
    return [one for value in values for one in np.ravel(value).tolist()]


def _sequence(start: float, to: float, by: float | None = None) -> list[float]:
    step = (1 if to >= start else -1) if by is None else by
    steps: Floats = start + step * np.arange(int((to - start) / step + 1e-10) + 1)
    return list(steps.tolist())


# Each row's value depends on that row alone.
ROWWISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("exp", "expm1", "log1p", "log2", "log10", "sqrt", "floor", "trunc", "sign")
    },
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "ceiling": np.ceil,
    "log": _log,
    "pmin": _pmin,
    "pmax": _pmax,
    "ifelse": _ifelse,
    "is_in": _is_in,
    "as_numeric": _as_numeric,
    "as_integer": _as_integer,
    "offset": _as_numeric,
    "I": patsy.builtins.I,
    "Q": patsy.builtins.Q,
    "abs": abs,
    "round": round,
}
# These make a setting from constants.
CONSTANT: dict[str, Callable[..., Any]] = {
    "c": _combine,
    "seq": _sequence,
    "base_level": _BaseLevel,
}
# These learn from the fitted rows. Each is told, as `of`, the text of its first argument.
LEARNING = {
    "poly": patsy.stateful_transform(Polynomial),
    "ns": patsy.stateful_transform(NaturalSpline),
    "bs": patsy.stateful_transform(BSpline),
    "cut": patsy.stateful_transform(Bands),
}
# These take the place of patsy's own.
CENTRING = {
    "center": patsy.stateful_transform(Centring),
    "standardize": patsy.stateful_transform(Standardising),
    "scale": patsy.stateful_transform(Standardising),
}
FUNCTIONS: dict[str, Any] = {**ROWWISE, **CONSTANT, **LEARNING, "C": _as_factor}
