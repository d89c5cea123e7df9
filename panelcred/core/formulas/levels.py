"""Which columns are factors, with what levels, and the typed columns that patsy is given."""

from typing import Any

import numpy as np
import pandas as pd

from panelcred.core.columns import as_numbers, holds_numbers, in_rows
from panelcred.core.errors import PanelcredError, show, show_some
from panelcred.core.formulas.terms import columns_read


def read_levels(terms: str, rows: pd.DataFrame) -> dict[str, pd.Index | None]:
    """Give each column that some terms read its levels, or None for a number."""
    return {name: _levels_of(rows[name], kind) for name, kind in columns_read(terms).items()}


def _levels_of(column: pd.Series, as_factor: bool) -> pd.Index | None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories
    if holds_numbers(column) and not as_factor:
        return None
    # As plain objects, Arrow's and pandas' nullable types sort and compare as numpy's do.
    distinct = column.unique()
    if isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
        distinct = pd.Index(list(distinct.astype(object)))
    levels = pd.Categorical(distinct).categories
    if as_factor or levels.inferred_type == "boolean":
        return levels
    name = show(column.name)
    if levels.inferred_type in ("datetime64", "datetime", "date", "period", "timedelta64"):
        raise PanelcredError(
            f"Column {name} holds dates. Turn it into a number of periods for a trend, or write "
            f"C({column.name}) for a factor."
        )
    is_number = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna()
    if is_number.mean() > 0.5:
        example = levels[is_number.argmin()]
        raise PanelcredError(
            f"Column {name} looks like numbers but holds text, such as {show(example)}. Convert it "
            f"with pandas.to_numeric for a slope, or write C({column.name}) for a factor."
        )
    return levels


def typed_columns(rows: pd.DataFrame, levels: dict[str, pd.Index | None]) -> pd.DataFrame:
    """Give patsy floats, which cannot overflow as integers do, and categoricals, which are fast."""
    columns: dict[str, Any] = {}
    for name, known in levels.items():
        if known is None:
            columns[name] = as_numbers(rows[name])
            continue
        codes, seen = pd.factorize(rows[name])
        positions = known.astype(object).get_indexer(seen.astype(object))
        if (positions < 0).any():
            unseen = seen[positions < 0]
            what, them = ("level", "it") if len(unseen) == 1 else ("levels", "them")
            where = in_rows(rows[name], positions[codes] < 0)
            raise PanelcredError(
                f"Column {show(name)} has the {what} {show_some(unseen)}{where}. No fitted row has "
                f"{them}, so the model has no coefficient for {them}. Use one of "
                f"{show_some(known, 12)}."
            )
        factor = pd.Categorical.from_codes(positions[codes], known)
        columns[name] = np.asarray(factor, bool) if known.inferred_type == "boolean" else factor
    return pd.DataFrame(columns, index=rows.index, copy=False)
