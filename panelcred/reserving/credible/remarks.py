"""The remarks of the credible methods."""

from dataclasses import replace

import numpy as np

from panelcred.core.arrays import Floats
from panelcred.reserving.base.projection import Column, whole_period_remark
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.chain_ladder.development import Development
from panelcred.reserving.credible.calibration import FEW_CASES, Calibration
from panelcred.reserving.credible.pooling import Pooled
from panelcred.reserving.mack.errors import MackModel
from panelcred.triangle.triangle import Triangle

# The chain ladder's own versions of these advise factors=, which is no setting here.
_FOR_POOLS: dict[str | None, str] = {
    "factor_not_positive": "The factor for {} is zero or negative, so the projection vanishes or "
    "changes sign. Check the data.",
    "factor_undefined": "The factor for {} is undefined: no link ratio is in use there, or their "
    "earlier values sum to zero. Use a wider pool, or a benchmark.",
}


def for_pools(remark: Remark) -> Remark:
    """Give a remark of the chain ladder's a remedy that suits the credible methods."""
    if remark.kind not in _FOR_POOLS:
        return remark
    return replace(remark, text=_FOR_POOLS[remark.kind], setting=None)


def pool_remarks(pooled: Pooled, development: Development) -> list[Remark]:
    """Say where a segment borrows nothing, and which of its data is left out or out of date."""
    cumulative = pooled.book.arrays.cumulative
    lends = ((cumulative[..., :-1] > 0) & (cumulative[..., 1:] >= 0)).any(axis=(1, 2))
    is_alone = np.bincount(pooled.pools, lends)[pooled.pools] == lends
    cumulative, latest_at = pooled.own.arrays.cumulative, pooled.own.arrays.latest_at
    earlier, later = cumulative[..., :-1], cumulative[..., 1:]
    due_at = np.minimum(pooled.own.arrays.grid.observed.sum(axis=1) - 1, development.last[:, None])
    return [
        *map(for_pools, development.remarks),
        Remark(
            "No other segment of its pool has a link ratio, so its factors borrow nothing.",
            pooled.own_part(is_alone),
        ),
        Remark(
            "The link at {} starts from zero or has a negative value, and is left out of the "
            "factors.",
            ((earlier <= 0) | (later < 0)) & (abs(later - earlier) > 0),
            "link",
        ),
        Remark(
            "The data of {} stops before the valuation, at an earlier age than the pool's. The "
            "reserve counts from there, and so includes what has been paid since.",
            (latest_at == latest_at.max(axis=1, keepdims=True)) & (latest_at < due_at),
            "origin",
        ),
    ]


def reserve_remarks(
    triangle: Triangle,
    development: Development,
    model: MackModel,
    expected: Floats,
    se: Column,
    calibration: Calibration,
) -> list[Remark]:
    """Say why a reserve or its error is missing, and what they leave out."""
    is_open = model.ahead.any(axis=2)
    needed = (model.ahead & (model.cumulative[..., -1:] != 0)).any(axis=1)
    stands_alone = np.ones(is_open.shape, dtype=bool)
    if triangle.arrays.exposure is not None:
        stands_alone = ~(triangle.arrays.exposure > 0) | np.isnan(expected)[:, None]
    return [
        Remark(
            "No segment of the pool has a link ratio from a positive value for {}. Use a wider "
            "pool, or a benchmark.",
            needed & np.isnan(development.factors),
            "step",
            "no reserve",
        ),
        Remark(
            "The factor for {} is zero, so no share of the ultimate is defined before it. Check "
            "whether those zeros stand for missing values.",
            needed & (development.factors == 0),
            "step",
            "no reserve",
        ),
        Remark(
            "The error is undefined: the pool has too few link ratios to show their noise. Use a "
            "wider pool, or a benchmark.",
            np.isnan(se.total),
            level="no error",
        ),
        Remark(
            "With no positive exposure or loss ratio, the reserve of {} comes from the pattern "
            "alone.",
            is_open
            & stands_alone
            & (triangle.arrays.latest != 0)
            & (triangle.arrays.exposure is not None),
            "origin",
        ),
        *([] if triangle.arrays.exposure is None else [whole_period_remark(triangle, "exposure")]),
        Remark(
            "With no losses and no exposure, no reserve or error is held for {}.",
            is_open & stands_alone & (triangle.arrays.latest == 0),
            "origin",
        ),
        Remark(
            "Earlier valuations give few outcomes to learn from, so the errors lean on the model's "
            "own, which tend to be too small.",
            (calibration.cases < FEW_CASES) & (se.total > 0),
        ),
        Remark(
            "The error is zero only because the link ratios in use show no noise. Use a wider "
            "pool, or a benchmark.",
            (se.total == 0) & (needed & (development.factors != 1)).any(axis=1),
        ),
        Remark(
            "The errors allow for no noise in the tail, or in its factor.",
            development.factors[development.at_tail] != 1,
        ),
    ]
