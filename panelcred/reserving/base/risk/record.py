"""What is known of a total reserve, as arrays with a row for each segment and then the total."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelcred.core.arrays import Floats
from panelcred.reserving.base.risk.laws import Drawn, Matched

ADDED_ROWS = ("diversification", "total")


@dataclass(frozen=True, eq=False)
class RunOff:
    """How the segments' risk runs off, by segment and future year.

    Attributes
    ----------
    unpaid, unpaid_value : ndarray
        The sizes of the payments after the start of each year, and their value today.
    errors : ndarray or None
        The undiscounted error of each year's development result, if every method gives it.
    factors : ndarray
        The discount factors from today to the end of the last year, one for each year end.
    """

    unpaid: Floats
    unpaid_value: Floats
    errors: Floats | None
    factors: Floats


@dataclass(frozen=True, eq=False)
class Total:
    """The reserves of some segments and, last, of their total.

    Attributes
    ----------
    segments : Index or None
        None for a lone triangle, which is its own total.
    undiscounted : ndarray or None
        None if nothing is discounted.
    correlation : ndarray
        Between the segments. It gives the total's `se` from theirs.
    run_off : RunOff or None
        None if some payments have no dates.
    """

    segments: pd.Index | None
    mean: Floats
    se: Floats
    undiscounted: Floats | None
    correlation: Floats
    law: Matched | Drawn
    run_off: RunOff | None
    facts: Mapping[str, str]
    notes: tuple[str, ...]

    def table(self, columns: Mapping[object, Floats], *, diversification: bool) -> pd.DataFrame:
        """Label figures. The diversification is the total less the sum of the segments."""
        values = np.column_stack(list(columns.values()))
        if self.segments is None:
            return pd.DataFrame(values[-1:], pd.Index(["total"]), list(columns))
        if diversification:
            gap = values[-1] - values[:-1].sum(axis=0)
            values = np.insert(values, -1, np.where(abs(gap) < 1e-12 * abs(values[-1]), 0, gap), 0)
        added, names = ADDED_ROWS[not diversification :], self.segments.names
        if len(names) == 1:
            rows = pd.Index([*self.segments, *added], dtype=object, name=names[0])
        else:
            padded = [(name, *[""] * (len(names) - 1)) for name in added]
            rows = pd.MultiIndex.from_tuples([*self.segments, *padded], names=names)
        return pd.DataFrame(values, rows, list(columns))
