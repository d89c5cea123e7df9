"""What the mixed model made of messy data, and what its reserve leaves out."""

import numpy as np

from panelcred.core import spelling
from panelcred.core.arrays import Floats, divide, without_residue
from panelcred.reserving.base.projection import whole_period_remark
from panelcred.reserving.base.remarks import Remark, by_segment
from panelcred.reserving.base.sense.exposure import odd_exposure
from panelcred.reserving.credible.pooling import Pooled
from panelcred.reserving.mixed.preparing import OTHER_UNIT, Book
from panelcred.reserving.mixed.record import Routes
from panelcred.triangle.arrays import TriangleArrays
from panelcred.triangle.triangle import Triangle

_FEW_SEGMENTS = 5
_MATERIAL = 0.02  # as a share of the reserve, or of a pool's payments
_TIMES_POOL = 8
_FAR_BELOW = 1 / 3  # as a share of what is outstanding


def pool_remarks(pooled: Pooled, book: Book, routes: Routes) -> list[Remark]:
    """Say where a pool has too little to lend. `routes` has only the user's segments."""
    own, lends = pooled.own.arrays, np.asarray((book.paid.increments > 0).any(axis=(1, 2)))
    others = pooled.own_part(book.pool_totals(lends) - lends)
    by_age = pooled.own_part(book.pool_totals(np.nansum(book.paid.increments, axis=1)))
    recovered = -np.minimum(by_age, 0).sum(axis=1, keepdims=True)
    is_recovering = recovered > _MATERIAL * np.maximum(by_age, 0).sum(axis=1, keepdims=True)
    due_at = np.minimum(own.grid.observed.sum(axis=1) - 1, routes.last[:, None])
    devs = np.arange(own.shape[2])
    examples = pooled.own_part(book.pool_totals(np.isfinite(book.paid.increments).sum(axis=1)))
    is_shown = examples @ (abs(devs[:, None] - devs) < own.grid.steps_a_year) > 0
    is_needed = (own.future & (routes.premium[..., None] > 0)).any(axis=1)
    remedy = f"Use a wider {spelling.setting('pool')}, or a {spelling.setting('benchmark')}."
    return [
        Remark(
            f"No other segment of its pool has a payment, so there is nothing to borrow. {remedy}",
            others == 0,
            level="no reserve",
            kind="alone",
            setting="pool",
        ),
        Remark(
            f"No segment of its pool shows what is paid at {{}}, as values are missing. {remedy}",
            is_needed & ~is_shown & (devs <= routes.last[:, None]),
            "dev",
            "no reserve",
            kind="age_not_shown",
            setting="pool",
        ),
        Remark(
            f"Its pool has under {_FEW_SEGMENTS} segments with payments, so the pool's pattern is "
            f"itself uncertain. {remedy}",
            others < _FEW_SEGMENTS - 1,
            kind="small_pool",
            setting="pool",
        ),
        Remark(
            "Its pool's data ends at {}, before the book's does. Anything later is left to the "
            "tail, if any.",
            (devs == routes.last[:, None]) & (devs < devs[-1]),
            "dev",
        ),
        Remark(
            "The data of {} stops before the valuation, at an earlier age than the pool's. The "
            "reserve counts from there, and so includes what has been paid since.",
            (own.latest_at == own.latest_at.max(axis=1, keepdims=True)) & (own.latest_at < due_at),
            "origin",
        ),
        Remark(
            "Its pool recovers more than it pays at {}. The model expects no net recovery, so the "
            "reserve may be too high. Fit payments gross of recoveries, or use "
            f"{spelling.method('CredibleReserve')}.",
            (by_age < 0) & is_recovering,
            "dev",
            kind="pool_recovers",
        ),
    ]


