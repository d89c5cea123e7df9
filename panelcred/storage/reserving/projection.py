"""The completed triangle, with its columns, its tail's payout and its remarks."""

from typing import Any

from panelcred.core.storage.fields import Field
from panelcred.reserving.base.payout import Payout
from panelcred.reserving.base.projection import Column
from panelcred.storage.remarks import read_remark, write_remark
from panelcred.storage.reserving.parts import TEXT, Array, Layout, Maybe, Named, Record, Scope


class _StoredRemarks:
    """The remarks that hold somewhere."""

    def write(self, value: Any, scope: Scope) -> object:
        return [write_remark(remark) for remark in value if remark.marks.any()]

    def read(self, stored: Field, scope: Scope) -> Any:
        axes = scope.common["triangle"].arrays.axes
        return tuple(read_remark(one, axes.n_segments, axes.grid) for one in stored.items())


REMARKS = _StoredRemarks()
COLUMN = Record(Column, {"by_origin": Array("segment origin"), "total": Array("segment")})


def _checked_periods(values: dict[str, Any], scope: Scope) -> dict[str, Any]:
    periods = {part.shape[1] for part in (values["shares"], values["prices"]) if part is not None}
    if len(periods) > 1 or 0 in periods:
        raise ValueError("it needs a share, and with prices a price, for each period")
    return {}


PAYOUT = Record(
    Payout,
    {"shares": Array("segment? any"), "rule": TEXT, "prices": Maybe(Array("origin any"))},
    _checked_periods,
)
# What differs between Mack's result and its one-year or unconditional one.
ERRORS_AND_WORDS: Layout = {
    "title": TEXT,
    "facts": Named(TEXT),
    "columns": Named(COLUMN),
    "remarks": REMARKS,
}
# All of a projection but its triangle, and where it came from.
PROJECTION: Layout = {
    **ERRORS_AND_WORDS,
    "completed": (Array("segment origin dev+1"), "cumulative"),
    "paid": Maybe(COLUMN),
    "tail_payout": (Maybe(PAYOUT), "payout"),
}
