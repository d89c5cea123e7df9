"""Reading the pattern of a fit."""

from dataclasses import replace

import numpy as np

from panelcred.core.arrays import Floats, divide
from panelcred.reserving.base.payout import TAIL_REFUSED
from panelcred.reserving.base.projection import Projection
from panelcred.reserving.base.remarks import Remark
from panelcred.reserving.base.sense.data import negative_pattern
from panelcred.reserving.patterns.figures import with_decaying_tail
from panelcred.reserving.patterns.shares import Shares


def fitted_shares(projection: Projection, developed: Floats) -> Shares:
    """Join a fit's shares, by segment, origin and age, to the timing of its tail."""
    grid, payout = projection.axes.grid, projection.payout
    values = developed[:, 0, :-1]
    source = projection.title
    if developed.shape[1] > 1:
        values = _mean_of_origins(developed[..., :-1], projection.cumulative[..., -1:])
        source += ", averaged over origins by their ultimates"
    lent = [*doubts(projection), negative_pattern(projection.triangle.arrays)]
    lent += [remark for remark in projection.remarks if remark.kind == TAIL_REFUSED]
    shares = Shares(
        grid.ages.astype(float),
        np.array(np.broadcast_to(values, (projection.axes.n_segments, len(grid.ages)))),
        grid.origin_months,
        projection.axes.segments,
        source,
        float(grid.ages[-1]),
        remarks=tuple(remark.detached(grid) for remark in lent if remark.marks.any()),
        fitted_on=(grid,),
    )
    if payout is not None:
        average = replace(payout, shares=payout.of_average_origin(), prices=None)
        return shares.with_tail(average, grid.dev_months)
    return with_decaying_tail(shares, None)


def _mean_of_origins(shares: Floats, ultimates: Floats) -> Floats:
    is_known = np.isfinite(shares)
    weights = np.where(is_known, np.nan_to_num(abs(ultimates)), 0.0)
    weights = np.where(weights.any(axis=1, keepdims=True), weights, is_known)
    return divide((np.where(is_known, shares, 0.0) * weights).sum(axis=1), weights.sum(axis=1))


def doubts(projection: Projection) -> list[Remark]:
    """Give the remarks that go wherever a fit's pattern does: on its settings, and its source."""
    return [
        remark
        for remark in projection.remarks
        if remark.kind in ("negative_pattern", "curve_misfit")
        or (remark.kind == "percentage" and remark.setting in ("tail", "factors", "pattern"))
    ]