def paid_remarks(triangle: Triangle, routes: Routes) -> list[Remark]:
    """Say which recoveries were netted, and which premiums were replaced or are doubtful."""
    paid = triangle.arrays
    highest_before = np.fmax.accumulate(np.maximum(paid.cumulative, 0.0), axis=2)
    fallen = without_residue(highest_before - paid.cumulative, abs(paid.cumulative)) > 0
    remarks = [
        Remark(
            "The recovery at {} is netted off earlier payments to fit the model. The latest "
            "values are as given.",
            fallen & ~(paid.increments >= 0),
            "cell",
            kind="recovery_netted",
        ),
        Remark(
            "With no losses and no usable exposure, no reserve or error is held for {}.",
            (routes.premium == 0) & paid.future.any(axis=2),
            "origin",
            kind="no_volume",
        ),
    ]
    if paid.exposure is None:
        text = "Nothing is paid for {}, but it is taken to have been written like its neighbours."
        is_presumed = routes.stands_in & (paid.latest == 0) & paid.future.any(axis=2)
        return [*remarks, Remark(text, is_presumed, "origin", kind="no_exposure")]
    rows, first = np.arange(len(paid.exposure)), routes.repaired.argmax(axis=1)
    typical = np.where(paid.future, 0.0, routes.pool).sum(axis=(1, 2))
    times_pool = divide(np.nansum(paid.latest, axis=1), typical)
    return [
        *remarks,
        Remark(
            "The exposure of {} is under half or over twice both its neighbours', and the losses "
            "do not follow it. Their geometric mean is used, as {used} for {given}. Check it.",
            routes.repaired,
            "origin",
            kind="exposure_repaired",
            figures=by_segment(used=routes.premium[rows, first], given=paid.exposure[rows, first]),
        ),
        Remark(
            "With no positive exposure, the level of {} comes from its own losses and its "
            "neighbours'.",
            routes.stands_in & paid.future.any(axis=2) & ~(paid.exposure > 0),
            "origin",
            kind="no_exposure",
        ),
        Remark(
            f"Its usual loss ratio is over {OTHER_UNIT} times its pool's, so its exposure is not "
            "used. Check that it is of the same kind and unit.",
            np.asarray((routes.stands_in & (paid.exposure > 0)).any(axis=1)),
            kind="exposure_not_used",
        ),
        Remark(
            "It has paid {times} times what its pool would on the same exposure, and the model "
            "pulls it towards the pool. Check that the exposure is of the same kind and unit.",
            (times_pool > _TIMES_POOL) | ((times_pool > 0) & (times_pool < 1 / _TIMES_POOL)),
            kind="unlike_pool",
            figures=by_segment(times=times_pool),
        ),
        odd_exposure(paid, np.where(routes.repaired, routes.premium, paid.exposure)),
        whole_period_remark(triangle, "exposure"),
    ]


def incurred_remarks(
    paid: TriangleArrays, incurred: TriangleArrays, routes: Routes, reserves: Floats, tails: Floats
) -> list[Remark]:
    """Say where incurred losses are not used, or hold far more. Amounts are by origin."""
    latest = np.take_along_axis(incurred.cumulative, paid.latest_at[..., None], axis=2)[..., 0]
    outstanding = without_residue(latest - paid.latest, abs(latest))
    is_open = paid.future.any(axis=2) & (paid.latest_at < routes.last[:, None])
    is_open &= (routes.premium > 0) | (outstanding > 0)
    reserve, tail, case = (np.nansum(part, axis=1) for part in (reserves, tails, outstanding))
    left = np.zeros(len(reserve)) if routes.left is None else np.nansum(routes.left, axis=1)
    is_left = left - tail > _MATERIAL * reserve
    expected = reserve + np.maximum(left - tail, 0.0)
    return [
        Remark(
            "Incurred losses are not used for {}, so both routes go through payments there. They "
            "need something outstanding, and earlier examples in two segments of the pool.",
            is_open & ~routes.informed,
            "origin",
            kind="incurred_not_used",
        ),
        Remark(
            "The latest incurred value of {} is missing, so an earlier one is rolled forward. Its "
            "case reserve and IBNR are not known.",
            is_open & routes.informed & np.isnan(outstanding),
            "origin",
            kind="incurred_rolled",
        ),
        Remark(
            "Paid is above incurred for {}, where nothing is taken to be outstanding.",
            is_open & (outstanding < 0),
            "origin",
            kind="negative_outstanding",
        ),
        Remark(
            "The reserve stops at the last age, when {left} is expected to be still outstanding. "
            f"To hold that too, give {spelling.argument('tail', 'outstanding')}, or another tail.",
            is_left & (tail == 0),
            kind="outstanding_beyond",
            setting="tail",
            figures=by_segment(left=left),
        ),
        Remark(
            "The tail adds {tail}, but {left} is expected to be still outstanding at the last "
            f"age. To hold that instead, give {spelling.argument('tail', 'outstanding')}.",
            is_left & (tail != 0) & (tail < _FAR_BELOW * left),
            kind="tail_below_outstanding",
            setting="tail",
            figures=by_segment(tail=tail, left=left),
        ),
        Remark(
            "Incurred less paid is {case}, but the model expects most of that to be released and "
            "not paid. Check for large open claims, or a change in case reserving.",
            (expected < _FAR_BELOW * case) & (case > _MATERIAL * np.nansum(paid.latest, axis=1)),
            kind="far_below_case",
            figures=by_segment(case=case),
        ),
    ]
