"""Which rows a holdout test fits, and which it forecasts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelcred.core.arrays import Ints
from panelcred.core.columns import encode_labels, take_columns
from panelcred.core.errors import PanelcredError, check_number, show, show_some


class Split(NamedTuple):
    """Rows in ranked parts. Each held-out part is forecast from all parts before it.

    Attributes
    ----------
    places : ndarray of int
        The rank of each row's part, or -1 if it has none.
    columns : list of str
        The column that places the rows, if there is one.
    """

    places: Ints
    labels: pd.Index
    held_out: list[int]
    columns: list[str]
    description: str


def by_time(data: pd.DataFrame, time: str, periods: Any) -> Split:
    """Hold out the last period, or those named."""
    places, labels = _calendar(data, time)
    held_out = _held_out(labels, periods)
    return Split(places, labels, held_out, [time], f"{time} {show_some(labels[held_out], 12)}")


def at_random(data: pd.DataFrame, share: float, together: str | None, seed: int) -> Split:
    """Hold out a share of the rows, or of the groups of rows that stay together."""
    check_number("test_share", share, above=0, below=1)
    check_number("seed", seed, at_least=0, whole=True)
    if not isinstance(together, str | None):
        raise PanelcredError(
            f"keep_together= must be the name of a column, not a {type(together).__name__}."
        )
    columns = [] if together is None else [together]
    groups: Ints = np.arange(len(data))
    if columns:
        groups = encode_labels(take_columns(data, columns), columns)[0]
    size, unit = int(groups.max(initial=-1)) + 1, f"levels of {together}" if columns else "rows"
    if not 0 < (number := round(share * size)) < size:
        raise PanelcredError(
            f"test_share={share:g} of {size:,} {unit} leaves none to fit, or none to hold out. "
            "Choose another share, or add data.",
            setting="test_share",
        )
    is_held = np.random.default_rng(seed).permutation(size) < number
    places = np.where(groups < 0, -1, is_held[groups])
    description = f"{number:,} of {size:,} {unit}, at random (seed {seed})"
    return Split(places, pd.Index(["fitted", "held out"]), [1], columns, description)


def _calendar(data: pd.DataFrame, time: str) -> tuple[Ints, pd.Index]:
    """Give each row the rank of its period, or -1 if it has none."""
    if not isinstance(time, str):
        raise PanelcredError(f"time= must be the name of a column, not a {type(time).__name__}.")
    column = take_columns(data, [time])[time]
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered:
        column = column.astype(object)
    if pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer"):
        raise PanelcredError(
            f"Column {show(time)} holds text, which does not say which period comes first. "
            "Convert it to numbers, dates or an ordered categorical."
        )
    places, labels = pd.factorize(column, sort=True)
    return places, pd.Index(list(labels))


def _held_out(labels: pd.Index, periods: Any) -> list[int]:
    if len(labels) < 2:
        raise PanelcredError("The data needs a period to hold out and one before it. Add periods.")
    if periods is None:
        return [len(labels) - 1]
    wanted = list(periods) if pd.api.types.is_list_like(periods) else [periods]
    places = [np.flatnonzero(labels == one) for one in wanted if np.ndim(one) == 0]
    found = sorted({int(at[0]) for at in places if len(at) and at[0] > 0})
    if not wanted or len(found) < len(wanted):
        raise PanelcredError(
            f"periods= must give periods of the data from {show(labels[1])} to {show(labels[-1])}, "
            f"each only once, not {show_some(wanted) or 'none'}."
        )
    return found
