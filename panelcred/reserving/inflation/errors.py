"""The standard errors of an inflated reserve."""

from __future__ import annotations

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats
from panelcred.reserving.base.projection import (
    Column,
    error_columns,
)
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.result import ReserveResult, workings
from panelcred.reserving.inflation.restating import has_flat_prices
from panelcred.reserving.mack.result import error_model

_ERRORS = ("se", "process_se", "parameter_se")


def inflated_errors(real: ReserveResult, cells: Floats) -> tuple[dict[str, Column], list[Remark]]:
    """Give the errors of the inflated reserves, where the inner method can."""
    own = {
        name: column
        for name, column in workings(real).projection.columns.items()
        if name in _ERRORS
    }
    if not own:
        return {}, []
    is_flat = has_flat_prices(real.triangle, cells)
    if (model := error_model(real)) is not None:
        errors = error_columns(*model.of_sum_by_origin(cells))
        has_origin, has_total = map(np.isfinite, own["se"])
        remark = Remark("The error takes the rates of inflation as certain.", has_total & ~is_flat)
    else:
        errors, has_origin, has_total = own, is_flat[:, None], is_flat
        remedy = spelling.phrase("real_result", ", and is in the result's .real. Wrap Mack")
        text = (
            f"The method's error holds at the latest prices only{remedy} for the error of the "
            "inflated reserve."
        )
        remark = Remark(text, ~is_flat, level="no error")
    return {
        name: Column(np.where(has_origin, by_origin, np.nan), np.where(has_total, total, np.nan))
        for name, (by_origin, total) in errors.items()
    }, [remark]
